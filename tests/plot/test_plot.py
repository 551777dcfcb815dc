"""The plots show the right numbers under the right labels, for every estimator."""

import importlib
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.text import Text
from numpy.testing import assert_allclose, assert_array_equal

import mqdi
from mqdi import plot

# Invalid as mathematics, so a figure that reads it as such cannot be drawn.
PRICE = "$x^$"
LEVELS = [0.75, 0.25, 0.5]


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(81, 4)), columns=["noise", "_a", PRICE, "more"])
    signal = X["_a"] - 2 * X[PRICE]
    y = pd.DataFrame(
        {"_u": signal + rng.normal(size=81), PRICE: 50 * (signal + rng.normal(size=81))}
    )
    return X, y


@pytest.fixture(scope="module")
def models(data):
    estimators = {
        "bic": mqdi.MultiQuantileBIC(),
        "cv": mqdi.MultiQuantileCV(cv=3),
        "combined": mqdi.CombinedAnalysis(),
        "subset": mqdi.MultiQuantileSubset(),
        "fixed": mqdi.MultiQuantileRegressor(0.1),
        "empty": mqdi.MultiQuantileRegressor(100),
    }
    return {name: each.set_params(quantiles=LEVELS).fit(*data) for name, each in estimators.items()}


@pytest.fixture(scope="module")
def inference(models, data):
    return mqdi.infer(models["subset"], *data)


@pytest.fixture
def splits():
    rows = [
        (repeat, model, experiment, size, unit * size * (1 + repeat))
        for repeat in range(3)
        for model, size in [("_big", 4), (PRICE, 2)]
        for experiment, unit in [("_u", 1.0), (PRICE, 100.0)]
    ]
    return pd.DataFrame(rows, columns=["repeat", "model", "experiment", "size", "error"])


def shown(texts):
    return [text.get_text().replace(r"\$", "$") for text in texts]


def drawn_texts(ax):
    ax.figure.draw_without_rendering()
    return set(shown(ax.figure.findobj(Text)))


def legend(ax):
    return shown(ax.get_legend().get_texts())


def medians(ax):
    lines = [line for line in ax.lines if line.get_color() == "black"]
    return [line.get_xdata()[0] for line in lines if line.get_linestyle() == "-"]


def test_path(models):
    model = models["bic"]
    ax = plot.path(model, n_labels=2)
    assert legend(ax) == [PRICE, "_a", "2 others"]
    assert_allclose(ax.lines[0].get_xdata(), model.path_.alphas)
    assert_allclose(ax.lines[0].get_ydata(), model.path_.norm_frame()[PRICE])
    assert ax.lines[-1].get_xdata()[0] == model.alpha_
    assert ax.xaxis_inverted()
    assert PRICE in drawn_texts(ax)


def test_path_keeps_a_penalty_of_zero_in_view(data):
    ax = plot.path(mqdi.fit_path(*data, alphas=[1, 0.1, 0]))
    assert ax.get_xlim()[1] <= 0 < 1 <= ax.get_xlim()[0]


def test_path_of_one_cell(models):
    ax = plot.path(models["combined"], cell=(PRICE, 0.25))
    assert ax.lines[-1].get_xdata()[0] == models["combined"].alpha_[1, 1]
    assert f"Experiment {PRICE}, level 0.25" in drawn_texts(ax)


@pytest.mark.parametrize("name", ["bic", "cv"])
def test_tuning_curve(models, name):
    model = models[name]
    ax = plot.tuning(model)
    assert_allclose(ax.lines[0].get_xydata().T, [model.path_.alphas, model.criterion_])
    assert ax.lines[1].get_xdata()[0] == model.alpha_
    assert len(ax.collections) == (name == "cv")
    sizes = dict(zip(model.path_.alphas, model.path_.sizes, strict=True))
    assert len(ax.texts) > 5
    assert all(int(text.get_text()) == sizes[text.xy[0]] for text in ax.texts)


