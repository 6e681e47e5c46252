"""A number for each run of four bars, by which a passage that was played before is known again."""

import zlib

import numpy as np
from jaxtyping import Float, UInt32

from n2n_jax.notes.drums import FULL_KIT, NINE_DRUMS
from n2n_jax.notes.rhythm.steps import ONSET

RUN_BARS = 4
# In a rhythm model's folder: the fingerprints of the takes that it was trained on, as the tensor `runs`.
FINGERPRINTS_FILE = "fingerprints.safetensors"

_NINE_DRUM_OF_KIT = NINE_DRUMS.classify(FULL_KIT.written_pitch(np.arange(len(FULL_KIT))))
_IS_NINE_DRUM = _NINE_DRUM_OF_KIT[:, None] == np.arange(len(NINE_DRUMS))


def fingerprints(by_bar: Float[np.ndarray, "bars steps drums 3"]) -> UInt32[np.ndarray, "bars-3"]:
    """Of the run that starts at each bar. Only which of the nine drums is struck on which sixteenth counts."""
    is_struck = (by_bar[..., ONSET] > 0) @ _IS_NINE_DRUM
    runs = (is_struck[first : first + RUN_BARS] for first in range(len(by_bar) - RUN_BARS + 1))
    return np.array([zlib.crc32(run.tobytes()) for run in runs], np.uint32)
