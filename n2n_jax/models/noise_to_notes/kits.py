"""From a roll's drums to the pitches of the kit that the user asked for."""

import numpy as np
from jaxtyping import Float

from n2n_jax.audio.recording import Recording
from n2n_jax.models.noise_to_notes import articulation, toms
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


def as_basic_kit(hits: Notes) -> Notes:
    """The paper's seven drums: a clap is a snare, and cowbell and tambourine are left out."""
    is_extra = np.isin(hits.pitch, EXTRA_PERCUSSION)
    kit = hits[~is_extra]
    claps = hits[hits.pitch == Pitch.CLAP]
    claps = claps.replace(pitch=Pitch.SNARE)
    snare_of_clap = nearest_hit(claps, kit, _SAME_BACKBEAT_SECONDS)
    lone_claps = claps[snare_of_clap == NO_MATCH]
    return Notes.concatenate([kit, lone_claps])


def as_full_kit(
    hits: Notes, track: Float[np.ndarray, "frames columns"], recording: Recording, open_hat_bias: float = 0.0
) -> Notes:
    """Gives each snare and hi-hat hit its stroke, and each tom hit its height, from the head's `track`."""
    onset_frame = np.round(hits.onset_seconds * recording.spectrogram.frames_per_second).astype(int)
    nearby_frames = onset_frame[:, None] + np.arange(-1, 2)
    nearby_frames = np.clip(nearby_frames, 0, len(track) - 1)
    at_hits = track[nearby_frames].mean(axis=1)
    at_hits[:, articulation.STROKES.index(Pitch.OPEN_HAT)] += open_hat_bias

    pitch = hits.pitch.copy()
    for drum, columns in _STROKE_COLUMNS.items():
        is_drum = hits.pitch == drum
        strokes = np.array(articulation.STROKES[columns])
        logits = at_hits[is_drum, columns]
        pitch[is_drum] = strokes[logits.argmax(axis=1)]
    is_tom = hits.pitch == Pitch.MIDDLE_TOM
    if is_tom.any():
        octaves = at_hits[is_tom, articulation.TOM_COLUMN]
        timbres = toms.timbres(recording, onset_frame[is_tom])
        heights = toms.heights(octaves, timbres, hits.velocity[is_tom])
        pitch[is_tom] = np.array(TOMS_FROM_LOW_TO_HIGH)[heights]
    return hits.replace(pitch=pitch)
