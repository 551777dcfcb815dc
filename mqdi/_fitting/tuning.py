"""Choose a penalty along a path, and say when the choice is at the path's edge."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mqdi._arrays import Floats
from mqdi._censoring.redistribution import redistribute
from mqdi._fitting.grid import largest_alpha, make_grid, solve
from mqdi._fitting.wide_factors import without_wide_factors
from mqdi._inputs.options import Options, check_count, check_number, read_alphas
from mqdi._messages import counted, warn
from mqdi._solver.criterion import SizeCap, default_bic_factor, default_max_predictors, mqbic_value
from mqdi._solver.problem import Problem
from mqdi._solver.solution import join
from mqdi._solver.solve_path import PathSolution

# SCAD and MCP give one fit over a range of penalties, and rounding must not choose among them.
_TIE = 1e-9
# Each extension is as deep again as the grid. After two, the fit is as good as unpenalised.
_MOST_EXTENSIONS = 2
# Models up to this size cost little. Larger ones are fitted a stage of penalties at a time, until
# the criterion rises all through a stage, and ends above its least by this factor.
_QUICK_SIZE, _STAGE, _CLEAR_RISE = 25, 4, 1.02


class Tuned(NamedTuple):
    """A path, its criterion at each penalty, and the position of the least."""

    solution: PathSolution
    criterion: Floats
    best: int
    size_cap: SizeCap
    edge: str | None

    @property
    def size(self) -> int:
        """The number of predictors in the best fit."""
        return int(self.solution.sizes[self.best])

    def warn_at_edge(self) -> None:
        """Warn if a better model may lie beyond the end of the path."""
        if self.edge is not None:
            warn(f"The choice of penalty is at the edge of the path: {self.edge}")


def read_bic_factor(problem: Problem, bic_factor: Any) -> float:
    """Return the criterion's T."""
    if bic_factor is None:
        return float(default_bic_factor(problem))
    return check_number("bic_factor", bic_factor, at_least=0)


def read_max_predictors(problem: Problem, max_predictors: Any, floor: int = 0) -> int:
    """Return the cap on a model's size: by default n / log n, but no less than `floor`."""
    if max_predictors is None:
        # Unpenalised predictors count, and must leave room for one more. Those of a wide factor
        # come on top, as they would cost nothing if written as a fixed effect.
        narrow = without_wide_factors(problem)
        n_free, n_absorbed = narrow.n_unpenalised, problem.n_predictors - narrow.n_predictors
        return n_absorbed + max(default_max_predictors(narrow), floor, n_free + 1 if n_free else 0)
    cap = check_count("max_predictors", max_predictors, at_least=0)
    if cap < (n_unpenalised := problem.n_unpenalised):
        raise ValueError(
            f"max_predictors={cap} is too small for the {counted(n_unpenalised, 'predictor')} "
            "that penalty_factor leaves unpenalised."
        )
    return cap


def tune_by_bic(
    problem: Problem,
    options: Options,
    alphas: Any = None,
    bic_factor: Any = None,
    max_predictors: Any = None,
    on_fit: Callable[[], object] | None = None,
) -> Tuned:
    """Choose the penalty with the least MQBIC, given the user's own keywords. Never warns."""
    factor = read_bic_factor(problem, bic_factor)

    def criterion(solution: PathSolution) -> Floats:
        loss = solution.bounded_loss.sum(axis=1)
        return np.asarray(mqbic_value(problem, loss, solution.sizes, factor))

    cap = SizeCap(read_max_predictors(problem, max_predictors))
    return tune(problem, options, alphas, cap, criterion, on_fit)


def tune(
    problem: Problem,
    options: Options,
    alphas: Any,
    size_cap: SizeCap,
    criterion: Callable[[PathSolution], Floats],
    on_fit: Callable[[], object] | None = None,
    *,
    stops_early: bool = False,
) -> Tuned:
    """Minimise a criterion along a path.

    The default grid grows while the least is at its end. With `stops_early`, it is also cut short
    once the models are large and the criterion has clearly turned up.
    """
    problem = redistribute(problem)
    grid = make_grid(problem, read_alphas(alphas), options.n_threads)
    steps = grid[1:] / grid[0] if alphas is None else np.empty(0)
    if stops_early and alphas is None and size_cap.most > _QUICK_SIZE:
        solution = _solve_in_stages(problem, options, grid, size_cap, criterion)
    else:
        solution = solve(problem, options, grid, size_cap, on_fit)
    if len(solution.alphas) == 0:
        # Even the largest penalty passed the cap, which leaves the model that is always under it.
        grid = np.array([largest_alpha(problem), grid[0]])
        solution = solve(problem, options, grid, size_cap, on_fit)
    values = criterion(solution)
    for _ in range(_MOST_EXTENSIONS if len(steps) else 0):
        if not (_can_grow(solution) and _ties_for_least(values)[-1]):
            break
        further = solve(problem, options, solution.alphas[-1] * steps, size_cap, on_fit)
        solution = join(solution, further)
        values = criterion(solution)
    best = int(_ties_for_least(values).argmax())
    edge = _describe_edge(problem, solution, best, size_cap, is_default=alphas is None)
    return Tuned(solution, values, best, size_cap, edge)


def _solve_in_stages(
    problem: Problem,
    options: Options,
    grid: Floats,
    size_cap: SizeCap,
    criterion: Callable[[PathSolution], Floats],
) -> PathSolution:
    solution = solve(problem, options, grid, SizeCap(_QUICK_SIZE))
    if len(solution.alphas) == 0:
        return solve(problem, options, grid, size_cap)
    solution = replace(solution, stopped_at=None)
    while (done := len(solution.alphas)) < len(grid) and solution.stopped_at is None:
        if _has_turned_up(criterion(solution)):
            break
        solution = join(solution, solve(problem, options, grid[done : done + _STAGE], size_cap))
    return solution


def _has_turned_up(values: Floats) -> bool:
    last = values[-_STAGE:]
    is_rising = len(values) > _STAGE and (np.diff(last) > 0).all()
    return bool(is_rising and last[0] > values.min() and last[-1] > _CLEAR_RISE * values.min())


def _ties_for_least(values: Floats) -> Any:
    least = values.min()
    return values <= least + _TIE * abs(least)


def _can_grow(solution: PathSolution) -> bool:
    """Tell whether a smaller penalty could give another fit within the cap."""
    return solution.stopped_at is None and bool(solution.l1_weights(-1).any())


def _describe_edge(
    problem: Problem, solution: PathSolution, best: int, size_cap: SizeCap, is_default: bool
) -> str | None:
    alphas, sizes = solution.alphas, solution.sizes
    is_last = best == len(alphas) - 1
    if solution.stopped_at is not None and (is_last or sizes[best] == sizes.max()):
        return (
            f"it stopped at alpha={solution.stopped_at:.4g}, where {size_cap}, and the largest "
            "model before that was chosen. A larger max_predictors may find a better one."
        )
    if is_default:
        return None
    if sizes[best] <= problem.n_unpenalised:
        largest = largest_alpha(problem)
        if sizes.max() == sizes[best] and largest > 0:
            return (
                f"every penalty is too large, since no predictor enters until alpha is below "
                f"{largest:.4g}. Add smaller ones, or use the default alphas=None."
            )
    elif len(alphas) > 1 and best == 0:
        return f"alpha={alphas[0]:.4g} is the largest given. Add larger ones."
    elif len(alphas) > 1 and is_last and _can_grow(solution):
        return f"alpha={alphas[-1]:.4g} is the smallest given. Add smaller ones."
    return None
