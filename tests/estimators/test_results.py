"""Labelled results: the tidy frame, the printed summary and prediction errors."""

import numpy as np
import pandas as pd
import pytest

import mqdi
from tests.inputs.entry_points import (
    ESTIMATORS,
    LEVELS,
    every,
    ignore_edges,
    run,
    stack,
    two_experiments,
)
from tests.reference import check_loss

pytestmark = ignore_edges


@every(ESTIMATORS)
def test_coef_frame_holds_each_coefficient_under_its_labels(entry):
    X, y = two_experiments()
    model = run(entry, X, y, quantiles=[0.7, 0.2])
    frame = model.coef_frame(selected_only=False)
    assert list(frame) == ["experiment", "quantile", "predictor", "coefficient"]
    assert len(frame) == 2 * 2 * 5
    for experiment, level, predictor, value in frame.itertuples(index=False):
        cell = (["low", "high"].index(experiment), [0.7, 0.2].index(level))
        slopes = dict(zip(X["low"], model.coef_[cell], strict=True))
        assert value == (slopes | {"(Intercept)": model.intercept_[cell]})[predictor]
    assert list(model.coef_frame()["predictor"].unique()) == ["(Intercept)", *model.selected_]
    assert model.selected_ == list(X["low"].columns[model.support_])


@every(ESTIMATORS)
def test_prediction_error_is_the_summed_check_loss(entry):
    X, y = two_experiments()
    model = run(entry, X, y)
    weights = {name: np.arange(len(each)) % 3 for name, each in y.items()}
    expected = {
        name: check_loss(
            y[name].to_numpy()[:, None] - fit, np.array(LEVELS), weights[name][:, None]
        )
        for name, fit in model.predict(X).items()
    }
    assert mqdi.prediction_error(model, X, y, weights).to_dict() == pytest.approx(expected)
    table, response, labels = stack(X, y)
    stacked = mqdi.prediction_error(model, table, response, experiment=list(labels))
    pd.testing.assert_series_equal(stacked, mqdi.prediction_error(model, X, y))
    only = mqdi.prediction_error(model, {"high": X["high"]}, {"high": y["high"]})
    assert only.to_dict() == pytest.approx({"high": stacked["high"]})


def test_prediction_error_refuses_other_models():
    with pytest.raises(TypeError, match="fitted mqdi estimator; got str"):
        mqdi.prediction_error("model", *two_experiments())


def exact_study(names):
    """Return responses that `rise` raises by 2, 4, ..., and that `fall` lowers in the first."""
    X = pd.DataFrame(
        np.random.default_rng(0).normal(size=(60, 3)), columns=["rise", "idle", "fall"]
    )
    return X, pd.DataFrame(
        {name: 2 * (k + 1) * X["rise"] - (k == 0) * X["fall"] for k, name in enumerate(names)}
    )


def test_a_small_summary_shows_the_slopes_by_increasing_level():
    model = mqdi.MultiQuantileRegressor(0.01, quantiles=[0.75, 0.25]).fit(*exact_study("ab"))
    model.coef_[0, 0, 0] = 2.5
    assert repr(model.summary()).splitlines() == [
        "MultiQuantileRegressor: 2 of 3 predictors selected",
        "Penalty: SCAD (gamma=3.7) at alpha=0.01",
        "Experiments: a (60 rows), b (60 rows)",
        "Levels: 0.25, 0.75",
        "",
        "Slopes by experiment and level:  . zero",
        "",
        "          a           b",
        "       0.25 0.75   0.25 0.75",
        "rise      2  2.5      4    4",
        "fall     -1   -1      .    .",
    ]


def test_a_summary_of_57_cells_has_one_line_for_each_predictor():
    model = mqdi.MultiQuantileRegressor(0.01, quantiles=np.arange(1, 20) / 20)
    lines = model.fit(*exact_study(["VIX", "GSPC", "DJI"])).summary().splitlines()
    assert max(map(len, lines)) <= 100
    assert [line.split() for line in lines[-4:]] == [
        ["VIX", "GSPC", "DJI"],
        ["0.05", "0.5", "0.95", "mean"] * 3,
        ["rise", "+" * 19, "2", "+" * 19, "4", "+" * 19, "6"],
        ["fall", "-" * 19, "-1", "." * 19, ".", "." * 19, "."],
    ]


def test_a_summary_of_many_experiments_is_a_digest():
    model = mqdi.MultiQuantileRegressor(0.01, quantiles=np.arange(1, 20) / 20)
    lines = model.fit(*exact_study("abcdefg")).summary().splitlines()
    assert max(map(len, lines)) <= 100
    (row,) = (line.split() for line in lines if line.startswith("rise"))
    assert row[4:7] == ["7", "0", "0"]
