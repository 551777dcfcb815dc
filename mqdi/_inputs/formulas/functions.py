"""The functions and operators that a formula may use, with R's meanings.

A value is a constant, an array of numbers, a Series (a column as given, or flags that may be
missing) or a `Factor`. A function with a `state` keyword learns from the rows that it first sees.
"""

import functools
import itertools
import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mqdi._inputs.formulas.splines import basis_spline, natural_spline
from mqdi._inputs.options import check_count
from mqdi._inputs.tables import read_numbers
from mqdi._messages import listing, quote

CONSTANTS = {
    **dict.fromkeys(["TRUE", "True", "T"], True),
    **dict.fromkeys(["FALSE", "False", "F"], False),
    **dict.fromkeys(["NULL", "None"], None),
    **dict.fromkeys(["pi", "np.pi"], math.pi),
    **dict.fromkeys(["Inf", "np.inf"], math.inf),
}
POINTERS = {
    "offset": "Subtract the offset from the response, as in I(y - z) ~ x.",
    "interaction": "Write a:b for an interaction.",
    "cbind": "It lists responses, on the left. To select columns together, use terms=.",
    **dict.fromkeys(["s", "qss", "rcs", "lo", "te"], "For a smooth effect, write ns(x, df=4)."),
    **dict.fromkeys(["strata", "cluster"], "Pass sites as experiment=, and clusters as groups=."),
}
_CONTRASTS = {
    **{f"contr.{name}": name for name in ("treatment", "sum", "helmert", "poly", "diff", "SAS")},
    **{name: name.lower() for name in ("Treatment", "Sum", "Helmert", "Poly", "Diff")},
}


class Factor(NamedTuple):
    """Labels that are to be a factor, with any order of levels and contrasts that were given."""

    labels: pd.Series
    order: tuple[Any, ...] | None = None
    reference: Any = None
    contrasts: Any = None


def as_numbers(value: Any) -> Any:
    """Return a value as numbers. Text and categories raise an error that names their column."""
    value = value.labels if isinstance(value, Factor) else value
    if isinstance(value, pd.Series):
        what = "It" if value.name is None else f"Column {quote(value.name)} of X"
        return read_numbers(value, what).values
    return np.asarray(value, dtype=float)


def as_labels(value: Any) -> pd.Series:
    """Return a value with one entry for each row as a Series."""
    value = value.labels if isinstance(value, Factor) else value
    return value if isinstance(value, pd.Series) else pd.Series(value)


def _numeric(function: Callable[..., Any]) -> Callable[..., Any]:
    def call(*values: Any) -> Any:
        if len(values) > getattr(function, "nin", len(values)):  # NumPy would write into the extra.
            raise TypeError("it has too many arguments")
        return function(*map(as_numbers, values))

    return call


def _flags(truth: Any, is_missing: Any) -> pd.Series:
    truth, is_missing = np.broadcast_arrays(np.asarray(truth, bool), is_missing)
    return pd.Series(pd.arrays.BooleanArray(truth.copy(), is_missing.copy()))


def _comparison(compare: Callable[[Any, Any], Any]) -> Callable[[Any, Any], pd.Series]:
    def call(left: Any, right: Any) -> pd.Series:
        if isinstance(left, str) or isinstance(right, str):
            labels, text = (right, left) if isinstance(left, str) else (left, right)
            if compare not in (operator.eq, operator.ne):
                raise ValueError("text can be compared only by == and !=")
            is_equal = _is_in(labels, [text])
            return is_equal if compare is operator.eq else ~is_equal
        left, right = as_numbers(left), as_numbers(right)
        return _flags(compare(left, right), np.isnan(left) | np.isnan(right))

    return call


def _is_in(value: Any, wanted: Any) -> pd.Series:
    labels = as_labels(value)
    return _flags(labels.isin(np.ravel(wanted).tolist()), labels.isna().to_numpy())


