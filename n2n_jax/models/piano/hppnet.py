"""HPPNet (Wei et al., ISMIR 2022): harmonic dilated convolutions (HD-Conv), and one LSTM shared by all keys."""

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
from n2n_jax.models.piano.context import Context, beside_shifted_keys
from n2n_jax.notes.piano_roll import KEYS, NOTE_CHANNELS

_HARMONICS = range(2, 10)
# Onsets, held notes and offsets are rare, and a head that starts by knowing so learns sooner.
_STARTING_LOGITS = (-5.0, -3.0, -5.0, 0.0)
# The same for keys that sound, and for the pedal's being down, pressed and lifted.
_STARTING_PEDAL_LOGITS = (-3.0, 0.0, -3.0, -3.0)

Planes = Float[Array, "batch frames bins channels"]


class _Trunk(nnx.Module):
    """From the constant-Q transform to features for each key."""

    def __init__(self, config: HppNetConfig, rngs: nnx.Rngs):
        self.config = config
        width = config.width
        # Folding makes a semitone's bins the channels of one bin.
        self.input_channels = config.bins_per_semitone if config.folds_semitones else 1
        self.bins_per_key = config.bins_per_semitone // self.input_channels
        bins_per_octave = 12 * self.bins_per_key

        self.local: nnx.List[Convolution] = nnx.List()
        inputs = self.input_channels
        for _ in range(config.local_layers):
            self.local.append(Convolution(inputs, config.local_channels, config.local_kernel, rngs, gain=2**0.5))
            inputs = config.local_channels

        above = [round(bins_per_octave * math.log2(harmonic)) for harmonic in _HARMONICS]
        below = [-distance for distance in above]
        self.harmonic_distances = (0, *above, *below)
        self.harmonic = Dense(len(self.harmonic_distances) * config.local_channels, width, ("features", "embed"), rngs)

        # The first comes before the bins are pooled to keys, and any second after.
        octave_dilations = (12,) if config.folds_semitones else (bins_per_octave, 12)
        self.octaves: nnx.List[Convolution] = nnx.List()
        for dilation in octave_dilations:
            self.octaves.append(Convolution(width, width, (1, 3), rngs, dilation=(1, dilation)))

        self.temporal: nnx.List[Convolution] = nnx.List()
        for dilation in config.time_dilations:
            self.temporal.append(Convolution(width, width, (config.time_kernel, 1), rngs, dilation=(dilation, 1)))

        self.key_bias = nnx.Param(jnp.zeros((KEYS, width))) if config.mixes_keys else None
        self.mixer = Dense(width, width, ("features", "embed"), rngs, gain=0.3) if config.mixes_keys else None

    def __call__(self, spectrum: Float[Array, "batch frames bins"]) -> Float[Array, "batch frames keys width"]:
        batch, frames, _ = spectrum.shape
        x = spectrum.reshape(batch, frames, -1, self.input_channels)
        for convolution in self.local:
            x = self._convolution_block(convolution, x)

        x = self._harmonic_dilated_convolution(x)
        x = self._pooling_block(self.octaves[0], x)

        if self.mixer is not None:
            mean_of_keys = x.mean(axis=2, keepdims=True)
            x += self.mixer(mean_of_keys)
        for convolution in (*self.octaves[1:], *self.temporal):
            x = self._convolution_block(convolution, x)
        return x

    def _harmonic_dilated_convolution(self, x: Planes) -> Planes:
        """HD-Conv: the sum of eight convolutions, each dilated to one harmonic's distance, as one product."""
        y = self.harmonic(beside_shifted_keys(x, self.harmonic_distances, KEYS * self.bins_per_key))
        if self.key_bias is not None:
            y += self.key_bias[...]
        return jax.nn.relu(y)

    def _pooling_block(self, convolution: Convolution, x: Planes) -> Planes:
        """A convolution block that ends with one bin for each key."""
        if self.config.pools_before_norm and not self.config.residual:
            y = _rectified(convolution, x)
            return _instance_norm(self._max_pool_to_keys(y))
        return self._max_pool_to_keys(self._convolution_block(convolution, x))

    def _max_pool_to_keys(self, x: Planes) -> Planes:
        if self.bins_per_key == 1:
            return x
        # Not `max`, whose gradient is NaN where XLA computes its input again with other rounding.
        phases = [x[:, :, phase :: self.bins_per_key] for phase in range(self.bins_per_key)]
        return functools.reduce(jnp.maximum, phases)

    def _convolution_block(self, convolution: Convolution, x: Planes) -> Planes:
        """With a ReLU, and then instance norm or a skip connection."""
        y = _rectified(convolution, x)
        if not self.config.residual:
            return _instance_norm(y)
        if x.shape != y.shape:
            return y
        return (x + y) * 0.5**0.5


