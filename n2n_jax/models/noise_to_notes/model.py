"""Noise-to-Notes as the trainer sees it: features, loss and prediction."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from flax import nnx
from jaxtyping import Array

from n2n_jax.diffusion.edm import per_example
from n2n_jax.diffusion.losses import AnnealedPseudoHuber
from n2n_jax.errors import InputError, warn
from n2n_jax.layers.blueprint import Weights
from n2n_jax.models.base import BaseModel, Batch, Example, Metrics, Objective, Scalar, Summaries, recording_of
from n2n_jax.models.noise_to_notes import articulation, head_losses
from n2n_jax.models.noise_to_notes.config import FAMILY, NoiseToNotesConfig
from n2n_jax.models.noise_to_notes.encoders import HeadOutput
from n2n_jax.models.noise_to_notes.feature_dropout import FeatureDropout
from n2n_jax.models.noise_to_notes.network import Hidden, NoiseToNotesNetwork
from n2n_jax.models.noise_to_notes.transcriber import DrumTranscriber
from n2n_jax.notes.io.formats import to_records
from n2n_jax.notes.notes import Notes
from n2n_jax.plotting import draw_hits, to_pixels
from n2n_jax.pretrained import mert
from n2n_jax.store.mert_folder import read_mert
from n2n_jax.transcription.transcriber import Transcriber

RANDOM_MERT = "random"
_SUMMARY_FRAMES = 1500


@dataclasses.dataclass
class NoiseToNotes(BaseModel):
    config: NoiseToNotesConfig
    optimizer: optax.GradientTransformation
    loss: Callable[[Array, Array], Array] = AnnealedPseudoHuber()
    feature_dropout: FeatureDropout = FeatureDropout()
    # A folder from `n2n import-weights mert`.
    mert_weights: str | None = None
    # Reads MERT's features from the task, instead of computing them in the step.
    cached_mert: bool = False
    # Without audio, a hit's time is uncertain and the median of every frame is "none". So hidden frames may
    # keep the loss that training starts with, which seeks the mean.
    anneal_hidden_frames: bool = True
    head_onset_loss_weight: float = 10.0
    head_velocity_loss_weight: float = 30.0
    # Hidden hits cannot be known, and their noisy gradients would drown the others.
    hidden_head_loss_weight: float = 0.15
    head_stroke_loss_weight: float = 1.0
    head_tom_note_loss_weight: float = 2.0
    # A compact model is as large as the weights that it starts from, whatever the gin files say.
    takes_stored_size: bool = False

    family = FAMILY
    adjustable_settings = (
        "dtype",
        "sampling.",
        "roll.threshold",
        "transformer.dropout_rate",
        "transformer.rematerialise",
        "diffusion.log_sigma",
        "diffusion.sigma_m",
        "diffusion.rho",
    )

    def build_network(self, rngs: nnx.Rngs) -> NoiseToNotesNetwork:
        return NoiseToNotesNetwork(self.config, rngs)

    def objectives(self) -> Mapping[str, Objective]:
        def is_trained(name: str) -> bool:
            return not name.startswith("mert/")

        return {"denoiser": Objective(self.loss_fn, self.optimizer, is_trained)}

    def for_stored_config(self, config: NoiseToNotesConfig | None) -> "NoiseToNotes":
        if config is None or not self.takes_stored_size or not config.onset_head:
            return self
        resized = self.config.with_size_of(config)
        if resized == self.config:
            return self
        warn("these weights are of another size than the gin files describe, so theirs is kept")
        return dataclasses.replace(self, config=resized)

    def feature_shapes(self, lengths: Mapping[str, int]) -> dict[str, jax.ShapeDtypeStruct]:
        frames = lengths["inputs"]
        if frames % self.config.frames_per_token:
            raise InputError(f"the inputs' length, {frames}, must be a multiple of frames_per_token")
        shapes: dict[str, tuple[int, ...]] = {
            "log_mel": (frames, self.config.spectrogram.bins),
            "roll": (frames, self.config.drum_count, 2),
        }
        if self.config.articulation_head:
            shapes["articulation"] = (frames, articulation.COLUMNS)
            shapes["tom_octaves"] = (frames,)
        if self.config.mert is not None and self.cached_mert:
            mert_frames = mert.frame_count(self._mert_samples(frames))
            shapes["mert"] = (mert_frames, self.config.mert.width)
        elif self.config.mert is not None:
            shapes["mert_audio"] = (self._mert_samples(frames),)
        return {name: jax.ShapeDtypeStruct(shape, np.float32) for name, shape in shapes.items()}

    def convert_features(self, example: Example, lengths: Mapping[str, int]) -> dict[str, np.ndarray]:
        spectrogram = self.config.spectrogram
        frames = len(example["inputs"])
        hits = Notes.from_columns(example)
        roll = self.config.roll.encode(hits, frames, spectrogram.frames_per_second)
        features = {"log_mel": example["inputs"], "roll": roll}
        if self.config.articulation_head:
            tom_hz = example.get("tom_hz", np.zeros(len(hits)))
            features |= articulation.training_targets(
                hits, tom_hz, self.config.roll, frames, spectrogram.frames_per_second
            )
        if self.config.mert is not None and self.cached_mert:
            if "mert" not in example or example["mert"].shape[1] != self.config.mert.width:
                raise InputError("cached_mert needs a task such as egmd_mert, prepared with this model's MERT")
            features["mert"] = example["mert"]
        elif self.config.mert is not None:
            if not len(example["samples"]):
                raise InputError("MERT needs audio, but this task holds only spectrograms")
            features["mert_audio"] = mert.resample(example["samples"], spectrogram.sample_rate)
        return features

    def loss_fn(
        self, network: NoiseToNotesNetwork, batch: Batch, key: Array, progress: Scalar
    ) -> tuple[Scalar, Metrics]:
        """The annealed pseudo-Huber loss (eq. 2) of the denoiser (eq. 4), plus any head's losses."""
        roll = batch["roll"]
        diffusion = self.config.diffusion
        hide_key, sigma_key, noise_key, encoder_key, decoder_key = jax.random.split(key, 5)

        batch_size, frames = roll.shape[:2]
        hidden = self.feature_dropout.draw(hide_key, batch_size, frames)
        mert_features = batch.get("mert")
        if "mert_audio" in batch:
            mert_features = network.run_mert(batch["mert_audio"], hidden.span)
        condition = network.encode(batch["log_mel"], hidden.spectrogram, mert_features, hidden.mert, encoder_key)

        sigma = diffusion.training_sigmas(sigma_key, batch_size)
        noise = jax.random.normal(noise_key, roll.shape)
        noisy = roll + per_example(sigma, roll) * noise
        denoised = network.denoise(noisy, sigma, condition, decoder_key)
        # In the units of the network's own output, where a squared error carries EDM's weighting.
        c_out = diffusion.coefficients(sigma).output
        error = (denoised - roll) / per_example(c_out, roll)
        if not self.anneal_hidden_frames:
            progress = jnp.where(hidden.spectrogram[..., None, None], 0, progress)
        loss = self.loss(error, progress).mean()

        metrics = {"diffusion_loss": loss}
        if condition.head is not None:
            weighted_losses = self._head_losses(condition.head, batch, hidden.spectrogram)
            for name, (weight, head_loss) in weighted_losses.items():
                metrics[name] = head_loss
                loss += weight * head_loss
        return loss, metrics

    def _head_losses(self, head: HeadOutput, batch: Batch, hidden: Hidden) -> dict[str, tuple[float, Scalar]]:
        """Each loss by name, after its weight."""
        frame_weight = jnp.where(hidden, self.hidden_head_loss_weight, 1)
        onset_loss = head_losses.onset_loss(head, batch["roll"], frame_weight)
        velocity_loss = head_losses.velocity_loss(head, batch["roll"], frame_weight)
        losses = {
            "head_onset_loss": (self.head_onset_loss_weight, onset_loss),
            "head_velocity_loss": (self.head_velocity_loss_weight, velocity_loss),
        }
        if self.config.articulation_head:
            stroke_loss = head_losses.stroke_loss(head, batch["articulation"], frame_weight)
            tom_loss = head_losses.tom_note_loss(head, batch["articulation"], batch["tom_octaves"], frame_weight)
            losses["head_stroke_loss"] = (self.head_stroke_loss_weight, stroke_loss)
            losses["head_tom_note_loss"] = (self.head_tom_note_loss_weight, tom_loss)
        return losses

    def pretrained_weights(self) -> Weights:
        if self.config.mert is None or self.mert_weights == RANDOM_MERT:
            return {}
        weights = read_mert(self.mert_weights, self.config.mert)
        return {f"mert/{name}": array for name, array in weights.items()}

    def predictor(self, weights: Weights) -> Callable[[Example], Notes]:
        transcriber = Transcriber(DrumTranscriber(self.config, weights))
        return lambda example: transcriber.transcribe(recording_of(example, self.config.spectrogram))

    def to_json(self, prediction: Notes) -> list[dict[str, Any]]:
        return to_records(prediction)

    def summarise(self, example: Example, prediction: Notes) -> Summaries:
        recording = recording_of(example, self.config.spectrogram)
        reference = Notes.from_columns(example)
        figure = draw_hits(recording, prediction, reference=reference, max_frames=_SUMMARY_FRAMES)
        image = to_pixels(figure)
        if "audio" not in example:
            return Summaries({"hits": image})
        samples = recording.samples(0, min(recording.frames, _SUMMARY_FRAMES))
        return Summaries({"hits": image}, {"input": (samples, self.config.spectrogram.sample_rate)})

    def _mert_samples(self, frames: int) -> int:
        seconds = frames / self.config.spectrogram.frames_per_second
        return round(seconds * mert.SAMPLE_RATE)
