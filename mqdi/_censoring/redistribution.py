"""A censored problem as an ordinary weighted one, and its solutions as the censored problem's.

Each censored row is there twice: at its recorded value, and beyond the end of follow-up. A pilot
fit says how its weight divides between the two at each level.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
from scipy import sparse

from mqdi._arrays import Floats, Indices, Mask
from mqdi._censoring.pilot import fit_columns, fit_pilot, sample_of
from mqdi._censoring.portnoy import CensoredFit
from mqdi._solver.fits import Fit
from mqdi._solver.problem import Experiment, Problem
from mqdi._solver.reweighting import Minimum
from mqdi._solver.solution import PathSolution, unscale
from mqdi._statistics.censored_loss import CensoredRows
from mqdi._statistics.quantiles import check_loss
from mqdi._tables.table import Positions

# A hidden cell stays in the problem, with weights too small to bring in a predictor.
_HIDDEN_WEIGHT = 1e-13


@dataclass(frozen=True, kw_only=True)
class RedistributedProblem(Problem):
    """The weighted problem that stands for a `censored` one.

    `identified` is by cell, and `rows` judge each experiment's fits.
    """

    censored: Problem
    identified: Mask
    rows: Sequence[CensoredRows]


def censored_rows(
    problem: Problem, each: Experiment, rows: Positions = slice(None)
) -> CensoredRows:
    """Prepare some of an experiment's rows to judge fits, in the solver's units."""
    response, observed, weights = sample_of(each)
    known = response[rows].clip(-each.reach, each.reach), observed[rows], weights[rows]
    return CensoredRows(*known, problem.censoring, each.design.table[rows])


def redistribute(problem: Problem, identified: Mask | None = None) -> Problem:
    """Return a problem that the solver can take. One without censoring is returned as it is.

    `identified` overrules the pilot on which cells are fitted.
    """
    if problem.censoring is None:
        return problem
    rows = [censored_rows(problem, each) for each in problem.experiments]
    return _by_pilot(problem, *fit_pilot(problem), rows, identified)


def solve_unpenalised(problem: Problem, chosen: Indices | None = None) -> PathSolution:
    """Return Portnoy's fit of the `chosen` predictors, or of all, as a path of one fit."""
    rows = [censored_rows(problem, each) for each in problem.experiments]
    problem = problem if chosen is None else problem.with_predictors(chosen)
    predictors = np.arange(problem.n_predictors)
    fits = [fit_columns(problem, each, predictors, each.levels) for each in problem.experiments]
    weighted = _by_pilot(problem, predictors, fits, rows, None)
    coefficients = np.nan_to_num(np.vstack([fit.coefficients for fit in fits]))
    losses = []
    for k, each in enumerate(weighted.experiments):
        residuals = each.response[:, None] - each.design.table @ coefficients[problem.cells_of(k)].T
        by_row = check_loss(residuals, each.levels) * each.cell_weights.T
        losses.append(each.loss_weight * by_row.sum(axis=0))
    loss, (cells, columns) = np.concatenate(losses), coefficients.nonzero()
    fit = Fit(cells, columns, coefficients[cells, columns], loss, np.zeros_like(loss), True)
    return as_censored(weighted, unscale(weighted, [Minimum(0.0, fit)]))


def as_censored(problem: RedistributedProblem, solution: PathSolution) -> PathSolution:
    """Give hidden cells a NaN intercept and no slopes, and criteria the censored loss."""
    is_seen = problem.identified
    kept = sparse.diags_array(np.tile(is_seen, len(solution.alphas)).astype(float))
    losses = [_losses(problem, solution, k) for k in range(len(problem.experiments))]
    return replace(
        solution,
        slopes=sparse.csr_array(kept @ solution.slopes).sorted_indices(),
        coded_slopes=sparse.csr_array(kept @ solution.coded_slopes).sorted_indices(),
        intercepts=np.where(is_seen, solution.intercepts, np.nan),
        gap=np.where(is_seen, solution.gap, np.nan),
        bounded_loss=np.where(is_seen, np.hstack(losses), 0.0),
    )


def _losses(problem: RedistributedProblem, solution: PathSolution, k: int) -> Floats:
    """Return one experiment's censored loss, (A, M), on the objective's scale."""
    each, cells = problem.censored.experiments[k], problem.cells_of(k)
    design, used = each.design, np.unique(solution.coded_slopes.indices)
    columns = design.columns(used + 1) * design.scale[used] + design.centre[used]
    if each.decoding is not None:  # The intercepts are those of the user's columns.
        columns -= each.decoding[[0]][:, used].toarray()
    slopes = solution.coded_slopes[:, used]
    losses = np.where(problem.identified[cells], solution.intercepts[:, cells], np.nan)
    for a, own in enumerate(losses):
        fitted = columns @ slopes[a * problem.n_cells :][cells].toarray().T + own
        fitted = ((fitted - each.centre) / each.scale).clip(-each.reach, each.reach)
        own[:] = each.loss_weight * each.row_weights @ problem.rows[k].loss(fitted, each.levels)
    return losses


def _by_pilot(
    problem: Problem,
    predictors: Indices,
    fits: Sequence[CensoredFit],
    rows: Sequence[CensoredRows],
    identified: Mask | None,
) -> RedistributedProblem:
    if identified is None:
        identified = np.concatenate([fit.identified for fit in fits])
    sign, experiments = 1 if problem.censoring == "right" else -1, []
    for k, (each, fit) in enumerate(zip(problem.experiments, fits, strict=True)):
        if each.observed is not None:
            each = _doubled(each, predictors, fit, sign)
            factors = np.where(identified[problem.cells_of(k)], 1.0, _HIDDEN_WEIGHT)
            each = replace(each, level_weights=each.cell_weights * factors[:, None])
        experiments.append(each)
    shared = {each.name: getattr(problem, each.name) for each in fields(Problem)}
    shared |= {"experiments": tuple(experiments), "censoring": None}
    return RedistributedProblem(**shared, censored=problem, identified=identified, rows=rows)


def _doubled(each: Experiment, predictors: Indices, pilot: CensoredFit, sign: int) -> Experiment:
    assert each.observed is not None
    censored = np.flatnonzero(~each.observed)
    rows = np.concatenate([np.arange(len(each.response)), censored])
    columns = each.design.columns(np.append(0, predictors + 1))[censored]
    fitted = sign * columns @ pilot.coefficients[pilot.identified].T
    # A copy just clear of the pilot's fits keeps a fit from rising without limit on censored rows.
    beyond = sign * (1 + fitted.max(axis=1, initial=(sign * each.response).max()))
    design = each.design.take(rows)
    shares = np.hstack([pilot.shares, 1 - pilot.shares[:, censored]])
    return replace(
        each,
        design=replace(design, row_weights=design.row_weights / (2 - each.observed[rows])),
        response=np.concatenate([each.response, beyond]),
        level_weights=shares * design.row_weights,
        observed=None,
    )
