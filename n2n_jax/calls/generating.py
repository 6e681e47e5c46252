"""The Python call behind `n2n generate`."""

from n2n_jax import defaults
from n2n_jax.audio.recording import Recording
from n2n_jax.audio.spectrogram import MelSpectrogram
from n2n_jax.calls.user_parts import read_drum_part
from n2n_jax.errors import InputError, did_you_mean
from n2n_jax.files import PathLike
from n2n_jax.models.noise_to_notes import inventing
from n2n_jax.models.noise_to_notes.rhythm.composing import compose, play_on
from n2n_jax.models.noise_to_notes.rhythm.drummer import Drummer
from n2n_jax.models.noise_to_notes.transcriber import DrumTranscriber
from n2n_jax.notes.io.drum_map_files import DrumMapSource
from n2n_jax.notes.notes import Notes
from n2n_jax.notes.rhythm.meter import COMMON_TIME, Meter, parse_meter
from n2n_jax.notes.rhythm.quantizing import Division
from n2n_jax.store import folders
from n2n_jax.store.loaded import load_model
from n2n_jax.streams import Source
from n2n_jax.transcription.finishing import finish_drums
from n2n_jax.transcription.options import Options

MAX_GENERATED_SECONDS = 3600


def generate(
    seconds: float,
    *,
    style: str | None = None,
    continue_from: Source | Notes | None = None,
    from_drum_map: DrumMapSource = None,
    model: PathLike = defaults.RHYTHM_MODEL,
    kit: str = Options.kit,
    steps: int | None = Options.steps,
    seed: int = Options.seed,
    bpm: float | None = Options.bpm,
    meter: str | Meter | None = Options.meter,
    quantize: Division = Options.quantize,
    drum_map: DrumMapSource = Options.drum_map,
    plot: PathLike | None = Options.plot,
    progress: bool = Options.progress,
) -> Notes:
    """Generates a drum part, or plays on from one, with no audio.

    >>> n2n_jax.generate(8, style="funk", seed=3).write("idea.mid")

    Args:
        seconds: How much to generate, up to an hour.
        style: A genre, such as `rock`, `funk`, `jazz` or `latin`; `n2n generate --help` lists them all. By default the
            seed chooses one, and a part that is continued keeps its own.
        continue_from: A part to play on from: `Notes`, or any file that `read_notes` takes. The result starts with it.
        from_drum_map: As for `read_notes`.
        model: `rhythm`, or a rhythm model's folder. A drum model's folder generates with its own sampler, which takes
            no style, metre, part or kit.
        seed: Each gives another part.
        bpm: The tempo at which the part is played; by default one that suits the style, or the continued part's.
        meter: The time signature, such as `7/8`; by default 4/4, or the continued part's.
        kit, steps, quantize, drum_map, plot, progress: As for `transcribe`.

    Returns:
        The hits, with their grid of beats.

    Raises:
        InputError: The length or a keyword is out of range, or the model or the part cannot be read.
    """
    options = Options.from_arguments(locals())
    if not 0 < seconds <= MAX_GENERATED_SECONDS:
        raise InputError(f"seconds must be above 0 and at most {MAX_GENERATED_SECONDS}, not {seconds:g}")
    _check_style(style)
    if from_drum_map is not None and continue_from is None:
        raise InputError("from_drum_map is for a part to continue, and none was given")
    silence = Recording(MelSpectrogram(), seconds)

    if folders.read_family(folders.find_model(model)) == DrumTranscriber.family:
        transcriber = load_model(DrumTranscriber, model)
        if transcriber.config.sampling.uses_rhythm_model:
            model = defaults.RHYTHM_MODEL
        elif style or meter or options.full_kit or continue_from is not None:
            raise InputError(f"{model}: is a drum model, but a style, metre, part or full kit needs a rhythm model")
        else:
            silence = Recording(transcriber.config.spectrogram, seconds)
            return finish_drums(silence, inventing.generate(transcriber, silence, options.sampling, bpm), options)

    drummer = load_model(Drummer, model)
    if continue_from is not None:
        part = read_drum_part(continue_from, from_drum_map, options)
        new = play_on(drummer, part.hits, seconds, options.sampling, style=style, full_kit=options.full_kit)
        return part.finished(Notes.concatenate([part.hits, new]), options)
    bars = parse_meter(meter or COMMON_TIME)
    hits = compose(drummer, seconds, options.sampling, meter=bars, bpm=bpm, style=style, full_kit=options.full_kit)
    return finish_drums(silence, hits, options)


def _check_style(style: str | None) -> None:
    if style is not None and style not in defaults.STYLES:
        advice = did_you_mean(str(style), defaults.STYLES)
        raise InputError(f"there is no style {str(style)[:40]!r}.{advice} Known: {', '.join(defaults.STYLES)}")
