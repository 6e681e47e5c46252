"""Layers that act on one position at a time: linear, embedding, norms, feed-forward and dropout.

They tell the trainer how to shard in two ways: by their kernels' logical axes, and by `shard_by_example`.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Float, Int

from n2n_jax.layers.precision import MixedPrecision

Activation = Callable[[Array], Array]


class Dense(MixedPrecision, nnx.Linear):
    def __init__(
        self,
        inputs: int,
        outputs: int,
        axes: tuple[str, str],
        rngs: nnx.Rngs,
        *,
        use_bias: bool = True,
        gain: float = 1.0,
    ):
        """`axes` are the kernel's logical axes, in t5x's names. `gain` scales its starting values."""
        # A plain normal compiles many times faster than the default truncated one.
        std = gain * inputs**-0.5
        init = nnx.initializers.normal(std) if std else nnx.initializers.zeros
        super().__init__(inputs, outputs, use_bias=use_bias, kernel_init=init, rngs=rngs)
        self.kernel.set_metadata(logical_axes=axes)

    def __call__(self, x: Float[Array, "*batch inputs"]) -> Float[Array, "*batch outputs"]:  # type: ignore[override]
        x = self.to_compute_dtype(x)
        *batch, inputs = x.shape
        # XLA's CPU back end is much faster on plain matrices.
        rows = x.reshape(-1, inputs)
        y = rows @ self.kernel[...].astype(x.dtype)
        if self.bias is not None:
            y += self.bias[...].astype(x.dtype)
        return y.reshape(*batch, -1)


class Embedding(nnx.Module):
    def __init__(self, rows: int, width: int, rngs: nnx.Rngs, std: float = 1.0):
        table = std * jax.random.normal(rngs.params(), (rows, width))
        self.table = nnx.Param(table, logical_axes=("vocab", "embed"))

    def __call__(self, rows: Int[Array, "*batch"]) -> Float[Array, "*batch width"]:
        return self.table[...][rows]


class LayerNorm(nnx.LayerNorm):
    """Keeps its input's type."""

    def __init__(self, width: int, rngs: nnx.Rngs):
        super().__init__(width, epsilon=1e-5, rngs=rngs)

    def __call__(self, x: Float[Array, "*batch width"]) -> Float[Array, "*batch width"]:  # type: ignore[override]
        return super().__call__(x).astype(x.dtype)


class RmsNorm(nnx.RMSNorm):
    def __init__(self, width: int, rngs: nnx.Rngs):
        super().__init__(width, epsilon=1e-6, rngs=rngs)


class FeedForward(nnx.Module):
    def __init__(
        self,
        inputs: int,
        hidden: int,
        outputs: int,
        rngs: nnx.Rngs,
        activation: Activation = jax.nn.gelu,
        use_bias: bool = True,
    ):
        self.expand = Dense(inputs, hidden, ("embed", "mlp"), rngs, use_bias=use_bias)
        self.contract = Dense(hidden, outputs, ("mlp", "embed"), rngs, use_bias=use_bias)
        self.activation = activation

    def __call__(self, x: Float[Array, "*batch inputs"]) -> Float[Array, "*batch outputs"]:
        hidden = self.activation(self.expand(x))
        return self.contract(hidden)


class GatedFeedForward(FeedForward):
    """A gated linear unit: SwiGLU with SiLU as its activation, and GEGLU with GELU."""

    def __init__(self, width: int, hidden: int, rngs: nnx.Rngs, activation: Activation, use_bias: bool):
        super().__init__(width, hidden, width, rngs, activation, use_bias)
        self.gate = Dense(width, hidden, ("embed", "mlp"), rngs, use_bias=use_bias)

    def __call__(self, x: Float[Array, "*batch width"]) -> Float[Array, "*batch width"]:
        gate = self.activation(self.gate(x))
        return self.contract(gate * self.expand(x))


def shard_by_example(x: Float[Array, "batch *rest"]) -> Float[Array, "batch *rest"]:
    """On a training mesh, stops XLA from laying activations out like fully sharded weights."""
    mesh_shape = jax.sharding.get_abstract_mesh().shape
    if mesh_shape.get("data", 1) == 1:
        return x
    return jax.lax.with_sharding_constraint(x, jax.P("data"))


def dropout(x: Float[Array, "*shape"], rate: float, key: Array | None) -> Float[Array, "*shape"]:
    """Without a key, as at inference, nothing is dropped."""
    if key is None or not rate:
        return x
    is_dropped = jax.random.bernoulli(key, rate, x.shape)
    return jnp.where(is_dropped, 0, x / (1 - rate))


def split_key(key: Array | None, count: int) -> list[Array | None]:
    """`jax.random.split` for a dropout key, which is None at inference."""
    if key is None:
        return [None] * count
    return list(jax.random.split(key, count))


def fold_key(key: Array | None, index: int) -> Array | None:
    """`jax.random.fold_in` for a dropout key."""
    return None if key is None else jax.random.fold_in(key, index)
