"""Notes to General MIDI files."""

import io
import math
from typing import NamedTuple

import mido
import numpy as np
from jaxtyping import Float, Int

from n2n_jax.errors import InputError
from n2n_jax.notes.drum_maps import as_written
from n2n_jax.notes.io.midi_device import DRUM_CHANNEL, SUSTAIN_PEDAL
from n2n_jax.notes.notes import Notes, played_velocity
from n2n_jax.notes.pedal import PedalledNotes
from n2n_jax.notes.rhythm import grid
from n2n_jax.notes.rhythm.meter import Meter, meter_lasting

TICKS_PER_BEAT = 960
_CLOCKS_PER_QUARTER = 24
_SLOWEST_BEAT_MICROSECONDS = 0xFFFFFF
_PITCHED_CHANNELS = [channel for channel in range(16) if channel != DRUM_CHANNEL]
# A lead-in is written as the plainest note value that keeps its tempo within this ratio of the next beat's.
_LEAD_IN_TEMPO_RATIO = 1.5
_LEAD_IN_QUARTERS = (1, 1 / 2, 1 / 4, 1 / 8)
_PEDAL_DOWN_AND_UP = (127, 0)

# Each message with its tick.
Events = list[tuple[int, mido.Message]]


class _TempoMap(NamedTuple):
    change_ticks: Int[np.ndarray, "changes"]
    beat_microseconds: Int[np.ndarray, "changes"]

    def to_ticks(self, seconds: Float[np.ndarray, "notes"]) -> Int[np.ndarray, "notes"]:
        """Measured on the rounded tempos that the file will hold, so that rounding never adds up."""
        tick_seconds = self.beat_microseconds / 1e6 / TICKS_PER_BEAT
        stretch_seconds = np.diff(self.change_ticks) * tick_seconds[:-1]
        change_seconds = np.concatenate([[0], np.cumsum(stretch_seconds)])
        change = np.searchsorted(change_seconds, seconds, side="right") - 1
        ticks_since_change = (seconds - change_seconds[change]) / tick_seconds[change]
        return np.round(self.change_ticks[change] + ticks_since_change).astype(int)

    def events(self) -> Events:
        changes = zip(self.change_ticks.tolist(), self.beat_microseconds.tolist(), strict=True)
        return [(tick, mido.MetaMessage("set_tempo", tempo=tempo)) for tick, tempo in changes]


class _Part(NamedTuple):
    name: str
    channel: int
    program: int
    notes: Notes


def encode_midi(notes: Notes) -> bytes:
    """A type 1 file whose tempo map and time signatures follow the notes' grid. Times are kept within a tick."""
    if len(notes) and notes.onset_seconds[0] < 0:
        raise InputError(f"MIDI cannot hold a note at {notes.onset_seconds[0]:.3f} s, before the start")
    if isinstance(notes, PedalledNotes):
        notes = notes.fitted_to_offsets()
    first_beat_quarters = _written_lead_in(notes)
    tempo_map = _tempo_map(notes, first_beat_quarters)
    tracks = [_track("Tempo", tempo_map.events() + _time_signatures(notes, first_beat_quarters))]
    for part in _parts(notes):
        program_change = mido.Message("program_change", channel=part.channel, program=part.program)
        events = [(0, program_change), *_note_events(part, tempo_map), *_pedal_events(part, tempo_map)]
        tracks.append(_track(part.name, events))
    buffer = io.BytesIO()
    mido.MidiFile(type=1, ticks_per_beat=TICKS_PER_BEAT, tracks=tracks).save(file=buffer)
    return buffer.getvalue()


def _written_lead_in(notes: Notes) -> float:
    """How many quarter notes the first beat is written as. As a whole one, a short lead-in would be absurdly fast."""
    played_quarters = grid.lead_in_quarters(notes)
    plausible = (quarters for quarters in _LEAD_IN_QUARTERS if quarters <= _LEAD_IN_TEMPO_RATIO * played_quarters)
    return next(plausible, _LEAD_IN_QUARTERS[-1])


