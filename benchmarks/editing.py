"""Inpainting and refinement on the MDB drum tracks, beside their baselines.

Usage: python benchmarks/editing.py DATA [MODEL [RHYTHM_MODEL]]
"""

import collections
import sys
from pathlib import Path

import development_sets
import numpy as np
from development_sets import RATE, Track
from measuring import print_header, print_row

import n2n_jax
from n2n_jax import Notes, defaults
from n2n_jax.metrics.drum_scores import score_drums
from n2n_jax.notes.drums import FIVE_DRUMS, UNMAPPED
from n2n_jax.notes.notes import Span
from n2n_jax.notes.repetition import guess_from_repeats

GAP_STARTS_SECONDS = np.arange(3.2, 40, 2.9)
GAP_SECONDS = 1
# The paper's fig. 5: of a clip, the first seconds are heard and the rest are masked.
CLIP_STARTS_SECONDS = np.arange(1, 40, 3.7)
HEARD_SECONDS = 2
CLIP_SECONDS = 5
DRAFT_SEEDS = range(3)
FAULTS = ("removed", "added", "mislabelled")


def annotated_bar_seconds(track: Track, beats_dir: Path) -> float:
    annotations = np.loadtxt(beats_dir / f"{track.name}_MIX.beats")
    beat_seconds = np.median(np.diff(annotations[:, 0]))
    return 4 * beat_seconds


def fill_gap(track: Track, gap: Span, bar_seconds: float, models: dict[str, str]) -> dict[str, Notes]:
    """What each method makes of the track with `gap` silenced."""
    start, end = gap
    silenced = track.samples.copy()
    silenced[round(start * RATE) : round(end * RATE)] = 0
    inpainted = n2n_jax.inpaint(silenced, RATE, start_seconds=start, end_seconds=end, **models)
    before = inpainted.between(0, start)
    after = inpainted.between(end, np.inf)
    around = Notes.concatenate([before, after])
    guess = guess_from_repeats(around, gap, gap, len(silenced) / RATE)
    return {
        "`inpaint`": inpainted,
        "A vote of like passages within 30 s": guess or around,
        "Copying the previous bar, at the annotated tempo": around.shifted(bar_seconds),
    }


def inpainting(tracks: list[Track], models: dict[str, str], beats_dir: Path) -> None:
    references = []
    found = collections.defaultdict(list)
    for track in tracks:
        bar_seconds = annotated_bar_seconds(track, beats_dir)
        latest_start = track.hits.onset_seconds[-1] - GAP_SECONDS
        for start in GAP_STARTS_SECONDS[latest_start > GAP_STARTS_SECONDS]:
            gap = (start, start + GAP_SECONDS)
            references.append(track.hits.between(*gap))
            for name, hits in fill_gap(track, gap, bar_seconds, models).items():
                found[name].append(hits.between(*gap))
    print_scores(f"{len(references)} gaps of a second", references, found)


def repeated(heard: Notes, period_seconds: float) -> Notes:
    """The last period of what was heard, over and over."""
    last_period = heard.between(HEARD_SECONDS - period_seconds, HEARD_SECONDS)
    count = int(CLIP_SECONDS / period_seconds) + 1
    return Notes.concatenate([last_period.shifted(index * period_seconds) for index in range(1, count)])


def likest_period(heard: Notes) -> float:
    """The lag at which the heard hits are most like themselves."""

    def likeness(lag: float) -> float:
        return onset_f([heard.between(lag, HEARD_SECONDS)], [heard.shifted(lag).between(lag, HEARD_SECONDS)])

    periods = np.arange(0.4, 1.5, 0.01)
    smoothed = np.convolve([likeness(period) for period in periods], np.bartlett(13), "same")
    return float(periods[smoothed.argmax()])


