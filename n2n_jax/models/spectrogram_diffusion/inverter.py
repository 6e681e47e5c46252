"""The spectrogram inverter of section 3.3, which is SoundStream's decoder, and its two discriminators."""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Complex, Float

from n2n_jax.audio.fourier import hann_window
from n2n_jax.layers.convolution import Convolution, Upsampling
from n2n_jax.layers.precision import in_float32
from n2n_jax.models.spectrogram_diffusion.config import InverterConfig

Waves = Float[Array, "batch samples"]

_DILATIONS = (1, 3, 9)
_WAVE_SCALES = 3
_STFT_SAMPLES = 512


def stft(waves: Waves, window_samples: int) -> Complex[Array, "batch frames bins"]:
    """With a hop of a quarter of the window, so that a frame is four hops side by side."""
    batch, samples = waves.shape
    hop = window_samples // 4
    padding = -samples % hop + 3 * hop
    hops = jnp.pad(waves, ((0, 0), (0, padding))).reshape(batch, -1, hop)

    frame_count = hops.shape[1] - 3
    quarters = [hops[:, first : first + frame_count] for first in range(4)]
    frames = jnp.concatenate(quarters, axis=-1)
    return jnp.fft.rfft(frames * hann_window(window_samples))


class _Block(nnx.Module):
    """A transposed convolution that halves the channels, and three dilated residual units."""

    def __init__(self, inputs: int, stride: int, rngs: nnx.Rngs):
        width = inputs // 2
        self.upsampling = Upsampling(inputs, width, stride, rngs)
        self.dilated = nnx.List([Convolution(width, width, (3,), rngs, dilation=(step,)) for step in _DILATIONS])
        self.mixing = nnx.List([Convolution(width, width, (1,), rngs, gain=0.3) for _ in _DILATIONS])

    def __call__(self, x: Float[Array, "batch frames inputs"]) -> Float[Array, "batch frames*stride inputs//2"]:
        x = self.upsampling(jax.nn.elu(x))
        for dilated, mixing in zip(self.dilated, self.mixing, strict=True):
            y = dilated(jax.nn.elu(x))
            y = mixing(jax.nn.elu(y))
            x += y
        return x


class Inverter(nnx.Module):
    def __init__(self, config: InverterConfig, rngs: nnx.Rngs):
        channels = config.channels
        self.input = Convolution(config.codec.bins, channels, (3,), rngs)
        self.blocks: nnx.List[_Block] = nnx.List()
        for stride in config.strides:
            self.blocks.append(_Block(channels, stride, rngs))
            channels //= 2
        # In bfloat16 a sample would have eight bits.
        self.output = in_float32(Convolution(channels, 1, (7,), rngs, gain=0.1))

    def __call__(self, frames: Float[Array, "batch frames bins"]) -> Waves:
        x = self.input(frames)
        for block in self.blocks:
            x = block(x)
        return self.output(jax.nn.elu(x))[..., 0]


class Verdict(NamedTuple):
    """One discriminator's output."""

    # Of each layer, for feature matching.
    features: list[Array]
    # Above 0 for audio that seems real.
    logits: Array


class Discriminator(nnx.Module):
    def __init__(self, channels: list[int], size: tuple[int, ...], stride: tuple[int, ...], rngs: nnx.Rngs):
        self.layers: nnx.List[Convolution] = nnx.List()
        for inputs, outputs in itertools.pairwise(channels):
            self.layers.append(Convolution(inputs, outputs, size, rngs, stride=stride, gain=1.4))
        self.output = Convolution(channels[-1], 1, (3,) * len(size), rngs)

    def __call__(self, x: Float[Array, "batch *axes channels"]) -> Verdict:
        features = []
        for layer in self.layers:
            x = jax.nn.leaky_relu(layer(x), negative_slope=0.2)
            features.append(x.astype(jnp.float32))
        return Verdict(features, self.output(x).astype(jnp.float32))


class Discriminators(nnx.Module):
    """One reads the complex STFT, and one the waveform at three sample rates."""

    def __init__(self, config: InverterConfig, rngs: nnx.Rngs):
        widths = [config.discriminator_channels * multiple for multiple in (1, 2, 4, 8)]
        self.wave: nnx.List[Discriminator] = nnx.List()
        for _ in range(_WAVE_SCALES):
            self.wave.append(Discriminator([1, *widths], size=(16,), stride=(4,), rngs=rngs))
        self.stft = Discriminator([2, *widths], size=(3, 4), stride=(1, 2), rngs=rngs)

    def __call__(self, waves: Waves) -> list[Verdict]:
        # Without the Nyquist bin, the bins halve evenly.
        spectrum = stft(waves, _STFT_SAMPLES)[..., :-1] / _STFT_SAMPLES**0.5
        real_and_imaginary = jnp.stack([spectrum.real, spectrum.imag], axis=-1)
        verdicts = [self.stft(real_and_imaginary)]

        for scale, discriminator in enumerate(self.wave):
            groups = waves.reshape(len(waves), -1, 2**scale)
            downsampled = groups.mean(axis=-1, keepdims=True)
            verdicts.append(discriminator(downsampled))
        return verdicts


class InverterNetwork(nnx.Module):
    def __init__(self, config: InverterConfig, rngs: nnx.Rngs):
        self.inverter = Inverter(config, rngs)
        self.discriminators = Discriminators(config, rngs)
