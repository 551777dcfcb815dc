"""Missing and broken pieces: the report, the errors, and the installer."""

import contextlib
import runpy
import subprocess
import sys
from types import SimpleNamespace

import pytest

from mqdi.rbridge import RUnavailableError, load_dataset, status
from mqdi.rbridge._live import installation, session
from mqdi.rbridge._live import status as status_module
from tests.rbridge.r_tools import ROOT, installed_packages, python, run

MISMATCH = "raise Exception(\"symbol 'R_getVar' not found in library 'libR.so'\")"
CRASH = "import os; os._exit(139)"


@pytest.fixture
def unstarted(monkeypatch):
    """Make the next call start R afresh, in a process where rpy2 was never imported."""
    monkeypatch.setattr(session, "_start", session._start.__wrapped__)
    for name in [name for name in sys.modules if name.partition(".")[0] == "rpy2"]:
        monkeypatch.delitem(sys.modules, name)


@pytest.fixture
def no_r(monkeypatch, tmp_path):
    monkeypatch.delenv("R_HOME", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))


@pytest.fixture
def r_4_2(monkeypatch, tmp_path):
    """A stand-in for R 4.2, with a quantreg that does not load and no mixOmics."""
    base = tmp_path / "R" / "library" / "base"
    base.mkdir(parents=True)
    (base / "DESCRIPTION").write_text("Package: base\nVersion: 4.2.2\n")
    rscript = tmp_path / "R" / "bin" / "Rscript"
    rscript.parent.mkdir()
    lines = r"Welcome\npackage\tquantreg\t5.94\tno SparseM\t\npackage\tmixOmics\t\t\t\n"
    rscript.write_text(f"#!/bin/sh\nprintf '{lines}'\n")
    rscript.chmod(0o755)
    monkeypatch.setenv("R_HOME", str(tmp_path / "R"))
    return rscript


@pytest.fixture
def fake_rpy2(monkeypatch, tmp_path):
    def install(code):
        (tmp_path / "site" / "rpy2").mkdir(parents=True)
        (tmp_path / "site" / "rpy2" / "__init__.py").write_text(code)
        monkeypatch.syspath_prepend(tmp_path / "site")

    return install


@pytest.fixture
def installer(monkeypatch):
    """Run the installer with a stand-in for pip; return its message and pip's arguments."""
    real_run = subprocess.run

    def install(pip_status):
        calls = []

        def run(command, **options):
            if command[1:3] != ["-m", "pip"]:
                return real_run(command, **options)
            calls.append(command[3:])
            return subprocess.CompletedProcess(command, pip_status)

        monkeypatch.setattr(subprocess, "run", run)
        return runpy.run_path(str(ROOT / "tools" / "install_rpy2.py"))["install"](), calls

    return install


def test_importing_starts_no_r():
    python("import sys, mqdi.rbridge, mqdi.datasets; assert 'rpy2' not in sys.modules")


@pytest.mark.needs_r("MASS")
def test_a_working_set_up(monkeypatch, installer):
    monkeypatch.setattr(status_module, "PURPOSES", {"MASS": "a test", "notAPackage": "a test"})
    report = status()
    assert report.ok
    assert [check.state for check in report.checks.values()] == ["ok", "ok", "ok", "missing"]
    assert 'install.packages("notAPackage")' in str(report)
    assert installer(pip_status=1) == ("rpy2 already works with this R.", [])


@pytest.mark.usefixtures("no_r", "unstarted")
def test_no_r(installer):
    assert not status().ok
    assert "apt install r-base-core" in str(status())
    with pytest.raises(RUnavailableError, match=r"R is not on the PATH.*apt install r-base-core"):
        load_dataset("iris")
    message, calls = installer(pip_status=0)
    assert "Going on without R" in message
    assert calls == []


@pytest.mark.usefixtures("unstarted")
def test_a_wrong_r_home(monkeypatch, tmp_path):
    monkeypatch.setenv("R_HOME", str(tmp_path))
    assert "R RHOME" in status().checks["R"].advice
    with pytest.raises(RUnavailableError, match=r"R_HOME is .*holds no R. Unset it"):
        load_dataset("iris")


@pytest.mark.usefixtures("r_4_2", "unstarted")
def test_no_rpy2(monkeypatch, installer):
    monkeypatch.setitem(sys.modules, "rpy2", None)
    remedy = "pip install 'rpy2>=3.6' 'rpy2-rinterface<3.6.6'"
    assert status().checks["rpy2"].advice.endswith(remedy)
    with pytest.raises(RUnavailableError, match=f"rpy2 is not installed.*{remedy}"):
        load_dataset("iris")
    message, calls = installer(pip_status=1)
    assert calls == [["install", "rpy2>=3.6", "rpy2-rinterface<3.6.6", "--quiet"]]
    assert "could not be installed" in message
    assert "libtirpc-dev" in message


