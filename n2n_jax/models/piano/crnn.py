"""The note model of Kong et al.'s high-resolution piano transcription."""

import itertools

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Float

from n2n_jax.layers.convolution import Convolution
from n2n_jax.layers.dense import Dense, dropout, shard_by_example, split_key
from n2n_jax.layers.recurrent import Bidirectional
from n2n_jax.models.piano.config import CRNN_BINS, CrnnConfig
from n2n_jax.notes.piano_roll import KEYS

# The published model was meant to have this momentum, but passed it as the 2-D batch norms' epsilon.
_PLANE_EPSILON = 0.01

Frames = Float[Array, "batch frames width"]


class _Readout(nnx.Module):
    def __init__(self, inputs: int, layers: int, config: CrnnConfig, rngs: nnx.Rngs):
        width = config.recurrent_width
        self.grus = nnx.List([Bidirectional("gru", 2 * width if i else inputs, width, rngs) for i in range(layers)])
        self.output = Dense(2 * width, KEYS, ("embed", "features"), rngs)

    def __call__(self, x: Frames, key: Array | None) -> tuple[Frames, Frames]:
        """The logits, and the features that they are read from."""
        for gru in self.grus:
            x = gru(x)
        return self.output(dropout(x, 0.5, key)), x


class _Tower(nnx.Module):
    def __init__(self, config: CrnnConfig, rngs: nnx.Rngs):
        sizes = list(itertools.pairwise([1, *(channels for channels in config.channels for _ in range(2))]))
        self.convolutions = nnx.List([Convolution(*size, (3, 3), rngs, use_bias=False) for size in sizes])
        self.norms = nnx.List(
            [nnx.BatchNorm(size[1], momentum=0.9, epsilon=_PLANE_EPSILON, rngs=rngs) for size in sizes]
        )
        flattened = config.channels[-1] * (CRNN_BINS // 2 ** len(config.channels))
        self.hidden = Dense(flattened, config.hidden_width, ("features", "embed"), rngs, use_bias=False)
        self.hidden_norm = nnx.BatchNorm(config.hidden_width, rngs=rngs)
        self.readout = _Readout(config.hidden_width, 2, config, rngs)

    def __call__(self, x: Float[Array, "batch frames bins 1"], key: Array | None) -> tuple[Frames, Frames]:
        keys = split_key(key, len(self.norms) + 2)
        for index, (convolution, norm) in enumerate(zip(self.convolutions, self.norms, strict=True)):
            x = jax.nn.relu(norm(convolution(shard_by_example(x)), use_running_average=key is None))
            if index % 2:
                x = dropout((x[:, :, :-1:2] + x[:, :, 1::2]) / 2, 0.2, keys[index])
        x = self.hidden(x.swapaxes(2, 3).reshape(*x.shape[:2], -1))
        x = jax.nn.relu(self.hidden_norm(x, use_running_average=key is None))
        return self.readout(dropout(x, 0.5, keys[-2]), keys[-1])


class Crnn(nnx.Module):
    def __init__(self, config: CrnnConfig, rngs: nnx.Rngs):
        self.input_norm = nnx.BatchNorm(CRNN_BINS, epsilon=1e-5, rngs=rngs)
        self.onset, self.held, self.offset, self.velocity = (_Tower(config, rngs) for _ in range(4))
        self.onset_refiner, self.held_refiner = (_Readout(inputs * KEYS, 1, config, rngs) for inputs in (2, 3))
        self.output_width = 6 * config.recurrent_width

    def __call__(
        self, log_mel: Float[Array, "batch frames bins"], key: Array | None
    ) -> tuple[Float[Array, "batch frames keys 4"], Frames]:
        """The roll's logits, and the features for a language model. A `key` means training."""
        keys, sigmoid, detach = split_key(key, 6), jax.nn.sigmoid, jax.lax.stop_gradient
        x = self.input_norm(log_mel, use_running_average=key is None)[..., None]
        (onset, _), (held, _), (offset, offset_features), (velocity, _) = (
            tower(x, key) for tower, key in zip((self.onset, self.held, self.offset, self.velocity), keys, strict=False)
        )
        struck = jnp.exp(jax.nn.log_sigmoid(onset) / 2) * detach(sigmoid(velocity))
        onset, onset_features = self.onset_refiner(jnp.concatenate([sigmoid(onset), struck], axis=-1), keys[4])
        evidence = jnp.concatenate([sigmoid(held), detach(sigmoid(onset)), detach(sigmoid(offset))], axis=-1)
        held, held_features = self.held_refiner(evidence, keys[5])
        features = jnp.concatenate([onset_features, offset_features, held_features], axis=-1)
        return jnp.stack([onset, held, offset, velocity], axis=-1), features
