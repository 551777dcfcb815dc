"""Held-out loss on real survival studies, beside glmnet's Cox model.

Run ``python -m benchmarks.censoring.held_out``. It needs `MQDI_DATA`, and R with glmnet.
"""

import argparse
import subprocess
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.model_selection import KFold

import mqdi
from benchmarks.censoring.studies import NAMES, SurvivalStudy, load
from tools.measure import describe_machine, markdown_table
from tools.parts import parse_parts

MODELS = {
    "Shrinkage": mqdi.MultiQuantileShrinkage(),
    "CV": mqdi.MultiQuantileCV(
        penalty="lasso", cv=KFold(5, shuffle=True, random_state=0), n_jobs=1
    ),
    "Subset": mqdi.MultiQuantileSubset(n_jobs=1),
}
COX = ["Cox ridge", "Cox lasso"]
# Times are cut off where the chance of still being followed falls to this.
LEAST_FOLLOWED = 0.2


def ours(model: Any, train: SurvivalStudy, test: SurvivalStudy) -> np.ndarray:
    model.set_params(quantiles=train.levels, noncrossing=True)
    model.fit(train.X, train.y, experiment=train.cohort, event=train.event)
    return model.predict(test.X, experiment=test.cohort)


def cox(train: SurvivalStudy, test: SurvivalStudy) -> list[np.ndarray]:
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "train"), np.c_[train.y, train.event, train.cohort, train.X])
        np.savetxt(Path(folder, "new"), np.c_[test.cohort, test.X])
        command = ["Rscript", Path(__file__).with_name("cox.R"), folder, *map(str, train.levels)]
        subprocess.run(command, check=True, capture_output=True)
        return [np.loadtxt(Path(folder, name)) for name in "01"]


def curve(y: np.ndarray, is_seen: np.ndarray) -> Any:
    return stats.ecdf(stats.CensoredData.right_censored(y, ~is_seen))


def no_predictors(train: SurvivalStudy, test: SurvivalStudy) -> np.ndarray:
    found = np.empty((len(test.y), len(train.levels)))
    for cohort in np.unique(train.cohort):
        own = train.take(train.cohort == cohort)
        law = curve(own.y, own.event).cdf
        places = law.probabilities[:-1].searchsorted(train.levels)
        found[test.cohort == cohort] = law.quantiles[places]
    return found


def weighted_losses(study: SurvivalStudy, rows: np.ndarray, predictions: np.ndarray) -> np.ndarray:
    """Return each row's check loss, (n, M), weighted by the inverse chance of being followed.

    This shares nothing with mqdi's own loss, which would favour a Cox model or mqdi.
    """
    ends, weights = np.empty((2, len(study.y)))
    for cohort in np.unique(study.cohort):
        own = study.cohort == cohort
        # A censored time that ties with an event comes after it.
        followed = curve(study.y[own] + 1e-9 * ~study.event[own], ~study.event[own]).sf
        ends[own] = followed.quantiles[followed.probabilities >= LEAST_FOLLOWED][-1] - 2e-9
        weights[own] = 1 / followed.evaluate(np.minimum(study.y[own], ends[own]))
    weights *= study.event | (study.y >= ends)
    residuals = (np.minimum(study.y, ends)[rows] - np.minimum(predictions.T, ends[rows])).T
    return weights[rows, None] * residuals * (np.array(study.levels) - (residuals < 0))


def judge(study: SurvivalStudy, seed: int) -> tuple[np.ndarray, float]:
    """Return each method's loss over that of no predictors, and the share of hidden predictions."""
    draws = pd.Series(np.random.default_rng(seed).random(len(study.y)))
    folds = (draws.groupby(study.cohort).rank().to_numpy() % 4).astype(int)
    totals, hidden = 0.0, []
    for rows in folds == np.arange(4)[:, None]:
        train, test = study.take(~rows), study.take(rows)
        found = [ours(model, train, test) for model in MODELS.values()]
        found += [*cox(train, test), no_predictors(train, test)]
        losses = np.array([weighted_losses(study, rows, each) for each in found])
        is_seen = ~np.isnan(losses).any(axis=0)
        totals += losses[:, is_seen].sum(axis=1)
        hidden.append(1 - is_seen.mean())
    return totals[:-1] / totals[-1], float(np.mean(hidden))


def print_row(name: str, losses: np.ndarray, hidden: str) -> None:
    print("|", name, *(f"| {each:.3f}" for each in losses), "|", hidden, "|", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=2027)
    options = parse_parts(NAMES, parser)
    warnings.simplefilter("ignore")
    print(describe_machine())
    print(markdown_table(["Study", *MODELS, *COX, "Hidden"], []))
    found = []
    for name in options.parts:
        losses, hidden = judge(load(name), options.seed)
        found.append(losses)
        print_row(name, losses, f"{hidden:.0%}")
    print_row("Geometric mean", stats.gmean(found), "")


if __name__ == "__main__":
    main()
