"""Multiple-quantile data integration: exact penalised quantile regression."""

from mqdi._estimators.bic import MultiQuantileBIC
from mqdi._estimators.cv import MultiQuantileCV
from mqdi._estimators.regressor import MultiQuantileRegressor
from mqdi._evaluation import mqbic, prediction_error
from mqdi._fitting.path import fit_path
from mqdi._results.path import QuantilePath

__all__ = [
    "MultiQuantileBIC",
    "MultiQuantileCV",
    "MultiQuantileRegressor",
    "QuantilePath",
    "fit_path",
    "mqbic",
    "prediction_error",
]
