"""The rhythm model's task. It is scored on half a bar that it must fill in."""

import functools
from collections.abc import Mapping
from typing import Any

import tensorflow as tf

from n2n_jax.notes.drums import FIVE_DRUMS
from n2n_jax.notes.notes import Notes
from n2n_jax.tasks.drum_tasks import drum_metrics
from n2n_jax.tasks.registration import add_task

# From and until, in quarter notes: in 4/4, the second half of the third bar.
_GAP_QUARTERS = (9.875, 11.875)


def register() -> None:
    metrics = [functools.partial(drum_metrics, vocabulary=FIVE_DRUMS)]
    add_task("rendered_rhythms", "rendered_rhythms", _with_gap, _hits_in_gap, metrics)


def _with_gap(dataset: tf.data.Dataset) -> tf.data.Dataset:
    return dataset.map(lambda record: {**record, "gap_quarters": tf.constant(_GAP_QUARTERS)})


def _hits_in_gap(output: Notes | None, example: Mapping[str, Any], is_target: bool) -> Notes:
    """The seqio postprocessor."""
    quarter_seconds = 60 / example["bpm"]
    if is_target or output is None:
        output = Notes.from_hits(example["quarter"] * quarter_seconds, example["pitch"], example["velocity"])
    return output.between(*(example["gap_quarters"] * quarter_seconds))
