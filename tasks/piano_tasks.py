"""The tasks of piano transcription."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

from n2n_jax.metrics.note_scores import score_notes
from n2n_jax.notes.notes import Notes
from n2n_jax.tasks.preprocessors.piano_windows import piano_windows
from n2n_jax.tasks.registration import add_task


def register() -> None:
    for name in ("maestro", "maps"):
        add_task(name, name, piano_windows, _notes_of, [_note_metrics])
    augmented = functools.partial(piano_windows, augments=True)
    for name in ("rendered_piano", "rendered_piano_unheard"):
        add_task(name, name, augmented, _notes_of, [_note_metrics])


def _notes_of(output: Notes | None, example: Mapping[str, Any], is_target: bool) -> Notes:
    if is_target or output is None:
        notes = Notes.from_columns(example)
        # A clip's labels include the notes that still sound from before it, whose onsets cannot be found.
        return notes[notes.onset_seconds >= 0]
    return output


def _note_metrics(targets: Sequence[Notes], predictions: Sequence[Notes]) -> dict[str, float]:
    return score_notes(targets, predictions).as_dict()
