"""Adds the fingerprints of Groove's training takes to a rhythm model, so that `generate` never plays one back.

Usage: python -m n2n_jax.training.rhythm_fingerprints DATA MODEL_FOLDER
"""

import math
import sys
from pathlib import Path

import numpy as np
import safetensors.numpy

from n2n_jax.notes.rhythm.fingerprints import FINGERPRINTS_FILE, fingerprints
from n2n_jax.notes.rhythm.steps import Steps, steps_in_bar
from n2n_jax.synthetic_data.performances import load_grooves


def main(data: str, folder: str) -> None:
    runs = []
    for groove in load_grooves(Path(data, "groove"), "train"):
        hits = groove.hits
        quarter = hits.onset_seconds * groove.bpm / 60
        bars = math.ceil(quarter[-1] / hits.meter.bar_quarters) + 1
        roll = Steps.in_meter(hits.meter, bars * steps_in_bar(hits.meter)).encode(hits, quarter)
        runs.append(fingerprints(roll.reshape(bars, -1, *roll.shape[1:])))
    Path(folder, FINGERPRINTS_FILE).write_bytes(safetensors.numpy.save({"runs": np.unique(np.concatenate(runs))}))


if __name__ == "__main__":
    main(*sys.argv[1:])
