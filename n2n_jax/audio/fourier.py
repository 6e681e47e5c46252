"""The short-time Fourier transform of an array, and its inverse."""

import functools

import numpy as np
import scipy.fft
from jaxtyping import Complex, Float

from n2n_jax.audio.mel_filters import Filters

Spectrum = Complex[np.ndarray, "frames fft_bins"]


@functools.cache
def hann_window(samples: int) -> Float[np.ndarray, "samples"]:
    """Periodic."""
    return np.hanning(samples + 1)[:-1].astype(np.float32)


def stft(samples: Float[np.ndarray, "samples"], window_samples: int, hop_samples: int, fft_samples: int) -> Spectrum:
    """Frame `i` starts at sample `i * hop_samples`. Nothing is padded."""
    frames = np.lib.stride_tricks.sliding_window_view(samples, window_samples)[::hop_samples]
    return scipy.fft.rfft(frames * hann_window(window_samples), fft_samples)


def inverse_stft(spectrum: Spectrum, window_samples: int, hop_samples: int) -> Float[np.ndarray, "samples"]:
    """The least-squares signal, except that it fades in and out over the first and last window."""
    window, overlaps = hann_window(window_samples), -(-window_samples // hop_samples)
    frames = scipy.fft.irfft(spectrum)[:, :window_samples] * window
    hops, weight = np.zeros((len(frames) + overlaps - 1, hop_samples), np.float32), np.zeros(hop_samples, np.float32)
    for index in range(overlaps):
        piece = frames[:, index * hop_samples : (index + 1) * hop_samples]
        hops[index : index + len(frames), : piece.shape[1]] += piece
        weight[: piece.shape[1]] += window[index * hop_samples : (index + 1) * hop_samples] ** 2
    return (hops / weight).ravel()[: (len(frames) - 1) * hop_samples + window_samples]


def centred_mel_decibels(
    samples: Float[np.ndarray, "samples"], hop_samples: int, filters: Filters
) -> Float[np.ndarray, "frames bins"]:
    """torchlibrosa's log-mel power, which Kong's CRNN and CLAP both hear."""
    size = 2 * (len(filters) - 1)
    spectrum = stft(np.pad(samples, size // 2, "reflect"), size, hop_samples, size)
    return 10 * np.log10(np.maximum(np.abs(spectrum) ** 2 @ filters, 1e-10))
