"""Each row's density at its fitted quantile, by the two estimates that quantreg offers."""

import numpy as np
from scipy.stats import norm

from mqdi._inference.refit import Refit
from mqdi._solver.problem import Floats

# quantreg takes this from each difference of quantiles, in the response's own units, so that a
# row fitted exactly at both levels gets no weight.
_QUANTREG_MARGIN = float(np.sqrt(np.finfo(float).eps))
# Beside a response of size one, the margin must stay above rounding and below real differences.
_MARGIN_RANGE = (1e-11, 1e-5)
_NORMAL_IQR = 1.34


def hall_sheather(levels: Floats, n_rows: float) -> Floats:
    """Return the half-width, in levels, for 95% intervals; halved until it fits in (0, 1)."""
    z = norm.ppf(levels)
    widths = np.cbrt(norm.ppf(0.975) ** 2 * 1.5 * norm.pdf(z) ** 2 / (2 * z**2 + 1) / n_rows)
    while (is_too_wide := widths >= np.minimum(levels, 1 - levels)).any():
        widths[is_too_wide] /= 2
    return widths


def difference_quotient(refit: Refit) -> Floats:
    """Estimate the densities, (M, n), from fits just above and below each level.

    This is Hendricks and Koenker's estimate. It is zero where the two fits meet or cross.
    """
    widths = hall_sheather(refit.levels, refit.n_rows)
    around = np.concatenate([refit.levels + widths, refit.levels - widths])
    above, below = np.split(refit.solve(around, refit.weights), 2)
    margin = np.clip(_QUANTREG_MARGIN / refit.response_scale, *_MARGIN_RANGE)
    rises = (above - below) @ refit.columns.T - margin
    return 2 * widths[:, None] / np.where(rises > 0, rises, np.inf)


def powell_kernel(refit: Refit) -> Floats:
    """Estimate the densities, (M, n), by a normal kernel at the residuals.

    They are zero in a cell whose residuals have no spread.
    """
    widths = hall_sheather(refit.levels, refit.n_rows)
    spreads = np.array([_robust_spread(each, refit.weights) for each in refit.residuals])
    bandwidths = spreads * (norm.ppf(refit.levels + widths) - norm.ppf(refit.levels - widths))
    bandwidths = np.where(bandwidths > 0, bandwidths, np.inf)[:, None]
    return norm.pdf(refit.residuals / bandwidths) / bandwidths


def _robust_spread(values: Floats, weights: Floats) -> float:
    """Take the lesser of the standard deviation and its estimate from R's default quartiles."""
    n_rows = weights.sum()
    deviations = values - weights @ values / n_rows
    order = np.argsort(values)
    fractions, ranks = np.modf((n_rows - 1) * np.array([0.25, 0.75]))
    ends = np.cumsum(weights[order])[:-1]
    below, above = values[order][ends.searchsorted([ranks, ranks + 1], side="right")]
    lower, upper = below + fractions * (above - below)
    return min(np.sqrt(weights @ deviations**2 / (n_rows - 1)), (upper - lower) / _NORMAL_IQR)
