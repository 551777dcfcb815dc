"""Inputs that could silently derail tuning, scoring or prediction."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.exceptions import UndefinedMetricWarning
from sklearn.feature_selection import SelectFromModel
from sklearn.model_selection import PredefinedSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import mqdi
from designs import real_studies
from tests.inputs.entry_points import ignore_edges

pytestmark = ignore_edges
TUNED = [mqdi.MultiQuantileBIC, mqdi.MultiQuantileCV, mqdi.MultiQuantileSubset]


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(200, 10))).add_prefix("x")
    return X, 2 * X["x0"] - X["x1"] + rng.normal(size=200)


def test_a_column_far_ahead_of_the_rest_does_not_end_the_grid(data):
    X, y = data
    cheap = mqdi.MultiQuantileBIC(penalty_factor={"x5": 1e-3}).fit(X, y)
    income = mqdi.MultiQuantileBIC(standardize=False).fit(X.assign(x5=3e4 * X["x5"]), y)
    for model in (cheap, income):
        assert {"x0", "x1"} <= set(model.selected_) <= {"x0", "x1", "x5"}


@pytest.mark.parametrize("entry", TUNED)
def test_an_infinite_penalty_factor_leaves_a_predictor_out(entry, data):
    X, y = data
    model = entry(penalty_factor={"x0": np.inf}).fit(X, y)
    assert "x0" not in model.selected_
    assert "x1" in model.selected_


@pytest.mark.parametrize("entry", [*TUNED, mqdi.MultiQuantileRegressor])
def test_a_code_for_a_missing_response_is_named_and_changes_nothing(entry, data):
    X, y = data
    with pytest.warns(UserWarning, match="y is 99999 in row 7"):
        wild = entry().fit(X, y.mask(y.index == 7, 99999))
    with pytest.warns(UserWarning, match="y is 999 in row 7"):
        milder = entry().fit(X, y.mask(y.index == 7, 999))
    mild = entry().fit(X, y.mask(y.index == 7, 20))
    assert wild.selected_ == mild.selected_
    assert_allclose(wild.coef_, milder.coef_)
    assert_allclose(wild.coef_, mild.coef_)


def test_screen_names_a_wild_value_and_ranks_resist_it(data):
    X, y = data
    X.loc[3, "x0"], y[7] = 99999, 99999
    with pytest.warns(UserWarning, match=r"y is 99999 in row 7; column 'x0' is 99999 in row 3"):
        assert mqdi.screen(X, y, 2) != ["x0", "x1"]
    assert mqdi.screen(X, y, 2, method="spearman") == ["x0", "x1"]


@pytest.mark.parametrize("p", [2, 10])
def test_the_bic_charges_few_columns_no_less_than_schwarz_does(p):
    rng = np.random.default_rng(p)
    models = [
        mqdi.MultiQuantileBIC().fit(rng.normal(size=(200, p)), rng.normal(size=200))
        for _ in range(40)
    ]
    assert models[0].bic_factor_ == 1
    # At the median of normal errors, 2 n log(loss ratio) is pi / 2 times a chi-square.
    chance = 1 - stats.chi2.cdf(np.log(200) * 2 / np.pi, 1) ** p
    assert sum(model.support_.any() for model in models) <= stats.binom.isf(0.05, 40, chance)


@pytest.mark.needs_data
def test_the_cap_of_cross_validation_is_on_one_cell():
    X, y, _ = real_studies.load("cookie")
    model = mqdi.MultiQuantileCV(12, quantiles=[0.25, 0.5, 0.75], penalty="lasso").fit(X, y)
    assert model.path_.stop_reason is None
    assert model.path_.sizes.max() > len(X) / np.log(len(X))


def test_cross_validation_stops_early_with_the_choice_of_the_whole_grid():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(150, 90))
    y = X[:, :3].sum(axis=1) + rng.normal(size=150)
    early, whole = (mqdi.MultiQuantileCV(alphas).fit(X, y) for alphas in (None, 50))
    assert len(early.path_) < len(whole.path_)
    assert_allclose(early.criterion_, whole.criterion_[: len(early.path_)])
    assert early.alpha_ == whole.alpha_


@pytest.mark.filterwarnings("ignore:The optimum is not unique")
@pytest.mark.parametrize("entry", [mqdi.MultiQuantileBIC, mqdi.MultiQuantileSubset])
def test_one_tiny_experiment_does_not_empty_the_model(entry, data):
    model = entry().fit(*data, experiment=np.minimum(np.arange(200) // 99, 2))
    assert {"x0", "x1"} <= set(model.selected_)


def test_the_score_of_one_row_is_nan(data):
    X, y = data
    with pytest.warns(UndefinedMetricWarning):
        assert np.isnan(mqdi.MultiQuantileRegressor().fit(X, y).score(X[:1], y[:1]))


def test_scikit_learn_reads_the_importances(data):
    chooser = SelectFromModel(
        mqdi.MultiQuantileBIC(quantiles=[0.3, 0.7]), importance_getter="feature_importances_"
    )
    assert list(chooser.fit(*data).get_feature_names_out()) == ["x0", "x1"]


def test_infer_says_that_a_pipeline_changed_the_units(data):
    pipeline = make_pipeline(StandardScaler(), mqdi.MultiQuantileSubset()).fit(*data)
    assert "scaled units" in " ".join(mqdi.infer(pipeline, *data).summary().attrs["notes"])


def test_prediction_needs_only_the_selected_columns(data):
    X, y = data
    model = mqdi.MultiQuantileSubset().fit(X, y)
    assert_array_equal(model.predict(X[["x1", "x0"]]), model.predict(X))
    assert_array_equal(model.predict(X.assign(x5=np.nan)), model.predict(X))


def test_a_whole_float_for_alphas_gets_both_readings(data):
    with pytest.warns(UserWarning, match=r"one penalty of 50.*grid of 50"):
        mqdi.fit_path(*data, alphas=50.0)


def test_levels_keep_the_labels_that_users_mean(data):
    model = mqdi.MultiQuantileRegressor(quantiles=np.arange(0.1, 1, 0.1)).fit(*data)
    assert (model.coef_frame()["quantile"] == 0.3).any()
    assert "0.99999" in mqdi.MultiQuantileRegressor(quantiles=0.99999).fit(*data).summary()


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize(("row", "value"), [(0, -999), (41, 999), (500, -999), (999, 999)])
def test_a_wild_predictor_is_found_anywhere_in_a_tall_table(order, row, value):
    X = np.array(np.random.default_rng(0).normal(size=(1000, 3)), order=order)
    X[row, 1] = value
    with pytest.warns(UserWarning, match=f"1 wild value.*column 'x1' is {value} in row {row}\\."):
        mqdi.screen(X, X[:, 0], 1)


def test_fold_numbers_for_too_few_rows_get_a_warning(data):
    X, y = data
    model = mqdi.MultiQuantileCV(cv=PredefinedSplit(np.arange(len(y) - 5) % 3))
    with pytest.warns(UserWarning, match=f"for {len(y) - 5} rows, but X has {len(y)}"):
        model.fit(X, y)
