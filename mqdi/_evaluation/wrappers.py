"""Find this package's estimator inside a pipeline or a parameter search."""

from typing import Any

from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from mqdi._estimators.base import QuantileModel
from mqdi._results.record import FitRecord


def unwrap(model: Any, X: Any = None) -> tuple[QuantileModel, Any]:
    """Return the fitted estimator, and any `X` as the steps before it transform it."""
    while not isinstance(model, QuantileModel):
        if isinstance(model, Pipeline):
            if X is not None and len(model) > 1:
                X = model[:-1].transform(X)
            model = model[-1]
        elif hasattr(model, "best_estimator_"):
            model = model.best_estimator_
        else:
            raise TypeError(f"model must be a fitted mqdi estimator; got {type(model).__name__}.")
    check_is_fitted(model, "coef_")
    return model, X


def read_record(model: Any, X: Any) -> tuple[FitRecord, Any]:
    """Return the record of the fitted estimator, and `X` as the steps before it transform it."""
    model, X = unwrap(model, X)
    return model._record(), X


def record_of(model: Any) -> FitRecord:
    """Return the record of the fitted estimator."""
    return read_record(model, None)[0]
