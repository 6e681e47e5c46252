"""Moving notes onto their grid. Each beat is divided in the way that is simplest and near."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from n2n_jax.errors import InputError
from n2n_jax.notes.drums import FIVE_DRUMS
from n2n_jax.notes.notes import Notes
from n2n_jax.notes.rhythm import grid
from n2n_jax.notes.rhythm.viterbi import viterbi

# Thirty-second notes and triplet sixteenths are both whole numbers of ticks.
TICKS_PER_QUARTER = 24
AUTOMATIC = "auto"
# The note values that can be forced, in ticks.
NOTE_VALUES = {"4": 24, "8": 12, "16": 6, "32": 3, "4t": 16, "8t": 8, "16t": 4}
MAX_QUARTERS = 300_000

# Each step that may divide a beat, in ticks, with what its complexity costs in nats.
_STRAIGHT_STEPS = {36: 0.0, 24: 0.0, 18: 2.0, 12: 0.3, 6: 1.2, 3: 6.0}
_TRIPLET_STEPS = {36: 0.0, 24: 0.0, 8: 1.0, 4: 4.5}
_FEEL_CHANGE_COST = 1.0
# A swung note that is played late would otherwise be written as a sixteenth.
_STRAIGHT_IN_SWING_COST = 2.0
# For a note that falls on another of its pitch, and is lost.
_COLLISION_COST = 2.5
# A player's timing spreads by this many seconds, and this share of a quarter note.
_JITTER_SECONDS = 0.012
_JITTER_QUARTERS = 0.025
_SEQUENCED_JITTER_SECONDS = 0.002
_LONGEST_FLAM_SECONDS = 0.05
_SHORTEST_FLAM_SECONDS = 0.005
_FLAM_DRUMS = [FIVE_DRUMS.names.index(name) for name in ("snare", "tom")]

Division = bool | int | str | None
Ticks = Int[np.ndarray, "notes"]
PlayedTicks = Float[np.ndarray, "notes"]


class Placement(NamedTuple):
    """Where each note belongs, in `TICKS_PER_QUARTER` from the grid's place 0."""

    ticks: Ticks
    # For a flam's grace note, the index of its main stroke, whose tick it has. Otherwise the note's own index.
    main_stroke: Int[np.ndarray, "notes"]

    @property
    def is_grace(self) -> Bool[np.ndarray, "notes"]:
        return self.main_stroke != np.arange(len(self.ticks))


def parse_division(division: Division) -> str | None:
    """`AUTOMATIC` for True, a key of `NOTE_VALUES`, or None for no quantising."""
    if division is None or isinstance(division, bool):
        return AUTOMATIC if division else None
    name = str(division).strip().lower().removeprefix("1/")
    if name != AUTOMATIC and name not in NOTE_VALUES:
        raise InputError(f"quantize takes {', '.join(NOTE_VALUES)} or {AUTOMATIC}, not {str(division)[:60]!r}")
    return name


def quantize(notes: Notes, division: Division = True) -> Notes:
    """The notes moved onto their grid. Of two that then coincide, the louder is kept.

    A flam's grace note keeps its distance before the main stroke. A pitched note's end is quantised too.

    Args:
        notes: with the grid to move them to.
        division: True chooses straight or triplet notes for each beat; `16` or `8t` forces one note value.
    """
    name = parse_division(division)
    if name is None or not len(notes):
        return notes
    placement = place_notes(notes, name)
    onsets = placed_seconds(notes, placement)
    hit_offsets = onsets + notes.offset_seconds - notes.onset_seconds
    offsets = np.where(notes.is_drum, hit_offsets, _quantized_offsets(notes, placement.ticks, name))

    identity = np.stack([placement.ticks, placement.is_grace, _keys(notes)], axis=1)
    loudest_first = np.argsort(-notes.velocity, kind="stable")
    kept = loudest_first[np.unique(identity[loudest_first], axis=0, return_index=True)[1]]
    columns = {field: getattr(notes, field) for field in notes.per_note_types}
    moved = columns | {"onset_seconds": onsets, "offset_seconds": offsets}
    return notes.replace(**{field: column[kept] for field, column in moved.items()})


