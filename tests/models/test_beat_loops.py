"""What Break-the-Beat's network is given: in training, in evaluation, and by `render-drums`."""

import io

import numpy as np
import pytest
import scipy.signal
import soundfile
from fixtures import RATE, toy_take

from n2n_jax.audio.reading import read_mono, read_stereo
from n2n_jax.calls import synthesizing
from n2n_jax.diffusion.sampling_options import Sampling
from n2n_jax.models.break_the_beat.config import BeatConfig
from n2n_jax.models.break_the_beat.model import BreakTheBeat
from n2n_jax.models.break_the_beat.renderer import DrumRenderer
from n2n_jax.notes.rhythm.tempo import with_tempo
from n2n_jax.store import folders

PAPER = BeatConfig()
SHIPPED = folders.read_config(folders.find_model("beat"), BreakTheBeat.family, BeatConfig)
PANNING = np.array([1, 0.25])


def pair(seconds):
    """At 120 BPM, and louder on the left."""
    record = {}
    for seed, side in enumerate(("", "reference_")):
        audio, hits = toy_take(seed, seconds)
        flac = io.BytesIO()
        soundfile.write(flac, audio[:, None] * PANNING, RATE, format="FLAC")
        columns = {"audio": flac.getvalue(), "bpm": 120.0, **hits.columns()}
        record |= {side + name: value for name, value in columns.items()}
    return record


@pytest.fixture
def sampled(monkeypatch):
    """The inputs of each loop that is sampled. No network runs."""
    loops = []

    def run(self, name, function, inputs, *seed):
        config = self.config
        if name == "decode":
            return np.zeros((len(inputs) * config.samples_per_latent, 2), np.float32)
        loops.append({name: array[0] for name, array in inputs.items()})
        return np.zeros((config.latent_frames, config.latent_channels), np.float32)

    monkeypatch.setattr(DrumRenderer, "_run", run)
    return loops


@pytest.mark.parametrize(("config", "seconds"), [(PAPER, 4), (PAPER, 1.5), (SHIPPED, 1.5)])
def test_evaluation_samples_one_loop_with_the_inputs_of_training(sampled, config, seconds):
    model = BreakTheBeat(config, optimizer=None, judge=lambda *unused: None)
    rendition = model.predictor({})(pair(seconds))
    (evaluated,) = sampled
    trained = model.convert_features(pair(seconds), {})
    for name in trained.keys() - {"audio"}:
        np.testing.assert_array_equal(evaluated[name], trained[name], err_msg=name)
    frames = int(seconds * RATE / 2048)
    assert trained["has_frame"].sum() == frames
    assert rendition.samples.shape == rendition.true_samples.shape == (frames * 2048,)


@pytest.mark.slow
@pytest.mark.parametrize("evaluated_input", ["arrangement", "tap"])
def test_the_shipped_model_plays_an_evaluated_loop_in_time(evaluated_input):
    model = BreakTheBeat(SHIPPED, optimizer=None, judge=lambda *unused: None, evaluated_input=evaluated_input)
    rendition = model.predictor(folders.read_weights(folders.find_model("beat")))(pair(4))
    true, made = (audio.reshape(-1, 512).std(axis=1) for audio in (rendition.true_samples, rendition.samples))
    correlation = scipy.signal.correlate(made - made.mean(), true - true.mean())
    assert abs(correlation.argmax() - (len(true) - 1)) <= 1


def test_the_autoencoder_is_trained_on_both_channels():
    features = BreakTheBeat(PAPER, optimizer=None, judge=None).convert_features(pair(4), {})
    for name in ("audio", "reference_audio"):
        left, right = features[name].std(axis=0)
        assert right / left == pytest.approx(0.25, abs=1e-3)


def test_render_drums_gives_the_papers_model_a_stereo_reference_and_no_lead_in(sampled, monkeypatch):
    audio, hits = toy_take(0, 4)
    hits = with_tempo(hits, 120)
    monkeypatch.setattr(synthesizing.Transcriber, "transcribe", lambda *unused, **options: hits)
    renderer = DrumRenderer(PAPER, {})
    kit = synthesizing._encode_reference(renderer, audio[:, None] * PANNING, RATE, None)
    assert renderer.render(hits, kit, Sampling(), seconds=1).samples.shape == (RATE, 2)

    (inputs,) = sampled
    left, right = inputs["reference_audio"].std(axis=0)
    assert right / left == pytest.approx(0.25, abs=1e-3)
    trained = BreakTheBeat(PAPER, optimizer=None, judge=None).convert_features(pair(4), {})
    np.testing.assert_array_equal(inputs["step_of_frame"], trained["step_of_frame"])


@pytest.mark.parametrize("channels", [1, 2, 6])
def test_only_a_stereo_source_has_two_sides(channels):
    samples = np.random.default_rng(0).normal(0, 0.1, (3 * 48000, channels))
    sources = samples.T if channels == 2 else [samples, samples]
    expected = [read_mono(source, RATE, 48000, most_seconds=2) for source in sources]
    np.testing.assert_array_equal(read_stereo(samples, RATE, 48000, most_seconds=2).T, expected)
