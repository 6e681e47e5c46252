"""Few-shot accuracy beside template matching, and the speed of the shared convolutions beside single patches.

Usage: python benchmarks/few_shot.py DATA [MODEL]
"""

import collections
import dataclasses
import functools
import sys
from collections.abc import Callable
from pathlib import Path

import development_sets
import jax
import numpy as np
from development_sets import RATE, Track
from measuring import print_header, print_row, timed

import n2n_jax
from n2n_jax.audio.recording import Recording
from n2n_jax.layers.blueprint import Blueprint
from n2n_jax.metrics.few_shot_scores import f_measures
from n2n_jax.models.few_shot.finder import EmbeddedTrack, Finder
from n2n_jax.models.few_shot.network import FewShotNetwork
from n2n_jax.notes.drums import Pitch
from n2n_jax.store import folders
from n2n_jax.synthetic_data.kits import VALIDATION_KITS, load_sounds
from n2n_jax.synthetic_data.percussion_clips import FIRST_PART_PITCH, PercussionRenderer
from n2n_jax.synthetic_data.percussion_sounds import is_unseen_kind, load_percussion
from n2n_jax.synthetic_data.performances import load_grooves
from n2n_jax.tasks.few_shot_metrics import VOCABULARIES, classes_of, draw_trials, open_classes

SETS = ("MDB drums", "Full mixes")
TEMPLATE_FRAMES = range(-2, 8)
UNSEEN_CLIPS = 20
UNSEEN_FRAMES = 2000
PATCHES_A_BATCH = 100
SONG_SECONDS = 240


class Templates(EmbeddedTrack):
    """Correlates every patch of the spectrogram with the mean of the examples' patches."""

    def __init__(self, recording: Recording, finder: Finder):
        super().__init__(recording, finder.config)
        shifted = [recording.log_mel(shift, recording.frames) for shift in TEMPLATE_FRAMES]
        patches = np.hstack(shifted)
        patches -= patches.mean(axis=0)
        self.patches = patches / np.linalg.norm(patches, axis=1, keepdims=True)

    def probabilities(self, example_frames):
        templates = np.stack([self.patches[frames].mean(axis=0) for frames in example_frames])
        norms = np.linalg.norm(templates, axis=1, keepdims=True)
        cosines = templates @ self.patches.T / norms
        return np.maximum(cosines, 0)


