"""Every way to declare censoring gives one study, and what is not supported is named."""

import numpy as np
import pandas as pd
import pytest

import mqdi
from mqdi._inputs.options import Options
from mqdi._inputs.reading import read_study
from tests.inputs.entry_points import ESTIMATORS, every, ignore_edges, run

pytestmark = ignore_edges


def cohort():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=200), "z": rng.normal(size=200)})
    time, end = data["x"] + rng.normal(size=200), rng.uniform(-1, 4, 200)
    return data.assign(time=np.minimum(time, end), seen=time <= end)


DATA = cohort()
X, TIME, SEEN = DATA[["x", "z"]], DATA["time"], DATA["seen"]


def surv(kind="right"):
    frame = pd.DataFrame({"time": TIME, "status": SEEN.astype(float)})
    frame.attrs["surv"] = {"Surv": {"type": kind, "columns": ["time", "status"]}}
    return frame


def read(X, y=None, formula=None, experiment=None, **given):
    return read_study(X, y, None, experiment, Options(formula=formula), **given)


@pytest.mark.parametrize(
    "call",
    [
        lambda: read(X, TIME, event=SEEN),
        lambda: read(X, TIME, event=SEEN.astype(int).tolist()),
        lambda: read(X, TIME, event=SEEN + 1.0),
        lambda: read(X, TIME, event=SEEN.astype("boolean")),
        lambda: read(DATA.drop(columns="time"), TIME, event="seen"),
        lambda: read(DATA, formula="time ~ .", event="seen"),
        lambda: read(DATA, formula="Surv(time, seen) ~ ."),
        lambda: read(DATA.drop(columns="time"), TIME, formula="Surv(time, seen) ~ ."),
        lambda: read(X, TIME, formula="Surv(time, seen) ~ .", event=SEEN),
        lambda: read(X, surv()),
        lambda: read([X[:90], X[90:]], [surv()[:90], surv()[90:]]),
        lambda: read(X, np.rec.fromarrays([SEEN, TIME], names="event,time")),
        lambda: read(X, np.rec.fromarrays([TIME, SEEN], names="t,d"), formula="~ x + z"),
        lambda: read({"a": X[:90], "b": X[90:]}, {"a": surv()[:90], "b": surv()[90:]}),
        lambda: read([X[:90], X[90:]], [TIME[:90], TIME[90:]], event=[SEEN[:90], SEEN[90:]]),
        lambda: read(X, TIME, experiment=np.arange(200) // 70, event=SEEN),
    ],
)
def test_every_declaration_gives_the_same_study(call):
    study = call()
    assert (study.labels.censoring, study.labels.names()) == ("right", ["x", "z"])
    np.testing.assert_array_equal(np.concatenate(study.events), SEEN)
    np.testing.assert_array_equal(np.concatenate(study.responses), TIME)


def test_several_responses_have_their_own_events():
    events = pd.DataFrame({"b": ~SEEN + 1, "a": SEEN})
    study = read(X, pd.DataFrame({"a": TIME, "b": -TIME}), event=events, censoring="left")
    np.testing.assert_array_equal(study.events, [SEEN, ~SEEN])
    assert study.labels.censoring == read(X, surv("left")).labels.censoring == "left"


def test_ones_stay_censored_in_later_data():
    model = mqdi.MultiQuantileRegressor(0).fit(X, TIME, event=SEEN + 1)
    later = model._record().read_study(X[:9], TIME[:9], event=np.ones(9))
    assert not later.events[0].any()
    assert model._record().read_study(X[:9], TIME[:9], event=np.ones(9, bool)).events is None


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"y": surv("interval")}, "Interval censoring is not supported"),
        ({"y": surv("counting")}, "Delayed entry"),
        ({"y": surv("mright")}, "Competing risks"),
        ({"y": TIME, "event": np.arange(200) % 3}, "got 0.0, 1.0, 2.0. Competing risks"),
        ({"y": TIME, "event": SEEN.map({True: "dead", False: "alive"})}, "holds labels"),
        ({"y": TIME, "event": SEEN.astype(float).mask(X["x"] > 2)}, "event has a missing value"),
        ({"y": TIME, "event": SEEN[:50]}, "200 rows, but event has 50"),
        ({"y": TIME, "censoring": "left"}, "needs event="),
        ({"y": TIME, "event": SEEN, "censoring": "interval"}, "censoring must be one of"),
        ({"y": surv(), "event": SEEN}, "Leave event= out"),
        ({"y": surv(), "censoring": "left"}, "censored on the right"),
        ({"y": X, "event": SEEN}, "shaped like y"),
    ],
)
def test_what_is_refused(given, message):
    with pytest.raises(ValueError, match=message):
        read(X, **given)


