"""Held-out check loss on real studies, beside other linear models and boosting.

Run ``python -m benchmarks.prediction.held_out [development] [held-out]``. The first part needs
`MQDI_DATA`, and the second `--data`, a folder with the files that docs/reference/studies.md lists.
"""

import argparse
import json
import time
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.prediction.rivals import LEVELS, METHODS, Method, own_quantiles, responses
from designs import held_out_studies, real_studies
from designs.real_studies import RealStudy
from tools.measure import describe_machine, markdown_table
from tools.parts import parse_parts

N_SPLITS = 5
MEAN_MODELS = ["Ridge", "Elastic net"]


def split(study: RealStudy, seed: list[int]) -> tuple[RealStudy, RealStudy]:
    """Hold out a quarter of each experiment's rows."""
    n = len(study.X)
    sites = np.zeros(n) if study.experiment is None else study.experiment
    ranks = pd.Series(np.random.default_rng(seed).random(n)).groupby(sites).rank(pct=True)

    def take(rows: np.ndarray) -> RealStudy:
        labels = None if study.experiment is None else study.experiment[rows]
        return RealStudy(study.X[rows], study.y[rows], labels)

    return take((ranks > 0.25).to_numpy()), take((ranks <= 0.25).to_numpy())


def check_loss(test: RealStudy, predictions: np.ndarray) -> np.ndarray:
    """Return each response's summed loss."""
    residuals = responses(test)[:, :, None] - predictions
    return np.maximum(LEVELS * residuals, (LEVELS - 1) * residuals).sum(axis=(0, 2))


def judge(method: Method, study: RealStudy, seed: int) -> dict[str, float]:
    """Return the loss over that of no predictors, the 80% band's coverage, and a fit's seconds."""
    ratios, covered, seconds = [], [], []
    for number in range(N_SPLITS):
        train, test = split(study, [seed, number])
        start = time.perf_counter()
        predictions = method(train, test)
        seconds.append(time.perf_counter() - start)
        if np.isnan(predictions).any():
            return dict.fromkeys(["loss", "coverage", "seconds"], np.nan)
        ratios.append(check_loss(test, predictions) / check_loss(test, own_quantiles(train, test)))
        y = responses(test)
        covered.append((predictions[:, :, 0] <= y) & (y <= predictions[:, :, -1]))
    return {"loss": np.mean(ratios), "coverage": np.mean(covered), "seconds": np.median(seconds)}


def compare(
    names: Iterable[str], load: Callable[[str], RealStudy], options: argparse.Namespace
) -> str:
    results = {}
    for name in names:
        study = load(name)
        for method in options.methods:
            kept = options.keep and options.keep / f"{name}-{method}-{options.seed}.json"
            if kept and kept.exists():
                results[name, method] = json.loads(kept.read_text())
                continue
            results[name, method] = judge(METHODS[method], study, options.seed)
            if kept:
                kept.write_text(json.dumps(results[name, method]))
    figures = pd.DataFrame(results).T
    losses = figures["loss"].unstack(sort=False)[options.methods]
    ours = figures.xs("Shrinkage", level=1)
    linear = losses.drop(columns=["Shrinkage", "Boosting"], errors="ignore")
    losses["Over the best linear rival"] = ours["loss"] / linear.min(axis=1)
    losses["Over ridge or net"] = ours["loss"] / losses.filter(MEAN_MODELS).min(axis=1)
    losses.loc["Geometric mean"] = stats.gmean(losses)
    text = losses.map(lambda value: "" if np.isnan(value) else f"{value:.3f}")
    text["80% band covers"] = (100 * ours["coverage"]).map("{:.1f}".format)
    text["Seconds"] = ours["seconds"].map("{:.2f}".format)
    rows = [[str(name), *row] for name, row in text.fillna("").iterrows()]
    return markdown_table(["Study", *text.columns], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of the held-out studies")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--seed", type=int, default=2027)
    parser.add_argument("--keep", type=Path, help="a folder in which to keep and reuse results")
    options = parse_parts(["development", "held-out"], parser, "development")
    parts = {
        "development": (real_studies.NAMES, real_studies.load),
        "held-out": (held_out_studies.NAMES, partial(held_out_studies.load, folder=options.data)),
    }
    if "held-out" in options.parts and not options.data:
        parser.error("held-out needs --data")
    options.methods = list(dict.fromkeys(["Shrinkage", *options.methods]))
    if options.keep:
        options.keep.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore")
    print(describe_machine())
    for part in options.parts:
        print(f"\n{compare(*parts[part], options)}", flush=True)


if __name__ == "__main__":
    main()
