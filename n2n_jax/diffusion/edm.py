"""Noise levels and preconditioning from Karras et al., "Elucidating the Design Space of Diffusion Models"."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

Data = Float[Array, "batch *shape"]
Sigma = Float[Array, "batch"]


class Coefficients(NamedTuple):
    skip: Sigma
    output: Sigma
    input: Sigma
    noise: Sigma


def per_example(values: Sigma, like: Data) -> Data:
    return values.reshape(-1, *[1] * (like.ndim - 1))


@dataclasses.dataclass(frozen=True)
class Edm:
    sigma_data: float = 0.5
    log_sigma_mean: float = -1.2
    log_sigma_std: float = 1.2
    sigma_min: float = 0.002
    sigma_max: float = 80.0
    rho: float = 7.0

    def coefficients(self, sigma: Sigma) -> Coefficients:
        spread = jnp.sqrt(sigma**2 + self.sigma_data**2)
        return Coefficients(
            skip=(self.sigma_data / spread) ** 2,
            output=sigma * self.sigma_data / spread,
            input=1 / spread,
            noise=jnp.log(sigma) / 4,
        )

    def denoise(
        self, network: Callable[[Data, Sigma], Data], noisy: Data, sigma: Sigma, centre: Data | float = 0.0
    ) -> Data:
        """EDM assumes data of mean zero. Given a `centre`, the network learns only the difference from it."""
        scale = self.coefficients(sigma)
        offset = noisy - centre
        prediction = network(per_example(scale.input, noisy) * offset, scale.noise)
        return centre + per_example(scale.skip, noisy) * offset + per_example(scale.output, noisy) * prediction

    def training_sigmas(self, key: Array, count: int) -> Sigma:
        return jnp.exp(self.log_sigma_mean + self.log_sigma_std * jax.random.normal(key, (count,)))

    def sampling_sigmas(self, steps: int) -> Float[np.ndarray, "steps"]:
        """From `sigma_max` down to `sigma_min`; one step uses `sigma_max` alone."""
        return np.linspace(self.sigma_max ** (1 / self.rho), self.sigma_min ** (1 / self.rho), steps) ** self.rho