def place_notes(notes: Notes, division: str = AUTOMATIC) -> Placement:
    """The tick of every note, with none moved or dropped. There is at least one note."""
    played_ticks = grid.to_quarters(notes, notes.onset_seconds) * TICKS_PER_QUARTER
    if played_ticks[-1] > MAX_QUARTERS * TICKS_PER_QUARTER:
        raise InputError(f"the notes last over {MAX_QUARTERS:,} beats, which is the limit for quantising")
    bars = grid.bars_until(notes, played_ticks[-1] / TICKS_PER_QUARTER)
    tick_seconds = grid.to_seconds(notes, (played_ticks + 1) / TICKS_PER_QUARTER) - notes.onset_seconds
    main_stroke = _main_strokes(notes, tick_seconds)

    if division == AUTOMATIC:
        is_main = main_stroke == np.arange(len(notes))
        ticks = np.zeros(len(notes), int)
        ticks[is_main] = _nearest_simple_ticks(notes[is_main], played_ticks[is_main], tick_seconds[is_main], bars)
    else:
        bar_edges = _edges(bars[0], [bar.meter.bar_quarters for bar in bars])
        ticks = _round_within(played_ticks, bar_edges, NOTE_VALUES[division])
    return Placement(ticks[main_stroke], main_stroke)


def placed_seconds(notes: Notes, placement: Placement) -> Float[np.ndarray, "notes"]:
    grace_seconds = notes.onset_seconds[placement.main_stroke] - notes.onset_seconds
    return np.maximum(grid.to_seconds(notes, placement.ticks / TICKS_PER_QUARTER) - grace_seconds, 0)


def _keys(notes: Notes) -> Int[np.ndarray, "notes"]:
    return (notes.is_drum * 128 + notes.program) * 128 + notes.pitch


def _main_strokes(notes: Notes, tick_seconds: Float[np.ndarray, "notes"]) -> Int[np.ndarray, "notes"]:
    """A flam is two strokes on one drum, closer than thirty-second notes, the first no louder, and in no roll."""
    main_stroke = np.arange(len(notes))
    can_flam = notes.is_drum & np.isin(FIVE_DRUMS.classify(notes.pitch), _FLAM_DRUMS)
    for pitch in np.unique(notes.pitch[can_flam]):
        strokes = np.flatnonzero(can_flam & (notes.pitch == pitch))
        grace = strokes[:-1]
        main = strokes[1:]
        gaps = np.diff(notes.onset_seconds[strokes])
        is_close = gaps < np.minimum(_LONGEST_FLAM_SECONDS, 0.8 * NOTE_VALUES["32"] * tick_seconds[grace])
        padded_gaps = np.pad(gaps, 1, constant_values=np.inf)
        is_apart = np.minimum(padded_gaps[:-2], padded_gaps[2:]) > 1.5 * gaps
        is_lighter = notes.velocity[grace] <= 1.1 * notes.velocity[main]
        is_flam = is_close & is_apart & is_lighter & (gaps > _SHORTEST_FLAM_SECONDS)
        main_stroke[grace[is_flam]] = main[is_flam]
    return main_stroke


def _edges(first_bar: grid.Bar, lengths_in_quarters: list[float]) -> Int[np.ndarray, "spans+1"]:
    quarters = first_bar.start_quarter + np.cumsum([0, *lengths_in_quarters])
    return np.round(quarters * TICKS_PER_QUARTER).astype(int)


def _span_of(played_ticks: PlayedTicks, edges: Int[np.ndarray, "spans+1"]) -> Int[np.ndarray, "notes"]:
    return np.clip(np.searchsorted(edges, played_ticks, side="right") - 1, 0, len(edges) - 2)


