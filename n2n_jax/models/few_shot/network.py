"""The embedding network f_θ of Fig. 2, on single patches or on every patch of a recording at once.

Overlapping patches share their work. Column 5 of one patch is column 4 of the next, so one array over time serves
them both. Only the columns that a patch's zero padding reaches need arrays of their own.
"""

import functools
import itertools
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Float

from n2n_jax.layers.dense import FeedForward
from n2n_jax.layers.precision import MixedPrecision
from n2n_jax.models.few_shot.config import KERNEL, FewShotConfig

Image = Float[Array, "batch frames bands channels"]


class Column(NamedTuple):
    """One place in every patch: for the patch that starts at frame `t`, it is `values[:, t + offset]`."""

    values: Image
    offset: int

    def of_first(self, patches: int) -> Float[Array, "batch patches bands channels"]:
        return self.values[:, self.offset : self.offset + patches]


class _ColumnCache:
    """Memoises functions that treat each frame alike, so each runs once for all columns that differ only by a shift."""

    def __init__(self) -> None:
        self._results: dict[Hashable, Array] = {}

    def apply(self, function: Callable[..., Array], *columns: Column) -> Column:
        shift = min(column.offset for column in columns)
        aligned = [Column(column.values, column.offset - shift) for column in columns]
        identities = tuple((id(column.values), column.offset) for column in aligned)
        key = (function, identities)
        if key not in self._results:
            frames = min(column.values.shape[1] - column.offset for column in aligned)
            arguments = [column.of_first(frames) for column in aligned]
            self._results[key] = function(*arguments)
        return Column(self._results[key], shift)


class Block(MixedPrecision, nnx.Module):
    """The paper's block: a padded 3 x 3 convolution, batch norm, a ReLU and 2 x 2 max-pooling.

    Given a `dilation`, it does not pool: it is dilated and unpadded in time, and has a stride of 2 over the bands.
    """

    def __init__(self, inputs: int, outputs: int, dilation: int | None, batch_norm: bool, rngs: nnx.Rngs):
        self.pools = dilation is None
        self.dilation = dilation or 1
        self.band_stride = 1 if self.pools else 2
        self.frame_padding = 1 if self.pools else 0
        self.band_padding = (1, 1) if self.pools else (0, 1)

        he_std = (2 / (KERNEL**2 * inputs)) ** 0.5
        kernel = he_std * jax.random.normal(rngs.params(), (KERNEL, KERNEL, inputs, outputs))
        self.kernel = nnx.Param(kernel)
        self.bias = None if batch_norm else nnx.Param(jnp.zeros(outputs))
        self.norm = nnx.BatchNorm(outputs, momentum=0.9, rngs=rngs) if batch_norm else None

    def __call__(self, x: Image, training: bool) -> Image:
        x = self.to_compute_dtype(x)
        x = jax.lax.conv_general_dilated(
            x,
            self.kernel[...].astype(x.dtype),
            window_strides=(1, self.band_stride),
            padding=((self.frame_padding, self.frame_padding), self.band_padding),
            rhs_dilation=(self.dilation, 1),
            dimension_numbers=("NHWC", "HWIO", "NHWC"),
        )
        x = self._norm_and_relu(x, training)
        return nnx.max_pool(x, (2, 2), (2, 2)) if self.pools else x

    def slide(self, columns: Sequence[Column], training: bool) -> list[Column]:
        """The same, on the columns of every patch."""
        cache = _ColumnCache()
        # Made once, since the cache knows a function by its identity.
        tap_convolutions = [functools.partial(self._convolve_bands, tap) for tap in range(KERNEL)]

        def sum_and_activate(*terms: Image) -> Image:
            x = functools.reduce(jnp.add, terms)
            x = self._norm_and_relu(x, training)
            return jnp.maximum(x[:, :, ::2], x[:, :, 1::2]) if self.pools else x

        reach = (KERNEL - 1) * self.dilation
        outputs = []
        for first in range(-self.frame_padding, len(columns) + self.frame_padding - reach):
            terms = []
            for tap, convolve in enumerate(tap_convolutions):
                place = first + tap * self.dilation
                # Outside the patch is zero padding, which adds nothing.
                if 0 <= place < len(columns):
                    terms.append(cache.apply(convolve, columns[place]))
            outputs.append(cache.apply(sum_and_activate, *terms))

        if not self.pools:
            return outputs
        pairs = zip(outputs[::2], outputs[1::2], strict=False)
        return [cache.apply(jnp.maximum, even, odd) for even, odd in pairs]

    def _convolve_bands(self, tap: int, x: Image) -> Image:
        """With one of the kernel's taps in time, as a matrix product."""
        x = self.to_compute_dtype(x)
        bands = x.shape[2]
        padded = jnp.pad(x, ((0, 0), (0, 0), self.band_padding, (0, 0)))
        shifted = [padded[:, :, shift : shift + bands : self.band_stride] for shift in range(KERNEL)]
        stacked = jnp.concatenate(shifted, axis=-1)
        fan_in = stacked.shape[-1]
        kernel = self.kernel[tap].astype(x.dtype)
        y = stacked.reshape(-1, fan_in) @ kernel.reshape(fan_in, -1)
        return y.reshape(*stacked.shape[:3], -1)

    def _norm_and_relu(self, x: Image, training: bool) -> Image:
        if self.norm is not None:
            x = self.norm(x, use_running_average=not training).astype(x.dtype)
        if self.bias is not None:
            x += self.bias[...].astype(x.dtype)
        return jax.nn.relu(x)


