"""Standard MIDI File bytes to events.

Written here because mido rejects unknown chunks and loses running status across system-exclusive messages,
and symusic drops the notes that follow one.
"""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from n2n_jax.notes.io.limits import MAX_NOTES

# A channel message's status is one of these plus the channel.
NOTE_OFF = 0x80
NOTE_ON = 0x90
CONTROL_CHANGE = 0xB0
PROGRAM_CHANGE = 0xC0
_CHANNEL_PRESSURE = 0xD0
PITCH_BEND = 0xE0

SYSEX = 0xF0
META = 0xFF
_SYSEX_CONTINUATION = 0xF7
_SYSTEM_DATA_BYTES = {0xF1: 1, 0xF2: 2, 0xF3: 1}
_END_OF_TRACK = 0x2F
_SHORTEST_NOTE_BYTES = 3
_CLIPPED_TO_7_BITS = bytes(min(byte, 127) for byte in range(256))

# Set in a header's division where ticks divide SMPTE frames and not beats.
SMPTE_FLAG = 0x8000


class Event(NamedTuple):
    tick: int
    status: int
    # For a meta event: its type, then its payload.
    data: bytes

    @property
    def is_onset(self) -> bool:
        """A note-on of velocity 0 is a note-off."""
        return self.status & 0xF0 == NOTE_ON and self.data[1] > 0

    def is_meta(self, kind: int) -> bool:
        return self.status == META and self.data[0] == kind


class MidiContents(NamedTuple):
    file_type: int
    division: int
    tracks: list[list[Event]]


def parse_midi(data: bytes) -> MidiContents:
    """Raises ValueError with the cause when `data` is no whole MIDI file, or has too many notes."""
    if data[:4] == b"RIFF" and data[8:12] == b"RMID":
        data = data[data.find(b"MThd") :]
    if data[:4] != b"MThd" or len(data) < 14:
        raise ValueError("not a MIDI file" if data else "the file is empty")
    header_bytes, file_type, track_count, division = struct.unpack(">IHHH", data[4:14])
    ticks_per_unit = division & 0xFF if division & SMPTE_FLAG else division
    if ticks_per_unit == 0:
        raise ValueError("the MIDI header gives no time division")
    chunks = data[8 + header_bytes :]
    if len(chunks) > _SHORTEST_NOTE_BYTES * MAX_NOTES:
        _check_note_count(chunks)
    tracks = [list(track) for track in _tracks(chunks)]
    if track_count and not tracks:
        raise ValueError("the MIDI file is cut short before its first track")
    return MidiContents(file_type, division, tracks)


def _check_note_count(chunks: bytes) -> None:
    """A pass that keeps nothing, since events take fifty times the memory of their bytes."""
    count = 0
    for track in _tracks(chunks):
        for event in track:
            count += event.is_onset
            if count > MAX_NOTES:
                raise ValueError(f"has too many notes; the limit is {MAX_NOTES:,}")


def _tracks(chunks: bytes) -> Iterator[Iterator[Event]]:
    start = 0
    number = 0
    while start + 8 <= len(chunks):
        kind, size = struct.unpack_from(">4sI", chunks, start)
        end = start + 8 + size
        if kind == b"MTrk":
            number += 1
            yield _track_events(chunks[start + 8 : end], number, overruns_file=end > len(chunks))
        start = end


def _track_events(track: bytes, number: int, overruns_file: bool) -> Iterator[Event]:
    """A track whose stated size overruns the file is whole if it reaches its end-of-track event."""
    clipped = track.translate(_CLIPPED_TO_7_BITS)
    position = 0
    tick = 0
    running_status = 0
    try:
        while position < len(track) or overruns_file:
            delta, position = _variable_length(track, position)
            tick += delta
            status = track[position]
            if status >= NOTE_OFF:
                position += 1
            elif running_status:
                status = running_status
            else:
                raise ValueError("a MIDI event has no status byte")

            if status < SYSEX:
                running_status = status
                size = 1 if status & 0xF0 in (PROGRAM_CHANGE, _CHANNEL_PRESSURE) else 2
                if position + size > len(track):
                    raise IndexError
                yield Event(tick, status, clipped[position : position + size])
            elif status == META:
                kind = track[position]
                size, position = _variable_length(track, position + 1)
                yield Event(tick, META, bytes([kind]) + track[position : position + size])
                if kind == _END_OF_TRACK:
                    return
            elif status in (SYSEX, _SYSEX_CONTINUATION):
                size, position = _variable_length(track, position)
                if status == SYSEX:
                    yield Event(tick, SYSEX, track[position : position + size].removesuffix(b"\xf7"))
            else:
                size = _SYSTEM_DATA_BYTES.get(status, 0)
            position += size
    except IndexError:
        raise ValueError(f"the MIDI file is cut short in track {number}") from None


def _variable_length(track: bytes, position: int) -> tuple[int, int]:
    """A number in seven bits a byte, and the position after it."""
    if track[position] < 0x80:
        return track[position], position + 1
    value = 0
    for index in range(position, position + 4):
        value = value << 7 | track[index] & 0x7F
        if track[index] < 0x80:
            return value, index + 1
    raise ValueError("a MIDI time or length is longer than four bytes")
