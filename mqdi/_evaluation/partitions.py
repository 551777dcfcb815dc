"""Compare models by size and prediction error, over the same random splits."""

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from sklearn.base import clone

from mqdi._arrays import Floats, Indices
from mqdi._docstrings import documented
from mqdi._evaluation.competitors import Competitor, enter_competitors
from mqdi._evaluation.repeats import (
    attempt,
    describe_trouble,
    make_seeds,
    run_repeats,
    warn_of_failures,
)
from mqdi._evaluation.screening import most_correlated
from mqdi._evaluation.wrappers import record_of
from mqdi._inputs.arguments import Arguments
from mqdi._inputs.folds import read_test_size
from mqdi._inputs.options import check_count, check_flag
from mqdi._inputs.study import Study
from mqdi._inputs.weights import read_penalty_factor
from mqdi._messages import quote, warn
from mqdi._results.partitions import Partitions
from mqdi._results.predictions import constant_quantiles, summed_loss
from mqdi._statistics.censored_loss import CensoredRows
from mqdi._statistics.folds import Fold, random_fold
from mqdi._statistics.independence import Independence
from mqdi._tables.views import JoinedTable

# Predictions and responses that agree to this share of their size differ by rounding alone.
_ROUNDING = 1e-12

# What is known of a fit that failed, or of an experiment with nothing to score.
_UNCHECKED = {"null_error": math.nan, "quantiles": (), "share_below": (), "crossing": math.nan}


@documented
def random_partitions(
    models: Any,
    X: Any,
    y: Any = None,
    *,
    n_repeats: int = 50,
    test_size: float = 0.25,
    paired: bool | None = None,
    top: int | None = None,
    screen_inside: bool = True,
    sample_weight: Any = None,
    experiment: Any = None,
    random_state: Any = None,
    n_jobs: int | None = None,
    verbose: bool = False,
    groups: Any = None,
    serial: bool | None = None,
    event: Any = None,
    censoring: str | None = None,
) -> Partitions:
    """Fit models to random parts of the data, and score them on the rows left out.

    Every model gets the same splits, so their errors can be compared repeat by repeat. An error
    sums over a model's levels: give models the same `quantiles` to compare them. A level that
    censoring hides from one model in a split is left out for all, and so is a held-out row whose
    fixed effect no training row shares. A censored row's expected loss is estimated given the
    predictors of all the models.

    Parameters
    ----------
    models : estimator, or a dict or list of them
        Any of this package's, the R adapters included, alone or at the end of a pipeline. They
        are cloned, and may have different formulas. Knots and a pipeline's steps are learnt from
        each split's training rows. Incomplete rows and absent predictors are accepted if every
        model accepts them, and a row that one model drops is dropped for all.
    n_repeats : int, default=50
        The number of splits.
    test_size : float or int, default=0.25
        The share of each experiment's rows to leave out, rounded up, or their number. With
        `groups`, it counts groups.
    paired : bool, optional
        Whether row i is the same subject in every experiment, and so is left out of all at once.
        By default it is for a table of responses on the same rows, or if a model says so. If
        given, it also holds in the models whose own `paired` is not set.
    top : int, optional
        Fit only the terms that `screen` keeps with this `top`, and the unpenalised ones. A
        `MultiQuantileSubset` is told how many there were, as its `n_candidates`.
    screen_inside : bool, default=True
        Screen each split's training rows. False screens all rows once, as the paper did, which
        lets the test rows help choose the predictors and so understates the errors.
    random_state : int, Generator or RandomState, optional
        The source of each repeat's seed. To run one repeat again, pass its seed.
    n_jobs : int, optional
        The number of joblib workers, by default one; ``joblib.parallel_config`` chooses another
        backend, such as Dask. Results do not depend on either.
    groups : vector, a dict or list of them like `y`, or a column's name, optional
        Rows with one label are left out together. The models that take `groups` get them too.
    serial : bool, optional
        Whether rows are in time order, so that a split leaves out one run of them, and does not
        fit its neighbours. By default they are if a model says so. True also holds in the models.

    Returns
    -------
    Partitions
        A data frame with the methods ``summary``, ``selection_frequencies`` and ``calibration``.
        It has a row for each `repeat`, `model` and `experiment`, with the repeat's `seed`; the
        whole model's `size`, `selected` columns and `selected_terms`; and the experiment's
        `error` as in `prediction_error`. For its `n_test` held-out rows, `null_error` is the
        error with no predictors and no offset, `share_below` the share of responses below each of
        `quantiles`, with ties as halves, and `crossing` the share of rows whose levels cross.
        `failure` and `warning` hold what the fit raised, or are empty. A failed fit has NaN
        figures, and a warning here names its seed.

    Examples
    --------
    >>> import mqdi, numpy as np, pandas as pd
    >>> rng = np.random.default_rng(0)
    >>> data = pd.DataFrame({"dose": rng.uniform(-2, 2, 200)})
    >>> data["y"] = data["dose"] ** 2 + rng.normal(size=200)
    >>> models = {
    ...     "line": mqdi.MultiQuantileRegressor(0, formula="y ~ dose"),
    ...     "curve": mqdi.MultiQuantileRegressor(0, formula="y ~ poly(dose, 2)"),
    ... }
    >>> splits = mqdi.random_partitions(models, data, n_repeats=10, random_state=0)
    >>> splits.summary()["relative_error"].idxmin()
    'curve'
    """
    seeds = make_seeds(random_state, check_count("n_repeats", n_repeats, at_least=1))
    plan = plan_partitions(
        models,
        Arguments(X, y, sample_weight, experiment, groups, event, censoring),
        test_size=test_size,
        paired=paired,
        serial=serial,
        top=top,
        screen_inside=screen_inside,
    )
    for model in (each.model for each in plan.competitors.values()):
        if getattr(model, "paired", False) is None:
            model.set_params(paired=paired)
        if serial and hasattr(model, "serial"):
            model.set_params(serial=True)
    plan.warn_of_unseen_units(seeds)
    frame = run_repeats(plan.run, seeds, n_jobs, verbose, "Partitions")
    warn_of_failures(frame)
    if lines := describe_trouble(frame, "warning"):
        warn("\n".join(["Some fits gave warnings, kept in the column 'warning'.", *lines]))
    return Partitions(frame)


