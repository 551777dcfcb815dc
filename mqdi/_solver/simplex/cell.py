"""Solve cells to optimality: open a window, pivot, check the rest, and repeat."""

from mqdi._arrays import Floats
from mqdi._compiling import bare_kernel, step
from mqdi._compiling.views import fetch_and_add, span, viewed
from mqdi._solver.simplex.certificate import (
    CERTIFIED,
    SCORE_TOLERANCE,
    active_scores_match,
    count_negative_reduced_costs,
    duality_gap,
    is_doubtful,
)
from mqdi._solver.simplex.key_rows import open_key_rows, store_keys
from mqdi._solver.simplex.memory import floats, release
from mqdi._solver.simplex.pivoting import pivot_to_optimum
from mqdi._solver.simplex.state import (
    LARGE_BASIS,
    NEEDS_CAPACITY,
    OPTIMAL,
    PAUSED,
    WINDOW_TOO_SMALL,
    Cell,
    Optima,
    PackedMatrix,
    PackedResponse,
    Status,
    Task,
    Units,
)
from mqdi._solver.simplex.vertex import adopt_fit, refresh_fit, refresh_inverse
from mqdi._solver.simplex.window import assign_duals, open_window, store_basis

# Work, in multiplications, after which Python gets its turn to notice Ctrl-C.
WORK_BUDGET = 1_500_000_000
CAPACITY_GROWTH = 1.5
# The jitter starts far above rounding and shrinks by this factor, down to about rounding.
FIRST_JITTER, _JITTER_FACTOR, _LAST_JITTER = 1e-8, 1e-2, 2e-14
# A solve takes a few pivots per active column; at this many per row and column it is lost.
_PIVOT_LIMIT = 200
# A window's spare rows and columns when nothing moved in the last; found by timing paths.
_FEWEST_SPARE_ROWS, _FEWEST_SPARE_COLUMNS = 150, 12
# However many columns wait to enter, a window takes as many as are active, and this many more.
_EXTRA_CANDIDATES = 24
_TOLERANCE_GROWTH = 4


@bare_kernel
def solve_cells(
    table: PackedMatrix,
    units: Units | None,
    response: PackedResponse,
    cells: Cell,
    task: Task,
    optima: Optima,
) -> int:
    """Solve an experiment's cells at each multiple of the weights, and return the work done.

    Threads may call this together: each takes the next cell by a ticket. A cell that runs out of
    capacity or budget keeps its vertex, and goes on in a later call.
    """
    return _solve_cells(
        viewed(table), viewed(units), viewed(response), viewed(cells), viewed(task), viewed(optima)
    )


@step
def _solve_cells(
    table: PackedMatrix,
    units: Units | None,
    response: PackedResponse,
    cells: Cell,
    task: Task,
    optima: Optima,
) -> int:
    work = 0
    while work < WORK_BUDGET:
        m: int = fetch_and_add(task.tickets, 0, 1)
        if m >= len(cells.status):
            break
        status, weights = cells.status[m], cells.weights[m]
        cell = Cell(
            status,
            cells.rows[m],
            cells.columns[m],
            cells.inverse[m],
            cells.coefficients[m],
            cells.exact[m],
            cells.residuals[m],
            cells.duals[m],
            cells.scores[m],
            weights,
            cells.keys[m],
        )
        status.deadline, status.work = status.deadline - status.work, 0
        for k in span(optima.solved[task.first_cell + m], len(task.multipliers)):
            _scale_weights(weights, task.multipliers[k], task.unit_weights, response.total_weight)
            if _solve_cell(table, units, response, cell, weights) != OPTIMAL:
                break
            _record_optimum(response, cell, weights, optima, task.first_cell + m)
        work += status.work
    return work


@step
def _solve_cell(
    table: PackedMatrix, units: Units | None, response: PackedResponse, cell: Cell, weights: Floats
) -> int:
    """Go from window to window. At the pivot limit it ends too, and the certificate will fail."""
    status = cell.status
    pivot_limit = _PIVOT_LIMIT * (len(cell.duals) + len(weights))
    settled = False
    while status.pivots < pivot_limit:
        if status.is_stale:
            if status.updates > 0:
                if status.n_active >= LARGE_BASIS:
                    return PAUSED
                refresh_inverse(table, units, cell)
            residuals, duals = refresh_fit(table, units, response, cell)
            adopt_fit(table, units, response, cell, residuals, duals)
            release(status)
            status.is_stale, settled = 0, False
        waiting = count_negative_reduced_costs(cell, weights, status.tolerance)
        if settled or (waiting == 0 and active_scores_match(cell, weights)):
            _, is_on_target, _ = duality_gap(response, cell, weights)
            if is_on_target or status.jitter < _LAST_JITTER:
                break
            status.jitter *= _JITTER_FACTOR
            status.is_stale = 1
            continue
        if status.work > min(WORK_BUDGET, status.deadline):
            return PAUSED
        outcome, settled = _solve_window(table, units, response, cell, weights, waiting)
        if outcome == NEEDS_CAPACITY:
            status.capacity *= CAPACITY_GROWTH
            return outcome
        if outcome == PAUSED:
            return outcome
    return OPTIMAL


