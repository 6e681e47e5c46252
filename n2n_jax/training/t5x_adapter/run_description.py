"""What t5x's checkpoints lack for export and evaluation: which model their weights belong to."""

import dataclasses
import json
from typing import Any

import jax
from t5x import gin_utils, utils

from n2n_jax.errors import InputError
from n2n_jax.models.base import BaseModel
from n2n_jax.training import checkpoints, runtime
from n2n_jax.training.t5x_adapter.model import Model


def describe_run(
    model_dir: str,
    summary_writer: Any,
    step: int,
    *,
    model: Model,
    dataset_cfg: utils.DatasetConfig,
) -> None:
    """t5x's `summarize_config_fn`: writes `config.gin` as t5x does, and the model's description beside it."""
    check_can_resume(model_dir, model.model)
    gin_utils.summarize_gin_config(model_dir, summary_writer, step)
    description = {
        "format_version": checkpoints.FORMAT_VERSION,
        "family": model.model.family,
        "config": dataclasses.asdict(model.model.config),
        "task": dataset_cfg.mixture_or_task_name,
        "batch_size": dataset_cfg.batch_size,
        "fine_tuned": model.initial_checkpoint_path is not None,
        "devices": runtime.describe_devices(),
    }
    if jax.process_index() == 0:
        # Renamed into place, so that a kill leaves the earlier description whole.
        path = checkpoints.as_directory(model_dir) / checkpoints.T5X_DESCRIPTION
        partial = path.with_suffix(".partial")
        partial.write_text(json.dumps(description, indent=2))
        partial.replace(path)


def check_can_resume(model_dir: str, model: BaseModel) -> None:
    checkpoint = checkpoints.find_checkpoint(model_dir)
    if checkpoint is None:
        return
    if not checkpoints.is_from_t5x(checkpoint):
        raise InputError(
            f"{model_dir}: holds a run of n2n-jax's own trainer, which t5x cannot resume. To keep only its weights, "
            "pass it as INITIAL_CHECKPOINT_PATH with another MODEL_DIR."
        )
    checkpoints.check_same_model(checkpoints.read_description(checkpoint), model, model_dir, "Use another MODEL_DIR.")
