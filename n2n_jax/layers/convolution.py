"""Convolutions over spectrograms and over frames."""

import itertools
import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Float

from n2n_jax.layers.dense import Dense, FeedForward, LayerNorm
from n2n_jax.layers.precision import MixedPrecision

_FIRST_STRIDE_BINS = 8
_FLUX_LAG_FRAMES = 2
_FLUX_GAIN = 3
# Up to this many inputs to each output, a convolution is computed as a matrix product.
_MAX_IM2COL_FAN_IN = 400

Inputs = Float[Array, "batch *axes inputs"]
Outputs = Float[Array, "batch *axes outputs"]
Kernel = Float[Array, "*taps inputs outputs"]


class Convolution(MixedPrecision, nnx.Module):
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
        self.dilation = dilation or (1,) * len(size)
        self.stride = stride or (1,) * len(size)

        fan_in = math.prod(size) * inputs
        std = gain * fan_in**-0.5
        kernel = std * jax.random.normal(rngs.params(), (*size, inputs, outputs))
        axes = ("taps",) * len(size) + ("features", "embed")
        self.kernel = nnx.Param(kernel, logical_axes=axes)
        self.bias = nnx.Param(jnp.zeros(outputs)) if use_bias else None

    def __call__(self, x: Inputs) -> Outputs:
        x = self.to_compute_dtype(x)
        kernel = self.kernel[...].astype(x.dtype)
        fan_in = math.prod(kernel.shape[:-1])
        if max(self.stride) == 1 and fan_in <= _MAX_IM2COL_FAN_IN:
            y = self._convolve_by_im2col(x, kernel)
        else:
            y = self._convolve_by_xla(x, kernel)
        if self.bias is None:
            return y
        return y + self.bias[...].astype(x.dtype)

    def _padding(self) -> list[tuple[int, int]]:
        padding = []
        for taps, dilation, stride in zip(self.kernel.shape[:-2], self.dilation, self.stride, strict=True):
            reach = (taps - 1) * dilation
            each_side = max(reach - stride + 2, 0) // 2
            padding.append((each_side, each_side))
        return padding

    def _convolve_by_im2col(self, x: Inputs, kernel: Kernel) -> Outputs:
        """Sets one shifted copy of the input for each tap side by side, and multiplies once."""
        padded = jnp.pad(x, [(0, 0), *self._padding(), (0, 0)])
        shifts_by_axis = []
        for taps, dilation, length in zip(kernel.shape[:-2], self.dilation, x.shape[1:-1], strict=True):
            starts = range(0, taps * dilation, dilation)
            shifts_by_axis.append([slice(start, start + length) for start in starts])
        shifted = [padded[:, *shift] for shift in itertools.product(*shifts_by_axis)]

        patches = jnp.concatenate(shifted, axis=-1)
        fan_in = patches.shape[-1]
        y = patches.reshape(-1, fan_in) @ kernel.reshape(fan_in, -1)
        return y.reshape(*x.shape[:-1], -1)

    def _convolve_by_xla(self, x: Inputs, kernel: Kernel) -> Outputs:
        layout = ("NWC", "WIO", "NWC") if x.ndim == 3 else ("NHWC", "HWIO", "NHWC")
        return jax.lax.conv_general_dilated(
            x,
            kernel,
            window_strides=self.stride,
            padding=self._padding(),
            rhs_dilation=self.dilation,
            dimension_numbers=layout,
        )


class Upsampling(Dense):
    """A transposed convolution whose kernel is twice its stride. Its columns are ordered by tap, then output."""

    def __init__(self, inputs: int, outputs: int, stride: int, rngs: nnx.Rngs):
        taps = 2 * stride
        super().__init__(inputs, taps * outputs, ("embed", "features"), rngs, use_bias=False, gain=0.5**0.5)
        self.output_bias = nnx.Param(jnp.zeros(outputs))
        self.stride = stride

    def __call__(  # type: ignore[override]
        self,
        x: Float[Array, "batch frames inputs"],
    ) -> Float[Array, "batch frames*stride outputs"]:
        batch, frames, _ = x.shape
        length = frames * self.stride
        first_taps, last_taps = jnp.split(super().__call__(x), 2, axis=-1)
        first_taps = first_taps.reshape(batch, length, -1)
        last_taps = last_taps.reshape(batch, length, -1)

        # Overlap-add: a frame's last taps fall on the next frame's first.
        first_taps = jnp.pad(first_taps, ((0, 0), (0, self.stride), (0, 0)))
        last_taps = jnp.pad(last_taps, ((0, 0), (self.stride, 0), (0, 0)))
        overlapped = first_taps + last_taps

        centred = overlapped[:, math.ceil(self.stride / 2) :]
        return centred[:, :length] + self.output_bias[...].astype(centred.dtype)


