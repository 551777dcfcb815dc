"""Read which responses are censored, in the codings of R and scikit-survival."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mqdi._arrays import Floats
from mqdi._inputs.forms import Part, beside_tables, by_key, by_part, shaped_like, with_each
from mqdi._inputs.formulas.parsing import COMPETING_RISKS, UNSUPPORTED_CENSORING
from mqdi._inputs.labels import Form, Labels
from mqdi._inputs.tables import Table, check_same_rows, columns_by_response, read_columns
from mqdi._messages import counted, listing, quote

# True is read as this, which tells it from a 1 that may stand for a censored row.
_TRUE = np.inf


class CensoredResponse(NamedTuple):
    """The parts of a response that carries its own events."""

    y: Any
    event: Any
    censoring: str | None


def take_apart(y: Any, is_separate: bool) -> CensoredResponse | None:
    """Split a `Surv` from R, or a record array of scikit-survival; or one for each experiment."""
    if not (is_separate and isinstance(y, Mapping | list | tuple)):
        return _take_one_apart(y)
    responses = by_key(y)
    found = {key: parts for key, each in responses.items() if (parts := _take_one_apart(each))}
    if not found:
        return None
    if len(kinds := {each.censoring for each in found.values()}) > 1:
        raise ValueError("All experiments must be censored on the same side. Fit them apart.")
    times = responses | {key: each.y for key, each in found.items()}
    events = {k: found[k].event if k in found else [True] * len(v) for k, v in responses.items()}
    return CensoredResponse(shaped_like(y, times), shaped_like(y, events), *kinds)


def _take_one_apart(y: Any) -> CensoredResponse | None:
    if isinstance(y, np.ndarray) and len(names := y.dtype.names or ()) == 2:
        flags, times = ([n for n in names if y.dtype[n].kind in kinds] for kinds in ("b", "iuf"))
        if flags and times:
            return CensoredResponse(y[times[0]], y[flags[0]], None)
    for mark in y.attrs.get("surv", {}).values() if isinstance(y, pd.DataFrame) else ():
        if list(y.columns) == list(mark["columns"]):
            if reason := UNSUPPORTED_CENSORING.get(mark["type"]):
                raise ValueError(f"y is a Surv of type {mark['type']!r}. {reason}")
            return CensoredResponse(y.iloc[:, 0], y.iloc[:, 1].astype("boolean"), mark["type"])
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