def _as_flags(value: Any) -> pd.Series:
    numbers = as_numbers(value)
    return _flags(numbers != 0, np.isnan(numbers))


def _if_else(test: Any, yes: Any, no: Any) -> Any:
    flags = as_numbers(test)
    if isinstance(yes, str) and isinstance(no, str):
        return pd.Series(np.where(flags != 0, yes, no), dtype=object).mask(np.isnan(flags))
    return np.where(np.isnan(flags), np.nan, np.where(flags != 0, as_numbers(yes), as_numbers(no)))


def _log(x: Any, base: float = math.e) -> Any:
    return np.log(as_numbers(x)) / np.log(base)


def _factor(x: Any, levels: Any = None, ordered: bool = False) -> Factor:
    given = x if isinstance(x, Factor) else Factor(as_labels(x))
    if levels is None:
        return given
    return given._replace(order=tuple(np.ravel(levels).tolist()))


def _with_contrasts(x: Any, contrasts: Any = None, levels: Any = None) -> Factor:
    if contrasts is not None and not hasattr(contrasts, "get_coding_matrix"):
        raise ValueError(f"its contrasts must be one of {listing(list(_CONTRASTS)[:6])}")
    return _factor(x, levels)._replace(contrasts=contrasts)


def _contrasts(kind: str, *arguments: Any, **keywords: Any) -> Any:
    from formulaic.transforms import ContrastsRegistry

    if "reference" in keywords:
        keywords["base"] = keywords.pop("reference")
    return getattr(ContrastsRegistry, kind)(*arguments, **keywords)


def _cut(
    x: Any, breaks: Any, right: bool = True, include_lowest: bool = False, *, state: dict[str, Any]
) -> Factor:
    numbers = as_numbers(x)
    if "breaks" not in state:
        if np.ndim(breaks) == 0:  # R widens the range by a thousandth at each end.
            low, high = np.nanmin(numbers), np.nanmax(numbers)
            breaks = np.linspace(low, high, check_count("breaks", breaks, at_least=2) + 1)
            breaks[[0, -1]] += np.array([-1e-3, 1e-3]) * (high - low)
        state["breaks"] = np.sort(np.asarray(breaks, float))
    breaks = state["breaks"]
    codes = breaks.searchsorted(numbers, "left" if right else "right") - 1
    if include_lowest:
        codes[numbers == breaks[0 if right else -1]] = 0 if right else len(breaks) - 2
    codes[codes == len(breaks) - 1] = -1
    ends = itertools.pairwise(breaks)
    names = [f"({a:g},{b:g}]" if right else f"[{a:g},{b:g})" for a, b in ends]
    return Factor(pd.Series(pd.Categorical.from_codes(codes, names)))


def _learnt_basis(function: Callable[..., Any]) -> Callable[..., Any]:
    """Apply a basis to the rows that have a value; the others stay missing."""

    def call(x: Any, *arguments: Any, state: dict[str, Any], **keywords: Any) -> Any:
        numbers = as_numbers(x)
        if numbers.ndim != 1:
            raise ValueError("it takes one column")
        has_value = np.isfinite(numbers)
        if not (state or has_value.any()):
            raise ValueError("all its values are missing")
        known = numbers[has_value] if has_value.any() else np.zeros(1)
        basis = function(known, *arguments, state=state, **keywords)
        result = np.full((len(numbers), *basis.shape[1:]), np.nan)
        result[has_value] = basis[: has_value.sum()]
        return result

    return call


def _from_formulaic(name: str) -> Callable[..., Any]:
    def basis(x: Any, *arguments: Any, state: dict[str, Any], **keywords: Any) -> Any:
        from formulaic.transforms import TRANSFORMS

        values = TRANSFORMS[name](x, *arguments, _state=state, **keywords)
        values = getattr(values, "__wrapped__", values)
        return np.column_stack([*values.values()]) if isinstance(values, dict) else values

    return basis


