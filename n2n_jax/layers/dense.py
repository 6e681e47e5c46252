"""The linear layer, and the two ways in which layers tell the trainer how to shard."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Float, Int

Activation = Callable[[Array], Array]


class Dense(nnx.Linear):
    """Computes in its input's type, so casting a network's input to bfloat16 sets the precision throughout."""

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
        init = nnx.initializers.normal(gain * inputs**-0.5) if gain else nnx.initializers.zeros
        super().__init__(inputs, outputs, use_bias=use_bias, kernel_init=init, rngs=rngs)
        self.kernel.set_metadata(logical_axes=axes)

    def __call__(self, x: Float[Array, "*batch inputs"]) -> Float[Array, "*batch outputs"]:  # type: ignore[override]
        # XLA's CPU back end is much faster on plain matrices.
        y = x.reshape(-1, x.shape[-1]) @ self.kernel[...].astype(x.dtype)
        return (y if self.bias is None else y + self.bias[...].astype(x.dtype)).reshape(*x.shape[:-1], -1)


class Embedding(nnx.Module):
    def __init__(self, rows: int, width: int, rngs: nnx.Rngs, spread: float = 1.0):
        self.table = nnx.Param(
            spread * jax.random.normal(rngs.params(), (rows, width)), logical_axes=("vocab", "embed")
        )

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
        return self.contract(self.activation(self.expand(x)))


class GatedFeedForward(FeedForward):
    def __init__(self, width: int, hidden: int, rngs: nnx.Rngs, activation: Activation, use_bias: bool):
        super().__init__(width, hidden, width, rngs, activation, use_bias)
        self.gate = Dense(width, hidden, ("embed", "mlp"), rngs, use_bias=use_bias)

    def __call__(self, x: Float[Array, "*batch width"]) -> Float[Array, "*batch width"]:
        return self.contract(self.activation(self.gate(x)) * self.expand(x))


def shard_by_example(x: Float[Array, "batch *rest"]) -> Float[Array, "batch *rest"]:
    """On a training mesh, stops XLA from laying activations out like fully sharded weights."""
    if jax.sharding.get_abstract_mesh().shape.get("data", 1) == 1:
        return x
    return jax.lax.with_sharding_constraint(x, jax.P("data"))


def dropout(x: Float[Array, "*shape"], rate: float, key: Array | None) -> Float[Array, "*shape"]:
    """Without a key, as at inference, nothing is dropped."""
    if key is None or not rate:
        return x
    return jnp.where(jax.random.bernoulli(key, rate, x.shape), 0, x / (1 - rate))


def split_key(key: Array | None, count: int) -> list[Array | None]:
    return [None] * count if key is None else list(jax.random.split(key, count))
