"""The simplex itself, on the dense block of a window."""

import numpy as np

from mqdi._compiling import step
from mqdi._compiling.views import span
from mqdi._solver.simplex.arrays import add_rows, dot, dual_excess, fill
from mqdi._solver.simplex.basis import (
    append_column,
    drop_column,
    invert,
    measure_edges,
    replace_by_row,
)
from mqdi._solver.simplex.key_rows import price_keys, set_side, settle_unit
from mqdi._solver.simplex.line_search import advance, find_stop
from mqdi._solver.simplex.state import (
    LARGE_BASIS,
    NEEDS_CAPACITY,
    OPTIMAL,
    PAUSED,
    WINDOW_TOO_SMALL,
    Basis,
    Edge,
    KeyRows,
    Status,
    Window,
)

# Inverting costs as much as many pivots, so a young inverse may err this many times more.
_FRESH_INVERSE_SLACK = 100


@step
def pivot_to_optimum(
    window: Window, keys: KeyRows | None, basis: Basis, edge: Edge, status: Status, budget: int
) -> int:
    """Descend along the steepest edges until none descends, and say how that ended."""
    measure_edges(basis, status.n_active)
    while True:
        size = status.n_active
        error = _update_duals(window, basis, size)
        allowed = status.tolerance * (1 if 2 * status.updates > size else _FRESH_INVERSE_SLACK)
        if error > allowed and status.updates > 0:
            if size >= LARGE_BASIS:
                status.is_stale = 1
                return PAUSED
            invert(window.block, basis.rows[:size], basis.columns, basis.inverse, basis.scratch)
            measure_edges(basis, size)
            status.updates = 0
            status.work += size * size * size
            continue
        if keys is not None:
            price_keys(window, keys, basis, status.quantile, size)
        # No edge counts as descending if the duals' own error could explain its derivative.
        noise = status.tolerance + 2 * error
        released, derivative, row_rate = _steepest_row(window, basis, status.quantile, size)
        column, reduced_cost, column_rate = _steepest_column(window, basis, edge, size, row_rate)
        if max(row_rate, column_rate) <= noise:
            return OPTIMAL
        if status.work > budget:
            return PAUSED
        if size + 1 >= status.capacity:
            return NEEDS_CAPACITY
        if column_rate > row_rate:
            _enter_column(window, basis, edge, size, column)
            size, released, derivative = size + 1, size, reduced_cost
        else:
            _aim_at_release(basis, edge, size, released)
        if not _pivot(window, keys, basis, edge, status, size, released, derivative):
            return WINDOW_TOO_SMALL


@step
def _update_duals(window: Window, basis: Basis, size: int) -> float:
    """Solve for the duals of the exact rows, score every column, and return the solve's error.

    The scores of active columns are known in advance, so they are checked and then cleared.
    """
    for a in span(size):
        j = basis.columns[a]
        basis.scratch[a] = window.weights[j] * basis.signs[a] - window.nonbasic_scores[j]
    fill(basis.duals[:size], 0.0)
    add_rows(basis.duals[:size], basis.inverse, basis.in_order, basis.scratch, size)
    for j in span(len(window.scores)):
        window.scores[j] = window.nonbasic_scores[j]
    add_rows(window.scores, window.block, basis.rows, basis.duals, size)
    error = 0.0
    for a in span(size):
        j = basis.columns[a]
        misfit = window.scores[j] - window.weights[j] * basis.signs[a]
        error += misfit * misfit
        window.scores[j] = 0.0
    return np.sqrt(error)


@step
def _steepest_row(
    window: Window, basis: Basis, quantile: float, size: int
) -> tuple[int, float, float]:
    """Return the best row to release, its directional derivative, and its rate of descent."""
    best, best_derivative, best_square = 0, 0.0, 0.0
    for e in span(size):
        derivative = -dual_excess(basis.duals[e], quantile, window.row_weights[basis.rows[e]])
        square = derivative * derivative / basis.squared_lengths[e]
        if square > best_square:
            best, best_derivative, best_square = e, derivative, square
    return best, best_derivative, np.sqrt(best_square)


@step
def _steepest_column(
    window: Window, basis: Basis, edge: Edge, size: int, rival: float
) -> tuple[int, float, float]:
    """Return the column with the least reduced cost, that cost, and its rate of descent.

    Its direction is left in `edge`, unless it cannot be steeper than `rival`.
    """
    best, least = 0, 0.0
    for j in span(len(window.scores)):
        reduced_cost = window.weights[j] - abs(window.scores[j])
        if reduced_cost < least:
            best, least = j, reduced_cost
    if -least <= rival:
        return best, least, 0.0
    sign = 1.0 if window.scores[best] > 0 else -1.0
    for e in span(size):
        basis.scratch[e] = -sign * window.block[basis.rows[e], best]
    for a in span(size):
        edge.direction[a] = dot(basis.scratch[:size], basis.inverse[a])
    edge.direction[size] = sign
    return best, least, -least / np.sqrt(dot(edge.direction[: size + 1], edge.direction))


@step
def _enter_column(window: Window, basis: Basis, edge: Edge, size: int, column: int) -> None:
    append_column(basis, size, column, edge.direction[size], edge.direction)
    for i in span(len(window.rows)):
        window.transposed[column, i] = window.block[i, column]


@step
def _aim_at_release(basis: Basis, edge: Edge, size: int, released: int) -> None:
    # A dual above its bounds wants the row above the fit, so the fit goes down there.
    side = 1.0 if basis.duals[released] > 0 else -1.0
    for a in span(size):
        edge.direction[a] = -side * basis.inverse[a, released]


@step
def _pivot(
    window: Window,
    keys: KeyRows | None,
    basis: Basis,
    edge: Edge,
    status: Status,
    size: int,
    released: int,
    derivative: float,
) -> bool:
    """Follow `edge` and exchange one constraint; return False if the objective never turns."""
    fill(edge.shifts, 0.0)
    add_rows(edge.shifts, window.transposed, basis.columns, edge.direction, size)
    stop = find_stop(window, keys, basis, edge, status, size, derivative)
    if stop < 0:
        return False
    advance(window, keys, basis, edge, status, size, stop)
    row, owner = basis.rows[released] if released < status.n_active else -1, edge.owners[stop]
    if row >= 0:
        set_side(window, keys, status.quantile, row, 1.0 if basis.duals[released] > 0 else -1.0)
    if owner < 0:
        drop_column(basis, size, released, -1 - owner)
        status.n_active = size - 1
    else:
        set_side(window, keys, status.quantile, owner, 0.0)
        window.residuals[owner] = 0.0
        replace_by_row(basis, size, released, owner, window.block[owner])
        status.n_active = size
    if keys is not None:  # noqa: SIM102 (Numba drops the branch only on this test alone.)
        if row >= 0:
            settle_unit(window, keys, basis, status, keys.unit[row])
    status.updates += 1
    status.pivots += 1
    status.work += (size + 8) * (len(window.rows) + len(window.columns) + 3 * size + 200)
    return True
