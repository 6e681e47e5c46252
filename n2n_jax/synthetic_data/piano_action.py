"""A sampled piano played as a real one sounds: its tuning and voicing, its dampers and its pedal."""

import dataclasses

import numpy as np
import scipy.signal
import soxr
from jaxtyping import Float, Int

from n2n_jax.notes.pedal import PedalledNotes, Presses, next_lift_seconds
from n2n_jax.synthetic_data import effects
from n2n_jax.synthetic_data.action_noises import faint_thuds, random_impulses
from n2n_jax.synthetic_data.arrangements import PITCHED_RATE
from n2n_jax.synthetic_data.draws import log_uniform
from n2n_jax.synthetic_data.pianos import SAMPLED_RATE, SampledPiano
from n2n_jax.synthetic_data.sampler import mix_in
from n2n_jax.synthetic_data.sounds import Samples

_PITCHES = np.arange(128)
_MIDDLE_C = 60
# The velocities that the softest and the loudest layer stand for.
_LAYER_VELOCITIES = (30, 100)
# How long a string is followed after its damper falls.
_DAMPED_SECONDS = 0.9
_UNDAMPED_SECONDS = 3.0
_FADE_SAMPLES = PITCHED_RATE // 10
_RESONANCE_SECONDS = 1.5
_RESONATING_PARTIALS = 8

ByPitch = Float[np.ndarray, "128"]


@dataclasses.dataclass(frozen=True)
class _Instrument:
    """One piano's state of tuning and regulation."""

    piano: SampledPiano
    # Which recorded key each pitch is played from. One that is far away moves the soundboard's colour.
    source_pitch: Int[np.ndarray, "128"]
    cents: ByPitch
    # How far a second string is from the first, or 0.
    unison_cents: ByPitch
    level_db: ByPitch
    # An echo within 3 ms gives each of a key's partials a level of its own.
    echo_samples: Int[np.ndarray, "128"]
    echo_gain: ByPitch
    db_per_velocity_decade: float
    hardness_velocity: float
    extra_decay_db_per_second: float
    highest_damped_pitch: int
    damper_lag_seconds: float
    pedal_lag_seconds: float
    damping_db_per_second: ByPitch
    # A damper never stops a string wholly. This much of it dies slowly.
    leak_db: ByPitch


def play(notes: PedalledNotes, piano: SampledPiano, seconds: float, rng: np.random.Generator) -> Samples:
    """Dry and mono, on an instrument that is drawn anew."""
    instrument = _draw_instrument(piano, rng)
    strings = np.zeros(round(seconds * PITCHED_RATE), np.float32)
    columns = (notes.onset_seconds, notes.offset_seconds, notes.release_seconds, notes.pitch, notes.velocity)
    for onset, offset, release, pitch, velocity in zip(*columns, strict=True):
        lag_seconds = instrument.pedal_lag_seconds if offset > release else instrument.damper_lag_seconds
        free_seconds = offset - onset + lag_seconds * rng.uniform(0.6, 1.4)
        tone = _strike(instrument, pitch, velocity, free_seconds, rng)
        mix_in(strings, tone, round(onset * PITCHED_RATE))

    noises = faint_thuds(notes, len(strings), rng) * strings.std()
    return strings + noises + _sympathetic_strings(strings, notes.pedal_seconds, rng)


def _draw_instrument(piano: SampledPiano, rng: np.random.Generator) -> _Instrument:
    recorded_pitches = np.array(list(piano.keys))
    wanted_pitches = _PITCHES + rng.normal(0, 2) + rng.normal(0, 1, 128)
    nearest = np.abs(wanted_pitches[:, None] - recorded_pitches).argmin(axis=1)

    # Railsback's curve: tuners stretch the octaves, to match the strings' sharp partials.
    place = (_PITCHES - _MIDDLE_C) / 44
    stretch_cents = (30 * place**3 + 8 * place) * rng.uniform(0.1, 1.6)
    out_of_tune_cents = rng.normal(0, rng.exponential(3), 128).clip(-25, 25)
    has_loose_unisons = rng.random() < 0.3

    octaves = (_PITCHES - _MIDDLE_C) / 12
    balance_db = octaves * rng.normal(-1.4, 1.2)
    unevenness_db = rng.normal(0, rng.uniform(0.3, 2), 128)
    return _Instrument(
        piano=piano,
        source_pitch=recorded_pitches[nearest],
        cents=stretch_cents + out_of_tune_cents,
        unison_cents=rng.normal(0, 5, 128) * has_loose_unisons,
        level_db=piano.level_db(_PITCHES) + balance_db + unevenness_db,
        echo_samples=rng.integers(2, 48, 128),
        echo_gain=rng.uniform(-1, 1, 128) * rng.uniform(0, 0.8),
        db_per_velocity_decade=rng.uniform(42, 62),
        hardness_velocity=rng.normal(0, 10),
        extra_decay_db_per_second=rng.uniform(-2, 8),
        highest_damped_pitch=int(rng.integers(86, 94)),
        damper_lag_seconds=rng.uniform(0.005, 0.05),
        pedal_lag_seconds=rng.uniform(0.005, 0.06),
        damping_db_per_second=log_uniform(rng, 60, 350) * 2 ** (octaves / 3 + rng.normal(0, 0.3, 128)),
        leak_db=rng.uniform(-38, -16) + rng.normal(0, 3, 128),
    )


