"""MERT's layers, which are those of HuBERT and wav2vec 2.0."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array, Float

from n2n_jax.layers.attention import Attention
from n2n_jax.layers.dense import Dense, FeedForward, LayerNorm, shard_by_example
from n2n_jax.pretrained.mert import KERNELS, STRIDES, MertConfig

_gelu = functools.partial(jax.nn.gelu, approximate=False)


class _Block(nnx.Module):
    def __init__(self, config: MertConfig, rngs: nnx.Rngs):
        self.attention = Attention(config.width, config.heads, "none", rngs)
        self.feed_forward = FeedForward(config.width, config.feed_forward_width, config.width, rngs, _gelu)
        self.attention_norm, self.feed_forward_norm = LayerNorm(config.width, rngs), LayerNorm(config.width, rngs)
        self.pre_norm = config.pre_norm

    def __call__(self, x: Float[Array, "batch frames width"]) -> Float[Array, "batch frames width"]:
        positions = np.arange(x.shape[1])
        if self.pre_norm:
            normed = self.attention_norm(x)
            x += self.attention(normed, positions, normed, positions)
            return x + self.feed_forward(self.feed_forward_norm(x))
        x = self.attention_norm(x + self.attention(x, positions, x, positions))
        return self.feed_forward_norm(x + self.feed_forward(x))


class Mert(nnx.Module):
    def __init__(self, config: MertConfig, rngs: nnx.Rngs):
        def kernel(*shape: int) -> nnx.Param:
            return nnx.Param(jax.random.normal(rngs.params(), shape) * (2 / math.prod(shape[:-1])) ** 0.5)

        channels = config.conv_channels
        self.conv_kernels = nnx.List([kernel(size, channels if i else 1, channels) for i, size in enumerate(KERNELS)])
        self.conv_norm_scale, self.conv_norm_bias = nnx.Param(jnp.ones(channels)), nnx.Param(jnp.zeros(channels))
        self.projection_norm = LayerNorm(channels, rngs)
        self.projection = Dense(channels, config.width, ("features", "embed"), rngs)
        self.position_kernel = kernel(config.position_kernel, config.width // config.position_groups, config.width)
        self.position_bias = nnx.Param(jnp.zeros(config.width))
        # With pre-norm blocks this norm follows the last block, past every hidden state that is used.
        self.input_norm = None if config.pre_norm else LayerNorm(config.width, rngs)
        self.blocks = nnx.List([_Block(config, rngs) for _ in range(config.layers)])
        self.config = config

    def __call__(
        self, audio: Float[Array, "batch samples"], dtype: str = "float32"
    ) -> Float[Array, "batch frames width"]:
        """Standardises each clip first, as MERT's feature extractor does."""
        return self.hidden_states(jax.nn.standardize(audio, epsilon=1e-7).astype(dtype))[-1]

    def hidden_states(self, audio: Float[Array, "batch samples"]) -> list[Float[Array, "batch frames width"]]:
        """The first block's input, then each block's output."""
        convolve = functools.partial(jax.lax.conv_general_dilated, dimension_numbers=("NWC", "WIO", "NWC"))
        x = audio[..., None]
        for index, (kernel, stride) in enumerate(zip(self.conv_kernels, STRIDES, strict=True)):
            x = convolve(shard_by_example(x), kernel[...].astype(x.dtype), (stride,), "VALID")
            if index == 0:
                normed = jax.nn.standardize(x.astype(jnp.float32), axis=1, epsilon=1e-5)
                x = (normed * self.conv_norm_scale[...] + self.conv_norm_bias[...]).astype(x.dtype)
            x = _gelu(x)
        x = self.projection(self.projection_norm(x))
        size = self.config.position_kernel
        padding, groups = [(size // 2, (size - 1) // 2)], self.config.position_groups
        position = convolve(x, self.position_kernel[...].astype(x.dtype), (1,), padding, feature_group_count=groups)
        x += _gelu(position + self.position_bias[...].astype(x.dtype))
        states = [x if self.input_norm is None else self.input_norm(x)]
        for block in self.blocks:
            states.append(block(shard_by_example(states[-1])))
        return states
