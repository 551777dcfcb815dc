"""How the search's results move with each constant that was set by hand.

Run ``python -m benchmarks.selection.sensitivity [--repeats N]``. Every variant sees the same data
sets.
"""

import warnings
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.selection.calibration import REPORT_SEED
from designs import calibration as designs
from designs.calibration import LEVELS, Sample, autoregression, count
from mqdi import MultiQuantileSubset
from mqdi._selection.hypotheses import SHARES
from mqdi.datasets import make_simulation
from tools.measure import markdown_table
from tools.parts import generators, seeded_parser

Variants = dict[str, tuple[str, Any]]


def paper(rng: np.random.Generator) -> Sample:
    data = make_simulation("incomplete", n_features=200, random_state=rng)
    true = frozenset(data.X["first"].columns[data.support])
    return Sample({"X": data.X, "y": data.y}, {"quantiles": data.quantiles}, true)


def weak(sample: Sample, slope: float) -> Sample:
    """Give the first three columns effects that are hard to find."""
    X, errors = sample.fit["X"], sample.fit["y"]
    shift = slope * (X[:, :3] / X[:, :3].std(axis=0)).sum(axis=1)
    y = errors + np.multiply.outer(shift, errors.std(axis=0))
    return sample._replace(fit=sample.fit | {"y": y}, true=frozenset(["x0", "x1", "x2"]))


def small_sites(rng: np.random.Generator) -> Sample:
    fit = {"X": rng.normal(size=(300, 50)), "y": rng.normal(size=300)}
    return weak(Sample(fit | {"experiment": np.arange(300) // 50}, {}), 0.25)


def correlated(rng: np.random.Generator) -> Sample:
    X = autoregression(rng.normal(size=(200, 100)), 0.9, axis=1)
    y = 0.4 * X[:, 5::20].sum(axis=1) + rng.normal(size=200)
    return Sample({"X": X, "y": y}, {}, frozenset(f"x{j}" for j in range(5, 100, 20)))


def shares_without(form: str | None = None, contrast: int | None = None) -> dict[str, Any]:
    return {
        name: {
            kinds: share * (name != form and kinds != (contrast,)) for kinds, share in own.items()
        }
        for name, own in SHARES.items()
    }


def each_way(module: str, **values: tuple[Any, ...]) -> Variants:
    return {f"`{name}` {v}": (f"{module}.{name}", v) for name, own in values.items() for v in own}


SHARE_VARIANTS: Variants = {
    name: ("hypotheses.SHARES", value)
    for name, value in {
        "Equal shares": {form: dict.fromkeys(own, 1.0) for form, own in SHARES.items()},
        "No pooled tests": shares_without("pooled"),
        "No tests of one sign": shares_without("common"),
        "No tests of spread alone": shares_without(contrast=1),
    }.items()
}
STUDIES: list[tuple[Variants, dict[str, Callable[[np.random.Generator], Sample]]]] = [
    (SHARE_VARIANTS, {"The paper's": paper, "Six small sites": small_sites}),
    (
        each_way(
            "calibration.p_values", SIGN_FLIP_P_DIVISOR=(1, 16), MAX_VARIANCE_INFLATION=(1, 2)
        ),
        {"The paper's": paper, "Noisy rows": lambda rng: weak(designs.noisy_rows(rng, False), 0.5)},
    ),
    (
        each_way("calibration.units", RUN_FACTOR=(0.75, 3)),
        {"AR(0.8) series": lambda rng: weak(designs.time_series(rng, False), 0.5)},
    ),
    (
        each_way(
            "stepwise",
            N_LEADERS=(3, 12),
            JOINT_ENTRY_MAX_R=(0.15, 0.6),
            SWAP_MIN_R2=(0.2, 0.8),
            N_NEAR_MISSES=(2, 8),
            NO_REFIT_MARGIN=(1.5, 6),
        ),
        {"AR(0.9) predictors": correlated},
    ),
]
PRIORS: Variants = each_way("posterior.regression", LEAST_SQUARED_EFFECT=(7, 28)) | each_way(
    "posterior.responses", BANDWIDTH=(1, 6)
)


def under(variants: Variants) -> Iterator[str]:
    """Yield each variant's name while it is in force, after the defaults'."""
    for name, change in {"Defaults": None, **variants}.items():
        with mock.patch(f"mqdi._selection.{change[0]}", change[1]) if change else nullcontext():
            yield name


def set_outcomes(sample: Sample) -> list[tuple[bool, int]]:
    sets = MultiQuantileSubset(quantiles=LEVELS, n_jobs=1).fit(**sample.fit).credible_sets_
    members = [set(own) for _, own in sets.groupby("signal")["predictor"]]
    return [(bool(own & sample.true), len(own)) for own in members]


def main() -> None:
    options = seeded_parser(__doc__, seed=REPORT_SEED, repeats=200).parse_args()
    warnings.simplefilter("ignore", UserWarning)

    def samples(design: Callable[[np.random.Generator], Sample]) -> Iterator[Sample]:
        return map(design, generators(options, 9))

    for variants, own in STUDIES:
        rows = []
        for name in under(variants):
            means = [np.mean([*map(count, samples(each))], axis=0) for each in own.values()]
            rows.append([name, *(f"{100 * found:.1f} / {false:.2f}" for false, found in means)])
        print(markdown_table(["Found, % / false", *own], rows), end="\n\n", flush=True)
    rows = []
    for name in under(PRIORS):
        hits, sizes = np.transpose([o for each in samples(correlated) for o in set_outcomes(each)])
        rows.append([name, f"{100 * hits.mean():.1f}", f"{np.median(sizes):g}"])
    print(markdown_table(["AR(0.9) predictors", "Coverage, %", "Median size"], rows))


if __name__ == "__main__":
    main()
