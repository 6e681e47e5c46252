"""Computing on every overlapping patch of a spectrogram, and sharing all that the patches have in common.

Column 5 of one patch is column 4 of the next, so one array over time serves them both. Only the columns that feel
a patch's zero padding need arrays of their own.
"""

from collections.abc import Callable, Hashable
from typing import NamedTuple

from jaxtyping import Array, Float


class Column(NamedTuple):
    """One place in every patch: for the patch that starts at frame `t`, it is `values[:, t + offset]`."""

    values: Float[Array, "batch frames bands channels"]
    offset: int

    def of_first(self, patches: int) -> Float[Array, "batch patches bands channels"]:
        return self.values[:, self.offset : self.offset + patches]


class SharedWork:
    def __init__(self) -> None:
        self._results: dict[Hashable, Array] = {}

    def apply(self, function: Callable[..., Array], *columns: Column) -> Column:
        """`function` treats each frame alike, so it runs once for all columns that differ only by a shift."""
        first = min(column.offset for column in columns)
        shifted = [Column(column.values, column.offset - first) for column in columns]
        key = (function, *((id(values), offset) for values, offset in shifted))
        if key not in self._results:
            frames = min(values.shape[1] - offset for values, offset in shifted)
            self._results[key] = function(*(column.of_first(frames) for column in shifted))
        return Column(self._results[key], first)
