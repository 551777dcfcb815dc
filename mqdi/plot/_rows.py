"""One experiment's rows as the user keeps them, and new rows with typical values."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mqdi._arrays import Floats, Mask
from mqdi._evaluation.wrappers import transformed
from mqdi._inputs.arguments import Arguments
from mqdi._inputs.forms import holds_tables
from mqdi._inputs.formulas.expressions import columns_in
from mqdi._inputs.frames import as_frame
from mqdi._inputs.labels import Labels
from mqdi._inputs.options import Options
from mqdi._inputs.reading import read_study_like
from mqdi._inputs.study import Study
from mqdi._messages import warn
from mqdi.plot._canvas import choose


class ObservedRows(NamedTuple):
    """The rows that a fit would use, with their responses and events if those are known."""

    frame: pd.DataFrame
    weights: Floats
    response: Floats | None = None
    observed: Mask | None = None

    def quantiles(self, name: Hashable, levels: list[float]) -> Floats:
        """Return weighted quantiles that occur in a numeric column, since it may be a factor."""
        values = self.frame[name].to_numpy(float, na_value=np.nan)
        order = np.argsort(values)
        totals = np.cumsum((self.weights * ~np.isnan(values))[order])
        return values[order[totals.searchsorted(np.multiply(levels, totals[-1]))]]

    def typical(self, given: Mapping[Hashable, Any], n_rows: int) -> pd.DataFrame:
        """Repeat a row of medians and commonest levels, with some columns as given."""
        row = dict(given)
        for name, values in self.frame.drop(columns=list(given)).items():
            if is_numeric(values):
                row[name] = self.quantiles(name, [0.5])[0]
            else:
                levels = values.reset_index(drop=True)
                totals = pd.Series(self.weights).groupby(levels, observed=True).sum()
                row[name] = totals.idxmax() if len(totals) else np.nan
        rows = pd.DataFrame(row, range(n_rows))[self.frame.columns]
        return rows.astype(dict.fromkeys(self.frame.select_dtypes("category"), "category"))


def is_numeric(values: pd.Series) -> bool:
    """Tell a number from a factor, text, a flag or a date."""
    return values.dtype.kind in "iuf"


def own_table(X: Any, name: Hashable, labels: Labels) -> Any:
    """Return the table that holds an experiment's rows."""
    if not holds_tables(X):
        return X
    if isinstance(X, Mapping):
        return X[choose([name], X, "experiment")[0]]
    return X[labels.experiments.index(name)]


def read_rows(steps: Any, labels: Labels, given: Arguments, name: Hashable) -> ObservedRows:
    """Find an experiment's rows. Without responses, `X` serves only for the predictors' values."""
    frame = as_frame(own_table(given.X, name, labels), "X")
    study = _read_study(steps, labels, given, frame.columns)
    if study is None or name not in study.labels.experiments:
        column = (labels.roles or {}).get("experiment")
        is_own = frame[column] == name if column in frame.columns else np.zeros(len(frame), bool)
        frame = frame[is_own] if is_own.any() else frame
        return ObservedRows(frame, np.ones(len(frame)))
    k = study.labels.experiments.index(name)
    return ObservedRows(
        frame.iloc[study.table_rows[k]],
        study.row_weights[k],
        study.responses[k] + (0.0 if study.offsets is None else study.offsets[k]),
        None if study.events is None else study.events[k],
    )


def _read_study(steps: Any, labels: Labels, given: Arguments, columns: pd.Index) -> Study | None:
    responses = labels.encoder.responses if labels.encoder else ()
    needed = set(columns_in(*(response.node for response in responses)))
    is_asked = any(each is not None for each in (given.y, given.sample_weight, given.event))
    if not (is_asked or (needed and needed <= set(columns))):
        return None
    try:
        is_mixed = labels.form == "stacked" and len(labels.experiments) > 1
        is_told = holds_tables(given.X) or (labels.roles or {}).get("experiment") in columns
        if is_mixed and not is_told:
            raise ValueError(
                "X does not say which experiment each row belongs to. Fit with experiment= naming "
                "a column of X, or pass the data as dicts by experiment."
            )
        given = given._replace(X=transformed(steps, given.X))
        options = Options(drop_incomplete=True)
        return read_study_like(given, labels, options, "The model", for_errors=False, used=None)
    except ValueError as error:
        if is_asked:
            raise
        warn(f"The data points are not drawn. {error}")
        return None
