"""One validated study, whichever form it came in."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mqdi._inputs.columns import align_to_each_other, align_to_model, zero_columns
from mqdi._inputs.forms import Part, split_experiments, with_groups
from mqdi._inputs.labels import Labels, Mask
from mqdi._inputs.memory import require_memory
from mqdi._inputs.missing import incomplete_rows, missing_value_error, row_label
from mqdi._inputs.options import Options, check_flag, read_levels
from mqdi._inputs.structure import group_columns
from mqdi._inputs.tables import check_row_labels
from mqdi._messages import counted, quote, warn
from mqdi._solver.problem import Floats, Indices, Matrix


@dataclass(frozen=True, eq=False)
class Source:
    """The rows of one experiment as they were given, before any was left out."""

    n_rows: int
    n_incomplete: int
    row_labels: pd.Index | None
    stacked_rows: Indices | None
    groups: Indices | None = None


@dataclass(frozen=True, eq=False)
class Study:
    """Finite float64 data in the user's units, one entry for each experiment.

    The arrays may be the caller's own, so they must never be written to.

    Attributes
    ----------
    tables : (n_k, p), dense or CSR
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
    tables: tuple[Matrix, ...]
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
    def groups_as_given(self) -> list[Indices] | None:
        """The group of each row before any was left out, by experiment; None without groups."""
        groups = [source.groups for source in self.sources if source.groups is not None]
        return groups or None

    @property
    def groups(self) -> tuple[Indices, ...] | None:
        """The group of each row, numbered alike in all experiments; None without groups."""
        if (given := self.groups_as_given) is None:
            return None
        return tuple(codes[own] for codes, own in zip(given, self.subjects, strict=True))

    def split(self, train: Sequence[Indices], test: Sequence[Indices]) -> tuple["Study", "Study"]:
        """Take rows to fit and rows to score, with knots and centres learnt from the first."""
        return self.take(train), self.take(test)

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
        taken: dict[tuple[int, bytes], Any] = {}

        def take_from(arrays: tuple[Any, ...]) -> tuple[Any, ...]:
            keys = [(id(array), kept.tobytes()) for array, kept in zip(arrays, rows, strict=True)]
            for key, array, kept in zip(keys, arrays, rows, strict=True):
                if key not in taken:
                    is_whole = np.array_equal(kept, np.arange(array.shape[0]))
                    taken[key] = array if is_whole else array[kept]
            return tuple(taken[key] for key in keys)

        arrays = (self.tables, self.responses, self.row_weights, self.subjects)
        tables, responses, row_weights, subjects = map(take_from, arrays)
        return Study(self.labels, tables, responses, row_weights, subjects, self.sources)

    def with_quantiles(self, quantiles: Any) -> "Study":
        """Return the same data, to be fitted at other levels."""
        levels, level_form = read_levels(quantiles, self.labels.experiments)
        return replace(self, labels=replace(self.labels, levels=levels, level_form=level_form))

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


def read_study(
    X: Any, y: Any, sample_weight: Any, experiment: Any, options: Options, groups: Any = None
) -> Study:
    """Read training data in any of the four forms."""
    _require_response(y)
    form, parts = split_experiments(X, y, sample_weight, experiment)
    experiments = tuple(part.name for part in parts)
    levels, level_form = read_levels(options.quantiles, experiments)
    _check_memory(parts, sum(map(len, levels)))
    parts, columns, measured = align_to_each_other(parts, options.allow_absent)
    n_predictors = parts[0].table.values.shape[1]
    labels = Labels(form, experiments, levels, level_form, n_predictors, columns, measured)
    if options.terms is not None:
        labels = replace(labels, structure=group_columns(options.terms, labels.names(), None))
    return _usable_rows(labels, with_groups(form, parts, groups), options, has_model=False)


def read_study_like(
    X: Any,
    y: Any,
    sample_weight: Any,
    experiment: Any,
    groups: Any,
    *,
    fitted: Labels,
    options: Options,
    model_name: str,
) -> Study:
    """Read data for some or all of a model's experiments, in its order of them and of columns."""
    _require_response(y)
    form, parts = split_experiments(X, y, sample_weight, experiment, fitted)
    parts = align_to_model(with_groups(form, parts, groups), fitted, model_name)
    parts.sort(key=lambda part: fitted.experiments.index(part.name))
    present = [fitted.experiments.index(part.name) for part in parts]
    labels = replace(fitted.with_experiments(present), form=form)
    return _usable_rows(labels, parts, options, has_model=True)


def _require_response(y: Any) -> None:
    if y is None:
        raise ValueError("This call requires y to be passed, but the target y is None.")


def _check_memory(parts: list[Part], n_cells: int) -> None:
    tables = {id(part.table): part.table.values for part in parts}.values()
    stored = sum(table.size for table in tables)
    longest_side = max(max(table.shape) for table in tables)
    # The data and their scaled copy, and a vector along the longer side for every cell.
    require_memory(2 * stored + n_cells * longest_side, "This fit")


def _usable_rows(labels: Labels, parts: list[Part], options: Options, has_model: bool) -> Study:
    missing: dict[int, Mask] = {}
    ones: dict[int, Floats] = {}
    weights, kept, sources = [], [], []
    for part in parts:
        key, n_rows = id(part.table), len(part.response)
        if key not in missing:
            missing[key], ones[key] = incomplete_rows(part.table.values), np.ones(n_rows)
        weights.append(ones[key] if part.weights is None else _checked_weights(part))
        counts = weights[-1] > 0
        incomplete = counts & (missing[key] | ~np.isfinite(part.response))
        n_incomplete = int(np.count_nonzero(incomplete))
        if n_incomplete and not options.drop_incomplete:
            raise missing_value_error(part, incomplete, has_model)
        kept.append(np.flatnonzero(counts & ~incomplete))
        if len(kept[-1]) == 0:
            raise ValueError(f"Experiment {quote(part.name)} has no complete row.")
        sources.append(
            Source(n_rows, n_incomplete, part.table.rows, part.stacked_rows, part.groups)
        )
    study = Study(
        labels,
        tuple(part.table.values for part in parts),
        tuple(part.response for part in parts),
        tuple(weights),
        tuple(np.arange(source.n_rows) for source in sources),
        tuple(sources),
    )
    _report_dropped(study)
    is_whole = all(len(rows) == each.n_rows for rows, each in zip(kept, sources, strict=True))
    study = study if is_whole else study.take(kept)
    if options.weight_kind == "sampling":
        scaled = map_distinct(lambda weights: weights / weights.mean(), study.row_weights)
        study = replace(study, row_weights=scaled)
    return study


def _checked_weights(part: Part) -> Floats:
    wrong = ~(np.isfinite(part.weights) & (part.weights >= 0))
    if wrong.any():
        row = int(wrong.argmax())
        raise ValueError(
            f"sample_weight must be finite and at least 0; got {quote(part.weights[row])} in "
            f"experiment {quote(part.name)}, row {row_label(part, row)}."
        )
    if not part.weights.any():
        raise ValueError(f"sample_weight is zero in every row of experiment {quote(part.name)}.")
    return part.weights


def _report_dropped(study: Study) -> None:
    losses = [
        f"{source.n_incomplete} of {source.n_rows} in experiment {quote(name)}"
        for name, source in zip(study.labels.experiments, study.sources, strict=True)
        if source.n_incomplete
    ]
    if losses:
        total = counted(sum(study.n_dropped.values()), "incomplete row")
        warn(f"Dropped {total}: {', '.join(losses)}.")
