"""R values to pandas, NumPy and SciPy: the one conversion behind files and the embedded R."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import issparse
from scipy.spatial.distance import squareform

from mqdi._messages import warn
from mqdi.rbridge._errors import RWarning
from mqdi.rbridge._values.labels import axis_labels, distinct_keys, row_labels
from mqdi.rbridge._values.matrices import dense_matrix, sparse_matrix
from mqdi.rbridge._values.rvalue import (
    ATOMIC_TYPES,
    MALFORMED,
    RValue,
    UndecodedTextError,
    character,
)
from mqdi.rbridge._values.vectors import as_numpy, flat_values

MOST_NAMED_IN_WARNING = 20
# pandas is slow on a frame of many separate arrays, and warns of it; a copy joins them.
MOST_SEPARATE_COLUMNS = 50
LUBRIDATE_SLOTS = {"Period": ("year", "month", "day", "hour", "minute"), "Interval": ("start",)}


@dataclass(frozen=True)
class Unconverted:
    """Stands in for an R object that is not data, such as a function or a formula.

    Attributes
    ----------
    r_class : str
        The object's class in R.
    """

    r_class: str


def to_python(value: RValue, name: str = "") -> Any:
    """Convert by the table of types in docs/how-to/r-data.md, and warn once of what is left out."""
    converter = _Converter()
    result = converter.convert(value, name)
    if left := converter.left_out:
        more = len(left) - MOST_NAMED_IN_WARNING
        warn(
            f"Not converted from R: {', '.join(left[:MOST_NAMED_IN_WARNING])}"
            + (f" and {more} more." if more > 0 else "."),
            RWarning,
        )
    return result


class _Converter:
    """Walks a value, noting the place and class of each part with no Python counterpart."""

    def __init__(self) -> None:
        self.left_out: list[str] = []

    def convert(self, value: RValue, place: str) -> Any:
        try:
            return self._convert(_records_as_table(value), place)
        except UndecodedTextError:
            raise
        except MALFORMED:
            # R lets any object claim any class; one that breaks its rules must not cost the rest.
            return self._leave_out(value, place)

    def _convert(self, value: RValue, place: str) -> Any:
        classes = value.classes
        if value.type == "NULL":
            return None
        if "POSIXlt" in classes:
            return pd.Series(flat_values(value), index=value.fields()["year"].labels("names"))
        if "dist" in classes and value.type in ATOMIC_TYPES:
            return _distances(value)
        if value.type in ATOMIC_TYPES:
            return _shaped(flat_values(value), value)
        if value.type == "list" and "data.frame" in classes:
            return self._data_frame(value, place)
        if value.type == "list":
            return self._list(value, place)
        if value.type == "S4" and classes:
            if (dense := dense_matrix(value)) is not None:
                return self.convert(dense, place)
            if (matrix := sparse_matrix(value)) is not None:
                return _label_sparse(matrix, value)
        return self._leave_out(value, place)

    def _leave_out(self, value: RValue, place: str) -> Unconverted:
        r_class = (value.classes or [value.type])[0]
        self.left_out.append(f"{place} ({r_class})")
        return Unconverted(r_class)

    def _list(self, value: RValue, place: str) -> Any:
        names = value.labels("names")
        keys = distinct_keys(names or [""] * len(value.data))
        already_left_out = len(self.left_out)
        items = []
        for key, item in zip(keys, value.data, strict=True):
            items.append(self.convert(item, _inside(place, key)))
        if value.classes and len(self.left_out) > already_left_out:
            self.left_out[already_left_out:] = [f"parts of {place} ({value.classes[0]})"]
        if "dim" in value.attributes:
            return _shaped(_object_array(items), value)
        return items if names is None else dict(zip(keys, items, strict=True))

    def _data_frame(self, value: RValue, place: str) -> pd.DataFrame:
        names, columns = [], []
        given = value.labels("names") or distinct_keys([""] * len(value.data))
        for name, column in zip(given, map(_records_as_table, value.data), strict=True):
            for label, values in self._columns(column, name, _inside(place, name)):
                names.append(label)
                columns.append(values)
        return _frame(columns, row_labels(value), pd.Index(names))

    def _columns(self, column: RValue, name: str, place: str) -> Iterator[tuple[str, Any]]:
        """Yield one column, or for a matrix or table inside a table, each of its columns."""
        if column.type in ATOMIC_TYPES or "POSIXlt" in column.classes:
            values = flat_values(column)
        elif column.type == "list" and "data.frame" not in column.classes:
            values = _object_array([self.convert(item, place) for item in column.data])
        else:
            yield from _inner_columns(self.convert(column, place), name)
            return

        rows, *rest = column.shape
        if math.prod(rest) == 1:
            yield name, values
            return
        labels = axis_labels(column)[1] if len(rest) == 1 else None
        for j, values_j in enumerate(_split(values, rows, math.prod(rest))):
            yield f"{name}.{j + 1 if labels is None else labels[j] or j + 1}", values_j


def _inner_columns(inner: Any, name: str) -> Iterator[tuple[str, Any]]:
    if isinstance(inner, Unconverted):
        yield name, inner
        return
    for label, column in pd.DataFrame(inner.toarray() if issparse(inner) else inner).items():
        yield f"{name}.{label if isinstance(label, str) else label + 1}", column.array


def _records_as_table(value: RValue) -> RValue:
    """Recast as a data frame each class that spreads one vector over several of equal length."""
    classes = value.classes
    if "vctrs_rcrd" in classes:
        fields = value.fields()
    elif slots := [s for c in classes for s in LUBRIDATE_SLOTS.get(c, ()) if s in value.attributes]:
        fields = {slot: value.attributes[slot] for slot in slots}
        fields["second"] = RValue(value.type, value.data)
    else:
        return value
    attributes = {"names": character(*fields), "class": character("data.frame")}
    return RValue("list", list(fields.values()), attributes)


def _shaped(values: Any, value: RValue) -> Any:
    """Give flat values the shape of `value`: NumPy if that is all, pandas if there are labels."""
    shape = value.shape
    if math.prod(shape) != len(values):
        raise ValueError("an array whose size and values disagree")
    axes = axis_labels(value)
    needs_pandas = isinstance(values, pd.Categorical) or values.dtype.kind in "mM"
    if not needs_pandas and all(labels is None for labels in axes):
        return as_numpy(values).reshape(shape, order="F")

    index = [pd.RangeIndex(n) if a is None else a for a, n in zip(axes, shape, strict=True)]
    if len(shape) == 1:
        return pd.Series(values, index[0], copy=False)
    if len(shape) > 2:
        last_axis_fastest = np.arange(len(values)).reshape(shape, order="F").ravel()
        return pd.Series(values[last_axis_fastest], pd.MultiIndex.from_product(index))
    if isinstance(values, np.ndarray):
        return pd.DataFrame(values.reshape(shape, order="F"), *index, copy=False)
    return _frame(_split(values, *shape), *index)


def _split(values: Any, rows: int, columns: int) -> list[Any]:
    if rows * columns != len(values):
        raise ValueError("a matrix whose size and values disagree")
    return [values[j * rows : (j + 1) * rows] for j in range(columns)]


def _frame(columns: list[Any], index: pd.Index, names: pd.Index) -> pd.DataFrame:
    frame = pd.DataFrame(dict(enumerate(columns)), index=index, copy=False)
    if len(columns) > MOST_SEPARATE_COLUMNS:
        frame = frame.copy()
    frame.columns = names
    return frame


def _distances(value: RValue) -> Any:
    square = squareform(as_numpy(flat_values(value)), checks=False)
    if "Labels" not in value.attributes:
        return square
    labels = flat_values(value.attributes["Labels"])
    return pd.DataFrame(square, labels, labels, copy=False)


def _label_sparse(matrix: Any, value: RValue) -> Any:
    """SciPy has no place for labels, so a sparse matrix with any becomes a sparse frame."""
    if "Dimnames" not in value.attributes:
        return matrix
    slots = {"dim": value.attributes["Dim"], "dimnames": value.attributes["Dimnames"]}
    rows, columns = axis_labels(RValue("S4", None, slots))
    if rows is None and columns is None:
        return matrix
    # Column by column, because DataFrame.sparse.from_spmatrix reads the zeros as gaps in pandas 3.
    arrays = [pd.arrays.SparseArray.from_spmatrix(matrix[:, [j]]) for j in range(matrix.shape[1])]
    return _frame(
        arrays,
        pd.RangeIndex(matrix.shape[0]) if rows is None else rows,
        pd.RangeIndex(matrix.shape[1]) if columns is None else columns,
    )


def _object_array(items: list[Any]) -> np.ndarray:
    return np.fromiter(items, dtype=object, count=len(items))


def _inside(place: str, key: str) -> str:
    return f"{place}${key}" if place and not str(key).startswith("[[") else f"{place}{key}"
