"""Time this checkout beside another release: the import, the first fit, and some ordinary fits.

Run ``python -m benchmarks.speed.releases FOLDER``, where FOLDER is a checkout of that release.
Each gets an empty cache of compiled code, and the two take turns in fresh processes.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

LEVELS = [0.1, 0.3, 0.5, 0.7, 0.9]
ROUNDS = 4


def seconds(work: Callable[[], Any], runs: int = 1) -> float:
    times = []
    for _ in range(runs):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def measure() -> dict[str, float]:
    found = {"`import mqdi`": seconds(partial(__import__, "mqdi"))}
    import mqdi

    found["The import, with that of an estimator"] = found["`import mqdi`"] + seconds(
        lambda: mqdi.MultiQuantileRegressor
    )
    import numpy as np

    def draw(n: int, p: int) -> tuple[Any, Any]:
        rng = np.random.default_rng([n, p])
        X = rng.standard_normal((n, p))
        return X, X[:, :4].sum(axis=1) + rng.standard_t(3, n)

    warnings.simplefilter("ignore")
    found["The first fit"] = seconds(partial(mqdi.MultiQuantileRegressor(0.1).fit, *draw(50, 5)))
    path = partial(mqdi.fit_path, alphas=30, quantiles=LEVELS, penalty="lasso")
    unpenalised = mqdi.MultiQuantileRegressor(0, quantiles=LEVELS).fit

    def search(X: Any, y: Any) -> None:
        mqdi.MultiQuantileSubset(quantiles=LEVELS).fit(X, y)

    def intervals(X: Any, y: Any) -> None:
        mqdi.infer(unpenalised(X, y), X, y).summary()

    for name, fit, n, p, runs in [
        ("Lasso path", path, 100, 200, 30),
        ("Lasso path", path, 200, 5000, 10),
        ("Lasso path", path, 5000, 100, 5),
        ("Unpenalised", unpenalised, 200, 5, 30),
        ("Unpenalised", unpenalised, 300_000, 20, 2),
        ("Unpenalised", unpenalised, 3000, 300, 2),
        ("`MultiQuantileBIC`", mqdi.MultiQuantileBIC(quantiles=LEVELS).fit, 500, 1000, 3),
        ("`MultiQuantileCV`", mqdi.MultiQuantileCV(quantiles=LEVELS).fit, 200, 50, 3),
        ("`MultiQuantileSubset`", search, 100, 100, 10),
        ("`MultiQuantileSubset`", search, 500, 5000, 3),
        ("`MultiQuantileShrinkage`", mqdi.MultiQuantileShrinkage(quantiles=LEVELS).fit, 200, 50, 3),
        ("A fit with `infer`", intervals, 500, 5, 10),
        ("A fit with `infer`", intervals, 20_000, 20, 2),
    ]:
        found[f"{name}, {n:,} x {p:,}"] = seconds(partial(fit, *draw(n, p)), runs)
    return found


def main(other: str) -> None:
    from tools.measure import describe_machine, figure, markdown_table

    folders = [Path(__file__).parents[2], Path(other)]
    results: list[list[dict[str, float]]] = [[], []]
    with tempfile.TemporaryDirectory() as cache:
        for _ in range(ROUNDS):
            for folder, found in zip(folders, results, strict=True):
                environment = os.environ | {"PYTHONPATH": str(folder), "NUMBA_CACHE_DIR": cache}
                output = subprocess.check_output([sys.executable, __file__], env=environment)
                found.append(json.loads(output))
    rows = []
    for name in results[0][0]:
        rounds = slice(1 if name == "The first fit" else None)
        ours, theirs = (min(each[name] for each in found[rounds]) for found in results)
        rows.append([name, *map(figure, [ours, theirs, ours / theirs])])
    print(describe_machine())
    print(markdown_table(["Work", "This release, s", "The other, s", "Share"], rows))


if __name__ == "__main__":
    if sys.argv[1:]:
        main(sys.argv[1])
    else:
        print(json.dumps(measure()))
