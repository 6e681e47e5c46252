"""Training under Google's own t5x: `pytest -m t5x`. t5x is imported inside the tests, so that all can be collected."""

import json
import shutil

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import toy_downloads
from fixtures import BIN, EXAMPLE_AUDIO
from flax import nnx
from runs import TOY_GIN, assert_same_weights, finish, start, summaries

from n2n_jax import InputError, read_notes
from n2n_jax.models.base import BaseModel, Objective
from n2n_jax.store import folders
from n2n_jax.tasks.builders.prepare import prepare
from n2n_jax.training import configuration
from n2n_jax.training.checkpoints import as_directory, read_inference_weights
from n2n_jax.training.partitioning import PjitPartitioner
from n2n_jax.training.train import train
from n2n_jax.training.trainer import StepConfig, Trainer

pytestmark = [pytest.mark.t5x, pytest.mark.usefixtures("quick_compiles")]

SEED = 7
DOWNLOADS = {
    "egmd": toy_downloads.egmd,
    "egmd_pairs": toy_downloads.egmd,
    "maestro": toy_downloads.maestro,
    "slakh_hits": toy_downloads.slakh,
}


@pytest.fixture(scope="module", autouse=True)
def needs_t5x():
    pytest.importorskip("t5x.train")


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    """Prepares a toy dataset when it is first asked for, and gives the flag for it."""
    folder = tmp_path_factory.mktemp("downloads")

    def flag_for(dataset):
        if not (folder / dataset).exists():
            prepare(dataset, DOWNLOADS[dataset](folder / dataset))
        return f"--tfds_data_dir={folder / 'tfds'}"

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TFDS_DATA_DIR", str(folder / "tfds"))
        yield flag_for


def t5x_trainer(model, batch, microbatches=None):
    """t5x's `Trainer`, made as `t5x.train.train` makes it, but with our trainer's key."""
    from t5x import trainer

    from n2n_jax.training import t5x_adapter
    from n2n_jax.training.t5x_adapter.train import t5x_partitioner

    partitioner = t5x_partitioner(PjitPartitioner())
    shapes = {name: array.shape for name, array in batch.items()}
    initializer = t5x_adapter.TrainStateInitializer(
        model.optimizer_def, model.get_initial_variables, shapes, partitioner
    )
    return trainer.Trainer(
        model,
        initializer.from_scratch(jax.random.PRNGKey(0)),
        partitioner,
        eval_names=[],
        summary_dir=None,
        train_state_axes=initializer.train_state_axes,
        rng=jax.random.PRNGKey(SEED),
        learning_rate_fn=t5x_adapter.unknown_learning_rate,
        num_microbatches=microbatches,
    )


def t5x_step(trainer, batch):
    return {name: float(metric.value) for name, metric in trainer.train(iter([batch]), 1).result().items()}


def weights_and_ema(trainer):
    from n2n_jax.training.t5x_adapter.trees import flat

    state = jax.tree.map(np.array, trainer.train_state)
    return flat(state.params) | flat(state.flax_mutables.get("untrained", {})), flat(state.param_states["averaged"])


def largest_difference(first, second):
    assert first.keys() == second.keys()
    return max(np.abs(first[name] - second[name]).max() for name in first)


