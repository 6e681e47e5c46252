"""`t5x infer`: a task's predictions, as lines of JSON."""

import json
import logging

import jax
import seqio

from n2n_jax.errors import InputError
from n2n_jax.models.base import BaseModel
from n2n_jax.training.checkpoints import as_directory, load_weights
from n2n_jax.training.evaluation import splits_of_tasks, whole_examples
from n2n_jax.training.inputs import DatasetConfig
from n2n_jax.training.stored_models import model_for_weights

_LOG = logging.getLogger(__name__)


def infer(
    *,
    model: BaseModel,
    dataset_cfg: DatasetConfig,
    checkpoint_path: str,
    output_dir: str,
    shard_id: int = 0,
    num_shards: int = 1,
    fallback_split: str | None = None,
) -> None:
    """Writes `<task>-predict.jsonl-<shard>-of-<shards>`. Each process of a run takes a shard of its own."""
    if not 0 <= shard_id < num_shards:
        raise InputError(f"shard_id is {shard_id}, but inference.infer.num_shards is {num_shards}")
    shard = seqio.ShardInfo(
        index=shard_id * jax.process_count() + jax.process_index(),
        num_shards=num_shards * jax.process_count(),
    )
    splits = splits_of_tasks(dataset_cfg, fallback_split)
    model = model_for_weights(model, checkpoint_path)
    weights, _ = load_weights(checkpoint_path, model)
    predict = model.predictor(weights)
    folder = as_directory(output_dir)
    folder.mkdir(parents=True, exist_ok=True)

    for task, split in splits.items():
        path = folder / f"{task.name}-predict.jsonl-{shard.index:05}-of-{shard.num_shards:05}"
        scratch = folder / f".partial-{path.name}"
        examples = whole_examples(model, task, split, shard)
        with scratch.open("w") as file:
            for index, example in enumerate(examples):
                index_in_split = index * shard.num_shards + shard.index
                name = example["id"].decode() if "id" in example else str(index_in_split)
                prediction = model.to_json(predict(example))
                row = {"inputs": {"id": name}, "prediction": prediction}
                file.write(json.dumps(row) + "\n")
        scratch.replace(path)
        _LOG.info("Wrote %s", path)
