"""What guided decoders on true targets are told of each note, and of the music around it.

A small decoder cannot learn to subtract two tokens, so lengths, gaps and differences in velocity are worked out for it.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from n2n_jax.models.piano import guides
from n2n_jax.models.piano.guides import Guide, Index
from n2n_jax.models.piano.tables import OFFSET, ONSET, PITCH, SUSTAIN, VELOCITY
from n2n_jax.models.piano.tokens import Table, note_before
from n2n_jax.notes import piano_roll
from n2n_jax.notes.piano_roll import KEYS

_NOTE_FACTS = 51
FACTS = _NOTE_FACTS + 3
# A sixteenth at a moderate tempo, about which lengths are measured.
_USUAL_TICKS = 16
_CHORD_TICKS = 4
# How far the neighbourhoods reach, with which a note's velocity is compared.
_NEIGHBOURHOOD_TICKS = np.array([25, 100, 300])
_NEIGHBOURHOOD_SEMITONES = 5


def token_facts(column: int, table: Table, index: Index, guide: Guide) -> Float[Array, "facts"]:
    """They join the embedding of one column's token of row `index`, and so read that row only up to that column."""
    if column == PITCH:
        return _placed([*_facts_of_note(table, index, guide), _velocities_around(table, index, guide)], first=0)
    if column == VELOCITY:
        return _placed([(table[index, VELOCITY] - 64) / 20], first=_NOTE_FACTS)
    if column == OFFSET:
        outlasts_window = table[index, OFFSET] == SUSTAIN
        length = log_length(table[index, OFFSET] - table[index, ONSET])
        return _placed([outlasts_window, jnp.where(outlasts_window, 0, length)], first=_NOTE_FACTS + 1)
    return jnp.zeros(FACTS)


def _facts_of_note(table: Table, index: Index, guide: Guide) -> list[Array]:
    slot, key = guides.slot_and_key(table, index)
    previous_onset, previous_pitch = note_before(table, index)
    slots = np.arange(len(guide.roll))
    roll_end = guides.roll_end_slot(guide, slot, key)
    is_later_onset = (slots > slot + _CHORD_TICKS) & (guide.roll[..., piano_roll.ONSET].max(axis=1) > 0.5)
    held = guide.roll[:, key, piano_roll.HELD]
    return [
        slot == 0,
        (key - KEYS / 2) / 20,
        jnp.clip(table[index, PITCH] - previous_pitch, -24, 24) / 12,
        log_length(slot - previous_onset),
        log_length(is_later_onset.argmax() - slot),
        guide.roll[slot, key, piano_roll.ONSET],
        (guides.roll_velocity(guide, slot, key) - 64) / 20,
        roll_end == 0,
        jnp.where(roll_end == 0, 0, log_length(roll_end - slot)),
        # How sharply the roll ends the note.
        held[jnp.maximum(roll_end - 4, slot)] - held.at[roll_end + 4].get(mode="clip"),
        _pedal_down(guide)[jnp.maximum(roll_end - 4, slot)],
    ]


def _velocities_around(table: Table, index: Index, guide: Guide) -> Float[Array, "facts"]:
    """For each neighbourhood in time and pitch: how many notes the roll has there, and how much stronger they are.

    A room and a piano make some keys louder than others, but a pianist plays a chord or a run evenly.
    """
    slot, key = guides.slot_and_key(table, index)
    gap_ticks = jnp.abs(np.arange(1, len(guide.roll)) - slot)
    in_time = jnp.vstack([gap_ticks <= _CHORD_TICKS, jnp.exp(-gap_ticks / _NEIGHBOURHOOD_TICKS[:, None])])
    interval = np.arange(KEYS) - key
    is_near = jnp.exp(-jnp.abs(interval) / _NEIGHBOURHOOD_SEMITONES)
    in_pitch = jnp.stack([interval > 0, interval < 0, is_near, interval == 0, jnp.abs(interval) == 12], axis=1)

    chance = jax.nn.sigmoid(guide.peak_logit[1:])
    count = in_time @ chance @ in_pitch
    total = in_time @ (chance * guide.roll[1:, :, piano_roll.VELOCITY]) @ in_pitch
    excess = (total - count * guide.roll[slot, key, piano_roll.VELOCITY]) / (count + 0.1)
    return jnp.stack([jnp.log1p(count) / 2, 12 * excess]).ravel()


def log_length(ticks: Array | np.ndarray) -> Array:
    return jnp.log(jnp.maximum(ticks, 1) / _USUAL_TICKS)


def _pedal_down(guide: Guide) -> Float[Array, "slots"]:
    has_pedal = guide.roll.shape[-1] > piano_roll.PEDAL_DOWN
    return guide.roll[:, 0, piano_roll.PEDAL_DOWN] if has_pedal else jnp.zeros(len(guide.roll))


def _placed(facts: list[Array], first: int) -> Float[Array, "facts"]:
    values = jnp.hstack(facts)
    return jnp.zeros(FACTS).at[first : first + len(values)].set(values)
