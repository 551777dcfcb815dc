"""Any one table or vector, as float64 numbers with its labels kept aside.

Missing values become NaN here and are judged later. Data that are float64 already are never copied,
and nor is a large table of predictors in a narrower type.
"""

import numbers
import sys
from collections.abc import Hashable, Mapping
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from mqdi._inputs.memory import require_memory
from mqdi._messages import listing, quote, warn
from mqdi._tables.table import BLOCK_ENTRIES

_NUMERIC_KINDS = "biuf"
_NUMERIC_CONTENTS = {"floating", "integer", "mixed-integer-float", "boolean", "decimal", "empty"}
_REMEDIES = {
    "text": "Convert it to numbers, with NaN for entries that stand for missing values, "
    "or leave it out. A predictor that holds labels becomes a factor with .astype('category').",
    "categories": "Their codes are never used as numbers: convert labels that are numbers with "
    ".astype(float).",
    "dates or times": "Convert it to a number, such as days since a start, or leave it out.",
    "complex numbers": "Complex data not supported: pass real numbers.",
    "values that are not numbers": "Convert it to numbers, or leave it out.",
}


class Table(NamedTuple):
    """Numbers (an ndarray, a CSR array or a lazy table), with the labels they came with, if any.

    Where an encoder made them, `frame` is its input and `lacks` names the variables that this was
    without. `notes` says, by column, why a formula made missing values.
    """

    values: Any
    columns: pd.Index | None = None
    rows: pd.Index | None = None
    frame: Any = None
    lacks: tuple[Any, ...] = ()
    notes: Mapping[Hashable, str] | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the values."""
        return self.values.shape


def read_table(data: Any, what: str) -> Table:
    """Read a table of predictors; `what` names it in errors."""
    if isinstance(data, Table):
        return data
    table = _compact(data, what) or read_numbers(data, what)
    if len(shape := table.shape) != 2:
        raise ValueError(
            f"{what} must be a table of rows by predictors, but has shape {shape}. Reshape your "
            "data with .reshape(-1, 1) for one predictor or .reshape(1, -1) for one row, and pass "
            "separate experiments as a dict or list of tables."
        )
    if shape[0] == 0:
        raise ValueError(f"{what} has no rows.")
    if shape[1] == 0:
        raise ValueError(
            f"{what} has 0 feature(s) (shape={shape}) while a minimum of 1 is required."
        )
    return table


def _compact(data: Any, what: str) -> Table | None:
    """Keep a large table of narrow numbers, such as int8 genotypes, in its own type."""
    is_frame = isinstance(data, pd.DataFrame)
    if not (is_frame or type(data) in (np.ndarray, np.memmap)) or data.size <= BLOCK_ENTRIES:
        return None
    dtype, *others = set(data.dtypes.to_numpy()) if is_frame else [data.dtype]
    if others or not _is_plain(dtype) or dtype.itemsize >= 8:
        return None
    if is_frame:
        return Table(data.to_numpy(), as_column_labels(data.columns, what), data.index)
    return Table(np.asarray(data))


def read_columns(data: Any, what: str) -> Table:
    """Read a vector, or a dense table of one vector for each experiment."""
    table = read_numbers(data, what)
    if not isinstance(table.values, np.ndarray):
        table = table._replace(values=table.values.toarray())
    if table.values.ndim not in (1, 2) or 0 in table.values.shape[1:]:
        raise ValueError(
            f"{what} must be a vector, or a table with a column for each experiment, but has "
            f"shape {table.values.shape}."
        )
    return table


def read_vector(data: Any, what: str) -> Table:
    """Read a vector, which may be shaped as a column."""
    table = read_columns(data, what)
    if table.values.shape[1:] not in ((), (1,)):
        raise ValueError(f"{what} must have one value a row, but has shape {table.values.shape}.")
    return table._replace(values=table.values.reshape(-1))


def read_numbers(data: Any, what: str) -> Table:
    """Read anything array-like, of any shape. A named vector has one column label."""
    if type(data) is np.ndarray and data.dtype.names is None:
        return Table(_from_array(data, what))
    if sparse.issparse(data):
        return Table(_from_sparse(data, what))
    if isinstance(data, np.ma.MaskedArray):
        return Table(np.where(np.ma.getmaskarray(data), np.nan, _from_array(data.data, what)))
    polars = sys.modules.get("polars")
    if polars is not None and isinstance(data, polars.DataFrame | polars.Series):
        return _from_polars(polars, data, what)
    if hasattr(type(data), "to_pandas"):  # Arrow and xarray
        return read_numbers(data.to_pandas(), what)._replace(rows=None)
    if isinstance(data, np.ndarray) and data.dtype.names is not None:
        return read_numbers(pd.DataFrame(data), what)._replace(rows=None)
    if isinstance(data, pd.api.extensions.ExtensionArray | pd.Index):
        return Table(read_numbers(pd.Series(data), what).values)
    if isinstance(data, pd.Series):
        name = None if data.name is None else object_index([data.name])
        return Table(_from_series(data, what), name, data.index)
    if isinstance(data, pd.DataFrame):
        return Table(_from_frame(data, what), as_column_labels(data.columns, what), data.index)
    try:
        array = np.asarray(data)
    except ValueError as error:
        raise ValueError(f"{what} has rows of different lengths.") from error
    if array.dtype.kind in "SU":  # one text among numbers makes NumPy turn them all to text
        array = np.asarray(data, dtype=object)
    return Table(_from_array(array, what))


def is_categorical(dtype: Any) -> bool:
    """Tell whether a pandas type holds categories, its own or Arrow's."""
    return isinstance(dtype, pd.CategoricalDtype) or str(dtype).startswith("dictionary")


