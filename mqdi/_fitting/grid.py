"""Grids of penalties, and one pass of the solver down a grid."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from mqdi._inputs.options import Options
from mqdi._results.progress import progress
from mqdi._solver.problem import Floats, Problem
from mqdi._solver.solve_path import PathSolution, largest_alpha, solve_path

_DEFAULT_GRID_SIZE = 50
_GRID_DEPTH = 0.03


def make_grid(problem: Problem, alphas: Floats | int | None, n_threads: int = 1) -> Floats:
    """Return the penalties given, or a log-spaced grid that starts at the empty model."""
    if isinstance(alphas, np.ndarray):
        return alphas
    largest = largest_alpha(problem, n_threads)
    if largest == 0:
        return np.ones(1)  # nothing can enter, so one penalty is as good as any
    return largest * _GRID_DEPTH ** np.linspace(0, 1, alphas or _DEFAULT_GRID_SIZE)


def solve(
    problem: Problem,
    options: Options,
    alphas: Floats,
    max_predictors: int | None = None,
    on_fit: Callable[[], object] | None = None,
) -> PathSolution:
    """Fit every penalty of a grid. After each, advance any progress bar, or else call `on_fit`."""
    with progress("Penalties", len(alphas), options.verbose) as count_step:
        return solve_path(
            problem,
            options.penalty_function,
            alphas,
            max_iter=int(options.max_iter),
            max_predictors=max_predictors,
            solver=options.solver,
            tol=options.tol,
            n_threads=options.n_threads,
            on_fit=count_step if options.verbose else on_fit,
        )


def join(first: PathSolution, second: PathSolution) -> PathSolution:
    """Continue a path by a second one, at smaller penalties."""
    by_alpha = ("alphas", "intercepts", "loss", "gap", "objective", "sizes", "n_iter", "converged")
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(first, name), getattr(second, name)]) for name in by_alpha
    }
    return replace(
        second,
        slopes=sparse.csr_array(sparse.vstack([first.slopes, second.slopes])),
        relieved=first.relieved + second.relieved,
        penalty_slopes=first.penalty_slopes + second.penalty_slopes,
        **arrays,
    )
