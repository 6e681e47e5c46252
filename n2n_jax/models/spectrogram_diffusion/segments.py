"""The network's inputs for one segment: MT3's note events, the note head's table, and the context."""

import bisect
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from n2n_jax.audio.mel_codec import Frames
from n2n_jax.errors import InputError
from n2n_jax.models.spectrogram_diffusion.config import SynthConfig
from n2n_jax.models.spectrogram_diffusion.expression import BEND_STEP_SEMITONES, bent_at_onsets
from n2n_jax.notes.events import TICKS_PER_SECOND, Events
from n2n_jax.notes.expression import ExpressiveNotes, with_expression
from n2n_jax.notes.instruments import CLASS_PROGRAMS
from n2n_jax.notes.notes import Notes, played_velocity

# The columns of the note head's table. Each drum is an instrument of its own, and a velocity of 0 is no note.
INSTRUMENT, PITCH, VELOCITY, ONSET_SECONDS, OFFSET_SECONDS = range(5)
INSTRUMENTS = len(CLASS_PROGRAMS) + 128
# A note is silent this long after its offset, and a drum this long after its onset.
RELEASE_SECONDS = 1.5
DRUM_SECONDS = 3.5


class Voices(NamedTuple):
    """A row for each note that sounds. A note whose bend changes has a row for each bend, and they take turns."""

    table: Float[np.ndarray, "capacity 5"]
    gains: Float[np.ndarray, "capacity frames"]
    # What is left of the bend, once the table's pitch has taken its whole semitones.
    detuning_semitones: Float[np.ndarray, "capacity"]


class Score:
    """A piece whose programs are instrument classes, from which segments are taken."""

    def __init__(self, notes: Notes, config: SynthConfig):
        self._config = config
        played = with_expression(notes)
        self._events = Events(bent_at_onsets(played))
        self._notes = played.without_overlaps()
        self._ticks_per_frame = round(TICKS_PER_SECOND / config.codec.frames_per_second)

        drum_end_seconds = notes.onset_seconds + DRUM_SECONDS
        release_end_seconds = self._notes.offset_seconds + RELEASE_SECONDS
        self._silent_from_seconds = np.where(notes.is_drum, drum_end_seconds, release_end_seconds)

    def tokens(self, start_frame: int) -> tuple[Int[np.ndarray, "input_tokens"], int]:
        """The padded tokens, and how many frames they cover: fewer than a segment's where the notes are too dense."""
        start_tick = start_frame * self._ticks_per_frame
        limit = self._config.input_tokens

        def tokens_of(frames: int) -> np.ndarray:
            return self._events.tokens(start_tick, frames * self._ticks_per_frame)

        frames = self._config.target_frames
        tokens = tokens_of(frames)
        if len(tokens) > limit:
            # The most frames whose tokens fit.
            frames = bisect.bisect_right(range(1, frames), limit, key=lambda frames: len(tokens_of(frames)))
            tokens = tokens_of(frames)
        if not frames:
            seconds = max(start_frame / self._config.codec.frames_per_second, 0)
            raise InputError(f"at {seconds:.1f} s, more notes sound at once than the model's {limit} tokens can hold")
        return np.pad(tokens, (0, limit - len(tokens))), frames

    def frame_seconds(self, start_frame: int, frames: int) -> Float[np.ndarray, "frames"]:
        """Each frame's centre."""
        codec = self._config.codec
        return (start_frame + np.arange(frames)) / codec.frames_per_second + codec.centre_seconds

    def sounding(self, start_frame: int, frames: int) -> ExpressiveNotes:
        seconds = self.frame_seconds(start_frame, frames + 1)
        end_seconds = seconds[-1] + self._config.codec.centre_seconds
        return self._notes[(self._silent_from_seconds > seconds[0]) & (self._notes.onset_seconds < end_seconds)]

    def voices(self, start_frame: int, frames: int, capacity: int) -> Voices:
        """Timed from the first frame's centre. Of too many notes, those that ended earliest go."""
        seconds = self.frame_seconds(start_frame, self._config.target_frames)
        notes = self.sounding(start_frame, frames)
        # A note's window reaches it a little before it starts, when its channel may not yet be set for it.
        heard_seconds = np.clip(seconds, notes.onset_seconds[:, None], None)
        _, gain, bend_semitones = notes.controls_at(heard_seconds)
        bend_steps = np.round(bend_semitones / BEND_STEP_SEMITONES).astype(int)
        note_of_frame = np.broadcast_to(np.arange(len(notes))[:, None], bend_steps.shape)
        is_new_bend = np.diff(bend_steps, axis=1, prepend=bend_steps[:, :1] - 1) != 0
        note, row_steps = np.unique([note_of_frame[is_new_bend], bend_steps[is_new_bend]], axis=1)

        kept = np.sort(np.argsort(-notes.offset_seconds[note], kind="stable")[:capacity])
        note = note[kept]
        row_steps = row_steps[kept]
        row_semitones = row_steps * BEND_STEP_SEMITONES
        whole_semitones = np.round(row_semitones)
        columns = (
            _table(notes, start_seconds=seconds[0])[note],
            gain[note] * (bend_steps[note] == row_steps[:, None]),
            row_semitones - whole_semitones,
        )
        voices = Voices(*(_padded(column, capacity) for column in columns))
        pitch = voices.table[: len(note), PITCH]
        pitch[:] = np.clip(pitch + whole_semitones, np.minimum(pitch, 1), 127)
        return voices


def _table(notes: Notes, start_seconds: float) -> Float[np.ndarray, "notes 5"]:
    table = np.zeros((len(notes), 5))
    instrument_class = np.searchsorted(CLASS_PROGRAMS, notes.program)
    drum_offset_seconds = notes.onset_seconds + DRUM_SECONDS - RELEASE_SECONDS
    table[:, INSTRUMENT] = np.where(notes.is_drum, len(CLASS_PROGRAMS) + notes.pitch, instrument_class)
    table[:, PITCH] = np.where(notes.is_drum, 0, notes.pitch)
    table[:, VELOCITY] = played_velocity(notes)
    table[:, ONSET_SECONDS] = notes.onset_seconds - start_seconds
    table[:, OFFSET_SECONDS] = np.where(notes.is_drum, drum_offset_seconds, notes.offset_seconds) - start_seconds
    return table


def _padded(rows: np.ndarray, capacity: int) -> np.ndarray:
    padded = np.zeros((capacity, *rows.shape[1:]), np.float32)
    padded[: len(rows)] = rows
    return padded


def segment_inputs(
    config: SynthConfig,
    score: Score,
    start_frame: int,
    context: Frames,
    note_capacity: int,
    with_controllers: bool = False,
) -> tuple[dict[str, np.ndarray], int]:
    """The network's inputs, and how many frames they describe. `context` is what has come before, of any length."""
    tokens, frames = score.tokens(start_frame)
    kept_frames = min(len(context), config.context_frames)
    missing_frames = config.context_frames - kept_frames
    latest_context = context[len(context) - kept_frames :]
    voices = score.voices(start_frame, frames, note_capacity)
    inputs = {
        "tokens": tokens,
        "voices": voices.table,
        "context": np.pad(latest_context, ((missing_frames, 0), (0, 0))),
        "has_context": np.arange(config.context_frames) >= missing_frames,
    }
    if with_controllers:
        inputs |= {"gains": voices.gains, "detuning_semitones": voices.detuning_semitones}
    return inputs, frames