@pytest.mark.usefixtures("r_4_2", "unstarted")
def test_a_mismatched_rpy2(fake_rpy2, installer):
    fake_rpy2(MISMATCH)
    rpy2 = status().checks["rpy2"]
    assert rpy2.state == "broken"
    assert "R_getVar" in rpy2.advice
    with pytest.raises(RUnavailableError, match=r"R 4\.2\.2.*R_getVar.*rinterface<3\.6\.6"):
        load_dataset("iris")
    message, (arguments,) = installer(pip_status=0)
    assert "--force-reinstall" in arguments
    assert "does not start" in message


@pytest.mark.usefixtures("r_4_2", "unstarted")
def test_packages_are_reported_beside_an_rpy2_that_crashes(fake_rpy2):
    fake_rpy2(CRASH)
    checks = status().checks
    assert [check.state for check in checks.values()] == ["ok", "broken", "broken", "missing"]
    assert "no SparseM" in checks["quantreg"].advice
    assert 'BiocManager::install("mixOmics")' in checks["mixOmics"].advice


@pytest.mark.usefixtures("unstarted")
def test_an_r_that_does_not_start(r_4_2, fake_rpy2):
    fake_rpy2(CRASH)
    r_4_2.write_text("#!/bin/sh\necho 'libblas.so.3 not found' >&2; exit 127\n")
    assert "R does not start (libblas.so.3 not found)" in str(status())


def fake_registry(tree):
    """Windows' registry as nested dicts, through the calls of winreg."""

    def child(key, name):
        if name and name not in key:
            raise FileNotFoundError(name)
        return key[name] if name else key

    def subkeys(key):
        return [name for name, item in key.items() if isinstance(item, dict)]

    return SimpleNamespace(
        HKEY_CURRENT_USER=tree.get("user", {}),
        HKEY_LOCAL_MACHINE=tree.get("machine", {}),
        OpenKeyEx=lambda key, name: contextlib.nullcontext(child(key, name)),
        QueryInfoKey=lambda key: (len(subkeys(key)),),
        EnumKey=lambda key, i: subkeys(key)[i],
        QueryValueEx=lambda key, name: (child(key, name), 1),
    )


@pytest.fixture
def on_system(monkeypatch, no_r):
    def pretend(platform, **roots):
        monkeypatch.setattr(installation, "sys", SimpleNamespace(platform=platform))
        tree = {root: {r"Software\R-core\R": key} for root, key in roots.items()}
        monkeypatch.setitem(sys.modules, "winreg", fake_registry(tree))

    return pretend


def test_on_windows_r_is_found_in_the_registry(on_system, tmp_path):
    def installed(name):
        (tmp_path / name / "library" / "base").mkdir(parents=True)
        (tmp_path / name / "library" / "base" / "DESCRIPTION").touch()
        return {"InstallPath": str(tmp_path / name)}

    machine = {"4.9.1": installed("old"), "4.10.0": installed("new"), "4.11 Pre-release": {}}
    removed = {"InstallPath": str(tmp_path / "removed")}
    for user, expected in [({}, "new"), (removed, "new"), (installed("mine"), "mine")]:
        on_system("win32", user=user, machine=machine)
        assert installation.find_r_home() == tmp_path / expected


@pytest.mark.parametrize(
    ("platform", "advice"), [("win32", "registry.*set R_HOME"), ("darwin", "brew install r")]
)
def test_advice_suits_the_system(on_system, platform, advice):
    on_system(platform)
    with pytest.raises(LookupError, match=advice) as error:
        installation.find_r_home()
    assert "apt" not in str(error.value)


@pytest.mark.needs_r("reticulate")
def test_called_from_r_we_use_the_callers_libraries(monkeypatch, tmp_path):
    monkeypatch.setattr(status_module, "PURPOSES", {"mine": "a test"})
    monkeypatch.setattr(installation, "rpy2_failure", lambda: None)
    code = """
        bridge <- reticulate::import("mqdi.rbridge")
        .libPaths(c(commandArgs(TRUE), .libPaths()))
        cat(length(bridge$load_dataset("seven", "mine")))
    """
    (tmp_path / "seven.R").write_text("seven <- vector('list', 7)")
    with installed_packages(tmp_path, {"mine": [tmp_path / "seven.R"]}):
        assert status().checks["mine"].state == "ok"
    environment = {"RETICULATE_PYTHON": sys.executable, "PYTHONPATH": str(ROOT)}
    assert run(["Rscript", "-e", code, tmp_path / "library"], **environment) == "7"


def test_rpy2_is_held_back_only_before_r_4_5():
    assert "rpy2-rinterface<3.6.6" in installation.rpy2_requirements((4, 4, 3))
    assert (
        installation.rpy2_requirements((4, 5, 0))
        == installation.rpy2_requirements((5, 0))
        == ["rpy2>=3.6"]
    )
