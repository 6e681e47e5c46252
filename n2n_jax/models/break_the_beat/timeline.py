"""Covering a drum part of any length, tempo map and metre with overlapping loops."""

from collections.abc import Iterator

import numpy as np

from n2n_jax.models.break_the_beat.config import BEATS, BeatConfig
from n2n_jax.models.break_the_beat.loops import Loop, Times
from n2n_jax.notes.notes import Notes

# The models have heard beats of about these lengths.
_SHORTEST_BEAT_SECONDS, _LONGEST_BEAT_SECONDS = 0.25, 1.0
_RINGING_SECONDS = 4.0


def playable_beats(beat_seconds: Times | None, seconds: float) -> Times:
    """Beats until two bars past `seconds`. Where the tempo is extreme, they come at a half or a double of it."""
    written = np.array([0, 0.5]) if beat_seconds is None or len(beat_seconds) < 2 else beat_seconds
    beats = [0.0]
    while len(beats) <= BEATS or beats[-BEATS - 1] < seconds:
        following = int(np.searchsorted(written, beats[-1] + _SHORTEST_BEAT_SECONDS))
        if following < len(written) and written[following] <= beats[-1] + _LONGEST_BEAT_SECONDS:
            beats.append(written[following])
            continue
        following = min(following, len(written) - 1)
        period = max(written[following] - written[following - 1], 1e-6)
        octaves = np.ceil(np.log2(period / _LONGEST_BEAT_SECONDS)).clip(0) + np.floor(
            np.log2(period / _SHORTEST_BEAT_SECONDS)
        ).clip(max=0)
        beats.append(beats[-1] + period / 2**octaves)
    return np.array(beats)


def overlapping_loops(
    hits: Notes, beats: Times, seconds: float, lead_in_frames: int, config: BeatConfig
) -> Iterator[tuple[int, Loop]]:
    """Each loop with its first latent frame. One starts a bar after the last, or sooner if the last was short."""
    first, start = 0, -lead_in_frames
    while True:
        origin = start * config.latent_seconds
        own_beats = beats[first : first + BEATS + 1] - origin
        frames = min(int(own_beats[-1] / config.latent_seconds), config.latent_frames)
        length = frames * config.latent_seconds
        yield (
            start,
            Loop(hits.between(origin - _RINGING_SECONDS, origin + length + 0.1).shifted(-origin), own_beats, frames),
        )
        if origin + length >= seconds:
            return
        first += int(np.clip(np.searchsorted(own_beats, length) - 2, 1, BEATS // 2))
        start = int(beats[first] / config.latent_seconds)
