"""Inpainting, generation and refinement: the transcriber's sampler with audio hidden, or started from a draft."""

import dataclasses
import itertools
import math

import numpy as np
from jaxtyping import Bool, Float, Int

from n2n_jax.audio.recording import Recording
from n2n_jax.errors import InputError, warn
from n2n_jax.models.noise_to_notes.transcriber import DrumTranscriber, Sampling, WindowInputs
from n2n_jax.notes.drums import FIVE_DRUMS, SEVEN_DRUMS, UNMAPPED
from n2n_jax.notes.notes import UNKNOWN_VELOCITY, Notes
from n2n_jax.notes.repetition import Span, guess_from_repeats
from n2n_jax.notes.stitching import SEAM_SECONDS

# A draft is treated as the true roll seen through this much noise: the lower, the more it is trusted.
_DRAFT_SIGMA = 1.2
_REPEAT_SIGMA = 1.0
# A draft's lack of a hit says less than a hit does, so its empty frames are raised from -1.
_DRAFT_FLOOR = -0.8
_SAME_HIT_SECONDS = 0.05
# A hit that the model missed is more likely soft than loud.
_UNHEARD_VELOCITY = 55
# With no audio to follow, the sampler needs many steps to settle on one rhythm.
GENERATION_STEPS = 32
_GENERATION_SIGMAS = (6.0, 0.25)
_PIECE_SHARE = 0.45


def inpaint(
    transcriber: DrumTranscriber, recording: Recording, span: Span, sampling: Sampling, use_repeats: bool = True
) -> Notes:
    """With `use_repeats`, sampling starts from what the part plays in like passages, where there are any."""

    def hide(inputs: WindowInputs, start_frame: int) -> WindowInputs:
        # A frame hears a little way to each side.
        reach = transcriber.config.spectrogram.fft_samples / transcriber.config.spectrogram.sample_rate / 2
        return inputs._replace(hidden=_frames_in(transcriber, start_frame, (span[0] - reach, span[1] + reach)))

    heard = transcriber.transcribe(recording, sampling, hide)
    outside = heard[(heard.onset_seconds < span[0]) | (heard.onset_seconds >= span[1])]
    return _fill(_Canvas(transcriber, recording, sampling, span, use_repeats), outside, span)


def generate(transcriber: DrumTranscriber, silence: Recording, sampling: Sampling) -> Notes:
    """Invents one window from noise, and continues it piece by piece."""
    canvas = _Canvas(transcriber, silence, sampling, (-math.inf, math.inf), use_repeats=True)
    opening = (0.0, min(transcriber.window_frames / transcriber.frames_per_second, silence.seconds))
    hits = canvas.invent(Notes.concatenate([]), opening, (-math.inf, math.inf), None)
    return _fill(canvas, hits.between(*opening), (opening[1], silence.seconds))


@dataclasses.dataclass(frozen=True)
class _Canvas:
    transcriber: DrumTranscriber
    recording: Recording
    sampling: Sampling
    hidden: Span
    use_repeats: bool

    def invent(self, known: Notes, piece: Span, unknown: Span, guess: Notes | None) -> Notes:
        """Samples the window centred on `piece`, holding the `known` hits outside `unknown` fixed."""
        transcriber, steps = self.transcriber, self.sampling.steps or GENERATION_STEPS
        start = round(sum(piece) / 2 * transcriber.frames_per_second - transcriber.window_frames / 2)
        fixed = ~_frames_in(transcriber, start, unknown)
        highest = _GENERATION_SIGMAS[0] if guess is None else _REPEAT_SIGMA
        inputs = transcriber.inputs_at(self.recording, start, self.sampling)._replace(
            hidden=_frames_in(transcriber, start, self.hidden),
            draft=_roll_at(transcriber, start, known if guess is None else Notes.concatenate([known, guess])),
            drafted=fixed | (guess is not None) & _frames_in(transcriber, start, piece),
            fixed=fixed,
            sigmas=np.geomspace(highest, _GENERATION_SIGMAS[1], steps, dtype=np.float32),
            temperature=np.float32(1.0 if guess is None else 0.3),
        )
        return transcriber.sample(inputs, start)


def _fill(canvas: _Canvas, hits: Notes, span: Span) -> Notes:
    """Works through `span` in pieces short enough to leave context on both sides of each."""
    transcriber = canvas.transcriber
    longest = _PIECE_SHARE * transcriber.window_frames / transcriber.frames_per_second
    edges = np.linspace(*span, math.ceil((span[1] - span[0]) / longest) + 1)
    for start, end in itertools.pairwise(edges.tolist()):
        unknown = (start, max(span[1], canvas.hidden[1]))
        guess = (
            guess_from_repeats(hits, (start, end), unknown, canvas.recording.seconds) if canvas.use_repeats else None
        )
        invented = canvas.invent(hits, (start, end), unknown, guess).between(start, end)
        near = hits.between(start - SEAM_SECONDS, end + SEAM_SECONDS)
        hits = Notes.concatenate([hits, invented[_nearest(invented, near, SEAM_SECONDS) == UNMAPPED]])
    return Notes.from_hits(hits.onset_seconds.round(3), hits.pitch, hits.velocity)