def test_tuning_of_cells_and_of_a_subset(models):
    ax = plot.tuning(models["combined"])
    assert_allclose(ax.lines[1].get_ydata(), models["combined"].alpha_[1, [1, 2, 0]])
    ax = plot.tuning(models["subset"])
    p_values = models["subset"].evidence_.loc[shown(ax.get_yticklabels()), "p_spread"]
    assert_allclose(ax.lines[2].get_xdata(), -np.log10(p_values))


def test_bands_are_the_intervals(inference):
    ax = plot.coefficients(inference, PRICE, confidence=0.8)
    assert legend(ax) == ["_u", PRICE]
    rows = inference.summary(0.8).sort_values("quantile")
    rows = rows[(rows.predictor == PRICE) & (rows.experiment == PRICE)]
    assert_allclose(ax.lines[1].get_xydata(), rows[["quantile", "coefficient"]])
    corners = ax.collections[1].get_paths()[0].vertices
    assert set(corners[:, 1]) == {*rows.lower, *rows.upper}
    assert PRICE in drawn_texts(ax)


@pytest.mark.parametrize("name", ["bic", "cv", "combined", "subset", "fixed"])
def test_every_estimator_shows_its_own_coefficients(models, name):
    model = models[name]
    ordered = model.coef_[:, [1, 2, 0]]
    assert_array_equal(plot.coefficients(model, "_a").lines[1].get_ydata(), ordered[1, :, 1])
    ax = plot.heatmap(model, scale="none")
    image, expected = ax.images[0].get_array(), ordered.reshape(6, 4).T[model.support_]
    assert_array_equal(image.filled(0), expected)
    assert_array_equal(np.ma.getmaskarray(image), expected == 0)
    assert shown(ax.get_yticklabels()) == model.selected_
    assert shown(ax.get_xticklabels()) == ["0.25", "0.5", "0.75"] * 2


def test_grid(models):
    model = models["fixed"]
    grid = plot.coefficient_grid(model, ["(Intercept)", PRICE], experiments=[PRICE, "_u"])
    assert_array_equal(grid[0, 0].lines[0].get_ydata(), model.intercept_[1, [1, 2, 0]])
    assert_array_equal(grid[1, 1].lines[0].get_ydata(), model.coef_[0, [1, 2, 0], 2])
    assert {PRICE, "_u", "(Intercept)"} <= drawn_texts(grid[0, 0])


def test_default_plots_do_not_depend_on_the_predictors_units(models, data):
    X, y = data
    rescaled = mqdi.MultiQuantileBIC(quantiles=LEVELS).fit(X * [1, 1000, 1, 1], y)
    maps = [plot.heatmap(each).images[0].get_array() for each in (models["bic"], rescaled)]
    lines = [plot.path(each).lines[1].get_ydata() for each in (models["bic"], rescaled)]
    assert_allclose(*maps)
    assert_allclose(*lines)
    assert lines[0].any()


def test_heatmap_scales(models, inference, data):
    def values(result, **keywords):
        return plot.heatmap(result, ["_a", PRICE], **keywords).images[0].get_array()

    raw = values(models["subset"], scale="none").reshape(2, 2, 3)
    standardised = raw * data[0][["_a", PRICE]].std().to_numpy()[:, None, None]
    for scale, axes in [("experiment", (0, 2)), ("predictor", 2)]:
        expected = standardised / np.abs(standardised).max(axis=axes, keepdims=True)
        assert_allclose(values(models["subset"], scale=scale), expected.reshape(2, 6))
    rows = inference.summary().query("predictor == '_a' and quantile == 0.25")
    assert_allclose(values(inference)[0, [0, 3]], rows.statistic)


def test_absent_predictors_and_unequal_levels(data):
    X, y = data
    tables = {("s", 1): X, ("s", 2): X.drop(columns="_a")}
    responses = dict.fromkeys(tables, y["_u"])
    levels = {("s", 1): LEVELS, ("s", 2): 0.5}
    model = mqdi.MultiQuantileRegressor(0, quantiles=levels, allow_absent=True).fit(
        tables, responses
    )
    for result in (model, mqdi.infer(model, tables, responses)):
        ax = plot.heatmap(result)
        assert ax.images[0].get_array().shape == (4, 4)
        assert [patch.get_xy() for patch in ax.patches] == [(2.5, 0.5)]
        assert legend(plot.coefficients(result, "_a")) == ["('s', 1)"]
        assert shown(plot.coefficient_grid(result, "_a")[0, 1].texts) == ["Not estimated"]


