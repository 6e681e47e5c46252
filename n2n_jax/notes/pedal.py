"""Piano notes with the sustain pedal, and with each key's release apart from the end of its sound."""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from n2n_jax.notes.notes import COLUMN_TYPES, Notes

# When the pedal goes down, and when it lifts. They are in order, and do not overlap.
Presses = Float[np.ndarray, "presses 2"]
NO_PRESSES = np.zeros((0, 2))
# Keeps two events in order when they are rounded to a MIDI file's ticks.
_MARGIN_SECONDS = 0.004


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PedalledNotes(Notes):
    """As in all `Notes`, `offset_seconds` is where a sound ends. MIDI is written with the releases and the pedal."""

    # When each key comes up.
    release_seconds: Float[np.ndarray, "notes"]
    # When the pedal goes down, and when it lifts.
    pedal_seconds: Presses

    per_note_types: ClassVar[dict[str, type]] = COLUMN_TYPES | {"release_seconds": np.float64}

    @classmethod
    def from_columns(cls, record: Mapping[str, Any]) -> Self:
        """Without `release_seconds` each key is held for as long as it sounds."""
        return cls(
            **{name: record[name] for name in COLUMN_TYPES},
            release_seconds=record.get("release_seconds", record["offset_seconds"]),
            pedal_seconds=np.reshape(record.get("pedal_seconds", NO_PRESSES), (-1, 2)),
        )

    def shifted(self, seconds: float) -> Self:
        """The same notes and pedalling later by `seconds`, without a grid."""
        moved = super().shifted(seconds)
        releases = moved.release_seconds + seconds
        return moved.replace(release_seconds=releases, pedal_seconds=self.pedal_seconds + seconds)

    def stretched(self, factor: float) -> Self:
        """The same notes and pedalling with every time multiplied by `factor`."""
        moved = super().stretched(factor)
        releases = moved.release_seconds * factor
        return moved.replace(release_seconds=releases, pedal_seconds=self.pedal_seconds * factor)

    def fitted_to_offsets(self) -> Self:
        """With the pedal and the releases changed as little as it takes to give the offsets when they are played."""
        presses = _fitted_presses(self)
        press = press_at(self.offset_seconds - _MARGIN_SECONDS, presses)
        pressed_seconds = np.append(presses[:, 0], np.inf)[press]
        # A key is held until the pedal has taken its note over, or else to the note's end.
        earliest = np.maximum(pressed_seconds, self.onset_seconds) + _MARGIN_SECONDS
        releases = np.minimum(np.maximum(self.release_seconds, earliest), self.offset_seconds)
        return self.replace(release_seconds=releases, pedal_seconds=presses)

    def keys(self) -> Notes:
        """The notes as the fingers hold them."""
        return Notes.from_columns(self.columns() | {"offset_seconds": self.release_seconds})


def with_pedal(keys: Notes, presses: Presses = NO_PRESSES) -> PedalledNotes:
    """What sounds: a key that comes up under the pedal rings until the pedal lifts, or until it is struck again."""
    keys = keys.without_overlaps()
    releases = keys.offset_seconds
    ringing = keys.replace(offset_seconds=next_lift_seconds(releases, presses)).without_overlaps()
    return PedalledNotes.from_columns(ringing.columns() | {"release_seconds": releases, "pedal_seconds": presses})


def press_at(seconds: Float[np.ndarray, "times"], presses: Presses) -> Int[np.ndarray, "times"]:
    """For each time, the index of the press that it falls in, or -1."""
    press = np.searchsorted(presses[:, 0], seconds, side="right") - 1
    lift_seconds = np.append(presses[:, 1], -np.inf)[press]
    return np.where(seconds < lift_seconds, press, -1)


def next_lift_seconds(seconds: Float[np.ndarray, "times"], presses: Presses) -> Float[np.ndarray, "times"]:
    """For each time, the first moment from then on at which the pedal is up."""
    lift_seconds = np.append(presses[:, 1], -np.inf)[press_at(seconds, presses)]
    return np.maximum(seconds, lift_seconds)


def is_struck_again(notes: Notes) -> Bool[np.ndarray, "notes"]:
    """Whether a note lasts until its key's next, so that the pedal could not make it longer."""
    next_onsets = notes.replace(offset_seconds=np.inf).without_overlaps().offset_seconds
    return notes.offset_seconds >= next_onsets - _MARGIN_SECONDS


def _fitted_presses(notes: PedalledNotes) -> Presses:
    """No note may fall silent by itself while the pedal is down."""
    pressed, lifted = notes.pedal_seconds.T.copy()
    falling_silent = notes[~is_struck_again(notes)]
    ends = falling_silent.offset_seconds

    # The pedal lifts when the last of the notes that it holds ends, and before the next press.
    holder = press_at(falling_silent.release_seconds, notes.pedal_seconds)
    is_held = (holder >= 0) & (falling_silent.release_seconds < ends)
    last_end = np.full(len(pressed), -np.inf)
    np.maximum.at(last_end, holder[is_held], ends[is_held])
    next_pressed = np.append(pressed[1:], np.inf)[: len(pressed)]
    is_moved = (last_end > pressed) & (last_end < next_pressed)
    lifted[is_moved] = last_end[is_moved]

    # It goes down after the last note that ends sooner.
    interrupted = press_at(ends, np.stack([pressed, lifted], axis=1))
    np.maximum.at(pressed, interrupted[interrupted >= 0], ends[interrupted >= 0] + _MARGIN_SECONDS)
    is_kept = lifted - pressed > 2 * _MARGIN_SECONDS
    return np.stack([pressed, lifted], axis=1)[is_kept]
