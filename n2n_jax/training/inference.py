"""`t5x infer`: a task's predictions, as lines of JSON."""

import json
import logging

import jax
import seqio

from n2n_jax.errors import InputError
from n2n_jax.models.base import BaseModel
from n2n_jax.training.checkpoints import as_directory, load_weights
from n2n_jax.training.evaluation import predictions, required_tasks
from n2n_jax.training.inputs import DatasetConfig

_LOG = logging.getLogger(__name__)


def infer(
    *,
    model: BaseModel,
    dataset_cfg: DatasetConfig,
    checkpoint_path: str,
    output_dir: str,
    shard_id: int = 0,
    num_shards: int = 1,
) -> None:
    """Writes `<task>-predict.jsonl-<shard>-of-<shards>`. Each process of a run takes a shard of its own."""
    if not 0 <= shard_id < num_shards:
        raise InputError(f"shard_id is {shard_id}, but inference.infer.num_shards is {num_shards}")
    shard = seqio.ShardInfo(shard_id * jax.process_count() + jax.process_index(), num_shards * jax.process_count())
    tasks = required_tasks(dataset_cfg)
    predict = model.predictor(load_weights(checkpoint_path, model)[0])
    folder = as_directory(output_dir)
    folder.mkdir(parents=True, exist_ok=True)
    for task in tasks:
        path = folder / f"{task.name}-predict.jsonl-{shard.index:05}-of-{shard.num_shards:05}"
        scratch = folder / f".partial-{path.name}"
        with scratch.open("w") as file:
            for index, (example, prediction) in enumerate(predictions(predict, task, dataset_cfg.split, shard, None)):
                name = example["id"].decode() if "id" in example else str(index * shard.num_shards + shard.index)
                file.write(json.dumps({"inputs": {"id": name}, "prediction": model.to_json(prediction)}) + "\n")
        scratch.replace(path)
        _LOG.info("Wrote %s", path)
