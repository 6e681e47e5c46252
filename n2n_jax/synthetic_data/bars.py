"""Examples for the beat network: real bars, cut and joined into other metres, under right and wrong beats."""

import dataclasses
import functools
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from n2n_jax.errors import InputError
from n2n_jax.index_files import csv_rows
from n2n_jax.notes.io.midi_reading import read_midi
from n2n_jax.notes.notes import Notes
from n2n_jax.notes.rhythm import beat_network, grid
from n2n_jax.notes.rhythm.beat_network import CHANNELS, NO_BEAT, Strokes
from n2n_jax.notes.rhythm.meter import COMMON_TIME, Meter, parse_meter

EXAMPLE_BEATS = 32
# The label of a beat before the first hit or after the last.
UNLABELLED = -1
_KICK, _SNARE, _TOM, _CLOSED_HAT, _OPEN_HAT, _PEDAL_HAT, _CRASH, _RIDE, _PERCUSSION = range(CHANNELS)
_SONG_WEIGHT = 0.5
_TRUE_BEATS_SHARE = 0.45
_PROPOSED_BPM_RANGE = (34, 360)


class _Recipe(NamedTuple):
    """How to make bars of another metre from bars of 4/4."""

    meter: str
    share: float
    # Of the counted beat.
    bpm_range: tuple[float, float]
    # Each word lists the eighth notes of the old bar that make the new one.
    cuts: str
    # Whether the old bars must be straight, or swung. None takes either.
    is_straight: bool | None


_RECIPES = (
    _Recipe("3/4", 0.15, (70, 220), "012345 012367 014567 012323 016767 012367", None),
    _Recipe("3/4", 0.07, (95, 240), "012345 012367 014567 012323 012345", False),
    _Recipe("6/8", 0.05, (38, 100), "011233 015237 014236 011237 455677 015677", True),
    _Recipe("9/8", 0.005, (45, 120), "011233677 015237455 012345677", True),
    _Recipe("12/8", 0.015, (45, 130), "011233455677 015237451673", True),
    _Recipe("5/4", 0.02, (80, 190), "0123456767 0123454567", None),
    _Recipe("7/4", 0.01, (80, 190), "01234567012345 01234567012367", None),
    _Recipe("7/8", 0.03, (160, 330), "0123456 0123467 0124567", True),
    _Recipe("5/8", 0.01, (160, 330), "01233 01567 01237", True),
    _Recipe("11/8", 0.005, (160, 330), "01234567456 01234567233", True),
)
# Wrong beats: their length in true beats, the places at which they may start, and how often they are drawn.
_WRONG_BEATS = (
    (1, (1 / 2,), 0.17),
    (1, (1 / 4, 3 / 4, 1 / 3, 2 / 3), 0.12),
    (2, (0, 1, 0, 1, 1 / 2, 3 / 2), 0.22),
    (1 / 2, (0, 0, 0, 1 / 4), 0.2),
    (3 / 2, (0, 1 / 2, 1), 0.07),
    (2 / 3, (0, 1 / 3), 0.06),
    (3 / 4, (0, 1 / 4, 1 / 2), 0.05),
    (4 / 3, (0, 1 / 3, 2 / 3, 1), 0.03),
    (3, (0, 0, 1, 2), 0.05),
    (1 / 3, (0,), 0.03),
)


@dataclasses.dataclass(frozen=True)
class Part:
    """A drum part in one metre. Its strokes' times are in counted beats from a downbeat."""

    strokes: Strokes
    meter: Meter
    beats_per_minute: float
    weight: float = 1.0

    @functools.cached_property
    def is_straight(self) -> bool:
        """Whether more hits are near the middle of a beat than near its last third."""
        beats = self.strokes.seconds
        return _share_near(beats - 1 / 2, 1, 0.07) >= _share_near(beats - 2 / 3, 1, 0.05)


def load_parts(data: Path) -> list[Part]:
    """The beats of the train split of `data/groove`, and the drum parts of `data/midi/songs`."""
    table = data / "groove/info.csv"
    if not table.exists():
        raise InputError(f"{table}: is missing; it is the index of the Groove MIDI Dataset")
    parts = []
    for row in csv_rows(table):
        meter = parse_meter(row["time_signature"].replace("-", "/"))
        # The takes in eighths count their tempo now in quarter notes and now in eighths.
        if row["split"] == "train" and row["beat_type"] == "beat" and meter.denominator == 4:
            take = read_midi(table.parent / row["midi_filename"])
            parts.append(_as_part(take.replace(meter=meter)))
    for path in sorted(data.glob("midi/songs/**/*.mid")):
        song = read_midi(path)
        hits = song[song.is_drum]
        if len(hits) > 100 and not song.meter_changes and _follows_its_grid(part := _as_part(hits)):
            parts.append(dataclasses.replace(part, weight=_SONG_WEIGHT))
    return parts


