"""Batches from a seqio task or mixture, in an order that a checkpoint can resume."""

import collections
import dataclasses
import functools
import importlib
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import numpy as np
import seqio
import tensorflow as tf
from etils import epath
from jax.sharding import Mesh

from n2n_jax.errors import InputError, check_counts, did_you_mean
from n2n_jax.models.base import BaseModel
from n2n_jax.tasks import spectrograms
from n2n_jax.tasks.builders.prepared import PreparedSource
from n2n_jax.tasks.preprocessors.numpy_map import explaining_errors, numpy_map
from n2n_jax.training.partitioning import batch_sharding

# This process's part of a batch: the features of each shard that it reads, by the shard's index.
HostBatch = dict[int, dict[str, np.ndarray]]


@dataclasses.dataclass(frozen=True)
class DatasetConfig:
    mixture_or_task_name: str
    split: str
    task_feature_lengths: Mapping[str, int] | None = None
    batch_size: int = 1
    use_cached: bool = False
    # The data is read as this many separate streams; by default, one for each process. Fix it to get the same
    # batches from any number of processes.
    num_shards: int | None = None
    # A Python module that registers tasks.
    module: str | None = None

    def __post_init__(self) -> None:
        lengths = self.task_feature_lengths or {}
        check_counts(batch_size=self.batch_size, **lengths)
        for module in filter(None, ("n2n_jax.tasks.mixtures", self.module)):
            try:
                importlib.import_module(module)
            except ModuleNotFoundError as error:
                raise InputError(f"the task module '{module}' cannot be imported: {error}") from error


def find_mixture_or_task(name: str) -> seqio.Task | seqio.Mixture:
    known = [*seqio.TaskRegistry.names(), *seqio.MixtureRegistry.names()]
    if name not in known:
        raise InputError(f"there is no task or mixture '{name}'.{did_you_mean(name, known)}")
    return seqio.get_mixture_or_task(name)


def tasks_with_split(config: DatasetConfig) -> list[seqio.Task]:
    tasks = seqio.get_subtasks(find_mixture_or_task(config.mixture_or_task_name))
    return [task for task in tasks if config.split in task.splits]


