"""Tables whose columns are read by name, before any of them becomes numbers."""

import functools
import sys
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from mqdi._inputs.tables import (
    as_column_labels,
    is_categorical,
    object_index,
    read_numbers,
    read_table,
)
from mqdi._messages import listing


def column_names_of(data: Any) -> Any:
    """Return a table's column names if it has any, without converting it."""
    if isinstance(data, np.ndarray):
        return data.dtype.names or ()
    return getattr(data, "column_names" if _is_arrow(data) else "columns", ())


def has_categories(data: Any) -> bool:
    """Tell whether a table has a categorical column."""
    if isinstance(data, pd.DataFrame):
        return any(map(is_categorical, set(data.dtypes.to_numpy())))
    if polars := _polars_of(data):
        return any(dtype in (polars.Categorical, polars.Enum) for dtype in set(data.dtypes))
    return _is_arrow(data) and any(map(is_categorical, data.schema.types))


def as_one_table(data: Any, fitted_columns: Any = None) -> Any:
    """Make a table of a dict of columns, of one row as a Series, or of a polars LazyFrame.

    Anything else is returned as it is. A Series is a row if its labels name `fitted_columns`.
    """
    polars = sys.modules.get("polars")
    if polars is not None and isinstance(data, polars.LazyFrame):
        return data.collect()
    if isinstance(data, pd.Series) and fitted_columns is not None:
        is_row = data.index.inferred_type != "integer" and data.index.isin(fitted_columns).any()
        return pd.DataFrame([data.to_dict()]) if is_row else data
    is_dict = isinstance(data, Mapping) and not sparse.issparse(data)
    if not (is_dict and data and all(map(_is_column, data.values()))):
        return data
    lengths = {name: len(each) for name, each in data.items() if not _is_scalar(each)}
    if len(set(lengths.values())) > 1:
        sizes = listing(f"{name}: {length}" for name, length in lengths.items())
        raise ValueError(
            f"X is a dict of columns whose lengths differ ({sizes}). For separate experiments, "
            "each entry must be a table of rows by predictors."
        )
    return pd.DataFrame(dict(data), index=None if lengths else [0])


def _is_scalar(value: Any) -> bool:
    return not pd.api.types.is_list_like(value)


def _is_column(value: Any) -> bool:
    if hasattr(value, "shape"):
        return len(value.shape) <= 1
    return _is_scalar(value) or (isinstance(value, Sequence) and all(map(_is_scalar, value[:1])))


def as_frame(data: Any, what: str) -> pd.DataFrame:
    """Return any table as a data frame. Columns without names are called x0, x1 and so on."""
    data = as_one_table(data)
    if polars := _polars_of(data):
        data = _from_polars(polars, data)
    elif hasattr(data, "to_pandas"):
        data = data.to_pandas()
    elif isinstance(data, np.ndarray) and data.dtype.names is not None:
        data = pd.DataFrame(data)
    elif sparse.issparse(data):
        raise ValueError(
            f"{what} is a sparse matrix, whose columns have no names for a formula or another "
            "argument to use. Pass a data frame, or group its columns by position with terms=."
        )
    if not isinstance(data, pd.DataFrame):
        values = read_table(data, what).values
        data = pd.DataFrame(values, columns=[f"x{j}" for j in range(values.shape[1])], copy=False)
    if len(data) == 0:
        raise ValueError(f"{what} has no rows.")
    frame = data.copy(deep=False)
    frame.columns = as_column_labels(data.columns, what)
    return frame


def find_columns(columns: pd.Index, names: np.ndarray) -> Any:
    """Return the positions of some names; -1 for those that are not there."""
    return columns.get_indexer(object_index(names))


def all_names(names: Iterable[pd.Index]) -> pd.Index:
    """List the column names of several tables, as they first appear."""
    found, *others = names
    for other in others:
        if not other.equals(found):
            found = found.append(other[~other.isin(found)])
    return found


def _is_arrow(data: Any) -> bool:
    return type(data).__module__.startswith("pyarrow") and hasattr(data, "column_names")


def _polars_of(data: Any) -> Any:
    polars = sys.modules.get("polars")
    return polars if polars is not None and isinstance(data, polars.DataFrame) else None


def _from_polars(polars: Any, data: Any) -> pd.DataFrame:
    """Convert without pyarrow, which polars' own method needs."""
    by_type: dict[Any, list[str]] = {}
    for name, dtype in data.schema.items():
        by_type.setdefault(dtype, []).append(name)
    pieces = []
    for dtype, names in by_type.items():
        if dtype.is_integer() or dtype.is_float():
            pieces.append(pd.DataFrame(data[names].to_numpy(), columns=names))
            continue
        columns: dict[str, Any] = {name: data[name].to_list() for name in names}
        if dtype in (polars.Categorical, polars.Enum):
            order = dtype.categories.to_list() if dtype == polars.Enum else None
            columns = {name: pd.Categorical(labels, order) for name, labels in columns.items()}
        pieces.append(pd.DataFrame(columns))
    return pd.concat(pieces, axis=1)[data.columns]


class StackedFrames:
    """The rows of one or several data frames, end to end. A column that one lacks is missing."""

    def __init__(self, frames: Sequence[pd.DataFrame]) -> None:
        self.frames = frames

    def __len__(self) -> int:
        return sum(map(len, self.frames))

    @functools.cached_property
    def names(self) -> pd.Index:
        """The columns of any of the frames, as they first appear."""
        return all_names(frame.columns for frame in self.frames)

    def marks(self, kind: str) -> dict[Hashable, Any]:
        """Gather what a reader has noted of some columns in `attrs`, such as "value_labels"."""
        return {name: mark for f in self.frames for name, mark in f.attrs.get(kind, {}).items()}

    def not_numeric(self, kinds: str) -> set[Hashable]:
        """Name the columns whose type, in any frame, is of none of NumPy's `kinds`."""
        names: set[Hashable] = set()
        for frame in self.frames:
            dtypes = frame.dtypes.to_numpy()
            if others := {dtype for dtype in set(dtypes) if dtype.kind not in kinds}:
                names.update(frame.columns[[dtype in others for dtype in dtypes]])
        return names

    def column(self, name: Hashable) -> pd.Series:
        """Return one column. If it is categorical anywhere, it has all categories everywhere."""
        pieces = [
            frame.iloc[:, frame.columns.get_loc(name)]
            if name in frame.columns
            else pd.Series(np.full(len(frame), None))
            for frame in self.frames
        ]
        categorical = [piece for piece in pieces if is_categorical(piece.dtype)]
        if len(pieces) == 1 and (not categorical or pieces[0].dtype == "category"):
            return pieces[0].reset_index(drop=True)
        values = pd.Series(np.concatenate([piece.to_numpy(object) for piece in pieces]), name=name)
        if not categorical:
            return values.infer_objects()
        orders = [piece.cat.categories for piece in categorical if piece.dtype == "category"]
        known = [label for order in (*orders, values.dropna().unique()) for label in order]
        return values.astype(pd.CategoricalDtype(list(dict.fromkeys(known))))

    def numbers(self, names: np.ndarray, what: str) -> Any:
        """Read numeric columns of a single frame, in place where they lie together."""
        (frame,) = self.frames
        places = find_columns(frame.columns, names)
        if len(places) and places[0] >= 0 and (np.diff(places) == 1).all():
            return read_numbers(frame.iloc[:, places[0] : places[-1] + 1], what).values
        return read_numbers(frame.reindex(columns=object_index(names)), what).values
