"""Cross-validation: its folds, and its losses against fits made by hand."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import (
    KFold,
    LeaveOneOut,
    PredefinedSplit,
    ShuffleSplit,
    TimeSeriesSplit,
)

import mqdi
from mqdi._inputs.folds import make_folds
from mqdi._inputs.options import Options
from mqdi._inputs.reading import read_study
from tests.inputs.entry_points import (
    LEVELS,
    assert_same,
    ignore_edges,
    one_experiment,
    stack,
    two_experiments,
    two_responses,
)

pytestmark = ignore_edges
ALPHAS = [0.3, 0.15, 0.05, 0.01]


def held_out(X, y, cv, paired=None, groups=None, experiment=None, weights=None):
    """Return each fold's held-out rows, by experiment, as positions in the data as given."""
    study = read_study(X, y, weights, experiment, Options(), groups)
    folds = make_folds(study, cv, study.independence(paired, Options()))
    return [[list(own[fold.test[k]]) for k, own in enumerate(study.subjects)] for fold in folds]


def shuffling():
    """Return a splitter that gives other folds each time that it is asked."""
    return KFold(3, shuffle=True, random_state=np.random.RandomState(0))


@pytest.mark.parametrize("weights", [[1, 2], "inverse_noise"])
@pytest.mark.parametrize(
    "splitter", [KFold(3), TimeSeriesSplit(2), ShuffleSplit(2, test_size=9, random_state=0)]
)
def test_fold_losses_are_those_of_separate_fits_to_each_training_set(splitter, weights):
    X, y = two_experiments()
    X["low"].iloc[:10] *= 20  # scaling learnt on all rows would be far off in some folds
    options = {"quantiles": LEVELS, "experiment_weights": weights, "penalty": "lasso"}
    model = mqdi.MultiQuantileCV(ALPHAS, cv=splitter, **options).fit(X, y)
    rates = model.experiment_weights_ / [(v - v.median()).abs().mean() for v in y.values()]

    def part(splits, side):
        return [{k: d[k].iloc[s[side]] for k, s in zip(d, splits, strict=True)} for d in (X, y)]

    sums, counts = [], []
    for splits in zip(*(splitter.split(table) for table in X.values()), strict=True):
        fits = [mqdi.MultiQuantileRegressor(a, **options).fit(*part(splits, 0)) for a in ALPHAS]
        sums.append([mqdi.prediction_error(fit, *part(splits, 1)) @ rates for fit in fits])
        counts.append(np.mean([len(test) for _, test in splits]))
    assert_allclose(model.fold_loss_, np.transpose(sums) / counts)
    assert_allclose(model.criterion_, np.sum(sums, axis=0) / sum(counts))
    assert model.alpha_ == ALPHAS[model.criterion_.argmin()]
    assert_same(model, mqdi.MultiQuantileRegressor(model.alpha_, **options).fit(X, y))


def test_the_one_standard_error_rule():
    X, y = one_experiment(n_rows=60)
    best = mqdi.MultiQuantileCV(penalty="lasso").fit(X, y)
    model = mqdi.MultiQuantileCV(penalty="lasso", one_se=True).fit(X, y)
    errors = model.fold_loss_.std(axis=1, ddof=1) / np.sqrt(5)
    assert_allclose(model.criterion_se_, errors)
    limit = (model.criterion_ + errors)[model.criterion_.argmin()]
    assert model.alpha_ == model.path_.alphas[model.criterion_ <= limit].max() > best.alpha_
    assert "within one standard error" in model.summary()


def test_a_choice_that_steps_back_from_the_edge_is_not_said_to_be_there():
    X, y = one_experiment(n_rows=60)
    with pytest.warns(UserWarning, match="at the edge"):
        mqdi.MultiQuantileCV(max_predictors=3).fit(X, y)
    with warnings.catch_warnings(action="error"):
        model = mqdi.MultiQuantileCV(max_predictors=3, one_se=True).fit(X, y)
    assert model.selected_ == ["age", "dose"]


def test_paired_rows_are_held_out_together_even_when_some_are_dropped():
    X, Y = two_responses()
    weights = np.ones(Y.shape)
    weights[[0, 5], 1] = 0
    for low, high in held_out(X, Y, shuffling(), weights=weights):
        assert high == [row for row in low if row not in (0, 5)]
    X, y = two_experiments((41, 41))
    assert all(low == high for low, high in held_out(X, y, shuffling(), paired=True))
    assert all(low != high for low, high in held_out(X, y, shuffling()))


def test_folds_are_made_inside_each_stacked_experiment():
    table, response, labels = stack(*two_experiments((6, 9)))
    folds = held_out(table, response, 3, experiment=labels)
    assert folds == [[[0, 1], [0, 1, 2]], [[2, 3], [3, 4, 5]], [[4, 5], [6, 7, 8]]]
    folds = held_out(table, response, LeaveOneOut(), experiment=labels)
    assert folds == [[[row] * (row < 6), [row]] for row in range(9)]


