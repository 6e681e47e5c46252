"""What the two synthesizers' samplers and conditioners contribute.

Usage: python benchmarks/samplers.py DATA [SYNTH_MODEL] [BEAT_MODEL]
"""

import dataclasses
import itertools
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import jax
import jax.numpy as jnp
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
from n2n_jax.models.spectrogram_diffusion.network import SynthNetwork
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
SONGS = 160
# FAD is also taken from so many of them, to show how it depends on the number.
FEW_SONGS = 40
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


class MisledNetwork(SynthNetwork):
    """The denoiser is shown the next example's estimate. What it must make is still the residual of the right one."""

    def denoise(self, frames, time, encoded, estimate, heard, key):
        return super().denoise(frames, time, encoded, jnp.roll(estimate, 1, axis=0), heard, key)


class Misled(SpectrogramDiffusion):
    def build_network(self, rngs):
        return MisledNetwork(self.config, rngs)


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


def in_some_sound(notes: Notes, ensembles: Ensembles, rng: np.random.Generator) -> np.ndarray:
    return recoloured(ensembles.play(notes, SONG_SECONDS, rng), rng)


def held_out_songs(data: Path, ensembles: Ensembles) -> list[tuple[Notes, np.ndarray]]:
    """Excerpts of the validation split's songs, each in a sound of its own."""
    rng = np.random.default_rng(0)
    songs = []
    for song in itertools.islice(itertools.cycle(songs_of(data, "validation")), SONGS):
        notes = arrangements.rearrange(arrangements.excerpt(song, SONG_SECONDS, rng), rng)
        if len(notes):
            songs.append((notes, in_some_sound(notes, ensembles, rng)))
    return songs


def held_out_pairs(data: Path, ensembles: Ensembles) -> list[tuple[Loop, Loop]]:
    sounds = [sound for sound in ensembles.drum_sounds if sound.kit in VALIDATION_KITS]
    grooves = load_grooves(data / "groove", "test")
    return [render_pair(sounds, grooves, rng) for rng in np.random.default_rng(0).spawn(PAIRS)]


def fad(true: list[np.ndarray], made: list[np.ndarray], rate: int) -> float:
    embedder = as_embedder(DEFAULT_EMBEDDER)
    made = [librosa.util.fix_length(samples, size=len(like)) for samples, like in zip(made, true, strict=True)]
    embeddings = [np.concatenate([embed(embedder, samples, rate) for samples in side]) for side in (true, made)]
    return frechet_distance(*embeddings)


