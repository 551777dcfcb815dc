"""Unpenalised fits of many subsets, and the levels at which they can be made."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mqdi._arrays import Floats, Indices
from mqdi._censoring.pilot import sample_of
from mqdi._censoring.portnoy import COARSE_STEP, fit_portnoy
from mqdi._censoring.redistribution import censored_rows
from mqdi._selection.candidates import Candidates, Subset
from mqdi._solver.narrow import NarrowSolver
from mqdi._solver.problem import Problem
from mqdi._statistics.censored_loss import CensoredRows
from mqdi._statistics.censoring import censored_quantiles, visible_limit

# A level this close to the limit that censoring sets would nearly repeat the limit's scores.
_SAME_LEVEL = 1e-3


class SubsetFit(NamedTuple):
    """A subset's fit, by experiment, with a row for each level.

    The slopes come in the order of their columns. They and the residuals are NaN at a level that
    censoring hides in this fit, but the rank scores are always finite.
    """

    slopes: list[Floats]
    residuals: list[Floats]
    scores: list[Floats]


class Refitter:
    """Keeps one solver on a small pool of terms, so that each fit starts from the last."""

    def __init__(self, problem: Problem, terms: Candidates, n_threads: int) -> None:
        self._problem, self._terms, self._n_threads = problem, terms, n_threads
        self._pool: Subset | None = None
        self._likely: Subset = frozenset()
        self._last: tuple[Subset, SubsetFit] | None = None

    def expect(self, terms: Indices) -> None:
        """Name the terms worth a place in the pool when it is next drawn up."""
        self._likely = frozenset(terms.tolist())

    def cell_losses(self, subset: Subset) -> Floats:
        """Return each cell's least loss, on the objective's scale."""
        places = self._places(subset)
        return self._solver.loss(places)

    def fit(self, subset: Subset) -> SubsetFit:
        """Fit the subset."""
        if self._last is None or self._last[0] != subset:
            self._last = subset, self._fit(subset)
        return self._last[1]

    def _fit(self, subset: Subset) -> SubsetFit:
        places = self._places(subset)
        fit = self._solver.fit(places)
        slopes = [each[:, 1:] for each in fit.coefficients]
        return SubsetFit(slopes, fit.residuals, fit.scores)

    def _places(self, subset: Subset) -> Indices:
        if self._pool is None or not subset <= self._pool:
            self._pool = subset | self._likely
            self._columns = self._terms.columns_of(self._pool)
            narrow = self._problem.with_predictors(self._columns)
            self._solver = NarrowSolver(narrow, self._n_threads)
        return self._columns.searchsorted(self._terms.columns_of(subset))


class CensoredRefitter(Refitter):
    """Fits each subset afresh, by Portnoy's method."""

    def cell_losses(self, subset: Subset) -> Floats:
        """Return the expected losses. At a hidden level a subset gains nothing on a constant."""
        problem, totals = self._problem, []
        residuals = self.fit(subset).residuals
        for each, rows, own in zip(problem.experiments, self._rows, residuals, strict=True):
            constants = censored_quantiles(*sample_of(each), each.levels, str(problem.censoring))
            fitted = np.where(np.isnan(own.T), constants, (each.response - own).T)
            losses = rows.loss(fitted.clip(-each.reach, each.reach), each.levels)
            totals.append(each.loss_weight * (each.row_weights @ losses))
        return np.concatenate(totals)

    @cached_property
    def _rows(self) -> list[CensoredRows]:
        return [censored_rows(self._problem, each) for each in self._problem.experiments]

    def _fit(self, subset: Subset) -> SubsetFit:
        columns, censoring = self._terms.columns_of(subset), str(self._problem.censoring)
        result = SubsetFit([], [], [])
        for each in self._problem.experiments:
            table = each.design.columns(np.append(0, columns + 1))
            fit = fit_portnoy(table, *sample_of(each), each.levels, censoring, COARSE_STEP)
            result.slopes.append(fit.coefficients[:, 1:])
            result.residuals.append(each.response - fit.coefficients @ table.T)
            result.scores.append(fit.scores)
        return result


def make_refitter(problem: Problem, terms: Candidates, n_threads: int) -> Refitter:
    """Return the kind of refitter that the problem's responses need."""
    return (Refitter if problem.censoring is None else CensoredRefitter)(problem, terms, n_threads)


def at_visible_levels(problem: Problem) -> Problem:
    """Replace the levels that censoring hides by the last that the Kaplan-Meier curve reaches.

    Its rank scores use every event, so the tests lose nothing that can be seen.
    """
    if problem.censoring is None:
        return problem
    experiments = []
    for each in problem.experiments:
        limit = visible_limit(*sample_of(each), problem.censoring)
        margins = (limit - each.levels) * (1 if problem.censoring == "right" else -1)
        if margins.min() < 0 and 0 < limit < 1:
            each = replace(each, levels=np.append(each.levels[margins > _SAME_LEVEL], limit))
        experiments.append(each)
    return replace(problem, experiments=tuple(experiments))
