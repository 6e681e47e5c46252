"""Any audio source as a stream of mono samples at one rate."""

import io
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import soxr
from jaxtyping import Float

from n2n_jax.audio.decoding import Block, array_blocks, check_length, file_blocks
from n2n_jax.errors import InputError
from n2n_jax.files import PathLike, open_input, visible_files

# A path, a file's contents, or samples.
AudioSource = PathLike | bytes | np.ndarray
Samples = Float[np.ndarray, "samples"]

AUDIO_SUFFIXES = frozenset(
    {".wav", ".wave", ".rf64", ".w64", ".bwf", ".aif", ".aiff", ".aifc", ".caf", ".au", ".flac", ".ape", ".wv"}
    | {".ogg", ".oga", ".opus", ".mp3", ".mp2", ".m4a", ".aac", ".wma", ".mp4", ".m4v", ".mov", ".mkv", ".mka", ".webm"}
)
# A channel this strongly against the loudest one is taken to be wired backwards.
_INVERTED_CORRELATION = -0.5
_LARGEST_SAMPLE = 1e12


def audio_files(folder: Path) -> list[Path]:
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder")
    if files := visible_files(folder, AUDIO_SUFFIXES):
        return files
    raise InputError(f"{folder}: holds no audio files (its subfolders are not searched)")


def stream_mono(source: AudioSource, target_rate: int, sample_rate: int | None = None) -> Iterator[Samples]:
    """`sample_rate` is that of an array. Raises InputError, naming the source, where it cannot be read."""
    if isinstance(source, str | os.PathLike | bytes):
        name = "the audio" if isinstance(source, bytes) else os.fspath(source)
        if sample_rate is not None:
            raise InputError(f"{name}: a file has its own sample rate; sample_rate is for arrays")
        with io.BytesIO(source) if isinstance(source, bytes) else open_input(source) as file:
            yield from _resample(_downmix(file_blocks(file, name), name), target_rate)
    elif sample_rate is None:
        raise InputError("an array of samples needs its sample_rate")
    else:
        blocks = array_blocks(np.asarray(source), sample_rate, "the array")
        yield from _resample(_downmix(blocks, "the array"), target_rate)


def read_mono(
    source: AudioSource, target_rate: int, sample_rate: int | None = None, most_seconds: int | None = None
) -> Samples:
    blocks, count, limit = [np.zeros(0, np.float32)], 0, most_seconds and most_seconds * target_rate
    for block in stream_mono(source, target_rate, sample_rate):
        blocks.append(block)
        if limit and (count := count + len(block)) >= limit:
            break
    return np.concatenate(blocks)[:limit]


def _downmix(blocks: Iterable[Block], name: str) -> Iterator[tuple[Samples, int]]:
    """Averages the channels, turning inverted ones the right way up, and removes any DC offset.

    The spectrogram ignores a steady offset, but would hear the steps at the two ends as kicks.
    """
    seconds, offset, covariance = 0.0, np.zeros(0, np.float32), np.zeros((0, 0))
    for block, rate in blocks:
        if not np.abs(block).max() < _LARGEST_SAMPLE:
            raise InputError(f"{name}: holds NaN or infinite samples")
        seconds += len(block) / rate
        check_length(seconds, name)
        channels = block.shape[1]
        if channels != len(offset):
            offset, covariance = np.median(block, axis=0), np.zeros((channels, channels))
        block = block - offset
        covariance += block.T @ block
        loudest, spread = covariance.diagonal().argmax(), np.sqrt(covariance.diagonal())
        inverted = covariance[loudest] < _INVERTED_CORRELATION * spread * spread[loudest]
        # The first channel keeps its sign, whichever is loudest, so that the mix never flips.
        yield block @ (np.where(inverted != inverted[0], -1, 1) / channels).astype(np.float32), rate


def _resample(blocks: Iterable[tuple[Samples, int]], target_rate: int) -> Iterator[Samples]:
    nothing, current_rate, stream = np.zeros(0, np.float32), target_rate, None
    for samples, rate in blocks:
        if rate != current_rate:
            if stream:
                yield stream.resample_chunk(nothing, last=True)
            current_rate, stream = rate, None if rate == target_rate else soxr.ResampleStream(rate, target_rate, 1)
        yield stream.resample_chunk(samples) if stream else samples
    if stream:
        yield stream.resample_chunk(nothing, last=True)
