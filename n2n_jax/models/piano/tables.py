"""A window's notes as a table of whole numbers, one step from their tokens."""

import numpy as np
from jaxtyping import Int

from n2n_jax.models.piano.config import TICKS_PER_SECOND
from n2n_jax.notes.notes import Notes
from n2n_jax.notes.piano_roll import on_keyboard

# The columns. Rows are in order of onset, and then of pitch.
ONSET, PITCH, OFFSET, VELOCITY = range(4)
# As an onset or an offset: beyond the window's edge.
SUSTAIN = -1
# As a pitch: the row holds no note.
ABSENT = -1

Table = Int[np.ndarray, "notes 4"]


def to_table(notes: Notes, ticks: int, capacity: int) -> tuple[Table, bool]:
    """The first `capacity` notes that sound from tick 0 to `ticks`, and whether those are all."""
    notes = on_keyboard(notes)
    onset, offset = (
        np.round(times * TICKS_PER_SECOND).astype(int) for times in (notes.onset_seconds, notes.offset_seconds)
    )
    offset = np.maximum(offset, onset + 1)
    rows = np.stack(
        [np.maximum(onset, SUSTAIN), notes.pitch, np.where(offset > ticks, SUSTAIN, offset), notes.velocity], 1
    )
    rows = rows[(offset > 0) & (onset <= ticks)][::-1]
    rows = rows[np.unique(rows[:, ONSET] * 128 + rows[:, PITCH], return_index=True)[1]]
    table = np.full((capacity, 4), ABSENT, np.int32)
    table[: len(rows)] = rows[:capacity]
    return table, len(rows) <= capacity


def from_table(table: Table, ticks: int) -> Notes:
    """A note that was struck before the window has an onset of minus infinity, as in `PianoRoll.decode`."""
    onset, pitch, offset, velocity = table[table[:, PITCH] != ABSENT].T
    onset, offset = np.where(onset == SUSTAIN, -np.inf, onset), np.where(offset == SUSTAIN, ticks + 1, offset)
    return Notes.from_pitched(onset / TICKS_PER_SECOND, offset / TICKS_PER_SECOND, pitch, velocity)
