"""A rule that sorts a whole recording's tom hits into floor, middle and high tom."""

import itertools
import math

import numpy as np
from jaxtyping import Float, Int

from n2n_jax.audio.loudness import log_mel_to_power
from n2n_jax.audio.recording import Recording
from n2n_jax.models.noise_to_notes import articulation
from n2n_jax.notes.drums import TOMS_FROM_LOW_TO_HIGH

# A tom's timbre is its spectrum up to here, once the attack is over and before a fast fill's next stroke.
_TIMBRE_HIGHEST_HZ = 1200
_TIMBRE_DELAY_FRAMES = 2
_TIMBRE_FRAMES = 5
# Of power, so that the overtones count beside the fundamental.
_TIMBRE_EXPONENT = 0.25
# How far the timbres of one tom's hits scatter, and then their notes, once like hits have been averaged.
_TIMBRE_SCATTER = 0.1
_TOM_SCATTER_OCTAVES = 0.035
# Each hit is compared with no more others than this, so that the work grows only with the recording's length.
_MOST_COMPARED_HITS = 256
# The usual notes of a floor, middle and high tom. They decide only where fewer than three toms are heard.
_USUAL_TOM_OCTAVES = np.log2(np.array([88, 120, 160]) / articulation.MIDDLE_TOM_HZ)
# A cluster of hits with less than this share of the largest one's weight is not a tom of its own.
_SMALLEST_TOM_SHARE = 0.08
_OCTAVE_GRID = np.arange(-2, 2, 0.01)

Timbres = Float[np.ndarray, "hits bins"]


def timbres(recording: Recording, onset_frames: Int[np.ndarray, "hits"]) -> Timbres:
    """Each of unit length, so that a soft hit has the timbre of a loud one."""
    is_low = recording.spectrogram.band_edges_hz[1:-1] < _TIMBRE_HIGHEST_HZ
    spectra = []
    for frame in onset_frames:
        log_mel = recording.log_mel(frame + _TIMBRE_DELAY_FRAMES, _TIMBRE_FRAMES)
        spectra.append(log_mel_to_power(log_mel[:, is_low]).mean(axis=0))
    compressed = np.array(spectra) ** _TIMBRE_EXPONENT
    return compressed / np.linalg.norm(compressed, axis=1, keepdims=True)


def heights(
    octaves: Float[np.ndarray, "hits"], timbres: Timbres, velocity: Int[np.ndarray, "hits"]
) -> Int[np.ndarray, "hits"]:
    """0, 1 or 2 for the floor, middle or high tom. All hits are clustered at once, so a drum keeps its height."""
    octaves = _averaged_over_like_hits(octaves, timbres, velocity)
    tom_octaves, weights = _modes(octaves, velocity)
    tom_of_hit = _nearest(octaves, tom_octaves)
    height_of_tom = _heights_of_toms(tom_octaves, weights)
    return height_of_tom[tom_of_hit]


def _averaged_over_like_hits(
    octaves: Float[np.ndarray, "hits"], timbres: Timbres, velocity: Int[np.ndarray, "hits"]
) -> Float[np.ndarray, "hits"]:
    """The note that the network hears in one hit may be semitones out, but one drum's hits sound alike."""
    compared = slice(None, None, math.ceil(len(octaves) / _MOST_COMPARED_HITS))
    squared_distance = 2 - 2 * timbres @ timbres[compared].T  # [hits, compared]
    # From each hit's nearest, or the weights of one that is like no other would all round to 0.
    squared_distance -= squared_distance.min(axis=1, keepdims=True)
    weights = velocity[compared] * np.exp(-0.5 * squared_distance / _TIMBRE_SCATTER**2)
    weights /= weights.sum(axis=1, keepdims=True)

    # Twice, which also reaches the hits that are like the like ones.
    averaged = weights @ octaves[compared]
    return weights @ averaged[compared]


def _nearest(octaves: Float[np.ndarray, "notes"], candidates: Float[np.ndarray, "toms"]) -> Int[np.ndarray, "notes"]:
    distance = np.abs(octaves[:, None] - candidates)
    return distance.argmin(axis=1)


def _modes(
    octaves: Float[np.ndarray, "hits"], velocity: Int[np.ndarray, "hits"]
) -> tuple[Float[np.ndarray, "toms"], Float[np.ndarray, "toms"]]:
    """The places, rising, and the heights of the peaks of a kernel density estimate. Loud hits count for more."""
    cell_count = len(_OCTAVE_GRID)
    cell = np.searchsorted(_OCTAVE_GRID, octaves)
    cell = np.minimum(cell, cell_count - 1)
    histogram = np.bincount(cell, velocity, cell_count)
    distance = (_OCTAVE_GRID[:, None] - _OCTAVE_GRID) / _TOM_SCATTER_OCTAVES
    kernel = np.exp(-0.5 * distance**2)
    density = kernel @ histogram
    padded = np.pad(density, 1)
    is_peak = (density > padded[:-2]) & (density >= padded[2:])
    is_large = density > _SMALLEST_TOM_SHARE * density.max()
    is_tom = is_peak & is_large
    return _OCTAVE_GRID[is_tom], density[is_tom]


def _heights_of_toms(octaves: Float[np.ndarray, "toms"], weights: Float[np.ndarray, "toms"]) -> Int[np.ndarray, "toms"]:
    """Up to three toms each get a height of their own. Of more, the three most played do, and the rest join them."""
    height_count = len(TOMS_FROM_LOW_TO_HIGH)
    if len(octaves) >= height_count:
        most_played = np.argsort(weights)[-height_count:]
        low_to_high = np.sort(most_played)
        return _nearest(octaves, octaves[low_to_high])
    rising_heights = itertools.combinations(range(height_count), len(octaves))
    choices = np.array(list(rising_heights))
    error = _USUAL_TOM_OCTAVES[choices] - octaves
    misfit = np.sum(error**2, axis=1)
    return choices[misfit.argmin()]
