"""T5.1.1 encoders of the notes and of the segment before, and the decoder of spectrogram frames."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array, Bool, Float, Int

from n2n_jax.layers.dense import Dense, Embedding, FeedForward, RmsNorm, dropout, split_key
from n2n_jax.layers.positions import sinusoid
from n2n_jax.layers.stack import Context, Stack, Style, Tokens
from n2n_jax.layers.transformer_config import StackConfig
from n2n_jax.models.spectrogram_diffusion.config import SynthConfig
from n2n_jax.models.spectrogram_diffusion.note_head import NoteHead
from n2n_jax.notes.events import EMBEDDING_ROWS, PAD

T5 = Style(("self", "mlp"), activation=jax.nn.gelu, scaled=False)

Frames = Float[Array, "batch frames bins"]


class Transformer(nnx.Module):
    def __init__(self, config: StackConfig, style: Style, length: int, rngs: nnx.Rngs):
        # Each stack's positions mean something else, so each gets its own phases and order of channels.
        angles = np.arange(length)[:, None] * np.tile(np.geomspace(1, 1e-4, config.width // 2), 2)
        table = jnp.sin(angles + jax.random.uniform(rngs.params(), (config.width,), maxval=2 * np.pi))
        self.positions = nnx.Param(table[:, jax.random.permutation(rngs.params(), config.width)])
        self.stack, self.norm = Stack(config, style, rngs), RmsNorm(config.width, rngs)

    def __call__(self, x: Tokens, context: Context, key: Array | None) -> Tokens:
        keys, rate = split_key(key, 3), self.stack.config.dropout_rate
        x = self.stack(dropout(x + self.positions[: x.shape[1]], rate, keys[0]), context, keys[1])
        return dropout(self.norm(x), rate, keys[2])


class SynthNetwork(nnx.Module):
    def __init__(self, config: SynthConfig, rngs: nnx.Rngs):
        def dense(inputs: int, outputs: int, gain: float = 1.0) -> Dense:
            axes = ("features", "embed") if inputs == bins else ("embed", "features")
            return Dense(inputs, outputs, axes, rngs, use_bias=False, gain=gain)

        self.config, bins, width, memory_width = config, config.codec.bins, config.decoder.width, config.encoder.width
        self.tokens = Embedding(EMBEDDING_ROWS, memory_width, rngs)
        self.note_encoder = Transformer(config.encoder, T5, config.input_tokens, rngs)
        if config.context_frames:
            self.context_input = dense(bins, memory_width)
            self.context_encoder = Transformer(config.encoder, T5, config.context_frames, rngs)
        if not config.autoregressive:
            self.time = FeedForward(width, 4 * width, 4 * width, rngs, jax.nn.silu, use_bias=False)
        style = dataclasses.replace(
            T5, parts=("self", "cross", "mlp"), memory_width=memory_width, causal=config.autoregressive
        )
        style = dataclasses.replace(style, film_width=0 if config.autoregressive else 4 * width)
        self.input, self.output = dense(bins, width), dense(width, bins, gain=float(not config.note_head))
        self.decoder = Transformer(config.decoder, style, config.target_frames, rngs)
        if config.note_head:
            self.note_head, self.centre_input = (
                NoteHead(config.note_head, config.codec, rngs),
                dense(bins, width, gain=3),
            )

    def encode(
        self,
        tokens: Int[Array, "batch tokens"],
        context: Frames,
        has_context: Bool[Array, "batch frames"],
        key: Array | None,
    ) -> Context:
        """A short context fills the last positions."""
        keys, masks = split_key(key, 2), [tokens != PAD]
        memories = [self.note_encoder(self.tokens(tokens), Context(masks[0]), keys[0])]
        if self.config.context_frames:
            masks.append(has_context)
            memories.append(self.context_encoder(self.context_input(context), Context(has_context), keys[1]))
        return Context(memory=jnp.concatenate(memories, axis=1), memory_mask=jnp.concatenate(masks, axis=1))

    def decode(
        self,
        frames: Frames,
        time: Float[Array, "batch"] | None,
        encoded: Context,
        centre: Frames | None,
        key: Array | None,
    ) -> Frames:
        """From noisy frames and their `time`; or, for the autoregressive model, from each frame to the next."""
        x = self.input(frames) + (0 if centre is None else self.centre_input(centre))
        if time is not None:
            period = self.config.longest_noise_period
            encoded = encoded._replace(condition=jax.nn.silu(self.time(sinusoid(time * period, x.shape[-1], period))))
        return self.output(self.decoder(x, encoded, key))
