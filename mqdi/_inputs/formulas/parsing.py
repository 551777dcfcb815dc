"""Turn a formula into its responses, terms, offsets and fixed effects."""

import itertools
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from mqdi._inputs.formulas.algebra import RightSide, Term, read_variable
from mqdi._inputs.formulas.expressions import Column, Constant, Node, Reader, columns_in
from mqdi._messages import quote

# A run of columns that are each a term, by name; or one term, as the product of its variables.
Entry: TypeAlias = np.ndarray | tuple[Node, ...]
Censoring: TypeAlias = Literal["right", "left"]

_SURV_ARGUMENTS = ("time", "time2", "event", "type")
COMPETING_RISKS = (
    "Competing risks are not supported. Treating the other kinds of event as censoring, as in "
    "event=(status == 1), assumes that they are independent of the event of interest."
)
# By the type of a Surv in R.
UNSUPPORTED_CENSORING = {
    **dict.fromkeys(
        ["interval", "interval2"],
        "Interval censoring is not supported, only right or left censoring.",
    ),
    "counting": "Delayed entry (left truncation, or start and stop times) is not supported.",
    **dict.fromkeys(["mstate", "mright", "mcounting"], COMPETING_RISKS),
}


class Response(NamedTuple):
    """One expression of the left side, and if it is censored, that of its events."""

    node: Node
    event: tuple[Hashable, Node] | None = None
    censoring: Censoring | None = None


@dataclass(frozen=True, eq=False)
class Formula:
    """A formula that was read against a table's columns.

    Attributes
    ----------
    responses
        The left side, by name.
    entries
        The terms, in R's order: main effects first.
    names
        Each variable as it was typed, in the order that the formula first names them.
    fixed_effects
        By name, the variables whose combinations make each, with their names.
    unnamed
        The columns that are in the model only because of a ``.``.
    """

    responses: dict[Hashable, Response]
    entries: list[Entry]
    names: dict[Node, Hashable]
    has_intercept: bool
    offsets: dict[Node, Hashable] = field(default_factory=dict)
    fixed_effects: dict[Hashable, dict[Node, Hashable]] = field(default_factory=dict)
    unnamed: Collection[Hashable] = ()


def parse_formula(
    text: Any,
    columns: pd.Index,
    not_predictors: Collection[Hashable],
    survivals: Mapping[Hashable, Any] | None = None,
) -> Formula:
    """Read a formula.

    A ``.`` stands for all `columns` but those of its responses and fixed effects, and
    `not_predictors`. `survivals` gives the type and columns of each ``Surv`` that came from R.
    """
    if not isinstance(text, str):
        raise ValueError(f"formula must be text, such as 'y ~ age + sex'; got {quote(text)}.")
    labels = columns.tolist()
    reader = Reader(text, labels)
    try:
        responses = _read_responses(reader, survivals or {}) if reader.has("~") else {}
        with reader.after("|") as has_fixed_effects:
            fixed_effects = _read_fixed_effects(reader) if has_fixed_effects else {}
        nodes = [each.node for each in responses.values()]
        nodes += [each.event[1] for each in responses.values() if each.event]
        taken = [*columns_in(*nodes, *itertools.chain(*fixed_effects.values())), *not_predictors]
        right = RightSide(reader, labels, np.flatnonzero(~columns.isin(taken)).tolist())
        terms = right.read()
    except ValueError as error:
        if bare := reader.names_needing_backticks():
            typed = max(bare, key=len)
            raise ValueError(f"{error} For the column {quote(typed)}, write `{typed}`.") from None
        raise
    for name, response in responses.items():
        if response.node in right.names and right.number(response.node) in set().union(*terms):
            raise reader.error(f"The response {quote(name)} is among the predictors too.")
    has_intercept = right.has_intercept or bool(fixed_effects)
    if not (terms or has_intercept):
        raise reader.error("It has neither a term nor an intercept, and so nothing to fit.")
    entries = _entries(terms, right, columns.to_numpy(dtype=object))
    unnamed: Any = ()
    if right.dot_place is not None:
        unnamed = columns[right.dot]
        unnamed = unnamed[~unnamed.isin(columns_in(*right.names))]
    names = _in_order(right, entries)
    return Formula(responses, entries, names, has_intercept, right.offsets, fixed_effects, unnamed)


def _entries(terms: list[Term], right: RightSide, columns: np.ndarray) -> list[Entry]:
    """Name the terms, whose main effects come first, and gather plain columns into runs."""
    numbers = np.array([term[0] for term in terms if len(term) == 1], dtype=np.int64)
    is_call = numbers >= len(columns)
    entries: list[Entry] = []
    for group in np.split(numbers, np.flatnonzero(is_call[1:] | is_call[:-1]) + 1):
        if len(group):
            entries.append(columns[group] if group[0] < len(columns) else (right.node(group[0]),))
    return entries + [tuple(map(right.node, term)) for term in terms[len(numbers) :]]


