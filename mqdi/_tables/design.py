"""A table of predictors, centred and scaled."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from mqdi._arrays import Floats, Indices, Matrix
from mqdi._tables.arrays import DenseTable, SparseTable, as_table
from mqdi._tables.moments import CONSTANT_SPREAD, column_moments
from mqdi._tables.table import BLOCK_ENTRIES, Positions, PredictorTable
from mqdi._tables.views import JoinedTable, ScaledTable


@dataclass(frozen=True)
class Design:
    """One table of predictors, scaled for the solver. Responses on the same rows share one.

    Attributes
    ----------
    table : (n, 1 + p)
        Column 0 is the intercept: ones, or zeros when none is fitted. Column 1 + j is
        ``(x_j - centre_j) / scale_j``, with a weighted mean square of one. It is all zero where
        the predictor carries no information in this table. The methods number columns likewise.
    row_weights : (n,)
        Positive sample weights. The products do not apply them.
    centre, scale : (p,)
        A sparse table is not centred; its columns without zeros are only shifted near to zero.
    spread : (p,)
        What `standardize` divides by: the standard deviation, or without an intercept the root
        mean square. Zero where the predictor carries no information.
    """

    table: PredictorTable
    row_weights: Floats
    centre: Floats
    scale: Floats
    spread: Floats

    @property
    def shape(self) -> tuple[int, int]:
        """The rows, and the columns with the intercept's."""
        return self.table.shape

    @property
    def size(self) -> int:
        """The number of stored entries, which is what a pass costs."""
        return self.table.size

    @property
    def is_lazy(self) -> bool:
        """Whether the table is outside memory, so that `matrix` must not be asked for."""
        return self.table.is_lazy

    @cached_property
    def matrix(self) -> Matrix:
        """The table as a row-major or CSR array, for the solver's kernels."""
        matrix = self.table.in_memory()
        return np.ascontiguousarray(matrix) if isinstance(matrix, np.ndarray) else matrix

    @cached_property
    def column_sums(self) -> Floats:
        """The weighted sum of each column."""
        return self.products(self.row_weights)

    def columns(self, columns: Positions) -> Floats:
        """Return some columns as a dense array."""
        return self.table.columns(columns)

    def products(self, vectors: Floats) -> Floats:
        """Return ``vectors @ X`` for a vector or for (m, n) of them, in one pass."""
        return vectors @ self.table

    def products_and_squares(self, vectors: Floats, squared: Floats) -> tuple[Floats, Floats]:
        """Return ``vectors @ X`` and ``squared @ X**2``, in one pass; both are (m, n)."""
        return self.table.products(vectors, squared, np.zeros(self.shape[1]))

    def row_squares(self, predictors: Indices) -> Floats:
        """Sum the squares of some standardised predictors in each row, in one pass."""
        varying, factors = predictors[self.spread[predictors] > 0], np.zeros(self.shape[1])
        factors[varying + 1] = (self.scale[varying] / self.spread[varying]) ** 2
        # A sparse table is not centred, though it may have an intercept.
        means = self.column_sums * self.column_sums[0] / self.row_weights.sum() ** 2
        return self.table.row_squares(factors, means)

    def kurtosis(self) -> Floats:
        """Return the mean fourth power of each standardised predictor, (p,), without weights."""
        return self.table.kurtosis()[1:]

    def with_predictors(self, predictors: Indices) -> "Design":
        """Keep the intercept and the given predictors, as a dense table in memory."""
        return Design(
            DenseTable(np.ascontiguousarray(self.columns(np.concatenate([[0], predictors + 1])))),
            self.row_weights,
            self.centre[predictors],
            self.scale[predictors],
            self.spread[predictors],
        )

    def take(self, rows: Indices) -> "Design":
        """Keep some rows, with the centres and scales of all of them."""
        return replace(self, table=self.table.take(rows), row_weights=self.row_weights[rows])


def scale_design(table: PredictorTable | Matrix, weights: Floats, fit_intercept: bool) -> Design:
    """Scale one table. Only float64 tables, and small ones in memory, are copied for that."""
    table = as_table(table)
    if isinstance(table, SparseTable):
        return _sparse_design(table.values, weights, fit_intercept)
    n, p = table.shape
    scaled: PredictorTable
    if table.is_float64 or (table.size <= BLOCK_ENTRIES and not table.is_lazy):
        matrix = np.empty((n, 1 + p))
        matrix[:, 0], matrix[:, 1:] = fit_intercept, table.toarray()
        centre, spread = column_moments(matrix, weights, fit_intercept, first=1)
        scaled = DenseTable(matrix)
    else:
        centre, spread = table.moments(weights, fit_intercept)
        factor = (spread > 0) / np.where(spread > 0, spread, 1.0)
        intercept = DenseTable(np.full((n, 1), float(fit_intercept)))
        scaled = JoinedTable((intercept, ScaledTable(table, centre, factor)))
    design = Design(scaled, weights, centre, np.where(spread > 0, spread, 1.0), spread)
    if fit_intercept and isinstance(scaled, JoinedTable):  # Centred columns need no pass to sum.
        vars(design)["column_sums"] = np.append(weights.sum(), np.zeros(p))
    return design


def _sparse_design(table: sparse.csr_array, weights: Floats, fit_intercept: bool) -> Design:
    n, p = table.shape
    table = sparse.csr_array(table, copy=True)
    table.sum_duplicates()
    shares = np.repeat(weights / weights.sum(), np.diff(table.indptr))
    is_full = np.bincount(table.indices, minlength=p) == n
    # Only a column without zeros can lie far from zero, and shifting it costs no sparsity.
    centre = table[[0]].toarray()[0] * is_full * fit_intercept
    offsets = table.data - centre[table.indices]
    reach = np.zeros(p)
    np.maximum.at(reach, table.indices, np.abs(offsets))
    reach[reach <= CONSTANT_SPREAD * np.abs(centre)] = np.inf
    relative = offsets / reach[table.indices]
    reach[np.isinf(reach)] = 1.0

    def column_means(values: Floats | float) -> Floats:
        return np.bincount(table.indices, shares * values, p).astype(float)

    size = spread = np.sqrt(column_means(relative**2))
    if fit_intercept:
        mean = column_means(relative)
        share_of_zeros = np.where(is_full, 0.0, np.maximum(1 - column_means(1.0), 0))
        variance = column_means((relative - mean[table.indices]) ** 2) + share_of_zeros * mean**2
        spread = np.sqrt(variance)
    size = np.where(spread > 0, size, 1.0)
    table.data = relative * ((spread > 0) / size)[table.indices]
    intercept = sparse.csr_array(np.full((n, 1), float(fit_intercept)))
    matrix = sparse.csr_array(sparse.hstack([intercept, table], format="csr"))
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
    return Design(SparseTable(matrix), weights, centre, size * reach, spread * reach)
