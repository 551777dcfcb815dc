"""The command line."""

import pandas as pd
import pytest

import mqdi
from mqdi import rbridge
from mqdi._cli import main
from mqdi.datasets import _sources

SMALL = ["reproduce", "simulation", "--design", "complete", "--jobs", "1"]


@pytest.fixture
def no_data(monkeypatch, tmp_path):
    def no_r(*names):
        raise rbridge.RUnavailableError("R is not installed.")

    monkeypatch.setattr(_sources, "load_dataset", no_r)
    monkeypatch.delenv("MQDI_DATA", raising=False)
    monkeypatch.setenv("MQDI_CACHE", str(tmp_path / "cache"))


@pytest.fixture
def no_fits(monkeypatch):
    monkeypatch.setattr(mqdi.MultiQuantileBIC, "fit", lambda *data: pytest.fail("work began"))


def test_the_demo_needs_neither_r_nor_data(no_data, capsys):
    assert main(["demo"]) == 0
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert "x6 location selected selected" in lines
    assert any("mqdi reproduce finance --download" in line for line in lines)


@pytest.mark.needs_data
def test_the_demo_analyses_the_financial_data_where_it_finds_them(capsys):
    assert main(["demo"]) == 0
    assert "13408.5" in capsys.readouterr().out


def test_doctor_prints_the_status(monkeypatch, capsys):
    monkeypatch.setattr(rbridge, "status", lambda: "R is missing")
    assert main(["doctor"]) == 0
    assert capsys.readouterr().out == "R is missing\n"


def test_a_study_is_printed_and_written_and_workers_change_nothing(tmp_path, capsys):
    assert main([*SMALL, "--repeats", "2", "--seed", "7", "--output", str(tmp_path / "1")]) == 0
    printed, progress = capsys.readouterr()
    assert "98.3 (5.0)" in printed
    assert "2/2" in progress
    options = ["--repeats", "2", "--seed", "7", "--output", str(tmp_path / "2"), "--quiet"]
    assert main([*SMALL, *options, "--jobs", "2"]) == 0
    assert "2/2" not in capsys.readouterr().err
    one, two = (pd.read_csv(tmp_path / name / "simulation-repeats.csv") for name in "12")
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    assert one["seed"][0] == 7


@pytest.mark.filterwarnings("always:Some fits failed")
def test_a_failed_repeat_is_shown_with_its_seed_and_fails_the_command(monkeypatch, capsys):
    calls, fit = [], mqdi.CombinedAnalysis.fit

    def fail_once(self, X, y):
        calls.append(X)
        return 1 / 0 if len(calls) == 1 else fit(self, X, y)

    monkeypatch.setattr(mqdi.CombinedAnalysis, "fit", fail_once)
    assert main([*SMALL, "--repeats", "2", "--seed", "41"]) == 1
    printed, warned = (" ".join(text.split()) for text in capsys.readouterr())
    assert "mqdi: warning: Some fits failed" in warned
    assert "[1 failed]" in printed
    assert "FAILED: 'CA-2/6 (a)' in 1 of 2 repeats (seeds 41), first with: ZeroDivision" in printed


@pytest.mark.parametrize("study", ["finance", "liver"])
def test_missing_data_are_a_plain_message(no_data, no_fits, capsys, study, tmp_path):
    assert main(["reproduce", study]) == 1
    assert "--download or --data FOLDER" in capsys.readouterr().err
    assert main(["reproduce", study, "--data", str(tmp_path / "absent")]) == 1
    assert "absent does not exist" in capsys.readouterr().err


def test_download_is_passed_to_the_loader(no_data, monkeypatch, capsys):
    def offline(url, file, sha256):
        raise OSError(f"Could not download {file.name}")

    monkeypatch.setattr(_sources, "_download", offline)
    assert main(["reproduce", "liver", "--download"]) == 1
    assert "Could not download liver.toxicity.rda" in capsys.readouterr().err


def test_an_impossible_output_folder_is_refused_before_any_work(no_fits, tmp_path, capsys):
    (tmp_path / "file").touch()
    assert main([*SMALL, "--output", str(tmp_path / "file")]) == 1
    assert "cannot write to the folder" in capsys.readouterr().err


@pytest.mark.parametrize(
    "arguments", [[], ["reproduce"], [*SMALL, "--repeats", "0"], [*SMALL, "--seed", "-1"]]
)
def test_bad_arguments_get_the_usage(arguments, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(arguments)
    assert "usage: mqdi" in capsys.readouterr().err
