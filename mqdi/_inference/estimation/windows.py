"""The window of levels over which a density is estimated, and factors too fine to fill it."""

import numpy as np
from scipy.special import ndtri

from mqdi._arrays import Floats, Indices, Mask

# A level of a factor is small if fewer of its rows than this lie in the window. With a few small
# levels or more, and this share of the rows in them, difference quotients are far too large.
_ROWS_FOR_A_DENSITY = 10
MANY_LEVELS, _SHARE_OF_ROWS = 7, 0.1


def hall_sheather(levels: Floats, n_rows: float) -> Floats:
    """Return the half-width, in levels, for 95% intervals; halved until it fits in (0, 1)."""
    z = ndtri(levels)
    widths = np.cbrt(ndtri(0.975) ** 2 * 1.5 * normal_density(z) ** 2 / (2 * z**2 + 1) / n_rows)
    while (is_too_wide := widths >= np.minimum(levels, 1 - levels)).any():
        widths[is_too_wide] /= 2
    return widths


def normal_density(z: Floats) -> Floats:
    """Return the standard normal density."""
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


def are_small(sizes: Floats, levels: Floats, n_rows: float) -> Mask:
    """Mark the small levels of a factor, by their `sizes` in rows; none unless they are many."""
    is_small = sizes * 2 * hall_sheather(levels, n_rows).min() < _ROWS_FOR_A_DENSITY
    is_small &= (sizes > 0) & (sizes < n_rows / MANY_LEVELS)
    are_many = is_small.sum() >= MANY_LEVELS and sizes[is_small].sum() >= _SHARE_OF_ROWS * n_rows
    return is_small & are_many


def mark_small_levels(table: Floats, weights: Floats, terms: Indices, levels: Floats) -> Mask:
    """Mark the columns of the terms that have many small levels.

    A level's column is known by its few rows off the median, so indicators count that were made
    by hand, or scaled in a pipeline.
    """
    # Such a column repeats itself, which is far quicker to see than its median.
    if np.count_nonzero((table[1:] == table[:-1]).any(axis=0)) < MANY_LEVELS:
        return np.zeros(len(terms), bool)
    is_off = table != np.median(table, axis=0)
    is_small = are_small(weights @ is_off, levels, weights.sum())
    return np.isin(terms, terms[is_small])
