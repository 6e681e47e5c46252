"""An endless supply of labelled drum clips, each on a kit of its own."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from n2n_jax.audio.spectrogram import MelSpectrogram
from n2n_jax.notes.drums import Pitch
from n2n_jax.notes.notes import Notes
from n2n_jax.synthetic_data import effects, patterns, performances, sampler, synthesis
from n2n_jax.synthetic_data.band import Bands, Excerpt
from n2n_jax.synthetic_data.draws import draw_by_share
from n2n_jax.synthetic_data.performances import LEAD_IN_SECONDS, Groove
from n2n_jax.synthetic_data.random_kits import Beater, draw_beater, random_kit
from n2n_jax.synthetic_data.songs import Power
from n2n_jax.synthetic_data.sounds import SAMPLE_RATE, Samples, Sound, Stroke
from n2n_jax.synthetic_data.velocities import with_heard_velocities

# The share of clips that each written pattern takes. The rest are real performances.
_PATTERN_SHARES = {
    patterns.backbeat: 0.2,
    patterns.swing_time: 0.05,
    patterns.fast_feet: 0.09,
    patterns.independent_limbs: 0.07,
    patterns.one_drum: 0.03,
}
_LONE_HIT_SHARE = 0.07
# What a percussionist adds, each as often as it is listed.
_EXTRA_PITCHES = (
    *[Pitch.TAMBOURINE] * 6,
    *[Pitch.COWBELL] * 4,
    *[Pitch.CLAP] * 3,
    *Stroke.PERCUSSION.value,
)
# A part is made this much longer than its clip, since it is then shifted or bent onto a song's beats.
_SPARE_SECONDS = 2
# A hit this soon before the recording starts is still heard as one.
_EARLY_SECONDS = 0.005


@dataclasses.dataclass(frozen=True)
class Clip:
    drums: Samples
    hits: Notes
    # In time with the drums, and kept apart so that each use of the clip can mix the two anew.
    band_power: Power | None
    # The fundamental of each hit that is on a tom, and 0 for the others.
    tom_hz: Float[np.ndarray, "hits"]


@dataclasses.dataclass(frozen=True)
class ClipRenderer:
    sounds: Sequence[Sound]
    grooves: Sequence[Groove]
    bands: Bands = dataclasses.field(default_factory=Bands)
    spectrogram: MelSpectrogram = dataclasses.field(default_factory=MelSpectrogram)
    accompanied_share: float = 0.5

    def render(self, frames: int, rng: np.random.Generator) -> Clip:
        seconds = (frames - 1) / self.spectrogram.frames_per_second
        beater = draw_beater(rng)
        is_accompanied = bool(self.bands) and rng.random() < self.accompanied_share
        excerpt = self.bands.draw_excerpt(frames, rng) if is_accompanied else None
        is_lone_hit = not is_accompanied and rng.random() < _LONE_HIT_SHARE
        hits = patterns.lone_hit(seconds, rng) if is_lone_hit else self._perform(seconds, excerpt, beater, rng)

        kit = self._draw_kit(hits, beater, is_accompanied, rng)
        hits = sampler.playable_on(kit, hits)
        sample_count = round(seconds * SAMPLE_RATE)
        drums = sampler.play(kit, hits, sample_count, rng)
        may_sweep = beater is Beater.BRUSHES and not is_lone_hit
        has_sweeps = may_sweep and rng.random() < 0.4
        if has_sweeps:
            drums = _with_brush_sweeps(drums, rng)
        drums = effects.produce(drums, rng, with_faults=not is_lone_hit)

        is_whole = is_accompanied or is_lone_hit
        start, end = (0.0, seconds) if is_whole else _recorded_span(hits, seconds, rng)
        drums[: round(start * SAMPLE_RATE)] = 0
        drums[round(end * SAMPLE_RATE) :] = 0
        labels = _labels(hits, kit, start, end)

        band_power = None
        if excerpt is not None:
            band_power = self.bands.accompany(excerpt, hits, rng)
        return Clip(drums, labels, band_power, _tom_hz(labels, kit))

    def _draw_kit(self, hits: Notes, beater: Beater, is_accompanied: bool, rng: np.random.Generator) -> sampler.Kit:
        pitches = np.unique(hits.pitch).tolist()
        cymbals_db = _draw_cymbals_db(is_accompanied, beater, rng)
        # Whoever mixes a song sees to it that each drum is heard.
        imbalance = 0.6 if is_accompanied else 1.0
        return random_kit(self.sounds, pitches, rng, cymbals_db, beater, imbalance)

    def _perform(self, seconds: float, excerpt: Excerpt | None, beater: Beater, rng: np.random.Generator) -> Notes:
        """What the drummer and any percussionist play, in time with `excerpt`."""
        if excerpt is None:
            beat_seconds = _draw_beat_seconds(rng)
            hits = self._improvise(seconds + _SPARE_SECONDS, beat_seconds, beater, rng)
            hits = hits.shifted(-rng.uniform(0, 1))
        else:
            hits = self._play_along(seconds, excerpt, beater, rng)
        hits = hits.between(-LEAD_IN_SECONDS, seconds)
        return performances.without_double_triggers(hits)

    def _play_along(self, seconds: float, excerpt: Excerpt, beater: Beater, rng: np.random.Generator) -> Notes:
        has_own_part = len(excerpt.hits.between(0, seconds)) > 10
        plays_own_part = has_own_part and rng.random() < 0.4
        if plays_own_part:
            hits = excerpt.hits.between(-LEAD_IN_SECONDS, seconds)
            hits = _humanise(hits, rng)
            return performances.vary(hits, rng)
        hits = self._improvise(seconds + _SPARE_SECONDS, excerpt.beat_seconds, beater, rng)
        return excerpt.on_the_beats(hits)

    def _improvise(self, seconds: float, beat_seconds: float, beater: Beater, rng: np.random.Generator) -> Notes:
        """A part with a beat at 0 s."""
        pattern = draw_by_share(_PATTERN_SHARES, rng)
        is_brushed_jazz = beater is Beater.BRUSHES and rng.random() < 0.4
        if is_brushed_jazz:
            pattern = patterns.swing_time

        if pattern is None:
            bpm = 60 / beat_seconds
            hits = performances.draw_excerpt(self.grooves, seconds, rng, bpm)
        else:
            hits = pattern(seconds, beat_seconds, rng)
        is_exercise = pattern in (patterns.one_drum, patterns.independent_limbs)
        if is_exercise:
            return hits
        if pattern in (None, patterns.backbeat):
            hits = performances.vary(hits, rng)
        return _embellish(hits, seconds, beat_seconds, rng)


def _draw_cymbals_db(is_accompanied: bool, beater: Beater, rng: np.random.Generator) -> float:
    """Close microphones leave cymbals faint, and a room's drown the drums."""
    faint_share = 0.25 if beater is Beater.STICKS else 0.6
    # Under a band, faint cymbals would be labels with no sound.
    are_faint = not is_accompanied and rng.random() < faint_share
    if are_faint:
        return rng.uniform(-22, -4)
    are_loud = rng.random() < 0.2
    if are_loud:
        return rng.uniform(3, 10)
    return 0.0