def test_empty_models_say_so(models, data):
    empty = models["empty"]
    for ax in (
        plot.heatmap(empty),
        plot.coefficient_grid(mqdi.infer(empty, *data))[0, 0],
        plot.path(mqdi.fit_path(*data, alphas=[100])),
    ):
        assert "No predictor" in ax.texts[0].get_text()


def test_partitions(splits):
    ax = plot.partitions(splits)
    assert medians(ax) == [8, 4, 800, 400]
    assert ax.get_xscale() == "log"
    assert legend(ax) == ["_u", PRICE]
    assert {"_big", PRICE} <= drawn_texts(ax)
    assert medians(plot.partitions(splits, "total")) == [808, 404]
    assert medians(plot.partitions(splits, "size")) == [4, 2]
    assert medians(plot.partitions(splits, experiments=PRICE)) == [800, 400]
    ax = plot.partitions(splits.iloc[::-1], relative_to=PRICE)
    assert medians(ax) == [2, 2]
    assert shown(ax.get_yticklabels()) == ["_big"]


def test_partitions_count_failures(splits):
    splits.loc[(splits.model == "_big") & (splits.repeat == 0), "error"] = np.nan
    ax = plot.partitions(splits, "total")
    assert medians(ax) == [1010, 404]
    assert shown(ax.get_yticklabels()) == ["_big (1 failed)", PRICE]


def test_partitions_of_a_real_run(data):
    frame = mqdi.random_partitions(mqdi.MultiQuantileRegressor(), *data, n_repeats=3, n_jobs=1)
    expected = frame.groupby("experiment", sort=False).error.median()
    assert_allclose(medians(plot.partitions(frame)), expected)


def test_given_axes_are_used_and_returned(models, inference, splits):
    axes = pyplot.subplots(1, 7)[1]
    assert plot.path(models["cv"], ax=axes[0]) is axes[0]
    assert plot.tuning(models["cv"], ax=axes[1]) is axes[1]
    assert plot.coefficients(inference, "_a", ax=axes[2]) is axes[2]
    assert plot.heatmap(inference, ax=axes[3]) is axes[3]
    assert plot.partitions(splits, ax=axes[4]) is axes[4]
    assert plot.coefficient_grid(inference, "_a", axes=axes[5:]).tolist() == [list(axes[5:])]
    assert len(pyplot.get_fignums()) == 1
    assert all(ax.has_data() for ax in axes)


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda m: plot.path(m["subset"]), "fits no path"),
        (lambda m: plot.path(m["combined"], cell=("_u", 0.3)), "cell must be one of"),
        (lambda m: plot.tuning(m["fixed"]), "is not tuned"),
        (lambda m: plot.coefficients(m["bic"], "b"), "must be among .* got 'b'"),
        (lambda m: plot.heatmap(m["bic"], experiments="w"), "must be among .* got 'w'"),
        (lambda m: plot.heatmap(m["bic"], scale="statistic"), "needs standard errors"),
        (lambda m: plot.heatmap(mqdi.MultiQuantileBIC()), "not fitted"),
        (lambda m: plot.partitions(m["bic"].coef_frame()), "random_partitions"),
    ],
)
def test_bad_calls_leave_no_figure(models, draw, message):
    with pytest.raises((TypeError, ValueError), match=message):
        draw(models)
    assert not pyplot.get_fignums()


def test_matplotlib_is_needed_only_to_draw(models, monkeypatch):
    for name in list(sys.modules):
        if name.startswith("mqdi.plot"):
            monkeypatch.delitem(sys.modules, name)
        elif name.partition(".")[0] == "matplotlib":
            monkeypatch.setitem(sys.modules, name, None)
    monkeypatch.delattr(mqdi, "plot")
    fresh = importlib.import_module("mqdi.plot")
    with pytest.raises(ImportError, match="pip install matplotlib"):
        fresh.path(models["bic"])
    monkeypatch.undo()
