"""Kong et al.'s high-resolution piano transcription: four CRNN towers and two GRUs for notes, three for the pedal."""

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Float

from n2n_jax.layers.convolution import Convolution
from n2n_jax.layers.dense import Dense, dropout, fold_key, shard_by_example, split_key
from n2n_jax.layers.recurrent import Bidirectional
from n2n_jax.models.piano.config import CRNN_BINS, CrnnConfig
from n2n_jax.notes.piano_roll import KEYS

# The published model was meant to have this momentum, but passed it as the epsilon of every 2-D batch norm, the
# input's too. They keep PyTorch's default momentum, which is Flax's 0.9.
_NORM_2D_EPSILON = 0.01
_CONVOLUTION_DROPOUT = 0.2
_DENSE_DROPOUT = 0.5

Features = Float[Array, "batch frames width"]
Logits = Float[Array, "batch frames keys"]


class _Readout(nnx.Module):
    """Bidirectional GRUs, and a linear layer to the 88 keys, or to the pedal."""

    def __init__(self, inputs: int, layers: int, config: CrnnConfig, rngs: nnx.Rngs, outputs: int = KEYS):
        width = config.recurrent_width
        self.grus: nnx.List[Bidirectional] = nnx.List()
        for _ in range(layers):
            self.grus.append(Bidirectional("gru", inputs, width, rngs))
            inputs = 2 * width
        self.output = Dense(2 * width, outputs, ("embed", "features"), rngs)

    def __call__(self, x: Features, key: Array | None) -> tuple[Logits, Features]:
        """The logits, and the features that they are read from."""
        for gru in self.grus:
            x = gru(x)
        logits = self.output(dropout(x, _DENSE_DROPOUT, key))
        return logits.astype(jnp.float32), x


class _Tower(nnx.Module):
    """Blocks of two convolutions that each halve the bins, a dense layer, and a readout."""

    def __init__(self, config: CrnnConfig, rngs: nnx.Rngs, outputs: int = KEYS):
        widths = [channels for channels in config.channels for _ in range(2)]
        self.convolutions: nnx.List[Convolution] = nnx.List()
        inputs = 1
        for width in widths:
            self.convolutions.append(Convolution(inputs, width, (3, 3), rngs, use_bias=False))
            inputs = width
        self.norms: nnx.List[nnx.BatchNorm] = nnx.List()
        for width in widths:
            self.norms.append(nnx.BatchNorm(width, momentum=0.9, epsilon=_NORM_2D_EPSILON, rngs=rngs))

        pooled_bins = CRNN_BINS // 2 ** len(config.channels)
        flattened_width = widths[-1] * pooled_bins
        self.hidden = Dense(flattened_width, config.hidden_width, ("features", "embed"), rngs, use_bias=False)
        self.hidden_norm = nnx.BatchNorm(config.hidden_width, rngs=rngs)
        self.readout = _Readout(config.hidden_width, 2, config, rngs, outputs)

    def __call__(self, x: Float[Array, "batch frames bins 1"], key: Array | None) -> tuple[Logits, Features]:
        batch, frames, _, _ = x.shape
        is_inference = key is None
        *layer_keys, hidden_key, readout_key = split_key(key, len(self.convolutions) + 2)

        for index, (convolution, norm) in enumerate(zip(self.convolutions, self.norms, strict=True)):
            x = convolution(shard_by_example(x))
            x = norm(x, use_running_average=is_inference).astype(x.dtype)
            x = jax.nn.relu(x)
            ends_block = index % 2 == 1
            if ends_block:
                pooled = (x[:, :, :-1:2] + x[:, :, 1::2]) / 2
                x = dropout(pooled, _CONVOLUTION_DROPOUT, layer_keys[index])

        # Channels before bins, as PyTorch flattens them.
        x = x.swapaxes(2, 3).reshape(batch, frames, -1)
        x = self.hidden(x)
        x = self.hidden_norm(x, use_running_average=is_inference)
        x = jax.nn.relu(x)
        x = dropout(x, _DENSE_DROPOUT, hidden_key)
        return self.readout(x, readout_key)


