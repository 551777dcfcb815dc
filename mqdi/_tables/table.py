"""What every table of predictors can do, whatever its storage."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from mqdi._arrays import Floats, Indices, Mask, Matrix
from mqdi._tables.moments import column_moments

Result = TypeVar("Result")
Positions: TypeAlias = Indices | slice

# Columns are converted to float64 about this many numbers at a time, so that they stay in cache.
BLOCK_ENTRIES = 500_000
# In a tall row-major table, narrower blocks would fetch each cache line many times.
_NARROWEST_BLOCK = 8


class ColumnSummary(NamedTuple):
    """Each column's extremes and count of NaN, and whether all that was observed is whole."""

    lowest: Floats
    highest: Floats
    n_missing: Indices
    is_integer: Mask

    @staticmethod
    def of(block: np.ndarray, _: slice | None = None) -> "ColumnSummary":
        """Summarise the columns of a dense array."""
        lowest, highest = np.fmin.reduce(block, axis=0), np.fmax.reduce(block, axis=0)
        n_missing = np.count_nonzero(np.isnan(block), axis=0)
        return ColumnSummary(lowest, highest, n_missing, ~(np.floor(block) < block).any(axis=0))

    @property
    def is_finite(self) -> Mask:
        """Whether each column is free of NaN and infinity."""
        return (self.n_missing == 0) & np.isfinite(self.lowest) & np.isfinite(self.highest)

    def select(self, columns: Positions) -> "ColumnSummary":
        """Keep some columns."""
        return ColumnSummary._make(each[columns] for each in self)

    def filled(self, values: Floats) -> "ColumnSummary":
        """Let each column's gaps take a value, unless that is NaN."""
        values = np.where(self.n_missing > 0, values, np.nan)
        lowest, highest = np.fmin(self.lowest, values), np.fmax(self.highest, values)
        return ColumnSummary(lowest, highest, self.n_missing * np.isnan(values), self.is_integer)

    @staticmethod
    def joined(parts: Iterable["ColumnSummary"]) -> "ColumnSummary":
        """Put the summaries of blocks side by side."""
        return ColumnSummary._make(map(np.concatenate, zip(*parts, strict=True)))


class PredictorTable(ABC):
    """An n x p table of numbers, which is never written to.

    A kind of storage supplies `shape`, `columns`, `take` and `select`. Everything else has a
    default that passes over blocks of columns, and which the kind may replace by a faster one.
    As for a SciPy sparse array, ``table[rows]`` and ``table[:, columns]`` are tables, and
    ``vectors @ table`` and ``table @ coefficients`` are arrays.
    """

    __array_ufunc__ = None  # Makes NumPy leave ``vectors @ table`` to the table.
    shape: tuple[int, int]
    is_float64 = False  # Whether it is a float64 array in memory, which is read without a copy.

    @property
    def is_lazy(self) -> bool:
        """Whether the table is outside memory, so that it must never be read whole."""
        return False

    @property
    def size(self) -> int:
        """The number of stored entries, which is what a pass costs."""
        return self.shape[0] * self.shape[1]

    @abstractmethod
    def columns(self, columns: Positions) -> Floats:
        """Return some columns as a dense float64 array, which may be a view."""

    @abstractmethod
    def take(self, rows: Positions) -> "PredictorTable":
        """Keep some rows, which may repeat."""

    @abstractmethod
    def select(self, columns: Positions) -> "PredictorTable":
        """Keep some columns."""

    def toarray(self) -> Floats:
        """Return the whole table as a dense float64 array."""
        return self.columns(slice(None))

    def in_memory(self) -> Matrix:
        """Return the whole table in float64, as a CSR array if it is sparse."""
        return self.toarray()

    def map_blocks(self, function: Callable[[Floats, slice], Result]) -> list[Result]:
        """Make one pass, calling ``function(dense block, its columns)`` from left to right.

        The function may run on another machine, so it must return all that it finds.
        """
        return [function(self.columns(part), part) for part in block_slices(*self.shape)]

    def products(self, vectors: Floats, squared: Floats, centre: Floats) -> tuple[Floats, Floats]:
        """Return ``vectors @ (X - centre)`` and ``squared @ (X - centre)**2``, in one pass.

        Both arguments have a row for each vector, and either may have none.
        """
        found = self.map_blocks(partial(_block_products, vectors, squared, centre))
        first, second = map(np.hstack, zip(*found, strict=True))
        return first, second

    def row_squares(self, factors: Floats, centre: Floats) -> Floats:
        """Return ``(X - centre)**2 @ factors``."""
        blocks = ((self.columns(part), part) for part in block_slices(*self.shape))
        return sum((block_row_squares(factors, centre, *each) for each in blocks), np.zeros(1))

    def moments(self, weights: Floats, centred: bool) -> tuple[Floats, Floats]:
        """Return each column's weighted mean and standard deviation, which is 0 for a constant.

        Unless `centred`, return zeros and the root mean squares. Gaps are left out.
        """
        found = self.map_blocks(partial(_block_moments, weights, centred))
        centre, spread = np.hstack(found)
        return centre, spread

    def kurtosis(self) -> Floats:
        """Return the mean fourth power of each standardised column, or 0 for a constant."""
        return np.concatenate(self.map_blocks(_block_kurtosis))

    def filled(self, values: Floats) -> "PredictorTable":
        """Return a table in which each column's NaN read as its entry of `values`."""
        return MappedTable(self, _fill, values)

    @cached_property
    def summary(self) -> ColumnSummary:
        """Each column's range and gaps, found in one pass and then kept."""
        return ColumnSummary.joined(self.map_blocks(ColumnSummary.of))

    def incomplete_rows(self) -> Mask:
        """Mark the rows that hold NaN or infinity."""
        incomplete = np.zeros(self.shape[0], bool)
        suspects = np.flatnonzero(~self.summary.is_finite)
        for part in block_slices(self.shape[0], len(suspects)):
            incomplete |= ~np.isfinite(self.columns(suspects[part])).all(axis=1)
            if incomplete.all():  # In a wide table with scattered gaps, this comes at once.
                break
        return incomplete

    def __getitem__(self, key: Any) -> "PredictorTable":
        rows, columns = key if isinstance(key, tuple) else (key, slice(None))
        table = self if _is_all(columns) else self.select(_as_positions(columns))
        return table if _is_all(rows) else table.take(_as_positions(rows))

    def __matmul__(self, coefficients: Floats) -> Floats:
        """Multiply by a vector or by (p, m) coefficients, reading only the columns that count."""
        used = np.flatnonzero(coefficients.any(axis=tuple(range(1, coefficients.ndim))))
        total = np.zeros((self.shape[0], *coefficients.shape[1:]))
        for part in block_slices(self.shape[0], len(used)):
            total += self.columns(used[part]) @ coefficients[used[part]]
        return total

    def __rmatmul__(self, vectors: Floats) -> Floats:
        stacked = vectors.reshape(-1, self.shape[0])
        products, _ = self.products(stacked, stacked[:0], np.zeros(self.shape[1]))
        return products.reshape(*vectors.shape[:-1], self.shape[1])


