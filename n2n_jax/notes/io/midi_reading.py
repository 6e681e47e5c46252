"""MIDI files to notes, in seconds."""

import collections
import heapq
from collections.abc import Callable, Iterator

import numpy as np

from n2n_jax.errors import InputError
from n2n_jax.files import PathLike, read_input
from n2n_jax.notes.drums import could_be_drums
from n2n_jax.notes.expression import ExpressiveNotes
from n2n_jax.notes.io.limits import MAX_MIDI_MEGABYTES, within_limits
from n2n_jax.notes.io.midi_device import DRUM_CHANNEL as DRUM_CHANNEL
from n2n_jax.notes.io.midi_device import Device, PlayedNote, Voice
from n2n_jax.notes.io.midi_events import META, SMPTE_FLAG, Event, parse_midi
from n2n_jax.notes.io.midi_grid import with_file_grid
from n2n_jax.notes.notes import Notes
from n2n_jax.notes.pedal import PedalledNotes

# Meta events.
_DEVICE_NAME = 0x09
_PORT = 0x21
_SET_TEMPO = 0x51

_FIRST_PORT = b"\0"
_MAX_PORTS = 256
_DEFAULT_BEAT_MICROSECONDS = 500_000

Track = list[Event]
Columns = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]
# From ticks to seconds.
Clock = Callable[[np.ndarray], np.ndarray]


def read_midi(path: PathLike, expressive: bool = False) -> Notes:
    """Every note of the file. Offsets of pitched notes include the sustain pedal.

    Args:
        expressive: Gives `ExpressiveNotes`, with their channels' loudness and pitch bend.
    """
    return decode_midi(read_input(path, MAX_MIDI_MEGABYTES), str(path), expressive)


def read_pedalled_midi(path: PathLike) -> PedalledNotes:
    """With the keys' releases, and the pedal of the first note's channel."""
    notes = decode_midi(read_input(path, MAX_MIDI_MEGABYTES), str(path), pedalled=True)
    assert isinstance(notes, PedalledNotes)
    return notes


def decode_midi(data: bytes, source: str, expressive: bool = False, pedalled: bool = False) -> Notes:
    try:
        file_type, division, tracks = parse_midi(data)
        if file_type == 2:
            tracks = _one_after_another(tracks)
        played = _play(tracks)
    except ValueError as error:
        raise InputError(f"{source}: {error}") from error
    last_tick = max((track[-1].tick for track in tracks if track), default=0)
    has_beats = not division & SMPTE_FLAG
    to_seconds = _tempo_clock(tracks, division) if has_beats else _smpte_clock(division)

    columns = _columns_in_ticks(played, last_tick)
    in_ticks = _with_controls(columns, played, to_seconds) if expressive else Notes(*columns)
    if pedalled:
        in_ticks = _with_pedalling(columns, played, last_tick, to_seconds)
    notes = in_ticks.replace(
        onset_seconds=to_seconds(in_ticks.onset_seconds),
        offset_seconds=to_seconds(in_ticks.offset_seconds),
    )
    if has_beats:
        last_offset_tick = int(in_ticks.offset_seconds.max(initial=0))
        notes = with_file_grid(notes, tracks, division, last_offset_tick, to_seconds)
    return within_limits(notes, source)


def _one_after_another(tracks: list[Track]) -> list[Track]:
    """The tracks of a type 2 file are separate patterns."""
    shifted = []
    start = 0
    for track in filter(None, tracks):
        shifted.append([event._replace(tick=start + event.tick) for event in track])
        start += track[-1].tick
    return shifted


def _play(tracks: list[Track]) -> list[PlayedNote]:
    """Sends the messages, in order of time, to one device for each port."""
    # At one tick, a track that only sets the device up goes before the music, wherever the file puts it.
    tracks = sorted(tracks, key=_has_notes)
    played: list[PlayedNote] = []
    devices: dict[bytes, Device] = collections.defaultdict(lambda: Device(played))
    for event, port in heapq.merge(*_routed(tracks), key=lambda routed: routed[0].tick):
        devices[port].receive(event)
        if len(devices) > _MAX_PORTS:
            raise ValueError(f"has too many MIDI ports; the limit is {_MAX_PORTS}")
    return played


def _has_notes(track: Track) -> bool:
    return any(event.is_onset for event in track)


