"""What guided decoders on true targets are told of each note, and of the music around it.

A small decoder cannot learn to subtract two time tokens, so lengths and gaps are worked out for it.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from n2n_jax.models.piano import guides
from n2n_jax.models.piano.guides import Guide, Index, Scores
from n2n_jax.models.piano.tables import OFFSET, ONSET, PITCH, SUSTAIN, VELOCITY
from n2n_jax.models.piano.tokens import FIRST_TOKEN, Table, note_before
from n2n_jax.notes import piano_roll
from n2n_jax.notes.piano_roll import KEYS

FACTS = 16
KINDS = 12
# A sixteenth at a moderate tempo, about which lengths are measured.
_USUAL_TICKS = 16
_NEIGHBOUR_SEMITONES = 7
_RECENT_NOTES = 8
_CHORD_TICKS = 4


def token_facts(column: int, table: Table, index: Index, guide: Guide) -> Float[Array, "facts"]:
    """They join the embedding of one column's token of row `index`, and so read that row only up to that column."""
    if column == PITCH:
        return _placed(_facts_of_note(table, index, guide), first=0)

    slot, key = guides.slot_and_key(table, index)
    if column == VELOCITY:
        velocity = table[index, VELOCITY]
        return _placed([(velocity - 64) / 20, (velocity - guides.roll_velocity(guide, slot, key)) / 10], first=11)
    if column == OFFSET:
        outlasts_window = table[index, OFFSET] == SUSTAIN
        length = _log_length(table[index, OFFSET] + 1 - slot)
        roll_length = _log_length(guides.roll_end_slot(guide, slot, key) - slot)
        lengths = [jnp.where(outlasts_window, 0, fact) for fact in (length, length - roll_length)]
        return _placed([outlasts_window, *lengths], first=13)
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
        _log_length(slot - previous_onset),
        _log_length(is_later_onset.argmax() - slot),
        guide.roll[slot, key, piano_roll.ONSET],
        (guides.roll_velocity(guide, slot, key) - 64) / 20,
        roll_end == 0,
        jnp.where(roll_end == 0, 0, _log_length(roll_end - slot)),
        # How sharply the roll ends the note.
        held[jnp.maximum(roll_end - 4, slot)] - held.at[roll_end + 4].get(mode="clip"),
        _pedal(guide, piano_roll.PEDAL_DOWN)[jnp.maximum(roll_end - 4, slot)],
    ]


def offset_scores(table: Table, index: Index, guide: Guide) -> Scores:
    """More kinds of score: where notes tend to end, given the notes around them and the pedal."""
    slot, key = guides.slot_and_key(table, index)
    slots = np.arange(len(guide.roll))
    length = _log_length(slots - slot)
    roll_end = guides.roll_end_slot(guide, slot, key)
    lateness = jnp.tanh((slots - roll_end) / 8) * (roll_end > 0)

    # A legato note ends as the next begins, which is often on a key nearby.
    onsets = guide.roll[..., piano_roll.ONSET]
    any_onset = onsets.max(axis=1)
    is_neighbour = jnp.abs(np.arange(KEYS) - key) <= _NEIGHBOUR_SEMITONES
    neighbour_onset = jnp.minimum(onsets @ is_neighbour, 1)

    # A run's notes are alike in length.
    recent = table[jnp.maximum(index - 1 - np.arange(_RECENT_NOTES), 0)]
    is_whole = (np.arange(_RECENT_NOTES) < index) & (recent[:, ONSET] != SUSTAIN) & (recent[:, OFFSET] != SUSTAIN)
    recent_lengths = _log_length(recent[:, OFFSET] - recent[:, ONSET])
    likeness = is_whole * jnp.exp(-(((length[:, None] - recent_lengths) / 0.2) ** 2))  # [slots, recent]

    scores: list[Array | np.ndarray] = [
        length,
        -(length**2) / 2,
        lateness,
        any_onset,
        jnp.roll(any_onset, -4),
        jnp.roll(any_onset, 4),
        neighbour_onset,
        jnp.log1p(likeness.sum(axis=1)),
        likeness[:, 0],
        _pedal(guide, piano_roll.PEDAL_LIFT),
        _pedal(guide, piano_roll.PEDAL_DOWN),
    ]
    is_sustain_slot = slots == 0
    scores = [jnp.where(is_sustain_slot, 0, score) for score in scores]
    return guides.in_vocabulary([*scores, is_sustain_slot], FIRST_TOKEN[OFFSET] + SUSTAIN, kinds=KINDS)


def _log_length(ticks: Array | np.ndarray) -> Array:
    return jnp.log(jnp.maximum(ticks, 1) / _USUAL_TICKS)


def _pedal(guide: Guide, channel: int) -> Float[Array, "slots"]:
    has_pedal = guide.roll.shape[-1] > channel
    return guide.roll[:, 0, channel] if has_pedal else jnp.zeros(len(guide.roll))


def _placed(facts: list[Array], first: int) -> Float[Array, "facts"]:
    return jnp.zeros(FACTS).at[first : first + len(facts)].set(jnp.stack(facts))
