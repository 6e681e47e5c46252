"""Model folders: weights, a config of plain values, and a card. Loading one never runs code from it."""

import contextlib
import dataclasses
import json
import types
import typing
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Literal, TypeVar

import numpy as np
import safetensors.numpy

from n2n_jax.errors import InputError, did_you_mean
from n2n_jax.files import PathLike, any_path, atomic_output, read_input

FORMAT_VERSION = 1
CONFIG_FILE = "config.json"
WEIGHTS_FILE = "weights.safetensors"
CARD_FILE = "README.md"
SHIPPED_MODELS = Path(__file__).parent.parent / "weights"
_EARLIER_SUFFIX = "_compact"

Config = TypeVar("Config")


def find_model(model: PathLike) -> Path:
    """A shipped model by name, or else a folder. Write `./drums` for a folder named like a shipped model."""
    shipped = sorted(path.parent.name for path in SHIPPED_MODELS.glob(f"*/{CONFIG_FILE}"))
    if model in shipped:
        return SHIPPED_MODELS / model
    folder = any_path(model)
    if holds_model(folder):
        return folder
    if (folder / "config.gin").exists():
        raise InputError(f"{model}: holds a training run; make a model of it with `n2n export {model} -o DIR`")
    raise InputError(f"{model}: is neither a model folder nor a shipped model ({', '.join(shipped)})")


def find_fitting_model(model: PathLike, fits: Callable[[Path], bool]) -> Path:
    """As `find_model`. But a shipped name also stands for its earlier, smaller model, where only that one `fits`.

    So a gin file that described `drums` before it grew still finds weights of its own size.
    """
    folder = find_model(model)
    earlier = folder.with_name(folder.name + _EARLIER_SUFFIX)
    has_earlier = folder.name == model and folder.parent == SHIPPED_MODELS and holds_model(earlier)
    return earlier if has_earlier and not fits(folder) and fits(earlier) else folder


def holds_model(folder: PathLike) -> bool:
    return any_path(folder).joinpath(CONFIG_FILE).exists()


def last_changed(folder: Path) -> tuple[object, ...]:
    """Differs once the model has been written anew."""
    files = [folder / name for name in (CONFIG_FILE, WEIGHTS_FILE)]
    return tuple(path.stat().st_mtime if path.exists() else None for path in files)


def read_family(folder: PathLike) -> str:
    family, _ = _read_description(any_path(folder) / CONFIG_FILE)
    return family


def read_plain_config(folder: PathLike) -> dict[str, Any]:
    """The config as JSON has it, for a look at it before its family's code is imported."""
    path = any_path(folder) / CONFIG_FILE
    _, values = _read_description(path)
    if not isinstance(values, dict):
        raise InputError(f"{path}: config cannot be {values!r}")
    return values


def read_config(folder: PathLike, family: str, config_type: type[Config]) -> Config:
    path = any_path(folder) / CONFIG_FILE
    stored_family, values = _read_description(path)
    if stored_family != family:
        raise InputError(f"{folder}: is a {stored_family} model, but a {family} model is needed")
    return config_from_plain(config_type, values, f"{path}: config")


def _read_description(path: Path) -> tuple[str, Any]:
    """The model's family, and its config as plain values."""
    data = read_input(path)
    try:
        stored = json.loads(data)
        version = stored["format_version"]
        family = stored["family"]
        values = stored["config"]
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f"{path}: not the config of an n2n-jax model") from error
    if version != FORMAT_VERSION:
        raise InputError(f"{path}: has format version {version}, which needs a newer n2n-jax")
    return str(family), values


def read_weights(folder: PathLike) -> dict[str, np.ndarray]:
    path = any_path(folder) / WEIGHTS_FILE
    try:
        stored = safetensors.numpy.load(read_input(path))
    except safetensors.SafetensorError as error:
        raise InputError(f"{path}: damaged ({error})") from error
    weights = {}
    for name, array in stored.items():
        if not np.isfinite(array).all():
            raise InputError(f"{path}: the tensor '{name}' holds NaN or infinite values")
        weights[name] = array.astype(np.float32) if array.dtype == np.float16 else array
    return weights


def check_model_output(folder: Path, overwrite: bool) -> None:
    """Only an earlier model's own files are ever replaced, and those only with `overwrite`."""
    if not folder.exists():
        return
    if folder.is_dir() and not any(folder.iterdir()):
        return
    if not (folder / WEIGHTS_FILE).exists():
        raise InputError(f"{folder}: already exists and is not a model folder")
    if not overwrite:
        raise InputError(f"{folder}: already holds a model; pass --overwrite to replace it")


def write_model(
    folder: Path,
    family: str,
    config: Mapping[str, Any],
    weights: Mapping[str, Any],
    card: str,
    overwrite: bool,
    other_files: Mapping[str, bytes] | None = None,
) -> None:
    check_model_output(folder, overwrite)
    description = {"format_version": FORMAT_VERSION, "family": family, "config": config}
    description_text = json.dumps(description, indent=2) + "\n"
    # safetensors writes an array's memory as it lies.
    row_major = {name: np.asarray(array, order="C") for name, array in weights.items()}
    contents = {
        **(other_files or {}),
        WEIGHTS_FILE: safetensors.numpy.save(row_major),
        CARD_FILE: card.encode(),
        CONFIG_FILE: description_text.encode(),
    }
    # Every file is written in full before the first takes its name.
    with contextlib.ExitStack() as stack:
        for name, data in reversed(contents.items()):
            scratch = stack.enter_context(atomic_output(folder / name))
            scratch.write_bytes(data)


def config_from_plain(kind: Any, value: Any, where: str) -> Any:
    """Rebuilds a config from JSON values. A setting that is absent takes its default, so old models still load."""
    origin = typing.get_origin(kind)
    type_arguments = typing.get_args(kind)
    is_optional = origin in (types.UnionType, typing.Union)
    if is_optional:
        return None if value is None else config_from_plain(type_arguments[0], value, where)
    if dataclasses.is_dataclass(kind) and isinstance(value, dict):
        return _dataclass_from_plain(kind, value, where)
    if origin is tuple and isinstance(value, list | tuple):
        return tuple(config_from_plain(type_arguments[0], item, where) for item in value)
    if origin is Literal and value in type_arguments:
        return value
    # By exact type, since `True` is an instance of `int`.
    if type(value) is kind or (kind is float and type(value) is int):
        return value
    raise InputError(f"{where} cannot be {value!r}")


def _dataclass_from_plain(kind: Any, values: Mapping[str, Any], where: str) -> Any:
    field_types = typing.get_type_hints(kind)
    settings = {}
    for name, value in values.items():
        if name not in field_types:
            raise InputError(f"{where} has the unknown setting '{name}'.{did_you_mean(name, field_types)}")
        settings[name] = config_from_plain(field_types[name], value, f"{where}.{name}")
    try:
        return kind(**settings)
    except (TypeError, InputError) as error:
        raise InputError(f"{where}: {error}") from error
