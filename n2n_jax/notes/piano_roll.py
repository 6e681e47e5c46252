"""Piano notes as arrays of frames, and back, after Kong et al.'s regression of onset and offset times."""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from n2n_jax.notes.notes import Notes
from n2n_jax.notes.pedal import PedalledNotes

LOWEST_PITCH = 21
KEYS = 88
NOTE_CHANNELS = 4
ONSET, HELD, OFFSET, VELOCITY = range(NOTE_CHANNELS)
# A roll may have these too: whether a key's strings sound, and the pedal's three, which are the same for every key.
PEDALLED_CHANNELS = 8
SOUNDING, PEDAL_DOWN, PEDAL_PRESS, PEDAL_LIFT = range(NOTE_CHANNELS, PEDALLED_CHANNELS)
# Each from 0 to 1.
Roll = Float[np.ndarray, "frames keys 4"]
PedalledRoll = Float[np.ndarray, "frames keys 8"]
# Of two peaks on one key this close, only the higher counts.
PEAK_RADIUS_SECONDS = 0.04
VELOCITY_SCALE = 128
# Stands for the onset of a note that was struck before the roll starts.
_BEFORE_THE_ROLL = -1
_SHORTEST_NOTE_FRAMES = 0.5
# The sound shows less exactly when the pedal moved than when a key did.
_PEDAL_HALF_WIDTH_SECONDS = 0.12


class Peaks(NamedTuple):
    is_peak: Bool[np.ndarray, "frames *keys"]
    # From a peak's frame to its exact time, in frames.
    shift: Float[np.ndarray, "frames *keys"]

    def of_key(self, key: int) -> "Peaks":
        return Peaks(self.is_peak[:, key], self.shift[:, key])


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
        keys = notes.pitch - LOWEST_PITCH
        onsets = notes.onset_seconds * frames_per_second
        offsets = notes.offset_seconds * frames_per_second
        half_width = self.half_width_seconds * frames_per_second
        roll = np.zeros((frames, KEYS, 4), np.float32)

        onset_frames, onset_targets = _triangles(onsets, half_width)
        offset_frames, offset_targets = _triangles(offsets, half_width)
        velocity_targets = (onset_targets > 0) * notes.velocity[:, None] / VELOCITY_SCALE
        _draw(roll[..., ONSET], onset_frames, keys, onset_targets)
        _draw(roll[..., OFFSET], offset_frames, keys, offset_targets)
        _draw(roll[..., VELOCITY], onset_frames, keys, velocity_targets)

        _fill_spans(roll[..., HELD], keys, onsets, offsets)
        return roll

    def encode_pedalled(
        self, notes: PedalledNotes, frames: int, frames_per_second: float, ends_at_releases: bool
    ) -> PedalledRoll:
        roll = np.zeros((frames, KEYS, PEDALLED_CHANNELS), np.float32)
        roll[..., :NOTE_CHANNELS] = self.encode(notes.keys() if ends_at_releases else notes, frames, frames_per_second)
        sounds = on_keyboard(notes)
        onsets, offsets = sounds.onset_seconds * frames_per_second, sounds.offset_seconds * frames_per_second
        _fill_spans(roll[..., SOUNDING], sounds.pitch - LOWEST_PITCH, onsets, offsets)

        # The pedal is drawn on the lowest key, and copied to the others.
        presses, lifts = notes.pedal_seconds.T * frames_per_second
        lowest_key = np.zeros(len(presses), int)
        _fill_spans(roll[..., PEDAL_DOWN], lowest_key, presses, lifts)
        for channel, moments in ((PEDAL_PRESS, presses), (PEDAL_LIFT, lifts)):
            near_frames, targets = _triangles(moments, _PEDAL_HALF_WIDTH_SECONDS * frames_per_second)
            _draw(roll[..., channel], near_frames, lowest_key, targets)
        roll[:, 1:, PEDAL_DOWN:] = roll[:, :1, PEDAL_DOWN:]
        return roll

    def decode(self, roll: Roll, frames_per_second: float) -> Notes:
        """A note that was struck before the roll starts has an onset of minus infinity."""
        radius = round(PEAK_RADIUS_SECONDS * frames_per_second)
        onset_peaks = self._peaks(roll[..., ONSET], self.onset_threshold, radius)
        offset_peaks = self._peaks(roll[..., OFFSET], self.offset_threshold, radius)
        is_released = roll[..., HELD] < self.held_threshold

        rows = []
        for key in range(KEYS):
            spans = _note_spans(onset_peaks.of_key(key), offset_peaks.of_key(key), is_released[:, key])
            for frame, onset, offset in spans:
                rows.append((onset, offset, key, roll[frame, key, VELOCITY]))
        onsets, offsets, keys, velocities = np.array(rows).reshape(-1, 4).T
        return Notes.from_pitched(
            onset_seconds=onsets / frames_per_second,
            offset_seconds=offsets / frames_per_second,
            pitch=keys + LOWEST_PITCH,
            velocity=np.clip(np.round(VELOCITY_SCALE * velocities), 1, 127),
        )

    def _peaks(self, curves: Float[np.ndarray, "frames keys"], threshold: float, radius: int) -> Peaks:
        """A peak's exact time is the tip of a symmetric triangle through it and its two neighbours."""
        padded = np.pad(curves, ((radius, radius), (0, 0)))
        windows = np.lib.stride_tricks.sliding_window_view(padded, 2 * radius + 1, axis=0)
        is_highest = windows.argmax(axis=-1) == radius
        is_peak = is_highest & (curves > threshold)

        before = windows[..., radius - 1]
        after = windows[..., radius + 1]
        slope = curves - np.minimum(before, after)
        shift = (after - before) / np.maximum(2 * slope, 1e-6)
        has_triangles = self.half_width_seconds > 0
        return Peaks(is_peak, shift * is_peak * has_triangles)


