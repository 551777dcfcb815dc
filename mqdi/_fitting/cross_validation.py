"""Held-out check loss along a grid of penalties."""

from dataclasses import replace

import numpy as np

from mqdi._fitting.build import build_problem
from mqdi._fitting.grid import solve
from mqdi._inputs.folds import Fold
from mqdi._inputs.options import Options
from mqdi._inputs.study import Study
from mqdi._results.predictions import check_loss
from mqdi._results.progress import progress
from mqdi._solver.problem import Floats, Problem
from mqdi._solver.solve_path import PathSolution, largest_alpha


class CrossValidation:
    """The losses of every fold, on the objective's scale, for a grid that may grow.

    `own_grid` says that the grid was made to start at the empty model, and not given by the user.

    Attributes
    ----------
    fold_loss : (A, n_folds)
    unconverged
        The folds' paths on which some fit did not converge.
    """

    def __init__(
        self, study: Study, problem: Problem, options: Options, folds: list[Fold], own_grid: bool
    ) -> None:
        self.study, self.options, self.folds, self.own_grid = study, options, folds, own_grid
        # One exchange rate between the experiments' units, so that folds can be compared.
        self.rates = np.array([each.loss_weight / each.scale for each in problem.experiments])
        self.shares = np.array([self._held_out_share(fold) for fold in folds])
        self.fold_loss = np.empty((0, len(folds)))
        self.unconverged: list[PathSolution] = []

    def criterion(self, solution: PathSolution) -> Floats:
        """Return the mean held-out loss at a path's penalties, fitting only the new ones."""
        alphas = solution.alphas[len(self.fold_loss) :]
        if len(alphas):
            losses = np.empty((len(alphas), len(self.folds)))
            with progress("Folds", len(self.folds), self.options.verbose) as count_step:
                for f, fold in enumerate(self.folds):
                    fits = self._fit(fold, alphas)
                    losses[:, f] = self._held_out_loss(fits, fold) / self.shares[f]
                    if not fits.converged.all():
                        self.unconverged.append(fits)
                    count_step()
            self.fold_loss = np.vstack([self.fold_loss, losses])
        return self._mean(self.fold_loss)

    def standard_error(self) -> Floats:
        """Return the criterion's standard error over the folds; NaN if there is only one."""
        variance = self._mean((self.fold_loss - self._mean(self.fold_loss)[:, None]) ** 2)
        return np.sqrt(variance / (len(self.folds) - 1 or np.nan))

    def _fit(self, fold: Fold, alphas: Floats) -> PathSolution:
        options = replace(self.options, verbose=False)
        problem = build_problem(self.study.take(fold.train), options)
        if self.own_grid and len(self.fold_loss) == 0:
            # The grid's first penalty stands for the empty model. A fold may let a strong predictor
            # in there, and the empty model would then be chosen for that predictor's merit.
            alphas = np.concatenate([[max(alphas[0], largest_alpha(problem))], alphas[1:]])
        return solve(problem, options, alphas)

    def _mean(self, by_fold: Floats) -> Floats:
        return np.average(by_fold, axis=1, weights=self.shares)

    def _held_out_share(self, fold: Fold) -> float:
        weights = self.study.row_weights
        held_out = sum(each[rows].sum() for each, rows in zip(weights, fold.test, strict=True))
        return held_out / sum(each.sum() for each in weights)

    def _held_out_loss(self, fits: PathSolution, fold: Fold) -> Floats:
        labels, test = self.study.labels, self.study.take(fold.test)
        used = np.unique(fits.slopes.indices)
        slopes = fits.slopes[:, used]
        tables = [table[:, used] for table in test.tables]
        n_alphas, n_cells = fits.intercepts.shape
        losses = np.zeros(n_alphas)
        for i in range(n_alphas):
            coef = slopes[i * n_cells : (i + 1) * n_cells].toarray()
            for k, cells in enumerate(labels.cell_slices):
                predictions = tables[k] @ coef[cells].T + fits.intercepts[i, cells]
                loss = check_loss(test.responses[k][:, None] - predictions, labels.levels[k])
                losses[i] += self.rates[k] * (test.row_weights[k] @ loss).sum()
        return losses
