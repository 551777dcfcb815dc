"""`compare` with fixed effects, offsets and censored responses, and what R's side refuses."""

import numpy as np
import pandas as pd
import pytest

import mqdi
from mqdi import MultiQuantileRegressor
from mqdi.rbridge import QuantregRegressor, RError, RqPenRegressor, compare, load_dataset
from tests.rbridge.r_tools import in_r

LEVELS = [0.5, 0.1, 0.3]
pytestmark = pytest.mark.filterwarnings("ignore:The optimum is not unique")


@pytest.fixture(scope="module")
def panel():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(240, 3)), columns=["x", "z", "noise"])
    data["unit"], data["year"] = np.divmod(np.arange(240), 6)
    data["arm"] = pd.Categorical(rng.choice([*"abc"], 240))
    data["y"] = data["x"] + data["z"] + rng.normal(size=40)[data["unit"]] + rng.normal(size=240)
    limits = rng.normal(1.5, 2, 240)
    data["time"], data["seen"] = np.minimum(data["y"], limits), data["y"] < limits
    return data.assign(w=rng.integers(0, 4, 240), site=data["unit"] % 2)


@pytest.mark.needs_r("quantreg", "AER", "plm")
@pytest.mark.parametrize(
    ("name", "package", "formula"),
    [
        ("PSID7682", "AER", "log(wage) ~ experience + I(experience^2) + weeks + union | id"),
        ("Males", "plm", "wage ~ I(exper^2) + union + married + industry | nr + year"),
    ],
)
def test_sfn_agrees_on_real_panels(name, package, formula):
    data = load_dataset(name, package)
    model = MultiQuantileRegressor(0, quantiles=[0.25, 0.5], formula=formula).fit(data)
    result = compare(model, data)
    assert result.agrees, result
    assert np.isnan(result.r_intercept).all()


@pytest.mark.needs_r("quantreg")
@pytest.mark.parametrize(
    ("alpha", "formula"),
    [
        (0, "y ~ x + offset(z)"),
        (0, "y ~ 1"),
        (0, "y ~ 1 | unit"),
        (0, "y ~ x + offset(z) | year + unit"),
        (0.03, "y ~ x + z + noise + arm | unit + year"),
    ],
)
def test_fixed_effects_and_offsets_agree_until_a_coefficient_is_spoiled(panel, alpha, formula):
    model = MultiQuantileRegressor(alpha, quantiles=LEVELS, formula=formula)
    model.fit(panel, sample_weight="w", experiment="site")
    assert compare(model, panel).agrees
    model.intercept_[1, 2] += 1
    assert compare(model, panel).table["agrees"].tolist() == [True] * 5 + [False]


@pytest.mark.needs_r("quantreg", "survival")
@pytest.mark.filterwarnings("ignore:Censoring hides")
def test_crq_agrees_on_a_real_trial_at_the_levels_that_can_be_seen():
    data = load_dataset("gbsg", "survival")
    formula = "Surv(log(rfstime), status) ~ hormon + log(nodes) + age + log(pgr + 1)"
    model = MultiQuantileRegressor(0, quantiles=[0.3, 0.9, 0.1], formula=formula).fit(data)
    in_r("set.seed(5)")
    result = compare(model, data)
    assert result.agrees, result
    assert list(in_r("a <- runif(1); set.seed(5); a == runif(1)")) == [True]
    assert (result.table["quantile"].tolist(), result.tolerance) == ([0.3, 0.1], 0.25)
    assert "crq in 2 of 2 identified cells" in repr(result)
    model.coef_[0, 0, 0] += 0.1
    assert compare(model, data).table["agrees"].tolist() == [False, True]


@pytest.mark.needs_r("quantreg")
@pytest.mark.parametrize("censoring", ["right", "left"])
def test_crq_gets_the_side_and_the_weights(panel, censoring):
    sign, levels = (1, LEVELS) if censoring == "right" else (-1, 1 - np.array(LEVELS))
    given = {"y": sign * panel["time"], "event": panel["seen"], "sample_weight": panel["w"]}
    model = MultiQuantileRegressor(0, quantiles=levels)
    model.fit(panel[["x", "z"]], censoring=censoring, **given)
    assert compare(model, panel[["x", "z"]], **given).agrees
    assert not compare(model, panel[["x", "z"]], **given | {"sample_weight": panel["w"] > 0}).agrees


