"""Fitted quantiles of new rows, with their standard errors."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import joblib
import numpy as np
import pandas as pd
from scipy import sparse

from mqdi._arrays import Floats, Indices
from mqdi._evaluation.wrappers import transformed
from mqdi._inference.analyses.freedom import function_df
from mqdi._inference.coding import FactorLevels, changes_along
from mqdi._inference.estimates import Estimates, ExperimentEstimates
from mqdi._inputs.forms import Part
from mqdi._inputs.labels import Labels
from mqdi._inputs.reading import read_design
from mqdi._inputs.usable_rows import incomplete_new_rows
from mqdi._results.frames import label_index
from mqdi._results.predictions import sort_by_level
from mqdi._tables.arrays import as_table

# A new value within this share of a constant column's is the same value.
_SAME_VALUE = 1e-12


@dataclass(frozen=True, eq=False)
class RowReader:
    """What it takes to read new rows as a model's columns. An inference is pickled with one.

    Attributes
    ----------
    steps
        The fitted transformers that come before the model in a pipeline.
    noncrossing
        Whether each row's quantiles are sorted, as the model's own are.
    """

    labels: Labels
    steps: Sequence[Any]
    allow_missing: bool
    model_name: str
    noncrossing: bool = False


def have_same_columns(first: RowReader, second: RowReader) -> bool:
    """Tell whether two models have learnt the same knots, centres and scales."""

    def learnt(reader: RowReader) -> Any:
        parts = reader.labels.encoder.parts if reader.labels.encoder else ()
        states = [[*each.states.values()] for each in parts if each.learns_numbers]
        return joblib.hash([reader.steps, states])

    return bool(learnt(first) == learnt(second))


def fitted_quantiles(estimates: Estimates, reader: RowReader, X: Any, experiment: Any) -> Any:
    """Return a frame of labels, `fitted`, `std_error` and `df`, in the order of `predict`."""
    if (labels := reader.labels).absorbed:
        raise ValueError(
            "A row's quantile includes its own fixed effects. They usually rest on few rows each, "
            "so their errors are not estimated. Use the model's own predict. For intervals, write "
            f"factor({next(iter(labels.absorbed))}) among the terms, and not after the |."
        )
    used = np.zeros(labels.n_predictors, bool)
    for each in estimates.experiments:
        used[each.coding.positions] = used[each.coding.constant_positions] = True
        used[each.factor.positions if each.factor else []] = True
    used = np.broadcast_to(used, (len(labels.experiments), len(used)))
    X = transformed(reader.steps, X)
    form, parts = read_design(X, experiment, labels, reader.model_name, used)
    cells: dict[Hashable, list[tuple[ExperimentEstimates, int, Indices]]] = {}
    for cell in estimates.cells:
        cells.setdefault(cell[0].name, []).append(cell)
    frames, order = [], []
    for part in parts:
        if part.name not in cells:
            continue
        each = cells[part.name][0][0]
        rows, is_known = _design_rows(each, part, reader)
        errors = np.column_stack([_errors(estimates, cell, rows) for cell in cells[part.name]])
        fitted, within = rows @ each.values.T, rows
        if each.factor is not None:
            shares = _level_weights(each.factor, part)
            fitted += shares @ each.factor.intercepts
            within, errors[:] = rows - shares @ each.factor.means, np.nan
        is_known &= ~changes_along(within, each.coding, each.coding.unidentified).any(axis=1)
        fitted[~is_known] = np.nan
        if part.offset is not None:
            fitted += part.offset[:, None]
        is_seen = np.isin(range(len(each.levels)), each.hidden_levels, invert=True)
        fitted[:, ~is_seen] = np.nan
        if reader.noncrossing:
            sort_by_level(fitted, each.levels, is_seen)
        n, n_levels = errors.shape
        positions = np.arange(n) if part.stacked_rows is None else part.stacked_rows
        names = pd.Index(positions) if part.table.rows is None else part.table.rows.to_flat_index()
        columns = {
            "experiment": label_index([part.name]).repeat(n * n_levels),
            "row": names.repeat(n_levels),
            "quantile": np.tile(each.levels, n),
            "fitted": fitted.ravel(),
            "std_error": np.where(is_known[:, None], errors, np.nan).ravel(),
            "df": function_df(estimates, each, rows).T.ravel(),
        }
        frames.append(pd.DataFrame(columns))
        order.append(positions.repeat(n_levels))
    if not frames:
        raise ValueError("There is nothing to predict: the model has no coefficients.")
    table = pd.concat(frames, ignore_index=True)
    if form == "separate":
        return table
    return table.iloc[np.argsort(np.concatenate(order), kind="stable")].reset_index(drop=True)


def _design_rows(
    experiment: ExperimentEstimates, part: Part, reader: RowReader
) -> tuple[Floats, np.ndarray]:
    """Return the rows' weights on a cell's coefficients, and mark those that the fit covers."""
    coding, table = experiment.coding, as_table(part.table.values)
    values, constants = table.columns(coding.positions), table.columns(coding.constant_positions)
    needed = np.hstack([values, constants])
    is_incomplete = incomplete_new_rows(reader.labels, part, reader.allow_missing, needed)
    # The fit says nothing of other values of a column that never varied.
    is_same = np.isclose(constants, coding.constant_values, rtol=_SAME_VALUE, atol=0).all(axis=1)
    rows = np.column_stack([np.ones((len(values), int(coding.has_intercept))), values])
    rows[is_incomplete] = 0.0
    return rows, is_same & ~is_incomplete


def _level_weights(factor: FactorLevels, part: Part) -> sparse.csr_array:
    """Return the rows' weights, (n, 1 + L), on the levels. It is sparse, so NaN do not spread."""
    indicators = sparse.csr_array(as_table(part.table.values).select(factor.positions).in_memory())
    reference = sparse.csr_array(1 - indicators.sum(axis=1)[:, None])
    weights = sparse.csr_array(sparse.hstack([reference, indicators]))
    weights.eliminate_zeros()
    return weights


def _errors(
    estimates: Estimates, cell: tuple[ExperimentEstimates, int, Indices], rows: Floats
) -> Floats:
    experiment, m, places = cell
    variances = np.sum((rows @ estimates.covariance(places)) * rows, axis=1)
    is_unknown = changes_along(rows, experiment.coding, experiment.unmeasured[m]).any(axis=1)
    return np.where(is_unknown, np.nan, np.sqrt(np.maximum(variances, 0)))
