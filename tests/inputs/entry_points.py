"""Every way into the input layer, behind one call, and small studies to send through it."""

import inspect

import numpy as np
import pandas as pd
import pytest

import mqdi
from mqdi._estimators.base import QuantileModel

PUBLIC = [getattr(mqdi, name) for name in mqdi.__all__]
ESTIMATORS = [each for each in PUBLIC if inspect.isclass(each) and issubclass(each, QuantileModel)]
ENTRY_POINTS = [*ESTIMATORS, mqdi.fit_path, mqdi.mqbic]
# Those that minimise the check loss of each cell on its own. The other shares between cells.
BY_CELL = [each for each in ESTIMATORS if each is not mqdi.MultiQuantileShrinkage]
ENTRY_POINTS_BY_CELL = [*BY_CELL, mqdi.fit_path, mqdi.mqbic]
LEVELS = [0.23, 0.61]
QUICK = {"quantiles": LEVELS, "alpha": 0.05, "alphas": 8, "cv": 3, "n_jobs": 1}

ignore_edges = pytest.mark.filterwarnings("ignore:.*at the edge")
ignore_ties = pytest.mark.filterwarnings("ignore:The optimum is not unique")


def takes(entry, option):
    return option in inspect.signature(entry).parameters


def every(entries, taking=()):
    """Parametrise a test's `entry` over those that have some options."""
    chosen = [each for each in entries if all(takes(each, option) for option in taking)]
    return pytest.mark.parametrize("entry", chosen, ids=lambda each: each.__name__)


def quick(entry, **options):
    return {name: value for name, value in QUICK.items() if takes(entry, name)} | options


def run(entry, X, y, sample_weight=None, experiment=None, **options):
    """Return the fitted model, the path, or the criterion of the first two predictors."""
    data = {"sample_weight": sample_weight, "experiment": experiment}
    if entry in ESTIMATORS:
        return entry(**quick(entry, **options)).fit(X, y, **data)
    predictors = [[0, 1]] if entry is mqdi.mqbic else []
    return entry(X, y, *predictors, **data, **quick(entry, **options))


def numbers(result):
    """Return all that a result says, as one vector."""
    if isinstance(result, float):
        return np.array([result])
    if isinstance(result, mqdi.QuantilePath):
        return np.concatenate([result.coef.ravel(), result.intercept.ravel()])
    return np.concatenate([result.coef_.ravel(), result.intercept_.ravel()])


def assert_same(first, second):
    assert numbers(first).any()
    np.testing.assert_allclose(numbers(first), numbers(second), rtol=1e-7, atol=1e-9)


def one_experiment(seed=0, n_rows=41):
    """Return a frame and a series in which `age` and `dose` matter, and the rest do not."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n_rows, 4)), columns=["age", "dose", "mass", "salt"])
    return X, 1 + 2 * X["age"] - 1.5 * X["dose"] + 0.5 * rng.normal(size=n_rows)


def two_experiments(sizes=(41, 47)):
    (X_low, y_low), (X_high, y_high) = one_experiment(1, sizes[0]), one_experiment(2, sizes[1])
    return {"low": X_low, "high": X_high}, {"low": y_low, "high": 3 * y_high}


def two_responses():
    X, y = one_experiment()
    noise = np.random.default_rng(3).normal(size=len(X))
    return X, pd.DataFrame({"low": y, "high": X["dose"] - 3 * X["age"] + noise})


def stack(X, y):
    labels = np.repeat(list(X), [len(table) for table in X.values()])
    table, response = (pd.concat(each.values(), ignore_index=True) for each in (X, y))
    return table, response, pd.Categorical(labels, categories=list(X))
