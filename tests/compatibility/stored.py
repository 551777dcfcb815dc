"""Store what a release writes, so that every later one can be tested against it.

Run this file with the release installed and R at hand, at the lowest versions that the release
allows, since newer NumPy and pandas read older pickles and not the reverse:

    python tests/compatibility/stored.py tests/compatibility/0.1.0

A stored folder is never written again.
"""

import json
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import mqdi

LEVELS = [0.25, 0.5, 0.75]


def study():
    """Return two experiments in which `age` and `dose` matter. RandomState's stream is frozen."""
    rng = np.random.RandomState(0)
    X, y = {}, {}
    for name, n_rows in [("north", 83), ("south", 91)]:
        table = pd.DataFrame(rng.normal(size=(n_rows, 4)), columns=["age", "dose", "mass", "salt"])
        X[name] = table
        y[name] = 1 + 2 * table["age"] - 1.5 * table["dose"] + 0.5 * rng.normal(size=n_rows)
    return X, y


def results():
    X, y = study()
    models = {
        "regressor": mqdi.MultiQuantileRegressor(0.2, penalty_factor={"salt": 0}),
        "bic": mqdi.MultiQuantileBIC(6),
        "cv": mqdi.MultiQuantileCV(6, cv=3, one_se=True),
        "subset": mqdi.MultiQuantileSubset(),
        "subset_mqbic": mqdi.MultiQuantileSubset("mqbic"),
        "combined": mqdi.CombinedAnalysis(4),
        "quantreg": mqdi.rbridge.QuantregRegressor(0.1),
        "rqpen": mqdi.rbridge.RqPenRegressor(0.1, penalty="lasso"),
    }
    found = {name: each.set_params(quantiles=LEVELS).fit(X, y) for name, each in models.items()}
    found["unfitted"] = mqdi.MultiQuantileBIC(quantiles=LEVELS)
    found["path"] = mqdi.fit_path(X, y, 5, quantiles=LEVELS)
    found["inference"] = mqdi.infer(found["subset"], X, y)
    found["bootstrap"] = mqdi.infer(found["subset"], X, y, method="boot", n_resamples=200)
    found["wald_test"] = found["inference"].wald_test("equal across experiments")
    found["comparison"] = mqdi.rbridge.compare(found["bic"], X, y)
    return found


def numbers(result):
    """Return the figures that a result gives its user, as lists."""
    X, _ = study()
    if isinstance(result, mqdi.QuantilePath):
        return {"coef": result.coef.tolist(), "predict": result.predict(X, -1)["south"].tolist()}
    if isinstance(result, mqdi.Inference):
        table = result.summary()
        return {name: table[name].tolist() for name in ("coefficient", "std_error", "p_value")}
    if hasattr(result, "coef_"):
        return {"coef": result.coef_.tolist(), "predict": result.predict(X)["south"].tolist()}
    return {"p_value": result.p_value} if hasattr(result, "p_value") else {}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder = Path(sys.argv[1])
    folder.mkdir()
    figures = {}
    for name, result in results().items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(result, protocol=4))
        figures[name] = numbers(result)
        if name != "unfitted":
            mqdi.rbridge.write_rds(result, folder / f"{name}.rds")
    (folder / "numbers.json").write_text(json.dumps(figures) + "\n")
