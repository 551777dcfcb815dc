"""R's classes of dates, times, durations and periods as pandas' own."""

import functools
import zoneinfo
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from mqdi._messages import warn
from mqdi.rbridge._errors import RWarning
from mqdi.rbridge._values.rvalue import RValue

NOT_A_TIME = np.iinfo(np.int64).min
SECONDS_IN = {"secs": 1, "mins": 60, "hours": 3600, "days": 86400, "weeks": 604800}
DAY = SECONDS_IN["days"]
MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
WEEKDAYS = ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")
DAYS_FROM_1960_TO_1970 = 3653


def instants(seconds: np.ndarray, tzone: list[str] | None) -> Any:
    """Return seconds since 1970 as times in R's zone, or in UTC where R left it to the machine."""
    times = pd.DatetimeIndex(_ticks(seconds * 1e6, "datetime64[us]"), tz="UTC")
    return times.tz_convert(_zone(tzone) or "UTC").array


def zone_of_centre(value: RValue) -> str:
    """Return the zone of a timeDate or timeSeries, which may give only a city, as "NewYork"."""
    (centre,) = value.labels("FinCenter") or [""]
    return centre if _zone([centre]) else _zones_by_city().get(centre.replace("_", ""), "UTC")


@functools.cache
def _zones_by_city() -> dict[str, str]:
    zones = sorted(zoneinfo.available_timezones(), reverse=True)
    return {zone.rpartition("/")[2].replace("_", ""): zone for zone in zones}


def _zone(tzone: list[str] | None) -> zoneinfo.ZoneInfo | None:
    try:
        return zoneinfo.ZoneInfo(tzone[0]) if tzone and tzone[0] else None
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        return None


def _ticks(counts: np.ndarray, dtype: str) -> np.ndarray:
    held = np.abs(counts) < 2.0**63
    if np.any(~held & ~np.isnan(counts)):
        message = "pandas cannot hold infinite dates or times, so they are read as NaT."
        warn(message, RWarning)
    return np.where(held, np.round(counts), NOT_A_TIME).astype(np.int64).view(dtype)


def _dates(days: np.ndarray) -> np.ndarray:
    return _ticks(days * DAY, "datetime64[s]")


def _durations(seconds: np.ndarray) -> np.ndarray:
    return _ticks(seconds * 1e6, "timedelta64[us]")


def _difftime(value: RValue) -> np.ndarray:
    (unit,) = value.labels("units") or ["secs"]
    return _durations(value.floats * SECONDS_IN[unit])


def _periods(days: np.ndarray, frequency: str) -> Any:
    return pd.DatetimeIndex(_dates(days)).to_period(frequency).array


def _last_of_cycle(value: RValue, start: str, names: tuple[str, ...]) -> str:
    """Tsibble counts a year or a week from its start, where pandas names its end."""
    first = int(value.attributes[start].data[0]) if start in value.attributes else 1
    return names[first - 2]


def _fractions_of_years(value: RValue, per_year: int, frequency: str) -> Any:
    ordinals = _ticks((value.floats - 1970) * per_year, "int64")
    return pd.PeriodIndex.from_ordinals(ordinals, freq=frequency).array


def _chron_days(value: RValue) -> np.ndarray:
    """Return days since 1970. chron counts from an origin of its own."""
    if "origin" not in value.attributes:
        return value.floats
    origin = value.attributes["origin"]
    parts = dict(zip(origin.labels("names") or ("month", "day", "year"), origin.data, strict=True))
    start = np.datetime64("{year:04.0f}-{month:02.0f}-{day:02.0f}".format(**parts))
    return value.floats + start.astype(int)


def _broken_down_times(value: RValue) -> Any:
    """Read a POSIXlt, which holds clock times and only sometimes their offset from UTC."""
    fields = {name: v.floats for name, v in value.fields().items() if v.type != "character"}
    # R recycles a field that was set to one value, as by `times$year <- 100`.
    fields = dict(zip(fields, np.broadcast_arrays(*fields.values()), strict=True))
    months = _ticks((fields["year"] - 70) * 12 + fields["mon"], "datetime64[M]")
    seconds = (months.astype("datetime64[s]") - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    seconds += (fields["mday"] - 1) * DAY + fields["hour"] * 3600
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


TIME_CLASSES: dict[str, Callable[[RValue], Any]] = {
    "Date": lambda v: _dates(v.floats),
    "POSIXct": lambda v: instants(v.floats, v.labels("tzone")),
    "POSIXlt": _broken_down_times,
    "difftime": _difftime,
    # tsibble
    "yearmonth": lambda v: _periods(v.floats, "M"),
    "yearquarter": lambda v: _periods(v.floats, f"Q-{_last_of_cycle(v, 'fiscal_start', MONTHS)}"),
    "yearweek": lambda v: _periods(v.floats, f"W-{_last_of_cycle(v, 'week_start', WEEKDAYS)}"),
    # zoo
    "yearmon": lambda v: _fractions_of_years(v, 12, "M"),
    "yearqtr": lambda v: _fractions_of_years(v, 4, "Q"),
    # chron
    "chron": lambda v: _ticks(_chron_days(v) * DAY * 1e6, "datetime64[us]"),
    "dates": lambda v: _dates(_chron_days(v)),
    "times": lambda v: _durations(v.floats * DAY),
    # The packages date, data.table and nanotime
    "date": lambda v: _dates(v.floats - DAYS_FROM_1960_TO_1970),
    "ITime": lambda v: _durations(v.floats),
    "nanotime": lambda v: pd.DatetimeIndex(v.data.view("datetime64[ns]"), tz="UTC").array,
    "nanoduration": lambda v: v.data.view("timedelta64[ns]"),
}
