"""The one type in which notes travel between files, models and metrics."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.typing import ArrayLike

from n2n_jax.notes.rhythm.meter import COMMON_TIME, Meter, MeterChange, parse_meter
from n2n_jax.streams import Destination

# From and until, in seconds.
Span = tuple[float, float]

HIT_SECONDS = 0.1
# MIDI has no sounding note of velocity 0, which frees it to mean that the source gave none.
UNKNOWN_VELOCITY = 0
# What such a note is played at.
USUAL_VELOCITY = 100
COLUMN_TYPES: dict[str, type] = {
    "onset_seconds": np.float64,
    "offset_seconds": np.float64,
    "pitch": np.int32,
    "velocity": np.int32,
    "program": np.int32,
    "is_drum": np.bool_,
}


@dataclasses.dataclass(frozen=True, eq=False)
class Notes:
    """Notes as parallel arrays, sorted by onset and then pitch. Index with a mask or slice to select some."""

    onset_seconds: Float[np.ndarray, "notes"]
    offset_seconds: Float[np.ndarray, "notes"]
    pitch: Int[np.ndarray, "notes"]
    velocity: Int[np.ndarray, "notes"]
    program: Int[np.ndarray, "notes"]
    is_drum: Bool[np.ndarray, "notes"]
    # The quarter notes of the MIDI grid, from 0 s. Past the last one, its tempo goes on.
    beat_seconds: Float[np.ndarray, "beats"] | None = None
    # How many quarter notes come before the first whole bar. The first of them may be a short lead-in.
    pickup_beats: float = 0
    # The time signature from that bar on, and any later ones.
    meter: Meter = COMMON_TIME
    meter_changes: tuple[MeterChange, ...] = ()

    # The fields that are sorted and selected together.
    per_note_types: ClassVar[dict[str, type]] = COLUMN_TYPES

    def __post_init__(self) -> None:
        shape = np.shape(self.onset_seconds)
        types = self.per_note_types
        columns = {name: _as_column(getattr(self, name), dtype, shape) for name, dtype in types.items()}
        order = np.lexsort((columns["pitch"], columns["onset_seconds"]))
        for name, column in columns.items():
            object.__setattr__(self, name, column[order])
        if not isinstance(self.meter, Meter):
            object.__setattr__(self, "meter", parse_meter(self.meter))

    @classmethod
    def from_hits(cls, onset_seconds: ArrayLike, pitch: ArrayLike, velocity: ArrayLike = UNKNOWN_VELOCITY) -> Notes:
        """Drum hits, by General MIDI pitch."""
        onsets = np.asarray(onset_seconds, np.float64)
        return cls(
            onset_seconds=onsets,
            offset_seconds=onsets + HIT_SECONDS,
            pitch=np.asarray(pitch),
            velocity=np.asarray(velocity),
            program=np.array(0),
            is_drum=np.array(True),
        )

    @classmethod
    def from_pitched(
        cls,
        onset_seconds: ArrayLike,
        offset_seconds: ArrayLike,
        pitch: ArrayLike,
        velocity: ArrayLike = UNKNOWN_VELOCITY,
        program: ArrayLike = 0,
    ) -> Notes:
        """Notes of a pitched instrument, by default the piano."""
        return cls(
            onset_seconds=np.asarray(onset_seconds),
            offset_seconds=np.asarray(offset_seconds),
            pitch=np.asarray(pitch),
            velocity=np.asarray(velocity),
            program=np.asarray(program),
            is_drum=np.array(False),
        )

    @classmethod
    def from_columns(cls, record: Mapping[str, Any]) -> Notes:
        """The inverse of `columns`. Other keys are ignored."""
        return cls(**{name: record[name] for name in COLUMN_TYPES})

    @classmethod
    def concatenate(cls, parts: Sequence[Notes]) -> Notes:
        parts = parts or [cls.from_hits([], [])]
        columns = {name: np.concatenate([getattr(part, name) for part in parts]) for name in COLUMN_TYPES}
        return cls.from_columns(columns)

    def __len__(self) -> int:
        return len(self.onset_seconds)

    def __getitem__(self, selection: Any) -> Self:
        selected = {name: getattr(self, name)[selection] for name in self.per_note_types}
        return self.replace(**selected)

    def __eq__(self, other: object) -> bool:
        """The same notes, whatever their grids."""
        if not isinstance(other, Notes):
            return False
        return all(np.array_equal(column, getattr(other, name)) for name, column in self.columns().items())

    def __repr__(self) -> str:
        return f"<Notes: {len(self)} notes over {self.offset_seconds.max(initial=0):.1f} s>"

    @property
    def bpm(self) -> float | None:
        """The grid's median tempo, in quarter notes a minute whatever the metre."""
        if self.beat_seconds is None:
            return None
        beat_lengths = np.sort(np.diff(self.beat_seconds))
        return 60 / float(beat_lengths[len(beat_lengths) // 2])

    def columns(self) -> dict[str, np.ndarray]:
        return {name: getattr(self, name) for name in COLUMN_TYPES}

    def replace(self, **changes: Any) -> Self:
        return dataclasses.replace(self, **changes)

    def shifted(self, seconds: float) -> Self:
        """The same notes later by `seconds`, without a grid."""
        return self.replace(
            onset_seconds=self.onset_seconds + seconds,
            offset_seconds=self.offset_seconds + seconds,
            beat_seconds=None,
            pickup_beats=0,
            meter=COMMON_TIME,
            meter_changes=(),
        )

    def stretched(self, factor: float) -> Self:
        """The same notes with every time multiplied by `factor`, those of the grid too."""
        return self.replace(
            onset_seconds=self.onset_seconds * factor,
            offset_seconds=self.offset_seconds * factor,
            beat_seconds=None if self.beat_seconds is None else self.beat_seconds * factor,
        )

    def between(self, start_seconds: float, end_seconds: float) -> Self:
        """The notes whose onset lies in [start, end)."""
        return self[(self.onset_seconds >= start_seconds) & (self.onset_seconds < end_seconds)]

    def sounding(self, start_seconds: float, end_seconds: float) -> Self:
        """The notes that are held at some time in [start, end)."""
        return self[(self.offset_seconds >= start_seconds) & (self.onset_seconds < end_seconds)]

    def without_overlaps(self) -> Self:
        """Each note ended by the next on the same key of the same instrument."""
        key = (self.is_drum * 128 + self.program) * 128 + self.pitch
        by_key = np.argsort(key, kind="stable")
        is_followed = np.diff(key[by_key]) == 0
        earlier = by_key[:-1][is_followed]
        later = by_key[1:][is_followed]
        offsets = self.offset_seconds.copy()
        offsets[earlier] = np.minimum(offsets[earlier], self.onset_seconds[later])
        return self.replace(offset_seconds=offsets)

    def write(self, path: Destination, *, overwrite: bool = False, format: str | None = None) -> None:
        """Saves as `.mid`, `.csv` or `.json`, or as a drum chart in `.musicxml` or `.pdf`, to a path or an open file.

        The suffix says which. Where there is none, `format` does, without the dot. For an open file it is `mid`.
        """
        from n2n_jax.notes.io.formats import write_notes

        write_notes(self, path, overwrite=overwrite, format=format)


def played_velocity(notes: Notes) -> Int[np.ndarray, "notes"]:
    """Each note's velocity, or the usual one where its source gave none."""
    return np.where(notes.velocity == UNKNOWN_VELOCITY, USUAL_VELOCITY, notes.velocity)


def _as_column(values: ArrayLike, dtype: type, shape: tuple[int, ...]) -> np.ndarray:
    column: np.ndarray = np.asarray(values, dtype)
    # Broadcasting costs more than all the rest of making a few notes.
    return column if column.shape == shape else np.broadcast_to(column, shape)
