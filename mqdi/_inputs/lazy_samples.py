"""Match the samples of a lazy table with those of the data beside it, by their IDs."""

from typing import Any

import numpy as np
import pandas as pd

from mqdi._arrays import Indices
from mqdi._messages import counted, listing


def has_ids(data: Any) -> bool:
    """Tell whether a series or frame has row labels other than the default numbering."""
    if not isinstance(data, pd.Series | pd.DataFrame):
        return False
    return data.index.name is not None or not data.index.equals(pd.RangeIndex(len(data)))


def locate_samples(samples: pd.Index, labels: pd.Index, what: str) -> Indices:
    """Find each of a table's samples among some labels; -1 where it is not there."""
    own, labels = _comparable(samples, labels, what)
    if own.equals(labels):
        return np.arange(len(own))
    if not labels.is_unique:
        raise ValueError(
            f"{what} repeats the sample IDs {listing(labels[labels.duplicated()].unique())}. Keep "
            "one row for each sample."
        )
    places = labels.get_indexer(own)
    if places.max() < 0:
        raise ValueError(
            f"No sample ID of {what} is in the table. It has {listing(labels[:3])}, and the table "
            f"has {listing(own[:3])}. Index it by those IDs, or drop its labels with "
            ".reset_index(drop=True) if the rows are in the table's order."
        )
    return places


def find_samples(rows: Any, samples: pd.Index | None, n_rows: int) -> Indices:
    """Find samples given by ID, by position or by a mask."""
    if isinstance(rows, slice):
        return np.arange(n_rows)[rows]
    if samples is not None and has_ids(rows) and isinstance(rows, pd.Series) and rows.dtype == bool:
        places = locate_samples(samples, rows.index, "rows")
        return np.flatnonzero((places >= 0) & rows.to_numpy()[places])
    wanted = rows if isinstance(rows, pd.Index) else pd.Index([rows] if np.isscalar(rows) else rows)
    if wanted.dtype == bool:
        if len(wanted) != n_rows:
            raise ValueError(
                f"rows is a mask of length {len(wanted):,}, for {counted(n_rows, 'sample')}."
            )
        places = np.flatnonzero(wanted)
    elif wanted.dtype.kind in "iu" and (wanted.name is None or samples is None):
        if len(outside := wanted[(wanted < -n_rows) | (wanted >= n_rows)]):
            raise IndexError(
                f"rows has the positions {listing(outside)}, but there are "
                f"{counted(n_rows, 'sample')}. If those are IDs, pass them as text."
            )
        places = np.arange(n_rows)[wanted]
    elif len(wanted):
        places = _find_by_id(wanted, samples)
    if len(wanted) == 0 or len(places) == 0:
        raise ValueError("rows picks no sample.")
    return places


def _find_by_id(wanted: pd.Index, samples: pd.Index | None) -> Indices:
    if samples is None:
        raise ValueError("This source has no sample IDs, so rows must be positions or a mask.")
    own, wanted = _comparable(samples, wanted, "rows")
    if not own.is_unique:
        repeated = listing(own[own.duplicated()].unique())
        raise ValueError(f"The table repeats the sample IDs {repeated}, so pick rows by position.")
    if (places := own.get_indexer(wanted)).min() < 0:
        raise ValueError(f"rows has IDs that are not in the table: {listing(wanted[places < 0])}.")
    return places


def _comparable(samples: pd.Index, labels: pd.Index, what: str) -> tuple[pd.Index, pd.Index]:
    """Put some labels in the form of a PLINK file's IDs, which are pairs of texts."""
    if list(samples.names) != ["FID", "IID"]:
        return samples, labels
    if labels.nlevels == 1:
        if labels.dtype.kind in "iu" and labels.name is None:
            raise ValueError(
                f"{what} is indexed by numbers, which may be sample IDs or old row numbers. If "
                "they are IDs, make them text or name the index, as with .rename_axis('IID'). If "
                "the rows are in the table's order, drop them with .reset_index(drop=True)."
            )
        people = samples.get_level_values(1)
        if people.nunique() < samples.nunique():
            raise ValueError(
                f"The IID {listing(people[people.duplicated()].unique())} occurs in several "
                f"families, so {what} must be indexed by both FID and IID."
            )
        return people, _as_text(labels, people, what)
    levels = zip(range(labels.nlevels), (0, 1), strict=False)
    texts = [_as_text(labels.get_level_values(k), samples.levels[j], what) for k, j in levels]
    return samples, pd.MultiIndex.from_arrays(texts)


def _as_text(labels: pd.Index, known: pd.Index, what: str) -> pd.Index:
    if labels.dtype.kind in "iuf" and len(padded := known[known.str.fullmatch(r"0\d+")]):
        raise ValueError(
            f"The table has IDs with leading zeros, such as {listing(padded[:1])}, but those of "
            f"{what} are numbers. Read them as text: pandas.read_csv takes dtype={{'IID': str}}."
        )
    return labels.astype(str)
