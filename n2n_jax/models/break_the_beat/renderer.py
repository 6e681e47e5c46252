"""Drum notes of any length to audio, in the sound of a reference."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import jax
import numpy as np

from n2n_jax.audio.mel_codec import Frames, Samples, decode_with_context
from n2n_jax.audio.writing import Audio, without_lead_in
from n2n_jax.diffusion.sampling_options import Sampling
from n2n_jax.errors import InputError
from n2n_jax.models.break_the_beat import timeline
from n2n_jax.models.break_the_beat.config import BEATS, FAMILY, BeatConfig, Sound
from n2n_jax.models.break_the_beat.inputs import (
    Inputs,
    merge_into_taps,
    reference_inputs,
    rhythm_features,
    target_inputs,
)
from n2n_jax.models.break_the_beat.loops import Loop, Times, usual_gain
from n2n_jax.notes.drums import NINE_DRUMS
from n2n_jax.notes.notes import Notes
from n2n_jax.store.loaded import LoadedModel
from n2n_jax.threads import in_background, with_progress

TAIL_SECONDS = 3.0
_LEAD_IN_FRAMES = 2
_AUTOENCODER_CONTEXT_FRAMES = 12
# The arranger takes this many taps a call, so that one shape is compiled.
_ARRANGED_TAPS = 256


class DrumRenderer(LoadedModel[BeatConfig]):
    family = FAMILY
    config_type = BeatConfig

    def _network_type(self) -> Callable[..., Any]:
        from n2n_jax.models.break_the_beat.network import BeatNetwork

        return BeatNetwork

    @property
    def lead_in_frames(self) -> int:
        """Made before 0 s and thrown away, so that a hit at the very start keeps its attack.

        Without a hit head that hit would be played in them, since the Content Aligner gives them the first step.
        """
        return _LEAD_IN_FRAMES if self.config.hit_head else 0

    def steps(self, sampling: Sampling) -> int:
        if sampling.steps == 0 and not self.config.hit_head:
            raise InputError(f"{self._source}: has no hit head, so it needs at least one step")
        return self.config.sampling.steps if sampling.steps is None else sampling.steps

    def prepare_reference(self, samples: Sound, taps: Notes, bpm: float) -> Inputs:
        """From audio that starts on a beat. Only the times and velocities of `taps` are used."""
        seconds = len(samples) / self.config.sample_rate
        loop = Loop.steady(taps, bpm, seconds, self.config)
        return reference_inputs(loop, samples * usual_gain(samples), self.config)

    hear = prepare_reference  # Its name in release 0.1.

    def render(
        self,
        hits: Notes,
        reference: Inputs,
        sampling: Sampling,
        is_tap: bool = False,
        seconds: float | None = None,
    ) -> Audio:
        config = self.config
        seconds = seconds or float(hits.onset_seconds.max(initial=0)) + TAIL_SECONDS
        beats = timeline.playable_beats(hits.beat_seconds, seconds)
        if is_tap and config.hit_head:
            hits = self._arrange(hits, beats)

        def make_blocks() -> Iterator[Samples]:
            loops = list(timeline.overlapping_loops(hits, beats, seconds, self.lead_in_frames, config))
            counted_loops = with_progress(loops, len(loops), sampling.progress)
            latents = in_background(self._sample_loops(counted_loops, reference, sampling, is_tap))
            samples = self._decode(latents, hits.onset_seconds + self.lead_in_frames * config.latent_seconds)
            return without_lead_in(samples, self.lead_in_frames * config.samples_per_latent)

        return Audio(make_blocks, config.sample_rate, seconds, config.audio_channels)

    def render_loop(self, loop: Loop, reference: Inputs, sampling: Sampling, is_tap: bool = False) -> Sound:
        """One loop as training sees it: its latent frames and no more, with no lead-in, limiter or fade."""
        if is_tap and self.config.hit_head:
            loop = loop._replace(hits=self._arrange(loop.hits, loop.beat_seconds))
        latents = self._sample_loops([(0, loop)], reference, sampling, is_tap)
        samples = np.concatenate(list(self._decode(latents, loop.hits.onset_seconds)))
        return samples[: loop.frames * self.config.samples_per_latent]

    def _sample_loops(
        self,
        loops: Iterable[tuple[int, Loop]],
        reference: Inputs,
        sampling: Sampling,
        is_tap: bool,
    ) -> Iterator[Frames]:
        """Each loop's new latents. Its overlap with the loop before is held fixed, so a drum rings across the join."""
        config = self.config
        steps = self.steps(sampling)

        def sample(network: Any, inputs: Any, seed: jax.Array) -> jax.Array:
            from n2n_jax.models.break_the_beat.sampling import sample_loop

            key = jax.random.wrap_key_data(seed)
            return sample_loop(network, steps, inputs, key)[0]

        previous = np.zeros((0, config.latent_channels), np.float32)
        previous_start = 0
        for start, loop in loops:
            overlap = previous[max(start - previous_start, 0) :]
            inputs = target_inputs(loop, config) | reference
            inputs["is_tap"] = np.array(is_tap)
            inputs["known"] = np.pad(overlap, ((0, config.latent_frames - len(overlap)), (0, 0)))
            inputs["is_known"] = np.arange(config.latent_frames) < len(overlap)

            batch = {name: array[None] for name, array in inputs.items()}
            latents = self._run(f"sample {steps}", sample, batch, sampling.seed_at(start))
            latents = latents[: max(loop.frames, len(overlap))]
            yield latents[len(overlap) :]
            previous = latents
            previous_start = start

    def _decode(self, latents: Iterable[Frames], onset_seconds: Times) -> Iterator[Samples]:
        """By Griffin-Lim, or by the VAE's decoder."""
        if codec := self.config.mel_codec:
            frames = (block.reshape(-1, codec.bins) for block in latents)
            # Only a hit head plays each hit at its exact time, and not on the grid.
            attack_seconds = onset_seconds if self.config.hit_head else ()
            return codec.decode(frames, attack_seconds, self.config.sampling.griffin_lim_iterations)
        padded_frames = self.config.latent_frames + 4 * _AUTOENCODER_CONTEXT_FRAMES

        def run_decoder(network: Any, block: jax.Array) -> jax.Array:
            return network.autoencoder.decoder(block[None])[0]

        def invert(block: Frames) -> Samples:
            padded = np.pad(block, ((0, padded_frames - len(block)), (0, 0)), "edge")
            return self._run("decode", run_decoder, padded)

        return decode_with_context(latents, invert, self.config.samples_per_latent, _AUTOENCODER_CONTEXT_FRAMES)

    def _arrange(self, hits: Notes, beats: Times) -> Notes:
        """The likeliest drum for each tap, and any other that is more likely than not."""
        taps, _ = merge_into_taps(hits)
        beats_from_downbeat = beats[round(hits.pickup_beats) % BEATS :]
        features = rhythm_features(taps, beats_from_downbeat)

        def run_arranger(network: Any, features: jax.Array) -> jax.Array:
            return network.hit_head.arranger(features)

        padded = np.pad(features, ((0, -len(taps) % _ARRANGED_TAPS), (0, 0)))
        chunks = padded.reshape(-1, _ARRANGED_TAPS, features.shape[1])
        logits = np.concatenate([self._run("arrange", run_arranger, chunk) for chunk in chunks])
        logits = logits[: len(taps)]

        threshold = np.minimum(logits.max(axis=1, keepdims=True), 0)
        tap, drum = np.nonzero(logits >= threshold)
        return Notes.from_hits(taps.onset_seconds[tap], NINE_DRUMS.written_pitch(drum), taps.velocity[tap])

    def _run(self, name: str, function: Callable[..., jax.Array], *arguments: Any) -> np.ndarray:
        return self._compiled(name, function, *arguments)(*arguments)
