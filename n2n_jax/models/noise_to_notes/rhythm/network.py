"""The paper's decoder (fig. 2) on a roll of sixteenth notes. Known steps, tempo and style take the audio's place."""

import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array, Float, Int

from n2n_jax import defaults
from n2n_jax.layers.attention import Bias
from n2n_jax.layers.convolution import with_neighbours
from n2n_jax.layers.dense import Dense, Embedding, LayerNorm, fold_key, shard_by_example
from n2n_jax.layers.positions import interpolation_weights
from n2n_jax.layers.transformer import FilmDecoderLayer, Tokens
from n2n_jax.models.noise_to_notes.network import FramePath, embed_noise_level, noise_level_embedder
from n2n_jax.models.noise_to_notes.rhythm.config import LONGEST_BAR_STEPS, RhythmConfig
from n2n_jax.models.noise_to_notes.rhythm.inputs import BEAT_ROWS, FILL_BAR, LEFT_OUT, Condition
from n2n_jax.notes.drums import FULL_KIT
from n2n_jax.notes.rhythm.steps import NO_HIT

Rolls = Float[Array, "batch steps drums 3"]

_ROLL_WIDTH = len(FULL_KIT) * len(NO_HIT)
_TEMPO_KNOTS = np.log2([50, 70, 90, 110, 130, 160, 200, 280])
_EMBEDDING_STD = 0.3
# A logit must move by several units, and the optimiser's steps are sized for weights.
_BIAS_SCALE = 8.0


class RhythmNetwork(nnx.Module):
    def __init__(self, config: RhythmConfig, rngs: nnx.Rngs):
        width = config.transformer.width
        # The noisy roll, the known roll, and which steps are known.
        inputs = 2 * _ROLL_WIDTH + 1
        self.input = Dense(3 * inputs, width, ("features", "embed"), rngs)
        self.since_bar = Embedding(1 + LONGEST_BAR_STEPS, width, rngs, _EMBEDDING_STD)
        self.until_bar = Embedding(1 + LONGEST_BAR_STEPS, width, rngs, _EMBEDDING_STD)
        self.in_beat = Embedding(BEAT_ROWS, width, rngs, _EMBEDDING_STD)
        self.fill = Embedding(1 + FILL_BAR, width, rngs, _EMBEDDING_STD)
        self.style = Embedding(1 + len(defaults.STYLES), width, rngs, _EMBEDDING_STD)
        self.tempo = Dense(len(_TEMPO_KNOTS), width, ("features", "embed"), rngs)
        self.time = noise_level_embedder(width, rngs)
        self.memory_norm = LayerNorm(width, rngs)
        self.layers = nnx.List([FilmDecoderLayer(config.transformer, rngs) for _ in range(config.layers)])
        self.biases = nnx.List([MetricalBias(config) for _ in range(config.layers)])
        self.output_norm = LayerNorm(width, rngs)
        self.output = Dense(width, config.step_width, ("embed", "features"), rngs)
        self.step_path = FramePath(inputs, config.step_width, width, _ROLL_WIDTH, rngs)
        self.config = config

    def denoise(
        self, noisy: Rolls, sigma: Float[Array, "batch"], condition: Condition, key: Array | None = None
    ) -> Rolls:
        """The denoiser D of eq. 4, centred on silence. Known steps come back as they were given."""

        def network(scaled: Rolls, noise_input: Float[Array, "batch"]) -> Rolls:
            return self._decode(scaled, noise_input, condition, key)

        denoised = self.config.diffusion.denoise(network, noisy, sigma, centre=jnp.asarray(NO_HIT))
        return jnp.where(condition.is_known[..., None, None], condition.roll, denoised)

    def _decode(
        self, scaled: Rolls, noise_input: Float[Array, "batch"], condition: Condition, key: Array | None
    ) -> Rolls:
        """F of eq. 4."""
        steps = _input_steps(scaled, condition)
        tokens = self.input(with_neighbours(steps))
        tokens += self.since_bar(condition.since_bar) + self.until_bar(condition.until_bar)
        tokens += self.in_beat(condition.in_beat) + self.fill(condition.fill)

        time_vector, time_tokens = embed_noise_level(self.time, noise_input, like=tokens)
        style = self.style(condition.style)
        tempo = self._embed_tempo(condition.bpm)
        film = time_vector + style + tempo
        memory = jnp.concatenate([style[:, None], tempo[:, None], time_tokens], axis=1)
        memory = self.memory_norm(memory)
        tokens += style[:, None]

        positions = np.arange(tokens.shape[1], dtype=float)
        memory_positions = np.zeros(memory.shape[1])
        for index, (layer, bias) in enumerate(zip(self.layers, self.biases, strict=True)):
            context = (positions, memory, memory_positions, film, bias(condition.since_bar))
            tokens = layer(shard_by_example(tokens), fold_key(key, index), *context)
        output = self.output(self.output_norm(tokens))
        return self.step_path(steps, output, film).reshape(scaled.shape)

    def _embed_tempo(self, bpm: Float[Array, "batch"]) -> Float[Array, "batch width"]:
        weights = interpolation_weights(jnp.log2(jnp.maximum(bpm, 1)), _TEMPO_KNOTS)
        is_given = bpm != LEFT_OUT
        return self.tempo(weights * is_given[:, None])


def _input_steps(scaled: Rolls, condition: Condition) -> Tokens:
    is_known = condition.is_known[..., None]
    flat_shape = (*condition.is_known.shape, _ROLL_WIDTH)
    noisy = jnp.where(is_known, 0, scaled.reshape(flat_shape))
    known = jnp.where(is_known, (condition.roll - NO_HIT).reshape(flat_shape), 0)
    return jnp.concatenate([noisy, known, is_known.astype(noisy.dtype)], axis=-1)


class MetricalBias(nnx.Module):
    """Each head's bias on attention: by distance, and by distance again between steps at one place in their bars."""

    def __init__(self, config: RhythmConfig):
        heads = config.transformer.heads
        reach = config.window_steps - 1
        distance = np.abs(np.arange(-reach, reach + 1))
        # Half of the heads start on the neighbouring steps, and half on the other bars.
        looks_across_bars = np.arange(heads)[:, None] >= heads // 2
        decay_steps = 2 * 4.0 ** np.arange(heads)[:, None]
        nearby = np.where(looks_across_bars, 0, -np.minimum(distance / decay_steps, 6))
        aligned = np.where(looks_across_bars & (distance > 0), 5, 0)
        self.by_distance = nnx.Param(jnp.asarray(nearby / _BIAS_SCALE, jnp.float32))
        self.if_aligned = nnx.Param(jnp.asarray(aligned / _BIAS_SCALE, jnp.float32))

    def __call__(self, place: Int[Array, "batch steps"]) -> Bias:
        is_aligned = (place[:, :, None] == place[:, None, :]) & (place[:, :, None] != LEFT_OUT)
        by_distance = _toeplitz(self.by_distance[...])
        if_aligned = _toeplitz(self.if_aligned[...])
        return _BIAS_SCALE * (by_distance + is_aligned[:, None] * if_aligned)


def _toeplitz(by_lag: Float[Array, "heads 2*steps-1"]) -> Float[Array, "heads steps steps"]:
    """Entry (i, j) is that of lag j - i. Skewing a tiled table has a far cheaper gradient than gathering from it."""
    heads, lags = by_lag.shape
    steps = (lags + 1) // 2
    padded = jnp.pad(by_lag, ((0, 0), (0, 1)))
    skewed = jnp.tile(padded, (1, steps))[:, : steps * lags].reshape(heads, steps, lags)
    return skewed[:, :, steps - 1 :]
