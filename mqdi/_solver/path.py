"""Solve a problem along a decreasing grid of penalty levels."""

import functools
from collections.abc import Callable, Iterator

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


def solve_path(
    problem: Problem,
    penalty: Penalty,
    alphas: Floats,
    *,
    max_iter: int,
    max_predictors: int | None = None,
    solver: str = "simplex",
    n_threads: int = 1,
    on_fit: Callable[[], object] | None = None,
) -> PathSolution:
    """Minimise the objective at each of the decreasing `alphas`.

    Each level starts from its own lasso fit: the previous concave fit would lead to other and
    worse local minima. The path ends before the first model with more than `max_predictors`.
    """
    lasso_chain = _make_solver(solver, problem, n_threads)
    # The reweighting keeps bases of its own, so that both chains move in short steps.
    concave_chain = functools.cache(lasso_chain.copy)
    is_watched = on_fit is not None or max_predictors is not None
    minima: list[Minimum] = []
    for alpha, lasso in _lasso_fits(problem, lasso_chain, np.asarray(alphas, float), is_watched):
        minimum = reweight(problem, penalty, alpha, lasso, concave_chain, max_iter)
        if max_predictors is not None and minimum.size > max_predictors:
            return unscale(problem, minima, stopped_at=alpha)
        minima.append(minimum)
        if on_fit is not None:
            on_fit()
    return unscale(problem, minima, stopped_at=None)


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
            change[m] = difference @ design.matrix
    return change


def _make_solver(name: str, problem: Problem, n_threads: int) -> CellSolver:
    return CoordinateDescent(problem) if name == "qicd" else SimplexSolver(problem, n_threads)


def _lasso_fits(
    problem: Problem, solver: CellSolver, alphas: Floats, is_watched: bool
) -> Iterator[tuple[float, Fit]]:
    batch = max(len(alphas), 1)
    if is_watched:
        is_large = any(each.design.matrix.size > _LARGE_TABLE for each in problem.experiments)
        batch = 1 if is_large else _BATCH_IF_WATCHED
    for start in range(0, len(alphas), batch):
        levels = alphas[start : start + batch]
        yield from zip(levels.tolist(), solver.solve(problem.penalty_factor, levels), strict=True)
