"""Our results as the named parts that R receives."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from mqdi._estimators.base import QuantileModel
from mqdi._evaluation.wrappers import record_of
from mqdi._inference.result import Inference
from mqdi._results.path import QuantilePath
from mqdi.rbridge._values.printing import as_character


class LabelledArray(NamedTuple):
    """An array with the title and labels of each axis: R's dimnames."""

    values: np.ndarray
    axes: dict[str, list[str]]


def describe_fit(fit: QuantileModel | QuantilePath) -> dict[str, Any]:
    """Return every number of a fit under its own labels."""
    if isinstance(fit, QuantilePath):
        return {"table": fit.coef_frame(), "path": fit.to_frame()}

    table = fit.coef_frame()
    labels = record_of(fit).labels
    # Experiments may differ in their levels: the axis has them all, with NA where not fitted.
    levels = list(dict.fromkeys(level for _, level in labels.cells))
    axes = {
        "experiment": [str(name) for name in labels.experiments],
        "quantile": [str(as_character(np.float64(level))) for level in levels],
    }

    def by_level(values: np.ndarray, **more_axes: list[str]) -> LabelledArray:
        spread = np.full((len(values), len(levels), *values.shape[2:]), np.nan)
        for k, own in enumerate(labels.levels):
            spread[k, [levels.index(level) for level in own]] = values[k, : len(own)]
        return LabelledArray(spread, axes | more_axes)

    parts = {
        "estimator": type(fit).__name__,
        "coefficients": by_level(fit.coef_, predictor=[str(name) for name in labels.names()]),
        "intercept": by_level(fit.intercept_),
        "table": table,
        "selected": np.array([str(name) for name in fit.selected_], dtype=object),
        "quantiles": np.array(levels),
        "converged": fit.converged_,
    }
    if (alpha := getattr(fit, "alpha_", None)) is not None:
        parts["alpha"] = by_level(alpha) if np.ndim(alpha) == 2 else alpha
    return parts


def describe_inference(result: Inference) -> dict[str, Any]:
    """Return the summary, and the covariance as a matrix in the order of its rows."""
    return {
        "table": result.summary(),
        "covariance": result.covariance.to_numpy(),
        "method": result.method,
        "paired": result.paired,
    }


def describe_record(record: Any) -> dict[str, Any]:
    """Return the public fields of a dataclass, and its properties, such as a test's p-value."""
    names = [field.name for field in dataclasses.fields(record)]
    names += [name for name, item in vars(type(record)).items() if isinstance(item, property)]
    return {name: getattr(record, name) for name in names if not name.startswith("_")}
