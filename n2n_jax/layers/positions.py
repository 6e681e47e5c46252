"""Sinusoids for noise levels and rotations for positions."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

_LONGEST_PERIOD = 10000.0


def _frequencies(width: int) -> Float[np.ndarray, "width//2"]:
    return _LONGEST_PERIOD ** (-np.arange(0, width, 2) / width)


def sinusoid(values: Float[Array, "batch"], width: int) -> Float[Array, "batch width"]:
    angles = values[:, None] * _frequencies(width).astype(np.float32)
    return jnp.concatenate([jnp.sin(angles), jnp.cos(angles)], axis=-1)


def rotate(
    x: Float[Array, "*batch length width"], positions: Float[np.ndarray, "length"]
) -> Float[Array, "*batch length width"]:
    """Rotary position embedding. Positions may be fractional, so that streams at different rates share a clock.

    Channel `i` is paired with `i + width / 2`, which is the usual adjacent pairing up to a fixed permutation.
    """
    angles = positions[:, None] * _frequencies(x.shape[-1])
    cos, sin = jnp.asarray(np.cos(angles), x.dtype), jnp.asarray(np.sin(angles), x.dtype)
    first, second = jnp.split(x, 2, axis=-1)
    return jnp.concatenate([first * cos - second * sin, first * sin + second * cos], axis=-1)
