"""Model folders as embedding functions for FAD: VGGish, CLAP, and a few-shot model's own encoder."""

import functools
from pathlib import Path
from typing import Any

import jax
import numpy as np

from n2n_jax.audio.reading import Samples
from n2n_jax.audio.recording import Recording
from n2n_jax.errors import InputError
from n2n_jax.files import PathLike
from n2n_jax.metrics.audio_scores import Embedder, Embeddings
from n2n_jax.models import folders
from n2n_jax.models.few_shot import config as few_shot_config
from n2n_jax.models.few_shot.finder import Finder

# Each embedding is the mean over a quarter of a second.
_POOLED_FRAMES = 25


def load_embedder(model: PathLike) -> Embedder:
    folder = folders.find_model(model)
    return _load(folder, folders.last_changed(folder))


@functools.lru_cache(maxsize=3)
def _load(folder: Path, last_changed: object) -> Embedder:
    if (family := folders.read_family(folder)) == few_shot_config.FAMILY:
        return _few_shot_embedder(Finder.load(folder), folder.resolve().name)
    from n2n_jax.models.blueprint import checked_blueprint
    from n2n_jax.pretrained import clap, vggish

    module: Any = {vggish.FAMILY: vggish, clap.FAMILY: clap}.get(family)
    if module is None:
        raise InputError(f"{folder}: is a {family} model, but an embedder is a vggish, clap or few_shot model")
    config, weights = folders.read_config(folder, family, module.Config), jax.device_put(folders.read_weights(folder))
    blueprint = checked_blueprint(functools.partial(module.Network, config), weights, str(folder))
    apply = jax.jit(lambda weights, patch: blueprint.bind(weights)(patch[None])[0])
    return Embedder(
        family,
        module.SAMPLE_RATE,
        lambda samples: np.stack([apply(weights, patch) for patch in module.patches(samples)]),
    )


def _few_shot_embedder(finder: Finder, name: str) -> Embedder:
    spectrogram = finder.config.spectrogram

    def embed(samples: Samples) -> Embeddings:
        recording = Recording.read(samples, spectrogram, spectrogram.sample_rate)
        track, starts = finder.embed(recording), range(0, max(recording.frames - _POOLED_FRAMES, 0) + 1, _POOLED_FRAMES)
        return np.stack([track.embedded.read(start, _POOLED_FRAMES).mean(axis=0) for start in starts])

    return Embedder(name, spectrogram.sample_rate, embed)
