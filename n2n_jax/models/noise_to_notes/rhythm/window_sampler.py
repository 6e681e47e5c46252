"""The one compiled function behind the rhythm model's draws and its likeliest hits."""

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from n2n_jax.diffusion.sampling import sample
from n2n_jax.models.noise_to_notes.rhythm.network import RhythmNetwork, Rolls
from n2n_jax.notes.rhythm.steps import NO_HIT

if TYPE_CHECKING:
    from n2n_jax.models.noise_to_notes.rhythm.drummer import WindowInputs


def sample_window(network: RhythmNetwork, inputs: "WindowInputs") -> Float[Array, "steps drums 3"]:
    """Denoises at each of `sigmas` (eq. 3). One step with no noise gives the mean of all that might be played."""
    condition = jax.tree.map(lambda array: jnp.asarray(array)[None], inputs.condition)

    def denoise(noisy: Rolls, sigma: Float[Array, "batch"]) -> Rolls:
        return jnp.clip(network.denoise(noisy, sigma, condition), -1, 1)

    rolls = sample(
        denoise,
        start=jnp.broadcast_to(NO_HIT, condition.roll.shape),
        sigmas=jnp.asarray(inputs.sigmas),
        key=jax.random.wrap_key_data(jnp.asarray(inputs.seed), impl="threefry2x32"),
        temperature=jnp.asarray(inputs.temperature),
        fresh_noise=jnp.asarray(inputs.fresh_noise),
    )
    return rolls[0]
