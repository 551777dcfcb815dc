"""One validated study, whichever form it came in."""

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mqdi._arrays import Floats, Indices, Mask
from mqdi._inputs.filling import relearn
from mqdi._inputs.labels import Labels
from mqdi._inputs.options import Options, check_flag, read_levels
from mqdi._inputs.tables import check_row_labels
from mqdi._messages import quote
from mqdi._statistics.independence import Independence
from mqdi._tables.arrays import zero_columns
from mqdi._tables.table import PredictorTable


@dataclass(frozen=True, eq=False)
class Source:
    """The rows of one experiment as they were given, before any was left out.

    `n_missing` counts the missing values of the incomplete rows, by their place in messages.
    `raw` holds the rows where a split must learn knots, centres or fill rules from them again.
    """

    n_rows: int
    n_incomplete: int
    row_labels: pd.Index | None
    stacked_rows: Indices | None
    n_missing: Counter[str]
    groups: Indices | None = None
    events: Mask | None = None
    fixed_effects: Indices | None = None
    offset: Floats | None = None
    raw: Any = None
    n_filled: int = 0


@dataclass(frozen=True, eq=False)
class Study:
    """Finite float64 data in the user's units, one entry for each experiment.

    The arrays may be the caller's own, so they must never be written to.

    Attributes
    ----------
    tables : (n_k, p)
        A predictor that an experiment did not measure is a column of zeros. Responses on the same
        rows hold the same object, here and in `row_weights`.
    row_weights : (n_k,)
        Positive: rows of zero weight are left out, as incomplete ones are. Sampling weights are
        scaled to a mean of one in each experiment.
    subjects : (n_k,)
        Each row's position in its experiment as given. In a paired study, equal numbers mean the
        same subject.
    """

    labels: Labels
    tables: tuple[PredictorTable, ...]
    responses: tuple[Floats, ...]
    row_weights: tuple[Floats, ...]
    subjects: tuple[Indices, ...]
    sources: tuple[Source, ...]

    @property
    def n_dropped(self) -> dict[Hashable, int]:
        """How many incomplete rows each experiment lost."""
        pairs = zip(self.labels.experiments, self.sources, strict=True)
        return {name: source.n_incomplete for name, source in pairs}

    @property
    def n_filled(self) -> dict[Hashable, int]:
        """How many values were filled in each experiment."""
        pairs = zip(self.labels.experiments, self.sources, strict=True)
        return {name: source.n_filled for name, source in pairs}

    @property
    def groups(self) -> tuple[Indices, ...] | None:
        """The group of each row, numbered alike in all experiments; None without groups."""
        return self._of_rows("groups")

    @cached_property
    def events(self) -> tuple[Mask, ...] | None:
        """True where a response was observed, by experiment; None if none is censored."""
        events = self._of_rows("events")
        return None if events is None or all(each.all() for each in events) else events

    @cached_property
    def fixed_effects(self) -> tuple[Indices, ...] | None:
        """The codes, (F, n_k), of the absorbed factors, which mean the same in all experiments."""
        codes = self._of_rows("fixed_effects")
        return codes and map_distinct(lambda each: np.ascontiguousarray(each.T), codes)

    @property
    def offsets(self) -> tuple[Floats, ...] | None:
        """What a formula's offsets took from each of `responses`; None without offsets."""
        return self._of_rows("offset")

    @property
    def table_rows(self) -> list[Indices]:
        """Where each experiment's rows are in its table as given, which may be a stacked one."""
        pairs = zip(self.subjects, self.sources, strict=True)
        return [own if s.stacked_rows is None else s.stacked_rows[own] for own, s in pairs]

    def _of_rows(self, field: str) -> Any:
        given = [getattr(source, field) for source in self.sources]
        return None if given[0] is None else _take_each(given, self.subjects)

    def split(self, train: Sequence[Indices], test: Sequence[Indices]) -> tuple["Study", "Study"]:
        """Take rows to fit and rows to score, with knots and fill rules learnt from the first."""
        whole, raws = self, [source.raw for source in self.sources]
        if raws[0] is not None and (self.labels.encoder or self.labels.fill_rules):
            labels, tables = relearn(self.labels, raws, _take_each(self.subjects, train))
            whole = replace(self, labels=labels, tables=_take_each(tables, self.subjects))
        return whole.take(train), whole.take(test)

    def with_columns(self, kept: Indices) -> "Study":
        """Narrow the study to the columns of some whole terms. Shared tables stay shared."""
        tables = map_distinct(lambda table: table[:, kept], self.tables)
        return replace(self, labels=self.labels.with_columns(kept), tables=tables)

    def without_values(self, unwanted: Mask) -> "Study":
        """Put zeros in some columns, so that no fit can use them."""
        return replace(self, tables=map_distinct(lambda t: zero_columns(t, unwanted), self.tables))

    def only(self, k: int) -> "Study":
        """Keep one experiment."""
        own = slice(k, k + 1)
        arrays: Any = (self.tables, self.responses, self.row_weights, self.subjects, self.sources)
        return Study(self.labels.with_experiments([k]), *(each[own] for each in arrays))

    def take(self, rows: Sequence[Indices]) -> "Study":
        """Keep, for each experiment, the rows at some positions, which may repeat."""
        arrays = (self.tables, self.responses, self.row_weights, self.subjects)
        tables, responses, row_weights, subjects = (_take_each(each, rows) for each in arrays)
        return Study(self.labels, tables, responses, row_weights, subjects, self.sources)

    def with_quantiles(self, quantiles: Any) -> "Study":
        """Return the same data, to be fitted at other levels."""
        levels, level_form = read_levels(quantiles, self.labels.experiments)
        return replace(self, labels=replace(self.labels, levels=levels, level_form=level_form))

    def independence(self, paired: bool | None, options: Options) -> Independence:
        """Say which rows are independent, by all that was declared of them."""
        design = self.is_paired(paired), self.groups, options.serial
        return Independence(
            self.subjects, self.row_weights, *design, options.weight_kind == "sampling"
        )

    def is_paired(self, paired: bool | None) -> bool:
        """Settle whether row i is one subject in every experiment, and check that it can be."""
        if paired is None:
            return self.labels.form == "responses"
        check_flag("paired", paired)
        if not paired:
            return False
        first, first_name = self.sources[0], quote(self.labels.experiments[0])
        for name, source in zip(self.labels.experiments, self.sources, strict=True):
            both = f"experiments {first_name} and {quote(name)}"
            if source.n_rows != first.n_rows:
                raise ValueError(
                    f"paired=True says that row i is the same subject in every experiment, but "
                    f"{both} have {first.n_rows} and {source.n_rows} rows."
                )
            own, other = source.row_labels, first.row_labels
            # Experiments cut from one table have unrelated labels, which prove nothing.
            if own is not None and other is not None and own.isin(other).any():
                check_row_labels(other, own, f"The paired {both}")
        return True


def map_distinct(function: Callable[[Any], Any], arrays: Sequence[Any]) -> tuple[Any, ...]:
    """Apply a function once to each distinct object, so that what was shared stays shared."""
    results = {key: function(each) for key, each in {id(a): a for a in arrays}.items()}
    return tuple(results[id(each)] for each in arrays)


def _take_each(arrays: Sequence[Any], rows: Sequence[Indices]) -> tuple[Any, ...]:
    """Take some rows of each array. What was shared stays shared, and what is whole is no copy."""
    taken: dict[tuple[int, bytes], Any] = {}
    keys = [(id(array), kept.tobytes()) for array, kept in zip(arrays, rows, strict=True)]
    for key, array, kept in zip(keys, arrays, rows, strict=True):
        if key not in taken:
            is_whole = np.array_equal(kept, np.arange(array.shape[0]))
            taken[key] = array if is_whole else array[kept]
    return tuple(taken[key] for key in keys)
