"""Inputs that several test files share."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

from n2n_jax.metrics.drum_scores import score_drums
from n2n_jax.notes.notes import Notes

ROOT = Path(__file__).parent.parent
EXAMPLE_AUDIO, EXAMPLE_NOTES = ROOT / "examples/groove.flac", ROOT / "examples/groove.mid"
BIN = Path(sys.executable).parent
RATE = 44100


def needs_program(name):
    if shutil.which(name) is None:
        pytest.skip(f"{name} is not installed")


def example_samples():
    return soundfile.read(EXAMPLE_AUDIO, dtype="float32")[0]


def f1(reference, estimate, tolerance_seconds=0.05):
    return score_drums([reference], [estimate], tolerance_seconds=tolerance_seconds).onset.f1


def toy_take(seed, seconds=12.0):
    """A low thump for the kick and a burst of noise for the hi-hat, at random times."""
    rng = np.random.default_rng(seed)
    onsets = np.cumsum(rng.uniform(0.12, 0.4, 200))
    onsets = onsets[onsets < seconds - 0.2]
    hits = Notes.from_hits(onsets, rng.choice([36, 42], len(onsets)), rng.integers(70, 127, len(onsets)))
    time = np.arange(RATE // 8) / RATE
    sounds = {
        36: np.sin(2 * np.pi * 70 * time) * np.exp(-time / 0.025),
        42: np.diff(rng.standard_normal(len(time) + 1)) * np.exp(-time / 0.012) / 8,
    }
    audio = np.zeros(round(seconds * RATE))
    for onset, pitch, velocity in zip(hits.onset_seconds, hits.pitch, hits.velocity, strict=True):
        audio[round(onset * RATE) :][: len(time)] += sounds[pitch] * velocity / 200
    return audio, hits


def toy_melody(seed, seconds=6.0, rate=RATE):
    """Plucked tones of four harmonics, one after another."""
    rng = np.random.default_rng(seed)
    onsets = np.arange(0.2, seconds - 0.5, 0.4)
    notes = Notes.from_pitched(
        onsets, onsets + 0.3, rng.integers(55, 80, len(onsets)), rng.integers(60, 110, len(onsets))
    )
    audio, time = np.zeros(round(seconds * rate), np.float32), np.arange(round(0.3 * rate)) / rate
    for onset, pitch, velocity in zip(onsets, notes.pitch, notes.velocity, strict=True):
        tone = sum(np.sin(2 * np.pi * k * 440 * 2 ** ((pitch - 69) / 12) * time) / k**2 for k in range(1, 5))
        audio[round(onset * rate) :][: len(time)] += tone * np.exp(-5 * time) * velocity / 400
    return audio, notes


def write_pair(stem, audio, hits):
    stem.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(f"{stem}.wav", audio, RATE)
    hits.write(f"{stem}.mid")


def write_toy_pairs(folder):
    for seed in range(6):
        write_pair(folder / ("train" if seed < 4 else "validation") / f"take{seed}", *toy_take(seed))
    return folder
