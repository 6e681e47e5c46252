"""Clips of piano: a performance on a sampled piano, or a piece of a recording, often with something else beside it."""

import dataclasses
from typing import NamedTuple

import numpy as np

from n2n_jax.notes.notes import Notes
from n2n_jax.notes.pedal import NO_PRESSES, PedalledNotes, with_pedal
from n2n_jax.notes.piano_roll import on_keyboard
from n2n_jax.synthetic_data import effects, piano_action
from n2n_jax.synthetic_data.arrangements import PITCHED_RATE
from n2n_jax.synthetic_data.distractions import Distractions
from n2n_jax.synthetic_data.draws import draw_one, log_uniform
from n2n_jax.synthetic_data.pianos import SampledPiano
from n2n_jax.synthetic_data.sounds import Samples

CLIP_SECONDS = 24
STRONG_NOTE_VELOCITY = 90
_STRONG_NOTE_QUANTILE = 0.9
_RECORDING_SHARE = 0.27
# Of the rendered clips, those that play a recording's notes, and those that play a song.
_REPLAYED_SHARE = 0.15
_SONG_SHARE = 0.08
_UNPEDALLED_SHARE = 0.3
_DISTRACTED_SHARE = 0.3
_NO_PIANO_SHARE = 0.04
_SPARSE_NOTES = (3, 30)


class PianoClip(NamedTuple):
    name: str
    samples: Samples
    notes: PedalledNotes
    # If not, a pedal that is not labelled may hold the notes beyond their offsets.
    knows_pedal: bool = True


@dataclasses.dataclass(frozen=True)
class PianoClipRenderer:
    pianos: list[SampledPiano]
    # By name.
    performances: dict[str, PedalledNotes]
    songs: dict[str, Notes]
    recordings: list[PianoClip]
    # The notes of recordings, whose pedalling is not known.
    recorded_notes: dict[str, Notes]
    distractions: Distractions
    # Of the performances, those that keep only a few of their notes.
    sparse_share: float = 0.0

    def render(self, rng: np.random.Generator) -> PianoClip:
        """Velocities are scaled so that all clips' strong notes are equal, since a model hears no absolute level."""
        is_recording = self.recordings and rng.random() < _RECORDING_SHARE
        clip = _cut(draw_one(self.recordings, rng), rng) if is_recording else self.perform(rng)
        clip = clip._replace(notes=_with_usual_strength(clip.notes))

        company = rng.random()
        if company > _DISTRACTED_SHARE + _NO_PIANO_SHARE:
            return clip
        other = self.distractions.draw(clip.notes, len(clip.samples) / PITCHED_RATE, rng)[: len(clip.samples)]
        if company < _NO_PIANO_SHARE:
            return PianoClip("no piano", other, with_pedal(clip.notes[:0]))
        as_loud = other * (clip.samples.std() / (other.std() + 1e-9))
        return clip._replace(samples=clip.samples + effects.scaled(as_loud, rng.uniform(-10, 4)))

    def perform(self, rng: np.random.Generator) -> PianoClip:
        """A piano alone."""
        choice = rng.random()
        is_replayed = bool(self.recorded_notes) and choice < _REPLAYED_SHARE
        is_song = bool(self.songs) and choice > 1 - _SONG_SHARE
        pieces = self.recorded_notes if is_replayed else self.songs if is_song else self.performances
        name = draw_one(list(pieces), rng)
        whole = pieces[name]
        if not isinstance(whole, PedalledNotes):
            whole = with_pedal(_with_human_touch(whole, rng) if is_song else whole)

        notes = _varied_excerpt(whole, rng)
        if self.sparse_share and rng.random() < self.sparse_share:
            notes = _thinned(notes, rng)
        piano = draw_one(self.pianos, rng)
        samples = piano_action.play(notes, piano, CLIP_SECONDS, rng)
        return PianoClip(f"{name} on {piano.name}", samples, notes, knows_pedal=not is_replayed)


def _cut(recording: PianoClip, rng: np.random.Generator) -> PianoClip:
    sample_count = CLIP_SECONDS * PITCHED_RATE
    start = rng.integers(max(len(recording.samples) - sample_count, 0) + 1)
    notes = recording.notes.shifted(-start / PITCHED_RATE)
    sounds = (notes.offset_seconds > 0) & (notes.onset_seconds < CLIP_SECONDS)
    return recording._replace(samples=recording.samples[start:][:sample_count], notes=notes[sounds])


def _varied_excerpt(whole: PedalledNotes, rng: np.random.Generator) -> PedalledNotes:
    """From a silent start, in another key and tempo, and sometimes without its pedalling."""
    whole = whole.stretched(1 / log_uniform(rng, 0.8, 1.3))
    onsets = whole.onset_seconds
    latest_start = max(onsets[-1] - CLIP_SECONDS / 2, onsets[0])
    start = rng.choice(onsets[onsets <= latest_start])
    silence_seconds = rng.exponential(0.3)
    moved = whole[onsets >= start].shifted(silence_seconds - start)

    keys = moved.keys().between(0, CLIP_SECONDS)
    keys = on_keyboard(keys.replace(pitch=keys.pitch + rng.integers(-5, 6), program=0))
    presses = moved.pedal_seconds
    presses = presses[(presses[:, 1] > 0) & (presses[:, 0] < CLIP_SECONDS)]
    return with_pedal(keys, NO_PRESSES if rng.random() < _UNPEDALLED_SHARE else presses)


def _thinned(notes: PedalledNotes, rng: np.random.Generator) -> PedalledNotes:
    """A few notes, with long silences between them."""
    count = round(log_uniform(rng, *_SPARSE_NOTES))
    kept = np.sort(rng.permutation(len(notes))[:count])
    return with_pedal(notes.keys()[kept], notes.pedal_seconds)


def _with_human_touch(song: Notes, rng: np.random.Generator) -> Notes:
    """A sequencer's notes have one velocity, and its chords fall on one tick."""
    lateness = np.abs(rng.normal(0, 0.006, len(song)))
    lengths = np.maximum((song.offset_seconds - song.onset_seconds) * rng.uniform(0.6, 1), 0.05)
    return song.replace(
        onset_seconds=song.onset_seconds + lateness,
        offset_seconds=song.onset_seconds + lateness + lengths,
        velocity=np.clip(rng.normal(rng.uniform(50, 85), 10, len(song)), 20, 120),
    )


def _with_usual_strength(notes: PedalledNotes) -> PedalledNotes:
    if not len(notes):
        return notes
    strong_velocity = np.quantile(notes.velocity, _STRONG_NOTE_QUANTILE)
    velocity = notes.velocity * STRONG_NOTE_VELOCITY / strong_velocity
    return notes.replace(velocity=np.clip(velocity.round(), 1, 127))
