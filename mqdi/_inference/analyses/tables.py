"""Tables of estimates with their intervals, which print with the notes that qualify them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from mqdi._arrays import Floats
from mqdi._inference.analyses.freedom import coefficient_df
from mqdi._inference.estimates import Estimates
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


def interval_table(
    columns: Mapping[Any, Any] | pd.DataFrame,
    confidence: float,
    notes: Sequence[str],
    null_values: Floats | float = 0.0,
) -> NotedFrame:
    """Put t tests and intervals in place of `df`, which follows the estimates and their errors."""
    if not 0 < check_number("confidence", confidence) < 1:
        raise ValueError(
            f"confidence must be strictly between 0 and 1, such as 0.95; got {quote(confidence)}."
        )
    given, at = list(columns.items()), list(columns).index("df")
    estimates, errors, df = (np.asarray(values, float) for _, values in given[at - 2 : at + 1])
    statistics = (estimates - null_values) / np.where(errors > 0, errors, np.nan)
    margins = -special.stdtrit(df, (1 - confidence) / 2) * errors
    given[at : at + 1] = [
        ("statistic", statistics),
        ("p_value", 2 * special.stdtr(df, -np.abs(statistics))),
        ("lower", estimates - margins),
        ("upper", estimates + margins),
    ]
    intervals = f"The bounds are pointwise {100 * confidence:g}% intervals."
    return with_notes(dict(given), [intervals, *notes])


def coefficient_table(estimates: Estimates, confidence: float, notes: Sequence[str]) -> NotedFrame:
    """List every coefficient with its interval."""
    series, has_place = estimates.listed
    errors, df = np.full((2, len(series)), np.nan)
    errors[has_place], df[has_place] = estimates.errors, coefficient_df(estimates)
    labels = {name: series.index.get_level_values(name) for name in series.index.names}
    numbers = {"coefficient": series.to_numpy(), "std_error": errors, "df": df}
    return interval_table(labels | numbers, confidence, notes)
