"""A model's config and weights, ready to run. Flax is imported only when something must be compiled."""

import abc
import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any, Generic, Self, TypeVar

import jax
import numpy as np

from n2n_jax.files import PathLike
from n2n_jax.store import folders
from n2n_jax.store.compiled import compile_once
from n2n_jax.store.forks import check_not_forked

Config = TypeVar("Config")


class LoadedModel(abc.ABC, Generic[Config]):
    family: str
    config_type: type[Config]

    def __init__(self, config: Config, weights: dict[str, Any], source: str = "the model"):
        check_not_forked()
        self.config = config
        self._source = source
        self._weights = jax.device_put(weights, jax.local_devices()[0])
        self._executables: dict[str, Callable[..., jax.Array]] = {}

    @classmethod
    def load(cls, folder: Path) -> Self:
        config = folders.read_config(folder, cls.family, cls.config_type)
        weights = folders.read_weights(folder)
        return cls(config, weights, source=str(folder))

    @abc.abstractmethod
    def _network_type(self) -> Callable[..., Any]:
        """Imports the Flax module, which is built from the config and `nnx.Rngs`."""

    def _compiled(
        self, name: str, function: Callable[..., Any], *examples: Any, outputs: int = 1
    ) -> Callable[..., Any]:
        """`function(network, *arguments)`, for arguments like `examples`. `name` tells it from the model's others.

        The result gives a NumPy array, or a tuple of `outputs` of them. Raises if the weights do not fit the config.
        """
        check_not_forked()

        def make_function() -> Callable[..., jax.Array]:
            from n2n_jax.layers.blueprint import checked_blueprint

            build = functools.partial(self._network_type(), self.config)
            blueprint = checked_blueprint(build, self._weights, self._source)
            return lambda weights, *arguments: function(blueprint.bind(weights), *arguments)

        if name not in self._executables:
            identity = f"{self.config!r} {name}"
            self._executables[name] = compile_once(identity, make_function, self._weights, *examples, outputs=outputs)
        executable = self._executables[name]

        def run(*arguments: Any) -> Any:
            # Audio is made only when it is used, which may be after a fork.
            check_not_forked()
            return jax.tree.map(np.asarray, executable(self._weights, *arguments))

        return run


Loaded = TypeVar("Loaded", bound=LoadedModel)


def load_model(kind: type[Loaded], model: PathLike) -> Loaded:
    """`model` is a shipped model's name or a folder. The last few stay in memory until their files change."""
    check_not_forked()
    folder = folders.find_model(model)
    return _load(kind, folder, folders.last_changed(folder))


@functools.lru_cache(maxsize=5)
def _load(kind: Any, folder: Path, last_changed: object) -> Any:
    """`last_changed` is only part of the cache's key."""
    return kind.load(folder)
