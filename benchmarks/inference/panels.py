"""Intervals in panels: their coverage, the bias at outer levels, and what they cost.

Run ``python -m benchmarks.inference.panels [coverage bias cost] [--repeats N]``. The default seed
is the published one, so develop on another.
"""

import itertools
import time
import warnings
from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import mqdi
from benchmarks.inference.coverage import covers, spread
from designs.intervals import ABSORBED, INDICATORS, PANEL_LEVELS, fit, panel
from tools.measure import markdown_table
from tools.parts import generators, run_parts, seeded_parser

# The formula, the number of units, the kind of errors, and the groups that infer is given.
DESIGNS = [
    (INDICATORS, 60, "normal", (None, "unit")),
    (ABSORBED, 100, "awkward", (None, "unit")),
    (ABSORBED + " + period", 100, "serial", ("unit",)),
]


def slopes_covered(model: Any, table: pd.DataFrame, **keywords: Any) -> np.ndarray:
    rows = mqdi.infer(model, table, **keywords).summary().query("predictor in ['x', 'z']")
    return covers(rows, np.ones(len(rows)))


def coverage_row(number: int, n_periods: int, options: Namespace) -> list[str]:
    formula, n_units, errors, choices = DESIGNS[number]
    hits = []
    for rng in generators(options, 0, number, n_periods):
        model = fit(formula, table := panel(n_units, n_periods, rng, errors))
        hits.append([slopes_covered(model, table, groups=each) for each in choices])
    shown = [spread(each) for each in np.swapaxes(hits, 0, 1)]
    return [f"{n_units} units, {errors}", str(n_periods), *["", *shown][-2:]]


def coverage(options: Namespace) -> str:
    cases = itertools.product(range(len(DESIGNS)), (3, 8, 40))
    lines = [coverage_row(*case, options) for case in cases]
    return markdown_table(["Design", "Rows a unit", "No groups", "`groups`"], lines)


def bias(options: Namespace) -> str:
    """Find how much a slope loses of its difference from the median's, where spread varies."""
    lines, levels = [], PANEL_LEVELS[:2]
    for n_periods in (3, 5, 8, 15, 25, 40, 80):
        slopes = []
        for _, rng in zip(range(30), generators(options, 1, n_periods), strict=False):
            table = panel(24_000 // n_periods, n_periods, rng)
            table["y"] += rng.normal(size=len(table)) * table["z"] * np.sqrt(3)
            slopes.append(fit(ABSORBED, table, levels).coef_[0, :, 1])
        lost = 1 - (np.mean(slopes, axis=0) - 1) / stats.norm.ppf(levels)
        lines.append([str(n_periods), *(f"{100 * each:.0f}%" for each in lost)])
    return markdown_table(["Rows a unit", *(f"Level {each}" for each in levels)], lines)


def cost(options: Namespace) -> str:
    """Time `infer` and its summary beside the fit, with five slopes and eight rows a unit."""
    lines = []
    for n_units, factors in (2_000, "unit"), (20_000, "unit"), (100_000, "unit + period"):
        table = panel(n_units, 8, rng := next(generators(options, 2, n_units)))
        table[[*"abc"]] = rng.normal(size=(len(table), 3))
        formula = f"y ~ x + z + a + b + c | {factors}"
        mqdi.infer(fit(formula, table[:16_000], 0.5), table[:16_000], groups="unit")
        start = time.process_time()
        model = fit(formula, table, 0.5)
        fitted = time.process_time()
        mqdi.infer(model, table, groups="unit").summary()
        ratio = (time.process_time() - fitted) / (fitted - start)
        lines.append([f"{n_units:,}", factors, f"{fitted - start:.2g}", f"{ratio:.1f}"])
    return markdown_table(["Units", "Fixed effects", "Seconds a fit", "`infer`, in fits"], lines)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    run_parts((coverage, bias, cost), seeded_parser(__doc__, seed=52032, repeats=100))
