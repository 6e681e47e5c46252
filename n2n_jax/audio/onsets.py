"""Onsets by the rise of the spectrum, with no model."""

import numpy as np
from jaxtyping import Float

from n2n_jax.audio.recording import Recording

# How far a person's click usually is from the hit, and how far it is ever moved.
_CLICK_SPREAD_SECONDS, _REACH_SECONDS = 0.04, 0.1
_LONGEST_REGION_SECONDS = 1.0
_RISE_FRAMES = 3
# In the units of `relative_log_mel`: 60 dB below the strong hits, and the 3 dB by which steady noise flickers.
_FLOOR, _FLICKER = -1.0, 0.15


def onset_strength(recording: Recording, start_frame: int, frames: int) -> Float[np.ndarray, "frames"]:
    """The rise of the spectrum that ends on each frame."""
    log_mel = recording.log_mel(start_frame - _RISE_FRAMES, frames + _RISE_FRAMES)
    log_mel = np.maximum(log_mel, min(_FLOOR, log_mel.max() - 1.5))
    return np.maximum(log_mel[_RISE_FRAMES:] - log_mel[:-_RISE_FRAMES] - _FLICKER, 0).mean(axis=1)


def snap_to_onset(recording: Recording, start_seconds: float, end_seconds: float) -> int:
    """The frame of the onset that a click or a selection means: a near one, unless a far clearer one is in reach."""
    rate, end_seconds = (
        recording.spectrogram.frames_per_second,
        min(end_seconds, start_seconds + _LONGEST_REGION_SECONDS),
    )
    first = round((start_seconds - _REACH_SECONDS) * rate)
    frames = np.arange(first, round((end_seconds + _REACH_SECONDS) * rate) + 1)
    strength = onset_strength(recording, first - 1, len(frames) + 2)
    strength = strength[1:-1] * (strength[1:-1] >= np.maximum(strength[:-2], strength[2:]))
    # A selection starts just before its hit, and often ends just after the next has begun.
    distance = np.maximum(start_seconds - frames / rate, frames / rate - (start_seconds + end_seconds) / 2).clip(0)
    appeal = np.sqrt(strength) * np.exp(-0.5 * (distance / _CLICK_SPREAD_SECONDS) ** 2)
    # The rise is steepest one frame after the onset.
    frame = frames[appeal.argmax()] - 1 if appeal.any() else round(start_seconds * rate)
    return int(np.clip(frame, 0, recording.frames - 1))
