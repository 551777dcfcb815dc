"""The summary of a fit: which terms were chosen and where they act, on one screen."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mqdi._arrays import Floats, Indices
from mqdi._inputs.labels import Labels
from mqdi._messages import counted, listing, shortened
from mqdi._results.display import PagePart, as_html, as_text, level_text
from mqdi._results.frames import are_crowding
from mqdi._results.record import FitRecord
from mqdi._results.slope_tables import slope_table

# Rows of slopes: of an unpenalised fit, of a selection, and below an estimator's own table.
_MOST_UNPENALISED_ROWS, _MOST_ROWS, _MOST_ROWS_BELOW = 100, 25, 15
_MOST_NAMED = 8


class Summary(str):
    """Text that shows as itself at a prompt, without `print`, and as tables in a notebook."""

    _html: str | None = None

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str | None:
        return self._html


class Findings(NamedTuple):
    """An estimator's own tables, and its terms in order of importance if it ranks them."""

    blocks: Sequence[PagePart] = ()
    order: Indices | None = None
    is_selection: bool = True


def summarise(record: FitRecord, notes: Sequence[str], findings: Findings) -> Summary:
    """Describe a fit, with the slopes of its leading terms."""
    labels = record.labels
    blocks: list[PagePart] = [f"{record.estimator}: {_count_terms(record, findings.is_selection)}"]
    blocks += [*filter(None, notes), *_describe_weights(record), *_describe_absorbed(record)]
    blocks += _describe_study(labels, record.n_rows)
    if findings.blocks:
        blocks += ["", *findings.blocks]
    columns, n_hidden = _shown_columns(record, findings)
    if len(columns) or record.is_unpenalised:
        blocks += ["", *slope_table(record, columns)]
    if n_hidden:
        blocks.append(f"... and {counted(n_hidden, 'more column')}; coef_frame() has them all.")
    summary = Summary(as_text(*blocks))
    summary._html = as_html(*blocks)
    return summary


def _shown_columns(record: FitRecord, findings: Findings) -> tuple[Indices, int]:
    """Choose the columns to show, and count the model's other columns."""
    in_model, forced = record.columns_in_model, record.forced
    shown, most = in_model, _MOST_UNPENALISED_ROWS
    if not record.is_unpenalised:
        most = _MOST_ROWS_BELOW if findings.blocks else _MOST_ROWS
        ranked = record.ranked_columns(findings.order)
        if findings.order is None and len(in_model) <= most:
            ranked = np.sort(ranked)
        shown = np.concatenate([ranked[~forced[ranked]], np.flatnonzero(forced)])
    shown = shown[~are_crowding(record.labels, shown)][:most]
    return shown, len(in_model) - len(shown)


def _count_terms(record: FitRecord, is_selection: bool) -> str:
    terms, forced = record.labels.terms, record.forced
    noun = "predictor" if terms.is_plain else "term"
    n_forced = len(terms.holding(np.flatnonzero(forced)))
    if not is_selection:
        return f"{counted(len(terms), noun)}, all shrunk and none left out"
    if record.is_unpenalised:
        count, columns = n_forced, np.flatnonzero(forced)
        text = counted(count, noun)
    else:
        columns = np.flatnonzero(record.support & ~forced)
        count = len(np.unique(terms.of_column[columns]))
        text = f"{count:,} of {counted(len(terms) - n_forced, noun)} selected"
    text += f", with {counted(len(columns), 'column')}" * (count != len(columns))
    return text + f", beside {n_forced:,} forced in" * (n_forced > 0 and not record.is_unpenalised)


def _describe_absorbed(record: FitRecord) -> list[str]:
    labels, notes = record.labels, []
    if sizes := [f"{name} ({counted(len(own), 'level')})" for name, own in labels.absorbed.items()]:
        notes.append(f"Fixed effects: {', '.join(sizes)}")
    if len(record.absorbed_terms):
        names = listing(labels.term_names(record.absorbed_terms))
        notes.append(f"Absorbed by the fixed effects, and so not estimated: {names}")
    if labels.encoder is not None and labels.encoder.offsets:
        notes.append(f"Offset: {' + '.join(str(each.name) for each in labels.encoder.offsets)}")
    return notes


def _describe_weights(record: FitRecord) -> list[str]:
    if record.weight_totals is None:
        return []
    name = (record.labels.roles or {}).get("sample_weight", "sample_weight")
    meaning = {
        "frequency": "frequency weights, which count as repeated rows: n = ",
        "sampling": "sampling weights, with an effective n = ",
    }
    sizes = shortened([f"{total:,.0f}" for total in record.weight_totals], separator="; ")
    return [f"Rows are weighted by {name}, as {meaning[record.options.weight_kind]}{sizes}"]


def _describe_study(labels: Labels, n_rows: Sequence[int]) -> list[str]:
    pairs = zip(labels.experiments, n_rows, strict=True)
    experiments = ", ".join(f"{name} ({counted(n, 'row')})" for name, n in pairs)
    if len(n_rows) > _MOST_NAMED:
        least = "" if min(n_rows) == max(n_rows) else f"{min(n_rows):,} to "
        experiments = f"{len(n_rows):,}, of {least}{counted(max(n_rows), 'row')} each"
    levels = [_describe_levels(each) for each in labels.levels]
    if len(set(levels)) == 1:
        return [f"Experiments: {experiments}", f"Levels: {levels[0]}"]
    own = [f"Levels of {name}: {levels[k]}" for k, name in enumerate(labels.experiments)]
    return [f"Experiments: {experiments}", *shortened(own, separator="\n").split("\n")]


def _describe_levels(levels: Floats) -> str:
    ordered = np.sort(levels)
    shown = [level_text(level) for level in ordered]
    if len(shown) > 5 and np.allclose(np.diff(ordered), ordered[1] - ordered[0]):
        return f"{shown[0]}, {shown[1]}, ..., {shown[-1]} ({len(shown)} levels)"
    return ", ".join(shown)
