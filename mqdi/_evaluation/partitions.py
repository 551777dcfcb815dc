"""Compare models by size and prediction error, over the same random splits."""

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from mqdi._estimators.base import QuantileModel
from mqdi._evaluation.repeats import (
    attempt,
    describe_trouble,
    make_seeds,
    run_repeats,
    warn_of_failures,
)
from mqdi._evaluation.screening import most_correlated
from mqdi._evaluation.wrappers import record_of
from mqdi._inputs.options import Options, check_count, check_flag, check_number
from mqdi._inputs.reading import read_study
from mqdi._inputs.study import Study
from mqdi._inputs.weights import read_experiment_weights, read_penalty_factor
from mqdi._messages import counted, quote, warn
from mqdi._solver.problem import Indices

# One row can only be fitted exactly, whatever the model.
_FEWEST_TO_FIT = 2

Scorer = Callable[[QuantileModel, Study], list[float]]


def random_partitions(
    models: Any,
    X: Any,
    y: Any,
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
) -> pd.DataFrame:
    """Fit models to random parts of the data, and score them on the rows left out.

    Every model gets the same splits, so their errors can be compared repeat by repeat. An error
    sums over a model's levels: give models the same `quantiles` to compare them.

    Parameters
    ----------
    models : estimator, or a dict or list of them
        Any of this package's, the R adapters included. They are cloned, and stay as they are.
        Incomplete rows and absent predictors are accepted if every model accepts them.
    X, y, sample_weight, experiment
        The data, in any of the four forms of `MultiQuantileRegressor.fit`.
    n_repeats : int, default=50
        The number of splits.
    test_size : float or int, default=0.25
        The share of each experiment's rows to leave out, rounded up, or their number.
    paired : bool, optional
        Whether row i is the same subject in every experiment, and so is left out of all at once.
        By default it is for a table of responses on the same rows, or if a model says so. If
        given, it also holds in the models whose own `paired` is not set.
    top : int, optional
        Fit only the predictors that `screen` keeps with this `top`, and the unpenalised ones.
    screen_inside : bool, default=True
        Screen each split's training rows. False screens all rows once, as the paper did, which
        lets the test rows help choose the predictors and so flatters the errors.
    random_state : int, Generator or RandomState, optional
        The source of each repeat's seed. To run one repeat again, pass its seed.
    n_jobs : int, optional
        The number of joblib workers, by default one; ``joblib.parallel_config`` chooses another
        backend, such as Dask. Results do not depend on either.
    verbose : bool, default=False
        Show a progress bar.

    Returns
    -------
    DataFrame
        A row for each `repeat`, `model` and `experiment`, with the repeat's `seed`, the `size`
        of the whole model and its `selected` names, and the experiment's `error` as in
        `prediction_error`. `failure` and `warning` hold what the fit raised, or are empty. A
        failed fit has NaN figures, and a warning here names its seed.
    """
    seeds = make_seeds(random_state, check_count("n_repeats", n_repeats, at_least=1))
    plan = plan_partitions(
        models,
        X,
        y,
        test_size=test_size,
        paired=paired,
        top=top,
        screen_inside=screen_inside,
        sample_weight=sample_weight,
        experiment=experiment,
    )
    for model in plan.models.values():
        if getattr(model, "paired", False) is None:
            model.set_params(paired=paired)
    frame = run_repeats(plan.run, seeds, n_jobs, verbose, "Partitions")
    warn_of_failures(frame)
    if lines := describe_trouble(frame, "warning"):
        warn("\n".join(["Some fits gave warnings, kept in the column 'warning'.", *lines]))
    return frame


def summed_loss(model: QuantileModel, test: Study) -> list[float]:
    """Return each experiment's check loss, summed over rows and levels."""
    return [float(losses.sum()) for losses in record_of(model).predictor.losses(test)]


@dataclass(frozen=True)
class PartitionPlan:
    """Checked models and data, which a worker can split, fit and score from a seed alone.

    `scorers` name the columns of errors; `screened` are the predictors kept before any split.
    """

    models: dict[Hashable, Any]
    study: Study
    test_size: float
    is_paired: bool
    top: int | None
    screened: Indices | None
    scorers: Mapping[str, Scorer] = field(default_factory=lambda: {"error": summed_loss})

    def run(self, seed: int) -> list[dict[str, Any]]:
        """Return the rows of one repeat."""
        train, test = self.split(seed)
        kept = self.screened
        if kept is None and self.top is not None:
            kept = most_correlated(train, self.top)
        experiments, rows = self.study.labels.experiments, []
        for name, model in self.models.items():
            size, selected = math.nan, ()
            errors = {column: [math.nan] * len(experiments) for column in self.scorers}
            with attempt() as outcome:
                fitted, own_test = _fit(model, train, test, kept)
                errors = {column: score(fitted, own_test) for column, score in self.scorers.items()}
                size, selected = float(len(fitted.selected_)), tuple(fitted.selected_)
            for k, experiment in enumerate(experiments):
                own = {column: values[k] for column, values in errors.items()}
                figures = {"size": size, **own, "selected": selected}
                rows.append({"model": name, "experiment": experiment, **figures, **asdict(outcome)})
        return rows

    def split(self, seed: int) -> tuple[Study, Study]:
        """Return the training and test parts for one seed."""
        rng, subjects = np.random.default_rng(seed), self.study.subjects
        pools = [np.unique(np.concatenate(subjects))] if self.is_paired else subjects
        drawn = [rng.permutation(pool)[: _count(self.test_size, len(pool))] for pool in pools]
        is_test = [np.isin(own, drawn[k % len(drawn)]) for k, own in enumerate(subjects)]
        train = [np.flatnonzero(~mask) for mask in is_test]
        return self.study.split(train, [np.flatnonzero(mask) for mask in is_test])


