"""Orbax checkpoints in t5x's layout: `MODEL_DIR/checkpoint_<step>/`. Those of t5x's own trainer are read too."""

import dataclasses
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import jax
import numpy as np
import orbax.checkpoint as ocp
from etils import epath
from flax import traverse_util
from jax.experimental import multihost_utils

from n2n_jax.errors import InputError
from n2n_jax.layers.blueprint import Weights, check_weights
from n2n_jax.models.base import BaseModel
from n2n_jax.store import folders
from n2n_jax.training.trainer import TrainState, inference_weights

FORMAT_VERSION = 1
BEST_FOLDER = "best"
# t5x's checkpoints have no place for a description, so its run has one file beside them all.
T5X_DESCRIPTION = "n2n-model.json"
_PREFIX = "checkpoint"
_DESCRIPTION = "description"
_INPUT_STATE = "input_state"
_T5X_STATE = "state"


@dataclasses.dataclass(frozen=True)
class CheckpointConfig:
    # In steps.
    period: int = 1000
    # How many of the latest to keep; None keeps all.
    keep: int | None = 3
    # A validation score, such as "loss" or "f1", whose best checkpoint is kept too, in `MODEL_DIR/best`.
    best_score: str | None = None
    # Whether that score is best at its "min" or its "max". By default its name decides.
    best_mode: Literal["min", "max"] | None = None


def as_directory(path: str | os.PathLike[str]) -> epath.Path:
    """Local paths become absolute, which Orbax needs; `gs://` paths stay as they are."""
    path = os.fspath(path)
    if "://" not in path:
        path = os.path.abspath(os.path.expanduser(path))
    return epath.Path(path)


class Checkpointer:
    """A checkpoint takes its name only once it is whole, so a kill during a save leaves the one before."""

    def __init__(self, model_dir: epath.Path, model: BaseModel, config: CheckpointConfig):
        options = ocp.CheckpointManagerOptions(
            max_to_keep=config.keep,
            step_prefix=_PREFIX,
            cleanup_tmp_directories=True,
            enable_async_checkpointing=False,
        )
        self._manager = ocp.CheckpointManager(model_dir, options=options)
        self._model_dir = model_dir
        self._model = model

    @property
    def latest_step(self) -> int | None:
        return self._manager.latest_step()

    def input_state_dir(self, step: int) -> epath.Path:
        """Where the input pipeline's position goes. It is written before the checkpoint that it belongs to."""
        return self._model_dir / _INPUT_STATE / str(step)

    def save(self, state: TrainState, notes: Mapping[str, Any]) -> None:
        """`notes` say how the run was made, for the model card."""
        step = int(state["step"])
        description = {
            "format_version": FORMAT_VERSION,
            "family": self._model.family,
            "config": dataclasses.asdict(self._model.config),
            "step": step,
            "names": {"weights": list(state["weights"]), "averaged": list(state["averaged"])},
            **notes,
        }
        items: dict[str, Any] = {name: ocp.args.PyTreeSave(item) for name, item in _items(state).items()}
        items[_DESCRIPTION] = ocp.args.JsonSave(description)
        self._manager.save(step, args=ocp.args.Composite(**items))
        multihost_utils.sync_global_devices(f"saved {step}")
        if jax.process_index() == 0:
            self._delete_old_input_states()

    def _delete_old_input_states(self) -> None:
        input_states = self._model_dir / _INPUT_STATE
        if not input_states.exists():
            return
        kept = {str(step) for step in self._manager.all_steps()}
        for folder in input_states.iterdir():
            if folder.name not in kept:
                folder.rmtree()

    def restore(self, step: int, abstract_state: TrainState) -> TrainState:
        """Lays the state out as `abstract_state` asks, whatever mesh saved it."""
        checkpoint = self.path(step)
        if is_from_t5x(checkpoint):
            raise InputError(
                f"{self._model_dir}: holds a run of t5x's trainer, which --trainer t5x resumes. To keep only its "
                "weights, pass it as INITIAL_CHECKPOINT_PATH with another MODEL_DIR."
            )
        description = read_description(checkpoint)
        check_same_model(description, self._model, str(self._model_dir), "Use another MODEL_DIR.")

        abstract_items = _items(abstract_state)
        requests = {}
        for name, item in abstract_items.items():
            restore_args = ocp.checkpoint_utils.construct_restore_args(item)
            requests[name] = ocp.args.PyTreeRestore(item, restore_args=restore_args)
        try:
            restored = self._manager.restore(step, args=ocp.args.Composite(**requests))
        except (ValueError, KeyError) as error:
            raise InputError(
                f"{checkpoint}: is damaged, or was trained with another optimiser. To keep only its weights, "
                "pass it as INITIAL_CHECKPOINT_PATH with another MODEL_DIR."
            ) from error

        structure = jax.tree.structure(_optimizer_tree(abstract_state))
        leaves = [restored["optimizer"][path] for path in abstract_items["optimizer"]]
        optimizer_tree = jax.tree.unflatten(structure, leaves)
        return TrainState(
            step=optimizer_tree["step"],
            weights=restored["weights"],
            averaged=restored["averaged"],
            optimizers=optimizer_tree["optimizers"],
        )

    def path(self, step: int) -> epath.Path:
        return self._model_dir / f"{_PREFIX}_{step}"


