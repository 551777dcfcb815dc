"""Make the addition, removal or swap that lowers the MQBIC most, until none does."""

from collections.abc import Callable

import numpy as np

from mqdi._selection.blocks import COLLINEAR
from mqdi._selection.candidates import Subset, in_order
from mqdi._selection.tester import Choice, Tester, smallest
from mqdi._solver.criterion import mqbic_value
from mqdi._solver.problem import Problem

# How many of the most promising candidates are refitted, as additions and in each member's place.
_N_ADDITIONS, _N_SWAPS = 10, 4
# Criteria are logarithms of losses that are exact to about this.
_TIE = 1e-10


class Criterion:
    """The MQBIC of subsets. A column costs its penalty factor; a forced one counts as one.

    The `problem` is the user's, with the columns of any factor that the tester's has absorbed.
    """

    def __init__(self, problem: Problem, tester: Tester, bic_factor: float) -> None:
        self._problem, self._tester, self.bic_factor = problem, tester, bic_factor
        factors = tester.terms.factors
        self._sizes = np.bincount(problem.terms.of_column) * np.where(factors > 0, factors, 1.0)
        self._values: dict[Subset, float] = {}

    def __call__(self, subset: Subset) -> float:
        """Return the criterion of the subset's unpenalised fit."""
        if subset not in self._values:
            loss = self._tester.refitter.cell_losses(subset).sum()
            size = self._sizes[in_order(subset)].sum()
            value = mqbic_value(self._problem, loss, size, self.bic_factor)
            self._values[subset] = float(value)
        return self._values[subset]

    def additions(self, subset: Subset, count: int) -> list[Subset]:
        """Add each term whose correlations with the rank scores foretell the least MQBIC."""
        tester, terms = self._tester, self._tester.terms.outside(subset)
        problem, fit = tester.problem, tester.refitter.fit(subset)
        cell_losses = tester.refitter.cell_losses(subset)
        batches, loss = list(tester.terms.batches(subset, terms)), np.zeros(len(terms))
        for block in tester.blocks:
            span = block.span(tester.terms.columns_of(subset))
            vectors = block.weighted(span, np.vstack([fit.scores[k] for k in block.experiments]).T)
            vectors /= np.maximum(np.linalg.norm(vectors, axis=0), COLLINEAR)
            losses = cell_losses[np.isin(problem.cell_experiments, block.experiments)]
            loss += np.maximum(1 - block.explained(span, batches, vectors), 0) @ losses
        foretold = mqbic_value(self._problem, loss, self._sizes[terms], self.bic_factor)
        terms = terms[smallest(foretold, count)]
        tester.refitter.expect(terms)
        return [tester.terms.including(subset, [term]) for term in terms.tolist()]


def search_by_mqbic(
    tester: Tester, criterion: Criterion, max_columns: int, on_step: Callable[[], object]
) -> Choice:
    """Descend from the forced terms. Swaps cost most, so they are tried last."""
    terms, subset = tester.terms, tester.terms.forced
    while True:
        on_step()
        added = criterion.additions(subset, _N_ADDITIONS)
        removed = [subset - {member} for member in terms.removable(subset)]
        moves = [each for each in added if terms.size(each) <= max_columns] + removed
        best = _best(tester, criterion, subset, moves)
        if best is None:
            moves = []
            for others in removed:
                for each in criterion.additions(others, _N_SWAPS + 1):
                    if terms.size(each) <= max_columns and criterion(each) < criterion(subset):
                        moves.append(each)
            best = _best(tester, criterion, subset, moves)
        if best is None:
            return Choice(subset, _best(tester, criterion, subset, added) is not None)
        subset = best


def _best(
    tester: Tester, criterion: Criterion, subset: Subset, moves: list[Subset]
) -> Subset | None:
    """Return the best of the `moves`, if it beats the subset. Among ties the smallest wins."""
    values = np.array([criterion(move) for move in moves])
    if len(moves) == 0 or values.min() >= criterion(subset) - _TIE:
        return None
    tied = [moves[i] for i in np.flatnonzero(values <= values.min() + _TIE)]
    tied = [move for move in tied if len(move) == min(map(len, tied))]
    while len(tied) > 1 and (disputed := frozenset.union(*tied) - frozenset.intersection(*tied)):
        ordered = in_order(disputed)
        favourite = ordered[tester.break_tie(ordered)]
        tied = [move for move in tied if favourite in move]
    return tied[0]
