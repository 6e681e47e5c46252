"""What the two synthesizers' samplers and conditioners contribute.

Usage: python benchmarks/samplers.py DATA [SYNTH_MODEL] [BEAT_MODEL]
"""

import dataclasses
import itertools
import sys
import tempfile
from pathlib import Path

import jax
import librosa
import numpy as np
import optax
from measuring import print_header, print_row
from synthesis import songs_of

import n2n_jax
from n2n_jax import Notes
from n2n_jax.calls.judging import DEFAULT_EMBEDDER, as_embedder, embed
from n2n_jax.diffusion.sampling_options import Sampling
from n2n_jax.metrics.audio_scores import frechet_distance
from n2n_jax.metrics.counts import Counts
from n2n_jax.metrics.rhythm_scores import detect_onsets, onset_counts
from n2n_jax.models.break_the_beat.inputs import merge_into_taps
from n2n_jax.models.break_the_beat.model import BreakTheBeat
from n2n_jax.models.break_the_beat.renderer import DrumRenderer
from n2n_jax.models.spectrogram_diffusion.contexts import Played
from n2n_jax.models.spectrogram_diffusion.model import SpectrogramDiffusion
from n2n_jax.models.spectrogram_diffusion.synthesizer import Synthesizer
from n2n_jax.notes.instruments import in_classes
from n2n_jax.notes.rhythm.tempo import with_tempo
from n2n_jax.store import folders
from n2n_jax.synthetic_data import arrangements
from n2n_jax.synthetic_data.arrangements import PITCHED_RATE
from n2n_jax.synthetic_data.ensembles import Ensembles, recoloured
from n2n_jax.synthetic_data.kit_pairs import Loop, render_pair
from n2n_jax.synthetic_data.kits import VALIDATION_KITS
from n2n_jax.synthetic_data.performances import load_grooves
from n2n_jax.synthetic_data.sounds import SAMPLE_RATE
from n2n_jax.tasks.builders.drum_pairs import pair_record
from n2n_jax.tasks.builders.rendered_audio import load_ensembles

# Piano, guitar, strings and trumpet.
PROGRAMS = (0, 24, 48, 56)
SEEDS = range(4)
REPEATED_SECONDS = 20
AUDIBLE_RANGE_DB = 50
SONGS = 40
SONG_SECONDS = 8
REFERENCES = 9
# Of a first-order filter, which lifts or lowers the treble against the bass.
TILT_COEFFICIENT = 0.6
PAIRS = 64
NOISE_DRAWS = 4
BATCH = 8


class Forgetful(Synthesizer):
    """Every segment is sampled as the first one is."""

    def _inputs(self, score, start_frame, played):
        return super()._inputs(score, start_frame, Played.at_start(self.config.codec.bins))


def with_sampling(folder: Path, **settings: float) -> Synthesizer:
    config = folders.read_config(folder, Synthesizer.family, Synthesizer.config_type)
    sampling = dataclasses.replace(config.sampling, **settings)
    return Synthesizer(dataclasses.replace(config, sampling=sampling), folders.read_weights(folder))


def spectrum_db(samples: np.ndarray) -> np.ndarray:
    mel = librosa.feature.melspectrogram(y=samples, sr=PITCHED_RATE, n_mels=64)
    return librosa.power_to_db(mel.mean(axis=1), top_db=AUDIBLE_RANGE_DB)


def difference_db(first: np.ndarray, second: np.ndarray) -> float:
    return float(np.abs(spectrum_db(first) - spectrum_db(second)).mean())


def repeated_note_differences(synthesizer: Synthesizer) -> tuple[float, float]:
    """Between seeds, and between one seed's halves."""
    onsets = np.arange(0, REPEATED_SECONDS, 0.5)
    between_seeds = []
    between_halves = []
    for program in PROGRAMS:
        notes = Notes.from_pitched(onsets, onsets + 0.4, 60, 90, program)
        vocoder = synthesizer.vocoder()
        made = [synthesizer.synthesize(notes, Sampling(seed=seed), vocoder, REPEATED_SECONDS).samples for seed in SEEDS]
        between_seeds += itertools.starmap(difference_db, itertools.combinations(made, 2))
        between_halves += [difference_db(*np.array_split(samples, 2)) for samples in made]
    return float(np.mean(between_seeds)), float(np.mean(between_halves))


def tilt_db(samples: np.ndarray) -> float:
    bass, _, treble, _ = np.split(spectrum_db(samples), 4)
    return float(treble.mean() - bass.mean())


