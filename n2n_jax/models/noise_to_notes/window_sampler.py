"""The one compiled function behind transcription, inpainting, generation and refinement."""

import dataclasses
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from n2n_jax.diffusion.sampling import sample
from n2n_jax.models.noise_to_notes.config import NoiseToNotesConfig
from n2n_jax.models.noise_to_notes.network import NoiseToNotesNetwork, Rolls

if TYPE_CHECKING:
    from n2n_jax.models.noise_to_notes.transcriber import WindowInputs


def sample_window(
    network: NoiseToNotesNetwork, config: NoiseToNotesConfig, inputs: "WindowInputs"
) -> Float[Array, "frames drums 2"]:
    """Encodes the audio once, then denoises at each of `sigmas`. With none, gives the head's estimate."""
    hidden = jnp.asarray(inputs.hidden[None])
    mert_features = (
        None if config.mert is None else network.hear_with_mert(jnp.asarray(inputs.mert_audio[None]), hidden)
    )
    condition = network.encode(jnp.asarray(inputs.log_mel[None]), hidden, mert_features)
    estimate = jnp.zeros_like(inputs.draft[None])
    if condition.head is not None:
        logits = condition.head.onset_logits + jnp.where(hidden[..., None], 0, config.sampling.sensitivity)
        head = condition.head._replace(onset_logits=logits)
        condition, estimate = dataclasses.replace(condition, head=head), head.expected_roll()
    if not len(inputs.sigmas):
        return estimate[0]

    def denoise(noisy: Rolls, sigma: Float[Array, "batch"]) -> Rolls:
        return jnp.where(inputs.fixed[:, None, None], inputs.draft, network.denoise(noisy, sigma, condition))

    start = jnp.where(inputs.drafted[:, None, None], inputs.draft, estimate)
    key = jax.random.wrap_key_data(jnp.asarray(inputs.seed), impl="threefry2x32")
    sigmas, temperature, fresh_noise = map(jnp.asarray, (inputs.sigmas, inputs.temperature, inputs.fresh_noise))
    roll = sample(denoise, start, sigmas, key, temperature=temperature, fresh_noise=fresh_noise)
    if config.sampling.head_velocities and condition.head is not None:
        heard = (roll[..., 0] + 1) * condition.head.velocity - 1
        roll = roll.at[..., 1].set(jnp.where(hidden[..., None], roll[..., 1], heard))
    return roll[0]
