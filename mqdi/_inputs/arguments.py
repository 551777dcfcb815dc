"""Resolve what the arguments say by name: columns that label rows, formulas and factors."""

from collections.abc import Callable, Collection, Hashable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mqdi._inputs.declarations import several_groupings_error, take_apart
from mqdi._inputs.forms import by_key, holds_tables, shaped_like
from mqdi._inputs.formulas.encoder import Encoder, learn_encoder
from mqdi._inputs.formulas.expressions import Column, columns_in, unknown_column
from mqdi._inputs.formulas.mistakes import warn_of_labelled_numbers
from mqdi._inputs.formulas.parsing import Formula, parse_formula
from mqdi._inputs.frames import (
    StackedFrames,
    as_frame,
    as_one_table,
    column_names_of,
    has_categories,
)
from mqdi._inputs.labels import Labels, of_experiment
from mqdi._inputs.options import Options, check_choice
from mqdi._inputs.tables import columns_by_response, read_columns
from mqdi._messages import close_names, listing, quote

ROLES = ("sample_weight", "experiment", "groups", "event")


class Arguments(NamedTuple):
    """The data of a call. `X` is one table, or a dict or list of them."""

    X: Any
    y: Any = None
    sample_weight: Any = None
    experiment: Any = None
    groups: Any = None
    event: Any = None
    censoring: str | None = None

    @property
    def roles(self) -> dict[str, str]:
        """The arguments that name a column, with those names."""
        groups = self.groups
        is_text = isinstance(groups, list | tuple) and all(isinstance(x, str) for x in groups)
        columns = column_names_of(self.tables[0]) if is_text and self.tables else ()
        if is_text and 1 < len(groups) == len(set(groups)) and all(x in columns for x in groups):
            raise several_groupings_error(list(groups))
        return {role: name for role in ROLES if isinstance(name := getattr(self, role), str)}

    def with_event_apart(self) -> "Arguments":
        """Move the events of a `y` that carries its own to `event`."""
        if self.censoring is not None:
            check_choice("censoring", self.censoring, ("right", "left"))
        found = take_apart(self.y, holds_tables(self.X))
        return self if found is None else self.with_event(*found, "y")

    def with_event(self, y: Any, event: Any, censoring: str | None, source: str) -> "Arguments":
        """Take the events from `source`, which no other argument may contradict."""
        if self.event is not None:
            raise ValueError(f"The events come with {source} already. Leave event= out.")
        if len({censoring, self.censoring} - {None}) > 1:
            raise ValueError(
                f"censoring={self.censoring!r}, but {source} is censored on the {censoring}."
            )
        return self._replace(y=y, event=event, censoring=censoring or self.censoring)

    def columns_passed(self) -> dict[str, str]:
        """Find the vectors that are columns of `X`, as ``data.weight`` is, with their names."""
        return {
            role: vector.name
            for role in ROLES
            if isinstance(vector := getattr(self, role), pd.Series)
            and isinstance(self.X, pd.DataFrame)
            and isinstance(vector.name, str)
            and vector.equals(self.X.get(vector.name))
        }

    @property
    def tables(self) -> list[Any]:
        """Each table of `X`."""
        return list(by_key(self.X).values()) if holds_tables(self.X) else [self.X]

    def map_tables(self, function: Callable[[Any, str], Any]) -> Any:
        """Apply a function to each table and its name in messages; keep the form of `X`."""
        if not holds_tables(self.X):
            return function(self.X, "X")
        results = {k: function(each, of_experiment("X", k)) for k, each in by_key(self.X).items()}
        return shaped_like(self.X, results)


