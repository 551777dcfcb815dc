"""One round of questions to the cells, which any number of threads may work on."""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from mqdi._solver.problem import Floats
from mqdi._solver.simplex.cell import WORK_BUDGET, solve_levels
from mqdi._solver.simplex.experiment import ExperimentCells, widen
from mqdi._solver.simplex.state import Answers


class Request:
    """Asks every cell for its optimum at each multiple of its experiment's `unit_weights`.

    The multiples are cut short at the first where a cell needs more than `max_room`.
    """

    def __init__(
        self,
        experiments: Sequence[ExperimentCells],
        unit_weights: Floats,
        multipliers: Floats,
        max_room: float,
    ) -> None:
        self._max_room = max_room
        self._experiments = experiments
        self._unit_weights = unit_weights
        self._multipliers = multipliers
        self._tickets = np.zeros((len(experiments), 1), np.int64)
        *self._first_cells, n_cells = accumulate(
            (len(e.cells.tally) for e in experiments), initial=0
        )
        shape = (len(multipliers), n_cells)
        padded = (*shape, max(each.cells.rows.shape[1] for each in experiments))
        self.answers = Answers(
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
            question = (self._unit_weights[k], self._multipliers, self._tickets[k])
            work += solve_levels(
                each.table, each.response, each.cells, *question, self.answers, self._first_cells[k]
            )
            if work > WORK_BUDGET:
                break
        return work

    def resume(self) -> bool:
        """Tell whether work is left, and prepare another sweep. No thread may be at work."""
        solved = self.answers.solved
        if min(solved.tolist()) >= len(self._multipliers):
            return False
        rooms = np.concatenate([each.cells.tally["room"] for each in self._experiments])
        count = solved[rooms > self._max_room].min(initial=len(self._multipliers))
        self._multipliers = self._multipliers[:count]
        self._tickets[:] = 0
        for each in self._experiments:
            each.make_room(each.room)
        self.answers = self.answers._replace(
            columns=widen(self.answers.columns, rooms.max()),
            values=widen(self.answers.values, rooms.max()),
        )
        return True

    def finished(self) -> Answers:
        """Return the answers, without those past a cut."""
        count = len(self._multipliers)
        if count == len(self.answers.loss):
            return self.answers
        return Answers._make([self.answers.solved, *(each[:count] for each in self.answers[1:])])
