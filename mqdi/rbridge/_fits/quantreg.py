"""quantreg's fits behind our estimator interface."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from mqdi._arrays import Floats
from mqdi._docstrings import documented
from mqdi._inputs.options import Options, check_choice, check_number
from mqdi._inputs.study import Study
from mqdi._solver.problem import Problem
from mqdi.rbridge._fits.adapter import RAdapter, naming
from mqdi.rbridge._fits.quantreg_fits import WeightedLasso

# The interior point method stops at a duality gap of 1e-6, so it leaves zeros about this large.
_APPROXIMATE_ZERO = 1e-6


@documented
@dataclass(eq=False, repr=False)
class QuantregRegressor(RAdapter):
    """Unpenalised or lasso quantile regression, fitted by the R package quantreg.

    It solves the same problem as ``MultiQuantileRegressor(alpha, penalty="lasso")``, and has the
    same methods and labelled coefficients. It takes no censored response and no fixed effects.
    R's warnings arrive as `RWarning`, and its errors, as on a singular design, as `RError`.

    Parameters
    ----------
    alpha : float, default=0.0
        The lasso penalty, on mqdi's scale. Zero is the fit of ``rq``.
    method : {"br", "fn"}, default="br"
        The simplex, ``rq.fit.br``, or the interior point method, which is ``rq.fit.lasso`` or
        without a penalty ``rq.fit.fnb``. The simplex is exact, but slow past some thousands of
        rows, and can cycle on heavily tied responses.

    Notes
    -----
    quantreg's zeros are approximate. A penalised slope is set to zero where it is below 1e-6
    with the predictor and the response standardised.

    Examples
    --------
    >>> from mqdi.rbridge import QuantregRegressor, load_dataset
    >>> data = load_dataset("stackloss")["stackloss"]
    >>> X, y = data.drop(columns="stack.loss"), data["stack.loss"]
    >>> QuantregRegressor().fit(X, y).coef_.round(3).ravel().tolist()
    [0.832, 0.574, -0.061]
    """

    alpha: float = 0.0
    _: KW_ONLY
    method: str = "br"

    def _fit_in_r(self, study: Study, options: Options, problem: Problem) -> Floats:
        self.alpha_ = check_number("alpha", self.alpha, at_least=0)
        check_choice("method", self.method, ("br", "fn"))
        self._l1_weights = self.alpha_ * problem.unit_weights
        blocks = []
        for k, name in enumerate(study.labels.experiments):
            lasso = WeightedLasso(problem, k, self._l1_weights[k])
            with naming("quantreg", [name]):
                block = lasso.fit_levels(self.method)
            blocks.append(
                np.where((lasso.weights > 0) & (np.abs(block) < _APPROXIMATE_ZERO), 0, block)
            )
        return np.vstack(blocks)

    def _describe_fit(self) -> list[str]:
        penalty = f"Penalty: lasso at alpha={self.alpha_:.4g}" if self.alpha_ else "No penalty"
        return [f"{penalty}, fitted by quantreg (method {self.method!r})"]
