"""Reading other people's checkpoints, from a folder or the Hugging Face hub, without running code from them."""

import json
import pickle
import re
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy

from n2n_jax.errors import InputError
from n2n_jax.files import any_path, open_input, read_input

_WEIGHT_FILES = ("model.safetensors", "pytorch_model.bin")


def locate(source: str) -> Path:
    """A folder as it is. A hub name, such as `m-a-p/MERT-v1-330M`, is downloaded: its config and one weights file."""
    if any_path(source).is_dir():
        return any_path(source)
    if not re.fullmatch(r"\w[\w.-]*/\w[\w.-]*", source):
        raise InputError(f"{source}: is neither a folder nor a hub name such as m-a-p/MERT-v1-330M")
    import huggingface_hub
    from huggingface_hub.errors import EntryNotFoundError

    try:
        config = huggingface_hub.hf_hub_download(source, "config.json")
        try:
            huggingface_hub.hf_hub_download(source, _WEIGHT_FILES[0])
        except EntryNotFoundError:
            huggingface_hub.hf_hub_download(source, _WEIGHT_FILES[1])
    except Exception as error:  # The hub's errors share no base class across its versions.
        raise InputError(f"{source}: is no folder, and could not be downloaded ({type(error).__name__})") from error
    return Path(config).parent


def read_settings(folder: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(read_input(folder / "config.json")))
    except (TypeError, json.JSONDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{folder / 'config.json'}: is not a model's config") from error


def read_tensors(folder: Path) -> dict[str, np.ndarray]:
    safe, pickled = (folder / name for name in _WEIGHT_FILES)
    if safe.exists():
        try:
            return safetensors.numpy.load(read_input(safe))
        except safetensors.SafetensorError as error:
            raise InputError(f"{safe}: damaged ({error})") from error
    if not pickled.exists():
        raise InputError(f"{folder}: holds neither {' nor '.join(_WEIGHT_FILES)}")
    import torch

    try:
        with open_input(pickled) as file:
            tensors = torch.load(file, map_location="cpu", weights_only=True)
        return {name: tensor.float().numpy() for name, tensor in tensors.items()}
    except (pickle.UnpicklingError, RuntimeError, EOFError, AttributeError) as error:
        raise InputError(f"{pickled}: is damaged, or holds something other than tensors") from error
