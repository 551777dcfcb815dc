"""R values to pandas, NumPy and SciPy: the one conversion behind files and the embedded R."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import issparse

from mqdi._messages import shortened, warn
from mqdi.rbridge._errors import RWarning
from mqdi.rbridge._values.assays import by_subject, label_assays, read_assay
from mqdi.rbridge._values.containers import Container, experiments_of, open_container
from mqdi.rbridge._values.labels import axis_labels, distinct_keys, row_labels
from mqdi.rbridge._values.matrices import sparse_matrix
from mqdi.rbridge._values.recasting import recast
from mqdi.rbridge._values.rvalue import ATOMIC_TYPES, MALFORMED, RValue, UndecodedTextError
from mqdi.rbridge._values.shapes import distances, frame_of, label_sparse, shaped, split_columns
from mqdi.rbridge._values.surveys import table_labels, value_labels
from mqdi.rbridge._values.vectors import flat_values, unknown_class


@dataclass(frozen=True)
class Unconverted:
    """Stands in for an R object that is not data, such as a function or a formula.

    Attributes
    ----------
    r_class : str
        The object's class in R.

    Examples
    --------
    >>> from mqdi.rbridge import Unconverted
    >>> objects = {"age": [61, 47], "helper": Unconverted("function")}
    >>> [name for name, value in objects.items() if not isinstance(value, Unconverted)]
    ['age']
    """

    r_class: str


def to_python(value: RValue, name: str = "") -> Any:
    """Convert by the table of types in docs/reference/r-values.md, and warn of what is lost."""
    converter = _Converter()
    result = converter.convert(value, name)
    if converter.left_out:
        warn(f"Not converted from R: {shortened(converter.left_out)}.", RWarning)
    if converter.unknown:
        warn(
            f"Read as the numbers that R stores, which for an unknown class may not be what R "
            f"prints: {shortened(list(converter.unknown))}. Check them, or convert them in R.",
            RWarning,
        )
    if converter.replicated:
        warn(
            f"Some subjects have several samples, and so several rows, in "
            f"{shortened(converter.replicated)}. Average those rows, or declare the subjects as "
            "groups.",
            RWarning,
        )
    return result


class _Converter:
    """Walks a value, noting the place and class of each part with no Python counterpart."""

    def __init__(self) -> None:
        self.left_out: list[str] = []
        self.unknown: dict[str, None] = {}  # A set that keeps its order.
        self.replicated: list[str] = []
        self._assays_seen: set[int] = set()

    def convert(self, value: RValue, place: str) -> Any:
        try:
            return self._convert(recast(value), place)
        except UndecodedTextError:
            raise
        except MALFORMED:
            # R lets any object claim any class; one that breaks its rules must not cost the rest.
            return self._leave_out(value, place)

    def _convert(self, value: RValue, place: str) -> Any:
        classes = value.classes
        if value.type == "NULL":
            return None
        if "POSIXlt" in classes:
            return pd.Series(flat_values(value), index=value.fields()["year"].labels("names"))
        if "dist" in classes and value.type in ATOMIC_TYPES:
            return distances(value)
        if value.type in ATOMIC_TYPES:
            return self._atomic(value, place)
        if value.type == "list" and "data.frame" in classes:
            return self._data_frame(value, place)
        if value.type == "list":
            return self._list(value, place)
        if value.type == "S4" and classes:
            if container := open_container(value):
                return self._container(container, place)
            if value.has_slots("ExperimentList", "colData", "sampleMap"):
                return self._multi_assay(value, place)
            if (matrix := sparse_matrix(value)) is not None:
                return label_sparse(matrix, value)
        return self._leave_out(value, place)

    def _atomic(self, value: RValue, place: str) -> Any:
        result = shaped(self._values(value, place), value)
        if len(value.shape) == 1 and (labels := value_labels(value)):
            result = pd.Series(result)
            result.attrs["value_labels"] = labels
        if "Surv" in value.classes:
            result.attrs["surv"] = {"Surv": _describe_surv(value, "")}
        return result

    def _values(self, value: RValue, place: str) -> Any:
        if r_class := unknown_class(value):
            self.unknown[f"{place} ({r_class})"] = None
        if "zoo" in value.classes and (r_class := unknown_class(value.slot("index"))):
            self.unknown[f"the index of {place} ({r_class})"] = None
        return flat_values(value)

    def _container(self, container: Container, place: str) -> dict[str, Any]:
        samples = self._data_frame(container.samples, _inside(place, "samples"))
        features = self._data_frame(container.features, _inside(place, "features"))
        assays: dict[str, Any] = {}
        for name, stored in container.assays.items():
            where = _inside(_inside(place, "assays"), name)
            # Containers that share an assay in R must not change each other in Python.
            is_shared = id(stored) in self._assays_seen
            self._assays_seen.add(id(stored))
            assay = read_assay(recast(stored), functools.partial(self._values, place=where))
            if assay is None:
                assays[name] = self._leave_out(stored, where)
            else:
                assays[name] = assay._replace(values=assay.values.copy()) if is_shared else assay
        self.left_out += [f"{name} of {place}" for name in container.left_out]
        return label_assays(assays, samples, features, container.assays_hold_labels)

    def _multi_assay(self, value: RValue, place: str) -> dict[str, Any]:
        samples = self._data_frame(recast(value.slot("colData")), _inside(place, "samples"))
        sample_map = self._data_frame(recast(value.slot("sampleMap")), _inside(place, "sample_map"))
        assays, features = {}, {}
        for name, container in experiments_of(value):
            parts = self._container(container, _inside(place, name))
            own, features[name] = sample_map[sample_map["assay"] == name], parts["features"]
            if own["primary"].duplicated().any():
                self.replicated.append(_inside(place, name))
            for number, (kind, assay) in enumerate(parts["assays"].items()):
                is_read = isinstance(assay, pd.DataFrame)
                key = f"{name}.{kind}" if number else name
                assays[key] = by_subject(assay, own, samples.index) if is_read else assay
        return {
            "assays": assays,
            "samples": samples,
            "features": features,
            "sample_map": sample_map,
        }

    def _leave_out(self, value: RValue, place: str) -> Unconverted:
        r_class = (value.classes or [value.type])[0]
        self.left_out.append(f"{place} ({r_class})")
        return Unconverted(r_class)

    def _list(self, value: RValue, place: str) -> Any:
        names = value.labels("names")
        keys = distinct_keys(names or [""] * len(value.data))
        already_left_out = len(self.left_out)
        items = []
        for key, item in zip(keys, value.data, strict=True):
            items.append(self.convert(item, _inside(place, key)))
        if value.classes and len(self.left_out) > already_left_out:
            self.left_out[already_left_out:] = [f"parts of {place} ({value.classes[0]})"]
        if "dim" in value.attributes:
            return shaped(np.fromiter(items, object), value)
        return items if names is None else dict(zip(keys, items, strict=True))

    def _data_frame(self, value: RValue, place: str) -> pd.DataFrame:
        names, columns = [], []
        given = value.labels("names") or distinct_keys([""] * len(value.data))
        for name, column in zip(given, value.data, strict=True):
            for label, values in self._columns(column, name, _inside(place, name)):
                names.append(label)
                columns.append(values)
        frame = frame_of(columns, row_labels(value), pd.Index(names))
        frame.attrs = table_labels(value, given)
        for name, column in zip(given, value.data, strict=True):
            if "Surv" in column.classes:
                frame.attrs.setdefault("surv", {})[name] = _describe_surv(column, f"{name}.")
        return frame

    def _columns(self, column: RValue, name: str, place: str) -> Iterator[tuple[str, Any]]:
        """Yield one column, or for a matrix or table inside a table, each of its columns."""
        column = recast(column)
        if column.type in ATOMIC_TYPES or "POSIXlt" in column.classes:
            values = self._values(column, place)
        elif column.type == "list" and "data.frame" not in column.classes:
            values = np.fromiter((self.convert(item, place) for item in column.data), object)
        else:
            yield from _inner_columns(self.convert(column, place), name)
            return

        rows, *rest = column.shape
        if math.prod(rest) == 1:
            yield name, values
            return
        labels = axis_labels(column)[1] if len(rest) == 1 else None
        for j, values_j in enumerate(split_columns(values, rows, math.prod(rest))):
            yield f"{name}.{j + 1 if labels is None else labels[j] or j + 1}", values_j


def _describe_surv(value: RValue, prefix: str) -> dict[str, Any]:
    """Return the mark by which the estimators know some columns as one censored response."""
    (kind,) = value.slot("type").text()
    columns = value.slot("dimnames").data[1].text()
    return {"type": kind, "columns": [prefix + name for name in columns]}


def _inner_columns(inner: Any, name: str) -> Iterator[tuple[str, Any]]:
    if isinstance(inner, Unconverted):
        yield name, inner
        return
    for label, column in pd.DataFrame(inner.toarray() if issparse(inner) else inner).items():
        yield f"{name}.{label if isinstance(label, str) else label + 1}", column.array


def _inside(place: str, key: str) -> str:
    return f"{place}${key}" if place and not str(key).startswith("[[") else f"{place}{key}"
