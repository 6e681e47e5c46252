"""`render-drums` on kits and performances that it has not trained on.

Usage: python benchmarks/drum_rendering.py DATA [MODEL]
"""

import itertools
import sys
from pathlib import Path
from typing import NamedTuple

import librosa
import numpy as np
from development_sets import RATE
from measuring import print_header, print_row, timed

import n2n_jax
from n2n_jax import Notes
from n2n_jax.metrics.counts import Counts
from n2n_jax.metrics.drum_scores import score_drums
from n2n_jax.metrics.rhythm_scores import detect_onsets, onset_counts
from n2n_jax.models.break_the_beat.inputs import merge_into_taps
from n2n_jax.notes.drums import THREE_DRUMS
from n2n_jax.notes.rhythm.tempo import with_tempo
from n2n_jax.synthetic_data import sampler
from n2n_jax.synthetic_data.kit_pairs import BEATS, draw_hits
from n2n_jax.synthetic_data.kits import VALIDATION_KITS, load_sounds
from n2n_jax.synthetic_data.performances import load_grooves
from n2n_jax.synthetic_data.random_kits import random_kit
from n2n_jax.tasks.datasets.drum_layouts import mdb

RENDERED_KITS = 20
EXCERPT_SECONDS = 8
# Far enough apart for each to have died away, and at different places in a frame.
LONE_HIT_SECONDS = (0.503, 2.007, 3.5)
LONE_HIT_PITCHES = (42, 36, 38)


class Case(NamedTuple):
    part: Notes
    # Other playing on the same kit.
    reference: np.ndarray
    true_sound: np.ndarray
    # The spectra of all kits, and which is this case's.
    kit_spectra: list[np.ndarray]
    kit_index: int


def rendered_cases(data: Path) -> list[Case]:
    """Each part is also played on every kit, so that kits are compared on the same notes."""
    rng = np.random.default_rng(0)
    grooves = load_grooves(data / "groove", "test")
    sounds = load_sounds(data / "one_shots")
    held_out = [sound for sound in sounds if sound.kit in VALIDATION_KITS]
    loops = []
    for bpm in rng.uniform(80, 140, 2 * RENDERED_KITS):
        hits = draw_hits(grooves, bpm, rng)
        loops.append(with_tempo(hits, bpm))
    parts = loops[:RENDERED_KITS]
    reference_parts = loops[RENDERED_KITS:]
    pitches = np.unique(Notes.concatenate(loops).pitch).tolist()
    kits = [random_kit(held_out, pitches, rng) for _ in range(RENDERED_KITS)]

    def play(kit: sampler.Kit, hits: Notes) -> np.ndarray:
        seconds = BEATS * 60 / hits.bpm
        playable = sampler.playable_on(kit, hits)
        return sampler.play(kit, playable, round(seconds * RATE), rng)

    on_every_kit = []
    for part in parts:
        on_every_kit.append([spectrum(play(kit, part)) for kit in kits])
    cases = []
    for index, kit in enumerate(kits):
        reference = play(kit, reference_parts[index])
        true_sound = play(kit, parts[index])
        cases.append(Case(parts[index], reference, true_sound, on_every_kit[index], index))
    return cases


def mdb_cases(data: Path) -> list[Case]:
    """The first half of a track is its kit's reference, and the second gives its spectrum."""
    takes = list(mdb(data / "mdb"))
    recordings = [take.read_audio(RATE) for take in takes]
    halves = [np.array_split(audio, 2) for audio in recordings]
    kit_spectra = [spectrum(second) for _, second in halves]
    cases = []
    for index, take in enumerate(takes):
        part = take.read_notes().between(0, EXCERPT_SECONDS)
        reference = halves[index][0]
        true_sound = recordings[index][: EXCERPT_SECONDS * RATE]
        cases.append(Case(part, reference, true_sound, kit_spectra, index))
    return cases


