"""`t5x train`: the loop, from a fresh or restored state to the last checkpoint."""

import dataclasses
import logging
import math
import time
from collections.abc import Mapping

import gin
import jax
import numpy as np
from etils import epath
from jax.experimental import multihost_utils

from n2n_jax.errors import InputError, check_counts
from n2n_jax.models.base import BaseModel, Metrics
from n2n_jax.training import runtime
from n2n_jax.training.checkpoints import CheckpointConfig, Checkpointer, as_directory, load_weights
from n2n_jax.training.evaluation import evaluate_tasks
from n2n_jax.training.inputs import Batches, DatasetConfig, tasks_with_split
from n2n_jax.training.partitioning import PjitPartitioner
from n2n_jax.training.summaries import SummaryWriter
from n2n_jax.training.trainer import StepConfig, Trainer, TrainState, inference_weights

_LOG = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class EarlyStopping:
    """Keeps the checkpoint of the lowest validation loss in `MODEL_DIR/best`, and stops once it is old enough."""

    patience_steps: int


def train(
    *,
    model: BaseModel,
    model_dir: str,
    total_steps: int,
    train_dataset_cfg: DatasetConfig,
    train_eval_dataset_cfg: DatasetConfig | None = None,
    infer_eval_dataset_cfg: DatasetConfig | None = None,
    partitioner: PjitPartitioner = PjitPartitioner(),
    step_cfg: StepConfig = StepConfig(),
    checkpoint_cfg: CheckpointConfig = CheckpointConfig(),
    initial_checkpoint_path: str | None = None,
    random_seed: int | None = None,
    stats_period: int = 100,
    eval_period: int = 1000,
    eval_steps: int = 20,
    infer_eval_examples: int | None = 100,
    diverged_loss: float = 1e4,
    early_stopping: EarlyStopping | None = None,
) -> TrainState:
    """Trains until `total_steps`, going on from the latest checkpoint in `model_dir` if there is one.

    Args:
        train_eval_dataset_cfg: its tasks' losses are measured on `eval_steps` batches every `eval_period` steps.
        infer_eval_dataset_cfg: its tasks' metrics are measured as often, on `infer_eval_examples` of each.
        initial_checkpoint_path: weights for a new run to start from, at step 0 and with a new optimiser.
        diverged_loss: training stops, without saving, at a loss above this or not finite.
    """
    check_counts(total_steps=total_steps, stats_period=stats_period, eval_period=eval_period, eval_steps=eval_steps)
    check_counts(period=checkpoint_cfg.period, num_microbatches=step_cfg.num_microbatches)
    folder, seed = as_directory(model_dir), random_seed or 0
    trainer = Trainer(model, partitioner, partitioner.mesh(), step_cfg, total_steps)
    trainer.abstract_batch(train_dataset_cfg.batch_size, train_dataset_cfg.task_feature_lengths or {})
    _LOG.info("Training on %s, as a mesh of %s.", runtime.describe_devices(), dict(trainer.mesh.shape))
    batches = Batches(train_dataset_cfg, model, trainer.mesh, seed)
    # Found now, so that a missing dataset is reported before any training and not after it.
    loss_tasks = tasks_with_split(train_eval_dataset_cfg) if train_eval_dataset_cfg else []
    metric_tasks = tasks_with_split(infer_eval_dataset_cfg) if infer_eval_dataset_cfg else []

    if early_stopping and not loss_tasks:
        raise InputError("early_stopping needs a validation split, and train_eval_dataset_cfg")

    checkpointer = Checkpointer(folder, model, checkpoint_cfg)
    best = Checkpointer(folder / "best", model, CheckpointConfig(keep=1)) if early_stopping else None
    if (saved_step := checkpointer.latest_step) is None:
        given = (
            load_weights(initial_checkpoint_path, model)[0] if initial_checkpoint_path else model.pretrained_weights()
        )
        state = trainer.initial_state(seed, given)
    else:
        state = checkpointer.restore(saved_step, trainer.abstract_state)
        if not batches.restore(checkpointer.input_state_dir(saved_step)):
            _LOG.warning("The data or its sharding has changed since step %d, so it is shuffled afresh.", saved_step)
            batches = Batches(train_dataset_cfg, model, trainer.mesh, seed + saved_step)
        _LOG.info("Resuming from step %d.", saved_step)
    _describe_run(folder, trainer, model)
    provenance = {
        "task": train_dataset_cfg.mixture_or_task_name,
        "batch_size": train_dataset_cfg.batch_size,
        "fine_tuned": initial_checkpoint_path is not None,
        "devices": runtime.describe_devices(),
    }

    writer, recent, started = SummaryWriter(folder / "train"), [], time.monotonic()
    for step in range((saved_step or 0) + 1, total_steps + 1):
        state, metrics = trainer.step(state, next(batches), seed)
        recent.append(metrics)
        is_last = step == total_steps
        evaluates = is_last or step % eval_period == 0
        saves = is_last or step % checkpoint_cfg.period == 0 or (evaluates and best is not None)
        if saves or evaluates or step % stats_period == 0:
            means = _means(recent)
            _check_health(means, diverged_loss, step, checkpointer.latest_step)
            means["steps_per_second"] = len(recent) / (time.monotonic() - started)
            writer.write(step, means)
            _LOG.info("step %d: %s", step, ", ".join(f"{name} {value:.4g}" for name, value in means.items()))
            recent, started = [], time.monotonic()
        if saves:
            if not trainer.is_finite(state):
                _check_health({"loss": math.nan}, diverged_loss, step, checkpointer.latest_step)
            batches.save(checkpointer.input_state_dir(step))
            checkpointer.save(state, provenance)
        if evaluates:
            validation_losses = []
            for task in loss_tasks:
                assert train_eval_dataset_cfg is not None
                config = dataclasses.replace(train_eval_dataset_cfg, mixture_or_task_name=task.name)
                held_out = Batches(config, model, trainer.mesh, seed)
                losses = _means([trainer.evaluate(state, next(held_out), index) for index in range(eval_steps)])
                SummaryWriter(folder / "training_eval" / task.name).write(step, losses)
                validation_losses += [value for name, value in losses.items() if name.split("/")[-1] == "loss"]
            if infer_eval_dataset_cfg and metric_tasks:
                weights = multihost_utils.process_allgather(inference_weights(state), tiled=True)
                split = infer_eval_dataset_cfg.split
                evaluate_tasks(model, weights, metric_tasks, split, folder, step, infer_eval_examples)
            if early_stopping and best:
                best_step = best.save_if_better(state, float(np.mean(validation_losses)), provenance)
                if is_last or step - best_step >= early_stopping.patience_steps:
                    model_dir = f"{model_dir}/best"
                    _LOG.info("The validation loss was lowest at step %d.", best_step)
                    break
            started = time.monotonic()
    _LOG.info("Trained to step %d. `n2n export %s -o DIR` makes a model folder.", int(state["step"]), model_dir)
    return state


