"""What a long run needs: its best checkpoint, a save when preempted, cheap validation, and figures of its speed.

The trainer runs in this process, on a model of one weight.
"""

import dataclasses
import json
import os
import signal
import types

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import seqio
import tensorflow as tf
from flax import nnx
from runs import summaries

from n2n_jax import InputError
from n2n_jax.models.base import BaseModel, Objective
from n2n_jax.store import folders
from n2n_jax.training import evaluation, validation
from n2n_jax.training.checkpoints import CheckpointConfig, load_weights
from n2n_jax.training.inputs import DatasetConfig, tasks_with_split
from n2n_jax.training.throughput import Throughput, peak_flops, step_flops
from n2n_jax.training.train import EarlyStopping, train
from n2n_jax.training.trainer import StepConfig

TARGETS = {"train": 1.0, "validation": 0.6}


@dataclasses.dataclass(frozen=True)
class NoSettings:
    pass


class OneWeight(nnx.Module):
    def __init__(self):
        self.weight = nnx.Param(jnp.zeros(()))


class Overfitter(BaseModel):
    """After step n its weight is 1 - 0.75^n. That is nearest to the validation target at step 3, and to 0.8 at 6."""

    family = "toy"
    config = NoSettings()

    def build_network(self, rngs):
        return OneWeight()

    def objectives(self):
        def loss(network, batch, key, progress):
            return jnp.mean((network.weight - batch["target"]) ** 2) / 2, {"noise": jax.random.uniform(key)}

        return {"only": Objective(loss, optax.sgd(0.25))}

    def feature_shapes(self, lengths):
        return {"target": jax.ShapeDtypeStruct((), np.float32)}

    def convert_features(self, example, lengths):
        return example

    def predictor(self, weights):
        return lambda example: float(weights["weight"])


@pytest.fixture(scope="module", autouse=True)
def task():
    def examples(split, shuffle_files, seed=None):
        return tf.data.Dataset.from_tensor_slices({"target": [TARGETS[split]] * 2})

    def f1(targets, predictions):
        return {"f1": 1 - abs(predictions[0] - 0.8)}

    def constant(targets, predictions):
        return {"f1": 0.25, "its_own": 1}

    seqio.TaskRegistry.add("overfit", seqio.FunctionDataSource(examples, list(TARGETS)), {}, metric_fns=[f1])
    seqio.TaskRegistry.add("untested", seqio.FunctionDataSource(examples, ["train"]), {}, metric_fns=[constant])
    seqio.MixtureRegistry.add("both", ["overfit", "untested"], default_rate=1)
    yield
    seqio.MixtureRegistry.remove("both")
    for name in ("overfit", "untested"):
        seqio.TaskRegistry.remove(name)


def run(folder, steps, best_score=None, model=None, **settings):
    held_out = DatasetConfig("overfit", "validation", {})
    defaults = {
        "train_eval_dataset_cfg": held_out,
        "infer_eval_dataset_cfg": held_out if best_score == "f1" else None,
        "step_cfg": StepConfig(average_decay=0.0),
        "eval_period": 3,
        "eval_steps": 2,
    }
    return train(
        model=model or Overfitter(),
        model_dir=str(folder),
        total_steps=steps,
        train_dataset_cfg=DatasetConfig("overfit", "train", {}),
        checkpoint_cfg=CheckpointConfig(keep=1, best_score=best_score),
        **defaults | settings,
    )


def checkpoints(folder):
    return [path.name for path in folder.glob("checkpoint_*")]


def test_the_best_checkpoint_outlives_later_ones_and_a_resumption(n2n, tmp_path):
    folder = tmp_path / "run"
    run(folder, 6, "f1")
    run(folder, 9, "f1")
    assert (checkpoints(folder), checkpoints(folder / "best")) == (["checkpoint_9"], ["checkpoint_6"])
    assert load_weights(str(folder / "best"), Overfitter())[1] == 6
    assert n2n("export", folder / "best", "-o", tmp_path / "model")[0] == 0
    assert folders.read_weights(tmp_path / "model")["weight"] == pytest.approx(1 - 0.75**6)
    assert "| f1 | 0.978 |" in (tmp_path / "model/README.md").read_text()
    with pytest.raises(InputError, match="best checkpoint by 'f1', which 'loss' would replace"):
        run(folder, 12, "loss")


def test_early_stopping_goes_on_from_a_best_checkpoint_in_the_releases_format(tmp_path):
    stopping = EarlyStopping(patience_steps=3)
    run(tmp_path, 3, early_stopping=stopping)
    path = tmp_path / "best/checkpoint_3/description/metadata"
    description = json.loads(path.read_text())
    description["validation_loss"] = description.pop("best")["value"]
    path.write_text(json.dumps(description))
    assert run(tmp_path, 100, early_stopping=stopping)["step"] == 6
    assert checkpoints(tmp_path / "best") == ["checkpoint_3"]


def test_mistakes_about_the_best_checkpoint_are_named(n2n, tmp_path):
    with pytest.raises(InputError, match="needs a validation split, and infer_eval_dataset_cfg"):
        run(tmp_path, 3, "velocity_f1", early_stopping=EarlyStopping(3))
    with pytest.raises(InputError, match=r"Did you mean 'loss/noise'\? This step is saved"):
        run(tmp_path, 3, "loss/nose")
    assert checkpoints(tmp_path) == ["checkpoint_3"]
    assert "--gin.BEST_SCORE=loss" in n2n("export", tmp_path / "best", "-o", tmp_path / "model")[2][0]