def _items(state: TrainState) -> dict[str, Any]:
    """The state as Orbax's items. Optimiser state is stored by path, so that optax's class names do not matter."""
    optimizer = {}
    for path, leaf in jax.tree.leaves_with_path(_optimizer_tree(state)):
        name = jax.tree_util.keystr(path, simple=True, separator="/")
        optimizer[name] = leaf
    return {
        "weights": state["weights"],
        "averaged": state["averaged"],
        "optimizer": optimizer,
    }


def _optimizer_tree(state: TrainState) -> dict[str, Any]:
    return {"step": state["step"], "optimizers": state["optimizers"]}


def find_checkpoint(path: str) -> epath.Path | None:
    """`path` itself if it is a checkpoint, or the latest in it if it is a model directory."""
    folder = as_directory(path)
    if (folder / _DESCRIPTION).exists() or is_from_t5x(folder):
        return folder
    if not folder.is_dir():
        return None
    name_format = ocp.step.standard_name_format(step_prefix=_PREFIX)
    checkpoints = name_format.find_all(folder)
    latest = max(checkpoints, key=lambda checkpoint: checkpoint.step, default=None)
    return None if latest is None else latest.path


def check_best_was_kept(path: str) -> None:
    """For a path without a checkpoint: says why, where it asks for the best one of a run."""
    folder = as_directory(path)
    if folder.name == BEST_FOLDER and find_checkpoint(str(folder.parent)):
        raise InputError(
            f"{path}: that run has kept no best checkpoint. It keeps one at each evaluation, "
            "when trained with a validation score such as --gin.BEST_SCORE=loss"
        )


def is_from_t5x(checkpoint: epath.Path) -> bool:
    return (checkpoint / _T5X_STATE / "_METADATA").exists()


def read_description(checkpoint: epath.Path) -> dict[str, Any]:
    if not is_from_t5x(checkpoint):
        path = checkpoint / _DESCRIPTION / "metadata"
        return _read_json_description(checkpoint, path, "is not a whole n2n-jax checkpoint")
    path = checkpoint.parent / T5X_DESCRIPTION
    fault = f"is t5x's, and needs the {T5X_DESCRIPTION} that an n2n-jax model's run writes beside its checkpoints"
    description = _read_json_description(checkpoint, path, fault)
    step = _read_t5x_arrays(checkpoint, "state/step")["state/step"]
    return {**description, "step": int(step)}


def _read_json_description(checkpoint: epath.Path, path: epath.Path, fault: str) -> dict[str, Any]:
    try:
        description = json.loads(path.read_text())
    except (OSError, ValueError) as error:
        raise InputError(f"{checkpoint}: {fault}") from error
    version = description["format_version"]
    if version != FORMAT_VERSION:
        raise InputError(f"{checkpoint}: has format version {version}, which needs a newer n2n-jax")
    return description


def read_inference_weights(checkpoint: epath.Path) -> Weights:
    """The EMA weights, in host memory."""
    if is_from_t5x(checkpoint):
        return _read_t5x_inference_weights(checkpoint)
    as_numpy = ocp.RestoreArgs(restore_type=np.ndarray)
    items = {}
    for item, names in read_description(checkpoint)["names"].items():
        restore_args = dict.fromkeys(names, as_numpy)
        items[item] = ocp.PyTreeCheckpointer().restore(checkpoint / item, restore_args=restore_args)
    return inference_weights(items)


