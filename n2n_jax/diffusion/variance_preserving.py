"""Diffusion in which signal and noise have a joint variance of 1, indexed by the log of their ratio."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from n2n_jax.diffusion.edm import Data, per_example

LogSnr = Float[Array, "batch"]
# From noisy data and its log signal-to-noise ratio to an estimate of the clean data.
Denoiser = Callable[[Data, LogSnr], Data]

_COSINE_LIMIT = 20.0
_FIRST_ANGLE, _LAST_ANGLE = np.arctan(np.exp([-_COSINE_LIMIT / 2, _COSINE_LIMIT / 2]))


def cosine_log_snr(time: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """From 20 at time 0 to -20 at time 1. The cosine is taken as a sine, which keeps its precision near zero."""
    span = _LAST_ANGLE - _FIRST_ANGLE
    return 2 * jnp.log(jnp.sin(_FIRST_ANGLE + span * (1 - time)) / jnp.sin(_FIRST_ANGLE + span * time))


def cosine_time(log_snr: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """The inverse of `cosine_log_snr`."""
    return (time_of(log_snr) * (np.pi / 2) - _FIRST_ANGLE) / (_LAST_ANGLE - _FIRST_ANGLE)


def time_of(log_snr: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """The time at which the noise's scale is sin(time * pi / 2)."""
    return jnp.arctan(jnp.exp(-log_snr / 2)) * (2 / np.pi)


def scales(log_snr: LogSnr, like: Data) -> tuple[Data, Data]:
    """Of the signal, and of the noise."""
    log_snr = per_example(log_snr, like)
    return jnp.sqrt(jax.nn.sigmoid(log_snr)), jnp.sqrt(jax.nn.sigmoid(-log_snr))


def diffuse(clean: Data, noise: Data, log_snr: LogSnr) -> tuple[Data, Data]:
    """The noisy data, and its velocity (Salimans and Ho)."""
    alpha, sigma = scales(log_snr, clean)
    return alpha * clean + sigma * noise, alpha * noise - sigma * clean


def clean_from_velocity(noisy: Data, velocity: Data, log_snr: LogSnr) -> Data:
    alpha, sigma = scales(log_snr, noisy)
    return alpha * noisy - sigma * velocity


def clean_from_noise(noisy: Data, noise: Data, log_snr: LogSnr) -> Data:
    alpha, sigma = scales(log_snr, noisy)
    return (noisy - sigma * noise) / alpha


def guide(predict: Callable[[bool], Data], weight: float) -> Data:
    """Classifier-free guidance. `predict` is told whether it may use its condition."""
    return predict(True) if weight == 1 else weight * predict(True) + (1 - weight) * predict(False)


def sample_ancestrally(
    denoise: Denoiser, noise: Data, log_snrs: Float[Array, "steps"], key: Array, temperature: float = 1.0
) -> Data:
    """DDPM's sampler with the larger variance. It denoises once at each of `log_snrs`, which rise."""

    def step(carry: tuple[Data, Data], inputs: tuple[Array, Array, Array]) -> tuple[tuple[Data, Data], None]:
        noisy, (now, then, step_key) = carry[0], inputs
        clean, renewed = denoise(noisy, jnp.full(len(noisy), now)), -jnp.expm1(now - then)
        alpha, next_alpha = jnp.sqrt(jax.nn.sigmoid(now)), jnp.sqrt(jax.nn.sigmoid(then))
        mean = next_alpha * (jnp.exp(now - then) * noisy / alpha + renewed * clean)
        spread = temperature * jnp.sqrt(renewed * jax.nn.sigmoid(-now))
        return (mean + spread * jax.random.normal(step_key, noisy.shape), clean), None

    inputs = (log_snrs, jnp.append(log_snrs[1:], log_snrs[-1]), jax.random.split(key, len(log_snrs)))
    return jax.lax.scan(step, (temperature * noise, noise), inputs)[0][1]


def sample_with_dpm_solver(denoise: Denoiser, noise: Data, log_snrs: Float[Array, "steps"]) -> Data:
    """DPM-Solver++(2M) of Lu et al. It denoises once at each of `log_snrs`, and returns the last estimate."""

    def step(carry: tuple[Data, Data], inputs: tuple[Array, Array, Array]) -> tuple[tuple[Data, Data], None]:
        (noisy, earlier), (now, then, extrapolation) = carry, inputs
        clean = denoise(noisy, jnp.full(len(noisy), now))
        kept = jnp.sqrt(jax.nn.sigmoid(-then) / jax.nn.sigmoid(-now))
        gained = -jnp.sqrt(jax.nn.sigmoid(then)) * jnp.expm1((now - then) / 2)
        return (kept * noisy + gained * (clean + extrapolation * (clean - earlier)), clean), None

    following = jnp.append(log_snrs[1:], log_snrs[-1])
    strides = following - log_snrs
    extrapolations = jnp.append(0.0, strides[1:] / strides[:-1] / 2)
    return jax.lax.scan(step, (noise, noise), (log_snrs, following, extrapolations))[0][1]
