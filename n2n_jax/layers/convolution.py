"""Convolutions over spectrograms and over frames."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Float

from n2n_jax.layers.dense import Dense, FeedForward, LayerNorm

_FIRST_STRIDE_BINS = 8


def with_neighbours(
    x: Float[Array, "batch frames *bins width"], distance: int = 1
) -> Float[Array, "batch frames *bins 3*width"]:
    """Each frame beside those `distance` before and after it, which makes a dense layer a convolution.

    On a CPU this trains three times as fast as XLA's own convolution.
    """
    padded = jnp.pad(x, [(0, 0), (distance, distance), *[(0, 0)] * (x.ndim - 2)])
    return jnp.concatenate([padded[:, : -2 * distance], x, padded[:, 2 * distance :]], axis=-1)


class TemporalBlock(nnx.Module):
    def __init__(self, width: int, distance: int, rngs: nnx.Rngs):
        self.norm = LayerNorm(width, rngs)
        self.feed_forward = FeedForward(3 * width, width, width, rngs)
        self.distance = distance

    def __call__(self, x: Float[Array, "batch frames width"]) -> Float[Array, "batch frames width"]:
        return x + self.feed_forward(with_neighbours(self.norm(x), self.distance))


class SpectralStem(nnx.Module):
    """2-D convolutions that keep every frame and thin the bins: by eight, then by two in each later layer."""

    def __init__(self, bins: int, channels: Sequence[int], rngs: nnx.Rngs):
        self.layers: nnx.List[Dense] = nnx.List()
        self.band_biases: nnx.List[nnx.Param] = nnx.List()
        bands, inputs = bins // _FIRST_STRIDE_BINS, 4 * _FIRST_STRIDE_BINS
        for outputs in channels:
            self.layers.append(Dense(3 * inputs, outputs, ("features", "channels"), rngs))
            # A bias for each band tells the filters where in the spectrum they are.
            self.band_biases.append(nnx.Param(jnp.zeros((bands, outputs))))
            self.output_width = bands * outputs
            bands, inputs = bands // 2, 2 * outputs

    def __call__(self, log_mel: Float[Array, "batch frames bins"]) -> Float[Array, "batch frames output_width"]:
        batch, frames, _ = log_mel.shape
        half = _FIRST_STRIDE_BINS // 2
        bands = jnp.pad(log_mel, ((0, 0), (0, 0), (half, half)), mode="edge").reshape(batch, frames, -1, 2 * half)
        # An onset is a small rise on a large level, so the rise is given as well.
        rise = 3 * (bands - jnp.pad(bands, ((0, 0), (2, 0), (0, 0), (0, 0)), mode="edge")[:, :-2])
        x = jnp.concatenate([bands[:, :, :-1], bands[:, :, 1:], rise[:, :, :-1], rise[:, :, 1:]], axis=-1)
        for index, (layer, bias) in enumerate(zip(self.layers, self.band_biases, strict=True)):
            x = with_neighbours(x.reshape(batch, frames, bias.shape[0], -1), 2**index)
            x = jax.nn.relu(layer(x) + bias[...].astype(x.dtype))
        return x.reshape(batch, frames, -1)
