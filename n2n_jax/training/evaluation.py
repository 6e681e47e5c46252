"""Running a model over a task's whole examples, and scoring it with the task's seqio metrics."""

import json
import logging
import pickle
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np
import seqio
from etils import epath
from jax.experimental import multihost_utils

from n2n_jax.errors import InputError, check_counts
from n2n_jax.layers.blueprint import Weights
from n2n_jax.models.base import BaseModel, Example, Summaries
from n2n_jax.tasks import spectrograms
from n2n_jax.tasks.preprocessors.numpy_map import explaining_errors
from n2n_jax.training.checkpoints import as_directory, load_weights
from n2n_jax.training.inputs import DatasetConfig, find_mixture_or_task
from n2n_jax.training.stored_models import model_for_weights
from n2n_jax.training.summaries import SummaryWriter

_LOG = logging.getLogger(__name__)
_FOLDER = "inference_eval"


def evaluate(
    *,
    model: BaseModel,
    dataset_cfg: DatasetConfig,
    checkpoint_path: str,
    output_dir: str,
    num_examples: int | None = None,
    fallback_split: str | None = None,
) -> dict[str, dict[str, float]]:
    """`t5x eval`: writes `inference_eval/<task>-metrics.jsonl` under `output_dir`, and for a mixture their mean.

    Args:
        fallback_split: scored in a task that lacks the split of `dataset_cfg`, which is otherwise left out.
    """
    splits = splits_of_tasks(dataset_cfg, fallback_split)
    if num_examples is not None:
        check_counts(num_examples=num_examples)
        _LOG.warning("Only the first %d example(s) of each task are scored.", num_examples)
    model = model_for_weights(model, checkpoint_path)
    weights, step = load_weights(checkpoint_path, model)
    folder = as_directory(output_dir)

    scores_by_task: dict[str, dict[str, float]] = {}
    for split in dict.fromkeys(splits.values()):
        tasks = [task for task in splits if splits[task] == split]
        scores_by_task |= evaluate_tasks(model, weights, tasks, split, folder, step, num_examples)
    if len(scores_by_task) > 1 and jax.process_index() == 0:
        means = _mean_over_tasks(list(scores_by_task.values()))
        _report(folder / _FOLDER, dataset_cfg.mixture_or_task_name, step, means, media=None)
    return scores_by_task


def splits_of_tasks(config: DatasetConfig, fallback_split: str | None) -> dict[seqio.Task, str]:
    """The split to read of each task. A warning names each task that lacks the one that was asked for."""
    splits = {}
    warnings = []
    for task in seqio.get_subtasks(find_mixture_or_task(config.mixture_or_task_name)):
        if config.split in task.splits:
            splits[task] = config.split
        elif fallback_split and fallback_split in task.splits:
            splits[task] = fallback_split
            warnings.append(f"'{task.name}' has no '{config.split}' split, so its '{fallback_split}' split is used.")
        else:
            warnings.append(f"'{task.name}' has no '{config.split}' split, and is left out.")
    if not splits:
        raise InputError(
            f"'{config.mixture_or_task_name}' has no '{config.split}' split in the prepared data; set SPLIT"
        )
    for warning in warnings:
        _LOG.warning(warning)
    return splits


def _mean_over_tasks(task_scores: Sequence[dict[str, float]]) -> dict[str, float]:
    """Of each score that every task has, with each task counting the same."""
    means = {"tasks": float(len(task_scores))}
    for name in task_scores[0]:
        values = [scores[name] for scores in task_scores if name in scores]
        if len(values) == len(task_scores):
            means[name] = float(np.mean(values))
    return means


def evaluate_tasks(
    model: BaseModel,
    weights: Weights,
    tasks: list[seqio.Task],
    split: str,
    output_dir: epath.Path,
    step: int,
    num_examples: int | None,
) -> dict[str, dict[str, float]]:
    """Each process predicts its share of the examples on a whole copy of the weights."""
    predict = model.predictor(weights)
    shard = seqio.ShardInfo(jax.process_index(), jax.process_count())
    scores_by_task = {}
    for task in tasks:
        pairs = []
        media = None
        for example in whole_examples(model, task, split, shard, num_examples):
            output = predict(example)
            if media is None:
                media = model.summarise(example, output)
            target = task.postprocess_fn(None, example=example, is_target=True)
            prediction = task.postprocess_fn(output, example=example, is_target=False)
            pairs.append((target, prediction))

        scores = _score(task, _all_gather(pairs))
        scores_by_task[task.name] = scores
        if jax.process_index() == 0:
            _report(output_dir / _FOLDER, task.name, step, scores, media)
    return scores_by_task


def whole_examples(
    model: BaseModel,
    task: seqio.Task,
    split: str,
    shard: seqio.ShardInfo,
    num_examples: int | None = None,
) -> Iterator[Example]:
    """One shard of the split's first `num_examples`, or of all of them."""
    with spectrograms.for_model(model.config):
        examples = task.get_dataset(None, split, shuffle=False, seed=0, try_in_mem_cache=False)
    examples = examples.take(num_examples or -1)
    examples = examples.shard(shard.num_shards, shard.index)
    with explaining_errors():
        yield from examples.as_numpy_iterator()


def _score(task: seqio.Task, pairs: Sequence[tuple[Any, Any]]) -> dict[str, float]:
    targets, predictions = zip(*pairs, strict=True)
    scores = {}
    for metric in task.predict_metric_fns:
        for name, value in metric(targets, predictions).items():
            scores[name] = float(value)
    return scores


def _all_gather(items: list[Any]) -> list[Any]:
    """Every process's items, in every process."""
    if jax.process_count() == 1:
        return items
    data = np.frombuffer(pickle.dumps(items), np.uint8)
    lengths = multihost_utils.process_allgather(np.int32(len(data)))
    padded = np.pad(data, (0, lengths.max() - len(data)))
    gathered = []
    for row in multihost_utils.process_allgather(padded):
        gathered.extend(pickle.loads(row.tobytes()))
    return gathered


def _report(folder: epath.Path, task: str, step: int, scores: dict[str, float], media: Summaries | None) -> None:
    scalars = {f"eval/{name}": value for name, value in scores.items()}
    SummaryWriter(folder / task).write(step, scalars, media)

    # Rewritten whole, since objects in a bucket cannot be appended to.
    path = folder / f"{task}-metrics.jsonl"
    earlier_lines = path.read_text() if path.exists() else ""
    line = json.dumps({"step": step, **scores})
    path.write_text(f"{earlier_lines}{line}\n")

    listed = ", ".join(f"{name} {round(value, 3):g}" for name, value in scores.items())
    _LOG.info("step %d, %s: %s", step, task, listed)
