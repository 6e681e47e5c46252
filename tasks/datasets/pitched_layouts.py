"""The takes in the official downloads of piano, guitar and chamber music."""

import json
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from jaxtyping import Float, Int

from n2n_jax.errors import InputError
from n2n_jax.files import any_path, decode_text, read_input
from n2n_jax.index_files import csv_rows
from n2n_jax.notes.io.formats import NOTE_SUFFIXES
from n2n_jax.notes.io.rows import Row
from n2n_jax.notes.notes import UNKNOWN_VELOCITY, Notes
from n2n_jax.tasks.datasets.takes import Take, audio_at, find_landmark, json_rows, listed_take, sibling

_VALIDATION_PERIOD = 12
_MUSICNET_RATE = 44100
_MUSICNET_COLUMNS = ("start_time", "end_time", "note", "instrument")
_PIANO_PROGRAM = 0
_GUITAR_PROGRAM = 24
# In the names of MAPS's recordings of a real piano.
_DISKLAVIER = "_ENSTDk"
# MT3's validation pieces.
_URMP_VALIDATION = (1, 2, 12, 13, 24, 25, 31, 38, 39)
_URMP_COLUMNS = ("onset", "frequency", "duration")
_URMP_PROGRAMS = {
    "vn": 40,
    "va": 41,
    "vc": 42,
    "db": 43,
    "tpt": 56,
    "tbn": 57,
    "tba": 58,
    "hn": 60,
    "sax": 64,
    "ob": 68,
    "bn": 70,
    "cl": 71,
    "fl": 73,
}


def maestro(root: Path) -> Iterator[Take]:
    table = find_landmark(root, "maestro-v*.csv", "maestro-v*.json")
    rows = csv_rows(table) if table.suffix == ".csv" else json_rows(table)
    for row in rows:
        yield listed_take(table, row, is_drums=False)


def maps(root: Path) -> Iterator[Take]:
    """The Disklavier's pieces are the test split. Software pianos that play one of those pieces are left out."""
    find_landmark(root, "MAPS_MUS-*")
    files = root.glob("**/MAPS_MUS-*")
    stems = {path.with_suffix("") for path in files if path.suffix.lower() in NOTE_SUFFIXES}
    piece_of_stem = {stem: stem.name.rpartition("_")[0] for stem in stems}
    test_pieces = {piece_of_stem[stem] for stem in stems if _DISKLAVIER in stem.name}

    for stem in sorted(stems):
        piece = piece_of_stem[stem]
        if piece in test_pieces and _DISKLAVIER not in stem.name:
            continue
        audio = audio_at(stem.with_name(f"{stem.name}.wav"))
        labels = sibling(stem.with_name(f"{stem.name}.mid"), NOTE_SUFFIXES)
        yield Take(
            id=stem.name,
            split="test" if piece in test_pieces else split_by_name(piece),
            audio={audio: 1},
            labels={labels: _PIANO_PROGRAM},
            is_drums=False,
            performance=piece,
        )


def guitarset(root: Path) -> Iterator[Take]:
    """The microphone's recordings. As in MT3, the third chord progression of each style is for validation."""
    annotations = find_landmark(root, "annotation/*.jams").parent
    audio_folder = annotations.parent / "audio_mono-mic"
    for labels in sorted(annotations.glob("[!.]*.jams")):
        name = labels.stem
        audio = audio_at(audio_folder / f"{name}_mic.wav")
        player_style_and_progression = name.split("-")[0]
        split = "validation" if player_style_and_progression.endswith("3") else "train"
        yield Take(name, split, {audio: 1}, {labels: _GUITAR_PROGRAM}, is_drums=False, reader=_read_jams)


