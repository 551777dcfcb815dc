"""What a solver of all cells returns, and what the reweighting needs of such a solver."""

from typing import NamedTuple, Protocol

import numpy as np

from mqdi._arrays import Floats, Indices
from mqdi._solver.criterion import SizeCap
from mqdi._solver.problem import Problem
from mqdi._statistics.absorption import level_quantiles
from mqdi._statistics.quantiles import check_loss


class Fit(NamedTuple):
    """The non-zero coefficients of all cells, in the solver's units.

    Attributes
    ----------
    cells, columns, values : one entry for each non-zero coefficient, ordered by cell
        Column 0 is the intercept, and column 1 + j is predictor j.
    loss, gap : (cells,)
        Each cell's term of the objective, and its duality gap on the same scale.
    converged : bool
        Whether the solver finished in every cell; for the simplex, with a certificate.
    minor_effects : (cells, r), with absorbed factors
        The coefficients of each experiment's `Absorption.minor_columns`, padded on the right.
    """

    cells: Indices
    columns: Indices
    values: Floats
    loss: Floats
    gap: Floats
    converged: bool
    minor_effects: Floats | None = None

    def group_norms(self, problem: Problem) -> Floats:
        """Return each term's L1 norm over all its columns and cells, as the penalty sees it."""
        units = problem.column_units[problem.cell_experiments[self.cells], self.columns]
        norms = np.bincount(self.columns, np.abs(self.values) * units, 1 + problem.n_predictors)
        if problem.grouping is not None:
            return np.bincount(problem.grouping.of_column, norms[1:]).astype(float, copy=False)
        return norms[1:].astype(float, copy=False)

    def fitted(self, problem: Problem, k: int) -> Floats:
        """Return one experiment's fitted values, (M, n), with any absorbed effects."""
        fitted, absorbed = self._from_columns(problem, k), problem.experiments[k].absorbed
        if absorbed is not None:
            for effects, codes in zip(self.effects(problem, k, fitted), absorbed, strict=True):
                fitted += effects[:, codes]
        return fitted

    def effects(self, problem: Problem, k: int, from_columns: Floats | None = None) -> list[Floats]:
        """Return the effects, (M, levels), of each factor that an experiment absorbs.

        Given the rest of the fit, a unit's effect is a quantile of its residuals.
        """
        each = problem.experiments[k]
        absorption = each.absorption
        assert absorption is not None
        assert self.minor_effects is not None
        minor = self.minor_effects[problem.cells_of(k), : absorption.minor_columns.shape[1]].T
        from_columns = self._from_columns(problem, k) if from_columns is None else from_columns
        residuals = each.response - from_columns - (absorption.minor_columns @ minor).T
        units, cells = (
            absorption.codes[absorption.major],
            (residuals, each.cell_weights, each.levels),
        )
        major = [level_quantiles(r, w, units, level) for r, w, level in zip(*cells, strict=True)]
        effects = [by_level.T for by_level in absorption.by_minor_level(minor)]
        effects.insert(absorption.major, np.array(major))
        return effects

    def _from_columns(self, problem: Problem, k: int) -> Floats:
        each, cells = problem.experiments[k], problem.cells_of(k)
        own = (self.cells >= cells.start) & (self.cells < cells.stop)
        coefficients = np.zeros((1 + problem.n_predictors, len(each.levels)))
        coefficients[self.columns[own], self.cells[own] - cells.start] = self.values[own]
        return np.ascontiguousarray((each.design.table @ coefficients).T)

    def bounded_loss(self, problem: Problem) -> Floats:
        """Return each cell's loss with responses and fitted values held within their `reach`."""
        loss = self.loss
        for k, each in enumerate(problem.experiments):
            if each.reach < np.inf:
                fitted = self.fitted(problem, k).clip(-each.reach, each.reach)
                residuals = each.response.clip(-each.reach, each.reach) - fitted
                by_row = each.cell_weights * check_loss(residuals, each.levels[:, None])
                loss = loss.copy()
                loss[problem.cells_of(k)] = each.loss_weight * by_row.sum(axis=1)
        return loss

    def exceeds(self, problem: Problem, cap: SizeCap) -> bool:
        """Tell whether the model, or else its largest cell, has more slopes than a cap allows."""
        if cap.is_by_cell:
            return bool(np.bincount(self.cells[self.columns > 0]).max(initial=0) > cap.most)
        if problem.grouping is None and len(self.columns) <= cap.most:
            return False
        return problem.terms.size(self.group_norms(problem).nonzero()[0]) > cap.most


class CellSolver(Protocol):
    """Minimises the loss plus weighted L1 norms, starting from its last answer."""

    @property
    def duals(self) -> list[Floats]:
        """Each experiment's duals at the last fit, (M, n): the weights times the rank scores."""

    def solve(self, weights: Floats, multipliers: Floats) -> list[Fit]:
        """Return the fit for each multiple of the predictors' `weights`, in turn.

        The list ends early where a fit grows past a limit that the solver was given.
        """

    def branch(self, lasso: Fit) -> "CellSolver":
        """Return a separate solver for the reweighting that starts from one of this one's fits."""
