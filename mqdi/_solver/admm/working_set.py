"""The rows and columns that the iteration works on, and how they are chosen.

As in the simplex's windows, the other rows keep their duals and the other columns stay at zero.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from mqdi._arrays import Floats, Indices, Matrix
from mqdi._solver.admm.programmes import Estimate, Programmes
from mqdi._solver.blocks import as_array, scale_rows, take_block
from mqdi._threads import Checkpoint

# A column's metric over its weight and the root of the rows; found by counting iterations.
_COLUMN_METRIC = 0.75
# Relative to a column's square. It keeps dependent columns within reach of single precision.
_RIDGE = 1e-5
# A block with this many columns for each row is inverted by rows, which needs a larger ridge.
_WIDE_RATIO, _WIDE_RIDGE = 1.25, 0.02
# A step of the cross-product takes this many multiplications: about a tenth of a second.
_GRAM_STEP = 8e9
# Beyond this share of the columns, taking all costs less than taking the others in later.
_NEARLY_ALL = 0.8


class Selection(NamedTuple):
    """Some rows and columns of a table, in order."""

    rows: Indices
    columns: Indices


class WorkingSet:
    """A block of the table in single precision, and the inverse that each iteration applies.

    Attributes
    ----------
    kinks
        The places of its rows and columns among all kinks.
    metric : (kinks,)
        The weight of each kink's violation. It is one for a row of average weight, and zero for
        a column that is not penalised.
    is_wide
        Whether the inverse is that of a matrix of rows by rows, through Woodbury's identity.
    """

    def __init__(
        self, programmes: Programmes, selection: Selection, checkpoint: Checkpoint
    ) -> None:
        design, n = programmes.design, programmes.n_rows
        self.rows, self.columns = rows, columns = selection
        self.kinks = np.concatenate([rows, n + columns])
        self.has_all_rows = len(rows) == n
        self.unit = float(design.row_weights.mean())
        block = take_block(design.matrix, None if self.has_all_rows else rows, columns)
        self.block = block.astype(np.float32)
        row_metric = (design.row_weights[rows] / self.unit).astype(np.float32)
        typical_weights = np.median(programmes.weights[:, columns], axis=0) / self.unit
        column_metric = (_COLUMN_METRIC * np.sqrt(n) * typical_weights).astype(np.float32)
        self.metric = np.concatenate([row_metric, column_metric])
        self.is_wide = len(columns) > _WIDE_RATIO * len(rows) and bool(row_metric.all())
        if self.is_wide:
            self._column_shares = 1 / np.maximum(column_metric, np.float32(_WIDE_RIDGE * len(rows)))
            transposed = (
                self.block.T if isinstance(block, np.ndarray) else sparse.csr_array(self.block.T)
            )
            gram = _gram(transposed, self._column_shares, checkpoint)
            self._inverse = _ridge_inverse(gram, 1 / row_metric)
        else:
            self._gram = _gram(self.block, row_metric, checkpoint)
            self._ridge = _RIDGE * np.maximum(self._gram.diagonal(), len(rows))
            self._inverse = _ridge_inverse(self._gram, column_metric + self._ridge)

    def regress(self, targets: Floats, outside_scores: np.ndarray, out: Floats) -> None:
        """Fit `targets`, (F, kinks), by least squares in the metric; write the fitted values.

        A column's fitted value is its coefficient. The scores are added to the normal equations.
        """
        # No large matrix is transposed, which can take the BLAS longer than the product itself.
        n, metric = len(self.rows), self.metric
        from_columns = targets[:, n:] * metric[n:] + outside_scores
        if self.is_wide:
            alone = from_columns * self._column_shares
            duals = (targets[:, :n] - (self.block @ alone.T).T) @ self._inverse
            out[:, n:] = alone + duals @ self.block * self._column_shares
            out[:, :n] = targets[:, :n] - duals / metric[:n]
        else:
            out[:, n:] = (targets[:, :n] * metric[:n] @ self.block + from_columns) @ self._inverse
            out[:, :n] = (self.block @ out[:, n:].T).T

    def inverse_among(self, places: Indices) -> Floats:
        """Invert the cross-product of some of the unpenalised columns."""
        if self.is_wide:
            gram = _gram(self.block[:, places], self.metric[: len(self.rows)], lambda: None)
            return _ridge_inverse(gram, _RIDGE * np.maximum(gram.diagonal(), len(self.rows)))
        if len(places) == len(self.columns):
            return self._inverse
        return _ridge_inverse(self._gram[np.ix_(places, places)], self._ridge[places])


def _ridge_inverse(gram: Floats, ridge: Floats) -> Floats:
    """Invert a cross-product plus a diagonal, which grows until rounding allows that."""
    while True:
        square = gram.copy()
        square.flat[:: len(square) + 1] += ridge
        factor, failed = lapack.spotrf(square.T, overwrite_a=True)
        if not failed:
            break
        ridge = ridge + 10 * np.maximum(ridge.min(), _RIDGE * gram.diagonal())
    upper, _ = lapack.spotri(factor, overwrite_c=True)
    inverse = upper + upper.T
    inverse.flat[:: len(inverse) + 1] /= 2
    return np.ascontiguousarray(inverse)


def _gram(block: Matrix, row_metric: np.ndarray, checkpoint: Checkpoint) -> np.ndarray:
    n, width = block.shape
    is_weighted = bool((row_metric != 1).any())
    stride = n if sparse.issparse(block) else max(int(_GRAM_STEP / width**2), 256)
    gram = np.zeros((width, width), np.float32)
    for first in range(0, n, stride):
        part = block if stride >= n else block[first : first + stride]
        if is_weighted:
            part = scale_rows(part, np.sqrt(row_metric[first : first + stride]))
        gram += as_array(part.T @ part)
        checkpoint()
    return gram


def nearest_rows(programmes: Programmes, estimate: Estimate, count: int) -> Indices:
    """List the rows that are among the `count` nearest to some fit, or are not yet on one side."""
    n, matrix = programmes.n_rows, programmes.design.matrix
    if count >= n:
        return np.arange(n)
    residuals = estimate.residuals[:, :n]
    distances = np.abs(residuals)
    if not isinstance(matrix, np.ndarray):  # The fit moves most at a rare level's rows.
        squares = sparse.csr_array((matrix.data**2, matrix.indices, matrix.indptr), matrix.shape)
        distances /= np.sqrt(squares.sum(axis=1)) + 1e-30
    limits = np.partition(distances, count, axis=1)[:, [count]]
    is_undecided = (residuals == estimate.violations[:, :n]) | has_crossed(programmes, estimate)
    return np.flatnonzero(((distances <= limits) | is_undecided).any(axis=0))


def has_crossed(programmes: Programmes, estimate: Estimate) -> np.ndarray:
    """Mark the rows, (F, n), whose dual is of the other side of the fit."""
    n = programmes.n_rows
    return estimate.residuals[:, :n] * estimate.duals[:, :n] < 0


def likeliest_columns(
    programmes: Programmes, estimate: Estimate, share: float, most: int
) -> Indices:
    """List the columns in use, and at most `most` whose score is this `share` of their weight."""
    n, weights = programmes.n_rows, programmes.weights
    with np.errstate(divide="ignore", invalid="ignore"):
        pressure = np.nan_to_num(np.abs(estimate.balanced[:, n:]) / weights, nan=np.inf).max(axis=0)
    is_used = (estimate.residuals[:, n:] != estimate.violations[:, n:]).any(axis=0)
    is_used |= (weights == 0).any(axis=0)
    design = programmes.design
    is_informative = np.concatenate([design.column_sums[:1] > 0, design.spread > 0])
    (others,) = (is_informative & ~is_used & (pressure >= share)).nonzero()
    others = others[np.argsort(-pressure[others], kind="stable")[:most]]
    columns = np.union1d(np.flatnonzero(is_used & is_informative), others)
    is_nearly_all = len(columns) > _NEARLY_ALL * is_informative.sum()
    return np.flatnonzero(is_informative) if is_nearly_all else columns
