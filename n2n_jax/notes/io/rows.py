"""A row of named cells, which tables, JSON and XML are all read into, and the way between rows and notes."""

import collections
import dataclasses
import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from n2n_jax.errors import InputError, warn
from n2n_jax.notes.drum_maps import DrumMap, MappedNotes
from n2n_jax.notes.drum_names import drum_name, named_drum_pitch, numbered_pitch
from n2n_jax.notes.drums import could_be_drums
from n2n_jax.notes.io.limits import within_limits
from n2n_jax.notes.notes import HIT_SECONDS, UNKNOWN_VELOCITY, Notes
from n2n_jax.notes.pedal import PedalledNotes

# The column of a key's release. Other programs' tables call the offset `release`.
KEY_UP = "key_up"
TIME_DECIMALS = 4
NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]{1,2})?")
_GROUPED_THOUSANDS = re.compile(
    "[0-9]{1,3}(?P<separator>[., '\xa0\u202f])[0-9]{3}((?P=separator)[0-9]{3})*((?!(?P=separator))[.,][0-9]+)?"
)
_CLOCK_TIME = re.compile(r"((?P<hours>[0-9]{1,9}):)?(?P<minutes>[0-9]{1,9}):(?P<seconds>[0-9]+([.,][0-9]*)?)")
_BARS_OR_FRAMES = re.compile(r"[0-9]+(\.[0-9]+){2}|[0-9]+([:;][0-9]+){3}")
_NOTE_NAME = re.compile("(?P<letter>[A-Ga-g])(?P<accidental>[#\u266fb\u266d]?)(?P<octave>-1|[0-9])?")
_LETTER_SEMITONES = {"c": 0, "d": 2, "e": 4, "f": 5, "g": 7, "a": 9, "b": 11}
_ACCIDENTAL_SEMITONES = {"": 0, "#": 1, "\u266f": 1, "b": -1, "\u266d": -1}
_KIT_LABEL = re.compile("drums?|drum ?(kit|set)|percussion", re.IGNORECASE)
# Channel 10, counted from 1 or from 0.
_DRUM_CHANNELS = ("10", "9")
_LONGEST_RECORDING_SECONDS = 12 * 3600

Records = list[dict[str, Any]]


@dataclasses.dataclass(frozen=True, slots=True)
class Row:
    """One line's cells that are not empty, by their column's meaning."""

    cells: dict[str, str]
    where: str

    @property
    def label(self) -> str:
        return self.cells.get("label", "")

    def number(self, column: str) -> float:
        text = self.cells.get(column, "")
        if grouped := _GROUPED_THOUSANDS.fullmatch(text):
            is_plain_decimal = NUMBER.fullmatch(text)
            text = text if is_plain_decimal else text.replace(grouped["separator"], "")
        if not NUMBER.fullmatch(text):
            raise self.refusal(column, "is not a number")
        return float(text.replace(",", "."))

    def seconds(self, column: str = "time") -> float:
        """Plain seconds, or `minutes:seconds`, or `hours:minutes:seconds`."""
        text = self.cells.get(column, "")
        if clock := _CLOCK_TIME.fullmatch(text):
            minutes = 60 * int(clock["hours"] or 0) + int(clock["minutes"])
            return 60 * minutes + float(clock["seconds"].replace(",", "."))
        if _BARS_OR_FRAMES.fullmatch(text):
            raise self.refusal(column, "counts bars or video frames; export times as minutes and seconds")
        seconds = self.number(column)
        if seconds < 0:
            raise self.refusal(column, "is negative")
        return seconds

    def end_seconds(self) -> float | None:
        if "offset" in self.cells:
            return self.seconds("offset")
        if "duration" in self.cells:
            return self.seconds() + self.seconds("duration")
        return None

    def midi_value(self, column: str, default: int | None = None) -> int:
        if default is not None and column not in self.cells:
            return default
        value = self.number(column)
        if not (value.is_integer() and 0 <= value <= 127):
            raise self.refusal(column, "is not a whole number from 0 to 127")
        return int(value)

    def refusal(self, column: str, fault: str) -> InputError:
        return InputError(f"{self.where}: the {column} '{self.cells.get(column, '')[:40]}' {fault}")


