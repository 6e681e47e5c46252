"""Model folders as embedding functions for FAD: VGGish, CLAP, and a few-shot model's own encoder."""

import importlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

import jax
import numpy as np

from n2n_jax import defaults
from n2n_jax.audio.reading import Samples
from n2n_jax.audio.recording import Recording
from n2n_jax.errors import InputError
from n2n_jax.files import PathLike
from n2n_jax.metrics.audio_scores import Embedder, Embeddings
from n2n_jax.models.few_shot.finder import Finder
from n2n_jax.store import folders
from n2n_jax.store.loaded import LoadedModel, load_model

# Each embedding is the mean over a quarter of a second.
_POOLED_FRAMES = 25
# Two FADs compare only if the same weights gave both, so the default embedder does not follow `find`'s model.
_DEFAULT_ENCODER = "few_shot_compact"


def load_embedder(model: PathLike) -> Embedder:
    if model == defaults.EMBEDDER:
        finder = load_model(Finder, _DEFAULT_ENCODER)
        return _few_shot_embedder(finder, name=defaults.EMBEDDER)
    folder = folders.find_model(model)
    family = folders.read_family(folder)
    if family == Finder.family:
        finder = load_model(Finder, model)
        return _few_shot_embedder(finder, name=folder.resolve().name)
    if family not in ("vggish", "clap"):
        raise InputError(f"{folder}: is a {family} model, but an embedder is a vggish, clap or few_shot model")
    network = load_model(_PatchNetwork, model)
    return Embedder(family, network.module.SAMPLE_RATE, network.embed)


class _PatchNetwork(LoadedModel[Any]):
    """One of `pretrained`'s, whose module is named after its family."""

    module: Any

    @classmethod
    def load(cls, folder: Path) -> Self:
        family = folders.read_family(folder)
        module = importlib.import_module(f"n2n_jax.pretrained.{family}")
        config = folders.read_config(folder, module.FAMILY, module.Config)
        weights = folders.read_weights(folder)
        loaded = cls(config, weights, str(folder))
        loaded.module = module
        return loaded

    def _network_type(self) -> Callable[..., Any]:
        return self.module.Network

    def embed(self, samples: Samples) -> Embeddings:
        def embed_patch(network: Any, patch: jax.Array) -> jax.Array:
            return network(patch[None])[0]

        embeddings = []
        for patch in self.module.patches(samples):
            compiled = self._compiled("embed", embed_patch, patch)
            embeddings.append(compiled(patch))
        return np.stack(embeddings)


def _few_shot_embedder(finder: Finder, name: str) -> Embedder:
    spectrogram = finder.config.spectrogram

    def embed(samples: Samples) -> Embeddings:
        recording = Recording.read(samples, spectrogram, spectrogram.sample_rate)
        frame_embeddings = finder.embed(recording).embedded
        last_start = max(recording.frames - _POOLED_FRAMES, 0)
        starts = range(0, last_start + 1, _POOLED_FRAMES)
        pooled = [frame_embeddings.read(start, _POOLED_FRAMES).mean(axis=0) for start in starts]
        return np.stack(pooled)

    return Embedder(name, spectrogram.sample_rate, embed)
