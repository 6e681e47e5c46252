"""Makes t5x_run.tar.xz, by which the reading of t5x's checkpoints is tested where t5x is not installed.

Run it where t5x is: PYTHONPATH=tests python tests/training/make_t5x_run.py
Runs that users have stored must keep opening, so never make it again to get a test to pass.
"""

import os
import tarfile
import tempfile
from pathlib import Path

import numpy as np
import toy_downloads

from n2n_jax.tasks.builders.prepare import prepare
from n2n_jax.training import configuration
from n2n_jax.training.t5x_adapter.train import train as train_under_t5x
from n2n_jax.training.t5x_adapter.trees import flat
from n2n_jax.training.train import train

ARCHIVE = Path(__file__).resolve().parent / "t5x_run.tar.xz"
# The few-shot network has batch-norm statistics, and with this decay its EMA is not its latest weights.
BINDINGS = ["MODEL_DIR = 'run'", "TRAIN_STEPS = 2", "BATCH_SIZE = 1", "trainer.StepConfig.average_decay = 0.9"]

with tempfile.TemporaryDirectory() as folder:
    os.chdir(folder)
    os.environ["TFDS_DATA_DIR"] = f"{folder}/tfds"
    prepare("slakh_hits", toy_downloads.slakh(Path("slakh")))
    configuration.parse("runs/pretrain.gin", ["few_shot_slakh.gin", "local_tiny.gin"], BINDINGS, [])
    state = train_under_t5x(**configuration.configured(train) | {"train_eval_dataset_cfg": None})
    np.savez("in_memory.npz", **flat(state.param_states["averaged"]), **flat(state.flax_mutables["untrained"]))
    # It holds only the temporary folder's path.
    Path("run/checkpoint_2/state/commit_success.txt").write_text("")
    with tarfile.open(ARCHIVE, "w:xz") as archive:
        for name in ("n2n-model.json", "checkpoint_2/_CHECKPOINT_METADATA", "checkpoint_2/state"):
            archive.add(f"run/{name}")
        archive.add("in_memory.npz")
