"""Tables held in memory, as dense or sparse arrays."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from mqdi._arrays import Floats, Mask, Matrix
from mqdi._tables.table import ColumnSummary, Positions, PredictorTable
from mqdi._tables.views import ScaledTable


def as_table(values: Any) -> PredictorTable:
    """Wrap a dense or sparse array, without copying it. A table is returned as it is."""
    if isinstance(values, PredictorTable):
        return values
    return DenseTable(values) if isinstance(values, np.ndarray) else SparseTable(values)


def zero_columns(values: Any, unwanted: Mask) -> Any:
    """Put zeros in some columns of a table or an array, which is copied only if there are any."""
    if not unwanted.any():
        return values
    if isinstance(values, DenseTable | SparseTable):
        return as_table(zero_columns(values.values, unwanted))
    if isinstance(values, PredictorTable):
        return ScaledTable(values, np.zeros(len(unwanted)), (~unwanted).astype(float))
    if not sparse.issparse(values):
        return np.where(unwanted, values.dtype.type(0), values)
    values = values.copy()
    values.data[unwanted[values.indices]] = 0.0
    values.eliminate_zeros()
    return values


class DenseTable(PredictorTable):
    """A NumPy array of any real type. One that is not float64 is converted a block at a time."""

    def __init__(self, values: np.ndarray) -> None:
        self.values, self.shape = values, (values.shape[0], values.shape[1])
        self.is_float64 = values.dtype == np.float64

    def columns(self, columns: Positions) -> Floats:
        return self.values[:, columns].astype(np.float64, copy=False)

    def take(self, rows: Positions) -> "DenseTable":
        return DenseTable(self.values[rows])

    def select(self, columns: Positions) -> "DenseTable":
        return DenseTable(self.values[:, columns])

    def incomplete_rows(self) -> Mask:
        # A sum needs no table of flags. It can overflow, so it only says whether to look.
        if self.values.dtype.kind != "f" or math.isfinite(np.einsum("ij->", self.values)):
            return np.zeros(self.shape[0], dtype=bool)
        return super().incomplete_rows()

    def row_squares(self, factors: Floats, centre: Floats) -> Floats:
        if not self.is_float64:
            return super().row_squares(factors, centre)
        squares = np.einsum("ij,ij,j->i", self.values, self.values, factors)
        return _about_centre(squares, self.values, factors, centre)

    def __matmul__(self, coefficients: Floats) -> Floats:
        # Picking columns out costs several times as much as multiplying them.
        if self.is_float64 and 8 * np.count_nonzero(coefficients) > self.shape[1]:
            return self.values @ coefficients
        return super().__matmul__(coefficients)

    def __rmatmul__(self, vectors: Floats) -> Floats:
        if not self.is_float64:
            return super().__rmatmul__(vectors)
        if vectors.ndim == 1:  # Not by the BLAS, whose idle threads would spin.
            return np.einsum("i,ij", vectors, self.values)
        return vectors @ self.values


class SparseTable(PredictorTable):
    """A float64 CSR array without duplicate entries."""

    def __init__(self, values: sparse.csr_array) -> None:
        self.values, self.shape = values, values.shape

    @property
    def size(self) -> int:
        return int(self.values.size)

    def columns(self, columns: Positions) -> Floats:
        return self.values[:, columns].toarray()

    def take(self, rows: Positions) -> "SparseTable":
        return SparseTable(self.values[rows])

    def select(self, columns: Positions) -> "SparseTable":
        return SparseTable(self.values[:, columns])

    def in_memory(self) -> Matrix:
        return self.values

    @cached_property
    def summary(self) -> ColumnSummary:
        (n, p), data, owners = self.shape, self.values.data, self.values.indices
        lowest = np.where(np.bincount(owners, minlength=p) < n, 0.0, np.nan)
        highest = lowest.copy()
        np.fmin.at(lowest, owners, data)
        np.fmax.at(highest, owners, data)
        n_missing = np.bincount(owners[np.isnan(data)], minlength=p)
        is_integer = np.bincount(owners[np.floor(data) < data], minlength=p) == 0
        return ColumnSummary(lowest, highest, n_missing, is_integer)

    def filled(self, values: Floats) -> "SparseTable":
        matrix = self.values.copy()
        np.copyto(matrix.data, values[matrix.indices], where=np.isnan(matrix.data))
        return SparseTable(matrix)

    def kurtosis(self) -> Floats:
        (n, p), data, owners = self.shape, self.values.data, self.values.indices
        mean, n_zeros = np.bincount(owners, data, p) / n, n - np.bincount(owners, minlength=p)
        second, fourth = (
            np.bincount(owners, (data - mean[owners]) ** power, p) + n_zeros * mean**power
            for power in (2, 4)
        )
        varies = self.summary.highest > self.summary.lowest
        return n * fourth / np.where(varies, second**2, np.inf)

    def incomplete_rows(self) -> Mask:
        missing = np.flatnonzero(~np.isfinite(self.values.data))
        rows = np.searchsorted(self.values.indptr, missing, side="right") - 1
        return np.bincount(rows, minlength=self.shape[0]) > 0

    def products(self, vectors: Floats, squared: Floats, centre: Floats) -> tuple[Floats, Floats]:
        first = vectors @ self.values - np.outer(vectors.sum(axis=1), centre)
        if len(squared) == 0:
            return first, first[:0]
        second = squared @ self.values.power(2) - 2 * centre * (squared @ self.values)
        return first, second + np.outer(squared.sum(axis=1), centre**2)

    def row_squares(self, factors: Floats, centre: Floats) -> Floats:
        return _about_centre(self.values.power(2) @ factors, self.values, factors, centre)

    def __matmul__(self, coefficients: Floats) -> Floats:
        return self.values @ coefficients

    def __rmatmul__(self, vectors: Floats) -> Floats:
        return vectors @ self.values


def _about_centre(squares: Floats, values: Matrix, factors: Floats, centre: Floats) -> Floats:
    """Turn the rows' sums of squares about zero into those about `centre`."""
    return squares - 2 * (values @ (centre * factors)) + centre**2 @ factors
