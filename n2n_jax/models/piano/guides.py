"""The `roll_guides` departure: scores that the encoder's roll gives each token.

The decoder's logits are a weighted sum of several kinds of score, and it learns how far to trust each kind.
"""

import dataclasses
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from n2n_jax.models.piano.config import PianoConfig
from n2n_jax.models.piano.tables import ABSENT, OFFSET, ONSET, PITCH, SUSTAIN, VELOCITY
from n2n_jax.models.piano.tokens import END, FIRST_TOKEN, VOCABULARY_SIZE, Table, note_before
from n2n_jax.notes import piano_roll
from n2n_jax.notes.piano_roll import KEYS, LOWEST_PITCH

# Each column has up to this many kinds of score. The first alone reproduces the roll's own decoding.
KINDS = 6
_FAINTEST_PEAK = 0.04
_NO_PEAK_LOGIT = -20.0
# Multiplies a logit's distance from its threshold.
_SHARPNESS = 2.0
_SNAP_TICKS = 5
_VELOCITY_SPREAD = 6.0
_OFFSET_SPREAD_TICKS = 2.0
_SHORTEST_NOTE_TICKS = 3.0
# A peak counts as passed over if the log-probability that it is no note is below this.
_PASSED_OVER_LOG_PROBABILITY = -0.01
# On true targets: a true onset lies within this many ticks of its peak, on a Laplace distribution of this scale.
_SPREAD_REACH_TICKS = 6
_SPREAD_TICKS = 1.0
# The chance of a note that the roll missed, at one tick of one key.
_MISSED_NOTE_PROBABILITY = 2e-5

RollLogits = Float[Array, "frames keys channels"]
Scores = Float[Array, "kinds vocabulary"]
Index = Int[Array, ""]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Guide:
    """Slot `t + 1` is tick `t`. Slot 0 is the sustain token's, for the notes that were struck before the window."""

    # Above 0 where the roll's own decoding would start a note.
    peak_logit: Float[Array, "slots keys"]
    # That a note starts here, given that it has not started just before. Unless it is spread, that is `peak_logit`.
    onset_logit: Float[Array, "slots keys"]
    roll: Float[Array, "slots keys channels"]
    held_threshold: float = dataclasses.field(metadata={"static": True})
    is_spread: bool = dataclasses.field(metadata={"static": True})


def make_guides(logits: Float[Array, "batch frames keys channels"], config: PianoConfig) -> Guide | None:
    """A guide for each window, if the model uses them. No gradient reaches the encoder through them."""
    if config.language_model is None or not config.language_model.roll_guides:
        return None
    logits = jax.lax.stop_gradient(logits)
    return jax.vmap(lambda window: _make_guide(window, config))(logits)


def _make_guide(logits: RollLogits, config: PianoConfig) -> Guide:
    roll = jax.nn.sigmoid(logits)
    ticks = config.ticks_between(len(roll))
    is_peak, peak_tick = _onset_peaks(roll[..., piano_roll.ONSET], config)

    frame_logit = _above_threshold(logits[..., piano_roll.ONSET], config.roll.onset_threshold)
    frame_logit = jnp.where(is_peak, frame_logit, _NO_PEAK_LOGIT)
    peak_logit = jnp.full((ticks + 2, KEYS), _NO_PEAK_LOGIT)
    peak_logit = peak_logit.at[peak_tick + 1, np.arange(KEYS)].max(frame_logit)
    held_at_start = _above_threshold(logits[0, :, piano_roll.HELD], config.roll.held_threshold)
    peak_logit = peak_logit.at[0].set(held_at_start)

    is_spread = bool(config.language_model and config.language_model.true_targets)
    onset_logit = peak_logit.at[1:].set(_spread(peak_logit[1:])) if is_spread else peak_logit
    return Guide(peak_logit, onset_logit, _interpolate_to_slots(roll, config), config.roll.held_threshold, is_spread)


