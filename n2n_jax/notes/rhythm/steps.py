"""Drum hits as a roll on the beat grid: one step a sixteenth note, with onset, velocity and micro-timing."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from jaxtyping import Float, Int

from n2n_jax.notes.drums import FULL_KIT, UNMAPPED
from n2n_jax.notes.notes import Notes, played_velocity
from n2n_jax.notes.rhythm.grid import Bar
from n2n_jax.notes.rhythm.meter import Meter

# Each channel runs from -1 to 1. The offset's ends are half a step early and late, so triplets fit too.
StepRoll = Float[np.ndarray, "steps drums 3"]
ONSET, VELOCITY, OFFSET = range(3)
NO_HIT = np.array([-1, -1, 0], np.float32)

STEPS_PER_QUARTER = 4
STEP_QUARTERS = 1 / STEPS_PER_QUARTER
_LOUDEST = 127
# Ways of striking one instrument. They share their evidence, and only one of each sounds on a step.
_STROKES_OF_ONE_INSTRUMENT = (
    ("snare", "side stick"),
    ("closed hi-hat", "open hi-hat", "pedal hi-hat"),
    ("ride", "bell"),
)


@dataclasses.dataclass(frozen=True)
class Steps:
    """The sixteenth notes of some bars. Index with a slice to select some."""

    quarter: Float[np.ndarray, "steps"]
    bar: Int[np.ndarray, "steps"]
    # These four count steps. A beat is a group that is beamed as one: six steps in 6/8.
    place_in_bar: Int[np.ndarray, "steps"]
    bar_length: Int[np.ndarray, "steps"]
    place_in_beat: Int[np.ndarray, "steps"]
    beat_length: Int[np.ndarray, "steps"]

    @classmethod
    def of_bars(cls, bars: Sequence[Bar]) -> Self:
        places = np.concatenate([_places(bar.meter) for bar in bars], axis=1)
        place_in_bar, bar_length, place_in_beat, beat_length = places
        bar_index = np.cumsum(place_in_bar == 0) - 1
        start_quarters = np.array([bar.start_quarter for bar in bars])
        quarter = start_quarters[bar_index] + place_in_bar * STEP_QUARTERS
        return cls(quarter, bar_index, place_in_bar, bar_length, place_in_beat, beat_length)

    @classmethod
    def in_meter(cls, meter: Meter, count: int) -> Self:
        """`count` steps from a bar line at place 0."""
        bar_count = math.ceil(count / steps_in_bar(meter))
        bars = [Bar(index * meter.bar_quarters, meter) for index in range(bar_count)]
        return cls.of_bars(bars)[:count]

    def __len__(self) -> int:
        return len(self.quarter)

    def __getitem__(self, selection: Any) -> Self:
        return type(self)(*(column[selection] for column in vars(self).values()))

    def nearest(self, quarter: Float[np.ndarray, "hits"]) -> Int[np.ndarray, "hits"]:
        midpoints = (self.quarter[1:] + self.quarter[:-1]) / 2
        return np.searchsorted(midpoints, quarter)

    def encode(self, hits: Notes, quarter: Float[np.ndarray, "hits"]) -> StepRoll:
        """`quarter` is each hit's place on the grid. Of two hits on one step and drum, the louder is kept."""
        step = self.nearest(quarter)
        offset = 2 * (quarter - self.quarter[step]) * STEPS_PER_QUARTER
        drum = FULL_KIT.classify(hits.pitch)
        velocity = played_velocity(hits)
        values = np.stack([np.ones(len(hits)), 2 * velocity / _LOUDEST - 1, offset], axis=1)

        fits = (drum != UNMAPPED) & (np.abs(offset) <= 1)
        softest_first = np.argsort(velocity, kind="stable")
        written = softest_first[fits[softest_first]]
        roll = empty_roll(len(self))
        roll[step[written], drum[written]] = values[written]
        return roll

    def decode(self, roll: StepRoll) -> Notes:
        """The hits, with their onsets counted in quarter notes."""
        step, drum = np.nonzero(roll[..., ONSET] > 0)
        _, velocity, offset = roll[step, drum].T
        quarter = self.quarter[step] + offset / 2 * STEP_QUARTERS
        midi_velocity = np.round((velocity + 1) / 2 * _LOUDEST)
        return Notes.from_hits(quarter, FULL_KIT.written_pitch(drum), np.clip(midi_velocity, 1, _LOUDEST))


def steps_in_bar(meter: Meter) -> int:
    return math.ceil(meter.bar_quarters * STEPS_PER_QUARTER)


def empty_roll(steps: int) -> StepRoll:
    return np.tile(NO_HIT, (steps, len(FULL_KIT), 1))


def likeliest_roll(mean: StepRoll, threshold: float) -> StepRoll:
    """From a mean over rolls, such as a denoiser gives, to one roll: the hits whose probability passes `threshold`."""
    probability = np.clip((mean[..., ONSET] + 1) / 2, 0, 1)
    # The mean counts the rolls without the hit too.
    given_hit = NO_HIT + (mean - NO_HIT) / np.maximum(probability, 1e-3)[..., None]
    given_hit[..., ONSET] = 1
    # Just inside the step, so that a hit is encoded on it again.
    given_hit[..., 1:] = np.clip(given_hit[..., 1:], -0.98, [1, 0.98])

    evidence = probability.copy()
    for names in _STROKES_OF_ONE_INSTRUMENT:
        strokes = [FULL_KIT.names.index(name) for name in names]
        by_stroke = probability[:, strokes]
        is_likeliest = np.arange(len(strokes)) == by_stroke.argmax(axis=1, keepdims=True)
        evidence[:, strokes] = is_likeliest * by_stroke.sum(axis=1, keepdims=True)
    return np.where(evidence[..., None] > threshold, given_hit, NO_HIT).astype(np.float32)


@functools.cache
def _places(meter: Meter) -> Int[np.ndarray, "4 steps"]:
    """For one bar, the last four fields of `Steps`."""
    bar_length = steps_in_bar(meter)
    place_in_bar = np.arange(bar_length)
    beat_lengths = np.array(meter.group_quarters) * STEPS_PER_QUARTER
    beat_starts = np.cumsum(beat_lengths) - beat_lengths
    beat = np.searchsorted(beat_starts, place_in_bar, side="right") - 1
    place_in_beat = place_in_bar - beat_starts[beat]
    return np.stack([place_in_bar, np.full(bar_length, bar_length), place_in_beat, beat_lengths[beat]]).astype(int)
