"""A roll encoder, and the LLaMA-style decoders that read it by cross-attention."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array, Float, Int

from n2n_jax.layers.attention import mask_bias
from n2n_jax.layers.dense import Dense, Embedding, RmsNorm
from n2n_jax.layers.positions import sinusoid
from n2n_jax.layers.stack import Stack, Style
from n2n_jax.models.piano.config import CrnnConfig, LanguageModelConfig, PianoConfig
from n2n_jax.models.piano.crnn import Crnn
from n2n_jax.models.piano.guides import KINDS, Guide, guide_scores
from n2n_jax.models.piano.hppnet import HppNet
from n2n_jax.models.piano.tokens import FLATTENED, HIERARCHY, VOCABULARY_SIZE, Task, allowed_tokens

_POSITION_WIDTH = 64
_LLAMA = Style(("self", "mlp", "cross", "mlp"), causal=True, rotary="heads", rotates_cross_queries=True)


class Decoder(nnx.Module):
    def __init__(self, config: LanguageModelConfig, memory_width: int, rngs: nnx.Rngs):
        width, is_guided = config.stack.width, config.roll_guides
        self.embedding = Embedding(VOCABULARY_SIZE, width, rngs, 0.1 if is_guided else 1.0)
        self.audio = Dense(memory_width, width, ("features", "embed"), rngs)
        self.audio_position = Dense(_POSITION_WIDTH, width, ("features", "embed"), rngs)
        self.stack, self.norm = Stack(config.stack, _LLAMA, rngs), RmsNorm(width, rngs)
        self.output = Dense(width, VOCABULARY_SIZE, ("embed", "vocab"), rngs, use_bias=False, gain=float(not is_guided))
        self.trust = Dense(width, KINDS, ("embed", "features"), rngs, gain=0) if is_guided else None

    def memory(self, features: Float[Array, "batch frames features"]) -> Float[Array, "batch frames width"]:
        return self.audio(features) + self.audio_position(sinusoid(jnp.arange(features.shape[1]), _POSITION_WIDTH))

    def logits(
        self,
        hidden: Float[Array, "batch chosen width"],
        column: int,
        table: Int[Array, "batch notes 4"],
        indices: Int[Array, "chosen"],
        guide: Guide | None,
        ticks: int | None,
    ) -> Float[Array, "batch chosen vocabulary"]:
        """For one column of some rows. Given the window's `ticks`, tokens that may not come next are ruled out."""
        hidden = self.norm(hidden)
        logits = self.output(hidden)
        if self.trust is not None and guide is not None:
            scores = jax.vmap(jax.vmap(functools.partial(guide_scores, column), (None, 0, None)), (0, None, 0))
            trust = self.trust(hidden) / 4 + np.eye(KINDS)[0]
            # The roll is the better judge, so the decoder's own opinion of each token counts for less.
            logits = logits / 8 + jnp.sum(trust[..., None] * scores(table, indices, guide), axis=2)
        if ticks is None:
            return logits
        allowed = jax.vmap(jax.vmap(functools.partial(allowed_tokens, column, ticks=ticks), (None, 0)), (0, None))
        return logits + mask_bias(allowed(table, indices))


class PianoNetwork(nnx.Module):
    def __init__(self, config: PianoConfig, rngs: nnx.Rngs):
        self.encoder = HppNet(config.hppnet, rngs) if config.hppnet else Crnn(config.crnn or CrnnConfig(), rngs)
        self.decoders: nnx.Dict[Decoder] = nnx.Dict()
        self.tasks: tuple[Task, ...] = ()
        if language := config.language_model:
            self.tasks = FLATTENED if language.flattened else HIERARCHY
            for name in ["shared"] if language.shares_decoders else [task.name for task in self.tasks]:
                self.decoders[name] = Decoder(language, self.encoder.output_width, rngs)

    def decoder_of(self, task: Task) -> Decoder:
        return self.decoders["shared" if "shared" in self.decoders else task.name]
