"""Reading notes in the format that a file's content shows, and writing them in the one that its suffix names."""

import functools
import json
import os
import re
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from xml.etree import ElementTree

from n2n_jax import defaults
from n2n_jax.errors import InputError, warn
from n2n_jax.files import PathLike, decode_text, open_input, read_input
from n2n_jax.notes.drum_maps import MappedNotes, unmapped
from n2n_jax.notes.drums import as_drums
from n2n_jax.notes.expression import ExpressiveNotes, with_expression
from n2n_jax.notes.io.drum_map_files import DrumMapSource, load_drum_map
from n2n_jax.notes.io.json_notes import JsonRows, encode_json, parse_json
from n2n_jax.notes.io.limits import MAX_TEXT_MEGABYTES, check_count, check_json_count
from n2n_jax.notes.io.midi_reading import read_midi, read_pedalled_midi
from n2n_jax.notes.io.midi_writing import encode_midi
from n2n_jax.notes.io.rows import KEY_UP, Records, Row, to_notes, to_records
from n2n_jax.notes.io.tables import encode_csv, parse_rows
from n2n_jax.notes.notes import Notes
from n2n_jax.notes.pedal import PedalledNotes
from n2n_jax.streams import Destination, Source, check_writable, name_of, output_format, rereadable, whole_output

MIDI_SUFFIXES = frozenset({".mid", ".midi", ".rmi", ".smf", ".kar"})
NOTE_SUFFIXES = MIDI_SUFFIXES | {".csv", ".tsv", ".txt", ".lab", ".json", ".xml"}
_UNNAMED = "the notes"
SHEET_SUFFIXES = frozenset(f".{format}" for format in defaults.SHEET_FORMATS)
_SNIFFED_BYTES = 512
_MP4_BOXES = (b"ftyp", b"moov", b"mdat", b"wide")
# Blanks, byte-order marks, and the zeros of UTF-16 and UTF-32.
_LEAD_IN = rb"[\s\0\xef\xbb\xbf\xfe\xff]*"
_JSON_START = re.compile(_LEAD_IN + rb"(\[[\s\0]*)?\{")
_XML_START = re.compile(_LEAD_IN + rb"<")
_CONTROL_CHARACTER = re.compile("[\0-\x08\x0e-\x19]")


def read_notes(path: Source, *, from_drum_map: DrumMapSource = None) -> Notes:
    """Reads MIDI, a table of notes or marks, JSON or IDMT's XML, telling them apart by their contents.

    Args:
        path: A path, a pipe's too; an open binary file; or a file's bytes.
        from_drum_map: How the file numbers its drums, if not as General MIDI does: `roland`, `addictive-drums-2`, or
            a CSV file of drums and note numbers.

    Returns:
        Its notes in order of onset.

    Raises:
        InputError: The file or the map cannot be read, could mean two things, or is past a limit.
    """
    drum_map = load_drum_map(from_drum_map)
    path = rereadable_notes(path)
    rows = read_rows_or_midi(path)
    if isinstance(rows, Notes):
        return drum_map.decode(rows, str(path)) if drum_map else rows
    notes = to_notes(rows, str(path), drum_map)
    return rows.completed(notes) if isinstance(rows, JsonRows) else notes


def rereadable_notes(source: Source) -> PathLike:
    return rereadable(source, _UNNAMED, MAX_TEXT_MEGABYTES)


def notes_name(source: Source | Notes) -> str:
    return _UNNAMED if isinstance(source, Notes) else name_of(source, _UNNAMED)


def load_notes(source: Source | Notes, from_drum_map: DrumMapSource = None) -> Notes:
    """What a call was given as notes, with its drums in General MIDI."""
    if not isinstance(source, Notes):
        return read_notes(source, from_drum_map=from_drum_map)
    drum_map = load_drum_map(from_drum_map)
    if drum_map is None or isinstance(source, MappedNotes):
        return unmapped(source)
    return drum_map.decode(source, _UNNAMED)


def load_expressive_notes(source: Source | Notes, from_drum_map: DrumMapSource = None) -> ExpressiveNotes:
    """As `load_notes`, with a MIDI file's loudness and pitch bend."""
    return with_expression(_load_with(functools.partial(read_midi, expressive=True), source, from_drum_map))


def load_pedalled_notes(source: Source | Notes, from_drum_map: DrumMapSource = None) -> Notes:
    """As `load_notes`, with a MIDI file's key releases and pedal."""
    return _load_with(read_pedalled_midi, source, from_drum_map)


def _load_with(midi_reader: Callable[[PathLike], Notes], source: Source | Notes, from_drum_map: DrumMapSource) -> Notes:
    if isinstance(source, Notes):
        return load_notes(source, from_drum_map)
    path = rereadable_notes(source)
    if not _is_midi(_first_bytes(path), path):
        return load_notes(path, from_drum_map)
    drum_map = load_drum_map(from_drum_map)
    notes = midi_reader(path)
    return drum_map.decode(notes, str(path)) if drum_map else notes


