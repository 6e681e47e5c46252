"""Whole bars of a take or of a song. Here a hit's onset counts quarter notes from a bar line, and not seconds."""

import dataclasses
import itertools
import math
from typing import Any

import numpy as np

from n2n_jax.notes.drums import FULL_KIT, UNMAPPED
from n2n_jax.notes.notes import Notes
from n2n_jax.notes.rhythm import grid
from n2n_jax.notes.rhythm.meter import Meter
from n2n_jax.notes.rhythm.steps import STEP_QUARTERS
from n2n_jax.synthetic_data import performances

# A hit that is up to half a step early belongs to the bar or beat that follows.
EARLY_QUARTERS = STEP_QUARTERS / 2
FEWEST_BARS = 4
_LONGEST_BAR_QUARTERS = 8


@dataclasses.dataclass(frozen=True)
class Part:
    hits: Notes
    bars: int
    meter: Meter
    bpm: float
    # Empty where the part has none.
    style: str = ""

    @property
    def quarters(self) -> float:
        return self.bars * self.meter.bar_quarters

    def replace(self, **changes: Any) -> "Part":
        return dataclasses.replace(self, **changes)

    def excerpt(self, first_bar: int, bars: int) -> "Part":
        """Past its end, the part starts again."""
        start = first_bar * self.meter.bar_quarters
        length = bars * self.meter.bar_quarters
        rounds = math.ceil((start + length) / self.quarters)
        pieces = [moved_span(self.hits, start - index * self.quarters, length) for index in range(rounds)]
        return self.replace(hits=Notes.concatenate(pieces), bars=bars)


def moved_span(hits: Notes, start: float, length: float) -> Notes:
    """Moved to begin at 0."""
    return hits.between(start - EARLY_QUARTERS, start + length - EARLY_QUARTERS).shifted(-start)


def on_the_kit(hits: Notes) -> Notes:
    drum = FULL_KIT.classify(hits.pitch)
    in_kit = drum != UNMAPPED
    return hits[in_kit].replace(pitch=FULL_KIT.written_pitch(drum[in_kit]))


def groove_part(groove: performances.Groove) -> Part:
    """A beat loses its last bar, which holds its ending."""
    hits = on_the_kit(groove.hits)
    meter = hits.meter
    quarter = hits.onset_seconds * groove.bpm / 60
    # The crash that ends a fill is in the bar after it.
    bars = max(int((quarter[-1] + (1.5 if groove.is_fill else 0)) / meter.bar_quarters), 1)
    hits = Notes.from_hits(quarter, hits.pitch, hits.velocity)
    return Part(moved_span(hits, 0, bars * meter.bar_quarters), bars, meter, groove.bpm, groove.genre)


def song_parts(song: Notes) -> list[Part]:
    """Each run of bars that have drums and one metre, if the drums keep to the grid."""
    hits = on_the_kit(song[song.is_drum])
    if not len(hits) or hits.bpm is None:
        return []
    quarter = grid.to_quarters(hits, hits.onset_seconds)
    is_on_grid = np.abs((quarter * 12 + 0.5) % 1 - 0.5) < 0.25
    if is_on_grid.mean() < 0.75:
        return []
    counted = Notes.from_hits(quarter, hits.pitch, hits.velocity)

    def meter_if_played(bar: grid.Bar) -> Meter | None:
        is_played = len(moved_span(counted, bar.start_quarter, bar.meter.bar_quarters)) > 1
        return bar.meter if is_played else None

    parts = []
    for meter, group in itertools.groupby(grid.bars_until(hits, quarter[-1]), meter_if_played):
        bars = list(group)
        if meter is None or len(bars) < FEWEST_BARS or not 2 <= meter.bar_quarters <= _LONGEST_BAR_QUARTERS:
            continue
        run = moved_span(counted, bars[0].start_quarter, len(bars) * meter.bar_quarters)
        parts.append(Part(run, len(bars), meter, hits.bpm))
    return parts
