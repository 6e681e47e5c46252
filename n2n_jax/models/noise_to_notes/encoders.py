"""Audio features to the tokens on which the decoder is conditioned."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array, Bool, Float

from n2n_jax.layers.convolution import SpectralStem, TemporalBlock
from n2n_jax.layers.dense import Dense, LayerNorm
from n2n_jax.layers.transformer import EncoderLayer, Tokens, run_layers
from n2n_jax.models.noise_to_notes.config import NoiseToNotesConfig
from n2n_jax.notes.rolls import DRUM_COUNT

# Hits are rare, and a head that starts by knowing so does not spend its first steps learning it.
_ONSET_LOGIT_PRIOR = -4.0


class HeadOutput(NamedTuple):
    onset_logits: Float[Array, "batch frames drums"]
    velocity: Float[Array, "batch frames drums"]  # From 0 to 1, given that there is a hit.

    def expected_roll(self) -> Float[Array, "batch frames drums 2"]:
        onset = jax.nn.sigmoid(self.onset_logits)
        return 2 * jnp.stack([onset, onset * self.velocity], axis=-1) - 1


def to_tokens(frames: Float[Array, "batch frames width"], frames_per_token: int) -> Tokens:
    return frames.reshape(len(frames), frames.shape[1] // frames_per_token, -1)


def to_frames(tokens: Tokens, frames_per_token: int) -> Float[Array, "batch frames width"]:
    return tokens.reshape(len(tokens), tokens.shape[1] * frames_per_token, -1)


class FeatureEncoder(nnx.Module):
    """Projects one stream of features, puts a learned null where they are hidden, and runs a transformer."""

    def __init__(
        self, config: NoiseToNotesConfig, inputs: int, rngs: nnx.Rngs, frames_per_token: int = 1, frame_width: int = 0
    ):
        width = config.transformer.width
        self.projection = Dense(inputs, frame_width or width, ("features", "embed"), rngs)
        self.null = nnx.Param(jax.random.normal(rngs.params(), (frame_width or width,)))
        self.local = TemporalBlock(frame_width, 3, rngs) if frame_width else None
        gathers = frame_width or frames_per_token > 1
        self.gather = (
            Dense(frames_per_token * (frame_width or width), width, ("features", "embed"), rngs) if gathers else None
        )
        self.layers = nnx.List([EncoderLayer(config.transformer, rngs) for _ in range(config.encoder_layers)])
        self.norm = LayerNorm(width, rngs)
        self.frames_per_token = frames_per_token

    def __call__(
        self,
        features: Float[Array, "batch frames inputs"],
        hidden: Bool[Array, "batch frames"],
        positions: Float[np.ndarray, "tokens"],
        key: Array | None,
    ) -> tuple[Tokens, Float[Array, "batch frames frame_width"]]:
        frames = jnp.where(hidden[..., None], self.null[...].astype(features.dtype), self.projection(features))
        if self.local is not None:
            frames = self.local(frames)
        tokens = frames if self.gather is None else self.gather(to_tokens(frames, self.frames_per_token))
        return self.norm(run_layers(self.layers, tokens, key, positions)), frames


class SpectrogramEncoder(nnx.Module):
    def __init__(self, config: NoiseToNotesConfig, rngs: nnx.Rngs):
        bins = config.spectrogram.bins
        self.stem = SpectralStem(bins, config.stem_channels, rngs) if config.stem_channels else None
        inputs = bins if self.stem is None else self.stem.output_width
        self.encoder = FeatureEncoder(config, inputs, rngs, config.frames_per_token, config.frame_width)
        self.head = OnsetHead(config, rngs) if config.onset_head else None

    def __call__(
        self,
        log_mel: Float[Array, "batch frames bins"],
        hidden: Bool[Array, "batch frames"],
        positions: Float[np.ndarray, "tokens"],
        key: Array | None,
    ) -> tuple[Tokens, HeadOutput | None]:
        if self.stem is not None:
            # Or the convolutions would carry hidden frames into their neighbours.
            log_mel = self.stem(jnp.where(hidden[..., None], 0, log_mel))
        tokens, frames = self.encoder(log_mel, hidden, positions, key)
        return tokens, None if self.head is None else self.head(tokens, frames)


class OnsetHead(nnx.Module):
    """Takes what was played from the tokens, and exactly when from the frames."""

    def __init__(self, config: NoiseToNotesConfig, rngs: nnx.Rngs):
        self.frames_per_token, width = config.frames_per_token, config.frame_width
        self.spread = Dense(config.transformer.width, self.frames_per_token * width, ("embed", "mlp"), rngs)
        self.local = TemporalBlock(width, 1, rngs)
        self.norm = LayerNorm(width, rngs)
        self.output = Dense(width, 2 * DRUM_COUNT, ("embed", "features"), rngs)

    def __call__(self, tokens: Tokens, frames: Float[Array, "batch frames frame_width"]) -> HeadOutput:
        frames = self.local(frames + to_frames(self.spread(tokens), self.frames_per_token))
        onset, velocity = jnp.split(self.output(self.norm(frames)).astype(jnp.float32), 2, axis=-1)
        return HeadOutput(onset + _ONSET_LOGIT_PRIOR, 0.5 + velocity / 4)
