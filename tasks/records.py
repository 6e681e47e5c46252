"""How notes are stored in a prepared dataset's records."""

import numpy as np
import tensorflow_datasets as tfds

from n2n_jax.notes.notes import COLUMN_TYPES


def note_features() -> dict[str, tfds.features.FeatureConnector]:
    # Records hold floating-point lists in 32 bits unless they are stored as bytes.
    return {
        name: tfds.features.Tensor(shape=(None,), dtype=dtype, encoding="bytes" if dtype is np.float64 else "none")
        for name, dtype in COLUMN_TYPES.items()
    }
