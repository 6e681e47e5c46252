"""The denoiser: EDGE's decoder, conditioned on a spectrogram, on MERT, or on both."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array, Bool, Float

from n2n_jax.layers.convolution import with_neighbours
from n2n_jax.layers.dense import Dense, FeedForward, LayerNorm, split_key
from n2n_jax.layers.positions import sinusoid
from n2n_jax.layers.transformer import Film, FilmDecoderLayer, Tokens, run_layers
from n2n_jax.models.noise_to_notes.config import NoiseToNotesConfig
from n2n_jax.models.noise_to_notes.encoders import FeatureEncoder, HeadOutput, SpectrogramEncoder, to_frames, to_tokens
from n2n_jax.notes.rolls import DRUM_COUNT
from n2n_jax.pretrained import mert
from n2n_jax.pretrained.mert_network import Mert

Rolls = Float[Array, "batch frames drums 2"]
Hidden = Bool[Array, "batch frames"]

_TIME_TOKENS = 2
# EDM's noise input spans about 3, and the sinusoid's frequencies start at 1.
_NOISE_INPUT_SCALE = 16.0
_ROLL_WIDTH = 2 * DRUM_COUNT


@dataclasses.dataclass(frozen=True)
class Condition:
    """The encoded audio, made once and used at every sampling step."""

    memory: Float[Array, "batch memory width"]
    positions: Float[np.ndarray, "memory"]
    head: HeadOutput | None


class NoiseToNotesNetwork(nnx.Module):
    def __init__(self, config: NoiseToNotesConfig, rngs: nnx.Rngs):
        self.spectrogram_encoder = SpectrogramEncoder(config, rngs) if config.use_spectrogram else None
        self.mert = None if config.mert is None else Mert(config.mert, rngs)
        self.mert_encoder = None if config.mert is None else FeatureEncoder(config, config.mert.width, rngs)
        self.decoder = Decoder(config, rngs)
        self.config = config

    def encode(
        self,
        log_mel: Float[Array, "batch frames bins"],
        hidden: Hidden,
        mert_features: Float[Array, "batch mert_frames mert_width"] | None = None,
        mert_hidden: Hidden | None = None,
        key: Array | None = None,
    ) -> Condition:
        """Both masks count spectrogram frames; `mert_hidden` is `hidden` unless given."""
        config, keys = self.config, split_key(key, 2)
        streams, positions, head = [], [], None
        if self.spectrogram_encoder is not None:
            positions.append(np.arange(hidden.shape[1] // config.frames_per_token, dtype=float))
            tokens, head = self.spectrogram_encoder(log_mel.astype(config.dtype), hidden, positions[-1], keys[0])
            streams.append(tokens)
        if self.mert_encoder is not None:
            assert mert_features is not None
            frames = mert.frame_seconds(mert_features.shape[1]) * config.spectrogram.frames_per_second
            positions.append((frames - (config.frames_per_token - 1) / 2) / config.frames_per_token)
            nearest = np.minimum(np.round(frames).astype(int), hidden.shape[1] - 1)
            mert_hidden = (hidden if mert_hidden is None else mert_hidden)[:, nearest]
            streams.append(
                self.mert_encoder(mert_features.astype(config.dtype), mert_hidden, positions[-1], keys[1])[0]
            )
        return Condition(jnp.concatenate(streams, axis=1), np.concatenate(positions), head)

    def hear_with_mert(
        self, audio: Float[Array, "batch samples"], hidden: Hidden
    ) -> Float[Array, "batch mert_frames mert_width"]:
        """Silences the hidden frames first, since MERT's attention would spread them over the whole window."""
        assert self.mert is not None
        frame = np.arange(audio.shape[1]) * self.config.spectrogram.frames_per_second // mert.SAMPLE_RATE
        audible = jnp.where(hidden[:, frame.astype(int)], 0, audio)
        return jax.lax.stop_gradient(self.mert(audible, self.config.dtype))

    def denoise(
        self, noisy: Rolls, sigma: Float[Array, "batch"], condition: Condition, key: Array | None = None
    ) -> Rolls:
        # The head answers to its own loss alone, so that its probabilities stay calibrated.
        head = jax.lax.stop_gradient(condition.head)

        def network(scaled: Rolls, noise_input: Float[Array, "batch"]) -> Rolls:
            return self.decoder(scaled, noise_input, dataclasses.replace(condition, head=head), key)

        return self.config.diffusion.denoise(network, noisy, sigma, 0.0 if head is None else head.expected_roll())


