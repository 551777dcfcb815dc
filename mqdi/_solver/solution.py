"""A solved path, back in the user's units."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from mqdi._arrays import Floats, Indices
from mqdi._solver.fits import Fit
from mqdi._solver.penalties import LASSO, Penalty
from mqdi._solver.problem import Problem
from mqdi._solver.reweighting import Minimum
from mqdi._solver.terms import Terms
from mqdi._statistics.quantiles import weighted_quantiles


@dataclass(frozen=True)
class PathSolution:
    """The fits of C cells at A penalties. It holds no data, and only non-zero slopes.

    Attributes
    ----------
    alphas, objective, sizes, n_iter, converged : (A,)
    slopes : sparse (A * C, p)
        A row's entries are in no particular order.
    coded_slopes : sparse (A * C, m)
        The slopes of the problem's own columns, which are `slopes` unless it was recoded.
    grouping
        The terms of those columns, or None where each is one.
    intercepts, loss, bounded_loss, gap : (A, C)
        `loss` is each cell's term of the objective, and `gap` its duality gap on that scale.
        Criteria use `bounded_loss`, in which a wild response has a bounded say.
    stopped_at : float or None
        The penalty at which the model outgrew `max_predictors`.
    penalty_scales : (K, m)
        As in `Problem`.
    unit_weights, relieved, penalty_slopes
        The parts of `l1_weights`.
    effects : (A, C, levels) for each absorbed factor
        NaN for a level that a cell's experiment lacks. Each factor's effects have a weighted mean
        of zero over the rows, and the intercept holds the rest.
    """

    alphas: Floats
    slopes: sparse.csr_array
    coded_slopes: sparse.csr_array
    grouping: Terms | None
    intercepts: Floats
    loss: Floats
    bounded_loss: Floats
    gap: Floats
    objective: Floats
    sizes: Indices
    n_iter: Indices
    converged: NDArray[np.bool_]
    stopped_at: float | None
    penalty_scales: Floats
    unit_weights: Floats
    relieved: tuple[Indices, ...]
    penalty_slopes: tuple[Floats, ...]
    effects: tuple[Floats, ...] = ()

    def coefficients(self, index: int) -> Floats:
        """Return the slopes at one penalty, (C, p)."""
        return self._at(self.slopes, index)

    def coded_coefficients(self, index: int) -> Floats | None:
        """Return the `coded_slopes` at one penalty, (C, m), unless each column is a term."""
        return None if self.grouping is None else self._at(self.coded_slopes, index)

    def _at(self, slopes: sparse.csr_array, index: int) -> Floats:
        n_cells = self.intercepts.shape[1]
        first = range(len(self.alphas))[index] * n_cells
        return slopes[first : first + n_cells].toarray()

    def l1_weights(self, index: int) -> Floats:
        """Return the weights, (K, m), of the weighted lasso that the fit at one penalty minimises.

        They stand beside the summed check loss of one cell, in the user's units.
        """
        slopes = np.full(self.unit_weights.shape[1], self.alphas[index])
        slopes[self.relieved[index]] = self.penalty_slopes[index]
        return self.unit_weights * slopes


class _Slopes(NamedTuple):
    """The non-zero slopes of all fits, in the solver's units, in order of fit and cell."""

    fits: Indices
    cells: Indices
    predictors: Indices
    values: Floats


def unscale(
    problem: Problem,
    minima: Sequence[Minimum],
    penalty: Penalty = LASSO,
    stopped_at: float | None = None,
) -> PathSolution:
    """Gather the minima of a path in the user's units."""
    alphas, fits, n_iter, is_settled, relieved, penalty_slopes = _unzipped(minima, Minimum)
    cells, columns, values, loss, gap, converged, _ = _unzipped(fits, Fit)
    alphas, shape = np.array(alphas, float), (len(fits), problem.n_cells)
    owners = np.arange(len(fits)).repeat([len(each) for each in cells])
    cells, columns, values = (np.concatenate(x or [owners]) for x in (cells, columns, values))
    is_slope, is_intercept, intercepts = columns > 0, columns == 0, np.zeros(shape)
    intercepts[owners[is_intercept], cells[is_intercept]] = values[is_intercept]
    entries = _Slopes(owners[is_slope], cells[is_slope], columns[is_slope] - 1, values[is_slope])
    loss = bounded_loss = np.array(loss).reshape(shape)
    if any(each.reach < np.inf for each in problem.experiments):
        bounded_loss = np.array([fit.bounded_loss(problem) for fit in fits]).reshape(shape)
    prices, sizes = _prices_and_sizes(problem, penalty, alphas, entries)
    coded_slopes, intercepts = _user_coefficients(problem, entries, intercepts)
    slopes, intercepts = decode(problem, coded_slopes, intercepts)
    effects = _user_effects(problem, fits, intercepts) if problem.absorbs else ()
    return PathSolution(
        alphas=alphas,
        slopes=slopes,
        coded_slopes=coded_slopes,
        grouping=problem.grouping,
        intercepts=intercepts,
        loss=loss,
        bounded_loss=bounded_loss,
        gap=np.array(gap).reshape(shape),
        objective=loss.sum(axis=1) + prices,
        sizes=sizes,
        n_iter=np.array(n_iter, np.int64),
        converged=np.array(is_settled, bool) & np.array(converged, bool),
        stopped_at=stopped_at,
        penalty_scales=problem.penalty_scales,
        unit_weights=problem.unit_weights,
        relieved=relieved,
        penalty_slopes=penalty_slopes,
        effects=effects,
    )


