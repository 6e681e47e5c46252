"""`t5x train`: the loop, from a fresh or restored state to the last checkpoint."""

import contextlib
import dataclasses
import logging
import math
import signal
from collections.abc import Mapping

import gin
import jax
import numpy as np
from etils import epath

from n2n_jax.errors import InputError, check_counts
from n2n_jax.layers.blueprint import Weights
from n2n_jax.models.base import BaseModel
from n2n_jax.training import runtime
from n2n_jax.training.ahead_of_time import trace_step
from n2n_jax.training.best_checkpoint import BestCheckpoint
from n2n_jax.training.checkpoints import (
    BEST_FOLDER,
    CheckpointConfig,
    Checkpointer,
    as_directory,
    find_checkpoint,
    load_weights,
)
from n2n_jax.training.inputs import Batches, DatasetConfig
from n2n_jax.training.partitioning import PjitPartitioner
from n2n_jax.training.stored_models import model_for_weights
from n2n_jax.training.summaries import SummaryWriter
from n2n_jax.training.throughput import Profiler, Throughput, step_flops
from n2n_jax.training.trainer import StepConfig, Trainer, TrainState, is_total_loss, mean_metrics
from n2n_jax.training.validation import Validation

_LOG = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class EarlyStopping:
    """Stops once the best checkpoint is `patience_steps` old. It is best by BEST_SCORE, or else by the loss."""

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
    initial_step: int = 0,
    random_seed: int | None = None,
    stats_period: int = 100,
    eval_period: int = 1000,
    eval_steps: int = 20,
    infer_eval_examples: int | None = 100,
    diverged_loss: float = 1e4,
    early_stopping: EarlyStopping | None = None,
    profile_steps: int = 0,
    peak_flops_per_device: float | None = None,
) -> TrainState:
    """Trains until `total_steps`, going on from the latest checkpoint in `model_dir` if there is one.

    Args:
        train_eval_dataset_cfg: its tasks' losses are measured on `eval_steps` batches every `eval_period` steps.
        infer_eval_dataset_cfg: its tasks' metrics are measured as often, on `infer_eval_examples` of each.
        initial_checkpoint_path: weights for a new run to start from, with a new optimiser.
        initial_step: where in its schedule a new run starts, to go on from weights whose checkpoints are lost.
        diverged_loss: training stops, without saving, at a loss above this or not finite.
        profile_steps: how many steps to capture a profiler trace of, soon after the start.
        peak_flops_per_device: for the model FLOPs utilisation, on a device whose peak is not known here.

    Raises:
        SystemExit: with status 143 after a SIGTERM, once the step is saved.
    """
    check_counts(
        total_steps=total_steps,
        stats_period=stats_period,
        eval_period=eval_period,
        eval_steps=eval_steps,
        period=checkpoint_cfg.period,
        num_microbatches=step_cfg.num_microbatches,
    )
    if not 0 <= initial_step < total_steps or (initial_step and initial_checkpoint_path is None):
        raise InputError(f"initial_step needs INITIAL_CHECKPOINT_PATH, and must be from 0 to {total_steps - 1}")
    if profile_steps:
        check_counts(profile_steps=profile_steps)
    if infer_eval_examples:
        check_counts(infer_eval_examples=infer_eval_examples)
    folder = as_directory(model_dir)
    runtime.check_folder_is_shared(folder)
    model = model_for_weights(model, model_dir if find_checkpoint(model_dir) else initial_checkpoint_path)
    seed = random_seed or 0
    mesh = partitioner.mesh()
    trainer = Trainer(model, partitioner, mesh, step_cfg, total_steps)
    trainer.abstract_batch(train_dataset_cfg.batch_size, train_dataset_cfg.task_feature_lengths or {})
    _LOG.info("Training on %s, as a mesh of %s.", runtime.describe_devices(), dict(mesh.shape))

    # Made first, so that a missing dataset is reported before any training and not after it.
    batches = Batches(train_dataset_cfg, model, mesh, seed + initial_step)
    validation = Validation(
        model=model,
        trainer=trainer,
        model_dir=folder,
        seed=seed,
        loss_cfg=train_eval_dataset_cfg,
        loss_batches=eval_steps,
        metrics_cfg=infer_eval_dataset_cfg,
        metrics_examples=infer_eval_examples,
    )
    best = _best_checkpoint(folder, model, checkpoint_cfg, early_stopping, validation)

    checkpointer = Checkpointer(folder, model, checkpoint_cfg)
    saved_step = checkpointer.latest_step
    if saved_step is None:
        state = trainer.initial_state(seed, initial_weights(model, initial_checkpoint_path), initial_step)
    else:
        state = checkpointer.restore(saved_step, trainer.abstract_state)
        if not batches.restore(checkpointer.input_state_dir(saved_step)):
            _LOG.warning("The data or its sharding has changed since step %d, so it is shuffled afresh.", saved_step)
            batches = Batches(train_dataset_cfg, model, mesh, seed + saved_step)
        _LOG.info("Resuming from step %d.", saved_step)
    _describe_run(folder, trainer, model)
    provenance = {
        "task": train_dataset_cfg.mixture_or_task_name,
        "batch_size": train_dataset_cfg.batch_size,
        "fine_tuned": initial_checkpoint_path is not None,
        "devices": runtime.describe_devices(),
    }

    steps = range((saved_step or initial_step) + 1, total_steps + 1)
    if not steps:
        _log_result(model_dir, state, best)
        return state

    traced_step = trace_step(trainer, train_dataset_cfg)
    train_step = traced_step.lower().compile()
    flops_per_step = step_flops(traced_step, train_step, mesh.size)
    throughput = Throughput(train_dataset_cfg.batch_size, flops_per_step, peak_flops_per_device)
    writer = SummaryWriter(folder / "train")
    profiler = Profiler(folder / "train", steps, profile_steps)
    recent_metrics = []

    with runtime.preemption_watch() as reached_preemption, contextlib.closing(profiler):
        for step in steps:
            profiler.before_step(step)
            batch = throughput.next_batch(batches)
            state, metrics = train_step(state, batch, np.int32(seed))
            throughput.step_dispatched(metrics)
            profiler.after_step(step, metrics)
            recent_metrics.append(metrics)

            is_last = step == total_steps
            is_preempted = reached_preemption(step) and not is_last
            evaluates = is_last or step % eval_period == 0
            # The best checkpoint is never later than the one that a run resumes from.
            may_save_best = evaluates and best is not None
            saves = is_last or is_preempted or may_save_best or step % checkpoint_cfg.period == 0
            if not (saves or evaluates or step % stats_period == 0):
                continue

            means = mean_metrics(recent_metrics)
            recent_metrics = []
            check_not_diverged(means, diverged_loss, step, checkpointer.latest_step)
            _report(writer, step, means | throughput.measure())
            if saves:
                # The losses were measured before the last update, which may itself have diverged.
                if not trainer.is_finite(state):
                    check_not_diverged({"loss": math.nan}, diverged_loss, step, checkpointer.latest_step)
                batches.save(checkpointer.input_state_dir(step))
                checkpointer.save(state, provenance)
            if is_preempted:
                _LOG.warning("Stopped by SIGTERM. Step %d is saved, and the same command resumes from it.", step)
                raise SystemExit(128 + signal.SIGTERM)
            if evaluates:
                scores = validation.run(state, step)
                if best:
                    best.save_if_better(state, scores, provenance)
                if early_stopping and best and step - (best.step or initial_step) >= early_stopping.patience_steps:
                    break
            throughput.restart()

    _log_result(model_dir, state, best)
    return state


