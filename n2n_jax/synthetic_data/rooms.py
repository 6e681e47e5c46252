"""A room, a distance and a microphone, at random: from close in a studio to a telephone across a hall."""

import numpy as np
import scipy.signal

from n2n_jax.synthetic_data import effects
from n2n_jax.synthetic_data.draws import log_uniform
from n2n_jax.synthetic_data.sounds import Samples

_SOUND_METRES_PER_SECOND = 343
# Beyond this the response is faint enough to cut.
_LONGEST_RESPONSE_SECONDS = 1.5
_MAINS_HZ = (50, 60)


def record(samples: Samples, rate: int, rng: np.random.Generator) -> Samples:
    """What a microphone in a room hears of `samples`, at about their level. It is late by the way to the microphone."""
    heard = samples
    if rng.random() < 0.85:
        heard = scipy.signal.fftconvolve(heard, _room_response(rate, rng))[: len(samples)]
    if rng.random() < 0.25:
        heard = _through_poor_microphone(heard, rate, rng)
    if rng.random() < 0.08:
        heard = effects.saturate(heard, rng)
    restoring_gain = samples.std() / (heard.std() + 1e-9)
    return (heard * restoring_gain).astype(np.float32)


def background(sample_count: int, rate: int, rng: np.random.Generator) -> Samples:
    """Hiss or rumble, and now and then the hum of the mains. Its power is about 1."""
    noise = effects.coloured_noise(sample_count, rng)
    if rng.random() < 0.2:
        phase = 2 * np.pi * rng.choice(_MAINS_HZ) / rate * np.arange(sample_count, dtype=np.float32)
        for harmonic in range(1, 7):
            noise += np.float32(rng.exponential(1 / harmonic)) * np.sin(harmonic * phase)
    return noise


def _room_response(rate: int, rng: np.random.Generator) -> Samples:
    """The direct sound, a few reflections, and a diffuse tail. Far away, the tail is the louder."""
    metres = log_uniform(rng, 0.4, 7)
    # Where the direct sound and the tail are equally loud.
    critical_metres = log_uniform(rng, 0.8, 4)
    rt60_seconds = log_uniform(rng, 0.25, 2.2)
    seconds = np.arange(round(min(rt60_seconds, _LONGEST_RESPONSE_SECONDS) * rate), dtype=np.float32) / rate

    noise = rng.standard_normal(len(seconds), np.float32)
    dark = effects.low_pass(noise, rng.uniform(0.5, 0.9)).astype(np.float32)
    decay = np.exp(-effects.NEPERS_IN_60_DB * seconds / rt60_seconds)
    build_up = 1 - np.exp(-seconds / rng.uniform(0.004, 0.03))
    # The treble dies sooner.
    tail = (dark + (noise - dark) * decay ** rng.uniform(0.2, 1.5)) * decay * build_up
    tail /= np.linalg.norm(tail)
    reflections = rng.integers(rate // 500, rate // 25, 8)
    tail[reflections] += rng.normal(0, rng.uniform(0.05, 0.3), len(reflections))

    response = tail * np.float32(metres / critical_metres)
    response[0] = 1
    return np.pad(response, (round(metres / _SOUND_METRES_PER_SECOND * rate), 0))


def _through_poor_microphone(samples: Samples, rate: int, rng: np.random.Generator) -> Samples:
    band_hz = (log_uniform(rng, 50, 300), log_uniform(rng, 2500, 0.48 * rate))
    band_pass = scipy.signal.butter(rng.integers(1, 4), band_hz, "bandpass", fs=rate, output="sos")
    return scipy.signal.sosfilt(band_pass, samples).astype(np.float32)
