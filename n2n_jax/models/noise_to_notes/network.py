"""The denoiser (section 3 and fig. 2): EDGE's decoder, conditioned on a spectrogram, on MERT, or on both."""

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
from n2n_jax.pretrained import mert
from n2n_jax.pretrained.mert_network import Mert

Rolls = Float[Array, "batch frames drums 2"]
Hidden = Bool[Array, "batch frames"]
MertFeatures = Float[Array, "batch mert_frames mert_width"]

# The noise level joins the audio's tokens as this many more.
_TIME_TOKENS = 2
# EDM's noise input spans about 3, and the sinusoid's frequencies start at 1.
_NOISE_INPUT_SCALE = 16.0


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
        mert_features: MertFeatures | None = None,
        mert_hidden: Hidden | None = None,
        key: Array | None = None,
    ) -> Condition:
        """Both masks count spectrogram frames; `mert_hidden` is `hidden` unless given."""
        spectrogram_key, mert_key = split_key(key, 2)
        streams = []
        head = None
        if self.spectrogram_encoder is not None:
            token_count = hidden.shape[1] // self.config.frames_per_token
            positions = np.arange(token_count, dtype=float)
            log_mel = log_mel.astype(self.config.dtype)
            tokens, head = self.spectrogram_encoder(log_mel, hidden, positions, spectrogram_key)
            streams.append((tokens, positions))
        if self.mert_encoder is not None:
            assert mert_features is not None
            if mert_hidden is None:
                mert_hidden = hidden
            tokens, positions = self._encode_mert(mert_features, mert_hidden, mert_key)
            streams.append((tokens, positions))
        stream_tokens, stream_positions = zip(*streams, strict=True)
        memory = jnp.concatenate(stream_tokens, axis=1)
        memory_positions = np.concatenate(stream_positions)
        return Condition(memory, memory_positions, head)

    def run_mert(self, audio: Float[Array, "batch samples"], hidden: Hidden) -> MertFeatures:
        """Silences the hidden frames first, since MERT's attention would spread them over the whole window."""
        assert self.mert is not None
        frame_rate = self.config.spectrogram.frames_per_second
        sample = np.arange(audio.shape[1])
        frame_of_sample = (sample * frame_rate // mert.SAMPLE_RATE).astype(int)
        audible = jnp.where(hidden[:, frame_of_sample], 0, audio)
        features = self.mert(audible, self.config.dtype)
        return jax.lax.stop_gradient(features)

    hear_with_mert = run_mert  # Its earlier name.

    def denoise(
        self, noisy: Rolls, sigma: Float[Array, "batch"], condition: Condition, key: Array | None = None
    ) -> Rolls:
        """The denoiser D of eq. 4, with the decoder as its network F."""
        # The head answers to its own loss alone, so that its probabilities stay calibrated.
        head = jax.lax.stop_gradient(condition.head)
        condition = dataclasses.replace(condition, head=head)
        centre = 0.0 if head is None else head.expected_roll()

        def network(scaled: Rolls, noise_input: Float[Array, "batch"]) -> Rolls:
            return self.decoder(scaled, noise_input, condition, key)

        return self.config.diffusion.denoise(network, noisy, sigma, centre)

    def _encode_mert(
        self, features: MertFeatures, hidden: Hidden, key: Array | None
    ) -> tuple[Tokens, Float[np.ndarray, "mert_frames"]]:
        """MERT has a frame rate of its own, so its tokens' positions are where they fall among the roll's."""
        assert self.mert_encoder is not None
        config = self.config
        frames = mert.frame_seconds(features.shape[1]) * config.spectrogram.frames_per_second
        first_token_centre = (config.frames_per_token - 1) / 2
        positions = (frames - first_token_centre) / config.frames_per_token
        last_frame = hidden.shape[1] - 1
        nearest_frame = np.round(frames).astype(int)
        nearest_frame = np.minimum(nearest_frame, last_frame)
        features = features.astype(config.dtype)
        tokens, _ = self.mert_encoder(features, hidden[:, nearest_frame], positions, key)
        return tokens, positions


class Decoder(nnx.Module):
    """Transformer layers that attend to the audio, with FiLM from the noise level and the audio's mean."""

    def __init__(self, config: NoiseToNotesConfig, rngs: nnx.Rngs):
        width = config.transformer.width
        roll_width = 2 * config.drum_count
        # From the head come its estimate of the roll, and its logits.
        head_width = roll_width + config.drum_count if config.onset_head else 0
        inputs = roll_width + head_width
        local_width = config.frame_width // 2
        self.time = noise_level_embedder(width, rngs)
        self.pooled_norm = LayerNorm(width, rngs)
        self.memory_norm = LayerNorm(width, rngs)
        self.pooled = FeedForward(width, width, width, rngs, jax.nn.silu)
        self.input = Dense(config.frames_per_token * inputs, width, ("features", "embed"), rngs)
        layers = [FilmDecoderLayer(config.transformer, rngs) for _ in range(config.decoder_layers)]
        self.layers = nnx.List(layers)
        self.frame_path = FramePath(inputs, local_width, width, roll_width, rngs) if local_width else None
        outputs = config.frames_per_token * (local_width or roll_width)
        # The last layer starts at zero, and with a frame path this is not the last.
        gain = 1.0 if local_width else 0.0
        self.output = Dense(width, outputs, ("embed", "features"), rngs, gain=gain)
        self.config = config

    def __call__(
        self, scaled: Rolls, noise_input: Float[Array, "batch"], condition: Condition, key: Array | None
    ) -> Rolls:
        """F of eq. 4: `scaled` is c_in times the noisy roll, and `noise_input` is c_noise."""
        config = self.config
        frames = _input_frames(scaled, condition.head).astype(config.dtype)
        tokens = self.input(to_tokens(frames, config.frames_per_token))
        length = tokens.shape[1]
        if config.aligned_condition:
            tokens += condition.memory[:, :length]

        time_vector, time_tokens = embed_noise_level(self.time, noise_input, like=tokens)
        mean_audio = condition.memory.mean(axis=1)
        audio_summary = self.pooled(self.pooled_norm(mean_audio))
        film = time_vector + audio_summary
        memory = jnp.concatenate([condition.memory, time_tokens], axis=1)
        memory = self.memory_norm(memory)

        positions = np.arange(length, dtype=float)
        time_positions = length + np.arange(_TIME_TOKENS)
        memory_positions = np.concatenate([condition.positions, time_positions])
        tokens = run_layers(self.layers, tokens, key, positions, memory, memory_positions, film)
        output = to_frames(self.output(tokens), config.frames_per_token)
        if self.frame_path is not None:
            output = self.frame_path(frames, output, film)
        return output.astype(jnp.float32).reshape(scaled.shape)


def noise_level_embedder(width: int, rngs: nnx.Rngs) -> FeedForward:
    return FeedForward(width, 4 * width, (1 + _TIME_TOKENS) * width, rngs, jax.nn.mish)


def embed_noise_level(
    embedder: FeedForward, noise_input: Float[Array, "batch"], like: Tokens
) -> tuple[Float[Array, "batch width"], Tokens]:
    """A vector for FiLM, and tokens to attend to."""
    batch, _, width = like.shape
    embedding = sinusoid(noise_input * _NOISE_INPUT_SCALE, width)
    time = embedder(embedding.astype(like.dtype))
    time = time.reshape(batch, 1 + _TIME_TOKENS, width)
    return time[:, 0], time[:, 1:]


def _input_frames(scaled: Rolls, head: HeadOutput | None) -> Float[Array, "batch frames inputs"]:
    """The noisy roll, and beside it what the head makes of each frame, scaled so that "no hit" is near 0."""
    noisy = scaled.reshape(*scaled.shape[:2], -1)
    if head is None:
        return noisy
    estimate = (head.expected_roll() + 1).reshape(noisy.shape)
    scaled_logits = head.onset_logits / 5 + 1
    return jnp.concatenate([noisy, estimate, scaled_logits], axis=-1)


class FramePath(nnx.Module):
    """A short way from each input frame to its output, so that the tokens need not carry the noise."""

    def __init__(self, inputs: int, width: int, condition_width: int, roll_width: int, rngs: nnx.Rngs):
        self.input = Dense(3 * inputs, width, ("features", "mlp"), rngs)
        self.film = Film(condition_width, width, rngs)
        self.skip = Film(condition_width, roll_width, rngs)
        self.output = Dense(width, roll_width, ("mlp", "features"), rngs, gain=0)
        self.roll_width = roll_width

    def __call__(
        self, frames: Float[Array, "batch frames inputs"], context: Tokens, film: Float[Array, "batch width"]
    ) -> Float[Array, "batch frames roll_width"]:
        local = self.input(with_neighbours(frames))
        local = self.film(local, film)
        hidden = jax.nn.gelu(local + context)
        noisy = frames[..., : self.roll_width]
        # FiLM starts as the identity, so with the input taken off again the path starts at zero.
        return self.output(hidden) + self.skip(noisy, film) - noisy
