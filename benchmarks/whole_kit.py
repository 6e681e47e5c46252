"""How well `--kit full` tells a drum's strokes apart, and gives toms their heights.

Usage: python benchmarks/whole_kit.py DATA [MODEL]
"""

import sys
from pathlib import Path

import development_sets
import numpy as np
from accuracy import with_settings
from development_sets import RATE
from measuring import print_header, print_row

import n2n_jax
from n2n_jax.metrics.drum_scores import score_drums
from n2n_jax.notes.drums import FULL_KIT, TOMS_FROM_LOW_TO_HIGH, Pitch
from n2n_jax.notes.notes import Notes
from n2n_jax.notes.stitching import NO_MATCH, nearest_hit
from n2n_jax.synthetic_data import effects, patterns, performances, sampler
from n2n_jax.synthetic_data.kits import VALIDATION_KITS, load_sounds
from n2n_jax.synthetic_data.random_kits import random_kit
from n2n_jax.synthetic_data.sounds import Sound

# A reference and its transcription.
Pair = tuple[Notes, Notes]

TOLERANCE_SECONDS = 0.05
TAKES = 40
BARS_WITH_FILLS = 4


def paired_pitches(pairs: list[Pair], pitches: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """For each reference hit of `pitches` that was found as any of them: its own pitch, and the one it was given."""
    true_pitches = []
    given_pitches = []
    for reference, estimate in pairs:
        reference = reference[np.isin(reference.pitch, pitches)]
        estimate = estimate[np.isin(estimate.pitch, pitches)]
        match = nearest_hit(reference, estimate, TOLERANCE_SECONDS)
        is_found = match != NO_MATCH
        true_pitches.append(reference.pitch[is_found])
        given_pitches.append(estimate.pitch[match[is_found]])
    return np.concatenate(true_pitches), np.concatenate(given_pitches)


def print_balanced_accuracy(name: str, is_true: np.ndarray, is_given: np.ndarray) -> None:
    is_right = is_given == is_true
    recall = is_right[is_true].mean()
    specificity = is_right[~is_true].mean()
    accuracy = (recall + specificity) / 2
    print_row(name, f"{is_true.sum()} and {(~is_true).sum()}", float(accuracy))


def print_open_hats(name: str, pairs: list[Pair]) -> None:
    true, given = paired_pitches(pairs, (Pitch.CLOSED_HAT, Pitch.OPEN_HAT, Pitch.PEDAL_HAT))
    print_balanced_accuracy(name, true == Pitch.OPEN_HAT, given == Pitch.OPEN_HAT)


def render_fills(sounds: list[Sound], rng: np.random.Generator) -> tuple[np.ndarray, Notes]:
    """A backbeat with a fill in every other bar, on a random kit in a random room."""
    beat_seconds = 60 / rng.uniform(80, 140)
    bar_seconds = 4 * beat_seconds
    section_seconds = 2 * bar_seconds
    sections = []
    for index in range(BARS_WITH_FILLS):
        groove = patterns.backbeat(section_seconds, beat_seconds, rng)
        groove = groove.between(0, bar_seconds - 0.02)
        fill = patterns.fill(4, beat_seconds, rng)
        section = Notes.concatenate([groove, fill.shifted(bar_seconds)])
        start = 0.5 + index * section_seconds
        sections.append(section.shifted(start))
    hits = performances.without_double_triggers(Notes.concatenate(sections))
    pitches = np.unique(hits.pitch).tolist()
    kit = random_kit(sounds, pitches, rng)
    hits = sampler.playable_on(kit, hits)
    seconds = BARS_WITH_FILLS * section_seconds + 2
    samples = sampler.play(kit, hits, round(seconds * RATE), rng)
    return effects.produce(samples, rng, with_faults=False), hits


def main(data: str, model: str = "drums") -> None:
    as_stored = n2n_jax.Transcriber(model)
    unbiased = n2n_jax.Transcriber(with_settings(model, open_hat_bias=0.0))

    def transcribe(samples: np.ndarray, transcriber: n2n_jax.Transcriber = as_stored) -> Notes:
        return transcriber.transcribe(samples, RATE, kit="full", bpm=120)

    sets = development_sets.load(Path(data))
    tracks = sets["ENST phrases"] + sets["MDB drums"]
    real = [(track.hits, transcribe(track.samples)) for track in tracks]
    real_unbiased = [(track.hits, transcribe(track.samples, unbiased)) for track in tracks]
    sounds = load_sounds(Path(data, "one_shots"))
    held_out = [sound for sound in sounds if sound.kit in VALIDATION_KITS]
    rendered = []
    for seed in range(TAKES):
        samples, hits = render_fills(held_out, np.random.default_rng(seed))
        rendered.append((hits, transcribe(samples)))

    print_header("Among the hits that were found", "Hits", "Accuracy")
    print_open_hats("Open against closed hi-hat, balanced", real)
    print_open_hats("The same, without `open_hat_bias`", real_unbiased)
    true, given = paired_pitches(real, (Pitch.SNARE, Pitch.SIDE_STICK))
    print_balanced_accuracy("Side stick against snare, balanced", true == Pitch.SIDE_STICK, given == Pitch.SIDE_STICK)
    true, given = paired_pitches(rendered, TOMS_FROM_LOW_TO_HIGH)
    played = sum(np.isin(hits.pitch, TOMS_FROM_LOW_TO_HIGH).sum() for hits, _ in rendered)
    accuracy = float(np.mean(true == given))
    print_row("Toms at the right height, in rendered fills", f"{len(true)} of {played}", accuracy)

    print_header("`--classes full`", "MDB drums", "E-GMD")
    f_measures = []
    for name in ("MDB drums", "E-GMD"):
        references = [track.hits for track in sets[name]]
        estimates = [transcribe(track.samples) for track in sets[name]]
        scores = score_drums(references, estimates, FULL_KIT)
        f_measures.append(scores.onset.f1)
    print_row("Onset F", *f_measures)


if __name__ == "__main__":
    main(*sys.argv[1:])
