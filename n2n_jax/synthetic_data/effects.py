"""What rooms, mixing desks and codecs do to a recording, at random settings."""

import io
from collections.abc import Callable

import numpy as np
import scipy.fft
import scipy.signal
import soundfile
import soxr
from jaxtyping import Float

from n2n_jax.synthetic_data.draws import log_uniform
from n2n_jax.synthetic_data.sounds import SAMPLE_RATE, Samples

EQ_POINTS = 10
_EQ_POINTS_HZ = np.geomspace(30, 20000, EQ_POINTS)
_ENVELOPE_HOP_SAMPLES = 64
# Room after a sound for the equaliser's ringing.
_EQ_PADDING_SAMPLES = 512
NEPERS_IN_60_DB = 6.9
_EARLY_REFLECTIONS = 6


def to_gain(decibels: float) -> float:
    return 10 ** (decibels / 20)


def scaled(samples: Samples, gain_db: float) -> Samples:
    return samples * np.float32(to_gain(gain_db))


def random_eq_db(rng: np.random.Generator, spread_db: float) -> Float[np.ndarray, "eq_points"]:
    """Gains about an octave apart: a tilt, plus bumps."""
    slope_db = rng.normal(0, spread_db)
    tilt_db = np.linspace(-1, 1, EQ_POINTS) * slope_db
    bumps_db = rng.normal(0, spread_db, EQ_POINTS)
    return tilt_db + bumps_db


def eq_at(eq_db: Float[np.ndarray, "eq_points"], hz: Float[np.ndarray, "bins"]) -> Float[np.ndarray, "bins"]:
    return np.interp(hz, _EQ_POINTS_HZ, eq_db).astype(np.float32)


def retune_and_equalise(
    samples: Samples, semitones: float, eq_db: Float[np.ndarray, "eq_points"], rate: int = SAMPLE_RATE
) -> Samples:
    """Both in one pass through the spectrum. Tuning up shortens the sound, as on a sampler."""
    padded_count = len(samples) + _EQ_PADDING_SAMPLES
    size = scipy.fft.next_fast_len(padded_count, real=True)
    stretch = 2 ** (-semitones / 12)
    new_size = scipy.fft.next_fast_len(round(size * stretch), real=True)

    spectrum = scipy.fft.rfft(samples, size)
    new_hz = np.arange(len(spectrum)) * (rate / new_size)
    eq_nepers = eq_db * np.log(10) / 20
    spectrum *= np.exp(eq_at(eq_nepers, new_hz))
    retuned = scipy.fft.irfft(spectrum, new_size)
    # The equaliser's pre-ringing wraps round to the end, which is cut off.
    sample_count = len(samples) * new_size // size
    return retuned[:sample_count]


def resample_and_equalise(samples: Samples, speed: float, eq_db: Float[np.ndarray, "eq_points"], rate: int) -> Samples:
    """Slower than `retune_and_equalise`, whose speed is only near the one asked for."""
    resampled = soxr.resample(samples, speed, 1)
    return retune_and_equalise(resampled, 0, eq_db, rate)


def low_pass(signal: np.ndarray, pole: float) -> np.ndarray:
    """A one-pole filter. It passes everything at a `pole` of 0, and less and less towards 1."""
    return scipy.signal.lfilter([1 - pole], [1, -pole], signal)


def coloured_noise(sample_count: int, rng: np.random.Generator) -> Samples:
    """Of unit power, from white to nearly brown."""
    pole = 1 - log_uniform(rng, 0.01, 1)
    white = rng.standard_normal(sample_count)
    noise = scipy.signal.lfilter([1], [1, -pole], white)
    return (noise / _rms(noise)).astype(np.float32)


def reverberate(samples: Samples, rng: np.random.Generator, rate: int = SAMPLE_RATE, wettest_db: float = -2) -> Samples:
    response = _room_response(rng, rate)
    wet = scipy.signal.fftconvolve(samples, response)
    wet = wet[: len(samples)]
    wet_db = rng.uniform(-24, wettest_db)
    wet_gain = to_gain(wet_db) * _rms(samples) / _rms(wet)
    return samples + wet * wet_gain