@pytest.mark.parametrize(
    ("file", "dataset", "bindings", "frozen"),
    [
        ("n2n_egmd.gin", "egmd", [], "mert/"),
        ("few_shot_slakh.gin", "slakh_hits", [], None),
        ("piano_maestro.gin", "maestro", ["TASK_FEATURE_LENGTHS = {'inputs': 100, 'targets': 33}"], None),
        ("synth_multitrack.gin", "maestro", ["MIXTURE_OR_TASK_NAME = 'synth_maestro'"], "/positions"),
        ("beat_egmd.gin", "egmd_pairs", ["MIXTURE_OR_TASK_NAME = 'beat_egmd'"], "autoencoder/"),
        ("n2n_compact.gin", "egmd", ["MIXTURE_OR_TASK_NAME = 'egmd'", "trainer.StepConfig.num_microbatches = 1"], None),
    ],
    ids=["noise_to_notes", "few_shot", "piano", "spectrogram_diffusion", "break_the_beat", "muon"],
)
def test_both_trainers_take_the_same_steps(prepared, file, dataset, bindings, frozen, monkeypatch):
    """Three steps, since Adan's first only records its gradient, and the annealed loss changes with the step."""
    from n2n_jax.training import t5x_adapter
    from n2n_jax.training.t5x_adapter.train import t5x_dataset_config

    # t5x compiles with XLA's defaults, which sum in another order.
    monkeypatch.setattr("n2n_jax.training.trainer.compiler_options", lambda platform: None)
    prepared(dataset)
    short = ["MODEL_DIR = 'unused'", "TRAIN_STEPS = 3", "BATCH_SIZE = 2"]
    configuration.parse("runs/pretrain.gin", [file, "local_tiny.gin"], [*short, *bindings], [])
    run = configuration.configured(train)
    model = t5x_adapter.Model(run["model"], 3, run["step_cfg"])
    dataset_cfg = t5x_dataset_config(run["train_dataset_cfg"], SEED)
    batches = list(t5x_adapter.get_dataset(dataset_cfg, 0, 1, model.FEATURE_CONVERTER_CLS).take(3).as_numpy_iterator())

    theirs = t5x_trainer(model, batches[0])
    first_weights, _ = weights_and_ema(theirs)
    ours = Trainer(run["model"], PjitPartitioner(), PjitPartitioner().mesh(), run["step_cfg"], 3)
    state = ours.initial_state(0, first_weights)
    for step, batch in enumerate(batches, 1):
        state, our_metrics = ours.step(state, batch, SEED)
        their_metrics = t5x_step(theirs, batch)
        weights, ema = weights_and_ema(theirs)
        moved = largest_difference(weights, first_weights)
        difference = largest_difference(weights, state["weights"])
        print(f"step {step}: loss {our_metrics['loss']:.8g}, {their_metrics['loss']:.8g}; {difference=}, {moved=}")
        for name in our_metrics.keys() - {"gradient_norm"}:
            assert their_metrics[name] == pytest.approx(float(our_metrics[name]), rel=1e-6), name
        for name in weights:
            update = weights[name] - first_weights[name]
            our_update = state["weights"][name] - first_weights[name]
            np.testing.assert_allclose(update, our_update, rtol=1e-3, atol=1e-7, err_msg=name)
        assert largest_difference(ema, state["averaged"]) < 1e-6
    assert largest_difference(ema, {name: first_weights[name] for name in ema}) > 1e-6
    if frozen:
        frozen_names = [name for name in weights if frozen in name]
        assert frozen_names
        for name in frozen_names:
            np.testing.assert_array_equal(weights[name], first_weights[name])


class Chasing(nnx.Module):
    def __init__(self, rngs):
        self.estimate = nnx.Param(jnp.ones(()))
        self.frozen = nnx.Param(jnp.zeros(()))
        self.norm = nnx.BatchNorm(1, momentum=0.5, use_scale=False, use_bias=False, rngs=rngs)


class Chase(BaseModel):
    """Its estimate chases the batch's mean, once its pretrained factor of 1 is loaded."""

    def build_network(self, rngs):
        return Chasing(rngs)

    def objectives(self):
        def loss(network, batch, key, progress):
            network.norm(batch["x"])
            return jnp.mean((network.estimate * network.frozen - batch["x"]) ** 2) / 2, {"progress": progress}

        return {"chase": Objective(loss, optax.sgd(0.5), "estimate".__eq__)}

    def pretrained_weights(self):
        return {"frozen": np.ones((), np.float32)}

    feature_shapes = convert_features = predictor = None


@pytest.mark.parametrize(("microbatches", "running_mean"), [(None, 1.5), (2, 2.625)])
def test_a_step_worked_out_by_hand(microbatches, running_mean):
    from n2n_jax.training import t5x_adapter

    batch = {"x": np.array([[1.0], [2.0], [3.0], [6.0]], np.float32)}
    trainer = t5x_trainer(t5x_adapter.Model(Chase(), 3, StepConfig(average_decay=0.9)), batch, microbatches)
    metrics = t5x_step(trainer, batch)
    weights, ema = weights_and_ema(trainer)
    assert (metrics["loss"], metrics["progress"]) == (3.75, 0)
    assert (weights["estimate"], weights["frozen"], weights["norm/mean"]) == (2, 1, running_mean)
    assert ema == {"estimate": pytest.approx(0.1 * 1 + 0.9 * 2)}
    assert [t5x_step(trainer, batch)["progress"] for _ in range(2)] == [0.5, 1]


