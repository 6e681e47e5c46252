"""`Transcriber`: a drum or piano model, loaded once."""

import functools
import os
import pkgutil
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from n2n_jax import defaults
from n2n_jax.audio.reading import AudioSource
from n2n_jax.audio.recording import Recording
from n2n_jax.audio.spectrogram import PITCHED_SPECTROGRAM, MelSpectrogram
from n2n_jax.errors import InputError
from n2n_jax.files import PathLike
from n2n_jax.notes.io.drum_map_files import DrumMapSource
from n2n_jax.notes.notes import Notes
from n2n_jax.notes.rhythm.meter import Meter
from n2n_jax.notes.rhythm.quantizing import Division
from n2n_jax.store import folders
from n2n_jax.transcription.finishing import finish_drums, finish_piano
from n2n_jax.transcription.options import Options

if TYPE_CHECKING:
    from n2n_jax.store.loaded import LoadedModel

DRUMS = "noise_to_notes"
PIANO = "piano"
# Each family's class, by name, so that a job imports only the one that it runs.
_CLASS_OF_FAMILY = {
    DRUMS: "n2n_jax.models.noise_to_notes.transcriber:DrumTranscriber",
    PIANO: "n2n_jax.models.piano.transcriber:PianoTranscriber",
}


class Transcriber:
    """A drum or piano model, loaded once for any number of recordings.

    >>> transcriber = n2n_jax.Transcriber("drums")
    >>> hits = transcriber.transcribe("take.wav")

    Args:
        model: `drums`, `piano`, or a model folder.

    Raises:
        InputError: The model is missing or damaged, or is of a family that does not transcribe.
    """

    def __init__(self, model: "PathLike | LoadedModel" = defaults.DRUM_MODEL):
        # The evaluator has a checkpoint's weights in memory, and no folder.
        self.model: Any = _load(model) if isinstance(model, str | os.PathLike) else model

    def transcribe(
        self,
        audio: AudioSource | Recording,
        sample_rate: int | None = None,
        *,
        audio_track: int | None = Options.audio_track,
        decoder: str | None = Options.decoder,
        pedal: bool = Options.pedal,
        kit: str = Options.kit,
        sensitivity: float = Options.sensitivity,
        steps: int | None = Options.steps,
        seed: int = Options.seed,
        bpm: float | None = Options.bpm,
        meter: str | Meter | None = Options.meter,
        first_downbeat: float | None = Options.first_downbeat,
        quantize: Division = Options.quantize,
        drum_map: DrumMapSource = Options.drum_map,
        plot: PathLike | None = Options.plot,
        progress: bool = Options.progress,
    ) -> Notes:
        """The notes of a recording.

        Args:
            audio: A path, an open binary file, a file's bytes, or an array of samples.
            sample_rate: An array's rate, in Hz. A file has its own.
            audio_track: Which of a video's audio tracks to read, counted from 1; by default the one that it flags.
            decoder: For piano, `roll` or `language_model`; by default the model's own.
            pedal: For piano. The notes also have `release_seconds` and `pedal_seconds`, and their MIDI has the sustain
                pedal and ends each note when its key comes up.
            kit: For drums. `basic` gives seven pitches: kick, snare, tom, hi-hat, crash, ride and bell. `full`
                also tells apart side stick, open and pedal hi-hat, three toms, clap, cowbell and tambourine.
            sensitivity: For drums, from -5 to 5. Above 0 fewer hits are missed, and more false ones are written.
            steps: For drums, the number of sampling steps; by default the model's own. 0 gives the onset head alone.
            seed: For the sampler's noise.
            bpm: A steady tempo for the grid, in quarter notes a minute; by default found for drums, and 120 for piano.
            meter: The time signature, such as `7/8`; by default found for drums, and 4/4 for piano.
            first_downbeat: The time in seconds at which a bar starts; by default found for drums, and 0 for piano.
            quantize: `True` moves the notes to the grid, straight or in triplets beat by beat. `16` or `"8t"` forces
                one note value. Otherwise no note moves.
            drum_map: Numbers the drums for a sampler or module that is not General MIDI: `roland`,
                `addictive-drums-2`, or a CSV file of drums and note numbers.
            plot: A `.png` file in which to draw the notes over the spectrogram.
            progress: Whether to show a progress bar on standard error.

        Returns:
            The notes in order of onset, with their grid of beats.

        Raises:
            InputError: The audio cannot be read, or a keyword is out of range or does not suit the model.
        """
        options = Options.from_arguments(locals())
        return self.transcribe_with(options, audio, sample_rate)

    def transcribe_with(
        self, options: Options, audio: AudioSource | Recording, sample_rate: int | None = None
    ) -> Notes:
        """`transcribe`, with its keywords in one object."""
        self.prepare(options)
        recording = self.load_audio(audio, sample_rate, options.audio_track)
        if self.is_piano:
            notes = self.model.transcribe(recording, options.decoder, options.progress, options.pedal)
        else:
            notes = self.model.transcribe(recording, options.sampling, full_kit=options.full_kit)
        return self.finish(recording, notes, options)

    def prepare(self, options: Options) -> None:
        """Compiles the network, and raises once what would otherwise be raised for every file of a batch."""
        if self.is_piano:
            if options.steps is not None:
                raise InputError("steps is for diffusion models, which a piano model is not")
            if options.full_kit or options.sensitivity:
                raise InputError("kit and sensitivity are for drum models, which a piano model is not")
            if options.quantize and options.bpm is None:
                raise InputError("the beat of a piano is not found, so quantize needs bpm")
            if options.drum_map is not None:
                raise InputError("a drum map is for drum models, which a piano model is not")
            if options.pedal:
                self.model.check_hears_pedal()
            self.model.prepare(options.decoder)
        else:
            if options.decoder is not None:
                raise InputError("decoder is for piano models; pass --model piano")
            if options.pedal:
                raise InputError("pedal is for piano models; pass --model piano")
            self.model.prepare(options.sampling, options.full_kit)

    def load_audio(
        self, audio: AudioSource | Recording, sample_rate: int | None = None, audio_track: int | None = None
    ) -> Recording:
        """Decodes the audio, and computes the spectrogram that the model takes."""
        if isinstance(audio, Recording):
            return audio
        if isinstance(audio, str | os.PathLike) and Path(audio).is_dir():
            raise InputError(f"{audio}: is a folder; n2n_jax.transcribe_folder takes those")
        return self.model.load_audio(audio, sample_rate, audio_track)

    def finish(self, recording: Recording, notes: Notes, options: Options) -> Notes:
        """All that follows the network: the picture, the grid of beats, quantising, and the drum map."""
        finish = finish_piano if self.is_piano else finish_drums
        return finish(recording, notes, options)

    @property
    def is_piano(self) -> bool:
        """Whether the model writes pitched notes, and not drums."""
        return self.model.family == PIANO


def audio_loader(model: PathLike = defaults.DRUM_MODEL) -> Callable[..., Recording]:
    """Does what the model's `load_audio` will do, from its folder alone. So decoding can begin before JAX loads."""
    folder = folders.find_model(model)
    if _read_family(folder) == PIANO:
        return functools.partial(Recording.read, spectrogram=PITCHED_SPECTROGRAM, keep_samples=True)
    config = folders.read_plain_config(folder)
    where = f"{folder / folders.CONFIG_FILE}: config.spectrogram"
    spectrogram = folders.config_from_plain(MelSpectrogram, config.get("spectrogram", {}), where)
    has_mert = config.get("mert") is not None
    return functools.partial(Recording.read, spectrogram=spectrogram, keep_samples=has_mert)


def _load(model: PathLike) -> "LoadedModel":
    from n2n_jax.store.loaded import load_model

    family = _read_family(folders.find_model(model))
    return load_model(pkgutil.resolve_name(_CLASS_OF_FAMILY[family]), model)


def _read_family(folder: Path) -> str:
    family = folders.read_family(folder)
    if family not in _CLASS_OF_FAMILY:
        raise InputError(f"{folder}: is a {family} model, but a {DRUMS} or {PIANO} model is needed")
    return family