def _best_checkpoint(
    folder: epath.Path,
    model: BaseModel,
    config: CheckpointConfig,
    early_stopping: EarlyStopping | None,
    validation: Validation,
) -> BestCheckpoint | None:
    if config.best_score is None and early_stopping is None:
        return None
    score = config.best_score or "loss"
    if "loss" in score.split("/"):
        is_measured = bool(validation.loss_tasks)
        needs = "needs a validation split, and train_eval_dataset_cfg"
    else:
        is_measured = bool(validation.metric_tasks)
        needs = "needs a validation split, and infer_eval_dataset_cfg"
    if is_measured:
        return BestCheckpoint(folder, model, score, config.best_mode)
    if early_stopping:
        raise InputError(f"early_stopping {needs}")
    # Not refused, since bundled files name a score, and also serve data without a validation split.
    _LOG.warning("No best checkpoint is kept: BEST_SCORE='%s' %s.", score, needs)
    return None


def _report(writer: SummaryWriter, step: int, figures: Mapping[str, float]) -> None:
    writer.write(step, figures)
    listed = ", ".join(f"{name} {value:.4g}" for name, value in figures.items())
    _LOG.info("step %d: %s", step, listed)


def _log_result(model_dir: str, state: TrainState, best: BestCheckpoint | None) -> None:
    if best and best.step is not None:
        _LOG.info("The validation %s was best at step %d.", best.score, best.step)
        model_dir = f"{model_dir}/{BEST_FOLDER}"
    _LOG.info("Trained to step %d. `n2n export %s -o DIR` makes a model folder.", int(state["step"]), model_dir)


def initial_weights(model: BaseModel, initial_checkpoint_path: str | None) -> Weights:
    if not initial_checkpoint_path:
        return model.pretrained_weights()
    weights, _ = load_weights(initial_checkpoint_path, model)
    return weights


def check_not_diverged(means: Mapping[str, float], diverged_loss: float, step: int, saved_step: int | None) -> None:
    for name, value in means.items():
        is_huge_loss = is_total_loss(name) and value > diverged_loss
        if is_huge_loss or not math.isfinite(value):
            kept = "Nothing was saved" if saved_step is None else f"checkpoint_{saved_step} is kept"
            raise InputError(
                f"training diverged by step {step}: {name} is {value:.3g}. {kept}; lower the learning rate."
            )


def _describe_run(folder: epath.Path, trainer: Trainer, model: BaseModel) -> None:
    """Writes `model-info.txt` and `config.gin`."""
    trained_count, other_count = trainer.parameter_counts()
    summary = f"{trained_count:,} trained parameters, and {other_count:,} others."
    _LOG.info("The model has %s", summary)
    if jax.process_index() != 0:
        return
    rows = []
    for name, array in trainer.abstract_state["weights"].items():
        logical_axes = model.blueprint.logical_axes[name]
        rows.append(f"{name}  {array.shape}  {logical_axes}  {array.sharding.spec}")
    (folder / "model-info.txt").write_text("\n".join([*rows, summary, ""]))
    (folder / "config.gin").write_text(gin.config_str())
