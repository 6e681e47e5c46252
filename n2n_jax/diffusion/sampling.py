"""Sampling by denoising and then noising again, to a lower level each time."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from n2n_jax.diffusion.edm import Data, Sigma


def sample(
    denoise: Callable[[Data, Sigma], Data],
    start: Data,
    sigmas: Float[Array, "steps"],
    key: Array,
    *,
    temperature: Float[Array, "..."] | float = 1.0,
    fresh_noise: Float[Array, "..."] | float = 1.0,
) -> Data:
    """Noises `start` to `sigmas[0]`, and denoises once at each of `sigmas`.

    Args:
        temperature: scales all noise. At 0 the result is the likeliest sample and does not depend on `key`.
        fresh_noise: at 1, each step draws new noise. At 0 it keeps the noise it removed, which is Euler's
            method on the probability-flow equation and converges to the data's distribution.
    """

    def step(carry: tuple[Data, Data], inputs: tuple[Array, Array, Array]) -> tuple[tuple[Data, Data], None]:
        (clean, noise), (sigma, freshness, step_key) = carry, inputs
        drawn = temperature * jax.random.normal(step_key, clean.shape)
        noisy = clean + sigma * (freshness * drawn + jnp.sqrt(1 - freshness**2) * noise)
        clean = denoise(noisy, jnp.full(len(clean), sigma))
        return (clean, (noisy - clean) / sigma), None

    freshness = jnp.full(len(sigmas), fresh_noise, start.dtype).at[0].set(1)
    inputs = (sigmas, freshness, jax.random.split(key, len(sigmas)))
    (clean, _), _ = jax.lax.scan(step, (start, jnp.zeros_like(start)), inputs)
    return clean