def plan_partitions(
    models: Any,
    X: Any,
    y: Any,
    *,
    test_size: float,
    paired: bool | None = None,
    top: int | None = None,
    screen_inside: bool = True,
    sample_weight: Any = None,
    experiment: Any = None,
) -> PartitionPlan:
    """Check the arguments of `random_partitions`, so that no work starts on a hopeless one."""
    named = _name_models(models)
    check_flag("screen_inside", screen_inside)
    top = None if top is None else check_count("top", top, at_least=1)
    own_options = [Options.of(model) for model in named.values()]
    shared = Options(
        drop_incomplete=all(each.drop_incomplete for each in own_options),
        allow_absent=all(each.allow_absent for each in own_options),
    )
    study = read_study(X, y, sample_weight, experiment, shared)
    for each in own_options:
        study.with_quantiles(each.quantiles)
        read_penalty_factor(each.penalty_factor, study.labels)
        if not isinstance(each.experiment_weights, str):
            read_experiment_weights(each.experiment_weights, study.labels)
    if paired is None and any(getattr(model, "paired", None) for model in named.values()):
        paired = True
    is_paired = study.is_paired(paired)
    _check_split(study, test_size, is_paired)
    screened = None if top is None or screen_inside else most_correlated(study, top)
    return PartitionPlan(named, study, test_size, is_paired, top, screened)


def _name_models(models: Any) -> dict[Hashable, Any]:
    if not isinstance(models, Mapping):
        listed = list(models) if isinstance(models, list | tuple) else [models]
        names = [type(model).__name__ for model in listed]
        if len(set(names)) < len(names):
            names = [f"{name} {position}" for position, name in enumerate(names)]
        models = dict(zip(names, listed, strict=True))
    if not models:
        raise ValueError("models is empty: give an estimator, or a dict of them by name.")
    for name, model in models.items():
        if not isinstance(model, QuantileModel):
            raise TypeError(
                f"Model {quote(name)} must be an estimator of mqdi or mqdi.rbridge, such as "
                f"MultiQuantileBIC(); got {model!r}."
            )
    return {name: clone(model) for name, model in models.items()}


def _count(test_size: float, n_rows: int) -> int:
    # Without the rounding, 0.07 of 100 rows would be 7.000000000000001, and so 8.
    return int(test_size) if test_size >= 1 else math.ceil(round(test_size * n_rows, 9))


def _check_split(study: Study, test_size: float, is_paired: bool) -> None:
    if check_number("test_size", test_size, above=0) >= 1:
        check_count("test_size, unless it is a share below 1,", test_size, at_least=1)
    n_subjects = len(np.unique(np.concatenate(study.subjects)))
    for name, own in zip(study.labels.experiments, study.subjects, strict=True):
        n_test = _count(test_size, n_subjects if is_paired else len(own))
        if n_test < 1 or len(own) - n_test < _FEWEST_TO_FIT:
            raise ValueError(
                f"test_size={quote(test_size)} leaves out {counted(n_test, 'row')}, but experiment "
                f"{quote(name)} has {len(own)}. It needs at least 1 to score and {_FEWEST_TO_FIT} "
                "to fit."
            )


def _fit(model: Any, train: Study, test: Study, kept: Indices | None) -> tuple[Any, Study]:
    """Fit a clone to the kept predictors; return it, and the test rows as it needs them."""
    model = clone(model)
    if kept is not None:
        if getattr(model, "penalty_factor", None) is not None:
            factors = read_penalty_factor(model.penalty_factor, train.labels)
            kept = np.union1d(kept, np.flatnonzero(factors == 0))
            model.set_params(penalty_factor=factors[kept])
        train, test = train.with_columns(kept), test.with_columns(kept)
    model._fit_study(train.with_quantiles(model.quantiles))
    return model, test.with_quantiles(model.quantiles)
