"""The spectrogram inverter, which is SoundStream's decoder, and its two discriminators."""

import itertools

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Complex, Float

from n2n_jax.audio.fourier import hann_window
from n2n_jax.layers.convolution import Convolution, Upsampling
from n2n_jax.models.spectrogram_diffusion.config import InverterConfig

Waves = Float[Array, "batch samples"]

_DILATIONS = (1, 3, 9)
_WAVE_SCALES = 3
_STFT_SAMPLES = 512


def spectrum(waves: Waves, window_samples: int) -> Complex[Array, "batch frames bins"]:
    """With a hop of a quarter of the window."""
    hop = window_samples // 4
    hops = jnp.pad(waves, ((0, 0), (0, -waves.shape[1] % hop + 3 * hop))).reshape(len(waves), -1, hop)
    frames = jnp.concatenate([hops[:, shift : hops.shape[1] - 3 + shift] for shift in range(4)], axis=-1)
    return jnp.fft.rfft(frames * hann_window(window_samples))


class _Block(nnx.Module):
    def __init__(self, inputs: int, stride: int, rngs: nnx.Rngs):
        width = inputs // 2
        self.upsampling = Upsampling(inputs, width, stride, rngs)
        self.dilated = nnx.List([Convolution(width, width, (3,), rngs, dilation=(step,)) for step in _DILATIONS])
        self.mixing = nnx.List([Convolution(width, width, (1,), rngs, gain=0.3) for _ in _DILATIONS])

    def __call__(self, x: Float[Array, "batch frames inputs"]) -> Float[Array, "batch frames*stride inputs//2"]:
        x = self.upsampling(jax.nn.elu(x))
        for dilated, mixing in zip(self.dilated, self.mixing, strict=True):
            x += mixing(jax.nn.elu(dilated(jax.nn.elu(x))))
        return x


class Inverter(nnx.Module):
    def __init__(self, config: InverterConfig, rngs: nnx.Rngs):
        self.input = Convolution(config.codec.bins, config.channels, (3,), rngs)
        self.blocks = nnx.List([_Block(config.channels >> i, stride, rngs) for i, stride in enumerate(config.strides)])
        self.output = Convolution(config.channels >> len(config.strides), 1, (7,), rngs, gain=0.1)

    def __call__(self, frames: Float[Array, "batch frames bins"]) -> Waves:
        x = self.input(frames)
        for block in self.blocks:
            x = block(x)
        return self.output(jax.nn.elu(x))[..., 0]


class Discriminator(nnx.Module):
    def __init__(self, channels: list[int], size: tuple[int, ...], stride: tuple[int, ...], rngs: nnx.Rngs):
        self.layers = nnx.List(
            [Convolution(*pair, size, rngs, stride=stride, gain=1.4) for pair in itertools.pairwise(channels)]
        )
        self.output = Convolution(channels[-1], 1, (3,) * len(size), rngs)

    def __call__(self, x: Float[Array, "batch *axes channels"]) -> list[Array]:
        """Each layer's features, and last the logits."""
        features = []
        for layer in self.layers:
            x = jax.nn.leaky_relu(layer(x), 0.2)
            features.append(x)
        return [*features, self.output(x)]


class Discriminators(nnx.Module):
    """One hears the waveform at three rates, and one its complex spectrum."""

    def __init__(self, config: InverterConfig, rngs: nnx.Rngs):
        widths = [config.discriminator_channels * multiple for multiple in (1, 2, 4, 8)]
        self.wave = nnx.List([Discriminator([1, *widths], (16,), (4,), rngs) for _ in range(_WAVE_SCALES)])
        self.stft = Discriminator([2, *widths], (3, 4), (1, 2), rngs)

    def __call__(self, waves: Waves) -> list[list[Array]]:
        bins = spectrum(waves, _STFT_SAMPLES)[..., :-1] / _STFT_SAMPLES**0.5
        slowed = (waves.reshape(len(waves), -1, 2**scale).mean(axis=-1, keepdims=True) for scale in range(_WAVE_SCALES))
        return [
            self.stft(jnp.stack([bins.real, bins.imag], axis=-1)),
            *(judge(x) for judge, x in zip(self.wave, slowed, strict=True)),
        ]


class InverterNetwork(nnx.Module):
    def __init__(self, config: InverterConfig, rngs: nnx.Rngs):
        self.inverter, self.discriminators = Inverter(config, rngs), Discriminators(config, rngs)
