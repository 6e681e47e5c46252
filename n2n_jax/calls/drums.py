"""The Python call behind `n2n refine`."""

from n2n_jax import defaults, moved
from n2n_jax.audio.blocks import check_length
from n2n_jax.audio.reading import AudioSource
from n2n_jax.files import PathLike
from n2n_jax.models.noise_to_notes import refining
from n2n_jax.models.noise_to_notes.transcriber import DrumTranscriber
from n2n_jax.notes.io.drum_map_files import DrumMapSource
from n2n_jax.notes.io.formats import read_drums
from n2n_jax.notes.notes import Notes
from n2n_jax.notes.rhythm.meter import Meter
from n2n_jax.notes.rhythm.quantizing import Division
from n2n_jax.store.loaded import load_model
from n2n_jax.streams import Source, name_of
from n2n_jax.transcription.options import Options
from n2n_jax.transcription.transcriber import Transcriber

moved.forward_old_names(__name__)


def refine(
    audio: AudioSource,
    sample_rate: int | None = None,
    *,
    notes: Source | Notes,
    audio_track: int | None = Options.audio_track,
    from_drum_map: DrumMapSource = None,
    model: PathLike = defaults.DRUM_MODEL,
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
    """Corrects a draft of a drum part against the audio.

    >>> n2n_jax.refine("take.wav", notes="draft.mid").write("refined.mid")

    Args:
        audio, sample_rate, audio_track: As for `transcribe`.
        notes: The draft: `Notes`, or any file that `read_notes` takes.
        from_drum_map: As for `read_notes`.
        model: `drums`, or a drum model's folder.
        kit, sensitivity, steps, seed, plot, progress: As for `transcribe`.
        bpm, meter, first_downbeat, quantize, drum_map: As for `transcribe`.

    Returns:
        The corrected hits. Those kept from the draft keep their time, pitch and velocity.

    Raises:
        InputError: The draft cannot be read or is too long, or for any of `transcribe`'s reasons.
    """
    options = Options.from_arguments(locals())
    draft = read_drums(notes, from_drum_map)
    draft_name = "the draft" if isinstance(notes, Notes) else name_of(notes, "the draft")
    check_length(draft.onset_seconds.max(initial=0), draft_name)
    transcriber = Transcriber(load_model(DrumTranscriber, model))
    transcriber.prepare(options)
    recording = transcriber.load_audio(audio, sample_rate, audio_track)
    hits = refining.refine(transcriber.model, recording, draft, options.sampling, options.full_kit)
    return transcriber.finish(recording, hits, options)
