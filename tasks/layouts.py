"""Every dataset of whole recordings, by name."""

from collections.abc import Callable, Iterator
from pathlib import Path

from n2n_jax.tasks.drum_layouts import enst, enst_mixes, groove, idmt, mdb, mdb_mixes, pairs, rbma
from n2n_jax.tasks.pitched_layouts import guitarset, maestro, maps, musicnet, urmp
from n2n_jax.tasks.slakh_layouts import cerberus4, slakh, slakh_subsets, slakh_test_kits
from n2n_jax.tasks.takes import Take

_NAMED = (enst, enst_mixes, idmt, mdb, mdb_mixes, pairs, rbma, guitarset, maestro, maps, musicnet, urmp)
_FROM_SLAKH = (cerberus4, slakh, slakh_subsets, slakh_test_kits)
LAYOUTS: dict[str, Callable[[Path], Iterator[Take]]] = {
    "egmd": groove,
    "gmd": groove,
    **{layout.__name__: layout for layout in (*_NAMED, *_FROM_SLAKH)},
}