def _in_order(right: RightSide, entries: list[Entry]) -> dict[Node, Hashable]:
    """Where a ``.`` is crossed, its columns take their place in the order of the variables."""
    crossed = {node for entry in entries if isinstance(entry, tuple) for node in entry}
    if crossed <= right.names.keys():
        return right.names
    named = list(right.names.items())
    covered = [(node, node[0]) for node in map(right.node, right.dot)]
    return dict([*named[: right.dot_place], *covered, *named[right.dot_place :]])


def _read_responses(reader: Reader, survivals: Mapping[Hashable, Any]) -> dict[Hashable, Response]:
    """Read up to the ~. Both ``y1 + y2`` and ``cbind(y1, y2)`` are tables of responses."""
    if reader.skip("~"):
        return {}
    reader.accepts_unknown = True  # The response may be passed apart from the table.
    is_bound = reader.skip_call("cbind")
    responses: dict[Hashable, Response] = {}
    while not responses or reader.skip("," if is_bound else "+"):
        given = None
        if is_bound and reader.peek(1).text == "=":
            given, _ = reader.take().text.strip("`\"'"), reader.take()
        first = reader.peek()
        if reader.skip_call("Surv"):
            name, response = _read_surv(reader)
        else:
            node = reader.expression() if is_bound else reader.summand()
            name, response = reader.name_since(first, node), Response(node)
            if name in survivals and name not in reader.columns:
                kind = _censoring(reader, survivals[name]["type"])
                time, event = survivals[name]["columns"]
                response = Response(Column(time), (event, Column(event)), kind)
        name = given or name
        if name in responses or not columns_in(response.node):
            raise reader.error(
                f"{quote(name)} is no further response. On the left, + lists responses; to add, "
                "write I(y + 1)."
            )
        responses[name] = response
    if (is_bound and not reader.skip(")")) or not reader.skip("~"):
        raise reader.unexpected(reader.peek(), "For arithmetic on the left, write I(y1 - y2).")
    if {"left", "right"} <= {each.censoring for each in responses.values()}:
        raise reader.error("Its responses must all be censored on the same side.")
    reader.accepts_unknown = False
    return responses


def _read_surv(reader: Reader) -> tuple[Hashable, Response]:
    """Read the arguments of R's ``Surv``, in which a second one without a name is the event."""
    named: dict[str, Any] = {}
    unnamed = []
    for keyword in reader.keywords(")"):
        first = reader.peek()
        node = reader.expression()
        if keyword is None:
            unnamed.append((reader.name_since(first, node), node))
        else:
            named[keyword] = (reader.name_since(first, node), node)
    free = [keyword for keyword in _SURV_ARGUMENTS if keyword not in named]
    named.update(zip(free, unnamed, strict=False))
    if "time" not in named or len(unnamed) > len(free) or not set(named) <= set(_SURV_ARGUMENTS):
        raise reader.error('Write Surv(time, event), or Surv(y, observed, type="left").')
    has_two_times = "time2" in named and "event" in named
    kind = named.get("type", (None, Constant("counting" if has_two_times else "right", "")))[1]
    censoring = _censoring(reader, kind.value if isinstance(kind, Constant) else None)
    if has_two_times:
        raise reader.error(f"Surv takes one time and one event for {censoring} censoring.")
    (name, time), event = named["time"], named.get("event", named.get("time2"))
    if event is not None and not columns_in(event[1]):
        raise reader.error(f"The event, {event[0]}, uses no column of X.")
    return name, Response(time, event, censoring if event else None)


def _censoring(reader: Reader, kind: Any) -> Censoring:
    if kind not in ("right", "left"):
        reason = UNSUPPORTED_CENSORING.get(kind, 'The type of a Surv must be "right" or "left".')
        raise reader.error(reason)
    return kind


def _read_fixed_effects(reader: Reader) -> dict[Hashable, dict[Node, Hashable]]:
    """Read a sum of factors, or of their combinations such as ``unit^year``."""
    hint = "After | come factors joined by +, or combined as in unit^year."
    effects: dict[frozenset[Node], tuple[Hashable, dict[Node, Hashable]]] = {}
    while not effects or reader.skip("+"):
        first, parts = reader.peek(), dict[Node, Hashable]()
        while not parts or reader.skip("^") or reader.skip(":"):
            if reader.peek().kind not in ("name", "column") or reader.peek().text == ".":
                raise reader.unexpected(reader.peek(), hint)
            node, name = read_variable(reader)
            parts[node] = name
        name = name if len(parts) == 1 else reader.text_since(first)
        effects.setdefault(frozenset(parts), (name, parts))
    if (token := reader.peek()).kind != "end":
        unsupported = {"[": "Slopes by unit", "|": "Instruments", "~": "Instruments"}
        if token.text in unsupported:
            hint = f"{unsupported[token.text]} are not supported. {hint}"
        raise reader.unexpected(token, hint)
    return dict(effects.values())
