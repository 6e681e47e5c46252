"""Where prepared datasets live, and the seqio source that reads them."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import seqio
import tensorflow as tf
import tensorflow_datasets as tfds
from etils import epath

from n2n_jax.errors import InputError, warn
from n2n_jax.tasks.spectrograms import check_stored_spectrogram

FORMAT_VERSION = "1.0.0"
# Adds `tom_hz` to rendered drums, and the pedal to rendered piano. Clips without them still train everything else.
CLIPS_FORMAT_VERSION = "1.1.0"
_DERIVED_DATASETS = ("slakh_hits", "egmd_pairs", "stemgmd_pairs")
# These hold spectrograms in place of audio.
_SPECTROGRAM_DATASETS = ("rendered_drums", "rendered_percussion", "slakh_hits")
# Datasets whose labels or targets were once stored wrongly: the version that is right, and what earlier builds hold.
_LABEL_CORRECTIONS = {
    "slakh": (2, "its drum notes are the kits' own keys, which are not General MIDI"),
    "egmd_pairs": (2, "its short takes are padded with silence"),
    "stemgmd_pairs": (2, "its loops are mono, and its short takes are padded with silence"),
}
_LABEL_VERSION_FILE = "label_version.txt"


def tfds_data_dir() -> epath.Path:
    """`--tfds_data_dir` sets `TFDS_DATA_DIR`; without either it is TFDS's usual folder."""
    usual_folder = os.path.expanduser("~/tensorflow_datasets")
    return epath.Path(os.environ.get("TFDS_DATA_DIR") or usual_folder)


def dataset_folder(name: str) -> epath.Path:
    """Recordings share one builder. The other datasets have builders of their own, and so folders of their own."""
    if holds_recordings(name):
        return tfds_data_dir() / "n2n_recordings" / name / FORMAT_VERSION
    newest = tfds_data_dir() / name / CLIPS_FORMAT_VERSION
    return newest if newest.exists() else newest.with_name(FORMAT_VERSION)


def holds_recordings(name: str) -> bool:
    """Whether the dataset is of a download's takes, which outside the training split are stored whole."""
    return not name.startswith("rendered_") and name not in _DERIVED_DATASETS


def write_label_version(name: str, folder: epath.Path) -> None:
    if name in _LABEL_CORRECTIONS:
        version, _ = _LABEL_CORRECTIONS[name]
        (folder / _LABEL_VERSION_FILE).write_text(f"{version}\n")


def _warn_of_old_labels(name: str) -> None:
    if name not in _LABEL_CORRECTIONS:
        return
    right_version, fault = _LABEL_CORRECTIONS[name]
    path = dataset_folder(name) / _LABEL_VERSION_FILE
    version = int(path.read_text()) if path.exists() else 1
    if version < right_version:
        warn(f"{path.parent}: {fault}. Run `n2n prepare {name} DIR --overwrite` to correct them.")


class PreparedSource(seqio.DataSource):
    """A dataset that `n2n prepare` built. Unlike seqio's TFDS source, it never tries to download one."""

    def __init__(self, name: str, how_to_prepare: str, repeats: int = 1):
        super().__init__(splits=())
        self.dataset_name = name
        self._how_to_prepare = how_to_prepare
        self._repeats = repeats

    def repeating(self, repeats: int) -> "PreparedSource":
        """The same source, which gives each record `repeats` times for one reading of it."""
        return PreparedSource(self.dataset_name, self._how_to_prepare, repeats)

    @property
    def builder(self) -> tfds.core.DatasetBuilder:
        folder = dataset_folder(self.dataset_name)
        if not (folder / "dataset_info.json").exists():
            raise InputError(f"{folder}: this dataset is not prepared. {self._how_to_prepare}")
        return tfds.builder_from_directory(folder)

    @property
    def splits(self) -> Sequence[str]:
        splits = self.builder.info.splits
        return [name for name, split in splits.items() if split.num_examples]

    @property
    def supports_arbitrary_sharding(self) -> bool:
        return False

    def identity(self, split: str) -> tuple[str, int]:
        """Changes when the data is moved or prepared anew, after which a saved position in it is meaningless."""
        builder = self.builder
        size_bytes = int(builder.info.splits[split].num_bytes)
        return str(builder.data_path), size_bytes

    def list_shards(self, split: str) -> Sequence[str]:
        return self.builder.info.splits[split].filenames

    def num_input_examples(self, split: str) -> int:
        return self.builder.info.splits[split].num_examples

    def get_dataset(
        self,
        split: str = "train",
        shuffle: bool = True,
        seed: int | None = None,
        shard_info: seqio.ShardInfo | None = None,
        **unused: Mapping[str, Any],
    ) -> tf.data.Dataset:
        if self.dataset_name in _SPECTROGRAM_DATASETS:
            check_stored_spectrogram(self.dataset_name)
        context = None
        if shard_info:
            context = tf.distribute.InputContext(shard_info.num_shards, shard_info.index)
        read_config = tfds.ReadConfig(
            shuffle_seed=seed,
            shuffle_reshuffle_each_iteration=True,
            input_context=context,
            # Buffered records are written into every checkpoint.
            skip_prefetch=True,
            try_autocache=False,
            interleave_cycle_length=4,
            interleave_block_length=1,
        )
        records = self.builder.as_dataset(split, shuffle_files=shuffle, read_config=read_config)
        _warn_of_old_labels(self.dataset_name)
        if self._repeats == 1:
            return records
        return records.flat_map(lambda record: tf.data.Dataset.from_tensors(record).repeat(self._repeats))
