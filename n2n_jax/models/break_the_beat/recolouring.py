"""Departures that filter a training pair's mel frames at random. One key gives both sides of a pair one filter."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from n2n_jax.audio.mel_codec import MelCodec
from n2n_jax.layers.positions import interpolation_weights
from n2n_jax.pretrained.dit import Latents

_SILENCE = -1
_FULL_RANGE = 2
_EQUALISER_KNOTS = 7
# As a share of the mel bins, which at 44.1 kHz is about 7 kHz.
_LOWEST_CUTOFF = 0.7
# The fewest and most bins over which a filter falls from full scale to silence.
_EDGE_BINS = (1, 5)


def equalised(latents: Latents, codec: MelCodec, spread_db: float, key: Array) -> Latents:
    """Random gains at a few mel bins, interpolated between them."""
    log_gain_std = spread_db * np.log(10) / 20
    latent_std = log_gain_std * _FULL_RANGE / (codec.highest - codec.lowest)
    knot_gains = latent_std * jax.random.normal(key, (len(latents), 1, _EQUALISER_KNOTS))

    knot_bins = np.linspace(0, codec.bins - 1, _EQUALISER_KNOTS)
    gains = knot_gains @ interpolation_weights(_bin_of_channel(latents, codec), knot_bins).T
    return _with_gains(latents, gains)


def band_limited(latents: Latents, codec: MelCodec, share: float, key: Array) -> Latents:
    """A `share` of the examples lose their top bins, as an MP3 or a low sample rate makes them."""
    choice_key, cutoff_key, edge_key = jax.random.split(key, 3)
    shape = (len(latents), 1, 1)
    is_limited = jax.random.bernoulli(choice_key, share, shape)
    cutoff_bin = codec.bins * jax.random.uniform(cutoff_key, shape, minval=_LOWEST_CUTOFF)
    edge_bins = jax.random.uniform(edge_key, shape, minval=_EDGE_BINS[0], maxval=_EDGE_BINS[1])

    bins_over_cutoff = jnp.maximum(_bin_of_channel(latents, codec) - cutoff_bin, 0)
    gains = -_FULL_RANGE * bins_over_cutoff / edge_bins
    return _with_gains(latents, is_limited * gains)


def _bin_of_channel(latents: Latents, codec: MelCodec) -> Int[np.ndarray, "channels"]:
    return np.arange(latents.shape[-1]) % codec.bins


def _with_gains(latents: Latents, gains: Array) -> Latents:
    """Silence stays silent."""
    return jnp.where(latents > _SILENCE, jnp.maximum(latents + gains, _SILENCE), _SILENCE)
