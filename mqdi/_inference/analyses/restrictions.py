"""Turn a hypothesis, in words, labels or numbers, into a matrix over the coefficients."""

import itertools
import numbers
from collections.abc import Container, Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mqdi._arrays import Floats
from mqdi._inference.estimates import Estimates
from mqdi._inputs.labels import Labels, is_keyed, is_labelled
from mqdi._inputs.options import check_choice, read_sequence
from mqdi._messages import counted, listing, quote
from mqdi._results.display import level_text
from mqdi._results.frames import INTERCEPT

# Each named hypothesis, with the part of a coefficient's label that it compares across.
NAMED_HYPOTHESES = {"equal across levels": 1, "equal across experiments": 0, "zero": None}
# Levels are matched to this many decimals, so that 0.3 finds 3 * 0.1.
_LEVEL_DECIMALS = 10


class UntestableError(ValueError):
    """The hypothesis is well formed, but the data cannot test it."""


class Restrictions(NamedTuple):
    """Restrictions ``matrix @ coefficients == values``, with a name for each.

    Those of a named hypothesis are independent, and those without an estimate may be left out.
    """

    description: str
    matrix: Floats
    values: Floats
    names: Sequence[Hashable]
    is_named: bool


def named_restrictions(
    estimates: Estimates, form: str, value: Any, experiments: Any, quantiles: Any, predictors: Any
) -> Restrictions:
    """Read a named hypothesis on some columns. Those of an absorbed factor are left out."""
    absorbed = set(estimates.listed[0].index.levels[2]).difference(estimates.index.levels[2])
    if absorbed and predictors is not None:
        if absorbed.issuperset(predictors):
            raise _without_errors(predictors)
        predictors = [name for name in predictors if name not in absorbed]
    matrix, names = _named_contrast(estimates.index, form, experiments, quantiles, predictors)
    return Restrictions(repr(form), matrix, _read_values(value, names), names, True)


def given_restrictions(estimates: Estimates, contrast: Any, value: Any) -> Restrictions:
    """Read weights, by label or by position, on the coefficients as they are listed."""
    series, has_place = estimates.listed
    matrix, names = _given_contrast(series.index, contrast)
    if len(absorbed := series.index[matrix.any(axis=0) & ~has_place]):
        raise _without_errors(absorbed)
    description = counted(len(matrix), "restriction")
    return Restrictions(description, matrix[:, has_place], _read_values(value, names), names, False)


def _read_values(value: Any, names: Sequence[Hashable]) -> Floats:
    """Return what each restriction equals under the hypothesis, given in order or by name."""
    if is_labelled(value):
        by_name = dict(value.items())
        if by_name.keys() != set(names) or len(value) != len(by_name):
            raise ValueError(
                f"value has the labels {listing(by_name)}, but the restrictions are "
                f"{listing(names)}. Use their names, or pass a list in their order."
            )
        value = [by_name[name] for name in names]
    rule = f"value must be a finite number, or one for each of {counted(len(names), 'row')}"
    values = read_sequence(value, rule)
    if len(values) not in (1, len(names)) or not np.isfinite(values).all():
        raise ValueError(f"{rule}; got {values.tolist()}.")
    return np.resize(values, len(names))


def _named_contrast(
    index: pd.MultiIndex, form: str, experiments: Any, quantiles: Any, predictors: Any
) -> tuple[Floats, list[str]]:
    """Return the matrix of a named hypothesis on some coefficients, and a name for each row."""
    check_choice("contrast, as text,", form, tuple(NAMED_HYPOTHESES))
    keys = [_key(label) for label in index]
    places = [
        _places([key[:1] for key in keys], experiments, "experiments"),
        _places([key[:2] for key in keys], quantiles, "quantiles"),
        _places(keys, predictors, "predictors"),
    ]
    is_wanted = [predictors is not None or key[2] != INTERCEPT for key in keys]
    # Rows follow the order that the caller gave, since their values will.
    chosen = [j for j in np.lexsort(places[::-1]).tolist() if is_wanted[j]]
    chosen = [j for j in chosen if all(each[j] >= 0 for each in places)]
    across = NAMED_HYPOTHESES[form]
    rows: list[tuple[int, ...]] = [(j,) for j in chosen]
    if across is not None:
        groups: dict[Hashable, list[int]] = {}
        for j in chosen:
            groups.setdefault(keys[j][:across] + keys[j][across + 1 :], []).append(j)
        rows = [pair[::-1] for group in groups.values() for pair in itertools.pairwise(group)]
    if not rows:
        need = "a slope" if across is None else f"a slope in two {form.split()[-1]}"
        need += " at the same level" if across == 0 else ""
        raise UntestableError(
            f"There is nothing to test: {form!r} needs {need}. Intercepts are tested only where "
            f"predictors names {INTERCEPT!r}."
        )
    matrix = np.zeros((len(rows), len(index)))
    for weights, row in zip(matrix, rows, strict=True):
        weights[list(row)] = (1, -1)[: len(row)]
    names = [
        f"{predictor}[{experiment}, {level_text(level)}]" for experiment, level, predictor in keys
    ]
    return matrix, [" - ".join(names[j] for j in row) for row in rows]


