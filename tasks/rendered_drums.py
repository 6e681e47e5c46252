"""The compact drum model's training data: rendered clips, stored as spectrograms."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tensorflow_datasets as tfds
from jaxtyping import Float, UInt8
from n2n_jax.tasks.prepared import FORMAT_VERSION
from n2n_jax.tasks.records import note_features

from n2n_jax.audio.loudness import to_decibels, to_power
from n2n_jax.audio.spectrogram import MelSpectrogram
from n2n_jax.rendering.band import render_song
from n2n_jax.rendering.clips import ClipRenderer
from n2n_jax.rendering.kits import VALIDATION_KITS, load_sounds
from n2n_jax.rendering.performances import load_grooves
from n2n_jax.threads import in_threads

CLIP_FRAMES = 768
DEFAULT_CLIPS = 14000
_STEP_DB = 0.4
_POWER_OF_CODE = to_power((np.arange(256, dtype=np.float32) - 255) * _STEP_DB) * (np.arange(256) > 0)
_VALIDATION_SHARE = 0.02
_VALIDATION_SONG_PERIOD = 12


def encode_power(power: Float[np.ndarray, "frames bins"]) -> UInt8[np.ndarray, "frames bins"]:
    """Steps of 0.4 dB down from the clip's peak, with 0 for silence."""
    below_peak_db = to_decibels(power / (power.max(initial=0) + 1e-20))
    return np.clip(np.round(255 + below_peak_db / _STEP_DB), 0, 255).astype(np.uint8)


def decode_power(codes: UInt8[np.ndarray, "frames bins"]) -> Float[np.ndarray, "frames bins"]:
    return _POWER_OF_CODE[codes]


class RenderedDrums(tfds.core.GeneratorBasedBuilder):
    """Validation clips share no kit, performance or song with training clips."""

    VERSION = tfds.core.Version(FORMAT_VERSION)

    def __init__(self, *, source_dir: Path = Path(), clips: int = DEFAULT_CLIPS, seed: int = 0, **kwargs: Any):
        """`source_dir` holds `groove/`, `one_shots/` and, for accompaniment, `midi/songs/`."""
        self._source_dir, self._clips, self._seed = source_dir, clips, seed
        super().__init__(**kwargs)

    def _info(self) -> tfds.core.DatasetInfo:
        codes = tfds.features.Tensor(shape=(None, MelSpectrogram().bins), dtype=np.uint8, encoding="bytes")
        return tfds.core.DatasetInfo(
            builder=self,
            description="Groove MIDI played on sampled kits, with a band beside half of the clips.",
            features=tfds.features.FeaturesDict({"drums": codes, "band": codes, **note_features()}),
        )

    def _split_generators(self, dl_manager: tfds.download.DownloadManager) -> dict[str, Any]:
        grooves = {split: load_grooves(self._source_dir / "groove", split) for split in ("train", "validation")}
        sounds = load_sounds(self._source_dir / "one_shots")
        paths = sorted(self._source_dir.glob("midi/songs/**/*.mid"))
        rngs = np.random.default_rng(self._seed).spawn(len(paths))
        songs = list(in_threads(lambda i: render_song(paths[i], MelSpectrogram(), rngs[i]), range(len(paths))))
        splits = {}
        for split, held_out in (("train", False), ("validation", True)):
            renderer = ClipRenderer(
                [sound for sound in sounds if (sound.kit in VALIDATION_KITS) == held_out],
                grooves[split],
                [song for i, song in enumerate(songs) if song and (i % _VALIDATION_SONG_PERIOD == 0) == held_out],
            )
            count = max(round(self._clips * _VALIDATION_SHARE), 8) if held_out else self._clips
            splits[split] = self._generate_examples(renderer, count, held_out)
        return splits

    def _generate_examples(
        self, renderer: ClipRenderer, count: int, held_out: bool
    ) -> Iterator[tuple[int, dict[str, Any]]]:
        def render(index: int) -> tuple[int, dict[str, Any]]:
            clip = renderer.render(CLIP_FRAMES, np.random.default_rng([self._seed, held_out, index]))
            drums = encode_power(renderer.spectrogram.power(clip.drums))
            band = drums[:0] if clip.band_power is None else encode_power(clip.band_power)
            return index, {"drums": drums, "band": band, **clip.hits.columns()}

        return in_threads(render, range(count))
