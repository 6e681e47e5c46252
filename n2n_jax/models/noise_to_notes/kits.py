"""From a roll's drums to the pitches of the kit that the user asked for."""

import itertools

import numpy as np
from jaxtyping import Float, Int

from n2n_jax.models.noise_to_notes import articulation
from n2n_jax.notes.drums import TOMS_FROM_LOW_TO_HIGH, Pitch
from n2n_jax.notes.notes import Notes
from n2n_jax.notes.stitching import NO_MATCH, nearest_hit

EXTRA_PERCUSSION = (Pitch.CLAP, Pitch.COWBELL, Pitch.TAMBOURINE)
_SAME_BACKBEAT_SECONDS = 0.04
# The columns that choose among each drum's strokes.
_STROKE_COLUMNS = {
    Pitch.SNARE: articulation.SNARE_COLUMNS,
    Pitch.CLOSED_HAT: articulation.HI_HAT_COLUMNS,
}
# The usual notes of a floor, middle and high tom. They decide only where fewer than three toms are heard.
_USUAL_TOM_OCTAVES = np.log2(np.array([88, 120, 160]) / articulation.MIDDLE_TOM_HZ)
# How far the notes heard in one tom's hits scatter.
_TOM_SCATTER_OCTAVES = 0.06
# A cluster of hits with less than this share of the largest one's weight is not a tom of its own.
_SMALLEST_TOM_SHARE = 0.08
_OCTAVE_GRID = np.arange(-2, 2, 0.01)


def as_basic_kit(hits: Notes) -> Notes:
    """The paper's seven drums: a clap is a snare, and cowbell and tambourine are left out."""
    is_extra = np.isin(hits.pitch, EXTRA_PERCUSSION)
    kit = hits[~is_extra]
    claps = hits[hits.pitch == Pitch.CLAP]
    claps = claps.replace(pitch=Pitch.SNARE)
    snare_of_clap = nearest_hit(claps, kit, _SAME_BACKBEAT_SECONDS)
    lone_claps = claps[snare_of_clap == NO_MATCH]
    return Notes.concatenate([kit, lone_claps])


def as_full_kit(hits: Notes, track: Float[np.ndarray, "frames columns"], frames_per_second: float) -> Notes:
    """Gives each snare and hi-hat hit its stroke, and each tom hit its height, from the head's `track`."""
    onset_frame = np.round(hits.onset_seconds * frames_per_second).astype(int)
    nearby_frames = onset_frame[:, None] + np.arange(-1, 2)
    nearby_frames = np.clip(nearby_frames, 0, len(track) - 1)
    at_hits = track[nearby_frames].mean(axis=1)

    pitch = hits.pitch.copy()
    for drum, columns in _STROKE_COLUMNS.items():
        is_drum = hits.pitch == drum
        strokes = np.array(articulation.STROKES[columns])
        logits = at_hits[is_drum, columns]
        pitch[is_drum] = strokes[logits.argmax(axis=1)]
    is_tom = hits.pitch == Pitch.MIDDLE_TOM
    if is_tom.any():
        octaves = at_hits[is_tom, articulation.TOM_COLUMN]
        heights = tom_heights(octaves, hits.velocity[is_tom])
        pitch[is_tom] = np.array(TOMS_FROM_LOW_TO_HIGH)[heights]
    return hits.replace(pitch=pitch)


def tom_heights(octaves: Float[np.ndarray, "hits"], velocity: Int[np.ndarray, "hits"]) -> Int[np.ndarray, "hits"]:
    """0, 1 or 2 for the floor, middle or high tom. All hits are clustered at once, so a drum keeps its height."""
    tom_octaves, weights = _modes(octaves, velocity)
    tom_of_hit = _nearest(octaves, tom_octaves)
    height_of_tom = _heights_of_toms(tom_octaves, weights)
    return height_of_tom[tom_of_hit]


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
