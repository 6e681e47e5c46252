"""A stack of pre-norm transformer blocks, in the styles of T5, LLaMA and Stable Audio's DiT."""

import dataclasses
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array, Bool, Float, Int

from n2n_jax.layers.attention import Attention, KeysAndValues, mask_bias
from n2n_jax.layers.dense import Activation, Dense, GatedFeedForward, LayerNorm, RmsNorm, dropout, shard_by_example
from n2n_jax.layers.positions import Positions
from n2n_jax.layers.transformer_config import Rotary, StackConfig

Tokens = Float[Array, "batch length width"]
Part = Literal["self", "cross", "mlp"]


@dataclasses.dataclass(frozen=True)
class Style:
    """What a model family fixes about its blocks."""

    parts: tuple[Part, ...]
    activation: Activation = jax.nn.silu
    # LayerNorm, and biases in the feed-forward layers. Otherwise RMSNorm and no biases.
    has_biases: bool = False
    scaled: bool = True
    causal: bool = False
    rotary: Rotary = "none"
    rotates_cross_queries: bool = False
    memory_width: int = 0
    memory_heads: int = 0
    # Of the condition that scales and shifts the inputs of all but cross-attention; 0 for none.
    film_width: int = 0


class Context(NamedTuple):
    """All that the blocks read beside their input."""

    mask: Bool[Array, "batch length"] | None = None
    # The sequence that cross-attention reads, or what `Stack.remember` made of it.
    memory: Float[Array, "batch memory memory_width"] | KeysAndValues | None = None
    memory_mask: Bool[Array, "batch memory"] | None = None
    condition: Float[Array, "batch film_width"] | None = None


class Block(nnx.Module):
    def __init__(self, config: StackConfig, style: Style, rngs: nnx.Rngs):
        def make(part: Part) -> nnx.Module:
            if part == "mlp":
                return GatedFeedForward(width, config.feed_forward_width, rngs, style.activation, style.has_biases)
            sizes = {"memory_width": style.memory_width, "memory_heads": style.memory_heads} if part == "cross" else {}
            options = {"head_width": config.head_width, "use_bias": False, "scaled": style.scaled}
            return Attention(width, config.heads, style.rotary, rngs, **options, **sizes)  # type: ignore[arg-type]

        width = config.width
        self.norms = nnx.List([(LayerNorm if style.has_biases else RmsNorm)(width, rngs) for _ in style.parts])
        self.parts: nnx.List[Any] = nnx.List([make(part) for part in style.parts])
        self.generators = nnx.Dict(
            {
                part: Dense(style.film_width, 2 * width, ("embed", "mlp"), rngs, use_bias=False, gain=0)
                for part in ("self", "mlp")
                if style.film_width
            }
        )
        self.style, self.dropout_rate = style, config.dropout_rate

    def __call__(
        self, x: Tokens, context: Context, key: Array | None, cache: KeysAndValues | None, start: Int[Array, ""] | int
    ) -> tuple[Tokens, KeysAndValues | None]:
        positions = start + np.arange(x.shape[1])
        for index, (kind, norm, part) in enumerate(zip(self.style.parts, self.norms, self.parts, strict=True)):
            y = norm(x)
            if context.condition is not None and kind != "cross":
                scale, shift = jnp.split(self.generators[kind](context.condition)[:, None], 2, axis=-1)
                y = (1 + scale) * y + shift
            if kind == "self":
                y, cache = self._attend_to_self(part, y, positions, context.mask, cache)
            else:
                y = part(y) if kind == "mlp" else self._attend_to_memory(part, y, positions, context)
            x += dropout(y, self.dropout_rate, None if key is None else jax.random.fold_in(key, index))
        return x, cache

    def _attend_to_self(
        self, attention: Attention, x: Tokens, positions: Positions, mask: Array | None, cache: KeysAndValues | None
    ) -> tuple[Tokens, KeysAndValues | None]:
        remembered = attention.remember(x, positions)
        if cache is not None:
            pairs = zip(cache, remembered, strict=True)
            cache = remembered = KeysAndValues(
                *(jax.lax.dynamic_update_slice_in_dim(old, new, positions[0], axis=2) for old, new in pairs)
            )
        bias = None if mask is None else mask_bias(mask)[:, None, None]
        if self.style.causal:
            # Padding comes last, where no real token can see it.
            bias = mask_bias(jnp.arange(remembered.keys.shape[2]) <= positions[:, None])
        return attention.attend(x, positions, remembered, bias), cache

    def _attend_to_memory(self, attention: Attention, x: Tokens, positions: Positions, context: Context) -> Tokens:
        memory, mask = context.memory, context.memory_mask
        assert memory is not None
        remembered = memory if isinstance(memory, KeysAndValues) else attention.remember(memory, None)
        bias = None if mask is None else mask_bias(mask)[:, None, None]
        y = attention.attend(x, positions if self.style.rotates_cross_queries else None, remembered, bias)
        return y if mask is None else y * mask.any(axis=1)[:, None, None]


