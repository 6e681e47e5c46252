import io
import json

import mido
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import n2n_jax
from n2n_jax import InputError, Notes
from n2n_jax.notes.io.midi_reading import read_pedalled_midi
from n2n_jax.notes.pedal import PedalledNotes, with_pedal
from n2n_jax.notes.rhythm.tempo import at_tempo

# Four short notes under one press, of which the last strikes the first's key again; and one after it.
KEYS = Notes.from_pitched([0.5, 1, 1.5, 2, 4], [0.7, 1.2, 1.7, 2.2, 4.25], [60, 64, 67, 60, 72], 80)
PHRASE = with_pedal(KEYS, np.array([[0.6, 3.0]]))


def midi_of(notes):
    file = io.BytesIO()
    notes.write(file)
    return file.getvalue()


def offsets_by_key(notes):
    return notes.offset_seconds[np.lexsort((notes.onset_seconds, notes.pitch))]


def test_the_pedal_holds_a_note_until_it_lifts_or_the_key_is_struck_again():
    assert PHRASE.offset_seconds.tolist() == [2, 3, 3, 3, 4.25]
    assert PHRASE.keys() == KEYS


def test_midi_has_the_pedal_and_ends_each_note_at_its_keys_release():
    messages = list(mido.MidiFile(file=io.BytesIO(midi_of(PHRASE))))
    seconds = np.cumsum([message.time for message in messages]).round(3)
    timed = list(zip(seconds, messages, strict=True))
    assert [(at, m.control, m.value) for at, m in timed if m.is_cc()] == [(0.6, 64, 127), (3, 64, 0)]
    assert [at for at, m in timed if m.type == "note_off"] == [0.7, 1.2, 1.7, 2.2, 4.25]


def test_a_real_performance_keeps_its_keys_and_pedal(data, tmp_path):
    path = next((data / "midi/piano").glob("Debussy*"))
    played = read_pedalled_midi(path)
    assert played == n2n_jax.read_notes(path)
    assert np.mean(played.release_seconds < played.offset_seconds) > 0.5
    # The reader's sound module and `with_pedal` work the offsets out in different ways.
    rebuilt = with_pedal(played.keys(), played.pedal_seconds)
    assert np.mean(np.abs(rebuilt.offset_seconds - played.offset_seconds) < 1e-6) > 0.99


@st.composite
def contradictory_notes(draw):
    """Offsets, releases and presses that have nothing to do with each other, in hundredths of a second."""
    rows = []
    for pitch in range(60, 64):
        steps = draw(st.lists(st.tuples(st.integers(0, 40), st.integers(1, 40), st.integers(0, 60)), max_size=5))
        rows += [(*times, pitch) for times in np.cumsum(steps).reshape(-1, 3) / 100]
    onsets, releases, offsets, pitches = np.reshape(rows, (-1, 4)).T
    moves = np.cumsum(draw(st.lists(st.tuples(st.integers(1, 40), st.integers(1, 150)), max_size=5))) / 100
    columns = Notes.from_pitched(onsets, offsets, pitches, 64).columns()
    order = np.lexsort((pitches, onsets))
    return PedalledNotes.from_columns(columns | {"release_seconds": releases[order], "pedal_seconds": moves})


@settings(derandomize=True, deadline=None, max_examples=300)
@given(contradictory_notes())
def test_played_back_the_midi_always_lasts_as_long_as_the_offsets_say(notes):
    np.testing.assert_allclose(offsets_by_key(n2n_jax.read_notes(midi_of(notes))), offsets_by_key(notes), atol=0.005)


def test_pedalling_that_already_gives_the_offsets_is_left_alone():
    fitted = PHRASE.fitted_to_offsets()
    assert fitted.pedal_seconds.tolist() == [[0.6, 3.0]]
    assert fitted.keys() == KEYS


def test_the_pedal_follows_a_change_of_tempo_and_quantising():
    slower = at_tempo(PHRASE, 60)
    assert slower.pedal_seconds.tolist() == [[1.2, 6.0]]
    assert slower.release_seconds.tolist() == [1.4, 2.4, 3.4, 4.4, 8.5]
    late_lift = with_pedal(KEYS, np.array([[0.6, 3.04]])).replace(beat_seconds=np.array([0, 0.5]))
    assert n2n_jax.convert(late_lift, quantize=16).fitted_to_offsets().pedal_seconds.tolist() == [[0.6, 3.0]]


def test_json_keeps_the_pedal_and_a_table_keeps_the_releases(tmp_path):
    PHRASE.write(tmp_path / "a.json")
    read = n2n_jax.read_notes(tmp_path / "a.json")
    assert (read == PHRASE, read.keys() == KEYS, read.pedal_seconds.tolist()) == (True, True, [[0.6, 3.0]])
    PHRASE.write(tmp_path / "a.csv")
    assert n2n_jax.read_notes(tmp_path / "a.csv") == PHRASE
    assert np.genfromtxt(tmp_path / "a.csv", delimiter=",", names=True)["key_up"].tolist() == [0.7, 1.2, 1.7, 2.2, 4.25]


@pytest.mark.parametrize("pedal", [[[3, 1]], [1, 2], "down", [[0, None]], 4, [[0, 2], [1, 3]]])
def test_a_damaged_pedal_is_refused(pedal, tmp_path):
    PHRASE.write(tmp_path / "a.json")
    stored = json.loads((tmp_path / "a.json").read_text())
    with pytest.raises(InputError, match="pairs of rising times"):
        n2n_jax.read_notes(json.dumps(stored | {"pedal": pedal}).encode())


def test_a_pedalled_estimate_is_also_scored_by_its_releases(n2n, tmp_path):
    KEYS.write(tmp_path / "keys.csv")
    PHRASE.write(tmp_path / "pedalled.mid")
    scores = n2n_jax.score(tmp_path / "keys.csv", tmp_path / "pedalled.mid", classes="pitched").as_dict()
    assert (scores["offset_f1"], scores["release_f1"]) == pytest.approx((0.2, 1))
    assert "release_f1" not in n2n_jax.score(KEYS, KEYS, classes="pitched").as_dict()
    _, printed, _ = n2n("score", tmp_path / "keys.csv", tmp_path / "pedalled.mid")
    assert "with release     1.000" in printed
