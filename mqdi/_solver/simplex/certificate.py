"""The optimality conditions of a cell, and its duality gap."""

from mqdi._arrays import Floats
from mqdi._compiling import step
from mqdi._compiling.views import span
from mqdi._solver.simplex.state import Cell, PackedResponse

# Scores sum n terms of about one, and are updated thousands of times.
SCORE_TOLERANCE = 1e-13
# A larger relative gap means that the jitter has moved a row that was not tied across the fit.
_GAP_TARGET = 1e-11
# A fit counts as exact up to this relative gap, and this relative excess of a score.
CERTIFIED = 1e-9
# The rounding of one residual, relative to the terms that make it up.
_RESIDUAL_ROUNDING = 2e-15
# A weight below this, relative to the rows', is too small to keep its coefficient in check.
UNPENALISED = 1e-7
# Coefficients this many times the typical response must be cancelling each other.
_MAX_COEFFICIENT_RATIO = 1e4


@step
def count_negative_reduced_costs(cell: Cell, weights: Floats, tolerance: float) -> int:
    """Count the columns whose reduced cost, the weight less the absolute score, is negative."""
    count = 0
    for j in span(len(weights)):
        count += abs(cell.scores[j]) - weights[j] > tolerance
    return count


@step
def active_scores_match(cell: Cell, weights: Floats) -> bool:
    """Tell whether each active column's score equals its weight, with its coefficient's sign.

    The score of a unit's effect counts too: it is zero only if the key's dual can make it so.
    """
    for a in span(cell.status.n_active):
        j = cell.columns[a]
        target = weights[j] if cell.coefficients[a] > 0 else -weights[j]
        if abs(cell.scores[j] - target) > cell.status.tolerance:
            return False
    return cell.status.key_excess <= cell.status.tolerance


@step
def duality_gap(response: PackedResponse, cell: Cell, weights: Floats) -> tuple[float, bool, bool]:
    """Return the gap on the true response, whether it is on target, and whether it certifies.

    Any duals within their bounds whose scores stay within the weights bound the optimum from
    below by their product with the response.
    """
    objective, magnitude = cell.status.loss, 0.0
    for a in span(cell.status.n_active):
        objective += weights[cell.columns[a]] * abs(cell.exact[a])
        magnitude += abs(cell.exact[a])
    bound, terms = 0.0, magnitude * response.total_weight
    for i in span(len(cell.duals)):
        bound += cell.duals[i] * response.values[i]
        terms += abs(cell.duals[i] * response.values[i])
    gap = abs(objective - bound)
    # One wild response would inflate the objective and hide a gap that matters to the rest.
    yardstick = min(objective, response.typical * response.total_weight)
    is_on_target = gap <= _GAP_TARGET * yardstick + _RESIDUAL_ROUNDING * terms
    # Where the fit is perfect, the gap is all rounding, and the scores' rounding is the largest.
    return gap, is_on_target, gap <= CERTIFIED * yardstick + SCORE_TOLERANCE * terms


@step
def is_doubtful(response: PackedResponse, cell: Cell, weights: Floats) -> bool:
    """Tell whether the fit shows a sign of nearly dependent columns that no penalty restrains.

    Their optimal coefficients are huge, so that a score within its tolerance can hide a large
    gap. Either the fit has such coefficients, or it leaves out an unpenalised column.
    """
    slight, left_out, magnitude = UNPENALISED * response.total_weight, 0, 0.0
    for j in span(len(weights)):
        left_out += (weights[j] <= slight) & (cell.scores[j] != 0)
    for a in span(cell.status.n_active):
        j = cell.columns[a]
        left_out -= (weights[j] <= slight) & (cell.scores[j] != 0)
        magnitude += abs(cell.exact[a])
    return left_out > 0 or magnitude > _MAX_COEFFICIENT_RATIO * response.typical
