"""Up to two bars of hits as the network's inputs: the MIDI binarizer, and the content aligner's table."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from n2n_jax.audio.loudness import loudness_db
from n2n_jax.audio.spectrogram import MelSpectrogram
from n2n_jax.models.break_the_beat.config import BEATS, BeatConfig
from n2n_jax.notes.drums import NINE_DRUMS, UNMAPPED
from n2n_jax.notes.notes import UNKNOWN_VELOCITY, USUAL_VELOCITY, Notes

DRUMS = len(NINE_DRUMS)
_USUAL_LOUDNESS_DB = -16.0

Times = Float[np.ndarray, "beats"]


class Loop(NamedTuple):
    """Times are from the start of its first latent frame."""

    hits: Notes
    # Of nine beats, the last of which ends the two bars.
    beat_seconds: Times
    frames: int

    @classmethod
    def steady(cls, hits: Notes, bpm: float, seconds: float, config: BeatConfig) -> "Loop":
        frames = int(min(seconds, BEATS * 60 / bpm) / config.latent_seconds)
        return cls(hits, np.arange(BEATS + 1) * 60 / bpm, int(np.clip(frames, 1, config.latent_frames)))


def playable(hits: Notes) -> Notes:
    hits = hits[NINE_DRUMS.classify(hits.pitch) != UNMAPPED]
    return hits.replace(velocity=np.where(hits.velocity == UNKNOWN_VELOCITY, USUAL_VELOCITY, hits.velocity))


def binarize(loop: Loop, config: BeatConfig) -> Float[np.ndarray, "steps 10"]:
    """Each hit on its nearest step: nine columns of arrangement, and a tenth of taps."""
    grid, step_seconds = np.zeros((config.grid_steps, DRUMS + 1), np.float32), _step_seconds(loop, config)
    hits = loop.hits.between(1.5 * step_seconds[0] - step_seconds[1] / 2, step_seconds[-1])
    steps, drums = _nearest(step_seconds[:-1], hits.onset_seconds), NINE_DRUMS.classify(hits.pitch)
    np.maximum.at(grid, (steps, drums), hits.velocity / 127 if config.velocities else 1)
    grid[:, DRUMS] = grid.max(axis=1)
    return grid


def loop_inputs(loop: Loop, config: BeatConfig) -> dict[str, np.ndarray]:
    """`step_of_frame` is the content aligner: the step nearest in time to the middle of each latent frame."""
    step_seconds, seconds = _step_seconds(loop, config)[:-1], loop.frames * config.latent_seconds
    return {
        "grid": binarize(loop, config),
        "has_step": step_seconds < max(seconds, step_seconds[1]),
        "step_of_frame": _nearest(step_seconds, (np.arange(config.latent_frames) + 0.5) * config.latent_seconds).astype(
            np.int32
        ),
        "has_frame": np.arange(config.latent_frames) < loop.frames,
    }


def usual_gain(reference: Float[np.ndarray, "samples"]) -> np.float32:
    """Brings a reference to one loudness, so that its own gain changes nothing."""
    power = (
        np.pad(reference, (0, -len(reference) % (2 * MelSpectrogram.hop_samples))).reshape(
            -1, 2 * MelSpectrogram.hop_samples
        )
        ** 2
    )
    return np.float32(10 ** ((_USUAL_LOUDNESS_DB - loudness_db(np.repeat(power.mean(axis=1), 2))) / 20))


def _step_seconds(loop: Loop, config: BeatConfig) -> Float[np.ndarray, "steps+1"]:
    return np.interp(np.linspace(0, BEATS, config.grid_steps + 1), np.arange(BEATS + 1), loop.beat_seconds)


def _nearest(places: np.ndarray, times: np.ndarray) -> Int[np.ndarray, "times"]:
    return np.searchsorted((places[1:] + places[:-1]) / 2, times)