def test_t5xs_own_initializer_is_refused_since_it_would_load_no_pretrained_weights():
    from t5x import partitioning, utils

    from n2n_jax.training import t5x_adapter

    model = t5x_adapter.Model(Chase(), 3)
    with pytest.raises(InputError, match="train_state_initializer_cls"):
        utils.TrainStateInitializer(
            model.optimizer_def, model.get_initial_variables, {}, partitioning.PjitPartitioner(1)
        )


def test_the_feature_converter_serves_t5xs_own_get_dataset(prepared):
    from t5x import utils

    from n2n_jax.training import t5x_adapter

    prepared("egmd")
    configuration.parse("runs/pretrain.gin", ["n2n_egmd_spectrogram.gin"], ["MODEL_DIR = 'unused'"], [])
    model = t5x_adapter.Model(configuration.configured(train)["model"], 3)
    dataset_cfg = utils.DatasetConfig("egmd", {"inputs": 100}, "train", batch_size=2, shuffle=False, seed=0, pack=True)
    batch = next(utils.get_dataset(dataset_cfg, 0, 1, model.FEATURE_CONVERTER_CLS).as_numpy_iterator())
    assert batch.keys() == model.model.feature_shapes({"inputs": 100}).keys()
    assert batch["roll"].shape[:2] == (2, 100)
    assert batch["roll"].max() > batch["roll"].min()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--gin_file=synth_inverter.gin"], "has 2 that take turns (discriminators, inverter)"),
        (["--gin_file=n2n_egmd.gin", "--gin.EVAL_PERIOD=3000"], "to be a multiple of the other"),
        ([TOY_GIN, "--gin.trainer.StepConfig.num_microbatches=3"], "must be a multiple of 3"),
        ([TOY_GIN, "--gin.partitioning.PjitPartitioner.num_partitions=2"], "does not divide 1 device"),
        ([TOY_GIN, "--gin.train.train.initial_step=5"], "initial_step needs n2n-jax's own trainer"),
    ],
)
def test_what_t5x_cannot_do_is_refused_with_the_reason(n2n, tmp_path, flags, message):
    code, _, errors = n2n("train", "--trainer=t5x", *flags, f"--gin.MODEL_DIR={tmp_path}")
    assert code == 1
    assert len(errors) == 1
    assert message in errors[0]


def test_a_diverged_run_keeps_its_last_good_checkpoint(n2n, toy_data, tmp_path):
    flags = [TOY_GIN, toy_data, f"--gin.MODEL_DIR={tmp_path}", "--gin.LEARNING_RATE=1e30"]
    code, _, errors = n2n("train", "--trainer=t5x", *flags)
    assert code == 1
    assert "training diverged" in errors[-1]
    assert "checkpoint_0 is kept" in errors[-1]
    assert [path.name for path in tmp_path.glob("checkpoint_*")] == ["checkpoint_0"]


TINY = ["--gin_file=n2n_egmd.gin", "--gin_file=local_tiny.gin"]
SHARDED = [
    "--gin.partitioning.PjitPartitioner.num_partitions=2",
    "--gin.TRAIN_STEPS=4",
    "--gin.checkpoints.CheckpointConfig.period=2",
]


@pytest.fixture(scope="module")
def eight_devices(prepared, tmp_path_factory):
    """A run of four steps, and a copy that lost its last two and was resumed."""
    folder = tmp_path_factory.mktemp("eight_devices")

    def train_in(name):
        flags = [*TINY, *SHARDED, prepared("egmd"), f"--gin.MODEL_DIR={folder / name}"]
        log = finish(start("train", "--trainer=t5x", *flags, devices=8))
        (folder / f"{name}.log").write_text(log)

    train_in("unbroken")
    shutil.copytree(folder / "unbroken", folder / "resumed", ignore=shutil.ignore_patterns("checkpoint_4", "events.*"))
    train_in("resumed")
    return folder


