"""Everything that drum clips are rendered from, read once and split into training and validation."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import numpy as np

from n2n_jax.audio.spectrogram import MelSpectrogram
from n2n_jax.errors import InputError
from n2n_jax.synthetic_data import songs
from n2n_jax.synthetic_data.band import Bands
from n2n_jax.synthetic_data.bass_lines import load_basses
from n2n_jax.synthetic_data.clips import ClipRenderer
from n2n_jax.synthetic_data.kits import VALIDATION_KITS, load_sounds
from n2n_jax.synthetic_data.performances import load_grooves
from n2n_jax.threads import in_threads

_VALIDATION_PERIOD = 12
_SPLITS = ("train", "validation")

Source = TypeVar("Source")


def clip_renderers(source_dir: Path, seed: int = 0) -> dict[str, ClipRenderer]:
    """For `train` and `validation`, which share no kit, performance, song or recording."""
    grooves = {split: load_grooves(source_dir / "groove", split) for split in _SPLITS}
    recording_paths = songs.recording_paths(source_dir / "accompaniment")
    song_paths = find_songs(source_dir)
    sounds = load_sounds(source_dir / "one_shots")

    spectrogram = MelSpectrogram()
    song_rng, recording_rng, bass_rng = np.random.default_rng(seed).spawn(3)
    rendered = _load_each(songs.render_song, song_paths, spectrogram, song_rng)
    recorded = _load_each(songs.recorded_songs, recording_paths, spectrogram, recording_rng)
    basses = load_basses(spectrogram, bass_rng)

    renderers = {}
    for split in _SPLITS:
        is_validation = split == "validation"
        split_songs = of_split(rendered, is_validation)
        split_recordings = of_split(recorded, is_validation)
        bands = Bands(
            rendered=[song for song in split_songs if song is not None],
            recorded=[piece for pieces in split_recordings for piece in pieces],
            basses=basses,
        )
        split_sounds = [sound for sound in sounds if (sound.kit in VALIDATION_KITS) == is_validation]
        renderers[split] = ClipRenderer(split_sounds, grooves[split], bands)
    return renderers


def find_songs(source_dir: Path) -> list[Path]:
    paths = sorted(source_dir.glob("midi/songs/**/*.mid"))
    if not paths:
        raise InputError(f"{source_dir / 'midi/songs'}: holds no .mid songs")
    return paths


def _load_each(
    load: Callable[[Path, MelSpectrogram, np.random.Generator], Source],
    paths: list[Path],
    spectrogram: MelSpectrogram,
    rng: np.random.Generator,
) -> list[Source]:
    """Each file has a generator of its own, so that the threads' order does not matter."""

    def load_one(job: tuple[Path, np.random.Generator]) -> Source:
        path, file_rng = job
        return load(path, spectrogram, file_rng)

    file_rngs = rng.spawn(len(paths))
    jobs = zip(paths, file_rngs, strict=True)
    return list(in_threads(load_one, jobs))


def of_split(sources: list[Source], is_validation: bool) -> list[Source]:
    kept = []
    for number, source in enumerate(sources, start=1):
        is_held_out = number % _VALIDATION_PERIOD == 0
        if is_held_out == is_validation:
            kept.append(source)
    return kept
