"""What both searches ask: which predictors are open, and how strong each is beside a subset."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mqdi._selection.blocks import make_blocks, residuals
from mqdi._selection.evidence import Plan, Tests
from mqdi._selection.hypotheses import make_hypotheses, share_spent
from mqdi._selection.refits import Refitter, Subset, in_order
from mqdi._solver.problem import Floats, Indices, Problem

# Logarithms of p-values that are this close, relatively, are equal but for rounding.
_TIE = 1e-6
# Full tests are made in batches that hold about this many numbers in each array.
_LARGEST_BATCH = 200_000


class Choice(NamedTuple):
    """The end of a search. `is_capped` says that it wanted more than `max_predictors`."""

    subset: Subset
    is_capped: bool


class Examiner:
    """Tests predictors against subsets.

    A predictor's *risk* is the logarithm of its p-value, over its own share of the false
    selections and that of the hypothesis.
    """

    def __init__(
        self,
        problem: Problem,
        subjects: Sequence[Indices] | None,
        experiment_weights: Floats,
        n_threads: int,
    ) -> None:
        self.problem, self.blocks = problem, make_blocks(problem, subjects)
        self.plan = Plan(problem, self.blocks, make_hypotheses(problem, experiment_weights))
        self.refitter = Refitter(problem, n_threads)
        factor = problem.penalty_factor
        self.forced = frozenset(np.flatnonzero(factor == 0).tolist())
        varies = np.any([block.design.spread > 0 for block in self.blocks], axis=0)
        self._is_candidate = varies & (factor > 0)
        shares = 1 / factor[self._is_candidate]
        self.log_shares = np.zeros(len(factor))
        self.log_shares[self._is_candidate] = np.log(shares / shares.sum())
        self._batch = max(_LARGEST_BATCH // sum(len(each.root) + 256 for each in self.blocks), 1)
        self._tests: dict[Subset, Tests] = {}

    def limit(self, false_selections: float) -> float:
        """Return the risk below which predictors pass, for so many false selections on average."""
        level = false_selections / max(int(self._is_candidate.sum()), 1)
        # The overlap changes slowly with the level, so a second round settles it.
        spent = share_spent(self.plan.hypotheses, level / share_spent(self.plan.hypotheses, level))
        return float(np.log(false_selections / spent))

    def outsiders(self, subset: Subset) -> Indices:
        """List the predictors that could join a subset."""
        is_open = self._is_candidate.copy()
        is_open[in_order(subset)] = False
        return np.flatnonzero(is_open)

    def tests(self, subset: Subset) -> Tests:
        """Fit a subset, to test the predictors outside it."""
        if subset not in self._tests:
            self._tests = {subset: Tests(self.plan, subset, self.refitter.fit(subset).scores)}
        return self._tests[subset]

    def bounds(self, subset: Subset, predictors: Indices | None = None) -> Floats:
        """Bound from below the risks, (H, c), of a few predictors or of all."""
        log_shares = self.log_shares if predictors is None else self.log_shares[predictors]
        return self.tests(subset).bounds(predictors) - self.plan.log_shares[:, None] - log_shares

    def risks(self, subset: Subset, hypotheses: Indices, predictors: Indices) -> Floats:
        """Return the risks of some pairs of a hypothesis and a predictor."""
        cuts = [slice(i, i + self._batch) for i in range(0, len(predictors), self._batch)]
        log_p = [self.tests(subset).log_p(hypotheses[cut], predictors[cut]) for cut in cuts]
        return (
            np.concatenate(log_p) - self.plan.log_shares[hypotheses] - self.log_shares[predictors]
        )

    def strongest(
        self, subset: Subset, predictors: Indices, bounds: Floats, limit: float
    ) -> tuple[int, float] | None:
        """Return the predictor of least risk and that risk, if it is below `limit`.

        The full tests are made in the order of their `bounds`, until none of the rest can win.
        """
        hypotheses, places = (bounds < limit).nonzero()
        order = bounds[hypotheses, places].argsort()
        hypotheses, places = hypotheses[order], places[order]
        queue = bounds[hypotheses, places]
        least = np.full(len(predictors), np.inf)
        start, size, bar = 0, 2, limit
        while start < (end := min(start + size, int(queue.searchsorted(bar, "right")))):
            found = self.risks(subset, hypotheses[start:end], predictors[places[start:end]])
            np.minimum.at(least, places[start:end], found)
            bar = min(bar, found.min() + slack(found.min()))
            start, size = end, 4 * size
        if least.min(initial=np.inf) >= limit:
            return None
        best = self.least(predictors, least)
        return int(predictors[best]), float(least[best])

    def member_risk(self, subset: Subset, predictor: int) -> float:
        """Return a member's risk, given the other members."""
        others, own = subset - {predictor}, np.array([predictor])
        found = self.strongest(others, own, self.bounds(others, own), np.inf)
        assert found is not None
        return found[1]

    def least(self, predictors: Indices, values: Floats) -> int:
        """Return the place of the least of the predictors' `values`."""
        (tied,) = (values <= values.min() + slack(values.min())).nonzero()
        return int(tied[self.break_tie(predictors[tied])])

    def break_tie(self, predictors: Indices) -> int:
        """Return the place of the one most correlated with the responses; of copies, the first."""
        if len(predictors) == 1:
            return 0
        merits = np.zeros(len(predictors))
        for block in self.blocks:
            basis = block.basis(frozenset())
            responses = [
                self.problem.experiments[k].response * block.root for k in block.experiments
            ]
            products = block.correlations(
                frozenset(), basis, residuals(np.array(responses).T, basis)
            )
            merits += (products[:, predictors] ** 2).sum(axis=0) / block.n_rows
        (tied,) = (merits >= merits.max() - slack(merits.max())).nonzero()
        return int(tied[predictors[tied].argmin()])


def slack(value: float) -> float:
    """Return the difference from `value` that rounding could explain."""
    return _TIE * (1 + abs(value))


def leading(values: Floats, count: int) -> Indices:
    """Return the places of the `count` least values and of ties with them, within reason."""
    if len(values) <= count:
        return np.arange(len(values))
    last = np.partition(values, count - 1)[count - 1]
    (places,) = (values <= last + slack(last)).nonzero()
    # A crowd of ties would swamp the pool of columns, and nothing sets one above another.
    return places[np.argsort(values[places], kind="stable")[: 4 * count]]
