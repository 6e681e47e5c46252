"""All that the trainer knows of a model. It is shaped like t5x's `BaseModel`."""

from __future__ import annotations

import abc
import base64
import dataclasses
import functools
import io
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
import soundfile
from flax import nnx
from jaxtyping import Array, Float, Shaped

from n2n_jax.audio.recording import Recording
from n2n_jax.audio.spectrogram import MelSpectrogram
from n2n_jax.errors import InputError
from n2n_jax.layers.blueprint import Blueprint, Weights

if TYPE_CHECKING:
    import optax

    from n2n_jax.metrics.audio_scores import Rendition

_SUMMARY_SECONDS = 20

Batch = Mapping[str, Array]
Example = Mapping[str, Any]
Scalar = Float[Array, ""]
Metrics = dict[str, Scalar]
# Takes the network, a batch, a random key, and the share of training that is done.
# It may change the network's batch-norm statistics, which the trainer then keeps.
LossFunction = Callable[[Any, Batch, Array, Scalar], tuple[Scalar, Metrics]]


@dataclasses.dataclass(frozen=True)
class Objective:
    """One optimiser's job. A parameter that no objective trains is frozen."""

    loss_fn: LossFunction
    optimizer: optax.GradientTransformation
    trains: Callable[[str], bool] = lambda name: True


@dataclasses.dataclass(frozen=True)
class Summaries:
    """What TensorBoard shows of one prediction."""

    images: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict)
    # Samples, with their rate.
    audio: Mapping[str, tuple[np.ndarray, int]] = dataclasses.field(default_factory=dict)


def recording_of(example: Example, spectrogram: MelSpectrogram) -> Recording:
    """A task's whole example, which holds either its audio or only its spectrogram."""
    if "audio" in example:
        return Recording.read(example["audio"], spectrogram, keep_samples=True)
    return Recording.from_log_mel(example["inputs"], spectrogram)


def check_lengths(lengths: Mapping[str, int], *needed: str) -> None:
    missing = [repr(name) for name in needed if name not in lengths]
    if missing:
        raise InputError(f"TASK_FEATURE_LENGTHS needs {', '.join(missing)} for this model")


def masked_mean(errors: Float[Array, "*shape"], mask: Shaped[Array, "*shape"]) -> Scalar:
    """Weighted by `mask`. It is 0 where nothing counts."""
    return jnp.sum(errors * mask) / jnp.maximum(mask.sum(), 1)


class BaseModel(abc.ABC):
    family: str
    # A dataclass of plain values. With the weights, it is all that an exported model holds.
    config: Any
    # Settings of `config`, by the start of their dotted names, that may differ from a checkpoint's.
    adjustable_settings: tuple[str, ...] = ()

    @functools.cached_property
    def blueprint(self) -> Blueprint:
        return Blueprint(self.build_network)

    @abc.abstractmethod
    def build_network(self, rngs: nnx.Rngs) -> nnx.Module: ...

    @abc.abstractmethod
    def objectives(self) -> Mapping[str, Objective]:
        """Each step takes these in order: one for most models, two for a GAN."""

    @abc.abstractmethod
    def feature_shapes(self, lengths: Mapping[str, int]) -> dict[str, jax.ShapeDtypeStruct]:
        """One example of a batch, for `TASK_FEATURE_LENGTHS`."""

    @abc.abstractmethod
    def convert_features(self, example: Example, lengths: Mapping[str, int]) -> dict[str, np.ndarray]:
        """A task's example to arrays of `feature_shapes`. Runs in the input pipeline, so it uses no JAX."""

    @abc.abstractmethod
    def predictor(self, weights: Weights) -> Callable[[Example], Any]:
        """A function from a task's whole example to the prediction that the task's metrics take."""

    def pretrained_weights(self) -> Weights:
        """Weights that replace random ones at the start of training."""
        return {}

    def for_stored_config(self, config: Any | None) -> BaseModel:
        """The model to run with weights that were stored with `config`, or without one, with its pretrained weights.

        Where a bundled gin file has been corrected, a model that was trained before must keep its old design.
        """
        return self

    def usable_part(self, config: Any) -> Any:
        """A stored model's config, less any later stage that this model lacks. That stage's weights are passed over."""
        return config

    def to_json(self, prediction: Any) -> Any:
        """What `t5x infer` writes of a prediction."""
        return prediction

    def summarise(self, example: Example, prediction: Any) -> Summaries:
        return Summaries()


class AudioModel(BaseModel):
    """One whose predictions are `Rendition`s."""

    def to_json(self, prediction: Rendition) -> dict[str, Any]:
        flac = io.BytesIO()
        samples = np.clip(prediction.samples, -1, 1)
        soundfile.write(flac, samples, prediction.sample_rate, format="FLAC")
        return {"flac_base64": base64.b64encode(flac.getvalue()).decode()}

    def summarise(self, example: Example, prediction: Rendition) -> Summaries:
        rate = prediction.sample_rate
        length = _SUMMARY_SECONDS * rate
        audio = {
            "made": (prediction.samples[:length], rate),
            "true": (prediction.true_samples[:length], rate),
        }
        return Summaries(audio=audio)
