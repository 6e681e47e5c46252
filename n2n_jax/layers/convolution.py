"""Convolutions over spectrograms and over frames."""

import itertools
import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Float

from n2n_jax.layers.dense import Dense, FeedForward, LayerNorm

_FIRST_STRIDE_BINS = 8
# Up to this many inputs to each output, a convolution is computed as a matrix product.
_MOST_GATHERED = 400


class Convolution(nnx.Module):
    """Over one or two axes, with channels last. It is padded so that only its stride changes a length."""

    def __init__(
        self,
        inputs: int,
        outputs: int,
        size: tuple[int, ...],
        rngs: nnx.Rngs,
        *,
        dilation: tuple[int, ...] = (),
        stride: tuple[int, ...] = (),
        use_bias: bool = True,
        gain: float = 1.0,
    ):
        spread, axes = gain * (math.prod(size) * inputs) ** -0.5, (*["taps"] * len(size), "features", "embed")
        self.kernel = nnx.Param(spread * jax.random.normal(rngs.params(), (*size, inputs, outputs)), logical_axes=axes)
        self.bias = nnx.Param(jnp.zeros(outputs)) if use_bias else None
        self.dilation, self.stride = dilation or (1,) * len(size), stride or (1,) * len(size)

    def __call__(self, x: Float[Array, "batch *axes inputs"]) -> Float[Array, "batch *axes outputs"]:
        kernel = self.kernel[...].astype(x.dtype)
        reaches = [(taps - 1) * dilation for taps, dilation in zip(kernel.shape, self.dilation, strict=False)]
        padding = [(max(reach - stride + 2, 0) // 2,) * 2 for reach, stride in zip(reaches, self.stride, strict=True)]
        if max(self.stride) == 1 and math.prod(kernel.shape[:-1]) <= _MOST_GATHERED:
            padded = jnp.pad(x, [(0, 0), *padding, (0, 0)])
            slices = [
                [slice(start, start + length) for start in range(0, reach + 1, dilation)]
                for reach, dilation, length in zip(reaches, self.dilation, x.shape[1:], strict=False)
            ]
            gathered = jnp.concatenate([padded[:, *place] for place in itertools.product(*slices)], axis=-1)
            y = gathered.reshape(-1, gathered.shape[-1]) @ kernel.reshape(gathered.shape[-1], -1)
            y = y.reshape(*x.shape[:-1], -1)
        else:
            layout = ("NWC", "WIO", "NWC") if x.ndim == 3 else ("NHWC", "HWIO", "NHWC")
            y = jax.lax.conv_general_dilated(x, kernel, self.stride, padding, None, self.dilation, layout)
        return y if self.bias is None else y + self.bias[...].astype(x.dtype)


class Upsampling(Dense):
    """A transposed convolution whose kernel is twice its stride. Its columns are ordered by tap, then output."""

    def __init__(self, inputs: int, outputs: int, stride: int, rngs: nnx.Rngs):
        super().__init__(inputs, 2 * stride * outputs, ("embed", "features"), rngs, use_bias=False, gain=0.5**0.5)
        self.output_bias, self.stride = nnx.Param(jnp.zeros(outputs)), stride

    def __call__(self, x: Float[Array, "batch frames inputs"]) -> Float[Array, "batch frames*stride outputs"]:  # type: ignore[override]
        batch, length = len(x), x.shape[1] * self.stride
        early, late = (half.reshape(batch, length, -1) for half in jnp.split(super().__call__(x), 2, axis=-1))
        y = jnp.pad(early, ((0, 0), (0, self.stride), (0, 0))) + jnp.pad(late, ((0, 0), (self.stride, 0), (0, 0)))
        return y[:, math.ceil(self.stride / 2) :][:, :length] + self.output_bias[...]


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
