"""Hit rates, false selections and cost of the subset search.

Run ``python -m benchmarks.selection.search [paper noise allowance finance wide]``.
The default seed is for published figures: use another while changing the search.
"""

import functools
import itertools
import time
import warnings
from argparse import Namespace
from typing import Any

import numpy as np

from designs.calibration import LEVELS, Sample
from designs.discoveries import strong_effects
from designs.noise import NOISE_CASES
from mqdi import MultiQuantileBIC, MultiQuantileRegressor, MultiQuantileSubset, prediction_error
from mqdi.datasets import load_financial_indices, make_simulation
from tools.measure import (
    MEGABYTE,
    describe_machine,
    figure,
    in_fresh_process,
    markdown_table,
    mean_and_error,
    peak_memory,
)
from tools.parts import generators, run_parts, seeded_parser

REPORT_SEED = 2026
# PSR, FDR and AE of the DI rows (a) in Tables 2 to 4 of Dai, Müller and Carroll.
PUBLISHED = {
    ("complete", 100): "98.3 / 1.1 / 0.3",
    ("complete", 200): "98.2 / 0.7 / 0.3",
    ("incomplete", 100): "97.2 / 1.8 / 0.4",
    ("incomplete", 200): "91.3 / 0.8 / 0.4",
    ("incomplete_t", 100): "93.7 / 1.4 / 0.5",
    ("incomplete_t", 200): "89.7 / 0.7 / 0.5",
}
ALLOWANCES = (0.5, 1, 2, 5)
SPREAD_ONLY = 2  # x3, in every design
WIDE_SHAPE = {"experiments": 3, "rows": 500, "levels": 9, "true": 10}


def measure_fit(model: Any, data: Any) -> list[float]:
    """Return PSR, FDR, AE, whether the spread-only predictor was found, and CPU seconds."""
    start = time.process_time()
    model.fit(data.X, data.y)
    seconds = time.process_time() - start
    found = model.support_
    error = np.abs(model.coef_ - data.coef).sum(axis=2).mean()
    rates = [found[data.support].mean(), found[~data.support].mean()]
    return [100 * rates[0], 100 * rates[1], error, 100 * found[SPREAD_ONLY], seconds]


def paper(options: Namespace) -> str:
    """Fit the search and the BIC in turn to each data set of the six scenarios."""
    header = ["Design, p", "Paper's DI", "Search", "BIC", "x3: search, BIC", "ms: search, BIC"]
    tables = []
    for fit_intercept in (False, True):
        rows = []
        for number, ((design, p), published) in enumerate(PUBLISHED.items()):
            shared = {"quantiles": np.arange(1, 6) / 6, "fit_intercept": fit_intercept, "n_jobs": 1}
            models = [MultiQuantileSubset(**shared), MultiQuantileBIC(**shared)]
            results = []
            # The first data set is fitted twice, and its first fit warms up.
            for i in [0, *range(options.repeats)]:
                data = make_simulation(design, n_features=p, random_state=[options.seed, number, i])
                results.append([measure_fit(model, data) for model in models])
            search, bic = np.mean(results[1:], axis=0)
            rates = [f"{each[0]:.1f} / {each[1]:.2f} / {each[2]:.2f}" for each in (search, bic)]
            hits = f"{search[3]:.1f}, {bic[3]:.1f}"
            cost = f"{1e3 * search[4]:.0f}, {1e3 * bic[4]:.0f}"
            rows.append([f"{design}, {p}", published, *rates, hits, cost])
        tables += [f"PSR / FDR / AE with {fit_intercept=}", markdown_table(header, rows)]
    return "\n\n".join(tables)


def noise(options: Namespace) -> str:
    """Count the predictors selected where none has an effect."""
    rows = []
    for number, case in enumerate(NOISE_CASES):
        counts = case.count_selections(options.repeats, [options.seed, 100 + number])
        error = counts.std() / np.sqrt(options.repeats)
        rows.append([*map(str, case), f"{counts.mean():.3f} ({error:.3f})"])
    header = ["K", "M", "n", "p", "Predictors", "Response", "Experiments", "Selected (s.e.)"]
    return f"Pure noise at false_selections=0.1\n\n{markdown_table(header, rows)}"


def allowance(options: Namespace) -> str:
    """Count the false selections where more than the default are allowed."""
    rows = []
    for (n, p), n_true in itertools.product([(200, 2000), (60, 3000)], [0, 5]):
        counts = []
        for rng in generators(options, n, n_true):
            sample = strong_effects(rng, n, p, n_true)
            counts.append([count_false(sample, each) for each in ALLOWANCES])
        rows.append([f"{n} x {p:,}", str(n_true), *map(mean_and_error, np.transpose(counts))])
    header = ["Table", "Strong effects", *(f"Asked {each:g}" for each in ALLOWANCES)]
    return markdown_table(header, rows)


def count_false(sample: Sample, allowed: float) -> int:
    model = MultiQuantileSubset(quantiles=LEVELS, false_selections=allowed, n_jobs=1)
    return len(set(model.fit(**sample.fit).selected_) - sample.true)


def finance(_: Namespace) -> str:
    """Score the search and the unpenalised fit on the validation weeks."""
    data, levels = load_financial_indices(), np.arange(1, 20) / 20
    rows = []
    for name, model in {
        "Search": MultiQuantileSubset(quantiles=levels),
        "Unpenalised": MultiQuantileRegressor(alpha=0, quantiles=levels),
    }.items():
        errors = prediction_error(model.fit(data.X, data.y), data.X_valid, data.y_valid)
        rows.append([name, str(len(model.selected_)), *(f"{each:.1f}" for each in errors)])
    return markdown_table(["Method", "Size", *data.y.columns], rows)


def fit_wide(p: int, seed: int) -> list[str]:
    """Fit separate experiments with a few true predictors among p."""
    rng = np.random.default_rng([seed, p])
    n_experiments, n, n_levels, n_true = WIDE_SHAPE.values()
    X = [rng.standard_normal((n, p)) for _ in range(n_experiments)]
    y = [0.5 * table[:, :n_true].sum(axis=1) + rng.standard_normal(n) for table in X]
    model = MultiQuantileSubset(quantiles=np.arange(1, n_levels + 1) / (n_levels + 1))
    model.fit([table[:, :20] for table in X], y)
    wall, cpu = time.perf_counter(), time.process_time()
    _, memory = peak_memory(functools.partial(model.fit, X, y))
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    size = sum(table.nbytes for table in X)
    found = f"{model.support_[:n_true].sum()}, {model.support_[n_true:].sum()}"
    figures = [p, size / MEGABYTE, wall, cpu, 1 + memory.added / size, memory.peak / size]
    return [*map(figure, figures), found]


def wide(options: Namespace) -> str:
    """Measure time and memory as the predictors grow tenfold."""
    header = ["p", "Data, MB", "Seconds", "CPU seconds", "Data and fit / data", "Process / data"]
    rows = [in_fresh_process(fit_wide, p, options.seed) for p in (10_000, 100_000)]
    return f"{WIDE_SHAPE}\n\n{markdown_table([*header, 'True, false'], rows)}"


def main() -> None:
    warnings.simplefilter("ignore", UserWarning)
    print(describe_machine())
    parser = seeded_parser(__doc__, seed=REPORT_SEED, repeats=400)
    run_parts((paper, noise, allowance, finance, wide), parser)


if __name__ == "__main__":
    main()
