"""Put every experiment's predictors in one order, and find those that it did not measure."""

import itertools
from typing import Any

import numpy as np
import pandas as pd

from mqdi._arrays import Mask
from mqdi._inputs.forms import Part, table_holders, with_each
from mqdi._inputs.frames import all_names
from mqdi._inputs.labels import Labels, of_experiment, predictor_names
from mqdi._inputs.tables import Table, object_index
from mqdi._messages import listing, quote, shortened, warn
from mqdi._tables.arrays import as_table, zero_columns


def align_to_each_other(
    parts: list[Part], allow_absent: bool, fill_missing: bool
) -> tuple[list[Part], np.ndarray | None, Mask | None]:
    """Return the aligned parts, the predictors' names, and which each experiment measured."""
    columns = _all_columns(parts)
    names = None if columns is None else columns.to_numpy(dtype=object, copy=True)
    tables = [part.table for part in table_holders(parts)]
    if len(tables) == 1 and not _empty_columns(tables[0].values).any():
        return parts, names, None
    reordered = [_reorder(table, columns) for table in tables]
    by_table = [present & ~_empty_columns(table.values) for table, present in reordered]
    mask = np.array(by_table * (len(parts) // len(tables)))
    is_excused = fill_missing & ~mask.any(axis=0)  # as a marker whose assay failed
    if not allow_absent:
        if not (mask | is_excused).all():
            raise _absence_error(parts, names, mask | is_excused)
        if is_excused.any():
            warn(
                f"X has only missing values in column "
                f"{listing(predictor_names(names, np.flatnonzero(is_excused)))}. There is nothing "
                "to fill it from, so its coefficient is zero."
            )
    tables = [_keeping(table, own) for (table, _), own in zip(reordered, by_table, strict=True)]
    return with_each(parts, "table", tables), names, None if mask.all() else mask


def align_to_model(
    parts: list[Part], fitted: Labels, model_name: str, used: Mask | None = None
) -> list[Part]:
    """Align new data with a fitted model.

    What an experiment never measured is not needed. Nor, in a table with names, is what lies
    outside `used`, which has a row for each experiment.
    """
    columns = None if fitted.columns is None else object_index(fitted.columns)
    holders, tables = table_holders(parts), []
    for holder in holders:
        table, what = holder.table, of_experiment("X", holder.name) if holders[1:] else "X"
        own = [fitted.experiments.index(part.name) for part in parts if part.table is table]
        needed: Any = np.ones(fitted.n_predictors, dtype=bool)
        if fitted.measured is not None:
            needed = fitted.measured[own].any(axis=0)
        if columns is None or table.columns is None:
            _check_by_position(table, fitted, what, model_name)
            table = table._replace(columns=columns)
        else:
            needed = needed if used is None else needed & used[own].any(axis=0)
            _check_by_name(table, fitted, columns, needed, what)
            table, present = _reorder(table, columns)
            if (
                used is not None
                and present.all()
                and not as_table(table.values).incomplete_rows().any()
            ):
                needed = present  # The slopes of the others are zero, which spares a copy.
        tables.append(_keeping(table, needed))
    return with_each(parts, "table", tables)


def _empty_columns(values: Any) -> Mask:
    """Mark the columns that hold nothing but NaN."""
    table = as_table(values)
    if not table.is_lazy and not np.isnan(table.take(slice(1)).toarray()).any():
        return np.zeros(table.shape[1], dtype=bool)
    return table.summary.n_missing == table.shape[0]


def _keeping(table: Table, wanted: Mask) -> Table:
    return table._replace(values=zero_columns(table.values, ~wanted))


def _all_columns(parts: list[Part]) -> pd.Index | None:
    nameless = [part for part in parts if part.table.columns is None]
    if len(nameless) == len(parts):
        if len({part.table.shape[1] for part in parts}) > 1:
            widths = ", ".join(f"{p.table.shape[1]} in {quote(p.name)}" for p in parts)
            raise ValueError(
                f"The experiments have different numbers of columns: {widths}. To fit predictors "
                "that only some experiments measured, pass data frames and allow_absent=True."
            )
        return None
    if nameless:
        raise ValueError(
            f"X of experiment {listing(part.name for part in nameless)} has no column names, but "
            "the others have. Name the columns in every experiment, or in none."
        )
    return all_names(part.table.columns for part in parts if part.table.columns is not None)


def _reorder(table: Table, columns: pd.Index | None) -> tuple[Table, Mask]:
    """Put a table's columns in some order, and mark those it has. The others are arbitrary."""
    if columns is None or table.columns is None or table.columns.equals(columns):
        return table, np.ones(table.shape[1], dtype=bool)
    sources = table.columns.get_indexer(columns)
    values = table.values if table.shape[1] else np.zeros((table.shape[0], 1))
    return table._replace(values=values[:, np.maximum(sources, 0)], columns=columns), sources >= 0


def _absence_error(parts: list[Part], names: Any, measured: Mask) -> ValueError:
    nowhere = np.flatnonzero(~measured.any(axis=0))
    if len(nowhere):
        return ValueError(
            f"X has only missing values (NaN) in column {listing(predictor_names(names, nowhere))}"
            ". Drop it, or pass allow_absent=True to give it a zero coefficient."
        )
    absences = [
        f"experiment {quote(part.name)} lacks "
        + listing(predictor_names(names, np.flatnonzero(~has)))
        for part, has in zip(parts, measured, strict=True)
        if not has.all()
    ]
    return ValueError(
        f"Some predictors are absent, or all missing, in an experiment: "
        f"{shortened(absences, separator='; ')}. Check the "
        "names, or pass allow_absent=True to fit each in the other experiments only."
    )


def _check_by_position(table: Table, fitted: Labels, what: str, model_name: str) -> None:
    width = table.shape[1]
    if width != fitted.n_predictors:
        raise ValueError(
            f"{what} has {width} features, but {model_name} is expecting {fitted.n_predictors} "
            "features as input."
        )
    names = table.columns if fitted.columns is None else fitted.columns
    if names is None or list(names) in (list(range(width)), predictor_names(None, range(width))):
        return
    if fitted.columns is None:
        difference = f"has feature names, but {model_name} was fitted without feature names"
    else:
        difference = f"does not have valid feature names, but {model_name} was fitted with them"
    warn(f"{what} {difference}. Its columns were matched by position.")


def _check_by_name(
    table: Table, fitted: Labels, columns: pd.Index, needed: Mask, what: str
) -> None:
    given: Any = table.columns
    if given.equals(columns):
        return
    is_missing = needed & ~columns.isin(given)
    missing: Any = columns[is_missing]
    if fitted.encoder is not None:
        inputs = itertools.compress(fitted.encoder.inputs_by_column(), is_missing)
        wanted = {name for names in inputs for name in names}
        missing = [name for name in table.lacks if name in wanted]
    extra = given[~given.isin(columns)]
    if len(missing) or len(extra):
        raise ValueError(
            f"{what} must have the columns that the model was fitted to, in any order."
            + (f" It lacks {listing(missing)}." if len(missing) else "")
            + (f" It also has {listing(extra)}." if len(extra) else "")
        )
