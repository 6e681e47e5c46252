import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from flax import nnx

from n2n_jax.layers.band_denoiser import BandDenoiser
from n2n_jax.layers.transformer_config import BandConfig, StackConfig

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("quick_compiles")]

FRAMES, BINS, BATCH = 8, 16, 16
ALL_HEARD = np.ones((BATCH, FRAMES), bool)


def predict(denoiser, heard_frames, has_frame=ALL_HEARD):
    nothing = jnp.zeros((BATCH, FRAMES, BINS))
    heard = denoiser.hear(heard_frames[..., None], has_frame)
    return denoiser(nothing, nothing[..., None], jnp.ones(BATCH), heard)


def colours(key):
    """A level for each bin, which is the same in every frame."""
    return jnp.repeat(jax.random.normal(key, (BATCH, 1, BINS)), FRAMES, axis=1)


@pytest.fixture(scope="module")
def denoiser():
    """Trained to repeat a colour that it has only heard."""
    network = BandDenoiser(BandConfig(24, StackConfig(1, 32, 2, 32)), BINS, 1, 1, nnx.Rngs(0))
    graph, weights = nnx.split(network)
    optimizer = optax.adam(optax.cosine_decay_schedule(1e-2, 300))

    def step(carry, key):
        weights, state = carry
        colour = colours(key)
        gradients = jax.grad(lambda weights: jnp.mean((predict(nnx.merge(graph, weights), colour) - colour) ** 2))
        updates, state = optimizer.update(gradients(weights), state)
        return (optax.apply_updates(weights, updates), state), None

    (weights, _), _ = jax.lax.scan(step, (weights, optimizer.init(weights)), jax.random.split(jax.random.key(0), 300))
    return nnx.merge(graph, weights)


def test_it_learns_to_take_every_bins_level_from_what_it_hears(denoiser):
    colour = colours(jax.random.key(1))
    assert np.mean((nnx.jit(predict)(denoiser, colour, ALL_HEARD) - colour) ** 2) < 0.1


def test_frames_that_are_masked_and_other_examples_are_not_heard(denoiser):
    colour, other = colours(jax.random.key(1)), colours(jax.random.key(2))
    is_heard = ALL_HEARD & (np.arange(BATCH) > 0)[:, None]
    first, second = (nnx.jit(predict)(denoiser, colour.at[:2].set(x[:2]), is_heard) for x in (colour, other))
    changes = np.abs(first - second).mean(axis=(1, 2))
    assert changes[1] > 0.5
    assert np.delete(changes, 1).max() == 0