class MappedTable(PredictorTable):
    """A table that reads as ``transform(block, *parameters)``, with parameters by column."""

    def __init__(
        self, table: PredictorTable, transform: Callable[..., Floats], *parameters: Any
    ) -> None:
        self.table, self._transform, self._parameters = table, transform, parameters
        self.shape = table.shape

    @property
    def is_lazy(self) -> bool:
        return self.table.is_lazy

    def columns(self, columns: Positions) -> Floats:
        return self._transform(self.table.columns(columns), *self._of(columns))

    def take(self, rows: Positions) -> PredictorTable:
        return self._like(self.table.take(rows), self._parameters)

    def select(self, columns: Positions) -> PredictorTable:
        return self._like(self.table.select(columns), self._of(columns))

    def map_blocks(self, function: Callable[[Floats, slice], Result]) -> list[Result]:
        return self.table.map_blocks(
            partial(_call_mapped, function, self._transform, self._parameters)
        )

    def _of(self, columns: Positions) -> list[Any]:
        return [each[columns] for each in self._parameters]

    def _like(self, table: PredictorTable, parameters: Any) -> PredictorTable:
        return MappedTable(table, self._transform, *parameters)


def block_slices(n_rows: int, count: int) -> list[slice]:
    """Cut so many columns into blocks that fit the cache; there is always at least one."""
    width = max(BLOCK_ENTRIES // max(n_rows, 1), _NARROWEST_BLOCK)
    return [slice(start, min(start + width, count)) for start in range(0, max(count, 1), width)]


def _is_all(key: Any) -> bool:
    return isinstance(key, slice) and key == slice(None)


def _as_positions(key: Any) -> Positions:
    if isinstance(key, slice):
        return key
    key = np.asarray(key)
    return np.flatnonzero(key) if key.dtype == bool else key.astype(np.int64, copy=False)


def _block_products(
    vectors: Floats, squared: Floats, centre: Floats, block: Floats, columns: slice
) -> tuple[Floats, Floats]:
    block = block - centre[columns] if centre[columns].any() else block
    return vectors @ block, squared @ (block * block if len(squared) else block)


def block_row_squares(factors: Floats, centre: Floats, block: Floats, columns: slice) -> Floats:
    """Return one block's part of `row_squares`. A column whose factor is zero may hold gaps."""
    block = np.where(factors[columns] == 0, 0.0, block - centre[columns])
    return np.einsum("ij,ij,j->i", block, block, factors[columns])


def _block_moments(weights: Floats, centred: bool, block: Floats, _: slice) -> Floats:
    moments = column_moments(np.array(block, order="C"), weights, centred, first=0)
    for j in np.flatnonzero(np.isnan(block).any(axis=0)):
        seen = ~np.isnan(block[:, j])
        own = block[seen, j : j + 1]
        moments[:, j] = column_moments(own, weights[seen], centred, 0)[:, 0] if len(own) else 0.0
    return moments


def _block_kurtosis(block: Floats, _: slice) -> Floats:
    block = np.array(block, order="C")
    column_moments(block, np.ones(len(block)), centred=True, first=0)
    block *= block
    return np.einsum("ij,ij->j", block, block) / len(block)


def _fill(block: Floats, values: Floats) -> Floats:
    return np.where(np.isnan(block), values, block)


def _call_mapped(function: Any, transform: Any, parameters: Any, block: Floats, own: slice) -> Any:
    return function(transform(block, *(each[own] for each in parameters)), own)
