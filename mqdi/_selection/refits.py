"""Unpenalised fits of many subsets, each started from the last."""

from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

import numpy as np

from mqdi._solver.fits import Fit
from mqdi._solver.problem import Floats, Indices, Problem
from mqdi._solver.simplex.driver import SimplexSolver
from mqdi._solver.ties import rank_scores, snapped_residuals

Subset: TypeAlias = frozenset[int]

# No score can pay this L1 weight.
_SHUT_OUT = 1e100


def in_order(predictors: Iterable[int]) -> Indices:
    """List some predictors by position."""
    return np.array(sorted(predictors), dtype=np.int64)


class Refit(NamedTuple):
    """A subset's fit: each cell's loss, and by experiment the rest, with a row for each level."""

    loss: Floats
    slopes: list[Floats]
    residuals: list[Floats]
    scores: list[Floats]


class Refitter:
    """Keeps one solver on a small pool of columns, and shuts out those that a subset lacks."""

    def __init__(self, problem: Problem, n_threads: int) -> None:
        self._problem, self._n_threads = problem, n_threads
        self._pool: Subset | None = None
        self._likely: Subset = frozenset()
        self._last: tuple[Subset, Refit] | None = None

    def expect(self, predictors: Indices) -> None:
        """Name the predictors worth a place in the pool when it is next drawn up."""
        self._likely = frozenset(predictors.tolist())

    def loss(self, subset: Subset) -> float:
        """Return the subset's least loss, on the objective's scale."""
        return float(self._solve(subset)[0].loss.sum())

    def fit(self, subset: Subset) -> Refit:
        """Fit the subset, whose slopes come in order of position."""
        if self._last is not None and self._last[0] == subset:
            return self._last[1]
        fit, places = self._solve(subset)
        columns = np.concatenate([[0], places + 1])
        coefficients = np.zeros((self._problem.n_cells, 1 + len(self._columns)))
        coefficients[fit.cells, fit.columns] = fit.values
        refit = Refit(fit.loss, [], [], [])
        for k, duals in enumerate(self._solver.duals):
            each = self._narrow.experiments[k]
            own = coefficients[self._problem.cell_experiments == k][:, columns]
            table = each.design.matrix[:, columns]
            residuals = snapped_residuals(each.response, table, own)
            refit.slopes.append(own[:, 1:])
            refit.residuals.append(residuals)
            refit.scores.append(rank_scores(each, table, own, residuals, duals))
        self._last = subset, refit
        return refit

    def _solve(self, subset: Subset) -> tuple[Fit, Indices]:
        if self._pool is None or not subset <= self._pool:
            self._pool = subset | self._likely
            self._columns = in_order(self._pool)
            self._narrow = self._problem.with_predictors(self._columns)
            self._solver = SimplexSolver(self._narrow, self._n_threads)
        places = self._columns.searchsorted(in_order(subset))
        weights = np.full(len(self._columns), _SHUT_OUT)
        weights[places] = 0.0
        (fit,) = self._solver.solve(weights, np.ones(1))
        return fit, places
