"""The Python calls behind `n2n synthesize` and `n2n render-drums`."""

import os

import numpy as np

from n2n_jax import defaults
from n2n_jax.audio.reading import AUDIO_SUFFIXES, AudioSource, read_mono, tracks_to_read
from n2n_jax.audio.writing import Audio
from n2n_jax.diffusion.sampling_options import Sampling
from n2n_jax.errors import InputError, warn
from n2n_jax.files import PathLike
from n2n_jax.models.break_the_beat.inputs import Inputs, read_sound
from n2n_jax.models.break_the_beat.loops import playable
from n2n_jax.models.break_the_beat.renderer import DrumRenderer
from n2n_jax.models.break_the_beat.timeline import best_excerpt
from n2n_jax.models.spectrogram_diffusion.expression import count_unplayable_bends
from n2n_jax.models.spectrogram_diffusion.synthesizer import Synthesizer
from n2n_jax.notes.drums import as_drums, could_be_drums
from n2n_jax.notes.expression import with_expression
from n2n_jax.notes.instruments import in_classes
from n2n_jax.notes.io.drum_map_files import DrumMapSource
from n2n_jax.notes.io.formats import holds_notes, load_expressive_notes, load_notes, notes_name
from n2n_jax.notes.notes import Notes
from n2n_jax.notes.rhythm.meter import COMMON_TIME
from n2n_jax.notes.rhythm.tempo import at_tempo, check_bpm, with_grid
from n2n_jax.store.loaded import load_model
from n2n_jax.streams import Source, is_file, name_of, rereadable
from n2n_jax.transcription.transcriber import Transcriber

MAX_SYNTHESIZED_HOURS = 2
# This much of a reference is searched for the excerpt to use.
_REFERENCE_SECONDS = 120
# Any drum would do for a tapped rhythm, whose pitches the model ignores.
_TAP_PITCH = 38


def synthesize(
    notes: Source | Notes,
    *,
    reference: AudioSource | None = None,
    sample_rate: int | None = None,
    audio_track: int | None = None,
    from_drum_map: DrumMapSource = None,
    model: PathLike = defaults.SYNTH_MODEL,
    steps: int | None = Sampling.steps,
    seed: int = Sampling.seed,
    vocoder: PathLike | None = None,
    progress: bool = Sampling.progress,
) -> Audio:
    """The sound of a MIDI file, or of any other notes.

    >>> n2n_jax.synthesize("song.mid").write("song.wav")

    Args:
        notes: `Notes`, or any file that `read_notes` takes. A MIDI file's volume, expression and pitch bend are played;
            `Notes` do not hold them.
        reference: A recording, as for `transcribe`. Its loudest few seconds are the first segment's context, so that
            the piece goes on in that colour.
        sample_rate: The reference's rate in Hz, if it is an array.
        audio_track: As for `transcribe`, in the reference.
        from_drum_map: As for `read_notes`.
        model: `synth`, or a spectrogram diffusion model's folder.
        steps: The number of sampling steps; by default the model's own.
        seed: For the sampler's noise.
        vocoder: `griffin-lim`, an `.onnx` file, or an inverter's model folder; by default the model's own.
        progress: Whether to show a progress bar on standard error.

    Returns:
        Mono audio, which is made as it is written or read.

    Raises:
        InputError: There are no notes or over two hours of them, a file or the model cannot be read, or a keyword is
            out of range.
    """
    sampling = Sampling(steps=steps, seed=seed, progress=progress)
    source = notes_name(notes)
    part = in_classes(_from_the_start(load_expressive_notes(notes, from_drum_map), source), source)
    _check_length(part, source, "notes")
    synthesizer = load_model(Synthesizer, model)
    if not synthesizer.config.note_head and (bent := count_unplayable_bends(with_expression(part))):
        warn(f"{source}: this model's tokens cannot carry a bend, so {bent} note(s) keep the pitch that they start at")
    vocoder_name = None if vocoder is None else os.fspath(vocoder)
    context = None
    if reference is not None:
        if steps == 0:
            raise InputError("only the sampler hears a reference, so steps cannot be 0")
        samples = read_mono(
            reference, synthesizer.config.codec.sample_rate, sample_rate, _REFERENCE_SECONDS, audio_track
        )
        context = synthesizer.encode_reference(samples, _reference_name(reference))
    return synthesizer.synthesize(part, sampling, synthesizer.vocoder(vocoder_name), reference=context)


