"""What both R adapters must do: our interface and our scale of alpha, on awkward inputs too."""

import functools
import pickle

import numpy as np
import pytest
from scipy import sparse
from sklearn.base import clone

from mqdi import MultiQuantileRegressor
from mqdi.rbridge import QuantregRegressor, RError, RqPenRegressor, RWarning
from tests.comparison.studies import (
    LEVELS,
    assert_same_fit,
    every_form,
    ignore_r_ties,
    in_form,
    one_experiment,
    two_experiments,
    weights_like,
)

pytestmark = ignore_r_ties
ours = functools.partial(MultiQuantileRegressor, penalty="lasso", n_jobs=1)


@pytest.fixture(
    params=[
        pytest.param(QuantregRegressor, id="quantreg", marks=pytest.mark.needs_r("quantreg")),
        pytest.param(
            functools.partial(RqPenRegressor, penalty="lasso"),
            id="rqPen",
            marks=pytest.mark.needs_r("rqPen"),
        ),
    ]
)
def theirs(request):
    return request.param


def assert_same_array(first, second):
    assert (first.shape, first.dtype) == (second.shape, second.dtype)
    np.testing.assert_allclose(first, second)


@every_form
@pytest.mark.parametrize("alpha", [0, 0.06])
def test_every_form_gives_our_fit_and_predictions(theirs, form, alpha):
    data = in_form(form)
    first, second = (make(alpha, quantiles=LEVELS).fit(**data) for make in (theirs, ours))
    assert_same_fit(first, second)
    assert (first.selected_, first.experiments_) == (second.selected_, second.experiments_)
    del data["y"]
    predictions = [model.predict(**data) for model in (first, second)]
    if form == "separate":
        predictions = [np.vstack([each["low"], each["high"]]) for each in predictions]
    assert_same_array(*predictions)


@pytest.mark.parametrize(
    "options",
    [
        {"standardize": False},
        {"experiment_weights": {"high": 0.4, "low": 2}},
        {"penalty_factor": {"iron": 0, "dose": 4, "mass": 0.3}},
        {"penalty_factor": np.zeros(5)},
        {"quantiles": {"high": [0.3], "low": [0.8, 0.4]}},
    ],
    ids=lambda options: next(iter(options)),
)
def test_each_option_has_our_effect(theirs, options):
    X, y = two_experiments()
    assert_same_fit(theirs(0.06, **options).fit(X, y), ours(0.06, **options).fit(X, y))


def test_sample_weights_count_as_repeated_rows(theirs):
    X, y = two_experiments()
    weights = weights_like(y)
    rows = {name: np.repeat(np.arange(len(w)), w.astype(int)) for name, w in weights.items()}
    repeated = [{name: data[name].iloc[rows[name]] for name in rows} for data in (X, y)]
    weighted = theirs(0.06, quantiles=0.31).fit(X, y, weights)
    assert_same_fit(weighted, ours(0.06, quantiles=0.31).fit(*repeated))


def test_levels_out_of_order_and_tiny_experiments_keep_their_labels(theirs):
    X, y = two_experiments(sizes=(5, 7))
    X = {name: table[["age", "dose"]] for name, table in X.items()}
    model = theirs(0.02, quantiles=[0.9, 0.1, 0.5]).fit(X, y)
    np.testing.assert_array_equal(model.quantiles_, [0.9, 0.1, 0.5])
    for m, level in enumerate(model.quantiles_):
        alone = ours(0.02, quantiles=level).fit(X, y)
        np.testing.assert_allclose(model.coef_[:, m], alone.coef_[:, 0], atol=1e-9)
        np.testing.assert_allclose(model.intercept_[:, m], alone.intercept_[:, 0], atol=1e-8)


@pytest.mark.parametrize("alpha", [0, 0.06])
def test_one_predictor_one_level_one_row_and_a_column_of_y(theirs, alpha):
    X, y = one_experiment()
    X, column = X[["age"]].to_numpy(), y.to_numpy()[:, None]
    model, reference = theirs(alpha).fit(X, column), ours(alpha).fit(X, column)
    assert_same_fit(model, reference)
    assert (model.coef_.shape, model.intercept_.shape) == ((1, 1, 1), (1, 1))
    assert_same_array(model.predict(X[:1]), reference.predict(X[:1]))


