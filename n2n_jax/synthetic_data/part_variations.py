"""Making new drum parts from played ones: with fills, in other metres, on other drums, and by another player."""

import itertools
from collections.abc import Sequence

import numpy as np

from n2n_jax.notes.drums import SEVEN_DRUMS, Pitch
from n2n_jax.notes.notes import Notes
from n2n_jax.notes.rhythm.hands import with_two_hands
from n2n_jax.notes.rhythm.meter import Meter
from n2n_jax.synthetic_data import performances
from n2n_jax.synthetic_data.draws import draw_one, draw_weighted
from n2n_jax.synthetic_data.parts import EARLY_QUARTERS, Part, moved_span, on_the_kit

_TIME_KEEPERS = (Pitch.CLOSED_HAT, Pitch.OPEN_HAT, Pitch.RIDE)


def with_fills(part: Part, bars: int, fills: Sequence[Part], rng: np.random.Generator) -> Part:
    """Ends one or two of the first `bars` with the end of a fill that was played near this tempo, and then a crash."""
    octaves_apart = np.log2([fill.bpm / part.bpm for fill in fills])
    weights = np.exp(-((octaves_apart / 0.4) ** 2)) + 1e-6
    first_bar = int(rng.integers(bars))
    hits = part.hits
    for bar in [first_bar, (first_bar + 4) % bars][: rng.integers(1, 3)]:
        fill = draw_weighted(fills, weights, rng)
        length = draw_one([1, 2, 2, 2, 3, 4, 4], rng)
        played = moved_span(fill.hits, fill.quarters - length, length)
        if len(played) < 2 * length:
            continue
        end = (bar + 1) * part.meter.bar_quarters
        start = end - length
        place = hits.onset_seconds + EARLY_QUARTERS
        hits = hits[(place < start) | (place >= end)]
        hits = Notes.concatenate([hits, played.shifted(start)])
        if rng.random() < 0.75:
            hits = _with_crash(hits, end, rng)
    return part.replace(hits=hits)


def _with_crash(hits: Notes, quarter: float, rng: np.random.Generator) -> Notes:
    """With the kick, in place of the time-keeping hand."""
    is_there = np.abs(hits.onset_seconds - quarter) < EARLY_QUARTERS
    is_replaced = is_there & np.isin(hits.pitch, [*_TIME_KEEPERS, Pitch.KICK, Pitch.CRASH])
    onsets = quarter + rng.normal(0, 0.02, 2)
    accent = Notes.from_hits(onsets, [Pitch.KICK, Pitch.CRASH], rng.integers(75, 128, 2))
    return Notes.concatenate([hits[~is_replaced], accent])


def altered(part: Part, rng: np.random.Generator) -> Part:
    """On other drums, and with the faults of a transcription: fewer pitches, and bars that are counted wrongly."""
    hits = performances.vary(part.hits, rng) if rng.random() < 0.6 else part.hits
    hits = on_the_kit(hits)
    if rng.random() < 0.3:
        drum = SEVEN_DRUMS.classify(hits.pitch)
        hits = hits.replace(pitch=SEVEN_DRUMS.written_pitch(drum))
    if rng.random() < 0.4:
        onsets = hits.onset_seconds + rng.normal(0, 0.015, len(hits))
        velocity = hits.velocity * rng.normal(1, 0.08, len(hits))
        hits = Notes.from_hits(onsets, hits.pitch, np.clip(velocity, 1, 127))
    if rng.random() < 0.15:
        late_eighths = rng.integers(1, int(2 * part.meter.bar_quarters))
        hits = moved_span(hits, late_eighths / 2, part.quarters)
    part = part.replace(hits=hits, style="")
    if rng.random() < 0.15 and not 90 < part.bpm < 130:
        factor = 2 if part.bpm <= 90 else 0.5
        part = stretched(part, factor).replace(bars=int(part.bars * factor))
    return part


def stretched(part: Part, factor: float) -> Part:
    """The same sound, counted in `factor` times as many quarter notes."""
    hits = Notes.from_hits(part.hits.onset_seconds * factor, part.hits.pitch, part.hits.velocity)
    return part.replace(hits=hits, bpm=part.bpm * factor)


def is_in_triplets(hits: Notes) -> bool:
    fraction = hits.onset_seconds % 1
    swung = np.sum(np.abs(fraction - 2 / 3) < 0.06)
    straight = np.sum((np.abs(fraction - 0.5) < 0.08) | (np.abs(fraction - 0.23) < 0.06))
    return bool(swung > max(3 * straight, 0.1 * len(hits)))


def cut_to_meter(part: Part, meter: Meter, rng: np.random.Generator) -> Part:
    """Each bar of 4/4 loses or repeats the same eighth notes."""
    eighths = np.array(_eighths_of_common_time(meter, rng))
    place = part.hits.onset_seconds + EARLY_QUARTERS
    bar, eighth = np.divmod((2 * place).astype(int), 8)
    hit, new_eighth = np.nonzero(eighth[:, None] == eighths)
    within_eighth = part.hits.onset_seconds - (4 * bar + eighth / 2)
    onsets = bar[hit] * meter.bar_quarters + new_eighth / 2 + within_eighth[hit]
    hits = Notes.from_hits(onsets, part.hits.pitch[hit], part.hits.velocity[hit])
    return part.replace(hits=hits, meter=meter)


def _eighths_of_common_time(meter: Meter, rng: np.random.Generator) -> list[int]:
    """For each eighth note of a bar in `meter`, the one of a bar in 4/4 that is played there."""
    if meter.is_compound:
        # A dotted beat is three of the four eighths in half a bar: the kick's half and the snare's, in turn.
        kick_half = draw_one([(0, 1, 1), (0, 1, 3)], rng)
        snare_half = draw_one([(2, 3, 3), (2, 3, 7), (6, 7, 7)], rng)
        halves = itertools.islice(itertools.cycle([kick_half, snare_half]), meter.beats)
        return list(itertools.chain(*halves))
    beats = len(meter.group_quarters)
    # The bar keeps its first beats and its last, so that a fill still ends it.
    kept_last = int(rng.integers(min(beats, 3)))
    source_beats = [beat % 4 for beat in (*range(beats - kept_last), *range(4 - kept_last, 4))]
    eighths = []
    for beat, quarters in zip(source_beats, meter.group_quarters, strict=True):
        eighths += [2 * beat, 2 * beat + 1, 2 * beat + 1][: round(2 * quarters)]
    return eighths


def by_another_player(part: Part, rng: np.random.Generator) -> Part:
    """A little faster or slower, louder or softer, and with two hands."""
    bpm = part.bpm * np.exp(rng.normal(0, 0.1))
    velocity = np.clip(part.hits.velocity * np.exp(rng.normal(0, 0.12)), 1, 127)
    # Groove's drummers are ahead of the click, which a grid that follows the player would not show.
    from_eighth = (part.hits.onset_seconds + 0.25) % 0.5 - 0.25
    near_eighths = from_eighth[np.abs(from_eighth) < EARLY_QUARTERS]
    lateness = np.median(near_eighths) if len(near_eighths) else 0
    quarter = part.hits.onset_seconds - lateness * rng.uniform(0.3, 1)

    played = with_two_hands(Notes.from_hits(quarter * 60 / bpm, part.hits.pitch, velocity))
    hits = Notes.from_hits(played.onset_seconds * bpm / 60, played.pitch, played.velocity)
    return part.replace(hits=hits, bpm=float(bpm))
