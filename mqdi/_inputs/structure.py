"""A table's terms by name, and the `terms=` keyword that groups its columns."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mqdi._arrays import Indices
from mqdi._messages import close_names, listing, quote
from mqdi._solver.terms import Terms


class FullCoding(NamedTuple):
    """A term with an indicator for every level, as combinations of the table's columns.

    Attributes
    ----------
    columns : (s,)
        The columns that are combined; -1 is the intercept.
    matrix : sparse (s, m)
    """

    columns: Indices
    matrix: sparse.csr_array


@dataclass(frozen=True, eq=False)
class TermStructure:
    """The terms of a table in which some are not single columns.

    Attributes
    ----------
    names : (T,) objects
    full_codings
        For the terms whose columns depend on a reference level.
    """

    terms: Terms
    names: np.ndarray
    full_codings: Mapping[int, FullCoding] = field(default_factory=dict)

    def find(self, wanted: Sequence[Any], columns: Sequence[Hashable], option: str) -> Indices:
        """Find terms by name, whatever the spacing and the order within an interaction."""
        exact = {name: term for term, name in enumerate(self.names)}
        loose = {}
        if any(each not in exact for each in wanted):
            loose = {_loosely(name): term for name, term in exact.items()}
        found = [exact.get(each, loose.get(_loosely(each), -1)) for each in wanted]
        if unknown := [each for each, term in zip(wanted, found, strict=True) if term < 0]:
            raise ValueError(
                f"{option} names terms that are not in the model: {listing(unknown)}. "
                + self._advice(unknown[0], columns)
            )
        if repeated := {term for term in found if found.count(term) > 1}:
            raise ValueError(f"{option} repeats {listing(self.names[sorted(repeated)])}.")
        return np.array(found, dtype=np.int64)

    def _advice(self, unknown: Any, columns: Sequence[Hashable]) -> str:
        if unknown in columns:
            owner = self.names[self.terms.of_column[columns.index(unknown)]]
            return f"{quote(unknown)} is one column of the term {quote(owner)}: name that."
        return close_names(unknown, self.names, "It has")

    def restricted(self, columns: Indices) -> "TermStructure":
        """Keep the columns of some whole terms with their margins, in order of position."""
        kept = np.unique(self.terms.of_column[columns])
        codings = {
            int(kept.searchsorted(term)): each._replace(
                columns=np.where(each.columns < 0, -1, columns.searchsorted(each.columns))
            )
            for term, each in self.full_codings.items()
            if term in kept
        }
        return TermStructure(self.terms.restricted(columns), self.names[kept], codings)


def as_list(names: Any) -> list[Any]:
    """List some names, or a single one."""
    return list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]


def _loosely(name: Any) -> Any:
    if not isinstance(name, str):
        return name
    return frozenset("".join(name.replace("`", "").split()).split(":"))


def group_columns(
    given: Any, columns: Sequence[Hashable], structure: TermStructure | None
) -> TermStructure:
    """Merge the columns or terms that each entry of `terms=` lists into one term."""
    if not isinstance(given, Mapping):
        raise ValueError(
            "terms must be a dict from a name to the columns that enter together, such as "
            f"{{'pathway': ['g1', 'g7']}}; got {quote(given)}."
        )
    if structure is None:
        structure = TermStructure(Terms.one_per_column(len(columns)), np.fromiter(columns, object))
    owners = _owners(given, columns, structure)
    names, old = structure.names.copy(), structure.terms
    leader = np.arange(len(old))
    for name in given:
        members = sorted(term for term, owner in owners.items() if owner == name)
        leader[members], names[members[0]] = members[0], name
    kept, number = np.unique(leader, return_inverse=True)
    ungrouped = {names[term] for term in kept.tolist() if term not in owners}
    if taken := [name for name in given if name in ungrouped]:
        raise ValueError(
            f"terms uses the name {listing(taken)}, which another column or term has. Rename it."
        )
    of_column = number[old.of_column]
    terms = Terms(of_column, np.bincount(of_column), _merged_margins(old, number))
    return TermStructure(terms, names[kept], _merged_codings(structure, number))


def _owners(
    given: Mapping[Any, Any], columns: Sequence[Hashable], structure: TermStructure
) -> dict[int, Hashable]:
    """Map each term that is listed to the name of its group."""
    # Where no name is an integer, an integer can only mean a position.
    by_position = not any(isinstance(name, int | np.integer) for name in columns)
    owners: dict[int, Hashable] = {}
    for name, members in given.items():
        what = f"terms[{quote(name)}]"
        if not (listed := as_list(members)):
            raise ValueError(f"{what} is empty. List its columns, or leave it out.")
        if any(isinstance(each, bool | np.bool_) for each in listed):
            raise ValueError(f"{what} is a mask. List the names or positions of its columns.")
        if by_position:
            is_place = [isinstance(m, int | np.integer) and 0 <= m < len(columns) for m in listed]
            listed = [columns[m] if at else m for m, at in zip(listed, is_place, strict=True)]
        for term in structure.find(listed, columns, what).tolist():
            if owners.setdefault(term, name) != name:
                raise ValueError(
                    f"terms puts {quote(structure.names[term])} in both {quote(owners[term])} and "
                    f"{quote(name)}. A column belongs to one term: for groups that overlap, give "
                    "each its own copy of the column."
                )
    return owners


def _merged_margins(old: Terms, number: Indices) -> dict[int, tuple[int, ...]]:
    direct: dict[int, set[int]] = {}
    for term, others in old.margins.items():
        direct.setdefault(int(number[term]), set()).update(number[list(others)].tolist())
    margins = {}
    for term, reached in direct.items():
        while more := set().union(*(direct.get(each, ()) for each in reached)) - reached:
            reached = reached | more
        if own := tuple(sorted(reached - {term})):
            margins[term] = own
    return margins


def _merged_codings(structure: TermStructure, number: Indices) -> dict[int, FullCoding]:
    codings = {}
    for group in {int(number[term]) for term in structure.full_codings}:
        parts = []
        for term in np.flatnonzero(number == group).tolist():
            own = structure.terms.columns([term])
            as_given = FullCoding(own, sparse.eye_array(len(own), format="csr"))
            parts.append(structure.full_codings.get(term, as_given))
        matrix = sparse.csr_array(sparse.block_diag([part.matrix for part in parts]))
        codings[group] = FullCoding(np.concatenate([part.columns for part in parts]), matrix)
    return codings
