"""Sampling one loop's latents."""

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
    """DPM-Solver++, as in section 4.2. Where `is_known`, the result is `known`, and the rest is inpainted."""
    config = network.config
    sampling = config.sampling
    reference = network.encode(inputs[f"{REFERENCE}audio"], None)
    known = inputs["known"]
    is_known = inputs["is_known"][..., None]

    # The DiT makes (latents - centre) / scale, which without a hit head is the latents themselves.
    estimate = None
    centre: Latents | float = 0.0
    scale: Array | float = 1.0
    if config.hit_head:
        estimate, _ = network.estimate(inputs, reference)
        is_hidden = jnp.full(len(reference), sampling.hides_estimate and steps > 0)
        estimate, scale = network.centre_and_scale(estimate, is_hidden)
        centre = estimate
    if not steps:
        return jnp.where(is_known, known, centre)

    # Classifier-free guidance blanks out the reference.
    reference_is_tap = jnp.ones(len(reference), bool)
    conditions = {}
    for has_reference in (True, False):
        given = reference * has_reference
        conditions[has_reference] = network.condition(inputs, given, inputs["is_tap"], reference_is_tap, estimate)

    def denoise(noisy: Latents, log_snr: Array) -> Latents:
        time = diffusion.time_of(log_snr)

        def predict(has_reference: bool) -> Latents:
            return network.velocity(noisy, time, conditions[has_reference])

        velocity = diffusion.guide(predict, sampling.guidance)
        clean = diffusion.clean_from_velocity(noisy, velocity, log_snr)
        return jnp.where(is_known, (known - centre) / scale, clean)

    sigmas = np.geomspace(sampling.highest_sigma, sampling.lowest_sigma, steps)
    log_snrs = jnp.asarray(-2 * np.log(sigmas))
    noise = sampling.temperature * jax.random.normal(key, reference.shape)
    return centre + scale * diffusion.sample_with_dpm_solver(denoise, noise, log_snrs)
