"""The pedal's way through the roll and the transcriber, with a network that hears perfectly."""

import dataclasses

import numpy as np
import pytest

import n2n_jax
from n2n_jax import InputError, Notes
from n2n_jax.models.piano.config import CrnnConfig, PianoConfig
from n2n_jax.models.piano.pedalling import PedalDecoding, Pedalling, add_pedal
from n2n_jax.models.piano.transcriber import PianoTranscriber
from n2n_jax.notes.pedal import with_pedal
from n2n_jax.notes.piano_roll import PianoRoll

ONSETS = 0.3 + 0.5 * np.arange(40)
# Legato pedalling: the pedal lifts as a bar's first key goes down, and is pressed again just after.
PRESSES = np.stack([ONSETS[:-4:4] + 0.12, ONSETS[4::4]], axis=1)
PIECE = with_pedal(Notes.from_pitched(ONSETS, ONSETS + 0.2, 48 + np.arange(40) * 7 % 31, 64), PRESSES)


def perfect_transcriber(notes, monkeypatch):
    config = PianoConfig(crnn=CrnnConfig(), window_ticks=510, hears_pedal=True)
    model = PianoTranscriber(config, {})
    monkeypatch.setattr(model, "_inputs", lambda recording, starts, tuning_cents=0: starts)

    def hear(weights, starts):
        rolls = np.stack([config.roll.encode_pedalled(notes.shifted(-start / 100), 511, 100) for start in starts])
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


def test_notes_that_are_heard_to_end_around_a_lift_end_with_it():
    roll = PianoRoll().encode_pedalled(PIECE, 1100, 50)
    jitter = np.random.default_rng(0).uniform(-0.04, 0.04, len(PIECE)) * (PIECE.release_seconds < PIECE.offset_seconds)
    heard = PIECE.keys().replace(offset_seconds=PIECE.offset_seconds + jitter)
    found = add_pedal(heard, Pedalling.from_roll(roll[..., 4:], PedalDecoding()), 50, PedalDecoding())
    np.testing.assert_allclose(found.offset_seconds, PIECE.offset_seconds, atol=0.011)


def test_a_model_without_a_pedal_says_so():
    silence = np.zeros(16000)
    with pytest.raises(InputError, match="pedal is for piano models"):
        n2n_jax.transcribe(silence, 16000, pedal=True)
    config = PianoConfig(crnn=CrnnConfig(), hears_pedal=True)
    model = PianoTranscriber(dataclasses.replace(config, hears_pedal=False), {}, "old")
    with pytest.raises(InputError, match="old: was not trained to hear the pedal"):
        n2n_jax.Transcriber(model).transcribe(silence, 16000, pedal=True)
