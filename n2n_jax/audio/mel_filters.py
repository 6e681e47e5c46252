"""Mel filterbanks, in each of the conventions that published models were trained with."""

import functools

import numpy as np
from jaxtyping import Float

Filters = Float[np.ndarray, "fft_bins bins"]

# Slaney's scale is linear up to 1 kHz, which is 15 mels, and logarithmic above.
_BREAK_HZ, _BREAK_MELS, _LOG_STEP = 1000.0, 15.0, np.log(6.4) / 27


def band_edges_hz(bins: int, lowest_hz: float, highest_hz: float) -> Float[np.ndarray, "bins+2"]:
    """On HTK's scale."""
    low, high = np.log1p(np.array([lowest_hz, highest_hz]) / 700)
    return 700 * np.expm1(np.linspace(low, high, bins + 2))


def triangles(places: Float[np.ndarray, "fft_bins"], edges: Float[np.ndarray, "bins+2"]) -> Filters:
    left, centre, right = edges[:-2], edges[1:-1], edges[2:]
    slopes = np.minimum((places[:, None] - left) / (centre - left), (right - places[:, None]) / (right - centre))
    return np.maximum(slopes, 0).astype(np.float32)


@functools.cache
def tensorflow_filters(sample_rate: int, fft_samples: int, bins: int, lowest_hz: float, highest_hz: float) -> Filters:
    """HTK's scale, with triangles that are straight in mels."""
    hz = np.fft.rfftfreq(fft_samples, 1 / sample_rate)
    return triangles(np.log1p(hz / 700), np.log1p(band_edges_hz(bins, lowest_hz, highest_hz) / 700))


@functools.cache
def librosa_filters(sample_rate: int, fft_samples: int, bins: int, lowest_hz: float, highest_hz: float) -> Filters:
    """Slaney's scale, with triangles of equal area."""
    low, high = (
        hz / _BREAK_HZ * _BREAK_MELS if hz < _BREAK_HZ else _BREAK_MELS + np.log(hz / _BREAK_HZ) / _LOG_STEP
        for hz in (lowest_hz, highest_hz)
    )
    mels = np.linspace(low, high, bins + 2)
    edges = _BREAK_HZ * np.where(mels < _BREAK_MELS, mels / _BREAK_MELS, np.exp((mels - _BREAK_MELS) * _LOG_STEP))
    heights = (2 / (edges[2:] - edges[:-2])).astype(np.float32)
    return triangles(np.fft.rfftfreq(fft_samples, 1 / sample_rate), edges) * heights