class FewShotNetwork(nnx.Module):
    def __init__(self, config: FewShotConfig, rngs: nnx.Rngs):
        self.config = config
        self.blocks: nnx.List[Block] = nnx.List()
        inputs = config.bins_per_band
        for outputs, dilation in itertools.zip_longest(config.channels, config.dilations):
            self.blocks.append(Block(inputs, outputs, dilation, config.batch_norm, rngs))
            inputs = outputs

        width = config.projection_width
        self.projection = FeedForward(config.pooled_width, 2 * width, width, rngs, jax.nn.relu) if width else None

    def embed_patches(
        self,
        patches: Float[Array, "batch patch_frames bins"],
        training: bool = False,
    ) -> Float[Array, "batch width"]:
        x = self._in_bands(patches)
        for block in self.blocks:
            x = block(x, training)
        pooled_over_time = x.max(axis=1)
        return self._project(pooled_over_time)

    def embed_frames(
        self,
        log_mel: Float[Array, "batch frames bins"],
        training: bool = False,
    ) -> Float[Array, "batch frames-patch_frames+1 width"]:
        """What `embed_patches` gives for the patch at each frame, without computing anything twice."""
        x = self._in_bands(log_mel)
        columns = [Column(x, offset) for offset in range(self.config.patch_frames)]
        for block in self.blocks:
            columns = block.slide(columns, training)

        patches = log_mel.shape[1] - self.config.patch_frames + 1
        by_column = [column.of_first(patches) for column in columns]
        pooled_over_time = functools.reduce(jnp.maximum, by_column)
        return self._project(pooled_over_time)

    def _in_bands(self, log_mel: Float[Array, "batch frames bins"]) -> Image:
        batch, frames, _ = log_mel.shape
        return log_mel.reshape(batch, frames, -1, self.config.bins_per_band)

    def _project(self, x: Float[Array, "*batch bands channels"]) -> Float[Array, "*batch width"]:
        flattened = x.reshape(*x.shape[:-2], -1)
        if self.projection is None:
            return flattened.astype(jnp.float32)
        projected = self.projection(flattened).astype(jnp.float32)
        # Scaled so that squared distances start near 1, whatever the width.
        return projected * self.config.projection_width**-0.25
