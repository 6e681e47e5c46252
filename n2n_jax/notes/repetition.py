"""Guessing a stretch of a drum part from the passages whose surroundings are most like its own."""

import numpy as np

from n2n_jax.notes.notes import Notes, Span
from n2n_jax.notes.rolls import DrumRoll

_RATE = 100
_SEARCH_SECONDS = 30.0
_CONTEXT_SECONDS = 2.5
_PASSAGES = 5
# Wide enough that hits a player meant to repeat overlap.
_VOTES = DrumRoll(half_width_frames=4.0, threshold=0.4)
_LEAST_LIKENESS = 0.15
# A passage this much less alike than the best gets 1/e of its vote.
_LIKENESS_SCALE = 0.08


def guess_from_repeats(hits: Notes, span: Span, unknown: Span, total_seconds: float) -> Notes | None:
    """Hits for `span`, or None where nothing is alike. `hits` says nothing about `unknown`, which includes `span`."""
    origin = max(span[0] - _SEARCH_SECONDS, 0)
    frames = round((min(span[1] + _SEARCH_SECONDS, total_seconds) - origin) * _RATE) + 1
    roll = (_VOTES.encode(hits.between(origin, span[1] + _SEARCH_SECONDS).shifted(-origin), frames, _RATE) + 1) / 2
    seconds = origin + np.arange(frames) / _RATE
    is_known = (seconds < unknown[0]) | (seconds >= unknown[1])
    # Half onset and half velocity, so that accents count for more than ghost notes.
    strength = roll.mean(axis=-1) * is_known[:, None]
    nearness = is_known * np.maximum(1 - np.maximum(span[0] - seconds, seconds - span[1]) / _CONTEXT_SECONDS, 0)
    energy, in_span = np.sum(strength**2, axis=1), (seconds >= span[0]) & (seconds < span[1])
    overlap = sum(_at_every_lag(drum * nearness, drum) for drum in strength.T)
    likeness = 2 * overlap / (nearness @ energy + _at_every_lag(nearness, energy) + 1e-3)
    likeness[_at_every_lag(in_span, is_known) < in_span.sum() - 0.5] = 0
    peaks = 1 + np.flatnonzero((likeness[1:-1] > likeness[:-2]) & (likeness[1:-1] >= likeness[2:]))
    best = peaks[np.argsort(-likeness[peaks])[:_PASSAGES]]
    if not len(best) or likeness[best[0]] < _LEAST_LIKENESS:
        return None
    votes = np.exp((likeness[best] - likeness[best[0]]) / _LIKENESS_SCALE)
    vote = np.average([np.roll(roll, frames - 1 - peak, axis=0) for peak in best], axis=0, weights=votes)
    return _VOTES.decode(2 * vote - 1, _RATE).shifted(origin).between(*span)


def _at_every_lag(fixed: np.ndarray, moved: np.ndarray) -> np.ndarray:
    """The sum of `fixed[t] * moved[t + lag]`, for lags from `1 - frames` to `frames - 1`."""
    size = 2 * len(fixed)
    return np.fft.irfft(np.fft.rfft(fixed[::-1], size) * np.fft.rfft(moved, size))[:-1]
