"""Notes of any length to audio, a segment at a time."""

import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

from n2n_jax.audio.mel_codec import Frames, Samples
from n2n_jax.audio.writing import Audio, without_lead_in
from n2n_jax.diffusion.sampling_options import Sampling
from n2n_jax.errors import InputError
from n2n_jax.models.spectrogram_diffusion.config import FAMILY, VOCODER_FILE, SynthConfig
from n2n_jax.models.spectrogram_diffusion.contexts import Played, Stretch
from n2n_jax.models.spectrogram_diffusion.expression import bent_at_onsets, with_gains
from n2n_jax.models.spectrogram_diffusion.segments import Score, segment_inputs
from n2n_jax.models.spectrogram_diffusion.vocoders import Vocoder, load_vocoder
from n2n_jax.notes.notes import Notes
from n2n_jax.store.loaded import LoadedModel
from n2n_jax.threads import in_background, with_progress

TAIL_SECONDS = 2.0
# Made before 0 s and thrown away, since a frame's window reaches a note before the note starts.
LEAD_IN_FRAMES = 4
# The note head holds this many released notes, beyond those that the tokens can name.
_RINGING_NOTES = 128
# On the codec's scale of -1 to 1.
_SILENT_LEVEL = -0.6
_SHORTEST_REFERENCE_SECONDS = 0.5
_SILENT_RMS = 1e-5
# At most so many are heard, to compare a piece's envelope with its reference's.
_SURVEYED_SEGMENTS = 8
# Of the audio that is written.
_USUAL_RMS = 0.05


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

    def synthesize(
        self,
        notes: Notes,
        sampling: Sampling,
        vocoder: Vocoder,
        seconds: float | None = None,
        reference: Frames | None = None,
    ) -> Audio:
        """`notes` have the programs of instrument classes. The audio is made as it is read."""
        codec = self.config.codec
        seconds = seconds or float(notes.offset_seconds.max(initial=0)) + TAIL_SECONDS
        total_frames = math.ceil(seconds * codec.frames_per_second)
        # Compiled now, so that bad settings and weights are refused now.
        self._sampler(sampling)

        def make_blocks() -> Iterator[np.ndarray]:
            blocks = vocoder(in_background(self.frames(notes, total_frames, sampling, reference)))
            blocks = without_lead_in(blocks, LEAD_IN_FRAMES * codec.hop_samples)
            return (block * self.config.output_gain for block in blocks)

        return Audio(make_blocks, codec.sample_rate, seconds)

    def encode_reference(self, samples: Samples, name: str) -> Frames:
        """A context to start from: the recording's loudest stretch, at the level that the model's own sound has."""
        codec = self.config.codec
        frames = self.config.context_frames
        if not frames:
            raise InputError(f"{self._source}: has no context encoder, so it cannot follow a reference")
        length = min(frames * codec.hop_samples + codec.window_samples, len(samples))
        energy_before = np.append(0, np.cumsum(samples**2, dtype=float))
        start = np.argmax(energy_before[length:] - energy_before[: len(energy_before) - length])
        loudest = samples[start : start + length]
        if length < _SHORTEST_REFERENCE_SECONDS * codec.sample_rate or loudest.std() < _SILENT_RMS:
            raise InputError(f"{name}: is silent, or shorter than {_SHORTEST_REFERENCE_SECONDS} s")
        gain = _USUAL_RMS / self.config.output_gain / loudest.std()
        whole_frames = (length - codec.window_samples) // codec.hop_samples
        return codec.encode(loudest * gain)[:whole_frames]

    def frames(
        self, notes: Notes, total_frames: int, sampling: Sampling, reference: Frames | None = None
    ) -> Iterator[Frames]:
        """Each segment's frames, from `LEAD_IN_FRAMES` before the start. Each is the next one's context."""
        config = self.config
        score = Score(notes, config)
        sampler = self._sampler(sampling)
        # Planned first, so that notes too dense for the model are refused before the long work starts.
        segments = _plan_segments(score, total_frames)

        played = Played.at_start(config.codec.bins)
        if reference is not None:
            played = Played.from_reference(reference, self._estimate_reference(reference, score, segments, sampling))
        most_frames = max(config.context_frames, 1)
        for start, length in with_progress(segments, len(segments), sampling.progress):
            outputs = sampler(self._inputs(score, start, played), sampling.seed_at(start))
            frames, estimate = (output[0, :length] for output in outputs)
            # A rest must not make the piece forget its sound.
            is_rest = estimate.max() < _SILENT_LEVEL
            if not (is_rest and (config.bands or not played.follows)):
                played = played.extended(Stretch(frames, estimate), most_frames, config.sampling.anchor_frames)
            if not config.note_head:
                seconds = score.frame_seconds(start, length)
                frames = with_gains(frames, bent_at_onsets(score.sounding(start, length)), seconds, config.codec)
            yield frames

    def _estimate_reference(
        self, reference: Frames, score: Score, segments: list[tuple[int, int]], sampling: Sampling
    ) -> Frames | None:
        """With `colour_limit_db`, from the head's estimate of some segments from all over the piece."""
        from n2n_jax.models.spectrogram_diffusion.reference_colour import without_colour

        config = self.config
        with_notes = [segment for segment in segments if len(score.sounding(*segment))]
        if not (config.bands and config.sampling.colour_limit_db and with_notes):
            return None
        sampler = self._sampler(sampling)
        no_context = Played.at_start(config.codec.bins)
        estimates = []
        for start, length in with_notes[:: math.ceil(len(with_notes) / _SURVEYED_SEGMENTS)]:
            _, estimate = sampler(self._inputs(score, start, no_context), sampling.seed_at(start))
            estimates.append(estimate[0, :length])
        return without_colour(reference, np.concatenate(estimates), config.codec, config.sampling.colour_limit_db)

    def _inputs(self, score: Score, start_frame: int, played: Played) -> dict[str, np.ndarray]:
        """A batch of one."""
        config = self.config
        context = played.context()
        note_capacity = config.input_tokens + _RINGING_NOTES if config.note_head else 0
        inputs, _ = segment_inputs(config, score, start_frame, context.frames, note_capacity, with_controllers=True)
        if config.bands:
            missing_frames = config.context_frames - len(context.estimate)
            inputs["context_estimate"] = np.pad(context.estimate, ((missing_frames, 0), (0, 0)))
            inputs["follows"] = np.array(played.has_estimate)
        return {name: array[None] for name, array in inputs.items()}

    def _sampler(self, sampling: Sampling) -> Callable[..., tuple[np.ndarray, np.ndarray]]:
        steps = self.config.sampling.steps if sampling.steps is None else sampling.steps
        if not steps and not self.config.note_head:
            raise InputError(f"{self._source}: has no note head, so it needs at least one step")

        def sample(network: Any, inputs: dict[str, jax.Array], seed: jax.Array) -> tuple[jax.Array, jax.Array]:
            from n2n_jax.models.spectrogram_diffusion.sampling import sample_beside_estimate

            return sample_beside_estimate(network, steps, inputs, jax.random.wrap_key_data(seed))

        no_notes = Score(Notes.concatenate([]), self.config)
        example_inputs = self._inputs(no_notes, 0, Played.at_start(self.config.codec.bins))
        return self._compiled(f"{steps} steps", sample, example_inputs, sampling.seed_at(0), outputs=2)


def _plan_segments(score: Score, total_frames: int) -> list[tuple[int, int]]:
    """Each segment's first frame and length."""
    segments = []
    start = -LEAD_IN_FRAMES
    while start < total_frames:
        _, length = score.tokens(start)
        segments.append((start, length))
        start += length
    return segments
