"""What turns a table as the user keeps it into the model's columns, learnt once and reused."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from mqdi._arrays import Floats, Indices
from mqdi._inputs.formulas.expressions import Column, columns_in
from mqdi._inputs.formulas.fixed_effects import FixedEffect, learn_fixed_effect
from mqdi._inputs.formulas.gaps import Fill, filled_variables
from mqdi._inputs.formulas.margins import term_structure
from mqdi._inputs.formulas.mistakes import warn_of_mistakes
from mqdi._inputs.formulas.parsing import Censoring, Entry, Formula
from mqdi._inputs.formulas.products import Product, code_terms, column_names, product_columns
from mqdi._inputs.formulas.values import as_labels
from mqdi._inputs.formulas.variables import UNSEEN, Variable
from mqdi._inputs.frames import StackedFrames, find_columns
from mqdi._inputs.memory import require_memory
from mqdi._inputs.structure import TermStructure
from mqdi._inputs.tables import Table, as_column_labels
from mqdi._messages import listing, quote

# A table is kept sparse if it has this many columns and entries, and at most this share is not 0.
_WIDE, _LARGE, _THIN = 100, 1_000_000, 0.1


@dataclass(frozen=True, eq=False)
class Encoder:
    """The recipe of a model's columns. It holds knots, centres and levels, and no rows.

    Attributes
    ----------
    blocks
        In the order of the columns: terms, and runs of numeric columns that are taken as they are.
    parts
        The variables of those terms.
    variables : objects
        The names of the table's columns that the predictors need, in its order.
    responses
        The left side of the formula, if any.
    constant_holder
        The block whose columns add up to one, where a factor stands in for the intercept.
    has_formula
        False where the table is all predictors, and some are categorical.
    events
        For each response, what tells whether it was observed, or None. Empty without censoring.
    """

    blocks: tuple[np.ndarray | Product, ...]
    parts: tuple[Variable, ...]
    variables: np.ndarray
    responses: tuple[Variable, ...]
    has_intercept: bool
    constant_holder: int | None
    has_formula: bool
    # Pickles of release 0.2.0 lack the fields below, and so get these defaults.
    offsets: tuple[Variable, ...] = ()
    fixed_effects: tuple[FixedEffect, ...] = ()
    events: tuple[Variable | None, ...] = ()
    censoring: Censoring | None = None

    @property
    def has_factors(self) -> bool:
        """Whether it has learnt any levels."""
        return bool(self.fixed_effects) or any(part.levels is not None for part in self.parts)

    @property
    def learns_numbers(self) -> bool:
        """Whether it has learnt any knots or centres."""
        return any(part.learns_numbers for part in self.parts)

    @cached_property
    def _block_names(self) -> list[Any]:
        return [column_names(b, self.parts) if isinstance(b, Product) else b for b in self.blocks]

    def relearnt(self, rows: StackedFrames) -> "Encoder":
        """Learn knots and centres from other rows."""
        return replace(self, parts=tuple(part.relearnt(rows) for part in self.parts))

    def inputs_by_column(self) -> Iterator[Iterable[Hashable]]:
        """Name, for each of the model's columns, the table's columns that it is made of."""
        for block, names in zip(self.blocks, self._block_names, strict=True):
            if isinstance(block, Product):
                yield from [columns_in(*(self.parts[v].node for v in block.variables))] * len(names)
            else:
                yield from ((name,) for name in block)

    def encode(
        self,
        frame: pd.DataFrame,
        what: str = "X",
        *,
        is_training: bool = False,
        fill: Fill | None = None,
    ) -> Table:
        """Return the model's columns for one table, with its gaps filled if there is a `fill`.

        In training data, what the table lacks is NaN. In new data it is left out, and named in
        the result's `lacks`. There a level that was not learnt is coded as the first, so the rows
        that are kept must go through `check_levels`.
        """
        rows = StackedFrames([frame])
        lacks = self.variables[find_columns(frame.columns, self.variables) < 0]
        lacking, pieces, names, notes = set(lacks), [], [], dict[Hashable, str]()
        values = [_values_of(part, rows, -1 if is_training else 0) for part in self.parts]
        runs = [rows.numbers(b, what) for b in self.blocks if not isinstance(b, Product)]
        if fill is not None:
            values, runs = filled_variables(self.parts, values, runs, rows, fill)
        reasons = [
            value is not None and part.why_missing(rows, value)
            for part, value in zip(self.parts, values, strict=True)
        ]
        for block, own_names in zip(self.blocks, self._block_names, strict=True):
            if not isinstance(block, Product):
                pieces.append(runs.pop(0))
                if lacking and not is_training:
                    has = np.flatnonzero([name not in lacking for name in block])
                    pieces[-1], own_names = pieces[-1][:, has], block[has]
            elif all(values[v] is not None for v in block.variables):
                pieces.append(product_columns(block, self.parts, values))
                if reason := next((reasons[v] for v in block.variables if reasons[v]), None):
                    notes |= dict.fromkeys(own_names, reason)
            elif is_training:
                pieces.append(np.full((len(frame), len(own_names)), np.nan))
            else:
                continue
            names.append(np.fromiter(own_names, object) if type(own_names) is list else own_names)
        columns = as_column_labels(np.concatenate([np.empty(0, object), *names]), "The model")
        numbers = _side_by_side(pieces, len(frame))
        return Table(numbers, columns, frame.index, frame, tuple(lacks), notes)

    def check_levels(self, frame: pd.DataFrame) -> None:
        """Refuse new rows with a level that was not learnt, and warn of extrapolation."""
        rows = StackedFrames([frame])
        for part in self.parts:
            if not part.lacking(rows):
                part.check_new_rows(rows)
        for effect in self.fixed_effects:
            effect.check_levels(_having(frame, effect.parts, "fixed effect"))

    def offset(self, frame: pd.DataFrame) -> Floats:
        """Return the sum of the offsets in each row."""
        rows = _having(frame, self.offsets, "offset")
        return sum((each.numbers(rows)[:, 0] for each in self.offsets), np.zeros(len(frame)))

    def fixed_effect_codes(self, frame: pd.DataFrame) -> Indices:
        """Return each row's levels, (F, n): -1 where one is missing, and `UNSEEN` where new."""
        return np.array(
            [e.codes(_having(frame, e.parts, "fixed effect")) for e in self.fixed_effects]
        )

    def response_values(self, frame: pd.DataFrame) -> Any:
        """Return the left side: a series, or a frame of several responses."""
        columns = [response.numbers(StackedFrames([frame])) for response in self.responses]
        for response, values in zip(self.responses, columns, strict=True):
            if values.shape[1] != 1:
                raise ValueError(f"The response {quote(response.name)} must be one column.")
        return self.like_responses([values[:, 0] for values in columns], frame.index)

    def event_values(self, frame: pd.DataFrame) -> Any:
        """Return the events as they are coded, shaped like the responses."""
        rows = _having(frame, [event for event in self.events if event], "event")
        observed = np.ones(len(frame), bool)
        columns = [as_labels(each.value(rows)).array if each else observed for each in self.events]
        return self.like_responses(columns, frame.index)

    def like_responses(self, columns: Iterable[Any], index: pd.Index | None) -> Any:
        """Name a column after each response."""
        pairs = zip(columns, self.responses, strict=True)
        named = [pd.Series(column, index, name=response.name) for column, response in pairs]
        return named[0] if len(named) == 1 else pd.concat(named, axis=1)

    def structure(self) -> TermStructure | None:
        """Return the terms of the model's columns; None if each is a term, under its own name."""
        return term_structure(self.blocks, self._block_names, self.parts, self.constant_holder)


