"""Add, drop and swap terms until exactly those with enough evidence are in."""

import copy
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy import special

from mqdi._arrays import Floats, Indices, Mask
from mqdi._selection.blocks import COLLINEAR
from mqdi._selection.candidates import Subset, in_order
from mqdi._selection.tester import Choice, Tester, rounding_margin, smallest
from mqdi._statistics.contrasts import score_covariance

# Each false member changes the scores, and so gives every other term a new chance. Up to this many
# false selections, that hardly ever happens.
CORE_FALSE_SELECTIONS = 0.1
# Of each scan's best candidates, this many are tested first and may later swap in.
N_LEADERS = 6
# About this many columns get a place in the solver's pool.
_N_LIKELY = 24
# From so many terms on, reading one in this many again costs far less than a pass over the table.
_WIDE, _TERMS_PER_WAITING = 20_000, 500
# Candidates with a larger correlation may owe their evidence to each other, so they enter in turn.
JOINT_ENTRY_MAX_R = 0.3
# A candidate may replace a member if, beside the other members, their squared correlation is this.
SWAP_MIN_R2 = 0.4
# Noise puts at most two adjusted p-values below two on average; this many hint at hidden effects.
_NEAR_MISS, N_NEAR_MISSES = np.log(2), 4
# A p-value of exp(-L) needs a chi-square below 2 L; an estimate of this many L needs no refit.
NO_REFIT_MARGIN = 3.0


class Shortlist(NamedTuple):
    """Candidates that pass, strongest first; and the most promising, with their bounds (H, c).

    On a wide table, those `waiting` might pass too, and are tested again before the next pass.
    """

    entrants: list[int]
    leaders: Indices
    bounds: Floats
    waiting: Indices


def search_by_scores(tester: Tester, max_columns: int, on_step: Callable[[], object]) -> Choice:
    """Find a core by a strict search, and spend any larger allowance on one scan given the core."""
    search = Stepwise(tester, max_columns, on_step)
    if tester.threshold <= np.log(CORE_FALSE_SELECTIONS):
        return search.run()
    strict = Stepwise(_allowing(tester, CORE_FALSE_SELECTIONS), max_columns, on_step)
    core = strict.run().subset
    while True:
        choice = search.extend(core)
        # The added terms may unmask others, or each other, so that the core grows.
        if choice.subset == core or len(reached := strict.converge(choice.subset)[0]) <= len(core):
            return choice
        core = reached


def _allowing(tester: Tester, false_selections: float) -> Tester:
    """Return the same tests with another threshold."""
    other = copy.copy(tester)
    other.threshold = float(np.log(false_selections))
    return other


