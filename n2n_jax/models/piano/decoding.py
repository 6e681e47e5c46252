"""Greedy decoding of a batch of windows, in a loop over notes with a key-value cache."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from n2n_jax.layers.attention import KeysAndValues
from n2n_jax.layers.stack import Context
from n2n_jax.metrics.counts import TOLERANCE_SECONDS
from n2n_jax.metrics.protocol import OFFSET_MINIMUM_SECONDS, OFFSET_RATIO
from n2n_jax.models.piano.config import TICKS_PER_SECOND, PianoConfig
from n2n_jax.models.piano.guides import Guide, make_guides
from n2n_jax.models.piano.network import Decoder, PianoNetwork
from n2n_jax.models.piano.tables import ABSENT, OFFSET, ONSET, PITCH, SUSTAIN
from n2n_jax.models.piano.tokens import END, FIRST_TOKEN, PREFIX_TOKENS, START, VOCABULARY_SIZE, Tables, Task

# How far from the truth a velocity may be and still be right.
_VELOCITY_TOLERANCE = 7
_ONSET_TOLERANCE_TICKS = round(TOLERANCE_SECONDS * TICKS_PER_SECOND)
_NARROW_SHARE = 0.1

Scores = Float[Array, "batch vocabulary"]


class _DecodingState(NamedTuple):
    # The row of the table that comes next.
    row: Int[Array, ""]
    table: Tables
    cache: KeysAndValues
    # The embedding of the token that was chosen last, which is not yet in the cache.
    last_token: Float[Array, "batch 1 width"]
    # Whether a window has notes still to come.
    is_active: Bool[Array, "batch"]


def decode_tables(
    network: PianoNetwork,
    config: PianoConfig,
    roll_logits: Float[Array, "batch frames keys channels"],
    features: Float[Array, "batch frames features"],
) -> Tables:
    """Each task fills in its columns, as in eq. 8. A table whose last row holds a note may have had more to come."""
    language_model = config.language_model
    assert language_model is not None
    batch, frames, _ = features.shape
    ticks = config.ticks_between(frames)
    guide = make_guides(roll_logits, config)

    capacity = language_model.capacity(language_model.max_tokens)
    table = jnp.full((batch, capacity, 4), ABSENT)
    for task in network.tasks:
        table = _decode_task(
            network.decoder_of(task), task, features, table, guide, ticks, language_model.decodes_by_mass
        )
    return table


def _decode_task(
    decoder: Decoder,
    task: Task,
    features: Float[Array, "batch frames features"],
    table: Tables,
    guide: Guide | None,
    ticks: int,
    decodes_by_mass: bool,
) -> Tables:
    batch, capacity, _ = table.shape
    tokens_per_note = len(task.columns)
    memory = decoder.stack.project_memory(decoder.memory(features))
    context = Context(memory=memory)

    def decode_note(state: _DecodingState) -> _DecodingState:
        row, table, cache, last_token, is_active = state
        # The columns that an earlier task gave go through the decoder together with the token before them.
        pending = [last_token]
        for column in task.columns[: task.given]:
            given_token = table[:, row, column] + FIRST_TOKEN[column]
            pending.append(decoder.embed(jnp.maximum(given_token, 0)[:, None], column, table, row[None], guide))

        for place in range(task.given, tokens_per_note):
            column = task.columns[place]
            position = PREFIX_TOKENS + row * tokens_per_note + place
            embedded = jnp.concatenate(pending, axis=1)
            hidden, cache = decoder.stack.extend(embedded, context, cache, position - len(pending))

            logits = decoder.logits(hidden[:, -1:], column, table, row[None], guide, ticks)
            scores = _scores_by_mass(logits[:, 0], column, table[:, row, ONSET]) if decodes_by_mass else logits[:, 0]
            token = scores.argmax(axis=-1)
            is_active &= token != END if column == ONSET else True
            value = jnp.where(is_active, token - FIRST_TOKEN[column], ABSENT)
            table = table.at[:, row, column].set(value)
            pending = [decoder.embed(token[:, None], column, table, row[None], guide)]

        if task.given:
            is_active = table[:, row + 1, PITCH] != ABSENT
        return _DecodingState(row + 1, table, cache, pending[0], is_active)

    def has_more_notes(state: _DecodingState) -> Bool[Array, ""]:
        return (state.row < capacity) & state.is_active.any()

    cache = decoder.stack.empty_cache(batch, PREFIX_TOKENS + capacity * tokens_per_note)
    start_token = jnp.full((batch, 1), START)
    _, cache = decoder.stack.extend(decoder.embedding(start_token), context, cache, 0)

    task_token = decoder.embedding(jnp.full((batch, 1), task.token))
    is_active = table[:, 0, PITCH] != ABSENT if task.given else jnp.ones(batch, bool)
    state = _DecodingState(jnp.int32(0), table, cache, task_token, is_active)
    return jax.lax.while_loop(has_more_notes, decode_note, state).table


def _scores_by_mass(logits: Scores, column: int, onset: Int[Array, "batch"]) -> Scores:
    """Neighbouring times and velocities share the probability of one answer. Pitches do not."""
    if column == PITCH:
        return logits
    if column == ONSET:
        return _ending_only_if_likely(logits)
    return _mass_nearby(logits, column, onset)


def _mass_nearby(logits: Scores, column: int, onset: Int[Array, "batch"]) -> Scores:
    """The chance that the true offset or velocity is near each token."""
    token = jnp.arange(VOCABULARY_SIZE)
    value = token - FIRST_TOKEN[column]
    if column == OFFSET:
        tolerance = jnp.maximum(OFFSET_RATIO * (value - onset[:, None]), OFFSET_MINIMUM_SECONDS * TICKS_PER_SECOND)
    else:
        tolerance = jnp.full(logits.shape, _VELOCITY_TOLERANCE)

    probability = jax.nn.softmax(logits)
    is_sustain = value == SUSTAIN
    mass_up_to = jnp.cumsum(probability * ~is_sustain, axis=-1)

    def mass_within(reach: Float[Array, "batch vocabulary"]) -> Scores:
        steps = jnp.round(reach).astype(int)
        up_to_last = jnp.take_along_axis(mass_up_to, token + steps, axis=-1, mode="clip")
        before_first = jnp.take_along_axis(mass_up_to, jnp.maximum(token - steps - 1, 0), axis=-1)
        return up_to_last - before_first

    # The narrower window keeps the choice in the middle of a peak that the wider one covers with room to spare.
    mass = (1 - _NARROW_SHARE) * mass_within(tolerance) + _NARROW_SHARE * mass_within(tolerance / 2)
    return jnp.where(is_sustain, probability, mass * (probability > 0))


def _ending_only_if_likely(logits: Scores) -> Scores:
    """A next note's chance is shared among neighbouring ticks, so the end token must outweigh those together.

    A chance that is spread thinly over the whole window names no note, and does not count.
    """
    probability = jax.nn.softmax(logits)
    of_ticks = probability.at[:, END].set(0)
    distance = jnp.abs(jnp.arange(VOCABULARY_SIZE) - of_ticks.argmax(axis=-1, keepdims=True))
    next_note = jnp.sum(of_ticks * (distance <= _ONSET_TOLERANCE_TICKS), axis=-1)
    is_over = probability[:, END] > next_note
    return logits.at[:, END].set(jnp.where(is_over, jnp.inf, -jnp.inf))