def _having(frame: pd.DataFrame, variables: Sequence[Variable], role: str) -> StackedFrames:
    rows = StackedFrames([frame])
    for variable in variables:
        if lacking := variable.lacking(rows):
            raise ValueError(
                f"X lacks the column {listing(lacking)}, which the formula needs for the {role} "
                f"{quote(variable.name)}."
            )
    return rows


def _values_of(part: Variable, rows: StackedFrames, code_if_unseen: int) -> Any:
    """Return a variable's numbers or codes, or None if the rows lack one of its columns."""
    if part.lacking(rows):
        return None
    if part.levels is None:
        return part.numbers(rows)
    codes = part.codes(rows)
    return np.where(codes == UNSEEN, code_if_unseen, codes)


def learn_encoder(
    formula: Formula, rows: StackedFrames, used: Any, *, fit_intercept: bool, has_formula: bool
) -> Encoder:
    """Learn from the training rows of all experiments; `used` picks those that will be fitted."""
    has_intercept = (fit_intercept and formula.has_intercept) or bool(formula.fixed_effects)
    # Without an intercept R codes the first factor in full, and takes flags for a factor.
    plain_kinds = "biuf" if has_intercept or not has_formula else "iuf"
    entries: list[Any] = _runs_and_terms(formula.entries, rows.not_numeric(plain_kinds))
    terms = {place: entry for place, entry in enumerate(entries) if isinstance(entry, tuple)}
    in_terms = dict.fromkeys(node for term in terms.values() for node in term)
    nodes = [node for node in dict.fromkeys([*formula.names, *in_terms]) if node in in_terms]
    parts = tuple(
        Variable.of(formula.names.get(node, node[0]), node).learnt(rows, used, has_formula)
        for node in nodes
    )
    numbers = {node: number for number, node in enumerate(nodes)}
    numbered = [tuple(sorted(numbers[node] for node in term)) for term in terms.values()]
    products, holder = code_terms(numbered, parts, has_intercept)
    coded = dict(zip(terms, products, strict=True))
    runs = [entry for entry in entries if not isinstance(entry, tuple)]
    needed = np.concatenate([*runs, np.fromiter(columns_in(*nodes), object)])
    inputs = rows.names[np.unique(find_columns(rows.names, needed))]
    if isinstance(used, slice):  # A second reading, of fewer rows, would warn again.
        warn_of_mistakes(rows, inputs, parts, formula.unnamed)
    offsets = tuple(Variable.of(name, node) for node, name in formula.offsets.items())
    for offset in offsets:
        if offset.numbers(rows).shape[1] != 1:
            raise ValueError(f"The offset {quote(offset.name)} must be one column.")
    left = formula.responses.values()
    censoring = next((response.censoring for response in left if response.censoring), None)
    return Encoder(
        tuple(coded.get(place, entry) for place, entry in enumerate(entries)),
        parts,
        inputs.to_numpy(dtype=object),
        tuple(Variable.of(name, response.node) for name, response in formula.responses.items()),
        has_intercept,
        None if holder is None else list(terms)[holder],
        has_formula,
        offsets,
        tuple(learn_fixed_effect(*each, rows, used) for each in formula.fixed_effects.items()),
        tuple(each.event and Variable.of(*each.event) for each in left) if censoring else (),
        censoring,
    )


