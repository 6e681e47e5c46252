"""Picking onsets from a curve of probabilities, by the three rules of Böck, Krebs and Schedl (ISMIR 2012)."""

import dataclasses

import numpy as np
from jaxtyping import Float, Int

from n2n_jax.errors import InputError

# No threshold is lower, which keeps the candidates few.
LOWEST_DELTA = 0.01


@dataclasses.dataclass(frozen=True)
class PeakPicking:
    """In frames: the few-shot paper's w1 to w5, and its threshold."""

    max_before: int = 2
    max_after: int = 2
    mean_before: int = 20
    mean_after: int = 20
    # A peak must stand this far above the mean.
    delta: float = 0.3
    # An onset comes more than this long after the one before.
    wait: int = 3

    def __post_init__(self) -> None:
        if not LOWEST_DELTA <= self.delta <= 1:
            raise InputError(f"the threshold must be from {LOWEST_DELTA} to 1, not {self.delta}")
        if min(self.max_before, self.max_after) < 1 or min(self.mean_before, self.mean_after, self.wait) < 0:
            raise InputError("max_before and max_after must be at least 1, and the other frame counts at least 0")


class Peaks:
    """A curve's local maxima, found once so that many settings can be tried. Outside the curve it is 0."""

    def __init__(self, curve: Float[np.ndarray, "frames"]):
        self._curve = np.pad(curve, 1)
        is_peak = (curve >= np.maximum(self._curve[:-2], self._curve[2:])) & (curve >= LOWEST_DELTA)
        self._candidates = np.flatnonzero(is_peak)
        self._sums = np.concatenate([[0], np.cumsum(curve, dtype=np.float64)])

    def pick(self, picking: PeakPicking) -> Int[np.ndarray, "onsets"]:
        frames = self._candidates
        start, end = frames - picking.mean_before, frames + picking.mean_after + 1
        mean = (self._sums.take(end, mode="clip") - self._sums.take(start, mode="clip")) / (end - start)
        frames = frames[self._at(frames) >= mean + picking.delta]
        for shift in range(-picking.max_before, picking.max_after + 1):
            frames = frames[self._at(frames) >= self._at(frames + shift)]
        keep, last = np.ones(len(frames), bool), 0
        for index in np.flatnonzero(np.diff(frames) <= picking.wait) + 1:
            last = frames[index - 1] if keep[index - 1] else last
            keep[index] = frames[index] - last > picking.wait
        return frames[keep]

    def between_frames(self, frames: Int[np.ndarray, "onsets"]) -> Float[np.ndarray, "onsets"]:
        """Where a parabola through each peak and its neighbours is highest."""
        before, peak, after = (self._at(frames + shift) for shift in (-1, 0, 1))
        return np.maximum(frames + (after - before) / np.maximum(2 * (2 * peak - before - after), 1e-6), 0)

    def _at(self, frames: Int[np.ndarray, "onsets"]) -> Float[np.ndarray, "onsets"]:
        return self._curve.take(frames + 1, mode="clip")
