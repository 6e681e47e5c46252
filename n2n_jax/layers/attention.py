"""Multi-head attention."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Bool, Float

from n2n_jax.layers.dense import Dense
from n2n_jax.layers.positions import Positions, rotate
from n2n_jax.layers.transformer_config import Rotary

# Finite, so that a query with nothing to attend to gives no NaN.
MASKED_LOGIT = -1e9


class KeysAndValues(NamedTuple):
    keys: Float[Array, "*batch heads memory head_width"]
    values: Float[Array, "*batch heads memory head_width"]


def mask_bias(is_visible: Bool[Array, "*shape"]) -> Float[Array, "*shape"]:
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
        self.head_width, self.rotary = head_width or width // heads, rotary
        joined, axes = heads * self.head_width, ("embed", "joined_kv")
        # T5 leaves the logits unscaled, and starts its queries smaller instead.
        self.scale = self.head_width**-0.5 if scaled else 1.0
        self.query = Dense(width, joined, axes, rngs, use_bias=use_bias, gain=self.head_width**-0.5 / self.scale)
        self.key, self.value = (
            Dense(memory_width or width, (memory_heads or heads) * self.head_width, axes, rngs, use_bias=use_bias)
            for _ in range(2)
        )
        self.output = Dense(joined, width, ("joined_kv", "embed"), rngs, use_bias=use_bias)

    def __call__(
        self,
        x: Float[Array, "batch length width"],
        positions: Positions | None,
        memory: Float[Array, "batch memory memory_width"],
        memory_positions: Positions | None,
        bias: Float[Array, "#batch #heads #length memory"] | None = None,
    ) -> Float[Array, "batch length width"]:
        return self.attend(x, positions, self.remember(memory, memory_positions), bias)

    def remember(self, memory: Float[Array, "batch memory memory_width"], positions: Positions | None) -> KeysAndValues:
        return KeysAndValues(self._project(self.key, memory, positions), self._project(self.value, memory, None))

    def attend(
        self,
        x: Float[Array, "batch length width"],
        positions: Positions | None,
        remembered: KeysAndValues,
        bias: Float[Array, "#batch #heads #length memory"] | None = None,
    ) -> Float[Array, "batch length width"]:
        query = self._project(self.query, x, positions)
        keys, values = (jnp.repeat(part, query.shape[1] // part.shape[1], axis=1) for part in remembered)
        logits = jnp.einsum("bhqd,bhkd->bhqk", query * self.scale, keys).astype(jnp.float32)
        weights = jax.nn.softmax(logits if bias is None else logits + bias).astype(x.dtype)
        return self.output((weights @ values).swapaxes(1, 2).reshape(*x.shape[:2], -1))

    def _project(
        self, projection: Dense, x: Float[Array, "batch length width"], positions: Positions | None
    ) -> Float[Array, "batch heads length head_width"]:
        if positions is not None and self.rotary == "inputs":
            x = rotate(x, positions)
        x = projection(x).reshape(*x.shape[:2], -1, self.head_width).swapaxes(1, 2)
        if positions is not None and self.rotary == "half_heads":
            turned, kept = jnp.split(x, 2, axis=-1)
            return jnp.concatenate([rotate(turned, positions), kept], axis=-1)
        return rotate(x, positions) if positions is not None and self.rotary == "heads" else x
