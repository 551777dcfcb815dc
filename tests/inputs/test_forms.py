"""The four forms, their shapes, and matching by name."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mqdi
from tests.inputs.entry_points import (
    BY_CELL,
    ENTRY_POINTS,
    ENTRY_POINTS_BY_CELL,
    ESTIMATORS,
    assert_same,
    every,
    ignore_edges,
    one_experiment,
    run,
    stack,
    takes,
    two_experiments,
    two_responses,
)

pytestmark = ignore_edges


def by_hand(model, k, table):
    return np.asarray(table) @ model.coef_[k].T + model.intercept_[k]


def assert_alike(actual, expected):
    assert actual.shape == expected.shape
    assert_allclose(actual, expected)


@every(ENTRY_POINTS_BY_CELL)
def test_the_four_forms_agree(entry):
    X, Y = two_responses()
    paired = {"paired": True} if takes(entry, "paired") else {}
    tables, vectors = dict.fromkeys(Y, X), dict(Y.items())
    table, response, labels = stack(tables, vectors)
    expected = run(entry, X, Y)
    assert_same(expected, run(entry, X.to_numpy(), Y.to_numpy()))
    assert_same(expected, run(entry, tables, vectors, **paired))
    assert_same(expected, run(entry, tables, Y, **paired))
    assert_same(expected, run(entry, [X, X], list(vectors.values()), **paired))
    assert_same(expected, run(entry, table, response, experiment=labels, **paired))
    interleaved = np.arange(len(table)).reshape(2, -1).T.ravel()
    rows = (table.iloc[interleaved], response.iloc[interleaved])
    assert_same(expected, run(entry, *rows, experiment=labels[interleaved], **paired))


@every(ESTIMATORS)
@pytest.mark.parametrize("quantiles", [0.3, [0.3], [0.7, 0.3]])
def test_predictions_have_the_documented_shapes_and_values(entry, quantiles):
    axis = np.shape(quantiles)
    X, y = two_experiments()
    model = run(entry, X, y, quantiles=quantiles)
    assert model.coef_.shape == (2, np.size(quantiles), 4)
    assert model.intercept_.shape == model.coef_.shape[:2]
    expected = [by_hand(model, k, table).reshape(-1, *axis) for k, table in enumerate(X.values())]

    as_dict, as_list = model.predict(X), model.predict(list(X.values()))
    assert list(as_dict) == ["low", "high"]
    assert isinstance(as_list, list)
    for k, name in enumerate(X):
        assert_alike(as_dict[name], expected[k])
        assert_alike(as_list[k], expected[k])
    table, _, labels = stack(X, y)
    stacked = model.predict(table[::-1], experiment=labels[::-1])
    assert_alike(stacked, np.concatenate(expected)[::-1])
    assert_alike(model.predict({"high": X["high"][:1]})["high"], expected[1][:1])

    X, Y = two_responses()
    model = run(entry, X, Y, quantiles=quantiles)
    expected = np.stack([by_hand(model, k, X) for k in range(2)], axis=1)
    assert_alike(model.predict(X), expected.reshape(41, 2, *axis))
    assert run(entry, X, Y["low"], quantiles=quantiles).predict(X[:1]).shape == (1, *axis)
    assert run(entry, X, Y[["low"]], quantiles=quantiles).predict(X).shape == (41, 1, *axis)


@every(ESTIMATORS)
def test_one_predictor_one_level_one_penalty_and_columns_for_vectors(entry):
    X, y = one_experiment()
    one_penalty = {"alphas": [0.05]} if takes(entry, "alphas") else {}
    column = y.to_numpy()[:, None]
    model = run(entry, {"only": X[["age"]]}, {"only": column}, quantiles=0.5, **one_penalty)
    assert model.selected_ == ["age"]
    assert model.coef_.shape == (1, 1, 1)
    assert model.coef_.item() == pytest.approx(2, abs=0.7)
    assert model.predict(X[["age"]][:1]).shape == (1,)


@every(BY_CELL)
def test_every_number_stands_under_its_own_label(entry):
    y = {"b": np.array([3.0, 1, 5, 2, 4]), "a": np.array([70.0, 10, 30, 20, 60, 50, 40])}
    X = {name: np.ones((len(values), 1)) for name, values in y.items()}
    model = run(entry, X, y, quantiles=[0.9, 0.1, 0.5])
    assert model.experiments_ == ["b", "a"]
    assert_array_equal(model.quantiles_, [0.9, 0.1, 0.5])
    assert_allclose(model.intercept_, [[5, 1, 3], [70, 10, 40]])
    frame = model.coef_frame().set_index(["experiment", "quantile"])["coefficient"]
    assert frame["a", 0.1] == pytest.approx(10)
    assert frame["b", 0.9] == pytest.approx(5)


@every(ESTIMATORS)
def test_levels_may_differ_by_experiment(entry):
    X, y = two_experiments()
    model = run(entry, X, y, quantiles={"high": [0.8, 0.2, 0.5], "low": 0.4})
    assert_array_equal(model.quantiles_, [[0.4, np.nan, np.nan], [0.8, 0.2, 0.5]])
    assert_array_equal(np.isnan(model.coef_).all(axis=2), np.isnan(model.quantiles_))
    assert_array_equal(np.isnan(model.intercept_), np.isnan(model.quantiles_))
    assert {"age", "dose"} <= set(model.selected_)
    predictions = model.predict(X)
    assert predictions["low"].shape == (41, 1)
    assert_allclose((y["high"].to_numpy() < predictions["high"].T).mean(1), [0.8, 0.2, 0.5], 0, 0.1)
    table, _, labels = stack(X, y)
    assert np.isnan(model.predict(table, experiment=labels)[:41, 1:]).all()
    assert model.coef_frame().notna().all(axis=None)
    assert model.score(X, y) > 0.5
    by_series = run(entry, X, y, quantiles=pd.Series({"high": 0.8, "low": 0.4}))
    assert_array_equal(by_series.quantiles_, [[0.4], [0.8]])


@every(ENTRY_POINTS)
def test_columns_and_keys_are_matched_by_name(entry):
    X, y = two_experiments()
    shuffled = {"low": X["low"], "high": X["high"].iloc[:, ::-1]}
    assert_same(run(entry, X, y), run(entry, shuffled, dict(reversed(y.items()))))


@every(ESTIMATORS)
def test_new_data_are_matched_by_name(entry):
    X, Y = two_responses()
    model = run(entry, X, Y)
    assert_allclose(model.predict(X.iloc[:, ::-1]), model.predict(X))
    assert model.score(X.iloc[:, ::-1], Y[["high", "low"]]) == pytest.approx(model.score(X, Y))
    with pytest.raises(ValueError, match=r"lacks 'dose'.*also has 'sugar'"):
        model.predict(X.rename(columns={"dose": "sugar"}))
    with pytest.raises(ValueError, match="repeated column names: 'age'"):
        model.predict(X.rename(columns={"salt": "age"}))
    with pytest.raises(ValueError, match="not fitted to experiment 'mid'"):
        model.score(X, Y.rename(columns={"low": "mid"}))
    with pytest.warns(UserWarning, match="matched by position"):
        assert_allclose(model.predict(X.to_numpy()), model.predict(X))


@pytest.mark.parametrize("names", [[3, 2, 1, 0], [("a", 1), ("a", 2), ("b", 1), ("b", 2)]])
def test_names_need_not_be_text(names):
    X, y = one_experiment()
    X.columns = pd.Index(names)
    model = mqdi.MultiQuantileRegressor(10, penalty_factor={names[0]: 0}).fit(X, y)
    assert model.selected_ == names[:1]
    assert model.coef_frame()["predictor"].tolist() == ["(Intercept)", names[0]]
    assert_allclose(model.predict(X.iloc[:, ::-1]), model.predict(X))


def test_stacked_experiments_are_sorted_unless_they_are_categories():
    table, response, labels = stack(*two_experiments())
    model = mqdi.MultiQuantileRegressor()
    assert model.fit(table, response, experiment=labels).experiments_ == ["low", "high"]
    assert model.fit(table, response, experiment=list(labels)).experiments_ == ["high", "low"]
    pairs = pd.MultiIndex.from_arrays([labels, [1] * len(labels)])
    for each in (pairs, list(pairs)):
        assert model.fit(table, response, experiment=each).experiments_ == [("high", 1), ("low", 1)]
    with pytest.raises(ValueError, match="Say which each row belongs to"):
        model.predict(table)


def mismatches():
    (X, y), (tables, vectors) = one_experiment(), two_experiments()
    labels = pd.Series(["a", "b"] * 20 + ["a"])
    arrays = {name: table.to_numpy() for name, table in tables.items()}
    narrow = arrays | {"high": arrays["high"][:, :3]}
    yield "X has 41 rows, but y has 40", X, y[1:], {}
    yield "'high' has 47 rows, but y of .* has 41", tables, vectors | {"high": y}, {}
    yield "lacks 'high'.*also has 'mid'", tables, {"low": y, "mid": y}, {}
    yield "y must be a dict", tables, list(vectors.values()), {}
    yield "y has length 1", list(tables.values()), [y], {}
    yield "y is a dict, but X is one table", X, vectors, {}
    yield "4 in 'low', 3 in 'high'", narrow, vectors, {}
    yield "'high' has no column names", tables | {"high": arrays["high"]}, vectors, {}
    yield "repeated column names: 'age'", X.rename(columns={"salt": "age"}), y, {}
    yield "y has repeated column names", X, pd.concat([y, y], axis=1, keys=["a", "a"]), {}
    yield "same row labels in a different order", X, y[::-1], {}
    yield "'low' have the same row labels", tables, vectors | {"low": y[::-1]}, {}
    yield "sample_weight have the same row labels", X, y, {"sample_weight": y.abs()[::-1]}
    yield "experiment have the same row labels", X, y, {"experiment": labels[::-1]}
    yield "experiment has no label in row 3", X, y, {"experiment": labels.mask(labels.index == 3)}
    yield "must name a column of X", X, y, {"experiment": "site"}
    yield "Leave experiment= out", tables, vectors, {"experiment": labels}
    yield "Reshape your data", X["age"], y, {}
    yield "X has no experiments", {}, {}, {}
    yield "X has no rows", X[:0], y[:0], {}
    yield "rows of different lengths", [[1, 2], [3]], [1, 2], {}


@every(ENTRY_POINTS)
def test_mismatched_shapes_and_names_are_named_in_the_error(entry):
    for message, X, y, extra in mismatches():
        with pytest.raises(ValueError, match=message):
            run(entry, X, y, **extra)


def test_unrelated_row_labels_are_not_paired_silently():
    X, y = one_experiment()
    with pytest.warns(UserWarning, match="different row labels"):
        mqdi.fit_path(X.set_axis(X.index + 1), y.set_axis(y.index + 2), 2)


@every(ESTIMATORS, taking=["paired"])
def test_pairing_needs_the_same_rows(entry):
    with pytest.raises(ValueError, match="'low' and 'high' have 41 and 47 rows"):
        run(entry, *two_experiments(), paired=True)
    X, y = two_experiments((41, 41))
    X["high"], y["high"] = X["high"][::-1], y["high"][::-1]
    with pytest.raises(ValueError, match="same row labels in a different order"):
        run(entry, X, y, paired=True)


def test_an_arrow_array_may_label_the_experiments():
    pyarrow = pytest.importorskip("pyarrow")
    X, sites = np.arange(12.0)[:, None], ["b", "a"] * 6
    model = mqdi.MultiQuantileRegressor(0).fit(X, X[:, 0], experiment=pyarrow.array(sites))
    assert model.experiments_ == ["a", "b"]
