"""Scores that the encoder's roll gives each token. The decoder learns how far to trust each kind."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from n2n_jax.models.piano.config import TICKS_PER_SECOND, PianoConfig
from n2n_jax.models.piano.tables import ABSENT, OFFSET, ONSET, PITCH, SUSTAIN, VELOCITY
from n2n_jax.models.piano.tokens import END, FIRST_TOKEN, VOCABULARY_SIZE, Table, note_before
from n2n_jax.notes import piano_roll
from n2n_jax.notes.piano_roll import KEYS, LOWEST_PITCH

# Each column has up to this many kinds of score. The first alone reproduces the roll's own decoding.
KINDS = 6
_FAINTEST_PEAK, _NO_PEAK_LOGIT, _SHARPNESS = 0.04, -20.0, 2.0
_SNAP_TICKS = 5
_VELOCITY_SPREAD, _OFFSET_SPREAD_TICKS = 6.0, 2.0


class Guide(NamedTuple):
    """Row `t + 1` is tick `t`. Row 0 is for the notes that were struck before the window."""

    # Above 0 where the roll's own decoding would start a note.
    onset_logit: Float[Array, "ticks+2 keys"]
    roll: Float[Array, "ticks+2 keys 4"]
    held_threshold: float


def make_guide(logits: Float[Array, "frames keys 4"], config: PianoConfig) -> Guide:
    roll, step, settings = jax.nn.sigmoid(logits), config.ticks_per_frame, config.roll
    onset, ticks = roll[..., piano_roll.ONSET], (len(roll) - 1) * step
    radius = round(piano_roll.PEAK_RADIUS_SECONDS * config.frames_per_second)
    padded = jnp.pad(onset, ((radius, radius), (0, 0)))
    around = jnp.stack([padded[shift : shift + len(onset)] for shift in range(2 * radius + 1)])
    before, after = around[radius - 1], around[radius + 1]
    shift = (after - before) / jnp.maximum(2 * (onset - jnp.minimum(before, after)), 1e-6)
    tick = jnp.clip(jnp.round((np.arange(len(onset))[:, None] + shift) * step), 0, ticks).astype(int)
    logit = _SHARPNESS * (logits[..., piano_roll.ONSET] - jax.scipy.special.logit(settings.onset_threshold))
    logit = jnp.where((around.argmax(axis=0) == radius) & (onset > _FAINTEST_PEAK), logit, _NO_PEAK_LOGIT)
    onset_logit = jnp.full((ticks + 2, KEYS), _NO_PEAK_LOGIT).at[tick + 1, np.arange(KEYS)].max(logit)
    held = _SHARPNESS * (logits[0, :, piano_roll.HELD] - jax.scipy.special.logit(settings.held_threshold))
    frame, rest = np.divmod(np.arange(-1, ticks + 1).clip(0), step)
    by_tick = roll[frame] + (roll[np.minimum(frame + 1, len(roll) - 1)] - roll[frame]) * (rest / step)[:, None, None]
    return Guide(onset_logit.at[0].set(held), by_tick, settings.held_threshold)


def snap_to_peaks(table: Table, guide: Guide) -> Table:
    """Training targets, with each onset moved to the roll's peak. A note that has none cannot be found, and goes."""
    key = (table[:, PITCH] - LOWEST_PITCH).clip(0)[:, None]
    rows = jnp.clip(table[:, ONSET, None] + 1 + np.arange(-_SNAP_TICKS, _SNAP_TICKS + 1), 1, len(guide.onset_logit) - 1)
    rows = jnp.where(table[:, ONSET, None] == SUSTAIN, 0, rows)
    logits = guide.onset_logit[rows, key]
    onset = jnp.take_along_axis(rows, logits.argmax(axis=1, keepdims=True), 1)[:, 0] - 1
    offset = jnp.where(table[:, OFFSET] == SUSTAIN, SUSTAIN, jnp.maximum(table[:, OFFSET], onset + 1))
    offset = jnp.where(offset > len(guide.onset_logit) - 2, SUSTAIN, offset)
    last = guide.onset_logit.size
    place = jnp.where(
        (table[:, PITCH] != ABSENT) & (logits.max(axis=1) > _NO_PEAK_LOGIT), (onset + 1) * KEYS + key[:, 0], last
    )
    places, order = jnp.unique(place, return_index=True, size=len(table), fill_value=last)
    return jnp.where(places[:, None] < last, table.at[:, ONSET].set(onset).at[:, OFFSET].set(offset)[order], ABSENT)