def _read_t5x_inference_weights(checkpoint: epath.Path) -> Weights:
    """From where `t5x_adapter` keeps the EMA, and the weights that are not trained."""
    weights = {}
    for prefix in ("state/param_states/averaged/", "flax_mutables/untrained/"):
        for name, array in _read_t5x_arrays(checkpoint, prefix).items():
            weights[name.removeprefix(prefix)] = array
    return weights


def _read_t5x_arrays(checkpoint: epath.Path, prefix: str) -> Weights:
    """Only the arrays whose paths start with `prefix`, since the optimiser's state is several times their size."""
    handler = ocp.PyTreeCheckpointHandler()
    stored = traverse_util.flatten_dict(handler.metadata(checkpoint / _T5X_STATE).tree, sep="/")
    wanted = {name: ocp.RestoreArgs(restore_type=np.ndarray) for name in stored if name.startswith(prefix)}
    if not wanted:
        return {}
    tree = traverse_util.unflatten_dict(wanted, sep="/")
    request = ocp.args.PyTreeRestore(tree, restore_args=tree, partial_restore=True)
    restored = ocp.Checkpointer(handler).restore(checkpoint / _T5X_STATE, request)
    return traverse_util.flatten_dict(restored, sep="/")


def load_weights(path: str, model: BaseModel) -> tuple[Weights, int]:
    """Weights and their step, from a checkpoint, a model directory, a model folder or a shipped model's name."""
    advice = "Use the gin file that it was trained with."
    if checkpoint := find_checkpoint(path):
        description = read_description(checkpoint)
        config = _described_config(description, model, path, advice)
        weights = read_inference_weights(checkpoint)
        step = description["step"]
    else:
        folder = find_folder_for(model, path)
        config = folders.read_config(folder, model.family, type(model.config))
        weights = folders.read_weights(folder)
        step = 0
    usable_config = model.usable_part(config)
    _check_same_config(usable_config, model, path, advice)
    if usable_config != config:
        weights = {name: array for name, array in weights.items() if name in model.blueprint.shapes}
    check_weights(weights, model.blueprint.shapes, path)
    return weights, step


def find_folder_for(model: BaseModel, path: str) -> Path:
    """The model folder that `path`, which holds no checkpoint, names."""
    check_best_was_kept(path)

    def fits(folder: Path) -> bool:
        config = folders.read_config(folder, model.family, type(model.config))
        return not _differences(model.usable_part(config), model)

    return folders.find_fitting_model(path, fits)


def check_same_model(description: Mapping[str, Any], model: BaseModel, source: str, advice: str) -> None:
    """Refuses a stored model that differs from `model` in more than its adjustable settings, and names them."""
    _check_same_config(_described_config(description, model, source, advice), model, source, advice)


def _described_config(description: Mapping[str, Any], model: BaseModel, source: str, advice: str) -> Any:
    family = description["family"]
    if family != model.family:
        raise InputError(f"{source}: holds a {family} model, not a {model.family} model. {advice}")
    # Through the config's class, so that settings newer than the checkpoint take their defaults.
    return folders.config_from_plain(type(model.config), description["config"], f"{source}: config")


def _check_same_config(stored_config: Any, model: BaseModel, source: str, advice: str) -> None:
    if differences := _differences(stored_config, model):
        raise InputError(f"{source}: holds a different model: {'; '.join(differences)}. {advice}")


def _differences(stored_config: Any, model: BaseModel) -> list[str]:
    stored = _flatten(dataclasses.asdict(stored_config))
    wanted = _flatten(dataclasses.asdict(model.config))

    differences = []
    for name in sorted(stored | wanted):
        is_adjustable = name.startswith(model.adjustable_settings)
        if stored.get(name) != wanted.get(name) and not is_adjustable:
            differences.append(f"{name} was {stored.get(name)} and is now {wanted.get(name)}")
    return differences


def _flatten(settings: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested settings under dotted names."""
    flat = {}
    for name, value in settings.items():
        if isinstance(value, dict):
            flat.update(_flatten(value, f"{prefix}{name}."))
        else:
            flat[prefix + name] = value
    return flat
