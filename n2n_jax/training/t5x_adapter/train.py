"""`t5x train --trainer t5x`: an experiment's settings, as the arguments of `t5x.train.train`."""

import functools
import inspect
import logging
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import jax
import t5x.train
from t5x import partitioning, trainer, utils

from n2n_jax.errors import InputError, check_counts
from n2n_jax.tasks.preprocessors.numpy_map import explaining_errors
from n2n_jax.training import checkpoints, runtime, t5x_adapter
from n2n_jax.training import train as our_train
from n2n_jax.training.inputs import DatasetConfig
from n2n_jax.training.partitioning import PjitPartitioner
from n2n_jax.training.stored_models import model_for_weights
from n2n_jax.training.t5x_adapter.run_description import check_can_resume

_LOG = logging.getLogger(__name__)


def train(**arguments: Any) -> Any:
    """Takes the arguments of our own `train`, with its defaults, and returns t5x's last state."""
    bound = inspect.signature(our_train.train).bind(**arguments)
    bound.apply_defaults()
    run = SimpleNamespace(**bound.arguments)
    is_resumed = checkpoints.find_checkpoint(run.model_dir) is not None
    run.model = model_for_weights(run.model, run.model_dir if is_resumed else run.initial_checkpoint_path)
    model = t5x_adapter.Model(run.model, run.total_steps, run.step_cfg, run.initial_checkpoint_path)
    partitioner = t5x_partitioner(run.partitioner)
    folder = checkpoints.as_directory(run.model_dir)
    _check_settings(run, partitioner.data_mesh_size)
    runtime.check_folder_is_shared(folder)
    check_can_resume(run.model_dir, run.model)
    _LOG.info("Training under t5x on %s, as a mesh of %s.", runtime.describe_devices(), dict(partitioner.mesh.shape))
    _warn_of_unused_settings(run)

    seed = run.random_seed or 0
    dataset_cfg = t5x_dataset_config(run.train_dataset_cfg, seed)
    save_cfg = utils.SaveCheckpointConfig(
        period=run.checkpoint_cfg.period,
        keep=run.checkpoint_cfg.keep,
        save_dataset=True,
    )
    trainer_cls = functools.partial(
        trainer.Trainer,
        learning_rate_fn=t5x_adapter.unknown_learning_rate,
        num_microbatches=run.step_cfg.num_microbatches,
    )
    with explaining_errors():
        step, state = t5x.train.train(
            model=model,
            model_dir=str(folder),
            train_dataset_cfg=dataset_cfg,
            train_eval_dataset_cfg=run.train_eval_dataset_cfg and t5x_dataset_config(run.train_eval_dataset_cfg, seed),
            infer_eval_dataset_cfg=None,
            checkpoint_cfg=utils.CheckpointConfig(save=save_cfg),
            partitioner=partitioner,
            trainer_cls=trainer_cls,
            total_steps=run.total_steps,
            eval_steps=run.eval_steps,
            eval_period=run.eval_period,
            stats_period=run.stats_period,
            random_seed=seed,
            use_hardware_rng=run.step_cfg.use_hardware_rng,
            summarize_config_fn=functools.partial(t5x_adapter.describe_run, model=model, dataset_cfg=dataset_cfg),
            get_dataset_fn=t5x_adapter.get_dataset,
            train_eval_get_dataset_fn=t5x_adapter.get_training_eval_datasets,
            train_state_initializer_cls=t5x_adapter.TrainStateInitializer,
            # t5x runs an action on the training metrics only if it waits for them.
            concurrent_metrics=False,
            actions={"TRAIN": [_WatchLoss(run.model_dir, run.diverged_loss)]},
        )
    _LOG.info("Trained to step %d. `n2n export %s -o DIR` makes a model folder.", step, run.model_dir)
    return state


def t5x_partitioner(ours: PjitPartitioner) -> partitioning.PjitPartitioner:
    rules = [("batch", "data"), *ours.logical_axis_rules]
    partitioner = partitioning.PjitPartitioner(ours.num_partitions, logical_axis_rules=rules)
    if jax.default_backend() == "cpu":
        # On CPUs t5x ignores `num_partitions`, and puts all of a host's devices on the model axis.
        partitioner.mesh = ours.mesh()
    return partitioner


def t5x_dataset_config(ours: DatasetConfig, seed: int) -> utils.DatasetConfig:
    return utils.DatasetConfig(
        mixture_or_task_name=ours.mixture_or_task_name,
        task_feature_lengths=ours.task_feature_lengths,
        split=ours.split,
        batch_size=ours.batch_size,
        shuffle=True,
        seed=seed,
        use_cached=ours.use_cached,
        module=ours.module,
    )


def _check_settings(run: SimpleNamespace, replicas: int) -> None:
    save_period = run.checkpoint_cfg.period
    microbatches = run.step_cfg.num_microbatches
    check_counts(
        total_steps=run.total_steps,
        stats_period=run.stats_period,
        eval_period=run.eval_period,
        eval_steps=run.eval_steps,
        period=save_period,
        num_microbatches=microbatches,
    )
    shorter, longer = sorted([run.eval_period, save_period])
    if run.train_eval_dataset_cfg and longer % shorter:
        raise InputError(
            f"t5x needs one of EVAL_PERIOD ({run.eval_period}) and checkpoints.CheckpointConfig.period "
            f"({save_period}) to be a multiple of the other"
        )
    batch_size = run.train_dataset_cfg.batch_size
    if batch_size % (replicas * microbatches):
        raise InputError(
            f"BATCH_SIZE is {batch_size}, but must be a multiple of {replicas * microbatches}: "
            f"{replicas} device(s) on the data axis times {microbatches} microbatch(es)"
        )
    if run.initial_step:
        raise InputError("t5x starts a new run at step 0, so initial_step needs n2n-jax's own trainer")


def _warn_of_unused_settings(run: SimpleNamespace) -> None:
    """They are not refused, since the bundled experiments set some of them."""
    settings = {
        "the tasks' scores, which `t5x eval` gives": run.infer_eval_dataset_cfg,
        "BEST_SCORE": run.checkpoint_cfg.best_score,
        "early_stopping": run.early_stopping,
        "PROFILE_STEPS": run.profile_steps,
        "peak_flops_per_device": run.peak_flops_per_device,
        "num_shards": run.train_dataset_cfg.num_shards,
    }
    if unused := [name for name, value in settings.items() if value]:
        _LOG.warning("t5x's trainer goes without: %s.", "; ".join(unused))


class _WatchLoss(trainer.BaseAction):
    """Logs the losses, and raises once they diverge. t5x's own action for that saves the diverged weights."""

    def __init__(self, model_dir: str, diverged_loss: float):
        self._model_dir = model_dir
        self._diverged_loss = diverged_loss

    def run(self, train_state: Any, metrics_by_task: Mapping[str, Mapping[str, Any]]) -> bool:
        step = int(utils.get_local_data(train_state.step))
        means = {}
        for name, metric in metrics_by_task[t5x.train.TRAIN_METRIC_KEY].items():
            if not name.startswith(("learning_rate", "timing/")):
                means[name] = float(metric.value)
        saved_step = t5x.checkpoints.latest_step(self._model_dir)
        our_train.check_not_diverged(means, self._diverged_loss, step, saved_step)
        _LOG.info("step %d: %s", step, ", ".join(f"{name} {value:.4g}" for name, value in means.items()))
        return False
