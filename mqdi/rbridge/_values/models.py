"""Our results as the named parts that R receives.

R code may take a list's parts by position, so the layout grows only at its end. Every public result
is written under its own name; the name of a new one goes at the end of `APPENDED`.
"""

import dataclasses
from collections.abc import Callable, Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np

from mqdi._estimators.base import QuantileModel
from mqdi._evaluation.wrappers import record_of
from mqdi._inference.result import Inference
from mqdi._inputs.labels import Labels
from mqdi._results.path import QuantilePath
from mqdi.rbridge._values.rvalue import as_character

# The axes of results that are arrays. Shapes alone cannot tell, as K or M may equal p.
BY_CELL = {"alpha", "duality_gap"}
BY_PREDICTOR = {"support"}
BY_EXPERIMENT = {"experiment_weights"}
NAMES = {"selected_terms", "experiments", "predictors"}
APPENDED = ("pooled", "identified", "n_filled", "inclusion", "fixed_effects")


class LabelledArray(NamedTuple):
    """An array with the title and labels of each axis: R's dimnames, or a vector's names."""

    values: np.ndarray
    axes: dict[str, list[str]]


def describe_fit(fit: QuantileModel) -> dict[str, Any]:
    """Return every public result of a fitted model, under its own labels."""
    record = record_of(fit)
    axes = _Axes(record.labels)
    results = {
        name[:-1]: value for name, value in _attributes(fit, lambda name: name[-1] == "_").items()
    }
    parts = {
        "estimator": record.estimator,
        "coefficients": axes.by_cell(results.pop("coef"), predictor=axes.predictors),
        "intercept": axes.by_cell(results.pop("intercept")),
        "table": fit.coef_frame(),
        "selected": _text(results.pop("selected")),
        "quantiles": np.array(axes.levels),
        "converged": results.pop("converged"),
    }
    del results["quantiles"]
    for name in sorted(results, key=lambda name: name != "alpha"):
        parts[name] = axes.label(name, results[name])
    return _in_order(parts | axes.structure(record.options.formula))


def describe_path(path: QuantilePath) -> dict[str, Any]:
    """Return every public result of a path. Its slopes are in the table: most of them are zero."""
    results = _attributes(path, lambda name: name != "coef")
    axes = _Axes(path._labels)
    parts: dict[str, Any] = {"table": path.coef_frame(), "path": path.to_frame()}
    penalties = {"alpha": _numbers_as_text(path.alphas)}
    for name, value in results.items():
        if isinstance(value, np.ndarray) and value.ndim == 3:
            spread, titles = axes.by_cell(np.moveaxis(value, 0, -1))
            parts[name] = LabelledArray(np.moveaxis(spread, -1, 0), penalties | titles)
        else:
            parts[name] = axes.label(name, value)
    parts["quantiles"] = np.array(axes.levels)
    return _in_order(parts | axes.structure(path._options.formula))


def describe_inference(result: Inference) -> dict[str, Any]:
    """Return the summary, the covariance as a matrix in the order of its rows, and the rest."""
    table = result.summary()
    parts = {
        "table": table,
        "covariance": result.covariance.to_numpy(),
        "method": result.method,
        "paired": result.paired,
    }
    others = _attributes(result, lambda name: name not in parts)
    parts |= others | {"notes": _text(table.attrs["notes"])}
    if table["experiment"].nunique() > 1:
        # An inference stored by release 0.1.0 lacks what moderated weights need.
        parts["pooled"] = result.pooled(moderate=result._reader is not None)
    return _in_order(parts)


def describe_record(record: Any) -> dict[str, Any]:
    """Return the public fields of a dataclass, and its properties, such as a test's p-value."""
    names = [field.name for field in dataclasses.fields(record)]
    names += [name for name, item in vars(type(record)).items() if isinstance(item, property)]
    return {name: getattr(record, name) for name in names if not name.startswith("_")}


class _Axes:
    """The labels of a fit's experiments, levels and predictors, as R is to have them."""

    def __init__(self, labels: Labels) -> None:
        self._labels = labels
        # Experiments may differ in their levels: the axis has them all, with NA where not fitted.
        self.levels = list(dict.fromkeys(level for _, level in labels.cells))
        self.experiments = list(map(str, labels.experiments))
        self.predictors = list(map(str, labels.names()))

    def by_cell(self, values: np.ndarray, **more_axes: list[str]) -> LabelledArray:
        spread = np.full((len(values), len(self.levels), *values.shape[2:]), np.nan)
        for k, own in enumerate(self._labels.levels):
            spread[k, [self.levels.index(level) for level in own]] = values[k, : len(own)]
        axes = {"experiment": self.experiments, "quantile": _numbers_as_text(self.levels)}
        return LabelledArray(spread, axes | more_axes)

    def label(self, name: str, value: Any) -> Any:
        if name in NAMES:
            return _text(value)
        if name in BY_PREDICTOR:
            return LabelledArray(value, {"predictor": self.predictors})
        if name == "feature_importances":
            variables = self._labels.variables
            names = self.predictors if variables is None else list(map(str, variables))
            return LabelledArray(value, {"predictor": names})
        if name in BY_EXPERIMENT:
            return LabelledArray(value, {"experiment": self.experiments})
        if name == "identified":
            values, axes = self.by_cell(value)
            return LabelledArray(values == 1, axes)
        if name in BY_CELL and np.ndim(value) == 2:
            return self.by_cell(value)
        return value

    def structure(self, formula: str | None) -> dict[str, Any]:
        """Return any formula, and the term of each column unless each is its own."""
        parts: dict[str, Any] = {} if formula is None else {"formula": formula}
        if self._labels.structure is not None:
            terms = _text(self._labels.term_names(self._labels.terms.of_column))
            parts["terms"] = LabelledArray(terms, {"predictor": self.predictors})
        return parts


def _in_order(parts: dict[str, Any]) -> dict[str, Any]:
    last = {name: parts.pop(name) for name in APPENDED if name in parts}
    return parts | last


def _attributes(owner: Any, is_wanted: Callable[[str], bool]) -> dict[str, Any]:
    """Return the public attributes and properties that have a value."""
    names = [name for name in dir(owner) if not name.startswith("_") and is_wanted(name)]
    values = {name: getattr(owner, name, None) for name in names}
    return {name: v for name, v in values.items() if v is not None and not callable(v)}


def _text(names: Iterable[Hashable]) -> np.ndarray:
    return np.array([str(name) for name in names], dtype=object)


def _numbers_as_text(numbers: Iterable[float]) -> list[str]:
    """Write numbers as R's ``as.character`` does, so that R can index by it."""
    return [str(as_character(np.float64(number))) for number in numbers]
