import numpy as np

from n2n_jax import Notes
from n2n_jax.models.noise_to_notes.balance import rebalanced

KICK, SNARE, HAT, CRASH = 36, 38, 42, 49


def part(velocities):
    pitches = [pitch for pitch, of_drum in velocities.items() for _ in of_drum]
    return Notes.from_hits(0.1 * np.arange(len(pitches)), pitches, np.concatenate(list(velocities.values())))


def velocities_of(hits, pitch):
    return hits.velocity[hits.pitch == pitch].tolist()


def test_half_of_the_distance_between_two_drums_is_taken_out_and_ghost_notes_stay_ghosts():
    hits = rebalanced(part({SNARE: [100] * 8 + [20], HAT: [25] * 8}), mix_share=0.5)
    # A ratio of 4 becomes one of 2, about the geometric mean of 50.
    assert velocities_of(hits, SNARE) == [71] * 8 + [14]
    assert velocities_of(hits, HAT) == [35] * 8


def test_a_kit_of_the_usual_balance_is_left_alone():
    usual = part({KICK: [81] * 8, SNARE: [100] * 8, HAT: [100] * 6 + [40, 50]})
    assert rebalanced(usual, mix_share=0.5) == usual


def test_only_what_lies_beyond_the_tolerance_is_taken_out():
    # On General MIDI's curve these are 12 dB apart, so each is 6 dB from their mean.
    uneven = part({SNARE: [100] * 8, HAT: [50] * 8})
    assert rebalanced(uneven, mix_share=1, tolerance_db=6.1) == uneven
    hits = rebalanced(uneven, mix_share=1, tolerance_db=3)
    assert velocities_of(hits, SNARE) == [84] * 8
    assert velocities_of(hits, HAT) == [59] * 8


def test_a_drum_with_few_hits_is_not_moved_and_moves_no_other():
    hits = part({SNARE: [60] * 8, CRASH: [127] * 5})
    assert rebalanced(hits, mix_share=1) == hits


def test_a_share_of_zero_changes_nothing():
    uneven = part({KICK: [120] * 8, HAT: [10] * 8})
    assert rebalanced(uneven, mix_share=0) == uneven


def test_no_hits_stay_no_hits():
    assert not len(rebalanced(Notes.concatenate([]), mix_share=0.2))
