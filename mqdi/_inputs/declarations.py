"""Read what is declared of the rows: which are censored, and which form groups or a series."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mqdi._arrays import Floats, Indices
from mqdi._inputs.forms import (
    Part,
    beside_tables,
    by_key,
    by_part,
    read_row_labels,
    shaped_like,
    with_each,
)
from mqdi._inputs.formulas.parsing import COMPETING_RISKS, UNSUPPORTED_CENSORING
from mqdi._inputs.labels import Form, Labels
from mqdi._inputs.tables import Table, check_same_rows, columns_by_response, read_columns
from mqdi._messages import counted, listing, quote, warn

# True is read as this, which tells it from a 1 that may stand for a censored row.
_TRUE = np.inf


def take_apart(y: Any, is_separate: bool) -> tuple[Any, Any, str | None] | None:
    """Split a `Surv` from R, or a record array of scikit-survival, or one for each experiment.

    Return the values, the events and the side of censoring; None if `y` carries no events.
    """
    if not (is_separate and isinstance(y, Mapping | list | tuple)):
        return _take_one_apart(y)
    found = {key: parts for key, each in by_key(y).items() if (parts := _take_one_apart(each))}
    if not found:
        return None
    if len(sides := {side for *_, side in found.values()}) > 1:
        raise ValueError("All experiments must be censored on the same side. Fit them apart.")
    pairs = {key: found.get(key) or (each, [True] * len(each)) for key, each in by_key(y).items()}
    times, events = (shaped_like(y, {key: own[j] for key, own in pairs.items()}) for j in (0, 1))
    return times, events, sides.pop()


def _take_one_apart(y: Any) -> tuple[Any, Any, str | None] | None:
    if isinstance(y, np.ndarray) and len(names := y.dtype.names or ()) == 2:
        flags, times = ([n for n in names if y.dtype[n].kind in kinds] for kinds in ("b", "iuf"))
        if flags and times:
            return y[times[0]], y[flags[0]], None
    for mark in y.attrs.get("surv", {}).values() if isinstance(y, pd.DataFrame) else ():
        if list(y.columns) == list(mark["columns"]):
            if reason := UNSUPPORTED_CENSORING.get(mark["type"]):
                raise ValueError(f"y is a Surv of type {mark['type']!r}. {reason}")
            return y.iloc[:, 0], y.iloc[:, 1].astype("boolean"), mark["type"]
    return None


def with_events(
    form: Form, parts: list[Part], event: Any, fitted: Labels | None = None
) -> tuple[list[Part], tuple[Hashable, ...]]:
    """Give each row 1 if it was observed, 0 if it was censored, and NaN if that is unknown.

    Also name the experiments whose events are coded as 1 and 2. Later data for those may hold
    nothing but ones, which then mean censored.
    """
    if event is None:
        return parts, ()
    read = [_read_codes(*each) for each in beside_tables(form, parts, event, "event")]
    if form == "responses":
        codes = _by_response(read[0], parts)
        scopes = [[k] for k in range(len(parts))]
    else:
        if any(each.values.shape[1] != 1 for each in read):
            raise ValueError("event must be shaped like y, with one value for each row.")
        codes = by_part(form, parts, [each.values[:, 0] for each in read])
        scopes = [list(range(len(parts)))]
    from_one: list[Hashable] = []
    for scope in scopes:
        names = [parts[k].name for k in scope]
        was_from_one = fitted is not None and names[0] in fitted.events_from_one
        if _counts_from_one(np.concatenate([codes[k] for k in scope]), was_from_one):
            from_one += names
    pairs = zip(parts, codes, strict=True)
    events = [own.clip(max=1) if p.name not in from_one else own - 1 for p, own in pairs]
    return with_each(parts, "events", events), tuple(from_one)


def _read_codes(given: Any, table: Table, what: str) -> Table:
    frame = pd.DataFrame(given.to_numpy() if hasattr(given, "to_arrow") else given)
    kinds = [pd.api.types.infer_dtype(column) for _, column in frame.items()]
    if {"categorical", "string"} & set(kinds):
        raise ValueError(
            f"{what} holds labels, such as {quote(frame.iloc[0, 0])}. Pass True where the value "
            f"was observed, as in event=(status == 'dead'). {COMPETING_RISKS}"
        )
    codes = read_columns(given, what)
    check_same_rows(table, codes, "X", what)
    values = codes.values.reshape(len(frame), -1)
    if np.isinf(values).any():
        raise ValueError(f"{what} has an infinite value. Pass True or False for each row.")
    is_true = (values == 1) & (np.array(kinds) == "boolean")
    return codes._replace(values=np.where(is_true, _TRUE, values))


def _by_response(codes: Table, parts: list[Part]) -> list[Floats]:
    if codes.shape[1] != len(parts):
        raise ValueError(
            f"event must be shaped like y, which has {counted(len(parts), 'response')}, but it has "
            f"{counted(codes.shape[1], 'column')}."
        )
    return columns_by_response(codes, [part.name for part in parts], "event")


def _counts_from_one(codes: Floats, by_default: bool) -> bool:
    values = set(np.unique(codes[~np.isnan(codes)]).tolist())
    if not (values <= {0, 1, _TRUE} or values <= {1, 2}):
        shown = sorted({1.0 if value == _TRUE else value for value in values})
        raise ValueError(
            "event must be true and false, 1 and 0, or 2 and 1, for observed and censored values, "
            f"alike in all experiments; got {listing(shown)}. " + COMPETING_RISKS
        )
    return by_default if values == {1} else 2 in values


def with_groups(form: Form, parts: list[Part], groups: Any, serial: bool) -> list[Part]:
    """Give each row's group a number, which is the same in all experiments; -1 if it has none."""
    if groups is None:
        return parts
    numbering: dict[Hashable, int] = {}
    codes = []
    for given, table, what in beside_tables(form, parts, groups, "groups"):
        if isinstance(given, pd.DataFrame) and given.shape[1] > 1:
            raise several_groupings_error(list(given.columns))
        own, labels = read_row_labels(given, table, what)
        numbers = [numbering.setdefault(label, len(numbering)) for label in labels]
        codes.append(np.array([*numbers, -1])[own])
    by_experiment = by_part(form, parts, codes)
    if serial:
        is_ordered = len(codes) == 1 and getattr(getattr(given, "dtype", None), "ordered", False)
        ranks = np.append(_time_ranks([*numbering], codes, by_experiment, is_ordered), -1)
        by_experiment = [ranks[own] for own in by_experiment]
    return with_each(parts, "groups", by_experiment)


