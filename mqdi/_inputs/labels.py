"""The names of a study's experiments, levels and predictors."""

import itertools
import numbers
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from mqdi._arrays import Floats, Indices, Mask
from mqdi._inputs.formulas.encoder import Encoder
from mqdi._inputs.structure import TermStructure, as_list
from mqdi._messages import close_names, counted, listing, quote
from mqdi._solver.terms import Terms
from mqdi._tables.filling import FillRule

Form: TypeAlias = Literal["single", "responses", "stacked", "separate"]


@dataclass(frozen=True, eq=False)
class Labels:
    """All that a result needs to know of its study, and none of the data.

    Attributes
    ----------
    form
        The form that the data came in.
    levels : one array for each experiment, in the user's order
    level_form
        How `quantiles` was given, which settles the shapes of results.
    columns : (p,) objects, or None where the predictors came without names
    measured : (K, p), or None where every experiment has every predictor
    structure
        The terms and their names, or None where each column is a term. Read `terms`.
    encoder
        What makes the columns from a table with factors, or by a formula.
    roles
        The columns that the fit named as `experiment`, `groups`, `sample_weight` or `event`.
    allows_intercept
        False where the columns were coded for a model without one.
    declared
        Which of `sample_weight`, `groups` and `event` the fit was given, and asks of later data.
    censoring
        "right" or "left" where events were declared.
    events_from_one
        The experiments whose events were coded as 1 and 2.
    absorbed_levels
        Stands in for the encoder in labels that were narrowed to some columns. Read `absorbed`.
    lazy_coding
        The `LazyCoding` of lazy tables that had covariates or alleles.
    fill_rules
        With `fill_missing`, what fills each experiment's gaps.
    """

    form: Form
    experiments: tuple[Hashable, ...]
    levels: tuple[Floats, ...]
    level_form: Literal["number", "sequence", "dict"]
    n_predictors: int
    columns: np.ndarray | None
    measured: Mask | None
    # Pickles of earlier releases lack the fields below, and so get these defaults.
    structure: TermStructure | None = None
    encoder: Encoder | None = None
    roles: Mapping[str, str] | None = None
    allows_intercept: bool = True
    declared: tuple[str, ...] = ()
    censoring: str | None = None
    events_from_one: tuple[Hashable, ...] = ()
    absorbed_levels: Mapping[Hashable, pd.Index] | None = None
    lazy_coding: Any = None
    fill_rules: tuple[FillRule, ...] | None = None

    @property
    def variables(self) -> np.ndarray | None:
        """The names of the table's own columns that the predictors are made of, if it had any."""
        return self.columns if self.encoder is None else self.encoder.variables

    @property
    def absorbed(self) -> dict[Hashable, pd.Index]:
        """The levels of each fixed effect, by its name."""
        if self.encoder is None:
            return dict(self.absorbed_levels or {})
        return {each.name: each.levels for each in self.encoder.fixed_effects}

    @property
    def terms(self) -> Terms:
        """Which columns enter and leave together."""
        if self.structure is None:
            return Terms.one_per_column(self.n_predictors)
        return self.structure.terms

    @property
    def cell_slices(self) -> list[slice]:
        """Each experiment's cells, which are numbered by experiment and then by level."""
        ends = itertools.accumulate(map(len, self.levels), initial=0)
        return [slice(*each) for each in itertools.pairwise(ends)]

    @property
    def cells(self) -> list[tuple[Hashable, float]]:
        """The experiment and level of each cell."""
        pairs = zip(self.experiments, self.levels, strict=True)
        return [(name, level) for name, levels in pairs for level in levels.tolist()]

    @property
    def quantiles(self) -> Floats:
        """The levels: (M,), or (K, M) where they were given by experiment."""
        if self.level_form == "dict":
            return self.by_experiment(np.concatenate(self.levels))
        return self.levels[0].copy()

    def by_experiment(self, values: Floats, axis: int = 0) -> Floats:
        """Split an axis of cells into (K, M), with NaN where an experiment has fewer levels."""
        counts = [len(levels) for levels in self.levels]
        shape = (*values.shape[:axis], len(counts), max(counts), *values.shape[axis + 1 :])
        if min(counts) == max(counts):
            return values.reshape(shape)
        padded = np.full(shape, np.nan)
        padded[(slice(None),) * axis + (self._has_level,)] = values
        return padded

    def by_cell(self, values: Floats) -> Floats:
        """Undo `by_experiment` on the two leading axes."""
        return values[self._has_level]

    @property
    def _has_level(self) -> Mask:
        counts = np.array([len(levels) for levels in self.levels])
        return np.arange(counts.max()) < counts[:, None]

    def names(self, predictors: Iterable[int] | None = None) -> list[Hashable]:
        """Name the predictors at some positions, or all; nameless ones are x0, x1, ..."""
        return predictor_names(
            self.columns, range(self.n_predictors) if predictors is None else predictors
        )

    def term_names(self, terms: Iterable[int] | None = None) -> list[Hashable]:
        """Name some terms, or all."""
        if self.structure is None:
            return self.names(terms)
        names = self.structure.names
        return names.tolist() if terms is None else [names[term] for term in terms]

    def term_positions(self, terms: Any, option: str) -> Indices:
        """Find terms given by name. Where each column is a term, positions and masks will do."""
        if self.structure is None:
            return self.positions(terms, option)
        return self.structure.find(as_list(terms), self.names(), option)

    def whole_terms(self, terms: Any, option: str) -> Indices:
        """Find the columns of the terms given, and of their margins."""
        found = self.term_positions(terms, option)
        if self.structure is None:
            return found
        return self.terms.columns(self.terms.with_margins(found))

    def with_experiments(self, kept: list[int]) -> "Labels":
        """Narrow the labels to the experiments at some positions."""
        return replace(
            self,
            experiments=tuple(self.experiments[k] for k in kept),
            levels=tuple(self.levels[k] for k in kept),
            measured=None if self.measured is None else self.measured[kept],
            fill_rules=self.fill_rules and tuple(self.fill_rules[k] for k in kept),
        )

    def with_columns(self, kept: Indices) -> "Labels":
        """Narrow the labels to the columns of some whole terms, which keep their names."""
        return replace(
            self,
            n_predictors=len(kept),
            columns=np.fromiter(self.names(kept), object),
            measured=None if self.measured is None else self.measured[:, kept],
            structure=None if self.structure is None else self.structure.restricted(kept),
            encoder=None,
            fill_rules=None,
            absorbed_levels=self.absorbed,
        )

    def positions(self, predictors: Any, option: str) -> Indices:
        """Find predictors given as names, as positions or as a mask, which may have labels."""
        if is_labelled(predictors) and (flags := dict(predictors.items())):
            marks = list(flags.values())
            if all(isinstance(each, bool | np.bool_) for each in marks):
                return self.positions(list(predictors.keys()), option)[marks]
        wanted = as_list(predictors)
        if wanted and all(isinstance(each, bool | np.bool_) for each in wanted):
            if len(wanted) != self.n_predictors:
                raise ValueError(
                    f"{option} is a mask of length {len(wanted)}, but there are "
                    f"{counted(self.n_predictors, 'predictor')}."
                )
            return np.flatnonzero(wanted)
        names = self.names()
        lookup: dict[Hashable, int] = {name: j for j, name in enumerate(names)}
        # Where names are integers too, an integer can only safely mean a name.
        if not any(isinstance(name, numbers.Integral) for name in names):
            lookup.update({j: j for j in range(self.n_predictors)})
        if unknown := [each for each in wanted if each not in lookup]:
            raise ValueError(
                f"{option} names predictors that are not in X: {listing(unknown)}. "
                + close_names(unknown[0], names, "X has")
            )
        found = pd.Index([lookup[each] for each in wanted], dtype=np.int64)
        if not found.is_unique:
            raise ValueError(f"{option} repeats {listing(self.names(found[found.duplicated()]))}.")
        return found.to_numpy(copy=True)