def embed_patch_by_patch(finder: Finder, embed: Callable, recording: Recording) -> EmbeddedTrack:
    track = EmbeddedTrack(recording, finder.config)
    patch_frames = finder.config.patch_frames
    frames_of_patch = np.arange(PATCHES_A_BATCH)[:, None] + np.arange(patch_frames)
    batch_frames = PATCHES_A_BATCH + patch_frames - 1
    for start in range(0, recording.frames, PATCHES_A_BATCH):
        log_mel = recording.log_mel(start - patch_frames // 2, batch_frames)
        embeddings = np.asarray(embed(log_mel[frames_of_patch]))
        frames_left = recording.frames - start
        track.append(embeddings[:frames_left])
    return track


def patch_embedder(folder: Path, finder: Finder) -> Callable[[Recording], EmbeddedTrack]:
    """Already compiled, so that it is timed fairly."""
    weights = jax.device_put(folders.read_weights(folder))
    build = functools.partial(FewShotNetwork, finder.config)
    network = Blueprint(build).bind(weights)
    embed_batch = jax.jit(lambda patches: network.embed_patches(patches))
    embed = functools.partial(embed_patch_by_patch, finder, embed_batch)
    embed(Recording(finder.config.spectrogram, 1))
    return embed


def trials_of(tracks: list[Track], embedded: list[EmbeddedTrack], vocabulary: str = "five", **options) -> list:
    trials = []
    for track, embeddings in zip(tracks, embedded, strict=True):
        if vocabulary == "open":
            classes = open_classes(track.hits, track.written_labels)
        else:
            classes = classes_of(track.hits, VOCABULARIES[vocabulary])
        trials += draw_trials(embeddings, track.name, classes, **options)
    return trials


def unseen_kinds(data: Path, finder: Finder) -> float:
    """Micro F, examples excluded, of percussion parts that play over a held-out kit."""
    sounds = load_sounds(data / "one_shots")
    held_out = [sound for sound in sounds if sound.kit in VALIDATION_KITS]
    unseen = list(filter(is_unseen_kind, load_percussion()))
    grooves = load_grooves(data / "groove", "validation")
    renderer = PercussionRenderer(held_out, unseen, grooves, synthesises=False)

    rng = np.random.default_rng(0)
    trials = []
    for index in range(UNSEEN_CLIPS):
        clip = renderer.render(UNSEEN_FRAMES, rng)
        recording = Recording.read(clip.drums, finder.config.spectrogram, RATE)
        percussion = clip.hits[clip.hits.pitch >= FIRST_PART_PITCH]
        classes = open_classes(percussion, {})
        trials += draw_trials(finder.embed(recording), str(index), classes)
    scores = f_measures(trials, finder.config.peak_picking, 1)
    return scores["micro_f1_excluded"]


def five_class_figures(
    tracks: list[Track], shared: list[EmbeddedTrack], single: list[EmbeddedTrack], finder: Finder
) -> dict[str, str]:
    """Micro F, examples excluded. They are at their labelled times, as in the paper, unless a row snaps them."""

    def micro_f(trials, picking=finder.config.peak_picking):
        return f_measures(trials, picking, 5)["micro_f1_excluded"]

    templates = [Templates(embedded.recording, finder) for embedded in shared]
    template_trials = trials_of(tracks, templates)
    template_scores = []
    for delta in np.arange(0.1, 0.7, 0.05):
        picking = dataclasses.replace(finder.config.peak_picking, delta=delta)
        template_scores.append(micro_f(template_trials, picking))
    scores = {
        "Five classes": micro_f(trials_of(tracks, shared)),
        "Patch by patch": micro_f(trials_of(tracks, single)),
        "One example": micro_f(trials_of(tracks, shared, shots=1)),
        "Snapped, as by `find`": micro_f(trials_of(tracks, shared, snaps=True)),
        "Snapped from up to 40 ms off": micro_f(trials_of(tracks, shared, click_error_seconds=0.04)),
        "Snapped, one example": micro_f(trials_of(tracks, shared, shots=1, snaps=True)),
        "Template matching, at its best threshold": max(template_scores),
    }
    return {name: f"{score:.3f}" for name, score in scores.items()}


def large_vocabulary_figures(tracks: list[Track], embedded: list[EmbeddedTrack], finder: Finder) -> dict[str, str]:
    figures = {}
    for vocabulary in ("eighteen", "open"):
        trials = trials_of(tracks, embedded, vocabulary)
        labels = {trial.label for trial in trials}
        class_count = len(VOCABULARIES.get(vocabulary, labels))
        scores = f_measures(trials, finder.config.peak_picking, class_count)
        for examples in ("excluded", "included"):
            averages = [scores[f"{kind}_f1_{examples}"] for kind in ("micro", "macro", "macro_star")]
            title = f"{vocabulary.capitalize()}, examples {examples}: micro, macro, macro*"
            figures[title] = ", ".join(f"{average:.2f}" for average in averages)
    return figures


def seconds_for_a_song(track: Track, model: str) -> float:
    song = np.resize(track.samples, SONG_SECONDS * RATE)
    kicks = track.hits[track.hits.pitch == Pitch.KICK]
    examples = {"kick": kicks.onset_seconds[:5]}
    _, seconds = timed(n2n_jax.find, song, RATE, examples=examples, model=model)
    return seconds


def main(data: str, model: str = "few_shot") -> None:
    sets = development_sets.load(Path(data))
    sets["Full mixes"] = development_sets.full_mixes(Path(data))
    folder = folders.find_model(model)
    finder = Finder.load(folder)
    embed_single_patches = patch_embedder(folder, finder)

    rows = collections.defaultdict(list)
    shared_seconds = 0.0
    single_seconds = 0.0
    for set_name in SETS:
        tracks = sets[set_name]
        recordings = [Recording.read(track.samples, finder.config.spectrogram, RATE) for track in tracks]
        # `map` is lazy, so its work is done within `timed`.
        shared, seconds = timed(list, map(finder.embed, recordings))
        shared_seconds += seconds
        single, seconds = timed(list, map(embed_single_patches, recordings))
        single_seconds += seconds
        figures = five_class_figures(tracks, shared, single, finder)
        figures |= large_vocabulary_figures(tracks, shared, finder)
        for name, figure in figures.items():
            rows[name].append(figure)

    print_header("", *SETS)
    for name, row in rows.items():
        print_row(name, *row)
    unseen_f = unseen_kinds(Path(data), finder)
    print(f"\nOn rendered sounds of kinds that were never trained on, F is {unseen_f:.3f}.")
    song_seconds = seconds_for_a_song(sets["Full mixes"][0], model)
    print(f"Shared convolutions are {single_seconds / shared_seconds:.1f} times as fast as single patches.")
    print(f"A four-minute song takes {song_seconds:.1f} s, which is {SONG_SECONDS / song_seconds:.0f} times real time.")


if __name__ == "__main__":
    main(*sys.argv[1:])
