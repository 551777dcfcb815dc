"""R's habits work or get a pointer, and nothing in a table is ever run."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mqdi
from tests.formulas import grammar
from tests.formulas.test_model_matrix import columns, learn
from tests.reference import highs_fit


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(61, 4)), columns=["y", "z", "x", "body.mass"])
    return table.assign(code=np.arange(61) % 3, arm=pd.Categorical([*"ab"] * 30 + ["a"]))


def fit(formula, data, **options):
    return mqdi.MultiQuantileRegressor(0, formula=formula, **options).fit(data)


@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        ("y ~ body.mass", lambda d: [d["body.mass"]]),
        ("y ~ x + I(x^2)", lambda d: [d.x, d.x**2]),
        ("y ~ poly(x, 2)", lambda d: [d.x, d.x**2]),
        ("y ~ factor(code)", lambda d: [d.code == 1, d.code == 2]),
        ("y ~ (x + z)^2", lambda d: [d.x, d.z, d.x * d.z]),
        ("y ~ . - code - arm", lambda d: [d.z, d.x, d["body.mass"]]),
    ],
)
def test_a_formula_spans_what_it_does_in_r(data, formula, columns):
    best, *_ = highs_fit(np.column_stack(columns(data)), data["y"], 0.5)
    assert mqdi.prediction_error(fit(formula, data), data).item() == pytest.approx(best, rel=1e-9)


def test_minus_one_drops_the_intercept(data):
    model = fit("y ~ x - 1", data)
    assert not model.intercept_.any()
    assert_allclose(model.coef_[0, 0], highs_fit(data[["x"]], data.y, 0.5, fit_intercept=False)[2])


@pytest.mark.parametrize("left", ["cbind(y, z)", "y + z"])
def test_several_responses_are_experiments(data, left):
    model = fit(f"{left} ~ x", data)
    assert model.experiments_ == ["y", "z"]
    assert_allclose(model.coef_[1], fit("z ~ x", data).coef_[0])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ body.mas", r"body\.mas.*body\.mass"),
        ("y ~ x + (z", r"x \+ \(z"),
        ("y ~ unheard(x)", "unheard"),
    ],
)
def test_a_faulty_formula_is_named(data, formula, message):
    with pytest.raises(ValueError, match=message):
        fit(formula, data)


def test_a_bare_power_means_what_it_does_in_r_and_gets_a_pointer(data):
    with pytest.warns(UserWarning, match=r"I\(x\^2\)"):
        assert fit("y ~ x^2", data).selected_ == ["x"]


@pytest.mark.parametrize("formula", ["1007_s_at ~ x", "y ~ 1007_s_at", "y ~ x + HLA-A"])
def test_a_probes_name_gets_a_pointer_to_backticks(data, formula):
    data = data.rename(columns={"z": "1007_s_at", "code": "HLA-A"})
    with pytest.raises(ValueError, match=r"write `(1007_s_at|HLA-A)`"):
        fit(formula, data)


def test_a_whole_container_gets_a_pointer_to_its_assay(data):
    with pytest.raises(TypeError, match=r"assays 'exprs'"):
        fit(None, {"assays": {"exprs": data}, "samples": data, "features": data})


def test_an_unseen_level_is_named(data):
    with pytest.raises(ValueError, match=r"'arm'.*'c'|'c'.*'arm'"):
        fit("y ~ arm", data).predict(data.assign(arm="c"))


@pytest.mark.parametrize("values", [["1,5", "2,5"], ["<0.01", "0.3"]])
@pytest.mark.parametrize("formula", [None, "y ~ x + text"])
def test_text_that_looks_like_numbers_never_becomes_a_factor(data, values, formula):
    data["text"] = np.resize(values, 61)
    with pytest.raises((TypeError, ValueError), match="'text'"):
        mqdi.MultiQuantileRegressor(0, formula=formula).fit(data, data["y"])


def test_a_name_is_never_evaluated(data, tmp_path):
    name = f"open({str(tmp_path / 'ran')!r}, 'w')"
    model = fit("y ~ .", data.rename(columns={"x": name}))
    assert name in model.selected_
    assert not (tmp_path / "ran").exists()


def test_incomplete_rows_are_refused_or_reported(data):
    data.loc[3, "arm"], data.loc[5, "x"], data.loc[7, "z"] = np.nan, np.nan, np.nan
    with pytest.raises(ValueError, match="drop_incomplete"):
        fit("y ~ x + arm", data)
    with pytest.warns(UserWarning, match="Dropped 2 incomplete rows"):
        model = fit("y ~ x + arm", data, drop_incomplete=True)
    assert_allclose(model.coef_, fit("y ~ x + arm", data.drop([3, 5])).coef_)


@pytest.mark.parametrize(
    ("formula", "n_columns"),
    [("y ~ x %in% f", 3), ("y ~ z * x %in% f", 7), ("y ~ x:f + x:g", 4), ("y ~ (1 + x) * f", 5)],
)
def test_factors_are_coded_without_redundant_columns(formula, n_columns):
    table = grammar.table(0, 101)
    model = fit(formula, table)
    assert model.coef_.shape[-1] == n_columns
    assert np.isfinite(mqdi.infer(model, table, method="ker").covariance.to_numpy()).all()


def test_a_margin_within_an_earlier_term_keeps_selection_free_of_the_reference():
    table = grammar.table(0, 201)
    table["y"] += table["x"] * (table["o"] == "mid")
    models = [
        mqdi.MultiQuantileRegressor(0.03, formula=f"y ~ x:f + x:relevel(factor(o), {first})")
        for first in (1, 2)
    ]
    assert models[0].fit(table).selected_
    assert_allclose(models[0].predict(table), models[1].fit(table).predict(table), atol=1e-8)


def test_a_numeric_reference_counts_levels_and_says_so_where_it_is_a_label_too(data):
    with pytest.warns(UserWarning, match=r'reference 2 counts the levels.*is 1\. .*"2"'):
        assert fit("y ~ relevel(factor(code), ref=2)", data).selected_[0].endswith("[T.0]")
    for term in ["relevel(factor(code), ref=0)", "C(code, Treatment(0))", "relevel(code, '0')"]:
        assert [name[-5:] for name in fit(f"y ~ {term}", data).selected_] == ["[T.1]", "[T.2]"]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x + 1 * z", "R would drop the other side"),
        ("y ~ -x * z", "R would drop the other side"),
        ("y ~ 2 * x", r"I\(2 \* x\)"),
        ("y ~ x^0.5", r"I\(x\^0.5\)"),
        ("y ~ I(factor(code) + 1)", r"as\.numeric\(as\.character\(f\)\)"),
        ("y ~ I(arm > 'a')", r"ordered\(f"),
        ("y ~ I(ordered(arm) > 'c')", "'c' is not among the levels"),
        ("y ~ ifelse(x > 0, arm, 'c')", r"as\.character\(f\)"),
        ("y ~ I(x %in% z)", "must list values"),
        ("y ~ I(x:z)", "between two numbers"),
        ("y ~ C(code, contr.sum, 1)", r"how\.many"),
        ("y ~ C(code, contr.sum(4))", "asks for 4 levels"),
        ("y ~ cut(x, c(-9, 0, 0, 9))", "not all different"),
        ("y ~ cut(x, c(-9, 0, 9), TRUE)", "right=FALSE"),
        ("y ~ factor(code, levels=c(0, 1))", "must list 2 too"),
        ("y ~ poly(x, z)", "takes one column"),
        ("y ~ I(x * 'a')", "the text 'a' for a number"),
        ("y ~ x z", "'z' at position 6 is out of place"),
        ("y ~ (x + z", "ends too soon"),
        ("y ~ log(2)", "uses no column"),
        ("y ~ x * offset(z)", "joins no interaction"),
        ("y ~ (x + offset(z))^2", "joins no interaction"),
        ("y ~ x - offset(z)", "cannot be taken out"),
        ("y ~ x + offset(poly(z, 2))", "must be one column"),
        ("poly(y, 2) ~ x", "must be one column"),
        ("y ~ x * y", "among the predictors too"),
        ("y + y ~ x", "no further response"),
        ("y - z ~ x", r"I\(y1 - y2\)"),
        ("y ~ sqrt(x, z)", "too many arguments"),
        ("y ~ mean(x)", "no value for each row"),
        ("y ~ I(x - max(x, z))", "pmin or pmax"),
        ("y ~ bs(x, knots=99)", "strictly between"),
        ("y ~ bs(x, df=2)", "at least 3"),
        ("y ~ poly(code, 3)", "less than the number of distinct values"),
        ("y ~ cut(x, seq(0, 1, by=-1))", "never reach the end"),
        ("y ~ factor(code, levels=c(0, 1, 1, 2))", "levels repeat"),
        ("y ~ factor(code, labels=c('a', 'b'))", "a label for each"),
        ("y ~ relevel(arm, 'c')", "the reference 'c'"),
        ("y ~ as.numeric(as.character(arm))", "'a' is not a number"),
    ],
)
def test_an_odd_corner_is_refused_with_its_reason(data, formula, message):
    with pytest.raises(ValueError, match=message):
        fit(formula, data)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("patient_id", np.arange(61) * 7 % 61 + 100),
        ("X", np.arange(1, 62)),
        ("patient", [f"p{i // 2}" for i in range(61)]),
        ("sample", pd.Categorical(np.arange(61) // 3)),
    ],
)
def test_an_identifier_under_a_dot_is_named(data, name, values):
    data[name] = values
    model = mqdi.MultiQuantileRegressor(1, formula="y ~ .")
    with pytest.warns(UserWarning, match=f"'{name}'.*identifier"):
        model.fit(data)
    model.set_params(formula=f"y ~ . - {name}").fit(data)


def test_a_labelled_column_that_enters_as_a_number_is_named(data):
    data.attrs["value_labels"] = {"code": dict(enumerate("NSW")), "x": {99: "refused"}}
    with pytest.warns(UserWarning, match=r"column 'code' has a label.*factor\(code\)"):
        fit("y ~ .", data)
    for formula in ["y ~ x + factor(code)", "y ~ x + I(code)", "y ~ x"]:
        fit(formula, data)


def test_a_stray_entry_among_numbers_is_quoted_with_its_row(data):
    data["x"] = data["x"].astype(str).mask(data.index == 17, ".")
    with pytest.raises(ValueError, match=r"'\.' in row 17"):
        fit("y ~ x", data)


@pytest.mark.parametrize("basis", ["cr", "cc"])
def test_cardinal_splines_are_one_at_their_own_knot(basis):
    table = pd.DataFrame({"y": 0.0, "x": np.arange(7.0)})
    values = columns(learn(f"y ~ 0 + {basis}(x, knots=c(2, 5))", table), table, True)[:, 1:]
    at_last = [0, 0, 0, 1] if basis == "cr" else [1, 0, 0]
    assert_allclose(values[[0, 2, 5, 6]], [*np.eye(3, len(at_last)), at_last], atol=1e-12)
    assert_allclose(values.sum(axis=1), 1)


def test_successive_differences_estimate_the_steps_between_medians(data):
    data = data.assign(code=np.repeat([0, 1, 2], [21, 19, 21]))
    steps = np.diff(data.groupby("code")["y"].median())
    assert_allclose(fit("y ~ C(code, contr.diff)", data).coef_.ravel(), steps)


def test_a_left_side_that_the_table_lacks_is_taken_from_y(data):
    model = mqdi.MultiQuantileRegressor(0, formula="y + z ~ x")
    expected, X = model.fit(data).coef_, data[["x"]]
    for y in (data[["z", "code", "y"]], data[["y", "z"]].to_numpy()):
        assert_allclose(model.fit(X, y).coef_, expected)
        assert model.experiments_ == ["y", "z"]
    with pytest.raises(ValueError, match="'z' would go with another response"):
        model.fit(X, data[["z", "code"]])
    with pytest.raises(ValueError, match="y must hold the formula's left side"):
        model.fit(X, data["y"])
    with pytest.raises(ValueError, match="start the formula with ~"):
        model.set_params(formula="exp(y) ~ x").fit(X, data["y"])


def test_a_y_beside_the_left_side_must_agree_with_it(data):
    model, tables = mqdi.MultiQuantileRegressor(0, formula="y ~ x"), [data[:31], data[31:]]
    expected = model.fit(tables).coef_
    assert_allclose(model.fit(tables, [each["y"] for each in tables]).coef_, expected)
    for X, y in [(data, data["z"]), (tables, [data["y"][:31]])]:
        with pytest.raises(ValueError, match="y differs from the formula's left side"):
            model.fit(X, y)
