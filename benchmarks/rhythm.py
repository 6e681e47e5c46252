"""The rhythm model on Groove: gaps in the test takes, and generated parts beside real ones.

Usage: python benchmarks/rhythm.py DATA [MODEL]
"""

import itertools
import sys
import tempfile
from pathlib import Path

import numpy as np
from measuring import N2N, print_header, print_row, run
from sklearn.linear_model import LogisticRegression

import n2n_jax
from n2n_jax import Notes, defaults
from n2n_jax.models.noise_to_notes.rhythm.composing import style_and_tempo
from n2n_jax.notes.drums import NINE_DRUMS, UNMAPPED, Pitch
from n2n_jax.notes.rhythm import grid, hands
from n2n_jax.notes.rhythm.meter import COMMON_TIME
from n2n_jax.notes.rhythm.tempo import with_tempo
from n2n_jax.synthetic_data.performances import Groove, load_grooves

BAR = 16
# Of four bars, the third has the gap.
GAP_BAR = 2
HALVES = {"First half of the bar": slice(0, 8), "Second half": slice(8, 16)}
MOST_GAPS_IN_A_TAKE = 4
CLASSIFIED_STYLES = ("rock", "funk", "jazz", "latin")
SEEDS = range(24)
PART_BARS = 16
SNARE_AND_TOMS = NINE_DRUMS.classify(np.array([Pitch.SNARE, Pitch.HIGH_TOM, Pitch.MIDDLE_TOM, Pitch.FLOOR_TOM]))


def by_sixteenth(hits: Notes, bars: int) -> np.ndarray:
    """Velocities from 0 to 1, as bars by sixteenths by nine drums."""
    step = np.round(4 * grid.to_quarters(hits, hits.onset_seconds)).astype(int)
    drum = NINE_DRUMS.classify(hits.pitch)
    fits = (drum != UNMAPPED) & (step >= 0) & (step < bars * BAR)
    roll = np.zeros((bars * BAR, len(NINE_DRUMS)))
    np.maximum.at(roll, (step[fits], drum[fits]), hits.velocity[fits] / 127)
    return roll.reshape(bars, BAR, len(NINE_DRUMS))


def f_measure(first: np.ndarray, second: np.ndarray) -> float:
    both = np.sum((first > 0) & (second > 0))
    return 2 * both / max(np.count_nonzero(first) + np.count_nonzero(second), 1)


def load_beats(data: Path, split: str) -> list[Groove]:
    grooves = load_grooves(data / "groove", split)
    return [groove for groove in grooves if not groove.is_fill and groove.hits.meter == COMMON_TIME]


