"""A recording of any length, analysed once and then read window by window."""

import copy
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from n2n_jax.audio.loudness import log_mel_to_power, loudness_db, relative_log_mel, to_decibels
from n2n_jax.audio.reading import AudioSource, Samples, stream_mono
from n2n_jax.audio.spectrogram import MelSpectrogram
from n2n_jax.audio.spool import Spool

# Frames this far outside the audio still overlap its ends.
_EDGE_FRAMES = 3
_INAUDIBLE_DB = 60.0
# Hiss stays within this range for this long, and even a cymbal dies away by more.
_STEADY_DB = 2.0
_STEADY_SECONDS = 0.5


class Recording:
    """Frame 0 is centred on the first sample. Windows may reach past either end, where they are silent."""

    def __init__(self, spectrogram: MelSpectrogram, seconds: float = 0.0):
        """A silent recording."""
        self.spectrogram = spectrogram
        self.seconds = seconds
        self.loudness_db = 0.0
        self._power = Spool(spectrogram.bins)
        self._samples = Spool(1)
        self._gain = 1.0

    @classmethod
    def read(
        cls,
        source: AudioSource,
        spectrogram: MelSpectrogram,
        sample_rate: int | None = None,
        keep_samples: bool = False,
        audio_track: int | None = None,
    ) -> "Recording":
        recording = cls(spectrogram)
        blocks = stream_mono(source, spectrogram.sample_rate, sample_rate, audio_track)
        padded_blocks = recording._pad_and_measure(blocks, keep_samples)
        frame_power = []
        for power in spectrogram.stream_power(padded_blocks):
            recording._power.append(power)
            frame_power.append(power.sum(axis=1))
        recording.loudness_db = loudness_db(np.concatenate(frame_power))
        return recording

    @classmethod
    def from_log_mel(cls, log_mel: Float[np.ndarray, "frames bins"], spectrogram: MelSpectrogram) -> "Recording":
        seconds = (len(log_mel) - 1) / spectrogram.frames_per_second
        power = log_mel_to_power(log_mel)
        recording = cls(spectrogram, seconds)
        recording._power.append(np.pad(power, ((_EDGE_FRAMES, 0), (0, 0))))
        return recording

    def amplified(self, gain: float) -> "Recording":
        louder = copy.copy(self)
        louder._gain *= float(gain)
        louder.loudness_db += 20 * float(np.log10(gain))
        return louder

    @property
    def frames(self) -> int:
        return int(self.seconds * self.spectrogram.frames_per_second) + 1

    def log_mel(self, start_frame: int, frames: int) -> Float[np.ndarray, "frames bins"]:
        return relative_log_mel(self._power_at(start_frame, frames), self.loudness_db)

    def is_silent(self, start_frame: int, frames: int) -> bool:
        """Whether nothing here comes within 60 dB of the recording's strong hits."""
        level_db = self._level_db(start_frame, frames)
        return bool(level_db.max() < self.loudness_db - _INAUDIBLE_DB)

    def begins_steadily(self) -> bool:
        """Whether it begins with a sound that neither grows nor dies away, such as hiss."""
        frames = round(_STEADY_SECONDS * self.spectrogram.frames_per_second)
        level_db = self._level_db(0, frames)
        # The first frames overlap the silence before the audio.
        return bool(level_db.max() - level_db[_EDGE_FRAMES:].min() < _STEADY_DB)

    def samples(self, start_frame: int, frames: int) -> Samples:
        """Needs `keep_samples`."""
        hop = self.spectrogram.hop_samples
        return self._samples.read(start_frame * hop, frames * hop)[:, 0] * self._gain

    def _power_at(self, start_frame: int, frames: int) -> Float[np.ndarray, "frames bins"]:
        return self._power.read(start_frame + _EDGE_FRAMES, frames) * self._gain**2

    def _level_db(self, start_frame: int, frames: int) -> Float[np.ndarray, "frames"]:
        frame_power = self._power_at(start_frame, frames).sum(axis=1)
        return to_decibels(frame_power)

    def _pad_and_measure(self, blocks: Iterable[Samples], keep_samples: bool) -> Iterator[Samples]:
        edge = np.zeros(_EDGE_FRAMES * self.spectrogram.hop_samples, np.float32)
        total_samples = 0
        yield edge
        for block in blocks:
            total_samples += len(block)
            if keep_samples:
                self._samples.append(block)
            yield block
        yield edge
        self.seconds = total_samples / self.spectrogram.sample_rate


class Window(NamedTuple):
    """In frames. The network sees from `start` on, and its output is kept from `keep_from` up to `keep_to`."""

    start: int
    keep_from: int
    keep_to: int


def split_into_windows(total_frames: int, window_frames: int, margin_frames: int) -> list[Window]:
    """Overlapping windows of one size. Every frame is kept by one, at least `margin_frames` from its edges.

    The last window is moved back to end just after the recording, so that it is not mostly silence.
    """
    stride = window_frames - 2 * margin_frames
    last_start = max(total_frames - stride, 0) - margin_frames
    windows = []
    for keep_from in range(0, total_frames, stride):
        start = min(keep_from - margin_frames, last_start)
        keep_to = min(keep_from + stride, total_frames)
        windows.append(Window(start, keep_from, keep_to))
    return windows
