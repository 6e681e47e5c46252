"""Sinusoids for noise levels and rotations for positions."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Real

Positions = Real[np.ndarray, "length"] | Real[Array, "length"]

_LONGEST_PERIOD = 10000.0


def _frequencies(width: int) -> Float[np.ndarray, "width//2"]:
    return _LONGEST_PERIOD ** (-np.arange(0, width, 2) / width)


def sinusoid(
    values: Float[Array, "batch"], width: int, slowest_period: float | None = None
) -> Float[Array, "batch width"]:
    """Sines, then cosines. Given `slowest_period`, the last pair has exactly that timescale, as in T5X."""
    frequencies = _frequencies(width) if slowest_period is None else np.geomspace(1, 1 / slowest_period, width // 2)
    angles = values[:, None] * frequencies.astype(np.float32)
    return jnp.concatenate([jnp.sin(angles), jnp.cos(angles)], axis=-1)


def rotate(x: Float[Array, "*batch length width"], positions: Positions) -> Float[Array, "*batch length width"]:
    """Rotary position embedding. Positions may be fractional, so that streams at different rates share a clock.

    Channel `i` is paired with `i + width / 2`, which is the usual adjacent pairing up to a fixed permutation.
    """
    angles = positions[:, None] * _frequencies(x.shape[-1])
    library = np if isinstance(positions, np.ndarray) else jnp
    cos, sin = jnp.asarray(library.cos(angles), x.dtype), jnp.asarray(library.sin(angles), x.dtype)
    first, second = jnp.split(x, 2, axis=-1)
    return jnp.concatenate([first * cos - second * sin, first * sin + second * cos], axis=-1)
