"""How far a recording is from equal temperament at 440 Hz, by where its spectral peaks fall between the semitones."""

import numpy as np
from jaxtyping import Float

from n2n_jax.audio.recording import Recording

_WINDOW_SECONDS = 0.25
_MOST_WINDOWS = 200
# Lower peaks are too coarse, and higher ones are mostly partials that a string's stiffness has made sharp.
_RANGE_HZ = (180, 1500)
# Of a window's highest peak.
_FAINTEST_PEAK = 0.1
# The length of the peaks' mean direction on the circle of a semitone. Noise and speech have about 0.
_LEAST_AGREEMENT = 0.2


def estimate_tuning_cents(recording: Recording) -> float:
    """From -50 to 50, or 0 where no tuning stands out. The recording must have kept its samples."""
    spectrogram = recording.spectrogram
    window_frames = round(_WINDOW_SECONDS * spectrogram.frames_per_second)
    count = min(recording.frames // window_frames + 1, _MOST_WINDOWS)
    starts = np.linspace(0, max(recording.frames - window_frames, 0), count).astype(int)
    windows = np.stack([recording.samples(start, window_frames) for start in starts])

    hz, weight = _spectral_peaks(windows, spectrogram.sample_rate)
    semitones = 12 * np.log2(hz / 440)
    direction = np.sum(weight * np.exp(2j * np.pi * semitones))
    if np.abs(direction) <= _LEAST_AGREEMENT * weight.sum():
        return 0.0
    return float(100 * np.angle(direction) / (2 * np.pi))


def _spectral_peaks(
    windows: Float[np.ndarray, "windows samples"], sample_rate: int
) -> tuple[Float[np.ndarray, "peaks"], Float[np.ndarray, "peaks"]]:
    """Each peak's frequency, between the bins, and the root of its magnitude."""
    length = windows.shape[1]
    magnitude = np.abs(np.fft.rfft(windows * np.hanning(length)))
    bin_hz = sample_rate / length
    first_bin, last_bin = (round(hz / bin_hz) for hz in _RANGE_HZ)
    level = np.log(magnitude[:, first_bin - 1 : last_bin + 1] + 1e-20)

    inner = level[:, 1:-1]
    is_strong = inner > inner.max(axis=1, keepdims=True) + np.log(_FAINTEST_PEAK)
    is_peak = is_strong & (inner > level[:, :-2]) & (inner >= level[:, 2:])
    before = level[:, :-2][is_peak]
    peak = inner[is_peak]
    after = level[:, 2:][is_peak]
    # The tip of a parabola through the three.
    shift_bins = (before - after) / (2 * (before - 2 * peak + after))
    _, peak_bin = np.nonzero(is_peak)
    return (first_bin + peak_bin + shift_bins) * bin_hz, np.exp(peak / 2)