def predictor_names(columns: Any, predictors: Iterable[int]) -> list[Hashable]:
    """Name the predictors at some positions, given their column labels or None."""
    return [f"x{j}" if columns is None else columns[j] for j in predictors]


def is_keyed(value: Any) -> bool:
    """Tell whether an option is given by name."""
    return isinstance(value, Mapping | pd.Series)


def is_labelled(value: Any) -> bool:
    """Tell whether something that may be a plain sequence has labels, and not just a numbering."""
    if isinstance(value, pd.Series):
        return not value.index.equals(pd.RangeIndex(len(value)))
    return isinstance(value, Mapping)


def in_experiment_order(values: Any, experiments: Sequence[Hashable], what: str) -> list[Any]:
    """List one value for each experiment, from a dict by name or a sequence in their order."""
    if not is_keyed(values):
        if len(values) != len(experiments):
            raise ValueError(
                f"{what} has length {len(values)}, but needs one entry for each experiment: "
                f"{listing(experiments)}."
            )
        return list(values)
    by_name = dict(values.items())
    missing = [name for name in experiments if name not in by_name]
    extra = [name for name in by_name if name not in experiments]
    if missing or extra or len(by_name) < len(values):
        raise ValueError(
            f"{what} must have one entry for each experiment: {listing(experiments)}."
            + (f" It lacks {listing(missing)}." if missing else "")
            + (f" It also has {listing(extra)}." if extra else "")
        )
    return [by_name[name] for name in experiments]


def of_experiment(what: str, name: Hashable) -> str:
    """Name one experiment's part of an argument."""
    return f"{what} of experiment {quote(name)}"
