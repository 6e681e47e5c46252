"""Notes with their channels' loudness and pitch bend, which only a synthesizer needs."""

import dataclasses
from typing import Any, ClassVar, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from n2n_jax.notes.notes import COLUMN_TYPES, Notes


class Controls(NamedTuple):
    """One channel's settings. Each holds from its time until the next, and the first from the start."""

    seconds: Float[np.ndarray, "changes"]
    # Of the amplitude. It is 1 at General MIDI's default volume.
    gain: Float[np.ndarray, "changes"]
    bend_semitones: Float[np.ndarray, "changes"]

    def at(self, seconds: np.ndarray) -> "Controls":
        change = np.maximum(np.searchsorted(self.seconds, seconds, side="right") - 1, 0)
        return Controls(seconds, self.gain[change], self.bend_semitones[change])


UNTOUCHED = Controls(np.zeros(1), np.ones(1), np.zeros(1))


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ExpressiveNotes(Notes):
    """Selecting and changing notes keeps their channels. Moving them in time does not move the controls."""

    # An index into `controls`.
    channel: Int[np.ndarray, "notes"]
    controls: tuple[Controls, ...]

    per_note_types: ClassVar[dict[str, type]] = COLUMN_TYPES | {"channel": np.int32}

    def controls_at(self, seconds: Float[np.ndarray, "#notes times"]) -> Controls:
        """Each note's settings at some times. Drums are not bent."""
        seconds = np.broadcast_to(seconds, (len(self), seconds.shape[1]))
        gain = np.ones(seconds.shape)
        bend_semitones = np.zeros(seconds.shape)
        for channel in np.unique(self.channel):
            on_channel = self.channel == channel
            _, gain[on_channel], bend_semitones[on_channel] = self.controls[channel].at(seconds[on_channel])
        return Controls(seconds, gain, bend_semitones * ~self.is_drum[:, None])

    def bend_extremes(self) -> Float[np.ndarray, "notes 2"]:
        """The lowest and the highest bend of each note, while it is held."""
        extremes = np.zeros((len(self), 2))
        for index in np.flatnonzero(~self.is_drum):
            seconds, _, bend_semitones = self.controls[self.channel[index]]
            first = max(np.searchsorted(seconds, self.onset_seconds[index], side="right") - 1, 0)
            last = max(np.searchsorted(seconds, self.offset_seconds[index]), first + 1)
            extremes[index] = bend_semitones[first:last].min(), bend_semitones[first:last].max()
        return extremes


def with_expression(notes: Notes) -> ExpressiveNotes:
    """Notes that have none are put on one channel, whose controls nothing has touched."""
    if isinstance(notes, ExpressiveNotes):
        return notes
    columns: dict[str, Any] = notes.columns()
    return ExpressiveNotes(**columns, channel=np.array(0), controls=(UNTOUCHED,))
