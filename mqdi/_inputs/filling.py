"""``fill_missing``: learn a rule from each experiment's training rows, and apply it to any rows.

What is filled is `raw`: a table of numbers or, where an encoder makes the columns, a data frame.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mqdi._arrays import Indices, Mask
from mqdi._inputs.forms import Part, per_table, table_holders, with_each
from mqdi._inputs.frames import StackedFrames, find_columns
from mqdi._inputs.labels import Labels
from mqdi._tables.arrays import as_table, zero_columns
from mqdi._tables.filling import FillRule
from mqdi._tables.filling_rules import learn_fill_rule
from mqdi._tables.table import PredictorTable

# A fitted model keeps the neighbours of this many columns, or else only those of its own.
_MOST_STORED = 10_000


def with_raw_tables(parts: list[Part]) -> list[Part]:
    """Keep what each part's columns were made from, in the part's own rows."""

    def raw(part: Part) -> Any:
        if (frame := part.table.frame) is None:
            return as_table(part.table.values)
        return frame if part.stacked_rows is None else frame.iloc[part.stacked_rows]

    return with_each(parts, "raw", per_table(raw, parts))


def fill_training_parts(labels: Labels, parts: list[Part]) -> tuple[Labels, list[Part]]:
    """Fill aligned parts that have their raw tables. Rows of zero weight teach nothing."""
    counting = [
        np.arange(len(part.response)) if part.weights is None else np.flatnonzero(part.weights > 0)
        for part in parts
    ]
    labels, filled = _make_tables(labels, _pooled([p.raw for p in parts], counting), fills=True)
    pairs = zip(table_holders(parts), filled, strict=False)
    return labels, with_each(parts, "table", [p.table._replace(values=own) for p, own in pairs])


def relearn(
    labels: Labels, raws: Sequence[Any], training_rows: Sequence[Indices]
) -> tuple[Labels, list[PredictorTable]]:
    """Learn knots, centres and fill rules from some rows, and make the columns of all rows."""
    pooled = _pooled(raws, training_rows)
    if labels.encoder is not None and labels.encoder.learns_numbers:
        training = StackedFrames([frame.iloc[rows] for frame, rows in pooled])
        labels = replace(labels, encoder=labels.encoder.relearnt(training))
    return _make_tables(labels, pooled, fills=labels.fill_rules is not None)


def _pooled(raws: Sequence[Any], rows: Sequence[Indices]) -> list[tuple[Any, Indices]]:
    """Pair each distinct table with the rows that any of its experiments trains on."""
    if raws[0] is raws[-1]:
        raws, rows = raws[:1], [np.concatenate(rows)]
    return [(raw, np.unique(own)) for raw, own in zip(raws, rows, strict=True)]


def _make_tables(
    labels: Labels, pooled: list[tuple[Any, Indices]], fills: bool
) -> tuple[Labels, list[PredictorTable]]:
    rules, tables = [], []

    def fill(rows: Indices, table: PredictorTable, variables: Indices | None) -> PredictorTable:
        is_whole = len(rows) in (0, table.shape[0])
        rules.append(learn_fill_rule(table if is_whole else table[rows], variables))
        return rules[-1].fill(table)

    for k, (raw, rows) in enumerate(pooled):
        if labels.encoder is None:
            tables.append(fill(rows, raw, None))
            continue
        filler = partial(fill, rows) if fills else None
        table = as_table(labels.encoder.encode(raw, is_training=True, fill=filler).values)
        tables.append(
            table if labels.measured is None else zero_columns(table, ~labels.measured[k])
        )
    repeats = len(labels.experiments) // len(pooled)
    return replace(labels, fill_rules=tuple(rules * repeats) or None), tables * repeats


def fill_new_parts(fitted: Labels, parts: list[Part], used: Mask | None = None) -> list[Part]:
    """Fill new rows before they are aligned, from those neighbours that their table has.

    Outside `used`, (p,), gaps get their column's mean.
    """
    if fitted.fill_rules is None:
        return parts
    rules = [fitted.fill_rules[fitted.experiments.index(part.name)] for part in parts]
    pairs = list(zip(with_raw_tables(parts), rules, strict=True))
    if parts[0].table is parts[-1].table and rules[0] is rules[-1]:
        pairs = pairs[:1]
    tables = [
        part.table._replace(values=_fill_new(fitted, part, rule, used)) for part, rule in pairs
    ]
    return with_each(parts, "table", tables)


def _fill_new(fitted: Labels, part: Part, rule: FillRule, used: Mask | None) -> Any:
    if fitted.encoder is not None:
        return fitted.encoder.encode(part.raw, fill=lambda table, _: rule.fill(table)).values
    if used is not None:
        rule = rule.only_for(np.flatnonzero(used))
    if (columns := part.table.columns) is not None and fitted.columns is not None:
        rule = rule.renumbered(find_columns(columns, fitted.columns), len(columns))
    # A table of another width is refused when it is aligned.
    return rule.fill(part.raw) if part.raw.shape[1] == len(rule.mean) else part.raw


def with_neighbours(fitted: Labels, used: Mask | None) -> Mask | None:
    """Add to some columns, (p,), those that fill their gaps."""
    if used is None or fitted.fill_rules is None or fitted.encoder is not None:
        return used
    neighbours = [rule.only_for(np.flatnonzero(used)).neighbours for rule in fitted.fill_rules]
    return used | np.isin(np.arange(len(used)), np.concatenate(neighbours, axis=None))


def with_lean_rules(labels: Labels, columns: Indices) -> Labels:
    """Keep of a wide table's rules what a model with some columns needs."""
    rules = labels.fill_rules
    if rules is None or labels.encoder or max(len(r.targets) for r in rules) <= _MOST_STORED:
        return labels
    lean = {id(rule): rule.only_for(columns) for rule in rules}
    return replace(labels, fill_rules=tuple(lean[id(rule)] for rule in rules))


def count_filled(labels: Labels, raw: Any, rows: Indices) -> int:
    """Count the values that were filled in some rows. A column that is absent has none."""
    if labels.fill_rules is None or raw is None:
        return 0
    if labels.encoder is None:
        return int((raw if len(rows) == raw.shape[0] else raw[rows]).summary.n_missing.sum())
    is_missing = raw.loc[:, raw.columns.isin(labels.encoder.variables)].isna().to_numpy()
    return int(is_missing[rows][:, ~is_missing.all(axis=0)].sum())
