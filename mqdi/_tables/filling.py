"""Fill a table's gaps with their expected values, given a few correlated columns of the same row.

A column that is filled with its mean lacks part of its effect, which a correlated column then
seems to have. The expected value leaves a remainder that those columns cannot predict.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mqdi._arrays import Floats, Indices
from mqdi._compiling import kernel
from mqdi._tables.arrays import DenseTable, SparseTable
from mqdi._tables.table import ColumnSummary, Positions, PredictorTable, block_slices


@dataclass(frozen=True, eq=False)
class FillRule:
    """What fills the gaps of p columns. It holds no rows.

    Attributes
    ----------
    mean, spread : (p,)
    targets : (t,)
        The columns that have neighbours, in increasing order. The others are filled by `mean`.
    neighbours : (t, k)
        The columns that each is regressed on; -1 stands for none.
    correlations : (t, k + 1, k + 1)
        Of the neighbours and, last, the target. Each matrix is positive definite.
    bounds : (t, 2)
        The target's range in the training rows, which no filled value leaves.
    """

    mean: Floats
    spread: Floats
    targets: Indices
    neighbours: Indices
    correlations: Floats
    bounds: Floats

    def only_for(self, columns: Indices) -> "FillRule":
        """Forget the neighbours of all but some columns."""
        return self._with_targets(np.flatnonzero(np.isin(self.targets, columns)))

    def renumbered(self, places: Indices, width: int) -> "FillRule":
        """Suit a table of some `width` that has column j at ``places[j]``, or lacks it if -1."""
        has, moments = places >= 0, np.zeros((2, width))
        moments[:, places[has]] = self.mean[has], self.spread[has]
        targets, neighbours = places[self.targets], np.append(places, -1)[self.neighbours]
        moved = FillRule(
            moments[0], moments[1], targets, neighbours, self.correlations, self.bounds
        )
        return moved._with_targets(np.argsort(targets)[np.count_nonzero(targets < 0) :])

    def _with_targets(self, kept: Indices) -> "FillRule":
        fields = ("targets", "neighbours", "correlations", "bounds")
        return replace(self, **{name: getattr(self, name)[kept] for name in fields})

    def fill(self, table: PredictorTable) -> PredictorTable:
        """Return the table without NaN. One that is not held as float64 is filled as it is read."""
        if not table.is_lazy and not table.summary.n_missing.any():
            return table
        filled: PredictorTable = FilledTable(table, self, np.arange(table.shape[1]))
        if len(self.targets) == 0:
            filled = table.filled(self.mean)
        elif isinstance(table, SparseTable):
            matrix = table.values.copy()
            gaps = np.flatnonzero(np.isnan(matrix.data))
            rows, columns = matrix.indptr.searchsorted(gaps, "right") - 1, matrix.indices[gaps]
            for part in block_slices(*table.shape):
                if len(own := np.flatnonzero((columns >= part.start) & (columns < part.stop))):
                    block = filled.columns(part)
                    matrix.data[gaps[own]] = block[rows[own], columns[own] - part.start]
            return SparseTable(matrix)
        return DenseTable(filled.toarray()) if table.is_float64 else filled


class FilledTable(PredictorTable):
    """The columns `shown` of a table, filled from its other columns whenever they are read."""

    def __init__(self, table: PredictorTable, rule: FillRule, shown: Indices) -> None:
        self._table, self._rule, self._shown = table, rule, shown
        self.shape = (table.shape[0], len(shown))

    @property
    def is_lazy(self) -> bool:
        return self._table.is_lazy

    def columns(self, columns: Positions) -> Floats:
        rule, wanted = self._rule, self._shown[columns]
        block = np.array(self._table.columns(wanted), order="F")
        has_gaps = np.isnan(block).any(axis=0)
        (regressed,) = (has_gaps & np.isin(wanted, rule.targets)).nonzero()
        for part in block_slices(len(block), len(regressed)):
            own = rule.targets.searchsorted(wanted[regressed[part]])
            inputs = np.setdiff1d(rule.neighbours[own], -1)
            # The last column is all missing, and stands for the neighbour -1.
            scores = np.full((len(block), len(inputs) + 1), np.nan)
            scores[:, :-1] = (self._table.columns(inputs) - rule.mean[inputs]) / rule.spread[inputs]
            places = np.where(
                rule.neighbours[own] < 0, -1, inputs.searchsorted(rule.neighbours[own])
            )
            gaps, which = np.isnan(block[:, regressed[part]]).nonzero()
            expected = np.zeros(len(gaps))
            known = scores[gaps[:, None], places[which]]
            _expect(known, rule.correlations[own].astype(np.float64), which.copy(), expected)
            column = rule.targets[own][which]
            values = rule.mean[column] + rule.spread[column] * expected
            block[gaps, regressed[part][which]] = np.clip(values, *rule.bounds[own][which].T)
        np.copyto(block, rule.mean[wanted], where=np.isnan(block))
        return block

    def take(self, rows: Positions) -> "FilledTable":
        return FilledTable(self._table.take(rows), self._rule, self._shown)

    def select(self, columns: Positions) -> "FilledTable":
        return FilledTable(self._table, self._rule, self._shown[columns])

    # A pass goes through the table's own kernels with means in the gaps, and reads again only the
    # columns that have neighbours.

    @cached_property
    def _with_means(self) -> PredictorTable:
        is_whole = np.array_equal(self._shown, np.arange(self._table.shape[1]))
        table = self._table if is_whole else self._table.select(self._shown)
        return table.filled(self._rule.mean[self._shown])

    @cached_property
    def _regressed(self) -> Indices:
        return np.flatnonzero(np.isin(self._shown, self._rule.targets))

    def products(self, vectors: Floats, squared: Floats, centre: Floats) -> tuple[Floats, Floats]:
        first, second = self._with_means.products(vectors, squared, centre)
        own = self._regressed
        first[:, own], second[:, own] = PredictorTable.products(
            self.select(own), vectors, squared, centre[own]
        )
        return first, second

    def moments(self, weights: Floats, centred: bool) -> tuple[Floats, Floats]:
        moments, own = np.array(self._with_means.moments(weights, centred)), self._regressed
        moments[:, own] = PredictorTable.moments(self.select(own), weights, centred)
        return moments[0], moments[1]

    def kurtosis(self) -> Floats:
        kurtosis, own = self._with_means.kurtosis(), self._regressed
        kurtosis[own] = PredictorTable.kurtosis(self.select(own))
        return kurtosis

    def row_squares(self, factors: Floats, centre: Floats) -> Floats:
        others, own = factors.copy(), self._regressed
        others[own] = 0.0
        squares = PredictorTable.row_squares(self.select(own), factors[own], centre[own])
        return squares + self._with_means.row_squares(others, centre)

    @cached_property
    def summary(self) -> ColumnSummary:
        return self._with_means.summary


@kernel
def _expect(known: Floats, correlations: Floats, which: Indices, expected: Floats) -> None:
    """Find each gap's conditional mean, by Cholesky's method on its neighbours that are there."""
    k = known.shape[1]
    factor, present, solved = np.empty((k + 1, k)), np.empty(k + 1, np.int64), np.empty(k)
    for gap in range(len(which)):
        matrix, m = correlations[which[gap]], 0
        for a in range(k):
            if np.isfinite(known[gap, a]):
                present[m] = a
                m += 1
        present[m] = k
        for a in range(m + 1):
            for b in range(min(a + 1, m)):
                total = matrix[present[a], present[b]]
                for c in range(b):
                    total -= factor[a, c] * factor[b, c]
                factor[a, b] = np.sqrt(total) if a == b else total / factor[b, b]
        for a in range(m):
            total = known[gap, present[a]]
            for c in range(a):
                total -= factor[a, c] * solved[c]
            solved[a] = total / factor[a, a]
            expected[gap] += factor[m, a] * solved[a]
