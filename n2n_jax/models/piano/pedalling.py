"""From a whole recording's pedal curves to its presses."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float

from n2n_jax.notes.notes import Notes
from n2n_jax.notes.pedal import PedalledNotes, Presses, is_struck_again, press_at

# A press's or a lift's own peak is more exact than the curve of the pedal's being down, if it is this near.
_PEAK_REACH_SECONDS = 0.12
_SHORTEST_PRESS_SECONDS = 0.1
_SHORTEST_LIFT_SECONDS = 0.02

Curve = Float[np.ndarray, "frames"]


@dataclasses.dataclass(frozen=True)
class PedalDecoding:
    down_threshold: float = 0.5
    # A lift that is quicker than the curve can follow shows as a peak above this.
    lift_threshold: float = 0.3


class Pedalling(NamedTuple):
    """Probabilities at every frame of a recording, or of a part of it."""

    down: Curve
    press: Curve
    lift: Curve

    @classmethod
    def from_roll(cls, channels: Float[np.ndarray, "frames keys 4"]) -> Self:
        """`channels` are a roll's last four."""
        down, press, lift = channels[:, 0, 1:].T.copy()
        return cls(down, press, lift)

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate(curves) for curves in zip(*parts, strict=True)))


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


def fit_pedal_to_sounds(notes: Notes, presses: Presses) -> PedalledNotes:
    """For notes whose offsets already include the pedal. A note that falls silent shows that the pedal has lifted."""
    ends = notes.offset_seconds[~is_struck_again(notes)]
    pressed, lifted = presses.T.copy()
    press = press_at(ends, presses + np.array([_SHORTEST_PRESS_SECONDS, 0]))
    np.minimum.at(lifted, press[press >= 0], ends[press >= 0])
    shortened = np.stack([pressed, lifted], axis=1)
    return PedalledNotes.from_columns(notes.columns() | {"pedal_seconds": shortened}).fitted_to_offsets()
