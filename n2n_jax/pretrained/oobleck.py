"""Stable Audio's autoencoder, between waveforms and 21.5 latent frames a second."""

import itertools

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Float

from n2n_jax.layers.convolution import Convolution, Upsampling
from n2n_jax.layers.dense import shard_by_example
from n2n_jax.pretrained.stable_audio import OobleckConfig

Signal = Float[Array, "batch length channels"]

_DILATIONS = (1, 3, 9)


class _Snake(nnx.Module):
    def __init__(self, channels: int):
        self.alpha, self.beta = nnx.Param(jnp.zeros(channels)), nnx.Param(jnp.zeros(channels))

    def __call__(self, x: Signal) -> Signal:
        return x + jnp.sin(jnp.exp(self.alpha[...]) * x) ** 2 / (jnp.exp(self.beta[...]) + 1e-9)


class _Unit(nnx.Module):
    def __init__(self, channels: int, dilation: int, rngs: nnx.Rngs):
        self.snake1, self.conv1 = _Snake(channels), Convolution(channels, channels, (7,), rngs, dilation=(dilation,))
        self.snake2, self.conv2 = _Snake(channels), Convolution(channels, channels, (1,), rngs, gain=0.3)

    def __call__(self, x: Signal) -> Signal:
        return x + self.conv2(self.snake2(self.conv1(self.snake1(x))))


class _Block(nnx.Module):
    def __init__(self, inputs: int, outputs: int, stride: int, decodes: bool, rngs: nnx.Rngs):
        self.units = nnx.List([_Unit(outputs if decodes else inputs, dilation, rngs) for dilation in _DILATIONS])
        self.snake1, self.decodes = _Snake(inputs), decodes
        self.resampling = (
            Upsampling(inputs, outputs, stride, rngs)
            if decodes
            else Convolution(inputs, outputs, (2 * stride,), rngs, stride=(stride,))
        )

    def __call__(self, x: Signal) -> Signal:
        resampling = (self.snake1, self.resampling)
        for layer in (*resampling, *self.units) if self.decodes else (*self.units, *resampling):
            x = layer(x)
        return x


class _Half(nnx.Module):
    def __init__(self, config: OobleckConfig, decodes: bool, rngs: nnx.Rngs):
        order, latent, audio = -1 if decodes else 1, config.latent_channels, config.audio_channels
        widths = [config.channels * multiple for multiple in (1, *config.multiples)][::order]
        self.conv1 = Convolution(latent if decodes else audio, widths[0], (7,), rngs)
        self.blocks = nnx.List(
            [
                _Block(*pair, stride, decodes, rngs)
                for pair, stride in zip(itertools.pairwise(widths), config.strides[::order], strict=True)
            ]
        )
        self.snake1 = _Snake(widths[-1])
        self.conv2 = Convolution(
            widths[-1], audio if decodes else 2 * latent, (7 if decodes else 3,), rngs, use_bias=not decodes
        )

    def __call__(self, x: Signal) -> Signal:
        for layer in (self.conv1, *self.blocks, self.snake1, self.conv2):
            x = layer(shard_by_example(x))
        return x


class Oobleck(nnx.Module):
    def __init__(self, config: OobleckConfig, rngs: nnx.Rngs):
        self.encoder, self.decoder = _Half(config, False, rngs), _Half(config, True, rngs)

    def encode(self, audio: Signal, key: Array | None = None) -> Signal:
        """A draw from the posterior, or without a key its mean."""
        mean, scale = jnp.split(self.encoder(audio), 2, axis=-1)
        return mean if key is None else mean + (jax.nn.softplus(scale) + 1e-4) * jax.random.normal(key, mean.shape)
