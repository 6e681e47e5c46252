"""HPPNet (Wei et al., ISMIR 2022): convolutions at the distances of harmonics, and one LSTM shared by all keys."""

import functools
import math

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Float

from n2n_jax.layers.convolution import Convolution
from n2n_jax.layers.dense import Dense, shard_by_example
from n2n_jax.layers.recurrent import Bidirectional
from n2n_jax.models.piano.config import HppNetConfig
from n2n_jax.notes.piano_roll import KEYS

_HARMONICS = range(2, 10)
# Onsets, held notes and offsets are rare, and a head that starts by knowing so learns sooner.
_STARTING_LOGITS = (-5.0, -3.0, -5.0, 0.0)

Planes = Float[Array, "batch frames bins channels"]


class _Trunk(nnx.Module):
    def __init__(self, config: HppNetConfig, rngs: nnx.Rngs):
        self.config, width, channels = config, config.width, config.local_channels
        self.folded = config.transform.bins_per_semitone if config.folds_semitones else 1
        self.per_semitone = config.transform.bins_per_semitone // self.folded
        self.local = nnx.List(
            [
                Convolution(channels if i else self.folded, channels, config.local_kernel, rngs, gain=2**0.5)
                for i in range(config.local_layers)
            ]
        )
        above = [round(12 * self.per_semitone * math.log2(harmonic)) for harmonic in _HARMONICS]
        self.distances = (0, *above, *(-distance for distance in above))
        # The sum of eight dilated convolutions, as one product.
        self.harmonic = Dense(len(self.distances) * channels, width, ("features", "embed"), rngs)
        octaves = (12,) if config.folds_semitones else (12 * self.per_semitone, 12)
        self.octaves = nnx.List([Convolution(width, width, (1, 3), rngs, dilation=(1, octave)) for octave in octaves])
        self.temporal = nnx.List(
            [
                Convolution(width, width, (config.time_kernel, 1), rngs, dilation=(step, 1))
                for step in config.time_dilations
            ]
        )
        self.key_bias = nnx.Param(jnp.zeros((KEYS, width))) if config.mixes_keys else None
        self.mixer = Dense(width, width, ("features", "embed"), rngs, gain=0.3) if config.mixes_keys else None

    def __call__(self, spectrum: Float[Array, "batch frames bins"]) -> Float[Array, "batch frames keys width"]:
        x = spectrum.reshape(*spectrum.shape[:2], -1, self.folded)
        for convolution in self.local:
            x = self._apply(convolution, x)
        reach, bins = max(self.distances), KEYS * self.per_semitone
        padded = jnp.pad(x, ((0, 0), (0, 0), (reach, reach), (0, 0)))
        x = self.harmonic(jnp.concatenate([padded[:, :, reach + step :][:, :, :bins] for step in self.distances], -1))
        x = self._apply(self.octaves[0], jax.nn.relu(x if self.key_bias is None else x + self.key_bias[...]))
        if self.per_semitone > 1:
            # The gradient of `max` is NaN where XLA computes its input again with other rounding.
            x = functools.reduce(jnp.maximum, (x[:, :, step :: self.per_semitone] for step in range(self.per_semitone)))
        if self.mixer is not None:
            x += self.mixer(x.mean(axis=2, keepdims=True))
        for convolution in (*self.octaves[1:], *self.temporal):
            x = self._apply(convolution, x)
        return x

    def _apply(self, convolution: Convolution, x: Planes) -> Planes:
        y = jax.nn.relu(convolution(shard_by_example(x)))
        if self.config.residual:
            return (x + y) * 0.5**0.5 if x.shape == y.shape else y
        return jax.nn.standardize(y, axis=(1, 2), epsilon=1e-5)


class _Head(nnx.Module):
    def __init__(self, config: HppNetConfig, outputs: int, rngs: nnx.Rngs):
        self.lstm = Bidirectional("lstm", config.width, config.recurrent_width, rngs)
        self.output = Dense(2 * config.recurrent_width, outputs, ("features", "outputs"), rngs)
        self.skip = Dense(config.width, outputs, ("features", "outputs"), rngs, gain=0.3) if config.residual else None

    def __call__(self, x: Planes) -> Planes:
        return self.output(self.lstm(x)) + (0 if self.skip is None else self.skip(x))


class HppNet(nnx.Module):
    def __init__(self, config: HppNetConfig, rngs: nnx.Rngs):
        self.trunks = nnx.List([_Trunk(config, rngs) for _ in range(1 if config.shared_trunk else 2)])
        self.heads = nnx.List([_Head(config, outputs, rngs) for outputs in ([4] if config.shared_trunk else [1] * 4)])
        self.output_width = 4 * KEYS

    def __call__(
        self, spectrum: Float[Array, "batch frames bins"], key: Array | None
    ) -> tuple[Float[Array, "batch frames keys 4"], Float[Array, "batch frames 4*keys"]]:
        """The roll's logits, and its probabilities, which are what a language model reads."""
        logits = self.heads[0](self.trunks[0](spectrum))
        if len(self.trunks) > 1:
            slow = self.trunks[1](jnp.maximum(spectrum[:, :-1:2], spectrum[:, 1::2]))
            others = jnp.concatenate([head(slow) for head in self.heads[1:]], axis=-1)
            logits = jnp.concatenate([logits, jax.image.resize(others, (*logits.shape[:3], 3), "linear")], axis=-1)
        logits += jnp.array(_STARTING_LOGITS)
        return logits, jax.nn.sigmoid(logits).reshape(*logits.shape[:2], -1)
