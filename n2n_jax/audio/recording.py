"""A recording of any length, analysed once and then read window by window."""

import tempfile
import threading
import weakref
from collections.abc import Iterable, Iterator

import numpy as np
from jaxtyping import Float

from n2n_jax.audio.loudness import log_mel_to_power, loudness_db, relative_log_mel
from n2n_jax.audio.reading import AudioSource, Samples, stream_mono
from n2n_jax.audio.spectrogram import MelSpectrogram
from n2n_jax.errors import InputError

# About five minutes of spectrogram. The rest waits in a temporary file, so memory does not grow with length.
_MEMORY_BYTES = 16 << 20
# Frames this far outside the audio still hear its ends.
_EDGE_FRAMES = 3


class _Spool:
    """Rows of floats, appended once and then read by position. Rows outside those appended are zero."""

    def __init__(self, width: int):
        self._file = tempfile.SpooledTemporaryFile(_MEMORY_BYTES)  # noqa: SIM115
        self._width, self._lock, self.length = width, threading.Lock(), 0
        weakref.finalize(self, self._file.close)

    def append(self, rows: np.ndarray) -> None:
        try:
            self._file.write(rows.astype(np.float32, copy=False).tobytes())
        except OSError as error:
            raise InputError(f"{tempfile.gettempdir()}: no room for a temporary file; set TMPDIR") from error
        self.length += len(rows)

    def read(self, start: int, count: int) -> Float[np.ndarray, "count width"]:
        rows = np.zeros((count, self._width), np.float32)
        first, last = max(start, 0), min(start + count, self.length)
        if first < last:
            with self._lock:
                self._file.seek(first * rows[0].nbytes)
                self._file.readinto(rows[first - start : last - start].data)
        return rows


class Recording:
    """Frame 0 is centred on the first sample. Windows may reach past either end, where they are silent."""

    def __init__(self, spectrogram: MelSpectrogram, seconds: float = 0.0):
        """A silent recording."""
        self.spectrogram, self.seconds, self.loudness_db = spectrogram, seconds, 0.0
        self._power, self._samples = _Spool(spectrogram.bins), _Spool(1)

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

    @property
    def frames(self) -> int:
        return int(self.seconds * self.spectrogram.frames_per_second) + 1

    def log_mel(self, start_frame: int, frames: int) -> Float[np.ndarray, "frames bins"]:
        return relative_log_mel(self._power.read(start_frame + _EDGE_FRAMES, frames), self.loudness_db)

    def samples(self, start_frame: int, frames: int) -> Samples:
        """Needs `keep_samples`."""
        hop = self.spectrogram.hop_samples
        return self._samples.read(start_frame * hop, frames * hop)[:, 0]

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
