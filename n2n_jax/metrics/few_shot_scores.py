"""The few-shot paper's scores: F over random draws of examples, with its cross-validated peak picking."""

import collections
import dataclasses
from collections.abc import Iterable, Sequence

import numpy as np
from jaxtyping import Float, Int

from n2n_jax.audio.peaks import PeakPicking, Peaks
from n2n_jax.metrics.counts import Counts, match_onsets

TOLERANCE_SECONDS = 0.02
POLYPHONIES = (1, 2, 3)  # The last stands for three or more.
SEARCH_ITERATIONS = 1000
# Longer than any of the search's windows, so that joined curves do not touch.
_GAP_FRAMES = 64

Seconds = Float[np.ndarray, "hits"]


@dataclasses.dataclass(frozen=True)
class Trial:
    """One search: one class of one track, from one draw of examples."""

    track: str
    label: str
    probability: Float[np.ndarray, "frames"]
    frames_per_second: float
    reference_seconds: Seconds
    # The examples, as indices into `reference_seconds`.
    examples: Int[np.ndarray, "shots"]

    def outcome(self, picking: PeakPicking, exclude_examples: bool) -> tuple[Seconds, Seconds, Seconds]:
        """The references that were found, the references that were missed, and the false alarms."""
        peaks = Peaks(self.probability.astype(np.float32))
        found = peaks.between_frames(peaks.pick(picking)) / self.frames_per_second
        wanted, matched = np.array(match_onsets(self.reference_seconds, found, TOLERANCE_SECONDS), int).reshape(-1, 2).T
        is_found = np.isin(np.arange(len(self.reference_seconds)), wanted)
        counts = ~np.isin(np.arange(len(is_found)), self.examples if exclude_examples else [])
        return (
            self.reference_seconds[is_found & counts],
            self.reference_seconds[~is_found & counts],
            np.delete(found, matched),
        )

    def counts(self, picking: PeakPicking, exclude_examples: bool) -> Counts:
        return _counts(*map(len, self.outcome(picking, exclude_examples)))


def f_measures(trials: Iterable[Trial], picking: PeakPicking, vocabulary_size: int) -> dict[str, float]:
    """Micro F sums all counts. Macro F averages a track's classes, then the tracks; macro* counts absent ones as 1."""
    scores, trials = {}, list(trials)
    for name, excluded in (("included", False), ("excluded", True)):
        tracks: dict[str, dict[str, Counts]] = collections.defaultdict(lambda: collections.defaultdict(Counts))
        for trial in trials:
            tracks[trial.track][trial.label] += trial.counts(picking, excluded)
        by_track = [[counts.f1 for counts in classes.values()] for classes in tracks.values()] or [[0.0]]
        total = sum((counts for classes in tracks.values() for counts in classes.values()), Counts())
        scores[f"micro_f1_{name}"] = total.f1
        scores[f"macro_f1_{name}"] = float(np.mean([np.mean(f1s) for f1s in by_track]))
        starred = [1 - (len(f1s) - sum(f1s)) / max(vocabulary_size, len(f1s)) for f1s in by_track]
        scores[f"macro_star_f1_{name}"] = float(np.mean(starred)) if trials else 0.0
        scores[f"reference_notes_{name}"] = total.reference
    return scores


def cross_validated(folds: Sequence[Sequence[Trial]], vocabulary_size: int, iterations: int) -> dict[str, float]:
    """The mean over folds, each scored with the peak picking that suits the next fold best."""
    tuned = [search_peak_picking(fold, iterations) for fold in (*folds[1:], folds[0])]
    scores = [f_measures(fold, picking, vocabulary_size) for fold, picking in zip(folds, tuned, strict=True)]
    return {name: float(np.mean([fold[name] for fold in scores])) for name in scores[0] if "f1" in name}


def search_peak_picking(trials: Sequence[Trial], iterations: int) -> PeakPicking:
    """The best of random settings by micro F. To be quick, it joins the trials and counts on whole frames."""
    curves = [np.pad(trial.probability.astype(np.float32), (0, _GAP_FRAMES)) for trial in trials]
    starts = np.cumsum([0, *map(len, curves)])
    rate, peaks = trials[0].frames_per_second, Peaks(np.concatenate(curves))
    references = np.sort(
        np.concatenate([start + trial.reference_seconds * rate for start, trial in zip(starts, trials, strict=False)])
    )
    boundaries = (references[1:] + references[:-1]) / 2

    def f1(picking: PeakPicking) -> float:
        frames = peaks.pick(picking)
        nearest = np.searchsorted(boundaries, frames)
        matched = np.unique(nearest[np.abs(references[nearest] - frames) <= TOLERANCE_SECONDS * rate])
        return Counts(len(matched), len(references), len(frames)).f1

    rng = np.random.default_rng(0)
    frames = rng.integers([1, 1, 0, 0, 0], [8, 8, 40, 40, 8], (iterations, 5)).tolist()
    candidates = (PeakPicking(w1, w2, w3, w4, rng.uniform(0.02, 0.9), w5) for w1, w2, w3, w4, w5 in frames)
    return max(candidates, key=f1)


def polyphony_at(seconds: Seconds, classes: Iterable[Seconds]) -> Int[np.ndarray, "hits"]:
    """How many classes are struck in a 20 ms window around each time, from 1 to the last of `POLYPHONIES`."""
    half = TOLERANCE_SECONDS / 2 + 1e-9
    struck = [np.searchsorted(hits, seconds + half) > np.searchsorted(hits, seconds - half) for hits in classes]
    return np.clip(np.sum(struck, axis=0), POLYPHONIES[0], POLYPHONIES[-1])


def counts_by_polyphony(trial: Trial, classes: Sequence[Seconds], picking: PeakPicking) -> dict[int, Counts]:
    """With the examples excluded, split by the polyphony where each hit or false alarm falls."""
    outcome = [polyphony_at(seconds, classes) for seconds in trial.outcome(picking, exclude_examples=True)]
    return {level: _counts(*(int(np.sum(levels == level)) for levels in outcome)) for level in POLYPHONIES}


def _counts(found: int, missed: int, false_alarms: int) -> Counts:
    return Counts(found, found + missed, found + false_alarms)
