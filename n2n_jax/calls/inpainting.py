"""The Python call behind `n2n inpaint`."""

from n2n_jax import defaults
from n2n_jax.audio.reading import AUDIO_SUFFIXES, AudioSource
from n2n_jax.calls.user_parts import DrumPart, read_drum_part
from n2n_jax.errors import InputError
from n2n_jax.files import PathLike
from n2n_jax.models.noise_to_notes import inventing
from n2n_jax.models.noise_to_notes.rhythm.drummer import Drummer
from n2n_jax.models.noise_to_notes.rhythm.filling import end_of_bars, fill_span
from n2n_jax.models.noise_to_notes.transcriber import DrumTranscriber
from n2n_jax.notes.io.drum_map_files import DrumMapSource
from n2n_jax.notes.io.formats import holds_notes
from n2n_jax.notes.notes import Notes, Span
from n2n_jax.notes.rhythm.meter import Meter
from n2n_jax.notes.rhythm.quantizing import Division
from n2n_jax.notes.rhythm.tempo import with_guessed_grid
from n2n_jax.store.loaded import load_model
from n2n_jax.streams import is_file, rereadable
from n2n_jax.transcription.finishing import finish_drums
from n2n_jax.transcription.options import Options
from n2n_jax.transcription.transcriber import Transcriber


def inpaint(
    audio: AudioSource | Notes,
    sample_rate: int | None = None,
    *,
    start_seconds: float,
    end_seconds: float,
    creative: bool = False,
    audio_track: int | None = Options.audio_track,
    from_drum_map: DrumMapSource = None,
    model: PathLike = defaults.DRUM_MODEL,
    rhythm_model: PathLike | None = None,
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
    """Replaces the drums of one span with hits that fit what surrounds it, in a recording or in a file of notes.

    >>> n2n_jax.inpaint("take.wav", start_seconds=4, end_seconds=5).write("mended.mid")

    Args:
        audio: What `transcribe` takes, which is transcribed with the span's audio masked. Or `Notes`, or any file that
            `read_notes` takes, of which all else is kept as it is.
        sample_rate, audio_track: As for `transcribe`.
        start_seconds: Where the span starts.
        end_seconds: Where it ends. It is cut at the end of the audio, or of the notes' last bar.
        creative: Draws a fresh idea, another for each seed, in place of the likeliest hits.
        from_drum_map: As for `read_notes`.
        model: `drums`, or a drum model's folder, to transcribe audio with.
        rhythm_model: `rhythm`, or a rhythm model's folder, to fill the span with. By default it is `rhythm`, but a drum
            model that was not made to use one fills the span with its own sampler.
        kit, sensitivity, steps, seed, plot, progress: As for `transcribe`.
        bpm, meter, first_downbeat, quantize, drum_map: As for `transcribe`.

    Returns:
        The notes of the whole recording or file.

    Raises:
        InputError: The span is empty or starts after the end, or for any of `transcribe`'s reasons.
    """
    options = Options.from_arguments(locals())
    if not 0 <= start_seconds < end_seconds:
        raise InputError(
            f"the span must start at 0 s or later and end after that, not {start_seconds:g} to {end_seconds:g} s"
        )
    span = (start_seconds, end_seconds)
    if is_file(audio):
        audio = rereadable(audio, "the audio")
    if isinstance(audio, Notes) or (is_file(audio) and holds_notes(audio, AUDIO_SUFFIXES)):  # type: ignore[arg-type]
        if sample_rate is not None or audio_track is not None or sensitivity:
            raise InputError("sample_rate, audio_track and sensitivity are for audio, and these are notes")
        part = read_drum_part(audio, from_drum_map, options)
        return _inpaint_notes(part, span, creative, rhythm_model or defaults.RHYTHM_MODEL, options)
    if from_drum_map is not None:
        raise InputError("from_drum_map is for a file of notes, and this is audio")

    transcriber = load_model(DrumTranscriber, model)
    transcriber.prepare(options.sampling, options.full_kit)
    if rhythm_model is None and transcriber.config.sampling.uses_rhythm_model:
        rhythm_model = defaults.RHYTHM_MODEL
    drummer = None if rhythm_model is None else load_model(Drummer, rhythm_model)
    recording = Transcriber(transcriber).load_audio(audio, sample_rate, audio_track)
    span = _cut_at(span, recording.seconds, "the audio ends")
    if drummer is None:
        hits = inventing.inpaint(transcriber, recording, span, options.sampling, options.full_kit, creative)
        return finish_drums(recording, hits, options)

    heard, hidden = inventing.transcribe_around(transcriber, recording, span, options.sampling, options.full_kit)
    heard = with_guessed_grid(heard, options.bpm, options.meter, options.first_downbeat)
    hidden = (hidden[0], min(hidden[1], recording.seconds))
    hits = fill_span(
        drummer,
        heard,
        hidden,
        options.sampling,
        full_kit=options.full_kit,
        creative=creative,
        end_seconds=recording.seconds,
    )
    return finish_drums(recording, hits, options)


def _inpaint_notes(part: DrumPart, span: Span, creative: bool, rhythm_model: PathLike, options: Options) -> Notes:
    end_seconds = end_of_bars(part.with_hits(part.hits))
    span = _cut_at(span, end_seconds, "the notes end")
    drummer = load_model(Drummer, rhythm_model)
    hits = fill_span(
        drummer,
        part.hits,
        span,
        options.sampling,
        full_kit=options.full_kit,
        creative=creative,
        end_seconds=end_seconds,
    )
    return part.finished(hits, options)


def _cut_at(span: Span, end_seconds: float, what_ends: str) -> Span:
    start, end = span
    if start >= end_seconds:
        raise InputError(f"the span starts at {start:g} s, but {what_ends} at {end_seconds:.2f} s")
    return start, min(end, end_seconds)
