"""Judge a submodel by its criterion, and a fitted model by its predictions."""

from typing import Any

import numpy as np
import pandas as pd

from mqdi._censoring.redistribution import solve_unpenalised
from mqdi._docstrings import documented
from mqdi._evaluation.wrappers import read_record
from mqdi._fitting.build import build_problem
from mqdi._fitting.checks import check_convergence, warn_if_saturated
from mqdi._fitting.tuning import read_bic_factor
from mqdi._inputs.cautions import warn_of_doubtful_data, warn_of_hidden_levels
from mqdi._inputs.options import Options
from mqdi._inputs.reading import read_study
from mqdi._inputs.weights import require_sample_size
from mqdi._results.frames import label_index
from mqdi._solver.criterion import mqbic_value
from mqdi._solver.solve_path import fit_unpenalised


@documented
def mqbic(
    X: Any,
    y: Any,
    predictors: Any,
    *,
    quantiles: Any = 0.5,
    formula: str | None = None,
    terms: Any = None,
    bic_factor: float | None = None,
    sample_weight: Any = None,
    experiment: Any = None,
    fit_intercept: bool = True,
    standardize: bool = True,
    experiment_weights: Any = None,
    drop_incomplete: bool = False,
    fill_missing: bool = False,
    allow_absent: bool = False,
    weight_kind: str = "frequency",
    n_jobs: int | None = None,
    event: Any = None,
    censoring: str | None = None,
) -> float:
    """Compute the multiple-quantile BIC of one submodel, fitted without a penalty.

    For d predictors this is ``log(loss) + d * T * log(n) / (2 * n)``, where the check loss is
    summed over all rows and cells, and n is the mean number of rows. With ``standardize=False``
    the loss is in the responses' own units, as in the paper.

    Parameters
    ----------
    predictors : sequence
        The submodel among all p candidates in `X`, as the names of terms; or, where each column
        is a term, as positions or a mask of p booleans. It may be empty.

    Returns
    -------
    float
        The criterion; smaller is better. It is NaN if censoring hides a level of this submodel.

    Examples
    --------
    >>> import mqdi
    >>> data = mqdi.datasets.make_simulation(n_features=20, random_state=0)
    >>> mqdi.mqbic(data.X, data.y, ["x6", "x15"]) < mqdi.mqbic(data.X, data.y, ["x6", "x7"])
    True
    """
    options = Options.among(locals())
    study = read_study(X, y, sample_weight, experiment, options, None, event, censoring)
    require_sample_size(study)
    warn_of_doubtful_data(study, options)
    chosen = study.labels.whole_terms(predictors, "predictors")
    problem = build_problem(study, options)
    factor = read_bic_factor(problem, bic_factor)
    if problem.censoring is None:
        fit = fit_unpenalised(problem.with_predictors(chosen), options.n_threads)
    else:
        fit = solve_unpenalised(problem, chosen)
    if (is_hidden := np.isnan(fit.intercepts[0])).any():
        warn_of_hidden_levels(study.labels, ~is_hidden)
        return np.nan
    check_convergence([fit], options.max_iter)
    warn_if_saturated(problem, len(chosen))
    return float(mqbic_value(problem, fit.bounded_loss.sum(), len(chosen), factor))


@documented
def prediction_error(
    model: Any,
    X: Any,
    y: Any = None,
    sample_weight: Any = None,
    *,
    experiment: Any = None,
    event: Any = None,
    censoring: str | None = None,
) -> pd.Series:
    """Sum a fitted model's check loss over rows and levels, for each experiment.

    The data may hold some or all of the model's experiments. A censored row counts with its
    expected loss, and a level that censoring hid from the fit is left out.

    Parameters
    ----------
    model : fitted estimator
        Any of this package's, alone or at the end of a pipeline or a parameter search.

    Returns
    -------
    Series
        The errors by experiment, in the responses' own units and without experiment weights.

    Examples
    --------
    >>> import mqdi
    >>> model = mqdi.MultiQuantileRegressor(0).fit([[0], [1], [2]], [0, 1, 2])
    >>> mqdi.prediction_error(model, [[3], [4]], [5, 3]).round(6).tolist()
    [1.5]
    """
    record, X = read_record(model, X)
    study = record.read_study(X, y, sample_weight, experiment, event=event, censoring=censoring)
    return pd.Series(
        [
            np.nan if np.isnan(own).all() else np.nansum(own)
            for own in record.predictor.losses(study)
        ],
        index=label_index(study.labels.experiments, "experiment"),
        name="prediction_error",
    )
