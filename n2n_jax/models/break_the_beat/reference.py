"""Choosing which two bars of a longer reference the model hears."""

import numpy as np

from n2n_jax.models.break_the_beat.config import BEATS, BeatConfig
from n2n_jax.models.break_the_beat.timeline import playable_beats
from n2n_jax.notes.drums import SEVEN_DRUMS
from n2n_jax.notes.notes import Notes

# The kick and the snare say most about a kit.
_WORTH = np.array([3, 3, 1, 2, 1, 1, 0.3])
_ATTACK_SECONDS = 0.02


def best_excerpt(hits: Notes, config: BeatConfig) -> tuple[float, float]:
    """The start and tempo of the two bars in which the most drums are struck firmly, and more than once."""
    beats = playable_beats(hits.beat_seconds, float(hits.onset_seconds[-1]))

    def worth(first: int) -> float:
        end = min(beats[first + BEATS], beats[first] + config.latent_frames * config.latent_seconds)
        inside = hits.between(beats[first] - _ATTACK_SECONDS, end - 0.2)
        strength = np.bincount(SEVEN_DRUMS.classify(inside.pitch), (inside.velocity / 100) ** 4, len(_WORTH))
        return float(_WORTH @ np.tanh(strength))

    first = max(range(len(beats) - BEATS), key=worth)
    return beats[first] - _ATTACK_SECONDS, BEATS * 60 / (beats[first + BEATS] - beats[first])
