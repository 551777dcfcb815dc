"""MultiQuantileShrinkage: what it shares, how it is calibrated, and what it refuses."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mqdi
from mqdi import MultiQuantileShrinkage
from tests.inputs.entry_points import assert_same, stack, two_experiments

LEVELS = np.array([0.1, 0.5, 0.9])


def sites(rng, n_sites, n_rows, between=0.0):
    site = np.repeat(np.arange(n_sites), n_rows)
    X = rng.normal(size=(len(site), 4))
    slopes = np.array([1, -0.5, 0, 0]) + between * rng.normal(size=(n_sites, 4))
    y = (X * slopes[site]).sum(axis=1) + rng.normal(size=n_sites)[site] + rng.normal(size=len(site))
    return X, y, site, slopes


@pytest.mark.parametrize(("between", "gain"), [(0.0, 0.25), (0.5, 0.85)])
def test_small_experiments_borrow_as_far_as_they_agree(between, gain):
    X, y, site, slopes = sites(np.random.default_rng(0), 60, 12, between)
    models = MultiQuantileShrinkage(), mqdi.MultiQuantileRegressor(0)
    shared, alone = (
        np.abs(model.fit(X, y, experiment=site).coef_[:, 0] - slopes).mean() for model in models
    )
    assert shared < gain * alone
    assert (models[0].effects_["between_experiments"].max() > 0.2) == (between > 0)


@pytest.mark.parametrize(("n_true", "kind"), [(3, "A few terms"), (300, "Many terms")])
def test_it_learns_how_sparse_the_slopes_are(n_true, kind):
    rng = np.random.default_rng(1)
    X = rng.normal(size=(1200, 300))
    y = X[:, :n_true].sum(axis=1) * 2 / np.sqrt(n_true) + rng.normal(size=1200)
    model = MultiQuantileShrinkage(LEVELS).fit(X[:200], y[:200])
    assert kind in model.summary()
    lower, _, upper = model.predict(X[200:]).T
    assert np.mean((lower < y[200:]) & (y[200:] < upper)) == pytest.approx(0.8, abs=0.06)
    assert model.score(X[200:], y[200:]) > (0.45 if n_true == 3 else 0.1)


def test_slopes_follow_the_spread_across_levels():
    rng, found = np.random.default_rng(2), []
    for X in rng.uniform(0, 2, (6, 5000, 3)):
        y = X[:, 0] + (1 + X[:, 1]) * rng.normal(size=5000)
        found.append(MultiQuantileShrinkage(LEVELS).fit(X, y).coef_[0])
    truth = np.column_stack([np.ones(3), stats.norm.ppf(LEVELS), np.zeros(3)])
    assert_allclose(np.mean(found, axis=0), truth, atol=0.1)


def test_predictions_are_linear_but_for_their_order():
    rng = np.random.default_rng(2)
    X = rng.uniform(0, 2, (500, 2))
    model = MultiQuantileShrinkage(LEVELS[::-1]).fit(X, X[:, 1] * rng.normal(size=500))
    far = np.vstack([X, -50 * X])
    linear = far @ model.coef_[0].T + model.intercept_[0]
    assert (np.diff(linear) > 0).any()
    assert_allclose(model.predict(far), -np.sort(-linear, axis=1))
    assert_allclose(model.set_params(noncrossing=False).predict(far), linear)


def test_one_wild_response_does_not_spoil_it():
    X, y, *_ = sites(np.random.default_rng(3), 1, 200)
    clean = MultiQuantileShrinkage(LEVELS).fit(X, y).predict(X)
    y[0] = 99999
    with pytest.warns(UserWarning, match="wild"):
        assert_allclose(MultiQuantileShrinkage(LEVELS).fit(X, y).predict(X), clean, atol=0.25)


def test_the_band_of_a_new_experiment_allows_for_their_differences():
    X, y, site, _ = sites(np.random.default_rng(4), 260, 20, between=0.4)
    known = site < 60
    model = MultiQuantileShrinkage(LEVELS).fit(X[known], y[known], experiment=site[known])
    lower, _, upper = pickle.loads(pickle.dumps(model)).predict_new_experiment(X[~known]).T
    assert np.mean((lower < y[~known]) & (y[~known] < upper)) == pytest.approx(0.8, abs=0.06)
    with pytest.raises(ValueError, match="experiment"):
        model.predict(X[~known], experiment=site[~known])
    with pytest.raises(ValueError, match="two or more"):
        MultiQuantileShrinkage().fit(X, y).predict_new_experiment(X)


def test_groups_keep_held_out_rows_honest():
    rng = np.random.default_rng(5)
    group = np.repeat(np.arange(240), 6)
    X = rng.normal(size=(240, 100))[group] + 0.1 * rng.normal(size=(1440, 100))
    y = rng.normal(size=240)[group] + 0.2 * rng.normal(size=1440)
    known, covered = group < 40, []
    for groups in (None, group[known]):
        model = MultiQuantileShrinkage(LEVELS).fit(X[known], y[known], groups=groups)
        lower, _, upper = model.predict(X[~known]).T
        covered.append(np.mean((lower < y[~known]) & (y[~known] < upper)))
    assert covered[0] < 0.5
    assert covered[1] > 0.7


def test_stacked_and_separate_experiments_agree():
    X, y = two_experiments()
    table, response, labels = stack(X, y)
    separate = MultiQuantileShrinkage(LEVELS).fit(X, y)
    assert_same(separate, MultiQuantileShrinkage(LEVELS).fit(table, response, experiment=labels))


def test_shared_units_and_the_scale_of_sampling_weights_do_not_matter():
    X, y, site, _ = sites(np.random.default_rng(6), 3, 50)
    weights, units = np.random.default_rng(6).lognormal(size=150), np.array([1e-3, 1, 10, 1e5])
    model = MultiQuantileShrinkage(LEVELS, weight_kind="sampling")
    plain = model.fit(X, y, weights, experiment=site).predict(X, experiment=site)
    model.fit(X * units + 7, 100 * y - 3, 1e4 * weights, experiment=site)
    assert_allclose(model.predict(X * units + 7, experiment=site), 100 * plain - 3, rtol=1e-6)


def test_an_absent_predictor_gets_no_slope():
    X, y = two_experiments()
    X["high"] = X["high"].drop(columns="dose")
    model = MultiQuantileShrinkage(allow_absent=True).fit(X, y)
    assert model.coef_[:, 0, 1] == pytest.approx([-1.5, 0], abs=0.2)
    assert model.coef_[1, 0, 1] == 0


def test_rows_on_a_line_give_the_line():
    X = np.column_stack([np.arange(10.0), np.random.default_rng(0).normal(size=(10, 2))])
    assert_allclose(
        MultiQuantileShrinkage().fit(X, 1 + 2 * X[:, 0]).coef_[0, 0], [2, 0, 0], atol=1e-4
    )


def test_infer_and_a_missing_intercept_say_why_not():
    data = pd.DataFrame(np.random.default_rng(7).normal(size=(40, 2)), columns=["x", "y"])
    with pytest.raises(TypeError, match="selects none"):
        mqdi.infer(MultiQuantileShrinkage(formula="y ~ x").fit(data), data)
    with pytest.raises(ValueError, match="intercepts"):
        MultiQuantileShrinkage(formula="y ~ x - 1").fit(data)


@pytest.mark.parametrize("n_rows", [2, 6])
def test_levels_are_calibrated_for_new_rows_of_units_with_fixed_effects(n_rows):
    rng = np.random.default_rng(8)
    unit, period = np.divmod(np.arange(400 * (n_rows + 3)), n_rows + 3)
    ability = rng.normal(size=400)[unit]
    data = pd.DataFrame({"unit": unit, "x": ability + rng.normal(size=len(unit))})
    data["y"] = data["x"] + 4 * ability + rng.normal(size=len(unit))
    model = MultiQuantileShrinkage(LEVELS, formula="y ~ x | unit").fit(data[period < n_rows])
    new = data[period >= n_rows]
    assert_allclose(model.coef_.ravel(), 1, atol=0.12)
    assert_allclose((new[["y"]].to_numpy() < model.predict(new)).mean(axis=0), LEVELS, atol=0.04)


def test_a_new_experiment_needs_one_complete_table():
    X, y, site, _ = sites(np.random.default_rng(0), 3, 20)
    model = MultiQuantileShrinkage().fit(X, y, experiment=site)
    with pytest.raises(ValueError, match="missing"):
        model.predict_new_experiment(X * np.nan)
    with pytest.raises(ValueError, match="one table"):
        model.predict_new_experiment({0: X})
    table = pd.DataFrame({"x": X[:, 0], "z": X[:, 1], "y": y})
    model = MultiQuantileShrinkage(formula="y ~ x + offset(z)").fit(table, experiment=site)
    with pytest.raises(ValueError, match="offset"):
        model.predict_new_experiment(table.assign(z=np.nan))


def test_designs_that_leave_nothing_to_learn_from_are_refused():
    X, y, *_ = sites(np.random.default_rng(0), 3, 20)
    with pytest.raises(ValueError, match="groups has one label"):
        MultiQuantileShrinkage().fit(X, y, groups=np.zeros(len(y)))
    table = pd.DataFrame({"x": X[:, 0], "y": y, "unit": np.arange(60) // 2})
    table["link"] = np.arange(1, 61) // 2
    with (
        pytest.raises(ValueError, match="fit every row"),
        pytest.warns(UserWarning, match="absorb"),
    ):
        MultiQuantileShrinkage(formula="y ~ x | unit + link").fit(table)
