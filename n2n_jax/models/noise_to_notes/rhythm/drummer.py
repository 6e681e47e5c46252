"""A loaded rhythm model, which plays the unknown steps of one window."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import safetensors.numpy
from jaxtyping import Float, UInt32

from n2n_jax.diffusion.sampling_options import Sampling
from n2n_jax.errors import InputError
from n2n_jax.files import read_input
from n2n_jax.models.noise_to_notes.rhythm.config import FAMILY, RhythmConfig
from n2n_jax.models.noise_to_notes.rhythm.inputs import Condition
from n2n_jax.notes.rhythm.fingerprints import FINGERPRINTS_FILE
from n2n_jax.notes.rhythm.steps import StepRoll, likeliest_roll
from n2n_jax.store.loaded import LoadedModel

# By its last step a draw has settled on a hit or on none.
_DRAW_THRESHOLD = 0.5


class WindowInputs(NamedTuple):
    condition: Condition
    sigmas: Float[np.ndarray, "levels"]
    temperature: np.float32
    fresh_noise: np.float32
    seed: UInt32[np.ndarray, "2"]


class Drummer(LoadedModel[RhythmConfig]):
    family = FAMILY
    config_type = RhythmConfig

    def _network_type(self) -> Callable[..., Any]:
        from n2n_jax.models.noise_to_notes.rhythm.network import RhythmNetwork

        return RhythmNetwork

    @functools.cached_property
    def training_runs(self) -> UInt32[np.ndarray, "runs"]:
        """The fingerprints in the model's folder, if it has any."""
        path = Path(self._source, FINGERPRINTS_FILE)
        if not path.is_file():
            return np.zeros(0, np.uint32)
        try:
            return safetensors.numpy.load(read_input(path))["runs"]
        except (safetensors.SafetensorError, KeyError) as error:
            raise InputError(f"{path}: damaged ({error})") from error

    def draw(self, condition: Condition, sampling: Sampling, window_index: int, creative: bool = False) -> StepRoll:
        """One of the things that might be played.

        The paper's sampler, with new noise at every step, settles on steady playing. A creative draw keeps its first
        noise, and so its first ideas.
        """
        if sampling.steps == 0:
            raise InputError(f"{self._source}: has no onset head, so it needs at least one step")
        settings = self.config.sampling
        inputs = WindowInputs(
            condition,
            sigmas=self._sigmas(sampling.steps or settings.steps),
            temperature=np.float32(settings.creative_temperature if creative else settings.temperature),
            fresh_noise=np.float32(not creative),
            seed=sampling.seed_at(window_index),
        )
        return likeliest_roll(self._sample(inputs), _DRAW_THRESHOLD)

    def mean(self, condition: Condition) -> StepRoll:
        """The mean of all that might be played."""
        inputs = WindowInputs(
            condition,
            sigmas=self._sigmas(1),
            temperature=np.float32(0),
            fresh_noise=np.float32(0),
            seed=Sampling().seed_at(0),
        )
        return self._sample(inputs)

    def _sigmas(self, steps: int) -> Float[np.ndarray, "levels"]:
        return self.config.diffusion.sampling_sigmas(steps).astype(np.float32)

    def _sample(self, inputs: WindowInputs) -> StepRoll:
        def sample(network: Any, inputs: WindowInputs) -> Any:
            from n2n_jax.models.noise_to_notes.rhythm.window_sampler import sample_window

            return sample_window(network, inputs)

        sampler = self._compiled(f"{len(inputs.sigmas)} steps", sample, inputs)
        return sampler(inputs)
