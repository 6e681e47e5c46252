"""Each of the shipped synthesizers' conditioners is alive: without it, the same noise gives a clearly higher loss."""

import dataclasses

import jax
import librosa
import numpy as np
import optax
import pytest
from fixtures import EXAMPLE_NOTES, RATE, example_samples, toy_melody
from learning import batch_of

import n2n_jax
from n2n_jax.models.break_the_beat.model import BreakTheBeat
from n2n_jax.models.break_the_beat.renderer import DrumRenderer
from n2n_jax.models.spectrogram_diffusion.model import SpectrogramDiffusion
from n2n_jax.models.spectrogram_diffusion.synthesizer import Synthesizer
from n2n_jax.store import folders
from n2n_jax.tasks.builders.records import encode_flac

pytestmark = pytest.mark.slow


def loss_function(name, model):
    weights = folders.read_weights(folders.find_model(name))
    compiled = jax.jit(lambda weights, batch, key: model.loss_fn(model.blueprint.bind(weights), batch, key, 0.0)[1])
    return lambda batch: np.mean([compiled(weights, batch, jax.random.key(seed))["diffusion"] for seed in range(4)])


def from_next_example(batch, *names):
    return batch | {name: np.roll(batch[name], 1, axis=0) for name in names}


def test_synth_needs_its_notes_and_its_context():
    config = Synthesizer.load(folders.find_model("synth")).config
    context_seconds = config.context_frames / config.codec.frames_per_second
    examples = []
    for seed, tilt in enumerate([-0.8, 0.8, -0.8, 0.8]):
        samples, notes = toy_melody(seed, 6, config.codec.sample_rate)
        coloured = librosa.effects.preemphasis(samples, coef=tilt)
        columns = notes.shifted(-context_seconds).columns()
        examples.append({"samples": coloured, "context_frames": config.context_frames, **columns})
    model = SpectrogramDiffusion(config, optax.identity(), None, condition_dropout=0.0)
    batch = batch_of(model, examples, {"inputs": 320, "targets": 128, "targets_context": 128, "notes": 16})
    loss = loss_function("synth", model)

    right = loss(batch)
    assert loss(from_next_example(batch, "tokens", "voices")) > 1.1 * right
    assert loss(from_next_example(batch, "context", "context_voices")) > 1.03 * right
    # The head's estimate still gives the notes.
    without_encoders = loss_function("synth", dataclasses.replace(model, condition_dropout=1.0))
    assert without_encoders(batch) > 1.07 * right


def test_beat_needs_its_notes_and_without_the_head_its_grid():
    config = DrumRenderer.load(folders.find_model("beat")).config
    samples, notes = example_samples(), n2n_jax.read_notes(EXAMPLE_NOTES)

    def loop(side, start_seconds):
        audio = samples[round(start_seconds * RATE) :][: 4 * RATE]
        record = {
            "audio": encode_flac(audio, RATE),
            "bpm": notes.bpm,
            **notes.shifted(-start_seconds).between(-1, 4).columns(),
        }
        return {side + name: value for name, value in record.items()}

    # A dotted eighth apart, so that no two have the same grid.
    starts = 0.75 * 60 / notes.bpm * np.arange(4)
    examples = [loop("", start) | loop("reference_", 8) for start in starts]
    model = BreakTheBeat(config, optax.identity(), None, reference_dropout=0.0)
    batch = batch_of(model, examples, {})

    loss = loss_function("beat", model)
    loss_alone = loss_function("beat", dataclasses.replace(model, estimate_dropout=1.0))
    assert loss(from_next_example(batch, "grid", "strikes")) > 2 * loss(batch)
    assert loss_alone(from_next_example(batch, "grid")) > 1.15 * loss_alone(batch)
