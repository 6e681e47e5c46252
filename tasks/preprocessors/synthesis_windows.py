"""The seqio preprocessor that cuts recordings into segments for synthesis, with the notes that sound in them."""

import numpy as np
import soxr
import tensorflow as tf

from n2n_jax import moved
from n2n_jax.audio.mel_codec import MelCodec
from n2n_jax.audio.reading import Samples
from n2n_jax.audio.spectrogram import PITCHED_SPECTROGRAM
from n2n_jax.notes.notes import Notes
from n2n_jax.synthetic_data import effects
from n2n_jax.synthetic_data.draws import draw_by_share
from n2n_jax.synthetic_data.ensembles import recoloured
from n2n_jax.tasks.builders.records import Record, read_span
from n2n_jax.tasks.preprocessors.numpy_map import random_map
from n2n_jax.tasks.preprocessors.windows import NOTE_SPECS, Lengths

_RATE = PITCHED_SPECTROGRAM.sample_rate
_SPECS = {
    "samples": tf.TensorSpec((None,)),
    **NOTE_SPECS,
    "context_frames": tf.TensorSpec((), tf.int32),
    "follows": tf.TensorSpec((), tf.bool),
}

# Notes that ended this long before a synthesis window may still be heard in it.
_RINGING_SECONDS = 4.0
# The analysis windows of a segment's last frames reach past its end.
_FOLLOWING_FRAMES = 8
# A piece's first segment has no context, which a uniform start would almost never show.
_FIRST_SEGMENT_SHARE = 0.05
# What comes this long before a window sets the room ringing.
_LEAD_IN_SAMPLES = 2 * _RATE
_CONTEXT_SHARES = {"none": 0.22, "reference": 0.15}


def synthesis_windows(dataset: tf.data.Dataset, sequence_length: Lengths, augments: bool = False) -> tf.data.Dataset:
    """`targets_context` frames of 20 ms and then `targets` frames, from whose start the notes are timed.

    With `augments`, each window has a colour and a room of its own, and its context may be missing or from elsewhere.
    """
    if not sequence_length:
        return dataset
    hop = MelCodec().hop_samples
    target_frames = sequence_length["targets"]
    context_frames = sequence_length.get("targets_context", 0)
    frames_from_start = target_frames + _FOLLOWING_FRAMES
    sample_count = (context_frames + frames_from_start) * hop

    def crop(record: Record, rng: np.random.Generator) -> Record:
        chunk_frames = int(record["seconds"] * _RATE) // hop
        spare_frames = max(chunk_frames - target_frames, 0)
        is_first_segment = record["starts_take"] and rng.random() < _FIRST_SEGMENT_SHARE
        start_frame = 0 if is_first_segment else int(rng.integers(spare_frames + 1))

        first_sample = (start_frame - context_frames) * hop
        context_kind = draw_by_share(_CONTEXT_SHARES, rng) if augments else None
        if augments:
            reference_count = context_frames * hop if context_kind == "reference" else 0
            samples = _recoloured_span(record, first_sample, sample_count, reference_count, rng)
        else:
            samples = read_span(record["audio"], first_sample, sample_count, _RATE)
        real_frames = {None: min(start_frame, context_frames), "none": 0, "reference": context_frames}[context_kind]

        notes = Notes.from_columns(record).shifted(-start_frame * hop / _RATE)
        notes = notes.sounding(-_RINGING_SECONDS - context_frames * hop / _RATE, frames_from_start * hop / _RATE)
        return {
            "samples": samples / record["gain"],
            "context_frames": real_frames,
            "follows": context_kind != "reference",
            **notes.columns(),
        }

    return random_map(dataset, crop, _SPECS)


def _recoloured_span(
    record: Record, first_sample: int, sample_count: int, reference_count: int, rng: np.random.Generator
) -> Samples:
    """Its first `reference_count` samples come from elsewhere, in the same colour and at a level of their own."""
    dry = read_span(record["audio"], first_sample - _LEAD_IN_SAMPLES, _LEAD_IN_SAMPLES + sample_count, _RATE)
    coloured = recoloured(np.concatenate([_elsewhere(record, reference_count, rng), dry]), rng)
    reference = effects.scaled(coloured[:reference_count], rng.normal(0, 5))
    return np.concatenate([reference, coloured[-sample_count:][reference_count:]])


def _elsewhere(record: Record, sample_count: int, rng: np.random.Generator) -> Samples:
    """Other notes in the same sound: another part of the clip, in another key."""
    speed = 2 ** (rng.integers(-3, 4) / 12)
    needed_count = round(sample_count * speed) + 2
    start = int(rng.integers(max(round(record["seconds"] * _RATE) - needed_count, 1)))
    return soxr.resample(read_span(record["audio"], start, needed_count, _RATE), speed, 1)[:sample_count]


moved.forward_old_names(__name__)
