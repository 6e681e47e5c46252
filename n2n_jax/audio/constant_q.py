"""The constant-Q transform, computed from one FFT of the whole excerpt."""

import dataclasses
import functools
from typing import Any

import numpy as np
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
        bin_ratio = 2 ** (1 / 12 / self.bins_per_semitone)
        q_factor = 1 / (bin_ratio - 1)
        return np.minimum(q_factor / self.hz, self.longest_window_seconds)

    def magnitude(
        self, samples: Float[np.ndarray, "samples"], tuning_cents: float = 0.0
    ) -> Float[np.ndarray, "frames bins"]:
        """Frame `i` is centred on sample `i * hop_samples`. Scaled as librosa and nnAudio scale it.

        Every bin is moved up by `tuning_cents`.
        """
        import scipy.fft

        frames = len(samples) // self.hop_samples + 1
        # The FFT is circular, so silence keeps the longest window from wrapping round.
        half_window_samples = self.window_seconds[0] / 2 * self.sample_rate
        silent_frames = int(half_window_samples / self.hop_samples) + 1
        padded_frames = scipy.fft.next_fast_len(frames + silent_frames, real=True)
        spectrum = scipy.fft.rfft(samples, padded_frames * self.hop_samples)

        # The filters are real, so the real and imaginary parts go through them as two columns.
        real_and_imaginary = spectrum.view(np.float32).reshape(-1, 2)
        folded = _folding_filters(self, padded_frames, tuning_cents) @ real_and_imaginary
        band_spectra = folded.view(np.complex64).reshape(-1, padded_frames)  # [bins, padded_frames]
        band_signals = scipy.fft.ifft(band_spectra)[:, :frames]
        return np.abs(band_signals).T


@functools.lru_cache(maxsize=4)
def _folding_filters(transform: ConstantQ, frames: int, tuning_cents: float) -> Any:
    """Filters each band and wraps it onto `frames` bins, which is what keeping one sample a hop does to a spectrum.

    A sparse matrix of shape [bins * frames, fft_bins].
    """
    import scipy.sparse

    samples = frames * transform.hop_samples
    seconds = samples / transform.sample_rate
    fft_bins = samples // 2 + 1
    centres_hz = transform.hz * 2 ** (tuning_cents / 1200)
    rows = []
    columns = []
    gains = []
    for index, (hz, window_seconds) in enumerate(zip(centres_hz, transform.window_seconds, strict=True)):
        edges_hz = hz + np.array([-_REACH_BINS, _REACH_BINS]) / window_seconds
        first, last = np.clip(edges_hz * seconds, 0, fft_bins).astype(int)
        band = np.arange(first, last)
        response = _hann_spectrum((band / seconds - hz) * window_seconds)
        gain = response * np.sqrt(window_seconds * transform.sample_rate) / transform.hop_samples
        rows.append(index * frames + band % frames)
        columns.append(band)
        gains.append(gain.astype(np.float32))
    places = (np.concatenate(rows), np.concatenate(columns))
    shape = (len(transform.hz) * frames, fft_bins)
    return scipy.sparse.csr_array((np.concatenate(gains), places), shape)


def _hann_spectrum(bins_from_centre: Float[np.ndarray, "band"]) -> Float[np.ndarray, "band"]:
    side_lobes = np.sinc(bins_from_centre - 1) + np.sinc(bins_from_centre + 1)
    return np.sinc(bins_from_centre) + side_lobes / 2