def test_what_r_cannot_do_is_refused_by_name(panel):
    censored, absorbed = "Surv(time, seen) ~ x", "y ~ x | unit"
    for adapter in (QuantregRegressor, RqPenRegressor):
        for formula, reason in [(censored, "a censored response"), (absorbed, "fixed effects")]:
            with pytest.raises(ValueError, match=f"{adapter.__name__} cannot fit {reason}"):
                adapter(formula=formula).fit(panel)
    for alpha, formula, against, reason in [
        (0.1, censored, "quantreg", "crq has no penalty"),
        (0, censored, "rqPen", "cannot fit a censored response"),
        (0, absorbed, "rqPen", "no fixed effects"),
    ]:
        model = MultiQuantileRegressor(alpha, formula=formula).fit(panel)
        with pytest.raises(ValueError, match=reason):
            compare(model, panel, against=against)


@pytest.mark.needs_r("quantreg")
def test_the_search_and_the_adapter_keep_their_declarations(panel):
    for model in (
        mqdi.MultiQuantileSubset(quantiles=LEVELS, formula="Surv(time, seen) ~ x + z + noise"),
        mqdi.MultiQuantileSubset(quantiles=LEVELS, formula="y ~ x + z + noise | unit"),
        QuantregRegressor(quantiles=0.33, formula="y ~ x + offset(z)"),
    ):
        assert compare(model.fit(panel), panel).agrees
        assert "x" in model.selected_


@pytest.mark.needs_r("quantreg")
def test_filled_values_and_lazy_tables_are_checked_as_they_were_fitted(panel, tmp_path):
    X, y = panel[["x", "z", "noise"]], panel["y"].to_numpy()
    gapped = X.assign(x=X["x"].mask(panel["year"] == 0))
    for model in (MultiQuantileRegressor(0.05), QuantregRegressor(0.05, quantiles=0.33)):
        assert compare(model.set_params(fill_missing=True).fit(gapped, y), gapped, y).agrees
    np.save(tmp_path / "X.npy", X)
    lazy = mqdi.LazyTable(tmp_path / "X.npy")
    model = MultiQuantileRegressor(0.05).fit(lazy, y)
    assert compare(model, lazy, y).agrees
    with pytest.raises(TypeError, match="QuantregRegressor cannot be used with a LazyTable"):
        QuantregRegressor().fit(lazy, y)


@pytest.mark.needs_r("quantreg")
def test_a_tolerance_that_is_given_holds_for_a_censored_fit_too(panel):
    twins = panel.assign(twin=panel["x"])
    model = MultiQuantileRegressor(0, formula="Surv(time, seen) ~ x + twin").fit(twins)
    model.coef_ += [0.3, -0.299]  # Only the twins' sum counts.
    assert compare(model, twins).agrees
    strict = compare(model, twins, tolerance=1e-7)
    assert (strict.tolerance, strict.agrees) == (1e-7, False)


@pytest.mark.needs_r("rqPen")
@pytest.mark.filterwarnings("ignore:Solution may be nonunique")
@pytest.mark.parametrize("formula", ["y ~ x + noise + arm", "y ~ x + arm"])
def test_a_factor_that_rqpen_stops_penalising_is_refused_with_a_remedy(panel, formula):
    data = panel.assign(y=panel["x"] + 4 * (panel["arm"] == "b") + panel["z"])
    model = RqPenRegressor(0.05, formula=formula)
    with pytest.raises(RError, match=r"indicator for every level.*penalty_factor of 0"):
        model.fit(data)
    assert "arm" in model.set_params(penalty_factor={"arm": 0}).fit(data).selected_terms_
    assert compare(model.set_params(penalty_factor=None, penalty="lasso").fit(data), data).agrees
