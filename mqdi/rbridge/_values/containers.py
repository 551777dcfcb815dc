"""Bioconductor's containers of assays: ExpressionSet, SummarizedExperiment and their kin.

They are read from their slots, so Bioconductor is not needed.
"""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from mqdi.rbridge._values.labels import distinct_keys, row_labels
from mqdi.rbridge._values.recasting import recast
from mqdi.rbridge._values.rvalue import NULL, RValue, character, data_frame

# Further data of a SingleCellExperiment, which have no place among the three parts.
SINGLE_CELL_EXTRAS = ("reducedDims", "altExps")


class Container(NamedTuple):
    """The parts of a container, each assay with a row for each feature, as R stores it."""

    assays: dict[str, RValue]
    samples: RValue
    features: RValue
    # An ExpressionSet is labelled by its assays, and a SummarizedExperiment by its two tables.
    assays_hold_labels: bool
    left_out: list[str]


def open_container(value: RValue) -> Container | None:
    """Return the parts of a container, or None if `value` is not one."""
    if value.has_slots("assayData", "phenoData"):
        return _expression_set(value)
    if value.has_slots("assays", "colData"):
        return _summarized_experiment(value)
    return None


def experiments_of(multi_assay: RValue) -> Iterator[tuple[str, Container]]:
    """Yield the experiments of a MultiAssayExperiment. A bare matrix has no annotations."""
    for name, stored in _items(recast(multi_assay.slot("ExperimentList"))).items():
        bare = Container({name: stored}, data_frame({}), data_frame({}), True, [])
        yield name, open_container(stored) or bare


def assay_environment(value: RValue) -> RValue | None:
    """Return the environment in which a container keeps its assays, if it does."""
    if value.type != "S4":
        return None
    assays = value.slot("assays")
    places = (value.slot("assayData"), assays.slot(".xData"), assays.slot("envir"))
    return next((place for place in places if isinstance(place.data, dict)), None)


def _expression_set(value: RValue) -> Container:
    environment = assay_environment(value)
    assays = _items(value.slot("assayData")) if environment is None else _variables(environment)
    samples, features = (_annotations(value.slot(name)) for name in ("phenoData", "featureData"))
    return Container(assays, samples, features, assays_hold_labels=True, left_out=[])


def _annotations(value: RValue) -> RValue:
    """Return a data frame with text for row names, as the assays have, even where they count."""
    table = data_frame({}) if value is NULL else recast(value)
    if "data.frame" not in table.classes:
        raise ValueError("annotations that are not a table")
    if table.slot("row.names").type != "integer":
        return table
    rows = row_labels(table)
    numbers = rows + 1 if isinstance(rows, pd.RangeIndex) else rows
    return table.with_attribute("row.names", character(*map(str, numbers)))


def _summarized_experiment(value: RValue) -> Container:
    extras = value.slot("int_colData").slot("listData")
    parts = {} if extras is NULL else extras.fields()
    left_out = [n for n in SINGLE_CELL_EXTRAS if n in parts and parts[n].slot("listData").data]
    samples = recast(value.slot("colData"))
    return Container(_assays(value), samples, _features(value), False, left_out)


def _assays(value: RValue) -> dict[str, RValue]:
    assays, environment = value.slot("assays"), assay_environment(value)
    if environment is None:
        return _items(recast(assays.attributes.get("data", assays)))
    if assays.has_slots("envir"):
        return _variables(environment)
    # Until 2019 they were a field of a reference class, which R keeps under this name.
    return _items(recast(environment.data.get(".->data") or environment.data["data"]))


def _features(value: RValue) -> RValue:
    """Return R's ``rowData``, after the place on the genome where each feature has just one."""
    owner = next(
        (value.attributes[name] for name in ("rowRanges", "rowData") if name in value.attributes),
        value,
    )
    if "data.frame" in (ranges := recast(owner)).classes:
        return ranges
    table = recast(owner.slot("elementMetadata"))
    table = data_frame({}) if table is NULL else table
    holders = (owner, owner.slot("partitioning"), owner.slot("ranges"))
    names = next((n for holder in holders if (n := holder.slot("NAMES")) is not NULL), NULL)
    return table.with_attribute("row.names", names)


def _items(assays: RValue) -> dict[str, RValue]:
    if assays is NULL:
        return {}
    keys = distinct_keys(assays.labels("names") or [""] * len(assays.data))
    return dict(zip(keys, assays.data, strict=True))


def _variables(environment: RValue) -> dict[str, RValue]:
    return {name: environment.data[name] for name in sorted(environment.data) if name[0] != "."}
