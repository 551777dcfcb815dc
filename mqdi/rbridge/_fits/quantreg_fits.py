"""Weighted lassos solved by quantreg, in the solver's units."""

from typing import Any

import numpy as np

from mqdi._arrays import Floats, Indices
from mqdi._solver.problem import Problem
from mqdi.rbridge._live import session

# quantreg factorises a dense matrix as wide as its table, so wider tables go to it in pieces.
_MOST_COLUMNS, _COLUMNS_PER_ROUND = 300, 40
# Columns have unit size, so a score this small beside the number of rows is rounding.
_NO_SCORE = 1e-10


class WeightedLasso:
    """One experiment, with an L1 weight for each predictor in the user's units."""

    def __init__(self, problem: Problem, k: int, l1_weights: Floats) -> None:
        self.experiment = problem.experiments[k]
        design = self.design = self.experiment.design
        self.weights = np.concatenate([[0.0], l1_weights / design.scale])
        # R refuses constant columns, and an infinite weight bars a slope.
        is_usable = [problem.fit_intercept and not problem.absorbs, *(design.spread > 0)]
        self.columns = np.flatnonzero(is_usable & (self.weights < np.inf))
        # rq drops its weights for the lasso. The check loss is homogeneous, so the rows carry them,
        # at a mean of one since quantreg's tolerances are absolute.
        self.rows = design.row_weights / design.row_weights.mean()

    def fit_levels(self, method: str) -> Floats:
        """Return quantreg's (M, 1 + p) coefficients, by one of its methods."""
        columns, levels = self.columns, self.experiment.levels
        coefficients = np.zeros((len(levels), len(self.weights)))
        if len(columns):
            found = self._ask("fit_levels", columns, levels=levels, method=method)
            coefficients[:, columns] = found.reshape(-1, len(columns))
        return coefficients

    def best_fit(self, level: float) -> tuple[Floats, Any]:
        """Return one cell's optimum as nearly as quantreg can, however wide or singular the table.

        With the coefficients comes each row's sum of fixed effects, or zero.
        """
        columns, coefficients = self.columns, np.zeros(len(self.weights))
        if (factors := self.experiment.absorbed) is not None:
            codes = np.transpose(sorted(factors, key=lambda each: -len(np.unique(each))))
            found = self._ask("fit_with_factors", columns, level=level, codes=codes, rows=self.rows)
            coefficients[columns], effects = np.split(found, [len(columns)])
            return coefficients, effects
        if len(columns) > _MOST_COLUMNS:
            columns = self._columns_needed(level)
        if len(columns):
            coefficients[columns] = self._ask("best_fit", columns, level=level)
        return coefficients, 0.0

    def _columns_needed(self, level: float) -> Indices:
        """Add columns until quantreg's duals prove that no other can lower the objective."""
        design, columns, weights = self.design, self.columns, self.weights[self.columns]
        is_in = weights == 0
        is_in[0] = True
        while True:
            duals = self._ask("duals", columns[is_in], level=level)
            gains = np.abs(design.products(duals * design.row_weights))[columns] - weights
            (wanted,) = (~is_in & (gains > _NO_SCORE * design.row_weights.sum())).nonzero()
            if len(wanted) == 0:
                return columns[is_in]
            is_in[wanted[np.argsort(-gains[wanted])[:_COLUMNS_PER_ROUND]]] = True

    def _ask(self, function: str, columns: Indices, **arguments: Any) -> Floats:
        return session.call(
            "quantreg.R",
            function,
            needs=["quantreg"],
            x=self.design.columns(columns) * self.rows[:, None],
            y=self.experiment.response * self.rows,
            weights=self.weights[columns] / self.design.row_weights.mean(),
            **arguments,
        )
