"""Name the values that look like codes for missing ones, or like slips of the pen."""

from collections.abc import Iterator

import numpy as np

from mqdi._arrays import Floats, Indices
from mqdi._inputs.study import Study
from mqdi._messages import counted, quote, shortened, warn
from mqdi._statistics.wild import RESPONSE_JUMP, ordinary_distance
from mqdi._tables.arrays import DenseTable, SparseTable
from mqdi._tables.table import PredictorTable

# A table has many columns, and so many chances of a jump that means nothing.
_PREDICTOR_JUMP = 20
# These evenly spaced rows, less a fifth at each end, show how wide a column's ordinary values lie.
_SAMPLE, _TRIMMED = 35, 7
_ROWS_AT_ONCE = 64

FOR_A_FIT = (
    "Such a response is fitted as it is, but its influence on scaling and tuning is bounded. "
    "Such a predictor dominates the scale of its column, which hides its effect."
)


def warn_of_wild_values(study: Study, consequence: str = FOR_A_FIT) -> None:
    """Warn once of all wild responses and predictors, by row and column."""
    found, seen = [], set()
    for k, (table, response) in enumerate(zip(study.tables, study.responses, strict=True)):
        for row in _wild_entries(response, RESPONSE_JUMP)[0]:
            found.append(f"y is {response[row]:g} in {_place(study, k, row)}")
        if id(table) not in seen:
            seen.add(id(table))
            for row, column, value in _wild_predictors(table):
                (name,) = study.labels.names([column])
                found.append(f"column {quote(name)} is {value:g} in {_place(study, k, row)}")
    if found:
        warn(
            f"Found {counted(len(found), 'wild value')}, far beyond all the others: "
            f"{shortened(found, separator='; ')}. {consequence} If a value is a code for a missing "
            "one, make it NaN and pass drop_incomplete=True."
        )


def _place(study: Study, k: int, row: int) -> str:
    position, labels = study.subjects[k][row], study.sources[k].row_labels
    where = f"row {quote(position if labels is None else labels[position])}"
    if len(study.tables) == 1:
        return where
    return f"{where} of experiment {quote(study.labels.experiments[k])}"


def _wild_entries(values: Floats, jump: float) -> tuple[Indices, ...]:
    distances = np.abs(values - np.sort(values, axis=0)[len(values) // 2])
    return (distances > ordinary_distance(distances, jump)).nonzero()


def _wild_predictors(table: PredictorTable) -> Iterator[tuple[int, int, float]]:
    if len(suspects := _suspect_columns(table)):
        for rows, places, values in table.select(suspects).map_blocks(_wild_in_block):
            yield from zip(rows, suspects[places], values, strict=True)


def _wild_in_block(block: Floats, columns: slice) -> tuple[Indices, Indices, Floats]:
    suspects = _suspects_in_array(block)
    rows, places = _wild_entries(block[:, suspects], _PREDICTOR_JUMP)
    return rows, columns.start + suspects[places], block[rows, suspects[places]]


def _suspect_columns(table: PredictorTable) -> Indices:
    """Rule out most columns in one pass, since sorting them all would slow every fit."""
    if isinstance(table, SparseTable):
        sizes, owners, p = np.abs(table.values.data), table.values.indices, table.shape[1]
        largest = np.zeros(p)
        np.maximum.at(largest, owners, sizes)
        # With at most a fifth of its entries wild, a column's mean is under a quarter of its top.
        mean = np.bincount(owners, sizes, p) / np.maximum(np.bincount(owners, None, p), 1)
        return np.flatnonzero(largest > 4 * mean)
    if isinstance(table, DenseTable):
        return _suspects_in_array(table.values)
    lowest, highest, _, is_integer = table.summary
    return np.flatnonzero(highest - lowest > _PREDICTOR_JUMP * is_integer)


def _suspects_in_array(values: np.ndarray) -> Indices:
    sample = values[np.arange(_SAMPLE) * (len(values) - 1) // (_SAMPLE - 1)]
    sample.sort(axis=0)
    ordinary = sample[-1 - _TRIMMED] / 2 - sample[_TRIMMED] / 2
    span = _extremes(np.maximum, values) / 2 - _extremes(np.minimum, values) / 2
    (wide,) = (span / (_PREDICTOR_JUMP / 2) > ordinary).nonzero()
    if len(wide) == 0:
        return wide
    # Indicators and genotypes have no room for a wild value, even with fractions in their gaps.
    is_mostly_whole = 2 * (sample[:, wide] % 1 == 0).sum(axis=0) > _SAMPLE
    return wide[~(np.isin(span[wide], (0, 0.5, 1)) & ((ordinary[wide] == 0) | is_mostly_whole))]


def _extremes(extreme: np.ufunc, values: np.ndarray) -> np.ndarray:
    """Reduce each column. NumPy is slow on short rows, so a tall table's are read many at once."""
    n, p = values.shape
    if values.flags.c_contiguous and n > _ROWS_AT_ONCE * p > 0:
        long_rows = values[n % _ROWS_AT_ONCE :].reshape(-1, _ROWS_AT_ONCE * p)
        values = np.vstack([values[:_ROWS_AT_ONCE], extreme.reduce(long_rows).reshape(-1, p)])
    return extreme.reduce(values)
