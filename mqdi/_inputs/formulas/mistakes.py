"""Warn of columns that enter a model in a way that is hardly meant."""

import re
from collections.abc import Collection, Hashable, Sequence

import numpy as np
import pandas as pd

from mqdi._inputs.formulas.expressions import Column, columns_in
from mqdi._inputs.formulas.variables import Variable
from mqdi._inputs.frames import StackedFrames
from mqdi._messages import counted, listing, quote, warn

# An identifier has more values than this.
_FEW_VALUES = 20
# With fewer rows to a level, a factor is taken for an identifier: one that was named, and one that
# only a . brought in.
_ROWS_IF_NAMED, _ROWS_IF_UNNAMED = 2, 10
_IDENTIFIER_NAME = re.compile(r"(?:^|[\W_])(?:id|Id|ID)$|[a-z]I[dD]$")


def warn_of_mistakes(
    rows: StackedFrames, inputs: pd.Index, parts: Sequence[Variable], unnamed: Collection[Hashable]
) -> None:
    """Look among a model's `inputs` for identifiers, and for categories that enter as numbers."""
    factors = {part.name: part for part in parts if part.levels is not None}
    for name, part in factors.items():
        n_levels = len(part.levels or ())
        is_unnamed = isinstance(part.node, Column) and name in unnamed
        rows_each = _ROWS_IF_UNNAMED if is_unnamed else _ROWS_IF_NAMED
        is_sparse = n_levels * rows_each > len(rows)
        if n_levels > _FEW_VALUES and (is_sparse or (is_unnamed and _is_named_id(name))):
            warn(
                f"The factor {quote(name)} has {n_levels:,} levels in {counted(len(rows), 'row')}. "
                "If it is an identifier, leave it out or pass it as groups=; if it holds numbers, "
                "convert it."
            )
    for name in _numeric_identifiers(rows, unnamed):
        if name in inputs and name not in factors:
            warn(
                f"The . of the formula includes {quote(name)}, which looks like an identifier. "
                f"Leave it out with '. - {name}', or name it in the formula if it is a predictor."
            )
    in_calls = columns_in(*(part.node for part in parts if not isinstance(part.node, Column)))
    labelled = [name for name in rows.marks("value_labels") if name in inputs]
    warn_of_labelled_numbers(rows, [n for n in labelled if n not in in_calls and n not in factors])


def warn_of_labelled_numbers(rows: StackedFrames, names: Collection[Hashable]) -> None:
    """Name the columns of SPSS or Stata that enter as numbers, though each value has a label."""
    codes = []
    for name, labels in rows.marks("value_labels").items():
        if name in names and (column := rows.column(name)).dtype.kind in "iuf":
            values = column.dropna().unique()
            if len(values) > 2 and all(value in labels for value in values):
                codes.append(name)
    if codes:
        warn(
            f"Every value of the column {listing(codes)} has a label, but it enters the model as a "
            f"number. If the values are categories, write factor({codes[0]}) in a formula, or "
            f"convert it with .astype('category'). To keep the number, write I({codes[0]})."
        )


def _is_named_id(name: Hashable) -> bool:
    return isinstance(name, str) and name[-1:] in "dD" and bool(_IDENTIFIER_NAME.search(name))


def _numeric_identifiers(rows: StackedFrames, names: Collection[Hashable]) -> list[Hashable]:
    """Find whole numbers that are named like an identifier, or that count the rows."""
    first = rows.frames[0]
    if len(names) == 0 or len(first) <= _FEW_VALUES:
        return []
    # The first rows rule out nearly all the columns of a wide table.
    numeric = first.iloc[:_FEW_VALUES].select_dtypes("number")
    top = numeric.to_numpy(float, na_value=np.nan)
    is_whole = ~(np.floor(top) < top).any(axis=0)
    counts_up = (np.diff(top, axis=0) == 1).all(axis=0)
    suspects = [
        name
        for name, counts in zip(numeric.columns[is_whole], counts_up[is_whole], strict=True)
        if (counts or _is_named_id(name)) and name in names
    ]
    found = []
    for name in suspects:
        if (column := rows.column(name).dropna()).dtype.kind in "iuf" and (column % 1 == 0).all():
            counts_rows = column.min() in (0, 1) and (np.diff(column.iloc[: len(first)]) == 1).all()
            if column.nunique() > _FEW_VALUES and (_is_named_id(name) or counts_rows):
                found.append(name)
    return found
