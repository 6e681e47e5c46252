"""The `context` departure: blocks in which each key hears the other keys, and the whole instrument over time.

They run at half the frame rate, with two frames side by side as one.
"""

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Float

from n2n_jax.layers.convolution import TemporalBlock
from n2n_jax.layers.dense import Dense, LayerNorm, shard_by_example
from n2n_jax.layers.recurrent import Bidirectional
from n2n_jax.models.piano.config import ContextConfig

# In semitones: a key's neighbours, and the keys that share its strongest partials.
_RELATED_KEYS = (1, 2, 5, 7, 12, 19, 24, 28)
# A block starts by adding little.
_OUTPUT_GAIN = 0.3

Keys = Float[Array, "batch frames keys width"]
Summary = Float[Array, "batch frames summary"]


def beside_shifted_keys(x: Keys, distances: tuple[int, ...], keys: int) -> Float[Array, "batch frames keys stacked"]:
    """For each of the lowest `keys`, the features of the keys at `distances` from it. Those off the ends are 0."""
    reach = max(map(abs, distances))
    padded = jnp.pad(x, ((0, 0), (0, 0), (reach, reach), (0, 0)))
    shifted = [padded[:, :, reach + distance :][:, :, :keys] for distance in distances]
    return jnp.concatenate(shifted, axis=-1)


class _AcrossKeys(nnx.Module):
    """A note explains the partials that it puts on other keys, and a gliding voice crosses from key to key."""

    def __init__(self, width: int, config: ContextConfig, rngs: nnx.Rngs):
        self.distances = (*_RELATED_KEYS, *(-distance for distance in _RELATED_KEYS))
        self.norm = LayerNorm(width, rngs)
        self.message = Dense(width, config.message_width, ("embed", "features"), rngs)
        heard_width = len(self.distances) * config.message_width
        self.output = Dense(heard_width, width, ("features", "embed"), rngs, gain=_OUTPUT_GAIN)

    def __call__(self, x: Keys) -> Keys:
        messages = jax.nn.relu(self.message(self.norm(x)))
        heard = beside_shifted_keys(messages, self.distances, keys=x.shape[2])
        return x + self.output(heard)


class _WholeInstrument(nnx.Module):
    """What all keys share: the pedal, the room, and the moments at which chords change."""

    def __init__(self, width: int, config: ContextConfig, rngs: nnx.Rngs):
        self.report = Dense(width, config.summary_width // 2, ("embed", "features"), rngs)
        self.norm = LayerNorm(config.summary_width // 2, rngs)
        self.gru = Bidirectional("gru", config.summary_width // 2, config.summary_width // 2, rngs)
        self.output = Dense(config.summary_width, width, ("features", "embed"), rngs, gain=_OUTPUT_GAIN)

    def __call__(self, x: Keys) -> tuple[Keys, Summary]:
        mean_report = jax.nn.relu(self.report(x)).mean(axis=2)
        summary = self.gru(self.norm(mean_report))
        return x + self.output(summary)[:, :, None], summary


class _Block(nnx.Module):
    def __init__(self, width: int, distances: tuple[int, ...], config: ContextConfig, rngs: nnx.Rngs):
        self.across_keys = _AcrossKeys(width, config, rngs)
        self.whole_instrument = _WholeInstrument(width, config, rngs)
        self.temporal = nnx.List([TemporalBlock(width, distance, rngs) for distance in distances])

    def __call__(self, x: Keys) -> tuple[Keys, Summary]:
        first, *later = self.temporal
        x = self.across_keys(first(shard_by_example(x)))
        x, summary = self.whole_instrument(x)
        for block in later:
            x = block(x)
        return x, summary


class Context(nnx.Module):
    def __init__(self, width: int, config: ContextConfig, rngs: nnx.Rngs):
        self.blocks = nnx.List([_Block(2 * width, distances, config, rngs) for distances in config.time_dilations])
        self.norm = LayerNorm(width, rngs)

    def __call__(self, x: Keys) -> tuple[Keys, Summary]:
        """Each key's features, and the last summary of all keys."""
        frames = x.shape[1]
        x = jnp.pad(x, ((0, 0), (0, frames % 2), (0, 0), (0, 0)), mode="edge")
        pairs = jnp.concatenate([x[:, 0::2], x[:, 1::2]], axis=-1)
        for block in self.blocks:
            pairs, summary = block(pairs)

        x = jnp.stack(jnp.split(pairs, 2, axis=-1), axis=2)  # [batch, pairs, 2, keys, width]
        x = jax.lax.collapse(x, 1, 3)[:, :frames]
        return self.norm(x), jnp.repeat(summary, 2, axis=1)[:, :frames]
