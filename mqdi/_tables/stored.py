"""A table that stays where it is stored, and is read a block of columns at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, Self

import numpy as np

from mqdi._arrays import Floats, Indices
from mqdi._tables.passes import ColumnSource, PassSettings, run_pass
from mqdi._tables.table import (
    ColumnSummary,
    Positions,
    PredictorTable,
    Result,
    block_row_squares,
    block_slices,
)

IN_MEMORY_INSTEAD = (
    "Choose some columns with mqdi.scan or mqdi.screen, and pass table.to_frame(columns)."
)
NEEDS_MEMORY = f"This needs all predictors in memory, which a LazyTable is not. {IN_MEMORY_INSTEAD}"
# To ask for most columns of a wide table, and for more numbers than this, is to read it whole.
_WIDE, _MOST_ENTRIES = 1_000, 100_000_000


@dataclass(frozen=True, eq=False)
class StoredTable(PredictorTable):
    """Some rows and columns of a source.

    Attributes
    ----------
    source_rows, source_columns
        The position in the source of each row and column of the table.
    fill : (p,)
        What each column's gaps read as; NaN where they are not filled.
    may_load
        Whether the table may be read whole, by whatever cannot work in passes.
    """

    source: ColumnSource
    source_rows: Indices
    source_columns: Indices
    fill: Floats
    settings: PassSettings
    may_load: bool

    @classmethod
    def of(cls, source: ColumnSource, settings: PassSettings, may_load: bool = False) -> Self:
        """Make a table of all that a source holds."""
        n, p = source.shape
        return cls(source, np.arange(n), np.arange(p), np.full(p, np.nan), settings, may_load)

    @property
    def shape(self) -> tuple[int, int]:  # type: ignore[override]
        return len(self.source_rows), len(self.source_columns)

    @property
    def is_lazy(self) -> bool:
        return True

    def columns(self, columns: Positions) -> Floats:
        wanted, fill = self.source_columns[columns], self.fill[columns]
        is_most = len(wanted) > max(_WIDE, self.source.shape[1] // 2)
        if is_most and len(wanted) * self.shape[0] > _MOST_ENTRIES and not self.may_load:
            raise TypeError(NEEDS_MEMORY)
        out = np.empty((self.shape[0], len(wanted)), order="F")
        for own, place in self._blocks(wanted):
            stored = self.source.read(own)
            out[:, place] = self._decode(stored, slice(None), self._rows, fill[place])
        return out

    def take(self, rows: Positions) -> Self:
        return replace(self, source_rows=self.source_rows[rows])

    def select(self, columns: Positions) -> Self:
        table = replace(self, source_columns=self.source_columns[columns], fill=self.fill[columns])
        if "summary" in vars(self):
            vars(table)["summary"] = self.summary.select(columns)
        return table

    def filled(self, values: Floats) -> Self:
        table = replace(self, fill=np.where(np.isnan(self.fill), values, self.fill))
        if "summary" in vars(self):
            vars(table)["summary"] = self.summary.filled(table.fill)
        return table

    def map_blocks(self, function: Callable[[Floats, slice], Result]) -> list[Result]:
        return [result for results in self._map(function, list) for result in results]

    def row_squares(self, factors: Floats, centre: Floats) -> Floats:
        return sum(self._map(partial(block_row_squares, factors, centre), sum), np.zeros(1))

    @cached_property
    def summary(self) -> ColumnSummary:
        unfilled = replace(self, fill=np.full(self.shape[1], np.nan))
        return ColumnSummary.joined(unfilled.map_blocks(ColumnSummary.of)).filled(self.fill)

    @staticmethod
    def _decode(stored: Any, part: slice, rows: Any, fill: Floats) -> Floats:
        """Turn a part of the columns that the source read into float64."""
        block = np.asarray(stored)[:, part][rows].astype(np.float64)
        if not np.isnan(fill).all():
            np.copyto(block, fill, where=np.isnan(block))
        return block

    @cached_property
    def _rows(self) -> Any:
        """The rows as `_decode` takes them."""
        is_whole = np.array_equal(self.source_rows, np.arange(self.source.shape[0]))
        return slice(None) if is_whole else self.source_rows

    def _map(self, function: Any, gather: Any) -> Iterator[Any]:
        decode = partial(self._decode, rows=self._rows)
        return self._run(partial(_map_pieces, function, gather, decode, self.shape[0], self.fill))

    def _run(self, work: Callable[[Any, slice], Result]) -> Iterator[Result]:
        """Make one pass, calling ``work(what the source read, its place in the table)``."""
        return run_pass(work, self.source, self._blocks(self.source_columns), self.settings)

    def _blocks(self, columns: Indices) -> list[tuple[Indices, slice]]:
        """Cut some of the source's columns into blocks, at the edges of its chunks if possible."""
        width = self.source.block_width
        cuts = np.arange(width, len(columns), width)
        if len(cuts) and (np.diff(columns) > 0).all() and 2 * len(columns) > np.ptp(columns):
            cuts = np.flatnonzero(np.diff(columns // width)) + 1
        edges = [0, *cuts.tolist(), len(columns)]
        return [(columns[a:b], slice(a, b)) for a, b in pairwise(edges)]


def _map_pieces(
    function: Any, gather: Any, decode: Any, n_rows: int, fill: Floats, stored: Any, place: slice
) -> Any:
    """Decode a block in pieces that fit the cache, and gather the function's results for them."""
    start, fill = place.start, fill[place]
    return gather(
        function(decode(stored, own, fill=fill[own]), slice(start + own.start, start + own.stop))
        for own in block_slices(n_rows, len(fill))
    )
