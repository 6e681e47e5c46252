"""How guided decoders on true targets point at the moment when a note ends. It is no part of the paper.

A small network scores every moment, from the roll around that moment and from the decoder's state.
"""

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array, Float

from n2n_jax.layers.dense import Dense
from n2n_jax.models.piano import guides
from n2n_jax.models.piano.guides import Guide, Index
from n2n_jax.models.piano.note_context import log_length
from n2n_jax.models.piano.tables import OFFSET, ONSET, SUSTAIN
from n2n_jax.models.piano.tokens import FIRST_TOKEN, VOCABULARY_SIZE, Table
from n2n_jax.notes import piano_roll
from n2n_jax.notes.piano_roll import KEYS

_FEATURES = 44
_WIDTH = 48
# A moment is every second tick. The ticks between take the mean of their neighbours' scores.
_MOMENT_SLOTS = slice(1, None, 2)
# For this long a note's own onset still shows in the roll.
_ATTACK_TICKS = 5
_NEIGHBOUR_SEMITONES = 7
_RECENT_NOTES = 8

Curve = Float[Array, "moments"]


class OffsetScorer(nnx.Module):
    def __init__(self, decoder_width: int, rngs: nnx.Rngs):
        self.moment = Dense(_FEATURES, _WIDTH, ("features", "mlp"), rngs)
        self.state = Dense(decoder_width, _WIDTH, ("embed", "mlp"), rngs, gain=0.3)
        self.hidden = Dense(_WIDTH, _WIDTH, ("features", "mlp"), rngs)
        # That the note ends at this moment, and that it outlasts the window.
        self.output = Dense(_WIDTH, 2, ("mlp", "outputs"), rngs, gain=0)

    def __call__(
        self, moments: Float[Array, "batch rows moments features"], state: Float[Array, "batch rows width"], ticks: int
    ) -> Float[Array, "batch rows vocabulary"]:
        x = jax.nn.relu(self.moment(moments) + self.state(state)[:, :, None])
        x += jax.nn.relu(self.hidden(x))
        scores = self.output(x).astype(jnp.float32)

        at_moments = scores[..., 0]
        at_next_moments = jnp.concatenate([at_moments[..., 1:], at_moments[..., -1:]], axis=-1)
        pairs = jnp.stack([at_moments, (at_moments + at_next_moments) / 2], axis=-1)
        at_ticks = jax.lax.collapse(pairs, 2)[..., : ticks + 1]
        outlasts_window = scores[..., -1:, 1]
        at_slots = jnp.concatenate([outlasts_window, at_ticks], axis=-1)

        first_token = FIRST_TOKEN[OFFSET] + SUSTAIN
        later_tokens = VOCABULARY_SIZE - first_token - at_slots.shape[-1]
        return jnp.pad(at_slots, ((0, 0), (0, 0), (first_token, later_tokens)))


def moment_features(table: Table, index: Index, guide: Guide) -> Float[Array, "moments features"]:
    """For the note of row `index`. Reads only its onset and pitch, and the earlier rows."""
    slot, key = guides.slot_and_key(table, index)
    moment_slots = jnp.arange(len(guide.roll))[_MOMENT_SLOTS]
    age_ticks = moment_slots - slot
    roll_end = guides.roll_end_slot(guide, slot, key)
    lateness_ticks = moment_slots - jnp.where(roll_end == 0, len(guide.roll), roll_end)

    length = log_length(age_ticks)
    roll_length = log_length(age_ticks - lateness_ticks)
    lengths = [length, jnp.clip(length - roll_length, -2, 2), jnp.tanh(lateness_ticks / 8)]
    roll = guide.roll[_MOMENT_SLOTS]
    features = [
        *lengths,
        *_on_own_key(roll[:, key], age_ticks),
        *_on_other_keys(roll, key, age_ticks),
        *_like_recent_notes(table, index, length),
    ]
    return jnp.stack(features, axis=-1)


def _on_own_key(roll: Float[Array, "moments channels"], age_ticks: Array) -> list[Curve]:
    roll = jnp.pad(roll, ((0, 0), (0, piano_roll.PEDALLED_CHANNELS - roll.shape[1])))
    onset, held, offset, _, sounding, pedal_down, _, pedal_lift = roll.T
    survival = jax.lax.cummin(jnp.where(age_ticks > 0, held, 1))
    is_struck_again = jax.lax.cummax(onset * (age_ticks > _ATTACK_TICKS))
    (was_struck_again,) = _around(is_struck_again, -2)
    return [
        *_around(_softened_logit(held), -4, -2, -1, 0, 1, 2, 4),
        *_around(_softened_logit(offset), -2, -1, 0, 1, 2),
        *_around(_softened_logit(sounding), -3, 0, 3),
        *_around(onset, -2, 0, 2, 5),
        held,
        offset,
        survival,
        _softened_logit(survival),
        was_struck_again,
        _count_since(offset, age_ticks > 0),
        pedal_down,
        pedal_lift,
    ]


def _on_other_keys(roll: Float[Array, "moments keys channels"], key: Index, age_ticks: Array) -> list[Curve]:
    """A legato note ends as the next begins, which is often on a key nearby. A chord's notes end together."""
    onsets = roll[..., piano_roll.ONSET]
    offsets = roll[..., piano_roll.OFFSET]
    any_onset = onsets.max(axis=1)
    is_neighbour = jnp.abs(np.arange(KEYS) - key) <= _NEIGHBOUR_SEMITONES
    neighbour_onset = jnp.minimum(onsets @ is_neighbour, 1)
    return [
        *_around(any_onset, -3, -1, 0, 1, 2, 4),
        *_around(neighbour_onset, -2, 0, 2),
        _count_since(any_onset, age_ticks > _ATTACK_TICKS),
        _count_since(neighbour_onset, age_ticks > _ATTACK_TICKS),
        jnp.log1p(offsets.sum(axis=1) - offsets[:, key]),
    ]


def _like_recent_notes(table: Table, index: Index, length: Curve) -> list[Curve]:
    """A run's notes are alike in length."""
    recent = table[jnp.maximum(index - 1 - np.arange(_RECENT_NOTES), 0)]
    is_whole = (np.arange(_RECENT_NOTES) < index) & (recent[:, ONSET] != SUSTAIN) & (recent[:, OFFSET] != SUSTAIN)
    recent_lengths = log_length(recent[:, OFFSET] - recent[:, ONSET])
    likeness = jnp.exp(-(((length[:, None] - recent_lengths) / 0.2) ** 2)) * is_whole  # [moments, recent]
    return [jnp.log1p(likeness.sum(axis=1)), likeness[:, 0]]


def _around(curve: Curve, *lags: int) -> list[Curve]:
    """The curve so many moments later."""
    reach = max(map(abs, lags))
    padded = jnp.pad(curve, reach, mode="edge")
    return [padded[reach + lag :][: len(curve)] for lag in lags]


def _count_since(peaks: Curve, has_begun: Array) -> Curve:
    return jnp.log1p(jnp.cumsum(peaks * has_begun) / 2)


def _softened_logit(probability: Curve) -> Curve:
    return (jnp.log(probability + 1e-3) - jnp.log(1 - probability + 1e-3)) / 4
