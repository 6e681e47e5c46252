"""The vocabulary of 1,265 tokens, the sequences made of it, and which tokens may come next."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from n2n_jax.models.piano.config import MOST_TICKS
from n2n_jax.models.piano.tables import ABSENT, OFFSET, ONSET, PITCH, SUSTAIN, VELOCITY
from n2n_jax.notes.piano_roll import KEYS, LOWEST_PITCH

PAD, START, END, UNKNOWN = range(4)
# Three task tokens follow, and then the sustain token, which is the time token of tick -1.
_FIRST_TIME = 8
_FIRST_PITCH = _FIRST_TIME + MOST_TICKS + 1
_FIRST_VELOCITY = _FIRST_PITCH + 128
VOCABULARY_SIZE = _FIRST_VELOCITY + 128
# By column: the token of the value 0.
FIRST_TOKEN = (_FIRST_TIME, _FIRST_PITCH, _FIRST_TIME, _FIRST_VELOCITY)

Table = Int[Array, "notes 4"]


class Task(NamedTuple):
    """A sequence lists `columns` for each note. Its decoder predicts the last `predicted` of them."""

    name: str
    token: int
    columns: tuple[int, ...]
    predicted: int


HIERARCHY = (
    Task("onset", 4, (ONSET, PITCH), 2),
    Task("velocity", 5, (ONSET, PITCH, VELOCITY), 1),
    Task("offset", 6, (ONSET, PITCH, OFFSET), 1),
)
FLATTENED = (Task("flattened", 4, (ONSET, PITCH, OFFSET, VELOCITY), 4),)


def to_sequence(task: Task, table: Table, is_complete: Bool[Array, ""] | bool) -> Int[Array, "tokens"]:
    """The start and task tokens, the notes, the end token if no note was left out, and padding."""
    columns, is_note = np.array(task.columns), table[:, PITCH] != ABSENT
    body = jnp.where(is_note[:, None], table[:, columns] + np.array(FIRST_TOKEN)[columns], PAD).ravel()
    body = jnp.append(body, PAD).at[is_note.sum() * len(columns)].set(jnp.where(is_complete, END, PAD))
    return jnp.concatenate([jnp.array([START, task.token]), body])


def note_before(table: Table, index: Int[Array, ""]) -> tuple[Int[Array, ""], Int[Array, ""]]:
    """Its onset and pitch. Before the first note comes one that any may follow."""
    return jnp.where(index > 0, table[index - 1, ONSET], SUSTAIN), jnp.where(
        index > 0, table[index - 1, PITCH], LOWEST_PITCH - 1
    )


def allowed_tokens(column: int, table: Table, index: Int[Array, ""], ticks: int) -> Bool[Array, "vocabulary"]:
    """Those that keep the sequence well formed, given the earlier rows, and the earlier columns of row `index`."""
    value, highest_pitch = np.arange(VOCABULARY_SIZE) - FIRST_TOKEN[column], LOWEST_PITCH + KEYS - 1
    (last_onset, last_pitch), onset = note_before(table, index), table[index, ONSET]
    if column == ONSET:
        return (last_onset + (last_pitch == highest_pitch) <= value) & (value <= ticks) | (value == END - _FIRST_TIME)
    if column == PITCH:
        return (jnp.where(onset == last_onset, last_pitch + 1, LOWEST_PITCH) <= value) & (value <= highest_pitch)
    if column == OFFSET:
        return (jnp.maximum(onset, 0) < value) & (value <= ticks) | (value == SUSTAIN)
    return jnp.asarray(value >= 1)
