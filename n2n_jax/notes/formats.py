"""Reading and writing notes in the format that a path's suffix names."""

import collections
import csv
import io
import json
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from n2n_jax.errors import InputError, warn
from n2n_jax.files import PathLike, atomic_output, check_replaceable, decode_text, read_input
from n2n_jax.notes.drum_names import drum_name, drum_pitch
from n2n_jax.notes.drums import as_drums
from n2n_jax.notes.labels import Row, parse_rows
from n2n_jax.notes.midi_reading import decode_midi
from n2n_jax.notes.midi_writing import encode_midi
from n2n_jax.notes.notes import HIT_SECONDS, UNKNOWN_VELOCITY, Notes

MIDI_SUFFIXES = frozenset({".mid", ".midi", ".rmi", ".smf", ".kar"})
NOTE_SUFFIXES = MIDI_SUFFIXES | {".csv", ".tsv", ".txt", ".lab", ".json", ".xml"}
JSON_FORMAT_VERSION = 1
_TIME_DECIMALS = 4


def read_notes(path: PathLike) -> Notes:
    """Reads MIDI, a table of labels, our JSON or IDMT's XML, telling them apart by their contents."""
    data, source = read_input(path), str(path)
    if data[:4] in (b"MThd", b"RIFF") or Path(path).suffix.lower() in MIDI_SUFFIXES:
        return decode_midi(data, source)
    text = decode_text(data, source).lstrip("\ufeff")
    if not text.strip():
        warn(f"{source}: the file is empty")
    parse = {"{": _json_rows, "<": _idmt_rows}.get(text.lstrip()[:1], parse_rows)
    return _notes_of(parse(text, source), source)


def read_drums(source: PathLike | Notes) -> Notes:
    return as_drums(source, "the notes") if isinstance(source, Notes) else as_drums(read_notes(source), str(source))


def write_notes(notes: Notes, path: PathLike, *, overwrite: bool = False) -> None:
    path = Path(path)
    check_output(path, overwrite)
    data = _ENCODERS[path.suffix.lower()](notes)
    with atomic_output(path) as scratch:
        scratch.write_bytes(data)


def check_output(path: Path, overwrite: bool) -> None:
    if path.suffix.lower() not in _ENCODERS:
        raise InputError(f"{path}: notes are written as .mid, .csv or .json")
    check_replaceable(path, overwrite)


def to_records(notes: Notes) -> list[dict[str, Any]]:
    """A pitched note has an offset and a program, and no label."""
    records = []
    for onset, offset, pitch, velocity, program, is_drum in zip(
        *(c.tolist() for c in notes.columns().values()), strict=True
    ):
        record = {"time": round(onset, _TIME_DECIMALS), "label": drum_name(pitch) if is_drum else "", "pitch": pitch}
        record["velocity"] = velocity
        records.append(record if is_drum else record | {"offset": round(offset, _TIME_DECIMALS), "program": program})
    return records


def _encode_csv(notes: Notes) -> bytes:
    columns = ["time", "label", "pitch", "velocity"] + ([] if notes.is_drum.all() else ["offset", "program"])
    buffer = io.StringIO()
    writer = csv.DictWriter(buffer, columns, lineterminator="\n")
    writer.writeheader()
    writer.writerows(to_records(notes))
    return buffer.getvalue().encode()


def _encode_json(notes: Notes) -> bytes:
    beats = [] if notes.beat_seconds is None else notes.beat_seconds.round(_TIME_DECIMALS).tolist()
    rows = ",".join(f"\n  {json.dumps(record)}" for record in to_records(notes))
    return f'{{"format_version": {JSON_FORMAT_VERSION}, "notes": [{rows}\n], "beats": {json.dumps(beats)}}}\n'.encode()


_ENCODERS: dict[str, Callable[[Notes], bytes]] = {
    ".mid": encode_midi,
    ".midi": encode_midi,
    ".csv": _encode_csv,
    ".json": _encode_json,
}


def _json_rows(text: str, source: str) -> list[Row]:
    try:
        stored = json.loads(text)
        version = stored.get("format_version", JSON_FORMAT_VERSION)
        rows = [
            Row(
                {name: str(value).strip() for name, value in record.items() if value not in ("", None)},
                f"{source}, note {number}",
            )
            for number, record in enumerate(stored["notes"], 1)
        ]
    except json.JSONDecodeError as error:
        raise InputError(f"{source}, line {error.lineno}: not valid JSON ({error.msg})") from error
    except (KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f'{source}: expected a "notes" list of objects with a "time" and a "label"') from error
    if str(version) not in (str(JSON_FORMAT_VERSION), str(float(JSON_FORMAT_VERSION))):
        raise InputError(f"{source}: has format version {version}, which needs a newer n2n-jax")
    return rows


def _idmt_rows(text: str, source: str) -> list[Row]:
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise InputError(f"{source}: not valid XML ({error})") from error
    if root.find("{*}transcription") is None:
        raise InputError(f"{source}: is XML, but not an IDMT-SMT-Drums annotation")
    # The annotation's `pitch` is always 0.
    tags = {"time": "{*}onsetSec", "label": "{*}instrument"}
    return [
        Row({column: (event.findtext(tag) or "").strip() for column, tag in tags.items()}, f"{source}, event {number}")
        for number, event in enumerate(root.iterfind(".//{*}event"), 1)
    ]


def _notes_of(rows: Iterable[Row], source: str) -> Notes:
    values = []
    unknown: collections.Counter[str] = collections.Counter()
    for row in rows:
        onset, label = row.seconds(), row.cells.get("label", "")
        is_drum = "program" not in row.cells
        # Of a label and a pitch that disagree, the label is the one that someone edited.
        pitch = drum_pitch(label) if is_drum else None
        if pitch is None and "pitch" in row.cells:
            pitch = row.midi_value("pitch")
        if pitch is None:
            unknown[label] += 1
            continue
        offset = row.seconds("offset") if "offset" in row.cells else onset + HIT_SECONDS
        velocity = row.midi_value("velocity") if "velocity" in row.cells else UNKNOWN_VELOCITY
        values.append((onset, offset, pitch, velocity, 0 if is_drum else row.midi_value("program"), is_drum))
    names = ", ".join(repr(label[:30]) for label, _ in unknown.most_common(5))
    if unknown and not values:
        raise InputError(f"{source}: no label names a drum ({names}); use names such as kick, snare and hi-hat")
    if unknown:
        warn(f"{source}: left out {unknown.total()} label(s) that name no drum ({names})")
    return Notes(*np.array(values, float).reshape(-1, 6).T)
