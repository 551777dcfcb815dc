"""R's names, row names, dimnames and time axes as pandas labels."""

from typing import Any

import numpy as np
import pandas as pd

from mqdi.rbridge._values.recasting import recast
from mqdi.rbridge._values.rvalue import NA_INTEGER, RValue
from mqdi.rbridge._values.times import instants, zone_of_centre
from mqdi.rbridge._values.vectors import flat_values


def axis_labels(value: RValue) -> list[pd.Index | None]:
    """Return the labels of each axis of a vector, matrix or array; None where it has none."""
    attributes = value.attributes
    axes: list[pd.Index | None] = [None] * len(value.shape)
    if "ftable" in value.classes:
        return [_crossed(attributes[side]) for side in ("row.vars", "col.vars")]
    if "dimnames" in attributes:
        titles = attributes["dimnames"].labels("names") or [None] * len(axes)
        for axis, names in enumerate(attributes["dimnames"].data):
            if names.type != "NULL":
                axes[axis] = pd.Index(flat_values(names), name=titles[axis] or None)
            elif titles[axis]:
                axes[axis] = pd.RangeIndex(value.shape[axis], name=titles[axis])
    elif "names" in attributes and len(axes) == 1:
        axes[0] = pd.Index(flat_values(attributes["names"]))

    if "tsp" in attributes:
        start, _, frequency = attributes["tsp"].data
        axes[0] = pd.Index(start + np.arange(value.shape[0]) / frequency, name="time")
    elif "xts" in value.classes:
        index = attributes["index"]
        axes[0] = pd.Index(instants(index.data, index.labels("tzone")), name="time")
    elif "zoo" in value.classes:
        axes[0] = pd.Index(flat_values(recast(attributes["index"])), name="time")
    elif "positions" in attributes and "FinCenter" in attributes:
        axes = [_positions(value), pd.Index(flat_values(attributes["units"]))]
    return axes


def row_labels(frame: RValue) -> pd.Index:
    """Return a data frame's row names; R's automatic 1, 2, ... become pandas' 0, 1, ...."""
    names = frame.attributes.get("row.names")
    if names is None:
        return pd.RangeIndex(frame.data[0].shape[0] if frame.data else 0)
    if names.type == "integer" and len(names.data) == 2 and names.data[0] == NA_INTEGER:
        return pd.RangeIndex(abs(int(names.data[1])))
    if names.type == "integer" and np.array_equal(names.data, np.arange(len(names.data)) + 1):
        return pd.RangeIndex(len(names.data))
    return pd.Index(flat_values(names))


def distinct_keys(names: list[Any]) -> list[str]:
    """Give each item of a list its own key: ``[[3]]`` if unnamed, ``a.1`` for a second ``a``."""
    reserved = set(names)
    repeats: dict[str, int] = {}
    keys = []
    for position, name in enumerate(names, start=1):
        key = stem = name or f"[[{position}]]"
        while key in repeats or (key != name and key in reserved):
            repeats[stem] = repeats.get(stem, 0) + 1
            key = f"{stem}.{repeats[stem]}"
        repeats[key] = 0
        keys.append(key)
    return keys


def _positions(series: RValue) -> pd.Index | None:
    """Return the times of a timeSeries; one that only counts its rows has none."""
    positions = series.attributes["positions"]
    if len(positions.data) == 0:
        return None
    if positions.type == "character":
        return pd.DatetimeIndex(positions.text(), name="time")
    return pd.Index(instants(positions.floats, [zone_of_centre(series)]), name="time")


def _crossed(factors: RValue) -> pd.Index | None:
    levels = [factor.text() for factor in factors.data]
    return pd.MultiIndex.from_product(levels, names=factors.labels("names")) if levels else None
