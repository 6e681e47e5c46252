"""The rhythm model's roll, and the rules beside it."""

import numpy as np
import pytest

from n2n_jax import Notes
from n2n_jax.notes.drums import FULL_KIT
from n2n_jax.notes.rhythm.fills import find_fills
from n2n_jax.notes.rhythm.grid import Bar
from n2n_jax.notes.rhythm.hands import with_two_hands
from n2n_jax.notes.rhythm.meter import COMMON_TIME, Meter
from n2n_jax.notes.rhythm.steps import Steps, empty_roll, likeliest_roll

KICK, CLOSED, OPEN = (FULL_KIT.names.index(name) for name in ("kick", "closed hi-hat", "open hi-hat"))


def test_steps_count_bars_and_beats_through_a_pickup_and_a_change_of_metre():
    steps = Steps.of_bars([Bar(-1, Meter(2, 4)), Bar(1, Meter(6, 8)), Bar(4, Meter(5, 8))])
    np.testing.assert_array_equal(steps.quarter, np.arange(-1, 6.5, 0.25))
    assert steps.bar.tolist() == [0] * 8 + [1] * 12 + [2] * 10
    assert steps.place_in_bar.tolist() == [*range(8), *range(12), *range(10)]
    assert steps.place_in_beat.tolist() == [*range(4), *range(4), *range(6), *range(6), *range(4), *range(6)]


def test_triplets_and_loose_timing_survive_the_roll():
    hits = Notes.from_hits([-0.02, 1 / 3, 2 / 3, 1.1, 3.8], [36, 51, 51, 38, 46], [127, 64, 1, 90, 30])
    steps = Steps.in_meter(COMMON_TIME, 16)
    roll = steps.encode(hits, hits.onset_seconds)
    np.testing.assert_allclose(roll[0, KICK], [1, 1, -0.16], atol=1e-6)
    decoded = steps.decode(roll)
    np.testing.assert_allclose(decoded.onset_seconds, hits.onset_seconds, atol=1e-6)
    assert (decoded.pitch.tolist(), decoded.velocity.tolist()) == (hits.pitch.tolist(), hits.velocity.tolist())


def test_the_roll_keeps_the_main_stroke_of_a_flam_and_nothing_outside_its_steps_or_kit():
    hits = Notes.from_hits([-0.2, 0.95, 1, 2, 3.9], [36, 38, 40, 63, 36], [90, 40, 110, 90, 90])
    steps = Steps.in_meter(COMMON_TIME, 16)
    assert steps.decode(steps.encode(hits, hits.onset_seconds)) == Notes.from_hits([1], [38], [110])


def test_the_likeliest_roll_undoes_the_mean_and_pools_the_hi_hats_strokes():
    rolls = np.stack([empty_roll(2)] * 10)
    rolls[:6, 0, KICK] = [1, 0.5, 0.3]
    rolls[:4, 1, KICK] = [1, 0.5, 0.3]
    rolls[:3, 1, CLOSED] = rolls[3:7, 1, OPEN] = [1, -0.2, 0]
    expected = empty_roll(2)
    expected[0, KICK] = [1, 0.5, 0.3]
    expected[1, OPEN] = [1, -0.2, 0]
    np.testing.assert_allclose(likeliest_roll(rolls.mean(axis=0), threshold=0.5), expected, atol=1e-5)


@pytest.mark.parametrize(
    ("onsets", "pitches", "kept"),
    [
        ([0, 0, 0, 0], [36, 38, 44, 49], [36, 38, 44, 49]),
        ([0, 0.01, 0.02], [42, 38, 49], [38, 49]),
        ([0, 0.01, 0.02], [50, 43, 38], [50, 43]),
        ([0, 0.02, 0.04], [50, 43, 38], [50, 43, 38]),
    ],
    ids=["feet are free", "time-keeping gives way", "then the softest", "a roll"],
)
def test_a_drummer_has_two_hands(onsets, pitches, kept):
    hits = Notes.from_hits(onsets, pitches, 120 - 10 * np.arange(len(onsets)))
    assert with_two_hands(hits).pitch.tolist() == kept


def test_a_fill_is_told_from_a_two_bar_groove():
    backbeats = Notes.from_hits(np.arange(1, 32, 2), 38, 110)
    every_second_bar = Notes.from_hits([bar + beat for bar in range(4, 32, 8) for beat in (0.5, 2, 2.5)], 43, 110)
    fill = Notes.from_hits([22.25, 22.75, 23.25, 23.5], [50, 50, 47, 47], 100)
    hits = Notes.concatenate([backbeats, every_second_bar, fill])
    roll = Steps.in_meter(COMMON_TIME, 128).encode(hits, hits.onset_seconds)
    assert np.flatnonzero(find_fills(roll, 8)).tolist() == [5]
