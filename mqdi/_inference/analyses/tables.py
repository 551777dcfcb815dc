"""Tables of estimates with their intervals, which print with the notes that qualify them."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from mqdi._arrays import Floats
from mqdi._inputs.options import check_number
from mqdi._messages import quote
from mqdi._results.display import PagePart, as_html, as_text

MODEL_AS_GIVEN = (
    "Intervals and p-values treat the selected model as given. They do not allow for selection, "
    "and can be too optimistic if the same rows chose the predictors."
)
# A longer table shows this many rows, which leaves room on a screen for its notes.
_CUT_ROWS = 20


class NotedFrame(pd.DataFrame):
    """A data frame that shows ``attrs["notes"]`` below itself. What is cut from it is plain."""

    def __repr__(self) -> str:
        return as_text(*self._blocks(), most_rows=self._most_rows())

    def _repr_html_(self) -> str:
        return as_html(*self._blocks(), most_rows=self._most_rows())

    def _blocks(self) -> list[PagePart]:
        is_numbered = self.index.equals(pd.RangeIndex(len(self)))
        table = pd.DataFrame(self) if is_numbered else self.reset_index(allow_duplicates=True)
        shown: PagePart = table if len(self) else "The model has no coefficients."
        return [shown, "", *self.attrs.get("notes", [])]

    def _most_rows(self) -> int:
        """Heed pandas' own option, by which users ask for a whole table."""
        most = pd.get_option("display.max_rows")
        return len(self) if not most or len(self) <= most else _CUT_ROWS


def with_notes(columns: Any, notes: Sequence[str]) -> NotedFrame:
    """Make a frame that prints with some notes."""
    table = NotedFrame(columns)
    table.attrs["notes"] = list(notes)
    return table


def without_predictors(table: pd.DataFrame, names: Sequence[Hashable]) -> NotedFrame:
    """Leave out the rows of a factor's many columns, and say so."""
    note = f"summary() also lists the {len(names):,} columns of factors with many levels."
    rows = table[~table["predictor"].isin(names)].reset_index(drop=True)
    return with_notes(rows, [*table.attrs["notes"], *[note] * bool(names)])


def overview(summary: pd.DataFrame, n_coefficients: int) -> NotedFrame:
    """Condense a long table of coefficients to a row for each predictor, clearest first."""
    rows = pd.DataFrame(summary).assign(above=summary["lower"] > 0, below=summary["upper"] < 0)
    table = rows.groupby("predictor", sort=False).agg(
        cells=("coefficient", "count"),
        least=("coefficient", "min"),
        median=("coefficient", "median"),
        greatest=("coefficient", "max"),
        above_zero=("above", "sum"),
        below_zero=("below", "sum"),
    )
    order = np.argsort(-(table["above_zero"] + table["below_zero"]).to_numpy(), kind="stable")
    note = (
        "Each row sums up a predictor's coefficients, and counts the cells whose 95% interval "
        f"lies above or below zero. summary() lists all {n_coefficients:,}."
    )
    return with_notes(table.iloc[order].reset_index(), [note, *summary.attrs["notes"][1:]])


def interval_table(
    leading: dict[str, Any],
    estimates: Floats,
    errors: Floats,
    df: Floats,
    confidence: float,
    notes: Sequence[str],
    null_values: Floats | float = 0.0,
) -> NotedFrame:
    """Follow some `leading` columns with standard errors, t tests and intervals."""
    if not 0 < check_number("confidence", confidence) < 1:
        raise ValueError(
            f"confidence must be strictly between 0 and 1, such as 0.95; got {quote(confidence)}."
        )
    statistics = (estimates - null_values) / np.where(errors > 0, errors, np.nan)
    margins = stats.t.isf((1 - confidence) / 2, df) * errors
    columns = {
        **leading,
        "std_error": errors,
        "statistic": statistics,
        "p_value": 2 * stats.t.sf(np.abs(statistics), df),
        "lower": estimates - margins,
        "upper": estimates + margins,
    }
    intervals = f"The bounds are pointwise {100 * confidence:g}% intervals."
    return with_notes(columns, [intervals, *notes])
