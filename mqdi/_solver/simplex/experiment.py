"""The arrays that hold one experiment's cells between calls of the kernel."""

import copy
from dataclasses import replace

import numpy as np

from mqdi._solver.problem import Experiment, Indices, Matrix
from mqdi._solver.quantiles import typical_size
from mqdi._solver.simplex.cell import FIRST_JITTER
from mqdi._solver.simplex.certificate import SCORE_TOLERANCE
from mqdi._solver.simplex.state import STATUS, Cell, PackedMatrix, Response

# Enough for most fits. Not a power of two, whose rows would collide in the processor's cache.
_FIRST_CAPACITY = 104
# A pilot fit pays once it needs only this share of the rows.
_PILOT_SHARE = 0.2


class ExperimentCells:
    """The vertices of one experiment's cells, with the data in the kernel's form."""

    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment
        self.table = pack(experiment.design.matrix)
        self.response = _as_response(experiment)
        self.cells = _first_cells(experiment, self.response)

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

    def pilot(self) -> "tuple[ExperimentCells, Indices] | None":
        """Return the same cells on evenly spaced rows, and those rows, if the table is tall."""
        design = self.experiment.design
        n, width = design.matrix.shape
        # Portnoy and Koenker's size, which balances the pilot against the window that follows.
        wanted = max((n * n * width) ** (1 / 3), 20 * width, 1000)
        if self.table.is_sparse or wanted > _PILOT_SHARE * n:
            return None
        rows = np.linspace(0, n - 1, int(wanted)).astype(np.int64)
        subset = replace(design, matrix=design.matrix[rows], row_weights=design.row_weights[rows])
        response = self.experiment.response[rows]
        return ExperimentCells(replace(self.experiment, design=subset, response=response)), rows

    def start_from(self, pilot: "ExperimentCells", rows: Indices) -> None:
        """Start from the bases of a solved pilot."""
        self.reserve(pilot.capacity)
        status = self.cells.status
        status["n_active"], status["capacity"] = (
            pilot.cells.status["n_active"],
            pilot.cells.status["capacity"],
        )
        status["spare_rows"] = 2 * len(rows)
        for m, size in enumerate(status["n_active"]):
            self.cells.rows[m, :size] = rows[pilot.cells.rows[m, :size]]
            self.cells.columns[m, :size] = pilot.cells.columns[m, :size]


def widen(array: np.ndarray, length: int, axes: int = 1) -> np.ndarray:
    """Pad the last `axes` with zeros, up to `length`."""
    extra = max(length - array.shape[-1], 0)
    return np.pad(array, [(0, 0)] * (array.ndim - axes) + [(0, extra)] * axes)


def pack(matrix: Matrix) -> PackedMatrix:
    if isinstance(matrix, np.ndarray):
        return PackedMatrix(
            False, matrix, np.empty(0), np.empty(0, np.int64), np.empty(0, np.int64)
        )
    return PackedMatrix(True, np.empty((0, 0)), matrix.data, matrix.indices, matrix.indptr)


def _as_response(experiment: Experiment) -> Response:
    values, weights = experiment.response, experiment.design.row_weights
    typical = typical_size(values)
    # Seeded, so that a fit is the same every time.
    noise = np.random.default_rng(0).uniform(-1, 1, len(values)) * (typical + np.abs(values))
    return Response(values, noise, weights, float(weights.sum()), typical)


def _first_cells(experiment: Experiment, response: Response) -> Cell:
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
    status["is_stale"] = 1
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
    )
