"""A recording of any length, analysed once and then read window by window."""

import copy
from collections.abc import Iterable, Iterator

import numpy as np
from jaxtyping import Float

from n2n_jax.audio.loudness import log_mel_to_power, loudness_db, relative_log_mel, to_decibels
from n2n_jax.audio.reading import AudioSource, Samples, stream_mono
from n2n_jax.audio.spectrogram import MelSpectrogram
from n2n_jax.audio.spool import Spool

# Frames this far outside the audio still hear its ends.
_EDGE_FRAMES = 3
_INAUDIBLE_DB = 60.0


class Recording:
    """Frame 0 is centred on the first sample. Windows may reach past either end, where they are silent."""

    def __init__(self, spectrogram: MelSpectrogram, seconds: float = 0.0):
        """A silent recording."""
        self.spectrogram, self.seconds, self.loudness_db = spectrogram, seconds, 0.0
        self._power, self._samples = Spool(spectrogram.bins), Spool(1)
        self._gain = 1.0

    @classmethod
    def read(
        cls,
        source: AudioSource,
        spectrogram: MelSpectrogram,
        sample_rate: int | None = None,
        keep_samples: bool = False,
    ) -> "Recording":
        recording = cls(spectrogram)
        blocks = stream_mono(source, spectrogram.sample_rate, sample_rate)
        frame_power = []
        for power in spectrogram.stream_power(recording._measured(blocks, keep_samples)):
            recording._power.append(power)
            frame_power.append(power.sum(axis=1))
        recording.loudness_db = loudness_db(np.concatenate(frame_power))
        return recording

    @classmethod
    def from_log_mel(cls, log_mel: Float[np.ndarray, "frames bins"], spectrogram: MelSpectrogram) -> "Recording":
        recording = cls(spectrogram, (len(log_mel) - 1) / spectrogram.frames_per_second)
        recording._power.append(np.pad(log_mel_to_power(log_mel), ((_EDGE_FRAMES, 0), (0, 0))))
        return recording

    def amplified(self, gain: float) -> "Recording":
        louder = copy.copy(self)
        louder._gain, louder.loudness_db = self._gain * float(gain), self.loudness_db + 20 * float(np.log10(gain))
        return louder

    @property
    def frames(self) -> int:
        return int(self.seconds * self.spectrogram.frames_per_second) + 1

    def log_mel(self, start_frame: int, frames: int) -> Float[np.ndarray, "frames bins"]:
        return relative_log_mel(self._power_at(start_frame, frames), self.loudness_db)

    def is_silent(self, start_frame: int, frames: int) -> bool:
        """Whether nothing here comes within 60 dB of the recording's strong hits."""
        power = self._power_at(start_frame, frames).sum(axis=1).max()
        return bool(to_decibels(power) < self.loudness_db - _INAUDIBLE_DB)

    def samples(self, start_frame: int, frames: int) -> Samples:
        """Needs `keep_samples`."""
        hop = self.spectrogram.hop_samples
        return self._samples.read(start_frame * hop, frames * hop)[:, 0] * self._gain

    def _power_at(self, start_frame: int, frames: int) -> Float[np.ndarray, "frames bins"]:
        return self._power.read(start_frame + _EDGE_FRAMES, frames) * self._gain**2

    def _measured(self, blocks: Iterable[Samples], keep_samples: bool) -> Iterator[Samples]:
        edge, count = np.zeros(_EDGE_FRAMES * self.spectrogram.hop_samples, np.float32), 0
        yield edge
        for block in blocks:
            count += len(block)
            if keep_samples:
                self._samples.append(block)
            yield block
        yield edge
        self.seconds = count / self.spectrogram.sample_rate
