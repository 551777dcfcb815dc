"""Small studies, and R called directly, for the tests of the adapters and of `compare`."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mqdi.rbridge._live import session

LEVELS = [0.87, 0.13, 0.52]
NAMES = ["age", "dose", "mass", "salt", "iron"]

ignore_r_ties = pytest.mark.filterwarnings("ignore:Solution may be nonunique")
ignore_one_step = pytest.mark.filterwarnings("ignore:.*max_iter=[01] ")


def in_r(function, X, y, **arguments):
    script = str(Path(__file__).with_name("direct_calls.R"))
    return session.call(script, function, x=np.asarray(X), y=np.asarray(y), **arguments)


def one_experiment(seed=0, n_rows=47):
    """Return slopes from strong to null, so that SCAD and MCP act on every part of their curve."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n_rows, 5)), columns=NAMES)
    y = 1 + X @ [1.5, -0.6, 0.3, 0, 0] + 0.5 * rng.normal(size=n_rows)
    return X * [1, 2, 0.5, 3, 1] + [0, 10, -4, 0, 100], y


def two_experiments(sizes=(41, 53)):
    (X_low, y_low), (X_high, y_high) = one_experiment(1, sizes[0]), one_experiment(2, sizes[1])
    return {"low": X_low, "high": X_high}, {"low": y_low, "high": 3 * y_high}


def in_form(form):
    """Return the arguments of `fit` in one of the four forms."""
    if form in ("single", "responses"):
        X, y = one_experiment()
        other = 0.5 * X["dose"] + np.random.default_rng(3).normal(size=len(y))
        return {"X": X, "y": y if form == "single" else pd.DataFrame({"low": y, "high": other})}
    X, y = two_experiments()
    if form == "separate":
        return {"X": X, "y": y}
    labels = np.repeat(list(X), [len(each) for each in X.values()])
    X, y = (pd.concat(each.values(), ignore_index=True) for each in (X, y))
    return {"X": X, "y": y, "experiment": labels}


every_form = pytest.mark.parametrize("form", ["single", "responses", "stacked", "separate"])


def weights_like(y):
    return {name: 1.0 + np.arange(len(each)) % 3 for name, each in y.items()}


def coefficients(model):
    """Return (K, M, 1 + p), with the intercept first."""
    return np.concatenate([model.intercept_[..., None], model.coef_], axis=2)


def assert_same_fit(first, second, atol=1e-8):
    assert np.nan_to_num(first.coef_).any()
    np.testing.assert_allclose(coefficients(first), coefficients(second), rtol=0, atol=atol)
    np.testing.assert_array_equal(first.coef_ == 0, second.coef_ == 0)
