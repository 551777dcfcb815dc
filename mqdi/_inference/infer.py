"""From a fitted model and its data to estimates with a covariance."""

from typing import Any

import numpy as np

from mqdi._evaluation.wrappers import read_record
from mqdi._inference import cautions
from mqdi._inference.bootstrap import bootstrap_covariance
from mqdi._inference.densities import difference_quotient, powell_kernel
from mqdi._inference.refit import prepare_refit
from mqdi._inference.result import Inference
from mqdi._inference.sandwich import sandwich_covariance
from mqdi._inputs.memory import require_memory
from mqdi._inputs.options import check_choice, check_count, read_random_state
from mqdi._messages import counted

_METHODS = {
    "nid": "the sandwich, with difference-quotient densities",
    "ker": "the sandwich, with kernel densities",
    "boot": "the bootstrap",
}
# The covariance, and the factors that it is a product of.
_SQUARE_ARRAYS = 4


def infer(
    model: Any,
    X: Any,
    y: Any = None,
    sample_weight: Any = None,
    *,
    experiment: Any = None,
    paired: bool | None = None,
    method: str = "nid",
    n_resamples: int = 500,
    random_state: Any = 0,
) -> Inference:
    """Estimate standard errors, intervals and tests for a model's selected predictors.

    The model supplies the predictors and the levels. Every cell is then **refitted without a
    penalty** on all those predictors, which is the oracle estimator of the paper's Theorem 2. So
    the estimates differ from ``model.coef_`` wherever the penalty shrank a slope or set it to
    zero. The selection is treated as given; to allow for it, select on some rows and pass others.

    Parameters
    ----------
    model : fitted estimator
        Any of this package's, alone or at the end of a pipeline or a parameter search.
    X, y, sample_weight, experiment
        Data for some or all of its experiments, in any of the four forms of its `fit`. Weights
        count as repeated rows, so they change the sample size.
    paired : bool, optional
        Whether row i is the same subject in every experiment. By default it is the model's own
        `paired` if that was set, and otherwise true only for a table of responses on the same
        rows. Experiments that are not paired are independent.
    method : {"nid", "ker", "boot"}, default="nid"
        The sandwich covariance with densities from difference quotients or from a kernel, as in
        quantreg's ``summary.rq``; or a bootstrap, which gives each subject a random weight.
    n_resamples : int, default=500
        The number of bootstrap refits.
    random_state : int, Generator, RandomState or None, default=0
        The source of the bootstrap's weights.

    Returns
    -------
    Inference
        With `estimates`, `covariance`, `summary` and `wald_test`.

    Raises
    ------
    ValueError
        If the predictors are linearly dependent in an experiment, or its rows are too few.
    """
    check_choice("method", method, tuple(_METHODS))
    n_resamples = check_count("n_resamples", n_resamples, at_least=2)
    rng = read_random_state(random_state)
    record, X = read_record(model, X)
    study = record.read_study(X, y, sample_weight, experiment)
    has_several = len(study.tables) > 1
    is_paired = study.is_paired(record.paired if paired is None else paired)
    predictors = record.columns_in_model
    n_coefficients = len(study.labels.cells) * (1 + len(predictors))
    require_memory(_SQUARE_ARRAYS * n_coefficients**2, "The covariance")

    refits = [prepare_refit(study, k, predictors, record.options) for k in range(len(study.tables))]
    notes = cautions.warn_of_data(refits)
    refits = [each for each in refits if each.terms]
    notes += cautions.note_thin_tails(refits)
    if not refits:
        covariance = np.empty((0, 0))
    elif method == "boot":
        covariance = bootstrap_covariance(refits, is_paired, n_resamples, rng)
    else:
        estimate = difference_quotient if method == "nid" else powell_kernel
        densities = [estimate(each) for each in refits]
        covariance = sandwich_covariance(refits, densities, is_paired)
        notes += cautions.note_crossings(densities) if method == "nid" else []

    source = _METHODS[method] + (f" ({n_resamples:,} resamples)" if method == "boot" else "")
    if has_several:
        source += f", for {'paired' if is_paired else 'independent'} experiments"
    origin = (
        f"Coefficients are the unpenalised refit on {counted(len(predictors), 'predictor')}. "
        f"Standard errors are by {source}."
    )
    return Inference(
        refits,
        covariance,
        method=method,
        paired=is_paired,
        n_resamples=n_resamples if method == "boot" else None,
        notes=[origin, cautions.MODEL_AS_GIVEN, *notes],
    )
