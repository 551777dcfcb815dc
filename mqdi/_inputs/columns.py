"""Put every experiment's predictors in one order, and find those that it did not measure."""

import itertools
from typing import Any

import numpy as np
import pandas as pd

from mqdi._arrays import Mask
from mqdi._inputs.forms import Part
from mqdi._inputs.labels import Labels, predictor_names
from mqdi._inputs.missing import empty_columns, incomplete_rows
from mqdi._inputs.tables import Table
from mqdi._messages import listing, quote, shortened, warn
from mqdi._tables.arrays import zero_columns


def align_to_each_other(
    parts: list[Part], allow_absent: bool, fill_missing: bool = False
) -> tuple[list[Part], np.ndarray | None, Mask | None]:
    """Return the aligned parts, the predictors' names, and which each experiment measured."""
    columns = _all_columns(parts)
    names = None if columns is None else columns.to_numpy(dtype=object, copy=True)
    if parts[0].table is parts[-1].table and not empty_columns(parts[0].table.values).any():
        return parts, names, None
    aligned, measured = [], []
    for table, sharing in _by_table(parts):
        values, present = _reorder(table, columns)
        aligned.append(values)
        measured += [present & ~empty_columns(values)] * len(sharing)
    mask = np.array(measured)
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
    result: list[Part] = []
    for values, (table, sharing) in zip(aligned, _by_table(parts), strict=True):
        blanked = table._replace(values=zero_columns(values, ~mask[len(result)]), columns=columns)
        result += [part._replace(table=blanked) for part in sharing]
    return result, names, None if mask.all() else mask


def align_to_model(
    parts: list[Part], fitted: Labels, model_name: str, used: Mask | None = None
) -> list[Part]:
    """Align new data with a fitted model.

    What an experiment never measured is not needed. Nor, in a table with names, is what lies
    outside `used`, which has a row for each experiment.
    """
    columns = None
    if fitted.columns is not None:
        columns = pd.Index(fitted.columns, dtype=object, tupleize_cols=False)
    place = {name: k for k, name in enumerate(fitted.experiments)}
    result = []
    for table, sharing in _by_table(parts):
        positions = [place[part.name] for part in sharing]
        needed: Any = np.ones(fitted.n_predictors, dtype=bool)
        if fitted.measured is not None:
            needed = fitted.measured[positions].any(axis=0)
        where = f" of experiment {quote(sharing[0].name)}" if len(sharing) < len(parts) else ""
        if columns is None or table.columns is None:
            _check_by_position(table, fitted, f"X{where}", model_name)
            values = table.values
        else:
            needed = needed if used is None else needed & used[positions].any(axis=0)
            _check_by_name(table, fitted, columns, needed, f"X{where}")
            values, present = _reorder(table, columns)
            if used is not None and present.all() and not incomplete_rows(values).any():
                needed = present  # The slopes of the others are zero, which spares a copy.
        aligned = table._replace(values=zero_columns(values, ~needed), columns=columns)
        result += [part._replace(table=aligned) for part in sharing]
    return result


def _by_table(parts: list[Part]) -> list[tuple[Table, list[Part]]]:
    if parts[0].table is parts[-1].table:
        return [(parts[0].table, parts)]
    return [(part.table, [part]) for part in parts]


def _all_columns(parts: list[Part]) -> pd.Index | None:
    nameless = [part for part in parts if part.table.columns is None]
    if len(nameless) == len(parts):
        if len({part.table.values.shape[1] for part in parts}) > 1:
            widths = ", ".join(f"{p.table.values.shape[1]} in {quote(p.name)}" for p in parts)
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
    columns, *others = (part.table.columns for part in parts)
    assert columns is not None
    for other in others:
        if other is not None and not other.equals(columns):
            columns = columns.append(other[~other.isin(columns)])
    return columns


def _reorder(table: Table, columns: pd.Index | None) -> tuple[Any, Mask]:
    """Put a table's columns in the given order, with arbitrary values for those it lacks."""
    if columns is None or table.columns is None or table.columns.equals(columns):
        return table.values, np.ones(table.values.shape[1], dtype=bool)
    sources = table.columns.get_indexer(columns)
    if table.values.shape[1] == 0:
        return np.zeros((table.values.shape[0], len(columns))), sources >= 0
    return table.values[:, np.maximum(sources, 0)], sources >= 0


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
    width = table.values.shape[1]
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
