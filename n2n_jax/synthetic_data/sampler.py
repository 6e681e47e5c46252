"""Playing hits on a kit of sampled sounds."""

import dataclasses

import numpy as np
from jaxtyping import Float

from n2n_jax import moved
from n2n_jax.notes.notes import Notes
from n2n_jax.synthetic_data.effects import EQ_POINTS, random_eq_db, retune_and_equalise, to_gain
from n2n_jax.synthetic_data.sounds import HATS, SAMPLE_RATE, Samples, Sound, Stroke, decay, level_attack, overlay

_FEWEST_LAYERS = 3
# Shaping a take is most of the cost of rendering.
_MOST_LAYERS = 4
# What the softest stroke lacks against the hardest, at each point of the equaliser.
_SOFT_STROKE_DB = np.array([0, 0, 0, 0, -0.5, -1.5, -3, -5, -7, -9])
_CLOSING_PITCHES = Stroke.CLOSED_HAT.value + Stroke.PEDAL_HAT.value
# A struck cymbal or head loses part of its ring, so that rolls do not pile up without bound.
_RING_LEFT_BY_A_STROKE = 0.8
_STROKES_THAT_DAMP = 3
_ATTACK_DECAY_PER_SECOND = 25.0


@dataclasses.dataclass
class Voice:
    """One pitch of a kit: a sound, and how it is tuned, damped and mixed."""

    sound: Sound
    gain: float = 1.0
    velocity_exponent: float = 1.5
    semitones: float = 0.0
    eq_db: Float[np.ndarray, "eq_points"] = dataclasses.field(default_factory=lambda: np.zeros(EQ_POINTS))
    damping_per_second: float = 0.0
    attack_seconds: float = 0.0
    # How far one hit's colour, level and length differ from the last; 0 for a drum machine.
    looseness: float = 0.0
    # A second sound, which is tuned and damped with the first.
    blended: Samples | None = None
    # What the stroke sets ringing in the rest of the kit, such as the snare's wires. It keeps its own pitch.
    ring: Samples | None = None
    # Raises the first 40 ms or so against the rest: above 0 a sharp ping, below it a wash.
    attack_db: float = 0.0
    # How much duller soft strokes are made, beyond what the sound's own layers give.
    soft_dullness: float = 0.0
    # How long a hi-hat takes to fall silent once it is closed.
    choke_seconds: float = 0.02
    _takes: dict[tuple[int, int], Samples] = dataclasses.field(default_factory=dict)

    @property
    def stroke(self) -> Stroke:
        return self.sound.stroke

    @property
    def fundamental_hz(self) -> float:
        return self.sound.fundamental_hz * 2 ** (self.semitones / 12)

    def amplitude(self, velocity: int) -> float:
        return self.gain * (velocity / 127) ** self.velocity_exponent

    def strike(self, velocity: int, rng: np.random.Generator) -> Samples:
        take = self._take(velocity, rng)
        is_held_by_foot = self.stroke in (Stroke.CLOSED_HAT, Stroke.PEDAL_HAT)
        if self.looseness and is_held_by_foot:
            # The foot's pressure is never the same twice.
            damping_per_second = rng.exponential(2 * self.looseness)
            take = take * decay(len(take), damping_per_second)
        unevenness_db = rng.normal(0, 0.5 * self.looseness)
        amplitude = self.amplitude(velocity) * to_gain(unevenness_db)
        return take * np.float32(amplitude)

    def _take(self, velocity: int, rng: np.random.Generator) -> Samples:
        """One of two takes for each velocity layer, each shaped when it is first needed."""
        layer_count = max(len(self.sound.layers), _FEWEST_LAYERS)
        layer_count = min(layer_count, _MOST_LAYERS)
        top_layer = layer_count - 1
        strength = velocity / 128 + rng.normal(0, 0.06 * self.looseness)
        layer = int(np.clip(strength * layer_count, 0, top_layer))
        variant = int(rng.integers(2)) if self.looseness else 0
        key = (layer, variant)
        if key not in self._takes:
            self._takes[key] = self._shape(layer / top_layer, rng)
        return self._takes[key]

    def _shape(self, strength: float, rng: np.random.Generator) -> Samples:
        """One take of the sound, at a `strength` from 0 to 1."""
        layers = self.sound.layers
        stray = 0.1 * self.looseness * rng.uniform(-1, 1)
        nearby_strength = np.clip(strength + stray, 0, 1)
        layer = round(nearby_strength * (len(layers) - 1))
        samples = layers[layer]
        if self.blended is not None:
            samples = overlay(samples, self.blended)
        if self.damping_per_second:
            # Seven time constants take it down by 60 dB.
            audible_samples = round(7 * SAMPLE_RATE / self.damping_per_second)
            samples = samples[:audible_samples]
            samples = samples * decay(len(samples), self.damping_per_second)

        lacks_soft_layers = len(layers) < _FEWEST_LAYERS
        dullness = self.soft_dullness + self.looseness * lacks_soft_layers
        softness_db = _SOFT_STROKE_DB * dullness * (1 - strength)
        colour_db = random_eq_db(rng, 1.2 * self.looseness)
        eq_db = self.eq_db + colour_db + softness_db
        semitones = self.semitones + rng.normal(0, 0.1 * self.looseness)
        samples = retune_and_equalise(samples, semitones, eq_db)
        self._shape_attack(samples)
        samples = level_attack(samples)
        if self.ring is None:
            return samples
        return level_attack(overlay(samples, self.ring))

    def _shape_attack(self, samples: Samples) -> None:
        """In place."""
        rise_samples = round(self.attack_seconds * SAMPLE_RATE)
        rising = samples[:rise_samples]
        rising *= np.linspace(0.1, 1, len(rising))
        if self.attack_db:
            attack = samples[: SAMPLE_RATE // 4]
            extra_gain = to_gain(self.attack_db) - 1
            envelope = decay(len(attack), _ATTACK_DECAY_PER_SECOND)
            attack *= 1 + extra_gain * envelope


Kit = dict[int, Voice]


def playable_on(kit: Kit, hits: Notes) -> Notes:
    has_voice = np.isin(hits.pitch, list(kit))
    return hits[has_voice]


def play(kit: Kit, hits: Notes, sample_count: int, rng: np.random.Generator) -> Samples:
    """Hits before 0 s leave their tails. Each hi-hat stroke chokes the one before, unless both are open."""
    audio = np.zeros(sample_count, np.float32)
    starts = np.round(hits.onset_seconds * SAMPLE_RATE).astype(int)
    closes_hat = np.isin(hits.pitch, _CLOSING_PITCHES)
    for start, pitch, velocity in zip(starts, hits.pitch, hits.velocity, strict=True):
        voice = kit[pitch]
        samples = voice.strike(velocity, rng)
        is_later = starts > start
        closings = starts[is_later & closes_hat] - start
        if voice.stroke in HATS and len(closings):
            fade_samples = round(voice.choke_seconds * SAMPLE_RATE)
            samples = _choke(samples, closings[0], fade_samples)
        is_same_pitch = hits.pitch == pitch
        restrikes = starts[is_later & is_same_pitch] - start
        for restrike in restrikes[:_STROKES_THAT_DAMP]:
            samples[restrike:] *= _RING_LEFT_BY_A_STROKE
        mix_in(audio, samples, start)
    return audio


def mix_in(audio: Samples, samples: Samples, start: int) -> None:
    """In place. What falls outside `audio` is dropped."""
    first = max(start, 0)
    last = min(start + len(samples), len(audio))
    if first < last:
        audio[first:last] += samples[first - start : last - start]


def _choke(samples: Samples, at_sample: int, fade_samples: int) -> Samples:
    choked = samples[: at_sample + fade_samples]
    fading = choked[at_sample:]
    fading *= np.linspace(1, 0, fade_samples)[: len(fading)]
    return choked


moved.forward_old_names(__name__)
