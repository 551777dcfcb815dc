"""Tail probabilities of correlations, for normal predictors and for any others."""

from typing import Any

import numpy as np
from scipy import special

from mqdi._solver.problem import Floats

# A correlation of one must still give a finite statistic.
_LARGEST_SQUARE = 1 - 1e-12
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
    dimensions = np.maximum(dimensions, 1)
    tail = special.chdtrc(dimensions, statistics)
    logs = np.log(np.maximum(tail, _SMALLEST_TAIL))
    far = tail <= _SMALLEST_TAIL
    if far.any():
        a, x = dimensions[far] / 2, statistics[far] / 2
        logs[far] = a * np.log(x) - x - special.gammaln(a) - np.log(x - a + 1)
    return logs
