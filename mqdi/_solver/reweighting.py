"""Minimise a concave group penalty by solving a weighted lasso again and again."""

from typing import NamedTuple

import numpy as np

from mqdi._solver.fits import CellSolver, Fit
from mqdi._solver.penalties import Penalty
from mqdi._solver.problem import Floats, Indices, Problem

# Coefficients that stay at one vertex still differ by rounding, and so do their weights.
_SAME_WEIGHTS = 1e-11
_ONCE = np.ones(1)


class Minimum(NamedTuple):
    """The end of the reweighting at one penalty level.

    `relieved` lists the predictors for which the last solve used a slope of the penalty below
    `alpha`, and `slopes` holds those slopes.
    """

    alpha: float
    fit: Fit
    objective: float
    size: int
    n_iter: int
    converged: bool
    relieved: Indices
    slopes: Floats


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
    factor = problem.penalty_factor
    fit, n_iter, settled = lasso, 0, True
    norms = fit.group_norms(problem)
    slopes = np.full(len(factor), alpha)
    solver = None if penalty.name == "lasso" else lasso_solver.branch(lasso)
    while solver is not None:
        wanted = penalty.derivative(norms, alpha)
        settled = not (factor * np.abs(wanted - slopes) > _SAME_WEIGHTS * alpha * factor).any()
        if settled or n_iter == max_iter:
            break
        slopes = wanted
        if not (fits := solver.solve(factor * slopes, _ONCE)):
            return None
        (fit,) = fits
        norms = fit.group_norms(problem)
        n_iter += 1
    (support,) = norms.nonzero()
    (relieved,) = (slopes != alpha).nonzero()
    objective = fit.loss.sum() + (factor[support] * penalty.value(norms[support], alpha)).sum()
    converged = settled and fit.converged
    return Minimum(
        alpha, fit, float(objective), len(support), n_iter, converged, relieved, slopes[relieved]
    )
