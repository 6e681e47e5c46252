"""Telling a fill from the groove around it."""

import numpy as np
from jaxtyping import Bool

from n2n_jax.notes.drums import FULL_KIT, TOMS_FROM_LOW_TO_HIGH, Pitch
from n2n_jax.notes.rhythm.steps import VELOCITY, StepRoll

# How many loud strokes a bar must have, that the other bars lack, beyond what is usual among them.
_FILL_NOVELTY = 1.8
_FILL_DRUMS = FULL_KIT.classify(np.array([Pitch.SNARE, *TOMS_FROM_LOW_TO_HIGH]))


def find_fills(roll: StepRoll, bars: int) -> Bool[np.ndarray, "bars"]:
    """Of some bars in one metre, those with strokes on the snare and toms that few of the others have."""
    strength = (roll[:, _FILL_DRUMS, VELOCITY].reshape(bars, -1) + 1) / 2
    is_hit = strength > 0
    share_of_others = (is_hit.sum(axis=0) - is_hit) / max(bars - 1, 1)
    # A stroke that every second bar has is part of the groove.
    is_usual = np.minimum(2.5 * share_of_others, 1)
    novelty = np.sum(strength * (1 - is_usual), axis=1)
    return novelty > _FILL_NOVELTY + np.median(novelty)