def guide_scores(column: int, table: Table, index: Int[Array, ""], guide: Guide) -> Float[Array, "kinds vocabulary"]:
    """Reads only the earlier rows, and the earlier columns of row `index`."""
    row, key = table[index, ONSET] + 1, (table[index, PITCH] - LOWEST_PITCH).clip(0)
    if column == VELOCITY:
        error = (np.arange(128) - 128 * guide.roll[row, key, piano_roll.VELOCITY]) / _VELOCITY_SPREAD
        return _placed([-(error**2) / 2, error, -jnp.abs(error)], FIRST_TOKEN[VELOCITY])
    if column == OFFSET:
        earlier_offsets = jnp.where(np.arange(len(table)) < index, table[:, OFFSET], -len(guide.roll))
        return _placed(_offset_scores(guide, row, key, earlier_offsets), FIRST_TOKEN[OFFSET] + SUSTAIN)
    # Every peak is taken as an independent chance of a note, so the next note is the first chance that comes up.
    last_onset, last_pitch = note_before(table, index)
    skipped = jax.nn.log_sigmoid(-guide.onset_logit)
    is_later = np.arange(KEYS) > last_pitch - LOWEST_PITCH
    if column == PITCH:
        in_row = skipped[row] * (is_later | (row != last_onset + 1))
        first = jax.nn.log_sigmoid(guide.onset_logit[row]) + jnp.cumsum(in_row) - in_row
        return _placed([first, jnp.cumsum(in_row < -0.01)], FIRST_TOKEN[PITCH] + LOWEST_PITCH)
    silent = jnp.where(np.arange(len(skipped)) > last_onset + 1, skipped.sum(axis=1), 0)
    silent = silent.at[last_onset + 1].set(jnp.sum(skipped[last_onset + 1] * is_later))
    first, passed = jnp.log(1e-9 - jnp.expm1(silent)) + jnp.cumsum(silent) - silent, jnp.cumsum(silent < -0.01)
    scores = _placed([first, passed], FIRST_TOKEN[ONSET] + SUSTAIN)
    return scores.at[:2, END].set(jnp.stack([silent.sum(), passed[-1] + 1]))


def _offset_scores(guide: Guide, row: Array, key: Array, earlier_offsets: Int[Array, "notes"]) -> list[Array]:
    """Over the sustain token and every tick."""
    rows, (held, offset) = jnp.arange(len(guide.roll)), guide.roll[:, key, [piano_roll.HELD, piano_roll.OFFSET]].T
    is_after = rows > row + 0.03 * TICKS_PER_SECOND
    is_struck = is_after & (guide.onset_logit[:, key] > 0)
    end = jnp.argmax(is_struck | is_after & (held < guide.held_threshold))
    distance = jnp.where((end == 0) | (rows == 0), (rows != end) * len(rows), jnp.abs(rows - end))
    survival = jax.lax.cummin(jnp.where(is_after, held * ~is_struck, 1))
    fall = jnp.append(survival[-1], survival[:-1] - survival[1:])
    # The pedal ends many notes at once.
    is_shared = jnp.abs(rows[:, None] - 1 - earlier_offsets) <= 1
    return [
        -2 * jnp.log1p(distance / _OFFSET_SPREAD_TICKS),
        jnp.log(fall + 1e-3),
        jnp.log(offset + 1e-2).at[0].set(0),
        jnp.log(jnp.roll(survival, 3).at[:3].set(1).at[0].set(survival[-1]) + 1e-2),
        jnp.log1p(is_shared.sum(axis=1)),
        is_struck * survival[(rows - 1).clip(0)],
    ]


def _placed(scores: Sequence[Array | np.ndarray], first_token: int) -> Float[Array, "kinds vocabulary"]:
    stacked = jnp.stack(scores)
    return jnp.pad(stacked, ((0, KINDS - len(scores)), (first_token, VOCABULARY_SIZE - first_token - stacked.shape[1])))