@every(ESTIMATORS)
def test_no_censored_row_changes_nothing(entry):
    plain = entry(quantiles=[0.3, 0.6]).fit(X, TIME)
    declared = entry(quantiles=[0.3, 0.6]).fit(X, TIME, event=np.ones(200))
    np.testing.assert_array_equal(declared.coef_, plain.coef_)
    assert declared.score(X, TIME) == plain.score(X, TIME)
    assert declared.identified_.all()


def test_events_are_used_or_asked_for():
    model = mqdi.MultiQuantileRegressor(0, formula="time ~ x").fit(DATA, event=SEEN)
    assert model.score(DATA) == model.score(DATA, event=SEEN.to_numpy())
    assert model.score(DATA) != model.score(DATA, event=np.ones(200))
    assert f"Censored on the right: {(~SEEN).sum()} of 200" in model.summary()
    for call in (type(model).score, mqdi.infer, mqdi.prediction_error):
        with pytest.raises(ValueError, match="Pass event= here too"):
            call(model, DATA.drop(columns="seen"))


@every([*ESTIMATORS, mqdi.fit_path])
@pytest.mark.parametrize(("sign", "word", "side"), [(1, "floor", "left"), (-1, "ceiling", "right")])
def test_an_undeclared_limit_that_reaches_a_level(entry, sign, word, side):
    y = sign * np.maximum(TIME, TIME.quantile(0.3))
    with pytest.warns(UserWarning, match=f"30% .* at a {word} .*censoring='{side}'"):
        run(entry, X, y, quantiles=[0.2, 0.8])


def test_a_limit_may_reach_only_some_rows_quantiles_or_none():
    y = np.maximum(TIME, TIME.quantile(0.3))
    with pytest.warns(UserWarning, match="reaches the level 0.35"):
        mqdi.MultiQuantileRegressor(0, quantiles=0.35).fit(X, y)
    mqdi.MultiQuantileRegressor(0, quantiles=0.9).fit(X[["z"]], y)
    counts = np.random.default_rng(0).poisson(1.0, 200)
    mqdi.MultiQuantileRegressor(0, quantiles=0.1).fit(X, counts)


def test_several_undeclared_detection_limits():
    y = np.maximum(TIME, np.where(np.arange(200) % 3, 0.5, -0.5))
    with pytest.warns(UserWarning, match=r"at a floor of -0\.5"):
        mqdi.MultiQuantileRegressor(0, quantiles=0.1).fit(X, y)


def test_a_formula_keeps_its_censoring_where_the_times_are_passed_apart():
    formula = "Surv(time, seen, type='left') ~ x"
    assert read(DATA.drop(columns="time"), TIME, formula).labels.censoring == "left"
    assert read(X, TIME, formula, event=SEEN).labels.censoring == "left"
    with pytest.raises(ValueError, match="X lacks the column 'seen'"):
        read(X, TIME, formula)
    model = mqdi.MultiQuantileRegressor(0, formula="Surv(time, seen) ~ x").fit(DATA)
    assert model.score(DATA.drop(columns="time"), TIME) == model.score(DATA)


def test_events_are_not_paired_by_position_against_their_names():
    y = pd.DataFrame({"first": TIME, "second": TIME + 1})
    with pytest.raises(ValueError, match="'second' would go with another response"):
        read(X, y, event=pd.DataFrame({"second": SEEN, "other": True}))
    events = read(X, y, event=pd.DataFrame({"first": True, "other": SEEN})).events
    assert [each.sum() for each in events] == [200, SEEN.sum()]


@pytest.mark.filterwarnings("ignore:Censoring hides")
@pytest.mark.parametrize("formula", [None, "~ .", "~ x + seen"])
def test_events_that_are_also_a_predictor_are_named(formula):
    table = DATA.drop(columns="time")
    with pytest.warns(UserWarning, match="'seen' marks the events, and is also a predictor"):
        mqdi.MultiQuantileRegressor(0, formula=formula).fit(table, TIME, event=table["seen"])
