"""The `colour_noise` departure: noise that lets the seed choose a sound.

A colour is the same in every frame, so white noise drowns it only at levels that few steps would pass over.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from n2n_jax.layers.positions import interpolation_weights

_KNOTS = 12
# Of the colour's spread, what each bin has on its own.
_FINE_SHARE = 0.4


def starting_noise(
    key: Array, shape: tuple[int, ...], has_context: Bool[Array, "batch frames"], colour_noise: float
) -> Float[Array, "batch frames bins"]:
    """White. Where no context says what the sound is, it is added to noise that is the same in every frame."""
    white = jax.random.normal(key, shape)
    if not colour_noise:
        return white
    batch, _, bins = shape
    smooth_key, fine_key = jax.random.split(jax.random.fold_in(key, 1))
    weights = interpolation_weights(np.arange(bins), np.linspace(0, bins - 1, _KNOTS))
    smooth = jax.random.normal(smooth_key, (batch, 1, _KNOTS)) @ weights.T
    fine = _FINE_SHARE * jax.random.normal(fine_key, (batch, 1, bins))
    is_unheard = ~has_context.any(axis=1)
    return white + colour_noise * jnp.where(is_unheard[:, None, None], smooth + fine, 0)
