"""Plots of paths, tuning, coefficients and errors. They need matplotlib, from their first call.

Each draws on the axes that it is given, or on a new figure, and returns them.
"""

from mqdi.plot._coefficients import coefficient_grid, coefficients
from mqdi.plot._credible_sets import credible_sets
from mqdi.plot._heatmap import heatmap
from mqdi.plot._partitions import partitions
from mqdi.plot._path import path
from mqdi.plot._tuning import tuning

__all__ = [
    "coefficient_grid",
    "coefficients",
    "credible_sets",
    "heatmap",
    "partitions",
    "path",
    "tuning",
]