class Stepwise:
    """A stepwise search by rank-score tests, among subsets of at most `max_columns`."""

    def __init__(self, tester: Tester, max_columns: int, on_step: Callable[[], object]) -> None:
        self._tester, self._terms = tester, tester.terms
        self._max_columns, self._on_step = max_columns, on_step
        self._led: set[int] = set()
        self._given: dict[tuple[Subset, int], float] = {}

    def run(self) -> Choice:
        """Run stepwise selection, add the nearly significant terms together, and run it again.

        Many effects of one size are each other's noise, so that none may pass until most are in.
        """
        subset, scan = self.converge(self._terms.forced)
        while (grown := self._grown(subset, self._near_misses(subset, scan))) != subset:
            reached, last = self.converge(grown)
            if len(reached) <= len(subset):
                break
            subset, scan = reached, last
        met = set()
        while subset not in met and (pair := self._masked_pair(subset)):
            met.add(subset)
            if (reached := self.converge(self._grown(subset, pair))[0]).issuperset(pair):
                subset = reached
        return Choice(subset, self._is_capped(subset))

    def extend(self, core: Subset) -> Choice:
        """Add the terms that pass given a core, strongest first.

        One that is correlated with an added term must pass beside that one too.
        """
        tester, terms = self._tester, self._terms.outside(core)
        is_asked = tester.bounds(core, terms) < tester.threshold
        terms, values = tester.passing(core, terms, is_asked, tester.threshold)
        subset, is_added = core, np.zeros(len(terms), bool)
        is_related = self._are_related(core, terms)
        while np.isfinite(values).any():
            values[best := tester.least(terms, values)] = np.inf
            term, given = int(terms[best]), terms[is_added & is_related[best]].tolist()
            beside = self._terms.including(core, [term, *given])
            if given and self._of_member(beside, term) >= tester.threshold:
                continue
            if term not in (subset := self._grown(subset, [term])):
                return Choice(subset, is_capped=True)
            is_added[best] = True
        return Choice(subset, is_capped=False)

    def converge(self, subset: Subset) -> tuple[Subset, Shortlist]:
        """Grow the subset while candidates pass, then drop or swap members, and start again.

        No addition or swap may lead to a subset that was met before, so the search ends.
        """
        met, leaders = {subset}, set()
        while True:
            self._on_step()
            scan = self._scan(subset, self._terms.outside(subset))
            leaders.update(scan.leaders.tolist())
            self._led |= leaders
            if (grown := self._grown(subset, scan.entrants)) not in met:
                subset = self._grown_among(grown, scan.waiting, met)
            elif (better := self._revise(subset, in_order(leaders - subset), met)) != subset:
                subset = better
            else:
                return subset, scan
            met.add(subset)

    def _grown_among(self, subset: Subset, terms: Indices, met: set[Subset]) -> Subset:
        """Go on adding those of some terms that pass, which needs no pass over the table."""
        while len(terms) and len(terms := np.setdiff1d(terms, in_order(subset))):
            scan = self._scan(subset, terms)
            if (grown := self._grown(subset, scan.entrants)) == subset or grown in met:
                break
            subset, terms = grown, np.intersect1d(terms, scan.waiting)
        return subset

    def _grown(self, subset: Subset, terms: Iterable[int]) -> Subset:
        """Add as many of some terms as there is room for."""
        for term in terms:
            larger = self._terms.including(subset, [term])
            if self._terms.size(larger) <= self._max_columns:
                subset = larger
        return subset

    def _has_room(self, subset: Subset, terms: Indices) -> Mask:
        room = self._max_columns - self._terms.size(subset)
        return self._terms.added_sizes(subset, terms) <= room

    def _is_capped(self, subset: Subset) -> bool:
        tester, terms = self._tester, self._terms.outside(subset)
        if len(terms := terms[~self._has_room(subset, terms)]) == 0:
            return False
        bounds = tester.bounds(subset, terms)
        return tester.strongest(subset, terms, bounds, tester.threshold) is not None

    def _scan(self, subset: Subset, terms: Indices) -> Shortlist:
        """Look at some candidates, and find at least one entrant if any passes and has room."""
        tester = self._tester
        bounds = tester.bounds(subset, terms)
        best = bounds.min(axis=0)
        likely = smallest(best, _N_LIKELY)
        likely = terms[likely[best[likely].argsort()]]
        tester.refitter.expect(likely[np.cumsum(self._terms.widths[likely]) <= 2 * _N_LIKELY])
        places = smallest(best, N_LEADERS)
        waiting = terms[:0]
        if (n_terms := len(self._terms.widths)) >= _WIDE:
            own = smallest(best, n_terms // _TERMS_PER_WAITING)
            waiting = terms[own[best[own] < tester.threshold]]
        scan = Shortlist([], terms[places], bounds[:, places], waiting)
        if best.min(initial=np.inf) >= tester.threshold:
            return scan
        # Most often a leader passes under its most promising hypothesis, and the rest can wait.
        scan.entrants.extend(self._passing(subset, scan, tester.threshold))
        if not scan.entrants:
            bounds[:, ~self._has_room(subset, terms)] = np.inf
            if (found := tester.strongest(subset, terms, bounds, tester.threshold)) is not None:
                scan.entrants.append(found[0])
        return scan

    def _near_misses(self, subset: Subset, scan: Shortlist) -> list[int]:
        if (scan.bounds.min(axis=0) < _NEAR_MISS).sum() < N_NEAR_MISSES:
            return []
        found = self._passing(subset, scan, _NEAR_MISS)
        return found if len(found) >= N_NEAR_MISSES else []

    def _masked_pair(self, subset: Subset) -> list[int]:
        """Find two former leaders, each significant given the other, as if all pairs were tried.

        Where a member is nearly their sum, neither adds much to it alone.
        """
        tester, terms = self._tester, in_order(self._led - subset)
        terms = terms[self._terms.added_sizes(subset, terms) == 1]
        if len(terms) < 2 or subset == self._terms.forced:
            return []
        (batch,), scores = self._terms.batches(subset, terms), tester.tests(subset).rank_scores
        # The chi-square of the term in each column, given the one in each row.
        gains = np.zeros((len(terms), len(terms)))
        for block, span in zip(tester.blocks, tester.tests(subset).spans, strict=True):
            location = np.array([scores[k].sum(axis=0) for k in block.experiments]).T
            axes, singular, _ = np.linalg.svd(block.weighted(span, location), full_matrices=False)
            columns = block.residualise(span, batch).values[:, 0]
            z, r = columns @ axes[:, singular > COLLINEAR], columns @ columns.T
            left = z - r[:, :, None] * z[:, None]
            gains += span.freedom * (left * left).sum(axis=2) / np.maximum(1 - r * r, COLLINEAR)
        gains = np.minimum(gains, gains.T)
        pair = terms[list(np.unravel_index(gains.argmax(), gains.shape))]
        limit = np.exp(tester.threshold + tester.term_shares[pair].sum())
        return pair.tolist() if special.chdtrc(len(scores), gains.max()) < limit else []

    def _passing(self, subset: Subset, scan: Shortlist, limit: float) -> list[int]:
        """List unrelated leaders that are below a limit under their most promising hypothesis."""
        best = scan.bounds.min(axis=0)
        is_asked = (scan.bounds <= best + rounding_margin(limit)) & (best < limit)
        is_asked &= self._has_room(subset, scan.leaders)
        terms, values = self._tester.passing(subset, scan.leaders, is_asked, limit)
        is_related, taken = self._are_related(subset, terms), []
        while np.isfinite(values).any():
            first = self._tester.least(terms, values)
            taken.append(int(terms[first]))
            values[is_related[first]] = np.inf
        return taken

    def _are_related(self, subset: Subset, terms: Indices) -> Mask:
        """Tell which pairs of terms are correlated, given a subset, in some block."""
        largest = np.eye(len(terms))
        if len(terms) <= 1:
            return largest > 0
        batches = list(self._terms.batches(subset, terms))
        owners = np.concatenate([each.places.repeat(each.columns.shape[1]) for each in batches])
        by_term = 1.0 * (owners[:, None] == np.arange(len(terms)))
        for block, span in zip(self._tester.blocks, self._tester.tests(subset).spans, strict=True):
            found = [block.residualise(span, each).values for each in batches]
            rows = np.vstack([each.reshape(-1, each.shape[2]) for each in found])
            largest = np.maximum(largest, by_term.T @ (rows @ rows.T) ** 2 @ by_term)
        return largest > JOINT_ENTRY_MAX_R**2

    def _revise(self, subset: Subset, leaders: Indices, met: set[Subset]) -> Subset:
        """Drop the members that fail, weakest first; if none does, make the best swap."""
        tester, values, swaps = self._tester, {}, []
        for member, alike in self._members_to_test(subset, leaders).items():
            values[member] = own = self._of_member(subset, member)
            if max(values.values()) < tester.threshold and len(alike):
                others = subset - {member}
                alike = alike[self._has_room(others, alike)]
                bounds = tester.bounds(others, alike)
                found = tester.strongest(others, alike, bounds, own - rounding_margin(own))
                if found and (swapped := self._terms.including(others, found[:1])) not in met:
                    swaps.append((found[0], found[1] - own, swapped))
        failing = {member: value for member, value in values.items() if value >= tester.threshold}
        if swaps and not failing:
            entrants, changes, subsets = zip(*swaps, strict=True)
            return subsets[tester.least(np.array(entrants), np.array(changes))]
        while failing:
            bar = (worst := max(failing.values())) - rounding_margin(worst)
            weakest = in_order(j for j, value in failing.items() if value >= bar)
            while len(weakest) > 1:
                weakest = np.delete(weakest, tester.break_tie(weakest))
            del failing[member := int(weakest[0])]
            # One that failed beside a member that has left since gets another test.
            if self._of_member(subset, member) >= tester.threshold:
                subset -= {member}
        return subset

    def _of_member(self, subset: Subset, member: int) -> float:
        if (subset, member) not in self._given:
            self._given[subset, member] = self._tester.of_member(subset, member)
        return self._given[subset, member]

    def _members_to_test(self, subset: Subset, leaders: Indices) -> dict[int, Indices]:
        """Map each member that might fail or be replaced to the `leaders` that could replace it.

        A single column with a clear effect, and no leader like it, is spared its refit.
        """
        tester, terms = self._tester, self._terms
        if not (members := terms.removable(subset)):
            return {}
        is_alike = np.ones((len(members), len(leaders)), bool)
        is_safe = np.zeros(len(members), bool)
        if len(single := np.flatnonzero(terms.widths[members] == 1)):
            own = np.array(members)[single]
            estimates, is_alike[single] = _without_refits(tester, subset, own, leaders)
            limits = np.minimum(tester.threshold + tester.term_shares[own], 0)
            needed = NO_REFIT_MARGIN * (1 - limits)
            is_safe[single] = (estimates >= needed) & tester.calibration.is_plain
        for place, leader in enumerate(leaders.tolist()):
            is_alike[:, place] &= [each not in terms.main_effects(leader) for each in members]
        rows = zip(members, is_alike, is_safe, strict=True)
        return {member: leaders[row] for member, row, safe in rows if row.any() or not safe}


def _without_refits(
    tester: Tester, subset: Subset, members: Indices, leaders: Indices
) -> tuple[Floats, Mask]:
    """Estimate the chi-square of each of some single columns, and say which leaders are like it."""
    terms, fit = tester.terms, tester.refitter.fit(subset)
    predictors = terms.columns_of(subset)
    places = predictors.searchsorted([terms.columns_of([j])[0] for j in members])
    estimates = np.zeros(len(members))
    is_alike = np.zeros((len(members), len(leaders)), bool)
    for block, span in zip(tester.blocks, tester.tests(subset).spans, strict=True):
        own = block.residuals_on_others(predictors)[:, places]
        units = own / np.maximum(np.linalg.norm(own, axis=0), COLLINEAR)
        for batch in terms.batches(subset, leaders):
            is_alike[:, batch.places] |= block.can_replace(span, batch, units, SWAP_MIN_R2)
        for k in block.experiments:
            variance = score_covariance(tester.problem.experiments[k].levels).sum()
            noise = np.maximum(variance, fit.scores[k].sum(axis=0) ** 2 @ units**2)
            for i, slopes in enumerate(fit.slopes[k].T[places]):
                # Rows that cross the fits when the member is taken out make up its statistic. It
                # counts for no more than their effective number, so a few cannot vouch for it.
                before, shifts = fit.residuals[k], slopes[:, None] * (own[:, i] / block.root)
                crossings = (before * (before + shifts) < -COLLINEAR * before * before).sum(axis=0)
                summands = crossings * np.abs(units[:, i])
                estimate = (summands @ block.root) ** 2 / max(noise[i], summands @ summands)
                estimates[i] = max(estimates[i], estimate)
    return estimates, is_alike
