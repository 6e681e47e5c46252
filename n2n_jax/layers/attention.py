"""Multi-head attention, with rotary position embedding (RoPE) and grouped-query attention."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Bool, Float

from n2n_jax.layers.dense import Dense, shard_by_example
from n2n_jax.layers.positions import Positions, apply_rope
from n2n_jax.layers.transformer_config import Rotary

# Finite, so that a query with nothing to attend to gives no NaN.
MASKED_LOGIT = -1e9

Queries = Float[Array, "batch heads length head_width"]
Bias = Float[Array, "#batch #heads #length memory"]


class KeysAndValues(NamedTuple):
    keys: Float[Array, "*batch memory_heads memory head_width"]
    values: Float[Array, "*batch memory_heads memory head_width"]


def mask_bias(is_visible: Bool[Array, "*shape"]) -> Float[Array, "*shape"]:
    """A mask as a term to add to logits."""
    return jnp.where(is_visible, 0.0, MASKED_LOGIT)


class Attention(nnx.Module):
    def __init__(
        self,
        width: int,
        heads: int,
        rotary: Rotary,
        rngs: nnx.Rngs,
        *,
        head_width: int = 0,
        memory_width: int = 0,
        memory_heads: int = 0,
        use_bias: bool = True,
        scaled: bool = True,
    ):
        """Sizes left at 0 follow from `width` and `heads`. With fewer `memory_heads`, neighbouring heads share one."""
        self.rotary = rotary
        self.head_width = head_width or width // heads
        memory_width = memory_width or width
        memory_heads = memory_heads or heads

        # T5 leaves the logits unscaled, and starts its queries smaller instead.
        usual_scale = self.head_width**-0.5
        self.scale = usual_scale if scaled else 1.0
        query_gain = usual_scale / self.scale

        query_width = heads * self.head_width
        key_width = memory_heads * self.head_width
        axes = ("embed", "joined_kv")
        self.query = Dense(width, query_width, axes, rngs, use_bias=use_bias, gain=query_gain)
        self.key = Dense(memory_width, key_width, axes, rngs, use_bias=use_bias)
        self.value = Dense(memory_width, key_width, axes, rngs, use_bias=use_bias)
        self.output = Dense(query_width, width, ("joined_kv", "embed"), rngs, use_bias=use_bias)

    def __call__(
        self,
        x: Float[Array, "batch length width"],
        positions: Positions | None,
        memory: Float[Array, "batch memory memory_width"],
        memory_positions: Positions | None,
        bias: Bias | None = None,
    ) -> Float[Array, "batch length width"]:
        """`x` attends to `memory`. A side whose positions are None gets no RoPE."""
        keys_and_values = self.project_memory(memory, memory_positions)
        return self.attend(x, positions, keys_and_values, bias)

    def project_memory(
        self,
        memory: Float[Array, "batch memory memory_width"],
        positions: Positions | None,
    ) -> KeysAndValues:
        keys = self._project_to_heads(self.key, memory, positions)
        values = self._project_to_heads(self.value, memory, None)
        return KeysAndValues(keys, values)

    def attend(
        self,
        x: Float[Array, "batch length width"],
        positions: Positions | None,
        memory: KeysAndValues,
        bias: Bias | None = None,
    ) -> Float[Array, "batch length width"]:
        queries = self._project_to_heads(self.query, x, positions)
        if bias is None and _fits_fused_kernel(queries, memory):
            attended = _fused_attention(queries, memory, self.scale)
        else:
            attended = _plain_attention(queries, memory, self.scale, bias)
        batch, length, _ = x.shape
        return self.output(attended.reshape(batch, length, -1))

    def _project_to_heads(
        self,
        projection: Dense,
        x: Float[Array, "batch length width"],
        positions: Positions | None,
    ) -> Float[Array, "batch heads length head_width"]:
        if positions is not None and self.rotary == "inputs":
            x = apply_rope(x, positions)

        batch, length, _ = x.shape
        heads = projection(x).reshape(batch, length, -1, self.head_width)
        heads = heads.swapaxes(1, 2)

        if positions is not None and self.rotary == "heads":
            return apply_rope(heads, positions)
        if positions is not None and self.rotary == "half_heads":
            first_half, second_half = jnp.split(heads, 2, axis=-1)
            first_half = apply_rope(first_half, positions)
            return jnp.concatenate([first_half, second_half], axis=-1)
        return heads


def _plain_attention(
    queries: Queries,
    memory: KeysAndValues,
    scale: float,
    bias: Bias | None,
) -> Float[Array, "batch length heads head_width"]:
    """softmax(scale Q Kᵀ + bias) V, with the softmax in 32 bits."""
    heads_per_key = queries.shape[1] // memory.keys.shape[1]
    keys = jnp.repeat(memory.keys, heads_per_key, axis=1)
    values = jnp.repeat(memory.values, heads_per_key, axis=1)

    logits = jnp.einsum("bhqd,bhkd->bhqk", queries * scale, keys)
    logits = logits.astype(jnp.float32)
    if bias is not None:
        logits += bias
    weights = jax.nn.softmax(logits).astype(values.dtype)
    return (weights @ values).swapaxes(1, 2)


def _fused_attention(
    queries: Queries,
    memory: KeysAndValues,
    scale: float,
) -> Float[Array, "batch length heads head_width"]:
    """cuDNN's flash attention, which never stores the logits."""
    # It takes the length before the heads, and needs all three sharded alike.
    operands = [shard_by_example(operand.swapaxes(1, 2)) for operand in (queries, *memory)]
    return jax.nn.dot_product_attention(*operands, scale=scale, implementation="cudnn")


def _fits_fused_kernel(queries: Queries, memory: KeysAndValues) -> bool:
    """JAX raises, and does not fall back, where cuDNN has no kernel."""
    _, _, length, head_width = queries.shape
    memory_length = memory.keys.shape[2]
    mesh_shape = jax.sharding.get_abstract_mesh().shape
    return (
        all(operand.dtype == jnp.bfloat16 for operand in (queries, *memory))
        and head_width <= 128
        and head_width % 8 == 0
        # Its backward pass needs even lengths.
        and length % 2 == 0
        and memory_length % 2 == 0
        and mesh_shape.get("model", 1) == 1
        and _has_ampere_or_later_gpu()
    )


def _has_ampere_or_later_gpu() -> bool:
    device = jax.local_devices()[0]
    is_nvidia = "cuda" in device.client.platform_version
    return is_nvidia and float(device.compute_capability) >= 8.0
