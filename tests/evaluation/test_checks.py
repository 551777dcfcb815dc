"""random_partitions with formulas, pipelines and dependent rows, and its checks of honesty."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import mqdi
from tests.reference import check_loss, highs_fit

LEVELS = [0.515, 0.485]


class Spy(mqdi.MultiQuantileSubset):
    """Notes each fit's rows, and the keywords that it ended up with."""

    seen = None

    def _fit_cells(self, study, options, problem):
        self.seen.append((study.subjects, self.get_params(), study.groups))
        return super()._fit_cells(study, options, problem)


@pytest.fixture
def seen(monkeypatch):
    monkeypatch.setattr(Spy, "seen", [])
    return Spy.seen


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(202, 4)), columns=[*"abcd"])
    table["arm"] = pd.Categorical(rng.choice([*"uvw"], 202))
    return table.assign(y=2 * table["a"] + 3 * (table["arm"] == "w") + rng.normal(size=202))


def test_the_checks_are_those_of_highs_on_the_rows_left_out(data, seen):
    X, y = data[[*"abcd"]].to_numpy(), data["y"].to_numpy()
    models = {"spy": Spy(), "all": mqdi.MultiQuantileRegressor(0, quantiles=LEVELS)}
    row = mqdi.random_partitions(models, X, y, n_repeats=1, random_state=0).iloc[1]
    train = np.isin(np.arange(202), seen[0][0])
    fits = [highs_fit(X[train], y[train], level)[1:] for level in LEVELS]
    upper, lower = (intercept + X[~train] @ slopes for intercept, slopes in fits)
    constants = np.quantile(y[train], LEVELS, method="inverted_cdf")
    null = sum(check_loss(y[~train] - c, level) for c, level in zip(constants, LEVELS, strict=True))
    assert (row["n_test"], row["quantiles"]) == (51, tuple(LEVELS))
    assert row["null_error"] == pytest.approx(null)
    assert_allclose(row["share_below"], [np.mean(y[~train] < each) for each in (upper, lower)])
    assert 0 < row["crossing"] == pytest.approx(np.mean(upper < lower))


def test_the_tables_sum_up_the_rows(data):
    models = {
        "search": mqdi.MultiQuantileSubset(formula="y ~ .", quantiles=[0.2, 0.8]),
        "line": mqdi.MultiQuantileRegressor(0, formula="y ~ a", quantiles=[0.2, 0.8]),
    }
    frame = mqdi.random_partitions(models, data, n_repeats=4, random_state=0)
    shares = frame.selection_frequencies()
    assert shares.loc[["a", "arm"]].to_numpy().tolist() == [[1, 1], [1, 0]]
    own = frame[frame["model"] == "line"]
    ratio = own["error"].sum() / own["null_error"].sum()
    assert frame.summary().loc["line", "relative_error"] == pytest.approx(ratio)
    assert_allclose(own.calibration()["share_below"], np.mean([*own["share_below"]], axis=0))


def test_formulas_share_the_rows_that_all_can_use(data, seen):
    data.loc[:4, "b"] = np.nan
    models = [Spy(formula=formula, drop_incomplete=True) for formula in ("y ~ a", "y ~ a + b")]
    with pytest.warns(UserWarning, match="Dropped 5 rows that only some"):
        mqdi.random_partitions(models, data, n_repeats=1)
    assert seen[0][0][0].tolist() == seen[1][0][0].tolist()
    assert seen[0][0][0].min() >= 5


def test_models_of_different_responses_are_refused(data):
    models = [mqdi.MultiQuantileRegressor(formula=f) for f in ("y ~ a", "I(2 * y) ~ a")]
    with pytest.raises(ValueError, match="Compare models of the same responses"):
        mqdi.random_partitions(models, data, n_repeats=1)


