"""Plots of many experiments, and those of calibration, pooling and fitted quantiles."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import mqdi
from mqdi import plot

LEVELS = [0.25, 0.5, 0.75]


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"dose": rng.uniform(0, 3, 2440), "site": np.arange(2440) // 61})
    table["arm"] = pd.Categorical(rng.choice(["control", "treated"], 2440))
    return table.assign(y=table["dose"] * (table["arm"] == "treated") + rng.normal(size=2440))


def fit(data, formula="y ~ dose * arm"):
    model = mqdi.MultiQuantileRegressor(0, quantiles=LEVELS, formula=formula)
    return model.fit(data, experiment="site")


def test_many_experiments_fit_on_a_screen(data):
    model = fit(data)
    ax = plot.heatmap(model, scale="none")
    means = model.coef_.mean(axis=1).T
    assert_allclose(ax.images[0].get_array(), means[:, means[0].argsort()])
    line = plot.coefficients(model, "dose").lines[40]
    assert_allclose(line.get_ydata(), np.median(model.coef_[:, :, 0], axis=0))
    grid = plot.coefficient_grid(model, overlay=True)
    assert grid.shape == (3, 1)
    assert max(grid[0, 0].figure.get_size_inches()) < 10
    assert len(model.summary().splitlines()) < 20


@pytest.mark.parametrize(
    ("n_selected", "n_sites", "shape"), [(13, 3, (13, 3)), (2, 9, (2, 9)), (41, 5, (6, 5))]
)
def test_the_grid_has_a_panel_for_each_predictor_and_experiment(n_selected, n_sites, shape):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(60, n_selected)), rng.normal(size=(60, n_sites))
    model = mqdi.MultiQuantileRegressor(0).fit(X, y)
    grid = plot.coefficient_grid(model)
    assert grid.shape == shape
    for (row, column), ax in np.ndenumerate(grid):
        j = model.selected_.index(grid[row, 0].get_ylabel())
        assert j == row or n_selected > 40
        assert ax.lines[0].get_ydata() == model.coef_[column, 0, j]
    assert plot.heatmap(model).images[0].get_array().shape == (n_selected, n_sites)


def test_panels_share_an_axis_where_the_units_are_shared(data):
    sites = plot.coefficient_grid(fit(data[data["site"] < 2]), "dose")[0]
    assert sites[0].get_ylim() == sites[1].get_ylim()
    model = mqdi.MultiQuantileRegressor(0, formula="y + I(1000 * y) ~ dose").fit(data)
    responses = plot.coefficient_grid(model)[0]
    assert responses[1].get_ylim()[1] > 100 * responses[0].get_ylim()[1]


def test_two_near_copies_do_not_take_the_colour_scale():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 8))
    X[:, 1] = X[:, 0] + 0.01 * X[:, 1]
    y = X[:, 2:].sum(axis=1) + 100 * (X[:, 1] - X[:, 0]) + 0.1 * rng.normal(size=200)
    image = plot.heatmap(mqdi.MultiQuantileRegressor(0).fit(X, y)).images[0]
    assert (image.norm(image.get_array()[2:]) > 0.7).all()


def test_the_colour_bars_label_fits_beside_one_predictor(data):
    for scale in ("standard", "experiment", "predictor"):
        figure = plot.heatmap(fit(data[data["site"] < 2], "y ~ dose"), scale=scale).figure
        figure.draw_without_rendering()
        label = figure.axes[-1].yaxis.label.get_window_extent()
        assert 0 <= label.y0 < label.y1 <= figure.bbox.height


@pytest.mark.parametrize(("n_sites", "effects"), [(4, "random"), (4, "common"), (40, "random")])
def test_the_forest_shows_the_intervals_and_their_pool(data, n_sites, effects):
    data = data[data["site"] < n_sites]
    result = mqdi.infer(fit(data, "y ~ dose"), data)
    ax = plot.forest(result, "dose", 0.75, effects=effects)
    wanted = "predictor == 'dose' and quantile == 0.75"
    own = result.summary().query(wanted)
    (pooled,) = result.pooled(effects=effects).query(wanted).itertuples()
    assert_allclose(sorted(ax.lines[0].get_xdata()), sorted(own["coefficient"]))
    assert_allclose(ax.patches[0].get_xy()[:3, 0], [pooled.lower, pooled.coefficient, pooled.upper])


def test_fitted_quantiles_are_the_predictions(data):
    data = data[data["site"] < 2]
    model = fit(data)
    result = mqdi.infer(model, data)
    for source in (model, result):
        ax = plot.fitted_quantiles(source, data, "dose", by="arm", experiment=1, quantiles=0.5)
        for line, arm in zip(ax.lines, ["control", "treated"], strict=True):
            new = pd.DataFrame({"dose": line.get_xdata(), "arm": arm, "site": 1})
            assert_allclose(line.get_ydata(), model.predict(new)[:, 1])
    band = result.predict(new).query("quantile == 0.5")
    assert set(ax.collections[1].get_paths()[0].vertices[:, 1]) == {*band.lower, *band.upper}
    ax = plot.fitted_quantiles(model, data, "arm", at={"dose": 2.0})
    new = pd.DataFrame({"dose": 2.0, "arm": ["control", "treated"], "site": 0})
    assert_allclose([line.get_ydata() for line in ax.lines], model.predict(new).T)
    with pytest.raises(ValueError, match="along must be among"):
        plot.fitted_quantiles(model, data, "dos")


def test_fitted_quantiles_of_arrays_and_of_a_table_of_responses():
    X = np.random.default_rng(0).normal(size=(51, 2))
    model = mqdi.MultiQuantileRegressor(0).fit(X, np.column_stack([X[:, 0], 3 * X[:, 1]]))
    line = plot.fitted_quantiles(model, X, "x1", experiment=1).lines[0]
    assert_allclose(line.get_ydata(), 3 * line.get_xdata(), atol=1e-12)


def test_calibration_and_errors_of_many_experiments(data):
    model = mqdi.MultiQuantileRegressor(0, quantiles=LEVELS, formula="y ~ dose")
    frame = mqdi.random_partitions(model, data, experiment="site", n_repeats=3, random_state=0)
    shares = np.mean([*frame["share_below"]], axis=0)
    assert_allclose(plot.calibration(frame).lines[0].get_ydata(), 100 * (shares - LEVELS))
    ratios = (frame["error"] / frame["null_error"]).groupby(frame["repeat"]).mean()
    (median,) = (
        line
        for line in plot.partitions(frame).lines
        if line.get_color() == "black" and line.get_linestyle() == "-"
    )
    assert median.get_xdata()[0] == pytest.approx(ratios.median())


def test_the_data_lie_under_curves_that_are_smooth_on_a_log_axis(data):
    data = data[data["site"] < 2].assign(w=np.arange(122) % 3, dose=lambda d: 10 ** d["dose"])
    model = mqdi.MultiQuantileRegressor(0, formula="log(y + 9) ~ dose + arm")
    model.fit(data, sample_weight="w", experiment="site")
    used = data.query("site == 1 and w > 0")
    for source in (model, mqdi.infer(model, data)):
        ax = plot.fitted_quantiles(source, data, "dose", experiment=1)
        points = ax.collections[-1]
        assert_allclose(points.get_offsets(), np.transpose([used["dose"], np.log(used["y"] + 9)]))
        assert np.ptp(points.get_sizes() / used["w"]) < 1e-12
        assert np.diff(np.log10(ax.lines[0].get_xdata())).max() < 0.031
    assert not plot.fitted_quantiles(model, data, "dose", points=False).collections
    assert not plot.fitted_quantiles(model, data.drop(columns="y"), "dose").collections


def test_weights_of_the_fit_are_asked_for_and_set_the_typical_row():
    X = pd.DataFrame({"a": [0, 1, 2, 3, 4.0], "b": [1, 0, 3, 2, 9.0]})
    y, weights = X["a"] + 10 * X["b"], [1, 1, 1, 1, 9]
    model = mqdi.MultiQuantileRegressor(0).fit(X, y, weights)
    line = plot.fitted_quantiles(model, X, "a", y=y, sample_weight=weights).lines[0]
    assert_allclose(line.get_ydata(), line.get_xdata() + 90)
    with pytest.warns(UserWarning, match="fitted with sample_weight"):
        plot.fitted_quantiles(model, X, "a", y=y)


def test_the_dashed_line_is_least_squares(data):
    data = data[data["site"] < 2]
    result = mqdi.infer(fit(data, "y ~ dose"), data)
    slopes = [np.polyfit(own["dose"], own["y"], 1)[0] for _, own in data.groupby("site")]

    def dashed(*axes):
        return [x.get_ydata()[0] for ax in axes for x in ax.lines if x.get_linestyle() == "--"]

    assert_allclose(dashed(plot.coefficients(result, "dose")), slopes)
    assert_allclose(dashed(*plot.coefficient_grid(result)[0]), slopes)
    assert not dashed(plot.coefficients(result, "dose", least_squares=False))


def test_many_responses_name_their_strongest():
    rng = np.random.default_rng(0)
    X, slopes = rng.normal(size=(80, 2)), np.array([0, 2, 0, 0.5, 0, 4, 0, 1, 0, 8])
    y = (np.outer(X[:, 0], slopes) / 3 + rng.normal(size=(80, 10))) * np.geomspace(1e4, 1, 10)
    model = mqdi.MultiQuantileRegressor(0, quantiles=LEVELS).fit(X, y)
    for result, title in [(model, "Standardised slope"), (mqdi.infer(model, X, y), "t statistic")]:
        ax = plot.coefficients(result, "x0")
        names = [each.get_text() for each in ax.get_legend().get_texts()]
        assert (ax.get_ylabel(), names[-1]) == (title, "10 experiments")
        assert names[:3] == [str(model.experiments_[k]) for k in (9, 5, 1)]
    ax = plot.coefficients(model, "(Intercept)")
    assert ax.get_ylabel() == "Coefficient"
    assert_allclose([line.get_ydata() for line in ax.lines[:10]], model.intercept_)


def test_an_inference_on_many_columns_shows_the_strongest():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(900, 81))
    y = X[:, [70, 3]] @ [2, 1] + rng.normal(size=900)
    ax = plot.heatmap(mqdi.infer(mqdi.MultiQuantileRegressor(0).fit(X, y), X, y))
    assert ax.get_title() == "The 30 strongest of 81 columns"
    assert [each.get_text() for each in ax.get_yticklabels()[:2]] == ["x70", "x3"]


@pytest.mark.filterwarnings("ignore:The optimum is not unique")
def test_a_factor_of_many_levels_is_drawn_only_if_it_is_named(data):
    table = data.assign(unit=np.arange(len(data)) // 40)
    model = mqdi.MultiQuantileRegressor(0, formula="y ~ dose + factor(unit)").fit(table)
    clustered = mqdi.infer(model, table, groups="unit")
    for result in (model, clustered):
        assert [each.get_text() for each in plot.heatmap(result).get_yticklabels()] == ["dose"]
        assert plot.coefficient_grid(result).shape == (1, 1)
        assert len(plot.heatmap(result, "factor(unit)").get_yticks()) == 60
    assert plot.fitted_quantiles(clustered, table, "dose").get_ylabel() == "Fitted quantile of y"


def test_points_come_from_a_dict_of_tables_and_through_a_pipeline(data):
    X = {name: own[["dose"]] for name, own in data[:122].groupby("site")}
    y = {name: own["y"] for name, own in data[:122].groupby("site")}
    model = mqdi.MultiQuantileRegressor(0)
    piped = make_pipeline(StandardScaler(), "passthrough", clone(model)).fit(X[1], y[1])
    pictures = [
        plot.fitted_quantiles(model.fit(X, y), X, "dose", y=y, experiment=1),
        plot.fitted_quantiles(piped, X[1], "dose", y=y[1]),
        plot.fitted_quantiles(mqdi.infer(piped, X[1], y[1]), X[1], "dose", y=y[1]),
    ]
    for ax in pictures:
        assert_allclose(ax.collections[-1].get_offsets(), np.column_stack([X[1], y[1]]))
        dose, fitted = ax.lines[0].get_xydata().T
        assert_allclose(fitted, model.intercept_[1] + model.coef_[1, 0] * dose, atol=1e-9)


def test_points_are_left_out_where_rows_do_not_name_their_experiment(data):
    table = data[:122]
    model = mqdi.MultiQuantileRegressor(0, formula="y ~ dose")
    model.fit(table, experiment=table["site"].to_numpy())
    with pytest.warns(UserWarning, match="data points are not drawn.*which experiment"):
        assert not plot.fitted_quantiles(model, table, "dose").collections
