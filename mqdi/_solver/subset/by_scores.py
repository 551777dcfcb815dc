"""Add, drop and swap predictors until exactly those with enough evidence are in."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mqdi._solver.problem import Floats, Indices, Problem
from mqdi._solver.subset.blocks import Block
from mqdi._solver.subset.evidence import Plan, Tests
from mqdi._solver.subset.refits import Refitter, Subset, in_order

# Logarithms of p-values that are this close, relatively, are equal but for rounding.
_TIE = 1e-7
# The runners-up of each scan: this many join the solver's pool, and fewer may later swap in.
_N_LIKELY, _N_RIVALS = 24, 4
# Tests are made in growing batches of at most this many numbers by row.
_LARGEST_BATCH = 200_000


class Choice(NamedTuple):
    """The end of a search. `is_capped` says that it wanted more than `max_predictors`."""

    subset: Subset
    is_capped: bool


class Finding(NamedTuple):
    """A predictor, and the logarithm of its p-value over its share of the false selections."""

    predictor: int
    log_expected: float


class Examiner:
    """Tests predictors against subsets, and remembers the answers for members."""

    def __init__(self, problem: Problem, plan: Plan, n_threads: int) -> None:
        self.problem, self.plan = problem, plan
        self.refitter = Refitter(problem, n_threads)
        factor = problem.penalty_factor
        self.forced = frozenset(np.flatnonzero(factor == 0).tolist())
        varies = np.any([block.design.spread > 0 for block in plan.blocks], axis=0)
        self.is_candidate = varies & (factor > 0)
        shares = 1 / factor[self.is_candidate]
        self.log_shares = np.zeros(len(factor))
        self.log_shares[self.is_candidate] = np.log(shares / shares.sum())
        self._tests: dict[Subset, Tests] = {}
        self._members: dict[tuple[Subset, int], float] = {}

    def tests(self, subset: Subset) -> Tests:
        """Fit a subset, to test the predictors outside it."""
        if subset not in self._tests:
            self._tests = {subset: Tests(self.plan, subset, self.refitter.fit(subset).scores)}
        return self._tests[subset]

    def scan(self, subset: Subset, limit: float) -> tuple[Finding | None, Indices]:
        """Find the strongest outsider, if it is below `limit`; and rank the next best roughly."""
        is_open = self.is_candidate.copy()
        is_open[in_order(subset)] = False
        outsiders = np.flatnonzero(is_open)
        bounds = self._scaled(self.tests(subset).bounds()[:, outsiders], outsiders)
        leaders = outsiders[leading(-bounds.min(axis=0), _N_LIKELY)]
        self.refitter.expect(leaders)
        return self._strongest(subset, outsiders, bounds, limit), leaders

    def strongest(self, subset: Subset, predictors: Indices, limit: float) -> Finding | None:
        """Find the strongest of a few outsiders, if it is below `limit`."""
        bounds = self._scaled(self.tests(subset).bounds(predictors), predictors)
        return self._strongest(subset, predictors, bounds, limit)

    def member(self, subset: Subset, predictor: int) -> float:
        """Return a member's `log_expected`, given the other members."""
        others = subset - {predictor}
        if (others, predictor) not in self._members:
            self.strongest(others, np.array([predictor]), np.inf)
        return self._members[others, predictor]

    def _scaled(self, log_p: Floats, predictors: Indices) -> Floats:
        return log_p - self.plan.log_shares[:, None] - self.log_shares[predictors]

    def _strongest(
        self, subset: Subset, predictors: Indices, bounds: Floats, limit: float
    ) -> Finding | None:
        """Make the full tests in the order of their `bounds`, until none of the rest can win."""
        hypotheses, places = (bounds < limit).nonzero()
        order = bounds[hypotheses, places].argsort()
        hypotheses, places = hypotheses[order], places[order]
        queue = bounds[hypotheses, places]
        least = np.full(len(predictors), np.inf)
        most = max(_LARGEST_BATCH // sum(len(block.root) + 256 for block in self.plan.blocks), 1)
        start, size, bar = 0, 2, limit
        while start < (end := min(start + min(size, most), queue.searchsorted(bar, "right"))):
            h, j = hypotheses[start:end], predictors[places[start:end]]
            found = self.tests(subset).log_p(h, j) - self.plan.log_shares[h] - self.log_shares[j]
            np.minimum.at(least, places[start:end], found)
            bar = min(bar, found.min() + slack(found.min()))
            start, size = end, 4 * size
        (winners,) = ((least <= bar) & (least < limit)).nonzero()
        if len(winners) == 0:
            return None
        best = winners[break_tie(self.problem, self.plan.blocks, predictors[winners])]
        self._members[subset, int(predictors[best])] = float(least[best])
        return Finding(int(predictors[best]), float(least[best]))


def slack(value: float) -> float:
    """Return the difference from `value` that rounding could explain."""
    return _TIE * (1 + abs(value))


def leading(merits: Floats, count: int) -> Indices:
    """Return the places of the largest merits, largest first."""
    places = (
        np.argpartition(-merits, count)[:count] if count < len(merits) else np.arange(len(merits))
    )
    return places[np.argsort(-merits[places], kind="stable")]


def break_tie(problem: Problem, blocks: Sequence[Block], predictors: Indices) -> int:
    """Prefer the predictor most correlated with the responses; among copies, the first."""
    if len(predictors) == 1:
        return 0
    merits = np.zeros(len(predictors))
    for block in blocks:
        columns = block.remainders(block.basis(frozenset()), predictors)
        for k in block.experiments:
            response = problem.experiments[k].response * block.root
            merits += (response @ columns) ** 2 / block.n_rows
    return int(np.argmax(merits >= merits.max() - slack(merits.max())))


def search_by_scores(
    examiner: Examiner, false_selections: float, max_predictors: int, on_step: Callable[[], object]
) -> Choice:
    """Grow the subset while an outsider passes, then drop or swap a member, and start again.

    No addition or swap may lead to a subset that was met before, so the search ends.
    """
    limit = np.log(false_selections)
    subset = examiner.forced
    met, rivals = {subset}, set()
    while True:
        on_step()
        found, leaders = examiner.scan(subset, limit)
        is_wanted = found is not None and subset | {found.predictor} not in met
        if found is not None and is_wanted and len(subset) < max_predictors:
            rivals.update(leaders[:_N_RIVALS].tolist())
            subset |= {found.predictor}
        elif (better := _drop_or_swap(examiner, subset, rivals, met, limit)) is not None:
            subset = better
        else:
            return Choice(subset, is_wanted)
        met.add(subset)


def _drop_or_swap(
    examiner: Examiner, subset: Subset, rivals: set[int], met: set[Subset], limit: float
) -> Subset | None:
    """Drop the weakest member if it fails; else make the swap that gains the most evidence."""
    members, outsiders = in_order(subset - examiner.forced), in_order(rivals - subset)
    strengths, swaps = np.zeros(len(members)), []
    for i, j in enumerate(members.tolist()):
        strengths[i] = own = examiner.member(subset, j)
        rival = examiner.strongest(subset - {j}, outsiders, min(own - slack(own), limit))
        if rival is not None and (swapped := subset - {j} | {rival.predictor}) not in met:
            swaps.append((rival.log_expected - own, swapped))
    if len(members) and (worst := strengths.max()) >= limit:
        weakest = members[strengths >= worst - slack(worst)]
        while len(weakest) > 1:
            weakest = np.delete(weakest, break_tie(examiner.problem, examiner.plan.blocks, weakest))
        return subset - {int(weakest[0])}
    return min(swaps, key=lambda swap: swap[0])[1] if swaps else None
