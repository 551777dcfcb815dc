"""The functions and operators that a formula may use, with R's meanings.

Those in `LEARNING` take a `state`, in which they keep what they learn from the training rows.
"""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from mqdi._inputs.formulas import bases, factors, logic
from mqdi._inputs.formulas.contrasts import CONTRAST_NAMES, Contrasts
from mqdi._inputs.formulas.values import (
    as_factor,
    as_flags,
    as_labels,
    as_numbers,
    as_text,
    date_numbers,
    is_date,
    is_text,
    whole_number,
)

CONSTANTS = {
    **dict.fromkeys(["TRUE", "True", "T"], True),
    **dict.fromkeys(["FALSE", "False", "F"], False),
    **dict.fromkeys(["NULL", "None"], None),
    **dict.fromkeys(["NA", "NaN", "np.nan"], np.nan),
    **dict.fromkeys(["pi", "np.pi"], math.pi),
    **dict.fromkeys(["Inf", "np.inf"], math.inf),
}
POINTERS = {
    "Surv": "It makes a whole response, on the left. For a log, write Surv(log(time), event).",
    "cbind": "It lists responses, on the left. To select columns together, use terms=.",
    **dict.fromkeys(["s", "qss", "rcs", "lo", "te"], "For a smooth effect, write ns(x, df=4)."),
    **dict.fromkeys(["strata", "cluster"], "Pass sites as experiment=, and clusters as groups=."),
}
# R lets a sequence reach an end that it misses by this many steps, through rounding.
_ROUNDING = 1e-10


def _numeric(function: Callable[..., Any]) -> Callable[..., Any]:
    def call(*values: Any) -> Any:
        if len(values) > getattr(function, "nin", len(values)):  # NumPy would write into the extra.
            raise TypeError("it has too many arguments")
        return function(*map(_in_rows, values))

    return call


def _in_rows(value: Any) -> Any:
    numbers = as_numbers(value)
    if numbers.ndim > 1 and numbers.shape[1] == 1:
        return numbers[:, 0]  # Beside a vector, NumPy would make a square table of it.
    return numbers


def _subtract(left: Any, right: Any) -> Any:
    if not (is_date(left) and is_date(right)):
        return _in_rows(left) - _in_rows(right)
    if any(pd.to_datetime(as_labels(side)).dt.tz is not None for side in (left, right)):
        raise ValueError("a difference of times has no fixed unit: subtract their as.numeric()")
    return date_numbers(left) - date_numbers(right)


def _log(x: Any, base: Any = math.e) -> Any:
    return np.log(as_numbers(x)) / np.log(as_numbers(base))


def _round(x: Any, digits: Any = 0) -> Any:
    """Take the nearer of two candidates as they are stored, so that 0.15 gives 0.1 as in R."""
    numbers, power = as_numbers(x), 10.0 ** int(digits)
    whole = np.floor(numbers * power)
    down, up = whole / power, np.ceil(numbers * power) / power
    below, above = numbers - down, up - numbers
    return np.where((below < above) | ((below == above) & (whole % 2 == 0)), down, up)


def _row_extreme(strict: np.ufunc, lenient: np.ufunc) -> Callable[..., Any]:
    def call(*values: Any, na_rm: bool = False) -> Any:
        return functools.reduce(lenient if na_rm else strict, map(_in_rows, values))

    return call


def _combine(*values: Any) -> Any:
    if any(isinstance(value, pd.Series | tuple) for value in values):
        raise ValueError("c() lists constants, and cannot hold a column")
    if any(map(is_text, values)):
        return np.concatenate([as_text(value) for value in values])
    return np.concatenate([np.ravel(value) for value in values])


def _sequence(start: Any, to: Any, by: Any = None, length_out: Any = None) -> Any:
    start, to = as_numbers(start), as_numbers(to)
    if start.size > 1 or to.size > 1:
        raise ValueError("a sequence runs between two numbers. For an interaction, leave out I()")
    start, to = start.item(), to.item()
    if length_out is not None:
        if by is not None:
            raise ValueError("a sequence takes by or length.out, and not both")
        return np.linspace(start, to, whole_number("length.out", length_out, at_least=1))
    by = math.copysign(1, to - start) if by is None else float(by)
    if by == 0 or (to - start) * by < 0:
        raise ValueError("the steps of its sequence never reach the end")
    steps = start + by * np.arange(math.floor((to - start) / by + _ROUNDING) + 1)
    return np.clip(steps, min(start, to), max(start, to))


def _seq(*arguments: Any, **keywords: Any) -> Any:
    if "from" in keywords:
        arguments = (keywords.pop("from"), *arguments)
    return _sequence(*arguments, **keywords)


