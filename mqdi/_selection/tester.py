"""What both searches ask: how strong each term is beside a subset, and whether it passes."""

from contextlib import AbstractContextManager
from typing import NamedTuple

import numpy as np

from mqdi._arrays import Floats, Indices, Mask
from mqdi._selection.calibration.normal import log_tail
from mqdi._selection.calibration.p_values import NullDistribution
from mqdi._selection.candidates import Candidates, Subset
from mqdi._selection.hypotheses import Overlap, make_hypotheses
from mqdi._selection.layout import Layout
from mqdi._selection.passes import make_blocks
from mqdi._selection.refits import at_visible_levels, make_refitter
from mqdi._selection.relatives import Relatedness, RelatedScoreTests
from mqdi._selection.score_tests import ScoreTests
from mqdi._solver.problem import Problem
from mqdi._statistics.independence import Independence
from mqdi._threads import blas_threads_for

# Logarithms of p-values that are this close, relatively, are equal but for rounding.
_TIE = 1e-6


class Choice(NamedTuple):
    """The end of a search. `is_capped` says that it wanted more than `max_predictors`."""

    subset: Subset
    is_capped: bool


class Tester:
    """Tests terms against subsets.

    An *adjusted* p-value is divided by the shares of its term and its hypothesis, as Bonferroni's
    is, and kept as a logarithm. A term passes if one of its own is below `threshold`. With a
    `kinship` matrix, terms can be tested only beside the forced ones.
    """

    def __init__(
        self,
        problem: Problem,
        independence: Independence,
        experiment_weights: Floats,
        n_threads: int,
        false_selections: float = 0.1,
        n_candidates: int | None = None,
        kinship: Floats | None = None,
    ) -> None:
        problem = at_visible_levels(problem)
        self.problem, self.independence, self.n_threads = problem, independence, n_threads
        self.terms = terms = Candidates(problem, n_candidates)
        self.blocks = make_blocks(problem, independence)
        self.hypotheses = make_hypotheses(problem, experiment_weights)
        self.layout = Layout(problem, terms, self.blocks, self.hypotheses)
        is_censored = problem.censoring is not None
        self.calibration = NullDistribution(terms, self.blocks, independence, is_censored)
        self.refitter = make_refitter(problem, terms, n_threads)
        self.threshold = float(np.log(false_selections))
        self.overlap = Overlap(self.hypotheses)
        self.hypothesis_shares = np.log([each.share for each in self.hypotheses])
        self.term_shares = terms.log_shares.copy()
        level = false_selections / max(terms.n_tested, 1)
        for width in np.unique(terms.widths):
            # The overlap changes slowly with the level, so a second round settles it.
            spent = self.overlap.share_spent(level / self.overlap.share_spent(level, width), width)
            self.term_shares[terms.widths == width] -= np.log(spent)
        self._tests: dict[Subset, ScoreTests] = {}
        self.relatedness = None
        if kinship is not None:
            self.relatedness = Relatedness(kinship, self.blocks[0], terms.columns_of(terms.forced))

    def blas_threads(self) -> AbstractContextManager[None]:
        """Hold the BLAS to the threads that suit this problem's products."""
        entries = max(each.design.size for each in self.problem.experiments)
        return blas_threads_for(entries, self.n_threads)

    def tests(self, subset: Subset) -> ScoreTests:
        """Fit a subset, to test the terms outside it."""
        if subset not in self._tests:
            scores = self.refitter.fit(subset).scores
            # The search comes back to a subset after testing each of its members.
            kept = [each for each in self._tests if subset < each and len(each - subset) == 1]
            self._tests = {each: self._tests[each] for each in kept}
            self._tests[subset] = self.tests_of_scores(subset, scores, self.layout.contrasts)
        return self._tests[subset]

    def tests_of_scores(
        self, subset: Subset, scores: list[Floats], contrasts: list[Floats]
    ) -> ScoreTests:
        """Test the terms outside a subset by any rank scores and contrasts of them."""
        arguments = self.layout, self.calibration, subset, scores, contrasts
        if self.relatedness is None:
            return ScoreTests(*arguments)
        assert subset == self.terms.forced
        return RelatedScoreTests(self.relatedness, *arguments)

    def bounds(self, subset: Subset, terms: Indices) -> Floats:
        """Bound from below the adjusted p-values, (H, c), of any number of terms."""
        log_p = log_tail(*self.tests(subset).statistics(terms))
        return log_p - self.hypothesis_shares[:, None] - self.term_shares[terms]

    def adjusted(self, subset: Subset, hypotheses: Indices, terms: Indices, gate: float) -> Floats:
        """Return the adjusted p-values of some pairs of a hypothesis and a term.

        Those that are below the `gate` get their value by permutation alone, which ranks them:
        sign flips cannot tell strong evidence from stronger.
        """
        shares = self.hypothesis_shares[hypotheses] + self.term_shares[terms]
        log_p = self.tests(subset).calibrate(hypotheses, terms, gate + shares) - shares
        return np.where(log_p[1] < gate, log_p[0], log_p[1])

    def passing(
        self, subset: Subset, terms: Indices, is_asked: Mask, limit: float
    ) -> tuple[Indices, Floats]:
        """Make some tests, (H, c); return the terms that are below a `limit`, and their values."""
        (places, hypotheses), values = is_asked.T.nonzero(), np.full(len(terms), np.inf)
        np.minimum.at(values, places, self.adjusted(subset, hypotheses, terms[places], limit))
        return terms[values < limit], values[values < limit]

    def strongest(
        self, subset: Subset, terms: Indices, bounds: Floats, limit: float
    ) -> tuple[int, float] | None:
        """Return the term with the least adjusted p-value and that value, if it is below `limit`.

        The full tests are made in the order of their `bounds`, until none of the rest can win.
        """
        hypotheses, places = (bounds < limit).nonzero()
        order = bounds[hypotheses, places].argsort()
        hypotheses, places = hypotheses[order], places[order]
        queue = bounds[hypotheses, places]
        least = np.full(len(terms), np.inf)
        start, size, bar = 0, 2, limit
        while start < (end := min(start + size, int(queue.searchsorted(bar, "right")))):
            own = places[start:end]
            found = self.adjusted(subset, hypotheses[start:end], terms[own], self.threshold)
            np.minimum.at(least, own, found)
            bar = min(bar, found.min() + rounding_margin(found.min()))
            start, size = end, 4 * size
        if least.min(initial=np.inf) >= limit:
            return None
        best = self.least(terms, least)
        return int(terms[best]), float(least[best])

    def of_member(self, subset: Subset, term: int) -> float:
        """Return a member's adjusted p-value, given the other members."""
        others, own = self.terms.without(subset, term), np.array([term])
        found = self.strongest(others, own, self.bounds(others, own), np.inf)
        assert found is not None
        return found[1]

    def least(self, terms: Indices, values: Floats) -> int:
        """Return the place of the least of the terms' `values`."""
        (tied,) = (values <= values.min() + rounding_margin(values.min())).nonzero()
        return int(tied[self.break_tie(terms[tied])])

    def break_tie(self, terms: Indices) -> int:
        """Return the place of the one most correlated with the responses; of copies, the first."""
        if len(terms) == 1:
            return 0
        merits, batches = np.zeros(len(terms)), list(self.terms.batches(frozenset(), terms))
        for block in self.blocks:
            responses = [self.problem.experiments[k].response for k in block.experiments]
            vectors = block.weighted(block.empty_span, np.transpose(responses))
            merits += block.explained(block.empty_span, batches, vectors).sum(axis=1) / block.n_rows
        (tied,) = (merits >= merits.max() - rounding_margin(merits.max())).nonzero()
        return int(tied[terms[tied].argmin()])


def rounding_margin(value: float) -> float:
    """Return the difference from `value` that rounding could explain."""
    return _TIE * (1 + abs(value))


def smallest(values: Floats, count: int) -> Indices:
    """Return the places of the `count` least values and of ties with them, within reason."""
    if len(values) <= count:
        return np.arange(len(values))
    last = np.partition(values, count - 1)[count - 1]
    (places,) = (values <= last + rounding_margin(last)).nonzero()
    # Many ties would swamp the pool of columns, and nothing sets one above another.
    return places[np.argsort(values[places], kind="stable")[: 4 * count]]
