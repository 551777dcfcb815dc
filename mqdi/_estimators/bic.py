"""The paper's method: a path, and the penalty with the least MQBIC."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from mqdi._docstrings import documented
from mqdi._estimators.base import CellFits
from mqdi._estimators.keywords import PenaltyKeywords
from mqdi._estimators.penalised import PenalisedModel
from mqdi._fitting.checks import warn_if_saturated
from mqdi._fitting.coding import penalised_problem
from mqdi._fitting.tuning import read_bic_factor, tune_by_bic
from mqdi._inputs.options import Options
from mqdi._inputs.study import Study
from mqdi._inputs.weights import require_sample_size
from mqdi._results.path import QuantilePath
from mqdi._solver.problem import Problem


@documented
@dataclass(eq=False, repr=False)
class MultiQuantileBIC(PenalisedModel, PenaltyKeywords):
    """Penalised quantile regression, tuned by the multiple-quantile BIC.

    The criterion of a fit with d predictors is ``log(loss) + d * T * log(n) / (2 * n)``, where
    the loss is summed over all cells and n is the mean number of rows. Among ties the largest
    penalty is chosen. With censoring, the second term is multiplied by the rows per event.
    The attributes not listed here are those of `MultiQuantileRegressor`.

    Parameters
    ----------
    alphas : sequence of float, or int, optional
        The penalties to try, or the size of a log-spaced grid from the empty model down to 0.03
        of its penalty. The default has 50, and is extended if the best fit is at its end.
    max_predictors : int, optional
        The path stops before the first model with more predictors than this: by default
        n / log n for the smallest experiment that has at least a quarter of the mean rows.

    Attributes
    ----------
    alpha_ : float
        The chosen penalty.
    path_ : QuantilePath
        All the fits.
    criterion_ : ndarray of shape (A,)
        The MQBIC at each of ``path_.alphas``.
    bic_factor_ : float
        The T that was used.

    Examples
    --------
    >>> import mqdi
    >>> data = mqdi.datasets.make_simulation(n_features=20, random_state=0)
    >>> mqdi.MultiQuantileBIC(quantiles=data.quantiles).fit(data.X, data.y).selected_
    ['x1', 'x3', 'x6', 'x7', 'x9', 'x12', 'x15', 'x20']
    """

    alphas: Any = None
    _: KW_ONLY
    bic_factor: float | None = None
    max_predictors: int | None = None
    experiment_weights: Any = None

    def _fit_cells(self, study: Study, options: Options, problem: Problem) -> CellFits:
        require_sample_size(study)
        self.bic_factor_ = read_bic_factor(problem, self.bic_factor)
        solved = penalised_problem(study, options, problem)
        tuned = tune_by_bic(solved, options, self.alphas, self.bic_factor_, self.max_predictors)
        if not warn_if_saturated(problem, tuned.size):
            tuned.warn_at_edge()
        self.path_ = QuantilePath(study.labels, options, tuned.solution, tuned.size_cap)
        self.criterion_ = tuned.criterion
        return self._adopt(study.labels, options, problem, solved, tuned.solution, tuned.best)

    def _describe_fit(self) -> list[str]:
        (penalty,) = super()._describe_fit()
        choice = f"the least MQBIC of {len(self.path_)} (T={self.bic_factor_:.3g})"
        return [f"{penalty}, {choice}", self.path_.stop_reason or ""]
