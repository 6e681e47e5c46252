"""Fitting the model that a gin file describes to the weights that a command starts from."""

from typing import Any

from n2n_jax.models.base import BaseModel
from n2n_jax.store import folders
from n2n_jax.training.checkpoints import find_checkpoint, find_folder_for, read_description


def model_for_weights(model: BaseModel, path: str | None) -> BaseModel:
    """`path` is as for `load_weights`, or None for a new run."""
    if path is None:
        return model.for_stored_config(None)
    config = _stored_config(model, path)
    # Loading the weights will say that they are of another family.
    return model if config is None else model.for_stored_config(config)


def _stored_config(model: BaseModel, path: str) -> Any | None:
    config_type = type(model.config)
    checkpoint = find_checkpoint(path)
    if checkpoint is None:
        return folders.read_config(find_folder_for(model, path), model.family, config_type)
    description = read_description(checkpoint)
    if description["family"] != model.family:
        return None
    return folders.config_from_plain(config_type, description["config"], f"{path}: config")
