"""False selections of the subset search, where rows are not exchangeable and terms are wide.

Run ``python -m benchmarks.selection.calibration [rows factors real splines schools] [--repeats
N]``. The default seed is for published figures: use another while changing the search.
"""

from argparse import Namespace
from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import stats

from designs import real_studies
from designs.calibration import (
    FACTOR_DESIGNS,
    REAL_DESIGNS,
    ROW_DESIGNS,
    Design,
    Sample,
    count,
    u_shape,
)
from mqdi import MultiQuantileBIC, MultiQuantileSubset
from tools.measure import markdown_table, mean_and_error
from tools.parts import repeat, run_parts, seeded_parser

REPORT_SEED = 2027


def false_selections(designs: Mapping[str, Design], options: Namespace, at_one: bool = True) -> str:
    rows = []
    for name, design in designs.items():
        key = sum(name.encode())
        null = repeat(lambda rng, d=design: count(d(rng, False)), options, key, 0)
        found = repeat(lambda rng, d=design: count(d(rng, True)), options, key, 1)
        row = [name, mean_and_error(null[:, 0]), mean_and_error(found[:, 0])]
        row.append(f"{100 * found[:, 1].mean():.0f}")
        if at_one:
            many = repeat(
                lambda rng, d=design: count(d(rng, False), false_selections=1), options, key, 2
            )
            row.append(mean_and_error(many[:, 0]))
        rows.append(row)
    header = ["Design", "No effects", "With effects", "True found, %", "At 1, no effects"]
    return markdown_table(header[: len(rows[0])], rows)


def splines(options: Namespace) -> str:
    def finds(rng: np.random.Generator) -> list[float]:
        sample, found = u_shape(rng), []
        parabola = sample._replace(true=frozenset(["bs(x1, df=4)"]))
        for estimator in (MultiQuantileSubset, MultiQuantileBIC):
            false, hit = count(parabola, estimator)
            found += [hit, max(false - 1, 0)]
        return [*found, count(Sample(sample.fit, {}, frozenset(["x1"])))[1]]

    found = repeat(finds, options, 1)
    rows = [
        [
            "`MultiQuantileSubset`, splines",
            f"{100 * found[:, 0].mean():.1f}",
            mean_and_error(found[:, 1]),
        ],
        [
            "`MultiQuantileBIC`, splines",
            f"{100 * found[:, 2].mean():.1f}",
            mean_and_error(found[:, 3]),
        ],
        ["`MultiQuantileSubset`, straight lines", f"{100 * found[:, 4].mean():.1f}", ""],
    ]
    return markdown_table(["Model", "Parabola found, %", "False selections"], rows)


def schools(options: Namespace) -> str:
    X, y, school = real_studies.load("hsb", indicators=False)

    def finds(rng: np.random.Generator) -> list[float]:
        noise = pd.DataFrame(stats.norm.rvs(size=(len(X), 20), random_state=rng)).add_prefix("z")
        fit = {"X": pd.concat([X, noise], axis=1), "y": y, "experiment": school}
        return count(Sample(fit, {}, frozenset(X.columns)))

    found = repeat(finds, options, 2)
    row = [f"{100 * (found[:, 1] == 1).mean():.1f}", mean_and_error(found[:, 0])]
    return markdown_table(["Sex, minority and SES all found, %", "Noise columns selected"], [row])


def main() -> None:
    parts = {
        "rows": lambda options: false_selections(ROW_DESIGNS, options),
        "factors": lambda options: false_selections(FACTOR_DESIGNS, options),
        "real": lambda options: false_selections(REAL_DESIGNS, options, at_one=False),
        "splines": splines,
        "schools": schools,
    }
    run_parts(parts, seeded_parser(__doc__, seed=REPORT_SEED, repeats=400, is_parallel=True))


if __name__ == "__main__":
    main()
