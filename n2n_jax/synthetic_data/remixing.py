"""Augmentation on mel power, where sources add and filters multiply.

It costs a hundredth of rendering audio, so a stored clip sounds different every time it is trained on.
"""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from n2n_jax.audio.loudness import loudness_db, relative_log_mel, to_decibels, to_power
from n2n_jax.audio.spectrogram import MelSpectrogram
from n2n_jax.notes.drums import TEN_DRUMS, UNMAPPED
from n2n_jax.notes.notes import Notes
from n2n_jax.notes.velocity_curve import amplify
from n2n_jax.synthetic_data.draws import log_uniform
from n2n_jax.synthetic_data.effects import eq_at, random_eq_db, released
from n2n_jax.synthetic_data.songs import Power, at_unit_loudness, power_loudness_db

Gains = Float[np.ndarray, "bins"]

# The drums' loudness against the band's.
_DRUMS_OVER_BAND_DB = (-18.0, -2.0, 11.0)  # Lowest, commonest, highest.
# Where each drum has most of its power, and so which part of an equaliser changes its level.
_MAIN_RANGE_HZ = {
    "kick": (45, 120),
    "snare": (170, 700),
    "tom": (80, 220),
    "hi-hat": (4000, 13000),
    "crash": (2000, 9000),
    "ride": (3000, 10000),
    "bell": (2000, 7000),
    "clap": (800, 3000),
    "cowbell": (450, 2000),
    "tambourine": (6000, 14000),
}


class Remix(NamedTuple):
    log_mel: Float[np.ndarray, "frames bins"]
    # With the velocities at which they are now heard. There are none if the drums were left out.
    hits: Notes
    # What the drums' frequencies were multiplied by.
    retuning: float


def remix(
    drums: Power, band: Power | None, hits: Notes, spectrogram: MelSpectrogram, rng: np.random.Generator
) -> Remix:
    """A network's input, and its labels. Some mixes are of the band alone, or only hiss."""
    hz = _centres_hz(spectrogram)
    drumless_share = 0.01 if band is None else 0.13
    has_drums = rng.random() > drumless_share
    retuning = _draw_retuning(rng, spread=0.05)
    eq_db = _random_colour_db(hz, rng, spread_db=2.5)
    coloured = _retune_and_equalise(drums, hz, retuning, eq_db)
    louder_db = power_loudness_db(coloured) - power_loudness_db(drums)
    mix = at_unit_loudness(coloured) * has_drums

    if band is not None:
        has_band = not has_drums or rng.random() < 0.88
        if has_band:
            mix = _with_band(mix, band, hz, rng)
    has_hiss = rng.random() < 0.6
    if has_hiss or not mix.any():
        hiss_db = np.float32(rng.uniform(-70, -30))
        hiss = _hiss(len(mix), spectrogram, rng)
        mix = at_unit_loudness(mix) + hiss * to_power(hiss_db)
    mix = mix * _bandwidth(hz, rng)

    softer_db = _draw_softer_db(rng)
    recording_db = power_loudness_db(mix) + softer_db
    log_mel = relative_log_mel(mix, recording_db)
    if not has_drums:
        return Remix(log_mel, hits[:0], retuning)
    gain_db = _gain_of_hits_db(hits, hz, eq_db - louder_db)
    velocity = amplify(hits.velocity, gain_db - softer_db)
    return Remix(log_mel, hits.replace(velocity=velocity), retuning)


def _centres_hz(spectrogram: MelSpectrogram) -> Gains:
    return spectrogram.band_edges_hz[1:-1]


def _draw_retuning(rng: np.random.Generator, spread: float) -> float:
    log_ratio = rng.normal(0, spread)
    return float(np.exp(log_ratio))


def _with_band(drums: Power, band: Power, hz: Gains, rng: np.random.Generator) -> Power:
    retuning = _draw_retuning(rng, spread=0.08)
    eq_db = _random_colour_db(hz, rng, spread_db=4)
    band = _retune_and_equalise(band, hz, retuning, eq_db)
    drums_over_band_db = rng.triangular(*_DRUMS_OVER_BAND_DB)
    band_gain = to_power(np.float32(-drums_over_band_db))
    mix = drums + at_unit_loudness(band) * band_gain
    is_mastered = rng.random() < 0.3
    return _limit(mix, rng) if is_mastered else mix


