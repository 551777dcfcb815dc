"""Blocks of a dense or sparse table, and what LAPACK does with them."""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from mqdi._solver.problem import Floats, Indices, Matrix


def take_block(matrix: Matrix, rows: Indices | None, columns: Indices) -> Matrix:
    """Return some rows, or all, of some columns. What is asked for whole is not copied."""
    is_whole = len(columns) == matrix.shape[1] and bool((np.diff(columns) > 0).all())
    if not isinstance(matrix, np.ndarray):
        matrix = matrix if rows is None else matrix[rows]
        return matrix if is_whole else matrix[:, columns]
    if rows is not None and not is_whole and 4 * len(columns) < matrix.shape[1]:
        return matrix[np.ix_(rows, columns)]
    matrix = matrix if rows is None else matrix.take(rows, axis=0)
    return matrix if is_whole else matrix.take(columns, axis=1)


def dense_block(matrix: Matrix, rows: Indices | None, columns: Indices) -> Floats:
    """Return `take_block` as an array."""
    return as_array(take_block(matrix, rows, columns))


def as_array(matrix: Matrix) -> Floats:
    """Return a matrix as an array, however it is stored."""
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def scale_rows(matrix: Matrix, factors: Floats) -> Matrix:
    """Multiply each row by its factor."""
    if isinstance(matrix, np.ndarray):
        return matrix * factors[:, None]
    data = matrix.data * factors.repeat(np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def invert(square: Floats) -> tuple[Floats, float]:
    """Return the inverse, and the least pivot, which is rounding if there is no inverse."""
    # LAPACK reads rows as columns, and the transpose of its answer undoes that.
    factors, swaps, _ = lapack.dgetrf(square.T)
    identity = np.eye(len(square), order="F")
    # Unlike dgetri, this lets other threads run.
    inverse, _ = lapack.dgetrs(factors, swaps, identity, overwrite_b=True)
    return inverse.T, float(np.abs(factors.diagonal()).min())
