"""Fill the gaps in a formula's variables, before they are multiplied into its terms."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from mqdi._arrays import Floats, Indices
from mqdi._inputs.formulas.expressions import columns_in
from mqdi._inputs.formulas.variables import Variable
from mqdi._inputs.frames import StackedFrames
from mqdi._tables.arrays import DenseTable
from mqdi._tables.table import PredictorTable

# Takes a table with gaps and the variable of each of its columns, and returns it without them.
Fill: TypeAlias = Callable[[PredictorTable, Indices], PredictorTable]

# A factor with more levels neither has nor is a neighbour: its gaps get the average level.
_MOST_LEVELS = 50


def filled_variables(
    parts: Sequence[Variable], values: list[Any], runs: list[Any], rows: StackedFrames, fill: Fill
) -> tuple[list[Any], list[Floats]]:
    """Fill the `values` of some parts, and `runs` of plain columns, from each other.

    A value is numbers, codes of levels, or None where the table lacks its columns. A factor comes
    back with a probability for each level, so that no level is singled out.
    """
    runs = [run.toarray() if sparse.issparse(run) else run for run in runs]
    pieces = [_as_columns(*each, len(rows)) for each in zip(parts, values, strict=True)]
    widths = [piece.shape[1] for piece in [*pieces, *runs]]
    owners = np.repeat(np.arange(len(parts)), widths[: len(parts)])
    owners = np.concatenate([owners, len(parts) + np.arange(sum(widths[len(parts) :]))])
    table = fill(DenseTable(np.hstack([np.empty((len(rows), 0)), *pieces, *runs])), owners)
    filled = np.split(table.toarray(), np.cumsum(widths), axis=1)[:-1]
    results = [
        value if value is None else _with_gaps_filled(part, value, own, rows)
        for part, value, own in zip(parts, values, filled, strict=False)
    ]
    return results, filled[len(parts) :]


def _as_columns(part: Variable, value: Any, n_rows: int) -> Floats:
    if part.levels is None:
        return np.full((n_rows, len(part.suffixes)), np.nan) if value is None else value
    n_levels = len(part.levels) if len(part.levels) <= _MOST_LEVELS else 0
    codes = np.full(n_rows, -1) if value is None else value
    is_known = (codes >= 0) & (codes < n_levels)
    return np.where(is_known[:, None], codes[:, None] == np.arange(n_levels), np.nan)


def _with_gaps_filled(part: Variable, value: Any, filled: Floats, rows: StackedFrames) -> Any:
    # What a function has made of a value that was there, as log does of -1, is no gap.
    is_gap = np.any([rows.column(name).isna() for name in columns_in(part.node)], axis=0)
    if part.levels is None:
        return np.where(is_gap[:, None], filled, value)
    is_gap &= value < 0
    if filled.shape[1] == 0 or not is_gap.any():
        return np.where(is_gap, len(part.levels), value)
    chances = _as_columns(part, value, len(value))
    chances[value == len(part.levels)] = 0.0 if part.shares is None else part.shares
    chances[is_gap] = filled[is_gap] / filled[is_gap].sum(axis=1, keepdims=True).clip(1e-12)
    return chances
