"""Break-the-Beat's scores of alignment and of beat continuity, between made and true audio."""

import warnings

import librosa
import mir_eval.beat
import numpy as np

from n2n_jax.metrics.audio_scores import Samples
from n2n_jax.metrics.counts import Counts, match_onsets

TOLERANCE_SECONDS = 0.1
_QUIETEST_DB = -80.0


def detect_onsets(samples: Samples, sample_rate: int) -> np.ndarray:
    """librosa's detector at its defaults. It cannot hear a hit on the first sample, so silence goes before that."""
    lead_in = sample_rate // 10
    onsets = librosa.onset.onset_detect(y=np.pad(samples, (lead_in, 0)), sr=sample_rate, units="time")
    return np.maximum(onsets - lead_in / sample_rate, 0)


def onset_counts(true_seconds: np.ndarray, made_seconds: np.ndarray) -> Counts:
    return Counts(
        len(match_onsets(true_seconds, made_seconds, TOLERANCE_SECONDS)), len(true_seconds), len(made_seconds)
    )


def rhythm_scores(true: Samples, made: Samples, sample_rate: int) -> dict[str, float]:
    """The RMS error is the mean absolute difference of the frames' levels, in dB."""
    levels = [np.maximum(20 * np.log10(librosa.feature.rms(y=x)[0] + 1e-9), _QUIETEST_DB) for x in (true, made)]
    beats = [librosa.beat.beat_track(y=x, sr=sample_rate, units="time")[1] for x in (true, made)]
    with warnings.catch_warnings(action="ignore"):
        _, correct_level, _, any_level = mir_eval.beat.continuity(*beats)
    return {
        "onset_f1": onset_counts(*(detect_onsets(x, sample_rate) for x in (true, made))).f1,
        "rms_error_db": float(np.abs(levels[0] - levels[1]).mean()),
        "cmlt": float(correct_level),
        "amlt": float(any_level),
    }
