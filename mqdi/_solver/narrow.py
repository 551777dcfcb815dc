"""Unpenalised fits of a problem with few columns, with their residuals and rank scores."""

from typing import NamedTuple

import numpy as np

from mqdi._arrays import Floats, Indices
from mqdi._solver.absorbing import AbsorbingSolver
from mqdi._solver.automatic import AutomaticSolver
from mqdi._solver.fits import CellSolver, Fit
from mqdi._solver.problem import Problem
from mqdi._statistics.rank_scores import rank_scores, snapped_residuals

# A penalty so large that the coefficient stays zero.
_EXCLUDING_PENALTY = 1e100


class NarrowFit(NamedTuple):
    """An unpenalised fit in the solver's units. Each list has an entry for each experiment.

    Attributes
    ----------
    loss : (cells,)
        As `Fit.bounded_loss`.
    coefficients : (M, 1 + q)
        The intercept, which is zero with absorbed factors, and the chosen predictors' slopes.
    residuals : (M, n)
        Exactly zero on the fit. Where an interval of a unit's effects is optimal, the residuals
        are those of its midpoint.
    scores : (M, n)
        The shortest optimal rank scores. Times the cell's weights, they are its duals.
    """

    loss: Floats
    coefficients: list[Floats]
    residuals: list[Floats]
    scores: list[Floats]
    converged: bool


class NarrowSolver:
    """Fits any subset of a problem's predictors without a penalty, starting from its last fit."""

    def __init__(self, problem: Problem, n_threads: int = 1) -> None:
        self._problem = problem
        self._solver = exact_solver(problem, n_threads)

    def loss(self, predictors: Indices | None = None) -> Floats:
        """Return each cell's least loss with some predictors, or with all."""
        return self._solve(predictors).bounded_loss(self._problem)

    def fit(self, predictors: Indices | None = None) -> NarrowFit:
        """Fit some predictors, or all."""
        problem, fit = self._problem, self._solve(predictors)
        predictors = np.arange(problem.n_predictors) if predictors is None else predictors
        columns = np.concatenate([[0], predictors + 1])
        coefficients = np.zeros((problem.n_cells, 1 + problem.n_predictors))
        coefficients[fit.cells, fit.columns] = fit.values
        result = NarrowFit(fit.bounded_loss(problem), [], [], [], fit.converged)
        for k, duals in enumerate(self._solver.duals):
            each, own = problem.experiments[k], coefficients[problem.cells_of(k), columns]
            table = each.design.columns(columns)
            effects = fit.fitted(problem, k) - own @ table.T if problem.absorbs else 0.0
            residuals = snapped_residuals(each.response, table, own, effects)
            weights = each.row_weights if each.level_weights is None else each.level_weights
            scores = rank_scores(
                table, own, residuals, each.levels, weights, duals, each.absorption
            )
            result.coefficients.append(own)
            result.residuals.append(residuals)
            result.scores.append(scores)
        return result

    def _solve(self, predictors: Indices | None) -> Fit:
        weights = np.full(self._problem.n_predictors, _EXCLUDING_PENALTY)
        weights[slice(None) if predictors is None else predictors] = 0.0
        (fit,) = self._solver.solve(weights, np.ones(1))
        return fit


def exact_solver(
    problem: Problem,
    n_threads: int = 1,
    max_basis: float = np.inf,
    tol: float = 0.0,
    prefers_admm: bool = False,
) -> CellSolver:
    """Return the `AutomaticSolver`, which may need the problem's factors absorbed for it."""

    def make_solver(solved: Problem) -> CellSolver:
        n_added = solved.n_predictors - problem.n_predictors
        return AutomaticSolver(solved, n_threads, max_basis + n_added, tol, prefers_admm)

    return (
        AbsorbingSolver(problem, make_solver, prefers_admm)
        if problem.absorbs
        else make_solver(problem)
    )
