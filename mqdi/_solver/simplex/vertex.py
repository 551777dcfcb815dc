"""Recompute a cell's coefficients, residuals and scores from its basis, on the full data."""

import numpy as np

from mqdi._arrays import Floats
from mqdi._compiling import step
from mqdi._compiling.views import span
from mqdi._solver.simplex.arrays import add_scaled, dot, fill, row_dual
from mqdi._solver.simplex.basis import invert
from mqdi._solver.simplex.memory import floats, grid, indices
from mqdi._solver.simplex.state import Cell, PackedMatrix, PackedResponse, Status, Units
from mqdi._solver.simplex.table import add_table_rows, multiply_twice
from mqdi._solver.simplex.units import balance_units, gather_within, set_duals_by_keys

# With ties, an active coefficient can be zero but for rounding. Relative to the responses, that
# rounding grows with the coefficient's row of the inverse, and is trusted between these bounds.
_ROUNDING, _MIN_ROUNDING, _MAX_ROUNDING = 2e-15, 1e-13, 1e-10


@step
def refresh_inverse(table: PackedMatrix, units: Units | None, cell: Cell) -> None:
    """Invert the basis block afresh."""
    status, size = cell.status, cell.status.n_active
    in_order = indices(status, size)
    for k in span(size):
        in_order[k] = k
    block = gather_within(table, units, cell, cell.rows[:size], cell.columns[:size])
    invert(block, in_order, in_order, cell.inverse, floats(status, size))
    cell.status.updates = 0
    cell.status.work += size * size * size


@step
def refresh_fit(
    table: PackedMatrix, units: Units | None, response: PackedResponse, cell: Cell
) -> tuple[Floats, Floats]:
    """Fit the basis to the true and the jittered response.

    Return the true residuals, and the duals that the jittered ones give. `adopt_fit` takes both.
    """
    status, size, n = cell.status, cell.status.n_active, len(cell.residuals)
    block = gather_within(table, units, cell, cell.rows[:size], cell.columns[:size])
    targets, noise, misfit = floats(status, size), floats(status, size), floats(status, size)
    for e in span(size):
        targets[e], noise[e] = response.values[cell.rows[e]], response.noise[cell.rows[e]]
        if units is not None:
            key = cell.keys[units.of_row[cell.rows[e]]]
            targets[e], noise[e] = targets[e] - response.values[key], noise[e] - response.noise[key]
    _solve_basis(block, cell.inverse, targets, cell.exact, misfit)
    _restore_zeros(block, cell.inverse, targets, cell.exact, misfit)
    add_scaled(targets, status.jitter, noise)
    _solve_basis(block, cell.inverse, targets, cell.coefficients, misfit)

    fitted = grid(status, 2, n)
    multiply_twice(
        table, status, cell.columns[:size], len(cell.scores), cell.exact, cell.coefficients, fitted
    )
    residuals, duals = fitted[0], fitted[1]
    _subtract_from_response(response, status, residuals, duals, cell.residuals)
    if units is not None:
        set_duals_by_keys(units, response, cell, duals)
    status.work += 4 * n * (size + 8)
    return residuals, duals


@step
def _subtract_from_response(
    response: PackedResponse, status: Status, true: Floats, jittered: Floats, out: Floats
) -> None:
    """Turn `true` fitted values into residuals, and `jittered` ones into duals and `out`."""
    quantile, jitter = status.quantile, status.jitter
    for i in span(len(out)):
        true[i] = response.values[i] - true[i]
        residual = response.values[i] + jitter * response.noise[i] - jittered[i]
        out[i], jittered[i] = residual, row_dual(residual, quantile, response.row_weights[i])


@step
def _sum_loss(residuals: Floats, quantile: float, row_weights: Floats) -> float:
    loss = 0.0
    for i in span(len(residuals)):
        loss += residuals[i] * row_dual(residuals[i], quantile, row_weights[i])
    return loss


@step
def _solve_basis(
    block: Floats, inverse: Floats, targets: Floats, solution: Floats, misfit: Floats
) -> None:
    """Solve with the inverse, then once more on what is left, which removes its drift."""
    size = len(targets)
    fill(solution[:size], 0.0)
    for _ in span(2):
        for e in span(size):
            misfit[e] = targets[e] - dot(block[e], solution)
        for a in span(size):
            solution[a] += dot(misfit, inverse[a])


@step
def _restore_zeros(
    block: Floats, inverse: Floats, targets: Floats, solution: Floats, misfit: Floats
) -> None:
    """Clear coefficients that are rounding, and let the others take up what they had fitted."""
    size, largest, cleared = len(targets), 0.0, False
    for e in span(size):
        largest = max(largest, abs(targets[e]))
    for a in span(size):
        if 0 < abs(solution[a]) <= _MAX_ROUNDING * largest:
            rounding = _ROUNDING * np.sqrt(size * dot(inverse[a][:size], inverse[a]))
            if abs(solution[a]) <= max(rounding, _MIN_ROUNDING) * largest:
                solution[a], cleared = 0.0, True
    if not cleared:
        return
    for e in span(size):
        misfit[e] = targets[e] - dot(block[e], solution)
    for a in span(size):
        if solution[a] != 0:
            along, squares = 0.0, 0.0
            for e in span(size):
                along, squares = (
                    along + block[e, a] * misfit[e],
                    squares + block[e, a] * block[e, a],
                )
            solution[a] += along / squares
            for e in span(size):
                misfit[e] -= along / squares * block[e, a]


@step
def adopt_fit(
    table: PackedMatrix,
    units: Units | None,
    response: PackedResponse,
    cell: Cell,
    residuals: Floats,
    duals: Floats,
) -> int:
    """Sum the loss, update the scores by the rows whose dual changed, and return their number."""
    if units is not None:
        balance_units(units, response, cell, residuals, duals)
    status = cell.status
    status.loss = _sum_loss(residuals, status.quantile, response.row_weights)
    changed, changes = indices(status, len(duals)), floats(status, len(duals))
    count = 0
    for i in span(len(duals)):
        if duals[i] != cell.duals[i]:
            changed[count], changes[count] = i, duals[i] - cell.duals[i]
            cell.duals[i] = duals[i]
            count += 1
    cell.status.work += 2 * add_table_rows(cell.scores, table, changed[:count], changes)
    return count