def _unzipped(records: Sequence[Any], kind: Any) -> list[Any]:
    """Return each field of some named tuples, for all of them."""
    return list(zip(*records, strict=True)) or [()] * len(kind._fields)


def _prices_and_sizes(
    problem: Problem, penalty: Penalty, alphas: Floats, slopes: _Slopes
) -> tuple[Floats, Indices]:
    """Return the penalty that each fit pays, and its degrees of freedom."""
    fits, cells, predictors, values = slopes
    units = problem.column_units[problem.cell_experiments[cells], predictors + 1]
    terms, owners = problem.terms, problem.terms.of_column[predictors]
    is_used = np.bincount(owners) > 0
    (used,), ranks = is_used.nonzero(), is_used.cumsum() - 1
    places, shape = fits * len(used) + ranks[owners], (len(alphas), len(used))
    norms = np.bincount(places, np.abs(values) * units, math.prod(shape)).reshape(shape)
    df = terms.df[used]
    prices = penalty.value(norms / df, alphas[:, None]) @ (problem.term_factors[used] * df)
    if terms.margins:
        return prices, np.array([terms.size(used[each > 0]) for each in norms], np.int64)
    return prices, (norms > 0) @ df


def join(first: PathSolution, second: PathSolution) -> PathSolution:
    """Continue a path by a second one, at smaller penalties."""
    by_cell = ("intercepts", "loss", "bounded_loss", "gap")
    by_alpha = ("alphas", "objective", "sizes", "n_iter", "converged", *by_cell)
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(first, name), getattr(second, name)]) for name in by_alpha
    }
    return replace(
        second,
        slopes=sparse.csr_array(sparse.vstack([first.slopes, second.slopes])),
        coded_slopes=sparse.csr_array(sparse.vstack([first.coded_slopes, second.coded_slopes])),
        relieved=first.relieved + second.relieved,
        penalty_slopes=first.penalty_slopes + second.penalty_slopes,
        effects=tuple(map(np.concatenate, zip(first.effects, second.effects, strict=True))),
        **arrays,
    )


def decode(
    problem: Problem, slopes: sparse.csr_array, intercepts: Floats
) -> tuple[sparse.csr_array, Floats]:
    """Turn slopes (A * C, m) of a recoded problem, and intercepts (A, C), into the user's."""
    if problem.experiments[0].decoding is None:
        return slopes, intercepts
    owners = np.tile(problem.cell_experiments, len(intercepts))
    rows = [np.flatnonzero(owners == k) for k in range(len(problem.experiments))]
    decodings: list[Any] = [each.decoding for each in problem.experiments]
    blocks = [slopes[own] @ decoding.T for own, decoding in zip(rows, decodings, strict=True)]
    decoded = sparse.csr_array(sparse.vstack(blocks))[np.argsort(np.concatenate(rows))]
    decoded.eliminate_zeros()
    decoded.sort_indices()
    return decoded[:, 1:], intercepts + decoded[:, [0]].toarray().reshape(intercepts.shape)


def _user_coefficients(
    problem: Problem, entries: _Slopes, intercepts: Floats
) -> tuple[sparse.csr_array, Floats]:
    fits, cells, predictors, values = entries
    n_cells, n_rows = problem.n_cells, intercepts.size
    rows = fits * n_cells + cells
    counts = np.bincount(rows, minlength=n_rows)
    if problem.fit_intercept and not problem.absorbs:
        _centre_empty_cells(problem, intercepts, (counts == 0).reshape(-1, n_cells))

    experiments, owners = problem.experiments, problem.cell_experiments
    y_scale = np.array([each.scale for each in experiments])
    y_centre = np.array([each.centre for each in experiments])
    owner = owners[cells]
    values = (
        values * y_scale[owner] / np.array([e.design.scale for e in experiments])[owner, predictors]
    )
    x_centre = np.array([each.design.centre for each in experiments])[owner, predictors]
    offsets = np.bincount(rows, values * x_centre, n_rows).reshape(-1, n_cells)
    starts = np.concatenate([[0], counts.cumsum()])
    slopes = sparse.csr_array((values, predictors, starts), shape=(n_rows, problem.n_predictors))
    return slopes, y_centre[owners] + y_scale[owners] * intercepts - offsets


def _user_effects(problem: Problem, fits: Sequence[Fit], intercepts: Floats) -> tuple[Floats, ...]:
    """Return the absorbed effects about their means, and add those means to the `intercepts`."""
    absorptions: list[Any] = [each.absorption for each in problem.experiments]
    counts = np.max([[len(totals) for totals in each.level_weights] for each in absorptions], 0)
    gathered = tuple(np.full((*intercepts.shape, count), np.nan) for count in counts)
    for (a, fit), (k, each) in product(enumerate(fits), enumerate(problem.experiments)):
        cells, factors = (
            problem.cells_of(k),
            (fit.effects(problem, k), absorptions[k].level_weights),
        )
        for out, effects, totals in zip(gathered, *factors, strict=True):
            (present,) = totals.nonzero()
            own = each.scale * effects[:, present]
            means = np.average(own, axis=1, weights=totals[present])
            out[a][cells, present] = own - means[:, None]
            intercepts[a, cells] += means
    return gathered


def _centre_empty_cells(problem: Problem, intercepts: Floats, is_empty: NDArray[np.bool_]) -> None:
    """Without slopes a whole interval is often optimal: take its middle, not a chance end."""
    if is_empty.any():
        middles = [
            weighted_quantiles(each.response, each.row_weights, each.levels)
            for each in problem.split_by_weights().experiments
        ]
        np.copyto(intercepts, np.concatenate(middles), where=is_empty)
