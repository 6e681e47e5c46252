"""Making one loop's latents."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from n2n_jax.diffusion import variance_preserving as diffusion
from n2n_jax.models.break_the_beat.inputs import REFERENCE
from n2n_jax.models.break_the_beat.network import BeatNetwork
from n2n_jax.pretrained.dit import Latents


def sample_loop(network: BeatNetwork, steps: int, inputs: Mapping[str, Array], key: Array) -> Latents:
    """Where `is_known`, the result is `known`, and the rest is made to follow on from it."""
    config, sampling = network.config, network.config.sampling
    reference, is_known = network.encode(inputs[f"{REFERENCE}audio"], None), inputs["is_known"][..., None]
    centre = network.estimate(inputs, reference)[0] if config.hit_head else None
    offset, scale = (centre, config.hit_head.residual_scale) if config.hit_head and centre is not None else (0.0, 1.0)
    if not steps:
        return jnp.where(is_known, inputs["known"], offset)
    always = jnp.ones(len(reference), bool)
    conditions = {
        heard: network.condition(inputs, reference * heard, inputs["is_tap"], always, centre) for heard in (True, False)
    }

    def denoise(noisy: Latents, log_snr: Array) -> Latents:
        time = diffusion.time_of(log_snr)
        velocity = diffusion.guide(lambda heard: network.velocity(noisy, time, conditions[heard]), sampling.guidance)
        return jnp.where(
            is_known, (inputs["known"] - offset) / scale, diffusion.clean_from_velocity(noisy, velocity, log_snr)
        )

    log_snrs = jnp.asarray(-2 * np.log(np.geomspace(sampling.highest_sigma, sampling.lowest_sigma, steps)))
    noise = sampling.temperature * jax.random.normal(key, reference.shape)
    return offset + scale * diffusion.sample_with_dpm_solver(denoise, noise, log_snrs)