def test_listed_splits_refer_to_the_rows_as_given():
    table, response, labels = stack(*two_experiments((6, 9)))
    splitter = PredefinedSplit(np.arange(15) % 2)
    for cv in (splitter, list(splitter.split())):
        folds = held_out(table, response, cv, experiment=labels, weights=np.arange(15))
        assert folds == [[[2, 4], [0, 2, 4, 6, 8]], [[1, 3, 5], [1, 3, 5, 7]]]


@pytest.mark.parametrize("high", [list("ccbbaadd"), list("wwxxyyzz")])
def test_a_group_is_held_out_whole_from_every_experiment(high):
    X, y = two_experiments((6, 8))
    groups = {"high": np.array(high), "low": np.array(list("aabbcc"))}
    folds = held_out(X, y, 3, groups=groups)
    named = [[*groups["low"][low], *groups["high"][high]] for low, high in folds]
    assert sum(map(len, named)) == 14
    assert sum(len(set(fold)) for fold in named) == len({*groups["low"], *groups["high"]})
    table, response, labels = stack(X, y)
    stacked = [*groups["low"], *groups["high"]]
    stacked_folds = held_out(table, response, 3, groups=stacked, experiment=labels)
    assert sorted(map(str, stacked_folds)) == sorted(map(str, folds))


def test_groups_reach_the_splitter_through_fit():
    X, Y = two_responses()
    groups = np.arange(41) % 3
    model = mqdi.MultiQuantileCV(ALPHAS, cv=3).fit(X, Y, groups=groups)
    expected = mqdi.MultiQuantileCV(ALPHAS, cv=PredefinedSplit(groups)).fit(X, Y)
    assert_array_equal(np.sort(model.fold_loss_), np.sort(expected.fold_loss_))
    with pytest.warns(UserWarning, match="groups has no effect"):
        expected.fit(X, Y, groups=groups)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cv": 45}, "cannot split the 41 rows of experiment 'high'"),
        ({"cv": "loo"}, "cv must be a number of folds"),
        ({"cv": [1, 2] * 41}, "PredefinedSplit"),
        ({"cv": []}, "holds out no rows"),
        ({"cv": [([0, 1], [99])]}, "positions among the 82 rows"),
        ({"cv": [([0, 1], [2])]}, "leaves experiment 'high' no rows"),
        ({"cv": [([0, 50], [41])], "paired": True}, "fits and scores the same subject"),
        ({"cv": [([0, 50], [2])], "one_se": True}, "at least two splits"),
    ],
)
def test_folds_that_cannot_work_are_explained(options, message):
    table, response, labels = stack(*two_experiments((41, 41)))
    with pytest.raises(ValueError, match=message):
        mqdi.MultiQuantileCV(**options).fit(table, response, experiment=list(labels))


def test_the_empty_model_is_never_chosen_for_the_merit_of_a_predictor_that_the_folds_let_in():
    rng = np.random.default_rng(50)
    X = rng.normal(size=(30, 1))
    y = 4 * X[:, 0] + rng.standard_t(5, 30)
    levels = np.array([0.21, 0.31, 0.39])
    model = mqdi.MultiQuantileCV(8, quantiles=levels, cv=3, penalty="mcp", one_se=True).fit(X, y)
    assert model.selected_ == ["x0"]
    empty = mqdi.MultiQuantileCV([1e3], quantiles=levels, cv=3).fit(X, y)
    assert_allclose(model.fold_loss_[0], empty.fold_loss_[0])


def test_the_default_cap_lets_a_small_study_go_past_n_over_log_n():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(30, 14))
    model = mqdi.MultiQuantileCV(10, penalty="lasso").fit(X, X.sum(axis=1))
    assert model.support_.all()


def test_held_out_rows_get_their_units_effect_or_else_are_judged_within_the_unit():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"unit": np.arange(70) // 7, "x": rng.normal(size=70)})
    data["y"] = data["x"] + 5 * data["unit"] + rng.normal(size=70)
    is_new, is_later = data["unit"] > 7, data.index % 7 > 4
    is_test, settings = is_new | is_later, {"formula": "y ~ x | unit", "penalty": "lasso"}
    splits = [(np.flatnonzero(~is_test), np.flatnonzero(is_test))]
    model = mqdi.MultiQuantileCV([0.2, 0.01], cv=splits, **settings).fit(data)
    losses = []
    for alpha in model.path_.alphas:
        fit = mqdi.MultiQuantileRegressor(alpha, **settings).fit(data[~is_test])
        residuals = (data["y"] - fit.coef_.item() * data["x"])[is_new]
        within = residuals - residuals.groupby(data["unit"]).transform("median")
        known = mqdi.prediction_error(fit, data[is_later & ~is_new]).item()
        losses.append(known + within.abs().sum() / 2)
    assert_allclose(model.criterion_ / model.criterion_[0], np.divide(losses, losses[0]))


def test_the_default_grid_stops_once_the_loss_has_clearly_risen():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, 150))
    y = X[:, 0] + X[:, 1] + rng.normal(size=100)
    short, whole = (mqdi.MultiQuantileCV(each, penalty="lasso").fit(X, y) for each in (None, 50))
    assert 25 < short.path_.sizes[-1] < whole.path_.sizes[-1]
    assert_allclose(short.criterion_, whole.criterion_[: len(short.path_)])
    assert short.alpha_ == whole.alpha_
