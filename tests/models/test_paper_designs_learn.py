"""Noise-to-Notes and Break-the-Beat from the papers' gin files, with no departure, scored on unseen examples."""

import dataclasses
import functools

import jax
import numpy as np
import optax
import pytest
from learning import batch_of, fit

from n2n_jax import Notes
from n2n_jax.diffusion.sampling import sample
from n2n_jax.models.break_the_beat import model as beat_model
from n2n_jax.models.break_the_beat.sampling import sample_loop
from n2n_jax.training import configuration
from n2n_jax.training.train import train

pytestmark = pytest.mark.slow

DRUMS = np.array([36, 38, 47, 42, 49, 51, 53])
WINDOW_FRAMES = 8


def tiny_model(experiment, *bindings):
    configuration.parse("runs/pretrain.gin", [experiment, "local_tiny.gin"], ["LEARNING_RATE = 1e-2", *bindings], [])
    model = configuration.configured(train, ["model"])["model"]
    # The same updates, but on one vector, which compiles much sooner.
    return dataclasses.replace(model, optimizer=optax.flatten(model.optimizer))


def lit_bands(rng):
    """Each hit lights its drum's band of a noisy spectrogram. Sparser hits take much longer to learn."""
    is_struck = rng.random((WINDOW_FRAMES, len(DRUMS))) < 0.4
    frame, drum = np.nonzero(is_struck)
    log_mel = rng.normal(-0.5, 0.1, (WINDOW_FRAMES, 128))
    log_mel[:, :126] += np.repeat(is_struck, 18, axis=1)
    return {"inputs": log_mel, **Notes.from_hits(frame / 100, DRUMS[drum], 100).columns()}


def test_noise_to_notes_learns_to_align_and_transcribe():
    model = tiny_model("n2n_egmd_spectrogram.gin")
    rng = np.random.default_rng(0)
    examples, unseen = (
        batch_of(model, [lit_bands(rng) for _ in range(count)], {"inputs": WINDOW_FRAMES}) for count in (1024, 32)
    )
    weights, _ = fit(model, examples, 1000, batch_size=32)

    @jax.jit
    def transcribe(weights, log_mel):
        network = model.blueprint.bind(weights)
        condition = network.encode(log_mel, np.zeros(log_mel.shape[:2], bool))
        denoise = functools.partial(network.denoise, condition=condition)
        sigmas = model.config.diffusion.sampling_sigmas(10)
        return sample(denoise, np.zeros_like(unseen["roll"]), sigmas, jax.random.key(0))

    def onset_f(log_mel):
        found = np.asarray(transcribe(weights, log_mel))[..., 0] > 0
        true = unseen["roll"][..., 0] > 0
        return 2 * np.sum(found & true) / (found.sum() + true.sum())

    assert onset_f(unseen["log_mel"]) > 0.9
    # Chance is 0.4.
    assert onset_f(np.roll(unseen["log_mel"], 1, axis=1)) < 0.55, "the audio is one frame late"


# At 240 BPM, a sixteenth note is then one latent frame of four samples.
TINY_LOOPS = (
    "beat_config.BeatConfig.resolution = 16",
    "beat_config.BeatConfig.latent_frames = 32",
    "stable_audio.OobleckConfig.sample_rate = 64",
    "stable_audio.OobleckConfig.multiples = (1,)",
    "stable_audio.OobleckConfig.strides = (4,)",
    "stable_audio.OobleckConfig.latent_channels = 2",
    "dit/transformer_config.StackConfig.rematerialise = False",
    "content/transformer_config.StackConfig.rematerialise = False",
)


def panned_pair(rng, channel):
    """Two loops of random kicks, which push, and snares, which pull. Their kit is heard in one channel only."""
    record = {}
    for side in ("", "reference_"):
        strokes = rng.choice([0, 1, -1], 32)
        audio = np.zeros((4 * 32, 2), np.float32)
        audio[::4, channel] = strokes
        steps = np.flatnonzero(strokes)
        hits = Notes.from_hits(steps / 16, np.where(strokes[steps] > 0, 36, 38), 100)
        columns = {"audio": audio, "bpm": 240.0, **hits.columns()}
        record |= {side + name: value for name, value in columns.items()}
    return record


def subsampling_autoencoder(shapes):
    """In place of a pretrained one: a latent frame is the frame's first stereo sample, with almost no noise."""
    prefix = "autoencoder/encoder/"
    weights = {name.removeprefix(prefix): np.zeros(shapes[name].shape, np.float32) for name in shapes if prefix in name}
    for name in weights:
        if name.endswith("/beta"):
            weights[name] += 20
    weights["conv1/kernel"][3] = np.eye(2)
    weights["blocks/0/resampling/kernel"][2] = np.eye(2)
    weights["conv2/kernel"][1, :, :2] = np.eye(2)
    weights["conv2/bias"][2:] = -5
    return {prefix + name: array for name, array in weights.items()}


def test_break_the_beat_takes_its_rhythm_from_the_midi_and_its_sound_from_the_reference(monkeypatch):
    # No audio file has so low a rate.
    monkeypatch.setattr(beat_model, "read_sound", lambda samples, config: samples)
    # At 1e-2 the loss rises again in some runs, and a processor's rounding decides which.
    model = tiny_model("beat_egmd.gin", *TINY_LOOPS, "LEARNING_RATE = 3e-3")
    rng = np.random.default_rng(0)
    examples = batch_of(model, [panned_pair(rng, index % 2) for index in range(128)], {})
    autoencoder = subsampling_autoencoder(model.blueprint.shapes)
    weights, _ = fit(model, examples, 1200, batch_size=16, given=autoencoder, average_decay=0.98)

    unseen = batch_of(model, [panned_pair(rng, index % 2) for index in range(8)], {})
    true = unseen["audio"][:, ::4]
    from_noise = {"is_tap": np.zeros(8, bool), "known": np.zeros_like(true), "is_known": np.zeros((8, 32), bool)}

    @jax.jit
    def render(weights, inputs):
        return sample_loop(model.blueprint.bind(weights), 10, inputs, jax.random.key(0))

    def error(swapped=None):
        """Relative to silence's. The `swapped` input comes from the next example, whose kit is the other one."""
        wrong = {swapped: np.roll(unseen[swapped], 1, axis=0)} if swapped else {}
        made = np.asarray(render(weights, unseen | from_noise | wrong))
        return np.mean((made - true) ** 2) / np.mean(true**2)

    assert error() < 0.5
    assert error("grid") > 1.5
    assert error("reference_audio") > 1.5
