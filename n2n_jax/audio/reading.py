"""Any audio source as samples at one rate: a stream of mono ones, or all of them in stereo."""

import contextlib
import io
import itertools
import numbers
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
import soxr
from jaxtyping import Float

from n2n_jax.audio.blocks import Block, NotAudioError, check_length
from n2n_jax.audio.decoding import array_blocks, count_tracks, file_blocks
from n2n_jax.errors import InputError
from n2n_jax.files import open_input
from n2n_jax.streams import Source, is_file, name_of, rereadable

# A file in any of its forms, or samples.
AudioSource = Source | np.ndarray
Samples = Float[np.ndarray, "samples"]

AUDIO_SUFFIXES = frozenset(
    {".wav", ".wave", ".rf64", ".w64", ".bwf", ".aif", ".aiff", ".aifc", ".caf", ".au", ".flac", ".ape", ".wv"}
    | {".ogg", ".oga", ".opus", ".mp3", ".mp2", ".m4a", ".aac", ".wma", ".mp4", ".m4v", ".mov", ".mkv", ".mka", ".webm"}
)
# A channel this strongly against the loudest one is taken to be wired backwards.
_INVERTED_CORRELATION = -0.5
_FADE_IN_SECONDS = 0.15
# Sound under this share of the peak so far is taken for the tail of an earlier note.
_TAIL_LEVEL = 0.1
_LARGEST_SAMPLE = 1e12
_NO_SAMPLES = np.zeros(0, np.float32)


class FolderContents(NamedTuple):
    audio: list[Path]
    # Without hidden ones, such as `.DS_Store`.
    other_files: list[Path]


def folder_contents(folder: Path) -> FolderContents:
    """The files directly in `folder`, told apart by content.

    One that is only named as audio counts as audio too, so that its fault is reported.
    """
    contents = FolderContents([], [])
    for path in sorted(filter(Path.is_file, folder.iterdir())):
        is_hidden = path.name.startswith(".")
        is_named_as_audio = path.suffix.lower() in AUDIO_SUFFIXES and not is_hidden
        if is_named_as_audio or _holds_audio(path):
            contents.audio.append(path)
        elif not is_hidden:
            contents.other_files.append(path)
    return contents


def audio_folder(folder: Path) -> FolderContents:
    """Refuses a folder that has no audio."""
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder")
    contents = folder_contents(folder)
    if not contents.audio:
        raise InputError(f"{folder}: holds no audio files (its subfolders are not searched)")
    return contents


def audio_files(folder: Path) -> list[Path]:
    return audio_folder(folder).audio


def stream_mono(
    source: AudioSource, target_rate: int, sample_rate: int | None = None, audio_track: int | None = None
) -> Iterator[Samples]:
    """Raises InputError, naming the source, where it cannot be read.

    Args:
        sample_rate: that of an array.
        audio_track: counted from 1. By default, the track that the file flags as its default.
    """
    with _decoded(source, sample_rate, audio_track) as (blocks, name):
        yield from _resample(_downmix(blocks, name), target_rate)


def read_mono(
    source: AudioSource,
    target_rate: int,
    sample_rate: int | None = None,
    most_seconds: int | None = None,
    audio_track: int | None = None,
) -> Samples:
    most_samples = most_seconds and most_seconds * target_rate
    return _joined(stream_mono(source, target_rate, sample_rate, audio_track), most_samples)


def read_stereo(
    source: AudioSource,
    target_rate: int,
    sample_rate: int | None = None,
    most_seconds: int | None = None,
    audio_track: int | None = None,
) -> Float[np.ndarray, "samples 2"]:
    """A source of any other number of channels gives its mono mix on both sides."""
    most_samples = most_seconds and most_seconds * target_rate
    sides = []
    with _decoded(source, sample_rate, audio_track) as (blocks, name):
        for side, same_blocks in enumerate(itertools.tee(blocks)):
            stream = _resample(_downmix(_one_side(same_blocks, side), name), target_rate)
            sides.append(_joined(stream, most_samples))
    return np.stack(sides, axis=1)


def check_audio_track(audio_track: int | None) -> None:
    if audio_track is not None and not (isinstance(audio_track, numbers.Integral) and audio_track >= 1):
        raise InputError(f"audio tracks are counted from 1, so audio_track cannot be {audio_track!r}")


def tracks_to_read(sources: Sequence[AudioSource], audio_track: int | None) -> list[int | None]:
    """For a call that reads several sources: `audio_track` is meant for those that have more than one track.

    Each source is opened, so none may be a stream.
    """
    check_audio_track(audio_track)
    if audio_track is None:
        return [None] * len(sources)
    has_choice = [is_file(source) and _count_tracks(source) > 1 for source in sources]
    if not any(has_choice):
        # Reading will refuse any track but the first.
        return [audio_track] * len(sources)
    return [audio_track if chooses else None for chooses in has_choice]