@dataclass(frozen=True)
class PartitionPlan:
    """Checked models and data, which a worker can split, fit and score from a seed alone.

    Attributes
    ----------
    reference
        The study whose rows are split, and whose weights score every model.
    other_errors
        By column, functions of a fitted model, the held-out rows and an experiment's number.
    """

    competitors: dict[Hashable, Competitor]
    reference: Study
    independence: Independence
    n_held_out: Callable[[int], int]
    top: int | None
    other_errors: Mapping[str, Callable[[Any, Study, int], float]] = field(default_factory=dict)

    def draw(self, seed: int) -> Fold:
        """Return the rows that one repeat fits and scores."""
        return random_fold(self.independence, self.n_held_out, np.random.default_rng(seed))

    def warn_of_unseen_units(self, seeds: list[int]) -> None:
        """Say how many held-out rows cannot be scored for want of their fixed effects."""
        if all(each.study.fixed_effects is None for each in self.competitors.values()):
            return
        folds = [self.draw(seed) for seed in seeds]
        drawn, scored = (
            sum(len(rows) for fold in each for rows in fold.test)
            for each in (folds, map(self._predictable, folds))
        )
        if scored == 0:
            raise ValueError(
                "Every held-out row has a level of a fixed effect that no training row has, so "
                "none can be predicted. Hold out rows within the units: leave out groups= and "
                "serial=, or take that factor out of the formula."
            )
        if scored < drawn:
            warn(
                f"{drawn - scored:,} of the {drawn:,} held-out rows have a level of a fixed effect "
                "that no training row has, and are not scored for any model."
            )

    def run(self, seed: int) -> list[dict[str, Any]]:
        """Return the rows of one repeat."""
        fold, experiments = self._predictable(self.draw(seed)), self.reference.labels.experiments
        weights = tuple(map(np.take, self.reference.row_weights, fold.test))
        rows, prepared, fits, outcomes = [], {}, {}, {}
        for name, competitor in self.competitors.items():
            with attempt() as outcomes[name]:
                if (key := id(competitor.study)) not in prepared:
                    train, test = competitor.split(fold)
                    test = replace(test, row_weights=weights)
                    prepared[key] = train, test, self._kept_terms(competitor, train)
                fits[name] = _fit(competitor.model, *prepared[key])
        _hide_alike([fitted for fitted, *_ in fits.values()])
        # A censored row's loss is estimated given predictors, which must be the same for all.
        readings = [test.tables for _, test, _ in prepared.values()]
        tables = tuple(map(JoinedTable, zip(*readings, strict=True))) if readings[1:] else None
        for name, outcome in outcomes.items():
            errors = dict.fromkeys(["error", *self.other_errors], math.nan)
            failed = {"size": math.nan, **errors, "selected": (), **outcome, "selected_terms": ()}
            for k, experiment in enumerate(experiments):
                row = {"model": name, "experiment": experiment, **failed}
                row |= {"n_test": len(fold.test[k]), **_UNCHECKED}
                rows.append(row | self._figures(*fits[name], tables, k) if name in fits else row)
        return rows

    def _figures(
        self, model: Any, train: Study, test: Study, tables: Any, k: int
    ) -> dict[str, Any]:
        predicted = record_of(model).predictor.predict_study(test, k)
        return {
            "size": float(len(model.selected_)),
            "selected": tuple(model.selected_),
            "selected_terms": tuple(model.selected_terms_),
            **_score(predicted, train, replace(test, tables=tables or test.tables), k),
            **{column: error(model, test, k) for column, error in self.other_errors.items()},
        }

    def _predictable(self, fold: Fold) -> Fold:
        test = list(fold.test)
        for each in self.competitors.values():
            for k, factors in enumerate(each.study.fixed_effects or ()):
                for codes in factors:
                    test[k] = test[k][np.isin(codes[test[k]], codes[fold.train[k]])]
        return Fold(fold.train, test)

    def _kept_terms(self, competitor: Competitor, train: Study) -> Indices | None:
        for experiment, response in zip(train.labels.experiments, train.responses, strict=True):
            if len(response) == 0:
                raise ValueError(f"This split leaves out every group of {quote(experiment)}.")
        if self.top is None or competitor.screened is not None:
            return competitor.screened
        return most_correlated(train, self.top)


