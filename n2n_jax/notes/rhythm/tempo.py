"""Laying a grid of beats and bars under notes. Only `at_tempo` changes a note's time in seconds."""

import collections
import dataclasses
import itertools
import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from n2n_jax.errors import InputError
from n2n_jax.notes.notes import Notes
from n2n_jax.notes.rhythm import grid
from n2n_jax.notes.rhythm.bar_pointer import Beats
from n2n_jax.notes.rhythm.beat_tracking import track_beats
from n2n_jax.notes.rhythm.grid import DEFAULT_BPM
from n2n_jax.notes.rhythm.meter import COMMON_TIME, Meter, MeterChange, meter_lasting, parse_meter
from n2n_jax.notes.rhythm.smoothing import STEADY_SECONDS, smooth_beats, snap_to_hits

BPM_RANGE = (20.0, 400.0)
MAX_SECONDS = 12 * 3600
_MIN_HITS = 6
_MIN_SECONDS = 2.0
_MIN_GUESSED_HITS = 3
_MIN_GUESSED_SECONDS = 0.5
# A first beat this near 0 s is moved there, and gets no lead-in.
_SHORTEST_LEAD_IN_SECONDS = 0.06
_SHUFFLE_METER = Meter(12, 8)
# Faster swing is jazz, which is written in 4/4.
_FASTEST_SHUFFLE_BPM = 160

Times = Float[np.ndarray, "beats"]


def check_bpm(bpm: float | None) -> None:
    slowest, fastest = BPM_RANGE
    if bpm is not None and not slowest <= bpm <= fastest:
        raise InputError(f"bpm must be from {slowest:g} to {fastest:g}, not {bpm:g}")


def check_first_downbeat(seconds: float | None) -> None:
    if seconds is not None and not 0 <= seconds <= MAX_SECONDS:
        raise InputError(f"first_downbeat must be a time from 0 to {MAX_SECONDS} s, not {seconds:g}")


def with_tempo(
    notes: Notes, bpm: float | None, meter: Meter | str | None = None, first_downbeat: float | None = None
) -> Notes:
    """A steady grid, by default in 4/4 from 0 s at 120 BPM. With nothing asked for, no grid."""
    bars = parse_meter(meter or COMMON_TIME)
    if first_downbeat:
        quarter_seconds = _steady_quarters(first_downbeat, bpm or DEFAULT_BPM)
        return _start_at_zero(notes, quarter_seconds, [MeterChange(0, bars)], first_downbeat)
    has_grid = bpm is not None or meter is not None
    beat_seconds = np.array([0, 60 / (bpm or DEFAULT_BPM)]) if has_grid else None
    return notes.replace(beat_seconds=beat_seconds, pickup_beats=0, meter=bars, meter_changes=())


def at_tempo(notes: Notes, bpm: float | None) -> Notes:
    """Played faster or slower throughout, so that the median tempo is `bpm`. Without a grid, it is taken to be 120."""
    if bpm is None:
        return notes
    stretch = (notes.bpm or DEFAULT_BPM) / bpm
    return notes.replace(beat_seconds=grid.written_beat_seconds(notes)).stretched(stretch)


def with_grid(
    hits: Notes, bpm: float | None = None, meter: Meter | str | None = None, first_downbeat: float | None = None
) -> Notes:
    """Finds the beats, bars and metre of a drum part, less whatever is given.

    Args:
        hits: in General MIDI pitches. Fewer than six, or than two seconds of them, get `with_tempo`'s grid.
        bpm: quarter notes a minute. The grid is then steady at exactly this tempo.
        meter: a time signature such as `7/8`, for every bar.
        first_downbeat: the time in seconds at which a bar starts.
    """
    check_bpm(bpm)
    check_first_downbeat(first_downbeat)
    meter = None if meter is None else parse_meter(meter)
    if not can_be_tracked(hits):
        return with_tempo(hits, bpm, meter, first_downbeat)
    return _with_found_grid(hits, bpm, meter, first_downbeat)


