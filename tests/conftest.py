"""Markers for tests that need something outside the package.

``@pytest.mark.needs_r("quantreg")`` needs R, rpy2 and the named R packages.
``@pytest.mark.needs_data`` needs the real data, and the ``data_dir`` fixture gives their folder.
In CI a missing requirement is a failure, except for the R packages that Debian does not carry.
"""

import functools
import importlib.util
import os
import shutil
import subprocess
from pathlib import Path

import pytest

DATA_FOLDERS = ("FusionLearn", "mixOmics", "real")
NOT_IN_DEBIAN = {"rqPen", "hdqr"}


def pytest_configure(config):
    config.addinivalue_line("markers", "needs_r(*packages): needs R, rpy2 and these R packages")
    config.addinivalue_line("markers", "needs_data: needs the paper's data and the real studies")


def pytest_runtest_setup(item):
    for marker in item.iter_markers("needs_r"):
        if shutil.which("Rscript") is None or importlib.util.find_spec("rpy2") is None:
            unavailable("needs R and rpy2: install R, then run `make clean test`")
        for package in marker.args:
            if not has_r_package(package):
                unavailable(
                    f'needs the R package {package}: run install.packages("{package}") in R',
                    optional=package in NOT_IN_DEBIAN,
                )
    if item.get_closest_marker("needs_data"):
        find_data()


@pytest.fixture(scope="session")
def data_dir():
    return find_data()


def find_data():
    folder = os.environ.get("MQDI_DATA")
    if not folder or not all((Path(folder) / p).is_dir() for p in DATA_FOLDERS):
        unavailable("needs the real data: set MQDI_DATA as docs/contributing.md describes")
    return Path(folder)


@functools.cache
def has_r_package(name):
    check = "quit(status = !nzchar(system.file(package = commandArgs(TRUE))))"
    return subprocess.run(["Rscript", "-e", check, name], capture_output=True).returncode == 0


def unavailable(reason, optional=False):
    if os.environ.get("CI") and not optional:
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)