def columns_by_response(table: Table, names: list[Hashable], what: str) -> list[Any]:
    """List a table's columns in the order of the responses' `names`, or else as they come."""
    columns = list(table.values.reshape(len(table.values), -1).T)
    given = [] if table.columns is None else table.columns.tolist()
    if set(names) <= set(given):
        return [columns[given.index(name)] for name in names]
    moved = [name for name, other in zip(given, names, strict=False) if other != name in names]
    if moved and given != list(range(len(given))):
        raise ValueError(
            f"{what} has the columns {listing(given)}, and the responses are {listing(names)}. By "
            f"position, {quote(moved[0])} would go with another response. Name the columns alike."
        )
    return columns


def check_same_rows(table: Table, other: Table, what: str, other_what: str) -> None:
    """Refuse to pair by position two things whose lengths or row labels disagree."""
    if (n_rows := table.shape[0]) != (other_rows := other.shape[0]):
        raise ValueError(f"{what} has {n_rows} rows, but {other_what} has {other_rows}.")
    check_row_labels(table.rows, other.rows, f"{what} and {other_what}")


def check_row_labels(first: pd.Index | None, second: pd.Index | None, both: str) -> None:
    """Raise if the same row labels come in two orders, and warn if the labels differ."""
    if first is None or second is None or first.equals(second):
        return
    if set(first) == set(second):
        raise ValueError(
            f"{both} have the same row labels in a different order, and rows are paired by "
            "position. Put them in one order, as in y.loc[X.index], or drop the labels with "
            ".to_numpy() if the positions are right."
        )
    numbering = pd.RangeIndex(len(first))
    if not first.equals(numbering) and not second.equals(numbering):
        warn(
            f"{both} have different row labels, and were paired by position. If that is right, "
            "give them the same labels, or drop the labels with .to_numpy()."
        )


def object_index(names: Any) -> pd.Index:
    """Hold names as they are: pandas would convert text to its own type, and tuples to levels."""
    return pd.Index(names, dtype=object, tupleize_cols=False)


def as_column_labels(names: Any, what: str = "") -> pd.Index:
    """Hold column names as objects, and refuse any that repeat."""
    labels = object_index(names).to_flat_index()
    if not (names if isinstance(names, pd.Index) else labels).is_unique:  # An index remembers it.
        repeated = listing(labels[labels.duplicated()].unique())
        raise ValueError(f"{what} has repeated column names: {repeated}. Rename or drop them.")
    return labels


def stray_text(texts: pd.Series) -> str:
    """Quote, with its row's label, the first text that is no number, or else the first of all."""
    place = int(pd.to_numeric(texts.astype(object), errors="coerce").isna().argmax())
    return f"{quote(texts.iloc[place])} in row {quote(texts.index[place])}"


def _not_numeric(what: str, content: str, example: str = "") -> ValueError:
    such_as = f", such as {example}" if example else ""
    return ValueError(f"{what} holds {content}{such_as}. {_REMEDIES[content]}")


