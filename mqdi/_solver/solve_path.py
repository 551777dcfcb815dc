"""Solve a problem along a decreasing grid of penalties."""

from collections.abc import Callable, Iterator
from itertools import zip_longest

import numpy as np

from mqdi._solver.fits import CellSolver, Fit
from mqdi._solver.penalties import Penalty
from mqdi._solver.problem import Experiment, Floats, Problem
from mqdi._solver.qicd.driver import CoordinateDescent
from mqdi._solver.quantiles import weighted_quantiles
from mqdi._solver.reweighting import Minimum, reweight
from mqdi._solver.simplex.driver import SimplexSolver
from mqdi._solver.solution import PathSolution, unscale

# At the exact threshold the empty model ties with another, so the grid starts just above it.
_ABOVE_THRESHOLD = 1 + 1e-9
# A score this small beside the number of rows is rounding.
_NO_SCORE = 1e-11
# Lasso levels are solved in batches, to spare calls; a batch may overshoot `max_predictors`.
_BATCH_IF_WATCHED, _LARGE_TABLE = 4, 2_000_000
# Once a single cell uses twice `max_predictors` and this many more, the level is given up as too
# large: solving it to the end, only to discard it, could take longer than all the rest.
_HOPELESS_MARGIN = 100


def solve_path(
    problem: Problem,
    penalty: Penalty,
    alphas: Floats,
    *,
    max_iter: int,
    max_predictors: int | None = None,
    solver: str = "simplex",
    tol: float | None = None,
    n_threads: int = 1,
    on_fit: Callable[[], object] | None = None,
) -> PathSolution:
    """Minimise the objective at each of the decreasing `alphas`.

    Each level starts from its own lasso fit: the previous concave fit would lead to other and
    worse local minima. The path ends before the first model with more than `max_predictors`.
    """
    cap = np.inf if max_predictors is None else max_predictors
    cell_solver: CellSolver = (
        CoordinateDescent(problem)
        if solver == "qicd"
        else SimplexSolver(problem, n_threads, max_basis=2 * cap + _HOPELESS_MARGIN)
    )
    alphas = np.asarray(alphas, float)
    is_watched = on_fit is not None or cap < problem.n_predictors
    batch = _watched_batch(problem) if is_watched else max(len(alphas), 1)
    # The reweighting branches off after the first batch, which must not depend on who is watching.
    starts = range(batch if penalty.name == "lasso" else 1, len(alphas), batch)
    lasso_fits = _lasso_fits(problem, cell_solver, np.split(alphas, starts))
    minima: list[Minimum] = []
    for alpha, lasso in zip_longest(alphas.tolist(), lasso_fits):
        minimum = lasso and reweight(problem, penalty, alpha, lasso, cell_solver, max_iter)
        if minimum is None or minimum.size > cap:
            return unscale(problem, minima, stopped_at=alpha)
        minima.append(minimum)
        if on_fit is not None:
            on_fit()
    return unscale(problem, minima, stopped_at=None)


def fit_unpenalised(problem: Problem, n_threads: int = 1) -> PathSolution:
    """Minimise the check loss alone, as a path of one fit."""
    lasso = Penalty("lasso", np.inf)
    return solve_path(problem, lasso, np.zeros(1), max_iter=0, n_threads=n_threads)


def largest_alpha(problem: Problem, n_threads: int = 1) -> float:
    """Return a level from which up no penalised predictor enters; zero if none ever does.

    It is the least such level unless responses tie at a fitted quantile.
    """
    is_penalised = problem.penalty_factor > 0
    solver = SimplexSolver(problem, n_threads)
    solver.solve(is_penalised.astype(float), np.array([np.finfo(float).max]))
    threshold = 0.0
    for each, duals, scores in zip(problem.experiments, solver.duals, solver.scores, strict=True):
        if is_penalised.all():
            scores = scores + _evening_of_ties(problem, each, duals)
        largest = np.abs(scores[:, 1:]).max(axis=0)
        can_enter = is_penalised & (largest > _NO_SCORE * each.design.row_weights.sum())
        prices = (problem.penalty_factor * each.penalty_units)[can_enter]
        threshold = max(threshold, each.loss_weight * (largest[can_enter] / prices).max(initial=0))
    return float(threshold * _ABOVE_THRESHOLD)


def _evening_of_ties(problem: Problem, experiment: Experiment, duals: Floats) -> Floats:
    """Return the change in scores when rows tied at the fit share their duals evenly.

    The simplex splits them by chance, which would make the grid depend on the order of the rows.
    """
    design = experiment.design
    fitted = np.zeros(len(duals))
    if problem.fit_intercept:
        fitted = weighted_quantiles(experiment.response, design.row_weights, experiment.levels)
    change = np.zeros((len(duals), design.matrix.shape[1]))
    for m, level in enumerate(experiment.levels):
        (tied,) = (experiment.response == fitted[m]).nonzero()
        if len(tied) > problem.fit_intercept:
            weights = design.row_weights[tied]
            even = duals[m, tied].sum() / weights.sum() if problem.fit_intercept else level - 0.5
            difference = np.zeros(len(experiment.response))
            difference[tied] = even * weights - duals[m, tied]
            change[m] = design.combine_rows(difference)
    return change


def _watched_batch(problem: Problem) -> int:
    entries = max(len(each.response) for each in problem.experiments) * problem.n_predictors
    return 1 if entries > _LARGE_TABLE else _BATCH_IF_WATCHED


def _lasso_fits(problem: Problem, solver: CellSolver, batches: list[Floats]) -> Iterator[Fit]:
    for levels in batches:
        fits = solver.solve(problem.penalty_factor, levels)
        yield from fits
        if len(fits) < len(levels):
            return
