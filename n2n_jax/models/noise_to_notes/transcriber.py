"""A recording of any length to drum hits, window by window."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, UInt32

from n2n_jax.audio.reading import AudioSource
from n2n_jax.audio.recording import Recording, Window, split_into_windows
from n2n_jax.diffusion.sampling_options import Sampling
from n2n_jax.errors import InputError
from n2n_jax.models.noise_to_notes import balance, kits
from n2n_jax.models.noise_to_notes.config import FAMILY, NoiseToNotesConfig
from n2n_jax.notes.notes import Notes, Span
from n2n_jax.notes.rolls import Roll
from n2n_jax.notes.stitching import Part, stitch_hits
from n2n_jax.pretrained import mert
from n2n_jax.store.loaded import LoadedModel
from n2n_jax.threads import in_threads, with_progress

Articulation = Float[np.ndarray, "frames columns"]

# A hit this far from its window's edge is heard with enough of what precedes and follows it.
_MARGIN_SHARE = 0.08
# A hit on the first sample may be placed a little before it.
_EARLY_SECONDS = 0.025


class WindowInputs(NamedTuple):
    log_mel: Float[np.ndarray, "frames bins"]
    mert_audio: Float[np.ndarray, "samples"]  # Empty for a model without MERT.
    hidden: Bool[np.ndarray, "frames"]
    draft: Roll
    # Where sampling starts from the draft, and where the draft may not change at all.
    drafted: Bool[np.ndarray, "frames"]
    fixed: Bool[np.ndarray, "frames"]
    sigmas: Float[np.ndarray, "steps"]
    temperature: np.float32
    fresh_noise: np.float32
    seed: UInt32[np.ndarray, "2"]
    sensitivity: np.float32 = np.float32(0)


class DrumTranscriber(LoadedModel[NoiseToNotesConfig]):
    family = FAMILY
    config_type = NoiseToNotesConfig

    def _network_type(self) -> Callable[..., Any]:
        from n2n_jax.models.noise_to_notes.network import NoiseToNotesNetwork

        return NoiseToNotesNetwork

    @property
    def window_frames(self) -> int:
        return self.config.sampling.window_frames

    @property
    def frames_per_second(self) -> float:
        return self.config.spectrogram.frames_per_second

    def load_audio(
        self, audio: AudioSource, sample_rate: int | None = None, audio_track: int | None = None
    ) -> Recording:
        keep_samples = self.config.mert is not None
        return Recording.read(audio, self.config.spectrogram, sample_rate, keep_samples, audio_track)

    hear = load_audio  # Its name in release 0.1.

    def prepare(self, sampling: Sampling, full_kit: bool = False) -> None:
        """Compiles the sampler or loads it from the cache, and raises if the model cannot do what is asked."""
        if sampling.steps == 0 and not self.config.onset_head:
            raise InputError(f"{self._source}: has no onset head, so it needs at least one step")
        if full_kit and not self.config.articulation_head:
            raise InputError(f"{self._source}: was trained without articulation_head, so it cannot give the full kit")
        silence = Recording(self.config.spectrogram)
        self._sampler(self.inputs_at(silence, 0, sampling))

    def transcribe(
        self,
        recording: Recording,
        sampling: Sampling,
        adjust: Callable[[WindowInputs, int], WindowInputs] | None = None,
        full_kit: bool = False,
    ) -> Notes:
        """`adjust` may change each window's inputs, given the frame at which it starts."""
        self.prepare(sampling, full_kit)

        def transcribe_window(window: Window) -> tuple[Part, Articulation]:
            inputs = self.inputs_at(recording, window.start, sampling)
            if adjust is not None:
                inputs = adjust(inputs, window.start)
            hits, track = self._sample(inputs, window.start)
            keep_from = window.keep_from / self.frames_per_second
            keep_to = window.keep_to / self.frames_per_second
            # A copy, or a long recording would hold on to every window's roll.
            kept_track = track[window.keep_from - window.start : window.keep_to - window.start].copy()
            return (hits, keep_from, keep_to), kept_track

        margin_frames = round(self.window_frames * _MARGIN_SHARE)
        windows = split_into_windows(recording.frames, self.window_frames, margin_frames)
        transcribed = in_threads(transcribe_window, windows)
        results = list(with_progress(transcribed, len(windows), sampling.progress))

        hits = stitch_hits(part for part, _ in results).between(-_EARLY_SECONDS, recording.seconds)
        if adjust is None and recording.begins_steadily():
            # The step from the silence before the file into its hiss sounds like a hi-hat.
            hits = hits[hits.onset_seconds > _EARLY_SECONDS]
        hits = balance.rebalanced(hits, self.config.sampling.mix_share, self.config.sampling.mix_tolerance_db)
        if full_kit:
            whole_track = np.concatenate([track for _, track in results])
            hits = kits.as_full_kit(hits, whole_track, recording, self.config.sampling.open_hat_bias)
        else:
            hits = kits.as_basic_kit(hits)
        onsets = np.maximum(hits.onset_seconds, 0).round(3)
        return Notes.from_hits(onsets, hits.pitch, hits.velocity)

    def inputs_at(self, recording: Recording, start_frame: int, sampling: Sampling) -> WindowInputs:
        """For plain transcription of the window that starts at `start_frame`."""
        config = self.config
        frames = self.window_frames
        steps = config.sampling.steps if sampling.steps is None else sampling.steps
        mert_audio = np.zeros(0, np.float32)
        if config.mert is not None:
            samples = recording.samples(start_frame, frames)
            mert_audio = mert.resample(samples, config.spectrogram.sample_rate)
        nowhere = np.zeros(frames, bool)
        return WindowInputs(
            log_mel=recording.log_mel(start_frame, frames),
            mert_audio=mert_audio,
            hidden=nowhere,
            draft=np.full((frames, config.drum_count, 2), -1, np.float32),
            drafted=nowhere,
            fixed=nowhere,
            sigmas=config.diffusion.sampling_sigmas(steps).astype(np.float32),
            temperature=np.float32(config.sampling.temperature),
            fresh_noise=np.float32(1),
            seed=sampling.seed_at(start_frame),
            sensitivity=np.float32(sampling.sensitivity),
        )

    def frames_in(self, start_frame: int, span: Span) -> Bool[np.ndarray, "frames"]:
        """Which frames of the window that starts at `start_frame` lie in `span`."""
        seconds = (start_frame + np.arange(self.window_frames)) / self.frames_per_second
        return (seconds >= span[0]) & (seconds < span[1])

    def roll_at(self, start_frame: int, hits: Notes) -> Roll:
        start = start_frame / self.frames_per_second
        end = start + self.window_frames / self.frames_per_second
        nearby = hits.between(start - 1, end + 1).shifted(-start)
        return self.config.roll.encode(nearby, self.window_frames, self.frames_per_second)

    def sample(self, inputs: WindowInputs, start_frame: int) -> Notes:
        """One window's hits, on the basic kit."""
        hits, _ = self._sample(inputs, start_frame)
        return kits.as_basic_kit(hits)

    def _sample(self, inputs: WindowInputs, start_frame: int) -> tuple[Notes, Articulation]:
        sampler = self._sampler(inputs)
        output = sampler(inputs)
        flat_roll, track = np.split(output, [2 * self.config.drum_count], axis=1)
        roll = flat_roll.reshape(inputs.draft.shape)
        codec = self.config.roll
        if inputs.sensitivity and not self.config.onset_head:
            # With no logits to raise, the threshold is lowered by the same odds.
            usual_odds = codec.threshold / (1 - codec.threshold)
            odds = usual_odds * np.exp(-inputs.sensitivity)
            codec = dataclasses.replace(codec, threshold=odds / (1 + odds))
        hits = codec.decode(roll, self.frames_per_second)
        return hits.shifted(start_frame / self.frames_per_second), track

    def _sampler(self, inputs: WindowInputs) -> Callable[..., np.ndarray]:
        def sample(network: Any, inputs: WindowInputs) -> Any:
            from n2n_jax.models.noise_to_notes.window_sampler import sample_window

            return sample_window(network, self.config, inputs)

        return self._compiled(f"{len(inputs.sigmas)} steps", sample, inputs)
