"""General MIDI's curve, on which amplitude goes with the square of velocity."""

import numpy as np
from jaxtyping import Float, Int

GENERAL_MIDI_EXPONENT = 2.0
DB_PER_DECADE = 20 * GENERAL_MIDI_EXPONENT


def amplify(
    velocity: Float[np.ndarray, "hits"] | float, gain_db: Float[np.ndarray, "hits"] | float
) -> Int[np.ndarray, "hits"]:
    """The velocity that is `gain_db` louder."""
    ratio = 10 ** (gain_db / DB_PER_DECADE)
    amplified = np.round(velocity * ratio)
    return np.clip(amplified, 1, 127).astype(int)
