"""Mixed precision: layers that multiply in bfloat16, while their weights stay float32.

The type is no part of a stored model. The trainer traces the network within `computing_in`, and the same weights run
in float32 elsewhere. Norms' statistics, softmax and recurrent state are always float32, and so is all that a network
gives its loss.
"""

import contextlib
import contextvars
from collections.abc import Iterator
from typing import Literal, TypeVar

import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Float

Dtype = Literal["float32", "bfloat16"]
Module = TypeVar("Module", bound=nnx.Module)

_DTYPE: contextvars.ContextVar[Dtype] = contextvars.ContextVar("dtype", default="float32")


@contextlib.contextmanager
def computing_in(dtype: Dtype) -> Iterator[None]:
    """It acts while a function is traced, so it belongs inside `jax.jit`."""
    token = _DTYPE.set(dtype)
    try:
        yield
    finally:
        _DTYPE.reset(token)


class MixedPrecision:
    """For a layer with matrix products or convolutions of its own."""

    stays_float32 = False

    def to_compute_dtype(self, x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        """Otherwise it computes in its input's type, which is how a drum model's own `dtype` takes effect."""
        if self.stays_float32:
            return x.astype(jnp.float32)
        if _DTYPE.get() == "bfloat16":
            return x.astype(jnp.bfloat16)
        return x


def in_float32(module: Module) -> Module:
    """Keeps all of `module`'s layers out of mixed precision."""
    for _, layer in nnx.iter_graph(module):
        if isinstance(layer, MixedPrecision):
            layer.stays_float32 = True
    return module
