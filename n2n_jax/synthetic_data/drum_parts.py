"""Bars of drumming for the rhythm model to learn from: Groove's takes and songs' drum parts, cut and varied."""

import collections
import itertools
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Bool

from n2n_jax.errors import InputError
from n2n_jax.notes.io.midi_reading import read_midi
from n2n_jax.notes.rhythm.fills import find_fills
from n2n_jax.notes.rhythm.meter import COMMON_TIME, Meter
from n2n_jax.notes.rhythm.steps import Steps, steps_in_bar
from n2n_jax.synthetic_data import part_variations, performances
from n2n_jax.synthetic_data.draws import draw_by_share, draw_weighted
from n2n_jax.synthetic_data.parts import (
    FEWEST_BARS,
    Part,
    groove_part,
    song_parts,
)
from n2n_jax.synthetic_data.sources import find_songs, of_split

# Of all parts: songs', and Groove's played on other drums. Only the rest, Groove's as played, have a style.
_SONG_SHARE = 0.22
_ALTERED_SHARE = 0.18
# Nearly all of the sources are in 4/4, so these are cut from it.
_METER_SHARES = {
    Meter(3, 4): 0.05,
    Meter(6, 8): 0.03,
    Meter(5, 4): 0.02,
    Meter(7, 8): 0.02,
    Meter(2, 4): 0.01,
    **dict.fromkeys([Meter(5, 8), Meter(9, 8), Meter(11, 8), Meter(12, 8), Meter(6, 4), Meter(7, 4)], 0.005),
}
# Groove's training split has only fills in these genres, so they borrow their beats.
_BEATS_BORROWED_FROM = {"gospel": "soul"}


class PartDrawer:
    """Draws from one split of Groove and of the songs."""

    def __init__(self, source_dir: Path, split: str):
        self._beats = collections.defaultdict(list)
        self._fills = collections.defaultdict(list)
        for groove in performances.load_grooves(source_dir / "groove", split):
            part = groove_part(groove)
            if groove.is_fill:
                self._fills[groove.genre].append(part)
            elif part.bars >= FEWEST_BARS:
                self._beats[groove.genre].append(part)
        for genre, lender in _BEATS_BORROWED_FROM.items():
            if genre not in self._beats and lender in self._beats:
                self._beats[genre] = [part.replace(style=genre) for part in self._beats[lender]]
        self._all_fills = list(itertools.chain(*self._fills.values()))

        song_paths = of_split(find_songs(source_dir), is_validation=split != "train")
        self._songs = [part for path in song_paths for part in song_parts(read_midi(path))]
        if not self._beats or not self._songs:
            raise InputError(f"{source_dir}: has too few takes or songs with drums for a {split} split")
        # Long takes and large genres count for more, but not in proportion.
        self._beat_weights = {genre: _weights(parts) for genre, parts in self._beats.items()}
        self._genre_weights = np.array([weights.sum() ** 0.75 for weights in self._beat_weights.values()])
        self._song_weights = _weights(self._songs)

    def draw(self, steps: int, rng: np.random.Generator) -> Part:
        """Whole bars that last at least `steps`."""
        kind = draw_by_share({"song": _SONG_SHARE, "altered": _ALTERED_SHARE}, rng)
        if kind == "song":
            source = draw_weighted(self._songs, self._song_weights, rng)
        else:
            genre = draw_weighted(list(self._beats), self._genre_weights, rng)
            source = draw_weighted(self._beats[genre], self._beat_weights[genre], rng)
        meter = source.meter
        if meter == COMMON_TIME:
            meter = draw_by_share(_METER_SHARES, rng) or meter

        bars = math.ceil(steps / steps_in_bar(meter))
        # Half and double time need twice the bars.
        part = _random_excerpt(source, 2 * bars + 1, bars, rng)
        if kind != "song" and part.meter == COMMON_TIME and rng.random() < 0.35:
            fills = self._fills.get(part.style) or self._all_fills
            part = part_variations.with_fills(part, bars, fills, rng)
        if kind is not None:
            part = part_variations.altered(part, rng)
        if meter != part.meter:
            part = part_variations.cut_to_meter(part, meter, rng)
        elif meter == COMMON_TIME and part_variations.is_in_triplets(part.hits) and rng.random() < 0.15:
            part = part_variations.stretched(part, 1.5).replace(meter=Meter(12, 8))
        part = part.excerpt(0, math.ceil(steps / steps_in_bar(part.meter)))
        return part_variations.by_another_player(part, rng)


def fill_bars(part: Part) -> Bool[np.ndarray, "bars"]:
    steps = Steps.in_meter(part.meter, part.bars * steps_in_bar(part.meter))
    return find_fills(steps.encode(part.hits, part.hits.onset_seconds), part.bars)


def _weights(parts: Sequence[Part]) -> np.ndarray:
    return np.array([part.bars**0.8 for part in parts])


def _random_excerpt(source: Part, bars: int, needed_bars: int, rng: np.random.Generator) -> Part:
    """Its first `needed_bars` run on without a jump, where the source is long enough."""
    first_bar = int(rng.integers(max(source.bars - needed_bars, 0) + 1))
    if source.bars < needed_bars:
        # An even number of bars loops in step with a two-bar pattern.
        source = source.excerpt(0, source.bars - source.bars % 2)
    return source.excerpt(first_bar, bars)
