"""Onset F on the development sets: by drum, by sensitivity, and for the sampler against the head alone.

Usage: python benchmarks/accuracy.py DATA [MODEL]
"""

import dataclasses
import sys
from pathlib import Path

import development_sets
import numpy as np
from development_sets import RATE, Track
from measuring import print_header, print_row

import n2n_jax
from n2n_jax.metrics.drum_scores import DrumScores, score_drums
from n2n_jax.models.noise_to_notes.transcriber import DrumTranscriber
from n2n_jax.notes.drums import FIVE_DRUMS, THREE_DRUMS
from n2n_jax.store import folders

Sets = dict[str, list[Track]]
Scores = dict[str, DrumScores]

# Tried for the head and for the sampler alike, so that each is compared at its best.
SENSITIVITIES = (-1.0, -0.5, 0.0, 0.5, 1.0, 1.5)


def with_settings(model: str, **sampling_settings: float) -> DrumTranscriber:
    folder = folders.find_model(model)
    config = folders.read_config(folder, DrumTranscriber.family, DrumTranscriber.config_type)
    sampling = dataclasses.replace(config.sampling, **sampling_settings)
    return DrumTranscriber(dataclasses.replace(config, sampling=sampling), folders.read_weights(folder))


def measure(sets: Sets, model: str | DrumTranscriber, **keywords: object) -> Scores:
    transcriber = n2n_jax.Transcriber(model)
    scores = {}
    for name, tracks in sets.items():
        references = [track.hits for track in tracks]
        # A tempo is given only to skip the search for beats, which moves no note.
        estimates = [transcriber.transcribe(track.samples, RATE, bpm=120, **keywords) for track in tracks]
        vocabulary = THREE_DRUMS if name == "IDMT" else FIVE_DRUMS
        scores[name] = score_drums(references, estimates, vocabulary)
    return scores


def onset_f(scores: Scores) -> list[float]:
    return [score.onset.f1 for score in scores.values()]


def hits_a_minute(bands: list[np.ndarray], model: str, **keywords: object) -> str:
    hits = 0
    for band in bands:
        hits += len(n2n_jax.transcribe(band, RATE, model=model, **keywords))
    minutes = sum(map(len, bands)) / RATE / 60
    return f"{hits / minutes:.1f}"


def print_by_drum(scores: Scores) -> None:
    print_header("Set", *FIVE_DRUMS.names)
    for name, score in scores.items():
        cells = []
        for drum in FIVE_DRUMS.names:
            counts = score.per_drum.get(drum)
            cells.append(f"{counts.f1:.3f} ({counts.reference})" if counts else "")
        print_row(name, *cells)


def print_sampler_against_head(sets: Sets, model: str, by_sensitivity: dict[float, Scores]) -> None:
    head = {value: measure(sets, model, steps=0, sensitivity=value) for value in SENSITIVITIES}
    print_header("At the sensitivity with the best mean", *sets, "Mean")
    print_best("Head alone", head)
    print_best("Sampler", by_sensitivity)


def print_best(name: str, by_sensitivity: dict[float, Scores]) -> None:
    mean_f = {}
    for value, scores in by_sensitivity.items():
        mean_f[value] = float(np.mean(onset_f(scores)))
    best = max(mean_f, key=mean_f.get)
    print_row(f"{name}, at {best:g}", *onset_f(by_sensitivity[best]), mean_f[best])


def main(data: str, model: str = "drums") -> None:
    sets = development_sets.load(Path(data))
    bands = list(development_sets.bands(Path(data)).values())
    by_sensitivity = {value: measure(sets, model, sensitivity=value) for value in SENSITIVITIES}

    print_header("Sensitivity", *sets, "E-GMD velocity", "Hits a minute, no drums")
    for value in (-1.0, 0.0, 1.0):
        scores = by_sensitivity[value]
        false_hits = hits_a_minute(bands, model, sensitivity=value)
        label = f"{value:g}" if value else "Default"
        velocity_f = scores["E-GMD"].velocity.f1
        print_row(label, *onset_f(scores), velocity_f, false_hits)
    as_heard = measure({"E-GMD": sets["E-GMD"]}, with_settings(model, mix_share=0.0))["E-GMD"]
    print(f"\nWithout the rule that rebalances the kit, E-GMD's F with velocity is {as_heard.velocity.f1:.3f}.")
    print_by_drum(by_sensitivity[0.0])
    print_sampler_against_head(sets, model, by_sensitivity)


if __name__ == "__main__":
    main(*sys.argv[1:])