def _as_part(hits: Notes) -> Part:
    beats = (grid.to_quarters(hits, hits.onset_seconds) - hits.pickup_beats) / hits.meter.beat_quarters
    strokes = Strokes.from_notes(hits)._replace(seconds=beats)
    return Part(strokes, hits.meter, (hits.bpm or grid.DEFAULT_BPM) / hits.meter.beat_quarters)


def _follows_its_grid(song: Part) -> bool:
    """Some songs ignore their file's grid, or are written at half or double time, or in 4/4 whatever their metre."""
    beats = song.strokes.seconds
    if _share_near(beats, 1 / 12, 0.015) < 0.8 or _share_near(beats, 1, 0.05) < 0.25:
        return False
    if song.meter != COMMON_TIME:
        return song.meter.numerator != 6 or song.meter.is_compound
    snares = beats[song.strokes.channel == _SNARE]
    return len(snares) > 0 and _share_near(snares - 1, 2, 0.05) > 0.4


def _share_near(beats: Float[np.ndarray, "hits"], spacing: float, tolerance: float) -> float:
    return float(np.mean(_distance(beats, spacing) < tolerance))


def _distance(beats: Float[np.ndarray, "hits"], spacing: float) -> Float[np.ndarray, "hits"]:
    return np.abs(beats - spacing * np.round(beats / spacing))


class Examples:
    def __init__(self, parts: Sequence[Part], seed: int):
        self._parts = parts
        self._rng = np.random.default_rng(seed)
        # Long takes count for more, but not in proportion.
        weights = np.array([part.weight * np.sqrt(np.ptp(part.strokes.seconds)) for part in parts])
        self._cumulative_share = np.cumsum(weights) / weights.sum()

    def draw(self) -> tuple[Float[np.ndarray, "beats features"], Int[np.ndarray, "beats"]]:
        rng = self._rng
        part = self._draw_part()
        length, phase = _propose_beats(part.beats_per_minute, rng)
        span = length * EXAMPLE_BEATS
        first, last = part.strokes.seconds[[0, -1]]
        start = np.floor(rng.uniform(first - span / 4, max(last - span * 3 / 4, first)))
        edges = start + phase + length * np.arange(EXAMPLE_BEATS + 1)

        labels = np.full(EXAMPLE_BEATS, NO_BEAT)
        if length == 1 and phase == 0:
            classes = np.array(beat_network.bar_classes(part.meter))
            labels = classes[edges[:-1].astype(int) % len(classes)]
        labels[(edges[1:] < first) | (edges[:-1] > last + 0.5)] = UNLABELLED

        beat_seconds = 60 / part.beats_per_minute
        heard = _select(part.strokes, slice(*np.searchsorted(part.strokes.seconds, edges[[0, -1]])))
        strokes = _as_transcribed(heard._replace(seconds=heard.seconds * beat_seconds), rng)
        tracking_error = rng.normal(0, 0.008) + rng.normal(0, 0.005, len(edges))
        return beat_network.beat_features(strokes, edges * beat_seconds + tracking_error), labels

    def _draw_part(self) -> Part:
        rng = self._rng
        choice = np.searchsorted(np.cumsum([recipe.share for recipe in _RECIPES]), rng.random())
        part = self._draw_source()
        if choice == len(_RECIPES):
            bpm = part.beats_per_minute * np.exp(rng.normal(0, 0.12))
            if part.meter == COMMON_TIME and rng.random() < 0.3:
                bpm = _log_uniform(rng, 52, 205)
            return _restyled(part, bpm, rng)
        recipe = _RECIPES[choice]
        while part.meter != COMMON_TIME or recipe.is_straight not in (None, part.is_straight):
            part = self._draw_source()
        cut = [int(eighth) for eighth in rng.choice(recipe.cuts.split())]
        recut = cut_and_join(part, parse_meter(recipe.meter), cut)
        return _restyled(recut, _log_uniform(rng, *recipe.bpm_range), rng) if len(recut.strokes.seconds) else part

    def _draw_source(self) -> Part:
        """At most 32 bars, since all that follows costs time."""
        part = self._parts[int(np.searchsorted(self._cumulative_share, self._rng.random()))]
        beats = part.strokes.seconds
        middle = beats[self._rng.integers(len(beats))]
        window = slice(*np.searchsorted(beats, [middle - 64, middle + 64]))
        return dataclasses.replace(part, strokes=_select(part.strokes, window))


