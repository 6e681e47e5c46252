"""The sounds of a piano that are not its strings: keys and pedal as they go down and come back."""

import numpy as np
import scipy.signal
from jaxtyping import Float

from n2n_jax.notes.pedal import PedalledNotes
from n2n_jax.synthetic_data import effects
from n2n_jax.synthetic_data.arrangements import PITCHED_RATE
from n2n_jax.synthetic_data.draws import log_uniform
from n2n_jax.synthetic_data.sounds import Samples


def faint_thuds(notes: PedalledNotes, sample_count: int, rng: np.random.Generator) -> Samples:
    """The thuds of keys as they go down and come back, and of the pedal, for strings whose RMS is 1."""
    presses, lifts = notes.pedal_seconds.T
    moments = (
        notes.onset_seconds - rng.uniform(0.01, 0.06),
        notes.release_seconds + rng.uniform(0.02, 0.07),
        presses,
        lifts + rng.uniform(0, 0.05),
    )
    noises = np.zeros(sample_count, np.float32)
    for seconds in moments:
        is_audible = rng.random() < 0.6
        if is_audible:
            thuds = scipy.signal.oaconvolve(random_impulses(seconds, sample_count, rng), _thud(rng))
            noises += effects.scaled(thuds[:sample_count], rng.uniform(-40, -16))
    return noises


def loud_knocks(notes: PedalledNotes, sample_count: int, rng: np.random.Generator) -> Samples:
    """Keys that knock on their bed and boom through the case, for strings whose RMS is 1.

    In soft playing a knock can be as loud as its note, and makes a ringing bass string look struck again.
    """
    lead_seconds = rng.uniform(0, 0.06) + rng.normal(0, 0.012, len(notes))
    down = random_impulses(notes.onset_seconds - lead_seconds, sample_count, rng)
    up = random_impulses(notes.release_seconds + rng.uniform(0.02, 0.07), sample_count, rng)
    blows = down + effects.scaled(up, rng.uniform(-20, -3))
    knocks = scipy.signal.oaconvolve(blows, _boom(rng))[:sample_count]
    return effects.scaled(knocks, rng.uniform(-20, -1))


def random_impulses(seconds: Float[np.ndarray, "impulses"], sample_count: int, rng: np.random.Generator) -> Samples:
    places = np.round(seconds * PITCHED_RATE).astype(int)
    places = places[(places >= 0) & (places < sample_count)]
    impulses = np.zeros(sample_count, np.float32)
    impulses[places] = rng.lognormal(0, 0.4, len(places))
    return impulses


def _thud(rng: np.random.Generator) -> Samples:
    seconds = np.arange(PITCHED_RATE // 5) / PITCHED_RATE
    noise = effects.low_pass(rng.standard_normal(len(seconds)), rng.uniform(0.85, 0.97))
    noise = effects.low_pass(noise, rng.uniform(0.3, 0.9))
    decay = np.exp(-seconds / rng.uniform(0.01, 0.04))
    return (noise / noise.std() * decay).astype(np.float32)


def _boom(rng: np.random.Generator) -> Samples:
    seconds = np.arange(PITCHED_RATE // 3) / PITCHED_RATE
    band_hz = (log_uniform(rng, 50, 110), log_uniform(rng, 160, 600))
    band_pass = scipy.signal.butter(rng.integers(1, 3), band_hz, "bandpass", fs=PITCHED_RATE, output="sos")
    noise = scipy.signal.sosfilt(band_pass, rng.standard_normal(len(seconds)))
    decay = np.exp(-seconds / log_uniform(rng, 0.025, 0.1))
    return (noise / noise.std() * decay).astype(np.float32)
