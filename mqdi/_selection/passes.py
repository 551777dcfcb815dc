"""Test all single columns of a table at once, in as few passes over it as possible."""

import copy
from collections.abc import Callable
from functools import partial

import numpy as np

from mqdi._arrays import Floats
from mqdi._selection.blocks import (
    COLLINEAR,
    DEPENDENT,
    LARGEST_BATCH,
    Span,
    TableBlock,
    TermResiduals,
    residuals,
)
from mqdi._selection.candidates import Batch, in_order
from mqdi._solver.problem import Experiment, Problem
from mqdi._statistics.absorption import Absorption
from mqdi._statistics.independence import Independence

# Directions are multiplied with a table this many at a time, to keep the products small.
_DIRECTIONS_AT_ONCE = 32
# A column's squares may stand in for its residuals' where their sums differ by less than this.
_MOST_EXPLAINED = 0.05


class ScannedBlock(TableBlock):
    """A block that tests most of its columns by products with the table, wherever that is stored.

    It keeps the last products, and the squared lengths of the columns' residuals.
    """

    _last: tuple[Span, Floats, Floats] | None = None
    _squares: Floats

    def for_least_squares(self) -> "ScannedBlock":
        """Return a copy in which sampling weights act as those of weighted least squares."""
        other = copy.copy(self)
        other._is_sampled, other._last = False, None
        return other

    def correlations(self, span: Span, batch: Batch, vectors: Floats) -> TermResiduals:
        """Multiply the residuals of any number of terms with some `weighted` vectors."""
        if not self._has_products(batch):
            return super().correlations(span, batch, vectors)
        products = self._from_last_pass(span, vectors)
        if products is None:
            products = (self._sampled_pass if self._is_sampled else self._pass)(span, vectors)
            self._last = span, vectors.copy(), products
        predictors = batch.columns[:, 0]
        return self._normalised(products.T[predictors, None], self._squares[predictors])

    def means_by_squares(self, batch: Batch, values: Floats) -> Floats:
        """Average `values`, (m, n), with weights that are the squares of each term's residuals.

        The columns' own squares stand in for those, which takes one pass. The result, (m, B), is
        NaN where the span of the last `correlations` explains too much of a column for that.
        """
        if not self._has_products(batch):
            return np.full((len(values), len(batch.places)), np.nan)
        predictors, weights = batch.columns[:, 0], self.root ** (4 if self._is_sampled else 2)
        squared = np.vstack([weights, values * weights])
        sums = self.design.products_and_squares(squared[:0], squared)[1][:, predictors + 1]
        is_close = np.abs(self._squares[predictors] - sums[0]) < _MOST_EXPLAINED * sums[0]
        return sums[1:] / np.where(is_close, sums[0], np.nan)

    def map_residuals(self, span: Span, batch: Batch, work: Callable[[Floats], Floats]) -> Floats:
        """Join the results, (m, B), of some `work` on the terms' residuals, (B, d, n)."""
        if self._is_most_columns(batch):
            sampled = self.root if self._is_sampled else 1.0
            own = partial(_on_residuals, work, self.absorption, self.root, span.basis, sampled)
            return np.hstack(self.design.table.map_blocks(own))[:, batch.columns[:, 0] + 1]
        pieces = batch.pieces(LARGEST_BATCH // len(self.root))
        return np.hstack([work(self.residualise(span, each).values) for each in pieces])

    def _is_most_columns(self, batch: Batch) -> bool:
        count, width = batch.columns.shape
        return width == 1 and not batch.main_effects.size and 4 * count > self.design.shape[1]

    def _has_products(self, batch: Batch) -> bool:
        return self._is_most_columns(batch) and not (self._is_sampled and self.absorption)

    def _from_last_pass(self, span: Span, vectors: Floats) -> Floats | None:
        """Combine the last pass's products, if it had the same span and its vectors span these."""
        if self._last is None or not np.array_equal(span.predictors, self._last[0].predictors):
            return None
        _, known, products = self._last
        if np.array_equal(known, vectors):
            return products
        mixture = np.linalg.lstsq(known, vectors, rcond=COLLINEAR)[0]
        error = np.linalg.norm(known @ mixture - vectors)
        return mixture.T @ products if error <= COLLINEAR * np.linalg.norm(vectors) else None

    def _pass(self, span: Span, vectors: Floats) -> Floats:
        """Return the products, and take the span's new directions off the squared lengths."""
        wanted = set(span.predictors.tolist())
        if self._last and wanted.issuperset(self._last[0].predictors.tolist()):
            last = self._last[0]
        else:  # A design's spreads are those beside the intercept and any fixed effects.
            last = self.empty_span
            self._squares = self.n_rows * (self.design.spread / self.design.scale) ** 2
        fresh = span.basis[:, :0]
        if added := wanted.difference(last.predictors.tolist()):
            left = residuals(residuals(self.columns(in_order(added)), last.basis), last.basis)
            fresh = self._orthonormal(left)
        # The vectors go with the first directions, so that one pass usually serves.
        first = self._products(np.hstack([vectors, fresh[:, :_DIRECTIONS_AT_ONCE]]))
        products, along = first[: vectors.shape[1]], first[vectors.shape[1] :]
        self._squares -= np.einsum("ij,ij->j", along, along)
        for start in range(_DIRECTIONS_AT_ONCE, fresh.shape[1], _DIRECTIONS_AT_ONCE):
            along = self._products(fresh[:, start : start + _DIRECTIONS_AT_ONCE])
            self._squares -= np.einsum("ij,ij->j", along, along)
        return products.copy()

    def _sampled_pass(self, span: Span, vectors: Floats) -> Floats:
        """Do the same for residuals that carry the whole of the weights, by expanding a square."""
        basis, weights = span.basis, self.root**2
        weighted, rank = weights[:, None] * basis, basis.shape[1]
        stacked = np.hstack([basis, weighted, residuals(self.root[:, None] * vectors, basis)])
        found, (squares,) = self.design.products_and_squares(
            stacked.T * self.root, weights[None] ** 2
        )
        along, mixed, products = np.split(found[:, 1:], [rank, 2 * rank])
        self._squares = squares[1:] + np.einsum(
            "ij,ij->j", along, basis.T @ weighted @ along - 2 * mixed
        )
        # What is left of a determined column is the rounding of that difference.
        self._squares[self._squares < DEPENDENT**2 * squares[1:]] = 0.0
        return products.copy()

    def _products(self, vectors: Floats) -> Floats:
        return self.design.products(vectors.T * self.root)[:, 1:]


def _on_residuals(
    work: Callable[[Floats], Floats],
    absorption: Absorption | None,
    root: Floats,
    basis: Floats,
    factors: Floats | float,
    columns: Floats,
    _: slice,
) -> Floats:
    columns = columns if absorption is None else absorption.demean(columns)
    left = residuals(root[:, None] * columns, basis).T * factors
    left /= np.maximum(np.linalg.norm(left, axis=1, keepdims=True), COLLINEAR)
    return work(left[:, None])


def make_blocks(problem: Problem, independence: Independence) -> list[ScannedBlock]:
    """Group the paired experiments that have the same subjects and the same columns."""
    blocks: list[ScannedBlock] = []
    subjects = independence.subjects
    for k, each in enumerate(problem.experiments):
        for block in blocks if independence.is_paired else []:
            is_same = np.array_equal(subjects[k], subjects[block.experiments[0]])
            first = problem.experiments[block.experiments[0]]
            if is_same and _have_equal_columns(each, first):
                block.experiments.append(k)
                break
        else:
            blocks.append(ScannedBlock(each, [k], independence.has_sampling_weights))
    return blocks


def _have_equal_columns(one: Experiment, other: Experiment) -> bool:
    """Tell whether two tables on the same subjects hold the same columns, in any units."""
    first, second = one.design, other.design
    if not np.array_equal(np.asarray(one.absorbed), np.asarray(other.absorbed)):
        return False
    if first is second:
        return True
    if not np.array_equal(first.row_weights, second.row_weights):
        return False
    # Two irregular sums of each column tell it from any other, and copy nothing.
    probes = np.sin(np.arange(1.0, len(first.row_weights) + 1) ** 2 * np.array([[1.0], [2.0]]))
    difference = first.products(probes) - second.products(probes)
    return bool(np.abs(difference).max() <= COLLINEAR)
