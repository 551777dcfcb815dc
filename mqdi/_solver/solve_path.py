"""Solve a problem along a decreasing grid of penalties."""

from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise, zip_longest
from typing import TypeAlias, cast

import numpy as np

from mqdi._arrays import Floats
from mqdi._solver.criterion import SizeCap
from mqdi._solver.fits import CellSolver, Fit
from mqdi._solver.narrow import NarrowSolver, exact_solver
from mqdi._solver.penalties import LASSO, Penalty
from mqdi._solver.problem import Problem
from mqdi._solver.qicd.driver import CoordinateDescent
from mqdi._solver.reweighting import Minimum, reweight
from mqdi._solver.solution import PathSolution, unscale
from mqdi._solver.ties import empty_model_scores

OnSolve: TypeAlias = Callable[[float, list[Floats]], object]

# At the exact threshold the empty model ties with another, so the grid starts just above it.
_ABOVE_THRESHOLD = 1 + 1e-9
# A score this small beside the number of rows is rounding.
_SCORE_ROUNDING = 1e-11
# The usual price of a slope is this quantile of them all, so that most may be cheap.
_USUAL_WEIGHT_QUANTILE = 0.9
# Lasso fits are solved in batches, to spare calls; a batch may overshoot the cap on size.
_CAPPED_BATCH_SIZE, _LARGE_TABLE = 4, 2_000_000
# Once a single cell uses twice that cap and this many more, the penalty is given up as too
# large: solving it to the end, only to discard it, could take longer than all the rest.
_MAX_BASIS_MARGIN = 100


def solve_path(
    problem: Problem,
    penalty: Penalty,
    alphas: Floats,
    *,
    max_iter: int,
    size_cap: SizeCap | None = None,
    solver: str = "simplex",
    tol: float | None = None,
    n_threads: int = 1,
    on_fit: Callable[[], object] | None = None,
    on_solve: OnSolve | None = None,
) -> PathSolution:
    """Minimise the objective at each of the decreasing `alphas`.

    Each penalty starts from its own lasso fit: the previous concave fit would lead to other and
    worse local minima. The path ends before the first model that passes the `size_cap`.
    `on_fit` is called after each penalty, and ``on_solve(alpha, duals)`` after each weighted lasso.
    """
    cap = size_cap.most if size_cap else np.inf
    max_basis = 2 * cap + _MAX_BASIS_MARGIN
    cell_solver: CellSolver = (
        CoordinateDescent(problem)
        if solver == "qicd"
        else exact_solver(problem, n_threads, max_basis, tol or 0.0, solver == "admm")
    )
    alphas = np.asarray(alphas, float)
    is_watched = on_fit is not None or cap < problem.n_predictors
    batch = _capped_batch_size(problem) if is_watched else max(len(alphas), 1)
    if on_solve is not None:
        cell_solver, batch = _Reporting(cell_solver, on_solve), 1
    # The reweighting branches off after the first batch, which must not depend on who is watching.
    edges = [0, *range(batch if penalty.name == "lasso" else 1, len(alphas), batch), len(alphas)]
    lasso_fits = _lasso_fits(problem, cell_solver, [alphas[a:b] for a, b in pairwise(edges)])
    minima: list[Minimum] = []
    for alpha, lasso in zip_longest(alphas.tolist(), lasso_fits):
        minimum = lasso and reweight(problem, penalty, alpha, lasso, cell_solver, max_iter)
        if minimum is None or (size_cap and minimum.fit.exceeds(problem, size_cap)):
            return unscale(problem, minima, penalty, stopped_at=alpha)
        minima.append(minimum)
        if on_fit is not None:
            on_fit()
    return unscale(problem, minima, penalty)


def fit_unpenalised(problem: Problem, n_threads: int = 1) -> PathSolution:
    """Minimise the check loss alone, as a path of one fit."""
    return solve_path(problem, LASSO, np.zeros(1), max_iter=0, n_threads=n_threads)


def entry_penalties(problem: Problem, n_threads: int = 1) -> tuple[float, float]:
    """Return a penalty from which up no penalised predictor enters; zero if none ever does.

    It is the least such penalty unless responses tie at a fitted quantile. The second value is
    what it would be if no predictor were unusually cheap.
    """
    is_penalised = problem.penalty_factor > 0
    all_scores = _scores_before_entry(problem, n_threads)
    threshold = at_usual_price = 0.0
    for each, scores in zip(problem.experiments, all_scores, strict=True):
        largest = np.abs(scores[:, 1:]).max(axis=0)
        can_enter = is_penalised & (largest > _SCORE_ROUNDING * each.row_weights.sum())
        prices = (problem.penalty_factor * each.penalty_units)[can_enter]
        if len(prices):
            gains = each.loss_weight * largest[can_enter]
            usual = np.sort(prices)[int(_USUAL_WEIGHT_QUANTILE * len(prices))]
            threshold = max(threshold, (gains / prices).max())
            at_usual_price = max(at_usual_price, gains.max() / usual)
    return float(threshold * _ABOVE_THRESHOLD), float(at_usual_price)


def _scores_before_entry(problem: Problem, n_threads: int) -> Iterable[Floats]:
    """Return each experiment's scores, (M, 1 + p), in the model of the unpenalised predictors."""
    (free,) = (problem.penalty_factor == 0).nonzero()
    experiments = problem.experiments
    if len(free) == 0 and not problem.absorbs:
        return (np.vstack([*map(empty_model_scores, e.split_by_weights())]) for e in experiments)
    narrow = problem.with_predictors(free, may_be_sparse=True)
    if problem.absorbs:  # Every unit has a row on the fit, so ties are the rule.
        scores = NarrowSolver(narrow, n_threads).fit().scores
        duals = [e.cell_weights * each for e, each in zip(experiments, scores, strict=True)]
    else:
        solver = exact_solver(narrow, n_threads)
        solver.solve(np.zeros(len(free)), np.ones(1))
        duals = solver.duals
    return (e.design.products(each) for e, each in zip(experiments, duals, strict=True))


class _Reporting:
    """Passes the duals of every solve to `on_solve`, with the penalty that it serves."""

    def __init__(self, solver: CellSolver, on_solve: OnSolve, alpha: float | None = None) -> None:
        self._solver, self._on_solve, self._alpha = solver, on_solve, alpha
        self._is_branch = alpha is not None

    @property
    def duals(self) -> list[Floats]:
        return [each.copy() for each in self._solver.duals]

    def solve(self, weights: Floats, multipliers: Floats) -> list[Fit]:
        fits = self._solver.solve(weights, multipliers)
        if len(multipliers):
            self._alpha = self._alpha if self._is_branch else float(multipliers[0])
            self._on_solve(cast(float, self._alpha), self.duals)
        return fits

    def branch(self, lasso: Fit) -> CellSolver:
        return _Reporting(self._solver.branch(lasso), self._on_solve, self._alpha)


def _capped_batch_size(problem: Problem) -> int:
    entries = max(len(each.response) for each in problem.experiments) * problem.n_predictors
    return 1 if entries > _LARGE_TABLE else _CAPPED_BATCH_SIZE


def _lasso_fits(problem: Problem, solver: CellSolver, batches: list[Floats]) -> Iterator[Fit]:
    for alphas in batches:
        fits = solver.solve(problem.penalty_factor, alphas)
        yield from fits
        if len(fits) < len(alphas):
            return
