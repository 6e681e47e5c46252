"""Audio to notes and notes to audio. The public names load on first use, so importing the package is instant."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from n2n_jax.drum_calls import generate, inpaint, refine, transcribe, transcribe_folder
    from n2n_jax.errors import InputError, InputWarning
    from n2n_jax.notes.formats import read_notes
    from n2n_jax.notes.notes import Notes
    from n2n_jax.scoring import score

__all__ = [
    "InputError",
    "InputWarning",
    "Notes",
    "generate",
    "inpaint",
    "read_notes",
    "refine",
    "score",
    "transcribe",
    "transcribe_folder",
]

_MODULES = {
    **dict.fromkeys(("generate", "inpaint", "refine", "transcribe", "transcribe_folder"), "drum_calls"),
    **dict.fromkeys(("InputError", "InputWarning"), "errors"),
    "Notes": "notes.notes",
    "read_notes": "notes.formats",
    "score": "scoring",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'n2n_jax' has no attribute '{name}'")
    return getattr(importlib.import_module(f"n2n_jax.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