def test_sigterm_saves_the_step_and_exits(tmp_path, monkeypatch):
    original = Throughput.step_dispatched

    def preempt_at_the_second_step(self, metrics):
        original(self, metrics)
        if metrics["loss"] < 0.5:
            assert callable(signal.getsignal(signal.SIGTERM)), "the signal would end the tests"
            os.kill(os.getpid(), signal.SIGTERM)

    handler = signal.getsignal(signal.SIGTERM)
    with monkeypatch.context() as patch:
        patch.setattr(Throughput, "step_dispatched", preempt_at_the_second_step)
        with pytest.raises(SystemExit) as stop:
            run(tmp_path, 100)
    assert (stop.value.code, checkpoints(tmp_path)) == (143, ["checkpoint_2"])
    assert signal.getsignal(signal.SIGTERM) == handler
    assert run(tmp_path, 3)["weights"]["weight"] == pytest.approx(1 - 0.75**3)


def test_the_summaries_give_speed_and_a_trace_and_validation_is_read_once(tmp_path, monkeypatch):
    streams = []
    monkeypatch.setattr(validation, "reading_each_take_once", lambda task, *unused: streams.append(task))
    run(tmp_path, 6, profile_steps=2, peak_flops_per_device=1e6)
    assert len(streams) == 1
    losses = summaries(tmp_path / "training_eval/overfit")["loss"]
    assert losses == pytest.approx({step: (0.4 - 0.75**step) ** 2 / 2 for step in (3, 6)}, rel=1e-4)
    figures = {name: values[6] for name, values in summaries(tmp_path / "train").items()}
    assert figures["examples_per_second"] == figures["steps_per_second"]
    assert figures["model_flops_utilisation"] == pytest.approx(figures["tflops_per_device"] * 1e6, rel=1e-4)
    assert 0 < figures["input_wait_share"] < 1
    assert 0 < figures["evaluation_share"] < 1
    (trace,) = tmp_path.glob("train/plugins/profile/*/*.xplane.pb")
    assert b"jit__step" in trace.read_bytes()


def test_a_mixture_gets_a_mean_and_no_task_drops_out_unseen(tmp_path, monkeypatch):
    warnings = []
    monkeypatch.setattr(evaluation._LOG, "warning", warnings.append)
    monkeypatch.setattr(evaluation, "model_for_weights", lambda model, path: model)
    monkeypatch.setattr(evaluation, "load_weights", lambda path, model: ({"weight": 0.75}, 1))
    settings = {"model": Overfitter(), "dataset_cfg": DatasetConfig("both", "validation"), "checkpoint_path": ""}
    assert list(evaluation.evaluate(**settings, output_dir=tmp_path)) == ["overfit"]
    assert warnings == ["'untested' has no 'validation' split, and is left out."]
    evaluation.evaluate(**settings, output_dir=tmp_path, fallback_split="train")
    mean = json.loads((tmp_path / "inference_eval/both-metrics.jsonl").read_text())
    assert mean == pytest.approx({"step": 1, "tasks": 2, "f1": (0.95 + 0.25) / 2})


def test_the_hardware_rng_draws_other_numbers(tmp_path):
    noise = []
    for name, uses in (("threefry", False), ("hardware", True)):
        run(tmp_path / name, 1, step_cfg=StepConfig(use_hardware_rng=uses), train_eval_dataset_cfg=None)
        noise.append(summaries(tmp_path / name / "train")["noise"][1])
    assert noise[0] != noise[1]


def test_validation_reads_no_take_twice(toy_data, monkeypatch):
    monkeypatch.setenv("TFDS_DATA_DIR", toy_data.partition("=")[2])
    (task,) = tasks_with_split(DatasetConfig("pairs", "validation"))
    sharing = validation.reading_each_take_once(task, "validation", window_count=9)
    # One pass over the two takes.
    windows = [window["inputs"] for window in sharing.get_dataset({"inputs": 64}, "validation", seed=0, num_epochs=1)]
    assert len(windows) == 10
    assert len(np.unique(windows, axis=0)) > 5, "each is cut at a place of its own"


def test_flops_count_every_iteration_of_nested_loops():
    def layer(x, kernel):
        return jax.lax.conv(x @ kernel, jnp.ones((8, 8, 1)) * kernel[0, 0], (1,), "VALID"), None

    def stack(kernels, x):
        return kernels, jax.lax.scan(layer, x, kernels)[0]

    traced = jax.jit(lambda *arrays: jax.lax.scan(stack, *arrays)[1]).trace(
        np.ones((5, 64, 64)), np.ones((3, 4, 8, 64))
    )
    by_hand = 3 * 5 * 2 * (4 * 8 * 64) * (64 + 8)
    assert step_flops(traced, traced.lower().compile(), device_count=1) == pytest.approx(by_hand, rel=0.02)
    assert [peak_flops(kind) for kind in ("TPU v5 lite", "TPU v5", "cpu")] == [197e12, 459e12, None]


def test_reading_counts_as_waiting_only_while_the_devices_are_idle(monkeypatch):
    # The start, and then for each step when its batch is requested and arrives, and when the devices finish it.
    # The second batch is read behind the first step, and the third outlasts the second step by 3 s.
    clock = iter([0, *(0, 1, 5), *(1, 4, 9), *(4, 12, 16)])
    monkeypatch.setattr("n2n_jax.training.throughput.time", types.SimpleNamespace(monotonic=clock.__next__))
    throughput = Throughput(batch_size=32, flops_per_step=None, peak_flops_per_device=None)
    for _ in range(3):
        throughput.next_batch(iter([{}]))
        throughput.step_dispatched({})
        figures = throughput.measure()
    assert figures == {"steps_per_second": 3 / 16, "examples_per_second": 6, "input_wait_share": 4 / 16}
