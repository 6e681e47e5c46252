"""At which pitches the rhythm model's hits are written, so that they match the part that they join."""

import numpy as np

from n2n_jax.models.noise_to_notes import kits
from n2n_jax.notes.drums import FULL_KIT, SEVEN_DRUMS
from n2n_jax.notes.notes import Notes
from n2n_jax.notes.stitching import SEAM_SECONDS


def voiced_like(hits: Notes, part: Notes, full_kit: bool) -> Notes:
    """A drum that `part` has takes its commonest pitch there. Any other is on the basic kit, unless `full_kit`."""
    drum_in_part = FULL_KIT.classify(part.pitch)
    if not full_kit:
        is_new = ~np.isin(FULL_KIT.classify(hits.pitch), drum_in_part)
        hits = Notes.concatenate([hits[~is_new], _on_basic_kit(hits[is_new])])
    drum = FULL_KIT.classify(hits.pitch)
    pitch = hits.pitch.copy()
    for shared in np.intersect1d(drum, drum_in_part):
        pitch[drum == shared] = np.bincount(part.pitch[drum_in_part == shared]).argmax()
    return _without_doubles(hits.replace(pitch=pitch))


def _on_basic_kit(hits: Notes) -> Notes:
    folded = SEVEN_DRUMS.written_pitch(SEVEN_DRUMS.classify(hits.pitch))
    pitch = np.where(np.isin(hits.pitch, kits.EXTRA_PERCUSSION), hits.pitch, folded)
    return kits.as_basic_kit(hits.replace(pitch=pitch))


def _without_doubles(hits: Notes) -> Notes:
    """Two toms that were struck together may now be one. The first stroke stands for both."""
    by_pitch = np.argsort(hits.pitch, kind="stable")
    is_same_pitch = np.diff(hits.pitch[by_pitch]) == 0
    is_at_once = np.diff(hits.onset_seconds[by_pitch]) < SEAM_SECONDS
    is_kept = np.ones(len(hits), bool)
    is_kept[by_pitch[1:][is_same_pitch & is_at_once]] = False
    return hits[is_kept]
