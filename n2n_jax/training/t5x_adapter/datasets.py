"""Our seqio tasks as t5x's datasets."""

import dataclasses
import os
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import seqio
import tensorflow as tf
from jax.experimental import multihost_utils
from t5x import utils

from n2n_jax.models.base import BaseModel
from n2n_jax.training import inputs
from n2n_jax.training.validation import reading_each_take_once


class FeatureConverter(seqio.PassThroughFeatureConverter):
    """A task's examples as the model's features. Each is one window, so none are packed."""

    def __init__(self, model: BaseModel, **packing: Any):
        self.model = model

    def __call__(self, ds: tf.data.Dataset, task_feature_lengths: Mapping[str, int]) -> tf.data.Dataset:
        return inputs.model_features(ds, self.model, task_feature_lengths)


def get_dataset(
    cfg: utils.DatasetConfig,
    shard_id: int,
    num_shards: int,
    feature_converter_cls: Callable[[], FeatureConverter],
) -> tf.data.Dataset:
    """The batches that our trainer reads. t5x's own function would drop a mixture's features and the spectrogram."""
    model = feature_converter_cls().model
    return inputs.shard_batches(_our_config(cfg), model, seqio.ShardInfo(shard_id, num_shards), _seed(cfg))


def get_training_eval_datasets(
    cfg: utils.DatasetConfig,
    shard_id: int,
    num_shards: int,
    eval_steps: int,
    feature_converter_cls: Callable[[], FeatureConverter],
) -> dict[str, tf.data.Dataset]:
    """`eval_steps` batches of each task that has the split."""
    model = feature_converter_cls().model
    config = _our_config(cfg)
    shard = seqio.ShardInfo(shard_id, num_shards)
    datasets = {}
    for task in inputs.tasks_with_split(config):
        task_config = dataclasses.replace(config, mixture_or_task_name=task.name)
        task_read_once = reading_each_take_once(task, config.split, eval_steps * config.batch_size)
        batches = inputs.shard_batches(task_config, model, shard, _seed(cfg), task_read_once).take(eval_steps)
        datasets[task.name] = batches.cache() if cfg.use_memory_cache else batches
    return datasets


def _our_config(cfg: utils.DatasetConfig) -> inputs.DatasetConfig:
    # `python -m t5x.train` gives its --tfds_data_dir to seqio, which has no public way to ask for it.
    if data_dir := seqio.utils._TFDS_DATA_DIR_OVERRIDE:
        os.environ["TFDS_DATA_DIR"] = data_dir
    return inputs.DatasetConfig(
        mixture_or_task_name=cfg.mixture_or_task_name,
        split=cfg.split,
        task_feature_lengths=cfg.task_feature_lengths,
        batch_size=cfg.batch_size,
        use_cached=cfg.use_cached,
        module=cfg.module,
    )


def _seed(cfg: utils.DatasetConfig) -> int:
    """As in t5x, None takes the first host's clock."""
    if cfg.seed is None:
        return int(multihost_utils.broadcast_one_to_all(np.int32(time.time())))
    return cfg.seed