def with_neighbours(
    x: Float[Array, "batch frames *bins width"],
    distance: int = 1,
    axis: int = 1,
) -> Float[Array, "batch frames *bins 3*width"]:
    """Each frame beside those `distance` before and after it, which makes a dense layer a dilated convolution.

    On a CPU this trains three times as fast as XLA's own convolution.
    """
    padding = [(0, 0)] * x.ndim
    padding[axis] = (distance, distance)
    padded = jnp.pad(x, padding)
    before = jax.lax.slice_in_dim(padded, 0, -2 * distance, axis=axis)
    after = jax.lax.slice_in_dim(padded, 2 * distance, None, axis=axis)
    return jnp.concatenate([before, x, after], axis=-1)


class TemporalBlock(nnx.Module):
    """A pre-norm residual block whose first layer is a convolution of three taps, dilated by `distance`."""

    def __init__(self, width: int, distance: int, rngs: nnx.Rngs):
        self.norm = LayerNorm(width, rngs)
        self.feed_forward = FeedForward(3 * width, width, width, rngs)
        self.distance = distance

    def __call__(self, x: Float[Array, "batch frames width"]) -> Float[Array, "batch frames width"]:
        taps = with_neighbours(self.norm(x), self.distance)
        return x + self.feed_forward(taps)


class SpectralStem(nnx.Module):
    """2-D convolutions that keep every frame and stride over the bins: by eight, then by two in each later layer."""

    def __init__(self, bins: int, channels: Sequence[int], rngs: nnx.Rngs):
        self.layers: nnx.List[Dense] = nnx.List()
        self.band_biases: nnx.List[nnx.Param] = nnx.List()
        bands = bins // _FIRST_STRIDE_BINS
        inputs = 4 * _FIRST_STRIDE_BINS
        for outputs in channels:
            self.layers.append(Dense(3 * inputs, outputs, ("features", "channels"), rngs))
            # A bias for each band tells the filters where in the spectrum they are.
            self.band_biases.append(nnx.Param(jnp.zeros((bands, outputs))))
            self.output_width = bands * outputs
            # The next layer takes two bands as one.
            bands //= 2
            inputs = 2 * outputs

    def __call__(self, log_mel: Float[Array, "batch frames bins"]) -> Float[Array, "batch frames output_width"]:
        batch, frames, _ = log_mel.shape
        x = _overlapping_bands(log_mel)
        for depth, (layer, band_bias) in enumerate(zip(self.layers, self.band_biases, strict=True)):
            bands = band_bias.shape[0]
            x = x.reshape(batch, frames, bands, -1)
            x = layer(with_neighbours(x, distance=2**depth))
            x = jax.nn.relu(x + band_bias[...].astype(x.dtype))
        return x.reshape(batch, frames, -1)


def _overlapping_bands(log_mel: Float[Array, "batch frames bins"]) -> Float[Array, "batch frames bands 32"]:
    """Bands of 16 bins, 8 apart: their levels, and their spectral flux."""
    batch, frames, _ = log_mel.shape
    margin = _FIRST_STRIDE_BINS // 2
    padded = jnp.pad(log_mel, ((0, 0), (0, 0), (margin, margin)), mode="edge")
    level = padded.reshape(batch, frames, -1, _FIRST_STRIDE_BINS)  # [batch, frames, bands + 1, 8]

    # An onset is a small rise on a large level, so the rise is given as well.
    delayed = jnp.pad(level, ((0, 0), (_FLUX_LAG_FRAMES, 0), (0, 0), (0, 0)), mode="edge")
    flux = _FLUX_GAIN * (level - delayed[:, :-_FLUX_LAG_FRAMES])

    halves = [level[:, :, :-1], level[:, :, 1:], flux[:, :, :-1], flux[:, :, 1:]]
    return jnp.concatenate(halves, axis=-1)
