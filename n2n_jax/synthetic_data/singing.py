"""A source-filter singer. There are few recordings of singing, and none that follows the piano beside it."""

import numpy as np
import scipy.ndimage
import scipy.signal
from jaxtyping import Float

from n2n_jax.notes.notes import Notes
from n2n_jax.synthetic_data import effects
from n2n_jax.synthetic_data.arrangements import PITCHED_RATE
from n2n_jax.synthetic_data.draws import draw_one
from n2n_jax.synthetic_data.sounds import Samples

# The first three formants of a, e, i, o, u and m, in Hz, for a low voice.
_VOWELS = (
    (730, 1090, 2440),
    (530, 1840, 2480),
    (270, 2290, 3010),
    (500, 840, 2410),
    (300, 870, 2240),
    (250, 1100, 2200),
)
_FORMANT_WIDTHS_HZ = (110, 140, 200)
_CONTROL_RATE = 200

Curve = Float[np.ndarray, "controls"]
# A syllable's start and end in seconds, and its pitch.
Syllables = Float[np.ndarray, "syllables 3"]


def sing(beside: Notes, seconds: float, rng: np.random.Generator) -> Samples:
    """A tune on the pitches of the notes `beside` it, in one voice's range."""
    centre_pitch = rng.uniform(48, 72)
    syllables = _tune(beside, centre_pitch, seconds, rng)
    sample_count = round(seconds * PITCHED_RATE)
    pitch = _pitch_curve(syllables, seconds, rng)
    control_samples = np.arange(len(pitch)) * (PITCHED_RATE / _CONTROL_RATE)
    hz = np.interp(np.arange(sample_count), control_samples, 440 * 2 ** ((pitch - 69) / 12))
    source = _glottal_pulses(hz, rng)

    # A high voice comes from a short throat.
    formant_scale = 1 + (centre_pitch - 48) / 100 + rng.normal(0, 0.05)
    voice = np.zeros(sample_count, np.float32)
    for start, end, _ in syllables:
        span = slice(round(start * PITCHED_RATE), round((end + 0.08) * PITCHED_RATE))
        voice[span] += _syllable(source[span], formant_scale, rng)
    return voice


def _tune(beside: Notes, centre_pitch: float, seconds: float, rng: np.random.Generator) -> Syllables:
    usual_seconds = rng.uniform(0.2, 0.7)
    syllables = []
    start = rng.uniform(0, 0.5)
    while start < seconds - 0.1:
        chord = beside.sounding(start, start + usual_seconds).pitch
        pitch_class = draw_one(chord.tolist(), rng) if len(chord) and rng.random() < 0.7 else rng.integers(12)
        lowest_pitch = round(centre_pitch - 6 + rng.normal(0, 2))
        length = max(usual_seconds * rng.lognormal(0, 0.6), 0.08)
        syllables.append((start, start + length, lowest_pitch + (pitch_class - lowest_pitch) % 12))
        takes_breath = rng.random() < 0.2
        start += length + takes_breath * rng.uniform(0.1, 0.8)
    return np.array(syllables)


def _pitch_curve(syllables: Syllables, seconds: float, rng: np.random.Generator) -> Curve:
    """With glides, a scoop into each note, vibrato that grows as a note is held, and drift."""
    times = np.arange(0, seconds, 1 / _CONTROL_RATE)
    starts, _, pitches = syllables.T
    current = np.maximum(np.searchsorted(starts, times, side="right") - 1, 0)
    held_seconds = np.maximum(times - starts[current], 0)

    aimed = pitches + rng.normal(0, rng.uniform(0.03, 0.3), len(pitches))
    scoop = rng.normal(-0.4, 0.6, len(pitches))[current] * np.exp(-held_seconds / 0.05)
    glided = scipy.ndimage.gaussian_filter1d(aimed[current] + scoop, rng.uniform(0.008, 0.035) * _CONTROL_RATE)
    vibrato_depth = rng.exponential(0.2) * np.minimum(held_seconds / 0.3, 1)
    vibrato = vibrato_depth * np.sin(2 * np.pi * rng.uniform(4.5, 6.8) * times)
    drift = scipy.ndimage.gaussian_filter1d(rng.standard_normal(len(times)), rng.uniform(2, 10))
    return glided + vibrato + drift / drift.std() * rng.uniform(0.03, 0.15)


def _glottal_pulses(hz: Float[np.ndarray, "samples"], rng: np.random.Generator) -> Samples:
    """Harmonics that fall off geometrically, summed in closed form, and breath."""
    phase = 2 * np.pi * np.cumsum(hz) / PITCHED_RATE
    # Each harmonic is this much of the one below, which leaves next to nothing to fold back.
    ratio = np.exp(-hz / rng.uniform(700, 1600))
    pulses = np.sin(phase) / (1 - 2 * ratio * np.cos(phase) + ratio**2)
    breath = rng.standard_normal(len(hz)) * effects.to_gain(rng.uniform(-45, -22))
    return (pulses / pulses.std() + breath).astype(np.float32)


def _syllable(source: Samples, formant_scale: float, rng: np.random.Generator) -> Samples:
    vowel = rng.uniform(0.02, 0.4) * source
    formants_hz = np.array(draw_one(_VOWELS, rng)) * formant_scale * rng.lognormal(0, 0.08, 3)
    for hz, width_hz in zip(formants_hz, _FORMANT_WIDTHS_HZ, strict=True):
        resonance = scipy.signal.iirpeak(hz, hz / width_hz, PITCHED_RATE)
        vowel = vowel + scipy.signal.lfilter(*resonance, source)

    seconds = np.arange(len(source)) / PITCHED_RATE
    rise = 1 - np.exp(-seconds / rng.uniform(0.008, 0.07))
    fall = np.minimum(seconds[::-1] / 0.1, 1)
    swell = np.exp(np.linspace(0, rng.normal(-0.2, 0.5), len(source)))
    has_consonant = rng.random() < 0.5
    hiss = np.diff(rng.standard_normal(len(source) + 1)) * np.exp(-seconds / rng.uniform(0.005, 0.04))
    sung = vowel / (vowel.std() + 1e-9) * rise * swell + has_consonant * rng.uniform(0.05, 0.4) * hiss
    return (sung * fall * rng.lognormal(0, 0.3)).astype(np.float32)
