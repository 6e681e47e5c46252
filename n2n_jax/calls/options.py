"""What the calls do with the keywords that they share."""

from pathlib import Path

from n2n_jax.errors import InputError
from n2n_jax.files import PathLike


def check_plot(plot: PathLike | None) -> None:
    if plot is not None and Path(plot).suffix.lower() != ".png":
        raise InputError(f"{plot}: a plot is written as .png")
