"""Taking pre-echo out of a signal whose onsets are known, as a step of Griffin-Lim's iteration.

A frame's magnitudes do not say where in its window a hit falls, so guessed phases spread the hit over all of it.
"""

import functools

import numpy as np
from jaxtyping import Float, Int

Samples = Float[np.ndarray, "samples"]

# The window before an onset is judged in this many parts, since pre-echo grows towards the onset.
_PARTS = 4
# The gain comes back over this share of a window, which ends at the onset.
_RISE_SHARE = 1 / 256


def without_pre_echo(samples: Samples, onsets: Int[np.ndarray, "onsets"], window_samples: int) -> Samples:
    """The window before each onset is made no louder than what was ringing as it began.

    Args:
        onsets: In samples, rising. One that closely follows another is left alone, since nothing rings between them.
    """
    part = window_samples // _PARTS
    ringing_length = 2 * part
    reach = _PARTS * part + ringing_length
    is_clear = np.diff(onsets, prepend=onsets[:1] - reach) >= reach
    onsets = onsets[is_clear & (onsets >= reach) & (onsets <= len(samples))]

    before = onsets[:, None] + np.arange(-reach, 0)
    ringing, suspect = np.split(samples[before], [ringing_length], axis=1)
    ringing_level = ringing.std(axis=1, keepdims=True)
    part_levels = suspect.reshape(len(onsets), _PARTS, part).std(axis=2)
    part_gains = np.minimum(ringing_level / (part_levels + 1e-12), 1)

    cleaned = samples.copy()
    cleaned[before[:, ringing_length:]] *= 1 - (1 - part_gains) @ _part_shapes(window_samples)
    return cleaned


@functools.cache
def _part_shapes(window_samples: int) -> Float[np.ndarray, "parts samples"]:
    """How far each part's gain acts: most at its middle, and for the last part until just before the onset."""
    part = window_samples // _PARTS
    length = _PARTS * part
    rise = max(round(_RISE_SHARE * window_samples), 1)
    knots = [0, *range(part // 2, length, part), length - rise, length]
    shapes = [np.interp(np.arange(length), knots, [0, *is_part, is_part[-1], 0]) for is_part in np.eye(_PARTS)]
    return np.array(shapes, np.float32)