def test_eight_devices_split_the_weights_and_their_optimiser_state(eight_devices):
    assert "as a mesh of {'data': 4, 'model': 2}" in (eight_devices / "unbroken.log").read_text()
    rows = (eight_devices / "unbroken/model-info.txt").read_text().splitlines()
    copies = [row for row in rows if "decoder/layers/0/feed_forward/expand/kernel" in row]
    assert len(copies) == 6, "the weight, its EMA, and Adan's four arrays"
    assert all(row.endswith("(None, 'model')") for row in copies)


def test_a_resumed_run_ends_as_an_unbroken_one(eight_devices):
    log = (eight_devices / "resumed.log").read_text()
    assert "step 2:" not in log
    assert "step 4:" in log
    assert_same_weights(eight_devices / "unbroken/checkpoint_4", eight_devices / "resumed/checkpoint_4", rtol=0)
    first, last = (read_inference_weights(as_directory(eight_devices / f"resumed/checkpoint_{n}")) for n in (0, 4))
    moved = {name.partition("/")[0] for name in first if (first[name] != last[name]).any()}
    assert "decoder" in moved
    assert "mert" not in moved
    assert np.isfinite(summaries(eight_devices / "resumed/training_eval/egmd")["loss"][4])


def test_the_run_is_exported_and_transcribes(eight_devices, n2n, tmp_path):
    assert n2n("export", eight_devices / "resumed", "-o", tmp_path / "model")[0] == 0
    assert "on `egmd` for 4 steps of 8 examples, with 8 CPU" in (tmp_path / "model/README.md").read_text()
    code, _, errors = n2n("transcribe", EXAMPLE_AUDIO, "--model", tmp_path / "model", "-o", tmp_path / "take.mid")
    assert code == 0, errors
    assert len(read_notes(tmp_path / "take.mid"))


def test_the_run_is_evaluated(eight_devices, prepared, n2n, tmp_path):
    flags = [f"--gin.CHECKPOINT_PATH={eight_devices / 'resumed'}", f"--gin.EVAL_OUTPUT_DIR={tmp_path}"]
    one_take = ["--gin.SPLIT=validation", "--gin.EVALUATOR_NUM_EXAMPLES=1"]
    code, _, errors = n2n("eval", *TINY, prepared("egmd"), *flags, *one_take)
    assert code == 0, errors
    assert json.loads((tmp_path / "inference_eval/egmd-metrics.jsonl").read_text())["step"] == 4


def test_a_run_does_not_resume_as_another_model(eight_devices, n2n):
    flags = [*TINY, f"--gin.MODEL_DIR={eight_devices / 'resumed'}", "--gin.config.NoiseToNotesConfig.decoder_layers=2"]
    code, _, errors = n2n("train", "--trainer=t5x", *flags)
    assert code == 1
    assert "decoder_layers was 1 and is now 2" in errors[-1]


def test_t5xs_own_command_fine_tunes_the_run(eight_devices, prepared, n2n, tmp_path):
    """As docs/training.md gives it, beside a folder that gin could take for the bundled `models`."""
    (tmp_path / "models").mkdir()
    flags = [
        "--gin_file=n2n_jax/gin_configs/under_t5x.gin",
        *TINY,
        prepared("egmd"),
        f"--gin.MODEL_DIR='{tmp_path / 'run'}'",
        f"--gin.INITIAL_CHECKPOINT_PATH='{eight_devices / 'resumed'}'",
        "--gin.TRAIN_STEPS=2",
        "--gin.BATCH_SIZE=2",
    ]
    finish(start(*flags, program=[BIN / "python", "-m", "t5x.train"], cwd=tmp_path))
    assert_same_weights(tmp_path / "run/checkpoint_0", eight_devices / "resumed/checkpoint_4", rtol=0)
    assert n2n("export", tmp_path / "run", "-o", tmp_path / "model")[0] == 0
    first = read_inference_weights(as_directory(tmp_path / "run/checkpoint_0"))
    name = "decoder/layers/0/feed_forward/expand/kernel"
    moved = np.abs(folders.read_weights(tmp_path / "model")[name] - first[name])
    assert 3e-5 < np.median(moved) < 3e-4, "one step of Adan, at the experiment's learning rate of 3e-4"
