"""A batch of penalties for all cells, which any number of threads may work on."""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from mqdi._solver.problem import Floats
from mqdi._solver.simplex.cell import WORK_BUDGET, solve_cells
from mqdi._solver.simplex.experiment import ExperimentCells, widen
from mqdi._solver.simplex.state import Optima


class PenaltyBatch:
    """Asks every cell for its optimum at each multiple of its experiment's `unit_weights`.

    The multiples are cut short at the first where a cell needs more than `max_capacity`.
    """

    def __init__(
        self,
        experiments: Sequence[ExperimentCells],
        unit_weights: Floats,
        multipliers: Floats,
        max_capacity: float,
    ) -> None:
        self._max_capacity = max_capacity
        self._experiments = experiments
        self._unit_weights = unit_weights
        self._multipliers = multipliers
        self._tickets = np.zeros((len(experiments), 1), np.int64)
        *self._first_cells, n_cells = accumulate(
            (len(e.cells.status) for e in experiments), initial=0
        )
        shape = (len(multipliers), n_cells)
        padded = (*shape, max(each.cells.rows.shape[1] for each in experiments))
        self.optima = Optima(
            solved=np.zeros(n_cells, np.int64),
            columns=np.empty(padded, np.int64),
            values=np.zeros(padded),
            loss=np.empty(shape),
            gap=np.empty(shape),
            certified=np.empty(shape, bool),
        )

    def sweep(self) -> int:
        """Work for a bounded time, and return the work done."""
        work = 0
        for k, each in enumerate(self._experiments):
            arguments = (self._unit_weights[k], self._multipliers, self._tickets[k])
            work += solve_cells(
                each.table, each.response, each.cells, *arguments, self.optima, self._first_cells[k]
            )
            if work > WORK_BUDGET:
                break
        return work

    def resume(self) -> bool:
        """Tell whether work is left, and prepare another sweep. No thread may be at work."""
        solved = self.optima.solved
        if min(solved.tolist()) >= len(self._multipliers):
            return False
        capacities = np.concatenate([each.cells.status["capacity"] for each in self._experiments])
        count = solved[capacities > self._max_capacity].min(initial=len(self._multipliers))
        self._multipliers = self._multipliers[:count]
        self._tickets[:] = 0
        for each in self._experiments:
            each.reserve(each.capacity)
        self.optima = self.optima._replace(
            columns=widen(self.optima.columns, capacities.max()),
            values=widen(self.optima.values, capacities.max()),
        )
        return True

    def finished(self) -> Optima:
        """Return the optima, without those past a cut."""
        count = len(self._multipliers)
        if count == len(self.optima.loss):
            return self.optima
        return Optima._make([self.optima.solved, *(each[:count] for each in self.optima[1:])])