def continuation(tracks: list[Track], models: dict[str, str]) -> None:
    references = []
    found = collections.defaultdict(list)
    for track in tracks:
        latest_start = track.hits.onset_seconds[-1] - CLIP_SECONDS
        for start in CLIP_STARTS_SECONDS[latest_start > CLIP_STARTS_SECONDS]:
            clip = track.samples[round(start * RATE) :][: CLIP_SECONDS * RATE].copy()
            clip[HEARD_SECONDS * RATE :] = 0
            inpainted = n2n_jax.inpaint(clip, RATE, start_seconds=HEARD_SECONDS, end_seconds=CLIP_SECONDS, **models)
            heard = inpainted.between(0, HEARD_SECONDS - 0.025)
            results = {
                "`inpaint`, from two seconds": inpainted,
                "Repeating the two seconds": repeated(heard, HEARD_SECONDS),
                "Repeating them at the lag that fits them best": repeated(heard, likest_period(heard)),
            }
            references.append(track.hits.shifted(-start).between(HEARD_SECONDS, CLIP_SECONDS))
            for name, hits in results.items():
                found[name].append(hits.between(HEARD_SECONDS, CLIP_SECONDS))
    print_scores(f"{len(references)} clips' last three seconds", references, found)


def print_scores(title: str, references: list[Notes], found: dict[str, list[Notes]]) -> None:
    print_header(f"{title}, with {sum(map(len, references))} hits", "F")
    for name, estimates in found.items():
        print_row(name, onset_f(references, estimates))


def onset_f(references: list[Notes], estimates: list[Notes]) -> float:
    return score_drums(references, estimates).onset.f1


def spoil(hits: Notes, fault: str, rng: np.random.Generator) -> Notes:
    """A fifth of the hits removed, added or mislabelled; or each of that fifth given one of the three faults."""
    is_scored = FIVE_DRUMS.classify(hits.pitch) != UNMAPPED
    hits = hits[is_scored]
    fault_count = round(len(hits) / 5)
    chosen = rng.choice(len(hits), fault_count, replace=False)
    faults = np.full(len(hits), "none", object)
    faults[chosen] = rng.choice(FAULTS, fault_count) if fault == "mixed" else fault

    drums = FIVE_DRUMS.classify(hits.pitch)
    rotation = rng.integers(1, len(FIVE_DRUMS), len(hits))
    other_drums = (drums + rotation) % len(FIVE_DRUMS)
    wrong_pitch = FIVE_DRUMS.written_pitch(other_drums)
    pitch = np.where(faults == "mislabelled", wrong_pitch, hits.pitch)
    relabelled = Notes.from_hits(hits.onset_seconds, pitch)
    kept = relabelled[faults != "removed"]

    added_count = np.sum(faults == "added")
    added_onsets = rng.uniform(0, hits.onset_seconds[-1], added_count)
    added_pitches = rng.choice(hits.pitch, added_count)
    added = Notes.from_hits(added_onsets, added_pitches)
    return Notes.concatenate([kept, added])


def refinement(tracks: list[Track], model: str) -> None:
    references = [track.hits for track in tracks]
    transcriptions = [n2n_jax.transcribe(track.samples, RATE, model=model) for track in tracks]
    transcribed_f = onset_f(references, transcriptions)
    references_of_drafts = references * len(DRAFT_SEEDS)
    print_header("Draft's faults", "Draft", "`transcribe`", "`refine`")
    for fault in ("none", *FAULTS, "mixed"):
        drafts = []
        refined = []
        for seed in DRAFT_SEEDS:
            for track in tracks:
                draft = spoil(track.hits, fault, np.random.default_rng(seed))
                drafts.append(draft)
                refined.append(n2n_jax.refine(track.samples, RATE, notes=draft, model=model))
        draft_f = onset_f(references_of_drafts, drafts)
        refined_f = onset_f(references_of_drafts, refined)
        print_row(fault, draft_f, transcribed_f, refined_f)


def main(data: str, model: str = defaults.DRUM_MODEL, rhythm_model: str = defaults.RHYTHM_MODEL) -> None:
    tracks = development_sets.load(Path(data))["MDB drums"]
    beats_dir = next(Path(data).glob("mdb/**/annotations/beats"))
    models = {"model": model, "rhythm_model": rhythm_model}
    inpainting(tracks, models, beats_dir)
    continuation(tracks, models)
    refinement(tracks, model)


if __name__ == "__main__":
    main(*sys.argv[1:])