@contextlib.contextmanager
def _decoded(
    source: AudioSource, sample_rate: int | None, audio_track: int | None
) -> Iterator[tuple[Iterator[Block], str]]:
    """The source's blocks with all their channels, and its name for messages."""
    check_audio_track(audio_track)
    if is_file(source):
        name = name_of(source, "the audio")
        if sample_rate is not None:
            raise InputError(f"{name}: a file has its own sample rate; sample_rate is for arrays")
        with _opened(source, name) as file:
            yield file_blocks(file, name, audio_track), name
        return
    if sample_rate is None:
        raise InputError("an array of samples needs its sample_rate")
    if audio_track not in (None, 1):
        raise InputError(f"an array has no audio track {audio_track}; audio_track is for files")
    yield array_blocks(np.asarray(source), sample_rate, "the array"), "the array"


def _joined(stream: Iterable[Samples], most_samples: int | None) -> Samples:
    blocks = [_NO_SAMPLES]
    samples_read = 0
    for block in stream:
        blocks.append(block)
        samples_read += len(block)
        if most_samples and samples_read >= most_samples:
            break
    return np.concatenate(blocks)[:most_samples]


def _one_side(blocks: Iterable[Block], side: int) -> Iterator[Block]:
    for block, sample_rate in blocks:
        is_stereo = block.shape[1] == 2
        yield (block[:, [side]] if is_stereo else block), sample_rate


@contextlib.contextmanager
def _opened(source: Source, name: str) -> Iterator[BinaryIO]:
    if isinstance(source, bytes):
        yield io.BytesIO(source)
        return
    # A stream's copy lasts as long as `path` does.
    path = rereadable(source, name)
    with open_input(path) as file:
        if not file.seekable():
            raise InputError(f"{name}: is a device, not a file or a pipe")
        yield file


def _count_tracks(source: Source) -> int:
    name = name_of(source, "the audio")
    with _opened(source, name) as file:
        return count_tracks(file, name)


def _holds_audio(path: Path) -> bool:
    try:
        _count_tracks(path)
    except NotAudioError:
        return False
    except InputError:
        # It is audio with a fault, or cannot be opened. Reading it will say which.
        return True
    return True


def _downmix(blocks: Iterable[Block], name: str) -> Iterator[tuple[Samples, int]]:
    """Averages the channels, turning inverted ones the right way up, and removes any DC offset.

    The spectrogram ignores a steady offset, but would show the steps at the two ends as kicks.
    """
    seconds = 0.0
    dc_offset = np.zeros(0, np.float32)
    covariance = np.zeros((0, 0))
    gap_seconds = 0.0
    peak = 0.0
    for block, sample_rate in blocks:
        samples, channels = block.shape
        seconds += samples / sample_rate
        check_length(seconds, name)
        if not channels:
            gap_seconds += samples / sample_rate
            yield np.zeros(samples, np.float32), sample_rate
            continue
        if not np.abs(block).max() < _LARGEST_SAMPLE:
            raise InputError(f"{name}: holds NaN or infinite samples")
        if channels != len(dc_offset):
            dc_offset = np.median(block, axis=0)
            covariance = np.zeros((channels, channels))
        block = block - dc_offset
        covariance += block.T @ block
        mono = block @ _channel_gains(covariance)
        if gap_seconds >= _FADE_IN_SECONDS:
            _fade_in_tail(mono, sample_rate, peak)
        gap_seconds = 0.0
        peak = max(peak, np.abs(mono).max())
        yield mono, sample_rate


def _fade_in_tail(samples: Samples, sample_rate: int, peak: float) -> None:
    """In place. Where a gap ends while a note still rings, its sudden return would be taken for an onset."""
    start = samples[: round(_FADE_IN_SECONDS * sample_rate)]
    if np.abs(start).max() < _TAIL_LEVEL * peak:
        start *= np.linspace(0, 1, len(start), dtype=np.float32)


def _channel_gains(covariance: Float[np.ndarray, "channels channels"]) -> Float[np.ndarray, "channels"]:
    amplitude = np.sqrt(covariance.diagonal())
    loudest = covariance.diagonal().argmax()
    is_inverted = covariance[loudest] < _INVERTED_CORRELATION * amplitude * amplitude[loudest]
    # The first channel keeps its sign, whichever is loudest, so that the mix never flips.
    signs = np.where(is_inverted != is_inverted[0], -1, 1)
    return (signs / len(signs)).astype(np.float32)


def _resample(blocks: Iterable[tuple[Samples, int]], target_rate: int) -> Iterator[Samples]:
    current_rate = target_rate
    resampler = None
    for samples, sample_rate in blocks:
        if sample_rate != current_rate:
            if resampler:
                yield resampler.resample_chunk(_NO_SAMPLES, last=True)
            current_rate = sample_rate
            resampler = None if sample_rate == target_rate else soxr.ResampleStream(sample_rate, target_rate, 1)
        yield resampler.resample_chunk(samples) if resampler else samples
    if resampler:
        yield resampler.resample_chunk(_NO_SAMPLES, last=True)
