"""MERT's layers, which are those of HuBERT and wav2vec 2.0."""

import functools

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Float

from n2n_jax.layers.attention import Attention
from n2n_jax.layers.dense import Dense, FeedForward, LayerNorm, shard_by_example
from n2n_jax.layers.precision import MixedPrecision
from n2n_jax.pretrained.mert import KERNELS, STRIDES, MertConfig

_gelu = functools.partial(jax.nn.gelu, approximate=False)
_convolve = functools.partial(jax.lax.conv_general_dilated, dimension_numbers=("NWC", "WIO", "NWC"))

Audio = Float[Array, "batch samples"]
Frames = Float[Array, "batch frames width"]


class _Block(nnx.Module):
    def __init__(self, config: MertConfig, rngs: nnx.Rngs):
        width = config.width
        self.pre_norm = config.pre_norm
        self.attention = Attention(width, config.heads, "none", rngs)
        self.feed_forward = FeedForward(width, config.feed_forward_width, width, rngs, _gelu)
        self.attention_norm = LayerNorm(width, rngs)
        self.feed_forward_norm = LayerNorm(width, rngs)

    def __call__(self, x: Frames) -> Frames:
        if self.pre_norm:
            x += self._self_attention(self.attention_norm(x))
            return x + self.feed_forward(self.feed_forward_norm(x))
        x = self.attention_norm(x + self._self_attention(x))
        return self.feed_forward_norm(x + self.feed_forward(x))

    def _self_attention(self, x: Frames) -> Frames:
        return self.attention(x, None, x, None)


class Mert(MixedPrecision, nnx.Module):
    def __init__(self, config: MertConfig, rngs: nnx.Rngs):
        def he_normal_kernel(taps: int, inputs: int, outputs: int) -> nnx.Param:
            std = (2 / (taps * inputs)) ** 0.5
            return nnx.Param(jax.random.normal(rngs.params(), (taps, inputs, outputs)) * std)

        self.config = config
        width = config.width
        channels = config.conv_channels

        self.conv_kernels: nnx.List[nnx.Param] = nnx.List()
        inputs = 1
        for taps in KERNELS:
            self.conv_kernels.append(he_normal_kernel(taps, inputs, channels))
            inputs = channels
        self.conv_norm_scale = nnx.Param(jnp.ones(channels))
        self.conv_norm_bias = nnx.Param(jnp.zeros(channels))
        self.projection_norm = LayerNorm(channels, rngs)
        self.projection = Dense(channels, width, ("features", "embed"), rngs)

        self.position_kernel = he_normal_kernel(config.position_kernel, width // config.position_groups, width)
        self.position_bias = nnx.Param(jnp.zeros(width))
        # With pre-norm blocks this norm follows the last block, past every hidden state that is used.
        self.input_norm = None if config.pre_norm else LayerNorm(width, rngs)
        self.blocks = nnx.List([_Block(config, rngs) for _ in range(config.layers)])

    def __call__(self, audio: Audio, dtype: str = "float32") -> Frames:
        """Standardises each clip first, as MERT's feature extractor does."""
        audio = jax.nn.standardize(audio, epsilon=1e-7)
        return self.hidden_states(audio.astype(dtype))[-1]

    def hidden_states(self, audio: Audio) -> list[Frames]:
        """The first block's input, then each block's output."""
        x = self._extract_features(audio)
        x = self.projection(self.projection_norm(x))
        x += self._convolutional_positions(x)
        if self.input_norm is not None:
            x = self.input_norm(x)

        states = [x]
        for block in self.blocks:
            x = block(shard_by_example(x))
            states.append(x)
        return states

    def _extract_features(self, audio: Audio) -> Float[Array, "batch frames channels"]:
        x = self.to_compute_dtype(audio)[..., None]
        for index, (kernel, stride) in enumerate(zip(self.conv_kernels, STRIDES, strict=True)):
            x = _convolve(shard_by_example(x), kernel[...].astype(x.dtype), (stride,), "VALID")
            if index == 0:
                x = self._group_norm(x)
            x = _gelu(x)
        return x

    def _group_norm(self, x: Float[Array, "batch frames channels"]) -> Float[Array, "batch frames channels"]:
        """With one group for each channel, and in 32 bits."""
        normed = jax.nn.standardize(x.astype(jnp.float32), axis=1, epsilon=1e-5)
        normed = normed * self.conv_norm_scale[...] + self.conv_norm_bias[...]
        return normed.astype(x.dtype)

    def _convolutional_positions(self, x: Frames) -> Frames:
        """wav2vec 2.0's position embedding, a wide grouped convolution."""
        taps = self.config.position_kernel
        padding = [(taps // 2, (taps - 1) // 2)]
        kernel = self.position_kernel[...].astype(x.dtype)
        y = _convolve(x, kernel, (1,), padding, feature_group_count=self.config.position_groups)
        return _gelu(y + self.position_bias[...].astype(x.dtype))
