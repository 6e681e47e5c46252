"""Inpainting and generation as in the paper: the transcriber's own sampler, where it has no audio to follow."""

import dataclasses
import itertools
import math

import numpy as np
from jaxtyping import Bool

from n2n_jax.audio.recording import Recording
from n2n_jax.diffusion.sampling_options import Sampling
from n2n_jax.models.noise_to_notes.transcriber import DrumTranscriber, WindowInputs
from n2n_jax.notes.notes import Notes, Span
from n2n_jax.notes.repetition import guess_from_repeats
from n2n_jax.notes.rhythm.tempo import with_tempo
from n2n_jax.notes.stitching import NO_MATCH, SEAM_SECONDS, nearest_hit

# Without audio the sampler needs more steps than transcription does.
INVENTION_STEPS = 16
# Noise levels for a model with `rhythm_hints`. The lower that sampling starts, the nearer it stays to its draft.
_FREE_SIGMA = 6.0
_REPEAT_SIGMA = 0.4
_LAST_SIGMA = 0.2
# How much of a window is generated at a time. The rest is context.
_PIECE_SHARE = 0.45
_ALWAYS = (-math.inf, math.inf)


def transcribe_around(
    transcriber: DrumTranscriber, recording: Recording, span: Span, sampling: Sampling, full_kit: bool = False
) -> tuple[Notes, Span]:
    """The hits outside `span`, with its audio masked; and the slightly wider span that no frame has heard."""
    # A frame hears half an FFT window to each side.
    spectrogram = transcriber.config.spectrogram
    reach_seconds = spectrogram.fft_samples / spectrogram.sample_rate / 2
    hidden = (span[0] - reach_seconds, span[1] + reach_seconds)

    def hide(inputs: WindowInputs, start_frame: int) -> WindowInputs:
        return inputs._replace(hidden=transcriber.frames_in(start_frame, hidden))

    hits = transcriber.transcribe(recording, sampling, hide, full_kit)
    is_outside = (hits.onset_seconds < hidden[0]) | (hits.onset_seconds >= hidden[1])
    return hits[is_outside], hidden


def inpaint(
    transcriber: DrumTranscriber,
    recording: Recording,
    span: Span,
    sampling: Sampling,
    full_kit: bool = False,
    creative: bool = False,
) -> Notes:
    hits, hidden = transcribe_around(transcriber, recording, span, sampling, full_kit)
    uses_repeats = transcriber.config.sampling.rhythm_hints and not creative
    return _MaskedSampler(transcriber, recording, sampling, hidden, uses_repeats).fill(hits)


def generate(transcriber: DrumTranscriber, silence: Recording, sampling: Sampling, bpm: float | None = None) -> Notes:
    """The sampler knows no tempo, so `bpm` only sets the grid."""
    hits = _MaskedSampler(transcriber, silence, sampling, _ALWAYS, uses_repeats=False).fill(Notes.concatenate([]))
    return with_tempo(hits, bpm)


@dataclasses.dataclass(frozen=True)
class _MaskedSampler:
    """Samples windows of a recording whose audio is masked during `hidden`."""

    transcriber: DrumTranscriber
    recording: Recording
    sampling: Sampling
    hidden: Span
    # Whether each piece starts from the like passages of the recording, and not from noise alone.
    uses_repeats: bool

    def fill(self, hits: Notes) -> Notes:
        """Works through the hidden span in pieces, each in the middle of a window whose known hits are held fixed."""
        first = max(self.hidden[0], 0)
        last = min(self.hidden[1], self.recording.seconds)
        piece_count = math.ceil((last - first) / self._window_seconds / _PIECE_SHARE)
        for piece in itertools.pairwise(np.linspace(first, last, piece_count + 1).tolist()):
            generated = self._sample_piece(hits, piece)
            is_new = nearest_hit(generated, hits, SEAM_SECONDS) == NO_MATCH
            hits = Notes.concatenate([hits, generated[is_new]])
        return Notes.from_hits(hits.onset_seconds.round(3), hits.pitch, hits.velocity)

    def _sample_piece(self, known: Notes, piece: Span) -> Notes:
        unknown = (piece[0] if len(known) else -math.inf, self.hidden[1])
        start_frame = self._window_centred_on(sum(piece) / 2)
        fixed = ~self.transcriber.frames_in(start_frame, unknown)
        guess = None
        if self.uses_repeats:
            guess = guess_from_repeats(known, piece, unknown, self.recording.seconds)
        if guess is None:
            sampled = self._sample(start_frame, known, fixed, first_sigma=None)
        else:
            sampled = self._sample(start_frame, Notes.concatenate([known, guess]), fixed, _REPEAT_SIGMA, noisiness=0.5)
        return sampled.between(*piece)

    def _sample(
        self,
        start_frame: int,
        draft: Notes,
        fixed: Bool[np.ndarray, "frames"],
        first_sigma: float | None,
        noisiness: float = 1.0,
    ) -> Notes:
        """Without `first_sigma`, the frames that are not fixed start from noise alone."""
        transcriber = self.transcriber
        config = transcriber.config
        steps = self.sampling.steps or INVENTION_STEPS
        if config.sampling.rhythm_hints:
            sigmas = np.geomspace(first_sigma or _FREE_SIGMA, _LAST_SIGMA, steps)
        else:
            sigmas = config.diffusion.sampling_sigmas(steps)
        inputs = transcriber.inputs_at(self.recording, start_frame, self.sampling)._replace(
            hidden=transcriber.frames_in(start_frame, self.hidden),
            draft=transcriber.roll_at(start_frame, draft),
            drafted=np.ones_like(fixed),
            fixed=fixed,
            sigmas=sigmas.astype(np.float32),
            temperature=np.float32(noisiness * config.sampling.invention_temperature),
            # New noise at every step would wash out each hit before it had formed.
            fresh_noise=np.float32(0),
        )
        return transcriber.sample(inputs, start_frame)

    @property
    def _window_seconds(self) -> float:
        return self.transcriber.window_frames / self.transcriber.frames_per_second

    def _window_centred_on(self, seconds: float) -> int:
        """Its first frame."""
        return round((seconds - self._window_seconds / 2) * self.transcriber.frames_per_second)