def _tempo_map(notes: Notes, first_beat_quarters: float) -> _TempoMap:
    quarter_seconds = np.diff(grid.written_beat_seconds(notes)).astype(float)
    quarter_seconds[0] /= first_beat_quarters
    # The small addition makes equal lengths round alike.
    microseconds = np.round(quarter_seconds * 1e6 + 1e-3).astype(int)
    microseconds = np.clip(microseconds, 1, _SLOWEST_BEAT_MICROSECONDS)
    ticks = np.array([_tick_of(beat, first_beat_quarters) for beat in range(len(microseconds))])

    # Some programs read only the first tempo, so the first tick has the usual one and not a lead-in's.
    usual = np.sort(microseconds)[len(microseconds) // 2]
    if usual != microseconds[0]:
        ticks = np.insert(ticks, 1, 1)
        microseconds = np.insert(microseconds, 0, usual)
    is_change = np.diff(microseconds, prepend=0) != 0
    return _TempoMap(ticks[is_change], microseconds[is_change])


def _tick_of(quarter: float, first_beat_quarters: float) -> int:
    return max(round((quarter - 1 + first_beat_quarters) * TICKS_PER_BEAT), 0)


def _time_signatures(notes: Notes, first_beat_quarters: float) -> Events:
    meters: dict[int, Meter] = {}
    if notes.pickup_beats:
        meters[0] = meter_lasting(notes.pickup_beats - 1 + first_beat_quarters)
    for quarter, meter in [(notes.pickup_beats, notes.meter), *notes.meter_changes]:
        meters[_tick_of(quarter, first_beat_quarters)] = meter
    events = []
    for tick, meter in meters.items():
        message = mido.MetaMessage("time_signature", numerator=meter.numerator, denominator=meter.denominator)
        message.clocks_per_click = math.ceil(_CLOCKS_PER_QUARTER * meter.beat_quarters)
        events.append((tick, message))
    return events


def _parts(notes: Notes) -> list[_Part]:
    pitched = notes[~notes.is_drum]
    programs = np.unique(pitched.program).tolist()
    if len(programs) > len(_PITCHED_CHANNELS):
        raise InputError(f"MIDI has {len(_PITCHED_CHANNELS)} pitched channels, too few for {len(programs)} programs")
    parts = [
        _Part(f"Program {program}", channel, program, pitched[pitched.program == program])
        for channel, program in zip(_PITCHED_CHANNELS, programs, strict=False)
    ]
    if notes.is_drum.any() or not parts:
        drums = notes[notes.is_drum]
        parts.append(_Part("Drums", DRUM_CHANNEL, 0, as_written(drums)))
    return parts


def _note_events(part: _Part, tempo_map: _TempoMap) -> Events:
    notes = part.notes
    onset_ticks = tempo_map.to_ticks(notes.onset_seconds)
    key_up_seconds = notes.release_seconds if isinstance(notes, PedalledNotes) else notes.offset_seconds
    offset_ticks = np.maximum(tempo_map.to_ticks(key_up_seconds), onset_ticks + 1)
    for pitch in np.unique(notes.pitch):
        # A note ends by the next of its pitch, since players disagree on which one a later note-off ends.
        same = np.flatnonzero(notes.pitch == pitch)
        offset_ticks[same[:-1]] = np.minimum(offset_ticks[same[:-1]], onset_ticks[same[1:]])
    velocities = played_velocity(notes)

    events = []
    columns = (onset_ticks, offset_ticks, notes.pitch, velocities)
    for onset, offset, pitch, velocity in np.stack(columns, axis=1).tolist():
        events.append((onset, mido.Message("note_on", channel=part.channel, note=pitch, velocity=velocity)))
        events.append((offset, mido.Message("note_off", channel=part.channel, note=pitch)))
    return events


def _pedal_events(part: _Part, tempo_map: _TempoMap) -> Events:
    if not isinstance(part.notes, PedalledNotes):
        return []
    presses = part.notes.pedal_seconds
    presses = np.maximum(presses[presses[:, 1] > 0], 0)
    events = []
    for ticks in tempo_map.to_ticks(presses).tolist():
        for tick, value in zip(ticks, _PEDAL_DOWN_AND_UP, strict=True):
            message = mido.Message("control_change", channel=part.channel, control=SUSTAIN_PEDAL, value=value)
            events.append((tick, message))
    return events


def _track(name: str, events: Events) -> mido.MidiTrack:
    track = mido.MidiTrack([mido.MetaMessage("track_name", name=name)])
    previous_tick = 0
    for tick, message in sorted(events, key=lambda event: event[0]):
        message.time = tick - previous_tick
        track.append(message)
        previous_tick = tick
    return track