def _rectified(convolution: Convolution, x: Planes) -> Planes:
    return jax.nn.relu(convolution(shard_by_example(x)))


def _instance_norm(x: Planes) -> Planes:
    normed = jax.nn.standardize(x.astype(jnp.float32), axis=(1, 2), epsilon=1e-5)
    return normed.astype(x.dtype)


class _Head(nnx.Module):
    """The frequency-grouped LSTM, which runs along each key with the same weights."""

    def __init__(self, config: HppNetConfig, outputs: int, rngs: nnx.Rngs):
        self.lstm = Bidirectional("lstm", config.width, config.recurrent_width, rngs)
        self.output = Dense(2 * config.recurrent_width, outputs, ("features", "outputs"), rngs)
        self.skip = Dense(config.width, outputs, ("features", "outputs"), rngs, gain=0.3) if config.residual else None

    def __call__(self, x: Planes) -> Planes:
        logits = self.output(self.lstm(x)).astype(jnp.float32)
        skipped = 0 if self.skip is None else self.skip(x)
        return logits + skipped


class HppNet(nnx.Module):
    """One trunk and head find onsets. A second trunk, at half the frame rate, feeds the other three heads."""

    def __init__(self, config: HppNetConfig, rngs: nnx.Rngs, hears_pedal: bool = False):
        trunks = 1 if config.shared_trunk else 2
        # Whether a key sounds is one more output of each key.
        head_outputs = [NOTE_CHANNELS + hears_pedal] if config.shared_trunk else [1, 1, 1, 1]
        self.trunks = nnx.List([_Trunk(config, rngs) for _ in range(trunks)])
        self.heads = nnx.List([_Head(config, outputs, rngs) for outputs in head_outputs])
        self.context = Context(config.width, config.context, rngs) if config.context else None
        self.pedal = None
        if hears_pedal and config.context:
            self.pedal = nnx.data(Dense(config.context.summary_width, 3, ("features", "outputs"), rngs))
        self.output_width = NOTE_CHANNELS * KEYS

    def __call__(
        self,
        spectrum: Float[Array, "batch frames bins"],
        key: Array | None,
    ) -> tuple[Float[Array, "batch frames keys channels"], Float[Array, "batch frames 4*keys"]]:
        """The roll's logits, and its probabilities, which are the features H for a language model."""
        batch, frames, _ = spectrum.shape
        x = self.trunks[0](spectrum)
        if self.context is not None:
            x, summary = self.context(x)
        logits = self.heads[0](x)
        if len(self.trunks) > 1:
            logits = jnp.concatenate([logits, self._half_rate_logits(spectrum)], axis=-1)
        starting_logits: tuple[float, ...] = _STARTING_LOGITS
        if self.pedal is not None:
            pedal_logits = self.pedal(summary).astype(jnp.float32)
            for_every_key = jnp.repeat(pedal_logits[:, :, None], KEYS, axis=2)
            logits = jnp.concatenate([logits, for_every_key], axis=-1)
            starting_logits += _STARTING_PEDAL_LOGITS
        logits += jnp.array(starting_logits)
        features = jax.nn.sigmoid(logits[..., :NOTE_CHANNELS]).reshape(batch, frames, -1)
        return logits, features

    def _half_rate_logits(self, spectrum: Float[Array, "batch frames bins"]) -> Float[Array, "batch frames keys 3"]:
        """Of held frames, offsets and velocities."""
        batch, frames, _ = spectrum.shape
        pooled = jnp.maximum(spectrum[:, :-1:2], spectrum[:, 1::2])
        features = self.trunks[1](pooled)
        logits = jnp.concatenate([head(features) for head in self.heads[1:]], axis=-1)
        return jax.image.resize(logits, (batch, frames, KEYS, 3), "linear")
