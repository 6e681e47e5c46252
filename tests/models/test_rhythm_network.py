"""The rhythm model's network, masks and training data."""

import jax
import numpy as np
import optax
import pytest
from learning import batch_of, fit

from n2n_jax import Notes, defaults
from n2n_jax.diffusion.edm import Edm
from n2n_jax.layers.transformer_config import TransformerConfig
from n2n_jax.models.noise_to_notes.rhythm.config import RhythmConfig
from n2n_jax.models.noise_to_notes.rhythm.inputs import LEFT_OUT, Condition
from n2n_jax.models.noise_to_notes.rhythm.masking import Masking
from n2n_jax.models.noise_to_notes.rhythm.model import Rhythm
from n2n_jax.models.noise_to_notes.rhythm.network import MetricalBias
from n2n_jax.notes.rhythm.hands import with_two_hands
from n2n_jax.synthetic_data.drum_parts import PartDrawer

TINY = RhythmConfig(TransformerConfig(32, 2, 64, "none", 0.0), 1, 32, 64, Edm(sigma_max=40.0))
LENGTHS = {"inputs": 64}


def random_loop(seed):
    """Four bars that repeat a kick on random eighth notes, so that only the other bars say where a gap's are."""
    is_played = np.tile(np.random.default_rng(seed).random(8) < 0.5, 4)
    quarter = np.flatnonzero(is_played) / 2
    columns = {"quarter": quarter, "pitch": np.full(len(quarter), 36), "velocity": np.full(len(quarter), 100)}
    return {**columns, "bpm": 100, "meter": b"4/4", "style": b"rock", "is_fill": np.zeros(4, bool)}


def test_attention_is_biased_by_lag_and_again_between_like_places():
    bias = MetricalBias(TINY)
    rng = np.random.default_rng(0)
    by_distance, if_aligned = rng.normal(size=(2, 2, 127)).astype(np.float32)
    bias.by_distance[...] = by_distance
    bias.if_aligned[...] = if_aligned
    place = np.stack([1 + np.arange(64) % 14, np.full(64, LEFT_OUT)])
    lag = np.arange(64) - np.arange(64)[:, None]
    without_metre = by_distance[:, lag + 63]
    in_seven_eight = without_metre + (lag % 14 == 0) * if_aligned[:, lag + 63]
    np.testing.assert_allclose(bias(place) / 8, [in_seven_eight, without_metre], atol=1e-6)


def test_masks_come_in_their_shares_and_a_gap_is_never_known():
    batch = batch_of(Rhythm(TINY, optax.sgd(0)), [random_loop(0)], LENGTHS)
    condition = Condition(**{name: np.repeat(array, 2000, axis=0) for name, array in batch.items()})
    hidden, in_gap = jax.device_get(jax.jit(Masking(complete=0.2, continuation=0.3).hide)(condition, jax.random.key(0)))
    has_gap = in_gap.any(axis=1)
    is_continued = ~has_gap & hidden.is_known[:, 0] & ~hidden.is_known[:, -1]
    assert not (in_gap & hidden.is_known).any()
    assert [has_gap.mean(), is_continued.mean()] == pytest.approx([0.5, 0.3], abs=0.04)
    assert (np.diff(hidden.is_known[is_continued].astype(int)) <= 0).all()
    assert (hidden.style[~has_gap] == LEFT_OUT).mean() == pytest.approx(0.15, abs=0.04)


@pytest.mark.slow
def test_a_tiny_model_learns_to_fill_a_gap_in_a_loop_that_it_has_not_met(quick_compiles):
    masking = Masking(complete=0, continuation=0, short_part=0)
    model = Rhythm(TINY, optax.adam(1e-2), masking=masking, likeliest_share=1)
    weights, _ = fit(model, batch_of(model, map(random_loop, range(24)), LENGTHS), 120)
    predict = model.predictor(weights)
    right = 0
    for seed in range(100, 110):
        example = random_loop(seed) | {"gap_quarters": np.array([3.875, 5.875])}
        played = predict(example).between(2.3, 3.5)
        truth = example["quarter"][(example["quarter"] >= 4) & (example["quarter"] < 6)]
        right += np.array_equal(np.round(played.onset_seconds / 0.15) / 4, truth) and set(played.pitch) <= {36}
    # Guessing gets one in sixteen.
    assert right >= 8


def test_drawn_parts_fill_a_window_in_many_metres_and_can_be_played(data):
    drawer = PartDrawer(data, "validation")
    parts = [drawer.draw(128, np.random.default_rng(seed)) for seed in range(300)]
    assert {"4/4", "3/4", "6/8", "5/4", "7/8"} <= {str(part.meter) for part in parts}
    assert {"", "rock", "funk"} <= {part.style for part in parts} <= {"", *defaults.STYLES}
    for part in parts:
        assert 32 <= part.quarters < 32 + part.meter.bar_quarters
        assert ((part.hits.onset_seconds > -0.25) & (part.hits.onset_seconds < part.quarters)).all()
        played = Notes.from_hits(part.hits.onset_seconds * 60 / part.bpm, part.hits.pitch, part.hits.velocity)
        assert len(with_two_hands(played)) == len(played)
    reaches_last_bar = [part.hits.onset_seconds.max(initial=0) > 28 for part in parts]
    assert np.mean(reaches_last_bar) > 0.95
