"""The two real studies, from each release and each source."""

import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mqdi.datasets import _sources, load_financial_indices, load_liver_toxicity
from mqdi.rbridge import RUnavailableError, write_rds
from tests.rbridge.r_tools import assert_same, installed_packages, rscript


@pytest.fixture(scope="module")
def finance(data_dir):
    return load_financial_indices(path=data_dir / "FusionLearn")


@pytest.fixture(scope="module")
def liver(data_dir):
    return load_liver_toxicity(path=data_dir / "mixOmics" / "liver.toxicity.rda")


@pytest.fixture
def no_r(monkeypatch, tmp_path):
    def unavailable(*_):
        raise RUnavailableError("R is not here.")

    monkeypatch.setattr(_sources, "load_dataset", unavailable)
    monkeypatch.setenv("MQDI_CACHE", str(tmp_path / "cache"))


def assert_same_study(left, right):
    assert_same(vars(left) | {"source": ""}, vars(right) | {"source": ""})


def test_the_financial_study(finance, data_dir):
    assert (finance.X.shape, finance.X_valid.shape) == ((232, 46), (464, 46))
    assert list(finance.y) == list(finance.y_valid) == ["VIX", "GSPC", "DJI"]
    assert list(finance.X) == list(finance.X_valid)
    assert str(data_dir) in repr(finance)
    assert "Carroll" in repr(finance)


def test_the_liver_study(liver):
    assert {dose: X.shape for dose, X in liver.X.items()} == {"low": (32, 3116), "high": (32, 3116)}
    assert set(liver.treatment.loc[liver.X["low"].index, "Dose.Group"]) == {50, 150}
    assert liver.y["low"]["ID202"] == pytest.approx(np.log(85))
    assert liver.genes.index.equals(liver.X["high"].columns)
    assert liver.genes.loc["A_42_P686985", "title"] == "protocadherin 18"
    assert liver.genes.loc["A_43_P14555"].isna().all()


@pytest.mark.needs_r
def test_both_agree_with_r(finance, liver, data_dir):
    code = """for (file in commandArgs(TRUE)) load(file);
        high <- liver.toxicity$treatment$Dose.Group > 200;
        cat(format(digits = 15, c(
          stockindexVIX[7, 1], stockindexGSPC[7, 1], stockindexDJI[7, ], validVIX[9, 1],
          validGSPC[9, 1], validDJI[9, ], rowSums(liver.toxicity$gene[high, ]),
          log(liver.toxicity$clinic$Cholesterol.mg.dL.[high]))))"""
    files = [*data_dir.glob("FusionLearn/*.rda"), data_dir / "mixOmics" / "liver.toxicity.rda"]
    ours = [finance.y.loc[6], finance.X.loc[6], finance.y_valid.loc[8], finance.X_valid.loc[8]]
    ours += [liver.X["high"].sum(axis=1), liver.y["high"]]
    theirs = rscript(" ".join(code.split()), *files).split()
    assert_allclose(np.concatenate(ours), np.array(theirs, float), rtol=1e-12)


def test_the_swapped_validation_sets_of_an_older_release_come_out_right(finance, data_dir):
    if not (data_dir / "FusionLearn-0.1.1").is_dir():
        pytest.skip("needs the data of FusionLearn 0.1.1 in $MQDI_DATA/FusionLearn-0.1.1")
    assert_same_study(load_financial_indices(path=data_dir / "FusionLearn-0.1.1"), finance)


def test_the_other_row_names_of_an_older_release_come_out_right(liver, data_dir):
    if not (data_dir / "mixOmics-6.3.2").is_dir():
        pytest.skip("needs the data of mixOmics 6.3.2 in $MQDI_DATA/mixOmics-6.3.2")
    assert_same_study(load_liver_toxicity(path=data_dir / "mixOmics-6.3.2"), liver)


@pytest.mark.needs_r
def test_installed_packages_come_first(finance, liver, data_dir, tmp_path):
    packages = {name: list(data_dir.glob(f"{name}/*.rda")) for name in ("FusionLearn", "mixOmics")}
    with installed_packages(tmp_path, packages, lazy=["FusionLearn"]):
        from_r = load_financial_indices(), load_liver_toxicity(source="r")
        assert load_financial_indices(source="file").source == str(data_dir / "FusionLearn")
    assert [study.source for study in from_r] == ["R package FusionLearn", "R package mixOmics"]
    assert_same_study(from_r[0], finance)
    assert_same_study(from_r[1], liver)


@pytest.mark.usefixtures("no_r")
def test_without_r_the_data_folder_is_used(finance, data_dir):
    assert_same_study(load_financial_indices(), finance)
    assert_same_study(load_financial_indices(path=data_dir), finance)
    with pytest.raises(RUnavailableError):
        load_financial_indices(source="r")


@pytest.mark.usefixtures("no_r")
def test_data_found_nowhere(monkeypatch, tmp_path):
    monkeypatch.setenv("MQDI_DATA", str(tmp_path))
    said = r"(?s)download=True.*BiocManager.*R is not here.*MQDI_DATA.*download cache"
    with pytest.raises(FileNotFoundError, match=said):
        load_liver_toxicity()
    assert not list(tmp_path.iterdir())


def test_a_wrong_path_is_never_passed_over(data_dir, tmp_path):
    with pytest.raises(FileNotFoundError, match="typo does not exist"):
        load_financial_indices(path=tmp_path / "typo")
    for file in data_dir.glob("FusionLearn/stockindex*"):  # As in release 0.1.0.
        shutil.copy(file, tmp_path)
    with pytest.raises(FileNotFoundError, match="lacks validVIX, validGSPC, validDJI"):
        load_financial_indices(path=tmp_path)


def test_other_data_under_the_same_name_are_refused(tmp_path):
    write_rds({"gene": 1}, tmp_path / "liver.toxicity.rds")
    with pytest.raises(ValueError, match="is not mixOmics's list"):
        load_liver_toxicity(path=tmp_path)


@pytest.mark.parametrize("options", [{"source": "cran"}, {"source": "r", "path": "."}])
def test_bad_options(options):
    with pytest.raises(ValueError, match="source"):
        load_liver_toxicity(**options)
