"""Joining the hits of overlapping windows, so that a hit on a seam comes out exactly once."""

from collections.abc import Iterable

import numpy as np

from n2n_jax.notes.matching import NO_MATCH, nearest_hit
from n2n_jax.notes.notes import Notes

# Two windows may disagree by this much about when one hit fell.
SEAM_SECONDS = 0.025


def stitch_hits(parts: Iterable[tuple[Notes, float, float]]) -> Notes:
    """Each part is all that a window heard, with the start and end of the span it answers for.

    A window also keeps the hits just past its span, lest each side leave a hit to the other.
    """
    kept: list[Notes] = []
    for hits, start_seconds, end_seconds in parts:
        hits = hits.between(start_seconds - SEAM_SECONDS, end_seconds + SEAM_SECONDS)
        if kept:
            before = kept[-1].between(start_seconds - 2 * SEAM_SECONDS, np.inf)
            hits = hits[nearest_hit(hits, before, SEAM_SECONDS) == NO_MATCH]
        kept.append(hits)
    return Notes.concatenate(kept)
