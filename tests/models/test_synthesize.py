import dataclasses

import librosa
import numpy as np
import pytest
import soundfile
from fixtures import toy_melody
from hypothesis import given, settings
from hypothesis import strategies as st

import n2n_jax
from n2n_jax import InputError, InputWarning, Notes
from n2n_jax.audio.mel_codec import MelCodec
from n2n_jax.models.spectrogram_diffusion.config import SynthConfig
from n2n_jax.models.spectrogram_diffusion.segments import Score
from n2n_jax.notes import events
from n2n_jax.notes.instruments import CLASS_PROGRAMS, in_classes

RATE = 16000


def test_events_by_hand():
    held = Notes.from_pitched([0.5, 1.25], [1.25, 9], [60, 62], 90, [0, 40])
    notes = Notes.concatenate([held, Notes.from_hits([1.25], 36)])
    tie, time, off, on = [1135, 1064, 1134], 3 + 25, [1132, 1064], [1135 + 40, 1133, 1066, 1263 + 36]
    assert events.Events(notes).tokens(100, 512).tolist() == [*tie, time, *off, *on, 1]


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.lists(st.tuples(st.integers(0, 300), st.integers(0, 200), st.integers(60, 63), st.sampled_from([0, 40]))))
def test_each_segments_ties_are_what_the_last_left_held(rows):
    onset, length, pitch, program = np.array(rows).reshape(-1, 4).T
    stream, held, count = (
        events.Events(Notes.from_pitched(onset / 100, (onset + length) / 100, pitch, 90, program)),
        [],
        0,
    )
    for start in range(0, 600, 100):
        tied, switch = [], None
        for token in stream.tokens(start, 100).tolist():
            if token >= events.FIRST_PROGRAM:
                program = token
            elif token == events.END_OF_TIES:
                assert set(tied) == set(held)
            elif token >= events.OFF:
                switch = token
            elif token >= events.FIRST_PITCH:
                {None: tied.append, events.ON: held.append, events.OFF: held.remove}[switch]((program, token))
                count += switch == events.ON
    assert (held, count) == ([], len(rows))


def test_programs_fall_in_34_classes_and_sound_effects_are_reported():
    with pytest.warns(InputWarning, match="left out 9 note"):
        notes = in_classes(Notes.from_pitched(np.arange(128), np.arange(128) + 1, 60, 90, np.arange(128)), "a.mid")
    assert (len(CLASS_PROGRAMS), set(notes.program)) == (34, set(CLASS_PROGRAMS))
    assert notes.program[[1, 30, 35, 49, 110]].tolist() == [0, 29, 33, 48, 40]


def test_a_dense_segment_is_shortened_and_an_impossible_one_refused():
    config = dataclasses.replace(SynthConfig(), input_tokens=23)
    tokens, frames = Score(Notes.from_hits(np.arange(50) / 10, 42), config).tokens(0)
    # The end of ties, an on, a drum and the end; then a time and a drum for each further hit.
    assert (frames, np.sum(tokens == events.FIRST_DRUM + 42)) == (50, 10)
    with pytest.raises(InputError, match="more notes sound at once"):
        Score(Notes.from_hits(np.zeros(30), np.arange(35, 65)), config).tokens(0)


def test_griffin_lim_keeps_the_spectrogram_across_its_blocks():
    codec, samples = MelCodec(), toy_melody(0, 4, RATE)[0]
    frames = codec.encode(samples)
    made = np.concatenate(list(codec.decode(np.array_split(frames, 3))))
    true, again = (np.exp(codec.unscale(x)) for x in (frames, codec.encode(made)))
    assert len(made) == len(samples)
    assert np.linalg.norm(true - again) < 0.15 * np.linalg.norm(true)


def test_a_melody_has_its_pitches_at_its_times(n2n, tmp_path):
    notes = toy_melody(0, 8, 100)[1]
    notes.write(tmp_path / "tune.mid")
    assert n2n("synthesize", tmp_path / "tune.mid", "-o", tmp_path / "tune.flac")[0] == 0
    audio, rate = soundfile.read(tmp_path / "tune.flac")
    assert (rate, len(audio) / rate) == (RATE, pytest.approx(notes.offset_seconds.max() + 2, abs=0.01))
    np.testing.assert_allclose(audio, n2n_jax.synthesize(tmp_path / "tune.mid").samples, atol=1e-4)
    chroma = librosa.feature.chroma_stft(y=audio, sr=RATE, hop_length=160, tuning=0)
    assert chroma[:, np.round(100 * notes.onset_seconds + 15).astype(int)].argmax(axis=0).tolist() == list(
        notes.pitch % 12
    )
    assert np.abs(audio[: round(0.15 * RATE)]).max() < 0.02 * np.abs(audio).max()
    assert n2n_jax.score(notes, n2n_jax.transcribe(audio, RATE, model="piano_compact")).onset.f1 > 0.85


def test_a_held_note_goes_through_seams_and_velocity_sets_its_level():
    loud, soft = (n2n_jax.synthesize(Notes.from_pitched([0], [9], 69, x, 16)).samples for x in (120, 60))
    levels = 20 * np.log10(loud[RATE : 8 * RATE].reshape(-1, 1600).std(axis=1))
    assert np.abs(np.diff(levels)).max() < 3
    assert 20 * np.log10(loud.std() / soft.std()) == pytest.approx(12, abs=4)


def test_the_seed_and_steps_are_followed():
    notes = Notes.from_hits([0.1], 38)
    first, again, other, head = (n2n_jax.synthesize(notes, **x).samples for x in ({}, {}, {"seed": 1}, {"steps": 0}))
    assert (first == again).all()
    assert (first != other).any()
    assert (first != head).any()


def repeated_note(seconds):
    onsets = np.arange(0, seconds, 0.5)
    return Notes.from_pitched(onsets, onsets + 0.4, 60, 90, 24)


def spectrum_db(samples):
    return librosa.power_to_db(librosa.feature.melspectrogram(y=samples, sr=RATE, n_mels=64).mean(axis=1), top_db=50)


def test_the_seed_chooses_a_sound_and_the_piece_keeps_it():
    made = [n2n_jax.synthesize(repeated_note(15), seed=seed).samples for seed in range(3)]
    first, last = (np.array([spectrum_db(x[start * RATE :][: 2 * RATE]) for x in made]) for start in (0, 13))
    between_seeds = np.abs(last - np.roll(first, 1, axis=0)).mean()
    assert between_seeds > 2
    assert np.abs(last - first).mean() < between_seeds / 2


def test_a_piece_goes_on_in_the_colour_of_its_reference():
    plain = n2n_jax.synthesize(repeated_note(3).replace(pitch=62), steps=0).samples
    references = [librosa.effects.preemphasis(plain, coef=coefficient) for coefficient in (-0.9, 0.9)]
    dark, bright = (
        spectrum_db(n2n_jax.synthesize(repeated_note(3), reference=reference, sample_rate=RATE).samples)
        for reference in references
    )
    treble_gain_db = (bright - dark)[32:48].mean() - (bright - dark)[:16].mean()
    assert treble_gain_db > 3