def _draw_softer_db(rng: np.random.Generator) -> float:
    """A window may be a soft passage of a loud recording, but is seldom much louder than the whole."""
    usual_db = rng.normal(0.5, 1.5)
    is_soft_passage = rng.random() < 0.15
    passage_db = rng.uniform(0, 18)
    return usual_db + is_soft_passage * passage_db


def _random_colour_db(hz: Gains, rng: np.random.Generator, spread_db: float) -> Gains:
    """An equaliser's broad curves, and a room's narrow ripples."""
    ripple_spread_db = rng.uniform(0, 2)
    ripples_db = rng.normal(0, ripple_spread_db, len(hz))
    eq_db = random_eq_db(rng, spread_db)
    return eq_at(eq_db, hz) + ripples_db


def _retune_and_equalise(power: Power, hz: Gains, retuning: float, eq_db: Gains) -> Power:
    """Both as one matrix, from source bins to new bins, which interpolates linearly."""
    bins = np.arange(len(hz))
    source_bin = np.interp(hz / retuning, hz, bins)
    distance = np.abs(bins[:, None] - source_bin)
    interpolation = np.maximum(1 - distance, 0)
    matrix = interpolation * to_power(eq_db)
    return power @ matrix.astype(np.float32)


def _gain_of_hits_db(hits: Notes, hz: Gains, eq_db: Gains) -> Float[np.ndarray, "hits"]:
    gain_of_drum_db = np.zeros(len(TEN_DRUMS))
    for drum, name in enumerate(TEN_DRUMS.names):
        low_hz, high_hz = _MAIN_RANGE_HZ[name]
        in_range = (hz > low_hz) & (hz < high_hz)
        gain_of_drum_db[drum] = eq_db[in_range].mean()
    drums = TEN_DRUMS.classify(hits.pitch)
    return np.where(drums == UNMAPPED, 0, gain_of_drum_db[drums])


def _limit(mix: Power, rng: np.random.Generator) -> Power:
    """A mastering compressor, which turns the whole band down at each loud hit."""
    frame_power = mix.sum(axis=1)
    threshold_db = loudness_db(frame_power) - rng.uniform(2, 10)
    over_threshold_db = to_decibels(frame_power) - threshold_db
    slope = rng.uniform(0.4, 0.9)  # 1 - 1 / ratio.
    excess_db = np.maximum(over_threshold_db, 0) * slope
    release_db_per_frame = log_uniform(rng, 0.2, 2)
    ramp_db = np.arange(len(mix)) * release_db_per_frame
    reduction_db = released(excess_db, ramp_db)
    gain = to_power(-reduction_db).astype(np.float32)
    return mix * gain[:, None]


def _hiss(frames: int, spectrogram: MelSpectrogram, rng: np.random.Generator) -> Power:
    """Noise of unit power, from white to brown, made as audio so that its frames overlap as real ones do."""
    pool = _noise_power(spectrogram)
    exponent = rng.uniform(-0.2, 2)
    colour = _centres_hz(spectrogram) ** -exponent
    first_frame = rng.integers(len(pool))
    pool_frames = (first_frame + np.arange(frames)) % len(pool)
    noise = pool[pool_frames] * colour.astype(np.float32)
    mean_frame_power = noise.sum() / frames
    return noise / mean_frame_power


@functools.cache
def _noise_power(spectrogram: MelSpectrogram) -> Power:
    """Half a minute of white noise, without the frames that overhang its ends."""
    rng = np.random.default_rng(0)
    noise = rng.standard_normal(30 * spectrogram.sample_rate, np.float32)
    return spectrogram.power(noise)[5:-5]


def _bandwidth(hz: Gains, rng: np.random.Generator) -> Gains:
    """What low sample rates, dull microphones and phones leave."""
    gain = np.ones(len(hz))
    lacks_treble = rng.random() < 0.15
    if lacks_treble:
        cutoff_hz = log_uniform(rng, 3600, 15000)
        steepness = rng.choice([4, 8, 100, 100])  # 100 is a resampler's brick wall.
        gain /= 1 + (hz / cutoff_hz) ** steepness
    lacks_bass = rng.random() < 0.1
    if lacks_bass:
        cutoff_hz = log_uniform(rng, 50, 200)
        gain /= 1 + (cutoff_hz / hz) ** 4
    return gain.astype(np.float32)
