"""The note head: a first estimate of the spectrogram. It is our departure, and no part of the paper.

A small network gives each note a few components, each a spectrum and an envelope. The notes add up in power.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array, Float, Int

from n2n_jax.audio.mel_codec import MelCodec
from n2n_jax.layers.dense import Dense, Embedding, FeedForward
from n2n_jax.layers.positions import interpolation_weights
from n2n_jax.models.spectrogram_diffusion import segments
from n2n_jax.models.spectrogram_diffusion.config import NoteHeadConfig
from n2n_jax.models.spectrogram_diffusion.harmonics import bin_centres_hz, harmonic_combs, harmonic_numbers

# A log envelope is piecewise linear between these times since the onset, and since the offset.
_AGE_SECONDS = np.array([-0.035, -0.02, -0.005, 0.01, 0.03, 0.055, 0.09, 0.15, 0.25, 0.45, 0.8, 1.5, 3.0, 8.0])
_RELEASE_SECONDS = np.array([-0.02, 0.015, 0.045, 0.09, 0.17, 0.33, 0.7, segments.RELEASE_SECONDS])
# A log spectrum has a level for each of these multiples of the fundamental.
_HARMONICS = np.array([0.5, 1, 2, 3, 4, 5, 6, 7, 8, 12, 24])
_SHAPE_KNOTS = 32
_DEPTH_KNOTS = 5
_PITCH_KNOTS = np.linspace(12, 117, 22)
_MAX_LOG_MAGNITUDE = 8

Voices = Float[Array, "batch notes 5"]
PerNote = Int[Array, "batch notes"]
Velocity = Float[Array, "batch notes 1"]
Knots = Float[Array, "batch notes components knots"]
Spectra = Float[Array, "batch notes components bins"]


class _Timbre(NamedTuple):
    """What the network says of each component of each note, in log magnitude."""

    # The spectral envelope, across the bins.
    shape: Knots
    # At each of `_HARMONICS`.
    harmonics: Knots
    # How deep the pitch's harmonic comb is, across the bins.
    depth: Knots
    # At each of `_AGE_SECONDS`.
    attack: Knots
    # At each of `_RELEASE_SECONDS` but the first, where it is 0.
    release: Knots


_TIMBRE_SIZES = (_SHAPE_KNOTS, len(_HARMONICS), _DEPTH_KNOTS, len(_AGE_SECONDS), len(_RELEASE_SECONDS) - 1)


class NoteHead(nnx.Module):
    def __init__(self, config: NoteHeadConfig, codec: MelCodec, rngs: nnx.Rngs):
        self.codec = codec
        self.components = config.components
        width = config.width
        self.instrument = Embedding(segments.INSTRUMENTS, width, rngs, std=0.7)
        self.note = Dense(len(_PITCH_KNOTS) + 2, width, ("features", "embed"), rngs, gain=2)
        self.hidden = nnx.List([FeedForward(width, width, width, rngs) for _ in range(2)])
        self.output = Dense(width, self.components * sum(_TIMBRE_SIZES), ("embed", "features"), rngs, gain=0.1)
        # Each instrument's own fine spectrum, and each pitch's harmonic comb.
        self.detail = Embedding(segments.INSTRUMENTS, codec.bins, rngs, std=0.0)
        self.patterns = nnx.Param(jnp.asarray(harmonic_combs(codec), jnp.float32))

    def __call__(
        self,
        voices: Voices,
        frames: int,
        gains: Float[Array, "batch notes frames"] | None = None,
        detuning_semitones: Float[Array, "batch notes"] | None = None,
    ) -> Float[Array, "batch frames bins"]:
        """`gains` and `detuning_semitones` play a file's controllers. The head has not been trained on them."""
        instrument = voices[..., segments.INSTRUMENT].astype(int)
        pitch = voices[..., segments.PITCH].astype(int)
        velocity = voices[..., segments.VELOCITY, None] / 100

        timbre = self._predict_timbre(instrument, pitch, velocity)
        spectra = self._power_spectra(timbre, instrument, pitch)
        envelopes = self._power_envelopes(timbre, voices, velocity, frames)
        if gains is not None:
            envelopes *= gains[:, :, None] ** 2
        if detuning_semitones is not None:
            spectra = self._detuned(spectra, detuning_semitones)

        power = jnp.einsum("bnct,bncf->btf", envelopes, spectra)
        floor_power = np.exp(2 * self.codec.lowest)
        return self.codec.scale(jnp.log(power + floor_power) / 2)

    def _predict_timbre(self, instrument: PerNote, pitch: PerNote, velocity: Velocity) -> _Timbre:
        register = interpolation_weights(pitch, _PITCH_KNOTS)
        centred_pitch = (pitch[..., None] - 60) / 48
        features = jnp.concatenate([register, centred_pitch, velocity - 1], axis=-1)

        x = self.instrument(instrument) + self.note(features)
        for layer in self.hidden:
            x += layer(x)
        outputs = self.output(x).reshape(*pitch.shape, self.components, -1)
        boundaries = np.cumsum(_TIMBRE_SIZES)[:-1]
        return _Timbre(*jnp.split(outputs, boundaries, axis=-1))

    def _power_spectra(self, timbre: _Timbre, instrument: PerNote, pitch: PerNote) -> Spectra:
        usual_tilt = np.linspace(0, 3, _SHAPE_KNOTS)
        shape = self._interpolate_to_bins(timbre.shape - usual_tilt)

        harmonic_weights = interpolation_weights(harmonic_numbers(self.codec), _HARMONICS)  # [pitches, bins, knots]
        # Drums come with pitch 0, and have no harmonics.
        harmonic_weights = harmonic_weights.at[0].set(0)
        harmonics = timbre.harmonics @ harmonic_weights[pitch].swapaxes(-1, -2)

        comb_depth = self._interpolate_to_bins(1 + timbre.depth / 2)
        comb = comb_depth * self.patterns[...][pitch][:, :, None]
        fine_structure = comb + self.detail(instrument)[:, :, None]
        return _to_power(shape + harmonics + fine_structure)

    def _power_envelopes(
        self,
        timbre: _Timbre,
        voices: Voices,
        velocity: Velocity,
        frames: int,
    ) -> Float[Array, "batch notes components frames"]:
        frame_seconds = np.arange(frames) / self.codec.frames_per_second
        since_onset = frame_seconds - voices[..., segments.ONSET_SECONDS, None]  # [batch, notes, frames]
        since_offset = frame_seconds - voices[..., segments.OFFSET_SECONDS, None]
        attack_weights = interpolation_weights(since_onset, _AGE_SECONDS)
        release_weights = interpolation_weights(since_offset, _RELEASE_SECONDS)[..., 1:]
        weights = jnp.concatenate([attack_weights, release_weights], axis=-1)  # [batch, notes, frames, knots]

        attack = timbre.attack - _usual_attenuation(self.components)
        release = timbre.release - np.arange(1, len(_RELEASE_SECONDS))
        knots = jnp.concatenate([attack, release], axis=-1)
        log_envelopes = knots @ weights.swapaxes(-1, -2)

        is_sounding = (since_onset > _AGE_SECONDS[0]) & (since_offset < _RELEASE_SECONDS[-1])
        gain = is_sounding * velocity**4
        return _to_power(log_envelopes) * gain[:, :, None]

    def _detuned(self, spectra: Spectra, semitones: Float[Array, "batch notes"]) -> Spectra:
        """Stretched along frequency, as a sampler's sound is."""
        bin_hz = bin_centres_hz(self.codec)
        source_hz = bin_hz * 2 ** (-semitones[..., None] / 12)
        source_bin = jnp.interp(source_hz, bin_hz, np.arange(len(bin_hz), dtype=float))[:, :, None]
        below = jnp.minimum(source_bin.astype(int), len(bin_hz) - 2)
        lower = jnp.take_along_axis(spectra, below, axis=-1)
        upper = jnp.take_along_axis(spectra, below + 1, axis=-1)
        share_of_upper = source_bin - below
        stretched = (1 - share_of_upper) * lower + share_of_upper * upper
        return jnp.where(semitones[..., None, None] == 0, spectra, stretched)

    def _interpolate_to_bins(self, knots: Knots) -> Spectra:
        """From knots that are evenly spread over the mel bins."""
        bins = self.codec.bins
        knot_bins = np.linspace(0, bins - 1, knots.shape[-1])
        return knots @ interpolation_weights(np.arange(bins), knot_bins).T


def _to_power(log_magnitude: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    return jnp.exp(2 * jnp.minimum(log_magnitude, _MAX_LOG_MAGNITUDE))


def _usual_attenuation(components: int) -> Float[np.ndarray, "components knots"]:
    """The components start with different rates of decay, so that they learn different parts of a sound."""
    decay_rates = np.geomspace(0.3, 8, components)[:, None]
    after_onset = decay_rates * np.sqrt(_AGE_SECONDS.clip(min=0))
    before_onset = -80 * _AGE_SECONDS.clip(max=0)
    return after_onset + before_onset
