"""The arrays that hold one experiment's cells between calls of the kernel."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from mqdi._arrays import Floats, Indices, Matrix
from mqdi._solver.blocks import Factors, dense_block
from mqdi._solver.problem import Experiment
from mqdi._solver.simplex.cell import FIRST_JITTER
from mqdi._solver.simplex.certificate import SCORE_TOLERANCE
from mqdi._solver.simplex.state import (
    LARGE_BASIS,
    STATUS,
    Cell,
    PackedMatrix,
    PackedResponse,
    Units,
)
from mqdi._statistics.quantiles import typical_size
from mqdi._tables.arrays import as_table
from mqdi._threads import blas_threads

# Enough for most fits. Not a power of two, whose rows would collide in the processor's cache.
_FIRST_CAPACITY = 104
# A pilot fit pays once it needs only this share of the rows.
_PILOT_SHARE = 0.2
# A pilot takes a unit whole if it has at most this many rows, and else in runs of so many.
_PILOT_RUN = 16
# Space is set aside for copies of this many columns, but takes no memory until it is used.
_MOST_COPIES = 4096
UNLIMITED = 2**60
# The jitter is seeded, so that a fit is the same every time. Seeding would slow a small fit.
_UNIFORM = np.random.default_rng(0).uniform(-1, 1, 2000)


class ExperimentCells:
    """The vertices of one experiment's cells, with the data in the kernel's form.

    The experiment may absorb one factor, whose codes must rise in steps of one from zero.
    """

    def __init__(self, experiment: Experiment, table: PackedMatrix | None = None) -> None:
        self.experiment = experiment
        self.table = pack(experiment.design.matrix) if table is None else table
        self.response = _as_response(experiment)
        self.units = None if experiment.absorbed is None else _as_units(experiment.absorbed[0])
        self.cells = _first_cells(experiment, self.response, self.units)

    def single(self, m: int) -> "ExperimentCells":
        """Return one of the cells on its own, at the empty model."""
        single = copy.copy(self)
        single.experiment = replace(self.experiment, levels=self.experiment.levels[m : m + 1])
        single.cells = _first_cells(single.experiment, self.response, self.units)
        return single

    def copy(self) -> "ExperimentCells":
        """Return an independent set of vertices on the same data."""
        twin = copy.copy(self)
        twin.cells = copy.deepcopy(self.cells)
        return twin

    @property
    def capacity(self) -> int:
        """The longest basis that any cell has asked for."""
        return max(self.cells.status["capacity"].tolist())

    def reserve(self, capacity: int) -> None:
        """Widen the arrays that hold the bases."""
        cells = self.cells
        if capacity > cells.rows.shape[1]:
            self.cells = cells._replace(
                rows=widen(cells.rows, capacity),
                columns=widen(cells.columns, capacity),
                inverse=widen(cells.inverse, capacity, axes=2),
                coefficients=widen(cells.coefficients, capacity),
                exact=widen(cells.exact, capacity),
            )

    def weights(self, multipliers: Floats, unit_weights: Floats) -> Floats:
        """Multiply out the columns' weights, and bound them as the kernel does."""
        with np.errstate(over="ignore"):
            return np.minimum(multipliers * unit_weights, 2 * self.response.total_weight)

    def allow(self, work: int, cells: int | slice = slice(None)) -> None:
        """Limit the work of each solve, counted from now."""
        status = self.cells.status
        status["allowance"][cells], status["deadline"][cells] = work, status["work"][cells] + work

    def set_basis(self, m: int, rows: Indices, columns: Indices) -> None:
        """Move a cell to the vertex where `columns` fit `rows` exactly."""
        size, status = len(rows), self.cells.status[m]
        status["capacity"] = max(status["capacity"], size + 2 + size // 8)
        self.reserve(status["capacity"])
        self.cells.rows[m, :size], self.cells.columns[m, :size] = rows, columns
        status["n_active"], status["is_stale"], status["updates"] = size, 1, 1
        status["spare_rows"] = min(status["spare_rows"], 2 * size + _FIRST_CAPACITY)

    def basis(self, m: int) -> tuple[Indices, Indices]:
        """Return the rows that a cell fits exactly, and its active columns."""
        size = self.cells.status["n_active"][m]
        return self.cells.rows[m, :size], self.cells.columns[m, :size]

    def adopt(self, m: int, single: "ExperimentCells") -> None:
        """Take over the vertex of a `single` cell."""
        self.reserve(single.cells.rows.shape[1])
        for own, given in zip(self.cells, single.cells, strict=True):
            corner: Any = (m, *map(slice, given.shape[1:]))
            own[corner] = given[0]

    def invert_large_bases(self) -> None:
        """Serve the cells that have paused for a fresh inverse."""
        status = self.cells.status
        is_waiting = (status["is_stale"] > 0) & (status["updates"] > 0)
        for m in np.flatnonzero(is_waiting & (status["n_active"] >= LARGE_BASIS)).tolist():
            with blas_threads(1):
                self.invert(m)

    def invert(self, m: int) -> None:
        """Invert a cell's basis afresh, with LAPACK."""
        (rows, columns), matrix = self.basis(m), self.experiment.design.matrix
        block = dense_block(matrix, rows, columns)
        if self.units is not None:
            block = block - dense_block(
                matrix, self.cells.keys[m, self.units.of_row[rows]], columns
            )
        self.cells.inverse[m, : len(rows), : len(rows)] = Factors(block).inverse()
        self.cells.status["updates"][m] = 0

    @property
    def pilot_size(self) -> int:
        """The rows of a pilot fit; zero if the table is not tall enough for one."""
        n, width = self.experiment.design.matrix.shape
        # Portnoy and Koenker's size, which balances the pilot against the window that follows.
        wanted = max((n * n * width) ** (1 / 3), 20 * width, 1000)
        is_left_to_admm = self.table.is_sparse and self.units is None
        return 0 if is_left_to_admm or wanted > _PILOT_SHARE * n else int(wanted)

    def pilot(self) -> "tuple[ExperimentCells, Indices]":
        """Return the same cells on evenly spaced rows, or on runs within units, and those rows."""
        each, n, codes = self.experiment, len(self.response.values), None
        rows = np.linspace(0, n - 1, self.pilot_size).astype(np.int64)
        if self.units is not None:
            of_row, starts, _ = self.units
            runs = np.cumsum((np.arange(n) - starts[of_row]) % _PILOT_RUN == 0)
            # Runs are picked at random, since a stride could fall in step with long units.
            is_picked = np.random.default_rng(0).permutation(runs[-1]) < runs[-1] * len(rows) / n
            (rows,) = is_picked[runs - 1].nonzero()
            codes = np.unique(of_row[rows], return_inverse=True)[1][None]
        table, weights = as_table(each.design.matrix[rows]), each.row_weights[rows]
        design = replace(each.design, table=table, row_weights=weights)
        pilot = ExperimentCells(
            replace(each, design=design, response=each.response[rows], absorbed=codes)
        )
        pilot.allow(self.cells.status["allowance"][0])
        return pilot, rows

    def start_from(self, pilot: "ExperimentCells", rows: Indices) -> None:
        """Start from the bases that a pilot has reached."""
        for m in range(len(self.cells.status)):
            exact_rows, columns = pilot.basis(m)
            self.set_basis(m, rows[exact_rows], columns)
            if self.units is not None:
                keys = rows[pilot.cells.keys[m]]
                self.cells.keys[m, self.units.of_row[keys]] = keys
        self.cells.status["spare_rows"] = 2 * len(rows)


def widen(array: np.ndarray, length: int, axes: int = 1) -> np.ndarray:
    """Pad the last `axes` with zeros, up to `length`."""
    extra = max(length - array.shape[-1], 0)
    return np.pad(array, [(0, 0)] * (array.ndim - axes) + [(0, extra)] * axes)


def pack(matrix: Matrix) -> PackedMatrix:
    """Put a table in the one form that the kernel is compiled for."""
    (n, width), none = matrix.shape, np.empty(0, np.int64)
    if not isinstance(matrix, np.ndarray):
        indices, starts = (np.asarray(x, np.int64) for x in (matrix.indices, matrix.indptr))
        empty = np.empty((0, 0))
        return PackedMatrix(True, empty, matrix.data, indices, starts, empty, none, none)
    copies = np.empty((min(width, _MOST_COPIES), n))
    requests, places = np.zeros(width, np.int64), np.zeros(width + 1, np.int64)
    return PackedMatrix(False, matrix, np.empty(0), none, none, copies, requests, places)


def _as_units(codes: Indices) -> Units:
    counts = np.bincount(codes)
    return Units(
        np.ascontiguousarray(codes), np.concatenate([[0], counts.cumsum()]), int(counts.max())
    )


def _as_response(experiment: Experiment) -> PackedResponse:
    values, weights = map(np.ascontiguousarray, (experiment.response, experiment.row_weights))
    typical = typical_size(values)
    n = len(values)
    uniform = _UNIFORM[:n] if n <= len(_UNIFORM) else np.random.default_rng(0).uniform(-1, 1, n)
    noise = uniform * (typical + np.abs(values))
    return PackedResponse(values, noise, weights, float(weights.sum()), typical)


def _first_cells(experiment: Experiment, response: PackedResponse, units: Units | None) -> Cell:
    """Start each cell with an empty basis, or with the intercept through its sample quantile."""
    n, width = experiment.design.matrix.shape
    count, capacity = len(experiment.levels), min(min(n, width) + 2, _FIRST_CAPACITY)
    status = np.zeros(count, STATUS)
    status["quantile"] = experiment.levels
    status["jitter"] = FIRST_JITTER
    status["tolerance"] = SCORE_TOLERANCE * response.total_weight
    status["step_guess"] = 1.0
    status["capacity"] = capacity
    status["spare_rows"] = n
    status["is_stale"] = status["updates"] = 1
    status["allowance"] = status["deadline"] = UNLIMITED
    rows = np.zeros((count, capacity), np.int64)
    column_sums = experiment.design.column_sums
    if column_sums[0] > 0:
        ranks = (experiment.levels * (n - 1)).astype(np.int64)
        rows[:, 0], status["n_active"] = response.values.argpartition(ranks)[ranks], 1
    # With all rows on the commoner side, the first check has only the others to correct.
    sides = (experiment.levels - (experiment.levels > 0.5))[:, None]
    return Cell(
        status,
        rows=rows,
        columns=np.zeros((count, capacity), np.int64),
        inverse=np.zeros((count, capacity, capacity)),
        coefficients=np.zeros((count, capacity)),
        exact=np.zeros((count, capacity)),
        residuals=sides * response.row_weights,
        duals=sides * response.row_weights,
        scores=sides * column_sums,
        weights=np.empty((count, width)),
        keys=np.empty((count, 0), np.int64)
        if units is None
        else np.tile(units.starts[:-1], (count, 1)),
    )
