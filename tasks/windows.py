"""seqio preprocessors that cut stored records into windows.

Given `sequence_length`, a task yields random windows to train on. Without it, it yields whole recordings.
"""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np
import seqio
import soundfile
import tensorflow as tf
from n2n_jax.tasks.numpy_map import call_numpy
from n2n_jax.tasks.recordings import SPECTROGRAM
from n2n_jax.tasks.rendered_drums import CLIP_FRAMES, decode_power

from n2n_jax.audio.loudness import relative_log_mel
from n2n_jax.audio.reading import read_mono
from n2n_jax.errors import InputError
from n2n_jax.notes.notes import COLUMN_TYPES, Notes
from n2n_jax.rendering.remixing import remix
from n2n_jax.rendering.velocities import amplify

_WINDOW_SPECS = {
    "inputs": tf.TensorSpec((None, SPECTROGRAM.bins), tf.float32),
    # Empty where only the spectrogram was stored.
    "samples": tf.TensorSpec((None,), tf.float32),
    **{name: tf.TensorSpec((None,), dtype) for name, dtype in COLUMN_TYPES.items()},
}
# A hit this near a window's edge still marks the frames inside it.
_EDGE_SECONDS = 0.05
_CONTEXT_FRAMES = 3

Lengths = Mapping[str, int] | None


def _window(log_mel: np.ndarray, samples: np.ndarray, hits: Notes, start_frame: int) -> dict[str, np.ndarray]:
    hits = hits.shifted(-start_frame / SPECTROGRAM.frames_per_second)
    hits = hits.between(-_EDGE_SECONDS, len(log_mel) / SPECTROGRAM.frames_per_second + _EDGE_SECONDS)
    return {"inputs": log_mel, "samples": samples, **hits.columns()}


def remix_rendered_clips(dataset: tf.data.Dataset, sequence_length: Lengths) -> tf.data.Dataset:
    frames = sequence_length["inputs"] if sequence_length else CLIP_FRAMES
    if frames > CLIP_FRAMES:
        raise InputError(f"rendered clips have {CLIP_FRAMES} frames, fewer than the inputs' length of {frames}")

    def mix(record: dict[str, Any]) -> dict[str, np.ndarray]:
        rng = np.random.default_rng(record["seed"].view(np.uint64))
        band = decode_power(record["band"]) if len(record["band"]) else None
        log_mel, softer_db = remix(decode_power(record["drums"]), band, SPECTROGRAM, rng)
        hits, start = Notes.from_columns(record), int(rng.integers(CLIP_FRAMES - frames + 1))
        hits = hits[:0] if softer_db is None else hits.replace(velocity=amplify(hits.velocity, -softer_db))
        return _window(log_mel[start : start + frames], np.zeros(0), hits, start)

    return _random_map(dataset, mix)


def crop_recorded_chunks(
    dataset: tf.data.Dataset, sequence_length: Lengths, with_mert: bool = False
) -> tf.data.Dataset:
    """Cached MERT features are of the whole chunk, so `with_mert` takes that as the window."""
    if not sequence_length:
        return dataset
    frames, hop = sequence_length["inputs"], SPECTROGRAM.hop_samples

    def crop(record: dict[str, Any]) -> dict[str, np.ndarray]:
        rng = np.random.default_rng(record["seed"].view(np.uint64))
        spare = round(record["seconds"] * SPECTROGRAM.frames_per_second) - frames
        # Where a take begins or ends the window may run into silence, as it does at inference.
        before, after = (frames // 8 * int(record[edge]) for edge in ("starts_take", "ends_take"))
        start = 0 if with_mert else int(rng.integers(min(spare, 0) - before, max(spare, 0) + after + 1))
        samples = read_span(record["audio"], (start - _CONTEXT_FRAMES) * hop, (frames + 2 * _CONTEXT_FRAMES) * hop)
        power = SPECTROGRAM.power(samples)[_CONTEXT_FRAMES : _CONTEXT_FRAMES + frames]
        hits = Notes.from_columns(record)
        inner = samples[_CONTEXT_FRAMES * hop : -_CONTEXT_FRAMES * hop]
        window = _window(relative_log_mel(power, record["loudness_db"]), inner, hits, start)
        if with_mert and (spare or not record["mert"]):
            raise InputError(f"{record['id'].decode()}: has no cached MERT features for a window of {frames} frames")
        return window | {"mert": np.load(io.BytesIO(record["mert"]))} if with_mert else window

    return _random_map(dataset, crop, {"mert": tf.TensorSpec((None, None), tf.float32)} if with_mert else None)


def read_span(flac: bytes, start_sample: int, sample_count: int) -> np.ndarray:
    """Decodes only the span, counted at the spectrogram's rate. Outside the audio it is silent."""
    span, first = np.zeros(sample_count, np.float32), max(start_sample, 0)
    with soundfile.SoundFile(io.BytesIO(flac)) as file:
        ratio = file.samplerate / SPECTROGRAM.sample_rate
        file.seek(min(round(first * ratio), file.frames))
        stored = file.read(round((start_sample + sample_count - first) * ratio), dtype="float32")
        if stored.ndim > 1 or ratio != 1:
            stored = read_mono(stored, SPECTROGRAM.sample_rate, file.samplerate)
    stored = stored[: sample_count - (first - start_sample)]
    span[first - start_sample :][: len(stored)] = stored
    return span


def _random_map(
    dataset: tf.data.Dataset, function: Any, more_specs: Mapping[str, tf.TensorSpec] | None = None
) -> tf.data.Dataset:
    @seqio.map_over_dataset(num_seeds=1)
    def apply(record: Mapping[str, tf.Tensor], seed: tf.Tensor) -> dict[str, tf.Tensor]:
        return call_numpy(function, {**record, "seed": seed}, {**_WINDOW_SPECS, **(more_specs or {})})

    return apply(dataset)
