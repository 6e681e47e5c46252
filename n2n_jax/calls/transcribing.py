"""The Python calls behind `n2n transcribe`, for drums and for piano."""

from pathlib import Path

from n2n_jax import defaults
from n2n_jax.audio.reading import AudioSource, audio_files
from n2n_jax.errors import InputError, warn
from n2n_jax.files import PathLike
from n2n_jax.notes.io.drum_map_files import DrumMapSource
from n2n_jax.notes.notes import Notes
from n2n_jax.notes.rhythm.meter import Meter
from n2n_jax.notes.rhythm.quantizing import Division
from n2n_jax.transcription.options import Options
from n2n_jax.transcription.transcriber import Transcriber


def transcribe(
    audio: AudioSource,
    sample_rate: int | None = None,
    *,
    audio_track: int | None = Options.audio_track,
    model: PathLike = defaults.DRUM_MODEL,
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
    """The notes of a recording of drums, alone or in a song, or of a piano.

    >>> n2n_jax.transcribe("take.wav").write("take.mid")
    >>> n2n_jax.transcribe("sonata.mp3", model="piano").write("sonata.mid")

    Args:
        audio: A path, an open binary file, a file's bytes, or an array of samples.
        sample_rate: An array's rate, in Hz. A file has its own.
        audio_track: Which of a video's audio tracks to read, counted from 1; by default the one that it flags.
        model: `drums`, `piano`, or a model folder.
        decoder: For piano, `roll` or `language_model`; by default the model's own.
        pedal: For piano. The notes also have `release_seconds` and `pedal_seconds`, and their MIDI has the sustain
            pedal and ends each note when its key comes up.
        kit: For drums. `basic` gives seven pitches: kick, snare, tom, hi-hat, crash, ride and bell. `full` also tells
            apart side stick, open and pedal hi-hat, three toms, clap, cowbell and tambourine.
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
        InputError: The audio or the model cannot be read, or a keyword is out of range or does not suit the model.
    """
    options = Options.from_arguments(locals())
    return Transcriber(model).transcribe_with(options, audio, sample_rate)


def transcribe_folder(
    folder: PathLike,
    *,
    audio_track: int | None = Options.audio_track,
    model: PathLike = defaults.DRUM_MODEL,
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
    plot: None = None,
    progress: bool = Options.progress,
) -> dict[Path, Notes]:
    """The notes of each audio file in a folder. A file that cannot be read is left out, with an `InputWarning`.

    Args:
        folder: Its audio and video files are known by their content. Its subfolders are not searched.
        audio_track, model, decoder, pedal, kit, sensitivity, steps, seed, progress: As for `transcribe`.
        bpm, meter, first_downbeat, quantize, drum_map: As for `transcribe`.
        plot: Must be `None`, since it would name one picture for many files.

    Returns:
        Each file's notes, by its path, in order of name.

    Raises:
        InputError: The folder holds no audio, the model cannot be read, or a keyword is wrong.
    """
    if plot:
        raise InputError("plot names one picture, so it cannot be used with a folder")
    options = Options.from_arguments(locals())
    transcriber = Transcriber(model)
    transcriber.prepare(options)
    notes_by_path = {}
    for path in audio_files(Path(folder)):
        try:
            notes_by_path[path] = transcriber.transcribe_with(options, path)
        except InputError as error:
            warn(str(error))
    return notes_by_path
