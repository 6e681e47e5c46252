"""Scoring generated audio with embedding networks, and with our own transcribers."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from n2n_jax import defaults
from n2n_jax.audio.reading import Samples, read_mono
from n2n_jax.calls.embedders import load_embedder
from n2n_jax.files import PathLike
from n2n_jax.metrics.audio_scores import Comparison, Embedder, Embeddings
from n2n_jax.metrics.counts import Counts
from n2n_jax.metrics.drum_scores import score_drums
from n2n_jax.metrics.note_scores import score_notes
from n2n_jax.notes.notes import Notes
from n2n_jax.transcription.transcriber import Transcriber

DEFAULT_EMBEDDER = defaults.EMBEDDER
# The default piano model has learned to ignore other instruments. This one writes their notes too.
_PITCHED_MODEL = "piano_compact"


@dataclasses.dataclass
class AudioJudge:
    """`embedders` are model folders, shipped models' names or `Embedder`s. By default it needs no download."""

    embedders: Sequence[PathLike | Embedder] | None = None
    transcribes: bool = True

    def __call__(self, true: Samples, made: Samples, sample_rate: int, notes: Notes) -> Comparison:
        embeddings = {}
        for choice in self.embedders or [DEFAULT_EMBEDDER]:
            embedder = as_embedder(choice)
            real = embed(embedder, true, sample_rate)
            generated = embed(embedder, made, sample_rate)
            embeddings[embedder.name] = (real, generated)
        counts = transcription_counts(notes, made, sample_rate) if self.transcribes else {}
        return Comparison(embeddings, counts)


def as_embedder(choice: PathLike | Embedder) -> Embedder:
    return choice if isinstance(choice, Embedder) else load_embedder(choice)


def embed(embedder: Embedder, samples: Samples, sample_rate: int) -> Embeddings:
    resampled = read_mono(samples, embedder.sample_rate, sample_rate)
    return np.asarray(embedder.embed(resampled))


def transcription_counts(notes: Notes, samples: Samples, sample_rate: int) -> dict[str, Counts]:
    """Onsets only. A piano model transcribes every pitched instrument, so it is fair to keyboards alone."""
    reference = notes.between(0, len(samples) / sample_rate)
    counts = {}
    if reference.is_drum.any():
        estimate = Transcriber(defaults.DRUM_MODEL).transcribe(samples, sample_rate)
        counts["drums"] = score_drums([reference[reference.is_drum]], [estimate]).onset
    if not reference.is_drum.all():
        estimate = Transcriber(_PITCHED_MODEL).transcribe(samples, sample_rate)
        counts["pitched"] = score_notes([reference], [estimate]).onset
    return counts
