"""The keywords that every entry point shares, checked before any data are read."""

import functools
import math
import multiprocessing
import numbers
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import joblib
import numpy as np
import pandas as pd

from mqdi._arrays import Floats
from mqdi._inputs.labels import in_experiment_order, of_experiment
from mqdi._inputs.tables import read_numbers
from mqdi._messages import listing, quote, warn
from mqdi._solver.penalties import Penalty

DEFAULT_MAX_ITER = 100
_LEVEL_DECIMALS, _LEVEL_ROUNDING = 9, 1e-14
# For each penalty: the default gamma, and the value that gamma must exceed.
_GAMMAS = {"scad": (3.7, 2), "mcp": (3.0, 1), "lasso": (math.inf, -math.inf)}


@dataclass(frozen=True, eq=False)
class Options:
    """Shared keywords. Those that name experiments or predictors are matched to them later."""

    quantiles: Any = 0.5
    formula: str | None = None
    terms: Any = None
    penalty: str = "scad"
    gamma: float | None = None
    fit_intercept: bool = True
    standardize: bool = True
    experiment_weights: Any = None
    penalty_factor: Any = None
    drop_incomplete: bool = False
    fill_missing: bool = False
    allow_absent: bool = False
    weight_kind: str = "frequency"
    serial: bool = False
    solver: str = "simplex"
    max_iter: int = DEFAULT_MAX_ITER
    tol: float | None = None
    n_jobs: int | None = None
    verbose: bool = False

    def __post_init__(self) -> None:
        check_choice("penalty", self.penalty, tuple(_GAMMAS))
        check_choice("solver", self.solver, ("simplex", "qicd"))
        if self.gamma is not None:
            least = _GAMMAS[self.penalty][1]
            check_number(f"gamma for penalty={self.penalty!r}", self.gamma, above=least)
        check_choice("weight_kind", self.weight_kind, ("frequency", "sampling"))
        for name in _FLAGS:
            check_flag(name, getattr(self, name))
        if self.tol is not None:
            check_number("tol", self.tol, at_least=0)
        check_count("max_iter", self.max_iter, at_least=0)
        if self.n_jobs is not None and (not _is_whole(self.n_jobs) or self.n_jobs == 0):
            raise ValueError(
                "n_jobs must be a number of threads, -1 for all cores, or None; "
                f"got {quote(self.n_jobs)}."
            )
        if not isinstance(self.verbose, numbers.Integral):
            check_flag("verbose", self.verbose)

    @classmethod
    def of(cls, estimator: Any) -> "Options":
        """Collect an estimator's shared keywords: those that it has."""
        return cls.among(vars(estimator))

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "Options":
        """Collect the shared keywords among a function's arguments, given as its ``locals()``."""
        return cls(**{name: arguments[name] for name in _NAMES if name in arguments})

    @property
    def penalty_function(self) -> Penalty:
        """The penalty as the solver takes it."""
        gamma = _GAMMAS[self.penalty][0] if self.gamma is None else float(self.gamma)
        return Penalty(self.penalty, gamma)

    @property
    def n_threads(self) -> int:
        """The threads to use. Inside a joblib worker the cores are taken, so the default is one."""
        if self.n_jobs is None:
            return 1 if _is_in_worker() else _count_cores()
        return int(self.n_jobs if self.n_jobs > 0 else max(_count_cores() + 1 + self.n_jobs, 1))


_NAMES = [each.name for each in fields(Options)]
_FLAGS = [each.name for each in fields(Options) if each.type is bool and each.name != "verbose"]


def _is_in_worker() -> bool:
    # joblib documents no way to ask, so without this one only worker processes are noticed.
    if active_backend := getattr(joblib.parallel, "get_active_backend", None):
        return bool(getattr(active_backend()[0], "nesting_level", 0))
    return multiprocessing.parent_process() is not None


# joblib reads the container's limits from files, which takes longer than a small fit's set-up.
_count_cores = functools.cache(joblib.cpu_count)


