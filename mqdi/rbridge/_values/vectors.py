"""The values of an atomic R vector as one flat pandas or NumPy array, by its class."""

import zoneinfo
from typing import Any

import numpy as np
import pandas as pd

from mqdi._messages import warn
from mqdi.rbridge._errors import RWarning
from mqdi.rbridge._values.rvalue import NA_INTEGER, RValue

NA_INTEGER64 = np.iinfo(np.int64).min
SECONDS_IN = {"secs": 1, "mins": 60, "hours": 3600, "days": 86400, "weeks": 604800}


def flat_values(value: RValue) -> Any:
    """Return an ndarray where NumPy can hold the values and gaps, and else a pandas array."""
    # zoo keeps aside the class of the values that it wraps.
    classes = value.classes + (value.labels("oclass") or [])
    if value.type == "character":
        return np.array(value.text(), dtype=object)
    if "factor" in classes:
        return _factor(value, ordered="ordered" in classes)
    if "Date" in classes:
        return _ticks(_as_float(value) * SECONDS_IN["days"], "datetime64[s]")
    if "POSIXct" in classes:
        return instants(_as_float(value), value.labels("tzone"))
    if "POSIXlt" in classes:
        return _broken_down_times(value)
    if "difftime" in classes:
        (unit,) = value.labels("units") or ["secs"]
        return _ticks(_as_float(value) * SECONDS_IN[unit] * 1e6, "timedelta64[us]")
    if "integer64" in classes:
        numbers = value.data.view(np.int64)
        return _with_gaps(numbers, numbers == NA_INTEGER64, pd.arrays.IntegerArray)
    if value.type == "integer":
        numbers = value.data.astype(np.int64)
        return _with_gaps(numbers, value.data == NA_INTEGER, pd.arrays.IntegerArray)
    if value.type == "logical":
        return _with_gaps(value.data != 0, value.data == NA_INTEGER, pd.arrays.BooleanArray)
    if value.type == "double":
        # R's NA is a signalling NaN, at which NumPy's arithmetic warns.
        value.data[np.isnan(value.data)] = np.nan
    return value.data


def as_numpy(values: Any) -> np.ndarray:
    """Return flat values as an ndarray, in which a gap is NaN or None."""
    if isinstance(values, pd.arrays.IntegerArray) and np.all(abs(values.dropna()) <= 2**53):
        return values.to_numpy(float, na_value=np.nan)
    if isinstance(values, pd.arrays.IntegerArray | pd.arrays.BooleanArray):
        return values.to_numpy(object, na_value=None)
    return np.asarray(values)


def instants(seconds: np.ndarray, tzone: list[str] | None) -> Any:
    """Return seconds since 1970 as times in R's zone, or in UTC where R left it to the machine."""
    times = pd.DatetimeIndex(_ticks(seconds * 1e6, "datetime64[us]"), tz="UTC")
    return times.tz_convert(_zone(tzone) or "UTC").array


def _zone(tzone: list[str] | None) -> zoneinfo.ZoneInfo | None:
    try:
        return zoneinfo.ZoneInfo(tzone[0]) if tzone and tzone[0] else None
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        return None


def _with_gaps(values: np.ndarray, gaps: np.ndarray, nullable: Any) -> Any:
    return nullable(values, gaps) if gaps.any() else values


def _as_float(value: RValue) -> np.ndarray:
    gaps = np.isnan(value.data) if value.type == "double" else value.data == NA_INTEGER
    return np.where(gaps, np.nan, value.data)


def _ticks(counts: np.ndarray, dtype: str) -> np.ndarray:
    held = np.abs(counts) < 2.0**63
    if np.any(~held & ~np.isnan(counts)):
        message = "pandas cannot hold infinite dates or times, so they are read as NaT."
        warn(message, RWarning)
    return np.where(held, np.round(counts), NA_INTEGER64).astype(np.int64).view(dtype)


def _factor(value: RValue, *, ordered: bool) -> pd.Categorical:
    # pandas allows neither a level that is NA nor a repeated one, and R allows both.
    levels = pd.Series(flat_values(value.attributes["levels"]))
    level_codes, categories = pd.factorize(levels)
    codes = np.append(-1, level_codes)[np.where(value.data == NA_INTEGER, 0, value.data)]
    return pd.Categorical.from_codes(codes, categories, ordered=ordered)


def _broken_down_times(value: RValue) -> Any:
    """Read a POSIXlt, which holds clock times and only sometimes their offset from UTC."""
    fields = {name: _as_float(v) for name, v in value.fields().items() if v.type != "character"}
    # R recycles a field that was set to one value, as by `times$year <- 100`.
    fields = dict(zip(fields, np.broadcast_arrays(*fields.values()), strict=True))
    months = _ticks((fields["year"] - 70) * 12 + fields["mon"], "datetime64[M]")
    seconds = (months.astype("datetime64[s]") - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    seconds += (fields["mday"] - 1) * 86400 + fields["hour"] * 3600
    seconds += fields["min"] * 60 + fields["sec"]

    tzone = value.labels("tzone")
    offsets = fields.get("gmtoff", np.nan)
    clock = pd.DatetimeIndex(_ticks(seconds * 1e6, "datetime64[us]"))
    if zone := _zone(tzone):
        summer = fields["isdst"] > 0
        return clock.tz_localize(zone, ambiguous=summer, nonexistent="shift_forward").array
    if np.array_equal(np.isnan(seconds - offsets), np.isnan(seconds)):
        return instants(seconds - offsets, None)
    return clock.array