def test_a_constant_or_absent_predictor_gets_zero(theirs):
    X, y = two_experiments()
    X = {"low": X["low"].assign(age=7.0), "high": X["high"].drop(columns="dose")}
    model = theirs(0.03, allow_absent=True).fit(X, y)
    assert model.coef_[0, 0, 0] == model.coef_[1, 0, 1] == 0
    assert_same_fit(model, ours(0.03, allow_absent=True).fit(X, y))


def test_without_a_varying_predictor_the_fit_is_the_quantile(theirs):
    model = theirs(0.03).fit(np.ones((5, 2)), [9.0, 1.0, 4.0, 2.0, 7.0])
    assert not model.coef_.any()
    assert model.intercept_.item() == pytest.approx(4)


def test_extreme_scales_and_levels(theirs):
    X, y = one_experiment()
    units = np.array([1e-6, 1e8, 1, 1, 1])
    model = theirs(0.002, quantiles=[0.01, 0.99]).fit(X * units, y)
    reference = ours(0.002, quantiles=[0.01, 0.99]).fit(X, y)
    assert reference.coef_[0, :, :2].all()
    np.testing.assert_allclose(model.coef_ * units, reference.coef_, atol=1e-8)


def test_a_tiny_slope_of_a_column_in_large_units_is_kept(theirs):
    X, y = one_experiment()
    X = X * [1e9, 1, 1, 1, 1]
    model, reference = (make(0.06, standardize=False).fit(X, y) for make in (theirs, ours))
    assert model.coef_[0, 0, 0] == pytest.approx(1.5e-9, rel=0.2, abs=0)
    np.testing.assert_allclose(model.coef_, reference.coef_, rtol=1e-6)


def test_sparse_tables_and_names_that_are_r_code(theirs):
    X, y = one_experiment()
    names = ['stop("x")', "`a`", "y", "a b", "1"]
    named = theirs(0.06).fit({"q()": X.set_axis(names, axis=1)}, {"q()": y})
    assert named.selected_[:2] == names[:2]
    assert_same_fit(named, theirs(0.06).fit(sparse.csr_array(X.to_numpy()), y))


def test_a_fitted_adapter_holds_nothing_of_r(theirs):
    X, y = one_experiment()
    model = clone(theirs(0.06)).fit(X, y)
    stored = pickle.dumps(model)
    assert b"rpy2" not in stored
    np.testing.assert_array_equal(pickle.loads(stored).predict(X), model.predict(X))
    assert "lasso at alpha=0.06" in model.summary()


def test_an_error_in_r_names_the_experiment(theirs):
    X, y = two_experiments()
    X["high"]["salt"] = X["high"]["age"]
    with pytest.raises(RError, match="experiment 'high': Singular design matrix"):
        theirs(0).fit(X, y)


def test_a_warning_in_r_arrives(theirs):
    with pytest.warns(RWarning, match="nonunique"):
        theirs(0).fit(np.repeat([[0.0], [1.0]], 4, axis=0), np.arange(8.0))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (QuantregRegressor(-1), "alpha must be"),
        (QuantregRegressor(quantiles=50), "between 0 and 1"),
        (QuantregRegressor(method="scad"), "method must be one of 'br', 'fn'"),
        (RqPenRegressor("gcv"), "'cv', 'aic', 'bic', 'pbic'; got 'gcv'"),
        (RqPenRegressor(gamma=2), "greater than 2"),
        (RqPenRegressor(algorithm="qicd"), "algorithm must be"),
        (RqPenRegressor(joint="yes"), "joint must be"),
        (RqPenRegressor(alphas=[0.2, 0.1]), "grid to choose from"),
        (RqPenRegressor("bic", alphas=[0.2, 0]), "take 0 out"),
        (RqPenRegressor("cv", cv=60), "cv=60 needs that many rows"),
        (RqPenRegressor(fit_intercept=False), "always fits an intercept"),
        (RqPenRegressor(quantiles={"low": 0.2, "high": 0.5}), "same levels. Pass joint=False"),
    ],
    ids=repr,
)
def test_bad_options_are_refused_before_r_is_needed(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(*two_experiments())


def test_rqpen_refuses_a_single_row():
    with pytest.raises(ValueError, match="at least two rows"):
        RqPenRegressor().fit([[1.0, 2.0]], [3.0])
