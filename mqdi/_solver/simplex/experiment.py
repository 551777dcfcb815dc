"""The arrays that hold one experiment's cells between calls of the kernel."""

import copy
from dataclasses import replace

import numpy as np

from mqdi._solver.problem import Experiment, Floats, Matrix
from mqdi._solver.simplex.cell import FIRST_JITTER, solve_levels
from mqdi._solver.simplex.certificate import SCORE_TOLERANCE
from mqdi._solver.simplex.state import TALLY, Answers, Cell, Response, Table

# Enough for most fits. Not a power of two, whose rows would collide in the processor's cache.
_FIRST_ROOM = 104
# A pilot fit pays once it needs only this share of the rows.
_PILOT_SHARE = 0.2


class ExperimentCells:
    """The vertices of one experiment's cells, and the answers to the current request."""

    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment
        self.table = _as_table(experiment.design.matrix)
        self.response = _as_response(experiment)
        self.cells = _empty_cells(experiment, self.response)
        self.tickets = np.zeros(1, np.int64)

    def copy(self) -> "ExperimentCells":
        """Return an independent set of vertices on the same data."""
        twin = copy.copy(self)
        twin.cells = Cell(*(array.copy() for array in self.cells))
        twin.tickets = self.tickets.copy()
        return twin

    def request(self, unit_weights: Floats, multipliers: Floats) -> None:
        """Ask for the optimum at each multiple of the weights, which cover the intercept too."""
        self.unit_weights, self.multipliers = unit_weights, multipliers
        shape = (len(self.cells.tally), len(multipliers))
        padded = (*shape, self.cells.rows.shape[1])
        self.answers = Answers(
            np.empty(padded, np.int64),
            np.zeros(padded),
            np.empty(shape),
            np.empty(shape),
            np.empty(shape, bool),
        )
        self.cells.tally["solved"] = 0
        self.tickets[0] = 0

    def work(self) -> int:
        """Work on the request for a bounded time. Several threads may do so at once."""
        return solve_levels(
            self.table,
            self.response,
            self.cells,
            self.unit_weights,
            self.multipliers,
            self.answers,
            self.tickets,
        )

    def prepare_more_work(self) -> bool:
        """Tell whether the request is unfinished, and if so make room for it to go on."""
        tally = self.cells.tally
        if min(tally["solved"].tolist()) == len(self.multipliers):
            return False
        self.tickets[0] = 0
        self._make_room(int(tally["room"].max()))
        return True

    def pilot(self) -> "ExperimentCells | None":
        """Set up the same request on evenly spaced rows, if the table is tall enough to gain."""
        design = self.experiment.design
        n, width = design.matrix.shape
        # Portnoy and Koenker's size, which balances the pilot against the window that follows.
        wanted = max((n * n * width) ** (1 / 3), 20 * width, 1000)
        if self.table.is_sparse or wanted > _PILOT_SHARE * n:
            return None
        rows = np.linspace(0, n - 1, int(wanted)).astype(np.int64)
        subset = replace(design, matrix=design.matrix[rows], row_weights=design.row_weights[rows])
        pilot = ExperimentCells(
            replace(self.experiment, design=subset, response=self.experiment.response[rows])
        )
        share = pilot.response.total_weight / self.response.total_weight
        pilot.request(share * self.unit_weights, self.multipliers[:1].copy())
        pilot.source_rows = rows
        return pilot

    def start_from(self, pilot: "ExperimentCells") -> None:
        """Start from the bases of a solved pilot."""
        self._make_room(pilot.cells.rows.shape[1])
        tally = self.cells.tally
        tally["n_active"], tally["room"] = pilot.cells.tally["n_active"], pilot.cells.tally["room"]
        tally["spare_rows"] = 2 * len(pilot.source_rows)
        for m, size in enumerate(tally["n_active"]):
            self.cells.rows[m, :size] = pilot.source_rows[pilot.cells.rows[m, :size]]
            self.cells.columns[m, :size] = pilot.cells.columns[m, :size]

    def _make_room(self, room: int) -> None:
        extra = room - self.cells.rows.shape[1]
        if extra <= 0:
            return

        def widen(array: np.ndarray, axes: int = 1) -> np.ndarray:
            return np.pad(array, [(0, 0)] * (array.ndim - axes) + [(0, extra)] * axes)

        cells, answers = self.cells, self.answers
        self.cells = cells._replace(
            rows=widen(cells.rows),
            columns=widen(cells.columns),
            inverse=widen(cells.inverse, axes=2),
            coefficients=widen(cells.coefficients),
            exact=widen(cells.exact),
        )
        self.answers = answers._replace(
            columns=widen(answers.columns), values=widen(answers.values)
        )


def _as_table(matrix: Matrix) -> Table:
    if isinstance(matrix, np.ndarray):
        return Table(False, matrix, np.empty(0), np.empty(0, np.int64), np.empty(0, np.int64))
    return Table(True, np.empty((0, 0)), matrix.data, matrix.indices, matrix.indptr)


def _as_response(experiment: Experiment) -> Response:
    values, weights = experiment.response, experiment.design.row_weights
    sizes = np.abs(values)
    nonzero = sizes[sizes > 0]
    middle = len(nonzero) // 2
    typical = float(np.partition(nonzero, middle)[middle]) if len(nonzero) else 1.0
    # Seeded, so that a fit is the same every time.
    noise = np.random.default_rng(0).uniform(-1, 1, len(values)) * (typical + sizes)
    return Response(values, noise, weights, float(weights.sum()), typical)


def _empty_cells(experiment: Experiment, response: Response) -> Cell:
    n, width = experiment.design.matrix.shape
    count, room = len(experiment.levels), min(min(n, width) + 2, _FIRST_ROOM)
    tally = np.zeros(count, TALLY)
    tally["level"] = experiment.levels
    tally["jitter"] = FIRST_JITTER
    tally["tolerance"] = SCORE_TOLERANCE * response.total_weight
    tally["reach"] = 1.0
    tally["room"] = room
    tally["spare_rows"] = n
    tally["is_stale"] = 1
    return Cell(
        tally,
        rows=np.zeros((count, room), np.int64),
        columns=np.zeros((count, room), np.int64),
        inverse=np.zeros((count, room, room)),
        coefficients=np.zeros((count, room)),
        exact=np.zeros((count, room)),
        residuals=np.zeros((count, n)),
        duals=np.zeros((count, n)),
        scores=np.zeros((count, width)),
    )
