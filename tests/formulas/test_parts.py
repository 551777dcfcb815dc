"""Fixed effects, offsets and censored responses, as the encoder reads them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mqdi._inputs.formulas.parsing import parse_formula
from mqdi._inputs.formulas.variables import UNSEEN
from tests.formulas.test_model_matrix import learn


@pytest.fixture
def data():
    return pd.DataFrame(
        {
            "y": [1.0, 2, 3, 4, 5, 6],
            "status": [1, 2, 2, 1, 2, 2],
            "x": [0.5, 0.1, 0.7, 0.2, 0.9, 0.4],
            "unit": ["b", "b", "a", "a", None, "a"],
            "year": [2001, 2000, 2000, 2000, 2001, 2001],
        }
    )


def test_fixed_effects_have_codes_and_no_columns(data):
    encoder = learn("y ~ . - 1 | unit + year", data)
    assert list(encoder.variables) == ["status", "x"]
    assert encoder.has_intercept
    assert [list(each.levels) for each in encoder.fixed_effects] == [["a", "b"], [2000, 2001]]
    assert_array_equal(encoder.fixed_effect_codes(data), [[1, 1, 0, 0, -1, 0], [1, 0, 0, 0, 1, 1]])
    new = pd.DataFrame({"unit": pd.Categorical(["c", "a"]), "year": [2001.0, np.nan]})
    assert_array_equal(encoder.fixed_effect_codes(new), [[UNSEEN, 0], [1, -1]])
    with pytest.raises(ValueError, match="fixed effect 'unit' has the level 'c'"):
        encoder.check_levels(new)
    with pytest.raises(ValueError, match=r"lacks the column 'year'.*fixed effect"):
        encoder.fixed_effect_codes(new[["unit"]])


@pytest.mark.parametrize(
    "text", ["unit^year", "unit:year", "unit^factor(year) + factor(year):unit"]
)
def test_fixed_effects_combine(data, text):
    encoder = learn(f"y ~ x | {text}", data)
    (effect,) = encoder.fixed_effects
    assert list(effect.levels) == [("a", 2000), ("a", 2001), ("b", 2000), ("b", 2001)]
    assert_array_equal(encoder.fixed_effect_codes(data), [[3, 2, 0, 0, -1, 1]])


def test_a_fixed_effect_keeps_the_order_of_its_categories(data):
    data["unit"] = pd.Categorical(data["unit"], ["none", "b", "a"])
    assert list(learn("y ~ x | unit", data).fixed_effects[0].levels) == ["b", "a"]


def test_offsets_add_up_and_need_no_term(data):
    encoder = learn("y ~ offset(x) + offset(log(year))", data)
    assert_allclose(encoder.offset(data), data["x"] + np.log(data["year"]))
    assert encoder.encode(data, "X", is_training=True).values.shape == (6, 0)


@pytest.mark.parametrize(
    ("left", "censoring", "events"),
    [
        ("Surv(y, status)", "right", [1, 2, 2, 1, 2, 2]),
        ("survival::Surv(event = status, y)", "right", [1, 2, 2, 1, 2, 2]),
        ("Surv(time = y, time2 = status)", "right", [1, 2, 2, 1, 2, 2]),
        ('Surv(y, status == 1, type = "left")', "left", [True, False, False, True, False, False]),
    ],
)
def test_surv_takes_the_arguments_of_r(data, left, censoring, events):
    encoder = learn(f"{left} ~ . - unit", data)
    assert (encoder.responses[0].name, encoder.censoring) == ("y", censoring)
    assert encoder.event_values(data).tolist() == events
    assert list(encoder.variables) == ["x", "year"]


def test_a_surv_column_from_r_is_a_response(data):
    marks = {"s": {"type": "left", "columns": ["y", "status"]}}
    formula = parse_formula("s ~ .", data.columns, [], marks)
    assert formula.responses["s"].censoring == "left"
    assert list(formula.entries[0]) == ["x", "unit", "year"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Surv(x, y, status) ~ year", "Delayed entry"),
        ('Surv(x, y, type = "interval2") ~ year', "Interval censoring"),
        ('Surv(x, y, status, type = "interval") ~ year', "Interval censoring"),
        ('Surv(y, status, type = "mstate") ~ x', "Competing risks"),
        ('Surv(y, status) + Surv(x, status, type = "left") ~ year', "same side"),
        ("log(Surv(y, status)) ~ x", r"Surv\(log\(time\), event\)"),
        ("y ~ x + (1 | unit)", "no random effects"),
        ("y ~ x | unit[x]", "Slopes by unit"),
        ("y ~ 1 | unit | x ~ year", "Instruments"),
        ("y ~ x | unit * year", r"unit\^year"),
        ("y ~ year | x", "No two rows share a level"),
        ("y ~ x * offset(year)", "joins no interaction"),
        ("y ~ x - offset(year)", r"offset\(-z\)"),
        ("y ~ 0", "nothing to fit"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(data, text, message):
    with pytest.raises(ValueError, match=message):
        learn(text, data)
