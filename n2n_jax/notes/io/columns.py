"""What the names in a table's header mean, and the units that they give."""

import dataclasses
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from n2n_jax.errors import InputError, warn
from n2n_jax.notes.io.rows import Row

# Each meaning with its names, less any unit. Of two columns with one meaning, the earlier entry here is read.
_MEANINGS = (
    ("time", r"(note )?(time|onsets?|start|begin|on)( ?time)?|time (onset|start)|"),
    ("time", r"t|time ?stamp|position|pos|location"),
    ("offset", r"(note )?(offsets?|end|stop|off|out|release)( ?time)?|time (offset|end)"),
    ("duration", r"(note )?(durations?|dur|length|len)"),
    ("label", r"labels?|drum|class|drum (name|type|class)"),
    ("label", r"instrument( name)?"),
    ("label", r"name|marker( name)?"),
    ("label", r"sound|event( label)?|annotation|text|type"),
    ("pitch", r"pitch|midi|(midi ?)(pitch|note|key|number|num)( number)?|(pitch|note) (midi|number|num)"),
    ("pitch", r"note|key( number)?"),
    ("pitch", r"(note|pitch) name"),
    ("frequency", r"frequency|freq|f"),
    ("velocity", r"(midi |note )?(velocity|vel)"),
    ("program", r"(midi )?program( number)?|patch"),
    ("is_drum", r"is ?drum"),
    ("channel", r"(midi )?channel"),
    ("time_format", r"time format"),
    ("sample_rate", r"sample ?rate|sampling rate|rate|sr|fs"),
    ("pitch_bend", r"pitch bends?"),
    (
        "remark",
        r"id|index|unnamed|row|no|number|colou?r|description|comments?|remarks?|notes|track( name)?|file( ?name)?"
        r"|confidence|probability|score|key up",
    ),
)
# In order of preference. The last cannot be turned into seconds.
_UNITS = {
    "seconds": r"s|secs?|seconds?",
    "milliseconds": r"ms|msecs?|millis|milliseconds?",
    "samples": r"samples?",
    "hertz": r"k?hz|hertz",
    "beats": r"beats?|bars?|measures?|quarters?|ticks?|frames?|steps?",
}
_FILLER_WORDS = ("in", "at")
_CAMEL_CASE_JOINT = re.compile("(?<=[a-z]{2})(?=[A-Z][a-z])")
_CLOCK_FORMAT = re.compile(r"(h+:)?m+(in)?:s+(ec)?(\.[a-z]+)?")
_TIMES = ("time", "offset", "duration")
_HERTZ = re.compile(r"(?P<number>[0-9]+([.,][0-9]+)?) *(?P<kilo>k?)hz", re.IGNORECASE)
_STATED_RATE = re.compile(r"(rate\W*|@ *)(?P<number>[0-9]{4,6})\b", re.IGNORECASE)
_FRAME_RATE = re.compile(r"(?P<number>[1-9][0-9]*) *fps", re.IGNORECASE)
_TIMECODE = re.compile(r"(?P<clock>[0-9]+:[0-9]+:[0-9]+):(?P<frames>[0-9]+)")

# Where a line is, for messages, and its cells.
Line = tuple[str, list[str]]


class Column(NamedTuple):
    position: int
    name: str
    # None for a name that is not understood.
    meaning: str | None
    unit: str | None = None
    # Lower is better.
    rank: tuple[int, ...] = ()


@dataclasses.dataclass(frozen=True)
class Header:
    columns: tuple[Column, ...]
    where: str

    @classmethod
    def from_names(cls, names: Sequence[str], where: str) -> "Header":
        return cls(tuple(_column(position, name) for position, name in enumerate(names)), where)

    def has(self, *meanings: str) -> bool:
        return any(column.meaning in meanings for column in self.columns)

    @property
    def is_complete(self) -> bool:
        return self.has("time") and self.has("label", "pitch", "frequency")

    @property
    def unknown_names(self) -> list[str]:
        return [column.name for column in self.columns if column.meaning is None]

    def refusal(self) -> InputError:
        if self.unknown_names:
            fault = f"the header's {_listed(self.unknown_names)} is not understood"
        else:
            missing = "label or pitch" if self.has("time") else "time"
            fault = f"the header {_listed([column.name for column in self.columns])} gives no {missing}"
        known = "`time` (in seconds), `label` or `pitch`, `duration`, `velocity`"
        return InputError(f"{self.where}: {fault}; name the columns {known}")

    def rows(self, lines: Iterable[Line], title: str = "") -> list[Row]:
        """The lines under this header, with their times in seconds. `title` is what stands above it."""
        read = self._columns_to_read()
        # Basic Pitch writes as many bends as a note has.
        is_open_ended = self.columns[-1].meaning == "pitch_bend"
        rows = []
        for where, cells in lines:
            if len(cells) > len(self.columns) and not is_open_ended:
                raise InputError(
                    f"{where}: has more cells than the header; with decimal commas, separate cells by ; or tab"
                )
            present = (column for column in read if column.position < len(cells) and cells[column.position])
            rows.append(Row({str(column.meaning): cells[column.position] for column in present}, where))
        # An end or a length with no unit of its own has the time's.
        time_unit = read[0].unit or _implied_unit(rows)
        stated_rate = _sample_rate(read[0].name) or _sample_rate(title)
        for column in read:
            if column.meaning in _TIMES:
                _convert_to_seconds(rows, column._replace(unit=column.unit or time_unit), stated_rate)
        return rows

    def _columns_to_read(self) -> list[Column]:
        """The best column of each meaning, the time's first."""
        best = []
        for meaning in dict.fromkeys(meaning for meaning, _ in _MEANINGS if meaning != "remark"):
            rivals = sorted((column for column in self.columns if column.meaning == meaning), key=_rank)
            if len(rivals) > 1 and rivals[0].rank == rivals[1].rank:
                names = _listed([rivals[0].name, rivals[1].name])
                raise InputError(f"{self.where}: more than one column gives the {meaning} ({names})")
            best += rivals[:1]
        usable = [column for column in best if column.unit != "beats"]
        meanings = {column.meaning for column in usable}
        # A length is then all that would tell pitched notes from drum hits.
        needs_length = "pitch" in meanings and not meanings & {"offset", "duration", "label", "program", "is_drum"}
        for column in best:
            if column.unit == "beats" and (column.meaning == "time" or needs_length):
                raise InputError(f"{self.where}: the column '{column.name}' is not in seconds, which are needed")
        if self.unknown_names and needs_length:
            raise self.refusal()
        if self.unknown_names:
            warn(f"{self.where}: left out the column(s) {_listed(self.unknown_names)}, not understood")
        return usable


