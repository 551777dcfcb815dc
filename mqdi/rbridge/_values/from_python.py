"""Python objects to R values."""

import dataclasses
import datetime
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types
from scipy import sparse

from mqdi._estimators.base import QuantileModel
from mqdi._inference.result import Inference
from mqdi._messages import warn
from mqdi._results.path import QuantilePath
from mqdi.rbridge._errors import RWarning
from mqdi.rbridge._values.models import (
    LabelledArray,
    describe_fit,
    describe_inference,
    describe_path,
    describe_record,
)
from mqdi.rbridge._values.rvalue import NA_DOUBLE, NA_INTEGER, NULL, RValue, character, integer

LARGEST_EXACT_DOUBLE = 2**53
SECOND = pd.Timedelta(1, "s").as_unit("s")


def from_python(obj: Any) -> RValue:
    """Convert by the second table of types in docs/reference/r-values.md."""
    if obj is None:
        return NULL
    if isinstance(obj, LabelledArray) and obj.values.ndim == 1:
        (names,) = obj.axes.values()
        return _named(_array(obj.values), names)
    if isinstance(obj, LabelledArray):
        labels = {title: np.array(names, dtype=object) for title, names in obj.axes.items()}
        return _array(obj.values).with_attribute("dimnames", from_python(labels))
    if isinstance(obj, pd.DataFrame):
        return _data_frame(obj)
    if isinstance(obj, pd.Series):
        return _vector(obj) if _is_default(obj.index) else _named(_vector(obj), obj.index)
    if isinstance(obj, pd.MultiIndex):
        return _data_frame(obj.to_frame(index=False, allow_duplicates=True))
    if isinstance(obj, np.ndarray):
        return _data_frame(pd.DataFrame(obj)) if obj.dtype.names else _array(obj)
    if isinstance(obj, Mapping):
        return _named(RValue("list", [from_python(item) for item in obj.values()]), obj)
    if isinstance(obj, list | tuple | range):
        return _sequence(obj)
    if isinstance(obj, pd.Index | pd.api.extensions.ExtensionArray):
        return _vector(pd.Series(obj))
    if types.is_scalar(obj):
        return _vector(pd.Series([obj]))
    if sparse.issparse(obj):
        raise TypeError("A sparse matrix cannot be sent to R. Pass its .toarray().")
    if isinstance(obj, QuantileModel):
        return from_python(describe_fit(obj))
    if isinstance(obj, QuantilePath):
        return from_python(describe_path(obj))
    if isinstance(obj, Inference):
        return from_python(describe_inference(obj))
    if dataclasses.is_dataclass(obj) and not isinstance(obj, type):
        return from_python(describe_record(obj))
    if hasattr(obj, "to_pandas"):
        return from_python(obj.to_pandas())
    raise TypeError(
        f"A {type(obj).__name__} cannot be sent to R. Pass a table, an array, a number, text, a "
        "fitted model, or a list or dict of these."
    )


def _data_frame(frame: pd.DataFrame) -> RValue:
    if (row_names := _row_names(frame.index)) is None:
        return _data_frame(frame.reset_index(allow_duplicates=True))
    columns = [_vector(column) for _, column in frame.items()]
    attributes = {"class": character("data.frame"), "row.names": row_names}
    return _named(RValue("list", columns, attributes), frame.columns)


def _row_names(index: pd.Index) -> RValue | None:
    """Return None for an index that R's row names cannot hold."""
    if _is_default(index):
        return integer(NA_INTEGER, -len(index))  # R's code for 1, 2, ..., n.
    is_label = index.inferred_type == "string"
    is_number = index.inferred_type == "integer" and index.name is None
    if not (is_label or is_number) or not index.is_unique or index.hasnans:
        return None
    names = _vector(pd.Series(index))
    return names if names.type in ("character", "integer") else None


def _is_default(index: pd.Index) -> bool:
    return index.names == [None] and index.equals(pd.RangeIndex(len(index)))


def _named(value: RValue, labels: Iterable[Any]) -> RValue:
    return value.with_attribute("names", character(*map(_as_name, labels)))


def _as_name(label: Any) -> str:
    """Join a label of several levels with dots; pandas pads a shorter one with empty text."""
    parts = label if isinstance(label, tuple) else (label,)
    return ".".join(filter(None, map(str, parts)))


def _array(array: np.ndarray) -> RValue:
    value = _vector(pd.Series(np.ravel(array, order="F"), copy=False))
    return value.with_attribute("dim", integer(*array.shape) if array.ndim > 1 else NULL)


