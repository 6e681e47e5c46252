"""Drum parts to render: excerpts of real performances, varied so that rare drums and styles are met often."""

import dataclasses
import functools
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from n2n_jax.errors import InputError
from n2n_jax.index_files import csv_rows
from n2n_jax.notes.drums import TEN_DRUMS, TOMS_FROM_LOW_TO_HIGH, UNMAPPED, Pitch, to_general_midi
from n2n_jax.notes.io.midi_reading import read_midi
from n2n_jax.notes.notes import Notes
from n2n_jax.synthetic_data.draws import draw_by_share, draw_weighted
from n2n_jax.synthetic_data.sounds import STROKE_OF_PITCH, Stroke

# Hits this long before an excerpt are played too, so that it can start among ringing cymbals.
LEAD_IN_SECONDS = 1.5
_DOUBLE_TRIGGER_SECONDS = 0.03
_STICK_TIME_KEEPING = (42, 46, 51, 59, 53)
# Cymbals that the time-keeping hand strays to: a crash, a splash, a china, and these.
_ACCENTS = (57, 57, 55, 52, Pitch.OPEN_HAT, Pitch.OPEN_HAT, Pitch.BELL)
# What the time-keeping hand is moved to, and how often.
_TIME_KEEPERS = {
    Pitch.CLOSED_HAT: 0.2,
    Pitch.OPEN_HAT: 0.11,
    Pitch.RIDE: 0.08,
    Pitch.CRASH: 0.07,
    Pitch.BELL: 0.025,
    Pitch.FLOOR_TOM: 0.02,
    Pitch.COWBELL: 0.02,
}


@dataclasses.dataclass(frozen=True)
class Groove:
    hits: Notes
    bpm: float
    genre: str = ""
    is_fill: bool = False

    @functools.cached_property
    def seconds(self) -> float:
        return float(self.hits.onset_seconds[-1])


def load_grooves(root: Path, split: str) -> list[Groove]:
    """One split of the Groove MIDI Dataset."""
    index = root / "info.csv"
    if not index.exists():
        raise InputError(f"{root}: has no info.csv, so it is not the Groove MIDI Dataset")
    grooves = []
    for row in csv_rows(index):
        if row["split"] != split:
            continue
        notes = read_midi(root / row["midi_filename"])
        hits = playable(notes)
        if len(hits):
            genre, _, _ = row["style"].partition("/")
            grooves.append(Groove(hits, float(row["bpm"]), genre, is_fill=row["beat_type"] == "fill"))
    return grooves


def playable(notes: Notes) -> Notes:
    """The hits that a kit has a sound for, at their General MIDI pitches."""
    hits = notes[notes.is_drum]
    hits = hits.replace(pitch=to_general_midi(hits.pitch))
    has_sound = np.isin(hits.pitch, list(STROKE_OF_PITCH))
    return hits[has_sound]


def draw_excerpt(
    grooves: Sequence[Groove],
    seconds: float,
    rng: np.random.Generator,
    bpm: float | None = None,
    on_a_bar: bool = False,
) -> Notes:
    """Hits from `-LEAD_IN_SECONDS` to `seconds`. Given `bpm`, they are at that tempo with a beat, or a bar, at 0 s."""
    groove = _draw_groove(grooves, bpm, rng)
    if bpm is None:
        log_stretch = rng.normal(0, 0.15)
        stretch = np.exp(log_stretch)
    else:
        stretch = 2 ** _octaves_apart(groove.bpm, bpm)
    beat_seconds = 60 / groove.bpm * stretch
    onsets = groove.hits.onset_seconds * stretch
    is_sequenced = rng.random() < 0.15
    if is_sequenced:
        onsets = _quantise(onsets, beat_seconds)

    # An excerpt may overhang either end by a second, so that starts and endings are met too.
    spare_seconds = onsets[-1] - seconds
    earliest = min(spare_seconds, 0) - 1
    latest = max(spare_seconds, 0) + 1
    start = rng.uniform(earliest, latest)
    if bpm is not None:
        unit_beats = 4 if on_a_bar else 1
        unit_seconds = beat_seconds * unit_beats
        start = round(start / unit_seconds) * unit_seconds
    hits = Notes.from_hits(onsets - start, groove.hits.pitch, groove.hits.velocity)
    return hits.between(-LEAD_IN_SECONDS, seconds)


