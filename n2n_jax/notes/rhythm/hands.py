"""What a drummer can reach at once."""

import numpy as np

from n2n_jax.notes.drums import Pitch
from n2n_jax.notes.notes import Notes

HANDS = 2
# No hand makes two strokes this close together.
AT_ONCE_SECONDS = 0.03
_PLAYED_BY_FEET = (35, Pitch.KICK, Pitch.PEDAL_HAT)
# A third hand would most often be keeping time, so these give way first.
_TIME_KEEPERS = (Pitch.CLOSED_HAT, Pitch.OPEN_HAT, Pitch.RIDE, Pitch.TAMBOURINE)


def with_two_hands(hits: Notes) -> Notes:
    """Where more hands would be needed, time-keeping is left out, and then the softest strokes."""
    by_hand = np.flatnonzero(~np.isin(hits.pitch, _PLAYED_BY_FEET))
    onsets = hits.onset_seconds[by_hand]
    ends = np.searchsorted(onsets, onsets + AT_ONCE_SECONDS)
    importance = hits.velocity - 128 * np.isin(hits.pitch, _TIME_KEEPERS)

    is_kept = np.ones(len(hits), bool)
    for first in np.flatnonzero(ends - np.arange(len(onsets)) > HANDS):
        together = by_hand[first : ends[first]]
        together = together[is_kept[together]]
        least_important_first = together[np.argsort(importance[together], kind="stable")]
        is_kept[least_important_first[:-HANDS]] = False
    return hits[is_kept]
