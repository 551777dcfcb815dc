"""Score tests among relatives, by a linear mixed model for each contrast of the rank scores.

A contrast u has the covariance hK + (1 - h)I, for a kinship matrix K. Its heritability h is
estimated once, by restricted maximum likelihood, and each term is then tested by generalised
least squares, as in EMMAX (Kang et al. 2010, Nature Genetics 42, 348-354).
"""

from typing import Any

import numpy as np
from scipy import linalg

from mqdi._arrays import Floats, Indices
from mqdi._selection.blocks import TableBlock, TermResiduals
from mqdi._selection.calibration.p_values import RowwiseTests
from mqdi._selection.candidates import Batch
from mqdi._selection.score_tests import ScoreTests, times

_HERITABILITIES = np.append(np.arange(0, 1, 0.02), 0.995)
# The rotation of columns is one product with an n x n matrix, which is quick only for many.
_COLUMNS_AT_ONCE = 256


class Relatedness:
    """The eigenvectors of a kinship matrix, among the directions orthogonal to some predictors.

    Attributes
    ----------
    axes : (n, f)
    precisions : (heritabilities, f)
        The inverse variance along each axis.
    """

    def __init__(self, kinship: Floats, block: TableBlock, predictors: Indices) -> None:
        self._block, self._span, n = block, block.span(predictors), len(kinship)
        # With the identity added, only the span's own directions have the eigenvalue zero.
        shifted = kinship / kinship.diagonal().mean() + np.eye(n)
        shifted = block.weighted(self._span, block.weighted(self._span, shifted).T)
        values, vectors = linalg.eigh(shifted, overwrite_a=True, driver="evd")
        kept = slice(n - round(self._span.freedom), n)
        self.axes = vectors[:, kept]
        self.precisions = 1 / (1 + np.outer(_HERITABILITIES, np.maximum(values[kept], 1) - 2))
        self._variances: dict[bytes, Floats] = {}

    def fit(self, rotated: Floats) -> Indices:
        """Return the place of the likeliest heritability of some vectors along the `axes`."""
        deviances = self.axes.shape[1] * np.log(rotated**2 @ self.precisions.T)
        return (deviances - np.log(self.precisions).sum(axis=1)).argmin(axis=1)

    def rotate(self, batch: Batch) -> TermResiduals:
        """Return some terms' residuals along the `axes`."""
        found = self._block.residualise(self._span, batch)
        return found._replace(values=times(found.values, self.axes))

    def score_variances(self, batch: Batch) -> Floats:
        """Return x'V^(-1)x for some single columns at every heritability. It serves all scores."""
        if (key := batch.columns.tobytes()) not in self._variances:
            pieces = (self.rotate(each).values[:, 0] for each in batch.pieces(_COLUMNS_AT_ONCE))
            self._variances[key] = np.vstack([each**2 @ self.precisions.T for each in pieces])
        return self._variances[key]


class RelatedScoreTests(ScoreTests):
    """The tests on one table of relatives: both sides of each correlation are whitened first."""

    def __init__(self, relatedness: Relatedness, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._relatedness, self._axes = relatedness, relatedness.axes
        rotated = [self._scores(i) @ self._axes for i in range(len(self._whiteners))]
        self._heritabilities = [relatedness.fit(each) for each in rotated]
        self._factors = [np.sqrt(relatedness.precisions[each]) for each in self._heritabilities]
        pairs = zip(rotated, self._factors, strict=True)
        self._whitened = [_orthonormal((own * factors)[:, None])[:, 0] for own, factors in pairs]

    def _correlations(self, batch: Batch) -> tuple[list[TermResiduals], list[Floats]]:
        factors, scores = np.vstack(self._factors), np.vstack(self._whitened)
        (block,), (span,) = self._layout.blocks, self.spans
        found = block.correlations(span, batch, self._axes @ (factors * scores).T)
        if batch.columns.shape[1] == 1:
            own = np.concatenate(self._heritabilities)
            variances = self._relatedness.score_variances(batch)[:, None, own]
            found.values[:] /= np.sqrt(np.where(variances > 0, variances, np.inf))
        else:
            renumbered = batch._replace(places=np.arange(len(batch.places)))
            for piece in renumbered.pieces(_COLUMNS_AT_ONCE):
                columns = self._relatedness.rotate(piece).values
                for j, own in enumerate(factors):
                    found.values[piece.places, :, j] = _orthonormal(columns * own) @ scores[j]
        return [found], np.split(found.values, np.cumsum(self._dimensions[:-1], dtype=int), axis=2)

    def _rows(self, hypotheses: Indices, batch: Batch) -> list[RowwiseTests]:
        """Turn the whitened vectors back to the rows, where a rare variant is still rare."""
        found, tests = self._relatedness.rotate(batch), []
        for h in np.unique(hypotheses):
            (pairs,) = (hypotheses == h).nonzero()
            (i,), freedom = self._layout.components_of[h], self._freedom[[0] * len(pairs)]
            for factors, scores in zip(self._factors[i], self._whitened[i], strict=True):
                columns = times(_orthonormal(found.values[pairs] * factors), self._axes.T)
                own = np.broadcast_to(self._axes @ scores, (len(pairs), 1, len(self._axes)))
                tests.append(RowwiseTests(pairs, (0,), columns, own, found.ranks[pairs], freedom))
        return tests


def _orthonormal(rows: Floats) -> Floats:
    """Make each set of rows, (B, d, n), orthonormal by the least change. Zero rows stay zero."""
    squares, axes = np.linalg.eigh(rows @ rows.swapaxes(1, 2))
    is_real = squares > 1e-10 * squares[:, -1:]
    scaled = axes * (is_real / np.sqrt(np.where(is_real, squares, 1.0)))[:, None]
    return scaled @ axes.swapaxes(1, 2) @ rows
