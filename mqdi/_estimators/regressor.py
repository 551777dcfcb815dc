"""The estimator at one penalty."""

from typing import Any

import numpy as np

from mqdi._estimators.base import CellFits
from mqdi._estimators.penalised import PenalisedModel
from mqdi._fitting.coding import penalised_problem
from mqdi._fitting.grid import solve
from mqdi._inputs.options import DEFAULT_MAX_ITER, Options, check_number
from mqdi._inputs.study import Study
from mqdi._solver.problem import Problem


class MultiQuantileRegressor(PenalisedModel):
    """Quantile regression across experiments and levels, with a penalty on each term.

    The penalty acts on the sum of a term's absolute slopes over all K experiments and M levels,
    so that terms are selected for the study as a whole. A term is one column, or all those of a
    factor, a spline or an interaction.

    Parameters
    ----------
    alpha : float, default=0.1
        The penalty, the paper's lambda. Zero is unpenalised.
    quantiles : float, sequence of float, or dict of them by experiment, default=0.5
        The levels, strictly between 0 and 1. They are kept in the order given.
    formula : str, optional
        A model in R's notation, such as ``"log(wage) ~ bs(age, df=4) + region * sex"``. Without
        one, every column is a predictor, and a categorical column is a factor.
    terms : dict, optional
        Columns that enter and leave together, such as ``{"pathway": ["g1", "g7"]}``.
    penalty : {"scad", "mcp", "lasso"}, default="scad"
        The penalty function.
    gamma : float, optional
        The concavity: above 2 for SCAD (default 3.7), and above 1 for MCP (default 3).
    fit_intercept : bool, default=True
        Fit an unpenalised intercept in each cell.
    standardize : bool, default=True
        Scale predictors and response within each experiment, so that selection does not depend
        on units. Coefficients come back in your units either way.
    experiment_weights : sequence, dict by experiment, or "inverse_noise", optional
        Positive weights of the experiments' losses, used as given. ``"inverse_noise"`` weights
        each by the inverse of a pilot fit's residual scale.
    penalty_factor : sequence, or dict by term, optional
        Multiplies each term's penalty. Zero leaves it unpenalised, and infinity leaves it out.
    drop_incomplete : bool, default=False
        Leave out rows with a missing or infinite value, with a warning that counts them.
    allow_absent : bool, default=False
        Fit a predictor that is absent or all missing in some experiments in the others only.
    weight_kind : {"frequency", "sampling"}, default="frequency"
        Whether sample weights count repeated rows, or the units that a sampled row stands for, in
        which case their scale has no effect.
    noncrossing : bool, default=False
        Sort each row's predictions, so that a higher level never predicts a lower value.
    solver : {"simplex", "qicd"}, default="simplex"
        The exact simplex, which ADMM leads up to in large cells; or the paper's coordinate
        descent, which can stop short of the optimum.
    max_iter : int, default=100
        The most reweighting steps for SCAD and MCP.
    tol : float, optional
        Let a large cell stop once its certified relative duality gap is below this. By default
        every fit is exact.
    n_jobs : int, optional
        The number of threads: by default all cores, or one inside a joblib worker. Results do
        not depend on it.
    verbose : bool, default=False
        Show a progress bar.

    Attributes
    ----------
    coef_ : ndarray of shape (K, M, p)
        The slopes; zeros are exact. Where experiments have different numbers of levels, this and
        every other array with an M axis is padded with NaN.
    intercept_ : ndarray of shape (K, M)
        The intercepts.
    support_ : ndarray of shape (p,)
        True for the columns of the selected terms: those with a non-zero slope in any cell, and
        the main effects that an interaction brings with it.
    selected_ : list
        Their names. Columns without names are called x0, x1 and so on.
    selected_terms_ : list
        The names of those terms.
    experiments_ : list
        The K experiments' names.
    quantiles_ : ndarray of shape (M,), or (K, M) if given as a dict
        The levels.
    experiment_weights_ : ndarray of shape (K,)
        The weights that were used.
    alpha_, objective_ : float
        The penalty, and the loss plus the penalty.
    duality_gap_ : ndarray of shape (K, M)
        How far each cell's last linear programme can be from its optimum.
    converged_ : bool
        Whether the reweighting came to rest, and the solver confirmed its optimum.
    n_iter_ : int
        The weighted-lasso fits made: the lasso start, and one for each reweighting step.
    n_dropped_ : dict
        The incomplete rows left out of each experiment.

    Examples
    --------
    >>> import mqdi, pandas as pd
    >>> data = pd.DataFrame({"y": [1, 2, 9, 4, 5, 30], "arm": pd.Categorical([*"aaabbb"])})
    >>> model = mqdi.MultiQuantileRegressor(0, formula="y ~ arm").fit(data)
    >>> model.predict(data[2:4]).round(6).tolist()
    [2.0, 5.0]
    """

    _without_options = frozenset({"serial"})

    def __init__(
        self,
        alpha: float = 0.1,
        *,
        quantiles: Any = 0.5,
        formula: str | None = None,
        terms: Any = None,
        penalty: str = "scad",
        gamma: float | None = None,
        fit_intercept: bool = True,
        standardize: bool = True,
        experiment_weights: Any = None,
        penalty_factor: Any = None,
        drop_incomplete: bool = False,
        allow_absent: bool = False,
        weight_kind: str = "frequency",
        noncrossing: bool = False,
        solver: str = "simplex",
        max_iter: int = DEFAULT_MAX_ITER,
        tol: float | None = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.alpha = alpha
        self.quantiles = quantiles
        self.formula = formula
        self.terms = terms
        self.penalty = penalty
        self.gamma = gamma
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.experiment_weights = experiment_weights
        self.penalty_factor = penalty_factor
        self.drop_incomplete = drop_incomplete
        self.allow_absent = allow_absent
        self.weight_kind = weight_kind
        self.noncrossing = noncrossing
        self.solver = solver
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _fit_cells(self, study: Study, options: Options, problem: Problem) -> CellFits:
        alpha = check_number("alpha", self.alpha, at_least=0)
        solved = penalised_problem(study, options, problem) if alpha else problem
        solution = solve(solved, options, np.array([alpha]))
        return self._adopt(study.labels, options, problem, solved, solution, 0)
