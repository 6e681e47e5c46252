"""The drum synthesis model as the trainer sees it."""

import dataclasses
import time
from collections.abc import Callable, Mapping
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from flax import nnx
from jaxtyping import Array, Float

from n2n_jax.diffusion import variance_preserving as diffusion
from n2n_jax.diffusion.losses import loud_bins_error
from n2n_jax.diffusion.sampling_options import Sampling
from n2n_jax.layers.blueprint import Weights
from n2n_jax.metrics.audio_scores import Judge, Rendition
from n2n_jax.models.base import AudioModel, Batch, Example, Metrics, Objective, Scalar, masked_mean
from n2n_jax.models.break_the_beat import recolouring
from n2n_jax.models.break_the_beat.config import FAMILY, BeatConfig, Sound, as_mono
from n2n_jax.models.break_the_beat.inputs import (
    ONE_TAP_SECONDS,
    REFERENCE,
    TARGET,
    read_sound,
    reference_inputs,
    target_inputs,
)
from n2n_jax.models.break_the_beat.loops import Loop, playable, usual_gain
from n2n_jax.models.break_the_beat.network import BeatNetwork, Condition, Flags
from n2n_jax.models.break_the_beat.renderer import DrumRenderer
from n2n_jax.notes.drums import NINE_DRUMS
from n2n_jax.notes.notes import COLUMN_TYPES, Notes
from n2n_jax.pretrained.dit import Latents
from n2n_jax.pretrained.stable_audio import StableAudioConfig
from n2n_jax.store.stable_audio_folder import read_stable_audio

# A tap's pitch is never read.
_ANY_DRUM_PITCH = 36


class _Clip(NamedTuple):
    """One side of a pair: its audio, and its hits."""

    samples: Sound
    loop: Loop


@dataclasses.dataclass
class BreakTheBeat(AudioModel):
    config: BeatConfig
    optimizer: optax.GradientTransformation
    judge: Judge
    # From `n2n import-weights stable-audio`, or "random". The mel codec needs none.
    stable_audio_weights: str | None = None
    dit_from_scratch: bool = False
    # For classifier-free guidance.
    reference_dropout: float = 0.1
    # With the mel codec: the spread of a random equaliser, which is the same for the target and its reference.
    recolouring_db: float = 0.0
    # With a hit head: how often its estimate is hidden, so that the denoiser must make the whole sound from the grid.
    estimate_dropout: float = 0.0
    # The columns of the paper's Table 3.
    evaluated_input: Literal["arrangement", "tap", "random"] = "arrangement"
    evaluated_taps: Literal["true", "detected"] = "true"
    # With the mel codec: how often the target and its reference both lose their highest frequencies.
    band_limited_share: float = 0.0

    family = FAMILY
    adjustable_settings = (
        "sampling.",
        "dit.stack.rematerialise",
        "content.rematerialise",
        "hit_head.taps",
        "latent_frames",
    )

    def build_network(self, rngs: nnx.Rngs) -> BeatNetwork:
        return BeatNetwork(self.config, rngs)

    def objectives(self) -> Mapping[str, Objective]:
        def trains(name: str) -> bool:
            return not name.startswith("autoencoder/")

        return {"latents": Objective(self.loss_fn, self.optimizer, trains)}

    def pretrained_weights(self) -> Weights:
        if self.config.mel_codec or self.stable_audio_weights == "random":
            return {}
        sizes = StableAudioConfig(self.config.dit, self.config.autoencoder)
        weights = read_stable_audio(self.stable_audio_weights, sizes)
        if self.dit_from_scratch:
            return {name: array for name, array in weights.items() if not name.startswith("dit/")}
        return weights

    def feature_shapes(self, lengths: Mapping[str, int]) -> dict[str, jax.ShapeDtypeStruct]:
        no_hits = Loop.steady(Notes.concatenate([]), bpm=120, seconds=1, config=self.config)
        silence = _Clip(np.zeros(1, np.float32), no_hits)
        features = self._features(silence, silence)
        return {name: jax.ShapeDtypeStruct(array.shape, array.dtype) for name, array in features.items()}

    def convert_features(self, example: Example, lengths: Mapping[str, int]) -> dict[str, np.ndarray]:
        target = self._read_clip(example, TARGET)
        reference = self._read_clip(example, REFERENCE)
        return self._features(target, reference)

    def _features(self, target: _Clip, reference: _Clip) -> dict[str, np.ndarray]:
        # One gain for both, so that the target keeps its level against the reference.
        gain = usual_gain(reference.samples)
        features = target_inputs(target.loop, self.config)
        features["audio"] = self.config.for_codec(target.samples * gain)
        return features | reference_inputs(reference.loop, reference.samples * gain, self.config)

    def _read_clip(self, example: Example, side: str) -> _Clip:
        samples = read_sound(example[f"{side}audio"], self.config)
        seconds = len(samples) / self.config.sample_rate
        columns = {name: example[side + name] for name in COLUMN_TYPES}
        hits = playable(Notes.from_columns(columns))
        bpm = float(example[f"{side}bpm"])
        return _Clip(samples, Loop.steady(hits, bpm, seconds, self.config))

    def loss_fn(self, network: BeatNetwork, batch: Batch, key: Array, progress: Scalar) -> tuple[Scalar, Metrics]:
        """The diffusion loss of eq. 1, and with a hit head that head's own losses."""
        target_key, reference_key, equaliser_key, curriculum_key, time_key, noise_key = jax.random.split(key, 6)
        clean = network.encode(batch["audio"], target_key)
        reference = network.encode(batch[f"{REFERENCE}audio"], reference_key)
        # One key, and so one equaliser for both.
        clean = self._recoloured(clean, equaliser_key)
        reference = self._recoloured(reference, equaliser_key)

        losses = {}
        estimate = None
        if self.config.hit_head:
            estimate, drum_logits = network.estimate(batch, reference)
            arranger_logits = network.hit_head.arranger(batch["tap_rhythm"])
            head_error = _mean_over_frames(loud_bins_error(estimate, clean), batch)
            losses["hit_head"] = head_error / self.config.hit_head.residual_scale
            losses["taps"] = _tap_classification_loss(drum_logits, batch, REFERENCE)
            losses["arranger"] = _tap_classification_loss(arranger_logits, batch, TARGET)

            is_hidden = jax.random.bernoulli(jax.random.fold_in(key, 1), self.estimate_dropout, (len(clean),))
            estimate, scale = network.centre_and_scale(estimate, is_hidden)
            # The DiT makes what the head leaves out.
            clean = (clean - jax.lax.stop_gradient(estimate)) / scale

        curriculum = draw_curriculum(curriculum_key, len(clean), progress, self.reference_dropout)
        is_tap, reference_is_tap, is_blank = curriculum
        reference = reference * ~is_blank[:, None, None]
        condition = network.condition(batch, reference, is_tap, reference_is_tap, estimate)
        errors = _velocity_errors(network, clean, condition, time_key, noise_key)
        losses["diffusion"] = _mean_over_frames(errors, batch)
        return jnp.stack(list(losses.values())).sum(), losses

    def _recoloured(self, latents: Latents, key: Array) -> Latents:
        codec = self.config.mel_codec
        if codec and self.recolouring_db:
            latents = recolouring.equalised(latents, codec, self.recolouring_db, key)
        if codec and self.band_limited_share:
            latents = recolouring.band_limited(latents, codec, self.band_limited_share, jax.random.fold_in(key, 1))
        return latents

    def predictor(self, weights: Weights) -> Callable[[Example], Rendition]:
        renderer = DrumRenderer(self.config, weights)
        rate = self.config.sample_rate
        is_tap = self.evaluated_input == "tap"

        def predict(example: Example) -> Rendition:
            target = self._read_clip(example, TARGET)
            reference = self._read_clip(example, REFERENCE)
            loop = target.loop
            # Only whole latent frames are trained on, and so only those are judged.
            true = as_mono(target.samples)[: loop.frames * self.config.samples_per_latent]
            seconds = len(true) / rate
            true_hits = loop.hits.between(-ONE_TAP_SECONDS, seconds)

            if self.evaluated_input == "random":
                loop = loop._replace(hits=_random_hits(true_hits, seconds, seed=len(true)))
            reference_bpm = float(example[f"{REFERENCE}bpm"])
            kit = renderer.prepare_reference(reference.samples, self._evaluated_taps(reference), reference_bpm)

            started = time.perf_counter()
            samples = renderer.render_loop(loop, kit, Sampling(), is_tap)
            made = as_mono(samples)[: len(true)] / usual_gain(reference.samples)
            work_seconds = time.perf_counter() - started

            comparison = self.judge(true, made, rate, true_hits)
            return Rendition(made, true, rate, work_seconds, {"": comparison})

        return predict

    def _evaluated_taps(self, reference: _Clip) -> Notes:
        """The reference's own, or Table 3's pseudo taps from an onset detector."""
        from n2n_jax.metrics.rhythm_scores import detect_onsets

        if self.evaluated_taps == "true":
            return reference.loop.hits
        onset_seconds = detect_onsets(as_mono(reference.samples), self.config.sample_rate)
        return playable(Notes.from_hits(onset_seconds, _ANY_DRUM_PITCH))