@step
def _solve_window(
    table: PackedMatrix,
    units: Units | None,
    response: PackedResponse,
    cell: Cell,
    weights: Floats,
    waiting: int,
) -> tuple[int, bool]:
    """Optimise within one window; return the outcome, and whether all outside it agrees."""
    status = cell.status
    size_before, pivots_before = status.n_active, status.pivots
    status.spare_columns = max(
        status.spare_columns, min(2 * waiting, size_before + _EXTRA_CANDIDATES)
    )
    window, basis, edge = open_window(table, units, response, cell, weights)
    budget = min(status.work + WORK_BUDGET, status.deadline)
    keys = open_key_rows(units, response, cell, window)
    outcome = pivot_to_optimum(window, keys, basis, edge, status, budget)
    store_basis(window, basis, cell)
    expected = floats(status, len(cell.duals))
    for i in span(len(expected)):
        expected[i] = cell.duals[i]
    assign_duals(window, basis, cell, expected)
    store_keys(units, keys, cell, expected)
    residuals, duals = refresh_fit(table, units, response, cell)
    assign_duals(window, basis, cell, duals)
    changed = adopt_fit(table, units, response, cell, residuals, duals)
    crossed, tolerance = 0, status.tolerance
    for i in span(len(duals)):
        crossed += abs(duals[i] - expected[i]) > tolerance
    waiting = count_negative_reduced_costs(cell, weights, status.tolerance)
    for k in span(len(window.columns)):
        waiting -= abs(cell.scores[window.columns[k]]) - window.weights[k] > status.tolerance

    is_whole = len(window.rows) + len(cell.keys) == len(duals)
    release(status)
    # With every row in view the objective must turn, so its descent was rounding. So is that
    # of a column that is picked for a window and then refused there.
    is_refused = waiting > 0 and status.pivots == pivots_before and outcome != PAUSED
    if is_refused or (outcome == WINDOW_TOO_SMALL and is_whole):
        status.tolerance *= _TOLERANCE_GROWTH
    too_small = crossed > 0 or (outcome == WINDOW_TOO_SMALL and not is_whole)
    _resize_window(status, len(duals), too_small, changed, status.n_active - size_before)
    status.pivots += 1  # So that windows without a pivot also come to an end.
    return outcome, outcome == OPTIMAL and crossed == 0 and waiting == 0


@step
def _resize_window(
    status: Status, n_rows: int, too_small: bool, changed: int, entered: int
) -> None:
    """Size the next window by how much moved in this one."""
    if too_small:
        status.spare_rows *= 2
    else:  # Rows shift unevenly: the largest shifts span about eight times the rows that cross.
        status.spare_rows = _FEWEST_SPARE_ROWS + 8 * changed
    if 3 * status.spare_rows > 2 * n_rows:
        status.spare_rows = n_rows
    status.spare_columns = _FEWEST_SPARE_COLUMNS + 3 * max(entered, 0) + status.n_active // 4


@step
def _scale_weights(out: Floats, multiplier: float, unit_weights: Floats, total: float) -> None:
    # No score can reach the total row weight, so a larger penalty would only add rounding.
    for j in span(len(out)):
        out[j] = min(multiplier * unit_weights[j], 2 * total)


@step
def _record_optimum(
    response: PackedResponse, cell: Cell, weights: Floats, optima: Optima, m: int
) -> None:
    status, k = cell.status, optima.solved[m]
    for a in span(status.n_active):
        optima.columns[k, m, a], optima.values[k, m, a] = cell.columns[a], cell.exact[a]
    gap, _, is_small = duality_gap(response, cell, weights)
    slack = CERTIFIED * response.total_weight
    is_feasible = count_negative_reduced_costs(cell, weights, slack) == 0
    is_feasible &= status.key_excess <= slack
    optima.loss[k, m], optima.gap[k, m] = status.loss, gap
    optima.certified[k, m] = is_feasible and is_small
    optima.doubtful[k, m] = is_doubtful(response, cell, weights) or not is_small
    optima.solved[m] += 1
    status.pivots = 0
    status.tolerance = SCORE_TOLERANCE * response.total_weight
    status.work += 4 * (len(weights) + len(cell.duals))
    status.deadline = status.work + status.allowance
