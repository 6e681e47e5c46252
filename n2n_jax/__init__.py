"""Audio to notes and notes to audio. The public names load on first use, so importing the package is instant."""

import importlib
from typing import TYPE_CHECKING, Any

from n2n_jax import moved

if TYPE_CHECKING:
    from n2n_jax.audio.writing import Audio as Audio
    from n2n_jax.calls.converting import convert as convert
    from n2n_jax.calls.drums import refine as refine
    from n2n_jax.calls.finding import find as find
    from n2n_jax.calls.generating import generate as generate
    from n2n_jax.calls.inpainting import inpaint as inpaint
    from n2n_jax.calls.scoring import score as score
    from n2n_jax.calls.synthesizing import render_drums as render_drums
    from n2n_jax.calls.synthesizing import synthesize as synthesize
    from n2n_jax.calls.transcribing import transcribe as transcribe
    from n2n_jax.calls.transcribing import transcribe_folder as transcribe_folder
    from n2n_jax.errors import InputError as InputError
    from n2n_jax.errors import InputWarning as InputWarning
    from n2n_jax.metrics.audio_scores import Embedder as Embedder
    from n2n_jax.notes.detections import Detections as Detections
    from n2n_jax.notes.io.formats import read_notes as read_notes
    from n2n_jax.notes.notes import Notes as Notes
    from n2n_jax.transcription.transcriber import Transcriber as Transcriber

__version__ = "0.1.0"

_NAMES_BY_MODULE = {
    "audio.writing": ("Audio",),
    "calls.converting": ("convert",),
    "calls.drums": ("refine",),
    "calls.finding": ("find",),
    "calls.generating": ("generate",),
    "calls.inpainting": ("inpaint",),
    "calls.scoring": ("score",),
    "calls.synthesizing": ("render_drums", "synthesize"),
    "calls.transcribing": ("transcribe", "transcribe_folder"),
    "errors": ("InputError", "InputWarning"),
    "metrics.audio_scores": ("Embedder",),
    "notes.detections": ("Detections",),
    "notes.io.formats": ("read_notes",),
    "notes.notes": ("Notes",),
    "transcription.transcriber": ("Transcriber",),
}
_MODULE_BY_NAME = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names}
__all__ = list(_MODULE_BY_NAME)

moved.install()


def __getattr__(name: str) -> Any:
    if name not in _MODULE_BY_NAME:
        raise AttributeError(f"module 'n2n_jax' has no attribute '{name}'")
    module = importlib.import_module(f"n2n_jax.{_MODULE_BY_NAME[name]}")
    return getattr(module, name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