class Training:
    """Training data with its named columns taken out, ready to learn a formula from."""

    def __init__(self, given: Arguments, options: Options) -> None:
        if type(given.X) is dict and isinstance(given.X.get("assays"), Mapping):
            raise TypeError(
                f"X is a whole container, with the assays {listing(given.X['assays'])}. Pass one "
                "of them, X['assays'][name], and a column of X['samples'] as y."
            )
        given = given._replace(X=as_one_table(given.X)).with_event_apart()
        self.roles, self._options = given.roles, options
        # Such a column serves again for later data, as one that was named does.
        self.remembered = given.columns_passed() | self.roles
        self._formula: Formula | None = None
        if self.roles or options.formula is not None or any(map(has_categories, given.tables)):
            given = _take_roles(given, self.roles)
            self.rows = StackedFrames(given.tables)
            self._formula = self._read_formula()
            if self._formula is None:
                given = _without_columns(given, self.roles.values())
        frames = [table for table in given.tables if isinstance(table, pd.DataFrame)]
        if self._formula is None and any("value_labels" in frame.attrs for frame in frames):
            rows = StackedFrames(frames)
            warn_of_labelled_numbers(rows, rows.names)
        self._given = given

    def _read_formula(self) -> Formula | None:
        columns, labelling = self.rows.names, list(self.roles.values())
        if self._options.formula is not None:
            return parse_formula(self._options.formula, columns, labelling, self.rows.marks("surv"))
        frames = (frame.drop(columns=labelling, errors="ignore") for frame in self.rows.frames)
        if not any(map(has_categories, frames)):
            return None
        return Formula({}, [columns[~columns.isin(labelling)].to_numpy(dtype=object)], {}, True)

    def encode(self, used: Any) -> tuple[Arguments, Encoder | None]:
        """Return numeric tables and their recipe. Levels are those of the rows `used`."""
        if self._formula is None:
            return self._given, None
        encoder = learn_encoder(
            self._formula,
            self.rows,
            used,
            fit_intercept=self._options.fit_intercept,
            has_formula=self._options.formula is not None,
        )
        sole_factors = [each.name for each in encoder.fixed_effects if len(each.parts) == 1]
        site = self.roles.get("experiment")
        if site is not None and site in [*encoder.variables, *sole_factors]:
            raise ValueError(
                f"The formula uses {quote(site)}, which labels the experiments. Each of those has "
                "its own intercept and slopes already, so leave it out of the formula."
            )
        if not _lacking_responses(self._given, encoder):
            for response in encoder.responses:  # so that any centre is that of all experiments
                response.numbers(self.rows)
        return _encode(self._given, encoder, is_training=True, needs_y=True), encoder


def resolve_like(given: Arguments, fitted: Labels, needs_y: bool) -> Arguments:
    """Read new data as a model's were. A column that the fit named serves again, if it is there."""
    given = given._replace(X=as_one_table(given.X, fitted.variables)).with_event_apart()
    roles, remembered = given.roles, fitted.roles or {}
    present = {
        role: name
        for role, name in remembered.items()
        if all(name in column_names_of(table) for table in given.tables)
    }
    if not (roles or present or fitted.encoder):
        return given
    is_wanted = dict.fromkeys(ROLES, needs_y) | {"experiment": not holds_tables(given.X)}
    unset = {r: n for r, n in present.items() if is_wanted.get(r) and getattr(given, r) is None}
    given = _take_roles(given, roles | unset)
    labelling = [*roles.values(), *present.values()]
    if fitted.encoder is None:
        return _without_columns(given, set(labelling).difference(fitted.names()))
    if not fitted.encoder.has_formula:
        for frame in given.tables:
            extra = frame.columns[~frame.columns.isin([*fitted.encoder.variables, *labelling])]
            if len(extra):
                raise ValueError(
                    "X must have the columns that the model was fitted to, in any order. It also "
                    f"has {listing(extra)}."
                )
    return _encode(given, fitted.encoder, is_training=False, needs_y=needs_y)


def with_roles_taken(given: Arguments) -> Arguments:
    """Replace the arguments that name columns by those columns, which leave `X`."""
    roles = given.roles
    return _without_columns(_take_roles(given, roles), roles.values()) if roles else given


