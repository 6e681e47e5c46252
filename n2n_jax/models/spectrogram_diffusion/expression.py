"""Playing volume, expression and pitch bend, for which the paper's tokens have no place.

A note head takes them note by note. Without one, the loudness is laid over the frames that the model has made.
"""

import numpy as np
from jaxtyping import Float

from n2n_jax.audio.mel_codec import Frames, MelCodec
from n2n_jax.models.spectrogram_diffusion.harmonics import harmonic_combs, harmonic_numbers
from n2n_jax.notes.expression import ExpressiveNotes
from n2n_jax.notes.notes import played_velocity

# A bend is played in steps of this size.
BEND_STEP_SEMITONES = 0.25
# Roughly how fast a note's power dies away, once it is released.
_RELEASE_SECONDS = 0.15
_SHORTEST_SECONDS = 0.05


def bent_at_onsets(notes: ExpressiveNotes) -> ExpressiveNotes:
    """Each note at the pitch nearest to where it starts to sound, which is all that tokens can say."""
    bend_semitones = notes.controls_at(notes.onset_seconds[:, None]).bend_semitones[:, 0]
    pitch = np.clip(notes.pitch + np.round(bend_semitones), 0, 127)
    return notes.replace(pitch=pitch)


def count_unplayable_bends(notes: ExpressiveNotes) -> int:
    """How many notes stray audibly from the pitch that `bent_at_onsets` gives them."""
    at_onset = notes.controls_at(notes.onset_seconds[:, None]).bend_semitones
    strays_semitones = np.abs(notes.bend_extremes() - np.round(at_onset))
    return int(np.sum(strays_semitones.max(axis=1, initial=0) >= BEND_STEP_SEMITONES))


def with_gains(
    frames: Frames, sounding: ExpressiveNotes, seconds: Float[np.ndarray, "frames"], codec: MelCodec
) -> Frames:
    """Each bin takes the gains of the notes that likely fill it. For one channel that is exact."""
    gain = sounding.controls_at(seconds[None]).gain
    if not len(sounding) or (gain == 1).all():
        return frames
    envelopes = _rough_envelopes(sounding, seconds)
    spectra = _rough_spectra(sounding, codec)
    power_gain = ((gain**2 * envelopes).T @ spectra) / (envelopes.T @ spectra)
    log_mel = codec.unscale(frames) + np.log(power_gain + 1e-12) / 2
    return np.clip(codec.scale(log_mel), -1, 1).astype(np.float32)


def _rough_envelopes(notes: ExpressiveNotes, seconds: Float[np.ndarray, "frames"]) -> Float[np.ndarray, "notes frames"]:
    """In power, and never 0."""
    offsets = np.where(notes.is_drum, notes.onset_seconds + _SHORTEST_SECONDS, notes.offset_seconds)
    early_seconds = np.maximum(notes.onset_seconds[:, None] - _SHORTEST_SECONDS - seconds, 0)
    late_seconds = np.maximum(seconds - offsets[:, None], 0)
    decay = late_seconds / _RELEASE_SECONDS + 10 * early_seconds / _RELEASE_SECONDS
    velocity = played_velocity(notes)
    return velocity[:, None] ** 2 * np.exp(-np.minimum(decay, 60))


def _rough_spectra(notes: ExpressiveNotes, codec: MelCodec) -> Float[np.ndarray, "notes bins"]:
    """In power. Harmonics fall by 6 dB an octave, and a drum is faint noise."""
    harmonic_number = harmonic_numbers(codec)[notes.pitch]
    slope = np.where(harmonic_number < 0.7, 1e-2, 1 / np.maximum(harmonic_number, 1) ** 2)
    pitched = np.exp(2 * harmonic_combs(codec)[notes.pitch]) * slope
    return np.where(notes.is_drum[:, None], 0.02, pitched)
