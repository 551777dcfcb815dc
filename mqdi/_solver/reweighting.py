"""Minimise a concave group penalty by solving a weighted lasso again and again."""

from typing import NamedTuple

import numpy as np

from mqdi._arrays import Floats, Indices
from mqdi._solver.fits import CellSolver, Fit
from mqdi._solver.penalties import Penalty
from mqdi._solver.problem import Problem

# Coefficients that stay at one vertex still differ by rounding, and so do their weights.
_WEIGHT_TOLERANCE = 1e-11
_ONCE = np.ones(1)


class Minimum(NamedTuple):
    """The end of the reweighting at one penalty, which for the lasso is its first fit.

    `relieved` lists the predictors for which the last solve used a slope of the penalty below
    `alpha`, and `slopes` holds those slopes.
    """

    alpha: float
    fit: Fit
    n_iter: int = 0
    is_settled: bool = True
    relieved: Indices = np.empty(0, np.int64)
    slopes: Floats = np.empty(0)


def reweight(
    problem: Problem,
    penalty: Penalty,
    alpha: float,
    lasso: Fit,
    lasso_solver: CellSolver,
    max_iter: int,
) -> Minimum | None:
    """Start from the `lasso` fit, and linearise the penalty anew until no weight moves.

    Each linearisation lies above the penalty and touches it at the current fit, so the objective
    never rises. There is no minimum if the solver gives up on a fit for its size.
    """
    minimum = Minimum(alpha, lasso)
    if penalty.name == "lasso":
        return minimum
    factor, terms, solver = problem.penalty_factor, problem.terms, lasso_solver.branch(lasso)
    of_column = slice(None) if problem.grouping is None else terms.of_column
    weights = alpha * factor
    while True:
        # A term is large, and its penalty relaxes, by its norm for each degree of freedom.
        norms = minimum.fit.group_norms(problem) / terms.df
        derivative = penalty.derivative(norms, alpha)[of_column]
        wanted = factor * derivative
        if not np.count_nonzero(np.abs(wanted - weights) > _WEIGHT_TOLERANCE * alpha * factor):
            return minimum
        if minimum.n_iter == max_iter:
            return minimum._replace(is_settled=False)
        if not (fits := solver.solve(wanted, _ONCE)):
            return None
        (relieved,), weights = (derivative != alpha).nonzero(), wanted
        minimum = Minimum(alpha, fits[0], minimum.n_iter + 1, True, relieved, derivative[relieved])
