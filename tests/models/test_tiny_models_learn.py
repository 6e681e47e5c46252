import dataclasses

import jax
import numpy as np
import optax
import pytest
from fixtures import toy_melody
from learning import batch_of, fit

from n2n_jax.audio.constant_q import ConstantQ
from n2n_jax.audio.mel_codec import MelCodec
from n2n_jax.layers.transformer_config import StackConfig
from n2n_jax.models.few_shot.config import FewShotConfig
from n2n_jax.models.few_shot.model import FewShot
from n2n_jax.models.piano import tokens
from n2n_jax.models.piano.config import HppNetConfig, LanguageModelConfig, PianoConfig
from n2n_jax.models.piano.decoding import decode_tables
from n2n_jax.models.piano.model import Piano, teacher_forced
from n2n_jax.models.spectrogram_diffusion import config as synth
from n2n_jax.models.spectrogram_diffusion.inverter_model import SpectrogramInverter
from n2n_jax.models.spectrogram_diffusion.model import SpectrogramDiffusion
from n2n_jax.models.spectrogram_diffusion.sampling import sample_segment

pytestmark = pytest.mark.slow

STACK = StackConfig(layers=1, width=32, heads=2, feed_forward_width=64)


def melodies(seconds):
    takes = (toy_melody(seed, seconds, 16000) for seed in range(2))
    return [{"samples": audio, "loudness_db": 0, "context_frames": 0, **notes.columns()} for audio, notes in takes]


def test_the_prototypical_network_learns_to_ignore_a_louder_distraction(quick_compiles):
    rng = np.random.default_rng(0)
    patches = rng.normal(0, 1, (1, 4, 8, 16, 128)) * (np.arange(128) < 64)
    for way in range(4):
        patches[:, way, :, 8, 70 + 12 * way : 76 + 12 * way] = 0.5
    batch = {"support": patches[:, :, :3], "queries": patches[:, :, 3:], "is_present": np.ones((1, 4))}
    _, history = fit(FewShot(FewShotConfig(16, (4, 4)), optax.adam(2e-2)), batch, 40)
    assert history["accuracy"][0] < 0.6
    assert history["accuracy"][-1] == pytest.approx(1)


@pytest.mark.parametrize("variant", ["flattened", "shares_decoders"])
def test_the_language_model_learns_and_cached_decoding_equals_uncached(variant):
    encoder = HppNetConfig(ConstantQ(bins_per_semitone=1), 1, (1, 1), 2, 4, 1, (), 2, shared_trunk=True)
    config = PianoConfig(hppnet=encoder, language_model=LanguageModelConfig(STACK, max_tokens=715, **{variant: True}))
    model = Piano(config, optax.adam(5e-3), freezes_encoder=True)
    batch = batch_of(model, melodies(1.6), {"inputs": 160, "targets": 19})
    weights, _ = fit(model, batch, 250)

    @jax.jit
    def decode_and_read_back(weights, inputs):
        network = model.blueprint.bind(weights)
        roll_logits, features = network.encoder(inputs, None)
        table = decode_tables(network, config, roll_logits, features)[:, :4]
        agreements = []
        for task in network.tasks:
            sequence = jax.vmap(tokens.to_sequence, (None, 0, None))(task, table, True)
            for _, logits, chosen in teacher_forced(
                network.decoder_of(task), task, features, sequence, table, None, 160
            ):
                agreements.append((logits.argmax(axis=-1) == chosen)[:, :3].all())
        return table, agreements

    table, agreements = decode_and_read_back(weights, batch["inputs"])
    np.testing.assert_array_equal(table, batch["table"][:, :4])
    assert all(agreements)


@pytest.mark.parametrize("autoregressive", [False, True])
def test_the_papers_synthesis_models_learn_which_notes_make_which_frames(autoregressive):
    sampling = synth.SamplingConfig(guidance=1.0, dither_variance=0.0)
    config = synth.SynthConfig(STACK, STACK, 12, 16, 0, autoregressive, codec=MelCodec(bins=16), sampling=sampling)
    model = SpectrogramDiffusion(config, optax.adam(optax.cosine_decay_schedule(1e-2, 600)), None)
    batch = batch_of(model, melodies(1) * 4, {"inputs": 12, "targets": 16})
    weights, _ = fit(model, batch, 600)
    sample = jax.jit(lambda weights: sample_segment(model.blueprint.bind(weights), 100, batch, jax.random.key(1)))
    own, other = (np.abs(sample(weights) - np.roll(batch["targets"], shift, 0))[:, 10:].mean() for shift in (0, 1))
    assert own < other / 2


def test_the_inverter_and_its_discriminators_learn(quick_compiles):
    config = dataclasses.replace(synth.InverterConfig(), channels=32, discriminator_channels=4)
    model = SpectrogramInverter(config, optax.adam(2e-3, 0.5, 0.9), None, feature_weight=1.0)
    example = {"samples": melodies(1)[0]["samples"][3200:]}
    _, history = fit(model, batch_of(model, [example], {"targets": 8}), 40)
    assert history["inverter/spectral"][-5:].mean() < 0.7 * history["inverter/spectral"][0]
    assert history["discriminators/loss"].min() < 0.95 * history["discriminators/loss"][0]