def _from_array(array: np.ndarray, what: str, rows: pd.Index | None = None) -> np.ndarray:
    kind = array.dtype.kind
    if kind in _NUMERIC_KINDS:
        if array.dtype != np.float64:
            require_memory(array.size, f"Converting {what} to float64")
        return array.astype(np.float64, copy=False)
    if kind in "mM":
        raise _not_numeric(what, "dates or times")
    if kind == "c":
        raise _not_numeric(what, "complex numbers")
    objects = array.astype(object, copy=False)
    if objects.ndim != 2 or objects.size == 0:
        return _from_objects(objects.reshape(-1), what, rows).reshape(objects.shape)
    return np.column_stack(
        [_from_objects(column, f"Column {j} of {what}", rows) for j, column in enumerate(objects.T)]
    )


def _from_objects(objects: np.ndarray, what: str, rows: pd.Index | None) -> np.ndarray:
    missing = pd.isna(objects)
    if pd.api.types.infer_dtype(objects[~missing]) not in _NUMERIC_CONTENTS:
        _check_objects(pd.Series(objects, rows, dtype=object)[~missing], what)
    return np.where(missing, np.nan, objects).astype(np.float64)


def _check_objects(objects: pd.Series, what: str) -> None:
    strays = objects[[not isinstance(each, numbers.Real | Decimal | np.bool_) for each in objects]]
    if strays.empty:
        return
    texts, first = strays[[isinstance(each, str | bytes) for each in strays]], strays.iloc[0]
    if len(texts):
        raise _not_numeric(what, "text", stray_text(texts))
    if pd.api.types.infer_dtype(strays).startswith(("date", "time", "period")):
        raise _not_numeric(what, "dates or times")
    if isinstance(first, complex):
        raise _not_numeric(what, "complex numbers")
    try:
        float(first)
    except TypeError as error:
        raise TypeError(f"{what} holds a {type(first).__name__}: {error}.") from error
    example = f"{quote(first)} in row {quote(strays.index[0])}"
    raise _not_numeric(what, "values that are not numbers", example)


def _from_series(series: pd.Series, what: str) -> np.ndarray:
    dtype = series.dtype
    if isinstance(dtype, np.dtype):
        return _from_array(series.to_numpy(), what, series.index)
    if is_categorical(dtype):
        raise _not_numeric(what, "categories")
    if dtype.kind in _NUMERIC_KINDS:
        return series.to_numpy(dtype=np.float64, na_value=np.nan)
    return _from_objects(series.to_numpy(dtype=object), what, series.index)


def _from_frame(frame: pd.DataFrame, what: str) -> Any:
    dtypes = set(frame.dtypes.to_numpy())
    if all(map(_is_plain, dtypes)):
        return frame.to_numpy(dtype=np.float64)
    if all(_is_sparse_around_zero(each) for each in dtypes):
        return _from_sparse(frame.sparse.to_coo(), what)
    values = np.empty(frame.shape, order="F")
    for j, (name, column) in enumerate(frame.items()):
        values[:, j] = _from_series(column, f"Column {quote(name)} of {what}")
    return values


def _is_plain(dtype: Any) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in _NUMERIC_KINDS


def _is_sparse_around_zero(dtype: Any) -> bool:
    return (
        isinstance(dtype, pd.SparseDtype)
        and dtype.kind in _NUMERIC_KINDS
        and not pd.isna(dtype.fill_value)
        and dtype.fill_value == 0
    )


def _from_polars(polars: Any, data: Any, what: str) -> Table:
    is_vector = isinstance(data, polars.Series)
    frame = data.to_frame() if is_vector else data
    for name, dtype in frame.schema.items():
        where = what if is_vector else f"Column {quote(name)} of {what}"
        if dtype in (polars.Categorical, polars.Enum):
            raise _not_numeric(where, "categories")
        if not (dtype.is_numeric() or dtype == polars.Boolean):
            _from_series(pd.Series(frame[name].to_list(), dtype=object), where)
    names = None if frame.columns == [""] else as_column_labels(frame.columns)
    return Table(data.cast(polars.Float64).to_numpy(), names)


def _from_sparse(matrix: Any, what: str) -> Any:
    if matrix.dtype.kind == "c":
        raise _not_numeric(what, "complex numbers")
    if matrix.ndim != 2:
        return matrix.toarray().astype(np.float64)
    result = sparse.csr_array(matrix, dtype=np.float64)
    if not result.has_canonical_format:
        # Summing duplicates works in place, on arrays that may still be the caller's.
        result = result.copy()
        result.sum_duplicates()
    return result
