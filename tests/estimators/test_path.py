"""`fit_path` and its path."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mqdi
from tests.inputs.entry_points import LEVELS, one_experiment, two_experiments


def wide_study(n_rows=40, n_predictors=60):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_rows, n_predictors))
    return X, X[:, :3].sum(axis=1) + rng.normal(size=n_rows)


@pytest.mark.parametrize("penalty", ["scad", "mcp", "lasso"])
def test_each_fit_is_the_estimator_at_that_penalty(penalty):
    X, y = two_experiments()
    path = mqdi.fit_path(X, y, [0.02, 0.3, 0.1], quantiles=LEVELS, penalty=penalty)
    assert_array_equal(path.alphas, [0.3, 0.1, 0.02])
    assert (path.experiments, path.predictors) == (["low", "high"], list(X["low"]))
    assert_array_equal(path.quantiles, LEVELS)
    assert path.stop_reason is None
    for i, alpha in enumerate(path.alphas):
        model = mqdi.MultiQuantileRegressor(alpha, quantiles=LEVELS, penalty=penalty).fit(X, y)
        assert_allclose(path.coef[i], model.coef_)
        assert_allclose(path.coef_at(i - 3), model.coef_)
        assert_allclose(path.intercept[i], model.intercept_)
        assert_allclose(path.predict(X, i)["high"], model.predict(X)["high"])
        assert path.selected_at(i) == model.selected_
        assert path.sizes[i] == len(model.selected_) > 0
        assert path.objective[i] == pytest.approx(model.objective_)
        rows = path.coef_frame().query("alpha == @alpha")
        assert_allclose(rows["coefficient"], model.coef_frame()["coefficient"])
        norms = path.norm_frame().reindex(columns=path.predictors, fill_value=0).loc[alpha]
        scales = [X[k].std(ddof=0) / (y[k] - y[k].median()).abs().mean() for k in X]
        assert_allclose(norms, np.abs(model.coef_ * np.array(scales)[:, None]).sum(axis=(0, 1)))
    assert np.abs(path.duality_gap).max() < 1e-10
    assert_allclose(path.to_frame()["loss"], path.loss.sum(axis=(1, 2)))
    with pytest.raises(IndexError, match="3 fits; got index 3"):
        path.coef_at(3)


@pytest.mark.parametrize("standardize", [True, False])
def test_the_default_grid_starts_where_the_model_is_empty(standardize):
    X, y = two_experiments()
    path = mqdi.fit_path(X, y, quantiles=LEVELS, standardize=standardize)
    assert_allclose(path.alphas, np.geomspace(path.alphas[0], 0.03 * path.alphas[0], 50))
    assert path.sizes[0] == 0
    just_below = path.alphas[0] * (1 - 1e-6)
    assert mqdi.fit_path(X, y, just_below, quantiles=LEVELS, standardize=standardize).sizes == 1
    assert len(mqdi.fit_path(X, y, 7)) == 7


def test_a_path_that_stops_at_the_cap_says_so():
    X, y = wide_study()
    path = mqdi.fit_path(X, y)
    assert path.sizes.max() <= 40 / np.log(40)
    assert path.stopped_at < path.alphas[-1]
    assert "max_predictors=10" in path.stop_reason
    assert path.stop_reason in repr(path)
    assert mqdi.fit_path(X, y, [path.stopped_at]).sizes[0] > 10


def test_a_path_with_no_fit_warns_and_still_works():
    with pytest.warns(UserWarning, match="holds no fit"):
        path = mqdi.fit_path(*one_experiment(), [0.01], max_predictors=1)
    assert path.coef.shape == (0, 1, 1, 4)
    assert path.coef_frame().empty
    assert path.to_frame().empty
    assert path.norm_frame().empty
    assert "0 fits" in repr(path)


def test_a_path_stores_only_its_non_zeros():
    path = mqdi.fit_path(*wide_study(n_predictors=5000), quantiles=LEVELS)
    assert len(path) > 1
    assert len(pickle.dumps(path)) < 5000 * 8 / 4
