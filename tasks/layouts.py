"""Finding the takes in each dataset's official download. Any audio may have been converted to another format."""

import csv
import dataclasses
import io
import json
import zlib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from n2n_jax.audio.reading import AUDIO_SUFFIXES, Samples, read_mono
from n2n_jax.errors import InputError
from n2n_jax.files import decode_text, read_input
from n2n_jax.notes.drums import as_drums
from n2n_jax.notes.formats import MIDI_SUFFIXES, NOTE_SUFFIXES, read_notes
from n2n_jax.notes.notes import Notes

SPLITS = ("train", "validation", "test")
# The last track of each split, by Slakh's numbering.
_SLAKH_SPLIT_ENDS = {"train": 1500, "validation": 1875, "test": 2100}
_SLAKH_DRUM_PROGRAM = 128
_VALIDATION_PERIOD = 10


@dataclasses.dataclass(frozen=True)
class Take:
    id: str
    split: str
    # Files with their gains, which are mixed if there are several.
    audio: Mapping[Path, float]
    # Files with the program that their notes get; None keeps what the file says.
    labels: Mapping[Path, int | None]
    is_drums: bool = True
    # Takes that share this are one performance, and belong in one split.
    performance: str | None = None

    @property
    def missing(self) -> list[Path]:
        return [path for path in (*self.audio, *self.labels) if not path.is_file()]

    def read_audio(self, sample_rate: int) -> Samples:
        tracks = [read_mono(str(path), sample_rate) * np.float32(gain) for path, gain in self.audio.items()]
        longest = max(map(len, tracks))
        return np.sum([np.pad(track, (0, longest - len(track))) for track in tracks], axis=0)

    def read_notes(self) -> Notes:
        parts = []
        for path, program in self.labels.items():
            notes = read_notes(str(path))
            if program is not None:
                notes = notes.replace(program=program % _SLAKH_DRUM_PROGRAM, is_drum=program == _SLAKH_DRUM_PROGRAM)
            parts.append(as_drums(notes, str(path)) if self.is_drums else notes)
        return Notes.concatenate(parts)


def groove(root: Path) -> Iterator[Take]:
    """The Groove MIDI Dataset, or E-GMD, whose columns are in another order."""
    table = _find(root, "e-gmd-v*.csv", "info.csv")
    for row in _csv_rows(table):
        # Some of Groove's performances were never recorded.
        if row.get("audio_filename") != "":
            yield _listed_take(table, row, is_drums=True)


def maestro(root: Path) -> Iterator[Take]:
    table = _find(root, "maestro-v*.csv", "maestro-v*.json")
    for row in _csv_rows(table) if table.suffix == ".csv" else _json_rows(table):
        yield _listed_take(table, row, is_drums=False)


def slakh(root: Path) -> Iterator[Take]:
    """Each mix, with the notes of the stems that were rendered into it. Redux's `omitted` duplicates are skipped."""
    _find(root, "Track*/metadata.yaml")
    for description in sorted(root.glob("**/Track*/metadata.yaml")):
        track = description.parent
        if track.parent.name == "omitted":
            continue
        try:
            metadata = yaml.safe_load(read_input(description))
            # BabySlakh marks every stem as not rendered, so its audio being there counts too.
            stems = {
                name: stem
                for name, stem in metadata["stems"].items()
                if stem["audio_rendered"] or _audio(track / "stems" / f"{name}.flac").is_file()
            }
            labels = {track / "MIDI" / f"{name}.mid": stem["program_num"] for name, stem in stems.items()}
            by_number = next(split for split, end in _SLAKH_SPLIT_ENDS.items() if int(track.name[5:]) <= end)
        except (yaml.YAMLError, KeyError, TypeError, ValueError, StopIteration) as error:
            raise InputError(f"{description}: is not the description of a Slakh track") from error
        split = track.parent.name if track.parent.name in SPLITS else by_number
        name = track.relative_to(root).as_posix()
        yield Take(name, split, {_audio(track / "mix.flac"): 1}, labels, False, metadata.get("UUID"))


def mdb(root: Path, folder: str = "drum_only", suffix: str = "Drum") -> Iterator[Take]:
    annotations = _find(root, "annotations/subclass")
    for labels in sorted(annotations.glob("[!.]*_subclass.txt")):
        name = labels.name.removesuffix("_subclass.txt")
        yield Take(
            name,
            "test",
            {_audio(annotations.parents[1] / "audio" / folder / f"{name}_{suffix}.wav"): 1},
            {labels: None},
        )


def mdb_mixes(root: Path) -> Iterator[Take]:
    return mdb(root, "full_mix", "MIX")


def idmt(root: Path) -> Iterator[Take]:
    annotations = _find(root, "annotation_xml")
    for labels in sorted(annotations.glob("[!.]*#MIX.xml")):
        yield Take(
            labels.stem, "test", {_audio(annotations.parent / "audio" / f"{labels.stem}.wav"): 1}, {labels: None}
        )


