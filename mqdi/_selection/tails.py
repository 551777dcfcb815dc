"""Tail probabilities of correlations, for normal predictors and for any others."""

from typing import Any

import numpy as np
from scipy import special

from mqdi._solver.problem import Floats

# Perfect correlations must give a finite statistic, and the same one whatever their rounding.
_LARGEST_SQUARE = 1 - 1e-6
_SMALLEST_TAIL = 1e-290


def rough_chi_square(squares: Floats, dimensions: Any, freedom: Any) -> Floats:
    """Turn squared multiple correlations into chi-squares on `dimensions`, by Bartlett's factor.

    `freedom` is the number of rows less the rank of the subset.
    """
    factor = np.maximum(freedom - 1 - dimensions / 2, 0) * (freedom > dimensions)
    return -factor * np.log1p(-np.minimum(squares, _LARGEST_SQUARE))


def chi_square(squares: Floats, dimensions: Floats, freedom: Floats) -> Floats:
    """Do the same by the beta law, which is exact for a normal predictor; never give more."""
    rest = np.maximum(freedom - dimensions, 1e-3)
    tail = special.betainc(rest / 2, dimensions / 2, 1 - np.minimum(squares, _LARGEST_SQUARE))
    exact = np.where(tail > _SMALLEST_TAIL, special.chdtri(dimensions, tail), np.inf)
    return np.minimum(exact, rough_chi_square(squares, dimensions, freedom))


def log_tail(statistics: Floats, dimensions: Floats) -> Floats:
    """Return the logarithm of the chi-square tail, also where the tail itself underflows."""
    # One and two dimensions are the most common, and their closed forms are far quicker.
    logs = -statistics / 2
    is_one = dimensions <= 1
    logs[is_one] = np.log(2) + special.log_ndtr(-np.sqrt(statistics[is_one]))
    if (is_other := ~is_one & (dimensions != 2)).any():
        a, x = dimensions[is_other] / 2, statistics[is_other] / 2
        tail = special.gammaincc(a, x)
        others = np.log(np.maximum(tail, _SMALLEST_TAIL))
        if (far := tail <= _SMALLEST_TAIL).any():
            a, x = a[far], x[far]
            others[far] = a * np.log(x) - x - special.gammaln(a) - np.log(x - a + 1)
        logs[is_other] = others
    return logs
