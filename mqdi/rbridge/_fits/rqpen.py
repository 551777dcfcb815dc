"""rqPen's fits behind our estimator interface."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from mqdi._arrays import Floats, Indices
from mqdi._docstrings import documented
from mqdi._fitting.grid import make_grid
from mqdi._inputs.options import (
    Options,
    check_choice,
    check_count,
    check_flag,
    check_number,
    read_alphas,
)
from mqdi._inputs.study import Study
from mqdi._solver.problem import Problem
from mqdi.rbridge._fits.adapter import RAdapter
from mqdi.rbridge._fits.rqpen_fits import RqPenCall, find_obstacle, fit_cells


@documented
@dataclass(eq=False, repr=False)
class RqPenRegressor(RAdapter):
    """Lasso, SCAD or MCP quantile regression, fitted by the R package rqPen.

    It has the methods, the labelled coefficients and the scale of `alpha` of
    `MultiQuantileRegressor`, and its lasso is the same problem. For SCAD and MCP, rqPen takes one
    reweighting step and penalises each level separately, so at one level it equals
    ``MultiQuantileRegressor(max_iter=1)``. It takes no censored response and no fixed effects.
    R's warnings arrive as `RWarning`, and its errors as `RError`.

    Parameters
    ----------
    alpha : float or {"cv", "aic", "bic", "pbic"}, default=0.1
        The penalty, or how rqPen is to choose one for each level: by ``rq.pen.cv``, or by
        a criterion of ``qic.select``.
    joint : bool, default=True
        Make each predictor one group across experiments, with one penalty for them all.
        False fits and tunes each experiment alone.
    algorithm : {"br", "huber"}, default="br"
        The exact simplex, or the faster approximation that is rqPen's own default. Both are
        given centred data, on which the approximation converges better.
    alphas : sequence of float, or int, optional
        The penalties to choose from, or the size of mqdi's grid. The default is rqPen's grid.
    cv : int, default=10
        The number of folds. Responses on the same rows share them.
    random_state : int or RandomState, optional
        Draws the folds.

    Attributes
    ----------
    alpha_ : ndarray of shape (K, M)
        The penalty at each experiment and level.

    Examples
    --------
    >>> from mqdi.rbridge import RqPenRegressor, load_dataset
    >>> data = load_dataset("stackloss")["stackloss"]
    >>> X, y = data.drop(columns="stack.loss"), data["stack.loss"]
    >>> RqPenRegressor(alpha=0.15, penalty="lasso").fit(X, y).selected_
    ['Air.Flow', 'Water.Temp']
    """

    alpha: float | str = 0.1
    _: KW_ONLY
    penalty: str = "scad"
    gamma: float | None = None
    joint: bool = True
    algorithm: str = "br"
    alphas: Any = None
    cv: int = 10
    random_state: Any = None

    def _fit_in_r(self, study: Study, options: Options, problem: Problem) -> Floats:
        request = self._request(study, options, problem)
        if obstacle := find_obstacle(problem, request):
            works_apart = not find_obstacle(problem, replace(request, joint=False))
            remedy = "Pass joint=False, or use" if works_apart else "Use"
            raise ValueError(f"{obstacle} {remedy} MultiQuantileRegressor.")
        fits = fit_cells(problem, study.labels.experiments, request)
        self.alpha_ = study.labels.by_experiment(fits.alphas)
        per_slope = problem.unit_weights[problem.cell_experiments]
        self._l1_weights = per_slope * fits.penalty_slopes * (fits.alphas[:, None] > 0)
        return fits.coefficients

    def _request(self, study: Study, options: Options, problem: Problem) -> RqPenCall:
        check_flag("joint", self.joint)
        check_choice("algorithm", self.algorithm, ("br", "huber"))
        fixed = RqPenCall(options.penalty_function, None, self.joint, self.algorithm)
        if not isinstance(self.alpha, str):
            alpha = check_number("alpha", self.alpha, at_least=0)
            if self.alphas is not None:
                raise ValueError('alphas is a grid to choose from: pass alpha="cv" or "bic" too.')
            return replace(fixed, alphas=np.array([alpha]))
        check_choice("alpha, if not a number,", self.alpha, ("cv", "aic", "bic", "pbic"))
        alphas = None if self.alphas is None else make_grid(problem, read_alphas(self.alphas))
        if alphas is not None and len(alphas) == 1:
            return replace(fixed, alphas=alphas)
        if alphas is not None and not alphas.all():
            raise ValueError("rqPen chooses among positive penalties: take 0 out of alphas.")
        folds = self._draw_folds(study) if self.alpha == "cv" else None
        return replace(fixed, alphas=alphas, tuning=self.alpha, folds=folds)

    def _draw_folds(self, study: Study) -> list[Indices]:
        """Give each row a fold, from 1. Drawing them here leaves R's random state alone."""
        n_folds = check_count("cv", self.cv, at_least=2)
        fewest = min(map(len, study.subjects))
        if n_folds > fewest:
            raise ValueError(f"cv={n_folds} needs that many rows, but an experiment has {fewest}.")
        rng = check_random_state(self.random_state)
        if not study.is_paired(None):
            return [1 + rng.permutation(len(own)) % n_folds for own in study.subjects]
        subjects = np.unique(np.concatenate(study.subjects))
        folds = 1 + rng.permutation(len(subjects)) % n_folds
        return [folds[np.searchsorted(subjects, own)] for own in study.subjects]

    def _describe_fit(self) -> list[str]:
        alphas = np.unique(self._labels.by_cell(self.alpha_))
        span = f"{alphas[0]:.4g}" + (f" to {alphas[-1]:.4g}" if len(alphas) > 1 else "")
        name = self._options.penalty
        penalty = f"Penalty: {name if name == 'lasso' else name.upper()} at alpha={span}"
        choice = f", chosen by {self.alpha.upper()}" if isinstance(self.alpha, str) else ""
        return [
            (penalty + choice if alphas.any() else "No penalty"),
            f"Fitted by rqPen (algorithm {self.algorithm!r})",
        ]