def read_drums(source: Source | Notes, from_drum_map: DrumMapSource = None) -> Notes:
    return as_drums(load_notes(source, from_drum_map), notes_name(source))


def read_rows_or_midi(file: Source, unnamed: str | None = None) -> list[Row] | Notes:
    """`unnamed` is the label for rows that have none, which are otherwise refused."""
    path = rereadable_notes(file)
    source = str(path)
    if _is_midi(_first_bytes(path), path):
        return read_midi(path)
    if not holds_notes(path):
        raise InputError(f"{source}: is neither MIDI nor text; if it is audio, `n2n transcribe` makes notes of it")
    return _parse_text(read_input(path, MAX_TEXT_MEGABYTES), source, unnamed)


def holds_notes(path: PathLike, audio_suffixes: Collection[str] = ()) -> bool:
    """By its first bytes: MIDI or text. Text under one of `audio_suffixes` is taken for damaged audio.

    A pipe would lose those bytes, so the path must be `rereadable`.
    """
    start = _first_bytes(path)
    if _is_midi(start, path):
        return True
    # An MP4 starts with zeros, as UTF-16 and UTF-32 may.
    if start[4:8] in _MP4_BOXES or Path(path).suffix.lower() in audio_suffixes:
        return False
    text = start.decode(json.detect_encoding(start), "replace")
    return not _CONTROL_CHARACTER.search(text)


def _first_bytes(path: PathLike) -> bytes:
    with open_input(path) as file:
        return file.read(_SNIFFED_BYTES)


def _is_midi(start: bytes, path: PathLike) -> bool:
    return start[:4] == b"MThd" or start[8:12] == b"RMID" or Path(path).suffix.lower() in MIDI_SUFFIXES


def _parse_text(data: bytes, source: str, unnamed: str | None) -> list[Row]:
    """Each kind is counted before it is decoded, which may take four bytes a character."""
    if _JSON_START.match(data):
        check_json_count(data, source)
        return parse_json(_decoded(data, source), source)
    if _XML_START.match(data):
        check_count(data.count(b"<event"), source)
        return _parse_idmt(_decoded(data, source), source)
    check_count(max(data.count(b"\n"), data.count(b"\r")), source, "lines")
    text = _decoded(data, source)
    if not text.strip() and unnamed is None:
        warn(f"{source}: the file is empty")
    return parse_rows(text, source, unnamed)


def _decoded(data: bytes, source: str) -> str:
    return decode_text(data, source).lstrip("\ufeff")


def _parse_idmt(text: str, source: str) -> list[Row]:
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise InputError(f"{source}: not valid XML ({error})") from error
    if root.tag.startswith("score-"):
        raise InputError(f"{source}: is MusicXML, which is written but not read; export it as MIDI")
    if root.find("{*}transcription") is None:
        raise InputError(f"{source}: is XML, but not an IDMT-SMT-Drums annotation")
    rows = []
    for number, event in enumerate(root.iterfind(".//{*}event"), 1):
        # The annotation's `pitch` is always 0.
        time = event.findtext("{*}onsetSec", "").strip()
        label = event.findtext("{*}instrument", "").strip()
        rows.append(Row({"time": time, "label": label}, f"{source}, event {number}"))
    return rows


def write_notes(notes: Notes, path: Destination, *, overwrite: bool = False, format: str | None = None) -> None:
    format = check_output(path, overwrite, format)
    if format == "mid":
        _write(encode_midi(notes), path, overwrite)
        return
    if format in defaults.SHEET_FORMATS:
        _write(_encode_sheet(notes, path, format), path, overwrite)
        return
    columns = ["time", "label", "pitch", "velocity"]
    if not notes.is_drum.all():
        columns += ["offset", "program"]
    if isinstance(notes, PedalledNotes):
        columns.append(KEY_UP)
    write_records(to_records(notes), columns, path, overwrite, format, grid=notes)


def _encode_sheet(notes: Notes, path: Destination, format: str) -> bytes:
    """The file's name is the title. An open file or a pipe has none."""
    from n2n_jax.notes.notation import engraving

    is_named = isinstance(path, str | os.PathLike) and Path(path).suffix
    title = Path(str(path)).stem if is_named else ""
    encode = engraving.to_pdf if format == "pdf" else engraving.to_musicxml
    try:
        return encode(notes, title)
    except InputError as error:
        raise InputError(f"{name_of(path, _UNNAMED)}: {error}") from error


def write_records(
    records: Records,
    columns: Sequence[str],
    path: Destination,
    overwrite: bool,
    format: str,
    grid: Notes | None = None,
) -> None:
    data = encode_json(records, grid) if format == "json" else encode_csv(records, columns)
    _write(data, path, overwrite)


def check_output(path: Destination, overwrite: bool, format: str | None = None) -> str:
    """Returns the format that it will be written in."""
    format = output_format(path, format, defaults.NOTE_FORMATS, "notes are")
    check_writable(path, overwrite)
    return format


def _write(data: bytes, path: Destination, overwrite: bool) -> None:
    with whole_output(path, overwrite) as scratch:
        scratch.write_bytes(data)
