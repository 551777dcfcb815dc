"""Find this package's estimator inside a pipeline or a parameter search."""

from collections.abc import Iterable
from typing import Any

from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from mqdi._estimators.base import QuantileModel
from mqdi._results.record import FitRecord


def split_pipeline(model: Any) -> tuple[list[Any], Any]:
    """Return the transformers of a pipeline, however nested, and what comes after them."""
    steps = []
    while isinstance(model, Pipeline):
        steps += [step for _, step in model.steps[:-1] if step not in (None, "passthrough")]
        model = model[-1]
    return steps, model


def fitted_parts(model: Any) -> tuple[list[Any], QuantileModel]:
    """Return the transformers that data pass through, and the fitted estimator at their end."""
    steps, model = split_pipeline(model)
    if hasattr(model, "best_estimator_"):
        inner_steps, model = fitted_parts(model.best_estimator_)
        return steps + inner_steps, model
    if not isinstance(model, QuantileModel):
        raise TypeError(f"model must be a fitted mqdi estimator; got {type(model).__name__}.")
    check_is_fitted(model, "coef_")
    return steps, model


def transformed(steps: Iterable[Any], X: Any) -> Any:
    """Pass `X` through fitted transformers."""
    for step in steps:
        X = step.transform(X)
    return X


def read_record(model: Any, X: Any) -> tuple[FitRecord, Any]:
    """Return the record of the fitted estimator, and `X` as the steps before it transform it."""
    steps, model = fitted_parts(model)
    return model._record(), transformed(steps, X)


def record_of(model: Any) -> FitRecord:
    """Return the record of the fitted estimator."""
    return fitted_parts(model)[1]._record()
