"""Unpenalised censored fits beside quantreg's crq: their agreement, and their times.

Run ``python -m benchmarks.censoring.crq [agreement] [speed]``. It needs R with quantreg, and the
first part `MQDI_DATA`.
"""

import subprocess
import tempfile
import warnings
from argparse import ArgumentParser, Namespace
from functools import partial
from pathlib import Path

import numpy as np

import mqdi
from benchmarks.censoring.studies import load, read
from mqdi.rbridge import compare
from tools.measure import Timing, describe_machine, markdown_table, time_runs
from tools.parts import run_parts

LEVELS = [0.1, 0.25, 0.5, 0.75, 0.9]
RUNS = 3


def agreement(_: Namespace) -> str:
    wells = read("TCEReg.rda")
    left = {"event": ~wells["TCECen"], "censoring": "left"}
    cases = {"wells": (wells[["PopDensity", "Depth", "PctIndLU"]], np.log(wells["TCEConc"]), left)}
    for name in ["breast", "ovarian", "gbsg", "uis"]:
        study = load(name)
        given = {"event": study.event, "experiment": study.cohort}
        cases[name] = (study.X.iloc[:, : 4 if study.X.shape[1] > 10 else None], study.y, given)
    rows = []
    for name, (X, y, given) in cases.items():
        model = mqdi.MultiQuantileRegressor(0, quantiles=LEVELS).fit(X, y, **given)
        differences = compare(model, X, y, **given).table["se_difference"].dropna()
        sizes = [f"{len(X):,} x {X.shape[1]}", f"{1 - np.mean(given['event']):.0%}"]
        figures = [f"{each:.2f}" for each in (differences.median(), differences.max())]
        rows.append([name, *sizes, f"{len(differences)} of {model.identified_.size}", *figures])
    return markdown_table(["Study", "Size", "Censored", "Cells", "Median", "Largest"], rows)


def speed(_: Namespace) -> str:
    rows = []
    for n, p in [(1000, 10), (5000, 20)]:
        rng = np.random.default_rng(2027)
        X = rng.normal(size=(n, p))
        times, limits = X[:, :5].sum(axis=1) / 2 + rng.normal(size=n), 0.7 + rng.normal(size=n)
        y, event = np.minimum(times, limits), times <= limits
        model = mqdi.MultiQuantileRegressor(0, quantiles=LEVELS, n_jobs=1).fit(X, y, event=event)
        ours = time_runs(partial(model.fit, X, y, event=event), RUNS)
        with tempfile.TemporaryDirectory() as folder:
            np.savetxt(file := Path(folder, "data"), np.c_[y, event, X])
            command = ["Rscript", Path(__file__).with_suffix(".R"), file, str(RUNS)]
            theirs = Timing(tuple(map(float, subprocess.check_output(command).split())))
        rows.append([f"{n:,} x {p}", str(ours), str(theirs), f"{theirs.median / ours.median:.1f}"])
    return markdown_table(["Size", "mqdi, seconds", "crq, seconds", "Ratio"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(describe_machine())
    run_parts((agreement, speed), ArgumentParser(description=__doc__))
