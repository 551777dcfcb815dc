"""Tables of predictors, and the residuals of terms after regression on a subset."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from mqdi._arrays import Floats, Indices, Mask
from mqdi._selection.candidates import Batch
from mqdi._solver.problem import Experiment
from mqdi._statistics.contrasts import whitening

# A column that keeps less of its length than this beside others is one of their combinations.
COLLINEAR = 1e-7
# The same for a direction within a term, which is found from squares and so less precisely.
DEPENDENT = 1e-5
# Terms are made dense in batches of about this many numbers.
LARGEST_BATCH = 200_000


class Span(NamedTuple):
    """Some predictors, and orthonormal columns that span them and the intercept.

    Fixed effects are in every span, though not in its `basis`, which is orthogonal to them.
    `freedom` is the number of rows less the rank of both.
    """

    predictors: Indices
    basis: Floats
    freedom: float


class TermResiduals(NamedTuple):
    """Some terms' residuals after regression on a span, or their products with some vectors.

    Attributes
    ----------
    values : (B, d, n), or (B, d, m) for products
        Orthonormal rows; those beyond a term's rank are zero.
    ranks : (B,)
    loadings : (B, d, d)
        Each column's residuals, as a combination of those rows. A wide term keeps the user's
        units, which mean the same in every experiment. A single column has a mean square of one.
    """

    values: Floats
    ranks: Floats
    loadings: Floats


class TableBlock:
    """One table, with the experiments that observe their responses on its subjects.

    Every vector over rows is multiplied by `root`, the square root of the row weights, so that
    plain inner products count weights as repeats. Sampling weights do not add rows: they move
    from the scores to the predictors, which keeps the products and makes each row count once.
    """

    def __init__(self, first: Experiment, experiments: list[int], is_sampled: bool) -> None:
        self.design, self.absorption = first.design, first.absorption
        self.experiments, self._is_sampled = experiments, is_sampled
        weights = self.design.row_weights
        self.counts = np.ones(len(weights)) if is_sampled else weights
        self.root = np.sqrt(weights / weights.mean() if is_sampled else weights)
        self.n_rows = float(self.counts.sum())

    def span(self, predictors: Indices) -> Span:
        """Find a basis for the intercept and some predictors."""
        basis = self._orthonormal(self.columns(np.append(-1, predictors)))
        n_absorbed = 0 if self.absorption is None else self.absorption.rank
        return Span(predictors, basis, self.n_rows - n_absorbed - basis.shape[1])

    @cached_property
    def empty_span(self) -> Span:
        """The span of the intercept and any fixed effects."""
        return self.span(np.empty(0, np.int64))

    def columns(self, predictors: Indices) -> Floats:
        """Return some predictors as a dense table, less any fixed effects; -1 is the intercept."""
        return self.root[:, None] * self.demeaned(self.design.columns(predictors + 1))

    def demeaned(self, values: Floats) -> Floats:
        """Take any fixed effects out of some unweighted columns."""
        return values if self.absorption is None else self.absorption.demean(values)

    def weighted(self, span: Span, vectors: Floats) -> Floats:
        """Prepare `vectors`, (n, m), to be correlated with the residuals of terms."""
        if self._is_sampled:
            return vectors
        return residuals(self.demeaned(vectors) * self.root[:, None], span.basis)

    def residualise(self, span: Span, batch: Batch) -> TermResiduals:
        """Regress some terms on a span and their own main effects."""
        left = self._residuals(span, batch.columns)
        if batch.main_effects.size:
            others, _, _ = self._whitened(self._residuals(span, batch.main_effects))
            left -= left @ others.swapaxes(1, 2) @ others
        whitened = self._whitened(left * self.root if self._is_sampled else left)
        if batch.columns.shape[1] > 1:
            whitened.loadings[:] *= self.design.scale[batch.columns][:, None]
        return whitened

    def correlations(self, span: Span, batch: Batch, vectors: Floats) -> TermResiduals:
        """Multiply the residuals of any number of terms with some `weighted` vectors."""
        pieces = []
        for piece in batch.pieces(LARGEST_BATCH // len(self.root)):
            found = self.residualise(span, piece)
            pieces.append(found._replace(values=found.values @ vectors))
        return TermResiduals._make(map(np.concatenate, zip(*pieces, strict=True)))

    def explained(self, span: Span, batches: Sequence[Batch], vectors: Floats) -> Floats:
        """Return the squares of some `weighted` vectors that each term explains, (terms, m)."""
        squares = np.empty((sum(len(each.places) for each in batches), vectors.shape[1]))
        for batch in batches:
            squares[batch.places] = np.square(self.correlations(span, batch, vectors).values).sum(1)
        return squares

    def residuals_on_others(self, predictors: Indices) -> Floats:
        """Return each predictor's residuals on the others; zero where they determine it."""
        columns = self.columns(np.append(-1, predictors))
        left, singular, right = np.linalg.svd(columns, full_matrices=False)
        is_real = singular > COLLINEAR * np.sqrt(self.n_rows)
        duals = (left[:, is_real] / singular[is_real]) @ right[is_real, 1:]
        is_independent = (right[is_real, 1:] ** 2).sum(axis=0) > 1 - COLLINEAR
        squares = np.where(is_independent, np.einsum("ij,ij->j", duals, duals), np.inf)
        return duals / squares

    def can_replace(self, span: Span, batch: Batch, units: Floats, least: float) -> Mask:
        """Tell which terms, (m, B), would explain a `least` share of each of some unit vectors.

        Each vector is a member's residuals on the others, as if that member had left the span.
        """
        left = self._residuals(span, batch.columns)
        shared = self.columns(batch.columns.ravel()).T.reshape(left.shape) @ units
        apart = left @ left.swapaxes(1, 2) + COLLINEAR * np.eye(left.shape[1])
        odds = np.einsum("bdm,bdm->mb", shared, np.linalg.solve(apart, shared))
        return odds > least / (1 - least)

    def _residuals(self, span: Span, columns: Indices) -> Floats:
        left = residuals(self.columns(columns.ravel()), span.basis)
        return left.T.reshape(*columns.shape, len(left))

    def _whitened(self, left: Floats) -> TermResiduals:
        if left.shape[1] == 1:
            return self._normalised(left, np.einsum("bdn,bdn->b", left, left))
        gram = left @ left.swapaxes(1, 2)
        whitener, ranks = whitening(gram, DEPENDENT**2 * self.n_rows)
        return TermResiduals(whitener @ left, ranks, whitener @ gram)

    def _normalised(self, values: Floats, squares: Floats) -> TermResiduals:
        least = COLLINEAR**2 * self.n_rows
        ranks = (squares > least).astype(float)
        values *= (ranks / np.sqrt(np.maximum(squares, least)))[:, None, None]
        return TermResiduals(values, ranks, ranks[:, None, None] * self.n_rows**0.5)

    def _orthonormal(self, columns: Floats) -> Floats:
        # LAPACK directly, since on small tables the wrappers take longer than the work.
        factors, _, reflectors, _, _ = lapack.dgeqp3(columns)
        rank = np.count_nonzero(np.abs(factors.diagonal()) > COLLINEAR * np.sqrt(self.n_rows))
        return lapack.dorgqr(factors[:, :rank], reflectors[:rank])[0] if rank else columns[:, :0]


def residuals(columns: Floats, basis: Floats) -> Floats:
    """Take the span of an orthonormal `basis` out of some columns."""
    return columns - basis @ (basis.T @ columns)
