"""Tail probabilities of canonical correlations, exact or nearly so for normal predictors.

A term of `width` columns is correlated with so many `dimensions` of scores, on `freedom` rows less
the rank of the subset. The `information` is minus the logarithm of Wilks's lambda.
"""

from typing import Any

import numpy as np
from scipy import special

from mqdi._arrays import Floats

# Perfect correlations must give a finite statistic, and the same one whatever their rounding.
_LARGEST_SQUARE = 1 - 1e-6
_SMALLEST_TAIL = 1e-290
# Where a saddlepoint's factor 1 / (u sqrt(2 pi)) reaches one, Chernoff's bound takes over.
LEAST_U = 1 / np.sqrt(2 * np.pi)


def information_of(squares: Floats) -> Floats:
    """Return -log(1 - r^2) for some squared correlations."""
    return -np.log1p(-np.minimum(squares, _LARGEST_SQUARE))


def canonical_information(products: Floats) -> Floats:
    """Add up the information of the products, (B, d, m), of two orthonormal sets of vectors."""
    _, width, dimensions = products.shape
    if min(width, dimensions) <= 1:
        return information_of(np.einsum("bdm,bdm->b", products, products))
    short = products if width < dimensions else products.swapaxes(1, 2)
    squares = np.linalg.eigvalsh(short @ short.swapaxes(1, 2))
    return information_of(np.maximum(squares, 0)).sum(axis=1)


def rough_chi_square(information: Any, width: Any, dimensions: Any, freedom: Any) -> Floats:
    """Return chi-squares on `width` times `dimensions`, by Bartlett's factor."""
    has_rows_enough = freedom >= width + dimensions
    return (freedom - (width + dimensions + 1) / 2) * has_rows_enough * information


def chi_square(information: Floats, width: Any, dimensions: Any, freedom: Any) -> Floats:
    """Do the same by Rao's F, which is exact up to two columns; never give more."""
    factor = rough_chi_square(1.0, width, dimensions, freedom)
    df = np.maximum(width * dimensions, 1)
    is_small = df <= 2
    root = np.sqrt(
        np.where(is_small, 1, df**2 - 4) / np.where(is_small, 1, width**2 + dimensions**2 - 5)
    )
    rest = np.maximum(factor * root - df / 2 + 1, 1e-3)
    tail = special.betainc(rest / 2, df / 2, np.exp(-information / root))
    exact = np.where(tail > _SMALLEST_TAIL, special.chdtri(df, tail), np.inf)
    return np.minimum(exact, factor * information)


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
