"""What a General MIDI, GM2, GS or XG sound module makes of a port's messages: which notes sound, and until when."""

import collections
import dataclasses
import enum
import re

from n2n_jax.notes.io.midi_controls import ChannelControls
from n2n_jax.notes.io.midi_events import CONTROL_CHANGE, NOTE_OFF, NOTE_ON, PITCH_BEND, PROGRAM_CHANGE, SYSEX, Event

DRUM_CHANNEL = 9
# The value of a controller or parameter that means no change.
_CENTRE = 64

_BANK_SELECT = 0
_DATA_ENTRY = 6
_VOLUME = 7
_EXPRESSION = 11
_DATA_ENTRY_FINE = 38
SUSTAIN_PEDAL = 64
_DATA_STEPS = {96: 1, 97: -1}
_NRPN_SELECT = (98, 99)
_RPN_LSB = 100
_RPN_MSB = 101
_ALL_SOUND_OFF = 120
_RESET_CONTROLLERS = 121
# The mode messages above this one also turn all notes off.
_ALL_NOTES_OFF = 123

_NO_RPN = (127, 127)
_BEND_RANGE_RPN = (0, 0)
_FINE_TUNING_RPN = (0, 1)
_COARSE_TUNING_RPN = (0, 2)

_GM2_DRUM_BANK = 120
_GM2_MELODY_BANK = 121
_XG_DRUM_BANKS = (126, 127)

# System-exclusive messages. Each starts with its maker and a device number, and the GS one ends with a checksum.
_GM_ON = re.compile(rb"\x7e.\x09[\x01\x03]", re.DOTALL)
_MASTER_COARSE_TUNING = re.compile(rb"\x7f.\x04\x04.(?P<value>.)", re.DOTALL)
_GS_DATA_SET = re.compile(rb"\x41.\x42\x12(?P<address>...)(?P<values>.+).", re.DOTALL)
_XG_PARAMETER_CHANGE = re.compile(rb"\x43[\x10-\x1f]\x4c(?P<address>...)(?P<values>.+)", re.DOTALL)

_GS_RESETS = (0x40007F, 0x00007F)
_GS_MASTER_KEY_SHIFT = 0x400005
_GS_USE_FOR_RHYTHM = 0x401015
_GS_KEY_SHIFT = 0x401016
_GS_BEND_RANGE = 0x402010
# GS counts its parts from the drum channel.
_GS_PART_CHANNELS = (DRUM_CHANNEL, *range(DRUM_CHANNEL), *range(DRUM_CHANNEL + 1, 16))
_XG_RESETS = (0x00007E, 0x00007F)
_XG_MASTER_TRANSPOSE = 0x000006
_XG_PART_MODE = 0x080007
_XG_NOTE_SHIFT = 0x080008
_XG_BEND_RANGE = 0x080023
# A part's parameters have its number here in their address.
_PART_BITS = 0x000F00


class Standard(enum.Enum):
    GM = enum.auto()
    GS = enum.auto()
    XG = enum.auto()


class Voice(enum.IntEnum):
    PITCHED = 0
    DRUMS = 1
    # Devices disagree, so the notes themselves must show which was meant.
    UNSURE = 2


@dataclasses.dataclass(slots=True)
class PlayedNote:
    onset_tick: int
    # None for a note that is never released.
    offset_tick: int | None
    channel: int
    key: int
    velocity: int
    program: int
    voice: Voice
    # How far tuning moves the key, if the voice is pitched.
    semitones: int
    controls: ChannelControls
    # When the key came up, if the pedal then held the note.
    release_tick: int | None = None


