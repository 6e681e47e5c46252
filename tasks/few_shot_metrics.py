"""The few-shot tasks' seqio postprocessor, which plays the user, and their metric."""

import collections
import dataclasses
import json
import re
import zlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from n2n_jax.audio.peaks import PeakPicking
from n2n_jax.metrics import few_shot_scores
from n2n_jax.metrics.counts import Counts
from n2n_jax.metrics.few_shot_scores import POLYPHONIES, Seconds, Trial
from n2n_jax.notes.drums import EIGHTEEN_DRUMS, FIVE_DRUMS, DrumVocabulary
from n2n_jax.notes.examples import Mark
from n2n_jax.notes.notes import Notes

SHOTS, DRAWS = 5, 10
OPEN = "open"
VOCABULARIES = {"five": FIVE_DRUMS, "eighteen": EIGHTEEN_DRUMS}
# Vogl, Widmer and Knees's folds of MDB and RBMA13. ENST's are its drummers.
_FOLDS = (
    r"drummer_1|_(Punk|CoolJazz|Disco|SwingJazz|Rockabilly|Gospel|BebopJazz)$|Track-(02|04|08|11|13|21|22|25|30)",
    r"drummer_2|_(FunkJazz|FreeJazz|Reggae|LatinJazz|Britpop|FusionJazz|Shadows|80sRock)$"
    r"|Track-(05|10|12|14|15|19|24|27|29)",
    r"drummer_3|_(Beatles|Grunge|Zeppelin|ModalJazz|Country1|SpeedMetal|Rock|Hendrix)$"
    r"|Track-(01|03|09|16|17|18|20|23|28)",
)

Classes = Mapping[str, Seconds]


@dataclasses.dataclass(frozen=True)
class TrackSearches:
    fold: int
    peak_picking: PeakPicking
    by_vocabulary: dict[str, list[Trial]]
    # By the polyphony of the examples, and then of the hits.
    by_polyphony: dict[tuple[int, int], Counts]


def search_track(
    output: Any, example: Mapping[str, Any], is_target: bool, lowest_pitch: int = 0, paper_protocol: bool = True
) -> TrackSearches | None:
    """Draws examples of each class, and searches the model's embedded track for them.

    Without `paper_protocol`, only the open vocabulary is searched, and only from `lowest_pitch` up.
    """
    if is_target:
        return None
    hits = Notes.from_columns(example)
    name = example["id"].decode() if "id" in example else str(zlib.crc32(example["inputs"]))
    vocabularies = {
        OPEN: open_classes(hits[hits.pitch >= lowest_pitch], json.loads(example.get("written_labels", "{}")))
    }
    by_polyphony: dict[tuple[int, int], Counts] = collections.defaultdict(Counts)
    if paper_protocol:
        vocabularies |= {title: classes_of(hits, vocabulary) for title, vocabulary in VOCABULARIES.items()}
        everything = list(vocabularies[OPEN].values())
        for level in POLYPHONIES:
            for trial in draw_trials(output.track, name, vocabularies[OPEN], level):
                counted = few_shot_scores.counts_by_polyphony(trial, everything, output.track.peak_picking)
                for hits_level, counts in counted.items():
                    by_polyphony[level, hits_level] += counts
    trials = {title: list(draw_trials(output.track, name, classes)) for title, classes in vocabularies.items()}
    fold = next((index for index, pattern in enumerate(_FOLDS) if re.search(pattern, name)), None)
    fold = zlib.crc32(name.encode()) % len(_FOLDS) if fold is None else fold
    return TrackSearches(fold, output.track.peak_picking, trials, dict(by_polyphony))


def classes_of(hits: Notes, vocabulary: DrumVocabulary) -> Classes:
    drums = vocabulary.classify(hits.pitch)
    return {name: hits.onset_seconds[drums == index] for index, name in enumerate(vocabulary.names)}


def open_classes(hits: Notes, written_labels: Mapping[str, list[float]]) -> Classes:
    """Every label that the annotators told apart, or else every pitch."""
    by_pitch = {str(pitch): hits.onset_seconds[hits.pitch == pitch] for pitch in np.unique(hits.pitch[hits.is_drum])}
    return {label: np.sort(times) for label, times in written_labels.items()} or by_pitch


def draw_trials(
    track: Any,
    name: str,
    classes: Classes,
    polyphony: int | None = None,
    shots: int = SHOTS,
    click_error_seconds: float = 0.0,
) -> Iterator[Trial]:
    """A class is left out of a track where the examples would be all of its hits."""
    for label, seconds in classes.items():
        rng = np.random.default_rng(zlib.crc32(f"{name}/{label}".encode()))
        eligible = np.arange(len(seconds))
        if polyphony is not None:
            eligible = eligible[few_shot_scores.polyphony_at(seconds, classes.values()) == polyphony]
        if len(seconds) > SHOTS and len(eligible) >= shots:
            draws = [rng.choice(eligible, shots, replace=False) for _ in range(DRAWS)]
            clicks = seconds[draws] + rng.uniform(-click_error_seconds, click_error_seconds, (DRAWS, shots))
            curves = track.probabilities([track.snap([Mark(time, time) for time in times]) for times in clicks])
            rate = track.recording.spectrogram.frames_per_second
            for examples, curve in zip(draws, curves, strict=True):
                yield Trial(name, label, curve.astype(np.float16), rate, seconds, examples)


def few_shot_metrics(
    targets: Sequence[None], predictions: Sequence[TrackSearches], iterations: int = few_shot_scores.SEARCH_ITERATIONS
) -> dict[str, float]:
    """Scores under `tuned/` use the paper's search, where at least two folds have trials; the rest the model's own."""
    scores: dict[str, float] = {}
    for title in predictions[0].by_vocabulary:
        trials = [trial for track in predictions for trial in track.by_vocabulary[title]]
        size = len(VOCABULARIES.get(title, {trial.label for trial in trials}))
        measured = few_shot_scores.f_measures(trials, predictions[0].peak_picking, size)
        scores |= {f"{title}/{name}": value for name, value in measured.items()}
        folds = [
            [trial for track in predictions if track.fold == fold for trial in track.by_vocabulary[title]]
            for fold in range(len(_FOLDS))
        ]
        if iterations and len(folds := list(filter(None, folds))) > 1:
            tuned = few_shot_scores.cross_validated(folds, size, iterations)
            scores |= {f"tuned/{title}/{name}": value for name, value in tuned.items()}
    for levels in sorted({levels for track in predictions for levels in track.by_polyphony}):
        counts = sum((track.by_polyphony.get(levels, Counts()) for track in predictions), Counts())
        if counts.reference:
            scores["polyphony/examples_{}_hits_{}".format(*levels)] = counts.f1
    return scores
