"""Importing this lets `python -m t5x.train` find the bundled gin files by name, as our own commands do.

A search path would not do: gin first takes `models/piano.gin` for a file in a Python package, and fails outright
if the working folder has a `models` or a `runs` folder.
"""

import io
from typing import IO

import gin

from n2n_jax.training import gin_files


def _is_bundled(name: str) -> bool:
    return any((folder / name).is_file() for folder in (gin_files.BUNDLED, gin_files.BUNDLED / "overlays"))


def _open(name: str) -> IO[str]:
    """A file of that name in the working folder or the search paths still wins."""
    file = io.StringIO(gin_files.read(name, gin.config._LOCATION_PREFIXES), newline=None)
    file.name = name
    return file


# gin has no public way to put a file reader ahead of its own.
gin.config._FILE_READERS.insert(0, (_open, _is_bundled))