@pytest.mark.filterwarnings("ignore:Some fits")
@pytest.mark.parametrize("sites", [None, np.arange(202) % 2, np.arange(202) // 100 > 0])
def test_groups_are_left_out_whole_and_reach_the_model(data, seen, sites):
    data["who"] = np.arange(202) // 4
    options = {"groups": "who", "experiment": sites, "n_repeats": 2, "random_state": 0}
    frame = mqdi.random_partitions(Spy(formula="y ~ a"), data, **options)
    assert (frame["failure"] == "").all()
    for _, _, groups in seen:
        sizes = np.bincount(np.concatenate(groups))
        assert set(sizes[:50]) == {0, 4}


def test_a_series_loses_one_run_and_its_neighbours(data, seen):
    mqdi.random_partitions(Spy(formula="y ~ a"), data, serial=True, n_repeats=5, random_state=0)
    for (rows,), keywords, _ in seen:
        left_out = np.setdiff1d(np.arange(202), rows)
        assert (np.diff(left_out) == 1).all()
        assert 51 + 6 <= len(left_out) <= 51 + 12
        assert keywords["serial"]


def test_screening_keeps_whole_terms_and_tells_the_search(data, seen):
    frame = mqdi.random_partitions(Spy(formula="y ~ ."), data, top=2, n_repeats=2, random_state=0)
    assert set(frame["selected_terms"]) == {("a", "arm")}
    assert [keywords["n_candidates"] for _, keywords, _ in seen] == [5, 5]


def test_a_pipeline_learns_from_the_training_rows_alone():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(60, 2000)), rng.normal(size=60)
    plain = mqdi.MultiQuantileRegressor(0)
    peeked = X[:, mqdi.screen(X, y, 5)]
    models = {"plain": plain, "scaled": make_pipeline(StandardScaler(), plain)}
    errors = mqdi.random_partitions(models, peeked, y, n_repeats=10, random_state=0).summary()
    honest = make_pipeline(SelectKBest(f_regression, k=5), plain)
    inside = mqdi.random_partitions(honest, X, y, n_repeats=10, random_state=0)
    screened = mqdi.random_partitions(plain, X, y, top=5, n_repeats=10, random_state=0)
    assert_allclose(inside["error"], screened["error"])
    assert errors["relative_error"]["scaled"] == pytest.approx(errors["relative_error"]["plain"])
    assert errors["relative_error"]["plain"] < 1 < inside.summary()["relative_error"].item()


@pytest.mark.parametrize("role", ["sample_weight", "groups", "experiment", "event"])
def test_what_a_fitted_model_was_told_is_asked_for(data, role):
    told = {role: (np.arange(202) % 4 > 0) if role == "event" else 1 + np.arange(202) % 10}
    model = mqdi.MultiQuantileCV([0.1], formula="y ~ a").fit(data, **told)
    with pytest.warns(UserWarning, match=f"Pass {role}= to random_partitions"):
        mqdi.random_partitions(model, data, n_repeats=1, random_state=0)
    mqdi.random_partitions(model, data, n_repeats=1, random_state=0, **told)


def test_rows_of_unseen_units_are_not_scored(data):
    data["unit"] = np.minimum(np.arange(202), 40)
    formulas = ["y ~ a", "y ~ a | unit"]
    models = [mqdi.MultiQuantileRegressor(0, formula=each) for each in formulas]
    with pytest.warns(UserWarning, match="of the 102 held-out rows have a level"):
        frame = mqdi.random_partitions(models, data, n_repeats=2, random_state=0)
    assert (frame["failure"] == "").all()
    assert frame.groupby("repeat")["n_test"].nunique().tolist() == [1, 1]
    with pytest.raises(ValueError, match="Hold out rows within the units"):
        mqdi.random_partitions(models, data, groups=data["unit"], n_repeats=2)


@pytest.mark.parametrize("kind", [np.ndarray.tolist, sparse.coo_array, pd.DataFrame])
def test_a_pipeline_takes_any_kind_of_table(kind):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(41, 3)), rng.normal(size=41)
    model = make_pipeline(StandardScaler(with_mean=False), mqdi.MultiQuantileRegressor(0))
    errors = [
        mqdi.random_partitions(each, table, y, n_repeats=2, random_state=0)["error"]
        for each, table in [(model, kind(X)), (model[-1], X)]
    ]
    assert_allclose(*errors)


def test_models_with_and_without_an_offset_share_their_baseline():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(201, 3)), columns=["x", "z", "noise"])
    data["y"] = 0.3 * data["x"] + 5 * data["z"] + data["noise"]
    formulas = ["y ~ x + offset(5 * z)", "y ~ x + z", "y ~ 1"]
    models = {
        each: mqdi.MultiQuantileRegressor(0, quantiles=LEVELS, formula=each) for each in formulas
    }
    splits = mqdi.random_partitions(models, data, n_repeats=2, random_state=0)
    constant = splits.loc[splits["model"] == "y ~ 1", "error"]
    assert_allclose(splits["null_error"], np.repeat(constant, 3))


def test_censored_models_are_judged_given_the_predictors_of_all():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(1200, 4)), columns=["x", "c", "noise", "chance"])
    data["true"] = data["x"] + data["c"] + 0.7 * data["noise"]
    ends = 1 - data["c"] + 0.7 * data["chance"]
    data["time"], data["seen"] = np.minimum(data["true"], ends), data["true"] <= ends

    def splits(left):
        model = mqdi.MultiQuantileRegressor
        models = [model(0, quantiles=0.3, formula=f"{left} ~ {right}") for right in ("x", "c", "1")]
        return mqdi.random_partitions(models, data, n_repeats=1, random_state=0)

    censored, complete = splits("Surv(time, seen)"), splits("true")
    assert censored["null_error"].nunique() == 1
    assert_allclose(censored["error"], complete["error"], rtol=0.1)
