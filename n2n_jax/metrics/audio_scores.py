"""How near made audio is to true audio, by the embeddings of any network that hears it."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from jaxtyping import Float

from n2n_jax.errors import warn
from n2n_jax.metrics.counts import Counts
from n2n_jax.notes.notes import Notes

# As in the spectrogram diffusion paper, only the start of a long recording is judged.
JUDGED_SECONDS = 600
# With fewer embeddings than this for each dimension, the covariances' own error inflates the distance.
_ENOUGH_PER_DIMENSION = 4

Samples = Float[np.ndarray, "samples"]
Embeddings = Float[np.ndarray, "embeddings width"]


@dataclasses.dataclass(frozen=True)
class Embedder:
    """Any function from mono samples at `sample_rate` to rows of numbers, such as TRILL."""

    name: str
    sample_rate: int
    embed: Callable[[Samples], Embeddings]


@dataclasses.dataclass(frozen=True)
class Comparison:
    """One made recording against the true one."""

    # By embedder: the true recording's, and the made one's.
    embeddings: Mapping[str, tuple[Embeddings, Embeddings]]
    # By kind of note: what a transcriber hears in the made recording, against the notes that it should hold.
    transcription: Mapping[str, Counts] = dataclasses.field(default_factory=dict)


# From the true samples, the made samples, their rate, and their notes.
Judge = Callable[[Samples, Samples, int, Notes], Comparison]


@dataclasses.dataclass(frozen=True)
class Rendition:
    """What a synthesis model predicts for a task's example."""

    samples: Samples
    true_samples: Samples
    sample_rate: int
    compute_seconds: float
    # By the prefix of their scores' names.
    comparisons: Mapping[str, Comparison]


@dataclasses.dataclass(frozen=True)
class AudioScores:
    """Each score's name ends with its embedder's."""

    values: dict[str, float]

    def as_dict(self) -> dict[str, float]:
        return self.values


def frechet_distance(first: Embeddings, second: Embeddings) -> float:
    """Between Gaussians fitted to the two sets, with the N - 1 covariance."""
    covariances = [np.atleast_2d(np.cov(rows, rowvar=False, dtype=np.float64)) for rows in (first, second)]
    values, vectors = np.linalg.eigh(covariances[0])
    root = vectors * np.sqrt(values.clip(0))
    shared = np.sqrt(np.linalg.eigvalsh(root.T @ covariances[1] @ root).clip(0)).sum()
    shift = first.mean(axis=0, dtype=np.float64) - second.mean(axis=0, dtype=np.float64)
    return max(float(shift @ shift + np.trace(sum(covariances)) - 2 * shared), 0.0)


def distribution_scores(name: str, true: Sequence[Embeddings], made: Sequence[Embeddings]) -> dict[str, float]:
    """FAD over all the recordings' embeddings, with their number. Compare FADs only at equal numbers."""
    pooled = [np.concatenate(side) for side in (true, made)]
    count, width = min(map(len, pooled)), pooled[0].shape[1]
    if count < _ENOUGH_PER_DIMENSION * width:
        verdict = "is biased upwards" if count > 1 else "cannot be measured"
        warn(f"FAD by {name} {verdict}: it has {count} embedding(s), and needs about {_ENOUGH_PER_DIMENSION * width}")
    return ({f"fad/{name}": frechet_distance(*pooled)} if count > 1 else {}) | {f"embeddings/{name}": count}


def audio_scores(comparisons: Sequence[Comparison]) -> dict[str, float]:
    scores: dict[str, float] = {}
    for name in comparisons[0].embeddings:
        true, made = zip(*(comparison.embeddings[name] for comparison in comparisons), strict=True)
        scores |= distribution_scores(name, true, made)
        distances = [np.linalg.norm(a[: len(b)] - b[: len(a)], axis=1).mean() for a, b in zip(true, made, strict=True)]
        scores[f"reconstruction/{name}"] = float(np.mean(distances))
    for kind in sorted({kind for comparison in comparisons for kind in comparison.transcription}):
        counts = sum((comparison.transcription.get(kind, Counts()) for comparison in comparisons), Counts())
        scores |= {f"transcription_f1/{kind}": counts.f1, f"reference_notes/{kind}": counts.reference}
    return scores