class Stack(nnx.Module):
    """Each weight has a leading axis of layers, so that a deep stack can compile as one block in a loop."""

    def __init__(self, config: StackConfig, style: Style, rngs: nnx.Rngs):
        keys = jax.random.split(rngs.params(), config.layers)
        self.stacked = nnx.vmap(lambda key: Block(config, style, nnx.Rngs(key)))(keys)
        for _, variable in nnx.iter_graph(self.stacked):
            if isinstance(variable, nnx.Param) and (axes := variable.get_metadata().get("logical_axes")):
                variable.set_metadata(logical_axes=("layers", *axes))
        self.config, self.style = config, style

    def __call__(self, x: Tokens, context: Context = Context(), key: Array | None = None) -> Tokens:
        return self._run(x, context, key, None, 0)[0]

    def remember(self, memory: Float[Array, "batch memory memory_width"]) -> KeysAndValues:
        """Every layer's keys and values, for a memory that many calls will read."""
        index = self.style.parts.index("cross")
        return self._each_block(lambda block, carry, _: (carry, block.parts[index].remember(memory, None)), (), ())[1]

    def empty_cache(self, batch: int, length: int) -> KeysAndValues:
        head_width = self.config.head_width or self.config.width // self.config.heads
        empty = jnp.zeros((self.config.layers, batch, self.config.heads, length, head_width))
        return KeysAndValues(empty, empty)

    def extend(
        self, x: Tokens, context: Context, cache: KeysAndValues, start: Int[Array, ""] | int
    ) -> tuple[Tokens, KeysAndValues]:
        """For a causal stack: the outputs for tokens from position `start`, given the cache of all before."""
        return self._run(x, context, None, cache, start)

    def _run(self, x: Tokens, context: Context, key: Array | None, cache: Any, start: Any) -> tuple[Tokens, Any]:
        def apply(block: Block, x: Tokens, own: tuple[Any, ...]) -> tuple[Tokens, Any]:
            remembered, key, cache = own
            return block(shard_by_example(x), context._replace(memory=remembered or context.memory), key, cache, start)

        remembered = context.memory if isinstance(context.memory, KeysAndValues) else None
        keys = None if key is None else jax.random.split(key, self.config.layers)
        return self._each_block(apply, x, (remembered, keys, cache))

    def _each_block(self, function: Callable[[Block, Any, Any], Any], carry: Any, by_layer: Any) -> tuple[Any, Any]:
        graph, state = nnx.split(self.stacked)

        def body(carry: Any, inputs: Any) -> Any:
            return function(nnx.merge(graph, inputs[0]), carry, inputs[1])

        if self.config.rematerialise:
            return jax.lax.scan(jax.checkpoint(body, prevent_cse=False), carry, (state, by_layer))
        # A CPU is faster without the loop.
        outputs = []
        for layer in range(self.config.layers):
            carry, output = body(carry, jax.tree.map(lambda array, layer=layer: array[layer], (state, by_layer)))
            outputs.append(output)
        return carry, jax.tree.map(lambda *arrays: jnp.stack(arrays), *outputs)
