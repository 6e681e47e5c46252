"""The constant-Q transform, computed from one FFT of the whole excerpt."""

import dataclasses
import functools
from typing import Any

import numpy as np
import scipy.fft
from jaxtyping import Float

from n2n_jax.errors import InputError

_LOWEST_KEY_HZ = 27.5
# A Hann window's spectrum is below -58 dB this many of its bins from its centre.
_REACH_BINS = 6


@dataclasses.dataclass(frozen=True)
class ConstantQ:
    """Bins `bins_per_semitone // 2`, and every semitone on, are the piano's keys. The defaults are HPPNet's."""

    sample_rate: int = 16000
    hop_samples: int = 320
    bins_per_semitone: int = 4
    semitones: int = 88
    # A shorter window keeps the onsets of bass notes sharp. The lowest bin's would be 2.5 s.
    longest_window_seconds: float = 3.0

    def __post_init__(self) -> None:
        if self.hz[-1] >= self.sample_rate / 2:
            raise InputError(f"{self.semitones} semitones do not fit below half of {self.sample_rate} Hz")

    @property
    def hz(self) -> Float[np.ndarray, "bins"]:
        steps = np.arange(self.semitones * self.bins_per_semitone) - self.bins_per_semitone // 2
        return _LOWEST_KEY_HZ * 2 ** (steps / self.bins_per_semitone / 12)

    @property
    def window_seconds(self) -> Float[np.ndarray, "bins"]:
        cycles = 1 / (2 ** (1 / 12 / self.bins_per_semitone) - 1)
        return np.minimum(cycles / self.hz, self.longest_window_seconds)

    def magnitude(self, samples: Float[np.ndarray, "samples"]) -> Float[np.ndarray, "frames bins"]:
        """Frame `i` is centred on sample `i * hop_samples`. Scaled as librosa and nnAudio scale it."""
        frames = len(samples) // self.hop_samples + 1
        silence = int(self.window_seconds[0] / 2 * self.sample_rate / self.hop_samples) + 1
        padded_frames = scipy.fft.next_fast_len(frames + silence, real=True)
        spectrum = scipy.fft.rfft(samples, padded_frames * self.hop_samples)
        folded = _folding_filters(self, padded_frames) @ spectrum.view(np.float32).reshape(-1, 2)
        return np.abs(scipy.fft.ifft(folded.view(np.complex64).reshape(-1, padded_frames))[:, :frames]).T


@functools.lru_cache(maxsize=4)
def _folding_filters(transform: ConstantQ, frames: int) -> Any:
    """Filters each band and wraps it onto `frames` bins, which is what keeping one sample a hop does to a spectrum."""
    import scipy.sparse

    fft_bins, seconds = frames * transform.hop_samples // 2 + 1, frames * transform.hop_samples / transform.sample_rate
    rows, columns, gains = [], [], []
    for index, (hz, window) in enumerate(zip(transform.hz, transform.window_seconds, strict=True)):
        first, last = np.clip((hz + np.array([-_REACH_BINS, _REACH_BINS]) / window) * seconds, 0, fft_bins).astype(int)
        band = np.arange(first, last)
        distance = (band / seconds - hz) * window
        hann = np.sinc(distance) + (np.sinc(distance - 1) + np.sinc(distance + 1)) / 2
        rows.append(index * frames + band % frames)
        columns.append(band)
        gains.append((hann * np.sqrt(window * transform.sample_rate) / transform.hop_samples).astype(np.float32))
    places = (np.concatenate(rows), np.concatenate(columns))
    return scipy.sparse.csr_array((np.concatenate(gains), places), (len(transform.hz) * frames, fft_bins))
