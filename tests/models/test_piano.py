import json

import jax
import jax.numpy as jnp
import matplotlib.image
import mir_eval.transcription_velocity
import numpy as np
import pytest
import soundfile
from fixtures import toy_melody
from hypothesis import given, settings
from hypothesis import strategies as st

import n2n_jax
from n2n_jax import Notes
from n2n_jax.metrics.note_scores import score_notes
from n2n_jax.models.piano import tables, tokens
from n2n_jax.models.piano.config import FAMILY, PianoConfig
from n2n_jax.models.piano.transcriber import PianoTranscriber
from n2n_jax.notes.piano_roll import PianoRoll
from n2n_jax.notes.stitching import stitch_notes
from n2n_jax.store import folders

SEEDED = settings(derandomize=True, deadline=None, max_examples=40)


@st.composite
def performances(draw, seconds=9):
    """On a few keys, each struck at least 0.15 s after its last release."""
    rows = []
    for pitch in draw(st.sets(st.integers(21, 108), min_size=1, max_size=4)):
        spans = draw(st.lists(st.tuples(st.floats(0.15, 2), st.floats(0.1, 3)), min_size=1, max_size=6))
        rows += [
            (*span, pitch, draw(st.integers(1, 127))) for span in np.cumsum(spans).reshape(-1, 2) if span[1] < seconds
        ]
    return Notes.from_pitched(*np.array(rows).reshape(-1, 4).T)


def assert_same_notes(true, found, seconds):
    true, found = (
        np.array(sorted(zip(x.pitch, x.onset_seconds, x.offset_seconds, x.velocity, strict=True)))
        for x in (true, found)
    )
    np.testing.assert_allclose(found, true, atol=seconds)


def through_tokens(notes, tasks):
    """Reads the table back from the sequences alone."""
    table, is_complete = tables.to_table(notes, 1000, 511)
    back = np.full_like(table, tables.ABSENT)
    for task in tasks:
        sequence = np.asarray(jax.jit(tokens.to_sequence, static_argnums=0)(task, table, is_complete)).tolist()
        assert sequence[:2] == [tokens.START, task.token]
        rows = np.reshape(sequence[2 : sequence.index(tokens.END)], (-1, len(task.columns)))
        back[: len(rows), task.columns] = rows - np.array(tokens.FIRST_TOKEN)[list(task.columns)]
    return tables.from_table(back, 1000)


def test_the_papers_vocabulary_and_sequences():
    table, _ = tables.to_table(Notes.from_pitched([-1, 0.5], [0.25, 11], [60, 64], [80, 90]), 1000, 2)
    assert tokens.VOCABULARY_SIZE == 1265
    assert [tokens.to_sequence(task, table, True).tolist() for task in (*tokens.HIERARCHY, *tokens.FLATTENED)] == [
        [1, 4, 7, 1069, 58, 1073, 2],
        [1, 5, 7, 1069, 1217, 58, 1073, 1227, 2],
        [1, 6, 7, 1069, 33, 58, 1073, 7, 2],
        [1, 4, 7, 1069, 33, 1217, 58, 1073, 7, 1227, 2],
    ]


@pytest.mark.parametrize("tasks", [tokens.HIERARCHY, tokens.FLATTENED])
def test_real_performances_round_trip_through_tokens_and_windows(data, tasks):
    for path in sorted((data / "midi/piano").rglob("*.mid"))[::40]:
        notes = n2n_jax.read_notes(path).between(0, 60).without_overlaps()
        # A key cannot be struck twice in 45 ms; such notes are the recording piano's glitches.
        notes = notes[(notes.offset_seconds - notes.onset_seconds > 0.045)]
        starts = range(-1, int(notes.offset_seconds.max()) + 8, 8)
        parts = [
            (through_tokens(notes.shifted(-start), tasks).shifted(start), start + 1, start + 9) for start in starts
        ]
        assert_same_notes(notes, stitch_notes(parts), 0.01)


@SEEDED
@given(performances())
def test_any_notes_round_trip_through_tokens_and_the_roll(notes):
    assert_same_notes(notes, through_tokens(notes, tokens.HIERARCHY), 0.0051)
    assert_same_notes(notes, PianoRoll().decode(PianoRoll().encode(notes, 1000, 100), 100), 1e-3)


def test_without_offset_peaks_a_note_ends_on_the_frame_nearest_its_release():
    """HPPNet's roll, at 20 ms a frame."""
    roll = PianoRoll(half_width_seconds=0.0, offset_threshold=1.0)
    notes = Notes.from_pitched([0.1, 0.1, 0.1], [0.492, 0.5, 0.508], [60, 62, 64], 80)
    decoded = roll.decode(roll.encode(notes, 50, 50), 50)
    np.testing.assert_allclose(decoded.offset_seconds, [0.5, 0.5, 0.5])


@SEEDED
@given(performances(20), st.floats(1, 5))
def test_a_note_held_across_windows_comes_out_once(notes, step):
    parts = []
    for start in np.arange(0, 20, step):
        heard = notes.sounding(start - 0.5, start + step + 0.5)
        onsets = np.where(heard.onset_seconds < start - 0.5, -np.inf, heard.onset_seconds)
        heard = heard.replace(onset_seconds=onsets, offset_seconds=np.minimum(heard.offset_seconds, start + step + 0.5))
        parts.append((heard, start, start + step))
    assert_same_notes(notes, stitch_notes(parts), 1e-9)


