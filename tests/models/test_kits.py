import numpy as np
import pytest
from fixtures import RATE

from n2n_jax import Notes
from n2n_jax.audio.recording import Recording
from n2n_jax.audio.spectrogram import MelSpectrogram
from n2n_jax.models.noise_to_notes import articulation, kits, toms
from n2n_jax.notes.rolls import DrumRoll

FLOOR, MIDDLE, HIGH = range(3)
ROLL = DrumRoll(half_width_frames=2, extra_percussion=True)


def struck_tom(note_hz, gain=1.0):
    seconds = np.arange(RATE // 4) / RATE
    partials = np.sin(2 * np.pi * note_hz * seconds) + 0.4 * np.sin(2 * np.pi * 1.7 * note_hz * seconds)
    return gain * partials * np.exp(-20 * seconds)


def heights(notes_hz, counts, scatter_semitones=0.5):
    """The set of heights that each tom's hits were given, where the network's notes scatter by so much."""
    rng = np.random.default_rng(0)
    tom = rng.permutation(np.repeat(np.arange(len(notes_hz)), counts))
    played_hz = np.array(notes_hz)[tom]
    audio = np.concatenate([struck_tom(hz, rng.uniform(0.3, 1)) for hz in played_hz])
    timbres = toms.timbres(Recording.read(audio, MelSpectrogram(), RATE), 25 * np.arange(len(tom)))
    octaves = np.log2(played_hz / articulation.MIDDLE_TOM_HZ) + rng.normal(0, scatter_semitones / 12, len(tom))
    found = toms.heights(octaves, timbres, np.full(len(tom), 90))
    return [set(found[tom == index].tolist()) for index in range(len(notes_hz))]


@pytest.mark.parametrize("notes_hz", [(62, 78, 99), (90, 125, 165), (140, 185, 250)], ids=["deep", "usual", "jazz"])
def test_three_toms_are_told_apart_however_the_kit_is_tuned(notes_hz):
    assert heights(notes_hz, (30, 8, 50)) == [{FLOOR}, {MIDDLE}, {HIGH}]


def test_toms_whose_heard_notes_overlap_are_told_apart_by_their_timbres():
    assert heights((90, 125, 165), (100, 100, 100), scatter_semitones=3) == [{FLOOR}, {MIDDLE}, {HIGH}]


def test_one_tom_keeps_one_height_even_between_two_usual_notes():
    (found,) = heights([103], [400], scatter_semitones=0.9)
    assert len(found) == 1


def test_fewer_toms_take_the_heights_nearest_their_notes():
    assert heights([80], [5]) == [{FLOOR}]
    assert heights([85, 170], [9, 9]) == [{FLOOR}, {HIGH}]
    assert heights([60, 80], [9, 9]) == [{FLOOR}, {MIDDLE}]


def test_a_fourth_tom_joins_its_nearest_neighbour_whole():
    assert heights((70, 100, 140, 172), (30, 30, 30, 12)) == [{FLOOR}, {MIDDLE}, {HIGH}, {HIGH}]


def test_the_basic_kit_writes_a_clap_as_one_snare_and_leaves_out_other_percussion():
    hits = Notes.from_hits([1, 1.01, 2, 3, 3, 4], [38, 39, 39, 54, 42, 56], 80)
    basic = kits.as_basic_kit(hits)
    assert list(zip(basic.onset_seconds, basic.pitch, strict=True)) == [(1, 38), (2, 38), (3, 42)]


def test_every_part_of_the_kit_survives_the_roll_and_the_heads_targets():
    pitches = [36, 37, 38, 39, 42, 43, 44, 46, 47, 49, 50, 51, 53, 54, 56]
    hits = Notes.from_hits(0.103 + 0.2 * np.arange(len(pitches)), pitches, 100)
    tom_hz = np.array([{43: 140, 47: 180, 50: 240}.get(pitch, 0) for pitch in pitches], float)
    targets = articulation.training_targets(hits, tom_hz, ROLL, 320, 100)
    track = targets["articulation"].copy()
    track[:, articulation.TOM_COLUMN] = targets["tom_octaves"]
    audio = np.zeros(4 * RATE)
    for onset, hz in zip(hits.onset_seconds, tom_hz, strict=True):
        audio[round(onset * RATE) :][: RATE // 4] += struck_tom(hz)
    recording = Recording.read(audio, MelSpectrogram(), RATE)
    decoded = kits.as_full_kit(ROLL.decode(ROLL.encode(hits, 320, 100), 100), track, recording)
    assert decoded.pitch.tolist() == pitches
    np.testing.assert_allclose(decoded.onset_seconds, hits.onset_seconds, atol=1e-4)


@pytest.mark.parametrize(("bias", "pitches"), [(0, [42, 42, 38]), (1, [46, 42, 38])])
def test_the_open_hats_bias_turns_only_a_near_tie(bias, pitches):
    hits = Notes.from_hits([0.1, 0.3, 0.5], [42, 42, 38], 100)
    track = np.zeros((60, articulation.COLUMNS))
    closed_column = articulation.STROKES.index(42)
    track[:20, closed_column] = 0.5
    track[20:, closed_column] = 3
    silence = Recording(MelSpectrogram(), 0.6)
    assert kits.as_full_kit(hits, track, silence, bias).pitch.tolist() == pitches


def test_toms_of_unknown_note_teach_no_note():
    targets = articulation.training_targets(Notes.from_hits([0.1], 47, 100), np.zeros(1), ROLL, 20, 100)
    assert not targets["articulation"].any()
