"""What each segment is given as its context: the one before, a reference, or nothing."""

import dataclasses

import jax
import numpy as np
import optax
import pytest
import soundfile
from fixtures import toy_melody
from flax import nnx

import n2n_jax
from n2n_jax import InputError, Notes
from n2n_jax.diffusion.sampling_options import Sampling
from n2n_jax.layers.band_denoiser import BandDenoiser
from n2n_jax.layers.transformer_config import BandConfig
from n2n_jax.models.spectrogram_diffusion import hearing
from n2n_jax.models.spectrogram_diffusion.colour import starting_noise
from n2n_jax.models.spectrogram_diffusion.config import FAMILY, SynthConfig
from n2n_jax.models.spectrogram_diffusion.contexts import Played, Stretch
from n2n_jax.models.spectrogram_diffusion.model import SpectrogramDiffusion
from n2n_jax.models.spectrogram_diffusion.synthesizer import LEAD_IN_FRAMES, Synthesizer
from n2n_jax.store import folders

RATE = 16000
CONFIG = folders.read_config(folders.find_model("synth"), FAMILY, SynthConfig)


def contexts_given(onsets, reference=None, colour_limit_db=0.0):
    """To each of four segments, by a network whose frames say which segment they are."""
    sampling = dataclasses.replace(CONFIG.sampling, colour_limit_db=colour_limit_db)
    synthesizer = Synthesizer(dataclasses.replace(CONFIG, sampling=sampling), {})
    given = []

    def sample(weights, inputs, seed):
        given.append({name: array[0] for name, array in inputs.items()})
        has_note = (inputs["voices"][..., 2] > 0).any()
        frames = np.full((1, 128, CONFIG.codec.bins), len(given) / 10, np.float32)
        return frames, np.where(has_note, -frames, -1)

    synthesizer._executables["1 steps"] = sample
    notes = Notes.from_pitched(onsets, np.add(onsets, 0.1), [60] * len(onsets))
    list(synthesizer.frames(notes, 4 * 128 - LEAD_IN_FRAMES, Sampling(steps=1), reference))
    return [(round(10 * x["context"][-1, 0]), int(x["has_context"].sum()), bool(x["follows"])) for x in given], given


def test_each_segment_hears_the_one_before_and_its_estimate_but_not_a_rest():
    heard, given = contexts_given([0.2, 2.8, 8.0])
    assert heard == [(0, 0, True), (1, 128, True), (2, 128, True), (2, 128, True)]
    np.testing.assert_array_equal(given[1]["context_estimate"], -given[1]["context"])


def test_a_reference_is_the_context_until_the_first_note_has_sounded():
    heard, _ = contexts_given([2.8, 5.3], reference=np.full((50, CONFIG.codec.bins), 0.9, np.float32))
    assert heard == [(9, 50, False), (9, 50, False), (2, 128, True), (3, 128, True)]


@pytest.mark.parametrize(("tilt_db", "limit_db", "told_db"), [(6, 1000, 6), (6, 3, 3 * np.tanh(2))])
def test_a_references_residual_is_its_envelope_less_the_pieces_whatever_its_level(tilt_db, limit_db, told_db):
    db_per_unit = (CONFIG.codec.highest - CONFIG.codec.lowest) / 2 * 20 / np.log(10)
    is_treble = np.arange(CONFIG.codec.bins) >= 0.75 * CONFIG.codec.bins
    reference = np.tile(np.float32(0.3 + is_treble * tilt_db / db_per_unit), (128, 1))
    heard, given = contexts_given([0.2], reference, limit_db)
    # The one segment with a note is heard first, with no context.
    assert [frames for _, frames, _ in heard[:2]] == [0, 128]
    assert given[1]["follows"]
    residual_db = (given[1]["context"] - given[1]["context_estimate"]) * db_per_unit
    np.testing.assert_allclose(residual_db[:, [0, -1]], [[0, told_db]] * 128, atol=0.01)


def test_the_fullest_stretch_so_far_stays_in_the_context_until_a_clearly_fuller_one_comes():
    played = Played.at_start(bins=1)
    contexts = []
    for index, levels in enumerate([[0, 0.2, 0.2, 0], [0.22] * 4, [0, 0, 0.5, 0.5], [0] * 4]):
        frame_numbers = 4 * index + np.arange(4)
        played = played.extended(Stretch(frame_numbers[:, None], np.c_[levels]), most_frames=4, anchor_frames=2)
        contexts.append(played.context().frames.ravel().tolist())
    assert contexts == [[1, 2, 2, 3], [1, 2, 6, 7], [10, 11, 10, 11], [10, 11, 14, 15]]