def _learnt_basis(function: Callable[..., Any]) -> Callable[..., Any]:
    """Apply a basis to the rows that have a value; the others stay missing."""

    def call(x: Any, *arguments: Any, state: dict[str, Any], **keywords: Any) -> Any:
        numbers = _in_rows(x)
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


def _learnt_number(summarise: Callable[..., Any]) -> Callable[..., Any]:
    def call(
        x: Any, *arguments: Any, na_rm: bool = True, state: dict[str, Any], **keywords: Any
    ) -> Any:
        if (arguments or keywords) and summarise is not _quantile:
            raise TypeError("it summarises one column; row by row, use pmin or pmax")
        if "value" not in state:
            numbers = as_numbers(x)
            state["value"] = summarise(numbers[np.isfinite(numbers)], *arguments, **keywords)
        return state["value"]

    return call


def _contrasts(name: str, *arguments: Any, **keywords: Any) -> Contrasts:
    return Contrasts(name, arguments, keywords)


def _quantile(x: Any, probs: Any = (0, 0.25, 0.5, 0.75, 1)) -> Any:
    return np.quantile(x, probs)


_ARITHMETIC: dict[str, Any] = {
    **{"+": np.add, "*": np.multiply, "/": np.divide, "^": np.power},
    **{"%%": np.mod, "%/%": np.floor_divide, "ceiling": np.ceil},
    **{"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "asinh": np.arcsinh},
}
_SAME_IN_NUMPY = "abs sqrt exp expm1 log2 log10 log1p sin cos tan tanh floor trunc sign".split()  # noqa: SIM905
_COMPARISONS = {"==": "eq", "!=": "ne", "<": "lt", "<=": "le", ">": "gt", ">=": "ge"}
_SUMMARIES: dict[str, Any] = {
    **{name: getattr(np, name) for name in ("mean", "median", "min", "max")},
    **{f"np.{name}": getattr(np, name) for name in ("mean", "median", "std")},
    "sd": functools.partial(np.std, ddof=1),
    "quantile": _quantile,
}
_BASES: dict[str, Any] = {
    "bs": bases.basis_spline,
    "ns": bases.natural_spline,
    "cr": functools.partial(bases.cardinal_spline, False),
    "cc": functools.partial(bases.cardinal_spline, True),
    "poly": bases.polynomial,
    "scale": bases.standardise,
    "center": functools.partial(bases.standardise, scale=False),
}
# These learn knots, centres or breaks, which each fold of a cross-validation learns again.
LEARNING_NUMBERS: dict[str, Callable[..., Any]] = {
    **{name: _learnt_basis(basis) for name, basis in _BASES.items()},
    **{name: _learnt_number(summarise) for name, summarise in _SUMMARIES.items()},
    "cut": factors.cut,
}
LEARNING: dict[str, Callable[..., Any]] = {
    **LEARNING_NUMBERS,
    **{
        symbol: functools.partial(logic.compare, getattr(operator, word))
        for symbol, word in _COMPARISONS.items()
    },
    "factor": factors.factor,
    "ordered": functools.partial(factors.factor, ordered=True),
    "relevel": factors.relevel,
    "interaction": factors.interaction,
    "as.numeric": factors.as_numeric,
    "as.integer": lambda x, *, state: np.trunc(factors.as_numeric(x, state=state)),
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **LEARNING,
    **{name: _numeric(function) for name, function in _ARITHMETIC.items()},
    **{name: _numeric(getattr(np, name)) for name in _SAME_IN_NUMPY},
    **{name: functools.partial(_contrasts, name) for name in CONTRAST_NAMES},
    **{"&": logic.both, "|": logic.either, "!": logic.negation, "%in%": logic.is_in},
    **dict.fromkeys(["ifelse", "np.where"], logic.if_else),
    **dict.fromkeys(["I", "offset"], lambda x: x),
    **{"-": _subtract, "log": _log, "round": _round, "c": _combine, ":": _sequence, "seq": _seq},
    "pmin": _row_extreme(np.minimum, np.fmin),
    "pmax": _row_extreme(np.maximum, np.fmax),
    "is.na": lambda x: as_flags(as_labels(x).isna()),
    "as.factor": as_factor,
    "as.character": as_text,
    "as.Date": lambda x: pd.to_datetime(as_text(x).str[:10], format="%Y-%m-%d"),
    "C": factors.with_contrasts,
}


def find_function(name: str) -> Callable[..., Any] | None:
    """Return a function of the list, or one of NumPy's that works number by number."""
    if name in _FUNCTIONS:
        return _FUNCTIONS[name]
    found = vars(np).get(name[3:]) if name.startswith("np.") else None
    return _numeric(found) if isinstance(found, np.ufunc) and found.signature is None else None