def enst(root: Path) -> Iterator[Take]:
    _find(root, "drummer_*/annotation")
    for labels in sorted(root.glob("**/drummer_*/annotation/[!.]*.txt")):
        drummer = labels.parents[1]
        audio = _audio(drummer / "audio/wet_mix" / f"{labels.stem}.wav")
        yield Take(f"{drummer.name}/{labels.stem}", "test", {audio: 1}, {labels: None})


def enst_mixes(root: Path) -> Iterator[Take]:
    """The takes that were played to an accompaniment, mixed at the usual two thirds drums."""
    for take in enst(root):
        (drums,) = take.audio
        if "minus-one" in take.id:
            yield dataclasses.replace(
                take, audio={drums: 2 / 3, _audio(drums.parents[1] / "accompaniment" / drums.name): 1 / 3}
            )


def pairs(root: Path) -> Iterator[Take]:
    """A user's drum recordings, each beside notes of the same name.

    A folder named `train`, `validation` or `test` sets the split. Of the other takes, about one in ten is held
    out for validation if there are at least ten.
    """
    files = sorted(path for path in root.rglob("*") if not any(part[0] == "." for part in path.relative_to(root).parts))
    stems = {path.with_suffix("") for path in files if path.suffix.lower() in AUDIO_SUFFIXES | MIDI_SUFFIXES}
    for stem in sorted(stems):
        name = stem.relative_to(root)
        held_out = len(stems) >= _VALIDATION_PERIOD and zlib.crc32(name.as_posix().encode()) % _VALIDATION_PERIOD == 0
        split = next((part for part in name.parts[:-1] if part in SPLITS), "validation" if held_out else "train")
        midi = _sibling(stem.with_name(f"{stem.name}.mid"), MIDI_SUFFIXES)
        yield Take(
            name.as_posix(),
            split,
            {_audio(stem.with_name(f"{stem.name}.wav")): 1},
            {_sibling(midi, NOTE_SUFFIXES): None},
        )


def _find(root: Path, *patterns: str) -> Path:
    """Archives unpack into folders of their own, so the landmark may be a level or two down."""
    for depth in range(4):
        for pattern in patterns:
            if found := sorted(root.glob("*/" * depth + pattern)):
                return found[-1]
    raise InputError(f"{root}: found no {' or '.join(patterns)} in it, so it is not this dataset's download")


def _audio(path: Path) -> Path:
    return _sibling(path, AUDIO_SUFFIXES)


def _sibling(path: Path, suffixes: frozenset[str]) -> Path:
    """`path` if it exists, or else the file that differs only by having another of `suffixes`."""
    others = (path.with_suffix(cased) for suffix in sorted(suffixes) for cased in (suffix, suffix.upper()))
    return path if path.is_file() else next((other for other in others if other.is_file()), path)


def _listed_take(table: Path, row: Mapping[str, Any], is_drums: bool) -> Take:
    for column in ("split", "audio_filename", "midi_filename"):
        if not row.get(column):
            raise InputError(f"{table}: a row has no {column}")
    if (split := row["split"].lower()) not in SPLITS:
        raise InputError(f"{table}: the split '{row['split']}' is not one of {', '.join(SPLITS)}")
    audio, midi = (
        _audio(table.parent / row["audio_filename"]),
        _sibling(table.parent / row["midi_filename"], MIDI_SUFFIXES),
    )
    return Take(row["midi_filename"].rsplit(".", 1)[0], split, {audio: 1}, {midi: None}, is_drums, row.get("id"))


def _csv_rows(table: Path) -> list[dict[str, str]]:
    """The table may have been through a spreadsheet, to change its splits."""
    text = decode_text(read_input(table), str(table))
    rows = csv.reader(io.StringIO(text, newline=None), delimiter=max(",;\t|", key=text.count), skipinitialspace=True)
    cells = [[cell.strip() for cell in row] for row in rows if any(cell.strip() for cell in row)]
    names = [[cell.lower() for cell in row] for row in cells]
    header = next((index for index, row in enumerate(names) if "midi_filename" in row), None)
    if header is None:
        raise InputError(f"{table}: has no midi_filename column")
    return [dict(zip(names[header], row, strict=False)) for row in cells[header + 1 :]]


def _json_rows(table: Path) -> list[dict[str, Any]]:
    """MAESTRO v2 lists rows, and v3 columns."""
    try:
        stored = json.loads(read_input(table))
        if isinstance(stored, list):
            return stored
        return [{column: values[key] for column, values in stored.items()} for key in stored["midi_filename"]]
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{table}: is not MAESTRO's list of performances") from error


LAYOUTS: dict[str, Callable[[Path], Iterator[Take]]] = {
    "egmd": groove,
    "gmd": groove,
    "maestro": maestro,
    "slakh": slakh,
    "mdb": mdb,
    "mdb_mixes": mdb_mixes,
    "idmt": idmt,
    "enst": enst,
    "enst_mixes": enst_mixes,
    "pairs": pairs,
}
