"""Find missing and infinite values, at the cost of one pass where there are none."""

from typing import Any

import numpy as np

from mqdi._arrays import Mask
from mqdi._inputs.forms import Part
from mqdi._inputs.labels import predictor_names
from mqdi._messages import counted, listing, quote
from mqdi._tables.arrays import as_table


def empty_columns(values: Any) -> Mask:
    """Mark the columns that hold nothing but NaN."""
    table = as_table(values)
    if not table.is_lazy and not np.isnan(table.take(slice(1)).toarray()).any():
        return np.zeros(table.shape[1], dtype=bool)
    return table.summary.n_missing == table.shape[0]


def incomplete_rows(values: Any) -> Mask:
    """Mark the rows of a table that hold NaN or infinity."""
    return as_table(values).incomplete_rows()


def missing_value_error(part: Part, incomplete: Mask, has_model: bool) -> ValueError:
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
        f"in experiment {quote(part.name)}, {place}row {row_label(part, row)}. "
        + (f"{note} " if note else "")
        + ("No row is complete. " if count == len(incomplete) > 1 else "")
        + f"Fill it in{option if remedies else ''}."
        + ("" if has_model else _spoilt_columns(part, incomplete))
    )


def sparing_rows(part: Part, incomplete: Mask) -> str:
    """Say how to keep the rows, where gaps in the predictors would cost all of them."""
    if not as_table(part.table.values).summary.n_missing.any():
        return ""
    others = _spoilt_columns(part, incomplete)
    return f" Pass fill_missing=True to fill the predictors' gaps.{others}"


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


def row_label(part: Part, row: int) -> str:
    """Show a row's label, or its position where it has none."""
    return quote(row if part.table.rows is None else part.table.rows[row])
