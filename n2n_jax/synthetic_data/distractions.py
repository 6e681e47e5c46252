"""Sounds that a piano model must ignore: voices, other instruments, and drums."""

import dataclasses
import functools
import math
from pathlib import Path

import numpy as np
import soxr

from n2n_jax.audio.reading import read_mono
from n2n_jax.notes.notes import Notes
from n2n_jax.synthetic_data import arrangements, singing, soundfonts
from n2n_jax.synthetic_data.arrangements import PITCHED_RATE
from n2n_jax.synthetic_data.draws import draw_one, draw_weighted, log_uniform
from n2n_jax.synthetic_data.sampler import mix_in
from n2n_jax.synthetic_data.sounds import Samples

# Bowed strings, choirs, brass, reeds and flutes. Their SoundFont sounds are nothing like a piano's.
_SUSTAINED_PROGRAMS = (40, 41, 42, 48, 49, 52, 53, 54, 56, 57, 60, 64, 65, 66, 68, 70, 71, 73, 74)
_PIECE_SECONDS = 6
_MOST_DOUBLED_NOTES_PER_SECOND = 3


@dataclasses.dataclass(frozen=True)
class Distractions:
    voices: list[Samples]
    instruments: list[Samples]
    # Each kit's files.
    kits: list[list[Path]]

    def draw(self, piano_notes: Notes, seconds: float, rng: np.random.Generator) -> Samples:
        """Of any level."""
        piano_notes = piano_notes.between(0, seconds)
        makers = [
            (0.3, functools.partial(singing.sing, piano_notes)),
            (0.25 * bool(self.voices), functools.partial(_patchwork, self.voices)),
            (0.15 * bool(self.instruments), functools.partial(_patchwork, self.instruments)),
            (0.15 * bool(self.kits), functools.partial(_drumming, self.kits)),
            (0.15 * bool(len(piano_notes)), functools.partial(_doubling, piano_notes)),
        ]
        shares = np.array([share for share, _ in makers])
        _, make = draw_weighted(makers, shares, rng)
        return make(seconds, rng)


def _patchwork(recordings: list[Samples], seconds: float, rng: np.random.Generator) -> Samples:
    """Pieces of the recordings, each at a speed of its own and at one level."""
    pieces = []
    for _ in range(int(seconds / _PIECE_SECONDS) + 1):
        recording = draw_one(recordings, rng)
        speed = log_uniform(rng, 0.7, 1.45)
        places = rng.integers(len(recording)) + np.arange(round(_PIECE_SECONDS * PITCHED_RATE * speed) + 2)
        piece = recording.take(places, mode="wrap") / recording.std()
        pieces.append(soxr.resample(piece, speed, 1, quality="LQ"))
    return np.concatenate(pieces)[: round(seconds * PITCHED_RATE)]


def _drumming(kits: list[list[Path]], seconds: float, rng: np.random.Generator) -> Samples:
    """A few of one kit's sounds, each in a random pattern of sixteenths."""
    kit = draw_one(kits, rng)
    drums = np.zeros(round(seconds * PITCHED_RATE), np.float32)
    steps = np.arange(0, len(drums), round(rng.uniform(0.09, 0.25) * PITCHED_RATE))
    for _ in range(rng.integers(3, 8)):
        sound = read_mono(draw_one(kit, rng), PITCHED_RATE)
        sound = soxr.resample(sound / (np.abs(sound).max() + 1e-9), log_uniform(rng, 0.8, 1.25), 1)
        for start in steps[rng.random(len(steps)) < rng.uniform(0.03, 0.3)]:
            mix_in(drums, rng.uniform(0.3, 1) * sound, start)
    return drums


def _doubling(piano_notes: Notes, seconds: float, rng: np.random.Generator) -> Samples:
    """Another instrument plays a line on some of the piano's notes, as its partner in a duet would."""
    line = piano_notes[np.diff(piano_notes.onset_seconds, append=np.inf) > 0.05]
    count = math.ceil(min(_MOST_DOUBLED_NOTES_PER_SECOND * seconds, 0.7 * len(line)))
    line = line[rng.choice(len(line), count, replace=False)]
    lowest_pitch = rng.integers(45, 70)
    played = Notes.from_pitched(
        onset_seconds=line.onset_seconds,
        offset_seconds=np.minimum(np.append(line.onset_seconds[1:], seconds), line.onset_seconds + 2),
        pitch=lowest_pitch + (line.pitch + rng.choice([0, 0, 0, 3, 4, 7], len(line)) - lowest_pitch) % 19,
        velocity=rng.integers(60, 110, len(line)),
        program=draw_one(_SUSTAINED_PROGRAMS, rng),
    )
    return arrangements.play(played, draw_one((soundfonts.FLUID, soundfonts.TIM), rng), seconds)
