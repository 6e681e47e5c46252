"""The keywords of `transcribe`, `inpaint`, `generate` and `refine`, with their defaults and their checks."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from n2n_jax import defaults
from n2n_jax.audio.reading import check_audio_track
from n2n_jax.diffusion.sampling_options import Sampling
from n2n_jax.errors import InputError
from n2n_jax.files import PathLike
from n2n_jax.notes.io.drum_map_files import DrumMapSource, load_drum_map
from n2n_jax.notes.rhythm.meter import Meter
from n2n_jax.notes.rhythm.quantizing import Division
from n2n_jax.notes.rhythm.regridding import check_grid_options


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    """`Transcriber.transcribe` describes each field. A keyword or flag of the same name reaches it by that name."""

    audio_track: int | None = None
    decoder: str | None = None
    pedal: bool = False
    kit: str = defaults.KIT
    sensitivity: float = Sampling.sensitivity
    steps: int | None = Sampling.steps
    seed: int = Sampling.seed
    bpm: float | None = None
    meter: str | Meter | None = None
    first_downbeat: float | None = None
    quantize: Division = False
    drum_map: DrumMapSource = None
    plot: PathLike | None = None
    progress: bool = Sampling.progress

    def __post_init__(self) -> None:
        if self.kit not in defaults.KITS:
            raise InputError(f"kit must be {' or '.join(defaults.KITS)}, not {self.kit}")
        check_audio_track(self.audio_track)
        check_grid_options(self.bpm, self.meter, self.first_downbeat, self.quantize)
        check_plot(self.plot)
        object.__setattr__(self, "drum_map", load_drum_map(self.drum_map))
        _ = self.sampling  # It checks its own fields.

    @classmethod
    def from_arguments(cls, arguments: Mapping[str, Any]) -> Self:
        """Picks the options out of a call's `locals()`. Those that the call lacks keep their defaults."""
        names = [field.name for field in dataclasses.fields(cls)]
        return cls(**{name: arguments[name] for name in names if name in arguments})

    @property
    def sampling(self) -> Sampling:
        return Sampling(steps=self.steps, seed=self.seed, progress=self.progress, sensitivity=self.sensitivity)

    @property
    def full_kit(self) -> bool:
        return self.kit == defaults.FULL_KIT


def check_plot(plot: PathLike | None) -> None:
    if plot is not None and Path(plot).suffix.lower() != ".png":
        raise InputError(f"{plot}: a plot is written as .png")
