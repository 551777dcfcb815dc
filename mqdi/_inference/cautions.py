"""What a reader of the intervals must be told."""

from collections.abc import Sequence

import numpy as np

from mqdi._inference.refit import Refit
from mqdi._messages import counted, listing, quote, warn
from mqdi._results.frames import INTERCEPT
from mqdi._solver.problem import Floats

MODEL_AS_GIVEN = (
    "Intervals and p-values treat the selected model as given. They do not allow for selection, "
    "and can be too optimistic if the same rows chose the predictors."
)
# A continuous response has one row on the fit for each term; this share of rows more means ties.
_TIED_SHARE = 0.1
# Up to rounding, a row of this leverage is fitted exactly whatever its response.
_FULL_LEVERAGE = 1 - 1e-12
# With fewer rows than this beyond a level for each term, its estimates are far from normal.
_TAIL_ROWS_PER_TERM = 5


def warn_of_data(refits: Sequence[Refit]) -> list[str]:
    """Warn of predictors left out, lone rows and tied responses; return the same as notes."""
    notes = []
    for each in refits:
        if each.constant:
            notes.append(
                f"In experiment {quote(each.name)}, no coefficient is estimated for "
                f"{listing(each.constant)}, which is constant there."
            )
        if not each.terms:
            continue
        leverages = np.sum(each.orthonormal**2, axis=1) * np.minimum(each.weights, 1)
        if (is_lone := leverages > _FULL_LEVERAGE).any():
            directions = np.linalg.solve(each.triangle, each.orthonormal[is_lone].T)
            slopes = [term for term in each.terms_along(directions) if term != INTERCEPT]
            notes.append(
                f"In experiment {quote(each.name)}, a single row decides the slope of "
                f"{listing(slopes)}, whose standard error is therefore unreliable."
            )
        n_tied = np.count_nonzero(each.residuals == 0, axis=1) - len(each.terms)
        if n_tied.max() > max(_TIED_SHARE * len(each.response), len(each.terms)):
            cell = each.describe_cell(each.levels[n_tied.argmax()])
            notes.append(
                f"Many rows lie exactly on the fit at {cell}. Standard errors assume a continuous "
                "response, and are unreliable with such ties."
            )
    for note in notes:
        warn(note)
    return notes


def note_thin_tails(refits: Sequence[Refit]) -> list[str]:
    """Count the cells with too few rows on one side of the fit, and name the worst."""
    cells = [
        (each.n_rows * min(level, 1 - level) / len(each.terms), each.describe_cell(level))
        for each in refits
        for level in each.levels
    ]
    thin = [cell for cell in cells if cell[0] < _TAIL_ROWS_PER_TERM]
    if not thin:
        return []
    rows, worst = min(thin)
    return [
        f"In {len(thin)} of {counted(len(cells), 'cell')}, fewer than {_TAIL_ROWS_PER_TERM} rows a "
        f"coefficient lie beyond the level ({rows:.2g} at {worst}), so the intervals are rough."
    ]


def note_crossings(densities: Sequence[Floats]) -> list[str]:
    """Count the rows to which the difference quotient gives no density."""
    n_zero = sum(int(np.count_nonzero(each == 0)) for each in densities)
    if not n_zero:
        return []
    return [
        f"The fits around a level meet or cross for {n_zero:,} of "
        f"{sum(each.size for each in densities):,} densities, which count as zero."
    ]