class Channel:
    def __init__(self, number: int, played: list[PlayedNote]):
        self.number = number
        self._played = played
        # By key: the notes whose key is down, oldest first, and the one that only the pedal holds.
        self._held: dict[int, collections.deque[PlayedNote]] = collections.defaultdict(collections.deque)
        self._sustained: dict[int, PlayedNote] = {}
        self.controls = ChannelControls()
        self._is_pedal_down = False
        self.reset(0)

    def reset(self, tick: int) -> None:
        self._silence(tick)
        self.set_drum_part(self.number == DRUM_CHANNEL)
        self.key_shift = 0
        self._coarse_tuning = 0
        self._program = 0
        self._bank: int | None = None
        self._rpn = _NO_RPN
        self._move_pedal(tick, is_down=False)
        self.controls.reset()
        self.controls.record(tick)

    def set_drum_part(self, is_drum_part: bool) -> None:
        self._is_drum_part = is_drum_part
        self._voice = Voice.DRUMS if is_drum_part else Voice.PITCHED

    def note_on(self, tick: int, key: int, velocity: int, master_tuning: int) -> None:
        if key in self._sustained:
            self._sustained.pop(key).offset_tick = tick
        semitones = master_tuning + self._coarse_tuning + self.key_shift
        note = PlayedNote(tick, None, self.number, key, velocity, self._program, self._voice, semitones, self.controls)
        self._played.append(note)
        self._held[key].append(note)

    def note_off(self, tick: int, key: int) -> None:
        held = self._held[key]
        if not held:
            return
        note = held.popleft()
        if self._is_pedal_down and not held and note.voice != Voice.DRUMS:
            self._sustained[key] = note
            note.release_tick = tick
        else:
            note.offset_tick = tick

    def program_change(self, program: int, standard: Standard | None) -> None:
        """The bank that was selected takes effect now. `standard` is None until a reset names one."""
        self._program = program
        if self._bank == _GM2_DRUM_BANK:
            self._voice = Voice.DRUMS
        elif self._bank == _GM2_MELODY_BANK:
            self._voice = Voice.PITCHED
        elif self._bank in _XG_DRUM_BANKS and standard == Standard.XG:
            self._voice = Voice.DRUMS
        elif self._bank in _XG_DRUM_BANKS and standard != Standard.GS and not self._is_drum_part:
            # GS keeps the MT-32's pitched sounds in these banks.
            self._voice = Voice.UNSURE
        elif self._bank is not None and standard == Standard.XG and self._is_drum_part:
            # XG makes this pitched, but sequencers send bank 0 to every channel.
            self._voice = Voice.UNSURE
        else:
            self._voice = Voice.DRUMS if self._is_drum_part else Voice.PITCHED

    def control_change(self, tick: int, controller: int, value: int) -> None:
        if controller == SUSTAIN_PEDAL:
            self._move_pedal(tick, is_down=value >= _CENTRE)
        elif controller == _BANK_SELECT:
            self._bank = value
        elif controller == _RPN_MSB:
            self._rpn = (value, self._rpn[1])
        elif controller == _RPN_LSB:
            self._rpn = (self._rpn[0], value)
        elif controller in _NRPN_SELECT:
            self._rpn = _NO_RPN
        elif controller == _VOLUME:
            self.controls.volume = value
            self.controls.record(tick)
        elif controller == _EXPRESSION:
            self.controls.expression = value
            self.controls.record(tick)
        elif controller in (_DATA_ENTRY, _DATA_ENTRY_FINE):
            self._enter_data(value, is_fine=controller == _DATA_ENTRY_FINE)
            self.controls.record(tick)
        elif controller in _DATA_STEPS and self._rpn == _COARSE_TUNING_RPN:
            self._coarse_tuning += _DATA_STEPS[controller]
        elif controller == _ALL_SOUND_OFF:
            self._silence(tick)
        elif controller == _RESET_CONTROLLERS:
            # The program, the bank and the tuning stay (RP-015).
            self._move_pedal(tick, is_down=False)
            self._rpn = _NO_RPN
            self.controls.reset_controllers()
            self.controls.record(tick)
        elif controller >= _ALL_NOTES_OFF:
            self._release_keys(tick)

    def pitch_bend(self, tick: int, value: int) -> None:
        self.controls.bend = value
        self.controls.record(tick)

    def set_bend_range(self, tick: int, semitones: int) -> None:
        self.controls.bend_range_semitones = semitones
        self.controls.record(tick)

    def _enter_data(self, value: int, is_fine: bool) -> None:
        """Into the registered parameter that is selected. Its coarse part comes first, and clears the fine one."""
        controls = self.controls
        if self._rpn == _COARSE_TUNING_RPN and not is_fine:
            self._coarse_tuning = value - _CENTRE
        elif self._rpn == _BEND_RANGE_RPN:
            with_cents = int(controls.bend_range_semitones) + min(value, 99) / 100
            controls.bend_range_semitones = with_cents if is_fine else value
        elif self._rpn == _FINE_TUNING_RPN:
            controls.fine_tuning = controls.fine_tuning // 128 * 128 + value if is_fine else 128 * value

    def _move_pedal(self, tick: int, is_down: bool) -> None:
        if is_down != self._is_pedal_down:
            self.controls.pedal_ticks.append(tick)
        self._is_pedal_down = is_down
        if not is_down:
            self._end_sustained(tick)

    def _release_keys(self, tick: int) -> None:
        for key, held in self._held.items():
            while held:
                self.note_off(tick, key)
        self._held.clear()

    def _end_sustained(self, tick: int) -> None:
        for note in self._sustained.values():
            note.offset_tick = tick
        self._sustained.clear()

    def _silence(self, tick: int) -> None:
        self._release_keys(tick)
        self._end_sustained(tick)


