"""The means and standard deviations of dense columns."""

import numpy as np

from mqdi._arrays import Floats
from mqdi._compiling import bare_kernel
from mqdi._compiling.views import span, viewed

# A spread this small beside the mean is rounding, as between 0.1 + 0.2 and 0.3.
CONSTANT_SPREAD = 4 * float(np.finfo(float).eps)


def column_moments(matrix: Floats, weights: Floats, centred: bool, first: int) -> Floats:
    """Standardise the columns from `first` on, in place, and return their centres and spreads."""
    moments = np.zeros((4, matrix.shape[1] - first))
    _standardize_in_place(matrix, first, weights / weights.sum(), bool(centred), moments)
    return moments[:2]


@bare_kernel
def _standardize_in_place(
    matrix: Floats, first: int, shares: Floats, centred: bool, moments: Floats
) -> None:
    matrix, shares, moments = viewed(matrix), viewed(shares), viewed(moments)
    centre, spread = moments[0], moments[1]
    n, p = len(shares), len(centre)
    # Squares are taken relative to each column's reach, so that they cannot overflow or vanish.
    reach, factor = moments[2], moments[3]
    origin = matrix[0][first:]
    for i in span(n):
        row = matrix[i][first:]
        for j in span(p):
            offset = row[j] - origin[j] if centred else row[j]
            centre[j] += shares[i] * offset
            reach[j] = max(reach[j], abs(offset))
    for j in span(p):
        centre[j] = centre[j] + origin[j] if centred else 0.0
        factor[j] = 1 / reach[j] if reach[j] > CONSTANT_SPREAD * abs(centre[j]) else 0.0
    for i in span(n):
        row = matrix[i][first:]
        for j in span(p):
            relative = (row[j] - centre[j]) * factor[j]
            spread[j] += shares[i] * relative * relative
    for j in span(p):
        spread[j] = np.sqrt(spread[j]) * reach[j]
        factor[j] = 1 / spread[j] if spread[j] > 0 else 0.0
    for i in span(n):
        row = matrix[i][first:]
        for j in span(p):
            row[j] = (row[j] - centre[j]) * factor[j]