def draw_curriculum(key: Array, count: int, progress: Scalar, reference_dropout: float) -> tuple[Flags, Flags, Flags]:
    """Section 3.4: which targets are taps, which references are taps, and which references are blanked out."""
    target_draw, reference_draw, dropout_draw = jax.random.uniform(key, (3, count))
    # From none to half, and from half to all.
    is_tap = target_draw < progress / 2
    reference_is_tap = reference_draw < (1 + progress) / 2
    is_blank = dropout_draw < reference_dropout
    return is_tap, reference_is_tap, is_blank


def _velocity_errors(
    network: BeatNetwork,
    clean: Latents,
    condition: Condition,
    time_key: Array,
    noise_key: Array,
) -> Latents:
    """Eq. 1 for each element: the v-objective on the cosine schedule."""
    noise_time = jax.random.uniform(time_key, (len(clean),))
    noise = jax.random.normal(noise_key, clean.shape)
    noisy, target_velocity = diffusion.diffuse(clean, noise, diffusion.cosine_log_snr(noise_time))
    predicted_velocity = network.velocity(noisy, noise_time, condition)
    return (predicted_velocity - target_velocity) ** 2


def _mean_over_frames(errors: Latents, batch: Batch) -> Scalar:
    return masked_mean(errors.mean(axis=-1), batch["has_frame"])


def _tap_classification_loss(logits: Float[Array, "batch taps drums"], batch: Batch, side: str) -> Scalar:
    cross_entropy = optax.sigmoid_binary_cross_entropy(logits, batch[f"{side}tap_drums"])
    return masked_mean(cross_entropy.mean(axis=-1), batch[f"{side}has_tap"])


def _random_hits(like: Notes, seconds: float, seed: int) -> Notes:
    """Table 3's random input: as many hits with the same velocities, on random drums at random times."""
    rng = np.random.default_rng(seed)
    drums = rng.integers(len(NINE_DRUMS), size=len(like))
    onset_seconds = rng.uniform(0, seconds, len(like))
    return Notes.from_hits(onset_seconds, NINE_DRUMS.written_pitch(drums), like.velocity)