def _round_within(played_ticks: PlayedTicks, edges: Int[np.ndarray, "spans+1"], step: int | Ticks) -> Ticks:
    """To the nearest step from the start of the bar or beat that holds the note, or to that span's end."""
    span = _span_of(played_ticks, edges)
    start = edges[span]
    end = edges[span + 1]
    on_step = start + step * np.maximum(np.round((played_ticks - start) / step), 0).astype(int)
    return np.where(end - played_ticks < np.abs(on_step - played_ticks), end, np.minimum(on_step, end))


def _nearest_simple_ticks(
    notes: Notes, played_ticks: PlayedTicks, tick_seconds: Float[np.ndarray, "notes"], bars: list[grid.Bar]
) -> Ticks:
    """Each beat takes its cheapest straight or triplet step. Viterbi decoding keeps the feel from flickering."""
    edges = _edges(bars[0], [length for bar in bars for length in bar.meter.group_quarters])
    played_beats, beat = np.unique(_span_of(played_ticks, edges), return_inverse=True)
    beat_ticks = np.diff(edges)[played_beats]
    precision = _timing_precision(played_ticks, tick_seconds)
    keys = _keys(notes)
    by_key = np.argsort(keys, kind="stable")

    def misfit(step: int) -> Float[np.ndarray, "beats"]:
        ticks = _round_within(played_ticks, edges, step)
        costs = 0.5 * precision * (ticks - played_ticks) ** 2
        collides = (np.diff(keys[by_key]) == 0) & (np.diff(ticks[by_key]) == 0)
        costs[by_key[:-1][collides]] += _COLLISION_COST
        # A dotted beat has no triplet eighths, and no quarter notes either.
        return np.where(beat_ticks % step == 0, np.bincount(beat, costs), np.inf)

    feel_costs = []
    feel_steps = []
    for steps in (_STRAIGHT_STEPS, _TRIPLET_STEPS):
        costs = np.stack([misfit(step) + complexity for step, complexity in steps.items()])
        feel_costs.append(costs.min(axis=0))
        feel_steps.append(np.array(list(steps))[costs.argmin(axis=0)])
    triplet_advantage = feel_costs[0] - feel_costs[1]
    is_swung = np.sum(triplet_advantage > 0.5) > np.sum(triplet_advantage < -0.5)
    if is_swung:
        feel_costs[0] += _STRAIGHT_IN_SWING_COST * (feel_steps[0] < beat_ticks)
    change_costs = _FEEL_CHANGE_COST * (1 - np.eye(2))
    feel = viterbi(-np.stack(feel_costs, axis=1), lambda _: change_costs)
    return _round_within(played_ticks, edges, np.choose(feel, feel_steps)[beat])


def _timing_precision(
    played_ticks: PlayedTicks, tick_seconds: Float[np.ndarray, "notes"]
) -> Float[np.ndarray, "notes"]:
    """One over the variance of each note's timing, in ticks. A part that is on the grid already is taken as it is."""
    is_exact = np.abs(played_ticks - played_ticks.round()) * tick_seconds < _SEQUENCED_JITTER_SECONDS
    if is_exact.mean() > 0.9:
        return (tick_seconds / _SEQUENCED_JITTER_SECONDS) ** 2
    jitter_ticks = _JITTER_SECONDS / tick_seconds + _JITTER_QUARTERS * TICKS_PER_QUARTER
    # Notes that are struck together err together.
    together = np.searchsorted(played_ticks, played_ticks + 1) - np.searchsorted(played_ticks, played_ticks - 1)
    return 1 / jitter_ticks**2 / together


def _quantized_offsets(notes: Notes, onset_ticks: Ticks, division: str) -> Float[np.ndarray, "notes"]:
    """Each note lasts a whole number of steps, and at least one."""
    is_triplet = onset_ticks % NOTE_VALUES["32"] != 0
    step = NOTE_VALUES.get(division) or np.where(is_triplet, NOTE_VALUES["16t"], NOTE_VALUES["16"])
    played_ticks = grid.to_quarters(notes, notes.offset_seconds) * TICKS_PER_QUARTER
    steps = np.maximum(np.round((played_ticks - onset_ticks) / step), 1)
    return np.maximum(grid.to_seconds(notes, (onset_ticks + steps * step) / TICKS_PER_QUARTER), 0)