def _rank(column: Column) -> tuple[int, ...]:
    return column.rank


def _listed(names: Sequence[str]) -> str:
    return ", ".join(repr(name[:30]) for name in names[:8])


def _column(position: int, name: str) -> Column:
    spaced = _CAMEL_CASE_JOINT.sub(" ", name).lower()
    words = re.findall(r"[^\W\d_]+", _CLOCK_FORMAT.sub("", spaced))
    if not words:
        return Column(position, name, "remark")
    units = [unit for unit, pattern in _UNITS.items() if any(re.fullmatch(pattern, word) for word in words)]
    any_unit = "|".join([*_UNITS.values(), *_FILLER_WORDS])
    subject = " ".join(word for word in words if not re.fullmatch(any_unit, word))
    unit = units[0] if units else None
    if unit == "hertz" and subject in ("", "pitch", "note"):
        subject = "frequency"
    if unit and subject in ("index", "number", "count"):
        subject = ""
    for entry, (meaning, pattern) in enumerate(_MEANINGS):
        if meaning in _TIMES and re.fullmatch(pattern, subject):
            # A unit alone, such as `seconds`, is a time, but yields to a column that says so.
            rank = (list(_UNITS).index(unit or "seconds"), entry, not subject)
            return Column(position, name, meaning, unit, rank)
        if re.fullmatch(pattern, subject if unit == "hertz" else " ".join(words)):
            return Column(position, name, meaning, None, (entry,))
    return Column(position, name, None)


def _implied_unit(rows: Sequence[Row]) -> str | None:
    """Times beside a sample rate count samples if they are whole numbers, and some are in the thousands."""
    times = [row.cells.get("time", "") for row in rows]
    has_rates = all("sample_rate" in row.cells for row in rows)
    are_counts = all(time.isdecimal() for time in times) and any(len(time) > 3 for time in times)
    return "samples" if has_rates and are_counts else None


def _convert_to_seconds(rows: Sequence[Row], column: Column, stated_rate: float | None) -> None:
    """Rewrites one column's cells."""
    meaning = str(column.meaning)
    for row in rows:
        if meaning not in row.cells:
            continue
        if "time_format" in row.cells:
            seconds = _audition_seconds(row, meaning)
        elif column.unit == "milliseconds":
            seconds = _count(row, meaning, separators=",") / 1000
        elif column.unit in ("samples", "hertz") and ":" not in row.cells[meaning]:
            rate = _sample_rate(row.cells.get("sample_rate", "")) or stated_rate
            if not rate:
                raise InputError(f"{row.where}: '{column.name}' counts samples, so a `sample rate` column is needed")
            seconds = _count(row, meaning) / rate
        else:
            continue
        row.cells[meaning] = f"{seconds:.9f}"


def _count(row: Row, meaning: str, separators: str = ",.") -> float:
    """Of samples or milliseconds, where `33,075` may well be a whole number."""
    if re.fullmatch(f"[1-9][0-9]{{0,2}}[{separators}][0-9]{{3}}", row.cells[meaning]):
        raise row.refusal(meaning, "may have a thousands separator or decimals; save it without the separator")
    return row.number(meaning)


def _audition_seconds(row: Row, meaning: str) -> float:
    """Audition names the format in each row: `decimal`, `44100 Hz` for samples, or `25 fps` for timecode."""
    time_format = row.cells["time_format"]
    if time_format.lower() in ("decimal", "seconds"):
        return row.seconds(meaning)
    if rate := _sample_rate(time_format):
        return _count(row, meaning) / rate
    frame_rate = _FRAME_RATE.fullmatch(time_format)
    timecode = _TIMECODE.fullmatch(row.cells[meaning])
    if frame_rate and timecode:
        whole_seconds = Row({meaning: timecode["clock"]}, row.where).seconds(meaning)
        return whole_seconds + int(timecode["frames"]) / int(frame_rate["number"])
    raise InputError(f"{row.where}: the time format '{time_format}' is not understood; export as decimal or samples")


def _sample_rate(text: str) -> float | None:
    if re.fullmatch("[0-9]{4,6}([.,]0*)?", text):
        return float(text.replace(",", "."))
    if found := _HERTZ.search(text):
        return float(found["number"].replace(",", ".")) * (1000 if found["kilo"] else 1)
    if found := _STATED_RATE.search(text):
        return float(found["number"])
    return None
