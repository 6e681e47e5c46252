"""The `colour_limit_db` departure: a rule that tells the denoiser how a reference's colour differs from the head's.

The denoiser reads a context's colour from its residual against the note head's estimate. A reference's notes are not
known, so the head cannot estimate it, and the head's sound of the piece stands in.
"""

import numpy as np
from jaxtyping import Float
from scipy.ndimage import gaussian_filter1d

from n2n_jax.audio.mel_codec import Frames, MelCodec

# Wide enough to blur partials, which belong to the notes and not to the colour.
_SMOOTHING_BINS = 6
_AUDIBLE_RANGE_DB = 50
_DB_PER_LOG_MAGNITUDE = 20 / np.log(10)


def without_colour(reference: Frames, piece_estimate: Frames, codec: MelCodec, limit_db: float) -> Frames:
    """The reference as it would be with the spectral envelope that the head gives the piece."""
    difference_db = _envelope_db(reference, codec) - _envelope_db(piece_estimate, codec)
    colour_db = difference_db - np.median(difference_db)
    limited_db = limit_db * np.tanh(colour_db / limit_db)
    log_magnitude = codec.unscale(reference) - limited_db / _DB_PER_LOG_MAGNITUDE
    return codec.scale(log_magnitude).astype(np.float32)


def _envelope_db(frames: Frames, codec: MelCodec) -> Float[np.ndarray, "bins"]:
    power = np.exp(2 * codec.unscale(frames)).mean(axis=0)
    decibels = 10 * np.log10(gaussian_filter1d(power, _SMOOTHING_BINS))
    return np.maximum(decibels, decibels.max() - _AUDIBLE_RANGE_DB)
