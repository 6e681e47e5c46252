"""Where each pitch's harmonics fall among the mel bins."""

import numpy as np
from jaxtyping import Float

from n2n_jax.audio.mel_codec import MelCodec
from n2n_jax.audio.mel_filters import band_edges_hz


def bin_centres_hz(codec: MelCodec) -> Float[np.ndarray, "bins"]:
    return _band_edges_hz(codec)[1:-1]


def harmonic_numbers(codec: MelCodec) -> Float[np.ndarray, "pitches bins"]:
    """Each bin's frequency, as a multiple of each MIDI pitch's fundamental."""
    fundamental_hz = 440 * 2 ** ((np.arange(128) - 69) / 12)
    return bin_centres_hz(codec) / fundamental_hz[:, None]


def harmonic_combs(codec: MelCodec) -> Float[np.ndarray, "pitches bins"]:
    """Log spectra with a Gaussian bump at each harmonic, as wide as the window and the mel band make it.

    Pitch 0 stands for the drums, and is flat.
    """
    edges_hz = _band_edges_hz(codec)
    band_width_hz = edges_hz[2:] - edges_hz[:-2]
    bump_width_hz = np.hypot(18, band_width_hz / 4)

    harmonic_number = harmonic_numbers(codec)
    nearest_harmonic = np.maximum(harmonic_number.round(), 1)
    distance_hz = np.abs(harmonic_number - nearest_harmonic) / harmonic_number * bin_centres_hz(codec)
    bumps = np.exp(-((distance_hz / bump_width_hz) ** 2))

    is_pitched = np.arange(128) > 0
    return np.log(bumps + 0.04) * is_pitched[:, None]


def _band_edges_hz(codec: MelCodec) -> Float[np.ndarray, "bins+2"]:
    return band_edges_hz(codec.bins, 0, codec.sample_rate / 2)
