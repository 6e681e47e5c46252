"""What the calls do with the keywords that they share."""

import functools
from pathlib import Path
from typing import Any, Protocol, Self, TypeVar, cast

from n2n_jax.errors import InputError
from n2n_jax.files import PathLike
from n2n_jax.models import folders


class _Loadable(Protocol):
    @classmethod
    def load(cls, folder: Path) -> Self: ...


Loaded = TypeVar("Loaded", bound=_Loadable)


def load_model(kind: type[Loaded], model: PathLike) -> Loaded:
    """`model` is a shipped model's name or a folder. The last few stay in memory until their files change."""
    folder = folders.find_model(model)
    return cast(Loaded, _load(cast(Any, kind), folder, folders.last_changed(folder)))


@functools.lru_cache(maxsize=3)
def _load(kind: Any, folder: Path, last_changed: object) -> Any:
    return kind.load(folder)


def check_plot(plot: PathLike | None) -> None:
    if plot is not None and Path(plot).suffix.lower() != ".png":
        raise InputError(f"{plot}: a plot is written as .png")
