"""Our JSON format: a version, a list of notes with the CSV's fields, the grid of beats and bars, and any pedal."""

import json
from typing import Any

import numpy as np

from n2n_jax.errors import InputError
from n2n_jax.notes.io.columns import Header
from n2n_jax.notes.io.rows import KEY_UP, TIME_DECIMALS, Records, Row
from n2n_jax.notes.notes import Notes
from n2n_jax.notes.pedal import PedalledNotes
from n2n_jax.notes.rhythm.grid import tidy, with_grid_of
from n2n_jax.notes.rhythm.meter import MeterChange, parse_meter

FORMAT_VERSION = 1
_MAX_KEYS = 100
# Any fewer, and a steady tempo would waver when it is read back.
_BEAT_DECIMALS = 10
_SHORTEST_BEAT_SECONDS = 1e-7
_LONGEST_PICKUP_BEATS = 256


class JsonRows(list[Row]):
    """A file's notes, and its grid on `Notes` that has none of them."""

    grid: Notes | None = None
    # Its notes with their releases, and the pedal.
    pedalled: PedalledNotes | None = None

    def completed(self, notes: Notes) -> Notes:
        """The rows' `notes`, with what the file holds beside them."""
        if self.pedalled is not None and len(self.pedalled) == len(notes):
            notes = self.pedalled.replace(**notes.columns())
        return notes if self.grid is None else with_grid_of(notes, self.grid)


def encode_json(records: Records, grid: Notes | None = None) -> bytes:
    """One note a line, so that the file can be read and compared as text."""
    lines = ",".join(f"\n  {json.dumps(record)}" for record in records)
    other_fields = _grid_fields(grid)
    if isinstance(grid, PedalledNotes):
        other_fields["pedal"] = grid.pedal_seconds.round(TIME_DECIMALS).tolist()
    fields = ", ".join(f'"{name}": {json.dumps(value)}' for name, value in other_fields.items())
    text = f'{{"format_version": {FORMAT_VERSION}, "notes": [{lines}\n], {fields}}}\n'
    return text.encode()


def _grid_fields(notes: Notes | None) -> dict[str, Any]:
    if notes is None or notes.beat_seconds is None:
        return {"beats": []}
    return {
        "beats": notes.beat_seconds.round(_BEAT_DECIMALS).tolist(),
        "meter": str(notes.meter),
        "pickup_beats": tidy(notes.pickup_beats),
        "meter_changes": [{"beat": tidy(quarter), "meter": str(meter)} for quarter, meter in notes.meter_changes],
    }


def parse_json(text: str, source: str) -> JsonRows:
    """Also takes a bare list of notes, and any keys that a table's header may have."""
    try:
        stored = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{source}, line {error.lineno}: not valid JSON ({error.msg})") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source}: has a number too long, or nesting too deep, to be read") from error
    if isinstance(stored, list):
        stored = {"notes": stored}
    version = stored.get("format_version", FORMAT_VERSION)
    if str(version).removesuffix(".0") != str(FORMAT_VERSION):
        raise InputError(f"{source}: has format version {version}, which needs a newer n2n-jax")
    rows = JsonRows(_rows(stored.get("notes"), source))
    # Release 0.1.0 wrote beats and no bars, which are too little for a grid.
    if stored.get("beats") and stored.get("meter"):
        rows.grid = _grid(stored, source)
    # Another program's "pedal" is left alone, as any unknown field is.
    if "pedal" in stored and all(KEY_UP in record for record in stored["notes"]):
        rows.pedalled = _pedalled(stored, source)
    return rows


def _pedalled(stored: dict[str, Any], source: str) -> PedalledNotes:
    refusal = f'{source}: "pedal" must list pairs of rising times, and each note needs a time, a pitch and a {KEY_UP}'
    try:
        presses = np.array(stored["pedal"], float).reshape(len(stored["pedal"]), 2)
        rows = [(record["time"], record["pitch"], record[KEY_UP]) for record in stored["notes"]]
        onsets, pitches, releases = np.array(rows, float).reshape(-1, 3).T
    except (TypeError, ValueError, KeyError, OverflowError) as error:
        raise InputError(refusal) from error
    is_finite = np.isfinite(presses).all() and np.isfinite([pitches, releases]).all()
    if not is_finite or (np.diff(presses.ravel()) < 0).any():
        raise InputError(refusal)
    keys = Notes.from_pitched(onsets, releases, pitches.clip(0, 127))
    return PedalledNotes.from_columns(keys.columns() | {"pedal_seconds": presses})


def _grid(stored: dict[str, Any], source: str) -> Notes:
    try:
        beats = np.array(stored["beats"], float)
        pickup = tidy(float(stored.get("pickup_beats", 0)))
        meter = parse_meter(stored["meter"])
        listed = stored.get("meter_changes", [])
        changes = tuple(MeterChange(tidy(float(change["beat"])), parse_meter(change["meter"])) for change in listed)
    except InputError as error:
        raise InputError(f"{source}: {error}") from error
    except (TypeError, ValueError, KeyError, OverflowError) as error:
        raise InputError(f'{source}: its "beats", "pickup_beats" or "meter_changes" cannot be read') from error
    is_list = beats.ndim == 1 and len(beats) >= 2 and np.isfinite(beats).all()
    if not (is_list and beats[0] == 0 and np.diff(beats).min() > _SHORTEST_BEAT_SECONDS):
        raise InputError(f'{source}: "beats" must be two or more times in seconds, rising from 0')
    bar_lines = np.array([pickup, *(change.quarter for change in changes)], float)
    if not 0 <= pickup <= _LONGEST_PICKUP_BEATS or (np.diff(bar_lines) <= 0).any() or (bar_lines * 8 % 1).any():
        raise InputError(f'{source}: "pickup_beats" and "meter_changes" must rise from 0, in whole eighths of a beat')
    return Notes.concatenate([]).replace(beat_seconds=beats, pickup_beats=pickup, meter=meter, meter_changes=changes)


def _rows(records: Any, source: str) -> list[Row]:
    if not (isinstance(records, list) and all(isinstance(record, dict) for record in records)):
        raise InputError(f'{source}: expected a "notes" list of objects with a "time" and a "label"')
    if not records:
        return []
    keys = list(dict.fromkeys(key for record in records for key in record))
    if len(keys) > _MAX_KEYS:
        raise InputError(f"{source}: its notes have {len(keys):,} different keys, and the limit is {_MAX_KEYS}")
    header = Header.from_names(keys, source)
    if not header.has("time"):
        raise header.refusal()
    lines = (
        (f"{source}, note {number}", [_cell(record.get(key)) for key in keys])
        for number, record in enumerate(records, 1)
    )
    return header.rows(lines)


def _cell(value: Any) -> str:
    return "" if value is None else str(value).strip()