def _polynomial(x: Any, degree: Any = 1, raw: bool = False, *, state: dict[str, Any]) -> Any:
    if np.ndim(degree):
        raise ValueError("it takes one column: for several, write poly(a, 2) * poly(b, 2)")
    degree = check_count("degree", degree, at_least=1)
    if raw:
        return x[:, None] ** np.arange(1, degree + 1)
    if not state and len(np.unique(x)) <= degree:
        raise ValueError("its degree must be less than the number of distinct values")
    return _from_formulaic("poly")(x, degree, state=state)


def _learnt_number(summarise: Callable[..., Any]) -> Callable[..., Any]:
    def call(x: Any, *arguments: Any, na_rm: bool = True, state: dict[str, Any]) -> Any:
        if len(arguments) > (summarise is np.quantile):
            raise TypeError("it summarises one column; row by row, use pmin or pmax")
        if "value" not in state:
            numbers = as_numbers(x)
            state["value"] = summarise(numbers[np.isfinite(numbers)], *arguments)
        return state["value"]

    return call


_ARITHMETIC: dict[str, Any] = {
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power},
    **{"%%": np.mod, "%/%": np.floor_divide, ":": lambda low, high: np.arange(low, high + 1)},
    **{"pmin": np.minimum, "pmax": np.maximum, "ceiling": np.ceil, "as.numeric": np.positive},
    **{"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "asinh": np.arcsinh},
}
_SAME_IN_NUMPY = "abs sqrt exp expm1 log2 log10 log1p sin cos tan tanh floor sign".split()  # noqa: SIM905
_COMPARISONS = {"==": "eq", "!=": "ne", "<": "lt", "<=": "le", ">": "gt", ">=": "ge"}
_SUMMARIES: dict[str, Any] = {
    **{name: getattr(np, name) for name in ("mean", "median", "min", "max", "quantile")},
    **{f"np.{name}": getattr(np, name) for name in ("mean", "median", "std")},
    "sd": functools.partial(np.std, ddof=1),
}
LEARNING: dict[str, Callable[..., Any]] = {
    "bs": _learnt_basis(basis_spline),
    "ns": _learnt_basis(natural_spline),
    "poly": _learnt_basis(_polynomial),
    **{name: _learnt_basis(_from_formulaic(name)) for name in ("scale", "center", "cr", "cc")},
    **{name: _learnt_number(summarise) for name, summarise in _SUMMARIES.items()},
    "cut": _cut,
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **LEARNING,
    **{name: _numeric(function) for name, function in _ARITHMETIC.items()},
    **{name: _numeric(getattr(np, name)) for name in _SAME_IN_NUMPY},
    **{name: _comparison(getattr(operator, word)) for name, word in _COMPARISONS.items()},
    **{name: functools.partial(_contrasts, kind) for name, kind in _CONTRASTS.items()},
    **dict.fromkeys(["factor", "as.factor", "ordered"], _factor),
    **dict.fromkeys(["ifelse", "np.where"], _if_else),
    "&": lambda left, right: _as_flags(left) & _as_flags(right),
    "|": lambda left, right: _as_flags(left) | _as_flags(right),
    "!": lambda value: ~_as_flags(value),
    "%in%": _is_in,
    "is.na": lambda value: _flags(as_labels(value).isna(), False),
    "I": lambda value: value,
    "c": lambda *values: np.array(values, dtype=object if str in map(type, values) else None),
    "log": _log,
    "round": lambda x, digits=0: np.round(as_numbers(x), int(digits)),
    "relevel": lambda x, ref: _factor(x)._replace(reference=ref),
    "C": _with_contrasts,
}


def find_function(name: str) -> Callable[..., Any] | None:
    """Return a function of the list, or one of NumPy's that works number by number."""
    if name in _FUNCTIONS:
        return _FUNCTIONS[name]
    found = vars(np).get(name[3:]) if name.startswith("np.") else None
    return _numeric(found) if isinstance(found, np.ufunc) and found.signature is None else None