class Device:
    """The sixteen channels of one port. Each note that they start is added to `played`."""

    def __init__(self, played: list[PlayedNote]):
        self.channels = [Channel(number, played) for number in range(16)]
        self._standard: Standard | None = None
        self._master_tuning = 0

    def receive(self, event: Event) -> None:
        tick, status, data = event
        kind = status & 0xF0
        channel = self.channels[status & 0x0F]
        if event.is_onset:
            channel.note_on(tick, data[0], data[1], self._master_tuning)
        elif kind in (NOTE_ON, NOTE_OFF):
            channel.note_off(tick, data[0])
        elif kind == CONTROL_CHANGE:
            channel.control_change(tick, data[0], data[1])
        elif kind == PROGRAM_CHANGE:
            channel.program_change(data[0], self._standard)
        elif kind == PITCH_BEND:
            channel.pitch_bend(tick, data[0] + 128 * data[1])
        elif status == SYSEX:
            self._system_exclusive(tick, data)

    def _system_exclusive(self, tick: int, data: bytes) -> None:
        if _GM_ON.fullmatch(data):
            self._reset(tick, Standard.GM)
        elif message := _MASTER_COARSE_TUNING.fullmatch(data):
            self._master_tuning = ord(message["value"]) - _CENTRE
        elif message := _GS_DATA_SET.fullmatch(data):
            for address, value in enumerate(message["values"], int.from_bytes(message["address"])):
                self._set_gs_parameter(tick, address, value)
        elif message := _XG_PARAMETER_CHANGE.fullmatch(data):
            for address, value in enumerate(message["values"], int.from_bytes(message["address"])):
                self._set_xg_parameter(tick, address, value)

    def _set_gs_parameter(self, tick: int, address: int, value: int) -> None:
        part = (address & _PART_BITS) >> 8
        channel = self.channels[_GS_PART_CHANNELS[part]]
        if address in _GS_RESETS:
            self._reset(tick, Standard.GS)
        elif address == _GS_MASTER_KEY_SHIFT:
            self._master_tuning = value - _CENTRE
        elif address & ~_PART_BITS == _GS_USE_FOR_RHYTHM:
            channel.set_drum_part(value > 0)
        elif address & ~_PART_BITS == _GS_KEY_SHIFT:
            channel.key_shift = value - _CENTRE
        elif address & ~_PART_BITS == _GS_BEND_RANGE:
            channel.set_bend_range(tick, value - _CENTRE)

    def _set_xg_parameter(self, tick: int, address: int, value: int) -> None:
        part = (address & _PART_BITS) >> 8
        channel = self.channels[part]
        if address in _XG_RESETS:
            self._reset(tick, Standard.XG)
        elif address == _XG_MASTER_TRANSPOSE:
            self._master_tuning = value - _CENTRE
        elif address & ~_PART_BITS == _XG_PART_MODE:
            channel.set_drum_part(value > 0)
        elif address & ~_PART_BITS == _XG_NOTE_SHIFT:
            channel.key_shift = value - _CENTRE
        elif address & ~_PART_BITS == _XG_BEND_RANGE:
            channel.set_bend_range(tick, value - _CENTRE)

    def _reset(self, tick: int, standard: Standard) -> None:
        self._standard = standard
        self._master_tuning = 0
        for channel in self.channels:
            channel.reset(tick)
