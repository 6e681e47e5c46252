import json

import numpy as np
import pytest
import scipy.linalg
import soundfile
from fixtures import EXAMPLE_AUDIO, EXAMPLE_NOTES, RATE, example_samples, needs_program, toy_melody

import n2n_jax
from n2n_jax import Embedder, InputWarning
from n2n_jax.calls.judging import as_embedder, embed
from n2n_jax.metrics.audio_scores import frechet_distance
from n2n_jax.metrics.rhythm_scores import rhythm_scores
from n2n_jax.synthetic_data import arrangements, soundfonts


def test_fad_equals_the_closed_form_on_gaussians():
    rng = np.random.default_rng(0)
    means, roots = rng.normal(size=(2, 4)), rng.normal(size=(2, 4, 4))
    first, second = roots.swapaxes(1, 2) @ roots
    expected = np.sum((means[0] - means[1]) ** 2) + np.trace(first + second - 2 * scipy.linalg.sqrtm(first @ second))
    draws = means[:, None] + rng.normal(size=(2, 400_000, 4)) @ roots
    assert frechet_distance(*draws) == pytest.approx(expected.real, rel=0.01)
    # Means 1 and 5, and variances 2 and 8 by the N - 1 rule.
    assert frechet_distance(np.array([[0.0], [2]]), np.array([[3.0], [7]])) == pytest.approx(16 + 2)


def test_the_default_embedder_keeps_the_released_weights_and_its_name():
    default, released = as_embedder("few_shot"), as_embedder("few_shot_compact")
    assert default.name == "few_shot"
    np.testing.assert_array_equal(embed(default, example_samples(), RATE), embed(released, example_samples(), RATE))


def test_fad_grows_with_added_noise():
    embedder, clean = as_embedder("few_shot"), example_samples()
    noise = np.random.default_rng(0).normal(0, 1, len(clean)).astype(np.float32)
    true = embed(embedder, clean, RATE)
    distances = [frechet_distance(true, embed(embedder, clean + level * noise, RATE)) for level in (0, 1e-3, 1e-2, 0.1)]
    assert distances[0] < 1e-3
    assert distances == sorted(set(distances))


def test_fad_ranks_the_wrong_instrument_worse():
    needs_program("fluidsynth")

    def heard(seed, program):
        notes = toy_melody(seed, 20, 100)[1].replace(program=program)
        return embed(as_embedder("few_shot"), arrangements.play(notes, soundfonts.TIM, 20), 16000)

    programs = (0, 19, 40, 56)
    true, other_notes = ([heard(seed, program) for program in programs] for seed in range(2))
    distances = np.array([[frechet_distance(a, b) for b in other_notes] for a in true])
    assert distances.argmin(axis=1).tolist() == [0, 1, 2, 3]


def test_any_function_can_embed_and_scores_name_it(tmp_path):
    for name, gain in (("true", 0.25), ("made", 0.75)):
        (tmp_path / name).mkdir()
        soundfile.write(tmp_path / name / "a.wav", np.tile([gain, -gain], 8000), 16000)
    level = Embedder("level", 16000, lambda samples: np.abs(samples).reshape(-1, 2000).mean(axis=1, keepdims=True))
    scores = n2n_jax.score(tmp_path / "true", tmp_path / "made", embedder=level).as_dict()
    assert scores == pytest.approx({"fad/level": 0.25, "reconstruction/level": 0.5, "embeddings/level": 8}, abs=1e-4)


def test_the_command_scores_audio_and_warns_of_too_few_samples(n2n):
    _, out, (warning,) = n2n("score", EXAMPLE_AUDIO, EXAMPLE_AUDIO, "--json")
    assert json.loads(out)["reconstruction/few_shot"] == 0
    assert "needs about 512" in warning
    assert json.loads(n2n("score", EXAMPLE_NOTES, EXAMPLE_AUDIO, "--json")[1])["f1"] > 0.9
    with pytest.warns(InputWarning, match="FAD by few_shot is biased upwards"):
        n2n_jax.score(EXAMPLE_AUDIO, EXAMPLE_AUDIO)


def test_rhythm_scores_of_a_quieter_copy_and_of_the_offbeats():
    rng = np.random.default_rng(0)
    clicks = rng.normal(0, 0.01, 8 * RATE)
    clicks += rng.normal(0, 1, 8 * RATE) * np.exp(-((np.arange(8 * RATE) + 9000) % (RATE // 2)) / 500)
    quieter, late = (rhythm_scores(clicks, made, RATE) for made in (clicks / 2, np.roll(clicks, RATE // 4)))
    assert quieter == pytest.approx({"onset_f1": 1, "rms_error_db": 6.02, "cmlt": 1, "amlt": 1}, abs=0.01)
    assert (late["onset_f1"] < 0.15, late["cmlt"], late["amlt"] > 0.85) == (True, 0, True)