def _spread(peak_logit: Float[Array, "ticks keys"]) -> Float[Array, "ticks keys"]:
    """Each peak's chance, shared among the ticks around it, as the logit of a hazard."""
    lags = np.arange(-_SPREAD_REACH_TICKS, _SPREAD_REACH_TICKS + 1)
    shares = np.exp(-np.abs(lags) / _SPREAD_TICKS)
    shares /= shares.sum()
    shares_before = np.cumsum(shares) - shares

    padded = jnp.pad(jax.nn.sigmoid(peak_logit), ((_SPREAD_REACH_TICKS, _SPREAD_REACH_TICKS), (0, 0)))
    lagged = jnp.stack([padded[_SPREAD_REACH_TICKS - lag :][: len(peak_logit)] for lag in lags], axis=-1)
    still_to_come = jnp.maximum(1 - lagged @ shares_before, 1e-4)
    hazard = jnp.clip(lagged @ shares / still_to_come, _MISSED_NOTE_PROBABILITY, 0.9)
    return jax.scipy.special.logit(hazard)


def _above_threshold(logits: Float[Array, "*shape"], threshold: float) -> Float[Array, "*shape"]:
    return _SHARPNESS * (logits - jax.scipy.special.logit(threshold))


def _onset_peaks(
    onset: Float[Array, "frames keys"],
    config: PianoConfig,
) -> tuple[Bool[Array, "frames keys"], Int[Array, "frames keys"]]:
    """Which frames are local maxima, and the tick of each, refined between frames as in `PianoRoll.decode`."""
    frames = len(onset)
    radius = round(piano_roll.PEAK_RADIUS_SECONDS * config.frames_per_second)
    padded = jnp.pad(onset, ((radius, radius), (0, 0)))
    neighbours = jnp.stack([padded[shift : shift + frames] for shift in range(2 * radius + 1)])
    is_peak = (neighbours.argmax(axis=0) == radius) & (onset > _FAINTEST_PEAK)

    # The tip of a triangle through the frame and its two neighbours.
    before = neighbours[radius - 1]
    after = neighbours[radius + 1]
    slope = onset - jnp.minimum(before, after)
    shift_frames = (after - before) / jnp.maximum(2 * slope, 1e-6)

    exact_frame = np.arange(frames)[:, None] + shift_frames
    tick = jnp.round(exact_frame * config.ticks_per_frame)
    tick = jnp.clip(tick, 0, config.ticks_between(frames))
    return is_peak, tick.astype(int)


def _interpolate_to_slots(roll: Float[Array, "frames keys n"], config: PianoConfig) -> Float[Array, "slots keys n"]:
    tick_of_slot = np.arange(-1, config.ticks_between(len(roll)) + 1).clip(0)
    frame, remainder = np.divmod(tick_of_slot, config.ticks_per_frame)
    next_frame = np.minimum(frame + 1, len(roll) - 1)
    fraction = remainder / config.ticks_per_frame
    change = roll[next_frame] - roll[frame]
    return roll[frame] + change * fraction[:, None, None]


def snap_to_peaks(table: Table, guide: Guide) -> Table:
    """Training targets, with each onset moved to the roll's peak. A note that has none cannot be found, and goes."""
    slots = len(guide.onset_logit)
    key = (table[:, PITCH] - LOWEST_PITCH).clip(0)[:, None]
    true_onset = table[:, ONSET, None]

    nearby_slots = true_onset + 1 + np.arange(-_SNAP_TICKS, _SNAP_TICKS + 1)  # [notes, nearby]
    nearby_slots = jnp.clip(nearby_slots, 1, slots - 1)
    nearby_slots = jnp.where(true_onset == SUSTAIN, 0, nearby_slots)
    nearby_logits = guide.onset_logit[nearby_slots, key]
    best = nearby_logits.argmax(axis=1, keepdims=True)
    onset = jnp.take_along_axis(nearby_slots, best, axis=1)[:, 0] - 1

    offset = jnp.maximum(table[:, OFFSET], onset + 1)
    offset = jnp.where(table[:, OFFSET] == SUSTAIN, SUSTAIN, offset)
    offset = jnp.where(offset > slots - 2, SUSTAIN, offset)
    snapped = table.at[:, ONSET].set(onset).at[:, OFFSET].set(offset)

    # The notes are put back in order, once each, and those without a peak sort past the end.
    has_peak = (table[:, PITCH] != ABSENT) & (nearby_logits.max(axis=1) > _NO_PEAK_LOGIT)
    past_the_end = slots * KEYS
    sort_keys = jnp.where(has_peak, (onset + 1) * KEYS + key[:, 0], past_the_end)
    sort_keys, order = jnp.unique(sort_keys, return_index=True, size=len(table), fill_value=past_the_end)
    return jnp.where(sort_keys[:, None] < past_the_end, snapped[order], ABSENT)


