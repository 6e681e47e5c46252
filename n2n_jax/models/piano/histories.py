"""Departures that make a guided decoder's training more like its decoding."""

import dataclasses

import jax
import jax.numpy as jnp
from jaxtyping import Array

from n2n_jax.models.piano import guides
from n2n_jax.models.piano.guides import Guide, Index
from n2n_jax.models.piano.tables import ABSENT, OFFSET, ONSET, PITCH, SUSTAIN, VELOCITY
from n2n_jax.models.piano.tokens import Table
from n2n_jax.notes import piano_roll

# So many notes without error are counted in, lest a window of one or two notes give their velocities away.
_ERRORLESS_NOTES = 3


def as_the_roll_has_it(table: Table, guide: Guide) -> Table:
    """The true notes with the roll's offsets and velocities, which are about as wrong as a decoder's own will be."""

    def guess(index: Index) -> Array:
        slot, key = guides.slot_and_key(table, index)
        offset = guides.roll_end_slot(guide, slot, key) - 1
        velocity = jnp.clip(jnp.round(guides.roll_velocity(guide, slot, key)), 1, 127)
        return table[index].at[OFFSET].set(offset).at[VELOCITY].set(velocity.astype(table.dtype))

    guessed = jax.vmap(guess)(jnp.arange(len(table)))
    return jnp.where(table[:, PITCH, None] == ABSENT, table, guessed)


def at_the_true_level(guide: Guide, table: Table) -> Guide:
    """Without the roll's mean error in velocity, which nothing in one window can tell.

    A decoder that hedged against it would flatten the differences between a piece's loud and soft passages.
    """
    slots, keys = guides.slot_and_key(table, jnp.arange(len(table)))
    is_struck = (table[:, PITCH] != ABSENT) & (table[:, ONSET] != SUSTAIN)
    weights = is_struck * guide.roll[slots, keys, piano_roll.ONSET]
    errors = table[:, VELOCITY] - guides.roll_velocity(guide, slots, keys)
    mean_error = jnp.sum(weights * errors) / (weights.sum() + _ERRORLESS_NOTES)
    roll = guide.roll.at[..., piano_roll.VELOCITY].add(mean_error / piano_roll.VELOCITY_SCALE)
    return dataclasses.replace(guide, roll=roll)