def _runs_and_terms(entries: Sequence[Entry], not_numeric: set[Hashable]) -> list[Entry]:
    """Make terms of a run's factors and crossed columns. The others cost nothing a column."""
    crossed = [node for term in entries if isinstance(term, tuple) and term[1:] for node in term]
    special = not_numeric | {node.name for node in crossed if isinstance(node, Column)}
    result: list[Entry] = []
    for names in entries:
        if isinstance(names, tuple):
            result.append(names)
            continue
        stops = [j for j, name in enumerate(names) if name in special] if special else []
        for start, stop in zip([-1, *stops], [*stops, len(names)], strict=True):
            if stop > start + 1:
                result.append(names[start + 1 : stop])
            if stop < len(names):
                result.append((Column(names[stop]),))
    return result


def _side_by_side(pieces: list[Any], n_rows: int) -> Any:
    if len(pieces) == 1 and isinstance(pieces[0], np.ndarray):
        return pieces[0]
    width = sum(piece.shape[1] for piece in pieces)
    is_thin = sum(piece.size for piece in pieces) <= _THIN * n_rows * width
    if is_thin and width >= _WIDE and n_rows * width >= _LARGE:
        return sparse.csr_array(sparse.hstack([sparse.csr_array(p) for p in pieces], format="csr"))
    require_memory(n_rows * width, "The model's columns")
    dense = [piece if isinstance(piece, np.ndarray) else piece.toarray() for piece in pieces]
    return np.hstack([np.empty((n_rows, 0)), *dense])
