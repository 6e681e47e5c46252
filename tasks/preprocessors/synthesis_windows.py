"""The seqio preprocessor that cuts recordings into segments for synthesis, with the notes that sound in them."""

import numpy as np
import tensorflow as tf

from n2n_jax import moved
from n2n_jax.audio.mel_codec import MelCodec
from n2n_jax.audio.spectrogram import PITCHED_SPECTROGRAM
from n2n_jax.notes.notes import Notes
from n2n_jax.tasks.builders.records import Record, read_span
from n2n_jax.tasks.preprocessors.numpy_map import random_map
from n2n_jax.tasks.preprocessors.windows import NOTE_SPECS, Lengths

_RATE = PITCHED_SPECTROGRAM.sample_rate
_SPECS = {"samples": tf.TensorSpec((None,)), **NOTE_SPECS, "context_frames": tf.TensorSpec((), tf.int32)}

# Notes that ended this long before a synthesis window may still be heard in it.
_RINGING_SECONDS = 4.0
# The analysis windows of a segment's last frames reach past its end.
_FOLLOWING_FRAMES = 8
# A piece's first segment has no context, which a uniform start would almost never show.
_FIRST_SEGMENT_SHARE = 0.05


def synthesis_windows(dataset: tf.data.Dataset, sequence_length: Lengths) -> tf.data.Dataset:
    """`targets_context` frames of 20 ms and then `targets` frames, from whose start the notes are timed."""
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
        samples = read_span(record["audio"], first_sample, sample_count, _RATE)
        notes = Notes.from_columns(record).shifted(-start_frame * hop / _RATE)
        notes = notes.sounding(-_RINGING_SECONDS, frames_from_start * hop / _RATE)
        return {
            "samples": samples / record["gain"],
            "context_frames": min(start_frame, context_frames),
            **notes.columns(),
        }

    return random_map(dataset, crop, _SPECS)


moved.forward_old_names(__name__)