def excerpts(groove: Groove, bars: int) -> list[Notes]:
    """One after another, on the take's own grid."""
    bar_seconds = 240 / groove.bpm
    early_seconds = bar_seconds / BAR / 2
    starts = np.arange(int(groove.seconds / bar_seconds) // bars) * bars * bar_seconds
    cut = [groove.hits.between(start - early_seconds, start + bars * bar_seconds - early_seconds) for start in starts]
    moved = [hits.shifted(-start) for hits, start in zip(cut, starts, strict=True)]
    return [with_tempo(hits.replace(onset_seconds=hits.onset_seconds.clip(0)), groove.bpm) for hits in moved]


def gap_scores(four_bars: list[Notes], half: slice, model: str) -> dict[str, float]:
    filled = {"The likeliest hits": [], "A draw, with `creative`": []}
    for hits in four_bars:
        edges = GAP_BAR * BAR + np.array([half.start, half.stop]) - 0.5
        start, end = grid.to_seconds(hits, edges / 4)
        around = hits[(hits.onset_seconds < start) | (hits.onset_seconds >= end)]
        for results, creative in zip(filled.values(), (False, True), strict=True):
            span = {"start_seconds": start, "end_seconds": end}
            result = n2n_jax.inpaint(around, **span, creative=creative, kit="full", rhythm_model=model)
            results.append(by_sixteenth(with_tempo(result, hits.bpm), 4)[GAP_BAR, half])
    halves = np.array([by_sixteenth(hits, 4)[:, half] for hits in four_bars])
    votes = np.count_nonzero(np.delete(halves, GAP_BAR, axis=1), axis=1)
    estimates = {**filled, "Copying the bar before": halves[:, GAP_BAR - 1], "A vote of the other bars": votes >= 2}
    return {name: f_measure(halves[:, GAP_BAR], np.array(estimate)) for name, estimate in estimates.items()}


def four_bar_excerpts(takes: list[Groove]) -> list[Notes]:
    """Each take's first few, if their last bar has a hit."""
    cut = [hits for take in takes for hits in excerpts(take, 4)[:MOST_GAPS_IN_A_TAKE]]
    return [hits for hits in cut if by_sixteenth(hits, 4)[-1].any()]


def generated(model: str, seed: int, style: str | None = None, bars: int = PART_BARS) -> Notes:
    """At the tempo that the seed chooses."""
    _, bpm = style_and_tempo(seed, style)
    return n2n_jax.generate(bars * 240 / bpm, style=style, seed=seed, model=model, kit="full")


def part_statistics(rolls: np.ndarray) -> list[float]:
    """Of parts by bars by sixteenths by drums."""
    hits_a_bar = np.count_nonzero(rolls) / np.prod(rolls.shape[:2])
    two_apart = np.mean([f_measure(roll[:-2], roll[2:]) for roll in rolls])
    between_parts = np.mean([f_measure(first, second) for first, second in itertools.combinations(rolls, 2)])
    loud_strokes = np.sum(rolls[:, :, BAR // 2 :, SNARE_AND_TOMS] > 0.4, axis=(2, 3))
    ends_phrase = np.arange(rolls.shape[1]) % 8 == 7
    is_inside = np.arange(rolls.shape[1]) % 4 != 3
    return [
        hits_a_bar,
        two_apart,
        between_parts,
        loud_strokes[:, ends_phrase].mean(),
        loud_strokes[:, is_inside].mean(),
    ]


def style_features(hits: Notes, bars: int) -> np.ndarray:
    """The mean bar's hits and velocities, and how late its eighth notes are. The tempo is left out."""
    roll = by_sixteenth(hits, bars)
    fraction = grid.to_quarters(hits, hits.onset_seconds) % 1
    swing, _ = np.histogram(fraction, bins=12, range=(-1 / 24, 1 - 1 / 24))
    return np.concatenate([(roll > 0).mean(axis=0).ravel(), roll.mean(axis=0).ravel(), 4 * swing / max(len(hits), 1)])


def styled_excerpts(takes: list[Groove]) -> tuple[list[np.ndarray], list[str]]:
    styled = [(hits, take.genre) for take in takes if take.genre in CLASSIFIED_STYLES for hits in excerpts(take, 8)]
    return [style_features(hits, 8) for hits, _ in styled], [genre for _, genre in styled]


def recall_by_style(classifier: LogisticRegression, features: list[np.ndarray], styles: list[str]) -> list[float]:
    is_right = classifier.predict(features) == styles
    recalls = [is_right[np.array(styles) == style].mean() for style in CLASSIFIED_STYLES]
    return [*recalls, np.mean(recalls)]


def four_bar_runs(roll: np.ndarray) -> np.ndarray:
    runs = [roll[first : first + 4].ravel() > 0 for first in range(len(roll) - 3)]
    return np.array(runs, np.float32).reshape(-1, 4 * BAR * len(NINE_DRUMS))


def nearest_training_run(rolls: list[np.ndarray], training_runs: np.ndarray) -> np.ndarray:
    """For each part, the highest F between any four of its bars and any four of a training take."""
    nearest = []
    for roll in rolls:
        runs = four_bar_runs(roll)
        sizes = runs.sum(axis=1)[:, None] + training_runs.sum(axis=1)
        nearest.append(np.max(2 * runs @ training_runs.T / np.maximum(sizes, 1)))
    return np.array(nearest)


def most_hands(hits: Notes) -> int:
    onsets = hits.onset_seconds[~np.isin(hits.pitch, [Pitch.KICK, Pitch.PEDAL_HAT])]
    return int(np.max(np.searchsorted(onsets, onsets + hands.AT_ONCE_SECONDS) - np.arange(len(onsets))))


def main(data: str, model: str = defaults.RHYTHM_MODEL) -> None:
    training, validation, test = (load_beats(Path(data), split) for split in ("train", "validation", "test"))
    four_bars = four_bar_excerpts(test)
    by_half = [gap_scores(four_bars, half, model) for half in HALVES.values()]
    print_header(f"F in {len(four_bars)} gaps of half a bar", *HALVES)
    for name in by_half[0]:
        print_row(name, *(scores[name] for scores in by_half))

    real = [parts[0] for take in validation + test if (parts := excerpts(take, PART_BARS))]
    parts = [generated(model, seed) for seed in SEEDS]
    long_parts = [by_sixteenth(generated(model, seed, bars=96), 96) for seed in SEEDS[:6]]
    columns = ("Hits a bar", "F, bars two apart", "F between parts", "Strokes that end a phrase", "And other bars")
    print_header("Parts of 16 bars", *columns)
    for name, group in {"real": real, "generated": parts}.items():
        rolls = np.array([by_sixteenth(hits, PART_BARS) for hits in group])
        print_row(f"{len(group)} {name}", *part_statistics(rolls), decimals=2)
    drift = np.mean([f_measure(roll[:8], roll[-8:]) for roll in long_parts])
    print(f"\nIn six parts of 96 bars, F between the first eight bars and the last is {drift:.2f}.")

    classifier = LogisticRegression(C=0.1, class_weight="balanced", max_iter=2000).fit(*styled_excerpts(training))
    styled = [(generated(model, seed, style, 8), style) for style in CLASSIFIED_STYLES for seed in SEEDS]
    features = [style_features(hits, 8) for hits, _ in styled]
    print_header("Classified rightly", *CLASSIFIED_STYLES, "Mean")
    print_row("Real, held out", *recall_by_style(classifier, *styled_excerpts(validation + test)), decimals=2)
    print_row("Generated", *recall_by_style(classifier, features, [style for _, style in styled]), decimals=2)

    every_style = [generated(model, seed, style) for style in defaults.STYLES for seed in SEEDS[:3]]
    checked = [by_sixteenth(hits, PART_BARS) for hits in parts + every_style]
    whole_takes = [
        by_sixteenth(with_tempo(take.hits, take.bpm), int(take.seconds * take.bpm / 240)) for take in training
    ]
    nearest = nearest_training_run(checked, np.concatenate([four_bar_runs(roll) for roll in whole_takes]))
    print(
        f"\nOf {len(checked)} parts, in every style, {np.sum(nearest == 1)} share four bars with a training take. "
        f"A part's nearest four bars have F {np.median(nearest):.2f} at the median, and {nearest.max():.2f} at most. "
        f"The most hands needed at once are {max(map(most_hands, parts + every_style))}."
    )
    with tempfile.TemporaryDirectory() as folder:
        command = [N2N, "generate", "--seconds", "30", "--model", model, "-o", f"{folder}/a.mid", "--overwrite"]
        _, *seconds = [run(command)[0] for _ in range(4)]
    print(f"Thirty seconds take {np.median(seconds):.1f} s, whole process.")


if __name__ == "__main__":
    main(*sys.argv[1:])
