"""The few-shot tasks' seqio postprocessor, which draws support examples as the paper does, and their metric."""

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

# Each class of a track is searched for DRAWS times, each time from SHOTS support examples.
SHOTS = 5
DRAWS = 10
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

# The onsets of each class, by its label.
Classes = Mapping[str, Seconds]


@dataclasses.dataclass(frozen=True)
class TrackSearches:
    fold: int
    peak_picking: PeakPicking
    by_vocabulary: dict[str, list[Trial]]
    # By the polyphony of the examples, and then of the hits.
    by_polyphony: dict[tuple[int, int], Counts]


def search_track(
    output: Any,
    example: Mapping[str, Any],
    is_target: bool,
    lowest_pitch: int = 0,
    paper_protocol: bool = True,
) -> TrackSearches | None:
    """Draws examples of each class, and searches the model's embedded track for them.

    Without `paper_protocol`, only the open vocabulary is searched, and only from `lowest_pitch` up.
    """
    if is_target:
        return None
    track = output.track
    name = _track_name(example)
    hits = Notes.from_columns(example)
    written_labels = json.loads(example.get("written_labels", "{}"))
    searched_hits = hits[hits.pitch >= lowest_pitch]
    vocabularies = {OPEN: open_classes(searched_hits, written_labels)}

    by_polyphony = {}
    if paper_protocol:
        for title, vocabulary in VOCABULARIES.items():
            vocabularies[title] = classes_of(hits, vocabulary)
        by_polyphony = _count_by_polyphony(track, name, vocabularies[OPEN])

    trials = {}
    for title, classes in vocabularies.items():
        trials[title] = list(draw_trials(track, name, classes))
    return TrackSearches(_fold_of(name), track.peak_picking, trials, by_polyphony)


def _track_name(example: Mapping[str, Any]) -> str:
    """Rendered clips have no id, so a checksum of the spectrogram stands in."""
    if "id" in example:
        return example["id"].decode()
    return str(zlib.crc32(example["inputs"]))


def _fold_of(track_name: str) -> int:
    for fold, pattern in enumerate(_FOLDS):
        if re.search(pattern, track_name):
            return fold
    return zlib.crc32(track_name.encode()) % len(_FOLDS)


def _count_by_polyphony(track: Any, name: str, classes: Classes) -> dict[tuple[int, int], Counts]:
    all_onsets = list(classes.values())
    totals: dict[tuple[int, int], Counts] = collections.defaultdict(Counts)
    for support_polyphony in POLYPHONIES:
        for trial in draw_trials(track, name, classes, support_polyphony):
            counted = few_shot_scores.counts_by_polyphony(trial, all_onsets, track.peak_picking)
            for query_polyphony, counts in counted.items():
                totals[support_polyphony, query_polyphony] += counts
    return dict(totals)


def classes_of(hits: Notes, vocabulary: DrumVocabulary) -> Classes:
    drums = vocabulary.classify(hits.pitch)
    return {name: hits.onset_seconds[drums == index] for index, name in enumerate(vocabulary.names)}


def open_classes(hits: Notes, written_labels: Mapping[str, list[float]]) -> Classes:
    """Every label that the annotators told apart, or else every pitch."""
    if written_labels:
        return {label: np.sort(times) for label, times in written_labels.items()}
    pitches = np.unique(hits.pitch[hits.is_drum])
    return {str(pitch): hits.onset_seconds[hits.pitch == pitch] for pitch in pitches}


def draw_trials(
    track: Any,
    name: str,
    classes: Classes,
    polyphony: int | None = None,
    shots: int = SHOTS,
    click_error_seconds: float = 0.0,
    snaps: bool = False,
) -> Iterator[Trial]:
    """A class is left out of a track where the examples would be all of its hits.

    As in the paper, an example is the patch that is centred on its label. With `snaps` it first moves to a detected
    onset, as a click does in `n2n find`. A click error implies that.
    """
    frames_per_second = track.recording.spectrogram.frames_per_second
    for label, onset_seconds in classes.items():
        eligible = np.arange(len(onset_seconds))
        if polyphony is not None:
            polyphonies = few_shot_scores.polyphony_at(onset_seconds, classes.values())
            eligible = eligible[polyphonies == polyphony]
        if len(onset_seconds) <= SHOTS or len(eligible) < shots:
            continue

        seed = zlib.crc32(f"{name}/{label}".encode())
        rng = np.random.default_rng(seed)
        draws = [rng.choice(eligible, shots, replace=False) for _ in range(DRAWS)]
        click_errors = rng.uniform(-click_error_seconds, click_error_seconds, (DRAWS, shots))
        support_sets = []
        for click_seconds in onset_seconds[draws] + click_errors:
            if snaps or click_error_seconds:
                frames = track.snap([Mark(seconds, seconds) for seconds in click_seconds])
            else:
                frames = np.round(click_seconds * frames_per_second).astype(int)
                frames = frames.clip(0, track.recording.frames - 1)
            support_sets.append(frames)

        curves = track.probabilities(support_sets)
        for examples, curve in zip(draws, curves, strict=True):
            probability = curve.astype(np.float16)
            yield Trial(name, label, probability, frames_per_second, onset_seconds, examples)


def few_shot_metrics(
    targets: Sequence[None],
    predictions: Sequence[TrackSearches],
    iterations: int = few_shot_scores.SEARCH_ITERATIONS,
) -> dict[str, float]:
    """Scores under `tuned/` use the paper's search, where at least two folds have trials; the rest the model's own."""
    scores: dict[str, float] = {}
    for title in predictions[0].by_vocabulary:
        scores |= _vocabulary_scores(title, predictions, iterations)
    return scores | _polyphony_scores(predictions)


def _vocabulary_scores(title: str, tracks: Sequence[TrackSearches], iterations: int) -> dict[str, float]:
    trials = []
    trials_by_fold = collections.defaultdict(list)
    for track in tracks:
        for trial in track.by_vocabulary[title]:
            trials.append(trial)
            trials_by_fold[track.fold].append(trial)
    labels = {trial.label for trial in trials}
    vocabulary_size = len(VOCABULARIES.get(title, labels))

    untuned = few_shot_scores.f_measures(trials, tracks[0].peak_picking, vocabulary_size)
    scores = {f"{title}/{name}": value for name, value in untuned.items()}
    folds = [trials_by_fold[fold] for fold in sorted(trials_by_fold)]
    if iterations and len(folds) > 1:
        tuned = few_shot_scores.cross_validated(folds, vocabulary_size, iterations)
        scores |= {f"tuned/{title}/{name}": value for name, value in tuned.items()}
    return scores


def _polyphony_scores(tracks: Sequence[TrackSearches]) -> dict[str, float]:
    totals: dict[tuple[int, int], Counts] = collections.defaultdict(Counts)
    for track in tracks:
        for polyphonies, counts in track.by_polyphony.items():
            totals[polyphonies] += counts

    scores = {}
    for (support_polyphony, query_polyphony), counts in sorted(totals.items()):
        if counts.reference:
            scores[f"polyphony/examples_{support_polyphony}_hits_{query_polyphony}"] = counts.f1
    return scores
