"""What the network is told of the notes in one segment."""

import bisect

import numpy as np
from jaxtyping import Float, Int

from n2n_jax.errors import InputError
from n2n_jax.models.spectrogram_diffusion.config import SynthConfig
from n2n_jax.notes.events import TICKS_PER_SECOND, Events
from n2n_jax.notes.instruments import CLASS_PROGRAMS
from n2n_jax.notes.notes import UNKNOWN_VELOCITY, USUAL_VELOCITY, Notes

# The columns of the note head's table. Each drum is an instrument of its own, and a velocity of 0 is no note.
INSTRUMENT, PITCH, VELOCITY, ONSET_SECONDS, OFFSET_SECONDS = range(5)
INSTRUMENTS = len(CLASS_PROGRAMS) + 128
RELEASE_SECONDS, DRUM_SECONDS = 1.5, 3.5


class Score:
    """A piece whose programs are instrument classes, from which segments are taken."""

    def __init__(self, notes: Notes, config: SynthConfig):
        self._config, self._events, self._notes = config, Events(notes), notes.without_overlaps()
        self._ticks_per_frame = round(TICKS_PER_SECOND / config.codec.frames_per_second)
        self._silent_from = np.where(
            notes.is_drum, notes.onset_seconds + DRUM_SECONDS, self._notes.offset_seconds + RELEASE_SECONDS
        )

    def tokens(self, start_frame: int) -> tuple[Int[np.ndarray, "input_tokens"], int]:
        """The padded tokens, and how many frames they cover: fewer than a segment's where the notes are too dense."""

        def of(frames: int) -> np.ndarray:
            return self._events.tokens(start_frame * self._ticks_per_frame, frames * self._ticks_per_frame)

        frames, limit = self._config.target_frames, self._config.input_tokens
        if len(tokens := of(frames)) > limit:
            frames = bisect.bisect_right(range(1, frames), limit, key=lambda frames: len(of(frames)))
            tokens = of(frames)
        if not frames:
            seconds = max(start_frame / self._config.codec.frames_per_second, 0)
            raise InputError(f"at {seconds:.1f} s, more notes sound at once than the model's {limit} tokens can hold")
        return np.pad(tokens, (0, limit - len(tokens))), frames

    def voices(self, start_frame: int, frames: int, capacity: int) -> Float[np.ndarray, "capacity 5"]:
        """The notes that can be heard, timed from the first frame's centre. Those that ended longest ago go first."""
        codec = self._config.codec
        start = start_frame / codec.frames_per_second + codec.centre_seconds
        end = start + frames / codec.frames_per_second + codec.centre_seconds
        notes = self._notes[(self._silent_from > start) & (self._notes.onset_seconds < end)].shifted(-start)
        notes = notes[np.argsort(-notes.offset_seconds, kind="stable")[:capacity]]
        columns = (
            np.where(notes.is_drum, len(CLASS_PROGRAMS) + notes.pitch, np.searchsorted(CLASS_PROGRAMS, notes.program)),
            notes.pitch * ~notes.is_drum,
            np.where(notes.velocity == UNKNOWN_VELOCITY, USUAL_VELOCITY, notes.velocity),
            notes.onset_seconds,
            np.where(notes.is_drum, notes.onset_seconds + DRUM_SECONDS - RELEASE_SECONDS, notes.offset_seconds),
        )
        return np.pad(np.stack(columns, axis=1), ((0, capacity - len(notes)), (0, 0))).astype(np.float32)
