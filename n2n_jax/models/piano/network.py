"""A roll encoder, and the LLaMA-style decoders that read it by cross-attention."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array, Bool, Float, Int

from n2n_jax.layers.attention import mask_bias
from n2n_jax.layers.dense import Dense, Embedding, RmsNorm
from n2n_jax.layers.positions import sinusoid
from n2n_jax.layers.stack import Stack, Style
from n2n_jax.models.piano import note_context
from n2n_jax.models.piano.config import CrnnConfig, LanguageModelConfig, PianoConfig
from n2n_jax.models.piano.crnn import Crnn
from n2n_jax.models.piano.guides import KINDS, Guide, Index, guide_scores
from n2n_jax.models.piano.hppnet import HppNet
from n2n_jax.models.piano.offset_scorer import OffsetScorer, moment_features
from n2n_jax.models.piano.tables import OFFSET
from n2n_jax.models.piano.tokens import FLATTENED, HIERARCHY, VOCABULARY_SIZE, Table, Tables, Task, allowed_tokens

_POSITION_WIDTH = 64
# The tokens' positions are given by RoPE (eq. 6).
_LLAMA = Style(("self", "mlp", "cross", "mlp"), causal=True, rotary="heads", rotates_cross_queries=True)
# With roll guides: the roll is the better judge, so what the decoder adds to it is scaled down.
_OWN_LOGIT_DIVISOR = 8
_TRUST_DIVISOR = 4

Hidden = Float[Array, "batch rows width"]
Logits = Float[Array, "batch rows vocabulary"]


class Decoder(nnx.Module):
    """The language model f_dec of eq. 4."""

    def __init__(self, config: LanguageModelConfig, memory_width: int, rngs: nnx.Rngs, ends_notes: bool = True):
        width = config.stack.width
        is_guided = config.roll_guides
        self.embedding = Embedding(VOCABULARY_SIZE, width, rngs, std=0.1 if is_guided else 1.0)
        self.audio = Dense(memory_width, width, ("features", "embed"), rngs)
        self.audio_position = Dense(_POSITION_WIDTH, width, ("features", "embed"), rngs)
        self.stack = Stack(config.stack, _LLAMA, rngs)
        self.norm = RmsNorm(width, rngs)
        # A guided decoder starts with nothing to add, and so exactly as good as the roll.
        output_gain = 0.0 if is_guided else 1.0
        self.output = Dense(width, VOCABULARY_SIZE, ("embed", "vocab"), rngs, use_bias=False, gain=output_gain)
        self.trust = Dense(width, KINDS, ("embed", "features"), rngs, gain=0) if is_guided else None
        has_context = is_guided and config.true_targets
        self.facts = Dense(note_context.FACTS, width, ("features", "embed"), rngs) if has_context else None
        self.offset_scorer = OffsetScorer(width, rngs) if has_context and ends_notes else None

    def embed(
        self,
        tokens: Int[Array, "batch rows"],
        column: int,
        table: Tables,
        rows: Int[Array, "rows"],
        guide: Guide | None,
    ) -> Hidden:
        """The tokens of one column of some rows."""
        embedded = self.embedding(tokens)
        if self.facts is None or guide is None:
            return embedded
        facts = _for_every_row(functools.partial(note_context.token_facts, column), table, rows, guide)
        return embedded + self.facts(facts)

    def memory(self, features: Float[Array, "batch frames features"]) -> Float[Array, "batch frames width"]:
        """The encoder's features H, with sinusoidal positions (eq. 5), for cross-attention."""
        frames = jnp.arange(features.shape[1])
        positions = sinusoid(frames, _POSITION_WIDTH)
        return self.audio(features) + self.audio_position(positions)

    def logits(
        self,
        hidden: Hidden,
        column: int,
        table: Tables,
        rows: Int[Array, "rows"],
        guide: Guide | None,
        ticks: int | None,
    ) -> Logits:
        """Eq. 9, for one column of some rows. Given the window's `ticks`, tokens that cannot come next are masked."""
        hidden = self.norm(hidden)
        logits = self.output(hidden).astype(jnp.float32)
        if self.trust is not None and guide is not None:
            scores = _for_every_row(functools.partial(guide_scores, column), table, rows, guide)
            trust = self.trust(hidden).astype(jnp.float32) / _TRUST_DIVISOR + np.eye(KINDS)[0]
            guided_logits = jnp.sum(trust[..., None] * scores, axis=2)
            logits = logits / _OWN_LOGIT_DIVISOR + guided_logits
        if self.offset_scorer is not None and guide is not None and ticks is not None and column == OFFSET:
            logits += self.offset_scorer(_for_every_row(moment_features, table, rows, guide), hidden, ticks)
        if ticks is not None:
            logits += mask_bias(_batched_allowed_tokens(column, table, rows, ticks))
        return logits


def _for_every_row(
    for_one_row: Callable[[Table, Index, Guide], Array],
    table: Tables,
    rows: Int[Array, "rows"],
    guide: Guide,
) -> Float[Array, "batch rows ..."]:
    for_one_window = jax.vmap(for_one_row, in_axes=(None, 0, None))
    return jax.vmap(for_one_window, in_axes=(0, None, 0))(table, rows, guide)


def _batched_allowed_tokens(
    column: int,
    table: Tables,
    rows: Int[Array, "rows"],
    ticks: int,
) -> Bool[Array, "batch rows vocabulary"]:
    for_one_row = functools.partial(allowed_tokens, column, ticks=ticks)
    for_one_window = jax.vmap(for_one_row, in_axes=(None, 0))
    return jax.vmap(for_one_window, in_axes=(0, None))(table, rows)


def _encoder(config: PianoConfig, rngs: nnx.Rngs) -> HppNet | Crnn:
    if config.hppnet:
        return HppNet(config.hppnet, rngs, config.hears_pedal)
    return Crnn(config.crnn or CrnnConfig(), rngs, config.hears_pedal)


class PianoNetwork(nnx.Module):
    """Fig. 1: the roll encoder f_enc, and a decoder for each task."""

    def __init__(self, config: PianoConfig, rngs: nnx.Rngs):
        self.encoder = _encoder(config, rngs)
        self.decoders: nnx.Dict[Decoder] = nnx.Dict()
        self.tasks: tuple[Task, ...] = ()
        if language_model := config.language_model:
            self.tasks = FLATTENED if language_model.flattened else HIERARCHY
            by_task = {task.name: OFFSET in task.columns for task in self.tasks}
            by_decoder = {"shared": True} if language_model.shares_decoders else by_task
            for name, ends_notes in by_decoder.items():
                self.decoders[name] = Decoder(language_model, self.encoder.output_width, rngs, ends_notes)

    def decoder_of(self, task: Task) -> Decoder:
        name = "shared" if "shared" in self.decoders else task.name
        return self.decoders[name]
