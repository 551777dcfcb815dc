"""Number the groups of dependent rows, in time order where they form a series."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from mqdi._arrays import Indices
from mqdi._inputs.forms import Part, beside_tables, by_part, read_row_labels, with_each
from mqdi._inputs.labels import Form
from mqdi._messages import warn


def with_groups(form: Form, parts: list[Part], groups: Any, serial: bool) -> list[Part]:
    """Give each row's group a number, which is the same in all experiments; -1 if it has none."""
    if groups is None:
        return parts
    numbering: dict[Hashable, int] = {}
    codes = []
    for given, table, what in beside_tables(form, parts, groups, "groups"):
        if isinstance(given, pd.DataFrame) and given.shape[1] > 1:
            raise several_groupings_error(list(given.columns))
        own, labels = read_row_labels(given, table, what)
        numbers = [numbering.setdefault(label, len(numbering)) for label in labels]
        codes.append(np.array([*numbers, -1])[own])
    by_experiment = by_part(form, parts, codes)
    if serial:
        is_ordered = len(codes) == 1 and getattr(getattr(given, "dtype", None), "ordered", False)
        ranks = np.append(_time_ranks([*numbering], codes, by_experiment, is_ordered), -1)
        by_experiment = [ranks[own] for own in by_experiment]
    return with_each(parts, "groups", by_experiment)


def several_groupings_error(names: list[Any]) -> ValueError:
    """Explain what to do with several columns of labels."""
    return ValueError(
        f"groups takes one column of labels, but got {len(names)}: {names}. If they are nested, as "
        "pupils are in classes and classes in schools, pass the coarsest alone. If it takes them "
        f"all to identify a group, pass groups=data.groupby({names}).ngroup(). Two-way clustering, "
        "as by firm and by year, is not supported: pass the one along which rows depend most, and "
        "make the other a fixed effect."
    )


def _time_ranks(
    labels: list[Any], codes: list[Indices], by_experiment: list[Indices], is_ordered: bool
) -> Indices:
    """Rank the groups: dates and ordered categories by their own order, and others as they come."""
    if is_ordered:
        return np.arange(len(labels))
    if (dates := _as_dates(labels)) is not None:
        return dates.argsort().argsort()
    # Tables of separate experiments run side by side in time, and not one after the other.
    places = np.concatenate([np.arange(len(own)) for own in codes])
    seen = pd.unique(np.concatenate(codes)[places.argsort(kind="stable")])
    appearance = seen[seen >= 0].argsort()
    remedy = "Pass dates or an ordered categorical to settle the order, or sort the rows by time."
    series = [appearance[own[own >= 0]] for own in by_experiment]
    if pd.api.types.is_numeric_dtype(index := pd.Index(labels, tupleize_cols=False)):
        by_value = index.argsort().argsort()
        if (by_value == appearance).all() or (by_value == appearance.max() - appearance).all():
            return appearance
        # Numbers that recur are times, as in a panel. Numbers of runs may be mere labels.
        are_runs = all((np.diff(own) >= 0).all() for own in series)
        warn(
            "With serial=True the groups form a series, but their numbers appear out of order. "
            f"They were taken in {'order of appearance' if are_runs else 'numerical order'}. "
            + remedy
        )
        return appearance if are_runs else by_value
    follows = np.concatenate([np.isin(np.diff(own), (0, 1)) | (own[1:] == 0) for own in series])
    if 2 * follows.sum() < len(follows):
        warn(
            "With serial=True the groups form a series, and labels that are text were taken in "
            f"order of appearance, but the rows seem to be shuffled. {remedy}"
        )
    return appearance


def _as_dates(labels: list[Any]) -> pd.Index | None:
    kind = pd.api.types.infer_dtype(labels)
    if kind == "string":
        dates = pd.to_datetime(labels, format="ISO8601", errors="coerce", utc=True)
        return None if dates.hasnans else dates
    return pd.Index(labels) if kind.startswith(("date", "time", "period")) else None
