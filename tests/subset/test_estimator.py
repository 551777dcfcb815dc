"""What MultiQuantileSubset chooses and reports, and the effect of each keyword."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest

from mqdi import MultiQuantileSubset, mqbic
from tests.reference import cell_objective, highs_fit
from tests.subset.studies import LEVELS, make_study

both_criteria = pytest.mark.parametrize("criterion", ["score", "mqbic"])


def search(criterion="score", **keywords):
    # Among so few predictors the default T lets noise in.
    defaults = {
        "quantiles": LEVELS,
        "n_jobs": 1,
        "bic_factor": 1.5 if criterion == "mqbic" else None,
    }
    return MultiQuantileSubset(criterion, **{**defaults, **keywords})


@both_criteria
def test_the_subset_is_fitted_without_a_penalty(criterion):
    X, y = make_study(0, n=150)
    model = search(criterion).fit(X, y)
    assert model.selected_ == ["x0", "x1", "x2"]
    for k, m in itertools.product(range(2), [0, 3]):
        ours = cell_objective(X[k], y[k], LEVELS[m], 0, model.intercept_[k, m], model.coef_[k, m])
        assert ours == pytest.approx(highs_fit(X[k][:, :3], y[k], LEVELS[m])[0], rel=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_the_mqbic_search_finds_the_best_of_all_subsets(seed):
    X, y = make_study(seed, n=50, p=6)
    for table in X:
        table[:, 3] = 2 * table[:, 0] - table[:, 1] + table[:, 4]
        table[:, 4] = table[::-1, 5]
    model = search("mqbic", bic_factor=0.6).fit(X, y)
    values = {
        subset: mqbic(X, y, list(subset), quantiles=LEVELS, bic_factor=0.6)
        for size in range(7)
        for subset in itertools.combinations(range(6), size)
    }
    best = min(values, key=values.get)
    assert tuple(np.flatnonzero(model.support_)) == best
    assert model.mqbic_ == pytest.approx(values[best])


def test_evidence_tells_location_from_spread():
    rng = np.random.default_rng(1)
    X = pd.DataFrame(rng.uniform(0, 2, (400, 4)), columns=["shift", "scale", "both", "noise"])
    X["shift"] = rng.lognormal(size=400)
    y = 3 * X["shift"] + 20 * X["both"] + (X["scale"] + X["both"]) * rng.standard_normal(400)
    model = search().fit(X, y)
    effects = {"shift": "location", "scale": "spread", "both": "both"}
    assert model.evidence_["effect"].to_dict() == effects
    rows = [line.split() for line in model.summary().splitlines() if line.startswith("scale")]
    assert rows[0][2] == "spread"
    assert search(quantiles=0.5).fit(X, y).evidence_["p_spread"].isna().all()


def test_a_pickle_and_a_refit_have_their_own_evidence():
    X, y = make_study(0, n=150)
    model = search("mqbic").fit(X, y)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(model)).evidence_, model.evidence_)
    model.set_params(criterion="score", bic_factor=None).fit([table[:, 5:] for table in X], y)
    assert model.evidence_.empty
    assert not hasattr(model, "mqbic_")


@both_criteria
def test_a_proxy_that_enters_first_is_dropped(criterion):
    rng = np.random.default_rng(2)
    X = rng.standard_normal((200, 8))
    X[:, 2] = X[:, 0] + X[:, 1] + 0.5 * X[:, 2]
    y = X[:, 0] + X[:, 1] + 0.3 * rng.standard_normal(200)
    with pytest.warns(UserWarning, match="max_predictors=1"):
        assert search(criterion, max_predictors=1).fit(X, y).selected_ == ["x2"]
    assert search(criterion).fit(X, y).selected_ == ["x0", "x1"]


@both_criteria
def test_a_swap_replaces_a_proxy_when_there_is_no_room_to_add(criterion):
    rng = np.random.default_rng(3)
    X = rng.standard_normal((300, 8))
    X[:, 1] = 0.5 * X[:, 0] + X[:, 1]
    X[:, 2] = X[:, 0] + 0.4 * X[:, 1] + 0.3 * X[:, 2]
    y = X[:, 0] + 0.7 * X[:, 1] + 0.1 * rng.standard_normal(300)
    with pytest.warns(UserWarning, match="max_predictors=1"):
        assert search(criterion, max_predictors=1).fit(X, y).selected_ == ["x2"]
    assert search(criterion, max_predictors=2).fit(X, y).selected_ == ["x0", "x1"]


def test_every_member_passes_given_the_others():
    for seed in range(8):
        X, y = make_study(seed, n=40, p=30, tied=seed % 2)
        assert (search().fit(X, y).evidence_["p_value"] < 0.1001 / 30).all()


def test_a_large_allowance_is_not_spent_on_copies_of_one_weak_effect():
    rng = np.random.default_rng(10)
    X = rng.standard_normal((200, 40))
    X[:, :6] = X[:, :1] + 0.1 * X[:, 1:7]
    y = 0.13 * X[:, 0] + rng.standard_normal(200)
    assert not search().fit(X, y).support_[:6].any()
    # Each further copy has the chance of any term without effect, a tenth.
    assert search(false_selections=4).fit(X, y).support_[:6].sum() in (1, 2)


@both_criteria
def test_penalty_factors(criterion):
    X, y = make_study(0, n=150)
    model = search(criterion, penalty_factor={"x7": 0, "x2": 1e40}).fit(X, y)
    assert model.selected_ == ["x0", "x1", "x7"]
    assert search(criterion, penalty_factor=np.zeros(12)).fit(X, y).support_.all()


@both_criteria
def test_experiment_weights(criterion):
    rng = np.random.default_rng(4)
    X = list(rng.standard_normal((2, 150, 5)))
    y = [0.7 * X[k][:, k] + rng.standard_normal(150) for k in range(2)]
    for weights, chosen in [(None, ["x0", "x1"]), ([1, 1e-30], ["x0"]), ([1e-30, 1], ["x1"])]:
        assert search(criterion, experiment_weights=weights).fit(X, y).selected_ == chosen


def test_an_effect_in_one_experiment_of_many_keeps_most_of_its_evidence():
    rng = np.random.default_rng(5)
    X, y = list(rng.standard_normal((20, 100, 1))), list(rng.standard_normal((20, 100)))
    y[7] += 0.7 * X[7][:, 0]
    evidence = search().fit(X, y).evidence_.iloc[0]
    assert evidence["p_value"] < evidence["p_location"] / 10


def test_pairing_reveals_a_difference_between_close_responses():
    rng = np.random.default_rng(6)
    X = rng.standard_normal((200, 10))
    y = rng.standard_normal((200, 1)) + 0.1 * rng.standard_normal((200, 2))
    y[:, 1] += 0.12 * X[:, 4]
    assert search().fit(X, y).selected_ == ["x4"]
    assert search(paired=True).fit([X, 3 * X + 1], list(y.T)).selected_ == ["x4"]
    assert search(paired=False).fit(X, y).selected_ == []


def test_a_repeated_response_adds_no_evidence():
    (X,), (y,) = make_study(7, n=150, n_experiments=1)
    once, twice = (search().fit(X, each).evidence_ for each in (y, np.column_stack([y, 2 * y])))
    np.testing.assert_allclose(
        twice[["p_location", "p_spread"]], once[["p_location", "p_spread"]], rtol=1e-5
    )


@both_criteria
def test_own_levels_and_an_absent_predictor(criterion):
    X, y = make_study(0, n=200)
    tables = {"a": pd.DataFrame(X[0]).add_prefix("x"), "b": pd.DataFrame(X[1]).add_prefix("x")}
    del tables["a"]["x1"]
    model = search(criterion, quantiles={"a": [0.5], "b": [0.9, 0.1, 0.5]}, allow_absent=True)
    model.fit(tables, dict(zip("ab", y, strict=True)))
    assert sorted(model.selected_) == ["x0", "x1", "x2"]
    assert (
        model.coef_frame().query("experiment == 'a' and predictor == 'x1'").coefficient.eq(0).all()
    )


@both_criteria
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_exact_fits_end_the_search(criterion, fit_intercept):
    X = np.random.default_rng(8).standard_normal((30, 20)) + 1
    X[:, 5] = 0
    model = search(criterion, fit_intercept=fit_intercept)
    assert model.fit(X, 2 * X[:, 3]).selected_ == ["x3"]
    assert model.fit(X, np.full(30, 4.0 * fit_intercept)).selected_ == []
    assert model.fit(X[:, 5:6], X[:, 0]).selected_ == []


def test_a_column_of_ones_can_be_the_intercept():
    X = np.random.default_rng(9).standard_normal((50, 5))
    X[:, 1] = 1
    assert search(fit_intercept=False).fit(X[:, :4], 5 + X[:, 4]).selected_ == ["x1"]


@both_criteria
def test_of_two_copies_the_first_is_chosen(criterion):
    X, y = make_study(0, n=150)
    model = search(criterion).fit([np.column_stack([each, -each[:, 0]]) for each in X], y)
    assert model.selected_ == ["x0", "x1", "x2"]


def test_a_choice_that_moves_no_quantile_is_named():
    x, y = np.repeat([0.0, 1.0], 100), np.zeros(200)
    y[:45], y[-45:] = -1, 1
    rows = np.random.default_rng(0).permutation(200)
    model = search(quantiles=0.5).fit(x[rows, None], y[rows])
    assert model.selected_ == []
    assert model.evidence_.empty
    assert "Chosen, but with every slope zero: 'x0'" in model.summary()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"criterion": "bic"}, "criterion must be one of 'score', 'mqbic'"),
        ({"false_selections": 0}, "false_selections must be a finite number greater than 0"),
        ({"bic_factor": -1}, "bic_factor must be"),
        ({"max_predictors": 0, "penalty_factor": {"x1": 0}}, "max_predictors=0 is too small"),
    ],
)
def test_bad_keywords(keywords, message):
    with pytest.raises(ValueError, match=message):
        search(**keywords).fit(*make_study(0))


def test_weights_that_sum_to_one_are_refused():
    with (
        pytest.warns(UserWarning, match="not all whole numbers"),
        pytest.raises(ValueError, match="Scale it to a mean of 1"),
    ):
        search().fit(*make_study(0), [np.ones(80), np.full(80, 1 / 80)])


@pytest.mark.parametrize(
    ("criterion", "keyword"), [("score", "bic_factor"), ("mqbic", "false_selections")]
)
def test_the_other_criterions_keyword_is_not_ignored_silently(criterion, keyword):
    with pytest.warns(UserWarning, match=f"{keyword} has no effect"):
        search(criterion, **{keyword: 1}).fit(*make_study(0))


def test_many_equal_effects_are_found_though_they_mask_each_other():
    for seed in range(6):
        rng = np.random.default_rng([17, seed])
        X = rng.standard_normal((100, 200))
        model = search().fit(X, X[:, :10].sum(axis=1) + rng.standard_normal(100))
        assert model.support_[:10].all()


def test_the_mqbic_allows_for_screening_but_not_for_groups():
    X, y = make_study(0, n=150)
    model = search("mqbic", bic_factor=None, n_candidates=10**6)
    with pytest.warns(UserWarning, match="MQBIC counts rows as independent"):
        model.set_params(serial=True).fit(X, y)
    assert model.bic_factor_ == pytest.approx(np.log(10**6) / 3)
