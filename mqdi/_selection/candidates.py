"""The terms that a search chooses among: their columns, their hierarchy and their shares."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from mqdi._arrays import Indices
from mqdi._solver.problem import Problem

Subset: TypeAlias = frozenset[int]


class Batch(NamedTuple):
    """Terms of one shape, at some `places` of a list.

    `columns` (B, d) are their own, and `main_effects` (B, a) those that they would bring along.
    """

    places: Indices
    columns: Indices
    main_effects: Indices

    def pieces(self, most_columns: int) -> Iterator["Batch"]:
        """Cut the batch up, so that no piece of several terms has more than so many columns."""
        step = max(most_columns // (self.columns.shape[1] + self.main_effects.shape[1]), 1)
        for start in range(0, len(self.places), step):
            yield Batch._make(each[start : start + step] for each in self)


def in_order(terms: Iterable[int]) -> Indices:
    """List some terms by position."""
    return np.array(sorted(terms), dtype=np.int64)


class Candidates:
    """All terms of a problem, by number. A subset holds the main effects of its interactions.

    Attributes
    ----------
    forced : the terms with a penalty factor of zero, and their main effects
    is_absorbed : whether a term is a forced factor that the problem has as a fixed effect
    varies : whether a term takes more than one value in some experiment
    log_shares : each term's share of the false selections
    """

    def __init__(self, problem: Problem, n_candidates: int | None = None) -> None:
        owners, margins = problem.terms.of_column, problem.terms.margins
        self._main_effects = {term: frozenset(others) for term, others in margins.items()}
        self.widths = np.bincount(owners)
        self.is_absorbed = self.widths < problem.terms.df
        self._order = owners.argsort(kind="stable")
        self._starts = np.cumsum(self.widths) - self.widths
        self._is_plain = problem.terms.is_plain
        self.factors = problem.term_factors
        self.forced = self.including(frozenset(), np.flatnonzero(self.factors == 0).tolist())
        spreads = sum(each.design.spread for each in problem.experiments)
        self.varies = np.bincount(owners, spreads) > 0
        self._is_open = self.varies & np.isfinite(self.factors)
        self._is_open[in_order(self.forced)] = False
        brought = np.zeros(len(self.widths))
        for term, main_effects in self._main_effects.items():
            self._is_open[term] &= np.isfinite(self.factors[in_order(main_effects)]).all()
            brought[term] = len(main_effects - self.forced)
        screened_out = 0 if n_candidates is None else max(n_candidates - len(self.widths), 0)
        self.n_tested = int(self._is_open.sum()) + screened_out
        shares = 1 / self.factors[self._is_open]
        # An interaction that is selected falsely may bring false main effects, so it pays for them.
        shares /= (shares.sum() + screened_out) * (1 + brought[self._is_open])
        self.log_shares = np.zeros(len(self.widths))
        self.log_shares[self._is_open] = np.log(shares)

    def outside(self, subset: Subset) -> Indices:
        """List the terms that could join a subset."""
        is_open = self._is_open.copy()
        is_open[in_order(subset)] = False
        return np.flatnonzero(is_open)

    def main_effects(self, term: int) -> Subset:
        """Return the terms that an interaction brings with it."""
        return self._main_effects.get(term, frozenset())

    def including(self, subset: Subset, terms: Iterable[int]) -> Subset:
        """Add some terms to a subset, with their main effects."""
        return subset.union(*({term, *self.main_effects(term)} for term in terms))

    def without(self, subset: Subset, term: int) -> Subset:
        """Take a term out of a subset, with its interactions."""
        return frozenset(t for t in subset if t != term and term not in self.main_effects(t))

    def removable(self, subset: Subset) -> list[int]:
        """List the members that are neither forced nor the main effects of others."""
        return sorted(subset.difference(self.forced, *map(self.main_effects, subset)))

    def columns_of(self, terms: Iterable[int]) -> Indices:
        """List the columns of some terms by position."""
        ordered = in_order(terms)
        if self._is_plain:
            return ordered
        runs = [self._order[self._starts[t] : self._starts[t] + self.widths[t]] for t in ordered]
        return np.sort(np.concatenate([ordered[:0], *runs]))

    def size(self, subset: Subset) -> int:
        """Count a subset's columns."""
        return int(self.widths[in_order(subset)].sum())

    def added_sizes(self, subset: Subset, terms: Indices) -> Indices:
        """Count the columns that each of some terms would add to a subset."""
        sizes = self.widths[terms]
        for place, columns in self._missing_main_effects(subset, terms).items():
            sizes[place] += len(columns)
        return sizes

    def batches(self, subset: Subset, terms: Indices) -> Iterator[Batch]:
        """Sort some terms by shape, so that each shape can be tested in one array."""
        if len(terms) == 0:
            return
        if self._is_plain:
            yield Batch(np.arange(len(terms)), terms[:, None], np.empty((len(terms), 0), np.int64))
            return
        missing = self._missing_main_effects(subset, terms)
        is_alone = np.ones(len(terms), bool)
        is_alone[list(missing)] = False
        widths = self.widths[terms]
        shapes: dict[tuple[int, int], list[int]] = defaultdict(list)
        for place, columns in missing.items():
            shapes[widths[place], len(columns)].append(place)
        for width in np.unique(widths[is_alone]):
            places = np.flatnonzero(is_alone & (widths == width))
            yield self._batch(terms, places, np.empty((len(places), 0), np.int64))
        for listed in shapes.values():
            yield self._batch(terms, np.array(listed), np.array([missing[i] for i in listed]))

    def _batch(self, terms: Indices, places: Indices, main_effects: Indices) -> Batch:
        own = terms[places]
        columns = self._order[self._starts[own, None] + np.arange(self.widths[own[0]])]
        return Batch(places, columns, main_effects)

    def _missing_main_effects(self, subset: Subset, terms: Indices) -> dict[int, Indices]:
        if not self._main_effects:
            return {}
        places = np.flatnonzero(np.isin(terms, list(self._main_effects))).tolist()
        missing = {place: self._main_effects[int(terms[place])] - subset for place in places}
        return {place: self.columns_of(each) for place, each in missing.items() if each}
