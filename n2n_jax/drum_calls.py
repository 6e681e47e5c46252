"""The Python calls behind `n2n transcribe`, `inpaint`, `generate` and `refine`.

All four take these keywords:
    model: a shipped model's name, or a model folder.
    steps: sampling steps; by default the model's own.
    seed: for the sampler's noise.
    bpm: the tempo of the MIDI grid; by default it is estimated. No hit moves.
    plot: a `.png` file in which to draw the hits over the spectrogram.
    progress: whether to show a progress bar on standard error.
"""

import functools
import os
from pathlib import Path
from typing import Any, TypedDict, Unpack

from n2n_jax.audio.reading import AudioSource, audio_files
from n2n_jax.audio.recording import Recording
from n2n_jax.errors import InputError, warn
from n2n_jax.files import PathLike
from n2n_jax.models import folders
from n2n_jax.models.noise_to_notes import inventing, refining
from n2n_jax.models.noise_to_notes.transcriber import DrumTranscriber, Sampling
from n2n_jax.notes.formats import read_drums
from n2n_jax.notes.notes import Notes
from n2n_jax.notes.tempo import check_bpm, with_grid

DEFAULT_MODEL = "drums"
MAX_GENERATED_SECONDS = 3600


class Settings(TypedDict, total=False):
    model: PathLike
    steps: int | None
    seed: int
    bpm: float | None
    plot: PathLike | None
    progress: bool


def transcribe(audio: AudioSource, sample_rate: int | None = None, **settings: Unpack[Settings]) -> Notes:
    """The drum hits of a recording: a path, or an array with its `sample_rate`.

    >>> n2n_jax.transcribe("take.wav").write("take.mid")
    """
    if isinstance(audio, str | os.PathLike) and Path(audio).is_dir():
        raise InputError(f"{audio}: is a folder; n2n_jax.transcribe_folder takes those")
    job = _Job(**settings)
    recording = job.hear(audio, sample_rate)
    return job.finish(recording, job.transcriber.transcribe(recording, job.sampling))


def transcribe_folder(folder: PathLike, **settings: Unpack[Settings]) -> dict[Path, Notes]:
    """The hits of each audio file in `folder`. A file that cannot be read is left out, with a warning."""
    if settings.get("plot"):
        raise InputError("plot names one picture, so it cannot be used with a folder")
    check_settings(**settings)
    results = {}
    for path in audio_files(Path(folder)):
        try:
            results[path] = transcribe(path, **settings)
        except InputError as error:
            warn(str(error))
    return results


def inpaint(
    audio: AudioSource,
    sample_rate: int | None = None,
    *,
    start_seconds: float,
    end_seconds: float,
    **settings: Unpack[Settings],
) -> Notes:
    """Like `transcribe`, but the span's audio is not heard, and its hits are invented to fit what surrounds it."""
    if not 0 <= start_seconds < end_seconds:
        raise InputError(
            f"the span must start at 0 s or later and end after that, not {start_seconds:g} to {end_seconds:g} s"
        )
    job = _Job(**settings)
    recording = job.hear(audio, sample_rate)
    if start_seconds >= recording.seconds:
        raise InputError(f"the span starts at {start_seconds:g} s, but the audio ends at {recording.seconds:.2f} s")
    span = (start_seconds, min(end_seconds, recording.seconds))
    return job.finish(recording, inventing.inpaint(job.transcriber, recording, span, job.sampling))


def generate(seconds: float, **settings: Unpack[Settings]) -> Notes:
    """An invented drum part. Each `seed` gives another."""
    if not 0 < seconds <= MAX_GENERATED_SECONDS:
        raise InputError(f"seconds must be above 0 and at most {MAX_GENERATED_SECONDS}, not {seconds:g}")
    job = _Job(**settings)
    silence = Recording(job.transcriber.config.spectrogram, seconds)
    return job.finish(silence, inventing.generate(job.transcriber, silence, job.sampling, settings.get("bpm")))


def refine(
    audio: AudioSource, sample_rate: int | None = None, *, notes: PathLike | Notes, **settings: Unpack[Settings]
) -> Notes:
    """The draft `notes`, corrected against the audio. Hits that are kept keep their time, pitch and velocity."""
    job, draft = _Job(**settings), read_drums(notes)
    recording = job.hear(audio, sample_rate)
    return job.finish(recording, refining.refine(job.transcriber, recording, draft, job.sampling))


def check_settings(**settings: Unpack[Settings]) -> None:
    """Raises now what would otherwise be raised for every file of a batch."""
    _Job(**settings)


class _Job:
    def __init__(
        self, model: PathLike = DEFAULT_MODEL, bpm: float | None = None, plot: PathLike | None = None, **sampling: Any
    ):
        check_bpm(bpm)
        if plot is not None and Path(plot).suffix.lower() != ".png":
            raise InputError(f"{plot}: a plot is written as .png")
        self.sampling, self._bpm, self._plot = Sampling(**sampling), bpm, plot
        folder = folders.find_model(model)
        self.transcriber = _load(folder, folders.last_changed(folder))
        self.transcriber.prepare(self.sampling)

    def hear(self, audio: AudioSource, sample_rate: int | None) -> Recording:
        return self.transcriber.hear(audio, sample_rate)

    def finish(self, recording: Recording, hits: Notes) -> Notes:
        if self._plot is not None:
            from n2n_jax.plotting import draw_hits, save_figure

            save_figure(draw_hits(recording, hits), Path(self._plot))
        return with_grid(hits, self._bpm) if hits.beat_seconds is None else hits


@functools.lru_cache(maxsize=2)
def _load(folder: Path, last_changed: object) -> DrumTranscriber:
    return DrumTranscriber.load(folder)
