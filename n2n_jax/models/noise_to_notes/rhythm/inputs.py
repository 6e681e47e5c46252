"""What the rhythm network is told of a window, beside the noisy roll."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from n2n_jax import defaults
from n2n_jax.models.noise_to_notes.rhythm.config import LONGEST_BAR_STEPS
from n2n_jax.notes.rhythm.steps import STEPS_PER_QUARTER, StepRoll, Steps

# The row of an embedding, or the tempo, that stands for an input left out.
LEFT_OUT = 0
# The other values of `fill`.
PLAIN_BAR = 1
FILL_BAR = 2
# The four steps of a plain beat, and then the six of a dotted one.
BEAT_ROWS = 10


class Condition(NamedTuple):
    """NumPy arrays for one window, or JAX arrays with a batch axis before these."""

    # Clean, where `is_known`.
    roll: Float[Any, "*batch steps drums 3"]
    is_known: Bool[Any, "*batch steps"]
    # The metre, in steps counted from 1: since the bar began, and until it ends.
    since_bar: Int[Any, "*batch steps"]
    until_bar: Int[Any, "*batch steps"]
    in_beat: Int[Any, "*batch steps"]
    fill: Int[Any, "*batch steps"]
    style: Int[Any, "*batch"]
    bpm: Float[Any, "*batch"]


def condition_of(
    steps: Steps,
    roll: StepRoll,
    is_known: Bool[np.ndarray, "steps"],
    bpm: float | None = None,
    style: str | None = None,
    is_fill: Bool[np.ndarray, "steps"] | None = None,
) -> Condition:
    is_dotted = steps.beat_length > STEPS_PER_QUARTER
    fill = np.full(len(steps), LEFT_OUT) if is_fill is None else np.where(is_fill, FILL_BAR, PLAIN_BAR)
    return Condition(
        roll=roll,
        is_known=is_known,
        since_bar=np.minimum(steps.place_in_bar + 1, LONGEST_BAR_STEPS).astype(np.int32),
        until_bar=np.minimum(steps.bar_length - steps.place_in_bar, LONGEST_BAR_STEPS).astype(np.int32),
        in_beat=np.minimum(steps.place_in_beat + STEPS_PER_QUARTER * is_dotted, BEAT_ROWS - 1).astype(np.int32),
        fill=fill.astype(np.int32),
        style=np.int32(1 + defaults.STYLES.index(style) if style else LEFT_OUT),
        bpm=np.float32(bpm or LEFT_OUT),
    )
