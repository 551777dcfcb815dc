"""Our solver against stored fits of rqPen's exact algorithm; rqpen_values.R made them."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pytest

import mqdi

FOLDER = Path(__file__).parent
STORED = json.loads((FOLDER / "rqpen_values.json").read_text())
DATA = {name: (np.array(d["x"]), np.array(d["y"])) for name, d in STORED["data"].items()}
DATA["both"] = tuple(map(list, zip(DATA["first"], DATA["second"], strict=True)))
OUR_CALLS = {
    "lasso": ("first", {"penalty": "lasso"}),
    "lasso_wide": ("wide", {"penalty": "lasso"}),
    "lasso_weights": ("first", {"penalty": "lasso", "sample_weight": STORED["weights"]}),
    "lasso_factors": ("first", {"penalty": "lasso", "penalty_factor": [2, 0, 0.5, 1, 1, 0]}),
    "scad": ("first", {"penalty": "scad"}),
    "scad_wide": ("wide", {"penalty": "scad"}),
    "scad_gamma": ("first", {"penalty": "scad", "gamma": 10}),
    "mcp": ("first", {"penalty": "mcp"}),
    "mcp_gamma": ("first", {"penalty": "mcp", "gamma": 1.5}),
    "joint_scad": ("both", {"penalty": "scad"}),
    "joint_mcp": ("both", {"penalty": "mcp"}),
}


def in_rqpen_layout(path):
    """Return a row for each penalty: the intercept, any offset, and each experiment's slopes."""
    intercepts, slopes = path.intercept[:, :, 0], path.coef.reshape(len(path), -1)
    offsets = intercepts[:, 1:] - intercepts[:, :1]
    # The stacked rows were doubled, all but rqPen's own column of ones.
    return np.hstack([intercepts.shape[1] * intercepts[:, :1], offsets, slopes])


@pytest.mark.filterwarnings("ignore:.*max_iter=1 ")
@pytest.mark.parametrize("name", STORED["fits"])
def test_our_paths_are_rqpens(name):
    data, options = OUR_CALLS[name]
    options = options | {"standardize": False, "max_iter": 1, "n_jobs": 1}
    theirs = np.array(STORED["fits"][name]["coefficients"])
    ours = np.array(
        [
            in_rqpen_layout(
                mqdi.fit_path(*DATA[data], STORED["alphas"], quantiles=level, **options)
            )
            for level in STORED["levels"]
        ]
    )
    assert 0.1 < np.mean(theirs == 0) < 0.9
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-9)
    np.testing.assert_array_equal(ours == 0, theirs == 0)


@pytest.mark.needs_r("rqPen", "jsonlite")
def test_the_stored_values_are_what_rqpen_gives(tmp_path):
    subprocess.run(["Rscript", FOLDER / "rqpen_values.R", tmp_path / "live.json"], check=True)
    live = json.loads((tmp_path / "live.json").read_text())
    assert live["data"] == STORED["data"]
    assert list(live["fits"]) == list(STORED["fits"])
    for name, fit in live["fits"].items():
        assert fit["call"] == STORED["fits"][name]["call"]
        stored = STORED["fits"][name]["coefficients"]
        np.testing.assert_allclose(fit["coefficients"], stored, rtol=0, atol=1e-9)
