"""The takes in each drum dataset's official download."""

import dataclasses
import zlib
from collections.abc import Iterator
from pathlib import Path

from n2n_jax.audio.reading import AUDIO_SUFFIXES
from n2n_jax.errors import InputError
from n2n_jax.index_files import csv_rows
from n2n_jax.notes.io.formats import MIDI_SUFFIXES, NOTE_SUFFIXES
from n2n_jax.tasks.datasets.takes import SPLITS, Take, audio_at, find_landmark, listed_take, sibling

_VALIDATION_PERIOD = 10
_GROOVE_TABLES = {"egmd": "e-gmd-v*.csv", "gmd": "info.csv"}
# RBMA13 numbers its classes, and skips 8.
_RBMA_CLASSES = (*range(8), *range(9, 24))
_RBMA_GENERAL_MIDI = (36, 38, 42, 46, 44, 56, 53, 41, 43, 45, 47, 48, 50, 37, 39, 51, 49, 55, 52, 70, 54, 75, 81)
_RBMA_PITCHES = dict(zip(_RBMA_CLASSES, _RBMA_GENERAL_MIDI, strict=True))


def egmd(root: Path) -> Iterator[Take]:
    return _groove_takes(_own_table(root, "egmd", other="gmd"))


def gmd(root: Path) -> Iterator[Take]:
    return _groove_takes(_own_table(root, "gmd", other="egmd"))


def groove(root: Path) -> Iterator[Take]:
    """The Groove MIDI Dataset or E-GMD, whichever is there."""
    return _groove_takes(find_landmark(root, *_GROOVE_TABLES.values()))


def _own_table(root: Path, dataset: str, other: str) -> Path:
    """E-GMD and GMD are laid out alike, and one's scores must not pass for the other's."""
    own_pattern = _GROOVE_TABLES[dataset]
    try:
        table = find_landmark(root, own_pattern)
    except InputError:
        table = find_landmark(root, own_pattern, _GROOVE_TABLES[other])
    # By its columns, since a table may have been renamed: only E-GMD's names each take's kit.
    names_kits = any("kit_name" in row for row in csv_rows(table))
    is_egmd = names_kits or table.name != _GROOVE_TABLES["gmd"]
    if is_egmd != (dataset == "egmd"):
        raise InputError(f"{table}: is the table of {other}, not of {dataset}; use `n2n prepare {other}` for it")
    return table


def _groove_takes(table: Path) -> Iterator[Take]:
    for row in csv_rows(table):
        # Some of Groove's performances were never recorded.
        if row.get("audio_filename") != "":
            yield listed_take(table, row, is_drums=True)


def rbma(root: Path) -> Iterator[Take]:
    annotations = find_landmark(root, "annotations/drums_full")
    audio_folder = annotations.parents[1] / "audio"
    for labels in sorted(annotations.glob("RBMA-13-Track-*")):
        name = labels.name.split(".")[0]
        take = _test_take(name, audio_folder / f"{name}.mp3", labels)
        yield dataclasses.replace(take, pitch_map=_RBMA_PITCHES)


def mdb(root: Path, folder: str = "drum_only", suffix: str = "Drum") -> Iterator[Take]:
    annotations = find_landmark(root, "annotations/subclass")
    audio_folder = annotations.parents[1] / "audio" / folder
    for labels in sorted(annotations.glob("[!.]*_subclass.txt")):
        name = labels.name.removesuffix("_subclass.txt")
        yield _test_take(name, audio_folder / f"{name}_{suffix}.wav", labels)


def mdb_mixes(root: Path) -> Iterator[Take]:
    return mdb(root, "full_mix", "MIX")


def idmt(root: Path) -> Iterator[Take]:
    annotations = find_landmark(root, "annotation_xml")
    audio_folder = annotations.parent / "audio"
    for labels in sorted(annotations.glob("[!.]*#MIX.xml")):
        name = labels.stem
        yield _test_take(name, audio_folder / f"{name}.wav", labels)


def enst(root: Path) -> Iterator[Take]:
    find_landmark(root, "drummer_*/annotation")
    for labels in sorted(root.glob("**/drummer_*/annotation/[!.]*.txt")):
        drummer = labels.parents[1]
        audio = drummer / "audio/wet_mix" / f"{labels.stem}.wav"
        yield _test_take(f"{drummer.name}/{labels.stem}", audio, labels)


def enst_mixes(root: Path) -> Iterator[Take]:
    """The takes that were played to an accompaniment, mixed at the usual two thirds drums."""
    for take in enst(root):
        if "minus-one" not in take.id:
            continue
        (drums,) = take.audio
        accompaniment = audio_at(drums.parents[1] / "accompaniment" / drums.name)
        mix = {drums: 2 / 3, accompaniment: 1 / 3}
        yield dataclasses.replace(take, audio=mix)


def _test_take(name: str, audio: Path, labels: Path) -> Take:
    return Take(name, "test", audio={audio_at(audio): 1}, labels={labels: None})


def pairs(root: Path) -> Iterator[Take]:
    """A user's drum recordings, each beside notes of the same name.

    A folder named `train`, `validation` or `test` sets the split. Of the other takes, about one in ten is held
    out for validation if there are at least ten.
    """
    stems = set()
    for path in root.rglob("*"):
        parts = path.relative_to(root).parts
        is_hidden = any(part.startswith(".") for part in parts)
        if not is_hidden and path.suffix.lower() in AUDIO_SUFFIXES | MIDI_SUFFIXES:
            stems.add(path.with_suffix(""))

    may_hold_out = len(stems) >= _VALIDATION_PERIOD
    for stem in sorted(stems):
        name = stem.relative_to(root).as_posix()
        audio = audio_at(stem.with_name(f"{stem.name}.wav"))
        midi = sibling(stem.with_name(f"{stem.name}.mid"), MIDI_SUFFIXES)
        labels = sibling(midi, NOTE_SUFFIXES)
        split = _split_of_pair(name, may_hold_out)
        yield Take(name, split, audio={audio: 1}, labels={labels: None})


def _split_of_pair(name: str, may_hold_out: bool) -> str:
    *folders, _ = name.split("/")
    for folder in folders:
        if folder in SPLITS:
            return folder
    checksum = zlib.crc32(name.encode())
    if may_hold_out and checksum % _VALIDATION_PERIOD == 0:
        return "validation"
    return "train"
