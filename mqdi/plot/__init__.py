"""Plots of coefficients, fitted quantiles, scans, tuning and held-out errors.

Each function draws on the axes that it is given, or on a new figure, and returns the axes.
matplotlib is imported at the first call.
"""

from mqdi.plot._coefficients import coefficient_grid, coefficients
from mqdi.plot._credible_sets import credible_sets
from mqdi.plot._fitted import fitted_quantiles
from mqdi.plot._forest import forest
from mqdi.plot._heatmap import heatmap
from mqdi.plot._partitions import calibration, partitions
from mqdi.plot._scan import manhattan, qq
from mqdi.plot._tuning import path, tuning

__all__ = [
    "calibration",
    "coefficient_grid",
    "coefficients",
    "credible_sets",
    "fitted_quantiles",
    "forest",
    "heatmap",
    "manhattan",
    "partitions",
    "path",
    "qq",
    "tuning",
]