def followed_share(songs: list[tuple[Notes, np.ndarray]], synthesizer: Synthesizer) -> float:
    """Of the difference in tilt between a darkened and a brightened reference, what reaches another song."""
    vocoder = synthesizer.vocoder()
    given_db = []
    followed_db = []
    for (notes, _), (_, recording) in itertools.pairwise(songs[:REFERENCES]):
        references = [librosa.effects.preemphasis(recording, coef=sign * TILT_COEFFICIENT) for sign in (-1, 1)]
        contexts = [synthesizer.encode_reference(samples, "a song") for samples in references]
        made = [synthesizer.synthesize(in_classes(notes), Sampling(), vocoder, reference=x) for x in contexts]
        given_db.append(tilt_db(references[1]) - tilt_db(references[0]))
        followed_db.append(tilt_db(made[1].samples) - tilt_db(made[0].samples))
    return sum(followed_db) / sum(given_db)


def held_out_songs(data: Path, ensembles: Ensembles) -> list[tuple[Notes, np.ndarray]]:
    """Songs of the validation split, each in a sound of its own."""
    rng = np.random.default_rng(0)
    songs = []
    for song in itertools.islice(itertools.cycle(songs_of(data, "validation")), SONGS):
        notes = arrangements.rearrange(arrangements.excerpt(song, SONG_SECONDS, rng), rng)
        if len(notes):
            songs.append((notes, recoloured(ensembles.play(notes, SONG_SECONDS, rng), rng)))
    return songs


def in_other_sounds(songs: list[tuple[Notes, np.ndarray]], ensembles: Ensembles) -> list[np.ndarray]:
    """The renderer draws each song's sound again, which is the best that a model not told the sound could do."""
    rng = np.random.default_rng(1)
    return [recoloured(ensembles.play(notes, SONG_SECONDS, rng), rng) for notes, _ in songs]


def held_out_pairs(data: Path, ensembles: Ensembles) -> list[tuple[Loop, Loop]]:
    sounds = [sound for sound in ensembles.drum_sounds if sound.kit in VALIDATION_KITS]
    grooves = load_grooves(data / "groove", "test")
    return [render_pair(sounds, grooves, rng) for rng in np.random.default_rng(0).spawn(PAIRS)]


def fad(true: list[np.ndarray], made: list[np.ndarray], rate: int) -> float:
    embedder = as_embedder(DEFAULT_EMBEDDER)
    made = [librosa.util.fix_length(samples, size=len(like)) for samples, like in zip(made, true, strict=True)]
    embeddings = [np.concatenate([embed(embedder, samples, rate) for samples in side]) for side in (true, made)]
    return frechet_distance(*embeddings)