def crossed(cases: list[Case]) -> list[Case]:
    """Every part on every kit, so that a model which ignored the reference would get a half."""
    return [kit._replace(part=played.part) for played in cases for kit in cases]


def spectrum(audio: np.ndarray) -> np.ndarray:
    """The long-term mel spectrum in dB, less its mean."""
    mel = librosa.feature.melspectrogram(y=audio, sr=RATE, n_mels=64)
    decibels = librosa.power_to_db(mel.mean(axis=1))
    return decibels - decibels.mean()


def nearer_own_kit(cases: list[Case], made: list[np.ndarray]) -> float:
    """The share of comparisons with another kit that a case's own kit wins."""
    wins = []
    for case, audio in zip(cases, made, strict=True):
        distances = np.linalg.norm(spectrum(audio) - case.kit_spectra, axis=1)
        to_others = np.delete(distances, case.kit_index)
        wins.append(distances[case.kit_index] < to_others)
    return float(np.mean(wins))


def rhythm(cases: list[Case], made: list[np.ndarray]) -> tuple[float, float]:
    """The F of an onset detector, and that of the drum model on kick, snare and hi-hat."""
    parts = [case.part for case in cases]
    onsets = Counts()
    for part, audio in zip(parts, made, strict=True):
        taps = merge_into_taps(part)[0]
        detected = detect_onsets(audio, RATE)
        onsets += onset_counts(taps.onset_seconds, detected)
    transcriptions = [n2n_jax.transcribe(audio, RATE) for audio in made]
    drums = score_drums(parts, transcriptions, THREE_DRUMS)
    return onsets.f1, drums.onset.f1


def pre_echo_db(cases: list[Case], model: str) -> float:
    """The median, over kits and drums, of the energy in the 20 ms before a lone hit against the 20 ms after."""
    lone_hits = with_tempo(Notes.from_hits(LONE_HIT_SECONDS, LONE_HIT_PITCHES, 100), 120)
    made = render([case._replace(part=lone_hits) for case in cases], model, steps=None)
    reach = round(0.02 * RATE)
    ratios = []
    for audio, seconds in itertools.product(made, LONE_HIT_SECONDS):
        onset = round(seconds * RATE)
        ratios.append(np.sum(audio[onset - reach : onset] ** 2) / np.sum(audio[onset : onset + reach] ** 2))
    return float(10 * np.log10(np.median(ratios) + 1e-12))


def render(cases: list[Case], model: str, steps: int | None) -> list[np.ndarray]:
    made = []
    for case in cases:
        audio = n2n_jax.render_drums(case.part, reference=case.reference, sample_rate=RATE, model=model, steps=steps)
        made.append(audio.samples)
    return made


def main(data: str, model: str = "beat") -> None:
    rendered = rendered_cases(Path(data))
    real = mdb_cases(Path(data))
    real_crossed = crossed(real)
    measures = ("Onset F", "Kick, snare and hi-hat F", "Nearer its own kit")
    titles = [f"{measure}, {kits}" for kits in ("rendered", "MDB") for measure in measures]
    print_header("", *titles, "Times real time")

    rendered_rhythm = rhythm(rendered, [case.true_sound for case in rendered])
    real_rhythm = rhythm(real, [case.true_sound for case in real])
    print_row("The true sound", *rendered_rhythm, "", *real_rhythm, "", "")
    for name, steps in (("Hit head alone", 0), ("`render-drums`", None)):
        made = render(rendered, model, steps)
        replayed, seconds = timed(render, real_crossed, model, steps)
        audio_seconds = sum(map(len, replayed)) / RATE
        print_row(
            name,
            *rhythm(rendered, made),
            nearer_own_kit(rendered, made),
            *rhythm(real_crossed, replayed),
            nearer_own_kit(real_crossed, replayed),
            f"{audio_seconds / seconds:.1f}",
        )
    print(
        f"\nOn the MDB kits, the 20 ms before a lone hit are at {pre_echo_db(real, model):.0f} dB of the 20 ms after."
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
