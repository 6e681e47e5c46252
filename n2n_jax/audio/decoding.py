"""Audio files and arrays to blocks of samples, at their own rate and with their own channels."""

import io
import itertools
import os
import struct
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np
import soundfile
from jaxtyping import Float

from n2n_jax.errors import InputError, warn

Block = tuple[Float[np.ndarray, "samples channels"], int]  # With its sample rate.

MAX_AUDIO_HOURS = 12
BLOCK_SAMPLES = 1 << 16
_MAX_CHANNELS = 64
_SAMPLE_RATES = range(1000, 768_001)
_UNKNOWN_LENGTH = 2**62


def check_length(seconds: float, name: str) -> None:
    if seconds > MAX_AUDIO_HOURS * 3600:
        raise InputError(f"{name}: is longer than the limit of {MAX_AUDIO_HOURS} hours; split it first")


def check_rate(sample_rate: float, name: str) -> None:
    if not _SAMPLE_RATES[0] <= sample_rate <= _SAMPLE_RATES[-1]:
        raise InputError(f"{name}: a sample rate of {sample_rate} Hz is outside 1 to 768 kHz")


def array_blocks(array: np.ndarray, sample_rate: int, name: str) -> Iterator[Block]:
    """Takes samples along the longer axis. Integers are scaled as a file's would be."""
    check_rate(sample_rate, name)
    if array.ndim not in (1, 2) or array.dtype.kind not in "iuf":
        raise InputError(
            f"{name}: must be real numbers in one or two dimensions, not {array.dtype} of shape {array.shape}"
        )
    array = array[:, None] if array.ndim == 1 else array.T if 0 < array.shape[0] < array.shape[1] else array
    if array.shape[1] > _MAX_CHANNELS:
        raise InputError(f"{name}: has {array.shape[1]} channels, more than the limit of {_MAX_CHANNELS}")
    check_length(len(array) / sample_rate, name)
    full_scale = 1.0 if array.dtype.kind == "f" else 2.0 ** (8 * array.itemsize - 1)
    for start in range(0, len(array) if array.size else 0, BLOCK_SAMPLES):
        block = array[start : start + BLOCK_SAMPLES].astype(np.float32, order="C") / np.float32(full_scale)
        yield block - (array.dtype.kind == "u"), sample_rate


def file_blocks(file: BinaryIO, name: str) -> Iterator[Block]:
    """Finds the format from the contents, never from the name."""
    if not file.seekable():
        file = io.BytesIO(file.read())
    if not file.read(1):
        raise InputError(f"{name}: the file is empty")
    if _wav_length_is_usable(file, name):
        try:
            sound = soundfile.SoundFile(_descriptor(file))
        except soundfile.SoundFileError:
            pass
        else:
            with sound:
                if sound.frames < _UNKNOWN_LENGTH:
                    yield from _soundfile_blocks(sound, name)
                    return
    file.seek(0)
    yield from _ffmpeg_blocks(file, name)


def _descriptor(file: BinaryIO) -> BinaryIO | int:
    """Through a Python file object libsndfile would take Ctrl-C for the end of the audio, and guess from its name."""
    if isinstance(file, io.BufferedReader):
        return os.open(file.name, os.O_RDONLY | getattr(os, "O_BINARY", 0))
    return file


def _wav_length_is_usable(file: BinaryIO, name: str) -> bool:
    """Whether libsndfile can be trusted with the file's length. Warns of a WAV header that is wrong."""
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    header = file.read(12)
    # libsndfile guesses an MP3's length, and stops there.
    usable = not (header[:3] == b"ID3" or header[:1] == b"\xff")
    while header[:4] == b"RIFF" and header[8:] == b"WAVE" and len(chunk := file.read(8)) == 8:
        kind, promised = struct.unpack("<4sI", chunk)
        if kind == b"data":
            held = size - file.tell()
            if promised > held or (held and not promised):
                warn(f"{name}: its header promises {promised} bytes of audio, but it holds {held}; reading those")
                usable = promised > 0
            break
        file.seek(promised + promised % 2, io.SEEK_CUR)
    file.seek(0)
    return usable


def _soundfile_blocks(sound: soundfile.SoundFile, name: str) -> Iterator[Block]:
    check_rate(sound.samplerate, name)
    check_length(sound.frames / sound.samplerate, name)
    read = 0
    try:
        while len(block := sound.read(BLOCK_SAMPLES, dtype="float32", always_2d=True)):
            read += len(block)
            yield block, sound.samplerate
    except soundfile.SoundFileError as error:
        _report_damage(name, read / sound.samplerate, error)


def _ffmpeg_blocks(file: BinaryIO, name: str) -> Iterator[Block]:
    import av

    try:
        # With no protocol allowed, a playlist cannot make FFmpeg open other files or addresses.
        container = av.open(_Nameless(file), "r", options={"protocol_whitelist": "none"}, metadata_errors="ignore")
    except (av.FFmpegError, OSError) as error:
        raise InputError(f"{name}: not an audio file, or in a format that cannot be read") from error
    with container:
        if not container.streams.audio:
            raise InputError(f"{name}: holds no audio")
        check_length((container.duration or 0) / av.time_base, name)
        stream = container.streams.audio[0]
        check_rate(stream.rate or 0, name)
        # Streams that were joined end to end may change rate or layout, which needs a new converter.
        converter, converted_from, seconds = None, None, 0.0
        try:
            for frame in itertools.chain(container.decode(stream), [None]):
                kind = frame and (frame.rate, frame.layout.name, frame.format.name)
                ready = converter.resample(None) if converter and kind != converted_from else []
                if frame:
                    if kind != converted_from:
                        converter, converted_from = av.AudioResampler("flt", frame_size=BLOCK_SAMPLES), kind
                    assert converter is not None
                    frame.pts = None
                    ready += converter.resample(frame)
                for block in ready:
                    seconds += block.samples / block.rate
                    yield block.to_ndarray().reshape(block.samples, -1), block.rate
        except av.FFmpegError as error:
            for block in converter.resample(None) if converter else []:
                seconds += block.samples / block.rate
                yield block.to_ndarray().reshape(block.samples, -1), block.rate
            _report_damage(name, seconds, error)


def _report_damage(name: str, seconds_read: float, error: Exception) -> None:
    if not seconds_read:
        raise InputError(f"{name}: the audio is damaged and cannot be decoded") from error
    warn(f"{name}: is damaged after {seconds_read:.1f} s; reading up to there")


class _Nameless:
    """A file without its name, from which FFmpeg would guess the format."""

    def __init__(self, file: BinaryIO):
        self.read, self.seek, self.tell = file.read, file.seek, file.tell
