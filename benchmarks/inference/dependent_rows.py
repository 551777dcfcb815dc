"""How often 95% intervals cover with clusters, series and survey weights, and across sites.

Run ``python -m benchmarks.inference.dependent_rows [rows pooled] [--repeats N]``. The default seed
is the published one, so develop on another.
"""

import warnings
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import mqdi
from benchmarks.inference.coverage import covers, spread
from designs.calibration import autoregression
from designs.intervals import Rows, clusters
from tools.measure import markdown_table
from tools.parts import generators, run_parts, seeded_parser

LEVELS = np.array([0.25, 0.5, 0.75])
NEW_ROWS = np.array([[0.0, 0.0], [1.0, -1.0], [-1.5, 0.5]])
N_RESAMPLES = 100


def series(rng: np.random.Generator) -> Rows:
    values = autoregression(rng.normal(size=(500, 3)), 0.6)
    return Rows(values[:, :2], values[:, 2], {"serial": True})


def survey(rng: np.random.Generator) -> Rows:
    """Weigh 500 rows lognormally, on a scale from a thousandth to a million."""
    weights = rng.lognormal(size=500) * 10 ** rng.uniform(-3, 6)
    keywords = {"sample_weight": weights, "weight_kind": "sampling"}
    return Rows(rng.normal(size=(500, 2)), rng.normal(size=500), keywords)


DESIGNS: dict[str, Callable[[np.random.Generator], Rows]] = {
    "40 clusters": partial(clusters, 40),
    "200 clusters": partial(clusters, 200),
    "AR(0.6)": series,
    "Survey weights": survey,
}


def row_hits(design: str, method: str | None, rng: np.random.Generator) -> tuple[Any, Any]:
    """Tell which intervals cover, for slopes and for new rows. No `method` declares nothing."""
    X, errors, keywords = DESIGNS[design](rng)
    y = X.sum(axis=1) + errors
    if method is None:
        weights = keywords.get("sample_weight")
        keywords = {} if weights is None else {"sample_weight": weights / weights.mean()}
    model = mqdi.MultiQuantileRegressor(0, quantiles=LEVELS, n_jobs=1).fit(X, y)
    settings = {"method": method or "nid", "n_resamples": N_RESAMPLES, "random_state": rng}
    result = mqdi.infer(model, X, y, **settings, **keywords)
    table = result.summary()
    slopes = covers(table[table["predictor"] != "(Intercept)"], np.ones(2 * len(LEVELS)))
    quantiles = NEW_ROWS.sum(axis=1)[:, None] + stats.norm.ppf(LEVELS)
    return slopes, covers(result.predict(NEW_ROWS), quantiles)


def pooled_hits(n_experiments: int, between_sd: float, rng: np.random.Generator) -> Any:
    """Give each experiment 30 to 90 rows, an intercept of its own, and slopes around one."""
    site = np.repeat(np.arange(n_experiments), rng.integers(30, 91, n_experiments))
    X = rng.normal(size=(len(site), 2))
    slopes = 1 + between_sd * rng.normal(size=(n_experiments, 2))
    y = (X * slopes[site]).sum(axis=1) + rng.normal(size=n_experiments)[site]
    y += rng.standard_t(5, len(site))
    model = mqdi.MultiQuantileRegressor(0, quantiles=LEVELS[:2], n_jobs=1)
    result = mqdi.infer(model.fit(X, y, experiment=site), X, y, experiment=site)
    tables = [result.pooled(effects=each) for each in ("common", "random")[between_sd > 0 :]]
    return [covers(each[each["predictor"] != "(Intercept)"], np.ones(4)) for each in tables]


def rows(options: Namespace) -> str:
    lines = []
    for number, design in enumerate(DESIGNS):
        for method in (None, "nid", "ker", "boot"):
            hits = [row_hits(design, method, rng) for rng in generators(options, 0, number)]
            name = "`nid`, nothing declared" if method is None else f"`{method}`"
            lines.append([design, name, *(spread(np.array(h)) for h in zip(*hits, strict=True))])
    return markdown_table(["Design", "Method", "Slopes", "`predict`"], lines)


def pooled(options: Namespace) -> str:
    lines = []
    for count in (2, 5, 20):
        hits = [
            [pooled_hits(count, sd, rng) for rng in generators(options, 1, count)]
            for sd in (0, 0.3)
        ]
        lines.append(
            [str(count), *(spread(own) for each in hits for own in np.swapaxes(each, 0, 1))]
        )
    return markdown_table(
        ["Experiments", "Equal slopes, common", "Equal slopes, random", "S.d. 0.3, random"], lines
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    run_parts((rows, pooled), seeded_parser(__doc__, seed=52027, repeats=500))
