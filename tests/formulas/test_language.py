"""R's habits work or get a pointer, and nothing in a table is ever run."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mqdi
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
