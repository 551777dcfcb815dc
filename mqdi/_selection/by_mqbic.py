"""Make the addition, removal or swap that lowers the MQBIC most, until none does."""

from collections.abc import Callable

import numpy as np

from mqdi._selection.blocks import COLLINEAR, residuals
from mqdi._selection.examiner import Choice, Examiner, leading
from mqdi._selection.refits import Subset, in_order
from mqdi._solver.criterion import mqbic_value
from mqdi._solver.problem import Indices

# How many of the most promising outsiders are refitted, as additions and in each member's place.
_N_ADDITIONS, _N_SWAPS = 10, 4
# Criteria are logarithms of losses that are exact to about this.
_TIE = 1e-10


class Criterion:
    """The MQBIC of subsets. A predictor costs its penalty factor; a forced one counts as one."""

    def __init__(self, examiner: Examiner, bic_factor: float) -> None:
        self._examiner, self._bic_factor = examiner, bic_factor
        factor = examiner.problem.penalty_factor
        self._sizes = np.where(factor > 0, factor, 1.0)
        self._values: dict[Subset, float] = {}

    def __call__(self, subset: Subset) -> float:
        """Return the criterion of the subset's unpenalised fit."""
        if subset not in self._values:
            loss, size = self._examiner.refitter.loss(subset), self._sizes[in_order(subset)].sum()
            value = mqbic_value(self._examiner.problem, loss, size, self._bic_factor)
            self._values[subset] = float(value)
        return self._values[subset]

    def promising(self, subset: Subset, count: int) -> Indices:
        """Rank outsiders by the criterion that their correlations with the rank scores foretell."""
        examiner = self._examiner
        problem, refit = examiner.problem, examiner.refitter.fit(subset)
        loss = np.zeros(problem.n_predictors)
        for block in examiner.blocks:
            basis = block.basis(subset)
            scores = np.vstack([refit.scores[k] for k in block.experiments]) * block.root
            vectors = residuals(scores.T, basis)
            vectors /= np.maximum(np.linalg.norm(vectors, axis=0), COLLINEAR)
            unexplained = np.maximum(1 - block.correlations(subset, basis, vectors) ** 2, 0)
            loss += refit.loss[np.isin(problem.cell_experiments, block.experiments)] @ unexplained
        outsiders = examiner.outsiders(subset)
        foretold = mqbic_value(problem, loss, self._sizes, self._bic_factor)[outsiders]
        outsiders = outsiders[leading(foretold, count)]
        examiner.refitter.expect(outsiders)
        return outsiders


def search_by_mqbic(
    examiner: Examiner, criterion: Criterion, max_predictors: int, on_step: Callable[[], object]
) -> Choice:
    """Descend from the forced predictors. Swaps cost most, so they are tried last."""
    subset = examiner.forced
    while True:
        on_step()
        members = sorted(subset - examiner.forced)
        added = [subset | {j} for j in criterion.promising(subset, _N_ADDITIONS).tolist()]
        has_room = len(subset) < max_predictors
        moves = (added if has_room else []) + [subset - {j} for j in members]
        best = _best(examiner, criterion, subset, moves)
        if best is None:
            moves = []
            for others in (subset - {j} for j in members):
                swapped = [others | {j} for j in criterion.promising(others, _N_SWAPS + 1).tolist()]
                moves += [each for each in swapped if criterion(each) < criterion(subset)]
            best = _best(examiner, criterion, subset, moves)
        if best is None:
            return Choice(subset, _best(examiner, criterion, subset, added) is not None)
        subset = best


def _best(
    examiner: Examiner, criterion: Criterion, subset: Subset, moves: list[Subset]
) -> Subset | None:
    """Return the best of the `moves`, if it beats the subset. Among ties the smallest wins."""
    values = np.array([criterion(move) for move in moves])
    if len(moves) == 0 or values.min() >= criterion(subset) - _TIE:
        return None
    tied = [moves[i] for i in np.flatnonzero(values <= values.min() + _TIE)]
    tied = [move for move in tied if len(move) == min(map(len, tied))]
    while len(tied) > 1 and (disputed := frozenset.union(*tied) - frozenset.intersection(*tied)):
        ordered = in_order(disputed)
        favourite = ordered[examiner.break_tie(ordered)]
        tied = [move for move in tied if favourite in move]
    return tied[0]