def test_only_well_formed_tokens_may_come_next():
    def allowed(column, *rows):
        mask = tokens.allowed_tokens(column, jnp.array(rows), jnp.array(len(rows) - 1), 100)
        return (np.flatnonzero(mask) - tokens.FIRST_TOKEN[column]).tolist()

    end, before = tokens.END - tokens.FIRST_TOKEN[tables.ONSET], (40, 60, 50, 64)
    assert allowed(tables.ONSET, before, before) == [end, *range(40, 101)]
    assert allowed(tables.ONSET, (40, 108, 0, 0), before) == [end, *range(41, 101)]
    assert allowed(tables.PITCH, before, (40, 0, 0, 0)) == list(range(61, 109))
    assert allowed(tables.PITCH, before, (41, 0, 0, 0)) == list(range(21, 109))
    assert allowed(tables.OFFSET, before) == [tables.SUSTAIN, *range(41, 101)]
    assert allowed(tables.VELOCITY, before) == list(range(1, 128))


def test_a_window_too_dense_for_the_tokens_is_split(monkeypatch):
    """The network is replaced by one that reads the true notes, as many as fit."""
    onsets = np.arange(2000) // 10 * 0.04 + 0.1
    notes = Notes.from_pitched(onsets, onsets + 0.1, 21 + np.arange(2000) % 80, 64)
    config = folders.read_config(folders.find_model("piano"), FAMILY, PianoConfig)
    transcriber = PianoTranscriber(config, {})
    monkeypatch.setattr(transcriber, "_inputs", lambda recording, starts, tuning_cents=0: starts)
    transcriber._executables["language_model"] = lambda weights, starts: (
        np.stack([tables.to_table(notes.shifted(-start / 100), config.window_ticks, 192)[0] for start in starts]),
        np.zeros((len(starts), config.window_ticks, 88, 4)),
    )
    assert_same_notes(
        notes, transcriber.transcribe(transcriber.load_audio(np.zeros(9 * 16000), 16000), "language_model"), 0.006
    )


def test_note_scores_equal_mir_evals(data):
    true, rng = n2n_jax.read_notes(min((data / "midi/piano").rglob("*.mid")))[:600], np.random.default_rng(0)
    onsets = np.abs(true.onset_seconds + rng.normal(0, 0.03, 600))
    lengths = (true.offset_seconds - true.onset_seconds) * rng.uniform(0.6, 1.4, 600)
    found = Notes.from_pitched(onsets, onsets + lengths, true.pitch, true.velocity * rng.uniform(0.8, 1.2, 600))[:550]
    sides = [
        (np.c_[x.onset_seconds, x.offset_seconds], 440 * 2 ** ((x.pitch - 69) / 12), x.velocity) for x in (true, found)
    ]
    expected = [
        mir_eval.transcription.precision_recall_f1_overlap(*sides[0][:2], *sides[1][:2], offset_ratio=None)[2],
        mir_eval.transcription.precision_recall_f1_overlap(*sides[0][:2], *sides[1][:2])[2],
        mir_eval.transcription_velocity.precision_recall_f1_overlap(*sides[0], *sides[1])[2],
    ]
    assert 0.9 > expected[0] > expected[1] > expected[2] > 0.1
    assert [counts.f1 for counts in score_notes([true], [found]).rows().values()] == pytest.approx(expected)


def test_notes_struck_before_an_excerpt_starts_are_scored_as_any_others():
    true = Notes.from_pitched([0, 1, 2], [1, 2, 3], [60, 62, 64], 80)
    found = Notes.from_pitched([0.02, 1, 2.3], [1, 1.5, 3], [60, 62, 64], 80)
    scores = score_notes([true.shifted(-1.5)], [found.shifted(-1.5)])
    assert (scores.onset.f1, scores.offset.f1) == pytest.approx((2 / 3, 1 / 3))


def test_the_command_writes_the_calls_notes_and_score_takes_them(n2n, tmp_path):
    audio, true = toy_melody(0, 12, 16000)
    soundfile.write(tmp_path / "a.wav", audio, 16000)
    true.write(tmp_path / "true.mid")
    assert n2n("transcribe", tmp_path / "a.wav", "--model", "piano", "--plot", "--bpm", 75)[0] == 0
    written = n2n_jax.read_notes(tmp_path / "a.mid")
    assert_same_notes(n2n_jax.transcribe(tmp_path / "a.wav", model="piano"), written, 1e-3)
    assert (written.bpm, written.is_drum.any()) == (pytest.approx(75), False)
    assert (np.ptp(matplotlib.image.imread(tmp_path / "a.png")[..., :3], axis=-1) > 0.3).sum() > 300
    for estimate in ("a.mid", "a.wav"):
        scores = json.loads(
            n2n("score", tmp_path / "true.mid", tmp_path / estimate, "--json", "--classes", "pitched")[1]
        )
        assert (scores["f1"] > 0.9, scores["reference_notes"]) == (True, len(true))
    assert (
        "must be roll or language_model"
        in n2n("transcribe", tmp_path / "a.wav", "--model", "piano", "--decoder", "x")[2][0]
    )