def _means(steps: list[Metrics]) -> dict[str, float]:
    fetched = jax.device_get(steps)
    return {name: float(np.mean([metrics[name] for metrics in fetched])) for name in fetched[0]}


def _check_health(means: Mapping[str, float], diverged_loss: float, step: int, saved_step: int | None) -> None:
    for name, value in means.items():
        if not math.isfinite(value) or (name.split("/")[-1] == "loss" and value > diverged_loss):
            kept = "Nothing was saved" if saved_step is None else f"checkpoint_{saved_step} is kept"
            raise InputError(
                f"training diverged by step {step}: {name} is {value:.3g}. {kept}; lower the learning rate."
            )


def _describe_run(folder: epath.Path, trainer: Trainer, model: BaseModel) -> None:
    weights = trainer.abstract_state["weights"]
    summary = "{:,} trained parameters, and {:,} others.".format(*trainer.parameter_counts())
    _LOG.info("The model has %s", summary)
    if jax.process_index() == 0:
        rows = [
            f"{name}  {array.shape}  {model.blueprint.logical_axes[name]}  {array.sharding.spec}"
            for name, array in weights.items()
        ]
        (folder / "model-info.txt").write_text("\n".join([*rows, summary, ""]))
        (folder / "config.gin").write_text(gin.config_str())
