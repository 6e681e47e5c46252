"""mir_eval's three F-measures of pitched notes: by onset, with offsets, and with velocities too."""

import dataclasses
import itertools
from collections.abc import Sequence

import mir_eval.transcription
import numpy as np

from n2n_jax.metrics.counts import TOLERANCE_SECONDS, Counts, count_velocity_matches, mean_f1
from n2n_jax.notes.notes import UNKNOWN_VELOCITY, Notes

_OFFSET_SHARE = 0.2


@dataclasses.dataclass(frozen=True)
class NoteScores:
    """`onset`, `offset` and `velocity` are summed over files."""

    per_file: tuple[Counts, ...]
    offset_per_file: tuple[Counts, ...]
    # Only of files whose reference and estimate both have velocities.
    velocity_per_file: tuple[Counts, ...]

    @property
    def onset(self) -> Counts:
        return sum(self.per_file, Counts())

    @property
    def offset(self) -> Counts:
        return sum(self.offset_per_file, Counts())

    @property
    def velocity(self) -> Counts | None:
        return sum(self.velocity_per_file, Counts()) if self.velocity_per_file else None

    def rows(self) -> dict[str, Counts]:
        return {"onset": self.onset, "with offset": self.offset} | (
            {"and velocity": self.velocity} if self.velocity else {}
        )

    def as_dict(self) -> dict[str, float]:
        scores = {"precision": self.onset.precision, "recall": self.onset.recall}
        for prefix, files in (
            ("", self.per_file),
            ("offset_", self.offset_per_file),
            ("velocity_", self.velocity_per_file),
        ):
            if files or not prefix:
                scores |= {f"{prefix}f1": sum(files, Counts()).f1, f"{prefix}f1_mean_over_files": mean_f1(files)}
        return scores | {
            "reference_notes": self.onset.reference,
            "estimated_notes": self.onset.estimated,
            "files": len(self.per_file),
        }


def score_notes(
    references: Sequence[Notes], estimates: Sequence[Notes], tolerance_seconds: float = TOLERANCE_SECONDS
) -> NoteScores:
    """Instruments are not told apart, and drums are left out."""
    onset, offset, velocity = [], [], []
    for pair in zip(references, estimates, strict=True):
        reference, estimate = (notes[~notes.is_drum] for notes in pair)
        sizes = len(reference), len(estimate)
        onset.append(Counts(len(_match(reference, estimate, tolerance_seconds, None)), *sizes))
        matches = _match(reference, estimate, tolerance_seconds, _OFFSET_SHARE)
        offset.append(Counts(len(matches), *sizes))
        if len(reference) and UNKNOWN_VELOCITY not in np.concatenate([reference.velocity, estimate.velocity]):
            velocity.append(Counts(count_velocity_matches(reference, estimate, matches), *sizes))
    return NoteScores(tuple(onset), tuple(offset), tuple(velocity))


def _match(
    reference: Notes, estimate: Notes, tolerance_seconds: float, offset_share: float | None
) -> list[tuple[int, int]]:
    """mir_eval compares every note with every other, so it is given only those that could match."""
    matches = []
    for pitch in np.intersect1d(reference.pitch, estimate.pitch):
        same = [np.flatnonzero(notes.pitch == pitch) for notes in (reference, estimate)]
        onsets = [notes.onset_seconds[indices] for notes, indices in zip((reference, estimate), same, strict=True)]
        both = np.sort(np.concatenate(onsets))
        cuts = both[1:][np.diff(both) > 2 * tolerance_seconds][::200]
        for span in itertools.pairwise([-np.inf, *cuts, np.inf]):
            wanted, found = (
                indices[slice(*np.searchsorted(times, span))] for indices, times in zip(same, onsets, strict=True)
            )
            pairs = mir_eval.transcription.match_notes(
                *_intervals(reference, wanted),
                *_intervals(estimate, found),
                tolerance_seconds,
                offset_ratio=offset_share,
            )
            matches += [(wanted[i], found[j]) for i, j in pairs]
    return matches


def _intervals(notes: Notes, indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    onsets = notes.onset_seconds[indices]
    return np.stack([onsets, np.maximum(notes.offset_seconds[indices], onsets + 1e-6)], axis=1), np.ones(len(indices))