def on_keyboard(notes: Notes) -> Notes:
    is_in_range = (notes.pitch >= LOWEST_PITCH) & (notes.pitch < LOWEST_PITCH + KEYS)
    return notes[is_in_range & ~notes.is_drum]


def _triangles(
    centres: Float[np.ndarray, "notes"], half_width: float
) -> tuple[Int[np.ndarray, "notes width"], Float[np.ndarray, "notes width"]]:
    """The frames around each centre, and a target that falls from 1 at the centre to 0 at `half_width` frames."""
    reach = int(np.ceil(half_width))
    nearest = np.round(centres).astype(int)
    frames = nearest[:, None] + np.arange(-reach, reach + 1)
    distance = np.abs(frames - centres[:, None])
    return frames, 1 - distance / (half_width or np.inf)


def _draw(
    plane: Float[np.ndarray, "frames keys"],
    frames: Int[np.ndarray, "notes width"],
    keys: Int[np.ndarray, "notes"],
    targets: Float[np.ndarray, "notes width"],
) -> None:
    """Where targets overlap, the higher stays."""
    is_inside = (frames >= 0) & (frames < len(plane))
    keys = np.broadcast_to(keys[:, None], frames.shape)
    np.maximum.at(plane, (frames[is_inside], keys[is_inside]), targets[is_inside])


def _fill_spans(
    plane: Float[np.ndarray, "frames keys"],
    keys: Int[np.ndarray, "notes"],
    starts: Float[np.ndarray, "notes"],
    ends: Float[np.ndarray, "notes"],
) -> None:
    """Each span fills one frame at least."""
    for key, start, end in zip(keys, starts.round().astype(int), ends.round().astype(int), strict=True):
        plane[max(start, 0) : max(end, start + 1, 0), key] = 1


def _note_spans(
    onsets: Peaks, offsets: Peaks, is_released: Bool[np.ndarray, "frames"]
) -> Iterator[tuple[int, float, float]]:
    """For each note of one key: its first frame, and its exact onset and offset in frames."""
    frame_count = len(is_released)
    starts = np.flatnonzero(onsets.is_peak).tolist()
    if not is_released[0]:
        starts.insert(0, _BEFORE_THE_ROLL)
    for start, next_start in zip(starts, [*starts[1:], frame_count], strict=False):
        onset = -np.inf if start == _BEFORE_THE_ROLL else start + onsets.shift[start]
        # A note is held for two frames at least.
        released = np.flatnonzero(is_released[start + 2 : next_start])
        if len(released):
            # `encode` rounds an offset to the first frame that is not held.
            release = start + 2 + released[0]
            offset = _nearby_offset_peak(offsets, start, release)
        else:
            offset = next_start + onsets.shift[next_start % frame_count]
        yield max(start, 0), onset, max(offset, onset + _SHORTEST_NOTE_FRAMES)


def _nearby_offset_peak(offsets: Peaks, start: int, release: int) -> float:
    """Kong's rule: an offset's own peak is more exact than `release`, if it lies in the note's second half."""
    middle = (start + release + 1) // 2
    peaks = middle + np.flatnonzero(offsets.is_peak[middle : release + 1])
    if not len(peaks):
        return release
    return peaks[0] + offsets.shift[peaks[0]]
