"""What XLA is told beside its defaults."""

import functools

import jax

# On a CPU, XLA hands reductions to its YNNPACK library, where a norm's gradient costs as much as a layer's products.
# Left to XLA's own loops, a training step of the compact models takes a fifth less time.
_CPU_OPTIONS = {"xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_DOT"}


@functools.cache
def compiler_options(platform: str) -> dict[str, str] | None:
    """For `jax.jit`. The option is experimental, so a JAX that does not know it goes without."""
    if platform != "cpu":
        return None
    try:
        jax.jit(abs, compiler_options=_CPU_OPTIONS).lower(0.0).compile()
    except jax.errors.JaxRuntimeError:
        return None
    return _CPU_OPTIONS
