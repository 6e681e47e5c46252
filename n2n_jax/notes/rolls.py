"""Drum hits as arrays of frames, and back."""

import dataclasses

import numpy as np
from jaxtyping import Float

from n2n_jax.notes.drums import SEVEN_DRUMS, UNMAPPED
from n2n_jax.notes.notes import Notes

# Onset, then velocity, both from -1 (no hit) to 1.
Roll = Float[np.ndarray, "frames drums 2"]
DRUM_COUNT = len(SEVEN_DRUMS)
# Of two peaks on one drum this close, only the higher is a hit.
PEAK_RADIUS_FRAMES = 2


@dataclasses.dataclass(frozen=True)
class DrumRoll:
    # At 0 a hit fills its nearest frame, as in the paper. Otherwise it is a parabola centred on its exact time.
    # A hit that may lie in either of two frames then has a median that is not "none" in both.
    half_width_frames: float = 0.0
    # The share of a full onset that a peak must reach.
    threshold: float = 0.5

    def encode(self, hits: Notes, frames: int, frames_per_second: float) -> Roll:
        drums = SEVEN_DRUMS.classify(hits.pitch)
        centres = hits.onset_seconds[:, None] * frames_per_second
        reach = int(np.ceil(self.half_width_frames))
        frame = np.round(centres).astype(int) + np.arange(-reach, reach + 1)
        onset = 1 - ((frame - centres) / self.half_width_frames) ** 2 if reach else np.ones(frame.shape)
        values = onset[..., None] * np.stack([np.ones(len(hits)), hits.velocity / 127], axis=-1)[:, None]
        inside = (frame >= 0) & (frame < frames) & (hits.is_drum & (drums != UNMAPPED))[:, None]
        roll = np.zeros((frames, DRUM_COUNT, 2), np.float32)
        np.maximum.at(roll, (frame[inside], np.broadcast_to(drums[:, None], frame.shape)[inside]), values[inside])
        return 2 * roll - 1

    def decode(self, roll: Roll, frames_per_second: float) -> Notes:
        onset, weighted_velocity = np.moveaxis((roll + 1) / 2, -1, 0)
        padded = np.pad(onset, ((PEAK_RADIUS_FRAMES, PEAK_RADIUS_FRAMES), (0, 0)))
        frame, drum = np.nonzero(onset > self.threshold)
        around = padded[frame[:, None] + np.arange(2 * PEAK_RADIUS_FRAMES + 1), drum[:, None]]
        is_peak = around.argmax(axis=1) == PEAK_RADIUS_FRAMES
        frame, drum = frame[is_peak], drum[is_peak]
        before, peak, after = around[is_peak, PEAK_RADIUS_FRAMES - 1 : PEAK_RADIUS_FRAMES + 2].T
        shift = (after - before) / (2 * (2 * peak - before - after)) if self.half_width_frames else 0
        # Every frame of a wide hit gives its velocity, and their mean is steadier than the peak's alone.
        reach = int(self.half_width_frames > 1)
        span = np.clip(frame[:, None] + np.arange(-reach, reach + 1), 0, len(roll) - 1), drum[:, None]
        velocity = np.clip(np.round(127 * weighted_velocity[span].sum(axis=1) / onset[span].sum(axis=1)), 1, 127)
        return Notes.from_hits((frame + shift) / frames_per_second, SEVEN_DRUMS.written_pitch(drum), velocity)
