"""A term enters and leaves whole, whatever its coding."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mqdi
from designs import real_studies
from tests.inputs.entry_points import (
    BY_CELL,
    ESTIMATORS,
    every,
    ignore_edges,
    ignore_ties,
    quick,
    takes,
)

pytestmark = [ignore_edges, ignore_ties]


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(301, 3)), columns=["age", "dose", "noise"])
    table["arm"] = pd.Categorical(rng.choice([*"abcd"], 301))
    table["ward"] = pd.Categorical(rng.choice([*"uvw"], 301))
    table["site"] = rng.choice(["north", "south"], 301)
    effect = table["arm"].map({"a": 0, "b": 0, "c": 2, "d": -2}).astype(float)
    return table.assign(y=table["age"] + effect + rng.normal(size=301))


def relevelled(table, column, first):
    levels = list(table[column].cat.categories)
    order = levels[first:] + levels[:first]
    return table.assign(**{column: table[column].cat.reorder_categories(order)})


@every(BY_CELL)
def test_a_categorical_column_is_one_term(entry, data):
    model = entry(**quick(entry, alpha=0.12) if takes(entry, "alpha") else quick(entry))
    model.fit(data.drop(columns="y"), data["y"], experiment="site")
    assert {"age", "arm"} <= set(model.selected_terms_)
    assert sum(str(name).startswith("arm") for name in model.selected_) == 3
    assert "site" not in model.feature_names_in_


@every(ESTIMATORS)
def test_the_reference_level_changes_no_selection_or_loss(entry, data):
    found = []
    for first in range(3):
        table = relevelled(data, "arm", first)
        model = entry(**quick(entry, formula="y ~ age * arm + ward")).fit(table)
        found.append((model.selected_terms_, mqdi.prediction_error(model, table).item()))
    assert [terms for terms, _ in found] == [found[0][0]] * 3
    assert_allclose([loss for _, loss in found], found[0][1], rtol=1e-6)


@pytest.mark.needs_data
@every(ESTIMATORS)
def test_chest_pain_is_selected_or_not_under_all_four_reference_levels(entry):
    X, y, sites = real_studies.load("heart", indicators=False)
    X["cp"] = X["cp"].astype("category")
    models = [entry(quantiles=[0.25, 0.5, 0.75]) for _ in range(4)]
    found = [
        model.fit(relevelled(X, "cp", first), y, experiment=sites).selected_terms_
        for first, model in enumerate(models)
    ]
    assert found[0]
    assert found == [found[0]] * 4


@every(BY_CELL)
def test_an_interaction_brings_its_main_effects(entry, data):
    data["y"] = 3 * data["dose"] * data["noise"] + data["age"]
    model = entry(**quick(entry, formula="y ~ dose * noise + ward")).fit(data)
    assert {"dose", "noise", "dose:noise"} <= set(model.selected_terms_)


@pytest.mark.parametrize("entry", [mqdi.MultiQuantileSubset, mqdi.MultiQuantileBIC])
def test_a_spline_finds_a_parabola_that_a_line_misses(entry, data):
    data["y"] = data["age"] + data["dose"] ** 2 + data["noise"]
    straight = entry(formula="y ~ age + dose").fit(data)
    curved = entry(formula="y ~ bs(age, df=4) + bs(dose, df=4)").fit(data)
    assert straight.selected_terms_ == ["age"]
    assert curved.selected_terms_ == ["bs(age, df=4)", "bs(dose, df=4)"]


def test_a_penalty_does_not_favour_a_term_for_being_wide():
    rng, entered = np.random.default_rng(1), []
    model = mqdi.MultiQuantileRegressor(0.05, penalty="lasso")
    for _ in range(100):
        X = pd.DataFrame({"x": rng.normal(size=200), "f": pd.Categorical(rng.integers(0, 20, 200))})
        entered += model.fit(X, rng.normal(size=200)).selected_terms_
    assert entered.count("x") >= 10
    assert entered.count("f") <= entered.count("x")


def test_terms_group_columns_without_a_formula(data):
    X = data[["age", "dose", "noise"]]
    model = mqdi.MultiQuantileSubset(terms={"pair": ["age", "noise"]}).fit(X, data["y"])
    assert (model.selected_terms_, model.selected_) == (["pair"], ["age", "noise"])
    assert model.evidence_.loc["pair", "df"] == 2
    test = mqdi.infer(model, X, data["y"]).wald_test("zero", predictors="pair")
    assert test.df == 2


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        (["age"], "must be a dict"),
        ({"pair": []}, "is empty"),
        ({"pair": [False, True, True]}, "is a mask"),
        ({"pair": ["age", "doze"]}, "Close names: 'dose'"),
        ({"pair": ["age", "age"]}, "repeats 'age'"),
        ({"noise": ["age", "dose"]}, "another column or term has"),
        ({"one": [0, 1], "two": [1, 2]}, "'dose' in both"),
    ],
)
def test_a_faulty_grouping_is_named(data, terms, message):
    with pytest.raises(ValueError, match=message):
        mqdi.MultiQuantileRegressor(terms=terms).fit(data[["age", "dose", "noise"]], data["y"])


def test_a_group_of_terms_keeps_their_margins_and_their_freedom_from_the_reference(data):
    model = mqdi.MultiQuantileRegressor(
        0.1, formula="y ~ age + arm + dose * ward", terms={"both": ["arm", "dose:ward"]}
    )
    expected = model.fit(data).predict(data)
    assert model.selected_terms_ == ["age", "both", "dose", "ward"]
    other = relevelled(relevelled(data, "arm", 2), "ward", 1)
    assert_allclose(model.fit(other).predict(other), expected, atol=1e-7)


def test_a_penalty_factor_reaches_margins_and_interactions(data):
    def selected(alpha, factors):
        model = mqdi.MultiQuantileRegressor(alpha, formula="y ~ age * arm", penalty_factor=factors)
        return model.fit(data).selected_terms_

    assert selected(10, {"arm:age": 0}) == ["age", "arm", "age:arm"]
    assert selected(0.001, {"age": np.inf}) == ["arm"]
    with pytest.raises(ValueError, match="leaves out a term that it brings with it"):
        selected(0.1, {"age:arm": 0, "age": np.inf})


def test_penalty_factor_names_terms(data):
    formula, factors = "y ~ age + arm + ward", {"ward": 0, "arm": np.inf}
    model = mqdi.MultiQuantileBIC(formula=formula, penalty_factor=factors).fit(data)
    assert model.selected_terms_ == ["age", "ward"]
    with pytest.raises(ValueError, match="one column of the term 'ward'"):
        model.set_params(penalty_factor={model.selected_[-1]: 0}).fit(data)


def test_a_level_that_one_experiment_lacks_is_fine(data):
    data = data[(data["site"] == "north") | (data["arm"] != "a")]
    model = mqdi.MultiQuantileSubset(formula="y ~ age + arm").fit(data, experiment="site")
    assert model.selected_terms_ == ["age", "arm"]
    assert model.score(data) > 0.3


def test_knots_are_learnt_once_and_reused(data):
    model = mqdi.MultiQuantileRegressor(0, formula="y ~ ns(age, 3) + scale(dose)")
    model.fit(data, experiment="site")
    assert_allclose(model.predict(data[:5]), model.predict(data)[:5])


@every(ESTIMATORS)
def test_a_pickle_keeps_its_formula(entry, data):
    formula = (
        "y ~ poly(age, 2) + C(arm, contr.sum) * scale(dose) + cut(noise, 3) + bs(age, df=4):ward"
    )
    model = entry(**quick(entry, formula=formula)).fit(data)
    assert_allclose(pickle.loads(pickle.dumps(model)).predict(data[:9]), model.predict(data[:9]))


def test_folds_learn_their_own_knots(data):
    train, test = np.arange(200), np.arange(200, 301)
    shared = {"formula": "y ~ bs(age, df=5)", "standardize": False}
    tuned = mqdi.MultiQuantileCV([0.0], cv=[(train, test)], **shared).fit(data)
    alone = mqdi.MultiQuantileRegressor(0, **shared).fit(data.iloc[train])
    assert tuned.criterion_[0] == pytest.approx(
        mqdi.prediction_error(alone, data.iloc[test]).item() / len(test)
    )


def test_polars_categories_fit_as_those_of_pandas(data):
    polars = pytest.importorskip("polars")
    X = data[["age", "arm"]]
    frame = polars.DataFrame({"age": X["age"].to_numpy(), "arm": list(X["arm"])})
    frame = frame.with_columns(polars.col("arm").cast(polars.Enum([*"abcd"])))
    ours, theirs = (mqdi.MultiQuantileRegressor(0).fit(each, data["y"]) for each in (frame, X))
    assert ours.selected_ == theirs.selected_
    assert_allclose(ours.coef_, theirs.coef_)


def test_arguments_may_name_columns(data):
    data["w"] = 1 + np.arange(301) % 3
    named = mqdi.MultiQuantileRegressor(0, formula="y ~ age").fit(
        data, None, "w", experiment="site"
    )
    given = mqdi.MultiQuantileRegressor(0)
    given.fit(data[["age"]], data["y"], data["w"], experiment=data["site"])
    assert_allclose(named.coef_, given.coef_)