def guide_scores(column: int, table: Table, index: Index, guide: Guide) -> Scores:
    """For one column of row `index`. Reads only the earlier rows, and that row's earlier columns."""
    score = {ONSET: _onset_scores, PITCH: _pitch_scores, OFFSET: _offset_scores, VELOCITY: _velocity_scores}[column]
    return score(table, index, guide)


def _onset_scores(table: Table, index: Index, guide: Guide) -> Scores:
    """Every peak is taken as an independent chance of a note, so the next note is the first chance that comes up."""
    previous_slot, is_higher_key = _after_previous_note(table, index)
    log_no_note = jax.nn.log_sigmoid(-guide.onset_logit)  # [slots, keys]

    # The log-probability that a slot has no note that is still to come.
    is_later_slot = np.arange(len(log_no_note)) > previous_slot
    log_empty = jnp.where(is_later_slot, log_no_note.sum(axis=1), 0)
    is_still_to_come = is_higher_key
    if guide.is_spread:
        # A peak that has given its note has no more to give.
        keys = (table[:, PITCH] - LOWEST_PITCH).clip(0)
        used_up = log_no_note[:, keys] * _is_just_struck(table, np.arange(len(log_no_note))[:, None])  # [slots, notes]
        is_earlier_note = np.arange(len(table)) < index
        log_empty = jnp.minimum(log_empty - is_later_slot * (used_up @ is_earlier_note), 0)
        is_still_to_come &= ~_used_up_keys(table, index, previous_slot)
    log_chord_is_over = jnp.sum(log_no_note[previous_slot] * is_still_to_come)
    log_empty = log_empty.at[previous_slot].set(log_chord_is_over)

    log_occupied = jnp.log(1e-9 - jnp.expm1(log_empty))
    log_first = log_occupied + jnp.cumsum(log_empty) - log_empty
    passed_over = jnp.cumsum(log_empty < _PASSED_OVER_LOG_PROBABILITY)
    scores = _in_vocabulary([log_first, passed_over], FIRST_TOKEN[ONSET] + SUSTAIN)

    # The sequence ends if every slot is empty.
    end_scores = jnp.stack([log_empty.sum(), passed_over[-1] + 1])
    return scores.at[:2, END].set(end_scores)


def _pitch_scores(table: Table, index: Index, guide: Guide) -> Scores:
    """As for onsets, but along the keys of one slot."""
    slot, _ = slot_and_key(table, index)
    previous_slot, is_higher_key = _after_previous_note(table, index)
    is_still_to_come = is_higher_key | (slot != previous_slot)

    onset_logit = guide.onset_logit[slot]
    if guide.is_spread:
        onset_logit = jnp.where(_used_up_keys(table, index, slot), np.log(_MISSED_NOTE_PROBABILITY), onset_logit)
    log_note = jax.nn.log_sigmoid(onset_logit)
    log_no_note = jax.nn.log_sigmoid(-onset_logit) * is_still_to_come
    log_first = log_note + jnp.cumsum(log_no_note) - log_no_note
    passed_over = jnp.cumsum(log_no_note < _PASSED_OVER_LOG_PROBABILITY)
    return _in_vocabulary([log_first, passed_over], FIRST_TOKEN[PITCH] + LOWEST_PITCH)


def _velocity_scores(table: Table, index: Index, guide: Guide) -> Scores:
    """A Gaussian about the roll's velocity, a slope that can shift it, and a Laplacian that can sharpen it."""
    slot, key = slot_and_key(table, index)
    error = (np.arange(128) - roll_velocity(guide, slot, key)) / _VELOCITY_SPREAD
    gaussian = -(error**2) / 2
    laplacian = -jnp.abs(error)
    return _in_vocabulary([gaussian, error, laplacian], FIRST_TOKEN[VELOCITY])


