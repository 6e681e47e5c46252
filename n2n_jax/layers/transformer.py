"""Pre-norm transformer layers: a plain one, and EDGE's decoder layer with FiLM and cross-attention."""

import functools
from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Float

from n2n_jax.layers.attention import Attention, Bias
from n2n_jax.layers.dense import Dense, FeedForward, LayerNorm, dropout, fold_key, shard_by_example, split_key
from n2n_jax.layers.positions import Positions
from n2n_jax.layers.transformer_config import TransformerConfig

Tokens = Float[Array, "batch length width"]


def apply_film(
    x: Float[Array, "batch *positions width"], scale_and_shift: Float[Array, "batch 2*width"]
) -> Float[Array, "batch *positions width"]:
    """Feature-wise linear modulation (FiLM), the same at every position. Zeros leave `x` as it is."""
    position_axes = tuple(range(1, x.ndim - 1))
    scale, shift = jnp.split(jnp.expand_dims(scale_and_shift, position_axes), 2, axis=-1)
    return (1 + scale) * x + shift


class Film(nnx.Module):
    """FiLM, with its scale and shift made from one condition vector."""

    def __init__(self, condition_width: int, width: int, rngs: nnx.Rngs):
        self.generator = Dense(condition_width, 2 * width, ("embed", "mlp"), rngs, gain=0)

    def __call__(self, x: Tokens, condition: Float[Array, "batch condition_width"]) -> Tokens:
        scale_and_shift = self.generator(jax.nn.mish(condition))
        return apply_film(x, scale_and_shift)


class EncoderLayer(nnx.Module):
    def __init__(self, config: TransformerConfig, rngs: nnx.Rngs):
        self.config = config
        width = config.width
        self.attention_norm = LayerNorm(width, rngs)
        self.feed_forward_norm = LayerNorm(width, rngs)
        self.attention = Attention(width, config.heads, config.rotary, rngs)
        self.feed_forward = FeedForward(width, config.feed_forward_width, width, rngs)

    def __call__(self, x: Tokens, key: Array | None, positions: Positions) -> Tokens:
        attention_key, feed_forward_key = split_key(key, 2)
        rate = self.config.dropout_rate

        y = self.attention_norm(x)
        y = self.attention(y, positions, y, positions)
        x += dropout(y, rate, attention_key)

        y = self.feed_forward_norm(x)
        y = self.feed_forward(y)
        return x + dropout(y, rate, feed_forward_key)


class FilmDecoderLayer(nnx.Module):
    """Self-attention, cross-attention and a feed-forward layer, each with FiLM on its output."""

    def __init__(self, config: TransformerConfig, rngs: nnx.Rngs):
        self.config = config
        width = config.width
        self.norms = nnx.List([LayerNorm(width, rngs) for _ in range(3)])
        self.films = nnx.List([Film(width, width, rngs) for _ in range(3)])
        self.self_attention = Attention(width, config.heads, config.rotary, rngs)
        self.cross_attention = Attention(width, config.heads, config.rotary, rngs)
        self.feed_forward = FeedForward(width, config.feed_forward_width, width, rngs)

    def __call__(
        self,
        x: Tokens,
        key: Array | None,
        positions: Positions,
        memory: Float[Array, "batch memory width"],
        memory_positions: Positions,
        condition: Float[Array, "batch width"],
        self_bias: Bias | None = None,
    ) -> Tokens:
        sublayers: tuple[Callable[[Tokens], Tokens], ...] = (
            lambda y: self.self_attention(y, positions, y, positions, self_bias),
            lambda y: self.cross_attention(y, positions, memory, memory_positions),
            self.feed_forward,
        )
        dropout_keys = split_key(key, len(sublayers))
        for norm, sublayer, dropout_key, film in zip(self.norms, sublayers, dropout_keys, self.films, strict=True):
            y = sublayer(norm(x))
            y = dropout(y, self.config.dropout_rate, dropout_key)
            x += film(y, condition)
        return x


def run_layers(layers: Iterable[Any], x: Tokens, key: Array | None, *context: Any) -> Tokens:
    """Calls each layer in turn as `layer(x, key, *context)`, with a dropout key of its own."""

    def apply_layer(layer: Any, index: int, x: Tokens) -> Tokens:
        return layer(shard_by_example(x), fold_key(key, index), *context)

    for index, layer in enumerate(layers):
        apply: Callable[[Tokens], Tokens] = functools.partial(apply_layer, layer, index)
        if layer.config.rematerialise:
            apply = jax.checkpoint(apply)
        x = apply(x)
    return x
