"""How notes, audio and spectrograms are stored in a prepared dataset's records."""

import io
import math
from typing import Any

import numpy as np
import soundfile
import tensorflow_datasets as tfds
from jaxtyping import Float, UInt8

from n2n_jax.audio.loudness import to_decibels, to_power
from n2n_jax.audio.reading import Samples, read_mono
from n2n_jax.notes.notes import COLUMN_TYPES, Notes
from n2n_jax.notes.pedal import PedalledNotes

# One example of a dataset, by feature name.
Record = dict[str, Any]

_PEAK = 0.98
# A spectrogram is stored in bytes: 255 is its peak, each code below is one step quieter, and 0 is silence.
_STEP_DB = 0.4
_CODES = np.arange(256, dtype=np.float32)
_POWER_OF_CODE = to_power((_CODES - 255) * _STEP_DB) * (_CODES > 0)


def note_features() -> dict[str, tfds.features.FeatureConnector]:
    features = {}
    for name, dtype in COLUMN_TYPES.items():
        # Records hold floating-point lists in 32 bits unless they are stored as bytes.
        encoding = "bytes" if dtype is np.float64 else "none"
        features[name] = tfds.features.Tensor(shape=(None,), dtype=dtype, encoding=encoding)
    return features


def recording_features() -> dict[str, Any]:
    return {
        "id": tfds.features.Text(),
        "audio": tfds.features.Scalar(np.str_, doc="A FLAC file's bytes."),
        "seconds": np.float32,
        "gain": tfds.features.Scalar(np.float32, doc="What the source's samples were multiplied by."),
        "loudness_db": tfds.features.Scalar(np.float32, doc="Of the whole take, at this record's gain."),
        "starts_take": np.bool_,
        "ends_take": np.bool_,
        "mert": tfds.features.Scalar(np.str_, doc="A .npy file's bytes, or nothing."),
        "written_labels": tfds.features.Text(doc="JSON of each label's times, for a whole take from a table."),
        **note_features(),
    }


def pedal_features() -> dict[str, Any]:
    times = tfds.features.Tensor(shape=(None,), dtype=np.float64, encoding="bytes")
    return {"release_seconds": times, "pedal_seconds": times, "knows_pedal": np.bool_}


def pedal_columns(notes: PedalledNotes, knows_pedal: bool) -> Record:
    """`pedal_seconds` has each press and then its lift."""
    pedal_seconds = notes.pedal_seconds.ravel()
    return {"release_seconds": notes.release_seconds, "pedal_seconds": pedal_seconds, "knows_pedal": knows_pedal}


def recording_record(
    name: str,
    flac: bytes,
    seconds: float,
    source_loudness_db: float,
    gain: float,
    notes: Notes,
) -> Record:
    """The record of a whole take. A chunk overwrites `starts_take` and `ends_take`."""
    return {
        "id": name,
        "audio": flac,
        "seconds": seconds,
        "gain": gain,
        "loudness_db": source_loudness_db + 20 * math.log10(gain),
        "starts_take": True,
        "ends_take": True,
        "mert": b"",
        "written_labels": "{}",
        **notes.columns(),
    }


def full_scale_gain(samples: Samples) -> float:
    peak = float(np.abs(samples).max(initial=0))
    return _PEAK / max(peak, 1e-6)


def encode_flac(samples: np.ndarray, rate: int, subtype: str = "PCM_16") -> bytes:
    buffer = io.BytesIO()
    soundfile.write(buffer, samples, rate, subtype, format="FLAC")
    return buffer.getvalue()


def read_span(flac: bytes, start_sample: int, sample_count: int, rate: int) -> Samples:
    """Decodes only the span, counted at `rate`. Outside the audio it is silent."""
    first_sample = max(start_sample, 0)
    leading_silence = first_sample - start_sample
    wanted_count = max(sample_count - leading_silence, 0)
    with soundfile.SoundFile(io.BytesIO(flac)) as file:
        rate_ratio = file.samplerate / rate
        file.seek(min(round(first_sample * rate_ratio), file.frames))
        stored = file.read(round(wanted_count * rate_ratio), dtype="float32")
        needs_conversion = stored.ndim > 1 or rate_ratio != 1
        if len(stored) and needs_conversion:
            stored = read_mono(stored, rate, file.samplerate)

    stored = stored.ravel()[:wanted_count]
    span = np.zeros(sample_count, np.float32)
    span[leading_silence : leading_silence + len(stored)] = stored
    return span


def encode_power(power: Float[np.ndarray, "frames bins"]) -> UInt8[np.ndarray, "frames bins"]:
    """Steps of 0.4 dB down from the clip's peak, with 0 for silence."""
    peak = power.max(initial=0) + 1e-20
    below_peak_db = to_decibels(power / peak)
    codes = np.round(255 + below_peak_db / _STEP_DB)
    return np.clip(codes, 0, 255).astype(np.uint8)


def decode_power(codes: UInt8[np.ndarray, "frames bins"]) -> Float[np.ndarray, "frames bins"]:
    return _POWER_OF_CODE[codes]


def power_feature(bins: int) -> tfds.features.FeatureConnector:
    return tfds.features.Tensor(shape=(None, bins), dtype=np.uint8, encoding="bytes")