def _room_response(rng: np.random.Generator, rate: int) -> Samples:
    """Decaying noise whose treble dies twice as fast as the rest, with early reflections and a pre-delay."""
    rt60_seconds = log_uniform(rng, 0.15, 1.8)
    sample_count = round(rt60_seconds * rate)
    seconds = np.arange(sample_count, dtype=np.float32) / rate
    decay = np.exp(-NEPERS_IN_60_DB * seconds / rt60_seconds)

    noise = rng.standard_normal(sample_count, np.float32)
    darkness = rng.uniform(0.5, 0.95)
    dark_noise = low_pass(noise, darkness).astype(np.float32)
    bright_noise = noise * rng.uniform(0, 0.6)
    response = dark_noise * decay + bright_noise * decay**2

    delays = rng.integers(100, 1500, _EARLY_REFLECTIONS)
    reflections = rng.normal(0, 6, _EARLY_REFLECTIONS)
    response[delays * rate // SAMPLE_RATE] += reflections
    pre_delay_seconds = rng.uniform(0.001, 0.02)
    response[seconds < pre_delay_seconds] = 0
    return response


def compress(samples: Samples, rng: np.random.Generator) -> Samples:
    starts = np.arange(0, len(samples), _ENVELOPE_HOP_SAMPLES)
    peaks = np.maximum.reduceat(np.abs(samples), starts)
    level_db = 20 * np.log10(peaks + 1e-9)
    threshold_depth_db = rng.uniform(6, 24)
    over_threshold_db = level_db - level_db.max() + threshold_depth_db
    slope = rng.uniform(0.4, 0.85)  # 1 - 1 / ratio.
    excess_db = np.maximum(over_threshold_db, 0) * slope

    release_db_per_sample = log_uniform(rng, 30, 300) / SAMPLE_RATE
    reduction_db = released(excess_db, starts * release_db_per_sample)
    attack_seconds = log_uniform(rng, 0.001, 0.02)
    hop_seconds = _ENVELOPE_HOP_SAMPLES / SAMPLE_RATE
    attack_pole = np.exp(-hop_seconds / attack_seconds)
    reduction_db = low_pass(reduction_db, attack_pole)

    gain_at_starts = 10 ** (-reduction_db / 20)
    gain = np.interp(np.arange(len(samples)), starts, gain_at_starts)
    return samples * gain.astype(np.float32)


def released(reduction_db: np.ndarray, ramp_db: np.ndarray) -> np.ndarray:
    """A compressor's gain reduction, made to fall no faster than `ramp_db` rises: a running maximum against it."""
    return np.maximum.accumulate(reduction_db + ramp_db) - ramp_db


def saturate(samples: Samples, rng: np.random.Generator) -> Samples:
    drive = log_uniform(rng, 0.7, 4)
    peak = np.abs(samples).max() + 1e-9
    return np.tanh(samples * (drive / peak))


def add_clicks(samples: Samples, rng: np.random.Generator) -> Samples:
    """Digital glitches of a few samples, which are not hits."""
    clicked = samples.copy()
    peak = np.abs(samples).max()
    click_count = rng.integers(1, 4)
    for start in rng.integers(0, len(samples), click_count):
        width = rng.integers(1, 6)
        height = peak * log_uniform(rng, 0.5, 30)
        clicked[start : start + width] += height
    return clicked


def code_lossily(samples: Samples, rng: np.random.Generator) -> Samples:
    """A round trip through MP3 at a low or middling bit rate."""
    peak = float(np.abs(samples).max()) + 1e-9
    scale = 0.7 / peak  # Headroom for the codec's overshoot.
    level = rng.uniform(0.4, 0.85)
    mp3 = io.BytesIO()
    soundfile.write(mp3, samples * scale, SAMPLE_RATE, format="MP3", compression_level=level)
    mp3.seek(0)
    decoded, _ = soundfile.read(mp3, len(samples), dtype="float32", fill_value=0)
    return decoded / scale


def produce(samples: Samples, rng: np.random.Generator, with_faults: bool = True) -> Samples:
    """A random chain of the effects above. The faults are clicks and lossy coding."""
    chances: dict[Callable[[Samples, np.random.Generator], Samples], float] = {
        reverberate: 0.65,
        compress: 0.4,
        saturate: 0.3,
    }
    if with_faults:
        chances[add_clicks] = 0.04
        chances[code_lossily] = 0.05
    for effect, chance in chances.items():
        is_applied = rng.random() < chance
        if is_applied:
            samples = effect(samples, rng)
    return samples


def _rms(samples: Samples) -> float:
    mean_square = np.mean(samples**2)
    return float(np.sqrt(mean_square)) + 1e-12
