"""Curves that are straight lines between a few learned points."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Real


def hat_weights(
    places: Real[Array, "*shape"] | Real[np.ndarray, "*shape"], points: Float[np.ndarray, "points"]
) -> Float[Array, "*shape points"]:
    """The share of each point in linear interpolation. Past either end, the last point has it all."""
    gaps, distance = np.diff(points), jnp.clip(places, points[0], points[-1])[..., None] - points
    return jnp.maximum(1 - jnp.maximum(distance / np.append(gaps, 1), -distance / np.append(1, gaps)), 0)
