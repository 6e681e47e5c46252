"""The rhythm model's training data: bars of drum hits, with no sound."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import tensorflow_datasets as tfds

from n2n_jax.synthetic_data.drum_parts import PartDrawer, fill_bars
from n2n_jax.tasks.builders.records import Record
from n2n_jax.tasks.builders.rendered import RenderedDataset


class RenderedRhythms(RenderedDataset):
    """Excerpts of Groove's takes and of songs' drum parts, in many metres. No take or song is in both splits."""

    CLIP_STEPS = 128
    DEFAULT_CLIPS = 100_000

    def _features(self) -> dict[str, Any]:
        def vector(dtype: type, doc: str | None = None) -> tfds.features.Tensor:
            return tfds.features.Tensor(shape=(None,), dtype=dtype, doc=doc)

        return {
            "quarter": vector(np.float32, "Each hit's onset, in quarter notes from the first bar line."),
            "pitch": vector(np.int32),
            "velocity": vector(np.int32),
            "bpm": np.float32,
            "meter": tfds.features.Text(doc="Such as 7/8."),
            "style": tfds.features.Text(doc="One of Groove's genres, or nothing."),
            "is_fill": vector(np.bool_, "For each bar, by a rule."),
        }

    def _split_generators(self, dl_manager: tfds.download.DownloadManager) -> dict[str, Any]:
        return {split: self._generate_examples(split) for split in ("train", "validation")}

    def _generate_examples(self, split: str) -> Iterator[tuple[int, Record]]:
        drawer = PartDrawer(self._source_dir, split)

        def render(rng: np.random.Generator) -> Record:
            part = drawer.draw(self.CLIP_STEPS, rng)
            return {
                "quarter": part.hits.onset_seconds.astype(np.float32),
                "pitch": part.hits.pitch,
                "velocity": part.hits.velocity,
                "bpm": part.bpm,
                "meter": str(part.meter),
                "style": part.style,
                "is_fill": fill_bars(part),
            }

        return self._render_split(split, render)