def with_guessed_grid(
    hits: Notes, bpm: float | None = None, meter: Meter | str | None = None, first_downbeat: float | None = None
) -> Notes:
    """As `with_grid`, but even a few hits get the beats that suit them best. They are too few to show a metre."""
    if can_be_tracked(hits) or len(hits) < _MIN_GUESSED_HITS or np.ptp(hits.onset_seconds) < _MIN_GUESSED_SECONDS:
        return with_grid(hits, bpm, meter, first_downbeat)
    return _with_found_grid(hits, bpm, parse_meter(meter or COMMON_TIME), first_downbeat)


def _with_found_grid(hits: Notes, bpm: float | None, meter: Meter | None, first_downbeat: float | None) -> Notes:
    beats = _played_beats(hits, bpm, meter, first_downbeat)
    if bpm is not None:
        usual_meter = collections.Counter(beats.meters).most_common(1)[0][0]
        if first_downbeat is None:
            first_downbeat = _steady_downbeat(hits, beats, usual_meter.beat_quarters * 60 / bpm)
        quarter_seconds = _steady_quarters(first_downbeat, bpm)
        return _start_at_zero(hits, quarter_seconds, [MeterChange(0, usual_meter)], first_downbeat)
    if meter is None and _is_shuffle(hits, beats):
        meters = [_SHUFFLE_METER if found == COMMON_TIME else found for found in beats.meters]
        beats = dataclasses.replace(beats, meters=meters)
    return _on_beats(hits, beats, first_downbeat)


def with_played_grid(hits: Notes, near_bpm: float | None, meter: Meter, first_downbeat: float) -> Notes:
    """As `with_grid`, but the tempo only says how to count, and the grid follows the player."""
    return _on_beats(hits, _played_beats(hits, near_bpm, meter, first_downbeat), first_downbeat)


def can_be_tracked(hits: Notes) -> bool:
    return len(hits) >= _MIN_HITS and np.ptp(hits.onset_seconds) >= _MIN_SECONDS


def _played_beats(hits: Notes, bpm: float | None, meter: Meter | None, first_downbeat: float | None) -> Beats:
    if hits.onset_seconds[-1] > MAX_SECONDS:
        raise InputError(f"a note at {hits.onset_seconds[-1]:.0f} s is past the limit of 12 hours for finding beats")
    beats = track_beats(hits, bpm, meter, first_downbeat)
    return dataclasses.replace(beats, seconds=smooth_beats(beats.seconds, hits.onset_seconds))


def _steady_quarters(first_downbeat: float, bpm: float) -> Times:
    """More of them than the lead-in can have, so that the grid's median tempo is `bpm`."""
    quarter_seconds = 60 / bpm
    count = int(abs(first_downbeat) / quarter_seconds) + 5
    return first_downbeat + np.arange(count) * quarter_seconds


def _steady_downbeat(hits: Notes, beats: Beats, period_seconds: float) -> float:
    """Where a bar of a steady grid starts: the first played downbeat, moved so as to fit the hits on the grid."""
    is_played = beats.seconds > hits.onset_seconds[0] - period_seconds / 2
    downbeat = beats.seconds[np.argmax(is_played & (beats.place_in_bar == 0))]
    steady = np.arange(downbeat, max(hits.onset_seconds[-1], downbeat) + period_seconds, period_seconds)
    snapped, weights = snap_to_hits(steady, hits.onset_seconds)
    return float(downbeat + np.average(snapped - steady, weights=weights))


def _is_shuffle(hits: Notes, beats: Beats) -> bool:
    """Whether most beats have a hit on their last third, and few have one halfway."""
    place = grid.extrapolate(hits.onset_seconds, beats.seconds, np.arange(len(beats.seconds)))
    beat, fraction = np.divmod(place + 0.1, 1)
    fraction -= 0.1
    played = len(np.unique(beat))
    swung = len(np.unique(beat[(fraction > 0.6) & (fraction < 0.73)]))
    straight = len(np.unique(beat[np.abs(fraction - 0.5) < 0.07]))
    bpm = 60 / np.median(np.diff(beats.seconds))
    return bool(swung > 0.65 * played and straight < 0.2 * played and bpm <= _FASTEST_SHUFFLE_BPM)