class BatchLayout:
    """How a batch's rows are shared among the data's shards, and among the devices."""

    def __init__(self, config: DatasetConfig, mesh: Mesh):
        self.shard_count = config.num_shards or jax.process_count()
        if config.batch_size % self.shard_count:
            raise InputError(
                f"the batch size, {config.batch_size}, must be a multiple of the {self.shard_count} data shards"
            )
        self._sharding = batch_sharding(mesh)
        self._batch_size = config.batch_size
        self._rows_per_shard = config.batch_size // self.shard_count

    def readers_of_shards(self) -> dict[int, set[int]]:
        """For each shard, the processes whose devices hold some of its examples."""
        readers = collections.defaultdict(set)
        slices_of_device: Mapping[Any, Any] = self._sharding.devices_indices_map((self._batch_size,))
        for device, (rows,) in slices_of_device.items():
            for row in range(self._batch_size)[rows]:
                readers[row // self._rows_per_shard].add(device.process_index)
        return readers

    def to_devices(self, shards: HostBatch) -> dict[str, jax.Array]:
        def examples_of_device(name: str, slices: tuple[slice, ...]) -> np.ndarray:
            examples = []
            for row in range(self._batch_size)[slices[0]]:
                index, row_in_shard = divmod(row, self._rows_per_shard)
                examples.append(shards[index][name][row_in_shard])
            return np.stack(examples)

        any_shard = next(iter(shards.values()))
        batch: dict[str, jax.Array] = {}
        for name, array in any_shard.items():
            shape = (self._batch_size, *array.shape[1:])
            callback = functools.partial(examples_of_device, name)
            batch[name] = jax.make_array_from_callback(shape, self._sharding, callback)
        return batch


class Batches(Iterator[dict[str, jax.Array]]):
    """An endless stream. Each process reads its own shards, and holds its own part of every batch."""

    def __init__(self, config: DatasetConfig, model: BaseModel, mesh: Mesh, seed: int, task: seqio.Task | None = None):
        """`task` is read in place of the registered one that `config` names."""
        self._layout = BatchLayout(config, mesh)
        self._fingerprint = _fingerprint(config)
        self._readers = self._layout.readers_of_shards()
        self._iterators = {}
        for index in range(self._layout.shard_count):
            if jax.process_index() in self._readers[index]:
                shard = seqio.ShardInfo(index, self._layout.shard_count)
                self._iterators[index] = iter(shard_batches(config, model, shard, seed, task))

    def __next__(self) -> dict[str, jax.Array]:
        return self._layout.to_devices(self.next_on_host())

    def next_on_host(self) -> HostBatch:
        shards = {}
        with explaining_errors():
            for index, iterator in self._iterators.items():
                shards[index] = tf.nest.map_structure(np.asarray, next(iterator))
        return shards

    def save(self, folder: epath.Path) -> None:
        for index, iterator in self._iterators.items():
            # Processes that hold parts of the same examples read the same shards, and one of them saves each.
            if jax.process_index() == min(self._readers[index]):
                checkpoint = tf.train.Checkpoint(iterator=iterator)
                checkpoint.write(self._prefix(folder, index))

    def restore(self, folder: epath.Path) -> bool:
        """False if the position was saved for other data or sharding, after which this object is of no use."""
        try:
            for index, iterator in self._iterators.items():
                checkpoint = tf.train.Checkpoint(iterator=iterator)
                checkpoint.read(self._prefix(folder, index)).assert_consumed()
        except tf.errors.OpError:
            return False
        return True

    def _prefix(self, folder: epath.Path, index: int) -> str:
        return str(folder / f"{self._fingerprint}-shard-{index}-of-{self._layout.shard_count}")


def _fingerprint(config: DatasetConfig) -> str:
    """Names the files of a saved position, so that it is found only for the same data. Part of their format."""
    sources: list[object] = []
    for task in tasks_with_split(config):
        if isinstance(task.source, PreparedSource):
            sources.append(task.source.identity(config.split))
        else:
            sources.append(task.source.num_input_examples(config.split))
    identity = (
        config.mixture_or_task_name,
        config.split,
        config.task_feature_lengths,
        config.batch_size,
        sources,
    )
    checksum = zlib.crc32(repr(identity).encode())
    return f"{checksum:08x}"


def shard_batches(
    config: DatasetConfig,
    model: BaseModel,
    shard: seqio.ShardInfo,
    seed: int,
    task: seqio.Task | None = None,
) -> tf.data.Dataset:
    """One shard's part of every batch, as the model's features."""
    if not tasks_with_split(config):
        raise InputError(f"'{config.mixture_or_task_name}' has no '{config.split}' split in the prepared data")
    provider = task or find_mixture_or_task(config.mixture_or_task_name)
    with spectrograms.for_model(model.config):
        examples = _shuffled_examples(provider, config, shard, seed)

    features = model_features(examples, model, config.task_feature_lengths or {})
    batches = features.batch(config.batch_size // shard.num_shards, drop_remainder=True)
    return batches.prefetch(2)


def model_features(examples: tf.data.Dataset, model: BaseModel, lengths: Mapping[str, int]) -> tf.data.Dataset:
    specs = {}
    for name, feature in model.feature_shapes(lengths).items():
        specs[name] = tf.TensorSpec(feature.shape, feature.dtype)
    return numpy_map(examples, lambda example: model.convert_features(example, lengths), specs)


def _shuffled_examples(
    provider: seqio.Task | seqio.Mixture,
    config: DatasetConfig,
    shard: seqio.ShardInfo,
    seed: int,
) -> tf.data.Dataset:
    mixture_options = {}
    if isinstance(provider, seqio.Mixture):
        # A mixture drops every feature but `output_features` unless it is told to pass them.
        mixture_options["passthrough_features"] = _shared_features(config)
    # seqio counts up from its seed, so neighbouring seeds would share random streams.
    (hashed_seed,) = np.random.SeedSequence([seed, shard.index]).generate_state(1)
    return provider.get_dataset(
        sequence_length=config.task_feature_lengths,
        split=config.split,
        use_cached=config.use_cached,
        shuffle=True,
        seed=int(hashed_seed >> 2),
        shard_info=shard,
        num_epochs=None,
        # An in-memory cache would be written into every checkpoint.
        try_in_mem_cache=False,
        **mixture_options,
    )


def _shared_features(config: DatasetConfig) -> list[str]:
    feature_sets = []
    for task in tasks_with_split(config):
        examples = task.get_dataset(config.task_feature_lengths, config.split)
        feature_sets.append(set(examples.element_spec))
    return sorted(set.intersection(*feature_sets))
