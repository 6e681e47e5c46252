"""Pianos as one recording for each of some keys and strengths: from a folder of samples, or from a SoundFont."""

import dataclasses
import itertools
import math
import statistics
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from n2n_jax.audio.reading import read_mono
from n2n_jax.errors import InputError
from n2n_jax.index_files import csv_rows
from n2n_jax.notes.io.midi_writing import encode_midi
from n2n_jax.notes.notes import Notes
from n2n_jax.synthetic_data import soundfonts
from n2n_jax.synthetic_data.sounds import Samples

# Above the models' rate, so that a sample keeps its top octave when it is tuned down.
SAMPLED_RATE = 22050
SAMPLES_FOLDER = "piano_samples"
INDEX_FILE = "index.csv"
_ATTACK_SAMPLES = SAMPLED_RATE // 10
_FONT_PITCHES = range(22, 109, 3)
_FONT_VELOCITIES = (35, 70, 105)
_FONT_NOTE_SECONDS = 6
# Of its peak: a SoundFont's note begins where it first passes this.
_START_SHARE = 0.02


class _IndexRow(NamedTuple):
    pitch: int
    layer: int
    file: str
    # What restores the file's level as it was recorded.
    gain_db: float
    cents: float


@dataclasses.dataclass(frozen=True)
class SampledKey:
    # The softest first. Each attack has an RMS of 1.
    layers: list[Samples]
    # How sharp the key is.
    cents: float
    # Of its loudest layer's attack, as it was recorded.
    level_db: float


@dataclasses.dataclass(frozen=True)
class SampledPiano:
    name: str
    # By pitch.
    keys: dict[int, SampledKey]

    def level_db(self, pitches: np.ndarray) -> Float[np.ndarray, "pitches"]:
        """A parabola through the keys' levels, which leaves out how unevenly they were struck for the recording."""
        levels_db = [key.level_db for key in self.keys.values()]
        parabola = np.polynomial.Polynomial.fit(list(self.keys), levels_db, min(2, len(levels_db) - 1))
        return parabola(pitches)


def find_pianos(source_dir: Path) -> list[Path]:
    return sorted(index.parent for index in source_dir.glob(f"{SAMPLES_FOLDER}/*/{INDEX_FILE}"))


def read_piano(folder: Path) -> SampledPiano:
    """docs/datasets.md describes the folder."""
    rows = sorted(_read_index(folder / INDEX_FILE))
    keys = {}
    for pitch, group in itertools.groupby(rows, lambda row: row.pitch):
        of_key = list(group)
        layers = [read_mono(folder / row.file, SAMPLED_RATE) for row in of_key]
        cents = statistics.median(row.cents for row in of_key)
        keys[pitch] = _sampled_key(layers, cents, of_key[-1].gain_db)
    return SampledPiano(folder.name, keys)


def _read_index(path: Path) -> list[_IndexRow]:
    rows = []
    for row in csv_rows(path, "gain_db"):
        try:
            gain_db, cents = _number(row["gain_db"]), _number(row["cents"])
            rows.append(_IndexRow(int(row["pitch"]), int(row["layer"]), row["file"], gain_db, cents))
        except (KeyError, ValueError) as error:
            needed = "a file, and numbers for pitch, layer, gain_db and cents"
            raise InputError(f"{path}: each row needs {needed}, and one has {list(row.values())}") from error
    if not rows:
        raise InputError(f"{path}: lists no samples")
    return rows


def _number(cell: str) -> float:
    """No gain or tuning runs to thousands, so a comma is a decimal one."""
    number = float(cell.replace(",", "."))
    if not math.isfinite(number):
        raise ValueError(cell)
    return number


def sample_soundfont(soundfont: Path) -> SampledPiano:
    """Plays its first piano's keys one at a time."""
    pitches = np.repeat(_FONT_PITCHES, len(_FONT_VELOCITIES))
    velocities = np.tile(_FONT_VELOCITIES, len(_FONT_PITCHES))
    period_seconds = _FONT_NOTE_SECONDS + 1
    onsets = period_seconds * np.arange(len(pitches))
    notes = Notes.from_pitched(onsets, onsets + _FONT_NOTE_SECONDS, pitches, velocities)
    audio = soundfonts.play(encode_midi(notes), soundfont, SAMPLED_RATE)

    layers: dict[int, list[Samples]] = {pitch: [] for pitch in _FONT_PITCHES}
    for pitch, onset in zip(pitches, onsets, strict=True):
        note = audio[onset * SAMPLED_RATE :][: _FONT_NOTE_SECONDS * SAMPLED_RATE]
        start = np.argmax(np.abs(note) > _START_SHARE * np.abs(note).max())
        layers[pitch].append(note[start:])
    return SampledPiano(soundfont.stem, {pitch: _sampled_key(layers[pitch]) for pitch in layers})


def _sampled_key(layers: list[Samples], cents: float = 0, loudest_gain_db: float = 0) -> SampledKey:
    attack_rms = [layer[:_ATTACK_SAMPLES].std() + np.float32(1e-9) for layer in layers]
    levelled = [layer / rms for layer, rms in zip(layers, attack_rms, strict=True)]
    return SampledKey(levelled, cents, 20 * np.log10(attack_rms[-1]) + loudest_gain_db)
