"""The development sets, read straight from their downloads."""

import dataclasses
from pathlib import Path

import numpy as np
from n2n_jax.tasks import layouts

from n2n_jax.notes.notes import Notes

RATE = 44100


@dataclasses.dataclass(frozen=True)
class Track:
    name: str
    samples: np.ndarray
    hits: Notes


def load(data: Path) -> dict[str, list[Track]]:
    """`data` holds `mdb/`, `idmt/`, `enst/` and `e-gmd/`, each whole or in part."""
    sets = {
        "MDB drums": layouts.mdb(data / "mdb"),
        "IDMT": layouts.idmt(data / "idmt"),
        "ENST drums": layouts.enst(data / "enst"),
        "E-GMD": layouts.groove(data / "e-gmd"),
        "Full mixes": [*layouts.mdb_mixes(data / "mdb"), *layouts.enst_mixes(data / "enst")],
    }
    return {
        name: [
            Track(take.id, take.read_audio(RATE), take.read_notes())
            for take in takes
            if take.split == "test" and not take.missing
        ]
        for name, takes in sets.items()
    }