class _PedalModel(nnx.Module):
    """A model of its own, with a tower for each of the pedal's outputs."""

    def __init__(self, config: CrnnConfig, rngs: nnx.Rngs):
        self.input_norm = nnx.BatchNorm(CRNN_BINS, momentum=0.9, epsilon=_NORM_2D_EPSILON, rngs=rngs)
        self.down = _Tower(config, rngs, outputs=1)
        self.press = _Tower(config, rngs, outputs=1)
        self.lift = _Tower(config, rngs, outputs=1)

    def __call__(self, log_mel: Float[Array, "batch frames bins"], key: Array | None) -> list[Logits]:
        """The same for every key."""
        x = self.input_norm(log_mel, use_running_average=key is None)
        logits = []
        for tower, tower_key in zip((self.down, self.press, self.lift), split_key(key, 3), strict=True):
            tower_logits, _ = tower(x[..., None], tower_key)
            logits.append(jnp.repeat(tower_logits, KEYS, axis=-1))
        return logits


class Crnn(nnx.Module):
    def __init__(self, config: CrnnConfig, rngs: nnx.Rngs, hears_pedal: bool = False):
        self.input_norm = nnx.BatchNorm(CRNN_BINS, momentum=0.9, epsilon=_NORM_2D_EPSILON, rngs=rngs)
        self.onset = _Tower(config, rngs)
        self.held = _Tower(config, rngs)
        self.offset = _Tower(config, rngs)
        self.velocity = _Tower(config, rngs)
        self.onset_refiner = _Readout(2 * KEYS, 1, config, rngs)
        self.held_refiner = _Readout(3 * KEYS, 1, config, rngs)
        self.pedal = _PedalModel(config, rngs) if hears_pedal else None
        # Three readouts, each in two directions.
        self.output_width = 6 * config.recurrent_width

    def __call__(
        self,
        log_mel: Float[Array, "batch frames bins"],
        key: Array | None,
    ) -> tuple[Float[Array, "batch frames keys channels"], Features]:
        """The roll's logits, and the features H for a language model. A `key` means training."""
        onset_key, held_key, offset_key, velocity_key, *refiner_keys = split_key(key, 6)
        x = self.input_norm(log_mel, use_running_average=key is None)
        x = x[..., None]

        onset, _ = self.onset(x, onset_key)
        held, _ = self.held(x, held_key)
        offset, offset_features = self.offset(x, offset_key)
        velocity, _ = self.velocity(x, velocity_key)

        # Onsets are refined given velocities. The root is taken through the logarithm, to keep its gradient finite.
        root_of_onset = jnp.exp(jax.nn.log_sigmoid(onset) / 2)
        onset_evidence = [jax.nn.sigmoid(onset), root_of_onset * _detached_probability(velocity)]
        onset, onset_features = self.onset_refiner(jnp.concatenate(onset_evidence, axis=-1), refiner_keys[0])

        # Held frames are refined given onsets and offsets.
        held_evidence = [jax.nn.sigmoid(held), _detached_probability(onset), _detached_probability(offset)]
        held, held_features = self.held_refiner(jnp.concatenate(held_evidence, axis=-1), refiner_keys[1])

        channels = [onset, held, offset, velocity]
        if self.pedal is not None:
            # This model has no output of its own for whether a key sounds.
            channels += [jax.lax.stop_gradient(held), *self.pedal(log_mel, fold_key(key, 1))]
        logits = jnp.stack(channels, axis=-1)
        features = jnp.concatenate([onset_features, offset_features, held_features], axis=-1)
        return logits, features


def _detached_probability(logits: Logits) -> Logits:
    return jax.lax.stop_gradient(jax.nn.sigmoid(logits))
