"""The financial study, from data that came through R."""

import numpy as np
import pandas as pd
import pytest

import mqdi
from mqdi import datasets, studies
from mqdi.studies import _finance
from tests.rbridge.r_tools import installed_packages
from tests.reference import check_loss

pytestmark = pytest.mark.needs_data
INDICES = ["VIX", "GSPC", "DJI"]


@pytest.fixture(scope="module")
def data(data_dir):
    return datasets.load_financial_indices(path=data_dir)


@pytest.fixture(scope="module")
def result(data):
    return studies.finance(data)


def figures(result, scoring):
    rows = result.table[result.table["scoring"] == scoring]
    return rows.pivot(index="model", columns="measure", values="ours")


@pytest.mark.needs_r
def test_the_published_rows_come_from_data_loaded_through_rpy2(data_dir, tmp_path):
    files = sorted((data_dir / "FusionLearn").glob("*.rda"))
    with installed_packages(tmp_path, {"FusionLearn": files}, lazy={"FusionLearn"}):
        data = datasets.load_financial_indices(source="r")
    assert data.source == "R package FusionLearn"
    levels = np.arange(1, 20) / 20
    alphas = np.exp(np.linspace(-0.8, -2.9, 40))
    unpenalised = mqdi.MultiQuantileRegressor(0, quantiles=levels).fit(data.X, data.y)
    scad = mqdi.MultiQuantileBIC(alphas, quantiles=levels, bic_factor=np.log(46), standardize=False)
    scad.fit(data.X, data.y)

    def as_published(model):
        residuals = data.y_valid[["VIX", "DJI", "GSPC"]].to_numpy()[..., None] - model.predict(
            data.X_valid
        )
        return [check_loss(residuals[:, k], levels) for k in range(3)]

    assert np.round(as_published(unpenalised), 1).tolist() == [13408.5, 644.0, 663.4]
    assert set(scad.selected_) == {"DJT", "NBI", "OEX", "IRX"}
    assert as_published(scad) == pytest.approx([10045.8, 524.9, 306.9], rel=0.01)


def test_the_study_reproduces_the_crossed_errors(result):
    judged = result.table.dropna(subset="paper")
    assert len(judged) == 20
    assert judged["reproduced"].notna().all()
    assert judged.loc[judged["measure"] != "size", "reproduced"].all()
    published = figures(result, "as published")
    assert published.loc["UR", INDICES].round(1).tolist() == [13408.5, 644.0, 663.4]
    assert published.loc[["DI-SCAD", "DI-MCP", "UR"], "size"].tolist() == [4, 4, 46]


@pytest.mark.parametrize(
    ("name", "estimator"), [("BIC", mqdi.MultiQuantileBIC), ("Subset", mqdi.MultiQuantileSubset)]
)
def test_the_defaults_beat_the_unpenalised_fit_on_every_index(result, name, estimator):
    assert repr(result.models[name].set_params(quantiles=0.5)) == repr(estimator())
    matched = figures(result, "matched")
    assert matched.loc["UR", INDICES].round(1).tolist() == [13408.5, 49.8, 70.3]
    assert (matched.loc[name, INDICES] < matched.loc["UR", INDICES]).all()


def test_the_subset_is_small(result):
    assert figures(result, "matched").loc["Subset", "size"] <= 10


def test_partitions_pool_all_days_and_are_matched(data, monkeypatch):
    monkeypatch.setattr(_finance, "LEVELS", [0.5])
    monkeypatch.setattr(_finance, "ALPHAS", [0.3])
    table = studies.finance(data, n_repeats=2, random_state=1).table
    ours = table.query("scoring == 'partitions' and model == 'UR'").set_index("measure")
    X, y = (
        pd.concat(parts, ignore_index=True)
        for parts in ([data.X, data.X_valid], [data.y, data.y_valid])
    )
    model = mqdi.MultiQuantileRegressor(0)
    splits = mqdi.random_partitions(model, X, y, n_repeats=2, test_size=464, random_state=1)
    expected = {"size": 46, **splits.groupby("experiment")["error"].mean()}
    assert ours["ours"].to_dict() == pytest.approx(expected)
    assert (ours["repeats"] == 2).all()


def test_it_is_saved_as_text_tables_and_figures(result, tmp_path):
    files = result.save(tmp_path / "new")
    endings = [".txt", "-table.csv", "-repeats.csv", "-comparison.png", "-slopes.png"]
    assert [file.name for file in files] == [f"finance{ending}" for ending in endings]
    assert "13408.5 yes" in files[0].read_text()
    np.testing.assert_allclose(pd.read_csv(files[1])["ours"], result.table["ours"])
    assert all(file.read_bytes().startswith(b"\x89PNG") for file in files[3:])