def _take_roles(given: Arguments, roles: Mapping[str, str]) -> Arguments:
    """Make data frames of the tables, and take from them the columns that some arguments name."""

    def take(role: str, frame: pd.DataFrame, what: str) -> pd.Series:
        if roles[role] not in frame.columns:
            raise ValueError(
                f"{role}={quote(roles[role])} must name a column of {what}, or be a vector with an "
                f"entry for each row. {close_names(roles[role], frame.columns, 'Its columns are')}"
            )
        return frame[roles[role]]

    given = given._replace(X=given.map_tables(as_frame))
    return given._replace(**{role: given.map_tables(partial(take, role)) for role in roles})


def _without_columns(given: Arguments, names: Collection[str]) -> Arguments:
    return given._replace(X=given.map_tables(lambda X, _: X.drop(columns=list(names))))


def _encode(given: Arguments, encoder: Encoder, is_training: bool, needs_y: bool) -> Arguments:
    if not needs_y:  # With responses, the levels are checked once it is known which rows are kept.
        for frame in given.tables:
            encoder.check_levels(frame)
    elif encoder.responses:
        given = _with_left_side(given, encoder)
    return given._replace(X=given.map_tables(partial(encoder.encode, is_training=is_training)))


def _lacking_responses(given: Arguments, encoder: Encoder) -> list[tuple[Hashable, pd.Index]]:
    """List the columns of the left side that a table lacks, each with those that it has."""
    needed = columns_in(*(response.node for response in encoder.responses))
    return [(name, X.columns) for X in given.tables for name in needed if name not in X.columns]


def _with_left_side(given: Arguments, encoder: Encoder) -> Arguments:
    """Compute the responses and their events. Where `X` lacks the responses, `y` may hold them."""
    if lacking := _lacking_responses(given, encoder):
        y, events = _passed_apart(given, encoder, *lacking[0]), given.event
        given = given._replace(event=None) if encoder.censoring else given
    else:
        y, events = _computed_responses(given, encoder), None
    if encoder.censoring is None:
        return given._replace(y=y)
    if events is None:
        events = given.map_tables(lambda frame, _: encoder.event_values(frame))
    return given.with_event(y, events, encoder.censoring, "the formula's Surv")


def _computed_responses(given: Arguments, encoder: Encoder) -> Any:
    if len(encoder.responses) > 1 and (holds_tables(given.X) or given.experiment is not None):
        raise ValueError(
            "The formula has several responses, each of which is an experiment, and the rows are "
            "divided among experiments too. Fit one response at a time, or stack them in one "
            "column and label each pair of site and response."
        )
    y = given.map_tables(lambda frame, _: encoder.response_values(frame))
    if given.y is not None and not _same_responses(y, given.y):
        names = listing(response.name for response in encoder.responses)
        raise ValueError(
            f"y differs from the formula's left side, {names}. Leave y out, or start the formula "
            "with ~."
        )
    return y


def _passed_apart(given: Arguments, encoder: Encoder, lacking: Hashable, has: pd.Index) -> Any:
    """Let `y` supply a left side of plain columns, one of which is `lacking` in `X`."""
    if given.y is None or not all(isinstance(each.node, Column) for each in encoder.responses):
        remedy = " To pass the response as y, start the formula with ~." * (given.y is not None)
        raise ValueError(f"{unknown_column(lacking, map(str, has))}{remedy}")
    if holds_tables(given.X):
        return given.y
    names, table = [response.name for response in encoder.responses], read_columns(given.y, "y")
    if len(columns := columns_by_response(table, names, "y")) != len(names):
        raise ValueError(f"y must hold the formula's left side: {listing(names)}.")
    return encoder.like_responses(columns, table.rows)


def _same_responses(computed: Any, given: Any) -> bool:
    if isinstance(computed, dict | list):
        try:
            return all(_same_responses(own, given[key]) for key, own in by_key(computed).items())
        except (KeyError, IndexError, TypeError):
            return False
    ours, theirs = computed.to_numpy().squeeze(), read_columns(given, "y").values.squeeze()
    return ours.shape == theirs.shape and np.allclose(ours, theirs, 1e-12, 0, equal_nan=True)
