"""The compact synthesis model's training data: pitched music, stored as recordings are."""

import functools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tensorflow_datasets as tfds

from n2n_jax import moved
from n2n_jax.audio.loudness import loudness_db
from n2n_jax.audio.spectrogram import PITCHED_SPECTROGRAM
from n2n_jax.errors import InputError
from n2n_jax.notes.io.midi_reading import read_midi
from n2n_jax.notes.notes import Notes
from n2n_jax.synthetic_data import arrangements, pianos, soundfonts
from n2n_jax.synthetic_data.arrangements import PITCHED_RATE
from n2n_jax.synthetic_data.ensembles import Ensembles
from n2n_jax.synthetic_data.kits import load_sounds
from n2n_jax.synthetic_data.sounds import Samples
from n2n_jax.tasks.builders.records import Record, encode_flac, full_scale_gain, recording_features, recording_record
from n2n_jax.tasks.builders.rendered import RenderedDataset
from n2n_jax.tasks.datasets.pitched_layouts import split_by_name

_SPLITS = ("train", "validation")
# Of the songs' clips, those that start from a piano piece.
_PIANO_PIECE_SHARE = 0.12

# From notes and a length in seconds to samples.
Player = Callable[[Notes, float, np.random.Generator], Samples]


class RenderedSongs(RenderedDataset):
    """Songs and piano pieces, rearranged and played on one SoundFont. No piece is in both splits."""

    CLIP_SECONDS = 16
    DEFAULT_CLIPS = 1600

    def _features(self) -> dict[str, Any]:
        return recording_features()

    def _split_generators(self, dl_manager: tfds.download.DownloadManager) -> dict[str, Any]:
        return {split: self._generate_examples(split) for split in _SPLITS}

    def _generate_examples(self, split: str) -> Iterator[tuple[int, Record]]:
        songs = self._named_notes("songs", split)
        piano_pieces = self._named_notes("piano", split)
        play = self._player()

        def render(rng: np.random.Generator) -> Record:
            # Draws again until an excerpt has at least a note a second.
            while True:
                pool = piano_pieces if rng.random() < _PIANO_PIECE_SHARE else songs
                name, whole = pool[rng.integers(len(pool))]
                excerpt = arrangements.excerpt(whole, self.CLIP_SECONDS - 1, rng)
                notes = arrangements.rearrange(excerpt, rng)
                if len(notes) >= self.CLIP_SECONDS:
                    return audio_record(name, play(notes, self.CLIP_SECONDS, rng), notes)

        return self._render_split(split, render)

    def _player(self) -> Player:
        return lambda notes, seconds, rng: arrangements.play(notes, soundfonts.FLUID, seconds)

    def _named_notes(self, folder: str, split: str) -> list[tuple[str, Notes]]:
        pieces = []
        for path in midi_files(self._source_dir / "midi" / folder, split):
            notes = read_midi(path)
            if len(notes):
                pieces.append((path.stem, notes))
        return pieces


class RenderedSounds(RenderedSongs):
    """The same arrangements, each on one of three SoundFonts, and half of them with a sampled piano or kit."""

    def _player(self) -> Player:
        return self._ensembles.play

    @functools.cached_property
    def _ensembles(self) -> Ensembles:
        return load_ensembles(self._source_dir)


def load_ensembles(source_dir: Path) -> Ensembles:
    sampled = [pianos.read_piano(folder) for folder in pianos.find_pianos(source_dir)]
    return Ensembles(sampled, load_sounds(source_dir / "one_shots"))


def midi_files(folder: Path, split: str, is_required: bool = True) -> list[Path]:
    paths = [path for path in sorted(folder.glob("**/*.mid")) if split_by_name(path.stem) == split]
    if is_required and not paths:
        raise InputError(f"{folder}: holds too few MIDI files for a {split} split")
    return paths


def audio_record(name: str, samples: Samples, notes: Notes) -> Record:
    gain = full_scale_gain(samples)
    flac = encode_flac(samples * gain, PITCHED_RATE)
    seconds = len(samples) / PITCHED_RATE
    frame_power = PITCHED_SPECTROGRAM.power(samples).sum(axis=1)
    return recording_record(name, flac, seconds, loudness_db(frame_power), gain, notes)


moved.forward_old_names(__name__)
