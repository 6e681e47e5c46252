"""Joining the notes of overlapping windows, so that a note on a seam comes out exactly once."""

from collections.abc import Iterable

import numpy as np

from n2n_jax.notes.matching import NO_MATCH, nearest_hit
from n2n_jax.notes.notes import Notes

# Two windows may disagree by this much about when one hit fell.
SEAM_SECONDS = 0.025
# No key is struck twice this quickly.
_RESTRIKE_SECONDS = 0.035

# All that a window heard, with the start and end of the span that it answers for.
Part = tuple[Notes, float, float]


def stitch_hits(parts: Iterable[Part]) -> Notes:
    """A window also keeps the hits just past its span, lest each side leave a hit to the other."""
    kept: list[Notes] = []
    for hits, start_seconds, end_seconds in parts:
        hits = hits.between(start_seconds - SEAM_SECONDS, end_seconds + SEAM_SECONDS)
        if kept:
            before = kept[-1].between(start_seconds - 2 * SEAM_SECONDS, np.inf)
            hits = hits[nearest_hit(hits, before, SEAM_SECONDS) == NO_MATCH]
        kept.append(hits)
    return Notes.concatenate(kept)


def stitch_notes(parts: Iterable[Part]) -> Notes:
    """The same for one pitched instrument. A note held into a later window's span takes its offset from there."""
    rows: list[list[float]] = []
    latest: dict[int, list[float]] = {}
    for notes, start_seconds, end_seconds in parts:
        columns = (notes.onset_seconds, notes.offset_seconds, notes.pitch, notes.velocity)
        is_held = {pitch: row[1] >= start_seconds - SEAM_SECONDS for pitch, row in latest.items()}
        for onset, offset, pitch, velocity in zip(*(column.tolist() for column in columns), strict=True):
            is_repeat = pitch in latest and onset <= latest[pitch][0] + _RESTRIKE_SECONDS
            if is_repeat or onset < start_seconds - SEAM_SECONDS:
                if is_held.get(pitch) and offset >= start_seconds - SEAM_SECONDS:
                    latest[pitch][1] = max(offset, latest[pitch][0])
            elif onset < end_seconds + SEAM_SECONDS:
                latest[pitch], is_held[pitch] = [onset, offset, pitch, velocity], False
                rows.append(latest[pitch])
    return Notes.from_pitched(*np.array(rows).reshape(-1, 4).T)
