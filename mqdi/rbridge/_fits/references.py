"""R's own answer to the problem that a fitted model claims to have solved."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from mqdi._arrays import Floats
from mqdi._estimators.combined import CombinedAnalysis, _cell_problems
from mqdi._evaluation.wrappers import record_of
from mqdi._inputs.study import Study
from mqdi._results.record import FitRecord
from mqdi._solver.penalties import LASSO
from mqdi._solver.problem import Problem
from mqdi.rbridge._fits.adapter import naming
from mqdi.rbridge._fits.quantreg_fits import WeightedLasso
from mqdi.rbridge._fits.rqpen import RqPenRegressor
from mqdi.rbridge._fits.rqpen_fits import RqPenCall, find_obstacle, fit_cells
from mqdi.rbridge._live import session

_N_RESAMPLES = 100
# Relative to a coefficient, a difference this small is rounding, even where resamples all tie.
_ROUNDING = 1e-6


def final_weights(record: FitRecord, problem: Problem) -> Floats:
    """Return the (C, p) weights of the lasso that each cell minimises; infinity bars a slope."""
    if (weights := record.l1_weights) is None:
        return np.tile(np.where(record.support, 0.0, np.inf), (problem.n_cells, 1))
    return weights if len(weights) == problem.n_cells else weights[problem.cell_experiments]


def quantreg_reference(record: FitRecord, problem: Problem) -> tuple[Floats, Any]:
    """Have quantreg solve each cell's final weighted lasso.

    The coefficients, (C, 1 + p), and by cell the rows' fixed effects are in the solver's units.
    """
    fits, weights = [], final_weights(record, problem)
    for cell, (name, level) in enumerate(record.labels.cells):
        lasso = WeightedLasso(problem, problem.cell_experiments[cell], weights[cell])
        with naming("quantreg", [name]):
            fits.append(lasso.best_fit(level))
    coefficients, effects = zip(*fits, strict=True)
    return np.array(coefficients), effects


def crq_reference(record: FitRecord, study: Study, ours: Floats) -> tuple[Floats, Floats]:
    """Return R's coefficients, (C, 1 + p) like `ours`, and each cell's largest distance from them.

    R is given the user's own numbers, and only the columns that are in the model.
    """
    theirs, distances = np.zeros_like(ours), np.zeros(len(ours))
    labels, predictors = study.labels, record.columns_in_model
    has_intercept, events = record.options.fit_intercept, study.events or ()
    columns = np.append(np.zeros(int(has_intercept), int), 1 + predictors)
    for k, cells in enumerate(labels.cell_slices):
        values = study.tables[k].columns(predictors)
        x = np.column_stack([np.ones((len(values), int(has_intercept))), values])
        rows = cells.start + np.argsort(labels.levels[k])
        with naming("quantreg", [labels.experiments[k]]):
            reply = session.call(
                "crq.R",
                "fit_with_errors",
                needs=["quantreg"],
                x=x,
                y=study.responses[k],
                observed=events[k],
                weights=study.row_weights[k],
                levels=np.sort(labels.levels[k]),
                censoring=labels.censoring,
                n_resamples=_N_RESAMPLES,
            )
        kept = reply["kept"] - 1
        found, errors = (reply[name].reshape(len(rows), -1) for name in ("coefficients", "errors"))
        own = ours[np.ix_(rows, columns)]
        if len(kept) < len(columns):  # Dependent columns may share out their effect differently.
            own = own @ np.linalg.lstsq(x[:, kept], x, rcond=None)[0].T
        theirs[np.ix_(rows, columns[kept])] = found
        gaps = np.maximum(np.abs(own - found) - _ROUNDING * np.abs(found), 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            distances[rows] = np.where(gaps == 0, 0.0, gaps / errors).max(axis=1)
    theirs[np.isnan(theirs).any(axis=1)] = np.nan
    return theirs, distances


def rqpen_reference(model: Any, problem: Problem) -> Floats:
    """Have rqPen fit the model from its options alone, in the solver's units."""
    if isinstance(model, RqPenRegressor):
        raise _cannot_express("This is rqPen's own fit.")
    labels = record_of(model).labels
    if isinstance(model, CombinedAnalysis):
        cells = zip(
            _cell_problems(problem), labels.cells, labels.by_cell(model.alpha_), strict=True
        )
        return np.vstack([_refit(model, cell, (name,), alpha) for cell, (name, _), alpha in cells])
    if hasattr(model, "alpha_"):
        return _refit(model, problem, labels.experiments, model.alpha_)
    (members,) = model.support_.nonzero()
    coefficients = np.zeros((problem.n_cells, 1 + problem.n_predictors))
    narrow = problem.with_predictors(members)
    coefficients[:, [0, *(1 + members)]] = _refit(model, narrow, labels.experiments, 0.0)
    return coefficients


def _refit(model: Any, problem: Problem, names: tuple[Hashable, ...], alpha: float) -> Floats:
    options = record_of(model).options
    is_reweighted = hasattr(model, "penalty") and options.penalty != "lasso" and options.max_iter
    penalty = LASSO
    if is_reweighted and alpha > 0 and problem.penalty_factor.any():
        penalty = options.penalty_function
        if problem.n_cells > len(names):
            raise _cannot_express("rqPen has no SCAD or MCP penalty that joins quantile levels.")
        if options.max_iter > 1:
            raise _cannot_express(
                f"rqPen takes one reweighting step, which is max_iter=1, not {options.max_iter}."
            )
    request = RqPenCall(penalty, np.array([alpha]))
    if obstacle := find_obstacle(problem, request):
        raise _cannot_express(obstacle)
    return fit_cells(problem, names, request).coefficients


def _cannot_express(reason: str) -> ValueError:
    return ValueError(
        f'rqPen cannot check this model. {reason} Use against="quantreg", which can check any fit.'
    )
