"""What needs no t5x: the flag that asks for it, and reading the checkpoints that its trainer wrote."""

import json
import sys
import tarfile
from pathlib import Path

import numpy as np
import pytest

from n2n_jax import InputError
from n2n_jax.store import folders
from n2n_jax.training import configuration
from n2n_jax.training.checkpoints import CheckpointConfig, Checkpointer, as_directory, load_weights
from n2n_jax.training.train import train


@pytest.fixture
def run(tmp_path):
    """See make_t5x_run.py."""
    with tarfile.open(Path(__file__).parent / "t5x_run.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path / "run"


def few_shot_model(*bindings):
    files = ["few_shot_slakh.gin", "local_tiny.gin"]
    configuration.parse("runs/pretrain.gin", files, ["MODEL_DIR = 'unused'", *bindings], [])
    return configuration.configured(train)["model"]


def assert_as_t5x_held_them(weights, run):
    with np.load(run.parent / "in_memory.npz") as expected:
        assert weights.keys() == set(expected)
        for name in weights:
            np.testing.assert_array_equal(weights[name], expected[name], err_msg=name)


def test_the_flag_points_to_t5xs_instructions(n2n, monkeypatch):
    for module in ("t5x", "t5x.train"):
        monkeypatch.setitem(sys.modules, module, None)
    code, _, errors = n2n("train", "--trainer", "t5x", "--gin_file=n2n_egmd.gin")
    assert (code, len(errors)) == (1, 1)
    assert errors[0].endswith("see https://github.com/google-research/t5x#installation")


def test_an_unknown_trainer_is_refused(n2n):
    code, _, errors = n2n("train", "--trainer", "pax", "--gin_file=n2n_egmd.gin")
    assert code == 2
    assert "invalid choice: 'pax'" in errors[0]


def test_a_t5x_run_is_exported(n2n, run, tmp_path):
    code, _, errors = n2n("export", run, "-o", tmp_path / "model")
    assert code == 0, errors
    assert_as_t5x_held_them(folders.read_weights(tmp_path / "model"), run)
    assert "from scratch on `slakh_episodes` for 2 steps of 1 examples" in (tmp_path / "model/README.md").read_text()


@pytest.mark.parametrize("part", ["", "checkpoint_2"])
def test_a_t5x_run_gives_weights_to_evaluate_or_fine_tune(run, part):
    weights, step = load_weights(str(run / part), few_shot_model())
    assert step == 2
    assert_as_t5x_held_them(weights, run)


def test_a_t5x_run_of_another_model_is_refused(run):
    with pytest.raises(InputError, match="holds a different model: channels was"):
        load_weights(str(run), few_shot_model("few_shot_config.FewShotConfig.channels = (4, 4, 4, 8)"))


def test_our_trainer_does_not_resume_a_t5x_run(run):
    checkpointer = Checkpointer(as_directory(run), few_shot_model(), CheckpointConfig())
    with pytest.raises(InputError, match="which --trainer t5x resumes"):
        checkpointer.restore(checkpointer.latest_step, abstract_state=None)


def test_a_t5x_checkpoint_needs_its_runs_description(n2n, run, tmp_path):
    (run / "checkpoint_2").rename(tmp_path / "checkpoint_2")
    code, _, errors = n2n("export", tmp_path / "checkpoint_2", "-o", tmp_path / "model")
    assert code == 1
    assert "needs the n2n-model.json" in errors[0]


def test_a_newer_description_is_refused(run):
    path = run / "n2n-model.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": 2}))
    with pytest.raises(InputError, match="needs a newer n2n-jax"):
        load_weights(str(run), few_shot_model())
