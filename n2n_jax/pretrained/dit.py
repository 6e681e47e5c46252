"""Stable Audio's diffusion transformer, with its embedders of time and of numbers."""

import dataclasses

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Bool, Float

from n2n_jax.layers.dense import Dense, FeedForward
from n2n_jax.layers.stack import Context, Stack, Style
from n2n_jax.pretrained.stable_audio import DitConfig

STYLE = Style(("self", "cross", "mlp"), has_biases=True, rotary="half_heads")
_LARGEST_NUMBER = 512

Latents = Float[Array, "batch frames channels"]


class NumberEmbedder(nnx.Module):
    def __init__(self, config: DitConfig, rngs: nnx.Rngs):
        self.frequencies = nnx.Param(jax.random.normal(rngs.params(), (config.fourier_features // 2,)))
        self.output = Dense(config.fourier_features + 1, config.memory_width, ("features", "embed"), rngs)

    def __call__(self, numbers: Float[Array, "batch"]) -> Float[Array, "batch memory_width"]:
        share = jnp.clip(numbers[:, None] / _LARGEST_NUMBER, 0, 1)
        angles = 2 * jnp.pi * share * self.frequencies[...]
        return self.output(jnp.concatenate([share, jnp.sin(angles), jnp.cos(angles)], axis=-1))


class Dit(nnx.Module):
    def __init__(self, config: DitConfig, channels: int, rngs: nnx.Rngs):
        width, memory = config.stack.width, config.memory_width
        self.time_frequencies = nnx.Param(jax.random.normal(rngs.params(), (config.fourier_features // 2,)))
        self.time = FeedForward(config.fourier_features, width, width, rngs, jax.nn.silu)
        self.start, self.duration = NumberEmbedder(config, rngs), NumberEmbedder(config, rngs)
        self.span = FeedForward(2 * memory, width, width, rngs, jax.nn.silu, use_bias=False)
        self.memory = FeedForward(memory, memory, memory, rngs, jax.nn.silu, use_bias=False)
        self.before, self.after = (
            Dense(channels, channels, ("features", "features"), rngs, use_bias=False, gain=0) for _ in range(2)
        )
        self.input = Dense(channels, width, ("features", "embed"), rngs, use_bias=False)
        self.output = Dense(width, channels, ("embed", "features"), rngs, use_bias=False, gain=0.01)
        style = dataclasses.replace(STYLE, memory_width=memory, memory_heads=config.memory_heads)
        self.stack = Stack(config.stack, style, rngs)

    def embed_time(self, time: Float[Array, "batch"]) -> Float[Array, "batch width"]:
        angles = 2 * jnp.pi * time[:, None] * self.time_frequencies[...]
        return self.time(jnp.concatenate([jnp.cos(angles), jnp.sin(angles)], axis=-1))

    def embed_span(
        self, start_seconds: Float[Array, "batch"], seconds: Float[Array, "batch"]
    ) -> Float[Array, "batch width"]:
        return self.span(jnp.concatenate([self.start(start_seconds), self.duration(seconds)], axis=-1))

    def __call__(
        self,
        latents: Latents,
        prepended: Float[Array, "batch tokens width"],
        memory: Float[Array, "batch memory memory_width"],
        *,
        added: Latents | float = 0.0,
        mask: Bool[Array, "batch frames"] | None = None,
        memory_mask: Bool[Array, "batch memory"] | None = None,
    ) -> Latents:
        """Stable Audio itself prepends one token, the sum of `embed_time` and `embed_span`."""
        x, count = self.input(latents + self.before(latents) + added), prepended.shape[1]
        mask = None if mask is None else jnp.pad(mask, ((0, 0), (count, 0)), constant_values=True)
        x = self.stack(jnp.concatenate([prepended, x], axis=1), Context(mask, self.memory(memory), memory_mask))
        x = self.output(x[:, count:])
        return x + self.after(x)
