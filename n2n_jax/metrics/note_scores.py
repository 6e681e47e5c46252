"""mir_eval's three F-measures of pitched notes: by onset, with offsets, and with velocities too."""

import dataclasses
from collections.abc import Iterator, Sequence

import mir_eval.transcription
import numpy as np
from jaxtyping import Float, Int

from n2n_jax.metrics.counts import (
    TOLERANCE_SECONDS,
    Counts,
    Matches,
    can_score_velocity,
    count_velocity_matches,
    mean_f1,
    total,
)
from n2n_jax.metrics.protocol import OFFSET_MINIMUM_SECONDS, OFFSET_RATIO, ScoringProtocol
from n2n_jax.notes.notes import Notes
from n2n_jax.notes.pedal import PedalledNotes

_ONSET_GROUPS_PER_BATCH = 200
_SHORTEST_SECONDS = 1e-6

Indices = Int[np.ndarray, "notes"]


@dataclasses.dataclass(frozen=True)
class NoteScores:
    """`onset`, `offset` and `velocity` are summed over files."""

    per_file: tuple[Counts, ...]
    offset_per_file: tuple[Counts, ...]
    # Only of files whose reference and estimate both have velocities.
    velocity_per_file: tuple[Counts, ...]
    # Given by `n2n_jax.score`.
    protocol: ScoringProtocol | None = None
    # With each note ended when its key comes up. Only where the pedal holds a note on one side or the other.
    by_release: "NoteScores | None" = None

    @property
    def onset(self) -> Counts:
        return total(self.per_file)

    @property
    def offset(self) -> Counts:
        return total(self.offset_per_file)

    @property
    def velocity(self) -> Counts | None:
        return total(self.velocity_per_file) if self.velocity_per_file else None

    def rows(self) -> dict[str, Counts]:
        rows = {"onset": self.onset, "with offset": self.offset}
        if self.velocity is not None:
            rows["and velocity"] = self.velocity
        if self.by_release is None:
            return rows
        rows["with release"] = self.by_release.offset
        if self.by_release.velocity is not None:
            rows["and its velocity"] = self.by_release.velocity
        return rows

    def as_dict(self) -> dict[str, float]:
        scores = {
            "precision": self.onset.precision,
            "recall": self.onset.recall,
            "f1": self.onset.f1,
            "f1_mean_over_files": mean_f1(self.per_file),
        }
        stricter = {"offset": self.offset_per_file, "velocity": self.velocity_per_file}
        if self.by_release is not None:
            stricter["release"] = self.by_release.offset_per_file
            stricter["release_velocity"] = self.by_release.velocity_per_file
        for name, files in stricter.items():
            if files:
                scores[f"{name}_f1"] = total(files).f1
                scores[f"{name}_f1_mean_over_files"] = mean_f1(files)
        return scores | {
            "reference_notes": self.onset.reference,
            "estimated_notes": self.onset.estimated,
            "files": len(self.per_file),
        }


def score_notes(
    references: Sequence[Notes], estimates: Sequence[Notes], tolerance_seconds: float = TOLERANCE_SECONDS
) -> NoteScores:
    """Instruments are not told apart, and drums are left out."""
    scores = _score_sounds(references, estimates, tolerance_seconds)
    if not any(map(_has_pedalled_note, [*references, *estimates])):
        return scores
    reference_keys = list(map(_keys, references))
    estimated_keys = list(map(_keys, estimates))
    return dataclasses.replace(scores, by_release=_score_sounds(reference_keys, estimated_keys, tolerance_seconds))


def _has_pedalled_note(notes: Notes) -> bool:
    return isinstance(notes, PedalledNotes) and bool(np.any(notes.release_seconds < notes.offset_seconds))


def _keys(notes: Notes) -> Notes:
    return notes.keys() if isinstance(notes, PedalledNotes) else notes


def _score_sounds(references: Sequence[Notes], estimates: Sequence[Notes], tolerance_seconds: float) -> NoteScores:
    onset_counts = []
    offset_counts = []
    velocity_counts = []
    for whole_reference, whole_estimate in zip(references, estimates, strict=True):
        reference = whole_reference[~whole_reference.is_drum]
        estimate = whole_estimate[~whole_estimate.is_drum]
        onset_matches = _match(reference, estimate, tolerance_seconds, offset_ratio=None)
        offset_matches = _match(reference, estimate, tolerance_seconds, OFFSET_RATIO)
        onset_counts.append(Counts(len(onset_matches), len(reference), len(estimate)))
        offset_counts.append(Counts(len(offset_matches), len(reference), len(estimate)))
        if can_score_velocity(reference, estimate):
            matched = count_velocity_matches(reference, estimate, offset_matches)
            velocity_counts.append(Counts(matched, len(reference), len(estimate)))
    return NoteScores(tuple(onset_counts), tuple(offset_counts), tuple(velocity_counts))


def _match(reference: Notes, estimate: Notes, tolerance_seconds: float, offset_ratio: float | None) -> Matches:
    # mir_eval refuses a time before 0, as of a note that was struck before its excerpt starts.
    earliest = min(reference.onset_seconds.min(initial=0), estimate.onset_seconds.min(initial=0))
    matches = []
    for reference_indices, estimate_indices in _batches(reference, estimate, tolerance_seconds):
        # A batch is all of one pitch.
        pairs = mir_eval.transcription.match_notes(
            ref_intervals=_intervals(reference, reference_indices) - earliest,
            ref_pitches=np.ones(len(reference_indices)),
            est_intervals=_intervals(estimate, estimate_indices) - earliest,
            est_pitches=np.ones(len(estimate_indices)),
            onset_tolerance=tolerance_seconds,
            offset_ratio=offset_ratio,
            offset_min_tolerance=OFFSET_MINIMUM_SECONDS,
        )
        matches += [(reference_indices[i], estimate_indices[j]) for i, j in pairs]
    return matches


def _batches(reference: Notes, estimate: Notes, tolerance_seconds: float) -> Iterator[tuple[Indices, Indices]]:
    """mir_eval compares every note with every other, so it is given one pitch and one stretch of time at once."""
    for pitch in np.intersect1d(reference.pitch, estimate.pitch):
        reference_indices = np.flatnonzero(reference.pitch == pitch)
        estimate_indices = np.flatnonzero(estimate.pitch == pitch)
        reference_onsets = reference.onset_seconds[reference_indices]
        estimate_onsets = estimate.onset_seconds[estimate_indices]

        # No match spans a pause of twice the tolerance, so a cut there changes nothing.
        onsets = np.sort(np.concatenate([reference_onsets, estimate_onsets]))
        follows_pause = np.diff(onsets) > 2 * tolerance_seconds
        cuts = onsets[1:][follows_pause][::_ONSET_GROUPS_PER_BATCH]
        reference_batches = np.split(reference_indices, np.searchsorted(reference_onsets, cuts))
        estimate_batches = np.split(estimate_indices, np.searchsorted(estimate_onsets, cuts))
        yield from zip(reference_batches, estimate_batches, strict=True)


def _intervals(notes: Notes, indices: Indices) -> Float[np.ndarray, "notes 2"]:
    onsets = notes.onset_seconds[indices]
    offsets = np.maximum(notes.offset_seconds[indices], onsets + _SHORTEST_SECONDS)
    return np.stack([onsets, offsets], axis=1)
