"""Modules that have moved. Importing one by its old path gives the very same module, and loads nothing else."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

# From the old path to today's, both inside `n2n_jax`. A package takes its modules with it.
MOVED = {
    "audio.windows": "audio.recording",
    "calls.options": "transcription.options",
    "cli.find_command": "cli.transcription_commands",
    "layers.interpolation": "layers.positions",
    "models.blueprint": "layers.blueprint",
    "models.break_the_beat.head_inputs": "models.break_the_beat.inputs",
    "models.break_the_beat.reference": "models.break_the_beat.timeline",
    "models.compiled": "store.compiled",
    "models.embedder_import": "importers.embedders",
    "models.embedders": "calls.embedders",
    "models.few_shot.sliding": "models.few_shot.network",
    "models.folders": "store.folders",
    "models.importing": "importers.importing",
    "models.loaded": "store.loaded",
    "models.mert_folder": "store.mert_folder",
    "models.piano.kong_import": "importers.kong",
    "models.sampling": "diffusion.sampling_options",
    "models.spectrogram_diffusion.diffusers_import": "importers.spectrogram_diffusion",
    "models.stable_audio_folder": "store.stable_audio_folder",
    "notes.beat_tracking": "notes.rhythm.beat_tracking",
    "notes.formats": "notes.io.formats",
    "notes.labels": "notes.io.tables",
    "notes.limits": "notes.io.limits",
    "notes.matching": "notes.stitching",
    "notes.midi_events": "notes.io.midi_events",
    "notes.midi_reading": "notes.io.midi_reading",
    "notes.midi_writing": "notes.io.midi_writing",
    "notes.tempo": "notes.rhythm.tempo",
    "pretrained.mert_import": "importers.mert",
    "pretrained.sources": "importers.sources",
    "pretrained.stable_audio_import": "importers.stable_audio",
    "pretrained.tensors": "importers.tensors",
    "rendering": "synthetic_data",
    "tasks.drum_layouts": "tasks.datasets.drum_layouts",
    "tasks.drum_metrics": "tasks.drum_tasks",
    "tasks.drum_pairs": "tasks.builders.drum_pairs",
    "tasks.episodes": "tasks.preprocessors.episodes",
    "tasks.layouts": "tasks.catalog",
    "tasks.numpy_map": "tasks.preprocessors.numpy_map",
    "tasks.pair_checks": "tasks.builders.pair_checks",
    "tasks.pitched_layouts": "tasks.datasets.pitched_layouts",
    "tasks.pitched_windows": "tasks.preprocessors.synthesis_windows",
    "tasks.prepare": "tasks.builders.prepare",
    "tasks.prepared": "tasks.builders.prepared",
    "tasks.recordings": "tasks.builders.recordings",
    "tasks.records": "tasks.builders.records",
    "tasks.rendered": "tasks.builders.rendered",
    "tasks.rendered_audio": "tasks.builders.rendered_audio",
    "tasks.rendered_clips": "tasks.builders.rendered_clips",
    "tasks.slakh_hits": "tasks.builders.slakh_hits",
    "tasks.slakh_kits": "tasks.datasets.slakh_kits",
    "tasks.slakh_layouts": "tasks.datasets.slakh_layouts",
    "tasks.takes": "tasks.datasets.takes",
    "tasks.windows": "tasks.preprocessors.windows",
}

# Names that left a module which is still there: for that module, each name and its module today.
MOVED_NAMES = {
    "calls.drums": {
        "MAX_GENERATED_SECONDS": "calls.generating",
        "generate": "calls.generating",
        "inpaint": "calls.inpainting",
    },
    "synthetic_data.band": {
        "Song": "synthetic_data.songs",
        "render_song": "synthetic_data.songs",
    },
    "synthetic_data.sampler": {
        "LEVEL_DB": "synthetic_data.random_kits",
        "random_kit": "synthetic_data.random_kits",
    },
    "tasks.builders.rendered_audio": {"RenderedPiano": "tasks.builders.rendered_piano"},
    "tasks.preprocessors.synthesis_windows": {"piano_windows": "tasks.preprocessors.piano_windows"},
}


def forward_old_names(module_name: str) -> None:
    """Lets a module answer for its `MOVED_NAMES`. Each is imported on first use, since its new home may import it."""
    new_homes = MOVED_NAMES[module_name.removeprefix("n2n_jax.")]

    def find(name: str) -> object:
        if name not in new_homes:
            raise AttributeError(f"module {module_name!r} has no attribute {name!r}")
        home = importlib.import_module(f"n2n_jax.{new_homes[name]}")
        return getattr(home, name)

    vars(sys.modules[module_name])["__getattr__"] = find


def _current_name(name: str) -> str | None:
    """Today's name for the module once called `name`, or None if it has not moved."""
    root, _, path = name.partition(".")
    if root != "n2n_jax":
        return None
    if path in MOVED:
        return f"n2n_jax.{MOVED[path]}"
    package, _, module = path.rpartition(".")
    if package in MOVED:
        return f"n2n_jax.{MOVED[package]}.{module}"
    return None


class _OldPathImporter:
    """A finder and loader for `sys.meta_path`, without `importlib.abc`'s base classes, which are slow to import."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        current_name = _current_name(name)
        if current_name is None:
            return None
        return ModuleSpec(name, self, loader_state=current_name)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Python makes an empty placeholder. Given the real module, it would overwrite that module's `__spec__`."""

    def exec_module(self, placeholder: ModuleType) -> None:
        assert placeholder.__spec__ is not None
        sys.modules[placeholder.__name__] = importlib.import_module(placeholder.__spec__.loader_state)


def install() -> None:
    # First in line, or Python would load a moved package's modules a second time under their old names.
    sys.meta_path.insert(0, _OldPathImporter())
