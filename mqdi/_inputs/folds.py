"""Read `cv` and `test_size`, which say how to split a study's rows."""

import math
import numbers
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import zip_longest
from typing import Any

import numpy as np
from sklearn.model_selection import BaseShuffleSplit, GroupKFold, KFold, PredefinedSplit

from mqdi._arrays import Indices
from mqdi._inputs.options import check_count, check_number
from mqdi._inputs.study import Study
from mqdi._messages import counted, quote, warn
from mqdi._statistics.folds import Fold, fold_of, pools, split_at_run
from mqdi._statistics.independence import Independence


class _Runs(KFold):
    """Folds of consecutive rows, whose neighbours are neither fitted nor scored."""

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Indices, Indices]]:
        for _, test in super().split(X):
            yield split_at_run(np.arange(len(X)), test[0], len(test))


def make_folds(study: Study, cv: Any, independence: Independence) -> list[Fold]:
    """Split a study by a number of folds, a scikit-learn splitter, or a list of splits."""
    has_groups, serial = independence.groups is not None, independence.is_serial
    if isinstance(cv, numbers.Number):
        splitter = _Runs if serial else GroupKFold if has_groups else KFold
        cv = splitter(check_count("cv", cv, at_least=2))
    elif serial and (getattr(cv, "shuffle", False) or isinstance(cv, BaseShuffleSplit)):
        raise ValueError(
            "serial=True says that neighbouring rows are dependent, but cv shuffles them, which "
            "would put neighbours on both sides of a split. Pass a number of folds."
        )
    if isinstance(cv, str | Mapping) or not (hasattr(cv, "split") or isinstance(cv, Iterable)):
        raise ValueError(
            "cv must be a number of folds, a scikit-learn splitter, or a list of (train, test) "
            f"row positions; got {quote(cv)}."
        )
    if isinstance(cv, PredefinedSplit) or not hasattr(cv, "split"):
        if has_groups:
            warn("groups has no effect where cv lists the rows of each split.")
        folds = _listed_folds(study, cv, independence.is_paired)
    else:
        folds = _split(study, cv, independence)
    folds = [fold for fold in folds if any(map(len, fold.test))]
    if not folds:
        raise ValueError("cv holds out no rows. If it is a generator, pass a list in its place.")
    for number, fold in enumerate(folds):
        for name, rows in zip(study.labels.experiments, fold.train, strict=True):
            if len(rows) == 0:
                raise ValueError(
                    f"Split {number} of cv leaves experiment {quote(name)} no rows to fit."
                )
    return folds


def _split(study: Study, splitter: Any, independence: Independence) -> list[Fold]:
    # The splitter's samples are rows or subjects, but in a series the units, in time order.
    samples = (independence if independence.is_serial else replace(independence, groups=None)).units
    group_of = np.zeros(1 + max(each.max() for each in samples), np.int64)
    group_of[np.concatenate(samples)] = np.concatenate(independence.units)
    together, by_pool = independence.shares_units, []
    for name, pool in zip(study.labels.experiments, pools(samples, together), strict=False):
        groups = None if independence.groups is None else group_of[pool]
        try:
            splits = splitter.split(pool[:, None], None, groups)
            by_pool.append((pool, [(pool[train], pool[test]) for train, test in splits]))
        except (TypeError, ValueError) as error:
            unit = "group" if independence.is_serial and groups is not None else "row"
            what = "the study" if together else f"experiment {quote(name)}"
            raise ValueError(
                f"cv cannot split the {counted(len(pool), unit)} of {what}: {error}"
            ) from error
    # Leaving one out gives a small experiment fewer splits; in the rest it is fitted whole.
    whole = [(pool, pool[:0]) for pool, _ in by_pool]
    return [
        fold_of(samples, [split or rest for split, rest in zip(each, whole, strict=True)])
        for each in zip_longest(*(splits for _, splits in by_pool))
    ]


def _listed_folds(study: Study, cv: Any, is_paired: bool) -> list[Fold]:
    """Read positions that refer to the rows of X as given."""
    sizes = [source.n_rows for source in study.sources]
    if study.labels.form != "stacked" and len(set(sizes)) > 1:
        raise ValueError(
            "cv lists row positions, but the experiments are of different sizes. Pass a number "
            "of folds or a splitter, or stack the experiments in one table."
        )
    n_rows = sum(sizes) if study.labels.form == "stacked" else sizes[0]
    is_predefined, folds = isinstance(cv, PredefinedSplit), []
    if is_predefined and len(cv.test_fold) < n_rows:
        warn(
            f"cv has a fold number for {len(cv.test_fold):,} rows, but X has {n_rows:,}, so its "
            "last rows are neither fitted nor scored. Number all rows of X, even incomplete ones."
        )
    for split in cv.split() if is_predefined else cv:
        try:
            train, test = split
            sides = [np.arange(n_rows)[np.asarray(rows)] for rows in (train, test)]
        except (IndexError, TypeError, ValueError) as error:
            raise ValueError(
                f"cv must list (train, test) pairs of positions among the {n_rows} rows of X. For "
                "a fold number for each row, pass sklearn.model_selection.PredefinedSplit(numbers)."
            ) from error
        folds.append(fold_of(study.table_rows, [sides]))
        if is_paired and study.labels.form == "stacked":
            train, test = (np.concatenate([*map(np.take, study.subjects, s)]) for s in folds[-1])
            if np.isin(test, train).any():
                raise ValueError(
                    "cv fits and scores the same subject, in experiments that are paired."
                )
    return folds


def read_test_size(
    study: Study, test_size: Any, independence: Independence
) -> Callable[[int], int]:
    """Return how many of n units to hold out, having checked that enough are on both sides."""
    if check_number("test_size", test_size, above=0) >= 1:
        check_count("test_size, unless it is a share below 1,", test_size, at_least=1)
    # One row can only be fitted exactly, whatever the model.
    unit, fewest = ("row", 2) if independence.groups is None else ("group", 1)
    drawn_from = pools(independence.units, independence.shares_units)
    for k, name in enumerate(study.labels.experiments):
        n_pooled = len(drawn_from[k % len(drawn_from)])
        # Groups that span experiments need not be in all of them.
        n_units = len(study.responses[k]) if unit == "row" else n_pooled
        if (n_test := _n_held_out(test_size, n_pooled)) < 1 or n_units - n_test < fewest:
            raise ValueError(
                f"test_size={quote(test_size)} leaves out {counted(n_test, unit)}, but experiment "
                f"{quote(name)} has {n_units}. It needs at least 1 to score and {fewest} to fit."
            )
    return partial(_n_held_out, test_size)


def _n_held_out(test_size: float, n_units: int) -> int:
    # Without the rounding, 0.07 of 100 rows would be 7.000000000000001, and so 8.
    return int(test_size) if test_size >= 1 else math.ceil(round(test_size * n_units, 9))