class Decoder(nnx.Module):
    def __init__(self, config: NoiseToNotesConfig, rngs: nnx.Rngs):
        width, per_token = config.transformer.width, config.frames_per_token
        inputs = _ROLL_WIDTH + config.onset_head * 3 * DRUM_COUNT
        self.time = FeedForward(width, 4 * width, (1 + _TIME_TOKENS) * width, rngs, jax.nn.mish)
        self.pooled_norm, self.memory_norm = LayerNorm(width, rngs), LayerNorm(width, rngs)
        self.pooled = FeedForward(width, width, width, rngs, jax.nn.silu)
        self.input = Dense(per_token * inputs, width, ("features", "embed"), rngs)
        self.layers = nnx.List([FilmDecoderLayer(config.transformer, rngs) for _ in range(config.decoder_layers)])
        local_width = config.frame_width // 2
        self.frame_path = FramePath(inputs, local_width, width, rngs) if local_width else None
        outputs = per_token * (local_width or _ROLL_WIDTH)
        self.output = Dense(width, outputs, ("embed", "features"), rngs, gain=float(bool(local_width)))
        self.config = config

    def __call__(
        self, scaled: Rolls, noise_input: Float[Array, "batch"], condition: Condition, key: Array | None
    ) -> Rolls:
        config = self.config
        inputs = [scaled.reshape(*scaled.shape[:2], -1)]
        if condition.head is not None:
            inputs += [
                (condition.head.expected_roll() + 1).reshape(inputs[0].shape),
                condition.head.onset_logits / 5 + 1,
            ]
        frames = jnp.concatenate(inputs, axis=-1).astype(config.dtype)
        x = self.input(to_tokens(frames, config.frames_per_token))
        if config.aligned_condition:
            x += condition.memory[:, : x.shape[1]]
        time = self.time(sinusoid(noise_input * _NOISE_INPUT_SCALE, x.shape[-1]).astype(x.dtype))
        time = time.reshape(len(x), 1 + _TIME_TOKENS, -1)
        film = time[:, 0] + self.pooled(self.pooled_norm(condition.memory.mean(axis=1)))
        memory = self.memory_norm(jnp.concatenate([condition.memory, time[:, 1:]], axis=1))
        positions = np.arange(x.shape[1], dtype=float)
        memory_positions = np.concatenate([condition.positions, x.shape[1] + np.arange(_TIME_TOKENS)])
        x = run_layers(self.layers, x, key, positions, memory, memory_positions, film)
        output = to_frames(self.output(x), config.frames_per_token)
        if self.frame_path is not None:
            output = self.frame_path(frames, output, film)
        return output.astype(jnp.float32).reshape(scaled.shape)


class FramePath(nnx.Module):
    """A short way from each input frame to its output, so that the tokens need not carry the noise."""

    def __init__(self, inputs: int, width: int, condition_width: int, rngs: nnx.Rngs):
        self.input = Dense(3 * inputs, width, ("features", "mlp"), rngs)
        self.film = Film(condition_width, width, rngs)
        self.skip = Film(condition_width, _ROLL_WIDTH, rngs)
        self.output = Dense(width, _ROLL_WIDTH, ("mlp", "features"), rngs, gain=0)

    def __call__(
        self, frames: Float[Array, "batch frames inputs"], context: Tokens, film: Float[Array, "batch width"]
    ) -> Float[Array, "batch frames roll_width"]:
        hidden = jax.nn.gelu(self.film(self.input(with_neighbours(frames)), film) + context)
        noisy = frames[..., :_ROLL_WIDTH]
        return self.output(hidden) + self.skip(noisy, film) - noisy