def _on_beats(hits: Notes, beats: Beats, first_downbeat: float | None) -> Notes:
    """From counted beats to MIDI's quarter notes, with place 0 at the first downbeat."""
    lengths = np.array([meter.beat_quarters for meter in beats.meters])
    quarters = np.cumsum(lengths) - lengths
    quarters -= quarters[beats.first_downbeat]

    changes = [MeterChange(0, beats.meters[beats.first_downbeat])]
    downbeats = np.flatnonzero(beats.place_in_bar == 0).tolist()
    for downbeat, next_downbeat in itertools.zip_longest(downbeats, downbeats[1:]):
        meter = beats.meters[downbeat]
        if next_downbeat is not None and next_downbeat - downbeat != meter.beats:
            meter = meter_lasting(quarters[next_downbeat] - quarters[downbeat], meter.denominator)
        if meter != changes[-1].meter:
            changes.append(MeterChange(quarters[downbeat], meter))

    whole_quarters = np.arange(math.floor(quarters[0]), max(math.ceil(quarters[-1]), 1) + 2)
    quarter_seconds = grid.extrapolate(whole_quarters, quarters, beats.seconds)
    changes = [MeterChange(quarter - whole_quarters[0], meter) for quarter, meter in changes]
    return _start_at_zero(hits, quarter_seconds, changes, first_downbeat)


def _start_at_zero(
    notes: Notes, quarter_seconds: Times, changes: Sequence[MeterChange], first_downbeat: float | None
) -> Notes:
    """MIDI's grid starts at 0 s. The places of `changes` count along `quarter_seconds`, and the first is a downbeat."""
    index = np.arange(len(quarter_seconds))
    first = math.ceil(grid.extrapolate(-_SHORTEST_LEAD_IN_SECONDS, quarter_seconds, index))
    times = grid.extrapolate(np.arange(first, max(len(index), first + 3)), index, quarter_seconds)
    silent_seconds = min(notes.onset_seconds.min(initial=np.inf), np.inf if first_downbeat is None else first_downbeat)
    times, added_quarters = _with_lead_in(times, silent_seconds)
    changes = [MeterChange(grid.tidy(quarter - first + added_quarters), meter) for quarter, meter in changes]

    while len(changes) > 1 and changes[1].quarter <= max(changes[0].quarter, 1):
        del changes[0]
    downbeat, meter = changes[0]
    is_short = added_quarters > 0 and times[1] < grid.SHORT_LEAD_IN_RATIO * (times[2] - times[1])
    pickup = grid.pickup_for(downbeat, meter, has_short_lead_in=is_short)
    return notes.replace(beat_seconds=times, pickup_beats=pickup, meter=meter, meter_changes=tuple(changes[1:]))


def _with_lead_in(times: Times, silent_seconds: float) -> tuple[Times, int]:
    """Quarter notes from 0 s, and how many more there are than before."""
    if abs(times[0]) <= STEADY_SECONDS / 2:
        return times - times[0], 0
    if times[0] <= _SHORTEST_LEAD_IN_SECONDS:
        return np.concatenate([[0], times[1:]]), 0
    lead_in_quarters = times[0] / (times[1] - times[0])
    if lead_in_quarters < 2 / 3 and times[1] <= silent_seconds + _SHORTEST_LEAD_IN_SECONDS:
        # While nothing sounds, one or two whole beats can share the time at nearly the right tempo.
        count = 1 if lead_in_quarters < 0.4 else 2
        return np.concatenate([np.arange(count) * times[1] / count, times[1:]]), count - 1
    return np.concatenate([[0], times]), 1
