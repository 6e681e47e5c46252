"""The pedal's way through the roll and the transcriber, with a network that hears perfectly."""

import dataclasses

import numpy as np
import pytest

import n2n_jax
from n2n_jax import InputError, Notes
from n2n_jax.models.piano.config import CrnnConfig, PianoConfig
from n2n_jax.models.piano.pedalling import fit_pedal_to_sounds
from n2n_jax.models.piano.transcriber import PianoTranscriber
from n2n_jax.notes.pedal import with_pedal

ONSETS = 0.3 + 0.5 * np.arange(40)
# Legato pedalling: the pedal lifts as a bar's first key goes down, and is pressed again just after.
PRESSES = np.stack([ONSETS[:-4:4] + 0.12, ONSETS[4::4]], axis=1)
PIECE = with_pedal(Notes.from_pitched(ONSETS, ONSETS + 0.2, 48 + np.arange(40) * 7 % 31, 64), PRESSES)


def perfect_transcriber(notes, monkeypatch, ends_at_releases=True):
    config = PianoConfig(crnn=CrnnConfig(), window_ticks=510, hears_pedal=True, ends_at_releases=ends_at_releases)
    model = PianoTranscriber(config, {})
    monkeypatch.setattr(model, "_inputs", lambda recording, starts, tuning_cents=0: starts)

    def hear(weights, starts):
        windows = [notes.shifted(-start / 100) for start in starts]
        rolls = np.stack([config.roll.encode_pedalled(window, 511, 100, ends_at_releases) for window in windows])
        return rolls[..., :4], rolls[..., 4:]

    model._executables["roll"] = hear
    return n2n_jax.Transcriber(model)


def test_presses_and_releases_come_back_across_windows_and_the_offsets_are_the_defaults(monkeypatch):
    transcriber = perfect_transcriber(PIECE, monkeypatch)
    silence = np.zeros(21 * 16000)
    found = transcriber.transcribe(silence, 16000, pedal=True)
    np.testing.assert_allclose(found.pedal_seconds, PRESSES, atol=0.011)
    np.testing.assert_allclose(found.release_seconds, PIECE.release_seconds, atol=0.011)
    np.testing.assert_allclose(found.offset_seconds, PIECE.offset_seconds, atol=0.011)
    default = transcriber.transcribe(silence, 16000)
    assert (type(default), default == found) == (Notes, True)


def test_silence_has_no_notes_and_no_presses(monkeypatch):
    found = perfect_transcriber(with_pedal(PIECE[:0]), monkeypatch).transcribe(np.zeros(1600), 16000, pedal=True)
    assert (len(found), len(found.pedal_seconds)) == (0, 0)


def test_a_pedal_that_is_fitted_to_sounds_keeps_its_presses_and_lifts_with_their_first_end():
    sounds = Notes.from_pitched([0, 0.5, 2], [0.97, 1.02, 2.5], [60, 64, 67], 64)
    found = fit_pedal_to_sounds(sounds, np.array([[0.1, 1.0], [2.1, 3.0]]))
    assert found.pedal_seconds.tolist() == [[0.1, 0.97], [2.1, 2.5]]
    assert with_pedal(found.keys(), found.pedal_seconds).offset_seconds.tolist() == [0.97, 1.02, 2.5]


def test_a_model_whose_offsets_include_the_pedal_keeps_them(monkeypatch):
    transcriber = perfect_transcriber(PIECE, monkeypatch, ends_at_releases=False)
    found = transcriber.transcribe(np.zeros(21 * 16000), 16000, pedal=True)
    np.testing.assert_allclose(found.pedal_seconds, PRESSES, atol=0.011)
    np.testing.assert_allclose(found.release_seconds, PIECE.offset_seconds, atol=0.011)


def test_a_model_without_a_pedal_says_so():
    silence = np.zeros(16000)
    with pytest.raises(InputError, match="pedal is for piano models"):
        n2n_jax.transcribe(silence, 16000, pedal=True)
    config = PianoConfig(crnn=CrnnConfig(), hears_pedal=True)
    model = PianoTranscriber(dataclasses.replace(config, hears_pedal=False), {}, "old")
    with pytest.raises(InputError, match="old: was not trained to hear the pedal"):
        n2n_jax.Transcriber(model).transcribe(silence, 16000, pedal=True)
