"""F on the development sets for the head and for 1, 2, 5 and 10 steps, and by drum at the default.

Usage: python benchmarks/accuracy.py DATA [MODEL]
"""

import sys
import time
from pathlib import Path

import development_sets
from development_sets import RATE
from measuring import print_header, print_row

import n2n_jax
from n2n_jax.metrics.drum_scores import DrumScores, score_drums
from n2n_jax.notes.drums import FIVE_DRUMS, THREE_DRUMS


def measure(
    sets: dict[str, list[development_sets.Track]], model: str, steps: int | None
) -> tuple[dict[str, DrumScores], float]:
    """The scores, and the seconds taken for each minute of audio once the sampler is compiled."""
    n2n_jax.transcribe(sets["IDMT"][0].samples, RATE, model=model, steps=steps)
    started = time.perf_counter()
    found = {
        name: [n2n_jax.transcribe(track.samples, RATE, model=model, steps=steps) for track in tracks]
        for name, tracks in sets.items()
    }
    seconds = time.perf_counter() - started
    scores = {
        name: score_drums([track.hits for track in tracks], found[name], THREE_DRUMS if name == "IDMT" else FIVE_DRUMS)
        for name, tracks in sets.items()
    }
    return scores, seconds / (sum(len(track.samples) for tracks in sets.values() for track in tracks) / RATE / 60)


def main(data: str, model: str = "drums") -> None:
    sets = development_sets.load(Path(data))
    print_header("Steps", *sets, "E-GMD velocity", "Seconds a minute")
    for steps in (0, 1, 2, 5, 10):
        scores, seconds = measure(sets, model, steps)
        onsets = (score.onset.f1 for score in scores.values())
        print_row(steps or "Head alone", *onsets, scores["E-GMD"].velocity.f1, f"{seconds:.2f}")
    print_header("Set", *FIVE_DRUMS.names)
    for name, score in measure(sets, model, None)[0].items():
        counts = (score.per_drum.get(drum) for drum in FIVE_DRUMS.names)
        print_row(name, *(f"{count.f1:.2f} ({count.reference})" if count else "" for count in counts))


if __name__ == "__main__":
    main(*sys.argv[1:])
