"""Velocity labels that say how loud a hit is, and not how hard it was played.

A kit's mix cannot be told from a few seconds of audio. Trained on the played velocities, a model guesses the mix
anew in each window, and equal hits come out unequal.
"""

import numpy as np
from jaxtyping import Float

from n2n_jax.audio.loudness import loudness_db, to_power
from n2n_jax.notes.notes import Notes
from n2n_jax.notes.velocity_curve import amplify
from n2n_jax.synthetic_data.random_kits import LEVEL_DB
from n2n_jax.synthetic_data.sampler import Kit
from n2n_jax.synthetic_data.sounds import Stroke

_STRONG_HIT_VELOCITY = 100
# At one velocity, SoundFonts' kicks are 0 to 8 dB louder than their snares, and E-GMD's are too.
USUAL_LEVEL_DB = {
    **{stroke: mean_db for stroke, (mean_db, _) in LEVEL_DB.items()},
    Stroke.KICK: 4,
    Stroke.TOM: 0,
}
# Where cymbals are the loudest thing, they would otherwise all be at 127.
_HEADROOM_DB = 3.0
_FRAMES_PER_SECOND = 100


def with_heard_velocities(hits: Notes, kit: Kit) -> Notes:
    """The velocities that would give these hits' levels on a kit of usual balance, with strong hits at 100."""
    if not len(hits):
        return hits
    amplitudes = []
    usual_db = []
    for pitch, velocity in zip(hits.pitch, hits.velocity, strict=True):
        voice = kit[pitch]
        amplitudes.append(voice.amplitude(velocity))
        usual_db.append(USUAL_LEVEL_DB[voice.stroke])
    level_db = 20 * np.log10(amplitudes)
    above_usual_db = level_db - usual_db

    overall_db = _loudness_of_hits_db(hits, level_db)
    strongest_db = _loudness_of_hits_db(hits, above_usual_db)
    reference_db = max(overall_db, strongest_db - _HEADROOM_DB)
    heard = amplify(_STRONG_HIT_VELOCITY, above_usual_db - reference_db)
    return hits.replace(velocity=heard)


def _loudness_of_hits_db(hits: Notes, level_db: Float[np.ndarray, "hits"]) -> float:
    """As a recording's is measured, with each hit's power in the frame of its onset."""
    onsets = np.maximum(hits.onset_seconds, 0)
    frames = np.round(onsets * _FRAMES_PER_SECOND).astype(int)
    frame_power = np.bincount(frames, to_power(level_db))
    return loudness_db(frame_power)
