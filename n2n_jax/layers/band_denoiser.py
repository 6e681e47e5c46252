"""A denoiser that treats a spectrogram as a picture, for models whose transformer is narrower than one frame.

It is a U-Net of two levels. Fine cells are convolved along time and along frequency. Each band of coarse cells is a
sequence for a transformer, which cross-attends to the same band of a recording that has been heard.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Bool, Float

from n2n_jax.layers.attention import KeysAndValues
from n2n_jax.layers.convolution import with_neighbours
from n2n_jax.layers.dense import Dense, FeedForward, LayerNorm, shard_by_example
from n2n_jax.layers.positions import sinusoid
from n2n_jax.layers.stack import Context, Stack, Style
from n2n_jax.layers.transformer import apply_film
from n2n_jax.layers.transformer_config import BandConfig

# A fine cell's frames and bins, and how many fine cells a coarse one has each way.
_FINE_CELL = (2, 4)
_MERGED = (2, 2)
_TIME_AXIS = 1
_BAND_AXIS = 2
_TIME_SCALE = 100

# Several spectrograms of one size.
Planes = Float[Array, "batch frames bins planes"]
Cells = Float[Array, "batch rows bands width"]


class Heard(NamedTuple):
    """A recording, ready for every sampling step to attend to. Each band is a sequence of its own."""

    memory: KeysAndValues
    mask: Bool[Array, "batch*bands rows"]


def _to_cells(x: Cells, size: tuple[int, int]) -> Cells:
    batch, frames, bins, _ = x.shape
    rows, columns = size
    x = x.reshape(batch, frames // rows, rows, bins // columns, -1)
    return x.swapaxes(2, 3).reshape(batch, frames // rows, bins // columns, -1)


def _from_cells(x: Cells, size: tuple[int, int]) -> Cells:
    batch, cell_rows, bands, _ = x.shape
    rows, columns = size
    x = x.reshape(batch, cell_rows, bands, rows, -1)
    return x.swapaxes(2, 3).reshape(batch, cell_rows * rows, bands * columns, -1)


def _as_sequences(x: Cells) -> Float[Array, "batch*bands rows width"]:
    return jax.lax.collapse(x.swapaxes(1, 2), 0, 2)


def _mask_of_sequences(has_frame: Bool[Array, "batch frames"], bands: int) -> Bool[Array, "batch*bands rows"]:
    has_row = has_frame[:, :: _FINE_CELL[0] * _MERGED[0]]
    return jnp.repeat(has_row, bands, axis=0)


class _Convolution(nnx.Module):
    """A pre-norm residual block of three taps along one axis, with FiLM from the noise level if it is given one."""

    def __init__(self, width: int, axis: int, rngs: nnx.Rngs, film_width: int = 0):
        self.axis = axis
        self.norm = LayerNorm(width, rngs)
        self.generator = Dense(film_width, 2 * width, ("embed", "mlp"), rngs, gain=0) if film_width else None
        self.feed_forward = FeedForward(3 * width, width, width, rngs, jax.nn.silu)

    def __call__(self, x: Cells, condition: Float[Array, "batch film_width"] | None = None) -> Cells:
        y = self.norm(shard_by_example(x))
        if self.generator is not None and condition is not None:
            y = apply_film(y, self.generator(condition))
        return x + self.feed_forward(with_neighbours(y, axis=self.axis))


class _Descent(nnx.Module):
    """From planes to fine cells, and on to coarse ones."""

    def __init__(self, config: BandConfig, bins: int, planes: int, axes: tuple[int, ...], film: int, rngs: nnx.Rngs):
        rows, columns = _FINE_CELL
        width = config.fine_width
        self.input = Dense(rows * columns * planes, width, ("features", "embed"), rngs)
        # It tells a cell where in the spectrum it is.
        self.band_bias = nnx.Param(0.3 * jax.random.normal(rngs.params(), (bins // columns, width)))
        self.blocks = nnx.List([_Convolution(width, axis, rngs, film) for axis in axes])
        self.merge = Dense(_MERGED[0] * _MERGED[1] * width, config.stack.width, ("features", "embed"), rngs)

    def __call__(self, planes: Planes, condition: Float[Array, "batch film_width"] | None) -> tuple[Cells, Cells]:
        fine = self.input(_to_cells(planes, _FINE_CELL))
        fine += self.band_bias[...].astype(fine.dtype)
        for block in self.blocks:
            fine = block(fine, condition)
        return fine, self.merge(_to_cells(fine, _MERGED))


class _AcrossBands(nnx.Module):
    """A note's partials, and a drum's attack, span the whole spectrum."""

    def __init__(self, width: int, bands: int, rngs: nnx.Rngs):
        self.norm = LayerNorm(width, rngs)
        self.mixing = nnx.Param(jnp.zeros((bands, bands)))

    def __call__(self, x: Cells) -> Cells:
        return x + self.mixing[...].astype(x.dtype) @ self.norm(x)


class BandDenoiser(nnx.Module):
    def __init__(self, config: BandConfig, bins: int, given_planes: int, heard_planes: int, rngs: nnx.Rngs):
        fine_width = config.fine_width
        width = config.stack.width
        self.bands = bins // (_FINE_CELL[1] * _MERGED[1])
        both_axes = (_TIME_AXIS, _BAND_AXIS)

        self.time = FeedForward(width, width, width, rngs, jax.nn.silu)
        self.heard = _Descent(config, bins, heard_planes, (_TIME_AXIS,), 0, rngs)
        self.descent = _Descent(config, bins, 1 + given_planes, both_axes, width, rngs)
        self.before_stack = _AcrossBands(width, self.bands, rngs)
        style = Style(("self", "cross", "mlp"), rotary="half_heads", film_width=width)
        self.stack = Stack(config.stack, style, rngs)
        self.after_stack = _AcrossBands(width, self.bands, rngs)
        self.split = Dense(width, _MERGED[0] * _MERGED[1] * fine_width, ("embed", "features"), rngs)
        self.ascent = nnx.List([_Convolution(fine_width, axis, rngs, width) for axis in both_axes])
        # For each bin of each frame: a shift, and a gain for the noisy value, whose noise need not pass through.
        self.output = Dense(fine_width, 2 * _FINE_CELL[0] * _FINE_CELL[1], ("embed", "features"), rngs, gain=0)

    def hear(self, planes: Planes, has_frame: Bool[Array, "batch frames"]) -> Heard:
        _, coarse = self.heard(planes, None)
        return Heard(self.stack.project_memory(_as_sequences(coarse)), _mask_of_sequences(has_frame, self.bands))

    def __call__(
        self,
        noisy: Float[Array, "batch frames bins"],
        given: Planes,
        time: Float[Array, "batch"],
        heard: Heard,
        has_frame: Bool[Array, "batch frames"] | None = None,
    ) -> Float[Array, "batch frames bins"]:
        """`time` runs from 0 for clean to 1 for noise."""
        condition = jax.nn.silu(self.time(sinusoid(_TIME_SCALE * time, self.stack.config.width, _TIME_SCALE)))
        fine, coarse = self.descent(jnp.concatenate([noisy[..., None], given], axis=-1), condition)

        context = Context(
            mask=None if has_frame is None else _mask_of_sequences(has_frame, self.bands),
            memory=heard.memory,
            memory_mask=heard.mask,
            condition=jnp.repeat(condition, self.bands, axis=0),
        )
        sequences = self.stack(_as_sequences(self.before_stack(coarse)), context)
        coarse = sequences.reshape(len(noisy), self.bands, *sequences.shape[1:]).swapaxes(1, 2)
        fine += _from_cells(self.split(self.after_stack(coarse)), _MERGED)

        for block in self.ascent:
            fine = block(fine, condition)
        outputs = _from_cells(self.output(fine / 4), _FINE_CELL).astype(jnp.float32)
        return outputs[..., 0] + outputs[..., 1] * noisy