def _sequence(items: Any) -> RValue:
    if len(items) and all(types.is_scalar(item) for item in items):
        return _objects(pd.Series(items, dtype=object))
    return RValue("list", [from_python(item) for item in items])


def _vector(column: pd.Series) -> RValue:
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return _factor(column)
    if types.is_bool_dtype(dtype):
        return RValue("logical", _coded(column))
    if dtype.kind in "iu":
        return _whole_numbers(column)
    if dtype.kind == "f":
        numbers = column.to_numpy(np.float64, na_value=np.nan)
        return RValue("double", np.where(np.isnan(numbers), NA_DOUBLE, numbers))
    if dtype.kind == "c":
        return RValue("complex", column.to_numpy(np.complex128))
    if dtype.kind == "M":
        return _times(pd.DatetimeIndex(column))
    if dtype.kind == "m":
        seconds = pd.TimedeltaIndex(column) / SECOND
        return _classed(seconds, "difftime", units=character("secs"))
    return _objects(column.astype(object))


def _coded(column: pd.Series) -> np.ndarray:
    codes = np.full(len(column), NA_INTEGER, np.int32)
    codes[column.notna().to_numpy()] = column.dropna().to_numpy(np.int32)
    return codes


def _whole_numbers(column: pd.Series) -> RValue:
    present = column.dropna()
    largest = max(int(present.max()), -int(present.min())) if len(present) else 0
    if largest < -NA_INTEGER:
        return RValue("integer", _coded(column))
    if largest > LARGEST_EXACT_DOUBLE:
        warn(
            f"Whole numbers beyond 2**53 in {column.name!r} are rounded in R. If they are "
            "identifiers, convert them to text first.",
            RWarning,
        )
    return _vector(pd.Series(column.to_numpy(np.float64, na_value=np.nan)))


def _factor(column: pd.Series) -> RValue:
    codes = column.cat.codes.to_numpy(np.int32)
    levels = [str(level) for level in column.cat.categories]
    if len(set(levels)) < len(levels):
        raise ValueError(f"The categories of {column.name!r} repeat when written as text.")
    classes = ("ordered", "factor") if column.cat.ordered else ("factor",)
    attributes = {"levels": character(*levels), "class": character(*classes)}
    return RValue("integer", np.where(codes < 0, NA_INTEGER, codes + 1), attributes)


def _times(times: pd.DatetimeIndex) -> RValue:
    clock = times if times.tz is None else times.tz_convert(None)
    seconds = (clock - pd.Timestamp(0, unit="s")) / SECOND
    if times.tz is None and times.equals(times.normalize()):
        return _classed(seconds / 86400, "Date")
    # R knows zones by name only; for a fixed offset, UTC keeps the instants.
    zone = getattr(times.tz, "key", None) or getattr(times.tz, "zone", None) or "UTC"
    return _classed(seconds, "POSIXct", "POSIXt", tzone=character(zone))


def _classed(numbers: pd.Index, *classes: str, **attributes: RValue) -> RValue:
    data = _vector(pd.Series(numbers, dtype=float)).data
    return RValue("double", data, {"class": character(*classes), **attributes})


def _objects(column: pd.Series) -> RValue:
    """Find the one type that Python objects share; where they differ, keep each as it is."""
    gaps = column.isna()
    present = column[~gaps]
    if len(column) and gaps.all():
        return RValue("logical", np.full(len(column), NA_INTEGER, np.int32))
    if all(isinstance(item, str | pd.Period | pd.Interval | datetime.time) for item in present):
        return character(*(None if gap else str(v) for v, gap in zip(column, gaps, strict=True)))
    match types.infer_dtype(present):
        case "boolean":
            return _vector(column.astype("boolean"))
        case "integer":
            is_small = max(abs(int(item)) for item in present) <= LARGEST_EXACT_DOUBLE
            return _whole_numbers(column.astype("Int64") if is_small else column)
        case "floating" | "mixed-integer-float" | "decimal":
            return _vector(column.where(~gaps, np.nan).astype(float))
        case "complex":
            return _vector(column.where(~gaps, np.nan).astype(complex))
        case "date" | "datetime" | "datetime64":
            # An R vector has one zone, so times in several, or at several offsets, go as UTC.
            zones = {getattr(item, "tzinfo", None) for item in present}
            if len(zones) > 1 and None not in zones:
                column = pd.to_datetime(column, utc=True)
            return _times(pd.DatetimeIndex(column))
        case "timedelta" | "timedelta64":
            return _vector(pd.to_timedelta(column))
    if len(column) == 1 and types.is_scalar(column.iloc[0]):
        raise TypeError(f"A {type(column.iloc[0]).__name__} cannot be sent to R.")
    return RValue("list", [from_python(item) for item in column])