def _draw_beat_seconds(rng: np.random.Generator) -> float:
    bpm = rng.lognormal(np.log(112), 0.28)
    return 60 / np.clip(bpm, 55, 230)


def _embellish(hits: Notes, seconds: float, beat_seconds: float, rng: np.random.Generator) -> Notes:
    has_fill = rng.random() < 0.3
    if has_fill:
        hits = patterns.with_fill(hits, seconds - _SPARE_SECONDS, beat_seconds, rng)
    has_flams = rng.random() < 0.08
    if has_flams:
        hits = performances.add_flams(hits, rng)
    has_percussionist = rng.random() < 0.22
    if has_percussionist:
        percussion = _percussion(hits, seconds, beat_seconds, rng)
        hits = Notes.concatenate([hits, percussion])
    return hits


def _percussion(hits: Notes, seconds: float, beat_seconds: float, rng: np.random.Generator) -> Notes:
    pitch = rng.choice(_EXTRA_PITCHES)
    follows_the_drummer = rng.random() < 0.6
    if follows_the_drummer:
        return performances.doubling(hits, pitch, rng)
    return patterns.percussion_part(pitch, seconds, beat_seconds, rng)


def _humanise(hits: Notes, rng: np.random.Generator) -> Notes:
    timing_error = rng.normal(0, 0.004, len(hits))
    unevenness = rng.uniform(0.75, 1.05, len(hits))
    onsets = hits.onset_seconds + timing_error
    velocity = np.minimum(hits.velocity * unevenness, 127)
    return Notes.from_hits(onsets, hits.pitch, velocity)


def _with_brush_sweeps(drums: Samples, rng: np.random.Generator) -> Samples:
    level_db = rng.uniform(-32, -12)
    level = drums.std() * effects.to_gain(level_db)
    sweeps = synthesis.brush_sweeps(len(drums), rng)
    return drums + sweeps * np.float32(level)


def _recorded_span(hits: Notes, seconds: float, rng: np.random.Generator) -> tuple[float, float]:
    """Files begin on a hit or in the middle of one, and stop dead, and neither edge is a hit of its own."""
    start = 0.0
    starts_late = rng.random() < 0.2
    if starts_late:
        start = rng.uniform(0.3, 0.4) * seconds
        following = hits.between(start, seconds / 2).onset_seconds
        starts_on_a_hit = len(following) > 0 and rng.random() < 0.6
        if starts_on_a_hit:
            lead_seconds = rng.uniform(-0.002, 0.03)
            start = following[0] - lead_seconds

    end = seconds
    stops_early = rng.random() < 0.15
    if stops_early:
        end = rng.uniform(0.6, 0.7) * seconds
    return start, end


def _labels(hits: Notes, kit: sampler.Kit, start: float, end: float) -> Notes:
    """The kit's hits within the recorded span, at the velocities at which they are heard."""
    is_percussion = np.isin(hits.pitch, Stroke.PERCUSSION.value)
    hits = hits[~is_percussion]
    hits = hits.between(start - _EARLY_SECONDS, end - _EARLY_SECONDS)
    return with_heard_velocities(hits, kit)


def _tom_hz(hits: Notes, kit: sampler.Kit) -> Float[np.ndarray, "hits"]:
    tom_hz = np.zeros(len(hits), np.float32)
    for index, pitch in enumerate(hits.pitch):
        if pitch in Stroke.TOM.value:
            tom_hz[index] = kit[pitch].fundamental_hz
    return tom_hz
