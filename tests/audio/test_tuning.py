import numpy as np
import pytest
import soxr
from fixtures import toy_melody

import n2n_jax
from n2n_jax.audio.recording import Recording
from n2n_jax.audio.spectrogram import PITCHED_SPECTROGRAM
from n2n_jax.audio.tuning import estimate_tuning_cents
from n2n_jax.tasks.datasets.pitched_layouts import maps

RATE = 16000


def tuning_of(samples):
    return estimate_tuning_cents(Recording.read(samples, PITCHED_SPECTROGRAM, RATE, keep_samples=True))


def detuned(samples, cents):
    return soxr.resample(samples, RATE * 2 ** (cents / 1200), RATE)


@pytest.mark.parametrize("cents", [-45, -12, 0, 30])
def test_a_melodys_tuning_is_found(cents):
    assert tuning_of(detuned(toy_melody(0, 6, RATE)[0], cents)) == pytest.approx(cents, abs=2)


@pytest.mark.filterwarnings("ignore::n2n_jax.InputWarning")
def test_noise_and_silence_have_no_tuning():
    noise = np.random.default_rng(0).normal(0, 0.1, 5 * RATE)
    assert (tuning_of(noise), tuning_of(np.zeros(RATE)), tuning_of(np.zeros(100))) == (0, 0, 0)


def test_a_flat_piano_gives_the_notes_of_one_in_tune(data):
    take = next(take for take in maps(data / "maps") if take.split == "test")
    samples = take.read_audio(RATE)[: 15 * RATE]
    in_tune, flat = (n2n_jax.transcribe(audio, RATE, model="piano") for audio in (samples, detuned(samples, -42)))
    speed = 2 ** (-42 / 1200)
    flat = flat.replace(onset_seconds=flat.onset_seconds * speed, offset_seconds=flat.offset_seconds * speed)
    assert n2n_jax.score(in_tune, flat).onset.f1 > 0.95
