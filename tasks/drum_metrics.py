"""The drum tasks' seqio postprocessor and metric."""

from collections.abc import Mapping, Sequence
from typing import Any

from n2n_jax.metrics.drum_scores import score_drums
from n2n_jax.notes.drums import DrumVocabulary
from n2n_jax.notes.notes import Notes


def hits_of(output: Notes | None, example: Mapping[str, Any], is_target: bool) -> Notes:
    notes = Notes.from_columns(example) if is_target or output is None else output
    return notes[notes.is_drum]


def drum_metrics(
    targets: Sequence[Notes], predictions: Sequence[Notes], vocabulary: DrumVocabulary, prefix: str = ""
) -> dict[str, float]:
    return {prefix + name: value for name, value in score_drums(targets, predictions, vocabulary).as_dict().items()}
