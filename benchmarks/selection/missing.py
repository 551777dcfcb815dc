"""False selections when correlated predictors have gaps, by the rule that fills them.

Run ``python -m benchmarks.selection.missing [--repeats N] [--neighbours 0 2 8]``, with MQDI_DATA
set. Three predictors have a slope of one standard deviation of the errors each, which is strong
enough for a correlated predictor to seem to explain their gaps. Every rule sees the same data sets.
"""

import functools
import warnings
from collections.abc import Callable
from unittest import mock

import numpy as np
from scipy import stats

from benchmarks.selection.calibration import REPORT_SEED
from designs import real_studies
from designs.calibration import LEVELS, autoregression
from mqdi import MultiQuantileSubset
from mqdi._tables import filling_rules
from mqdi._tables.arrays import as_table
from tools.measure import markdown_table
from tools.parts import seeded_parser

N_ROWS, N_COLUMNS, N_TRUE = 400, 200, 3
SHARES = [0.05, 0.15, 0.3]
# A selection that is correlated this much with a true predictor stands for it, unless another does.
STAND_IN = 0.7


def blocks(size: int, correlation: float, rng: np.random.Generator) -> np.ndarray:
    """Draw blocks of equally correlated columns, and scatter them over the table."""
    common = rng.normal(size=(N_ROWS, N_COLUMNS // size)).repeat(size, axis=1)
    X = correlation**0.5 * common + (1 - correlation) ** 0.5 * rng.normal(size=common.shape)
    return X[:, rng.permutation(N_COLUMNS)]


@functools.cache
def _common_variants() -> np.ndarray:
    X = np.asarray(real_studies.read("N3finemapping.RData")["N3finemapping"]["X"])
    return X[:, X.std(axis=0) > 0.3]


def genotypes(rng: np.random.Generator) -> np.ndarray:
    start = rng.integers(_common_variants().shape[1] - N_COLUMNS)
    return _common_variants()[:, start : start + N_COLUMNS]


@functools.cache
def _expression() -> np.ndarray:
    return real_studies.load("eye").X.to_numpy()


DESIGNS: dict[str, Callable[[np.random.Generator], np.ndarray]] = {
    "Independent": functools.partial(blocks, 1, 0.0),
    "A chain, 0.9": lambda rng: autoregression(rng.normal(size=(N_ROWS, N_COLUMNS)), 0.9, axis=1),
    "Blocks of 20, 0.8": functools.partial(blocks, 20, 0.8),
    "All pairs, 0.3": functools.partial(blocks, N_COLUMNS, 0.3),
    "Real genotypes": genotypes,
    "Real gene expression": lambda _: _expression(),
}


def filled(X: np.ndarray, n_neighbours: int) -> np.ndarray:
    if n_neighbours == 0:
        return np.where(np.isnan(X), np.nanmean(X, axis=0), X)
    with mock.patch.object(filling_rules, "N_NEIGHBOURS", n_neighbours):
        return filling_rules.learn_fill_rule(as_table(X)).fill(as_table(X)).toarray()


def count(X: np.ndarray, seen: np.ndarray, y: np.ndarray, true: np.ndarray) -> tuple[int, int]:
    """Count the false selections and the effects that were found."""
    selected = MultiQuantileSubset(quantiles=LEVELS, n_jobs=1).fit(seen, y).support_
    closeness = np.abs(X[:, true].T @ X[:, selected]) / len(X)
    found = min(int((closeness > STAND_IN).any(axis=1).sum()), (closeness > STAND_IN).any(0).sum())
    return selected.sum() - found, found


def one_data_set(design: str, neighbours: list[int], rng: np.random.Generator) -> list[tuple]:
    X = stats.zscore(DESIGNS[design](rng))
    true = rng.choice(N_COLUMNS, N_TRUE, replace=False)
    y = X[:, true] @ rng.choice([-1, 1], N_TRUE) + rng.normal(size=len(X))
    draws, results = rng.random(X.shape), [count(X, X, y, true)]
    for share in SHARES:
        gapped = np.where(draws < share, np.nan, X)
        results += [count(X, filled(gapped, k), y, true) for k in neighbours]
    return results


def main() -> None:
    parser = seeded_parser(__doc__, seed=REPORT_SEED, repeats=50)
    parser.add_argument(
        "--neighbours", type=int, nargs="+", default=[0, filling_rules.N_NEIGHBOURS]
    )
    parser.add_argument("--designs", type=int, nargs="+", default=range(len(DESIGNS)))
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    rules = [f"{k} neighbours" if k else "means" for k in given.neighbours]
    header = ["Predictors", "Complete", *(f"{s:.0%}, {rule}" for s in SHARES for rule in rules)]
    rows = []
    for number in given.designs:
        design = list(DESIGNS)[number]
        rngs = np.random.default_rng([given.seed, number]).spawn(given.repeats)
        means = np.mean([one_data_set(design, given.neighbours, rng) for rng in rngs], axis=0)
        rows.append([design, *(f"{false:.2f} / {found:.1f}" for false, found in means)])
    print("False selections / effects found, of 3; 0.1 false selections were asked for.\n")
    print(markdown_table(header, rows))


if __name__ == "__main__":
    main()
