"""Check a fitted model's own coefficients against R, cell by cell."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mqdi._arrays import Floats
from mqdi._docstrings import documented
from mqdi._estimators.base import QuantileModel
from mqdi._evaluation.wrappers import fitted_parts, record_of, transformed
from mqdi._fitting.build import build_problem
from mqdi._fitting.coding import penalised_problem
from mqdi._inputs.options import check_choice, check_number
from mqdi._inputs.study import Study
from mqdi._messages import counted, listing, quote
from mqdi._results.frames import label_index
from mqdi._results.predictions import summed_loss
from mqdi._results.record import FitRecord
from mqdi.rbridge._errors import RWarning
from mqdi.rbridge._fits.adapter import in_user_units
from mqdi.rbridge._fits.comparison import Comparison
from mqdi.rbridge._fits.references import (
    crq_reference,
    final_weights,
    quantreg_reference,
    rqpen_reference,
)

# A perfect fit has no objective to be relative to, so it takes this share of the response's scale.
_LEAST_OBJECTIVE = 1e-2
_EXACT_TOLERANCE, _CENSORED_TOLERANCE = 1e-7, 0.25


@documented
def compare(
    model: Any,
    X: Any,
    y: Any = None,
    against: str = "quantreg",
    *,
    sample_weight: Any = None,
    experiment: Any = None,
    groups: Any = None,
    event: Any = None,
    censoring: str | None = None,
    tolerance: float = _EXACT_TOLERANCE,
) -> Comparison:
    """Check a fitted model's `coef_` and `intercept_` against an R package.

    At each experiment and level, a fit minimises the check loss plus a weighted L1 penalty. R
    solves the same problem, with any offsets and fixed effects, and the objective is evaluated at
    both solutions. Only the objectives are compared, because the optimum need not be unique. The
    model's choice of penalty or of terms is taken as given.

    A censored fit has no such objective. Its coefficients are compared with those of quantreg's
    ``crq`` (Portnoy's method), in units of their bootstrap standard errors. ``crq`` has no
    penalty, so the model must be a `MultiQuantileSubset`, or have ``alpha=0``.

    Parameters
    ----------
    model : fitted estimator
        Any of this package's but `MultiQuantileShrinkage`, also inside a pipeline or a
        parameter search.
    X, y, sample_weight, experiment, groups, event, censoring
        The data that it was fitted on, as for `fit`. Groups matter only in that a row without one
        may have been dropped.
    against : {"quantreg", "rqPen"}, default="quantreg"
        quantreg is given the penalty weights of the last reweighting step, and so can check any
        penalty. rqPen is given only the options, and so checks the reweighting too, but it can
        express SCAD and MCP only at one level with ``max_iter=1``.
    tolerance : float, default=1e-7
        How far the two objectives may differ, relative to R's. For a censored response it is a
        number of standard errors, and the default is 0.25.

    Returns
    -------
    Comparison
        With `agrees`, a `table` by experiment and level, and R's coefficients.

    Raises
    ------
    ValueError
        If the R package cannot express the model, or the data have other rows than the fit had.

    Examples
    --------
    >>> from mqdi import MultiQuantileRegressor
    >>> from mqdi.rbridge import compare, load_dataset
    >>> data = load_dataset("stackloss")["stackloss"]
    >>> X, y = data.drop(columns="stack.loss"), data["stack.loss"]
    >>> model = MultiQuantileRegressor(alpha=0.05, quantiles=[0.25, 0.75]).fit(X, y)
    >>> compare(model, X, y).agrees
    True
    """
    check_choice("against", against, ("quantreg", "rqPen"))
    is_default = tolerance is _EXACT_TOLERANCE  # By identity, since a caller may ask for as much.
    tolerance = check_number("tolerance", tolerance, above=0)
    steps, model = fitted_parts(model)
    record, X = record_of(model), transformed(steps, X)
    if record.estimator == "MultiQuantileShrinkage":
        raise TypeError(
            "compare checks that a fit minimises a penalised check loss, but "
            "MultiQuantileShrinkage averages several shrunken fits, and no R package computes "
            "those. To judge it beside R's fits, pass it and RqPenRegressor to random_partitions."
        )
    study = record.read_study(
        X, y, sample_weight, experiment, groups, event=event, censoring=censoring, all_columns=True
    )
    _require_training_rows(record, study)
    labels = record.labels
    ours = np.column_stack([labels.by_cell(record.intercept), labels.by_cell(record.coef)])
    if study.events is None:
        theirs, measures = _compare_objectives(model, study, against)
        sizes, is_shown = np.abs(measures["excess"]), np.ones(len(ours), bool)
    else:
        _require_crq(record, against)
        tolerance = _CENSORED_TOLERANCE if is_default else tolerance
        theirs, sizes = crq_reference(record, study, ours)
        measures, is_shown = {"se_difference": sizes}, ~np.isnan(ours[:, 0])
    differences = np.abs(ours - theirs)
    if study.fixed_effects is not None:
        theirs[:, 0], differences[:, 0] = np.nan, 0.0
    experiments, levels = zip(*labels.cells, strict=True)
    cells = {"experiment": label_index(experiments), "quantile": levels}
    verdicts = {"coef_difference": differences.max(axis=1), "agrees": sizes <= tolerance}
    table = pd.DataFrame(cells | measures | verdicts)[is_shown].reset_index(drop=True)
    r_coef, r_intercept = map(labels.by_experiment, (theirs[:, 1:], theirs[:, 0]))
    return Comparison(table, against, tolerance, r_coef, r_intercept)


def _require_crq(record: FitRecord, against: str) -> None:
    if against != "quantreg":
        raise ValueError(f'{against} cannot fit a censored response. Use against="quantreg".')
    if record.alpha is not None and np.any(np.nan_to_num(record.alpha)):
        raise ValueError(
            "compare cannot check a penalised fit to a censored response, because quantreg's crq "
            "has no penalty. Refit the selected terms with MultiQuantileRegressor(alpha=0), and "
            "compare that."
        )
    if np.isnan(record.intercept).all():
        raise ValueError("Censoring hides every level of this model, so there is no fit to check.")


def _require_training_rows(record: FitRecord, study: Study) -> None:
    rule = "compare needs the data and sample_weight that the model was fitted on"
    experiments = record.labels.experiments
    if missing := [name for name in experiments if name not in study.labels.experiments]:
        raise ValueError(f"{rule}, but these lack the experiments {listing(missing)}.")
    for name, fitted, given in zip(experiments, record.n_rows, study.responses, strict=True):
        if fitted != len(given):
            raise ValueError(
                f"{rule}: experiment {quote(name)} had {counted(fitted, 'row')}, not {len(given)}."
            )


def _compare_objectives(
    model: QuantileModel, study: Study, against: str
) -> tuple[Floats, dict[str, Any]]:
    """Return R's coefficients, (C, 1 + p), and both objectives with their relative difference.

    The objectives are evaluated on the user's own numbers, so that no scaling has to be trusted.
    """
    record, labels = record_of(model), study.labels
    problem = build_problem(study, record.options)
    if record.coded_slopes is not None:
        problem = penalised_problem(study, record.options, problem)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be nonunique", RWarning)
        if against == "quantreg":
            coefficients, effects = quantreg_reference(record, problem)
        else:
            coefficients, effects = rqpen_reference(model, problem), np.zeros(problem.n_cells)
    theirs, their_coded = in_user_units(problem, coefficients)
    their_losses = []
    for k, cells in enumerate(labels.cell_slices):
        fitted = study.tables[k] @ theirs.slopes[cells].T + theirs.intercepts[cells]
        fitted += problem.experiments[k].scale * np.transpose(effects[cells])
        their_losses.append(summed_loss(study, k, fitted))
    losses = np.concatenate([*replace(record, noncrossing=False).predictor.losses(study)])
    if not problem.fit_intercept:
        losses[labels.by_cell(record.intercept) != 0] = np.inf
    weights = final_weights(record, problem)

    def objective(losses: Floats, slopes: Floats, coded: Floats | None) -> Floats:
        # A barred slope costs nothing at zero, where the product would be NaN.
        sizes = np.abs(slopes if coded is None else coded)
        penalties = (np.where(sizes == 0, 0.0, weights) * sizes).sum(axis=1)
        return (losses + penalties) / problem.row_counts[problem.cell_experiments]

    own = objective(losses, labels.by_cell(record.coef), record.coded_slopes)
    in_r = objective(np.concatenate(their_losses), theirs.slopes, their_coded)
    scales = np.array([each.scale for each in problem.experiments])[problem.cell_experiments]
    excess = (own - in_r) / np.maximum(in_r, _LEAST_OBJECTIVE * scales)
    measures = {"objective": own, "r_objective": in_r, "excess": excess}
    return np.column_stack([theirs.intercepts, theirs.slopes]), measures
