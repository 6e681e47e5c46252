"""Notes of any length to audio, a segment at a time."""

import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

from n2n_jax.audio.mel_codec import Frames
from n2n_jax.audio.writing import Audio, without_lead_in
from n2n_jax.diffusion.sampling_options import Sampling
from n2n_jax.errors import InputError
from n2n_jax.models.spectrogram_diffusion.config import FAMILY, VOCODER_FILE, SynthConfig
from n2n_jax.models.spectrogram_diffusion.expression import bent_at_onsets, with_gains
from n2n_jax.models.spectrogram_diffusion.segments import Score, segment_inputs
from n2n_jax.models.spectrogram_diffusion.vocoders import Vocoder, load_vocoder
from n2n_jax.notes.notes import Notes
from n2n_jax.store.loaded import LoadedModel
from n2n_jax.threads import with_progress

TAIL_SECONDS = 2.0
# Made before 0 s and thrown away, since a frame's window reaches a note before the note starts.
LEAD_IN_FRAMES = 4
# The note head holds this many released notes, beyond those that the tokens can name.
_RINGING_NOTES = 128


class Synthesizer(LoadedModel[SynthConfig]):
    family = FAMILY
    config_type = SynthConfig

    def _network_type(self) -> Callable[..., Any]:
        from n2n_jax.models.spectrogram_diffusion.network import SynthNetwork

        return SynthNetwork

    def vocoder(self, choice: str | None = None) -> Vocoder:
        """By default the model folder's own, or else Griffin-Lim."""
        own = Path(self._source, VOCODER_FILE)
        if not choice:
            choice = str(own) if own.is_file() else None
        return load_vocoder(choice, self.config.codec)

    def synthesize(self, notes: Notes, sampling: Sampling, vocoder: Vocoder, seconds: float | None = None) -> Audio:
        """`notes` have the programs of instrument classes. The audio is made as it is read."""
        codec = self.config.codec
        seconds = seconds or float(notes.offset_seconds.max(initial=0)) + TAIL_SECONDS
        total_frames = math.ceil(seconds * codec.frames_per_second)
        # Compiled now, so that bad settings and weights are refused now.
        self._sampler(sampling)

        def make_blocks() -> Iterator[np.ndarray]:
            blocks = vocoder(self.frames(notes, total_frames, sampling))
            blocks = without_lead_in(blocks, LEAD_IN_FRAMES * codec.hop_samples)
            return (block * self.config.output_gain for block in blocks)

        return Audio(make_blocks, codec.sample_rate, seconds)

    def frames(self, notes: Notes, total_frames: int, sampling: Sampling) -> Iterator[Frames]:
        """Each segment's frames, from `LEAD_IN_FRAMES` before the start. Each is the next one's context."""
        score = Score(notes, self.config)
        sampler = self._sampler(sampling)
        # Planned first, so that notes too dense for the model are refused before the long work starts.
        segments = _plan_segments(score, total_frames)

        context = self._no_context()
        kept_frames = max(self.config.context_frames, 1)
        for start, length in with_progress(segments, len(segments), sampling.progress):
            inputs = self._inputs(score, start, context)
            frames = sampler(inputs, sampling.seed_at(start))[0, :length]
            context = np.concatenate([context, frames])[-kept_frames:]
            if not self.config.note_head:
                seconds = score.frame_seconds(start, length)
                frames = with_gains(frames, bent_at_onsets(score.sounding(start, length)), seconds, self.config.codec)
            yield frames

    def _no_context(self) -> Frames:
        return np.zeros((0, self.config.codec.bins), np.float32)

    def _inputs(self, score: Score, start_frame: int, context: Frames) -> dict[str, np.ndarray]:
        """A batch of one."""
        note_capacity = self.config.input_tokens + _RINGING_NOTES if self.config.note_head else 0
        inputs, _ = segment_inputs(self.config, score, start_frame, context, note_capacity, with_controllers=True)
        return {name: array[None] for name, array in inputs.items()}

    def _sampler(self, sampling: Sampling) -> Callable[..., np.ndarray]:
        steps = self.config.sampling.steps if sampling.steps is None else sampling.steps
        if not steps and not self.config.note_head:
            raise InputError(f"{self._source}: has no note head, so it needs at least one step")

        def sample(network: Any, inputs: dict[str, jax.Array], seed: jax.Array) -> jax.Array:
            from n2n_jax.models.spectrogram_diffusion.sampling import sample_segment

            return sample_segment(network, steps, inputs, jax.random.wrap_key_data(seed))

        no_notes = Score(Notes.concatenate([]), self.config)
        example_inputs = self._inputs(no_notes, 0, self._no_context())
        return self._compiled(f"{steps} steps", sample, example_inputs, sampling.seed_at(0))


def _plan_segments(score: Score, total_frames: int) -> list[tuple[int, int]]:
    """Each segment's first frame and length."""
    segments = []
    start = -LEAD_IN_FRAMES
    while start < total_frames:
        _, length = score.tokens(start)
        segments.append((start, length))
        start += length
    return segments