def _offset_scores(table: Table, index: Index, guide: Guide) -> Scores:
    """Over the slots, of which the first stands for a note that outlasts the window."""
    onset_slot, key = slot_and_key(table, index)
    slots = jnp.arange(len(guide.roll))
    held, offset = guide.roll[:, key, [piano_roll.HELD, piano_roll.OFFSET]].T
    is_after_onset = slots > onset_slot + _SHORTEST_NOTE_TICKS
    is_struck_again = is_after_onset & (guide.peak_logit[:, key] > 0)

    # The sustain slot is far from every other.
    roll_end = roll_end_slot(guide, onset_slot, key)
    involves_sustain = (roll_end == 0) | (slots == 0)
    distance = jnp.where(involves_sustain, (slots != roll_end) * len(slots), jnp.abs(slots - roll_end))
    near_roll_end = -2 * jnp.log1p(distance / _OFFSET_SPREAD_TICKS)

    # The chance that the note still sounds, and the chance that it stops just here.
    survival = jax.lax.cummin(jnp.where(is_after_onset, held * ~is_struck_again, 1))
    stops_here = jnp.append(survival[-1], survival[:-1] - survival[1:])
    sounded_lately = jnp.roll(survival, 3).at[:3].set(1).at[0].set(survival[-1])
    is_cut_short = is_struck_again * survival[(slots - 1).clip(0)]

    # The pedal ends many notes at once.
    is_earlier_note = np.arange(len(table)) < index
    earlier_offsets = jnp.where(is_earlier_note, table[:, OFFSET], -len(slots))
    ends_with_another = jnp.abs(slots[:, None] - 1 - earlier_offsets) <= 1  # [slots, notes]

    scores = [
        near_roll_end,
        jnp.log(stops_here + 1e-3),
        jnp.log(offset + 1e-2).at[0].set(0),
        jnp.log(sounded_lately + 1e-2),
        jnp.log1p(ends_with_another.sum(axis=1)),
        is_cut_short,
    ]
    return _in_vocabulary(scores, FIRST_TOKEN[OFFSET] + SUSTAIN)


def roll_velocity(guide: Guide, slot: Index, key: Index) -> Float[Array, ""]:
    return piano_roll.VELOCITY_SCALE * guide.roll[slot, key, piano_roll.VELOCITY]


def roll_end_slot(guide: Guide, onset_slot: Index, key: Index) -> Index:
    """Where the roll's own decoding ends a note, or the sustain slot if it outlasts the window."""
    is_after_onset = np.arange(len(guide.roll)) > onset_slot + _SHORTEST_NOTE_TICKS
    is_struck_again = guide.peak_logit[:, key] > 0
    is_released = guide.roll[:, key, piano_roll.HELD] < guide.held_threshold
    return jnp.argmax(is_after_onset & (is_struck_again | is_released))


def _is_just_struck(table: Table, slot: Array | np.ndarray) -> Bool[Array, "*slots notes"]:
    """Whether each note began within the spread of a peak before `slot`."""
    ticks_since = slot - 1 - table[:, ONSET]
    return (table[:, ONSET] != SUSTAIN) & (ticks_since <= _SPREAD_REACH_TICKS + 1)


def _used_up_keys(table: Table, index: Index, slot: Index) -> Bool[Array, "keys"]:
    is_earlier_note = np.arange(len(table)) < index
    is_on_key = table[:, PITCH, None] == LOWEST_PITCH + np.arange(KEYS)  # [notes, keys]
    return (_is_just_struck(table, slot) & is_earlier_note) @ is_on_key


def slot_and_key(table: Table, index: Index) -> tuple[Index, Index]:
    slot = table[index, ONSET] + 1
    key = (table[index, PITCH] - LOWEST_PITCH).clip(0)
    return slot, key


def _after_previous_note(table: Table, index: Index) -> tuple[Index, Bool[Array, "keys"]]:
    """The previous note's slot, and the keys that may follow it there."""
    onset, pitch = note_before(table, index)
    return onset + 1, pitch - LOWEST_PITCH < np.arange(KEYS)


def _in_vocabulary(scores: Sequence[Array | np.ndarray], first_token: int) -> Scores:
    """The scores of the tokens from `first_token` on, with zeros for all other tokens and kinds."""
    stacked = jnp.stack(scores)
    given_kinds, tokens = stacked.shape
    later_tokens = VOCABULARY_SIZE - first_token - tokens
    return jnp.pad(stacked, ((0, KINDS - given_kinds), (first_token, later_tokens)))
