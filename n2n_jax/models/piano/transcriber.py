"""A recording of any length to piano notes, window by window."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from n2n_jax.audio.reading import AudioSource
from n2n_jax.audio.recording import Recording, Window, split_into_windows
from n2n_jax.audio.spectrogram import PITCHED_SPECTROGRAM
from n2n_jax.audio.tuning import estimate_tuning_cents
from n2n_jax.errors import InputError
from n2n_jax.models.piano.config import DECODERS, FAMILY, TICKS_PER_SECOND, PianoConfig
from n2n_jax.models.piano.pedalling import Pedalling, find_presses, fit_pedal_to_sounds
from n2n_jax.models.piano.tables import ABSENT, ONSET, PITCH, from_table
from n2n_jax.notes.notes import Notes
from n2n_jax.notes.pedal import with_pedal
from n2n_jax.notes.piano_roll import NOTE_CHANNELS
from n2n_jax.notes.stitching import SEAM_SECONDS, Part, stitch_notes
from n2n_jax.store.loaded import LoadedModel
from n2n_jax.threads import in_threads, with_progress

# Of a window at each end, where its neighbour's notes are kept instead.
_MARGIN_SHARE = 0.1
_BATCH_WINDOWS = 2
# A piano's stretched octaves alone move the estimate by a few cents.
_IN_TUNE_CENTS = 8


class _Heard(NamedTuple):
    """In one window's span."""

    part: Part
    pedalling: Pedalling | None


