"""Pre-norm transformer layers: a plain one, and EDGE's decoder layer with FiLM and cross-attention."""

from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Float

from n2n_jax.layers.attention import Attention
from n2n_jax.layers.dense import Dense, FeedForward, LayerNorm, dropout, shard_by_example, split_key
from n2n_jax.layers.positions import Positions
from n2n_jax.layers.transformer_config import TransformerConfig

Tokens = Float[Array, "batch length width"]


class Film(nnx.Module):
    """Scales and shifts every position by amounts made from one condition vector."""

    def __init__(self, condition_width: int, width: int, rngs: nnx.Rngs):
        self.generator = Dense(condition_width, 2 * width, ("embed", "mlp"), rngs, gain=0)

    def __call__(self, x: Tokens, condition: Float[Array, "batch condition_width"]) -> Tokens:
        scale, shift = jnp.split(self.generator(jax.nn.mish(condition))[:, None], 2, axis=-1)
        return (1 + scale) * x + shift


class EncoderLayer(nnx.Module):
    def __init__(self, config: TransformerConfig, rngs: nnx.Rngs):
        self.attention_norm, self.feed_forward_norm = LayerNorm(config.width, rngs), LayerNorm(config.width, rngs)
        self.attention = Attention(config.width, config.heads, config.rotary, rngs)
        self.feed_forward = FeedForward(config.width, config.feed_forward_width, config.width, rngs)
        self.config = config

    def __call__(self, x: Tokens, key: Array | None, positions: Positions) -> Tokens:
        keys, rate = split_key(key, 2), self.config.dropout_rate
        normed = self.attention_norm(x)
        x += dropout(self.attention(normed, positions, normed, positions), rate, keys[0])
        return x + dropout(self.feed_forward(self.feed_forward_norm(x)), rate, keys[1])


class FilmDecoderLayer(nnx.Module):
    def __init__(self, config: TransformerConfig, rngs: nnx.Rngs):
        self.norms = nnx.List([LayerNorm(config.width, rngs) for _ in range(3)])
        self.films = nnx.List([Film(config.width, config.width, rngs) for _ in range(3)])
        self.self_attention = Attention(config.width, config.heads, config.rotary, rngs)
        self.cross_attention = Attention(config.width, config.heads, config.rotary, rngs)
        self.feed_forward = FeedForward(config.width, config.feed_forward_width, config.width, rngs)
        self.config = config

    def __call__(
        self,
        x: Tokens,
        key: Array | None,
        positions: Positions,
        memory: Float[Array, "batch memory width"],
        memory_positions: Positions,
        condition: Float[Array, "batch width"],
    ) -> Tokens:
        branches: tuple[Callable[[Tokens], Tokens], ...] = (
            lambda normed: self.self_attention(normed, positions, normed, positions),
            lambda normed: self.cross_attention(normed, positions, memory, memory_positions),
            self.feed_forward,
        )
        for branch, norm, film, branch_key in zip(branches, self.norms, self.films, split_key(key, 3), strict=True):
            x += film(dropout(branch(norm(x)), self.config.dropout_rate, branch_key), condition)
        return x


def run_layers(layers: Iterable[Any], x: Tokens, key: Array | None, *context: Any) -> Tokens:
    """Calls each layer in turn as `layer(x, key, *context)`."""
    for index, layer in enumerate(layers):

        def apply(x: Tokens, layer: Any = layer, index: int = index) -> Tokens:
            return layer(shard_by_example(x), None if key is None else jax.random.fold_in(key, index), *context)

        x = (jax.checkpoint(apply) if layer.config.rematerialise else apply)(x)
    return x
