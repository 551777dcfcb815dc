"""Run the simplex on all cells of a problem, on threads."""

import copy
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from mqdi._solver.fits import Fit
from mqdi._solver.problem import Floats, Problem
from mqdi._solver.simplex.cell import WORK_BUDGET
from mqdi._solver.simplex.experiment import ExperimentCells

# Waking a thread takes about as long as this many multiplications.
_WORTH_THREADS = 1_000_000


class SimplexSolver:
    """Solves every cell exactly, each from its last optimal basis.

    A cell's pivots depend on that cell alone, so results do not depend on `n_threads`.
    """

    def __init__(self, problem: Problem, n_threads: int = 1) -> None:
        self._problem = problem
        self._experiments = [ExperimentCells(each) for each in problem.experiments]
        self._n_helpers = min(n_threads, problem.n_cells) - 1
        # Threads start at the first task and end when the last copy of the solver is dropped.
        self._pool = ThreadPoolExecutor(self._n_helpers, "mqdi") if self._n_helpers else None
        self._work_per_solve = sum(
            50.0 * len(each.levels) * each.design.matrix.size for each in problem.experiments
        )
        self._is_cold = True

    def copy(self) -> "SimplexSolver":
        """Return a solver that goes on from the same bases, independently."""
        twin = copy.copy(self)
        twin._experiments = [each.copy() for each in self._experiments]
        return twin

    def solve(self, weights: Floats, multipliers: Floats) -> list[Fit]:
        """Return the optimum for each multiple of the predictors' finite `weights`, in turn."""
        problem = self._problem
        unit_weights = problem.column_units / problem.loss_weights[:, None]
        unit_weights[:, 1:] *= weights
        multipliers = np.array(multipliers, dtype=float)
        for each, row in zip(self._experiments, unit_weights, strict=True):
            each.request(row, multipliers)
        if self._is_cold:
            self._start_from_pilots(self._experiments)
            self._is_cold = False
        work = self._finish(self._experiments, self._work_per_solve * len(multipliers))
        self._work_per_solve = work / len(multipliers)
        return self._collect(len(multipliers))

    @property
    def duals(self) -> list[Floats]:
        """Each experiment's last duals, (M, n): the row weights times the rank scores."""
        return [each.cells.duals for each in self._experiments]

    @property
    def scores(self) -> list[Floats]:
        """The products of `duals` with each design, (M, 1 + p)."""
        return [each.cells.scores for each in self._experiments]

    def _start_from_pilots(self, experiments: Sequence[ExperimentCells]) -> None:
        pairs = [(each, pilot) for each in experiments if (pilot := each.pilot())]
        if pairs:
            pilots = [pilot for _, pilot in pairs]
            self._start_from_pilots(pilots)
            self._finish(pilots, np.inf)
            for each, pilot in pairs:
                each.start_from(pilot)

    def _finish(self, experiments: Sequence[ExperimentCells], expected_work: float) -> int:
        """Work in short sweeps, between which Python handles Ctrl-C; return the work done."""
        work = 0
        while experiments:
            helpers = []
            if self._pool and max(expected_work, work) > _WORTH_THREADS:
                helpers = [self._pool.submit(_sweep, experiments) for _ in range(self._n_helpers)]
            work += _sweep(experiments)
            work += sum(helper.result() for helper in helpers if not helper.cancel())
            experiments = [each for each in experiments if each.prepare_more_work()]
        return work

    def _collect(self, count: int) -> list[Fit]:
        answers = [each.answers for each in self._experiments]
        room = max(each.values.shape[2] for each in answers)

        def stack(name: str) -> np.ndarray:
            return np.concatenate([getattr(each, name) for each in answers]).swapaxes(0, 1)

        if any(each.values.shape[2] < room for each in answers):
            for each in self._experiments:
                each._make_room(room)
            return self._collect(count)
        values = stack("values")
        nonzero = values != 0
        solves, cells, _ = nonzero.nonzero()
        columns, values = stack("columns")[nonzero], values[nonzero]
        loss_weights = self._problem.loss_weights[self._problem.cell_experiments]
        loss, gap = stack("loss") * loss_weights, stack("gap") * loss_weights
        certified = stack("certified").all(axis=1).tolist()
        edges = solves.searchsorted(np.arange(count + 1)).tolist()
        return [
            Fit(cells[a:b], columns[a:b], values[a:b], loss[k], gap[k], certified[k])
            for k, (a, b) in enumerate(zip(edges, edges[1:], strict=False))
        ]


def _sweep(experiments: Sequence[ExperimentCells]) -> int:
    work = 0
    for each in experiments:
        work += each.work()
        if work > WORK_BUDGET:
            break
    return work
