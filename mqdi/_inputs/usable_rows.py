"""Refuse or leave out incomplete rows and those without weight; make a `Study` of the rest."""

from collections import Counter
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from mqdi._arrays import Floats, Indices, Mask
from mqdi._inputs.filling import count_filled
from mqdi._inputs.forms import Part, per_table
from mqdi._inputs.labels import Labels, predictor_names
from mqdi._inputs.options import Options
from mqdi._inputs.study import Source, Study, map_distinct
from mqdi._messages import counted, listing, quote, shortened, warn
from mqdi._tables.arrays import as_table

_COSTLIEST_SHOWN = 3


def usable_rows(labels: Labels, parts: list[Part], options: Options, has_model: bool) -> Study:
    """Check every row. `has_model` says that a fitted model's options read the data."""
    tables = map_distinct(as_table, [part.table.values for part in parts])
    with_gaps = map_distinct(lambda table: table.incomplete_rows(), tables)
    ones = per_table(lambda part: np.ones(len(part.response)), parts)
    kept, sources = [], []
    for part, in_table in zip(parts, with_gaps, strict=True):
        rows, n_incomplete, costs = _rows_to_keep(labels, part, in_table, options, has_model)
        kept.append(rows)
        events = None if part.events is None else part.events == 1
        place = len(in_table), n_incomplete, part.table.rows, part.stacked_rows, costs
        by_row = part.groups, events, part.fixed_effects, part.offset, part.raw
        sources.append(Source(*place, *by_row, count_filled(labels, part.raw, rows)))
    study = Study(
        labels,
        tables,
        tuple(p.response if p.offset is None else p.response - p.offset for p in parts),
        tuple(own if p.weights is None else p.weights for p, own in zip(parts, ones, strict=True)),
        tuple(np.arange(source.n_rows) for source in sources),
        tuple(sources),
    )
    if any(len(rows) < each.n_rows for rows, each in zip(kept, sources, strict=True)):
        study = study.take(kept)
    if labels.absorbed and study.events is not None:
        raise ValueError(
            "Censoring cannot be combined with fixed effects after |, since a unit's few rows do "
            "not identify its quantiles. For a few large units, write + factor(unit), or pass "
            "them as experiment=."
        )
    if options.weight_kind == "sampling":
        scaled = map_distinct(lambda weights: weights / weights.mean(), study.row_weights)
        study = replace(study, row_weights=scaled)
    return study


def _rows_to_keep(
    labels: Labels, part: Part, in_table: Mask, options: Options, has_model: bool
) -> tuple[Indices, int, Counter[str]]:
    """Return the rows that count, the number of incomplete ones, and where their gaps lie."""
    gaps, in_data = _gaps_beside_data(labels, part), in_table | ~np.isfinite(part.response)
    if not (gaps or np.count_nonzero(in_data)):
        return np.arange(len(in_data)), 0, Counter()
    counts = np.ones(len(in_data), bool) if part.weights is None else _checked_weights(part) != 0
    gaps, in_data = {what: rows & counts for what, rows in gaps.items()}, in_data & counts
    incomplete = reduce(np.logical_or, gaps.values(), in_data)
    if incomplete.any() and not options.drop_incomplete:
        raise _gap_error(part, gaps, has_model) or _missing_value_error(part, in_data, has_model)
    if len(kept := np.flatnonzero(counts & ~incomplete)) == 0:
        advice = ""
        if as_table(part.table.values).summary.n_missing.any():
            advice = " Pass fill_missing=True to fill the predictors' gaps."
            advice += _spoilt_columns(part, incomplete)
        raise ValueError(f"Experiment {quote(part.name)} has no complete row.{advice}")
    costs = _count_gaps(labels, part, gaps, in_data) if incomplete.any() else Counter()
    return kept, int(incomplete.sum()), costs


def report_dropped(study: Study) -> None:
    """Warn of the incomplete rows that were left out, and of the columns that cost the most."""
    losses = [
        f"{source.n_incomplete} of {source.n_rows} in experiment {quote(name)}"
        for name, source in zip(study.labels.experiments, study.sources, strict=True)
        if source.n_incomplete
    ]
    if losses:
        total = counted(sum(study.n_dropped.values()), "incomplete row")
        costs = sum((source.n_missing for source in study.sources), Counter[str]())
        worst = ", ".join(f"{name} ({n:,})" for name, n in costs.most_common(_COSTLIEST_SHOWN))
        warn(f"Dropped {total}: {shortened(losses)}. Most values are missing in {worst}.")


def incomplete_new_rows(labels: Labels, part: Part, is_allowed: bool, values: Any = None) -> Mask:
    """Mark the new rows that have gaps, or refuse them. `values` stands in for the table."""
    in_table = as_table(part.table.values if values is None else values).incomplete_rows()
    gaps = _gaps_beside_data(labels, part)
    incomplete = reduce(np.logical_or, gaps.values(), in_table)
    if not is_allowed and incomplete.any():
        raise _gap_error(part, gaps, True) or _missing_value_error(part, in_table, True)
    return incomplete