def _draw_groove(grooves: Sequence[Groove], bpm: float | None, rng: np.random.Generator) -> Groove:
    """Given `bpm`, one that needs little stretching."""
    # Long takes count for more, but not in proportion, or the many short fills would never be heard.
    counted_seconds = [min(groove.seconds, 120) for groove in grooves]
    weights = np.array([seconds**0.8 for seconds in counted_seconds])
    if bpm is not None:
        played_bpm = np.array([groove.bpm for groove in grooves])
        distance = _octaves_apart(played_bpm, bpm) / 0.2
        weights *= np.exp(-(distance**2)) + 1e-9
    return draw_weighted(grooves, weights, rng)


def vary(hits: Notes, rng: np.random.Generator) -> Notes:
    """Moves parts to other drums, thins them, and changes the dynamics."""
    drops_ghost_notes = rng.random() < 0.3
    softest_velocity = rng.uniform(25, 60) if drops_ghost_notes else 8
    hits = hits[hits.velocity >= softest_velocity]
    hits = _vary_time_keeping(hits, rng)
    hits = _vary_snare(hits, rng)

    rests_the_foot = rng.random() < 0.35
    if rests_the_foot:
        hits = hits[hits.pitch != Pitch.PEDAL_HAT]
    drops_drums = rng.random() < 0.15
    if drops_drums:
        is_drum_kept = rng.random(len(TEN_DRUMS)) < 0.6
        drums = TEN_DRUMS.classify(hits.pitch)
        hits = hits[is_drum_kept[drums]]
    is_evened_out = rng.random() < 0.3
    if is_evened_out:
        evenness = rng.uniform(0.2, 0.9)
        even_velocity = rng.uniform(80, 120)
        change = evenness * (even_velocity - hits.velocity)
        hits = hits.replace(velocity=hits.velocity + change)
    return hits


def _vary_time_keeping(hits: Notes, rng: np.random.Generator) -> Notes:
    pitch = hits.pitch.copy()
    velocity = hits.velocity.copy()
    keeps_time = np.isin(pitch, _STICK_TIME_KEEPING)
    is_kept = np.ones(len(hits), bool)
    time_keeper = draw_by_share(_TIME_KEEPERS, rng)
    if time_keeper is not None:
        is_moved = keeps_time.copy()
        moves_part_way = rng.random() < 0.3
        if moves_part_way:
            last_onset = hits.onset_seconds.max(initial=0)
            is_moved &= hits.onset_seconds > rng.uniform(0, last_onset)
        pitch[is_moved] = time_keeper
        # Only these two are played very softly.
        if time_keeper not in (Pitch.CLOSED_HAT, Pitch.RIDE):
            velocity[is_moved] = np.maximum(velocity[is_moved], 55)
        # The foot now holds the hi-hat where it is.
        if time_keeper in (Pitch.CLOSED_HAT, Pitch.OPEN_HAT):
            is_kept = pitch != Pitch.PEDAL_HAT

    has_accents = rng.random() < 0.25
    if has_accents:
        accent = rng.choice(_ACCENTS)
        is_loud = velocity > 50
        is_chosen = rng.random(len(hits)) < 0.1
        pitch[keeps_time & is_loud & is_chosen] = accent
    return hits.replace(pitch=pitch, velocity=velocity)[is_kept]


def _vary_snare(hits: Notes, rng: np.random.Generator) -> Notes:
    """Moves all of the snare's part to the side stick or claps, or some of it to the side stick or the toms."""
    pitch = hits.pitch.copy()
    is_snare = np.isin(pitch, Stroke.SNARE.value)
    is_loud_snare = is_snare & (hits.velocity > 55)
    lot = rng.random()
    if lot < 0.15:
        stand_ins = [Pitch.SIDE_STICK] * 3 + [Pitch.CLAP]
        pitch[is_snare] = rng.choice(stand_ins)
        # Nobody plays ghost notes as side sticks or claps.
        is_kept = ~is_snare | is_loud_snare
        return hits.replace(pitch=pitch)[is_kept]
    if lot < 0.2:
        is_chosen = rng.random(len(hits)) < 0.5
        pitch[is_loud_snare & is_chosen] = Pitch.SIDE_STICK
    elif lot < 0.23:
        is_chosen = rng.random(len(hits)) < 0.6
        is_moved = is_loud_snare & is_chosen
        pitch[is_moved] = rng.choice(TOMS_FROM_LOW_TO_HIGH, is_moved.sum())
    return hits.replace(pitch=pitch)


