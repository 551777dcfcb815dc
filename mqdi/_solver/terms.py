"""Which columns make up each term, the unit of selection."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Terms:
    """A partition of p columns into T terms, which are numbered in order of their first columns.

    Attributes
    ----------
    of_column : (p,)
        The term of each column. A term's columns need not lie together.
    df : (T,)
        Each term's degrees of freedom: its columns in the user's coding. One experiment may have
        fewer, as when it lacks a level of a factor.
    margins
        For some terms, all the others that they bring with them: an interaction's main effects
        and lower interactions. Only a term with its margins has a span that does not depend on
        reference levels.
    """

    of_column: NDArray[np.int64]
    df: NDArray[np.int64]
    margins: Mapping[int, tuple[int, ...]] = field(default_factory=dict)

    @classmethod
    def one_per_column(cls, n_columns: int) -> "Terms":
        """Make every column a term of its own."""
        return cls(np.arange(n_columns), np.ones(n_columns, np.int64))

    def __len__(self) -> int:
        return len(self.df)

    @property
    def is_plain(self) -> bool:
        """Whether term j is column j, and brings no other."""
        return len(self.df) == len(self.of_column) and not self.margins

    @cached_property
    def first_columns(self) -> NDArray[np.int64]:
        """The first column of each term."""
        return np.unique(self.of_column, return_index=True)[1]

    def columns(self, terms: Iterable[int]) -> NDArray[np.int64]:
        """List the columns of some terms, in order of position."""
        wanted = np.zeros(len(self), bool)
        wanted[np.fromiter(terms, np.int64)] = True
        return np.flatnonzero(wanted[self.of_column])

    def with_margins(self, terms: Iterable[int]) -> NDArray[np.int64]:
        """List some terms and their margins, in order."""
        found = terms if isinstance(terms, np.ndarray) else np.fromiter(terms, np.int64)
        if self.margins:
            brought = [each for term in found.tolist() for each in self.margins.get(term, ())]
            found = np.concatenate([found, np.array(brought, np.int64)])
        return np.unique(found)

    def size(self, terms: NDArray[np.int64]) -> int:
        """Count the degrees of freedom of some distinct terms and their margins."""
        return int(self.df[self.with_margins(terms) if self.margins else terms].sum())

    def holding(self, columns: NDArray[np.int64]) -> NDArray[np.int64]:
        """List the terms that some columns belong to, with their margins."""
        return self.with_margins(self.of_column[columns])

    def whole(self, columns: NDArray[np.int64]) -> NDArray[np.int64]:
        """List all the columns that some columns bring with them, and themselves."""
        return np.unique(columns) if self.is_plain else self.columns(self.holding(columns))

    def restricted(self, columns: NDArray[np.int64]) -> "Terms":
        """Keep the columns of some whole terms, in order of position, and number those afresh."""
        kept, of_column = np.unique(self.of_column[columns], return_inverse=True)
        number = {term: place for place, term in enumerate(kept.tolist())}
        margins = {
            number[term]: own
            for term, others in self.margins.items()
            if term in number and (own := tuple(number[each] for each in others if each in number))
        }
        return Terms(of_column, self.df[kept], margins)
