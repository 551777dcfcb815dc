"""Factors of many small levels, as indicators and as absorbed fixed effects."""

import tracemalloc
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import mqdi
from designs.intervals import ABSORBED, INDICATORS, fit, panel
from mqdi.rbridge._live.session import call
from tests.inference.samples import SCRIPT

WAGES = "log(wage) ~ experience + I(experience^2) + weeks + union + married"


def small_panel(n_units=40, n_periods=5, errors="normal"):
    table = panel(n_units, n_periods, rng := np.random.default_rng(0), errors)
    return table.assign(z=table["z"] + rng.normal(size=len(table)) / 4)  # The optimum is unique.


def slopes(model, table, *arguments, **keywords):
    rows = mqdi.infer(model, table, *arguments, **keywords).summary()
    return rows[rows["predictor"].isin(["x", "z"])]


@pytest.mark.parametrize("groups", [None, "unit", "period"])
@pytest.mark.parametrize(("n_periods", "level"), [(3, 0.5), (4, 0.5), (3, 0.1), (40, 0.25)])
def test_errors_are_those_of_theory_for_any_number_of_rows(n_periods, level, groups):
    # A row's score depends on its rank within the unit. For normal errors, Stein's lemma gives the
    # Hessian from the products of those scores with the mean order statistics.
    rng, n_rows = np.random.default_rng(1), 18_000
    scores = level - np.clip(level * n_periods - np.arange(n_periods), 0, 1)
    means = np.sort(rng.normal(size=(20_000, n_periods)), axis=1).mean(axis=0)
    expected = np.linalg.norm(scores) / (scores @ means) / np.sqrt(n_rows / n_periods)
    table = panel(n_rows // n_periods, n_periods, rng).assign(period=rng.integers(900, size=n_rows))
    is_biased = level < 0.25
    with pytest.warns(UserWarning, match="3 rows.*biased") if is_biased else nullcontext():
        rows = slopes(fit(ABSORBED, table, level), table, groups=groups)
    assert rows["std_error"].iloc[0] == pytest.approx(expected, rel=0.15)


def test_indicators_have_the_errors_of_absorbed_effects():
    table = small_panel(30, 15)
    table["w"] = np.random.default_rng(2).uniform(1, 2, len(table))
    declared = {"sample_weight": "w", "weight_kind": "sampling", "method": "smooth"}
    for keywords in ({}, declared):
        found = [
            slopes(fit(each, table, 0.5), table, **keywords) for each in (ABSORBED, INDICATORS)
        ]
        assert_allclose(found[0]["coefficient"], found[1]["coefficient"])
        assert_allclose(found[0]["std_error"], found[1]["std_error"], rtol=0.02)


def listed(result):
    return result.summary().set_index(["experiment", "quantile", "predictor"])


@pytest.mark.parametrize(
    ("wide", "absorbed"),
    [
        (INDICATORS, ABSORBED),
        ("y ~ x + factor(unit) + z - 1", ABSORBED),
        ("y ~ factor(unit) + x + z + offset(w) | period", "y ~ x + z + offset(w) | period + unit"),
    ],
)
def test_a_factor_within_groups_is_absorbed_and_still_listed(wide, absorbed):
    table = small_panel(60, 15)
    table["w"] = np.random.default_rng(2).uniform(1, 2, len(table))
    given = {"sample_weight": "w", "groups": "unit"}
    model = mqdi.MultiQuantileRegressor(
        0, quantiles=[0.4, 0.5], formula=wide, weight_kind="sampling"
    )
    result = mqdi.infer(model.fit(table, sample_weight="w"), table, **given)
    expected = mqdi.infer(fit(absorbed, table, [0.4, 0.5]), table, weight_kind="sampling", **given)
    rows, fitted = listed(result), model.coef_frame(selected_only=False)
    if "|" in wide:
        fitted = fitted[fitted["predictor"] != "(Intercept)"]
    assert result.estimates.index.get_level_values(2).tolist() == fitted["predictor"].tolist()
    assert_allclose(rows["coefficient"], fitted["coefficient"], atol=1e-9)
    assert_allclose(rows.dropna(), listed(expected), rtol=1e-6)
    assert_allclose(np.diag(result.covariance), rows["std_error"] ** 2)
    assert "factor(unit)[" not in str(result) + model.summary()
    if "|" not in wide:
        assert_allclose(result.predict(table)["fitted"], model.predict(table).ravel())
        assert result.predict(table)["std_error"].isna().all()

    assert result.wald_test("zero").p_value == pytest.approx(expected.wald_test("zero").p_value)
    weights = 1.0 * (rows.index == ("y", 0.5, "z"))
    assert result.wald_test(weights).p_value == pytest.approx(rows["p_value"]["y", 0.5, "z"])
    with pytest.raises(ValueError, match="no standard errors"):
        result.wald_test(1 - weights)
    with pytest.warns(UserWarning, match=r"No test of 'factor\(unit\)'"):
        assert result.term_tests()["p_value"].notna().sum() == 2
    twice = mqdi.Inference.combine([result, result])
    assert_allclose(twice.estimates, result.estimates)


def test_an_absorbed_factor_leaves_unknown_what_its_columns_would():
    table = small_panel(120, 7).eval("site = unit // 60")
    table["sex"] = table["unit"] % 2
    with pytest.warns(UserWarning, match="not unique"):
        model = fit(INDICATORS + " + sex", table, 0.5)
    with pytest.warns(UserWarning, match=r"'factor\(unit\)', 'sex' are linearly dependent"):
        absorbed = mqdi.infer(model, table, groups="unit")
    assert_allclose(absorbed.estimates, mqdi.infer(model, table).estimates, atol=1e-9)
    new = table[:14].assign(sex=0)
    assert_allclose(absorbed.predict(new)["fitted"], [*model.predict(new[:7]), *[np.nan] * 7])

    model = mqdi.MultiQuantileRegressor(0, formula=INDICATORS).fit(table, experiment="site")
    absorbed, dense = (mqdi.infer(model, table, groups=each) for each in ("unit", None))
    assert absorbed.estimates.index.equals(dense.estimates.index)
    assert_allclose(absorbed.estimates, dense.estimates, atol=1e-9)
    assert absorbed.pooled()["predictor"].equals(dense.pooled()["predictor"])
    new = table.assign(site=0)
    assert_allclose(absorbed.predict(new)["fitted"], dense.predict(new)["fitted"])


def test_indicators_are_known_however_they_were_made():
    table = small_panel()
    expected = slopes(fit(INDICATORS, table, 0.5), table)["std_error"]
    X = table[["x", "z"]].join(pd.get_dummies(table["unit"], prefix="u", drop_first=True))
    model = make_pipeline(StandardScaler(), mqdi.MultiQuantileRegressor(0)).fit(X, table["y"])
    result = mqdi.infer(model, X, table["y"])
    assert result.method == "smooth"
    scaled = result.summary()["std_error"][1:3].to_numpy()
    assert_allclose(scaled / X[["x", "z"]].std(ddof=0), expected, rtol=1e-6)


def test_a_factor_of_few_or_large_levels_keeps_quantregs_errors():
    for table in (small_panel(5, 31), small_panel(10, 101)):
        assert mqdi.infer(fit(INDICATORS, table, 0.5), table).method == "nid"


@pytest.mark.parametrize("formula", [ABSORBED, INDICATORS])
@pytest.mark.parametrize("method", ["nid", "ker"])
def test_densities_asked_for_by_name_warn_that_they_fail(formula, method):
    table = small_panel()
    with pytest.warns(UserWarning, match=f"densities of method='{method}' fail"):
        mqdi.infer(fit(formula, table, 0.5), table, method=method)


@pytest.mark.needs_r("quantreg")
@pytest.mark.parametrize("method", ["nid", "ker"])
def test_absorbed_effects_of_large_units_have_quantregs_errors(method):
    table = small_panel(4, 101)
    theirs = call(SCRIPT, "with_indicators", needs=["quantreg"], table=table, tau=0.4, se=method)
    ours = slopes(fit(ABSORBED, table, 0.4), table, method=method)
    assert_allclose(ours[["coefficient", "std_error"]], theirs, rtol=1e-6)


@pytest.mark.parametrize("formula", [ABSORBED, INDICATORS])
def test_frequency_weights_are_repeated_rows(formula):
    table = small_panel()
    counts = np.random.default_rng(3).integers(1, 4, len(table))
    model, repeated = fit(formula, table, 0.47), table.loc[table.index.repeat(counts)]
    weighted = slopes(model, table, None, counts)
    with pytest.warns(UserWarning, match="ties"):
        expected = slopes(model, repeated)
    assert_allclose(weighted[["lower", "upper"]], expected[["lower", "upper"]], 1e-6)


def test_units_of_one_row_do_no_harm():
    table = small_panel(200)
    padded = pd.concat([table, table[:20].assign(unit=np.arange(1000, 1020))], ignore_index=True)
    found = [slopes(fit(ABSORBED, each, 0.5), each, groups="unit") for each in (table, padded)]
    assert_allclose(found[0]["coefficient"], found[1]["coefficient"])
    assert_allclose(found[0]["std_error"], found[1]["std_error"], rtol=0.02)


def test_a_copied_response_and_the_bootstrap():
    table = small_panel(100).eval("copy = 2 * y")
    model = fit("cbind(y, copy) ~ x + z | unit", table, 0.5)
    result = mqdi.infer(model, table, groups="unit")
    assert_allclose(result.covariance.loc["y", "copy"], 2 * result.covariance.loc["y", "y"])
    resampled = slopes(model, table, groups="unit", method="boot", n_resamples=100)
    assert_allclose(resampled["std_error"], result.summary()["std_error"], rtol=0.35)
    assert "fixed effects of 'unit'" in result.summary().attrs["notes"][1]
    with pytest.raises(ValueError, match=r"own fixed effects.*factor\(unit\)"):
        result.predict(table)


@pytest.mark.parametrize(
    ("formula", "groups"),
    [(ABSORBED + " + period", "unit"), (INDICATORS, "unit"), (INDICATORS, None)],
)
def test_no_matrix_of_units_by_units_is_formed(formula, groups):
    table = panel(5000, 4, np.random.default_rng(4))
    model = fit(formula, table, 0.5)
    tracemalloc.start()
    result = mqdi.infer(model, table, groups=groups)
    assert result.summary()["std_error"].count() == result.wald_test("zero").df == 2
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 5000**2 / 10


@pytest.mark.needs_r("quantreg", "AER", "plm")
@pytest.mark.parametrize(
    ("name", "package", "unit", "formula", "columns"),
    [
        ("PSID7682", "AER", "id", WAGES, ["experience", "square", "weeks", "union", "married"]),
        (
            "Males",
            "plm",
            "nr",
            "wage ~ exper + I(exper^2) + union + married",
            ["exper", "square", "union", "married"],
        ),
    ],
)
def test_wage_panels_against_quantregs_bootstrap(name, package, unit, formula, columns):
    table = call(SCRIPT, "panel_data", needs=[package], name=name, package=package)
    X = table.assign(
        square=table[columns[0]] ** 2,
        union=table["union"] == "yes",
        married=table["married"] == "yes",
    )[columns].to_numpy(float)
    y = np.log(table["wage"]) if formula == WAGES else table["wage"]
    given = {"X": X, "y": y.to_numpy(), "unit": table[unit].astype(int).to_numpy()}
    theirs = call(SCRIPT, "unit_bootstrap", needs=["quantreg"], **given, tau=0.5, n_resamples=60)
    ours = mqdi.infer(fit(f"{formula} | {unit}", table, 0.5), table, groups=unit).summary()
    assert (np.abs(ours["coefficient"] - theirs["coefficient"]) < 0.1 * ours["std_error"]).all()
    assert_allclose(ours["std_error"], theirs["std_error"], rtol=0.35)


@pytest.mark.needs_r("AER")
def test_the_union_premium_with_an_indicator_for_each_person():
    table = call(SCRIPT, "panel_data", needs=["AER"], name="PSID7682", package="AER")
    model = fit(f"{WAGES} + factor(id)", table, 0.5)
    rows = mqdi.infer(model, table, groups="id").summary()
    union = rows.iloc[4]
    assert "Each level of 'factor(id)' lies within one group" in " ".join(rows.attrs["notes"])
    assert union["std_error"] == pytest.approx(0.016, rel=0.2)
    assert union["p_value"] == pytest.approx(0.3, abs=0.1)


def test_other_units_than_those_of_the_fit():
    table = small_panel(80)
    first, second = table[table["unit"] < 40], table[table["unit"] >= 40]
    assert slopes(fit(ABSORBED, first, 0.5), second).equals(
        slopes(fit(ABSORBED, second, 0.5), second)
    )


def test_indicators_beside_absorbed_effects_have_the_errors_of_two_sets_of_indicators():
    table = small_panel(30, 15)
    formulas = INDICATORS + " | period", INDICATORS + " + factor(period)"
    found = [listed(mqdi.infer(fit(each, table, 0.5), table))["std_error"] for each in formulas]
    assert_allclose(found[0][:2], found[1][found[0].index[:2]], rtol=0.05)
    assert found[0].mean() == pytest.approx(found[1][found[0].index].mean(), rel=0.05)