def render_drums(
    notes: Source | Notes,
    *,
    reference: AudioSource,
    sample_rate: int | None = None,
    audio_track: int | None = None,
    from_drum_map: DrumMapSource = None,
    tap: bool = False,
    bpm: float | None = None,
    model: PathLike = defaults.BEAT_MODEL,
    steps: int | None = Sampling.steps,
    seed: int = Sampling.seed,
    progress: bool = Sampling.progress,
) -> Audio:
    """Plays a drum part in the sound of a reference recording.

    >>> n2n_jax.render_drums("groove.mid", reference="kit.wav").write("groove.wav")

    Args:
        notes: `Notes`, MIDI or labels; or an audio file, which is transcribed first.
        reference: A recording of drums alone: a file or an array, as for `transcribe`. It needs no labels.
        sample_rate: The reference's rate in Hz, if it is an array.
        audio_track: As for `transcribe`, in whichever of the two files has several tracks.
        from_drum_map: As for `read_notes`.
        tap: Uses only the notes' times and velocities, and lets the model choose the drums.
        bpm: Plays the part at this tempo; by default its own.
        model: `beat`, or a Break-the-Beat model's folder.
        steps, seed, progress: As for `synthesize`.

    Returns:
        The audio, which is made as it is written or read.

    Raises:
        InputError: The part has no drum notes or lasts over two hours, the reference has no hits, a file or the model
            cannot be read, or a keyword is out of range.
    """
    sampling = Sampling(steps=steps, seed=seed, progress=progress)
    check_bpm(bpm)
    if not isinstance(notes, Notes):
        notes = rereadable(notes, notes_name(notes))
    if is_file(reference):
        reference = rereadable(reference, "the reference")

    if isinstance(notes, Notes) or holds_notes(notes, AUDIO_SUFFIXES):
        reference_track = audio_track
        part = _from_the_start(load_notes(notes, from_drum_map), notes_name(notes))
    elif from_drum_map is not None:
        raise InputError(f"{notes}: is audio, which has no note numbers for a drum map to change")
    else:
        part_track, reference_track = tracks_to_read([notes, reference], audio_track)
        part = Transcriber().transcribe(notes, audio_track=part_track, meter=COMMON_TIME)
    hits = _drum_part(part, notes_name(notes), tap, bpm)
    renderer = load_model(DrumRenderer, model)
    renderer.steps(sampling)  # It checks them, before the reference is transcribed.
    kit = _encode_reference(renderer, reference, sample_rate, reference_track)
    return renderer.render(playable(hits), kit, sampling, tap)


def _reference_name(reference: AudioSource) -> str:
    return name_of(reference) if is_file(reference) else "the reference"


def _from_the_start(part: Notes, source: str) -> Notes:
    if len(part) and not part.onset_seconds[0] >= 0:
        raise InputError(f"{source}: has a note at {part.onset_seconds[0]:g} s, before the start")
    return part


def _check_length(notes: Notes, source: str, kind: str) -> None:
    if not len(notes):
        raise InputError(f"{source}: has no {kind}")
    hours = np.max([notes.onset_seconds, notes.offset_seconds]) / 3600
    if not hours <= MAX_SYNTHESIZED_HOURS:
        raise InputError(f"{source}: lasts {hours:,.1f} hours, and the limit is {MAX_SYNTHESIZED_HOURS}")


def _drum_part(part: Notes, source: str, tap: bool, bpm: float | None) -> Notes:
    """The hits to play, on a grid at the tempo asked for. The model counts in fours, so a grid that is found does."""
    is_pitched_rhythm = tap and not part.is_drum.any()
    hits = part.replace(pitch=_TAP_PITCH, is_drum=True) if is_pitched_rhythm else _kit_hits(part, source)
    _check_length(hits, source, "drum notes")

    if hits.beat_seconds is None:
        hits = with_grid(hits, meter=COMMON_TIME)
    hits = at_tempo(hits, bpm)
    # A slower tempo may take the part past the limit.
    _check_length(hits, source, "drum notes")
    return hits


def _kit_hits(notes: Notes, source: str) -> Notes:
    if not (notes.is_drum.any() or could_be_drums(notes)):
        raise InputError(f"{source}: has no drum notes; pass --tap to play its rhythm on drums")
    percussion = as_drums(notes, source)
    hits = playable(percussion)
    left_out = np.setdiff1d(percussion.pitch, hits.pitch)
    if len(left_out):
        count = len(percussion) - len(hits)
        pitches = ", ".join(map(str, left_out))
        warn(f"{source}: left out {count} note(s) of percussion that is not part of a kit (pitch {pitches})")
    return hits


def _encode_reference(
    renderer: DrumRenderer, reference: AudioSource, sample_rate: int | None, audio_track: int | None
) -> Inputs:
    """The model's inputs for the excerpt of the reference that shows most of its kit."""
    config = renderer.config
    samples = read_sound(reference, config, sample_rate, _REFERENCE_SECONDS, audio_track)
    hits = Notes.concatenate([])
    if len(samples):
        hits = Transcriber().transcribe(samples, config.sample_rate, meter=COMMON_TIME)
    if not len(hits):
        name = _reference_name(reference)
        raise InputError(f"{name}: is silent, or has no drum hits in its first {_REFERENCE_SECONDS} s")

    start_seconds, bpm = best_excerpt(hits, config)
    start_sample = round(start_seconds * config.sample_rate)
    # The excerpt's first bar may begin before the recording does.
    silence = np.zeros((max(-start_sample, 0), *samples.shape[1:]), samples.dtype)
    from_start = np.concatenate([silence, samples[max(start_sample, 0) :]])
    excerpt_samples = (config.latent_frames + 1) * config.samples_per_latent
    return renderer.prepare_reference(from_start[:excerpt_samples], hits.shifted(-start_seconds), bpm)
