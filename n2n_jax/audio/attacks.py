"""Taking pre-echo out of a signal whose onsets are known, as a step of Griffin-Lim's iteration.

A frame's magnitudes do not say where in its window a hit falls, so guessed phases spread the hit over all of it.
"""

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

    # From 1, through each part's gain at its start and the last one's again, and quickly back to 1.
    rise = max(round(_RISE_SHARE * window_samples), 1)
    knots = [0, *range(part // 2, _PARTS * part, part), _PARTS * part - rise, _PARTS * part]
    cleaned = samples.copy()
    for onset, gains in zip(onsets, part_gains, strict=True):
        curve = np.interp(np.arange(_PARTS * part), knots, [1, *gains, gains[-1], 1])
        cleaned[onset - _PARTS * part : onset] *= curve
    return cleaned
