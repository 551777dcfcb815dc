"""Large models, exact and with `tol`, beside quantreg, conquer and rqPen in one run.

Run ``python -m benchmarks.speed.large [unpenalised paths factor studies] [--only-ours]``.
Predictors are AR(0.5) unless stated, and errors are t on 3 degrees of freedom. The last part needs
`MQDI_DATA`.
"""

import argparse
import time
import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import mqdi
from benchmarks.speed.peer_cases import Case, Workload, lasso_grid
from benchmarks.speed.peer_solvers import Result, Solver, fit_ours, installed_version, run
from designs import real_studies
from designs.calibration import autoregression
from tools.measure import describe_machine, figure, markdown_table, peak_memory, time_runs
from tools.parts import run_parts

LEVELS = (0.1, 0.3, 0.5, 0.7, 0.9)
UNPENALISED = [(5000, 500), (20_000, 500), (10_000, 1500)]
# Rows, columns, their correlation, the true ones, and the grid's last share of its first penalty.
PATHS = [(500, 1000, 0.95, 20, 0.02), (1000, 2000, 0.5, 200, 0.05), (5000, 1000, 0.5, 500, 0.01)]
TOLERANCES = (0.05, 0.03, 0.02, 0.01, 0.005)


def draw(n: int, p: int, correlation: float, n_true: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng([n, p])
    X = np.ascontiguousarray(autoregression(rng.standard_normal((n, p)), correlation, axis=1))
    true = rng.choice(p, n_true, replace=False)
    return X, X[:, true] @ rng.standard_normal(n_true) + rng.standard_t(3, n)


def ours(case: Case, work: Workload, tol: float | None = None) -> Result:
    method = partial(fit_ours, penalty="lasso", tol=tol)
    return run(Solver("mqdi", "", "exact", method, least_runs=2), case, work)


def peer(package: str, method: str, case: Case, work: Workload) -> Result:
    return run(Solver(package, method, "exact", method, least_runs=1), case, work)


def has_peer(options: argparse.Namespace, package: str) -> bool:
    return not options.only_ours and installed_version(package) is not None


def excess(result: Result, exact: Result) -> float:
    return float(np.median(result.objectives / exact.objectives - 1))


def beside(case: Case, work: Workload, exact: Result, rival: Result | None) -> list[str]:
    """Time our fit at the tolerance of an approximate peer's own median excess."""
    tol = 1e-3 if rival is None else excess(rival, exact)
    loose = ours(case, work, tol)
    theirs = np.nan if rival is None else rival.timing.median
    seconds = [theirs, loose.timing.median, theirs / loose.timing.median]
    return [f"{tol:.1e}", f"{excess(loose, exact):.1e}", *map(figure, seconds)]


def unpenalised(options: argparse.Namespace) -> str:
    rows, has_peers = [], has_peer(options, "quantreg")
    for n, p in UNPENALISED:
        case = Case("unpenalised", n, p, (0.5,))
        work = Workload(*draw(n, p, 0.5, p), np.array(case.levels), np.zeros(1))
        exact = ours(case, work)
        # With so many columns, quantreg's preprocessing and its simplex are far slower than this.
        theirs = peer("quantreg", "quantreg_fn", case, work).timing.median if has_peers else np.nan
        seconds = [exact.timing.median, theirs, theirs / exact.timing.median]
        conquer = peer("conquer", "conquer", case, work) if has_peers else None
        rows.append([f"{n:,} x {p:,}", *map(figure, seconds), *beside(case, work, exact, conquer)])
    exact_part = ["Unpenalised median", "mqdi, s", "quantreg, s", "Ratio"]
    loose_part = ["conquer's excess", "Ours at that `tol`", "conquer, s", "mqdi, s", "Ratio"]
    return markdown_table([*exact_part, *loose_part], rows)


def paths(options: argparse.Namespace) -> str:
    rows = []
    for n, p, correlation, n_true, depth in PATHS:
        case, (X, y) = Case("lasso", n, p, LEVELS), draw(n, p, correlation, n_true)
        work = Workload(X, y, np.array(LEVELS), lasso_grid(X, y, np.array(LEVELS), depth))
        exact_seconds, best, _ = lasso_path(case, work, None)
        theirs, their_excess = np.nan, np.full(2, 4e-3)
        if has_peer(options, "rqPen"):
            rqpen = peer("rqPen", "rqpen_huber", case, work)
            theirs, their_excess = rqpen.timing.median, median_and_mean(rqpen.objectives / best - 1)
        for tol in TOLERANCES:  # The loosest at which we are as accurate as rqPen.
            seconds, objectives, gaps = lasso_path(case, work, tol)
            if ((our_excess := median_and_mean(objectives / best - 1)) <= their_excess).all():
                break
        is_early = gaps > 1e-8 * best
        looseness = np.median(gaps[is_early] / (objectives - best)[is_early])
        title = f"{n:,} x {p:,}, AR({correlation}), {n_true} true, to {depth}"
        row = [title, figure(theirs), "{:.2%}, {:.2%}".format(*their_excess)]
        row += [
            figure(exact_seconds),
            figure(theirs / exact_seconds),
            str(tol),
            "{:.2%}, {:.2%}".format(*our_excess),
        ]
        rows.append([*row, *map(figure, [seconds, theirs / seconds, looseness])])
    header = ["Lasso paths", "rqPen, s", "Its excess", "Exact, s", "Ratio", "`tol`", "Our excess"]
    return markdown_table([*header, "mqdi, s", "Ratio", "Proven gap over excess"], rows)


def median_and_mean(values: np.ndarray) -> np.ndarray:
    return np.array([np.median(values), np.mean(values)])


def lasso_path(case: Case, work: Workload, tol: float | None) -> tuple[float, Any, Any]:
    """Return the seconds of one run, and each fit's objective and duality gap."""
    options = {"quantiles": LEVELS, "penalty": "lasso", "standardize": False, "tol": tol}
    start = time.perf_counter()
    path = mqdi.fit_path(work.X, work.y, work.alphas, **options)
    seconds = time.perf_counter() - start
    fits = np.concatenate([path.intercept[..., None], path.coef], axis=3)[:, 0].swapaxes(0, 1)
    objectives = case.objectives(work, work.sample(None), fits.reshape(work.n_fits, -1))
    return seconds, objectives, path.duality_gap[:, 0].T.ravel()


def factor(options: argparse.Namespace) -> str:
    n, n_levels, rng = 100_000, 1000, np.random.default_rng(0)
    X, y = draw(n, 10, 0.5, 10)
    codes = rng.integers(n_levels, size=n)
    y = y + rng.standard_normal(n_levels)[codes]
    table = pd.DataFrame(X).add_prefix("x").assign(level=pd.Categorical(codes))
    fit = partial(mqdi.MultiQuantileRegressor(0).fit, table, y)
    _, memory = peak_memory(fit)
    seconds, theirs = time_runs(fit, 3).median, np.nan
    if has_peer(options, "quantreg"):
        dense = pd.get_dummies(table, drop_first=True).to_numpy(float)
        case = Case("unpenalised", *dense.shape, (0.5,))
        work = Workload(dense, y, np.array(case.levels), np.zeros(1))
        theirs = peer("quantreg", "quantreg_sfn", case, work).timing.median
    row = [*map(figure, [seconds, theirs, theirs / seconds, memory.added / 1e6])]
    return markdown_table(["mqdi, s", "quantreg's `sfn`, s", "Ratio", "mqdi, MB"], [row])


def studies(options: argparse.Namespace) -> str:
    rows, levels = [], [0.1, 0.25, 0.5, 0.75, 0.9]
    kinds = [mqdi.MultiQuantileSubset, mqdi.MultiQuantileCV, mqdi.MultiQuantileShrinkage]
    for name in real_studies.NAMES:
        X, y, sites = real_studies.load(name)

        def fit(kind: Any, X: Any = X, y: Any = y, sites: Any = sites) -> None:
            getattr(kind(quantiles=levels).fit(X, y, experiment=sites), "credible_sets_", None)

        seconds = [time_runs(partial(fit, kind), 3, budget=2).median for kind in kinds]
        shape = f"{len(X):,} x {X.shape[1]:,}"
        rows.append([name, shape, *map(figure, seconds)])
    return markdown_table(["Study", "Table", "Subset", "CV", "Shrinkage"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only-ours", action="store_true", help="leave out the peers")
    warnings.simplefilter("ignore", UserWarning)
    mqdi.MultiQuantileRegressor(0.1).fit(*draw(50, 5, 0.5, 2))  # compiles
    print(describe_machine())
    run_parts((unpenalised, paths, factor, studies), parser)


if __name__ == "__main__":
    main()
