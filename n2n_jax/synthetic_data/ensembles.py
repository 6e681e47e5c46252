"""An arrangement played in one of many sounds: a SoundFont, with perhaps a sampled piano and a sampled kit in it."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import soxr

from n2n_jax.notes.notes import Notes
from n2n_jax.notes.pedal import with_pedal
from n2n_jax.notes.piano_roll import KEYS, LOWEST_PITCH
from n2n_jax.synthetic_data import arrangements, effects, piano_action, sampler, soundfonts
from n2n_jax.synthetic_data.arrangements import PITCHED_RATE
from n2n_jax.synthetic_data.draws import draw_one, draw_weighted
from n2n_jax.synthetic_data.pianos import SampledPiano
from n2n_jax.synthetic_data.random_kits import random_kit
from n2n_jax.synthetic_data.sounds import SAMPLE_RATE, STROKE_OF_PITCH, Samples, Sound, Stroke

_SAMPLED_SHARE = 0.5
# MuseScore General takes five times as long to play as the others.
_FONT_SHARES = np.array([0.4, 0.25, 0.35])
_COLOUR_DB = 3
_ROOM_SHARE = 0.5
# A sampled kit's other percussion is not the sound that General MIDI names.
_KIT_PITCHES = [pitch for pitch, stroke in STROKE_OF_PITCH.items() if stroke != Stroke.PERCUSSION]


@dataclasses.dataclass(frozen=True)
class Ensembles:
    pianos: Sequence[SampledPiano]
    drum_sounds: Sequence[Sound]

    def play(self, notes: Notes, seconds: float, rng: np.random.Generator) -> Samples:
        """Sampled parts get the level that FluidR3 gives them, which the other SoundFonts nearly have too."""
        is_piano = ~notes.is_drum & (notes.program == 0) & (notes.pitch >= LOWEST_PITCH)
        is_piano &= (notes.pitch < LOWEST_PITCH + KEYS) & bool(self.pianos) & (rng.random() < _SAMPLED_SHARE)
        is_kit = notes.is_drum & np.isin(notes.pitch, _KIT_PITCHES) & (rng.random() < _SAMPLED_SHARE)

        font = draw_weighted(soundfonts.GENERAL_MIDI_FONTS, _FONT_SHARES, rng)
        mix = arrangements.play(notes[~is_piano & ~is_kit], font, seconds)
        for is_played, play in ((is_piano, self._on_piano), (is_kit, self._on_kit)):
            part = notes[is_played]
            if len(part):
                samples = play(part, seconds, rng)[: len(mix)]
                usual_rms = arrangements.play(part, soundfonts.FLUID, seconds).std()
                mix[: len(samples)] += samples * (usual_rms / (samples.std() + 1e-9))
        return mix

    def _on_piano(self, notes: Notes, seconds: float, rng: np.random.Generator) -> Samples:
        return piano_action.play(with_pedal(notes), draw_one(self.pianos, rng), seconds, rng)

    def _on_kit(self, hits: Notes, seconds: float, rng: np.random.Generator) -> Samples:
        kit = random_kit(self.drum_sounds, np.unique(hits.pitch).tolist(), rng, imbalance=0.5)
        samples = sampler.play(kit, sampler.playable_on(kit, hits), round(seconds * SAMPLE_RATE), rng)
        return soxr.resample(samples, SAMPLE_RATE, PITCHED_RATE)


def recoloured(samples: Samples, rng: np.random.Generator) -> Samples:
    """Through a random equaliser, and half of the time in a room."""
    samples = effects.retune_and_equalise(samples, 0, effects.random_eq_db(rng, _COLOUR_DB), PITCHED_RATE)
    if rng.random() < _ROOM_SHARE:
        samples = effects.reverberate(samples, rng, PITCHED_RATE, wettest_db=-6)
    return samples.astype(np.float32)
