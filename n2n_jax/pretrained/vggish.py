"""VGGish (Hershey et al., 2017), as FAD uses it: with no last ReLU, and no PCA."""

import dataclasses
import itertools
from collections.abc import Iterator

import jax
import numpy as np
from flax import nnx
from jaxtyping import Array, Float

from n2n_jax.audio.fourier import stft
from n2n_jax.audio.mel_filters import tensorflow_filters
from n2n_jax.layers.convolution import Convolution
from n2n_jax.layers.dense import Dense

FAMILY, SAMPLE_RATE = "vggish", 16000
_WINDOW_SAMPLES, _HOP_SAMPLES, _FFT_SAMPLES, _PATCH_FRAMES, _BINS = 400, 160, 512, 96, 64
_POOLED_LAYERS = (0, 1, 3, 5)


@dataclasses.dataclass(frozen=True)
class Config:
    channels: tuple[int, ...] = (64, 128, 256, 256, 512, 512)
    widths: tuple[int, ...] = (4096, 4096, 128)


class Network(nnx.Module):
    def __init__(self, config: Config, rngs: nnx.Rngs):
        self.convolutions = nnx.List(
            [Convolution(*pair, (3, 3), rngs) for pair in itertools.pairwise((1, *config.channels))]
        )
        widths = (_PATCH_FRAMES * _BINS // 4 ** len(_POOLED_LAYERS) * config.channels[-1], *config.widths)
        self.dense = nnx.List([Dense(*pair, ("features", "embed"), rngs) for pair in itertools.pairwise(widths)])

    def __call__(self, patches: Float[Array, "batch frames bins"]) -> Float[Array, "batch width"]:
        x = patches[..., None]
        for index, convolution in enumerate(self.convolutions):
            x = jax.nn.relu(convolution(x))
            x = nnx.max_pool(x, (2, 2), (2, 2)) if index in _POOLED_LAYERS else x
        x = x.reshape(len(x), -1)
        for dense in self.dense:
            x = dense(jax.nn.relu(x))
        return x


def patches(samples: Float[np.ndarray, "samples"]) -> Iterator[Float[np.ndarray, "frames bins"]]:
    """One for each whole 0.96 s. A shorter clip is padded with silence."""
    length = (_PATCH_FRAMES - 1) * _HOP_SAMPLES + _WINDOW_SAMPLES
    samples, filters = (
        np.pad(samples, (0, max(length - len(samples), 0))),
        tensorflow_filters(SAMPLE_RATE, _FFT_SAMPLES, _BINS, 125.0, 7500.0),
    )
    for start in range(0, len(samples) - length + 1, _PATCH_FRAMES * _HOP_SAMPLES):
        yield np.log(
            np.abs(stft(samples[start : start + length], _WINDOW_SAMPLES, _HOP_SAMPLES, _FFT_SAMPLES)) @ filters + 0.01
        )
