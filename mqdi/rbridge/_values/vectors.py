"""The values of an atomic R vector as one flat pandas or NumPy array, by its class."""

from typing import Any

import numpy as np
import pandas as pd

from mqdi.rbridge._values.rvalue import NA_INTEGER, RValue
from mqdi.rbridge._values.times import TIME_CLASSES

NA_INTEGER64 = np.iinfo(np.int64).min
# These decide how the numbers are read, also for any class that extends them.
INTERPRETED = {"factor", *TIME_CLASSES}
# These print the numbers that they store, but a class that extends them might not.
AS_STORED = {
    *("numeric", "double", "integer", "complex", "raw", "matrix", "array", "structure", "vector"),
    *("AsIs", "noquote", "integer64", "octmode", "hexmode", "roman", "vctrs_vctr", "oldClass"),
    *("table", "xtabs", "ftable", "summaryDefault", "dist", "dissimilarity", "logLik", "loadings"),
    *("ts", "mts", "msts", "zoo", "zooreg", "xts", "timeSeries", "pseries", "mcmc"),
    *("poly", "bs", "ns", "basis", "contrast", "omit", "exclude", "proc_time", "object_size"),
    *("labelled", "labelled_spss", "haven_labelled", "haven_labelled_spss"),
    *("Surv", "ratetable", "Duration", "units"),
}


def flat_values(value: RValue) -> Any:
    """Return an ndarray where NumPy can hold what is missing too, and else a pandas array."""
    classes = _classes_of_values(value)
    if value.type == "character":
        return np.array(value.text(), dtype=object)
    if "factor" in classes:
        return _factor(value, ordered="ordered" in classes)
    for name in classes:
        if name in TIME_CLASSES:
            return TIME_CLASSES[name](value)
    if "integer64" in classes:
        numbers = value.data.view(np.int64)
        return _nullable(numbers, numbers == NA_INTEGER64, pd.arrays.IntegerArray)
    if value.type == "integer":
        numbers = value.data.astype(np.int64)
        return _nullable(numbers, value.data == NA_INTEGER, pd.arrays.IntegerArray)
    if value.type == "logical":
        return _nullable(value.data != 0, value.data == NA_INTEGER, pd.arrays.BooleanArray)
    if value.type == "double":
        # R's NA is a signalling NaN, at which NumPy's arithmetic warns.
        value.data[np.isnan(value.data)] = np.nan
    return value.data


def unknown_class(value: RValue) -> str | None:
    """Name a class around numbers that may give them a meaning which `flat_values` misses."""
    classes = _classes_of_values(value)
    if value.type not in ("integer", "double", "complex", "raw") or INTERPRETED & set(classes):
        return None
    return next((name for name in classes if name not in AS_STORED), None)


def as_numpy(values: Any) -> np.ndarray:
    """Return flat values as an ndarray, in which a missing value is NaN or None."""
    if isinstance(values, pd.arrays.IntegerArray) and np.all(abs(values.dropna()) <= 2**53):
        return values.to_numpy(float, na_value=np.nan)
    if isinstance(values, pd.arrays.IntegerArray | pd.arrays.BooleanArray):
        return values.to_numpy(object, na_value=None)
    return np.asarray(values)


def _classes_of_values(value: RValue) -> list[str]:
    # zoo keeps aside the class of the values that it wraps.
    return value.classes + (value.labels("oclass") or [])


def _nullable(values: np.ndarray, missing: np.ndarray, masked_array: Any) -> Any:
    return masked_array(values, missing) if missing.any() else values


def _factor(value: RValue, *, ordered: bool) -> pd.Categorical:
    # pandas allows neither a level that is NA nor a repeated one, and R allows both.
    levels = pd.Series(flat_values(value.attributes["levels"]))
    level_codes, categories = pd.factorize(levels)
    codes = np.append(-1, level_codes)[np.where(value.data == NA_INTEGER, 0, value.data)]
    return pd.Categorical.from_codes(codes, categories, ordered=ordered)
