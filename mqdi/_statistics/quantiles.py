"""The check loss, and weighted sample quantiles."""

import numpy as np

from mqdi._arrays import Floats

# A level such as 0.3 is not exact in binary, yet 0.3 of ten rows means three.
_LEVEL_ROUNDING = 1e-13


def check_loss(residuals: Floats, levels: Floats) -> Floats:
    """Apply the check function, with levels along the last axis."""
    return residuals * (levels - (residuals < 0))


def typical_size(values: Floats) -> float:
    """Return a median of the non-zero absolute values, which no outlier moves; one if none."""
    sizes = np.abs(values[values != 0])
    middle = len(sizes) // 2
    return float(np.partition(sizes, middle)[middle]) if len(sizes) else 1.0


def weighted_quantiles(values: Floats, weights: Floats, levels: Floats) -> Floats:
    """Return a minimiser for each level: the midpoint, where a whole interval minimises.

    The midpoint does not depend on the order of the rows, and mirrors when values are negated.
    """
    if (weights == weights[0]).all():
        ordered, mass = np.sort(values), np.arange(1.0, len(values) + 1)
    else:
        order = np.argsort(values)
        ordered, mass = values[order], np.cumsum(weights[order])
    lower, upper = step_quantiles(ordered, mass, levels)
    return lower / 2 + upper / 2


def step_quantiles(ordered: Floats, mass: Floats, levels: Floats) -> tuple[Floats, Floats]:
    """Return the least and the greatest quantile of sorted values with a cumulative `mass`."""
    lower = mass[:-1].searchsorted((levels - _LEVEL_ROUNDING) * mass[-1])
    upper = mass[:-1].searchsorted((levels + _LEVEL_ROUNDING) * mass[-1])
    return ordered[lower], ordered[upper]


def interpolated_quantiles(values: Floats, weights: Floats, levels: Floats) -> Floats:
    """Interpolate between the values by Hazen's rule; a weight of two equals two rows.

    They vary less than `weighted_quantiles` do, and so suit estimates of a scale or a density.
    """
    if (weights == weights[0]).all():
        ordered, mass = np.sort(values), weights
    else:
        order = np.argsort(values)
        ordered, mass = values[order], weights[order]
    ends, inset = np.cumsum(mass), np.minimum(mass, 1) / 2
    knots = np.column_stack([ends - mass + inset, ends - inset]).ravel()
    return np.interp(levels * ends[-1], knots, np.repeat(ordered, 2))


def median(values: Floats, weights: Floats) -> float:
    """Return the interpolated weighted median."""
    return float(interpolated_quantiles(values, weights, np.array([0.5]))[0])
