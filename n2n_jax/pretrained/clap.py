"""The audio half of LAION's CLAP: a Swin transformer (HTS-AT) on a folded spectrogram, without fusion."""

import dataclasses
import functools
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array, Float

from n2n_jax.audio.fourier import centred_mel_decibels
from n2n_jax.audio.mel_filters import librosa_filters
from n2n_jax.layers.attention import Attention
from n2n_jax.layers.dense import Dense, FeedForward, LayerNorm

FAMILY, SAMPLE_RATE = "clap", 48000
_CLIP_SAMPLES, _HOP_SAMPLES, _FFT_SAMPLES, _BINS = 10 * SAMPLE_RATE, 480, 1024, 64
_IMAGE_SIDE, _PATCH_SIDE, _WINDOW_SIDE = 256, 4, 8
_ACROSS_SEAM_LOGIT = -100.0

Grid = Float[Array, "batch side side width"]


@dataclasses.dataclass(frozen=True)
class Config:
    # Doubled by each stage after the first.
    width: int = 128
    depths: tuple[int, ...] = (2, 2, 12, 2)
    heads: tuple[int, ...] = (4, 8, 16, 32)
    output_width: int = 512


def _tiles(x: Grid, side: int) -> Float[Array, "batch rows columns side*side width"]:
    batch, rows, _, width = x.shape
    return (
        x.reshape(batch, rows // side, side, -1, side, width)
        .swapaxes(2, 3)
        .reshape(batch, rows // side, -1, side**2, width)
    )


class _Block(nnx.Module):
    def __init__(self, width: int, heads: int, is_shifted: bool, rngs: nnx.Rngs):
        self.attention_norm, self.feed_forward_norm = LayerNorm(width, rngs), LayerNorm(width, rngs)
        self.attention = Attention(width, heads, "none", rngs)
        self.distance_biases = nnx.Param(jnp.zeros(((2 * _WINDOW_SIDE - 1) ** 2, heads)))
        self.feed_forward = FeedForward(
            width, 4 * width, width, rngs, functools.partial(jax.nn.gelu, approximate=False)
        )
        self.is_shifted = is_shifted

    def __call__(self, x: Grid) -> Grid:
        (batch, side, _, width), places = x.shape, np.divmod(np.arange(_WINDOW_SIDE**2), _WINDOW_SIDE)
        shift = _WINDOW_SIDE // 2 * (self.is_shifted and side > _WINDOW_SIDE)
        down, across = (place[:, None] - place + _WINDOW_SIDE - 1 for place in places)
        bias = self.distance_biases[...][down * (2 * _WINDOW_SIDE - 1) + across].transpose(2, 0, 1)
        # What the shift wraps round from the far edge is no neighbour.
        is_wrapped = np.arange(side) >= side - shift
        regions = _tiles(jnp.asarray(2 * is_wrapped[:, None] + is_wrapped)[None, ..., None], _WINDOW_SIDE)
        regions = jnp.tile(regions.reshape(-1, 1, _WINDOW_SIDE**2, 1), (batch, 1, 1, 1))
        bias += _ACROSS_SEAM_LOGIT * (regions != regions.swapaxes(2, 3))
        windows = _tiles(jnp.roll(self.attention_norm(x), -shift, (1, 2)), _WINDOW_SIDE).reshape(
            -1, _WINDOW_SIDE**2, width
        )
        y = self.attention(windows, None, windows, None, bias)
        y = (
            y.reshape(batch, side // _WINDOW_SIDE, -1, _WINDOW_SIDE, _WINDOW_SIDE, width)
            .swapaxes(2, 3)
            .reshape(x.shape)
        )
        x += jnp.roll(y, shift, (1, 2))
        return x + self.feed_forward(self.feed_forward_norm(x))


class Network(nnx.Module):
    def __init__(self, config: Config, rngs: nnx.Rngs):
        widths = [config.width << stage for stage in range(len(config.depths))]
        self.input_norm = nnx.BatchNorm(_BINS, use_running_average=True, rngs=rngs)
        self.patches, self.patch_norm = (
            Dense(_PATCH_SIDE**2, config.width, ("features", "embed"), rngs),
            LayerNorm(config.width, rngs),
        )
        self.stages = nnx.List(
            [
                nnx.List([_Block(width, heads, index % 2 == 1, rngs) for index in range(depth)])
                for width, heads, depth in zip(widths, config.heads, config.depths, strict=True)
            ]
        )
        self.merge_norms = nnx.List([LayerNorm(4 * width, rngs) for width in widths[:-1]])
        self.merges = nnx.List(
            [Dense(4 * width, 2 * width, ("mlp", "embed"), rngs, use_bias=False) for width in widths[:-1]]
        )
        self.norm = LayerNorm(widths[-1], rngs)
        self.projection = FeedForward(widths[-1], config.output_width, config.output_width, rngs, jax.nn.relu)

    def __call__(self, log_mel: Float[Array, "batch frames bins"]) -> Float[Array, "batch output_width"]:
        stretched = _bicubic_stretch(log_mel.shape[1], _IMAGE_SIDE**2 // _BINS) @ self.input_norm(log_mel)
        # The clip's four quarters are laid one above another.
        image = (
            stretched.reshape(len(log_mel), -1, _IMAGE_SIDE, _BINS)
            .swapaxes(2, 3)
            .reshape(-1, _IMAGE_SIDE, _IMAGE_SIDE, 1)
        )
        x = self.patch_norm(self.patches(_tiles(image, _PATCH_SIDE)[..., 0]))
        for stage, blocks in enumerate(self.stages):
            if stage:
                corners = [x[:, down::2, across::2] for across in range(2) for down in range(2)]
                x = self.merges[stage - 1](self.merge_norms[stage - 1](jnp.concatenate(corners, axis=-1)))
            for block in blocks:
                x = block(x)
        embedding = self.projection(self.norm(x).mean(axis=(1, 2)))
        return embedding / jnp.linalg.norm(embedding, axis=-1, keepdims=True)


def _bicubic_stretch(old: int, new: int) -> Float[np.ndarray, "new old"]:
    """PyTorch's: Keys's kernel with a = -0.75, with the two ends aligned."""
    distance = np.abs(np.linspace(0, old - 1, new)[:, None] - np.arange(-1, old + 1))
    near, far = np.polyval([1.25, -2.25, 0, 1], distance), np.polyval([-0.75, 3.75, -6, 3], distance)
    weights = np.where(distance <= 1, near, far * (distance < 2))
    weights[:, [1, -2]] += weights[:, [0, -1]]
    return weights[:, 1:-1].astype(np.float32)


def patches(samples: Float[np.ndarray, "samples"]) -> Iterator[Float[np.ndarray, "frames bins"]]:
    """Ten seconds from every second on, padded with silence, as fadtk takes them."""
    filters = librosa_filters(SAMPLE_RATE, _FFT_SAMPLES, _BINS, 50.0, 14000.0)
    for start in range(0, max(len(samples), 1), SAMPLE_RATE):
        clip = samples[start : start + _CLIP_SAMPLES]
        yield centred_mel_decibels(np.pad(clip, (0, _CLIP_SAMPLES - len(clip))), _HOP_SAMPLES, filters)
