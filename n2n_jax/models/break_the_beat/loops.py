"""Up to two bars of hits as the network's inputs: the MIDI Binarizer (section 3.1) and the Content Aligner (3.3)."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from n2n_jax.audio.loudness import loudness_db
from n2n_jax.audio.spectrogram import MelSpectrogram
from n2n_jax.models.break_the_beat.config import BEATS, BeatConfig, Sound, as_mono
from n2n_jax.notes.drums import NINE_DRUMS, UNMAPPED
from n2n_jax.notes.notes import Notes, played_velocity

DRUMS = len(NINE_DRUMS)
# The grid's column of onsets, after those of the drums.
TAP_COLUMN = DRUMS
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
        """At one tempo, and `seconds` long if that is less than two bars."""
        beat_seconds = np.arange(BEATS + 1) * 60 / bpm
        seconds = min(seconds, BEATS * 60 / bpm)
        frames = np.clip(int(seconds / config.latent_seconds), 1, config.latent_frames)
        return cls(hits, beat_seconds, int(frames))


def playable(hits: Notes) -> Notes:
    """The hits of the paper's nine drums, each with a velocity."""
    hits = hits[NINE_DRUMS.classify(hits.pitch) != UNMAPPED]
    velocity = played_velocity(hits)
    return hits.replace(velocity=velocity)


def binarize(loop: Loop, config: BeatConfig) -> Float[np.ndarray, "steps 10"]:
    """The MIDI Binarizer, which puts each hit on its nearest step: nine columns of Arrangement, and a tenth of Tap."""
    step_seconds = _step_seconds(loop, config)
    half_a_step_early = 1.5 * step_seconds[0] - step_seconds[1] / 2
    hits = loop.hits.between(half_a_step_early, step_seconds[-1])

    steps = _nearest(step_seconds[:-1], hits.onset_seconds)
    drums = NINE_DRUMS.classify(hits.pitch)
    values = hits.velocity / 127 if config.velocities else 1
    grid = np.zeros((config.grid_steps, DRUMS + 1), np.float32)
    np.maximum.at(grid, (steps, drums), values)
    grid[:, TAP_COLUMN] = grid.max(axis=1)
    return grid


def loop_inputs(loop: Loop, config: BeatConfig) -> dict[str, np.ndarray]:
    """`step_of_frame` is the Content Aligner: the step nearest in time to the middle of each latent frame."""
    step_seconds = _step_seconds(loop, config)[:-1]
    frames = np.arange(config.latent_frames)
    frame_seconds = (frames + 0.5) * config.latent_seconds
    # However short a loop is, it keeps its first step.
    end_seconds = max(loop.frames * config.latent_seconds, step_seconds[1])
    return {
        "grid": binarize(loop, config),
        "has_step": step_seconds < end_seconds,
        "step_of_frame": _nearest(step_seconds, frame_seconds).astype(np.int32),
        "has_frame": frames < loop.frames,
    }


def usual_gain(reference: Sound) -> np.float32:
    """Brings a reference to one loudness, so that its own gain changes nothing."""
    # Loudness is measured from each hop's power, here taken over two hops at a time.
    block_samples = 2 * MelSpectrogram.hop_samples
    power = as_mono(reference**2)
    padded = np.pad(power, (0, -len(power) % block_samples))
    block_power = padded.reshape(-1, block_samples).mean(axis=1)
    gain_db = _USUAL_LOUDNESS_DB - loudness_db(np.repeat(block_power, 2))
    return np.float32(10 ** (gain_db / 20))


def _step_seconds(loop: Loop, config: BeatConfig) -> Float[np.ndarray, "steps+1"]:
    """The time of each step of the grid, and of its end."""
    step_beats = np.linspace(0, BEATS, config.grid_steps + 1)
    return np.interp(step_beats, np.arange(BEATS + 1), loop.beat_seconds)


def _nearest(places: Float[np.ndarray, "places"], times: Float[np.ndarray, "times"]) -> Int[np.ndarray, "times"]:
    midpoints = (places[1:] + places[:-1]) / 2
    return np.searchsorted(midpoints, times)
