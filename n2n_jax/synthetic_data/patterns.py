"""Drum parts written by rule, for playing that the recorded performances lack or seldom have.

Each has a beat at 0 s, and runs from before the lead-in to past `seconds`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from n2n_jax.notes.drums import TOMS_FROM_LOW_TO_HIGH, Pitch
from n2n_jax.notes.notes import Notes
from n2n_jax.synthetic_data.draws import draw_one, log_uniform
from n2n_jax.synthetic_data.sounds import Stroke

_LEAD_IN_BEATS = 8
_FASTEST_STROKES_SECONDS = 0.05
_KIT_PITCHES = tuple(Pitch)
# Where the snare falls among a bar's sixteenths, each as often as it is listed.
_BACKBEATS = (
    [4, 12],
    [4, 12],
    [4, 12],
    [8],  # Half time, or reggae's one drop.
    [2, 6, 10, 14],  # Double time.
    [4, 6, 12],  # Surf.
)

Steps = Bool[np.ndarray, "steps"]


class _Grid:
    """Equal steps, and a player who is more or less exact about them."""

    def __init__(
        self, seconds: float, beat_seconds: float, steps_a_beat: int, rng: np.random.Generator, swing: float = 0.0
    ):
        first_step = -_LEAD_IN_BEATS * steps_a_beat
        last_step = round(seconds / beat_seconds * steps_a_beat)
        self.step = np.arange(first_step, last_step + 1)
        self.step_seconds = beat_seconds / steps_a_beat
        swung_step = self.step + swing * (self.step % 2)
        self._times = swung_step * self.step_seconds

        timing_error_seconds = rng.uniform(0, 0.009)
        is_human = rng.random() < 0.8
        self._timing_error_seconds = timing_error_seconds * is_human
        self._velocity_error = rng.uniform(1, 9)
        self._rng = rng

    def __len__(self) -> int:
        return len(self.step)

    def every(self, period: int, offset: int = 0) -> Steps:
        return self.step % period == offset

    def at_random(self, chance: Float[np.ndarray, "steps"] | float) -> Steps:
        return self._rng.random(len(self)) < chance

    def figure(self, length: int, chance: Float[np.ndarray, "length"] | float) -> Steps:
        """A figure that repeats every `length` steps, with a slip now and then."""
        figure = self._rng.random(length) < chance
        is_slip = self.at_random(0.04)
        return figure[self.step % length] & ~is_slip

    def play(self, pitch: np.ndarray | int, is_played: Steps, velocity: np.ndarray | float) -> Notes:
        timing_error = self._rng.normal(0, self._timing_error_seconds, len(self))
        velocity_error = self._rng.normal(0, self._velocity_error, len(self))
        onsets = self._times + timing_error
        velocities = np.clip(velocity + velocity_error, 12, 127)
        pitches = np.broadcast_to(pitch, len(self))
        return Notes.from_hits(onsets[is_played], pitches[is_played], velocities[is_played])


def backbeat(seconds: float, beat_seconds: float, rng: np.random.Generator) -> Notes:
    """Plain rock, pop, disco or reggae, with the hi-hat opened now and then."""
    swing = rng.uniform(0.15, 0.4)
    is_swung = rng.random() < 0.15
    grid = _Grid(seconds, beat_seconds, 4, rng, swing * is_swung)
    backbeat_places = draw_one(_BACKBEATS, rng)
    on_backbeat = np.isin(grid.step % 16, backbeat_places)
    on_kick = _rock_kicks(grid, on_backbeat, rng)
    ghost_chance = rng.uniform(0, 0.4)
    has_ghost_notes = rng.random() < 0.4
    on_ghost = grid.figure(16, ghost_chance * has_ghost_notes) & ~on_backbeat
    hat = _rock_hat(grid, on_backbeat, rng)

    kicks = grid.play(Pitch.KICK, on_kick, rng.uniform(80, 120))
    snares = grid.play(Pitch.SNARE, on_backbeat, rng.uniform(90, 125))
    ghost_notes = grid.play(Pitch.SNARE, on_ghost, rng.uniform(18, 50))
    closes_with_foot_alone = rng.random() < 0.3
    on_hat = hat.is_struck & ~(hat.is_closing & closes_with_foot_alone)
    hats = grid.play(hat.pitch, on_hat, hat.velocity)
    pedals = grid.play(Pitch.PEDAL_HAT, hat.is_closing, rng.uniform(45, 75))
    on_crash = grid.every(16) & grid.at_random(0.15)
    crashes = grid.play(Pitch.CRASH, on_crash, rng.uniform(85, 120))
    return Notes.concatenate([kicks, snares, ghost_notes, hats, pedals, crashes])


def _rock_kicks(grid: _Grid, on_backbeat: Steps, rng: np.random.Generator) -> Steps:
    """A steady pulse, and a syncopated figure of two bars."""
    sixteenth_chance = rng.uniform(0, 0.2)
    eighth_chance = rng.uniform(0, 0.35)
    chance = np.tile([eighth_chance, sixteenth_chance], 16)
    on_pulse = grid.every(rng.choice([4, 8, 8, 16]))
    on_figure = grid.figure(len(chance), chance)
    return on_pulse | (on_figure & ~on_backbeat)


class _HatPart(NamedTuple):
    is_struck: Steps
    is_closing: Steps
    pitch: np.ndarray
    velocity: np.ndarray


def _rock_hat(grid: _Grid, on_backbeat: Steps, rng: np.random.Generator) -> _HatPart:
    has_time_for_sixteenths = grid.step_seconds > 0.1
    periods = [1, 2, 2, 2, 4] if has_time_for_sixteenths else [2, 2, 4]
    period = rng.choice(periods)
    is_struck = grid.every(period)
    leaves_for_the_snare = rng.random() < 0.3
    if leaves_for_the_snare:
        is_struck &= ~on_backbeat

    on_off_beat = grid.every(4, offset=2)
    open_chance = rng.choice([0, 0.3, 0.6, 1])
    is_open = is_struck & on_off_beat & grid.figure(16, open_chance)
    is_closing = np.roll(is_open, max(period, 2))
    pitch = np.where(is_open, Pitch.OPEN_HAT, Pitch.CLOSED_HAT)

    is_accented = grid.every(2 * period) | is_open
    accent_velocity = rng.uniform(75, 115)
    softening = rng.uniform(0, 45)
    velocity = accent_velocity - softening * ~is_accented
    return _HatPart(is_struck, is_closing, pitch, velocity)


def swing_time(seconds: float, beat_seconds: float, rng: np.random.Generator) -> Notes:
    """Jazz or a shuffle, in three or four: the ride figure, the hi-hat's pedal, and light comments under them."""
    grid = _Grid(seconds, beat_seconds, 3, rng)
    bar_beats = rng.choice([3, 4, 4])
    bar_steps = 3 * bar_beats
    weak_places = [3, 6] if bar_beats == 3 else [3, 9]
    on_beat = grid.every(3)
    place_in_bar = grid.step % bar_steps
    on_weak_beat = np.isin(place_in_bar, weak_places)
    # The skip note is a beat's last triplet: after the weak beats in jazz, and after all in a shuffle.
    is_shuffle = rng.random() < 0.3
    may_skip = np.roll(on_weak_beat, 2) | is_shuffle
    on_skip = grid.every(3, offset=2) & may_skip
    time_keeper = rng.choice([Pitch.RIDE, Pitch.RIDE, Pitch.SNARE, Pitch.SNARE, Pitch.CLOSED_HAT])

    weight_of_triplet = np.array([0.5, 0.2, 1])
    busyness = rng.uniform(0, 0.4)
    comment_chance = weight_of_triplet[grid.step % 3] * busyness
    on_kick = grid.at_random(comment_chance)
    kick_period = rng.choice([3, 6, bar_steps])
    on_kick |= place_in_bar % kick_period == 0

    time_velocity = rng.uniform(60, 100) + 12 * on_weak_beat - 18 * on_skip
    time = grid.play(time_keeper, on_beat | on_skip, time_velocity)
    pedals = grid.play(Pitch.PEDAL_HAT, on_weak_beat, rng.uniform(55, 110))
    on_snare = grid.at_random(comment_chance)
    snare_velocity = rng.uniform(25, 105, len(grid))
    snares = grid.play(Pitch.SNARE, on_snare, snare_velocity)
    kick_velocity = rng.uniform(35, 95)
    is_accented = grid.at_random(0.15)
    kicks = grid.play(Pitch.KICK, on_kick, kick_velocity + 25 * is_accented)
    return Notes.concatenate([time, pedals, snares, kicks])


