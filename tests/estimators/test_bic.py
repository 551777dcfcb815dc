"""The criterion, the choice that it makes, and the edges of the grid."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mqdi
from tests.inputs.entry_points import LEVELS, assert_same, one_experiment, two_experiments
from tests.reference import check_loss, highs_fit


@pytest.mark.parametrize("predictors", [[], ["dose"], ["salt", "age"]])
@pytest.mark.parametrize("standardize", [False, True])
def test_mqbic_is_the_papers_formula(predictors, standardize):
    X, y = two_experiments()
    loss = 0
    for name, weight in (("low", 1), ("high", 2)):
        unit = (y[name] - y[name].median()).abs().mean() if standardize else 1
        loss += sum(highs_fit(X[name][predictors], y[name], t)[0] for t in LEVELS) * weight / unit
    options = {"quantiles": LEVELS, "standardize": standardize, "experiment_weights": [1, 2]}
    for given, factor in ((None, 1), (5, 5)):
        expected = np.log(loss) + len(predictors) * factor * np.log(44) / (2 * 44)
        assert mqdi.mqbic(X, y, predictors, bic_factor=given, **options) == pytest.approx(expected)


def test_mqbic_takes_names_positions_or_a_mask():
    X, y = one_experiment()
    expected = mqdi.mqbic(X, y, ["dose"])
    mask = pd.Series(X.columns == "dose", X.columns)
    by_name = (mask[::-1], mask[::-1].to_dict())
    for predictors in ("dose", [1], np.array([1]), X.columns == "dose", *by_name):
        assert mqdi.mqbic(X, y, predictors) == expected
    assert mqdi.mqbic(X.to_numpy(), y, ["x1"]) == expected
    for predictors, message in (
        ([4], "not in X: 4"),
        (["age", 0], "repeats 'age'"),
        ([True], "mask"),
    ):
        with pytest.raises(ValueError, match=message):
            mqdi.mqbic(X, y, predictors)
    with pytest.raises(ValueError, match=r"bic_factor must be .* at least 0; got -1"):
        mqdi.mqbic(X, y, [], bic_factor=-1)


def test_the_chosen_penalty_is_the_largest_with_the_least_criterion():
    X, y = two_experiments()
    options = {"quantiles": LEVELS, "standardize": False}
    model = mqdi.MultiQuantileBIC(bic_factor=2, **options).fit(X, y)
    path = model.path_
    losses = [
        sum(check_loss(y[k].to_numpy()[:, None] - fit[k], np.array(LEVELS)) for k in X)
        for fit in (path.predict(X, i) for i in range(len(path)))
    ]
    expected = np.log(losses) + path.sizes * 2 * np.log(44) / (2 * 44)
    assert_allclose(model.criterion_, expected)
    assert model.alpha_ == path.alphas[expected < expected.min() + 1e-8].max()
    assert model.selected_ == ["age", "dose"]
    assert_same(model, mqdi.MultiQuantileRegressor(model.alpha_, **options).fit(X, y))


def test_bic_factor_sets_the_price_of_a_predictor():
    X, y = one_experiment()
    models = [mqdi.MultiQuantileBIC(bic_factor=factor).fit(X, y) for factor in (0, 2, 100)]
    assert [len(model.selected_) for model in models] == [4, 2, 0]


def test_the_default_grid_goes_on_while_the_best_fit_is_at_its_end():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 4))
    X[:, 1] *= 1e-3  # on its own scale, this predictor enters far below the default grid
    y = X[:, 0] + 1e3 * X[:, 1] + 0.3 * rng.normal(size=300)
    X = X[:, :2]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model = mqdi.MultiQuantileBIC(standardize=False).fit(X, y)
    assert model.selected_ == ["x0", "x1"]
    assert model.alpha_ < 0.03 * model.path_.alphas[0]
    assert_allclose(np.diff(np.log(model.path_.alphas)), np.log(0.03) / 49)
    assert_allclose(
        model.path_.coef, mqdi.fit_path(X, y, model.path_.alphas, standardize=False).coef
    )


@pytest.mark.parametrize(
    ("options", "message", "size"),
    [
        ({"alphas": [0.3, 0.2], "penalty": "lasso"}, r"alpha=0\.2 is the smallest", 2),
        ({"alphas": [0.1, 0.001], "bic_factor": 5}, r"alpha=0\.1 is the largest", 2),
        ({"alphas": [0.01], "max_predictors": 1}, "passed max_predictors=1", 0),
    ],
)
def test_a_choice_at_the_edge_of_a_given_grid_warns(options, message, size):
    with pytest.warns(UserWarning, match=f"at the edge.*{message}") as caught:
        model = mqdi.MultiQuantileBIC(**options).fit(*one_experiment())
    assert len(model.selected_) == size
    assert caught[0].filename == __file__


def test_unpenalised_predictors_are_in_every_model():
    X, y = one_experiment()
    model = mqdi.MultiQuantileBIC(penalty_factor={"salt": 0}, bic_factor=3).fit(X, y)
    assert model.path_.selected_at(0) == ["salt"]
    assert model.selected_ == ["age", "dose", "salt"]


def test_an_unpenalised_factor_of_many_levels_leaves_the_default_cap_to_the_other_terms():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(900, 4)), columns=[*"abcd"]).assign(
        unit=np.arange(900) // 3
    )
    table["y"] = table.eval("a + b + c") + rng.normal(size=900) / 4
    formula, free = "y ~ a + b + c + d + factor(unit)", {"factor(unit)": 0}
    model = mqdi.MultiQuantileBIC(formula=formula, penalty_factor=free).fit(table)
    absorbed = mqdi.MultiQuantileBIC(formula="y ~ a + b + c + d | unit").fit(table)
    assert model.selected_terms_ == [*absorbed.selected_terms_, "factor(unit)"]
    assert {*"abc"} <= {*model.selected_terms_}
