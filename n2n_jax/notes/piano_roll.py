"""Piano notes as arrays of frames, and back."""

import dataclasses

import numpy as np
from jaxtyping import Bool, Float

from n2n_jax.notes.notes import Notes

LOWEST_PITCH, KEYS = 21, 88
ONSET, HELD, OFFSET, VELOCITY = range(4)
# Each from 0 to 1.
Roll = Float[np.ndarray, "frames keys 4"]
# Of two peaks on one key this close, only the higher counts.
PEAK_RADIUS_SECONDS = 0.04


@dataclasses.dataclass(frozen=True)
class PianoRoll:
    """The defaults are Kong's."""

    # Onset and offset targets fall to zero this far from their exact times. At 0 they fill the nearest frame.
    half_width_seconds: float = 0.05
    onset_threshold: float = 0.3
    held_threshold: float = 0.1
    # At 1, only the end of the held frames ends a note.
    offset_threshold: float = 0.3

    def encode(self, notes: Notes, frames: int, frames_per_second: float) -> Roll:
        notes = on_keyboard(notes)
        roll, key = np.zeros((frames, KEYS, 4), np.float32), notes.pitch[:, None] - LOWEST_PITCH
        reach = int(np.ceil(self.half_width_seconds * frames_per_second))
        starts, ends = (seconds[:, None] * frames_per_second for seconds in (notes.onset_seconds, notes.offset_seconds))
        for channel, centres in ((ONSET, starts), (OFFSET, ends), (VELOCITY, starts)):
            frame = np.round(centres).astype(int) + np.arange(-reach, reach + 1)
            distance = np.abs(frame - centres) / (self.half_width_seconds * frames_per_second or np.inf)
            values = (distance < 1) * notes.velocity[:, None] / 128 if channel == VELOCITY else 1 - distance
            inside = (frame >= 0) & (frame < frames)
            np.maximum.at(roll[..., channel], (frame[inside], (key + 0 * frame)[inside]), values[inside])
        for index, first, last in zip(key[:, 0], starts[:, 0].round(), ends[:, 0].round(), strict=True):
            roll[max(int(first), 0) : max(int(last), int(first) + 1, 0), index, HELD] = 1
        return roll

    def decode(self, roll: Roll, frames_per_second: float) -> Notes:
        """A note that was struck before the roll starts has an onset of minus infinity."""
        radius = round(PEAK_RADIUS_SECONDS * frames_per_second)
        (is_onset, onset_shift), (is_offset, offset_shift) = (
            self._peaks(roll[..., channel], threshold, radius)
            for channel, threshold in ((ONSET, self.onset_threshold), (OFFSET, self.offset_threshold))
        )
        is_released, rows = roll[..., HELD] < self.held_threshold, []
        for key in range(KEYS):
            starts = [-1] * (not is_released[0, key]) + np.flatnonzero(is_onset[:, key]).tolist()
            for start, following in zip(starts, [*starts[1:], len(roll)], strict=False):
                released = np.flatnonzero(is_released[start + 2 : following, key])
                end = (
                    start + 1.5 + released[0] if len(released) else following + onset_shift[following % len(roll), key]
                )
                # Kong's rule: an offset's own peak is more exact, if it lies in the note's second half.
                middle = int(start + end) // 2 + 1
                if len(released) and len(peaks := np.flatnonzero(is_offset[middle : int(end) + 2, key])):
                    end = middle + peaks[0] + offset_shift[middle + peaks[0], key]
                onset = start + onset_shift[start, key] if start >= 0 else -np.inf
                rows.append((onset, max(end, onset + 0.5), key, roll[max(start, 0), key, VELOCITY]))
        onsets, offsets, keys, velocities = np.array(rows).reshape(-1, 4).T
        velocities = np.clip(np.round(128 * velocities), 1, 127)
        return Notes.from_pitched(
            onsets / frames_per_second, offsets / frames_per_second, keys + LOWEST_PITCH, velocities
        )

    def _peaks(
        self, curves: Float[np.ndarray, "frames keys"], threshold: float, radius: int
    ) -> tuple[Bool[np.ndarray, "frames keys"], Float[np.ndarray, "frames keys"]]:
        """Where each peak is, and how far from its frame the tip of a triangle through its neighbours lies."""
        around = np.lib.stride_tricks.sliding_window_view(np.pad(curves, ((radius, radius), (0, 0))), 2 * radius + 1, 0)
        before, after = around[..., radius - 1], around[..., radius + 1]
        is_peak = (curves > threshold) & (around.argmax(axis=-1) == radius)
        shift = (after - before) / np.maximum(2 * (curves - np.minimum(before, after)), 1e-6)
        return is_peak, shift * is_peak * bool(self.half_width_seconds)


def on_keyboard(notes: Notes) -> Notes:
    return notes[~notes.is_drum & (notes.pitch >= LOWEST_PITCH) & (notes.pitch < LOWEST_PITCH + KEYS)]
