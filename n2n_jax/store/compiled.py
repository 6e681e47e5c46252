"""Compiled functions kept on disk, so that a later run neither traces nor compiles, nor even imports Flax.

JAX's own persistent cache would still trace the network in every process, which takes longer than transcribing
a song. The cache is the user's own and is trusted like their installed code; model folders hold none of it.
"""

import contextlib
import hashlib
import os
import platform
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable

from n2n_jax.errors import InputError
from n2n_jax.files import atomic_output

_MAX_CACHED_EXECUTABLES = 32
_KEY_CHARACTERS = 32
# A cached file is the SHA-256 of an executable, and then the executable.
_CHECKSUM_BYTES = 32
_JAX_SETTINGS = ("jax_enable_x64", "jax_default_matmul_precision")
_SOURCE = Path(__file__).parent.parent
# Every folder that holds code which a traced function may call.
_TRACED_FOLDERS = ("audio", "calls", "diffusion", "layers", "models", "notes", "pretrained", "store")


def cache_dir() -> Path:
    if chosen := os.environ.get("N2N_CACHE_DIR"):
        return Path(chosen)
    if sys.platform == "win32":
        user_cache = os.environ.get("LOCALAPPDATA") or Path.home()
    else:
        user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(user_cache) / "n2n-jax"


def compile_once(
    identity: str,
    make_function: Callable[[], Callable[..., Any]],
    *arguments: Any,
    outputs: int = 1,
) -> Callable[..., Any]:
    """`make_function()`, compiled for arguments like these. `identity` names all else that the function depends on.

    It returns one array, or a tuple of `outputs` of them. A cache that is damaged or cannot be written only costs time.
    """
    device = jax.local_devices()[0]
    leaves, input_tree = jax.tree.flatten((arguments, {}))
    shapes = [(leaf.shape, leaf.dtype) for leaf in leaves]
    path = _cache_path(identity, input_tree, shapes, device.device_kind, device.id)
    with contextlib.suppress(Exception):
        return _read_executable(path, input_tree, outputs, device)

    lowered = jax.jit(make_function()).lower(*arguments)
    compiled = lowered.compile()
    # An executable that came from JAX's own cache is saved without its kernels.
    if not jax.config.values["jax_compilation_cache_dir"]:
        with contextlib.suppress(InputError, OSError, ValueError, NotImplementedError):
            _write_executable(path, compiled)
            _evict_oldest(path.parent)
    return compiled


def _read_executable(path: Path, input_tree: Any, outputs: int, device: Any) -> Callable[..., Any]:
    stored = path.read_bytes()
    checksum = stored[:_CHECKSUM_BYTES]
    executable = stored[_CHECKSUM_BYTES:]
    # XLA may crash on a damaged executable instead of raising.
    if hashlib.sha256(executable).digest() != checksum:
        raise ValueError(f"{path} is damaged")
    output_tree = jax.tree.structure(0 if outputs == 1 else (0,) * outputs)
    return serialize_executable.deserialize_and_load(executable, input_tree, output_tree, execution_devices=[device])


def _write_executable(path: Path, compiled: jax.stages.Compiled) -> None:
    executable, _, _ = serialize_executable.serialize(compiled)
    checksum = hashlib.sha256(executable).digest()
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with atomic_output(path) as scratch:
        scratch.write_bytes(checksum + executable)


def _evict_oldest(folder: Path) -> None:
    # `N2N_CACHE_DIR` may hold other files too.
    ours = folder.glob("[0-9a-f]" * _KEY_CHARACTERS + ".xla")
    oldest_first = sorted(ours, key=os.path.getmtime)
    for path in oldest_first[:-_MAX_CACHED_EXECUTABLES]:
        path.unlink()


def _cache_path(*function_facts: object) -> Path:
    """An executable suits one function, one version of our code, one JAX with its settings, and one processor."""
    facts = (
        function_facts,
        _traced_source_hash(),
        jax.__version__,
        jaxlib.__version__,
        [jax.config.values[name] for name in _JAX_SETTINGS],
        os.environ.get("XLA_FLAGS"),
        platform.machine(),
        _cpu_features(),
    )
    key = hashlib.sha256(repr(facts).encode()).hexdigest()
    return cache_dir() / f"{key[:_KEY_CHARACTERS]}.xla"


def _traced_source_hash() -> str:
    # As strings: with `pathlib`, this takes several times as long, in every job.
    paths = []
    for folder in _TRACED_FOLDERS:
        for parent, _, names in os.walk(_SOURCE / folder):
            paths += [os.path.join(parent, name) for name in names if name.endswith(".py")]
    source_hash = hashlib.sha256()
    for path in sorted(paths):
        with open(path, "rb") as file:
            source_hash.update(file.read())
    return source_hash.hexdigest()


def _cpu_features() -> object:
    """Linux's full list of them; elsewhere, those that NumPy looks for."""
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as description:
        for line in description:
            if line.startswith(("flags", "Features")):
                return line
    return np.show_config(mode="dicts").get("SIMD Extensions")