class PianoTranscriber(LoadedModel[PianoConfig]):
    family = FAMILY
    config_type = PianoConfig

    def _network_type(self) -> Callable[..., Any]:
        from n2n_jax.models.piano.network import PianoNetwork

        return PianoNetwork

    @property
    def _margin_ticks(self) -> int:
        return round(self.config.window_ticks * _MARGIN_SHARE)

    def load_audio(
        self, audio: AudioSource, sample_rate: int | None = None, audio_track: int | None = None
    ) -> Recording:
        return Recording.read(audio, PITCHED_SPECTROGRAM, sample_rate, keep_samples=True, audio_track=audio_track)

    hear = load_audio  # Its name in release 0.1.

    def prepare(self, decoder: str | None) -> str:
        """Compiles the decoder, by default the model's own, and returns its name."""
        has_language_model = self.config.language_model is not None
        decoder = decoder or self.config.default_decoder or ("language_model" if has_language_model else "roll")
        if decoder not in DECODERS:
            raise InputError(f"decoder must be {' or '.join(DECODERS)}, not '{decoder}'")
        if decoder != "roll" and not has_language_model:
            raise InputError(f"{self._source}: has no language model, so its decoder must be roll")
        silence = self._inputs(Recording(PITCHED_SPECTROGRAM), [0])
        self._decoder(decoder, silence)
        return decoder

    def check_hears_pedal(self) -> None:
        if not self.config.hears_pedal:
            raise InputError(f"{self._source}: was not trained to hear the pedal")

    def transcribe(
        self, recording: Recording, decoder: str | None = None, progress: bool = False, pedal: bool = False
    ) -> Notes:
        """With `pedal`, they are `PedalledNotes`. Their offsets are the same either way."""
        if pedal:
            self.check_hears_pedal()
        decoder = self.prepare(decoder)
        windows = split_into_windows(recording.frames, self.config.window_ticks, self._margin_ticks)
        tuning_cents = self._tuning_cents(recording)
        firsts = range(0, len(windows), _BATCH_WINDOWS)
        batches = [windows[first : first + _BATCH_WINDOWS] for first in firsts]

        def transcribe_batch(batch: Sequence[Window]) -> list[_Heard]:
            return list(self._transcribe_windows(recording, batch, decoder, tuning_cents))

        heard_by_batch = with_progress(in_threads(transcribe_batch, batches), len(batches), progress)
        heard = list(itertools.chain.from_iterable(heard_by_batch))
        notes = _within_recording(stitch_notes(span.part for span in heard), recording.seconds)
        if not self.config.hears_pedal:
            return notes

        pedalling = Pedalling.concatenate([span.pedalling for span in heard if span.pedalling])
        presses = find_presses(pedalling, self.config.frames_per_second, self.config.pedal)
        pedalled = with_pedal(notes, presses) if self.config.ends_at_releases else fit_pedal_to_sounds(notes, presses)
        return pedalled if pedal else Notes.from_columns(pedalled.columns())

    def _tuning_cents(self, recording: Recording) -> float:
        cents = estimate_tuning_cents(recording) if self.config.follows_tuning else 0.0
        return round(cents) if abs(cents) > _IN_TUNE_CENTS else 0

    def _decoder(self, name: str, inputs: np.ndarray) -> Callable[..., tuple[np.ndarray, np.ndarray]]:
        """From a batch like `inputs` to its rolls or its tables, and the rolls' channels for the pedal."""

        def decode(network: Any, inputs: jax.Array) -> tuple[jax.Array, jax.Array]:
            from n2n_jax.models.piano.decoding import decode_tables

            logits, features = network.encoder(inputs, None)
            roll = jax.nn.sigmoid(logits)
            if name == "roll":
                return roll[..., :NOTE_CHANNELS], roll[..., NOTE_CHANNELS:]
            return decode_tables(network, self.config, logits, features), roll[..., NOTE_CHANNELS:]

        return self._compiled(name, decode, inputs, outputs=2)

    def _inputs(
        self, recording: Recording, starts: Sequence[int], tuning_cents: float = 0
    ) -> Float[np.ndarray, "batch frames bins"]:
        """The last window is repeated to fill the batch, so that one shape is compiled."""
        features = []
        for start in starts:
            samples = recording.samples(start, self.config.window_ticks)
            features.append(self.config.features(samples, recording.loudness_db, tuning_cents))
        filler = features[-1:] * (_BATCH_WINDOWS - len(features))
        return np.stack(features + filler)

    def _transcribe_windows(
        self, recording: Recording, windows: Sequence[Window], decoder: str, tuning_cents: float
    ) -> Iterator[_Heard]:
        inputs = self._inputs(recording, [window.start for window in windows], tuning_cents)
        outputs, pedal_rolls = self._decoder(decoder, inputs)(inputs)
        for window, output, pedal_roll in zip(windows, outputs, pedal_rolls, strict=False):
            start, keep_from, keep_to = window
            notes, reached = self._read_notes(output, window, decoder)
            if reached > keep_from:
                notes = notes.shifted(start / TICKS_PER_SECOND)
                part = (notes, keep_from / TICKS_PER_SECOND, reached / TICKS_PER_SECOND)
                yield _Heard(part, self._read_pedalling(pedal_roll, Window(start, keep_from, reached)))
            if reached < keep_to:
                # The tokens ran out, so a later window takes over from there.
                halfway = (start + reached + 1) // 2
                later_start = max(reached - self._margin_ticks, halfway, start + 1)
                later_window = Window(later_start, max(keep_from, reached), keep_to)
                yield from self._transcribe_windows(recording, [later_window], decoder, tuning_cents)

    def _read_pedalling(self, pedal_roll: np.ndarray, window: Window) -> Pedalling | None:
        """At the recording's own frames within the window's span."""
        if not self.config.hears_pedal:
            return None
        step = self.config.ticks_per_frame
        ticks = np.arange(math.ceil(window.keep_from / step) * step, window.keep_to, step)
        frames = np.minimum((ticks - window.start) // step, len(pedal_roll) - 1)
        return Pedalling.from_roll(pedal_roll[frames])

    def _read_notes(self, output: np.ndarray, window: Window, decoder: str) -> tuple[Notes, int]:
        """The notes of one roll or table, and the recording's tick up to which they are complete."""
        start, _, keep_to = window
        if decoder == "roll":
            return self.config.roll.decode(output, self.config.frames_per_second), keep_to
        notes = from_table(output, self.config.window_ticks)
        is_table_full = output[-1, PITCH] != ABSENT
        if not is_table_full:
            return notes, keep_to
        last_onset = start + int(output[-1, ONSET])
        return notes, min(last_onset, keep_to)


def _within_recording(notes: Notes, seconds: float) -> Notes:
    """Cut to the recording, to the millisecond, and at least a tick long."""
    notes = notes.between(-SEAM_SECONDS, seconds)
    onsets = np.maximum(notes.onset_seconds, 0).round(3)
    offsets = np.minimum(notes.offset_seconds, seconds)
    offsets = np.maximum(offsets, onsets + 1 / TICKS_PER_SECOND).round(3)
    return notes.replace(onset_seconds=onsets, offset_seconds=offsets).without_overlaps()
