"""Fig. 1: T5.1.1 encoders of the notes and of the segment before, and the decoder of spectrogram frames."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array, Bool, Float, Int

from n2n_jax.layers.band_denoiser import BandDenoiser
from n2n_jax.layers.dense import Dense, Embedding, FeedForward, RmsNorm, dropout, split_key
from n2n_jax.layers.positions import sinusoid
from n2n_jax.layers.precision import in_float32
from n2n_jax.layers.stack import Context, Stack, Style, Tokens
from n2n_jax.layers.transformer_config import StackConfig
from n2n_jax.models.spectrogram_diffusion.config import SynthConfig
from n2n_jax.models.spectrogram_diffusion.hearing import GIVEN_PLANES, HEARD_PLANES, Frames, HeardContext, hear
from n2n_jax.models.spectrogram_diffusion.note_head import NoteHead
from n2n_jax.notes.events import EMBEDDING_ROWS, PAD

T5 = Style(("self", "mlp"), activation=jax.nn.gelu, scaled=False)


def _decorrelated_positions(length: int, width: int, rngs: nnx.Rngs) -> Float[Array, "length width"]:
    """Each stack's positions mean something else, so its sinusoids get their own phases and order of channels."""
    frequencies = np.tile(np.geomspace(1, 1e-4, width // 2), 2)
    angles = np.arange(length)[:, None] * frequencies
    phases = jax.random.uniform(rngs.params(), (width,), maxval=2 * np.pi)
    order = jax.random.permutation(rngs.params(), width)
    return jnp.sin(angles + phases)[:, order]


class Transformer(nnx.Module):
    def __init__(self, config: StackConfig, style: Style, length: int, rngs: nnx.Rngs):
        self.positions = nnx.Param(_decorrelated_positions(length, config.width, rngs))
        self.stack = Stack(config, style, rngs)
        self.norm = RmsNorm(config.width, rngs)

    def __call__(self, x: Tokens, context: Context, key: Array | None) -> Tokens:
        input_key, stack_key, output_key = split_key(key, 3)
        rate = self.stack.config.dropout_rate
        x = x + self.positions[: x.shape[1]]
        x = dropout(x, rate, input_key)
        x = self.stack(x, context, stack_key)
        x = self.norm(x)
        return dropout(x, rate, output_key)


class SynthNetwork(nnx.Module):
    def __init__(self, config: SynthConfig, rngs: nnx.Rngs):
        self.config = config
        bins = config.codec.bins
        encoder_width = config.encoder.width
        width = config.decoder.width
        film_width = 0 if config.autoregressive else 4 * width

        def dense(inputs: int, outputs: int, gain: float = 1.0) -> Dense:
            axes = ("features", "embed") if inputs == bins else ("embed", "features")
            return Dense(inputs, outputs, axes, rngs, use_bias=False, gain=gain)

        self.tokens = Embedding(EMBEDDING_ROWS, encoder_width, rngs)
        self.note_encoder = Transformer(config.encoder, T5, config.input_tokens, rngs)
        if config.context_frames:
            self.context_input = dense(bins, encoder_width)
            self.context_encoder = Transformer(config.encoder, T5, config.context_frames, rngs)

        if not config.autoregressive:
            self.time = FeedForward(width, film_width, film_width, rngs, jax.nn.silu, use_bias=False)
        self.input = dense(bins, width)
        # With a note head, the decoder starts with nothing to add.
        self.output = dense(width, bins, gain=0.0 if config.note_head else 1.0)
        decoder_style = dataclasses.replace(
            T5,
            parts=("self", "cross", "mlp"),
            memory_width=encoder_width,
            causal=config.autoregressive,
            film_width=film_width,
        )
        self.decoder = Transformer(config.decoder, decoder_style, config.target_frames, rngs)

        if config.note_head:
            # It is small, and exponentiates its outputs.
            self.note_head = in_float32(NoteHead(config.note_head, config.codec, rngs))
            # Shows the decoder the head's estimate.
            self.centre_input = dense(bins, width, gain=3)
        self.bands = BandDenoiser(config.bands, bins, GIVEN_PLANES, HEARD_PLANES, rngs) if config.bands else None

    def encode(
        self,
        tokens: Int[Array, "batch tokens"],
        context: Frames,
        has_context: Bool[Array, "batch frames"],
        key: Array | None,
    ) -> Context:
        """Both encoders' outputs, concatenated for cross-attention. A short context fills the last positions."""
        note_key, context_key = split_key(key, 2)
        has_token = tokens != PAD
        encoded_notes = self.note_encoder(self.tokens(tokens), Context(mask=has_token), note_key)
        if not self.config.context_frames:
            return Context(memory=encoded_notes, memory_mask=has_token)

        encoded_context = self.context_encoder(self.context_input(context), Context(mask=has_context), context_key)
        memory = jnp.concatenate([encoded_notes, encoded_context], axis=1)
        memory_mask = jnp.concatenate([has_token, has_context], axis=1)
        return Context(memory=memory, memory_mask=memory_mask)

    def decode(
        self,
        frames: Frames,
        time: Float[Array, "batch"] | None,
        encoded: Context,
        estimate: Frames | None,
        key: Array | None,
    ) -> Frames:
        """ε_θ(x_t, c, t) of eq. 1. For the autoregressive model, which has no `time`: from each frame, the next."""
        embedded_estimate = 0 if estimate is None else self.centre_input(estimate)
        x = self.input(frames) + embedded_estimate
        if time is not None:
            encoded = encoded._replace(condition=self._embed_time(time))
        x = self.decoder(x, encoded, key)
        return self.output(x).astype(jnp.float32)

    def hear(
        self, context: Frames, estimate: Frames, has_context: Bool[Array, "batch frames"], follows: Bool[Array, "batch"]
    ) -> HeardContext:
        """For `bands`. A context that the segment `follows` comes with the head's estimate, and a reference without."""
        assert self.bands is not None
        assert self.config.note_head is not None
        is_known = (has_context & follows[:, None])[..., None]
        residual = is_known * (context - estimate) / self.config.note_head.residual_scale
        return hear(self.bands, context, residual, has_context, is_known)

    def denoise(
        self,
        frames: Frames,
        time: Float[Array, "batch"],
        encoded: Context,
        estimate: Frames | None,
        heard: HeardContext | None,
        key: Array | None,
    ) -> Frames:
        """`decode`, and then any `bands`."""
        decoded = self.decode(frames, time, encoded, estimate, key)
        if self.bands is None or heard is None or estimate is None:
            return decoded
        return decoded + self.bands(frames, heard.planes_beside(estimate, decoded), time, heard.bands)

    def _embed_time(self, time: Float[Array, "batch"]) -> Float[Array, "batch film_width"]:
        """The condition for FiLM."""
        period = self.config.longest_noise_period
        sinusoids = sinusoid(time * period, self.config.decoder.width, period)
        return jax.nn.silu(self.time(sinusoids))
