"""Registers every task and mixture with seqio."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import seqio
from n2n_jax.tasks import drum_metrics, windows
from n2n_jax.tasks.prepared import RENDERED_DRUMS, PreparedSource

from n2n_jax.notes.drums import FIVE_DRUMS, SEVEN_DRUMS, THREE_DRUMS, THREE_FOLDED_DRUMS, DrumVocabulary

# Records are shuffled when they are written, and files when they are read, so a small buffer is enough.
# It is saved with every checkpoint.
_SHUFFLE_EXAMPLES = 32
# Scores by the paper's protocol go under `paper/`, where its classes differ from ours.
_FIVE = {"": FIVE_DRUMS}
_SEVEN = {"": FIVE_DRUMS, "paper/": SEVEN_DRUMS}
_THREE = {"": THREE_DRUMS, "paper/": THREE_FOLDED_DRUMS}
_DATASETS: dict[str, tuple[str, Mapping[str, DrumVocabulary]]] = {
    "egmd": ("Download E-GMD from magenta.tensorflow.org/datasets/e-gmd", _SEVEN),
    "gmd": ("Download the Groove MIDI Dataset, with audio, from magenta.tensorflow.org/datasets/groove", _SEVEN),
    "maestro": ("Download MAESTRO from magenta.tensorflow.org/datasets/maestro", {}),
    "slakh": ("Download Slakh2100-redux from slakh.com", _FIVE),
    "mdb": ("Clone github.com/CarlSouthall/MDBDrums", _FIVE),
    "mdb_mixes": ("Clone github.com/CarlSouthall/MDBDrums", _FIVE),
    "idmt": ("Download IDMT-SMT-Drums from Fraunhofer IDMT", _THREE),
    "enst": ("Download ENST-Drums from Telecom Paris", _FIVE),
    "enst_mixes": ("Download ENST-Drums from Telecom Paris", _FIVE),
    "pairs": ("Put each recording beside a MIDI file of the same name", _FIVE),
}


def _add_task(
    name: str, how_to_prepare: str, preprocessor: Callable[..., Any], vocabularies: Mapping[str, DrumVocabulary]
) -> None:
    seqio.TaskRegistry.add(
        name,
        source=PreparedSource(name, how_to_prepare),
        # seqio would trim and pad these; the windows have their length already.
        output_features={},
        preprocessors=[preprocessor],
        postprocess_fn=drum_metrics.hits_of,
        metric_fns=[
            functools.partial(drum_metrics.drum_metrics, vocabulary=vocabulary, prefix=prefix)
            for prefix, vocabulary in vocabularies.items()
        ],
        shuffle_buffer_size=_SHUFFLE_EXAMPLES,
    )


for _name, (_how_to_get, _vocabularies) in _DATASETS.items():
    _advice = (
        f"{_how_to_get}, run `n2n prepare {_name} DIR%s --tfds_data_dir=D`, and give the same --tfds_data_dir here."
    )
    _add_task(_name, _advice % "", windows.crop_recorded_chunks, _vocabularies)
    if _name in ("egmd", "gmd", "pairs"):
        _cached = functools.partial(windows.crop_recorded_chunks, with_mert=True)
        _add_task(f"{_name}_mert", _advice % " --mert MERT_DIR", _cached, _vocabularies)

_add_task(
    RENDERED_DRUMS,
    f"Run `n2n prepare {RENDERED_DRUMS} DIR` on a folder with groove/, one_shots/ and midi/songs/ (docs/datasets.md).",
    windows.remix_rendered_clips,
    _FIVE,
)

# In proportion to their sizes, softened so that the 13 hours of GMD are not lost beside E-GMD's 440.
seqio.MixtureRegistry.add(
    "egmd_gmd", ["egmd", "gmd"], default_rate=functools.partial(seqio.mixing_rate_num_examples, temperature=2.0)
)
seqio.MixtureRegistry.add("drum_evaluation", ["egmd", "mdb", "idmt", "enst"], default_rate=1)
seqio.MixtureRegistry.add("drum_mixes_evaluation", ["mdb_mixes", "enst_mixes"], default_rate=1)
