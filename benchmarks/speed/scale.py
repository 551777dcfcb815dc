"""Large, tied and sparse problems, growth with size, threads and start-up, against their targets.

``python -m benchmarks.speed.scale [PART ...]``. Every part runs through the public estimators.
"""

import argparse
import contextlib
import os
import signal
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

import mqdi
from mqdi.datasets import load_financial_indices
from tools.measure import (
    MEGABYTE,
    describe_machine,
    figure,
    in_fresh_process,
    markdown_table,
    peak_memory,
    time_runs,
)
from tools.parts import parse_parts

Row = tuple[str, str, str, bool]  # The work, what was measured, the target, and whether it holds.
SLOPES = np.array([0.4, 0.6, 0.15, 0.85, 0.8])


def levels(count: int) -> np.ndarray:
    return np.arange(1, count + 1) / (count + 1)


def draw(n: int, p: int, responses: int = 1, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Draw normal predictors, of which five act on each response."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p))
    return X, (X[:, :5] @ SLOPES)[:, None] + rng.standard_normal((n, responses))


def cost(work: Callable[[], Any], runs: int = 5) -> tuple[float, float]:
    """Return the median seconds and the added bytes of some work, once the solver is loaded."""
    warnings.simplefilter("ignore")
    for estimator in (mqdi.MultiQuantileBIC, mqdi.MultiQuantileSubset):
        estimator().fit(*draw(40, 10, 2))
    timing, memory = peak_memory(lambda: time_runs(work, runs=1))
    if runs > 1:
        timing = time_runs(work, runs, budget=5)
    return timing.median, memory.added


def _wide_cost(name: str, shared: bool) -> tuple[float, float, float]:
    if shared:
        X, y = draw(500, 100_000, 3)
        size = X.nbytes
    else:
        X, y = map(list, zip(*(draw(500, 100_000, seed=k) for k in range(3)), strict=True))
        size = sum(table.nbytes for table in X)
    return *cost(lambda: getattr(mqdi, name)(quantiles=levels(9)).fit(X, y), runs=1), size


def wide() -> Iterator[Row]:
    for name in ("MultiQuantileBIC", "MultiQuantileSubset"):
        for shared, form in [(False, "three tables"), (True, "three responses on one table")]:
            seconds, added, size = in_fresh_process(_wide_cost, name, shared)
            ratio = 1 + added / size
            yield (
                f"`{name}`, 500 x 100,000, 9 levels, {form}",
                f"{figure(seconds)} s; peak {ratio:.2f} times the data",
                "60 s; 2.5 times",
                seconds < 60 and ratio < 2.5,
            )


def _path_cost(n: int, p: int, responses: int, n_levels: int) -> tuple[float, float]:
    X, y = draw(n, p, responses)
    # Down to the noise, where false predictors begin to enter, whatever the shape.
    alphas = np.geomspace(0.25, 0.5 * np.sqrt(np.log(p) / n), 30)
    options = {"quantiles": levels(n_levels), "penalty": "lasso", "max_predictors": p}
    return cost(lambda: mqdi.fit_path(X, y, alphas, **options))


def growth() -> Iterator[Row]:
    # The small table fits in the processor's cache, and ten times its size does not.
    small, large = (2000, 1000, 1, 5), (20_000, 1000, 1, 5)
    names = ("rows", "columns", "responses", "levels")
    for base, axes in [(small, range(4)), (large, [0])]:
        seconds, added = in_fresh_process(_path_cost, *base)
        for axis in axes:
            shape = [10 * size if k == axis else size for k, size in enumerate(base)]
            more_seconds, more_added = in_fresh_process(_path_cost, *shape)
            slower, larger = more_seconds / seconds, more_added / added
            yield (
                f"Ten times the {names[axis]} of a lasso path on {base[0]:,} x 1,000 at 5 levels",
                f"{slower:.1f} times the time; {larger:.1f} times the memory",
                "15; 11",
                slower <= 15 and larger <= 11,
            )


def _formula_cost(has_formula: bool) -> tuple[float, float]:
    X, y = draw(200, 20_000)
    model = mqdi.MultiQuantileSubset(quantiles=levels(5), formula="y ~ ." if has_formula else None)
    data = [pd.DataFrame(X).add_prefix("x").assign(y=y)] if has_formula else [X, y[:, 0]]
    return cost(lambda: model.fit(*data), runs=15)


def formula() -> Iterator[Row]:
    plain, with_formula = (in_fresh_process(_formula_cost, each) for each in (False, True))
    slower, larger = np.divide(with_formula, plain)
    yield (
        "`y ~ .` on 200 x 20,000 against arrays, by the search at 5 levels",
        f"{slower:.2f} times the time ({figure(plain[0])} s); {larger:.2f} times the memory",
        "2; 2",
        max(slower, larger) <= 2,
    )


def _shrinkage_cost(n: int, p: int, responses: int, n_sites: int) -> tuple[float, float]:
    X, y = draw(n, p, responses)
    data = {"y": y} if n_sites == 1 else {"y": y[:, 0], "experiment": np.arange(n) % n_sites}
    model = mqdi.MultiQuantileShrinkage(levels(5))
    timing, memory = peak_memory(lambda: time_runs(lambda: model.fit(X, **data), runs=1))
    return timing.median, memory.peak


def shrinkage() -> Iterator[Row]:
    wide, tall = (100, 20_000, 3, 1), (100_000, 200, 1, 100)
    # Each large shape, with the smaller ones that it is ten times as large as.
    for large, what, smaller in [
        (wide, "100 x 20,000, three responses", {"columns": (100, 2000, 3, 1)}),
        (
            tall,
            "100,000 x 200, 100 experiments",
            {"rows": (10_000, 200, 1, 100), "experiments": (10_000, 200, 1, 10)},
        ),
    ]:
        seconds, peak = in_fresh_process(_shrinkage_cost, *large)
        measured = f"{figure(seconds)} s; {figure(peak / MEGABYTE)} MB in all"
        holds = seconds < 60 and peak < 2000 * MEGABYTE
        yield f"`MultiQuantileShrinkage`, {what}", measured, "60 s; 2,000 MB", holds
        for axis, shape in smaller.items():
            ratio = seconds / in_fresh_process(_shrinkage_cost, *shape)[0]
            yield f"That against a tenth of the {axis}", f"{ratio:.1f} times", "15", ratio <= 15


def ties() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    for n, p in [(100, 200), (200, 5000), (5000, 100)]:
        genotypes = rng.binomial(2, rng.uniform(0.05, 0.5, p), (n, p)).astype(float)
        counts = rng.poisson(np.exp(0.5 * genotypes[:, :5] @ SLOPES)).astype(float)
        continuous, tied = (
            cost(lambda data=data: mqdi.fit_path(*data, quantiles=levels(5), penalty="lasso"))[0]
            for data in (draw(n, p), (genotypes, counts))
        )
        yield (
            f"Default lasso path on genotypes and counts, {n:,} x {p:,}, 5 levels",
            f"{tied / continuous:.2f} times the time of continuous data",
            "3 times",
            tied <= 3 * continuous,
        )


def _sparse_cost(n: int, p: int) -> tuple[float, float, int]:
    rng = np.random.default_rng(0)
    count = n * p // 500
    places = (rng.integers(n, size=count), rng.integers(p, size=count))
    X = sparse.csr_array((rng.standard_normal(count), places), shape=(n, p))
    y = X[:, :20] @ np.full(20, 3.0) + rng.standard_normal(n)
    model = mqdi.MultiQuantileBIC(quantiles=levels(3), max_predictors=200)
    return *cost(lambda: model.fit(X, y), runs=1), int(model.support_[:20].sum())


def sparse_table() -> Iterator[Row]:
    n, p = 20_000, 50_000
    seconds, added, found = in_fresh_process(_sparse_cost, n, p)
    yield (
        "`MultiQuantileBIC(max_predictors=200)`, sparse 20,000 x 50,000, 0.2% filled, 3 levels",
        f"{figure(seconds)} s; {figure(added / MEGABYTE)} MB; {found} of 20 true predictors",
        f"not dense ({figure(8 * n * p / MEGABYTE)} MB)",
        added < 8 * n * p / 10,
    )


def threads() -> Iterator[Row]:
    try:
        data = load_financial_indices()
    except FileNotFoundError as error:
        print(f"Threads are not timed. {error}", file=sys.stderr)
        return
    paper = {"alphas": np.exp(np.linspace(-0.8, -2.9, 40)), "standardize": False}
    for name, options in [("the paper's settings", paper), ("defaults", {})]:
        models = [mqdi.MultiQuantileBIC(quantiles=levels(19), n_jobs=k, **options) for k in (1, 2)]
        # Taking turns spreads a shared machine's slow spells over both.
        turns = [
            [cost(lambda each=each: each.fit(data.X, data.y), runs=1)[0] for each in models]
            for _ in range(31)
        ]
        one, two = np.median(turns, axis=0)
        yield (
            f"Two threads against one: SCAD with MQBIC on the financial data, {name}",
            f"{one / two:.2f} times faster ({figure(one)} s, {figure(two)} s)",
            "1.6 times",
            one / two >= 1.6,
        )


_FIRST_FIT = """
import time, numpy, mqdi
X = numpy.random.default_rng(0).normal(size=(50, 10))
model = mqdi.MultiQuantileBIC()  # This is when its modules are imported.
start = time.perf_counter()
model.fit(X[:, 1:], X[:, 0] + X[:, 1])
print(time.perf_counter() - start)
"""


def start_up() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as cache:
        environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
        for name, target in [("after installing", 20), ("in a later process", 1)]:
            command = [sys.executable, "-c", _FIRST_FIT]
            seconds = float(subprocess.check_output(command, env=environment))
            yield f"First fit {name}", f"{figure(seconds)} s", f"{target} s", seconds < target


def _interrupt_delay(after: float) -> float:
    X, y = draw(3000, 2000)
    mqdi.MultiQuantileRegressor().fit(X[:21, :2], y[:21])
    signal.signal(signal.SIGALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_REAL, after)
    start = time.perf_counter()
    with contextlib.suppress(KeyboardInterrupt):
        mqdi.MultiQuantileRegressor(alpha=1e-4, quantiles=levels(19)).fit(X, y)
    return time.perf_counter() - start - after


def interrupt() -> Iterator[Row]:
    longest = max(in_fresh_process(_interrupt_delay, after) for after in (0.5, 1.3, 2.9, 6.1))
    work = "Ctrl-C in a dense 3,000 x 2,000 fit, the slowest of four"
    yield work, f"{figure(longest)} s", "1 s", longest < 1


PARTS = {
    part.__name__: part
    for part in (wide, growth, formula, shrinkage, ties, sparse_table, threads, start_up, interrupt)
}


def main() -> None:
    names = parse_parts(PARTS, argparse.ArgumentParser(description=__doc__)).parts
    rows = [(*row, "yes" if holds else "no") for name in names for *row, holds in PARTS[name]()]
    print(
        describe_machine(), markdown_table(["Work", "Measured", "Target", "Met"], rows), sep="\n\n"
    )


if __name__ == "__main__":
    main()
