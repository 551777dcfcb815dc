"""How often 95% intervals cover with a censored response.

Run ``python -m benchmarks.inference.censored [--repeats N]``. The default seed is the published
one, so develop on another.
"""

import warnings

import numpy as np

import mqdi
from benchmarks.inference.coverage import covers, spread
from designs.intervals import Sample, draw
from tools.measure import markdown_table
from tools.parts import generators, seeded_parser

KINDS = ("at random", "by a predictor", "detection limit", "40 clusters")
NEW_ROWS = np.array([[0.5, 0.0], [1.0, 1.0]])


def outcome(sample: Sample, method: str) -> tuple[np.ndarray, np.ndarray, bool]:
    """Tell which intervals cover, of slopes and of new rows, with NaN at a hidden level."""
    X, y, declared, groups, levels, truth = sample
    model = mqdi.MultiQuantileRegressor(0, quantiles=levels, n_jobs=1).fit(X, y, **declared)
    result = mqdi.infer(model, X, y, groups=groups, method=method, n_resamples=100, **declared)
    table, fitted = result.summary(), result.predict(NEW_ROWS)
    is_seen = table["std_error"].notna()
    slopes = np.where(is_seen, covers(table, truth), np.nan).reshape(truth.shape)[:, 1:]
    quantiles = truth[:, 0] + NEW_ROWS @ truth[:, 1:].T
    rows = np.where(fitted["std_error"].notna(), covers(fitted, quantiles), np.nan)
    return slopes, rows, result.wald_test("zero", truth[:, 1:].ravel()).p_value < 0.05


def main() -> None:
    parser = seeded_parser(__doc__, seed=52031, repeats=300)
    parser.add_argument("--rows", type=int, default=400)
    parser.add_argument("--method", default="auto")
    options = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    lines = []
    for number, kind in enumerate(KINDS):
        for percent in (20, 40, 60):
            rngs = generators(options, number, percent)
            samples = (draw(kind, percent / 100, options.rows, rng) for rng in rngs)
            outcomes = [outcome(each, options.method) for each in samples]
            slopes, rows, rejected = map(np.array, zip(*outcomes, strict=True))
            shares = [f"{100 * rejected.mean():.1f}", f"{100 * np.isnan(slopes).mean():.0f}"]
            lines.append([kind, f"{percent}%", spread(slopes), spread(rows), *shares])
    header = ["Censoring", "Censored", "Slopes", "`predict`", "Joint test rejects", "Hidden"]
    print(markdown_table(header, lines))


if __name__ == "__main__":
    main()