def fast_feet(seconds: float, beat_seconds: float, rng: np.random.Generator) -> Notes:
    """Double kick under a backbeat, or a blast beat, at 7 to 18 strokes a second."""
    stroke_seconds = rng.uniform(0.06, 0.12)
    pairs_a_beat = round(beat_seconds / stroke_seconds / 2)
    steps_a_beat = 2 * max(pairs_a_beat, 1)
    if beat_seconds / steps_a_beat < _FASTEST_STROKES_SECONDS:
        steps_a_beat -= 2
    grid = _Grid(seconds, beat_seconds, steps_a_beat, rng)

    figure_steps = rng.choice([4, 8, 16])
    kick_chance = rng.choice([1, 1, 1, 0.75])
    on_kick = grid.figure(figure_steps, kick_chance)
    on_cymbal = grid.every(rng.choice([2, 4, 4]))
    snare_period = rng.choice([8, 8, 16, 4])
    on_snare = grid.every(snare_period, offset=snare_period // 2)
    is_blast_beat = rng.random() < 0.5
    if is_blast_beat:
        on_cymbal = grid.every(2)
        on_snare = grid.every(2, offset=int(rng.integers(2)))
        uses_both_feet = rng.random() < 0.4
        on_kick = on_cymbal | uses_both_feet

    cymbal = rng.choice([Pitch.CLOSED_HAT, Pitch.OPEN_HAT, Pitch.RIDE, Pitch.CRASH, Pitch.BELL])
    weaker_foot = rng.uniform(0, 15) * (grid.step % 2)
    kick = rng.choice([35, 36])
    kick_velocity = rng.uniform(85, 120) - weaker_foot
    kicks = grid.play(kick, on_kick, kick_velocity)
    snares = grid.play(Pitch.SNARE, on_snare, rng.uniform(80, 120))
    # A model that has always heard a cymbal here writes one from the pattern alone.
    lacks_cymbal = rng.random() < 0.45
    if lacks_cymbal:
        return Notes.concatenate([kicks, snares])
    cymbals = grid.play(cymbal, on_cymbal, rng.uniform(70, 110))
    return Notes.concatenate([kicks, snares, cymbals])


def independent_limbs(seconds: float, beat_seconds: float, rng: np.random.Generator) -> Notes:
    """A few drums with unrelated figures, so that any two are heard both in unison and apart."""
    steps_a_beat = rng.choice([1, 2, 2, 3, 4])
    grid = _Grid(seconds, beat_seconds, steps_a_beat, rng)
    drum_count = rng.integers(0, 4)
    pitches = set(rng.choice(_KIT_PITCHES, drum_count))
    for pitch in (Pitch.KICK, Pitch.SNARE):
        joins_in = rng.random() < 0.75
        if joins_in:
            pitches.add(pitch)

    parts = []
    for pitch in sorted(pitches or {Pitch.KICK}):
        figure_steps = rng.choice([2, 4, 8, 16])
        chance = rng.uniform(0.15, 0.9)
        is_played = grid.figure(figure_steps, chance)
        velocity = rng.uniform(75, 120)
        parts.append(grid.play(pitch, is_played, velocity))
    return Notes.concatenate(parts)


def one_drum(seconds: float, beat_seconds: float, rng: np.random.Generator) -> Notes:
    """A drum by itself, or the toms, as in a sound check or a separated stem."""
    slowing = rng.choice([1, 1, 2, 3])
    steps_a_beat = rng.choice([1, 2, 4])
    grid = _Grid(seconds, beat_seconds * slowing, steps_a_beat, rng)
    stems: list[Sequence[int]] = [
        TOMS_FROM_LOW_TO_HIGH,
        (Pitch.CLOSED_HAT, Pitch.OPEN_HAT),
        (Pitch.KICK,),
        (Pitch.SNARE,),
    ]
    is_stem = rng.random() < 0.6
    pitches = draw_one(stems, rng) if is_stem else rng.choice(_KIT_PITCHES, 1)
    pitch_cycle = rng.choice(pitches, 8)
    pitch = pitch_cycle[grid.step % 8]
    chance = rng.uniform(0.4, 1.3)
    is_played = grid.figure(16, chance)
    velocity = rng.uniform(70, 120)
    return grid.play(pitch, is_played, velocity)


def lone_hit(seconds: float, rng: np.random.Generator) -> Notes:
    """One stroke, near the middle."""
    commonest = [Pitch.KICK, Pitch.KICK, Pitch.SNARE, Pitch.SNARE, Pitch.OPEN_HAT]
    pitch = rng.choice([*_KIT_PITCHES, *commonest])
    onset = seconds * rng.uniform(0.35, 0.5)
    velocity = rng.integers(70, 128)
    return Notes.from_hits([onset], pitch, velocity)


def with_fill(hits: Notes, seconds: float, beat_seconds: float, rng: np.random.Generator) -> Notes:
    """The hands leave the groove for some beats, go round the snare and toms, and often end on a crash."""
    beats = rng.choice([1, 2, 2, 3, 4, 4, 8])
    whole_beats = int(seconds / beat_seconds)
    latest_beat = max(whole_beats - beats, 0)
    start = rng.integers(0, latest_beat + 1) * beat_seconds
    end = start + beats * beat_seconds

    # A hit that is a little early belongs to the step after it.
    half_step_seconds = beat_seconds / 8
    is_after_start = hits.onset_seconds > start - half_step_seconds
    is_before_end = hits.onset_seconds < end - half_step_seconds
    is_kept = ~(is_after_start & is_before_end)
    feet_go_on = rng.random() < 0.6
    if feet_go_on:
        is_kept |= np.isin(hits.pitch, Stroke.KICK.value + Stroke.PEDAL_HAT.value)
    fill_hits = fill(beats, beat_seconds, rng)
    parts = [hits[is_kept], fill_hits.shifted(start)]

    ends_on_a_crash = rng.random() < 0.6
    if ends_on_a_crash:
        crash = rng.choice(Stroke.CRASH.value)
        onsets = end + rng.normal(0, 0.004, 2)
        velocity = rng.integers(85, 125, 2)
        parts.append(Notes.from_hits(onsets, [crash, Pitch.KICK], velocity))
    return Notes.concatenate(parts)


def fill(beats: int, beat_seconds: float, rng: np.random.Generator) -> Notes:
    """From 0 s: runs of strokes on one drum after another, mostly going down the kit."""
    seconds = beats * beat_seconds
    shortest_step_seconds = 1.3 * _FASTEST_STROKES_SECONDS
    divisions = (2, 3, 4, 4, 4, 6, 8)
    playable = [steps for steps in divisions if beat_seconds / steps > shortest_step_seconds]
    steps_a_beat = rng.choice(playable or [2])
    grid = _Grid(seconds, beat_seconds, steps_a_beat, rng)
    step_count = round(seconds / grid.step_seconds)
    pitch = _round_the_kit(grid, step_count, rng)

    is_inside = (grid.step >= 0) & (grid.step < step_count)
    # A share above 1 leaves no rests.
    is_stroke = rng.random(len(grid)) < rng.uniform(0.7, 1.3)
    is_played = is_inside & is_stroke
    loudest = rng.uniform(70, 120)
    unevenness = rng.uniform(0, 45)
    velocity = loudest - unevenness * rng.random(len(grid))
    first_hand = grid.play(pitch, is_played, velocity)

    is_slow = grid.step_seconds > 0.12
    is_in_unison = is_slow and rng.random() < 0.25
    if not is_in_unison:
        return first_hand
    second_drum = rng.choice([Pitch.SNARE, Pitch.FLOOR_TOM, Pitch.KICK])
    second_hand = grid.play(second_drum, is_played, velocity)
    return Notes.concatenate([first_hand, second_hand])


def _round_the_kit(grid: _Grid, step_count: int, rng: np.random.Generator) -> np.ndarray:
    """The pitch of each step of a fill."""
    run_steps = rng.choice([1, 2, 2, 3, 4])
    run_count = step_count // run_steps + 1
    high_to_low = np.array([Pitch.SNARE, *reversed(TOMS_FROM_LOW_TO_HIGH)])
    first_drum = rng.integers(2)  # Half of the fills leave the snare out.
    drums = high_to_low[first_drum:]
    drum_of_run = rng.integers(len(drums), size=run_count)
    goes_down = rng.random() < 0.55
    if goes_down:
        drum_of_run.sort()
    run_of_step = np.clip(grid.step, 0, step_count) // run_steps
    pitch = drums[drum_of_run[run_of_step]]
    has_kicks = rng.random() < 0.2
    if has_kicks:
        pitch[grid.at_random(0.3)] = Pitch.KICK
    return pitch


def percussion_part(pitch: int, seconds: float, beat_seconds: float, rng: np.random.Generator) -> Notes:
    """A figure of up to two bars, on eighths, sixteenths or triplets."""
    steps_a_beat = rng.choice([4, 4, 4, 3, 2])
    grid = _Grid(seconds, beat_seconds, steps_a_beat, rng)
    figure_steps = steps_a_beat * rng.choice([2, 4, 8])
    hits_a_beat = log_uniform(rng, 0.3, 3)
    chance = np.full(figure_steps, hits_a_beat / steps_a_beat)
    chance[rng.integers(figure_steps)] = 1  # So that no figure is empty.
    softest = rng.uniform(55, 115)
    accents = rng.uniform(softest, 120, figure_steps)
    is_played = grid.figure(figure_steps, chance)
    velocity = accents[grid.step % figure_steps]
    return grid.play(pitch, is_played, velocity)
