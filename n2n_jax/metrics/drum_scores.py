"""Onset and velocity F-measures of drum hits."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from n2n_jax.metrics.counts import TOLERANCE_SECONDS, Counts, count_velocity_matches, match_onsets, mean_f1
from n2n_jax.notes.drums import FIVE_DRUMS, UNMAPPED, DrumVocabulary
from n2n_jax.notes.notes import UNKNOWN_VELOCITY, Notes


@dataclasses.dataclass(frozen=True)
class DrumScores:
    per_drum: dict[str, Counts]
    per_file: tuple[Counts, ...]
    # Only of files whose reference and estimate both have velocities.
    velocity_per_file: tuple[Counts, ...]

    @property
    def onset(self) -> Counts:
        """Summed over files and drums."""
        return sum(self.per_file, Counts())

    @property
    def velocity(self) -> Counts | None:
        return sum(self.velocity_per_file, Counts()) if self.velocity_per_file else None

    def rows(self) -> dict[str, Counts]:
        return self.per_drum | {"all": self.onset} | ({"with velocity": self.velocity} if self.velocity else {})

    def as_dict(self) -> dict[str, float]:
        onset = self.onset
        scores = {"f1": onset.f1, "precision": onset.precision, "recall": onset.recall}
        scores["f1_mean_over_files"] = mean_f1(self.per_file)
        if self.velocity is not None:
            scores["velocity_f1"] = self.velocity.f1
            scores["velocity_f1_mean_over_files"] = mean_f1(self.velocity_per_file)
        scores |= {f"f1/{drum}": counts.f1 for drum, counts in self.per_drum.items()}
        return scores | {
            "reference_notes": onset.reference,
            "estimated_notes": onset.estimated,
            "files": len(self.per_file),
        }


def score_drums(
    references: Sequence[Notes],
    estimates: Sequence[Notes],
    vocabulary: DrumVocabulary = FIVE_DRUMS,
    tolerance_seconds: float = TOLERANCE_SECONDS,
) -> DrumScores:
    """Hits match one to one within a drum. Pitches outside the vocabulary are left out on both sides."""
    per_drum = dict.fromkeys(vocabulary.names, Counts())
    per_file, velocity_per_file = [], []
    for pair in zip(references, estimates, strict=True):
        reference, estimate = (notes[vocabulary.classify(notes.pitch) != UNMAPPED] for notes in pair)
        matches = []
        for drum, name in enumerate(vocabulary.names):
            wanted, found = (
                np.flatnonzero(vocabulary.classify(notes.pitch) == drum) for notes in (reference, estimate)
            )
            pairs = match_onsets(reference.onset_seconds[wanted], estimate.onset_seconds[found], tolerance_seconds)
            per_drum[name] += Counts(len(pairs), len(wanted), len(found))
            matches += [(wanted[i], found[j]) for i, j in pairs]
        per_file.append(Counts(len(matches), len(reference), len(estimate)))
        if len(reference) and UNKNOWN_VELOCITY not in np.concatenate([reference.velocity, estimate.velocity]):
            matched = count_velocity_matches(reference, estimate, matches)
            velocity_per_file.append(dataclasses.replace(per_file[-1], matched=matched))
    return DrumScores(per_drum, tuple(per_file), tuple(velocity_per_file))