def losses_with_wrong_inputs(model, folder: Path, examples: list[dict], swaps: dict[str, list[str]]) -> None:
    """The diffusion loss, as some features are taken from the next example. Every row has the same noise."""
    lengths = {"notes": 128}
    features = [model.convert_features(example, lengths) for example in examples[: len(examples) // BATCH * BATCH]]
    right = {name: np.stack([one[name] for one in features]) for name in features[0]}
    weights = folders.read_weights(folder)

    @jax.jit
    def diffusion_loss(weights, batch, key):
        _, losses = model.loss_fn(model.blueprint.bind(weights), batch, key, 0.0)
        return losses["diffusion"]

    def mean_loss(wrong: list[str]) -> float:
        arrays = right | {name: np.roll(right[name], 1, axis=0) for name in wrong if name in right}
        losses = []
        for index, first in enumerate(NOISE_DRAWS * list(range(0, len(features), BATCH))):
            batch = {name: array[first : first + BATCH] for name, array in arrays.items()}
            losses.append(diffusion_loss(weights, batch, jax.random.key(index)))
        return float(np.mean(losses))

    right_loss = mean_loss([])
    for name, wrong in swaps.items():
        print_row(name, f"{mean_loss(wrong) / right_loss - 1:+.1%}")


def measure_synth(data: Path, ensembles: Ensembles, model: str) -> None:
    folder = folders.find_model(model)
    synthesizer = Synthesizer.load(folder)
    print_header("One note repeated", "Between seeds, dB", "Between halves, dB")
    print_row("`synthesize`", *repeated_note_differences(synthesizer), decimals=2)
    print_row("Without the anchor", *repeated_note_differences(with_sampling(folder, anchor_frames=0)), decimals=2)
    print_row("Without context", *repeated_note_differences(Forgetful.load(folder)), decimals=2)

    songs = held_out_songs(data, ensembles)
    true = [samples * synthesizer.config.output_gain for _, samples in songs]
    print_header("`synthesize`", "FAD")
    for name, steps in (("Note head alone", 0), ("With the sampler", None)):
        made = [
            n2n_jax.synthesize(notes, model=model, steps=steps, seed=i).samples for i, (notes, _) in enumerate(songs)
        ]
        print_row(name, fad(true, made, PITCHED_RATE))
    replayed = [samples * synthesizer.config.output_gain for samples in in_other_sounds(songs, ensembles)]
    print_row("A perfect sampler", fad(true, replayed, PITCHED_RATE))
    print_header("With a reference", "Share of its tilt that is followed")
    print_row("`synthesize`", followed_share(songs, synthesizer), decimals=2)
    print_row("Without the envelope rule", followed_share(songs, with_sampling(folder, colour_limit_db=0)), decimals=2)

    config = synthesizer.config
    context_seconds = config.context_frames / config.codec.frames_per_second
    examples = [
        {"samples": samples, "context_frames": config.context_frames, **notes.shifted(-context_seconds).columns()}
        for notes, samples in songs
    ]
    print_header("`synthesize` is given", "Diffusion loss")
    swaps = {
        "Another song's tokens": ["tokens"],
        "Another song's notes, in the head too": ["tokens", "voices"],
        "Another song's context": ["context", "context_voices"],
    }
    losses_with_wrong_inputs(SpectrogramDiffusion(config, optax.identity(), None, None, 0.0), folder, examples, swaps)


def without_estimate(folder: Path, destination: Path) -> Path:
    """A copy of a model whose notes reach the sound by the content encoder alone, as in the paper."""
    config = dataclasses.asdict(DrumRenderer.load(folder).config)
    config["sampling"]["hides_estimate"] = True
    folders.write_model(destination, DrumRenderer.family, config, folders.read_weights(folder), "", overwrite=True)
    return destination


def rendering_scores(pairs: list[tuple[Loop, Loop]], folder: Path, steps: int | None) -> tuple[float, float]:
    """FAD, and the F of an onset detector."""
    made = []
    onsets = Counts()
    for seed, (target, reference) in enumerate(pairs):
        part = with_tempo(target.hits, target.bpm)
        keywords = {"reference": reference.samples, "sample_rate": SAMPLE_RATE, "steps": steps, "seed": seed}
        samples = n2n_jax.render_drums(part, model=folder, **keywords).samples[: len(target.samples)]
        taps, _ = merge_into_taps(part)
        onsets += onset_counts(taps.onset_seconds, detect_onsets(samples, SAMPLE_RATE))
        made.append(samples)
    return fad([target.samples for target, _ in pairs], made, SAMPLE_RATE), onsets.f1


def measure_beat(data: Path, ensembles: Ensembles, model: str) -> None:
    pairs = held_out_pairs(data, ensembles)
    folder = folders.find_model(model)
    print_header("`render-drums`", "FAD", "Onset F")
    print_row("Hit head alone", *rendering_scores(pairs, folder, steps=0))
    print_row("With the sampler", *rendering_scores(pairs, folder, steps=None))
    with tempfile.TemporaryDirectory() as scratch:
        print_row("The sampler alone", *rendering_scores(pairs, without_estimate(folder, Path(scratch)), steps=None))

    trained = BreakTheBeat(DrumRenderer.load(folder).config, optax.identity(), None, reference_dropout=0.0)
    records = [pair_record("", "beat", *pair) for pair in pairs]
    print_header("`render-drums` is given", "Diffusion loss")
    swaps = {"Another loop's grid": ["grid"], "Another loop's notes, in the head too": ["grid", "strikes"]}
    losses_with_wrong_inputs(trained, folder, records, swaps)
    swaps = {"Another loop's grid, and no estimate from the head": ["grid"]}
    losses_with_wrong_inputs(dataclasses.replace(trained, estimate_dropout=1.0), folder, records, swaps)


def main(data: str, synth_model: str = "synth", beat_model: str = "beat") -> None:
    ensembles = load_ensembles(Path(data))
    measure_synth(Path(data), ensembles, synth_model)
    measure_beat(Path(data), ensembles, beat_model)


if __name__ == "__main__":
    main(*sys.argv[1:])