class Sound(NamedTuple):
    pitch: int
    is_drum: bool
    # A name means the same under every drum map, and a number does not.
    is_named: bool = False


def to_notes(rows: Sequence[Row], source: str, drum_map: DrumMap | None = None) -> Notes:
    """`drum_map` says what the rows' drum numbers mean."""
    named: list[tuple[float, ...]] = []
    numbered: list[tuple[float, ...]] = []
    unknown: collections.Counter[str] = collections.Counter()
    sounds = _sounds(rows)
    for row, sound in zip(rows, sounds, strict=True):
        onset = row.seconds()
        if sound is None:
            unknown[row.label] += 1
            continue
        velocity = row.midi_value("velocity", UNKNOWN_VELOCITY)
        program = row.midi_value("program", 0)
        note = (onset, _offset_seconds(row, sound.is_drum), sound.pitch, velocity, program, sound.is_drum)
        (named if sound.is_named else numbered).append(note)

    names = ", ".join(repr(label[:30]) for label, _ in unknown.most_common(5))
    if unknown and not (named or numbered):
        raise InputError(f"{source}: no label names a drum ({names}); use names such as kick, snare and hi-hat")
    if unknown:
        warn(f"{source}: left out {unknown.total()} label(s) that name no drum ({names})")
    _check_not_sample_counts(rows)
    _warn_of_missing_lengths(rows, sounds)
    named_notes, numbered_notes = (Notes(*np.array(part, float).reshape(-1, 6).T) for part in (named, numbered))
    has_only_named_drums = named_notes.is_drum.any() and not numbered_notes.is_drum.any()
    if drum_map and not has_only_named_drums:
        numbered_notes = drum_map.decode(numbered_notes, source)
    return within_limits(Notes.concatenate([named_notes, numbered_notes]), source)


def to_records(notes: Notes) -> Records:
    """A pitched note has an offset and a program, and no label."""
    labels = [drum_name(pitch) for pitch in range(128)]
    if isinstance(notes, MappedNotes):
        labels = [labels[pitch] if pitch >= 0 else "" for pitch in notes.drum_map.general_midi_pitches()]
    records = []
    columns = (column.tolist() for column in notes.columns().values())
    for onset, offset, pitch, velocity, program, is_drum in zip(*columns, strict=True):
        record = {"time": round(onset, TIME_DECIMALS), "label": "", "pitch": pitch, "velocity": velocity}
        if is_drum:
            record["label"] = labels[pitch]
        else:
            record["offset"] = round(offset, TIME_DECIMALS)
            record["program"] = program
        records.append(record)
    if isinstance(notes, PedalledNotes):
        for record, release in zip(records, notes.release_seconds.tolist(), strict=True):
            record[KEY_UP] = round(release, TIME_DECIMALS)
    return records


def _sounds(rows: Sequence[Row]) -> list[Sound | None]:
    """What each row plays, or None if its label says nothing that we know."""
    # ENST's c1 and c4 are cymbals, so labels are notes only if some can be nothing else.
    labels = {row.label for row in rows}
    are_note_names = all(_note_pitch(label) for label in labels) and not all(map(named_drum_pitch, labels))
    sounds = [_sound(row, are_note_names) for row in rows]
    for channel in _DRUM_CHANNELS:
        on_channel = {
            index: sound for index, sound in enumerate(sounds) if sound and rows[index].cells.get("channel") == channel
        }
        pitches = [sound.pitch for sound in on_channel.values()]
        if pitches and could_be_drums(Notes.from_hits(np.zeros(len(pitches)), pitches)):
            for index, sound in on_channel.items():
                sounds[index] = sound._replace(is_drum=True)
    return sounds


