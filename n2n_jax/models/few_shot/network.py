"""The embedding network: four convolution blocks, on single patches or on every patch of a recording at once."""

import functools
import itertools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Float

from n2n_jax.layers.dense import FeedForward
from n2n_jax.models.few_shot.config import KERNEL, FewShotConfig
from n2n_jax.models.few_shot.sliding import Column, SharedWork

Image = Float[Array, "batch frames bands channels"]


class Block(nnx.Module):
    def __init__(self, inputs: int, outputs: int, dilation: int | None, batch_norm: bool, rngs: nnx.Rngs):
        """Without a `dilation`, the paper's block: padded, and followed by 2 x 2 max-pooling."""
        scale = (2 / (KERNEL**2 * inputs)) ** 0.5
        self.kernel = nnx.Param(scale * jax.random.normal(rngs.params(), (KERNEL, KERNEL, inputs, outputs)))
        self.bias = None if batch_norm else nnx.Param(jnp.zeros(outputs))
        self.norm = nnx.BatchNorm(outputs, momentum=0.9, rngs=rngs) if batch_norm else None
        self.pools, self.dilation = dilation is None, dilation or 1

    def __call__(self, x: Image, training: bool) -> Image:
        x = jax.lax.conv_general_dilated(
            x,
            self.kernel[...],
            window_strides=(1, 1 if self.pools else 2),
            padding=((1, 1), (1, 1)) if self.pools else ((0, 0), (0, 1)),
            rhs_dilation=(self.dilation, 1),
            dimension_numbers=("NHWC", "HWIO", "NHWC"),
        )
        x = self._activate(x, training)
        return nnx.max_pool(x, (2, 2), (2, 2)) if self.pools else x

    def slide(self, columns: Sequence[Column], training: bool) -> list[Column]:
        """The same, on the columns of every patch."""
        work, padding = SharedWork(), int(self.pools)
        weighers = [functools.partial(self._weigh, tap) for tap in range(KERNEL)]

        def finish(*weighed: Image) -> Image:
            x = self._activate(functools.reduce(jnp.add, weighed), training)
            return jnp.maximum(x[:, :, ::2], x[:, :, 1::2]) if self.pools else x

        outputs = []
        for first in range(-padding, len(columns) + padding - (KERNEL - 1) * self.dilation):
            places = enumerate(range(first, first + KERNEL * self.dilation, self.dilation))
            weighed = [work.apply(weighers[tap], columns[place]) for tap, place in places if 0 <= place < len(columns)]
            outputs.append(work.apply(finish, *weighed))
        pairs = zip(outputs[::2], outputs[1::2], strict=False)
        return [work.apply(jnp.maximum, *pair) for pair in pairs] if self.pools else outputs

    def _weigh(self, tap: int, x: Image) -> Image:
        """One column of the kernel, as a matrix product."""
        bands, step = x.shape[2], 1 if self.pools else 2
        padded = jnp.pad(x, ((0, 0), (0, 0), (int(self.pools), 1), (0, 0)))
        x = jnp.concatenate([padded[:, :, shift : shift + bands : step] for shift in range(KERNEL)], axis=-1)
        return (x.reshape(-1, x.shape[-1]) @ self.kernel[tap].reshape(x.shape[-1], -1)).reshape(*x.shape[:3], -1)

    def _activate(self, x: Image, training: bool) -> Image:
        if self.norm is not None:
            x = self.norm(x, use_running_average=not training)
        return jax.nn.relu(x if self.bias is None else x + self.bias[...])


class FewShotNetwork(nnx.Module):
    def __init__(self, config: FewShotConfig, rngs: nnx.Rngs):
        sizes = itertools.pairwise((config.bins_per_band, *config.channels))
        self.blocks = nnx.List(
            [
                Block(inputs, outputs, dilation, config.batch_norm, rngs)
                for (inputs, outputs), dilation in itertools.zip_longest(sizes, config.dilations)
            ]
        )
        width = config.projection_width
        self.projection = FeedForward(config.pooled_width, 2 * width, width, rngs, jax.nn.relu) if width else None
        self.config = config

    def embed_patches(
        self, patches: Float[Array, "batch patch_frames bins"], training: bool = False
    ) -> Float[Array, "batch width"]:
        x = self._in_bands(patches)
        for block in self.blocks:
            x = block(x, training)
        return self._project(x.max(axis=1))

    def embed_frames(
        self, log_mel: Float[Array, "batch frames bins"], training: bool = False
    ) -> Float[Array, "batch frames-patch_frames+1 width"]:
        """What `embed_patches` gives for the patch at each frame, without computing anything twice."""
        x = self._in_bands(log_mel)
        columns = [Column(x, offset) for offset in range(self.config.patch_frames)]
        for block in self.blocks:
            columns = block.slide(columns, training)
        patches = log_mel.shape[1] - self.config.patch_frames + 1
        return self._project(functools.reduce(jnp.maximum, (column.of_first(patches) for column in columns)))

    def _in_bands(self, log_mel: Float[Array, "batch frames bins"]) -> Image:
        return log_mel.reshape(*log_mel.shape[:2], -1, self.config.bins_per_band)

    def _project(self, x: Float[Array, "*batch bands channels"]) -> Float[Array, "*batch width"]:
        x = x.reshape(*x.shape[:-2], -1)
        # Scaled so that squared distances start near 1, whatever the width.
        return x if self.projection is None else self.projection(x) * self.config.projection_width**-0.25
