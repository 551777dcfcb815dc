"""Keep the inverse of the basis block up to date.

Each of a vertex's s coefficients is pinned by one constraint: a row fitted exactly. An entering
column first joins with the constraint that its coefficient is zero. Every pivot then replaces one
constraint by another, and if the new one says that a coefficient is zero, that column leaves.
"""

from mqdi._arrays import Floats, Indices
from mqdi._compiling import step
from mqdi._compiling.views import span
from mqdi._solver.simplex.arrays import add_rows, add_scaled, fill
from mqdi._solver.simplex.state import Basis


@step
def invert(block: Floats, rows: Indices, columns: Indices, inverse: Floats, swaps: Floats) -> None:
    """Invert ``block[rows][:, columns]`` afresh, by Gauss-Jordan with partial pivoting."""
    size = len(rows)
    for e in span(size):
        for a in span(size):
            inverse[e, a] = block[rows[e], columns[a]]
    for k in span(size):
        best = k
        for e in span(k + 1, size):
            if abs(inverse[e, k]) > abs(inverse[best, k]):
                best = e
        swaps[k] = best
        scale = 1 / inverse[best, k]
        inverse[best, k] = 1.0
        for a in span(size):
            inverse[best, a], inverse[k, a] = inverse[k, a], inverse[best, a] * scale
        for e in span(size):
            if e != k:
                factor, inverse[e, k] = inverse[e, k], 0.0
                add_scaled(inverse[e][:size], -factor, inverse[k])
    for k in range(size - 1, -1, -1):
        other = int(swaps[k])
        for e in span(size):
            inverse[e, k], inverse[e, other] = inverse[e, other], inverse[e, k]


@step
def measure_edges(basis: Basis, size: int) -> None:
    """Compute the squared length of each column of the inverse."""
    lengths = basis.squared_lengths[:size]
    fill(lengths, 0.0)
    for a in span(size):
        row = basis.inverse[a]
        for e in span(size):
            lengths[e] += row[e] * row[e]


@step
def append_column(basis: Basis, size: int, column: int, sign: float, direction: Floats) -> None:
    """Let a column join at zero; `direction` is the edge along which it grows with `sign`."""
    fill(basis.inverse[size][:size], 0.0)
    for a in span(size + 1):
        basis.inverse[a, size] = sign * direction[a]
    basis.columns[size], basis.signs[size], basis.coefficients[size] = column, sign, 0.0


@step
def replace_by_row(basis: Basis, size: int, released: int, row: int, values: Floats) -> None:
    """Replace a constraint by fitting `row`, whose entries are `values`, exactly."""
    for a in span(size):
        basis.scratch[a] = values[basis.columns[a]]
    fill(basis.product[:size], 0.0)
    add_rows(basis.product[:size], basis.inverse, basis.in_order, basis.scratch, size)
    _exchange(basis, size, released)
    basis.rows[released] = row


@step
def drop_column(basis: Basis, size: int, released: int, leaving: int) -> None:
    """Replace a constraint by a zero coefficient; the last row and column take their places."""
    inverse, last = basis.inverse, size - 1
    for e in span(size):
        basis.product[e] = inverse[leaving, e]
    _exchange(basis, size, released)
    for e in span(size):
        inverse[leaving, e] = inverse[last, e]
    for a in span(last):
        inverse[a, released] = inverse[a, last]
    basis.rows[released] = basis.rows[last]
    basis.squared_lengths[released] = basis.squared_lengths[last]
    basis.columns[leaving] = basis.columns[last]
    basis.signs[leaving] = basis.signs[last]
    basis.coefficients[leaving] = basis.coefficients[last]


@step
def _exchange(basis: Basis, size: int, released: int) -> None:
    """Make the rank-one update; `basis.product` is the new constraint times the inverse."""
    product, lengths = basis.product, basis.squared_lengths[:size]
    scale = 1 / product[released]
    product[released] = -1.0
    fill(lengths, 0.0)
    for a in span(size):
        row = basis.inverse[a]
        factor, row[released] = row[released] * scale, 0.0
        for e in span(size):
            entry = row[e] - factor * product[e]
            row[e] = entry
            lengths[e] += entry * entry