def _sound(row: Row, labels_are_note_names: bool) -> Sound | None:
    cells = row.cells
    named_drum = named_drum_pitch(row.label) or named_drum_pitch(cells.get("pitch", ""))
    if "pitch" in cells and (pitch := _note_pitch(cells["pitch"])) and not named_drum_pitch(row.label):
        return Sound(pitch, is_drum=_is_marked_as_drum(row))
    if "pitch" not in cells and "frequency" in cells and not named_drum:
        return Sound(_nearest_pitch(row), is_drum=False)
    if "pitch" not in cells and labels_are_note_names:
        return Sound(_note_pitch(row.label) or 0, is_drum=False)

    is_pitched = _is_pitched(row, named_drum)
    # Of a label and a pitch that disagree, the label is the one that someone edited.
    if named_drum and not is_pitched:
        return Sound(named_drum, is_drum=True, is_named=True)
    if "pitch" in cells:
        return Sound(_note_pitch(cells["pitch"]) or row.midi_value("pitch"), is_drum=not is_pitched)
    pitch = numbered_pitch(row.label)
    return None if pitch is None else Sound(pitch, is_drum=not is_pitched)


def _is_marked_as_drum(row: Row) -> bool:
    if "is_drum" not in row.cells:
        return _KIT_LABEL.fullmatch(row.label) is not None
    answer = row.cells["is_drum"].lower()
    if answer not in ("true", "yes", "1", "false", "no", "0"):
        raise row.refusal("is_drum", "is neither true nor false")
    return answer in ("true", "yes", "1")


def _is_pitched(row: Row, named_drum: int | None) -> bool:
    """A program says so, and so does a pitch with a length, unless a drum is named."""
    if "is_drum" in row.cells or _is_marked_as_drum(row):
        return not _is_marked_as_drum(row)
    if "program" in row.cells:
        return True
    if "pitch" not in row.cells or not row.cells.keys() & {"offset", "duration"}:
        return False
    return not named_drum or _label_spells_pitch(row)


def _label_spells_pitch(row: Row) -> bool:
    """As C4 does beside 60, though it is also a cymbal's code."""
    name = _NOTE_NAME.fullmatch(row.label)
    pitch = _note_pitch(row.cells["pitch"]) or numbered_pitch(row.cells["pitch"])
    return bool(name and pitch and (pitch - _semitones_above_c(name)) % 12 == 0)


def _note_pitch(text: str) -> int | None:
    """The pitch of a name such as F#3, where middle C is C4."""
    name = _NOTE_NAME.fullmatch(text)
    if not name or not name["octave"]:
        return None
    pitch = 12 * (int(name["octave"]) + 1) + _semitones_above_c(name)
    return pitch if 0 < pitch <= 127 else None


def _semitones_above_c(name: re.Match[str]) -> int:
    return _LETTER_SEMITONES[name["letter"].lower()] + _ACCIDENTAL_SEMITONES[name["accidental"]]


def _nearest_pitch(row: Row) -> int:
    hertz = row.number("frequency")
    if not 8 <= hertz <= 12_900:
        raise row.refusal("frequency", "is no MIDI note's, in Hz")
    return round(69 + 12 * math.log2(hertz / 440))


def _offset_seconds(row: Row, is_drum: bool) -> float:
    onset = row.seconds()
    offset = row.end_seconds()
    if offset is None and not is_drum and "end" in row.cells:
        offset = row.seconds("end")
    if offset is None or (is_drum and offset <= onset):
        return onset + HIT_SECONDS
    if offset < onset:
        raise row.refusal("offset", "is before the onset; if it is a length, name its column `duration`")
    return offset


def _warn_of_missing_lengths(rows: Sequence[Row], sounds: Sequence[Sound | None]) -> None:
    """Among pitched notes, one empty cell makes a drum hit."""
    if all(sound is None or sound.is_drum for sound in sounds):
        return
    hits = [row for row, sound in zip(rows, sounds, strict=True) if sound and sound.is_drum]
    doubtful = [row for row in hits if not row.label and "is_drum" not in row.cells and row.end_seconds() is None]
    if doubtful:
        warn(f"{doubtful[0].where}: has a pitch and no length, so it is taken as a drum hit ({len(doubtful)} in all)")


def _check_not_sample_counts(rows: Sequence[Row]) -> None:
    if rows and all(row.cells["time"].isdecimal() for row in rows):
        last = max(rows, key=Row.seconds)
        if last.seconds() > _LONGEST_RECORDING_SECONDS:
            cure = "add a `sample rate` column, or name the unit, as in `time (ms)`"
            raise last.refusal("time", f"would be past 12 hours in seconds; {cure}")