def _given_contrast(index: pd.MultiIndex, contrast: Any) -> tuple[Floats, list[Hashable]]:
    """Return the matrix of some weights, and a name for each row."""
    names = None
    if isinstance(contrast, pd.DataFrame):
        names, contrast = list(contrast.index), [row for _, row in contrast.iterrows()]
    elif is_keyed(contrast):
        contrast = [contrast]
    if isinstance(contrast, list | tuple):
        places = {_key(label): j for j, label in enumerate(index)}
        contrast = [_by_position(places, row) if is_keyed(row) else row for row in contrast]
    rule = (
        "contrast must name a hypothesis, or be a dict of weights by (experiment, quantile, "
        f"predictor), a list of such dicts, or a matrix with {counted(len(index), 'column')} in "
        "the order of the covariance"
    )
    try:
        matrix = np.array(contrast, dtype=float, ndmin=2)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{rule}.") from error
    if matrix.ndim != 2 or matrix.shape[1] != len(index):
        raise ValueError(f"{rule}; got shape {np.shape(contrast)}.")
    if not (np.isfinite(matrix).all() and matrix.any()):
        raise ValueError("The weights of contrast must be finite, and not all zero.")
    return matrix, names or list(range(len(matrix)))


def columns_of_terms(wanted: Any, index: pd.MultiIndex, labels: Labels | None) -> Any:
    """Replace the names of terms, among some predictors, by those of their estimated columns."""
    if wanted is None or labels is None or labels.structure is None:
        return wanted
    known, terms = set(index.levels[2]), set(labels.term_names())
    columns = []
    for name in one_or_several(wanted, known | terms):
        if name in known and name not in terms:
            columns.append(name)
            continue
        own = labels.names(labels.terms.columns(labels.term_positions([name], "predictors")))
        columns += [each for each in own if each in known] or [name]
    return list(dict.fromkeys(columns))


def _without_errors(labels: Iterable[Any]) -> UntestableError:
    return UntestableError(
        f"The coefficients {listing(labels)} cannot be tested: they have no standard errors. The "
        "notes of summary() say why. Leave them out."
    )


def one_or_several(wanted: Any, known: Container[Any]) -> list[Any]:
    """List one label or several. A tuple is one label if it is known as one."""
    is_one = isinstance(wanted, str) or not isinstance(wanted, Iterable)
    return [wanted] if is_one or (isinstance(wanted, tuple) and wanted in known) else list(wanted)


def _by_position(places: Mapping[Any, int], weights: Any) -> list[Any]:
    row: list[Any] = [0.0] * len(places)
    seen = set()
    for label, weight in weights.items():
        key = _key(label) if isinstance(label, tuple) and len(label) == 3 else label
        if key not in places:
            raise ValueError(
                f"contrast names {quote(label)}, which is not an estimated coefficient. Their "
                f"labels are (experiment, quantile, predictor): {listing(places)}."
            )
        if key in seen:
            raise ValueError(f"contrast names {quote(label)} twice.")
        seen.add(key)
        row[places[key]] = weight
    return row


def _places(keys: list[tuple[Any, ...]], wanted: Any, option: str) -> list[int]:
    """Find the last part of each key among the wanted, or give -1. None wants all, as they come."""
    if wanted is None:
        first = {key: place for place, key in enumerate(dict.fromkeys(keys))}
        return [first[key] for key in keys]
    known = dict.fromkeys(key[-1] for key in keys)
    wanted = one_or_several(wanted, known)
    if option == "quantiles":
        wanted = [rounded_level(each) for each in wanted]
    if unknown := [each for each in wanted if each not in known]:
        raise ValueError(
            f"{option} names {listing(unknown)}, for which nothing was estimated. The model has "
            f"{listing(known) or 'none'}."
        )
    found = {label: place for place, label in enumerate(wanted)}
    return [found.get(key[-1], -1) for key in keys]


def _key(label: Any) -> tuple[Any, ...]:
    experiment, level, predictor = label
    return experiment, rounded_level(level), predictor


def rounded_level(level: Any) -> Any:
    """Return the key by which a quantile level is matched."""
    return round(float(level), _LEVEL_DECIMALS) if isinstance(level, numbers.Real) else level
