"""A recording with its notes, and finding such takes in a download. Any audio may have been converted."""

import collections
import dataclasses
import json
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from n2n_jax.audio.reading import AUDIO_SUFFIXES, Samples, read_mono
from n2n_jax.errors import InputError
from n2n_jax.files import read_input
from n2n_jax.index_files import csv_rows as csv_rows  # Its home in release 0.1.
from n2n_jax.notes.drums import as_drums
from n2n_jax.notes.io.formats import MIDI_SUFFIXES, read_notes, read_rows_or_midi
from n2n_jax.notes.notes import Notes

SPLITS = ("train", "validation", "test")
# What Slakh calls the drums' program.
DRUM_PROGRAM = 128
_DEEPEST_LANDMARK = 3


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
    # Where labels are not General MIDI: what each becomes. Others are left out.
    pitch_map: Mapping[int, int] | None = None
    kit: str | None = None
    # For labels in a format that only their dataset uses.
    reader: Callable[[str], Notes] = read_notes
    # A pitch map for each of some label files, where they differ.
    pitch_map_of_file: Mapping[Path, Mapping[int, int]] = dataclasses.field(default_factory=dict)

    @property
    def missing(self) -> list[Path]:
        return [path for path in (*self.audio, *self.labels) if not path.is_file()]

    def read_audio(self, sample_rate: int) -> Samples:
        tracks = []
        for path, gain in self.audio.items():
            samples = read_mono(str(path), sample_rate)
            tracks.append(samples * np.float32(gain))
        longest = max(map(len, tracks))
        padded = [np.pad(track, (0, longest - len(track))) for track in tracks]
        return np.sum(padded, axis=0)

    def read_notes(self) -> Notes:
        parts = []
        for path, program in self.labels.items():
            notes = self.reader(str(path))
            if program is not None:
                is_drum = program == DRUM_PROGRAM
                notes = notes.replace(program=program % DRUM_PROGRAM, is_drum=is_drum)
            pitch_map = self.pitch_map_of_file.get(path, self.pitch_map)
            if pitch_map is not None:
                notes = _map_pitches(notes, pitch_map)
            elif self.is_drums:
                notes = as_drums(notes, str(path))
            parts.append(notes)
        return Notes.concatenate(parts)

    def read_written_labels(self) -> dict[str, list[float]]:
        """The times of each label as its table spells it, which may be finer than General MIDI. Empty for MIDI."""
        if not self.is_drums:
            return {}
        times = collections.defaultdict(list)
        for path in self.labels:
            rows = read_rows_or_midi(str(path))
            if isinstance(rows, Notes):
                continue
            for row in rows:
                label = row.cells.get("label") or row.cells.get("pitch", "")
                times[label].append(row.seconds())
        return dict(times)


def _map_pitches(notes: Notes, pitch_map: Mapping[int, int]) -> Notes:
    is_mapped = np.isin(notes.pitch, list(pitch_map))
    notes = notes[is_mapped]
    return notes.replace(pitch=[pitch_map[pitch] for pitch in notes.pitch])


def by_split(takes: Sequence[Take]) -> dict[str, list[Take]]:
    """In the order of `SPLITS`, without the splits that have no take."""
    groups = {}
    for split in SPLITS:
        in_split = [take for take in takes if take.split == split]
        if in_split:
            groups[split] = in_split
    return groups


def find_landmark(root: Path, *patterns: str) -> Path:
    """A file or folder that identifies a download. Archives unpack into folders, so it may be a few levels down."""
    for depth in range(_DEEPEST_LANDMARK + 1):
        for pattern in patterns:
            found = sorted(root.glob("*/" * depth + pattern))
            if found:
                return found[-1]
    raise InputError(f"{root}: found no {' or '.join(patterns)} in it, so it is not this dataset's download")


def audio_at(path: Path) -> Path:
    """`path`, or the same recording in another audio format."""
    return sibling(path, AUDIO_SUFFIXES)


def sibling(path: Path, suffixes: frozenset[str]) -> Path:
    """`path` if it exists, or else the file that differs only by having another of `suffixes`."""
    if path.is_file():
        return path
    for suffix in sorted(suffixes):
        for spelling in (suffix, suffix.upper()):
            other = path.with_suffix(spelling)
            if other.is_file():
                return other
    return path


def listed_take(table: Path, row: Mapping[str, Any], is_drums: bool) -> Take:
    """The take that a row of one of Magenta's tables describes."""
    for column in ("split", "audio_filename", "midi_filename"):
        if not row.get(column):
            raise InputError(f"{table}: a row has no {column}")
    split = row["split"].lower()
    if split not in SPLITS:
        raise InputError(f"{table}: the split '{row['split']}' is not one of {', '.join(SPLITS)}")

    audio = audio_at(table.parent / row["audio_filename"])
    midi = sibling(table.parent / row["midi_filename"], MIDI_SUFFIXES)
    return Take(
        id=row["midi_filename"].rsplit(".", 1)[0],
        split=split,
        audio={audio: 1},
        labels={midi: None},
        is_drums=is_drums,
        performance=row.get("id"),
    )


def json_rows(table: Path) -> list[dict[str, Any]]:
    """MAESTRO v2 lists rows, and v3 columns."""
    try:
        stored = json.loads(read_input(table))
        if isinstance(stored, list):
            return stored
        rows = []
        for key in stored["midi_filename"]:
            rows.append({column: values[key] for column, values in stored.items()})
        return rows
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{table}: is not MAESTRO's list of performances") from error
