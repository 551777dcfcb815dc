"""A wide factor that has no penalty is absorbed, and gives the fit that its columns would."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mqdi
from mqdi._fitting import wide_factors
from tests.inputs.entry_points import ignore_edges
from tests.reference import highs_fit

pytestmark = ignore_edges
LEVELS = [0.31, 0.58]


def panel(n_units=61, n_years=7):
    rng = np.random.default_rng(0)
    unit, year = np.divmod(np.arange(n_units * n_years), n_years)
    ability = rng.normal(size=n_units)[unit]
    data = pd.DataFrame(rng.normal(size=(len(unit), 3)), columns=["x", "z", "noise"])
    data["x"] += ability
    data["y"] = 2 * data["x"] + 0.3 * data["z"] + 3 * ability + rng.normal(size=len(unit))
    return data.assign(
        unit=pd.Categorical(unit),
        firm=pd.Categorical(rng.permutation(len(unit)) % 55),
        year=year,
        site=unit % 2,
        w=rng.integers(1, 4, len(unit)),
    )


@pytest.fixture
def both_ways(monkeypatch):
    """Run something with the factor absorbed, and then with its columns."""

    def run(work):
        restored, restore = [], wide_factors.WideFactor.restore
        monkeypatch.setattr(
            wide_factors.WideFactor, "restore", lambda *a: restored.append(1) or restore(*a)
        )
        absorbed = work()
        assert restored
        monkeypatch.setattr(wide_factors, "_FEWEST_COLUMNS", np.inf)
        return absorbed, work()

    return run


def test_the_coefficients_are_those_of_highs():
    data = panel()
    model = mqdi.MultiQuantileRegressor(0, formula="y ~ x + unit + z", quantiles=0.31).fit(data)
    X = pd.concat([data["x"], pd.get_dummies(data["unit"], drop_first=True), data["z"]], axis=1)
    _, intercept, slopes = highs_fit(X.to_numpy(float), data["y"], 0.31)
    assert_allclose(model.coef_[0, 0], slopes, atol=1e-7)
    assert_allclose(model.intercept_[0, 0], intercept, atol=1e-7)
    assert model.converged_


@pytest.mark.parametrize(
    ("formula", "given"),
    [
        ("y ~ x + unit + factor(year)", {"sample_weight": "w"}),
        ("y ~ x + unit", {"experiment": "site"}),
        ("y + z ~ x + C(unit, contr.SAS)", {}),
        ("y ~ 0 + unit + x", {}),
        ("y ~ unit", {}),
        ("y ~ x + unit + firm", {}),
        ("y ~ x + unit | year", {}),
    ],
)
def test_an_unpenalised_fit_is_as_good(both_ways, formula, given):
    data = panel()
    fits = both_ways(
        lambda: mqdi.MultiQuantileRegressor(0, formula=formula, quantiles=LEVELS).fit(data, **given)
    )
    assert_allclose(*(mqdi.prediction_error(each, data) for each in fits), rtol=1e-9)
    assert_allclose(*(each.objective_ for each in fits), rtol=1e-9)
    assert fits[0].selected_ == fits[1].selected_


def test_a_forced_factor_gives_the_same_path_and_choices(both_ways):
    data = panel()
    shared = {"formula": "y ~ x + z + noise + factor(year) + unit", "penalty_factor": {"unit": 0}}

    folds = [(np.flatnonzero(data.index % 9 > 0), np.flatnonzero(data.index % 9 == 0))]

    def work():
        path = mqdi.fit_path(data, None, 4, quantiles=LEVELS, max_predictors=63, **shared)
        cv = mqdi.MultiQuantileCV([0.1, 0.02], cv=folds, quantiles=0.31, penalty="lasso", **shared)
        return path, mqdi.MultiQuantileBIC(4, quantiles=LEVELS, **shared).fit(data), cv.fit(data)

    (path, bic, cv), (plain_path, plain_bic, plain_cv) = both_ways(work)
    assert_allclose(path.alphas, plain_path.alphas)
    assert_allclose(path.objective, plain_path.objective, rtol=1e-9)
    assert_allclose(bic.criterion_, plain_bic.criterion_, rtol=1e-9)
    assert_allclose(bic.coef_, plain_bic.coef_, atol=1e-7)
    assert_allclose(cv.criterion_, plain_cv.criterion_, rtol=1e-7)


@pytest.mark.parametrize("others", ["site", "year + I(year + site)"])
def test_what_the_factor_makes_redundant_is_named(others):
    with pytest.warns(UserWarning, match="not unique.*site"):
        mqdi.MultiQuantileRegressor(0, formula=f"y ~ x + {others} + unit").fit(panel())


def test_terms_that_differ_by_a_fixed_effect_are_named():
    with pytest.warns(UserWarning, match=r"'year', 'I\(year \+ site\)'.*given the fixed effects"):
        mqdi.MultiQuantileRegressor(0, formula="y ~ x + year + I(year + site) | unit").fit(panel())


def test_twenty_thousand_levels_need_no_square_table():
    data = panel(20_000, 3)
    model = mqdi.MultiQuantileRegressor(0, formula="y ~ x + z + unit").fit(data)
    absorbed = mqdi.MultiQuantileRegressor(0, formula="y ~ x + z | unit").fit(data)
    assert_allclose(model.predict(data), absorbed.predict(data), atol=1e-7)


@pytest.mark.parametrize(
    ("formula", "keywords", "given"),
    [
        ("y ~ x + unit + z + noise", {}, {}),
        ("y ~ 0 + unit + x + z + noise", {}, {"sample_weight": "w"}),
        ("y ~ x + unit + z + noise", {"criterion": "mqbic"}, {"experiment": "site"}),
        ("y ~ x + unit + z + noise | year", {"false_discovery_rate": 0.1}, {"groups": "unit"}),
    ],
)
def test_the_search_gives_the_results_of_the_columns(monkeypatch, formula, keywords, given):
    data, keywords = panel(), keywords | {"formula": formula, "penalty_factor": {"unit": 0}}
    plain = mqdi.MultiQuantileSubset(quantiles=LEVELS, **keywords).fit(data, **given)
    monkeypatch.setattr(wide_factors, "_FEWEST_FOR_TESTS", 50)
    model = mqdi.MultiQuantileSubset(quantiles=LEVELS, **keywords).fit(data, **given)
    assert model.selected_ == plain.selected_
    assert set(model.selected_terms_) - {"z"} == {"x", "unit"}
    assert model.untestable_terms_ == []
    assert_allclose(model.coef_, plain.coef_, atol=1e-7)
    assert getattr(model, "mqbic_", 0) == pytest.approx(getattr(plain, "mqbic_", 0))
    logs = [np.log(each.evidence_["p_value"].drop("unit")) for each in (model, plain)]
    assert_allclose(*logs, rtol=0.25)
    assert model.evidence_.loc["unit"].filter(like="p_").isna().all()
    assert "nan" not in model.summary()


def assert_same_tests(found, expected):
    pd.testing.assert_frame_equal(*(each.drop(columns="p_spread") for each in (found, expected)))
    # The window of a density estimate counts the factor's term as one more column.
    assert_allclose(found["p_spread"], expected["p_spread"], atol=0.005)


def test_two_thousand_levels_are_tested_as_a_fixed_effect():
    data, terms = panel(2000, 3), "y ~ x + z + noise"
    written = {"formula": f"{terms} + unit", "quantiles": LEVELS}
    absorbed = {"formula": f"{terms} | unit", "quantiles": LEVELS}
    assert_same_tests(mqdi.scan(data, adjust="unit", **written), mqdi.scan(data, **absorbed))
    model = mqdi.MultiQuantileSubset(penalty_factor={"unit": 0}, **written).fit(data)
    other = mqdi.MultiQuantileSubset(**absorbed).fit(data)
    assert_same_tests(model.evidence_.drop("unit"), other.evidence_)
    assert model.inclusion_.to_dict() == other.inclusion_.to_dict() | {"unit": 1.0}
    assert_allclose(model.predict(data), other.predict(data), atol=1e-7)
    with pytest.warns(UserWarning, match="max_predictors=2000,"):
        assert model.set_params(max_predictors=2000).fit(data).selected_terms_ == ["x", "unit"]