def _strike(
    instrument: _Instrument, pitch: int, velocity: int, free_seconds: float, rng: np.random.Generator
) -> Samples:
    """One note, whose damper falls after `free_seconds`."""
    source_pitch = instrument.source_pitch[pitch]
    key = instrument.piano.keys[source_pitch]
    hardness = velocity + instrument.hardness_velocity + rng.normal(0, 4)
    layer_velocities = np.linspace(*_LAYER_VELOCITIES, len(key.layers))
    layer = np.abs(layer_velocities - hardness).argmin()

    has_damper = pitch <= instrument.highest_damped_pitch
    seconds = free_seconds + (_DAMPED_SECONDS if has_damper else _UNDAMPED_SECONDS)
    semitones = pitch - source_pitch + (instrument.cents[pitch] - key.cents) / 100
    tone = _retuned(key.layers[layer], semitones, seconds)
    if unison_cents := instrument.unison_cents[pitch]:
        second_string = _retuned(key.layers[layer], semitones + unison_cents / 100, seconds)
        shared = min(len(tone), len(second_string))
        tone = 0.7 * tone[:shared] + 0.3 * second_string[:shared]

    tone = _brightened(tone, pitch, (hardness - layer_velocities[layer]) / 40)
    delay = instrument.echo_samples[pitch]
    echo_gain = instrument.echo_gain[pitch]
    tone[delay:] += np.float32(echo_gain) * tone[:-delay]
    attack_rms = tone[: PITCHED_RATE // 10].std() + 1e-9

    level_db = instrument.level_db[pitch] + instrument.db_per_velocity_decade * np.log10(velocity / 127)
    envelope = _envelope(instrument, pitch, len(tone), free_seconds if has_damper else np.inf)
    return tone * envelope * np.float32(effects.to_gain(level_db) / attack_rms)


def _retuned(recording: Samples, semitones: float, seconds: float) -> Samples:
    source_rate = SAMPLED_RATE * 2 ** (semitones / 12)
    return soxr.resample(recording[: round(seconds * source_rate)], source_rate, PITCHED_RATE, quality="LQ")


def _brightened(tone: Samples, pitch: int, amount: float) -> Samples:
    """Between two layers, a harder blow gives more of the upper partials. At an `amount` of 1 they are doubled."""
    corner_hz = min(3 * 440 * 2 ** ((pitch - 69) / 12) + 500, 4000)
    pole = np.exp(-2 * np.pi * corner_hz / PITCHED_RATE)
    lower_partials = effects.low_pass(tone, pole).astype(np.float32)
    return lower_partials + np.float32(2**amount) * (tone - lower_partials)


def _envelope(instrument: _Instrument, pitch: int, sample_count: int, free_seconds: float) -> Samples:
    seconds = np.arange(sample_count, dtype=np.float32) / PITCHED_RATE
    damped_seconds = np.maximum(seconds - np.float32(free_seconds), 0)
    damper_db = -np.float32(instrument.damping_db_per_second[pitch]) * damped_seconds
    leak_db = np.float32(instrument.leak_db[pitch]) - 30 * damped_seconds
    level_db = np.maximum(damper_db, leak_db) - np.float32(instrument.extra_decay_db_per_second) * seconds
    fade = np.minimum(np.arange(sample_count, 0, -1, dtype=np.float32) / _FADE_SAMPLES, 1)
    return np.exp(level_db * np.float32(np.log(10) / 20)) * fade


def _sympathetic_strings(strings: Samples, presses: Presses, rng: np.random.Generator) -> Samples:
    """While the pedal is down every string rings a little: with the notes, and from the dampers' leaving them."""
    if not len(presses):
        return np.zeros_like(strings)
    seconds = np.arange(len(strings)) / PITCHED_RATE
    is_down = next_lift_seconds(seconds, presses) > seconds
    undamped = effects.low_pass(is_down, np.exp(-1 / (0.04 * PITCHED_RATE))).astype(np.float32)

    brushing = random_impulses(presses[:, 0], len(strings), rng) * strings.std() * log_uniform(rng, 10, 150)
    ringing = scipy.signal.oaconvolve(strings * undamped + brushing, _open_strings_response(rng))
    return effects.scaled(ringing[: len(strings)] * undamped, rng.uniform(-32, -16))


def _open_strings_response(rng: np.random.Generator) -> Samples:
    """Every key's first partials, decaying. Its energy is 1."""
    sample_count = round(_RESONANCE_SECONDS * PITCHED_RATE)
    fundamentals_hz = 440 * 2 ** ((np.arange(21, 97) - 69) / 12)
    partials_hz = np.outer(fundamentals_hz, np.arange(1, _RESONATING_PARTIALS + 1)).ravel()
    partials_hz = partials_hz[partials_hz < 0.45 * PITCHED_RATE] * rng.uniform(0.997, 1.003)

    spectrum = np.zeros(sample_count // 2 + 1, complex)
    phases = rng.uniform(0, 2 * np.pi, len(partials_hz))
    spectrum[np.round(partials_hz * _RESONANCE_SECONDS).astype(int)] = np.exp(1j * phases) / (1 + partials_hz / 800)
    response = np.fft.irfft(spectrum, sample_count) * np.exp(-np.linspace(0, 4, sample_count))
    return (response / np.linalg.norm(response)).astype(np.float32)
