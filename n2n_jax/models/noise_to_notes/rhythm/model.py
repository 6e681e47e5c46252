"""The rhythm model as the trainer sees it: features, loss and prediction."""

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
from n2n_jax.diffusion.losses import SquaredError
from n2n_jax.diffusion.sampling_options import Sampling
from n2n_jax.errors import InputError
from n2n_jax.layers.blueprint import Weights
from n2n_jax.models.base import BaseModel, Batch, Example, Metrics, Objective, Scalar, masked_mean
from n2n_jax.models.noise_to_notes.rhythm.config import FAMILY, RhythmConfig
from n2n_jax.models.noise_to_notes.rhythm.drummer import Drummer
from n2n_jax.models.noise_to_notes.rhythm.filling import fill_span
from n2n_jax.models.noise_to_notes.rhythm.inputs import Condition, condition_of
from n2n_jax.models.noise_to_notes.rhythm.masking import Masking
from n2n_jax.models.noise_to_notes.rhythm.network import RhythmNetwork
from n2n_jax.notes.io.formats import to_records
from n2n_jax.notes.notes import Notes
from n2n_jax.notes.rhythm.meter import COMMON_TIME, parse_meter
from n2n_jax.notes.rhythm.steps import Steps, empty_roll
from n2n_jax.notes.rhythm.tempo import with_tempo


@dataclasses.dataclass
class Rhythm(BaseModel):
    config: RhythmConfig
    optimizer: optax.GradientTransformation
    # The likeliest hits are read from the denoiser's mean, which only a squared error learns.
    loss: Callable[[Array, Array], Array] = SquaredError()
    masking: Masking = Masking()
    # Of the examples with known steps, those trained at `sigma_max`, where the likeliest hits are read.
    likeliest_share: float = 0.4
    # A step in a gap counts this many times, since the other unknown steps far outnumber them.
    gap_weight: float = 3.0

    family = FAMILY
    adjustable_settings = (
        "sampling.",
        "transformer.dropout_rate",
        "diffusion.log_sigma",
        "diffusion.sigma_m",
        "diffusion.rho",
    )

    def build_network(self, rngs: nnx.Rngs) -> RhythmNetwork:
        return RhythmNetwork(self.config, rngs)

    def objectives(self) -> Mapping[str, Objective]:
        return {"denoiser": Objective(self.loss_fn, self.optimizer)}

    def feature_shapes(self, lengths: Mapping[str, int]) -> dict[str, jax.ShapeDtypeStruct]:
        count = self.config.window_steps
        if lengths["inputs"] != count:
            raise InputError(f"the inputs' length, {lengths['inputs']}, must be the model's window_steps, {count}")
        condition = condition_of(Steps.in_meter(COMMON_TIME, count), empty_roll(count), np.ones(count, bool))
        return {name: jax.ShapeDtypeStruct(value.shape, value.dtype) for name, value in condition._asdict().items()}

    def convert_features(self, example: Example, lengths: Mapping[str, int]) -> dict[str, np.ndarray]:
        steps = Steps.in_meter(parse_meter(example["meter"].decode()), lengths["inputs"])
        if steps.bar[-1] >= len(example["is_fill"]):
            raise InputError(f"the task's parts are shorter than the inputs' length of {len(steps)} steps")
        hits = Notes.from_hits(example["quarter"], example["pitch"], example["velocity"])
        roll = steps.encode(hits, hits.onset_seconds)
        is_known = np.ones(len(steps), bool)
        style = example["style"].decode()
        return condition_of(steps, roll, is_known, example["bpm"], style, example["is_fill"][steps.bar])._asdict()

    def loss_fn(self, network: RhythmNetwork, batch: Batch, key: Array, progress: Scalar) -> tuple[Scalar, Metrics]:
        """The loss (eq. 1) of the denoiser (eq. 4), over the steps that it is not given."""
        diffusion = self.config.diffusion
        hide_key, sigma_key, likeliest_key, noise_key, dropout_key = jax.random.split(key, 5)
        condition, in_gap = self.masking.hide(Condition(**batch), hide_key)
        roll = condition.roll

        is_chosen = jax.random.uniform(likeliest_key, (len(roll),)) < self.likeliest_share
        is_likeliest = is_chosen & condition.is_known.any(axis=1)
        sigma = jnp.where(is_likeliest, diffusion.sigma_max, diffusion.training_sigmas(sigma_key, len(roll)))
        # Noise so strong says nothing of the roll, and the likeliest hits are read without it.
        noise = per_example(~is_likeliest, roll) * jax.random.normal(noise_key, roll.shape)
        clean = jnp.where(per_example(is_likeliest, roll), empty_roll(1), roll)
        noisy = clean + per_example(sigma, roll) * noise

        denoised = network.denoise(noisy, sigma, condition, dropout_key)
        c_out = diffusion.coefficients(sigma).output
        error = (denoised - roll) / per_example(c_out, roll)
        step_loss = self.loss(error, progress).mean(axis=(2, 3))
        weight = jnp.where(in_gap, self.gap_weight, ~condition.is_known)
        loss = jnp.mean(weight * step_loss)
        return loss, {"diffusion_loss": loss, "gap_loss": masked_mean(step_loss, in_gap & is_likeliest[:, None])}

    def predictor(self, weights: Weights) -> Callable[[Example], Notes]:
        drummer = Drummer(self.config, weights)

        def predict(example: Example) -> Notes:
            quarter_seconds = 60 / float(example["bpm"])
            hits = Notes.from_hits(example["quarter"] * quarter_seconds, example["pitch"], example["velocity"])
            hits = with_tempo(hits, float(example["bpm"]), example["meter"].decode())
            start, end = example["gap_quarters"] * quarter_seconds
            return fill_span(drummer, hits, (start, end), Sampling(), full_kit=True)

        return predict

    def to_json(self, prediction: Notes) -> list[dict[str, Any]]:
        return to_records(prediction)
