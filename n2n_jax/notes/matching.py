"""Finding, for each hit, its counterpart among other hits."""

import numpy as np
from jaxtyping import Int

from n2n_jax.notes.drums import SEVEN_DRUMS
from n2n_jax.notes.notes import Notes

NO_MATCH = -1


def nearest_hit(hits: Notes, others: Notes, within_seconds: float, same_drum: bool = True) -> Int[np.ndarray, "hits"]:
    """For each hit, the index of the nearest of `others`, or `NO_MATCH` if none is within reach."""
    nearest = np.full(len(hits), NO_MATCH)
    drums, other_drums = (SEVEN_DRUMS.classify(notes.pitch) * same_drum for notes in (hits, others))
    for drum in np.unique(other_drums):
        mine, theirs = np.flatnonzero(drums == drum), np.flatnonzero(other_drums == drum)
        times = others.onset_seconds[theirs]
        closest = theirs[np.searchsorted((times[1:] + times[:-1]) / 2, hits.onset_seconds[mine])]
        nearest[mine] = np.where(
            np.abs(others.onset_seconds[closest] - hits.onset_seconds[mine]) <= within_seconds, closest, NO_MATCH
        )
    return nearest