def refine(transcriber: DrumTranscriber, recording: Recording, draft: Notes, sampling: Sampling) -> Notes:
    """Percussion outside the kit, and notes past the end of the audio, are passed through."""
    if sampling.steps == 0:
        raise InputError("refining needs at least one step")
    heard = transcriber.transcribe(recording, sampling)
    if not len(draft):
        return heard
    if late := int(np.sum(draft.onset_seconds > recording.seconds)):
        warn(f"{late} note(s) of the draft come after the audio ends, and are kept as they are")
    is_judged = (FIVE_DRUMS.classify(draft.pitch) != UNMAPPED) & (draft.onset_seconds <= recording.seconds)
    judged = draft[is_judged]
    aligned = _align(judged, heard)

    def start_from_draft(inputs: WindowInputs, start_frame: int) -> WindowInputs:
        return inputs._replace(
            draft=np.maximum(_roll_at(transcriber, start_frame, aligned), np.float32(_DRAFT_FLOOR)),
            drafted=np.ones_like(inputs.drafted),
            sigmas=np.geomspace(_DRAFT_SIGMA, _DRAFT_SIGMA / 2, len(inputs.sigmas), dtype=np.float32),
            temperature=np.float32(0),
        )

    refined = transcriber.transcribe(recording, sampling, start_from_draft)
    match = _nearest(judged, refined, _SAME_HIT_SECONDS)
    kept, match = judged[match != UNMAPPED], match[match != UNMAPPED]
    kept = kept.replace(velocity=np.where(kept.velocity == UNKNOWN_VELOCITY, refined.velocity[match], kept.velocity))
    added = refined[_nearest(refined, kept, _SAME_HIT_SECONDS) == UNMAPPED]
    return Notes.concatenate([kept, added, draft[~is_judged]])


def _align(draft: Notes, heard: Notes) -> Notes:
    """The draft with each hit at the time, and velocity, at which the model would expect it.

    Drafts are often quantised or a little late, and the sampler takes a hit three frames away for another hit.
    """
    if not len(heard):
        return draft.replace(velocity=_UNHEARD_VELOCITY)
    same, any_drum = (_nearest(draft, heard, _SAME_HIT_SECONDS, same_drum) for same_drum in (True, False))
    lateness = (draft.onset_seconds - heard.onset_seconds[same])[same != UNMAPPED]
    onsets = draft.onset_seconds - (np.median(lateness) if len(lateness) else 0)
    is_near = (any_drum != UNMAPPED) & (np.abs(heard.onset_seconds[any_drum] - onsets) < SEAM_SECONDS)
    onsets = np.where(
        same != UNMAPPED, heard.onset_seconds[same], np.where(is_near, heard.onset_seconds[any_drum], onsets)
    )
    return Notes.from_hits(onsets, draft.pitch, np.where(same != UNMAPPED, heard.velocity[same], _UNHEARD_VELOCITY))


def _nearest(hits: Notes, others: Notes, within_seconds: float, same_drum: bool = True) -> Int[np.ndarray, "hits"]:
    """For each hit, the index of the nearest of `others`, or `UNMAPPED` if none is within reach."""
    nearest = np.full(len(hits), UNMAPPED)
    drums, other_drums = (SEVEN_DRUMS.classify(notes.pitch) * same_drum for notes in (hits, others))
    for drum in np.unique(other_drums):
        mine, theirs = np.flatnonzero(drums == drum), np.flatnonzero(other_drums == drum)
        times = others.onset_seconds[theirs]
        closest = theirs[np.searchsorted((times[1:] + times[:-1]) / 2, hits.onset_seconds[mine])]
        nearest[mine] = np.where(
            np.abs(others.onset_seconds[closest] - hits.onset_seconds[mine]) <= within_seconds, closest, UNMAPPED
        )
    return nearest


def _frames_in(transcriber: DrumTranscriber, start_frame: int, span: Span) -> Bool[np.ndarray, "frames"]:
    seconds = (start_frame + np.arange(transcriber.window_frames)) / transcriber.frames_per_second
    return (seconds >= span[0]) & (seconds < span[1])


def _roll_at(transcriber: DrumTranscriber, start_frame: int, hits: Notes) -> Float[np.ndarray, "frames drums 2"]:
    rate, frames = transcriber.frames_per_second, transcriber.window_frames
    inside = hits.between(start_frame / rate - 1, (start_frame + frames) / rate + 1).shifted(-start_frame / rate)
    return transcriber.config.roll.encode(inside, frames, rate)