def _routed(tracks: list[Track]) -> list[Iterator[tuple[Event, bytes]]]:
    """Each track's messages with their port, which a file gives by number or else by the device's name."""
    has_port_numbers = any(event.is_meta(_PORT) for track in tracks for event in track)
    port_meta = _PORT if has_port_numbers else _DEVICE_NAME
    first_ports = [next((event.data[1:] for event in track if event.is_meta(port_meta)), None) for track in tracks]
    # A set-up track often names no port, and then belongs to the first that plays.
    playing_ports = [port or _FIRST_PORT for port, track in zip(first_ports, tracks, strict=True) if _has_notes(track)]
    default_port = min(playing_ports, default=_FIRST_PORT)

    def route(track: Track, port: bytes) -> Iterator[tuple[Event, bytes]]:
        for event in track:
            if event.status != META:
                yield event, port
            elif event.is_meta(port_meta):
                port = event.data[1:] or default_port

    return [route(track, port or default_port) for track, port in zip(tracks, first_ports, strict=True)]


def _columns_in_ticks(played: list[PlayedNote], last_tick: int) -> Columns:
    """The first fields of `Notes`. A note that is never released lasts to the end of the file."""
    onset = np.array([note.onset_tick for note in played])
    offset = np.array([last_tick if note.offset_tick is None else note.offset_tick for note in played])
    channel = np.array([note.channel for note in played])
    key = np.array([note.key for note in played])
    velocity = np.array([note.velocity for note in played])
    program = np.array([note.program for note in played])
    voice = np.array([note.voice for note in played])
    semitones = np.array([note.semitones for note in played])

    is_drum = voice == Voice.DRUMS
    for number in set(channel[voice == Voice.UNSURE]):
        in_part = (voice == Voice.UNSURE) & (channel == number)
        is_drum[in_part] = could_be_drums(Notes.from_hits(onset[in_part], key[in_part]))
    pitch = np.where(is_drum, key, _folded_into_range(key + semitones))
    return onset, offset, pitch, velocity, program, is_drum


def _with_controls(columns: Columns, played: list[PlayedNote], to_seconds: Clock) -> ExpressiveNotes:
    """Channels are numbered anew, across the ports."""
    used = dict.fromkeys(note.controls for note in played)
    numbers = {controls: number for number, controls in enumerate(used)}
    channel = np.array([numbers[note.controls] for note in played])
    histories = tuple(controls.history(to_seconds) for controls in used)
    return ExpressiveNotes(*columns, channel=channel, controls=histories)


def _with_pedalling(columns: Columns, played: list[PlayedNote], last_tick: int, to_seconds: Clock) -> PedalledNotes:
    _, offsets, *_ = columns
    ends = zip(played, offsets, strict=True)
    releases = np.array([offset if note.release_tick is None else note.release_tick for note, offset in ends])
    moves = list(played[0].controls.pedal_ticks) if played else []
    is_left_down = len(moves) % 2
    presses = np.reshape(moves + [last_tick] * is_left_down, (-1, 2))
    return PedalledNotes(*columns, release_seconds=to_seconds(releases), pedal_seconds=to_seconds(presses))


def _folded_into_range(pitch: np.ndarray) -> np.ndarray:
    """A note that is tuned past MIDI's range sounds in the nearest octave within it."""
    pitch = np.where(pitch < 0, pitch % 12, pitch)
    return np.where(pitch > 127, 127 - (127 - pitch) % 12, pitch)


def _smpte_clock(division: int) -> Clock:
    frames_per_second: float = 256 - (division >> 8)
    if frames_per_second == 29:
        frames_per_second = 30 / 1.001
    ticks_per_second = frames_per_second * (division & 0xFF)
    return lambda ticks: ticks / ticks_per_second


def _tempo_clock(tracks: list[Track], ticks_per_beat: int) -> Clock:
    beat_microseconds = {0: _DEFAULT_BEAT_MICROSECONDS}
    for track in tracks:
        for event in track:
            if event.is_meta(_SET_TEMPO) and any(event.data[1:4]):
                beat_microseconds[event.tick] = int.from_bytes(event.data[1:4])
    change_ticks, microseconds = np.array(sorted(beat_microseconds.items())).T
    tick_seconds = microseconds / 1e6 / ticks_per_beat
    stretch_seconds = np.diff(change_ticks) * tick_seconds[:-1]
    change_seconds = np.concatenate([[0], np.cumsum(stretch_seconds)])

    def to_seconds(ticks: np.ndarray) -> np.ndarray:
        change = np.searchsorted(change_ticks, ticks, side="right") - 1
        return change_seconds[change] + (ticks - change_ticks[change]) * tick_seconds[change]

    return to_seconds