def test_a_reference_gives_its_loudest_stretch_whatever_its_gain():
    seconds = np.arange(10 * RATE) / RATE
    is_loud = (seconds > 5) & (seconds < 8)
    samples = np.where(is_loud, np.sin(2 * np.pi * 2000 * seconds), 0.1 * np.sin(2 * np.pi * 200 * seconds))
    loud, soft = (Synthesizer(CONFIG, {}).encode_reference(np.float32(gain * samples), "a") for gain in (1, 0.01))
    np.testing.assert_allclose(loud, soft, atol=1e-3)
    tone = CONFIG.codec.encode(np.sin(2 * np.pi * 2000 * seconds))
    assert set(loud.argmax(axis=1)) == {tone[0].argmax()}


def test_a_reference_that_cannot_be_followed_is_refused(n2n, tmp_path):
    audio, notes = toy_melody(0, 2, RATE)
    notes.write(tmp_path / "a.mid")
    soundfile.write(tmp_path / "quiet.wav", 0 * audio, RATE)
    status, _, errors = n2n(
        "synthesize", tmp_path / "a.mid", "--reference", tmp_path / "quiet.wav", "-o", tmp_path / "a.wav"
    )
    assert (status != 0, "quiet.wav: is silent" in errors[0], (tmp_path / "a.wav").exists()) == (True, True, False)
    with pytest.raises(InputError, match="shorter than"):
        n2n_jax.synthesize(notes, reference=audio[:0], sample_rate=RATE)
    with pytest.raises(InputError, match="steps cannot be 0"):
        n2n_jax.synthesize(notes, reference=audio, sample_rate=RATE, steps=0)


def test_only_a_segment_without_context_has_a_colour_in_its_noise():
    has_context = np.repeat([[False], [True]], 200, axis=0)
    noise = starting_noise(jax.random.key(0), (400, 100, 192), has_context, 0.8)
    without, with_context = np.reshape(noise.mean(axis=1), (2, -1)).std(axis=1)
    # Interpolation leaves two thirds of the knots' variance, and a hundred frames a hundredth of the white noise's.
    assert without == pytest.approx((0.8**2 * (2 / 3 + 0.4**2) + 0.01) ** 0.5, rel=0.05)
    assert with_context == pytest.approx(0.1, rel=0.05)


def test_training_gives_the_head_the_contexts_own_notes():
    notes = Notes.from_pitched([-2.0, 1.0], [-1.8, 1.2], [50, 70], 80)
    example = {"samples": np.zeros(264 * 320, np.float32), "context_frames": 128, **notes.columns()}
    features = SpectrogramDiffusion(CONFIG, optax.sgd(0), None).convert_features(example, {"notes": 4})
    (row,) = features["context_voices"][features["context_voices"][:, 2] > 0]
    assert (row[1], row[3]) == (50, pytest.approx(2.56 - 2 - CONFIG.codec.centre_seconds))


def test_the_denoiser_is_told_the_contexts_colour_where_it_was_loud_and_nothing_without_one():
    denoiser = BandDenoiser(BandConfig(), 8, hearing.GIVEN_PLANES, hearing.HEARD_PLANES, nnx.Rngs(0))
    # A missing frame, a loud one and two silent ones.
    context = np.broadcast_to(np.float32([0.9, 0.8, -1, -1])[:, None], (2, 4, 8))
    residual = np.broadcast_to(np.float32([5, 2, 0, -3])[:, None], (2, 4, 8))
    has_context = np.array([[False, True, True, True], [False] * 4])
    heard = hearing.hear(denoiser, context, residual, has_context, has_context[..., None])
    estimate = np.full((2, 4, 8), 0.3, np.float32)
    planes = heard.planes_beside(estimate, 0 * estimate)
    np.testing.assert_allclose(planes[0, 0, 0, 2:], [-3, 2, 3 * (0.8 - 0.3)], atol=0.01)
    assert not planes[1, ..., 2:].any()
    assert not heard.only_where(np.array([False, True])).planes_beside(estimate, estimate)[..., 2:].any()
