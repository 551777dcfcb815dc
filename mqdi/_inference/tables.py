"""Tables of estimates with their intervals, which print with the notes that qualify them."""

import html
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from mqdi._inputs.options import check_number
from mqdi._messages import quote
from mqdi._solver.problem import Floats

_LINE_WIDTH = 100


class NotedFrame(pd.DataFrame):
    """A data frame that shows ``attrs["notes"]`` below itself. What is cut from it is plain."""

    def __repr__(self) -> str:
        table = self.to_string(
            index=False,
            float_format="{:.4g}".format,
            max_rows=pd.get_option("display.max_rows"),
        )
        notes = [textwrap.fill(note, _LINE_WIDTH) for note in self.attrs.get("notes", [])]
        return "\n".join([table if len(self) else "The model has no coefficients.", "", *notes])

    def _repr_html_(self) -> str | None:
        table = super()._repr_html_()
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.attrs.get("notes", []))
        return None if table is None else table + notes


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
    table = NotedFrame(
        {
            **leading,
            "std_error": errors,
            "statistic": statistics,
            "p_value": 2 * stats.t.sf(np.abs(statistics), df),
            "lower": estimates - margins,
            "upper": estimates + margins,
        }
    )
    intervals = f"The bounds are pointwise {100 * confidence:g}% intervals."
    table.attrs["notes"] = [intervals, *notes]
    return table
