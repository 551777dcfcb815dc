"""The three ways in which the simplex reads the full table, dense or sparse."""

from mqdi._arrays import Floats, Indices
from mqdi._compiling import step
from mqdi._compiling.views import fetch_and_add, span
from mqdi._solver.simplex.arrays import add_rows, fill
from mqdi._solver.simplex.memory import floats, grid, indices
from mqdi._solver.simplex.state import PackedMatrix, Status

# Reading whole rows beats reading copied columns once about one column in this many is wanted.
_COLUMN_COST = 4


@step
def gather(
    table: PackedMatrix, status: Status, rows: Indices, columns: Indices, width: int
) -> Floats:
    """Copy a block of a table that has `width` columns."""
    block = grid(status, len(rows), len(columns))
    if not table.is_sparse:
        for i in span(len(rows)):
            source, target = table.dense[rows[i]], block[i]
            for j in span(len(columns)):
                target[j] = source[columns[j]]
        return block
    places = indices(status, width)
    for j in span(width):
        places[j] = -1
    for j in span(len(columns)):
        places[columns[j]] = j
    for i in span(len(rows)):
        fill(block[i], 0.0)
        for k in span(table.row_starts[rows[i]], table.row_starts[rows[i] + 1]):
            if places[table.indices[k]] >= 0:
                block[i, places[table.indices[k]]] = table.values[k]
    return block


@step
def add_table_rows(out: Floats, table: PackedMatrix, rows: Indices, factors: Floats) -> int:
    """Add multiples of some rows to `out`, and return the work done."""
    if not table.is_sparse:
        add_rows(out, table.dense, rows, factors, len(rows))
        return len(rows) * len(out)
    for i in span(len(rows)):
        for k in span(table.row_starts[rows[i]], table.row_starts[rows[i] + 1]):
            out[table.indices[k]] += factors[i] * table.values[k]
    return len(rows) * len(table.values) // len(table.row_starts)


@step
def multiply_twice(
    table: PackedMatrix,
    status: Status,
    columns: Indices,
    width: int,
    first: Floats,
    second: Floats,
    out: Floats,
) -> None:
    """Put the fitted values of two coefficient vectors in `out`'s two rows, in one pass."""
    n = len(out[0])
    if not table.is_sparse and _COLUMN_COST * len(columns) < width:
        ones, twos, spare = out[0], out[1], floats(status, n)
        fill(ones, 0.0)
        fill(twos, 0.0)
        for a in span(len(columns)):
            column, one, two = _read_column(table, columns[a], spare), first[a], second[a]
            for i in span(n):
                ones[i] += one * column[i]
                twos[i] += two * column[i]
        return
    full_first, full_second = floats(status, width), floats(status, width)
    fill(full_first, 0.0)
    fill(full_second, 0.0)
    for a in span(len(columns)):
        full_first[columns[a]], full_second[columns[a]] = first[a], second[a]
    if not table.is_sparse:
        _multiply_rows(table.dense, full_first, full_second, out)
        return
    for i in span(n):
        one, two = 0.0, 0.0
        for k in span(table.row_starts[i], table.row_starts[i + 1]):
            value, j = table.values[k], table.indices[k]
            one, two = one + value * full_first[j], two + value * full_second[j]
        out[0, i], out[1, i] = one, two


@step
def _multiply_rows(matrix: Floats, first: Floats, second: Floats, out: Floats) -> None:
    for i in span(len(matrix)):
        row, one, two = matrix[i], 0.0, 0.0
        for j in span(len(first)):
            one, two = one + row[j] * first[j], two + row[j] * second[j]
        out[0, i], out[1, i] = one, two


@step
def _read_column(table: PackedMatrix, j: int, spare: Floats) -> Floats:
    """Return a dense column in one piece, since picking it from long rows misses the cache.

    The first thread to ask keeps a copy for all. Until that is ready, others fill `spare`.
    """
    place: int = fetch_and_add(table.places, j, 0)
    if place > 0:
        return table.copies[place - 1]
    place = len(table.copies)
    if fetch_and_add(table.requests, j, 1) == 0:
        place = fetch_and_add(table.places, len(table.requests), 1)
    column = table.copies[place] if place < len(table.copies) else spare
    for i in span(len(column)):
        column[i] = table.dense[i, j]
    if place < len(table.copies):
        fetch_and_add(table.places, j, place + 1)
    return column