def several_groupings_error(names: list[Any]) -> ValueError:
    """Explain what to do with several columns of labels."""
    return ValueError(
        f"groups takes one column of labels, but got {len(names)}: {names}. If they are nested, as "
        "pupils are in classes and classes in schools, pass the coarsest alone. If it takes them "
        f"all to identify a group, pass groups=data.groupby({names}).ngroup(). Two-way clustering, "
        "as by firm and by year, is not supported: pass the one along which rows depend most, and "
        "make the other a fixed effect."
    )


def _time_ranks(
    labels: list[Any], codes: list[Indices], by_experiment: list[Indices], is_ordered: bool
) -> Indices:
    """Rank the groups: dates and ordered categories by their own order, and others as they come."""
    if is_ordered:
        return np.arange(len(labels))
    if (dates := _as_dates(labels)) is not None:
        return dates.argsort().argsort()
    # Tables of separate experiments run side by side in time, and not one after the other.
    places = np.concatenate([np.arange(len(own)) for own in codes])
    seen = pd.unique(np.concatenate(codes)[places.argsort(kind="stable")])
    appearance = seen[seen >= 0].argsort()
    remedy = "Pass dates or an ordered categorical to settle the order, or sort the rows by time."
    series = [appearance[own[own >= 0]] for own in by_experiment]
    if pd.api.types.is_numeric_dtype(index := pd.Index(labels, tupleize_cols=False)):
        by_value = index.argsort().argsort()
        if (by_value == appearance).all() or (by_value == appearance.max() - appearance).all():
            return appearance
        # Numbers that recur are times, as in a panel. Numbers of runs may be mere labels.
        are_runs = all((np.diff(own) >= 0).all() for own in series)
        warn(
            "With serial=True the groups form a series, but their numbers appear out of order. "
            f"They were taken in {'order of appearance' if are_runs else 'numerical order'}. "
            + remedy
        )
        return appearance if are_runs else by_value
    follows = np.concatenate([np.isin(np.diff(own), (0, 1)) | (own[1:] == 0) for own in series])
    if 2 * follows.sum() < len(follows):
        warn(
            "With serial=True the groups form a series, and labels that are text were taken in "
            f"order of appearance, but the rows seem to be shuffled. {remedy}"
        )
    return appearance


def _as_dates(labels: list[Any]) -> pd.Index | None:
    kind = pd.api.types.infer_dtype(labels)
    if kind == "string":
        dates = pd.to_datetime(labels, format="ISO8601", errors="coerce", utc=True)
        return None if dates.hasnans else dates
    return pd.Index(labels) if kind.startswith(("date", "time", "period")) else None