def _gaps_beside_data(labels: Labels, part: Part) -> dict[str, Mask]:
    """Mark the missing values of each argument but `X` and `y`."""
    gaps = {}
    if part.weights is not None:
        gaps["sample_weight"] = np.isnan(part.weights)
    if part.groups is not None:
        gaps["groups"] = part.groups < 0
    if part.events is not None:
        gaps["event"] = np.isnan(part.events)
    if part.fixed_effects is not None:
        gaps |= zip(map(quote, labels.absorbed), part.fixed_effects.T == -1, strict=True)
    if part.offset is not None:
        gaps["offset()"] = ~np.isfinite(part.offset)
    return gaps


def _gap_error(part: Part, gaps: dict[str, Mask], has_model: bool) -> ValueError | None:
    for what, rows in gaps.items():
        if rows.any():
            fault = "must be finite and at least 0; got" if what == "sample_weight" else "has"
            return ValueError(
                f"{what} {fault} a missing value in experiment {quote(part.name)}, row "
                f"{_row_label(part, int(rows.argmax()))}. Fill it in, or "
                f"{'fit the model with' if has_model else 'pass'} drop_incomplete=True to leave "
                f"out {counted(int(rows.sum()), 'such row')}."
            )
    return None


def _missing_value_error(part: Part, incomplete: Mask, has_model: bool) -> ValueError:
    """Describe an experiment's first missing value. A fitted model reads data by its options."""
    row = int(incomplete.argmax())
    table = as_table(part.table.values)
    suspects = np.flatnonzero(~table.summary.is_finite)
    entries = table[[row], suspects].toarray()[0]
    missing = np.flatnonzero(~np.isfinite(entries))
    if len(missing):
        (name,) = predictor_names(part.table.columns, suspects[missing[:1]])
        argument, value, place = "X", entries[missing[0]], f"column {quote(name)}, "
        note = (part.table.notes or {}).get(name)
    else:
        argument, value, place, note = "y", part.response[row], "", None
    count, remedies = int(incomplete.sum()), []
    if count < len(incomplete):
        rows = counted(count, "incomplete row")
        remedies.append(f"drop_incomplete=True to leave out that experiment's {rows}")
    if argument == "X" and np.isnan(value):
        remedies.append("fill_missing=True to fill the predictors' gaps from the training rows")
    option = f", or {'fit the model with' if has_model else 'pass'} {', or '.join(remedies)}"
    return ValueError(
        f"{argument} has {'a missing value (NaN)' if np.isnan(value) else 'an infinite value'} "
        f"in experiment {quote(part.name)}, {place}row {_row_label(part, row)}. "
        + (f"{note} " if note else "")
        + ("No row is complete. " if count == len(incomplete) > 1 else "")
        + f"Fill it in{option if remedies else ''}."
        + ("" if has_model else _spoilt_columns(part, incomplete))
    )


def _spoilt_columns(part: Part, incomplete: Mask) -> str:
    """Where most rows are incomplete but most columns are whole, advise to drop the others."""
    table = as_table(part.table.values)
    spoilt = np.flatnonzero(~table.summary.is_finite)
    if incomplete.mean() <= 0.5 or not 0 < len(spoilt) <= table.shape[1] / 2:
        return ""
    return (
        f" Leaving out the {counted(len(spoilt), 'column')} with missing values, as "
        f"X.dropna(axis='columns') does, would also keep the rows: "
        f"{listing(predictor_names(part.table.columns, spoilt))}."
    )


def _row_label(part: Part, row: int) -> str:
    """Show a row's label, or its position where it has none."""
    return quote(row if part.table.rows is None else part.table.rows[row])


def _count_gaps(labels: Labels, part: Part, gaps: dict[str, Mask], in_data: Mask) -> Counter[str]:
    """Count the missing values of each argument and term, under its name in messages."""
    roles = labels.roles or {}
    costs = Counter({quote(roles[w]) if w in roles else w: int(r.sum()) for w, r in gaps.items()})
    costs["the response"] = int((~np.isfinite(part.response[in_data])).sum())
    rows = as_table(part.table.values)[in_data]
    by_column = np.concatenate(rows.map_blocks(_count_block_gaps)) if in_data.any() else np.empty(0)
    for column in np.argsort(-by_column, kind="stable")[: np.count_nonzero(by_column)]:
        (term,) = labels.term_names(labels.terms.of_column[[column]])
        costs.setdefault(quote(term), int(by_column[column]))
    return costs


def _count_block_gaps(block: Floats, _: slice) -> Indices:
    return (~np.isfinite(block)).sum(axis=0)


def _checked_weights(part: Part) -> Floats:
    if (wrong := np.isinf(part.weights) | (part.weights < 0)).any():
        row = int(wrong.argmax())
        raise ValueError(
            f"sample_weight must be finite and at least 0; got {quote(part.weights[row])} in "
            f"experiment {quote(part.name)}, row {_row_label(part, row)}."
        )
    if not part.weights.any():
        raise ValueError(f"sample_weight is zero in every row of experiment {quote(part.name)}.")
    return part.weights
