"""Tables of predictors, and what is left of their columns beside a subset."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from mqdi._selection.refits import Subset, in_order
from mqdi._solver.problem import Design, Floats, Indices, Problem

# A column that keeps less of its length than this beside others is one of their combinations.
COLLINEAR = 1e-7
# Directions are multiplied with a table this many at a time, to keep the products small.
_DIRECTIONS_AT_ONCE = 16


class Block:
    """One table, with the experiments that observe their responses on its subjects.

    Every vector over rows is multiplied by `root`, the square root of the row weights, so that
    plain inner products count weights as repeats.
    """

    def __init__(self, design: Design, experiments: list[int], subjects: Indices | None) -> None:
        self.design, self.experiments, self.subjects = design, experiments, subjects
        self.root = np.sqrt(design.row_weights)
        self.n_rows = float(design.row_weights.sum())
        self._explained_by: Subset | None = None
        self._explained = np.empty((len(self.root), 0))

    def basis(self, subset: Subset) -> Floats:
        """Return orthonormal columns that span the intercept and the subset."""
        return self._orthonormal(self.columns(in_order([-1, *subset])))

    def remainders(self, basis: Floats, predictors: Indices) -> Floats:
        """Return what `basis` leaves of some predictors, at length one, or zero if nothing."""
        columns = residuals(self.columns(predictors), basis)
        return columns * self._inverse_lengths(np.einsum("ij,ij->j", columns, columns))

    def own_parts(self, subset: Subset) -> Floats:
        """Return what the other members leave of each member; zero if they leave nothing."""
        columns = self.columns(in_order([-1, *subset]))
        left, singular, right = np.linalg.svd(columns, full_matrices=False)
        is_real = singular > COLLINEAR * np.sqrt(self.n_rows)
        duals = (left[:, is_real] / singular[is_real]) @ right[is_real, 1:]
        is_independent = (right[is_real, 1:] ** 2).sum(axis=0) > 1 - COLLINEAR
        squares = np.where(is_independent, np.einsum("ij,ij->j", duals, duals), np.inf)
        return duals / squares

    def correlations(self, subset: Subset, basis: Floats, vectors: Floats) -> Floats:
        """Multiply `vectors`, orthogonal to the subset's `basis`, with every remainder: (d, p).

        The remainders are never formed, since they would be a dense copy of the table.
        """
        if self._explained_by is None or not self._explained_by <= subset:
            self._left: Floats = np.where(self.design.spread > 0, self.n_rows, 0.0)
            fresh = basis
        elif subset == self._explained_by:
            fresh = basis[:, :0]
        else:
            added = self.columns(in_order(subset - self._explained_by))
            fresh = self._orthonormal(residuals(residuals(added, self._explained), self._explained))
        for start in range(0, fresh.shape[1], _DIRECTIONS_AT_ONCE):
            products = self._products(fresh[:, start : start + _DIRECTIONS_AT_ONCE])
            self._left -= np.einsum("ij,ij->j", products, products)
        self._explained_by, self._explained = subset, basis
        products = self._products(vectors)
        products *= self._inverse_lengths(self._left)
        return products

    def columns(self, predictors: Indices) -> Floats:
        """Return some predictors as a dense table; -1 is the intercept."""
        values = self.design.matrix[:, predictors + 1]
        return self.root[:, None] * (values if isinstance(values, np.ndarray) else values.toarray())

    def _products(self, vectors: Floats) -> Floats:
        return ((vectors.T * self.root) @ self.design.matrix)[:, 1:]

    def _orthonormal(self, columns: Floats) -> Floats:
        # LAPACK directly, since on small tables the wrappers take longer than the work.
        factors, _, reflectors, _, _ = lapack.dgeqp3(columns)
        rank = np.count_nonzero(np.abs(factors.diagonal()) > COLLINEAR * np.sqrt(self.n_rows))
        return lapack.dorgqr(factors[:, :rank], reflectors[:rank])[0] if rank else columns[:, :0]

    def _inverse_lengths(self, squares: Floats) -> Floats:
        least = COLLINEAR**2 * self.n_rows
        return (squares > least) / np.sqrt(np.maximum(squares, least))


def residuals(columns: Floats, basis: Floats) -> Floats:
    """Take the span of an orthonormal `basis` out of some columns."""
    return columns - basis @ (basis.T @ columns)


def make_blocks(problem: Problem, subjects: Sequence[Indices] | None) -> list[Block]:
    """Group the experiments. `subjects` numbers the rows of each, or is None if none is paired."""
    blocks: list[Block] = []
    for k, each in enumerate(problem.experiments):
        own = None if subjects is None else subjects[k]
        for block in blocks if own is not None else []:
            if np.array_equal(np.asarray(own), np.asarray(block.subjects)) and _have_equal_columns(
                each.design, block.design
            ):
                block.experiments.append(k)
                break
        else:
            blocks.append(Block(each.design, [k], own))
    return blocks


def _have_equal_columns(first: Design, second: Design) -> bool:
    """Tell whether two tables on the same subjects hold the same columns, in any units."""
    if first is second:
        return True
    if not np.array_equal(first.row_weights, second.row_weights):
        return False
    # Two irregular sums of each column tell it from any other, and copy nothing.
    probes = np.sin(np.arange(1.0, len(first.row_weights) + 1) ** 2 * np.array([[1.0], [2.0]]))
    difference = probes @ first.matrix - probes @ second.matrix
    return bool(np.abs(difference).max() <= COLLINEAR)
