"""What users stored with a release opens, whole, and goes on working."""

import json
import pickle
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import mqdi
from mqdi.rbridge import read_file, write_rds
from tests.compatibility.stored import LEVELS, numbers, study

RELEASE = Path(__file__).with_name("0.1.0")
FIGURES = json.loads((RELEASE / "numbers.json").read_text())
OUR_MODELS = ["regressor", "bic", "cv", "subset", "subset_mqbic", "combined"]
MODELS = [*OUR_MODELS, "quantreg", "rqpen"]


def load(name):
    return pickle.loads((RELEASE / f"{name}.pickle").read_bytes())


@pytest.fixture(autouse=True)
def _close_figures():
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.mark.parametrize("name", FIGURES)
def test_a_pickle_gives_the_figures_that_it_gave(name):
    for result in (load(name), pickle.loads(pickle.dumps(load(name)))):
        assert repr(result)
        found = numbers(result)
        assert found.keys() == FIGURES[name].keys()
        for key, expected in FIGURES[name].items():
            np.testing.assert_allclose(found[key], expected, rtol=1e-10)


@pytest.mark.parametrize("name", MODELS)
def test_a_model_prints_plots_scores_and_gives_intervals(name):
    model = load(name)
    assert model.selected_terms_ == model.selected_
    assert {"age", "dose"} <= set(model.selected_) & set(model.coef_frame()["predictor"])
    assert "dose" in model.summary()
    assert mqdi.plot.heatmap(model).has_data()
    assert mqdi.plot.coefficients(model, "age").has_data()
    assert model.score(*study()) > 0.5
    assert mqdi.infer(model, *study()).estimates["north", 0.5, "age"] == pytest.approx(2, abs=0.3)


@pytest.mark.parametrize("name", ["bic", "cv", "subset", "combined"])
def test_a_tuned_model_shows_its_tuning(name):
    assert mqdi.plot.tuning(load(name)).has_data()


@pytest.mark.parametrize("name", ["path", "bic", "cv", "combined"])
def test_a_path_is_drawn(name):
    assert mqdi.plot.path(load(name)).has_data()


@pytest.mark.filterwarnings("ignore:.*edge of the path")
@pytest.mark.parametrize(
    "name",
    [
        *OUR_MODELS,
        "unfitted",
        pytest.param("quantreg", marks=pytest.mark.needs_r("quantreg")),
        pytest.param("rqpen", marks=pytest.mark.needs_r("rqPen")),
    ],
)
def test_a_model_is_fitted_again_as_a_new_one_is(name):
    stored = load(name)
    fresh = clone(stored).fit(*study())
    assert fresh.get_params()["formula"] is None
    assert {"age", "dose"} <= set(fresh.selected_)
    np.testing.assert_array_equal(stored.fit(*study()).coef_, fresh.coef_)


def test_a_subset_keeps_its_evidence():
    evidence = load("subset").evidence_
    assert sorted(evidence.index) == ["age", "dose"]
    assert (evidence["p_value"] < 1e-10).all()


def test_a_path_keeps_its_frames():
    path = load("path")
    assert len(path.to_frame()) == len(path.norm_frame()) == 5
    assert set(path.coef_frame()["quantile"]) == set(LEVELS)
    assert {"age", "dose"} <= set(path.selected_at(-1))


@pytest.mark.parametrize("name", ["inference", "bootstrap"])
def test_an_inference_prints_plots_and_tests(name):
    result = load(name)
    assert "dose" in repr(result.summary())
    assert mqdi.plot.coefficient_grid(result).shape == (2, 2)
    assert result.wald_test("zero", predictors="age").p_value < 1e-10


def assert_holds(new, old, where):
    """Check that all of an old value is in a new one, which may have more named parts."""
    if isinstance(old, dict):
        assert old.keys() <= new.keys(), where
        for key, part in old.items():
            assert_holds(new[key], part, f"{where}${key}")
    elif isinstance(old, pd.DataFrame):
        pd.testing.assert_frame_equal(new[old.columns], old, obj=where)
    elif hasattr(old, "equals"):
        assert new.equals(old), where
    elif isinstance(old, np.ndarray) and old.dtype.kind == "f":
        # A p-value is computed when it is written, and its last digits vary with SciPy's version.
        np.testing.assert_allclose(new, old, rtol=1e-10, err_msg=where)
    else:
        assert type(new) is type(old), where
        np.testing.assert_equal(new, old, where)


@pytest.mark.parametrize("file", sorted(RELEASE.glob("*.rds")), ids=lambda file: file.stem)
def test_write_rds_keeps_its_layout(file, tmp_path):
    write_rds(load(file.stem), tmp_path / file.name)
    old, new = (read_file(each)[file.stem] for each in (file, tmp_path / file.name))
    assert_holds(new, old, file.stem)
    # R code may take a list's parts by position.
    assert list(new)[: len(old)] == list(old)