def add_flams(hits: Notes, rng: np.random.Generator) -> Notes:
    """Gives some of the loud snare and tom hits a second stroke just after."""
    on_a_head = np.isin(hits.pitch, Stroke.SNARE.value + Stroke.TOM.value)
    is_loud = hits.velocity > 60
    is_chosen = rng.random(len(hits)) < rng.uniform(0.2, 0.9)
    first = hits[on_a_head & is_loud & is_chosen]
    delay = rng.uniform(_DOUBLE_TRIGGER_SECONDS, 0.07, len(first))
    strength = rng.uniform(0.7, 1.2, len(first))
    velocity = np.minimum(first.velocity * strength, 127)
    second = Notes.from_hits(first.onset_seconds + delay, first.pitch, velocity)
    return Notes.concatenate([hits, second])


def doubling(hits: Notes, pitch: int, rng: np.random.Generator) -> Notes:
    """A part for `pitch` that follows the backbeat, or follows the time-keeping hand and falls between its hits."""
    follows_backbeat = pitch == Pitch.CLAP or rng.random() < 0.4
    if follows_backbeat:
        is_snare = np.isin(hits.pitch, Stroke.SNARE.value)
        is_loud = hits.velocity > 60
        onsets = hits.onset_seconds[is_snare & is_loud]
    else:
        keeps_time = np.isin(hits.pitch, _STICK_TIME_KEEPING)
        onsets = hits.onset_seconds[keeps_time]
        is_twice_as_fast = rng.random() < 0.4
        if is_twice_as_fast:
            halfway = (onsets[1:] + onsets[:-1]) / 2
            onsets = np.concatenate([onsets, halfway])

    # A share above 1 keeps them all.
    is_played = rng.random(len(onsets)) < rng.uniform(0.4, 1.4)
    onsets = onsets[is_played]
    timing_error = rng.normal(0, 0.006, len(onsets))
    velocity = rng.integers(70, 127, len(onsets))
    return Notes.from_hits(onsets + timing_error, pitch, velocity)


def add_percussion(hits: Notes, rng: np.random.Generator) -> Notes:
    """Adds a hand drum or shaker that doubles some of the hits."""
    pitch = rng.choice(Stroke.PERCUSSION.value)
    return Notes.concatenate([hits, doubling(hits, pitch, rng)])


def without_double_triggers(hits: Notes) -> Notes:
    """Keeps the louder of two hits on one drum that are too close to be heard apart."""
    drums = TEN_DRUMS.classify(hits.pitch)
    # Each pitch outside the kit counts as a drum of its own.
    drums = np.where(drums == UNMAPPED, -hits.pitch, drums)
    is_kept = np.ones(len(hits), bool)
    for drum in np.unique(drums):
        on_drum = np.flatnonzero(drums == drum)
        gaps = np.diff(hits.onset_seconds[on_drum])
        for pair in np.flatnonzero(gaps < _DOUBLE_TRIGGER_SECONDS):
            first, second = on_drum[pair : pair + 2]
            is_first_softer = hits.velocity[first] < hits.velocity[second]
            softer = first if is_first_softer else second
            is_kept[softer] = False
    return hits[is_kept]


def _octaves_apart(bpm: np.ndarray | float, other_bpm: float) -> np.ndarray:
    """The tempo ratio in octaves, counting half and double time as the same tempo."""
    octaves = np.log2(bpm / other_bpm)
    return (octaves + 0.5) % 1 - 0.5


def _quantise(onsets: np.ndarray, beat_seconds: float) -> np.ndarray:
    """Snaps hits that are near a sixteenth note, as a sequencer would play them."""
    sixteenth_seconds = beat_seconds / 4
    snapped = np.round(onsets / sixteenth_seconds) * sixteenth_seconds
    # A triplet is a twelfth of a beat from the nearest sixteenth, and so stays where it is.
    is_near = np.abs(snapped - onsets) < beat_seconds / 14
    return np.where(is_near, snapped, onsets)
