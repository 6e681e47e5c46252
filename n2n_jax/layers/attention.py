"""Multi-head attention."""

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array, Float

from n2n_jax.layers.dense import Dense
from n2n_jax.layers.positions import rotate
from n2n_jax.layers.transformer_config import Rotary

Positions = Float[np.ndarray, "length"]


class Attention(nnx.Module):
    def __init__(self, width: int, heads: int, rotary: Rotary, rngs: nnx.Rngs):
        self.query, self.key, self.value = (Dense(width, width, ("embed", "joined_kv"), rngs) for _ in range(3))
        self.output = Dense(width, width, ("joined_kv", "embed"), rngs)
        self.heads, self.rotary = heads, rotary

    def __call__(
        self,
        x: Float[Array, "batch length width"],
        positions: Positions,
        memory: Float[Array, "batch memory width"],
        memory_positions: Positions,
    ) -> Float[Array, "batch length width"]:
        query = self._project(self.query, x, positions)
        key = self._project(self.key, memory, memory_positions)
        value = self._project(self.value, memory, None)
        logits = jnp.einsum("bhqd,bhkd->bhqk", query * query.shape[-1] ** -0.5, key)
        weights = jax.nn.softmax(logits.astype(jnp.float32)).astype(x.dtype)
        return self.output((weights @ value).swapaxes(1, 2).reshape(x.shape))

    def _project(
        self, projection: Dense, x: Float[Array, "batch length width"], positions: Positions | None
    ) -> Float[Array, "batch heads length head_width"]:
        if positions is not None and self.rotary == "inputs":
            x = rotate(x, positions)
        x = projection(x).reshape(*x.shape[:2], self.heads, -1).swapaxes(1, 2)
        return rotate(x, positions) if positions is not None and self.rotary == "heads" else x