def loss_function(model, folder: Path, examples: list[dict]) -> Callable[..., float]:
    """A function of the names of the features to take from the next example. Every call has the same noise."""
    lengths = {"notes": 128}
    features = [model.convert_features(example, lengths) for example in examples[: len(examples) // BATCH * BATCH]]
    right = {name: np.stack([one[name] for one in features]) for name in features[0]}
    weights = folders.read_weights(folder)

    @jax.jit
    def batch_loss(weights, batch, key):
        _, losses = model.loss_fn(model.blueprint.bind(weights), batch, key, 0.0)
        return losses["diffusion"]

    def mean_loss(*wrong: str) -> float:
        arrays = right | {name: np.roll(right[name], 1, axis=0) for name in wrong}
        losses = []
        for index, first in enumerate(NOISE_DRAWS * list(range(0, len(features), BATCH))):
            batch = {name: array[first : first + BATCH] for name, array in arrays.items()}
            losses.append(batch_loss(weights, batch, jax.random.key(index)))
        return float(np.mean(losses))

    return mean_loss


def print_rises(right_loss: float, wrong_losses: dict[str, float]) -> None:
    for name, loss in wrong_losses.items():
        print_row(name, f"{loss / right_loss - 1:+.1%}")


def measure_synth_fad(songs: list[tuple[Notes, np.ndarray]], ensembles: Ensembles, folder: Path) -> None:
    def synthesized(steps: int | None) -> list[np.ndarray]:
        seeded = enumerate(notes for notes, _ in songs)
        return [n2n_jax.synthesize(notes, model=folder, steps=steps, seed=seed).samples for seed, notes in seeded]

    gain = Synthesizer.load(folder).config.output_gain
    true = [gain * samples for _, samples in songs]
    rng = np.random.default_rng(1)
    rows = {
        "Note head alone": synthesized(steps=0),
        "With the sampler": synthesized(steps=None),
        # The renderer draws each song's sound again, which is the best that a model not told the sound could do.
        "A perfect sampler": [gain * in_some_sound(notes, ensembles, rng) for notes, _ in songs],
    }
    print_header("`synthesize`", *(f"FAD, {count} excerpts" for count in (FEW_SONGS, SONGS)))
    for name, made in rows.items():
        print_row(name, *(fad(true[:count], made[:count], PITCHED_RATE) for count in (FEW_SONGS, SONGS)))


def measure_synth_conditioners(songs: list[tuple[Notes, np.ndarray]], folder: Path) -> None:
    config = Synthesizer.load(folder).config
    context_seconds = config.context_frames / config.codec.frames_per_second
    examples = [
        {"samples": samples, "context_frames": config.context_frames, **notes.shifted(-context_seconds).columns()}
        for notes, samples in songs
    ]
    trained = SpectrogramDiffusion(config, optax.identity(), None, condition_dropout=0.0)
    unconditioned = dataclasses.replace(trained, condition_dropout=1.0)
    misled = Misled(config, optax.identity(), None, condition_dropout=0.0)
    loss = loss_function(trained, folder, examples)
    misled_loss = loss_function(misled, folder, examples)
    unconditioned_loss = loss_function(unconditioned, folder, examples)
    wrong_losses = {
        "Another song's tokens": loss("tokens"),
        "Another song's estimate, in the denoiser alone": misled_loss(),
        "Another song's notes, in the head too": loss("tokens", "voices"),
        "Another song's context": loss("context", "context_voices"),
        "No context and no tokens": unconditioned_loss(),
    }
    print_header("`synthesize` is given", "Diffusion loss")
    print_rises(loss(), wrong_losses)


def measure_synth(data: Path, ensembles: Ensembles, model: str) -> None:
    folder = folders.find_model(model)
    synthesizer = Synthesizer.load(folder)
    print_header("One note repeated", "Between seeds, dB", "Between halves, dB")
    print_row("`synthesize`", *repeated_note_differences(synthesizer), decimals=2)
    print_row("Without the anchor", *repeated_note_differences(with_sampling(folder, anchor_frames=0)), decimals=2)
    print_row("Without context", *repeated_note_differences(Forgetful.load(folder)), decimals=2)

    songs = held_out_songs(data, ensembles)
    measure_synth_fad(songs, ensembles, folder)
    print_header("With a reference", "Share of its tilt that is followed")
    print_row("`synthesize`", followed_share(songs, synthesizer), decimals=2)
    print_row("Without the envelope rule", followed_share(songs, with_sampling(folder, colour_limit_db=0)), decimals=2)
    measure_synth_conditioners(songs[:FEW_SONGS], folder)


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
    loss = loss_function(trained, folder, records)
    loss_alone = loss_function(dataclasses.replace(trained, estimate_dropout=1.0), folder, records)
    print_header("`render-drums` is given", "Diffusion loss")
    wrong_losses = {
        "Another loop's grid": loss("grid"),
        "Another loop's notes, in the head too": loss("grid", "strikes"),
    }
    print_rises(loss(), wrong_losses)
    print_rises(loss_alone(), {"Another loop's grid, and no estimate from the head": loss_alone("grid")})


def main(data: str, synth_model: str = "synth", beat_model: str = "beat") -> None:
    ensembles = load_ensembles(Path(data))
    measure_synth(Path(data), ensembles, synth_model)
    measure_beat(Path(data), ensembles, beat_model)


if __name__ == "__main__":
    main(*sys.argv[1:])
