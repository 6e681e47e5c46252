"""From a whole recording's pedal curves and key roll to presses and releases, in agreement with its notes."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float

from n2n_jax.notes.notes import Notes
from n2n_jax.notes.pedal import PedalledNotes, Presses, is_struck_again, press_at
from n2n_jax.notes.piano_roll import LOWEST_PITCH

# A press's or a lift's own peak is more exact than the curve of the pedal's being down, if it is this near.
_PEAK_REACH_SECONDS = 0.12
_SHORTEST_PRESS_SECONDS = 0.1
_SHORTEST_LIFT_SECONDS = 0.02
_SHORTEST_KEY_FRAMES = 2

Curve = Float[np.ndarray, "frames"]


@dataclasses.dataclass(frozen=True)
class PedalDecoding:
    down_threshold: float = 0.5
    # A lift that is quicker than the curve can follow shows as a peak above this.
    lift_threshold: float = 0.3
    key_threshold: float = 0.5
    # A note that ends this near a lift is ended by it.
    lift_reach_seconds: float = 0.06


class Pedalling(NamedTuple):
    """Probabilities at every frame of a recording, or of a part of it."""

    is_key_down: Bool[np.ndarray, "frames keys"]
    down: Curve
    press: Curve
    lift: Curve

    @classmethod
    def from_roll(cls, channels: Float[np.ndarray, "frames keys 4"], settings: PedalDecoding) -> Self:
        """`channels` are a roll's last four."""
        down, press, lift = channels[:, 0, 1:].T.copy()
        return cls(channels[..., 0] > settings.key_threshold, down, press, lift)

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate(curves) for curves in zip(*parts, strict=True)))


def add_pedal(notes: Notes, pedalling: Pedalling, frames_per_second: float, settings: PedalDecoding) -> PedalledNotes:
    """Played back, the keys and the pedal give exactly the result's offsets."""
    presses = find_presses(pedalling, frames_per_second, settings)
    releases = _release_seconds(notes, pedalling.is_key_down, frames_per_second)
    heard = PedalledNotes.from_columns(notes.columns() | {"release_seconds": releases, "pedal_seconds": presses})
    return _ended_by_lifts(heard, settings).fitted_to_offsets()


def find_presses(pedalling: Pedalling, frames_per_second: float, settings: PedalDecoding) -> Presses:
    reach = round(_PEAK_REACH_SECONDS * frames_per_second)
    is_lift = _is_highest(pedalling.lift, reach) & (pedalling.lift > settings.lift_threshold)
    is_down = (pedalling.down > settings.down_threshold) & ~is_lift
    edges = np.flatnonzero(np.diff(is_down, prepend=False, append=False))

    presses: list[tuple[float, float]] = []
    for start, end in edges.reshape(-1, 2):
        if end - start < _SHORTEST_PRESS_SECONDS * frames_per_second:
            continue
        earliest = presses[-1][1] + _SHORTEST_LIFT_SECONDS if presses else 0
        press = max(_nearby_peak(pedalling.press, start, reach) / frames_per_second, earliest)
        lift = _nearby_peak(pedalling.lift, end, reach) / frames_per_second
        if lift > press:
            presses.append((press, lift))
    return np.reshape(presses, (-1, 2)).round(3)


def _is_highest(curve: Curve, reach: int) -> Bool[np.ndarray, "frames"]:
    neighbourhoods = np.lib.stride_tricks.sliding_window_view(np.pad(curve, reach), 2 * reach + 1)
    return neighbourhoods.argmax(axis=1) == reach


def _nearby_peak(curve: Curve, frame: int, reach: int) -> int:
    """`frame` itself, if the curve only rises or falls there."""
    first = max(frame - reach, 0)
    nearby = curve[first : frame + reach + 1]
    highest = int(nearby.argmax())
    return first + highest if 0 < highest < len(nearby) - 1 else frame


def _release_seconds(
    notes: Notes, is_key_down: Bool[np.ndarray, "frames keys"], frames_per_second: float
) -> Float[np.ndarray, "notes"]:
    releases = notes.offset_seconds.copy()
    first_frames = np.round(notes.onset_seconds * frames_per_second).astype(int) + _SHORTEST_KEY_FRAMES
    end_frames = (notes.offset_seconds * frames_per_second).astype(int)
    for index, (first, end, pitch) in enumerate(zip(first_frames, end_frames, notes.pitch, strict=True)):
        up_frames = np.flatnonzero(~is_key_down[first:end, pitch - LOWEST_PITCH])
        if len(up_frames):
            releases[index] = (first + up_frames[0]) / frames_per_second
    return releases.round(3)


def _ended_by_lifts(notes: PedalledNotes, settings: PedalDecoding) -> PedalledNotes:
    """The notes that one lift ends are heard to end a little apart. They are given the lift's own time."""
    if not len(notes.pedal_seconds):
        return notes
    press = press_at(notes.offset_seconds - settings.lift_reach_seconds, notes.pedal_seconds)
    lift = notes.pedal_seconds[press, 1]
    is_near = (press >= 0) & (lift - notes.offset_seconds <= settings.lift_reach_seconds)
    is_ended = is_near & (notes.release_seconds < notes.offset_seconds) & (notes.release_seconds < lift)
    offsets = np.where(is_ended & ~is_struck_again(notes), lift, notes.offset_seconds)
    return notes.replace(offset_seconds=offsets).without_overlaps()
