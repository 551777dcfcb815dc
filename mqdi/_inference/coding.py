"""What one experiment's coefficients mean, and which functions of them its rows identify.

An inference is pickled with these records, so their names and fields must stay.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mqdi._arrays import Floats, Indices, Mask

# A function of the coefficients changes along a direction if the cosine is above rounding.
_INVOLVED = 1e-6


@dataclass(frozen=True, eq=False)
class Coding:
    """What the d coefficients of one experiment mean, and which of them its rows identify.

    A *direction* is a change in the coefficients of standardised columns. A linear function of
    the coefficients is identified if no direction in `unidentified` changes it.

    Attributes
    ----------
    names
        Those of the intercept, if any, and of the columns at `positions`.
    positions, constant_positions
        Places in the user's table of the columns with a coefficient, and of the selected ones
        that have none because they never vary here.
    constant_values
    to_user : (d, d)
        Turns coefficients of standardised columns into the user's units, up to the intercept.
    unidentified : (d, d - rank)
        Orthonormal directions that change no fitted value.
    """

    names: list[Hashable]
    positions: Indices
    constant_positions: Indices
    constant_values: Floats
    to_user: Floats
    unidentified: Floats

    @property
    def has_intercept(self) -> bool:
        """Whether the first coefficient is an intercept."""
        return len(self.names) > len(self.positions)


class FactorLevels(NamedTuple):
    """A term of L indicators that was absorbed, so that its coefficients have no errors.

    Level 0 is the reference, and level j has column j - 1. A level without rows has NaN.

    Attributes
    ----------
    names, positions, is_listed : (L,)
        Of the term's columns. Only those of the levels with rows are listed.
    means : (1 + L, d)
        Each level's means of the other columns.
    intercepts : (1 + L, M)
    """

    term: Hashable
    names: list[Hashable]
    positions: Indices
    is_listed: Mask
    has_intercept: bool
    means: Floats
    intercepts: Floats

    def coefficients(self, by_level: Floats) -> Floats:
        """Turn values, (1 + L, any), into those of any intercept and of the listed columns."""
        contrasts = by_level[1:][self.is_listed] - by_level[0]
        return np.vstack([by_level[: int(self.has_intercept)], contrasts])


def changes_along(weights: Floats, coding: Coding, directions: Floats) -> Floats:
    """Return how much some functions, (q, d), of a cell's coefficients change along directions.

    Changes that are only rounding are exact zeros.
    """
    standardised = weights @ coding.to_user
    changes = standardised @ directions
    sizes = np.linalg.norm(standardised, axis=1, keepdims=True)
    return np.where(np.abs(changes) > _INVOLVED * sizes, changes, 0.0)


def names_along(coding: Coding, directions: Floats) -> list[Hashable]:
    """Name the columns that take part in some directions."""
    is_involved = np.linalg.norm(directions, axis=1) > _INVOLVED
    return [name for name, involved in zip(coding.names, is_involved, strict=True) if involved]
