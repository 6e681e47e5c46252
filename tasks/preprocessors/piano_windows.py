"""The seqio preprocessor that cuts piano recordings into windows, and may put each in a room of its own."""

import numpy as np
import tensorflow as tf

from n2n_jax.audio.loudness import loudness_db
from n2n_jax.audio.reading import Samples
from n2n_jax.audio.spectrogram import PITCHED_SPECTROGRAM
from n2n_jax.notes.notes import Notes
from n2n_jax.notes.pedal import PedalledNotes, with_pedal
from n2n_jax.synthetic_data import effects, rooms
from n2n_jax.synthetic_data.action_noises import loud_knocks
from n2n_jax.tasks.builders.records import Record, pedal_columns, read_span
from n2n_jax.tasks.preprocessors.numpy_map import random_map
from n2n_jax.tasks.preprocessors.windows import NOTE_SPECS, Lengths, random_start_in_chunk

_RATE = PITCHED_SPECTROGRAM.sample_rate
_TICK_SAMPLES = PITCHED_SPECTROGRAM.hop_samples
_SPECS = {
    "samples": tf.TensorSpec((None,)),
    "loudness_db": tf.TensorSpec(()),
    **NOTE_SPECS,
    "release_seconds": tf.TensorSpec((None,), tf.float64),
    "pedal_seconds": tf.TensorSpec((None,), tf.float64),
    "knows_pedal": tf.TensorSpec((), tf.bool),
}

# A note this near a window's edge still marks the frames inside it.
_EDGE_SECONDS = 0.1
# What comes this long before a window sets the room ringing.
_LEAD_IN_SAMPLES = _RATE
_TRANSPOSITIONS = (-2, -1, 0, 0, 0, 1, 2)
_NOISE_ALONE_SHARE = 0.015
_ADDED_NOISE_SHARE = 0.7
_KNOCKING_SHARE = 0.4
# A clip is too short to have a whole recording's quiet passages, so some windows are made into those.
_QUIET_SHARE = 0.25
_DB_PER_VELOCITY_DECADE = 48


def piano_windows(dataset: tf.data.Dataset, sequence_length: Lengths, augments: bool = False) -> tf.data.Dataset:
    """`inputs` ticks of 10 ms. With `augments`, each is retuned, equalised and put in a room."""
    if not sequence_length:
        return dataset
    sample_count = sequence_length["inputs"] * _TICK_SAMPLES
    window_seconds = sample_count / _RATE

    def crop(record: Record, rng: np.random.Generator) -> Record:
        if augments and rng.random() < _NOISE_ALONE_SHARE:
            return _noise_alone(sample_count, rng)
        chunk_samples = round(record["seconds"] * _RATE)
        start = random_start_in_chunk(record, chunk_samples, sample_count, rng)
        notes = PedalledNotes.from_columns(record).shifted(-start / _RATE)
        loudness = record["loudness_db"]
        if augments:
            samples, notes = _recorded_anew(record["audio"], start, sample_count, notes, rng)
            notes, loudness = _in_louder_recording(notes, loudness, rng)
        else:
            samples = read_span(record["audio"], start, sample_count, _RATE)
        notes = notes.sounding(-_EDGE_SECONDS, window_seconds + _EDGE_SECONDS)

        # Back to the level of the source, from the level at which it was stored.
        gain = record["gain"]
        return _example(samples / gain, loudness - 20 * np.log10(gain), notes, record.get("knows_pedal", False))

    return random_map(dataset, crop, _SPECS)


def _example(samples: Samples, loudness: float, notes: PedalledNotes, knows_pedal: bool) -> Record:
    return {"samples": samples, "loudness_db": loudness, **notes.columns(), **pedal_columns(notes, knows_pedal)}


def _noise_alone(sample_count: int, rng: np.random.Generator) -> Record:
    """A recording of a silent room is brought up to the loudness of music, and must still give no notes."""
    samples = rooms.background(sample_count, _RATE, rng)
    frame_power = PITCHED_SPECTROGRAM.power(samples).sum(axis=1)
    loudness = loudness_db(frame_power) + rng.exponential(5)
    return _example(samples, loudness, with_pedal(Notes.concatenate([])), knows_pedal=True)


def _recorded_anew(
    flac: bytes,
    start: int,
    sample_count: int,
    notes: PedalledNotes,
    rng: np.random.Generator,
) -> tuple[Samples, PedalledNotes]:
    """Transposes and detunes by resampling, and adds the keys' knocks, EQ, a room and noise."""
    transposition = rng.choice(_TRANSPOSITIONS)
    detuning_semitones = np.clip(rng.normal(0, 0.08), -0.35, 0.35)
    speed = 2 ** ((transposition + detuning_semitones) / 12)

    lead_in = round(_LEAD_IN_SAMPLES * speed)
    dry_count = lead_in + round(sample_count * speed) + _TICK_SAMPLES
    dry = read_span(flac, start - lead_in, dry_count, _RATE)
    if rng.random() < _KNOCKING_SHARE:
        dry = dry + dry.std() * loud_knocks(notes.shifted(lead_in / _RATE), len(dry), rng)
    eq_db = effects.random_eq_db(rng, rng.uniform(0, 4))
    equalised = effects.resample_and_equalise(dry, speed, eq_db, _RATE)
    restoring_gain = dry.std() / (equalised.std() + 1e-9)
    heard = rooms.record(equalised * restoring_gain, _RATE, rng)

    samples = heard[_LEAD_IN_SAMPLES:][:sample_count]
    if rng.random() < _ADDED_NOISE_SHARE:
        samples += effects.scaled(rooms.background(sample_count, _RATE, rng), rng.uniform(-80, -42))
    return samples, notes.stretched(1 / speed).replace(pitch=notes.pitch + transposition)


def _in_louder_recording(
    notes: PedalledNotes, loudness: float, rng: np.random.Generator
) -> tuple[PedalledNotes, float]:
    """The velocities, and the loudness that they are relative to, if the recording had stronger notes elsewhere."""
    louder_db = rng.uniform(0, 12) if rng.random() < _QUIET_SHARE else 0
    velocity = notes.velocity * 10 ** (-louder_db / _DB_PER_VELOCITY_DECADE)
    return notes.replace(velocity=np.ceil(velocity)), loudness + louder_db + rng.normal(0, 1)
