"""MT3's note events with ties, as spectrogram diffusion reads them."""

import numpy as np
from jaxtyping import Int

from n2n_jax.notes.notes import Notes

PAD, END = 0, 1
FIRST_TIME, FIRST_PITCH, OFF, ON, END_OF_TIES, FIRST_PROGRAM, FIRST_DRUM = 3, 1004, 1132, 1133, 1134, 1135, 1263
# 1,391 are used.
EMBEDDING_ROWS = 1536
TICKS_PER_SECOND = 100


class Events:
    def __init__(self, notes: Notes):
        notes = notes.without_overlaps()
        onsets, pitched = notes.onset_seconds, np.flatnonzero(~notes.is_drum)
        # An offset sorts before an onset at the same time, which would leave a note of no length held for ever.
        offsets = np.maximum(notes.offset_seconds, onsets + 1e-6)
        self._notes, self._onset_ticks, self._offset_ticks = notes, _to_ticks(onsets), _to_ticks(offsets)
        note = np.concatenate([pitched, np.arange(len(notes))])
        seconds, is_on = np.concatenate([offsets[pitched], onsets]), np.arange(len(note)) >= len(pitched)
        order = np.lexsort((notes.pitch[note], notes.program[note], notes.is_drum[note], is_on, seconds))
        self._events = np.stack(
            [_to_ticks(seconds), is_on, notes.pitch[note], notes.program[note], notes.is_drum[note]], 1
        )[order]

    def tokens(self, start_tick: int, ticks: int) -> Int[np.ndarray, "tokens"]:
        """The held notes, then the events, then the end. A program or an on or off that has not changed is dropped."""
        is_tied = ~self._notes.is_drum & (self._onset_ticks < start_tick) & (self._offset_ticks >= start_tick)
        tokens, now, current_program, current_switch = [], start_tick, None, None
        for program, pitch in sorted(set(zip(self._notes.program[is_tied], self._notes.pitch[is_tied], strict=True))):
            tokens += [FIRST_PROGRAM + program] * bool(program != current_program) + [FIRST_PITCH + pitch]
            current_program = program
        tokens.append(END_OF_TIES)
        first, last = np.searchsorted(self._events[:, 0], [start_tick, start_tick + ticks])
        for tick, is_on, pitch, program, is_drum in self._events[first:last].tolist():
            tokens += [FIRST_TIME + tick - start_tick] * (tick != now)
            if not is_drum and program != current_program:
                tokens.append(FIRST_PROGRAM + (current_program := program))
            tokens += [OFF + is_on] * (is_on != current_switch) + [(FIRST_DRUM if is_drum else FIRST_PITCH) + pitch]
            now, current_switch = tick, is_on
        return np.array([*tokens, END], np.int32)


def _to_ticks(seconds: np.ndarray) -> np.ndarray:
    return np.round(seconds * TICKS_PER_SECOND).astype(int)
