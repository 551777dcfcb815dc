"""CombinedAnalysis is a separate tuned fit in every cell."""

import math
import pickle
import threading

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import ConvergenceWarning

import mqdi
from mqdi._fitting.tuning import tune_by_bic
from tests.reference import check_loss, highs_fit

pytestmark = pytest.mark.filterwarnings("ignore:The choice of penalty is at the edge")
LEVELS = {"a": [0.7, 0.3], "b": [0.5]}


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    X = {
        k: pd.DataFrame(rng.normal(size=(n, 6)), columns=[*"uvwxyz"])
        for k, n in [("a", 41), ("b", 63)]
    }
    y = {
        "a": 2 * X["a"]["u"] + rng.normal(size=41),
        "b": 30 * X["b"]["w"] + 9 * rng.normal(size=63),
    }
    return X, y


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"penalty": "mcp", "gamma": 5, "alphas": 12, "bic_factor": 3},
        {"standardize": False, "fit_intercept": False, "alphas": [0.5, 0.2, 0.1, 0.02]},
        {"penalty_factor": {"z": 0}, "max_predictors": 2},
        {"solver": "qicd", "alphas": [0.5, 0.2], "penalty": "lasso"},
    ],
)
def test_each_cell_is_what_bic_gives_on_that_cell_alone(data, options):
    X, y = data
    model = mqdi.CombinedAnalysis(quantiles=LEVELS, **options).fit(X, y)
    merged = set()
    for k, (name, levels) in enumerate(LEVELS.items()):
        for m, level in enumerate(levels):
            alone = mqdi.MultiQuantileBIC(quantiles=level, **options).fit(X[name], y[name])
            np.testing.assert_allclose(model.coef_[k, m], alone.coef_[0, 0], atol=1e-8)
            assert model.intercept_[k, m] == pytest.approx(alone.intercept_[0, 0], abs=1e-8)
            assert model.alpha_[k, m] == pytest.approx(alone.alpha_)
            np.testing.assert_array_equal(model.paths_[name, level].sizes, alone.path_.sizes)
            merged |= set(alone.selected_)
    assert set(model.selected_) == merged >= {"u", "w"}


def test_the_lasso_choice_is_that_of_highs_and_the_printed_criterion(data):
    X, y = data
    alphas = [0.4, 0.2, 0.1, 0.05, 0.01]
    settings = {"quantiles": 0.3, "penalty": "lasso", "standardize": False, "bic_factor": 2}
    model = mqdi.CombinedAnalysis(alphas, **settings).fit(X, y)
    for k, name in enumerate(X):
        table, response, n = X[name].to_numpy(), y[name].to_numpy(), len(y[name])
        fits = [highs_fit(table, response, 0.3, alpha * n)[1:] for alpha in alphas]
        criteria = [
            math.log(check_loss(response - intercept - table @ slopes, 0.3))
            + np.count_nonzero(slopes.round(9)) * math.log(n) / n
            for intercept, slopes in fits
        ]
        np.testing.assert_allclose(model.coef_[k, 0], fits[np.argmin(criteria)][1], atol=1e-8)


def test_threads_do_not_change_the_fit():
    rng = np.random.default_rng(1)
    X = rng.normal(size=(60, 2000))
    y = X[:, :2] * 3 + rng.normal(size=(60, 2))
    one, two = (mqdi.CombinedAnalysis(8, quantiles=[0.3, 0.6], n_jobs=n).fit(X, y) for n in (1, 2))
    np.testing.assert_array_equal(one.coef_, two.coef_)
    assert one.support_[:2].all()


def test_trouble_in_many_cells_is_one_warning_that_names_a_cell(data):
    with pytest.warns(UserWarning, match="in 3 of 3 cells. In experiment 'a' at level 0.7") as seen:
        model = mqdi.CombinedAnalysis([9.0, 8.0], quantiles=LEVELS).fit(*data)
    assert len(seen) == 1
    assert model.selected_ == []
    with pytest.warns(ConvergenceWarning):
        assert not mqdi.CombinedAnalysis(max_iter=0).fit(*data).converged_


def test_it_reports_progress_summarises_and_pickles(data, capsys):
    model = mqdi.CombinedAnalysis(quantiles=LEVELS, verbose=True).fit(*data)
    assert "3/3" in capsys.readouterr().err
    assert "each of 3 cells alone" in pickle.loads(pickle.dumps(model)).summary()


def test_an_interrupt_stops_the_threads_too(monkeypatch):
    started, interrupted, stopped = (threading.Event() for _ in range(3))

    def tune_or_interrupt(cell, *settings):
        if cell.experiments[0].levels[0] == 0.25:
            started.wait(30)
            raise KeyboardInterrupt
        started.set()
        interrupted.wait(30)
        with pytest.raises(InterruptedError):
            tune_by_bic(cell, *settings)
        stopped.set()

    monkeypatch.setattr("mqdi._estimators.combined.tune_by_bic", tune_or_interrupt)
    X = np.random.default_rng(0).normal(size=(200, 600))
    with pytest.raises(KeyboardInterrupt):
        mqdi.CombinedAnalysis(quantiles=[0.25, 0.75], n_jobs=2).fit(X[:, 1:], X[:, 0])
    interrupted.set()
    assert stopped.wait(30)