def plan_partitions(
    models: Any,
    given: Arguments,
    *,
    test_size: float,
    paired: bool | None = None,
    serial: bool | None = None,
    top: int | None = None,
    screen_inside: bool = True,
) -> PartitionPlan:
    """Check the arguments of `random_partitions`, so that no work starts on a hopeless one."""
    check_flag("screen_inside", screen_inside)
    top = None if top is None else check_count("top", top, at_least=1)
    competitors, options = enter_competitors(models, given, serial)
    entered = list(competitors.values())
    if paired is None and any(getattr(each.model, "paired", None) for each in entered):
        paired = True
    surveys = [each for each in entered if getattr(each.model, "weight_kind", "") == "sampling"]
    reference = (surveys or entered)[0].study
    independence = reference.independence(paired, options)
    n_held_out = read_test_size(reference, test_size, independence)
    if top is not None and not screen_inside:
        for name, each in competitors.items():
            competitors[name] = replace(each, screened=most_correlated(each.study, top))
    return PartitionPlan(competitors, reference, independence, n_held_out, top)


def _fit(model: Any, train: Study, test: Study, kept: Indices | None) -> tuple[Any, Study, Study]:
    """Fit a clone to the kept terms; return it, and both sets of rows as it needs them."""
    model, terms = clone(model), train.labels.terms
    if kept is not None:
        if getattr(model, "penalty_factor", None) is not None:
            factors = read_penalty_factor(model.penalty_factor, train.labels)[terms.first_columns]
            kept = np.union1d(kept, np.flatnonzero(factors == 0))
            model.set_params(penalty_factor=factors[kept])
        if getattr(model, "n_candidates", 0) is None:
            model.set_params(n_candidates=len(terms))
        train, test = (each.with_columns(terms.columns(kept)) for each in (train, test))
    train, test = (each.with_quantiles(model.quantiles) for each in (train, test))
    return model._fit_study(train), train, test


def _hide_alike(models: list[Any]) -> None:
    """Hide from all models the levels that censoring hides from one, so that errors compare."""
    for k in range(len(models[0].experiments_) if models else 0):
        pairs = [(record_of(m).labels.levels[k], m.intercept_[k]) for m in models]
        hidden = np.concatenate([levels[np.isnan(own[: len(levels)])] for levels, own in pairs])
        for levels, intercepts in pairs:
            intercepts[: len(levels)][np.isin(levels, hidden)] = np.nan


def _score(predicted: Floats, train: Study, test: Study, k: int) -> dict[str, Any]:
    """Judge the predictions for one experiment's held-out rows, at the levels that they have."""
    y, weights, levels = test.responses[k], test.row_weights[k], test.labels.levels[k]
    if len(y) == 0:
        return {"error": 0.0, "null_error": 0.0}
    is_seen = ~np.isnan(predicted).all(axis=0)
    if not is_seen.any():
        return {}
    error = summed_loss(test, k, predicted)[is_seen].sum()
    # A baseline with the model's own offset would differ between the models that are compared.
    constants = constant_quantiles(_without_offsets(train), k)
    null_error = summed_loss(_without_offsets(test), k, constants)[is_seen].sum()
    predicted, levels = predicted[:, is_seen], levels[is_seen]
    rounding = _ROUNDING * np.abs(predicted).max(axis=1, keepdims=True)
    is_below = np.mean([y[:, None] < predicted - rounding, y[:, None] <= predicted + rounding], 0)
    if test.events is not None:
        rows = CensoredRows(y, test.events[k], weights, test.labels.censoring, test.tables[k])
        is_below[~test.events[k]] = rows.loss_and_share_below(predicted, levels)[1][~test.events[k]]
    crosses = (np.diff(predicted[:, np.argsort(levels)]) < -rounding).any(axis=1)
    return {
        "error": float(error),
        "null_error": float(null_error),
        "quantiles": tuple(levels.tolist()),
        "share_below": tuple(np.average(is_below, 0, weights).tolist()),
        "crossing": float(np.average(crosses, 0, weights)),
    }


def _without_offsets(study: Study) -> Study:
    """Return the responses as they were observed, before any offsets were taken off them."""
    if study.offsets is None:
        return study
    return replace(study, responses=tuple(map(np.add, study.responses, study.offsets)))