def musicnet(root: Path) -> Iterator[Take]:
    download = find_landmark(root, "t*_labels").parent
    for labels in sorted(download.glob("t*_labels/[0-9]*.csv")):
        name = labels.stem
        official_split = labels.parent.name.removesuffix("_labels")
        audio = audio_at(download / f"{official_split}_data" / f"{name}.wav")
        split = "test" if official_split == "test" else split_by_name(name)
        yield Take(name, split, {audio: 1}, {labels: None}, is_drums=False, reader=_read_musicnet)


def urmp(root: Path) -> Iterator[Take]:
    download = find_landmark(root, "[0-9][0-9]_*/Notes_*.txt").parents[1]
    for piece in sorted(download.glob("[0-9][0-9]_*")):
        parts = sorted(piece.glob("Notes_*.txt"))
        labels = {path: _urmp_program(path) for path in parts}
        audio = audio_at(piece / f"AuMix_{piece.name}.wav")
        number = int(piece.name[:2])
        split = "validation" if number in _URMP_VALIDATION else "train"
        yield Take(piece.name, split, {audio: 1}, labels, is_drums=False, reader=_read_urmp)


def _urmp_program(labels: Path) -> int:
    """From a name such as `Notes_1_vn_01_Jupiter.txt`."""
    try:
        instrument = labels.name.split("_")[2]
        return _URMP_PROGRAMS[instrument]
    except (KeyError, IndexError) as error:
        raise InputError(f"{labels.parent}: has a Notes file that names none of URMP's instruments") from error


def split_by_name(piece: str) -> str:
    """Holds out about one piece in twelve, and always the same ones."""
    checksum = zlib.crc32(piece.encode())
    return "train" if checksum % _VALIDATION_PERIOD else "validation"


def _read_jams(path: str) -> Notes:
    """Each of the guitar's strings has an annotation of its own."""
    try:
        rows = []
        for annotation in json.loads(read_input(path))["annotations"]:
            if annotation["namespace"] == "note_midi":
                for note in annotation["data"]:
                    rows.append((note["time"], note["duration"], note["value"]))
        onset, duration, pitch = np.array(rows, float).reshape(-1, 3).T
    except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError) as error:
        raise InputError(f"{path}: is not one of GuitarSet's annotations") from error
    return _pitched_notes(onset, onset + duration, pitch)


def _read_musicnet(path: str) -> Notes:
    """Times are sample numbers, and instruments count from 1."""
    numbers = []
    for row in csv_rows(any_path(path), "start_time"):
        for column in _MUSICNET_COLUMNS:
            cell = row.get(column, "")
            if not cell.isdecimal():
                raise InputError(f"{path}: '{cell}' is not a plain whole number")
            numbers.append(int(cell))
    start, end, pitch, instrument = np.reshape(numbers, (-1, 4)).T
    return _pitched_notes(start / _MUSICNET_RATE, end / _MUSICNET_RATE, pitch, instrument - 1)


def _read_urmp(path: str) -> Notes:
    text = decode_text(read_input(path), path)
    lines = text.replace('"', "").splitlines()
    numbers = []
    for line_number, line in enumerate(lines, 1):
        if line.strip():
            cells = dict(zip(_URMP_COLUMNS, line.split(), strict=False))
            row = Row(cells, f"{path}, line {line_number}")
            numbers.append([row.number(column) for column in _URMP_COLUMNS])
    onset, hz, duration = np.reshape(numbers, (-1, 3)).T
    pitch = 69 + 12 * np.log2(hz / 440)
    return _pitched_notes(onset, onset + duration, pitch)


def _pitched_notes(
    onset_seconds: Float[np.ndarray, "notes"],
    offset_seconds: Float[np.ndarray, "notes"],
    pitch: Float[np.ndarray, "notes"],
    program: Int[np.ndarray, "notes"] | int = _PIANO_PROGRAM,
) -> Notes:
    nearest_key = np.clip(np.round(pitch), 0, 127)
    return Notes.from_pitched(onset_seconds, offset_seconds, nearest_key, UNKNOWN_VELOCITY, program)
