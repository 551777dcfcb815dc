"""From a fitted model and its data to estimates with a covariance."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mqdi._evaluation.wrappers import fitted_parts, transformed
from mqdi._inference.analyses.predictions import RowReader
from mqdi._inference.analyses.tables import MODEL_AS_GIVEN
from mqdi._inference.estimation import cautions
from mqdi._inference.estimation.assemble import assemble
from mqdi._inference.estimation.blocks import find_blocks
from mqdi._inference.estimation.bootstrap import bootstrap_covariances
from mqdi._inference.estimation.methods import METHODS, SANDWICHES, describe_method, settle_method
from mqdi._inference.estimation.refit import Refit, prepare_refit
from mqdi._inference.estimation.wide_factor import find_absorbable_term
from mqdi._inference.result import Inference
from mqdi._inputs.labels import Labels
from mqdi._inputs.memory import require_memory
from mqdi._inputs.options import check_choice, check_count, check_flag, read_random_state
from mqdi._messages import counted, listing, warn
from mqdi._statistics.independence import Independence, effective_size

# A block's two covariances, and the factors that they are products of.
_SQUARE_ARRAYS = 5


def infer(
    model: Any,
    X: Any,
    y: Any = None,
    sample_weight: Any = None,
    *,
    experiment: Any = None,
    paired: bool | None = None,
    method: str = "auto",
    n_resamples: int = 500,
    random_state: Any = 0,
    groups: Any = None,
    serial: bool | None = None,
    weight_kind: str | None = None,
    n_jobs: int | None = None,
    verbose: bool | None = None,
    event: Any = None,
    censoring: str | None = None,
) -> Inference:
    """Estimate standard errors, intervals and tests for a model's selected predictors.

    The model supplies the predictors and the quantile levels. Each experiment is then **refitted
    without a penalty** at each level, on all those predictors. So the estimates differ from
    ``model.coef_`` wherever the penalty shrank a slope or set it to zero. The selection is treated
    as given; to allow for it, select on some rows and pass other rows here.

    Parameters
    ----------
    model : fitted estimator
        One that selects predictors, alone or at the end of a pipeline or a parameter search.
    X, y, sample_weight, experiment
        Data for some or all of its experiments, in any form that its `fit` takes. With a formula,
        `y` may be left out, and the last two may name columns. Columns that the fit was given as
        weights or groups are used again.
    paired : bool, optional
        Whether row i is the same subject in every experiment. By default it is the model's own
        `paired` if that was set, and otherwise true only for a table of responses on the same
        rows. Experiments that are not paired, and share no group, are independent.
    method : {"auto", "nid", "ker", "smooth", "boot"}, default="auto"
        How to estimate the covariance. "nid" and "ker" are the sandwiches of quantreg's
        ``summary.rq``, with densities from difference quotients or from a kernel. "smooth" is a
        sandwich that also holds for a censored response, and beside a factor or fixed effects of
        many levels with few rows each. "auto" takes "smooth" in those cases, and otherwise "nid".
        "boot" is a bootstrap, which gives each subject or group a random weight.
    n_resamples : int, default=500
        The number of bootstrap refits.
    random_state : int, Generator, RandomState or None, default=0
        The source of the bootstrap's weights.
    groups : vector, a dict or list of them like `y`, or a column's name, optional
        Rows with one label may be dependent, within an experiment or across them.
    serial : bool, optional
        Whether rows are in time order, and neighbours may be dependent. With `groups`, that holds
        of the groups, in the order of their labels. By default it is the model's own.
    weight_kind : {"frequency", "sampling"}, optional
        Whether `sample_weight` counts as repeated rows, or says how many units a row stands for,
        so that its scale has no effect. By default it is the model's own.
    n_jobs : int, optional
        The number of cores; by default the model's own, which is all. It changes no result.
    verbose : bool, optional
        Whether the bootstrap shows a progress bar. By default it does once it has proved slow.
    event, censoring
        Which responses were observed, and on which side the others are censored, as for `fit`.
        A formula with ``Surv()`` needs neither.

    Returns
    -------
    Inference
        With `estimates`, `covariance`, `summary`, `pooled`, `predict`, `wald_test` and
        `term_tests`. What cannot be estimated is NaN, and one warning says why.

    Raises
    ------
    ValueError
        If the same predictors are linearly dependent in every experiment, or no coefficient
        has a standard error.

    Examples
    --------
    >>> import mqdi, numpy as np
    >>> rng = np.random.default_rng(0)
    >>> school = np.repeat(np.arange(40), 10)
    >>> X = rng.normal(size=(40, 1))[school]
    >>> y = X[:, 0] + rng.normal(size=40)[school] + rng.normal(size=400)
    >>> model = mqdi.MultiQuantileRegressor(0).fit(X, y)
    >>> naive = mqdi.infer(model, X, y).summary()
    >>> clustered = mqdi.infer(model, X, y, groups=school).summary()
    >>> bool(clustered.std_error[1] > 1.5 * naive.std_error[1])
    True
    """
    check_choice("method", method, METHODS)
    n_resamples = check_count("n_resamples", n_resamples, at_least=2)
    rng = read_random_state(random_state)
    if verbose is not None:
        check_flag("verbose", verbose)
    steps, estimator = fitted_parts(model)
    if (record := estimator._record()).estimator == "MultiQuantileShrinkage":
        raise TypeError(
            "infer refits the selected predictors without a penalty, but MultiQuantileShrinkage "
            "selects none: it shrinks them all, so such a refit says nothing of its coefficients. "
            "For intervals, fit MultiQuantileSubset, or MultiQuantileRegressor(0) on the "
            "predictors of interest. To judge its predictions, use random_partitions."
        )
    X = transformed(steps, X)
    given: dict[str, Any] = {"serial": serial, "weight_kind": weight_kind, "n_jobs": n_jobs}
    options = replace(record.options, **{k: v for k, v in given.items() if v is not None})
    study = replace(record, options=options).read_study(
        X, y, sample_weight, experiment, groups, event=event, censoring=censoring, for_errors=True
    )
    independence = study.independence(record.paired if paired is None else paired, options)
    labels, columns = study.labels, record.columns_in_model

    wide = find_absorbable_term(study, columns, independence, options)
    prepare = prepare_refit if wide is None else wide.prepare_refit
    everything = [prepare(study, k, columns, options) for k in range(len(study.tables))]
    refits = [each for each in everything if each.rank]
    cautions.require_some_estimates(refits, labels)
    fitted = [each for each in refits if each.has_enough_rows]
    method = settle_method(method, fitted)
    cautions.warn_of_large_factors(fitted)
    blocks = find_blocks(everything, independence)
    sizes = [sum(len(each.levels) * each.rank for each in block.refits) for block in blocks]
    require_memory(_SQUARE_ARRAYS * sum(size**2 for size in sizes), "The covariance")
    if method == "boot":
        show = True if verbose is None and options.verbose else verbose
        covariances = bootstrap_covariances(blocks, n_resamples, rng, show)
        source = f"the bootstrap ({n_resamples:,} resamples)"
    else:
        estimate, densities = SANDWICHES[method]
        covariances, source = [*map(estimate, blocks)], f"the sandwich, with {densities}"
    estimates = assemble(refits, blocks, covariances, method, n_resamples)

    warnings, remarks = cautions.describe_design(everything, labels)
    warnings += [*describe_method(method, fitted), *cautions.describe_responses(fitted)]
    warnings += [*cautions.describe_hidden_levels(fitted), *cautions.describe_short_panels(fitted)]
    remarks += (expected := cautions.note_levels_of_groups(estimates, labels))
    remarks += [wide.describe(labels)] if wide else []
    missing = [] if expected else [*cautions.describe_missing_errors(estimates, bool(study.events))]
    is_hidden = any(each.is_hidden.any() for each in fitted)
    if (missing or is_hidden) and not estimates.is_measured.any():
        raise ValueError(" ".join([*missing, *warnings]))
    warnings += [*missing, *cautions.describe_clusters(blocks, estimates)]
    if warnings:
        warn("\n".join(warnings))

    remarks += cautions.list_remarks(fitted, method, sum(each.n_crossings for each in covariances))
    origin = (
        f"Coefficients are the unpenalised refit on {counted(len(columns), 'predictor')}"
        f"{_describe_model(labels, fitted)}. "
        f"Standard errors are by {source}{_describe_sampling(independence)}."
    )
    notes = [origin, *_describe_units(steps), MODEL_AS_GIVEN, *warnings, *remarks]
    reader = RowReader(
        labels, copy.deepcopy(steps), options.drop_incomplete, record.estimator, record.noncrossing
    )
    return Inference(estimates, reader, method=method, paired=independence.is_paired, notes=notes)


def _describe_model(labels: Labels, refits: Sequence[Refit]) -> str:
    parts = [f"fixed effects of {listing(labels.absorbed)}"] if labels.absorbed else []
    if n_censored := sum(int((~each.observed).sum()) for each in refits):
        parts.append(f"{counted(n_censored, 'row')} censored on the {labels.censoring}")
    return f", with {' and '.join(parts)}" if parts else ""


def _describe_sampling(independence: Independence) -> str:
    """Say how the rows and experiments were taken to depend on each other, and what they weigh."""
    groups, weights, parts = independence.groups, independence.weights, []
    if len(weights) > 1 and (independence.is_paired or groups is None):
        parts.append(f"{'paired' if independence.is_paired else 'independent'} experiments")
    if groups is not None:
        parts.append(counted(len(np.unique(np.concatenate(groups))), "group"))
    parts += ["serial dependence"] * independence.is_serial
    rows = counted(sum(map(len, weights)), "row")
    if independence.has_sampling_weights:
        worth = sum(map(effective_size, weights))
        parts.append(f"sampling weights, by which {rows} are worth {worth:,.0f} equal ones")
    elif not independence.is_sampled and any((each != 1).any() for each in weights):
        total = sum(each.sum() for each in weights)
        parts.append(f"frequency weights, by which {rows} count as {total:,.0f}")
    return f", for {' and '.join(parts)}" if parts else ""


def _describe_units(steps: Sequence[Any]) -> list[str]:
    if not steps:
        return []
    names = ", ".join(type(step).__name__ for step in steps)
    return [
        f"Slopes are for the columns that the pipeline ({names}) hands on: where it scales them, "
        "they are in scaled units, and not in those of X. The estimators scale columns themselves."
    ]