def read_levels(quantiles: Any, experiments: Sequence[Hashable]) -> tuple[tuple[Floats, ...], Any]:
    """Return each experiment's levels, and the form in which they were given."""
    is_labelled = isinstance(quantiles, pd.Series) and quantiles.index.dtype.kind not in "if"
    if isinstance(quantiles, Mapping) or is_labelled:
        given = in_experiment_order(quantiles, experiments, "quantiles")
        pairs = zip(given, experiments, strict=True)
        return tuple(_levels(each, of_experiment("quantiles", k)) for each, k in pairs), "dict"
    levels = _levels(quantiles, "quantiles")
    is_number = len(levels) == 1 and np.ndim(quantiles) == 0
    return (levels,) * len(experiments), "number" if is_number else "sequence"


def _levels(quantiles: Any, what: str) -> Floats:
    rule = f"{what} must be one or more distinct levels, each strictly between 0 and 1"
    levels = read_sequence(quantiles, rule).tolist()
    # np.arange(0.1, 1, 0.1) holds 0.30000000000000004, which no user would look up.
    for m, level in enumerate(levels):
        if abs((rounded := round(level, _LEVEL_DECIMALS)) - level) <= _LEVEL_ROUNDING * level:
            levels[m] = rounded
    if outside := [level for level in levels if not 0 < level < 1]:
        hint = " Write percentages as fractions." * any(level > 1 for level in outside)
        raise ValueError(f"{rule}; got {listing(outside)}.{hint}")
    if len(set(levels)) < len(levels):
        repeated = sorted({level for level in levels if levels.count(level) > 1})
        raise ValueError(f"{rule}; got {listing(repeated)} more than once.")
    return np.array(levels)


def read_sequence(values: Any, rule: str) -> Floats:
    """Copy a number or a non-empty flat sequence of numbers; otherwise raise, stating `rule`."""
    try:
        is_plain = type(values) in (list, tuple) and all(type(each) is float for each in values)
        array = np.array(values if is_plain else read_numbers(values, "it").values, ndmin=1)
    except (TypeError, ValueError):
        array = np.empty(0)
    if values is None or array.ndim != 1 or len(array) == 0:
        raise ValueError(f"{rule}; got {quote(values)}.")
    return array


def read_alphas(alphas: Any) -> Floats | int | None:
    """Return the penalties in decreasing order, or the size of the default grid, or None."""
    if alphas is None:
        return None
    if isinstance(alphas, numbers.Integral):
        return check_count("alphas, as the size of a grid,", alphas, at_least=1)
    rule = "alphas must be the size of a grid, or a sequence of finite penalties of at least 0"
    values = read_sequence(alphas, rule)
    wrong = ~(np.isfinite(values) & (values >= 0))
    if wrong.any():
        raise ValueError(f"{rule}; got {listing(values[wrong])}.")
    if np.ndim(alphas) == 0 and alphas > 1 and alphas == int(alphas):
        warn(
            f"alphas={quote(alphas)} is read as one penalty of {alphas:g}. For a grid of "
            f"{alphas:g} penalties pass the integer {alphas:.0f}, which R writes {alphas:.0f}L; "
            f"for the one penalty pass [{quote(alphas)}]."
        )
    return np.unique(values)[::-1].copy()


def read_random_state(random_state: Any) -> np.random.Generator:
    """Return a generator for a seed, a generator of either kind, or None."""
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31, size=4)
    elif not isinstance(random_state, np.random.Generator | np.random.SeedSequence | None):
        random_state = check_count("random_state", random_state, at_least=0)
    return np.random.default_rng(random_state)


def check_choice(name: str, value: Any, choices: Sequence[str]) -> None:
    """Require one of a few words."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {listing(choices)}; got {quote(value)}.")


def check_flag(name: str, value: Any) -> None:
    """Require True or False."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {quote(value)}.")


def check_count(name: str, value: Any, *, at_least: int) -> int:
    """Require a whole number. A whole float will do, since that is what R passes."""
    if not (_is_whole(value) and value >= at_least):
        raise ValueError(
            f"{name} must be a whole number of at least {at_least}; got {quote(value)}."
        )
    return int(value)


def check_number(
    name: str, value: Any, *, above: float = -math.inf, at_least: float = -math.inf
) -> float:
    """Require a finite number beyond one bound."""
    if not (_is_number(value) and value > above and value >= at_least):
        bound = f" greater than {above}" if above > -math.inf else ""
        bound += f" of at least {at_least}" if at_least > -math.inf else ""
        raise ValueError(f"{name} must be a finite number{bound}; got {quote(value)}.")
    return float(value)


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def _is_whole(value: Any) -> bool:
    return _is_number(value) and value == int(value)