def cut_and_join(part: Part, meter: Meter, eighths: Sequence[int]) -> Part:
    """Each bar of a part in 4/4 becomes a bar of `meter`, made of the old bar's `eighths`."""
    old_eighths = 2 * part.strokes.seconds
    # A hit that is a little early belongs to the eighth note after it.
    cell = np.floor(old_eighths + 0.2)
    bar, old_place = np.divmod(cell, 8)
    hit, new_place = np.nonzero(old_place[:, None] == np.array(eighths))
    new_eighths = bar[hit] * len(eighths) + new_place + (old_eighths - cell)[hit]
    strokes = _select(part.strokes, hit)._replace(seconds=new_eighths / 2 / meter.beat_quarters)
    return Part(_in_order(strokes), meter, part.beats_per_minute / meter.beat_quarters)


def _restyled(part: Part, bpm: float, rng: np.random.Generator) -> Part:
    """At a new tempo; and sometimes plainer, as a fast part must be, or shuffled."""
    strokes = part.strokes
    if part.meter.beat_quarters == 1 and part.is_straight:
        is_shuffled = rng.random() < 0.1
        is_hurried = bpm > max(150, 1.3 * part.beats_per_minute)
        if is_shuffled or is_hurried or rng.random() < 0.1:
            spacing = 1 if rng.random() < 0.25 else 1 / 2
            is_kept = _distance(strokes.seconds, spacing) < 0.12
            strokes = _select(strokes, is_kept) if is_kept.any() else strokes
        if is_shuffled:
            beat, fraction = np.divmod(strokes.seconds, 1)
            strokes = strokes._replace(seconds=beat + np.interp(fraction, [0, 1 / 2, 1], [0, 2 / 3, 1]))
    return Part(strokes, part.meter, bpm)


def _propose_beats(true_bpm: float, rng: np.random.Generator) -> tuple[float, float]:
    """A length and a phase, in true beats."""
    if rng.random() < _TRUE_BEATS_SHARE:
        return 1, 0
    cumulative_share = np.cumsum([share for _, _, share in _WRONG_BEATS])
    while True:
        length, phases, _ = _WRONG_BEATS[np.searchsorted(cumulative_share, rng.uniform(0, cumulative_share[-1]))]
        if length == 1 or _PROPOSED_BPM_RANGE[0] < true_bpm / length < _PROPOSED_BPM_RANGE[1]:
            return length, phases[rng.integers(len(phases))]


def _as_transcribed(strokes: Strokes, rng: np.random.Generator) -> Strokes:
    """With a transcriber's faults and other kits' habits: drums merged or confused, hits lost or added, a break."""
    seconds, channel, loudness = strokes
    count = len(seconds)
    if not count:
        return strokes
    heard_as = np.arange(CHANNELS)
    if rng.random() < 0.45:
        heard_as[[_OPEN_HAT, _PEDAL_HAT]] = _CLOSED_HAT
    if rng.random() < 0.2:
        heard_as[[_CLOSED_HAT, _RIDE]] = rng.choice([_CLOSED_HAT, _RIDE, _OPEN_HAT, _PERCUSSION], 2)
    if rng.random() < 0.08:
        # Brushes and toms keep time too.
        heard_as[[_CLOSED_HAT, _RIDE]] = rng.choice([_SNARE, _TOM])
    if rng.random() < 0.03:
        heard_as[:] = rng.choice([_SNARE, _TOM, _PERCUSSION])
    channel = heard_as[channel]

    is_kept = np.ones(count, bool)
    if rng.random() < 0.35:
        is_kept &= rng.random(count) > rng.uniform(0, 0.3)
        is_confused = rng.random(count) < rng.uniform(0, 0.2)
        channel = np.where(is_confused, rng.integers(CHANNELS, size=count), channel)
    if rng.random() < 0.3:
        is_kept &= loudness > rng.uniform(0.2, 0.55)
    if rng.random() < 0.3:
        is_kept &= strokes.channel != rng.choice([_PEDAL_HAT, _PEDAL_HAT, _PEDAL_HAT, _CLOSED_HAT, _RIDE, _CRASH, _TOM])
    if rng.random() < 0.06:
        is_kept &= np.abs(seconds - rng.choice(seconds)) > rng.uniform(0.5, 2.5)

    loudness = loudness ** rng.uniform(0.5, 1.3) * np.exp(rng.normal(0, 0.15, CHANNELS))[channel]
    if rng.random() < 0.1:
        is_kept &= (loudness > 0.4) | (rng.random() < 0.5)
        loudness = np.ones(count)
    seconds = seconds + rng.normal(0, rng.uniform(0, 0.01), count)
    return _in_order(_select(Strokes(seconds, channel, np.minimum(loudness, 1.2)), is_kept))


def _select(strokes: Strokes, selection: slice | np.ndarray) -> Strokes:
    return Strokes(*(column[selection] for column in strokes))


def _in_order(strokes: Strokes) -> Strokes:
    return _select(strokes, np.argsort(strokes.seconds, kind="stable"))


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))
