"""The scan's null p-values, and the tests among relatives, under censoring and in panels.

Run ``python -m benchmarks.selection.scan [nulls spread relatives censoring panels] [--repeats
N]``. The default seed is for published figures: use another while changing the tests.
"""

import time
import warnings
from argparse import Namespace
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import mqdi
from benchmarks.selection.calibration import false_selections
from designs.calibration import count
from designs.scan import (
    CENSORED_DESIGNS,
    LEVELS,
    NULL_DESIGNS,
    PANEL_DESIGNS,
    cox_p_values,
    load_mice,
)
from mqdi._fitting.build import build_problem
from mqdi._inputs.options import Options
from mqdi._inputs.reading import read_study
from mqdi._selection.scan import scan_terms
from mqdi._selection.tester import Tester
from tools.measure import markdown_table, mean_and_error
from tools.parts import repeat, run_parts, seeded_parser

REPORT_SEED = 3041
THRESHOLDS = np.array([1e-2, 1e-3, 1e-4, 1e-5])
TERMS = 5000


def nulls(options: Namespace) -> str:
    rows = []
    for name, design in NULL_DESIGNS.items():

        def tally(rng: np.random.Generator, design: Any = design) -> np.ndarray:
            found = mqdi.scan(**{"quantiles": LEVELS, "n_jobs": 1, **design(rng, TERMS)})
            p_values = found[["p_value", "p_location", "p_spread"]].to_numpy()
            below = (p_values[:, :, None] < [*THRESHOLDS, np.inf]).sum(axis=0)
            return np.column_stack([below, np.full(3, found.attrs["inflation"])])

        found = repeat(tally, options, 0, sum(name.encode()))
        totals = found.sum(axis=0)
        ratios = totals[:, :-2] / np.maximum(totals[:, -2, None], 1) / THRESHOLDS
        cells = [" / ".join(f"{r:.2f}" for r in each[totals[:, -2] > 0]) for each in ratios.T]
        rows.append([name, *cells, f"{found[:, 0, -1].mean():.2f}"])
    return markdown_table(["Design", *(f"{each:g}" for each in THRESHOLDS), "Inflation"], rows)


def spread(options: Namespace) -> str:
    rows = []
    for name, transform in {"Normal": lambda z: z, "Lognormal": np.exp}.items():

        def p_spread(rng: np.random.Generator, transform: Any = transform) -> list[float]:
            x, errors = rng.uniform(-1.7, 1.7, 400), transform(rng.standard_normal(400))
            responses = [0.1 * x + errors, 0.5 * x + errors, (1 + 0.2 * x) * errors]
            return [
                mqdi.scan(x[:, None], y, quantiles=LEVELS)["p_spread"].item() for y in responses
            ]

        shares = (repeat(p_spread, options, 1) < 0.05).mean(axis=0)
        rows.append([name, *(f"{each:.3f}" for each in shares)])
    return markdown_table(["Errors", "Slope 0.1", "Slope 0.5", "Scale 1 + 0.2 x"], rows)


def relatives(options: Namespace) -> str:
    """Scan many traits of the mice. `mqdi.scan` would decompose the matrix afresh for each."""
    mice, settings = load_mice(), Options(quantiles=LEVELS)
    study = read_study(mice.X, mice.trait(np.random.default_rng(0)), None, None, settings)
    problem, independence = build_problem(study, settings), study.independence(None, settings)
    relatedness = Tester(problem, independence, np.ones(1), 1, kinship=mice.kinship).relatedness
    rotated, p = mice.axes.T @ mice.X, mice.X.shape[1]

    def passes(y: np.ndarray) -> np.ndarray:
        own = replace(problem, experiments=(replace(problem.experiments[0], response=y),))
        tester = Tester(own, independence, np.ones(1), 1)
        tester.relatedness = relatedness
        return scan_terms(tester)[1]["p_value"] < 0.1 / p

    def any_hit(rng: np.random.Generator) -> list[bool]:
        y = mice.trait(rng)
        return [passes(y).any(), mice.mixed_model(rotated, y).min() < 0.1 / p]

    def finds(rng: np.random.Generator, slope: float, is_heavy: bool) -> list[bool]:
        j = rng.integers(p)
        y = mice.trait(rng, is_heavy) + slope * mice.X[:, j] / mice.X[:, j].std()
        return [passes(y)[j], mice.mixed_model(rotated[:, [j]], y)[0] < 0.1 / p]

    cases = {
        "Any hit without an effect": any_hit,
        "Power, slope 0.16, normal errors": partial(finds, slope=0.16, is_heavy=False),
        "Power, slope 0.16, t(2.5) errors": partial(finds, slope=0.16, is_heavy=True),
    }
    rows = [
        [name, *map(mean_and_error, repeat(work, options, 2, i).T)]
        for i, (name, work) in enumerate(cases.items())
    ]
    return markdown_table(["", "`scan`", "Linear mixed model"], rows)


def censoring(options: Namespace) -> str:
    def trial(rng: np.random.Generator, design: Any) -> list[float]:
        null, cohort = design(rng, False).sample(), design(rng, True)
        sample = cohort.sample()
        (gene,), (X, y, event) = sample.true, sample.fit.values()
        j, level, cox = int(gene[1:]), 0.1 / X.shape[1], cox_p_values(X, y, event)
        alone = mqdi.scan(X[:, [j]], y, event=event, quantiles=LEVELS)["p_value"].item()
        times = [time.process_time()]
        false, found = count(sample)
        times.append(time.process_time())
        count(cohort._replace(ends=np.inf).sample())
        times.append(time.process_time())
        powers = [found, alone < level, cox[j] < level]
        is_first = cox[j] == cox.min() < level
        return [1 - event.mean(), count(null)[0], false, *powers, *np.diff(times), is_first]

    rows = []
    for name, design in CENSORED_DESIGNS.items():
        found = repeat(partial(trial, design=design), options, 3, sum(name.encode()))
        means = found.mean(axis=0)
        row = [name, f"{means[0]:.0%}", *map(mean_and_error, found.T[1:3])]
        powers = [f"{means[i]:.2f}" for i in (4, 5, 3, 8)]
        rows.append([*row, *powers, f"{means[6] / means[7]:.1f}"])
    header = ["Design", "Censored", "False, no effect", "False, with it"]
    return markdown_table([*header, "Scan", "Cox", "Search", "Cox, first", "Time ratio"], rows)


def main() -> None:
    parts = {
        "nulls": nulls,
        "spread": spread,
        "relatives": relatives,
        "censoring": censoring,
        "panels": partial(false_selections, PANEL_DESIGNS, at_one=False),
    }
    warnings.filterwarnings("ignore", "Censoring hides|The response may be censored")
    run_parts(parts, seeded_parser(__doc__, seed=REPORT_SEED, repeats=200, is_parallel=True))


if __name__ == "__main__":
    main()
