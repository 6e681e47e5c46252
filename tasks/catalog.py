"""Every dataset, by name."""

from collections.abc import Callable, Iterator
from pathlib import Path

from n2n_jax.tasks.builders.drum_pairs import EgmdPairs, RenderedPairs, StemgmdPairs
from n2n_jax.tasks.builders.rendered_audio import RenderedSongs, RenderedSounds
from n2n_jax.tasks.builders.rendered_clips import RenderedDrums, RenderedPercussion
from n2n_jax.tasks.builders.rendered_piano import RenderedPiano, RenderedPianoUnheard
from n2n_jax.tasks.builders.rendered_rhythms import RenderedRhythms
from n2n_jax.tasks.builders.slakh_hits import SlakhHits
from n2n_jax.tasks.datasets.drum_layouts import egmd, enst, enst_mixes, gmd, idmt, mdb, mdb_mixes, pairs, rbma
from n2n_jax.tasks.datasets.pitched_layouts import guitarset, maestro, maps, musicnet, urmp
from n2n_jax.tasks.datasets.slakh_layouts import cerberus4, slakh, slakh_subsets, slakh_test_kits
from n2n_jax.tasks.datasets.takes import Take

# Datasets of whole recordings, each with the function that lists the takes in its download.
LAYOUTS: dict[str, Callable[[Path], Iterator[Take]]] = {
    "egmd": egmd,
    "gmd": gmd,
    "enst": enst,
    "enst_mixes": enst_mixes,
    "idmt": idmt,
    "mdb": mdb,
    "mdb_mixes": mdb_mixes,
    "pairs": pairs,
    "rbma": rbma,
    "guitarset": guitarset,
    "maestro": maestro,
    "maps": maps,
    "musicnet": musicnet,
    "urmp": urmp,
    "cerberus4": cerberus4,
    "slakh": slakh,
    "slakh_subsets": slakh_subsets,
    "slakh_test_kits": slakh_test_kits,
}
# Datasets that are synthesised from MIDI and samples, each with its TFDS builder.
RENDERED = {
    builder.name: builder
    for builder in (
        RenderedDrums,
        RenderedPercussion,
        RenderedPiano,
        RenderedPianoUnheard,
        RenderedSongs,
        RenderedSounds,
        RenderedPairs,
        RenderedRhythms,
    )
}
# Datasets of excerpts from a download, each with its TFDS builder.
DERIVED = {builder.name: builder for builder in (SlakhHits, EgmdPairs, StemgmdPairs)}
DATASETS = (*LAYOUTS, *DERIVED, *RENDERED)
