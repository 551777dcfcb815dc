"""The values inside a formula, and R's conversions between them.

A value is a constant, an array of numbers, a Series (a column as given, text, or flags that may be
missing) or a `Factor`.
"""

import numbers
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mqdi._inputs.tables import is_categorical, read_numbers
from mqdi._messages import listing, quote


class Factor(NamedTuple):
    """Labels that are to be a factor.

    Attributes
    ----------
    order
        The levels, where the formula lists them.
    drops_unused
        Whether categories that no row has are left out of the numbering, as by R's ``factor``.
    """

    labels: pd.Series
    order: tuple[Any, ...] | None = None
    contrasts: Any = None
    is_ordered: bool = False
    drops_unused: bool = False

    def declared(self) -> list[Any]:
        """List every possible level: in the order given, or that of the categories, or sorted."""
        if self.order is None and isinstance(self.labels.dtype, pd.CategoricalDtype):
            return [_whole(each) for each in self.labels.cat.categories.tolist()]
        found = self.labels.dropna().unique().tolist()
        if self.order is None:
            return [_whole(each) for each in sorted(found, key=_collation)]
        listed = set(self.order)
        if unlisted := [each for each in found if each not in listed]:
            raise ValueError(f"its levels must list {listing(unlisted)} too")
        return [_whole(each) for each in self.order]

    def levels(self) -> list[Any]:
        """List the levels as R numbers them."""
        if not self.drops_unused:
            return self.declared()
        found = set(self.labels.dropna().unique().tolist())
        return [level for level in self.declared() if level in found]


def _collation(label: Any) -> tuple[Any, ...]:
    """Sort text as R does in English: by letter first, and small letters before capitals."""
    return (1, label.casefold(), label.swapcase()) if isinstance(label, str) else (0, label)


def _whole(level: Any) -> Any:
    """Name the level 4.0 as 4, since a column of counts turns to floats when one is missing."""
    return int(level) if isinstance(level, float) and level.is_integer() else level


def is_factor(value: Any) -> bool:
    """Tell whether a value is a factor, or a categorical column."""
    return isinstance(value, Factor) or is_categorical(getattr(value, "dtype", None))


def as_factor(value: Any) -> Factor:
    """Return a value as a factor, with the levels that it has already, if any."""
    if isinstance(value, Factor):
        return value
    labels = as_labels(value)
    return Factor(labels, is_ordered=bool(getattr(labels.dtype, "ordered", False)))


def learnt_levels(value: Any, state: dict[str, Any]) -> tuple[Any, ...]:
    """Return a factor's levels in the training rows, which new rows may order otherwise or lack."""
    if "levels" not in state:
        state["levels"] = tuple(as_factor(value).levels())
    return state["levels"]


def as_labels(value: Any) -> pd.Series:
    """Return a value as a Series."""
    value = value.labels if isinstance(value, Factor) else value
    return value if isinstance(value, pd.Series) else pd.Series(np.atleast_1d(value))


def as_numbers(value: Any) -> Any:
    """Return a value as numbers. Text and factors raise an error."""
    if is_factor(value):
        raise ValueError(
            "it takes a factor for a number. For labels that are numbers, write "
            "as.numeric(as.character(f)), and for the levels' positions as.numeric(f)"
        )
    if isinstance(value, pd.Series):
        what = "It" if value.name is None else f"Column {quote(value.name)} of X"
        return read_numbers(value, what).values
    if is_text(value):
        raise ValueError(f"it takes the text {quote(np.ravel(value)[0])} for a number")
    return np.asarray(value, dtype=float)


def as_flags(truth: Any, is_missing: Any = False) -> pd.Series:
    """Return true or false for each row, or missing."""
    truth, is_missing = np.broadcast_arrays(np.atleast_1d(truth).astype(bool), is_missing)
    return pd.Series(pd.arrays.BooleanArray(truth.copy(), is_missing.copy()))


def label_text(label: Any) -> str:
    """Write one label as R's ``as.character`` does."""
    if isinstance(label, bool | np.bool_):
        return "TRUE" if label else "FALSE"
    if isinstance(label, float | np.floating):
        return f"{label + 0.0:.15g}".replace("inf", "Inf")
    if isinstance(label, pd.Timestamp) and label == label.normalize():
        return str(label.date())
    return str(label)


def as_text(value: Any) -> pd.Series:
    """Write each label as text; missing ones stay missing."""
    codes, found = pd.factorize(as_labels(value))
    return pd.Series(np.array([*map(label_text, found), None], object)[codes], dtype=object)


def content_of(value: Any) -> str:
    """Say what a value holds, in the words of pandas' ``infer_dtype``."""
    if isinstance(value, Factor):
        return "categorical"
    return pd.api.types.infer_dtype(value if isinstance(value, pd.Series) else np.ravel(value))


def is_text(value: Any) -> bool:
    """Tell whether a value is text."""
    return content_of(value) == "string"


def is_date(value: Any) -> bool:
    """Tell whether a value holds dates or times."""
    return content_of(value) in ("date", "datetime", "datetime64")


def date_numbers(value: Any) -> Any:
    """Count from 1970 as R does: seconds for times with a zone, and otherwise days."""
    times = pd.to_datetime(as_labels(value))
    unit = pd.Timedelta(days=1) if times.dt.tz is None else pd.Timedelta(seconds=1)
    since = times - pd.Timestamp("1970-01-01", tz=None if times.dt.tz is None else "UTC")
    return (since / unit).to_numpy(dtype=float, na_value=np.nan)


def whole_number(name: str, value: Any, at_least: int) -> int:
    """Require an argument to be a count."""
    value = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and float(value).is_integer() and value >= at_least):
        raise ValueError(f"{name} must be a whole number of at least {at_least}")
    return int(value)
