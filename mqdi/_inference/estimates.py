"""The numbers behind an `Inference`: its estimates, what they identify, and their covariance.

An inference is pickled with these records, so their names and fields must stay.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from mqdi._arrays import Floats, Indices, Mask
from mqdi._inference.coding import Coding, FactorLevels, changes_along
from mqdi._inputs.memory import require_memory
from mqdi._results.frames import INTERCEPT, label_index


class ClusteredRows(NamedTuple):
    """An experiment's predictors, as far as the degrees of freedom of a contrast depend on them.

    Attributes
    ----------
    loadings : (n, d)
        The effect of each row's error on the coefficients, were the density the same everywhere.
    clusters : (n,)
    most_df
        The bound that a series puts on the degrees of freedom; else infinity.
    """

    loadings: Floats
    clusters: Indices
    most_df: float


@dataclass(frozen=True, eq=False)
class ExperimentEstimates:
    """One experiment's fits at M levels.

    Attributes
    ----------
    values : (M, d)
        One of the optima. Only the functions of it that `coding` identifies have a meaning.
    unmeasured : (d, any) for each level
        The directions in which the error is unknown. They include the unidentified ones.
    density_df : (M,)
        How much the densities rest on; see `densities.density_df`.
    working_variances : (M, d)
        Steady guesses at the variances, right up to a factor that similar experiments share.
    hidden_levels
        The positions of the levels that censoring hides. Their `values` are zeros.
    least_squares : (d,), or None
        The coefficients of the mean, which plots show for comparison.
    factor
        Any term that has coefficients beside the d of `coding`.
    """

    name: Hashable
    levels: Floats
    coding: Coding
    values: Floats
    n_rows: float
    residual_df: float
    unmeasured: list[Floats]
    density_df: Floats
    working_variances: Floats
    rows: ClusteredRows | None
    hidden_levels: tuple[int, ...] = ()
    least_squares: Floats | None = None
    factor: FactorLevels | None = None

    def unidentified(self, m: int) -> Floats:
        """Return the directions, (d, any), in which the fit at one level is unknown."""
        return (
            np.eye(len(self.coding.names)) if m in self.hidden_levels else self.coding.unidentified
        )

    def with_factor(self, slopes: Floats) -> tuple[list[Hashable], Floats, Mask]:
        """Merge the `factor` into some `slopes`, (M, d), in the order of the user's columns.

        Return the names, the values, and a mark on the d that were given.
        """
        coding, factor = self.coding, self.factor
        if factor is None:
            return coding.names, slopes, np.ones(len(coding.names), bool)
        own = factor.coefficients(factor.intercepts)
        changes = changes_along(factor.coefficients(factor.means), coding, coding.unidentified)
        own[changes.any(axis=1)] = np.nan
        leading, listed = [INTERCEPT] * factor.has_intercept, np.flatnonzero(factor.is_listed)
        names = [*coding.names, *leading, *(factor.names[j] for j in listed)]
        order = np.r_[coding.positions, [-1] * len(leading), factor.positions[listed]].argsort()
        values = np.hstack([slopes, own.T])[:, order]
        return [names[j] for j in order], values, order < len(coding.names)


class CovarianceBlock(NamedTuple):
    """The covariance of the coefficients at some places, which are independent of the rest.

    `stabilised` has steadier densities than quantreg's, or is `reported` itself.
    """

    places: Indices
    reported: Floats
    stabilised: Floats


class CellPart(NamedTuple):
    """The weights, (q, d), that some contrasts put on one cell, and their columns among all."""

    experiment: ExperimentEstimates
    level: int
    block: int
    weights: Floats
    columns: slice


@dataclass(frozen=True, eq=False)
class Estimates:
    """All D coefficients, by experiment, level and column.

    Attributes
    ----------
    n_resamples
        The size of the bootstrap, or None for a sandwich.
    is_smoothed
        Whether the densities are those of smoothed refits, whose noise every interval allows for.
    imputations : (m, D), or None
        How the estimates from m imputed tables differ, scaled so that the cross-product is their
        part of the covariance. The `blocks` hold the part within tables.
    """

    experiments: list[ExperimentEstimates]
    blocks: list[CovarianceBlock]
    n_resamples: int | None
    is_smoothed: bool = False
    imputations: Floats | None = None

    @cached_property
    def values(self) -> Floats:
        """The coefficients, identified or not."""
        return self.flatten([each.values for each in self.experiments])

    @cached_property
    def index(self) -> pd.MultiIndex:
        """The labels of the coefficients."""
        return _label(self.experiments, [each.coding.names for each in self.experiments])

    @cached_property
    def listed(self) -> tuple[pd.Series, Mask]:
        """What the user sees, with any absorbed factor's coefficients; and a mark on the D."""
        values = np.where(self.is_identified, self.values, np.nan)
        if all(each.factor is None for each in self.experiments):
            return pd.Series(values, self.index, name="coefficient"), np.ones(len(values), bool)
        parts = np.split(values, np.cumsum([each.values.size for each in self.experiments[:-1]]))
        pairs = zip(self.experiments, parts, strict=True)
        merged = [each.with_factor(own.reshape(each.values.shape)) for each, own in pairs]
        index = _label(self.experiments, [names for names, *_ in merged])
        series = pd.Series(self.flatten([own for _, own, _ in merged]), index, name="coefficient")
        return series, np.concatenate([np.tile(marks, len(own)) for _, own, marks in merged])

    @cached_property
    def cells(self) -> list[tuple[ExperimentEstimates, int, Indices]]:
        """Each cell's experiment, the position of its level, and the places of its coefficients."""
        cells, start = [], 0
        for each in self.experiments:
            places = start + np.arange(each.values.size).reshape(each.values.shape)
            cells += [(each, m, own) for m, own in enumerate(places)]
            start += each.values.size
        return cells

    @cached_property
    def cell_of(self) -> Indices:
        """The cell of each coefficient."""
        return np.repeat(np.arange(len(self.cells)), [len(places) for *_, places in self.cells])

    @cached_property
    def density_df(self) -> Floats:
        """The `density_df` of each coefficient's cell."""
        return np.array([each.density_df[m] for each, m, _ in self.cells])[self.cell_of]

    @cached_property
    def block_of(self) -> Indices:
        """The block of each coefficient, or -1 where its experiment could not be fitted."""
        numbers = np.full(len(self.values), -1)
        for number, block in enumerate(self.blocks):
            numbers[block.places] = number
        return numbers

    @cached_property
    def is_identified(self) -> Mask:
        """Whether each coefficient has an estimate."""
        return self._mark_free([each.unidentified(m) for each, m, _ in self.cells])

    @cached_property
    def is_measured(self) -> Mask:
        """Whether each coefficient has a standard error too."""
        return self._mark_free([each.unmeasured[m] for each, m, _ in self.cells])

    @property
    def columns(self) -> Indices:
        """The places in the user's table of the columns that are listed for some experiment."""
        found = [each.coding.positions for each in self.experiments]
        found += [e.factor.positions[e.factor.is_listed] for e in self.experiments if e.factor]
        return np.unique(np.concatenate([np.empty(0, np.int64), *found]))

    @property
    def is_clustered(self) -> bool:
        """Whether the covariance is from clusters, and not from the theory of independent rows."""
        return any(each.rows is not None for each in self.experiments)

    @property
    def errors(self) -> Floats:
        """The standard errors, with NaN where there is none."""
        variances = np.sum(self.between(np.arange(len(self.values))) ** 2, axis=0)
        for block in self.blocks:
            variances[block.places] += np.diag(block.reported)
        return np.where(self.is_measured, np.sqrt(np.maximum(variances, 0)), np.nan)

    @property
    def least_squares(self) -> pd.Series | None:
        """The coefficients of the mean, by experiment and predictor; None where there are none."""
        firsts = [(places, each.least_squares) for each, m, places in self.cells if m == 0]
        if not (found := [pair for pair in firsts if pair[1] is not None]):
            return None
        places, values = map(np.concatenate, zip(*found, strict=True))
        values = np.where(self.is_identified[places], values, np.nan)
        return pd.Series(values, index=self.index[places].droplevel("quantile"))

    def covariance(self, places: Indices, is_stabilised: bool = False) -> Floats:
        """Return the covariance of the coefficients at some places, measured or not."""
        matrix = self.within(places, is_stabilised)
        if len(between := self.between(places)):
            matrix += between.T @ between
        return matrix

    def between(self, places: Indices) -> Floats:
        """Return the `imputations` at some places; no rows where nothing was imputed."""
        return (
            np.empty((0, len(places))) if self.imputations is None else self.imputations[:, places]
        )

    def within(self, places: Indices, is_stabilised: bool = False) -> Floats:
        """Return the part of the covariance that complete data would have too."""
        require_memory(2 * len(places) ** 2, "The covariance")
        matrix, numbers = np.zeros((len(places), len(places))), self.block_of[places]
        for number in np.unique(numbers[numbers >= 0]):
            block, own = self.blocks[number], np.flatnonzero(numbers == number)
            within = block.places.searchsorted(places[own])
            source = block.stabilised if is_stabilised else block.reported
            matrix[np.ix_(own, own)] = source[np.ix_(within, within)]
        return matrix

    def cell_parts(self, matrix: Floats, places: Indices) -> Iterator[CellPart]:
        """Cut contrasts of the coefficients at some increasing places into their cells."""
        numbers, starts, counts = np.unique(
            self.cell_of[places], return_index=True, return_counts=True
        )
        for number, start, count in zip(numbers, starts, counts, strict=True):
            (each, m, own), columns = self.cells[number], slice(start, start + count)
            weights = np.zeros((len(matrix), len(own)))
            weights[:, places[columns] - own[0]] = matrix[:, columns]
            yield CellPart(each, m, int(self.block_of[own[0]]), weights, columns)

    @staticmethod
    def flatten(arrays: list[Floats]) -> Floats:
        """Join each experiment's (M, d) numbers into one for each coefficient."""
        return np.concatenate([np.empty(0), *(each.ravel() for each in arrays)])

    def _mark_free(self, directions: list[Floats]) -> Mask:
        marks = np.ones(len(self.values), bool)
        for (each, _, places), own in zip(self.cells, directions, strict=True):
            if own.size:
                marks[places] = ~changes_along(np.eye(len(places)), each.coding, own).any(axis=1)
        return marks


def _label(
    experiments: Sequence[ExperimentEstimates], names: Sequence[Sequence[Hashable]]
) -> pd.MultiIndex:
    """Label each experiment's cells, each with that experiment's `names`."""
    # Codes in order of appearance let pandas look up a cell without sorting the labels.
    numbers: list[dict[Hashable, int]] = [{}, {}, {}]
    codes = [np.empty((3, 0), np.int64)]
    for each, own in zip(experiments, names, strict=True):
        parts = zip(numbers, ([each.name], each.levels.tolist(), own), strict=True)
        found = [[seen.setdefault(key, len(seen)) for key in keys] for seen, keys in parts]
        codes.append(np.reshape(np.meshgrid(*found, indexing="ij"), (3, -1)))
    levels, titles = [*map(label_index, numbers)], ["experiment", "quantile", "predictor"]
    return pd.MultiIndex(levels, [*np.hstack(codes)], names=titles, verify_integrity=False)
