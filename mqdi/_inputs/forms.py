"""Tell the four input forms apart, and cut each into one part for every experiment."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mqdi._arrays import Floats, Indices
from mqdi._inputs.formulas.encoder import Encoder
from mqdi._inputs.labels import Form, Labels, in_experiment_order, of_experiment
from mqdi._inputs.tables import Table, check_same_rows, read_columns, read_table, read_vector
from mqdi._messages import counted, listing, quote


class Part(NamedTuple):
    """One experiment as given. Parts on the same rows hold the same `table` and `weights`.

    `stacked_rows` are its positions in a stacked table, and `groups` number its rows' groups.
    `fixed_effects` (n, F) are the codes of the absorbed factors. A code of -1 is missing.
    `raw` is what the columns can be made from again: a data frame, or a table with its gaps.
    """

    name: Hashable
    table: Table
    response: Any = None
    weights: Any = None
    stacked_rows: Indices | None = None
    groups: Indices | None = None
    events: Floats | None = None
    fixed_effects: Indices | None = None
    offset: Floats | None = None
    raw: Any = None


def table_holders(parts: list[Part]) -> list[Part]:
    """List a part for each distinct table. Either all parts share one, or none does."""
    return parts[:1] if parts[0].table is parts[-1].table else parts


def per_table(function: Callable[[Part], Any], parts: list[Part]) -> list[Any]:
    """Return a result for each part, which those on the same rows share."""
    results = [function(part) for part in table_holders(parts)]
    return results * (len(parts) // len(results))


def with_each(parts: list[Part], field: str, values: Sequence[Any]) -> list[Part]:
    """Set one field of each part, given a value for each or one for all."""
    return [part._replace(**{field: values[k % len(values)]}) for k, part in enumerate(parts)]


def frames_of(form: Form, parts: list[Part]) -> list[pd.DataFrame]:
    """List the data frames, as they were given, from which an encoder made the tables."""
    return [part.table.frame for part in (parts if form == "separate" else parts[:1])]


def split_experiments(
    X: Any, y: Any, sample_weight: Any, experiment: Any, fitted: Labels | None = None
) -> tuple[Form, list[Part]]:
    """Cut the arguments into parts, named as the `fitted` model names them; `y` may be None."""
    form: Form
    if holds_tables(X):
        if experiment is not None:
            raise ValueError(
                "experiment= labels the rows of one stacked table, but X is already a dict or "
                "list of tables. Leave experiment= out."
            )
        form, parts = "separate", _separate(X, y, sample_weight, fitted)
    elif isinstance(y, Mapping):
        raise ValueError(
            "y is a dict, but X is one table. Pass X as a dict with the same keys, or for "
            "responses on the same rows pass pandas.DataFrame(y)."
        )
    elif experiment is not None:
        form, parts = "stacked", _stacked(read_table(X, "X"), y, sample_weight, experiment)
    else:
        form, parts = _same_rows(read_table(X, "X"), y, sample_weight, fitted)
    if fitted and (unknown := [part.name for part in parts if part.name not in fitted.experiments]):
        raise ValueError(
            f"The model was not fitted to experiment {listing(unknown)}. Its experiments are "
            f"{listing(fitted.experiments)}."
        )
    return form, parts


def beside_tables(
    form: Form, parts: list[Part], values: Any, what: str
) -> Iterator[tuple[Any, Table, str]]:
    """Pair an argument that has an entry for each row with each table as it was given."""
    if form == "separate":
        given = in_experiment_order(values, [part.name for part in parts], what)
        for part, own in zip(parts, given, strict=True):
            yield own, part.table, of_experiment(what, part.name)
    elif form == "stacked":
        rows = np.concatenate([np.asarray(part.stacked_rows) for part in parts])
        row_labels = pd.Index(np.concatenate([np.asarray(part.table.rows) for part in parts]))
        yield values, Table(np.empty((len(rows), 0)), rows=row_labels[np.argsort(rows)]), what
    else:
        yield values, parts[0].table, what


def by_part(form: Form, parts: list[Part], arrays: list[Any]) -> list[Any]:
    """Cut arrays with an entry for each row of each table as given into one for each part."""
    if form == "stacked":
        return [arrays[0][part.stacked_rows] for part in parts]
    return arrays if form == "separate" else arrays * len(parts)


def with_formula_parts(form: Form, parts: list[Part], encoder: Encoder | None) -> list[Part]:
    """Add the offsets and fixed effects of a formula, which are no columns of the model."""
    if encoder is not None and encoder.offsets:
        offsets = [encoder.offset(frame) for frame in frames_of(form, parts)]
        parts = with_each(parts, "offset", by_part(form, parts, offsets))
    if encoder is not None and encoder.fixed_effects:
        codes = [encoder.fixed_effect_codes(frame).T for frame in frames_of(form, parts)]
        parts = with_each(parts, "fixed_effects", by_part(form, parts, codes))
    return parts


def by_key(values: Any) -> dict[Hashable, Any]:
    """Key the entries of a dict or list, with one for each experiment, by name or by position."""
    return dict(enumerate(values) if isinstance(values, list | tuple) else values.items())


def shaped_like(values: Any, entries: dict[Hashable, Any]) -> Any:
    """Undo `by_key`."""
    return list(entries.values()) if isinstance(values, list | tuple) else entries


def holds_tables(X: Any) -> bool:
    """Tell a dict or list of tables from one table."""
    if isinstance(X, np.ndarray | pd.DataFrame | Table):
        return False
    if isinstance(X, Mapping):
        return not hasattr(X, "tocsr")  # SciPy's DOK matrices are dicts
    return isinstance(X, list | tuple) and len(X) > 0 and _count_axes(X[0]) >= 2


def _count_axes(data: Any) -> int:
    if isinstance(data, Table):
        return 2
    if isinstance(data, list | tuple):
        return 1 + (_count_axes(data[0]) if data else 0)
    return len(getattr(data, "shape", ()))


def _separate(X: Any, y: Any, sample_weight: Any, fitted: Labels | None) -> list[Part]:
    if len(X) == 0:
        raise ValueError("X has no experiments.")
    names: Sequence[Hashable] = list(by_key(X))
    if fitted is not None and not isinstance(X, Mapping):
        names = fitted.experiments
    tables = in_experiment_order(X, names, "X")
    responses = _like_tables(y, X, names, "y")
    weights = _like_tables(sample_weight, X, names, "sample_weight")
    parts = []
    for name, data, response, weight in zip(names, tables, responses, weights, strict=True):
        what = of_experiment("X", name)
        table = read_table(data, what)
        if y is not None:
            response = _beside(table, response, what, of_experiment("y", name))
        if weight is not None:
            weight = _beside(table, weight, what, of_experiment("sample_weight", name))
        parts.append(Part(name, table, response, weight))
    return parts


def _like_tables(values: Any, X: Any, names: Sequence[Hashable], what: str) -> list[Any]:
    if values is None:
        return [None] * len(names)
    by_name = isinstance(X, Mapping)
    if by_name and isinstance(values, pd.DataFrame):
        values = dict(values.items())
    if not isinstance(values, Mapping if by_name else list | tuple):
        container = "dict" if by_name else "list"
        raise ValueError(
            f"X is a {container} of tables, so {what} must be a {container} with a vector for "
            f"each; got a {type(values).__name__}."
        )
    return in_experiment_order(values, names, what)


def _beside(table: Table, data: Any, table_what: str, what: str) -> Any:
    vector = read_vector(data, what)
    check_same_rows(table, vector, table_what, what)
    return vector.values


def _stacked(table: Table, y: Any, sample_weight: Any, experiment: Any) -> list[Part]:
    response = None if y is None else _beside(table, y, "X", "y")
    weights = None if sample_weight is None else _beside(table, sample_weight, "X", "sample_weight")
    row_labels = pd.RangeIndex(table.shape[0]) if table.rows is None else table.rows
    codes, names = read_row_labels(experiment, table, "experiment")
    if codes.min() < 0:
        raise ValueError(
            f"experiment has no label in row {quote(row_labels[codes.argmin()])}. Give such rows "
            "a label of their own, or leave them out."
        )
    parts = []
    for code, name in enumerate(names):
        rows = np.flatnonzero(codes == code)
        # Rows that lie together are taken as a view, not a copy.
        take = slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] < len(rows) else rows
        part = table._replace(values=table.values[take], rows=row_labels[take])
        cut = [None if vector is None else vector[take] for vector in (response, weights)]
        parts.append(Part(name, part, cut[0], cut[1], rows))
    return parts


def read_row_labels(labels: Any, table: Table, what: str) -> tuple[Indices, list[Hashable]]:
    """Return each row's code, -1 if missing, and the labels: in categories' order, or sorted."""
    labels = labels.to_pylist() if hasattr(labels, "to_pylist") else labels  # Arrow
    if isinstance(labels, list | tuple | pd.MultiIndex) and all(type(x) is tuple for x in labels):
        labels = pd.Index(list(labels), tupleize_cols=False)
    if _count_axes(labels) == 2 and np.shape(labels)[1] == 1:
        labels = labels.iloc[:, 0] if isinstance(labels, pd.DataFrame) else np.ravel(labels)
    if _count_axes(labels) != 1 and not isinstance(labels, range):
        raise ValueError(f"{what} must be a vector with a label for each row of X.")
    has_index = isinstance(labels, pd.Series)
    series = pd.Series(labels.to_list() if hasattr(labels, "to_arrow") else labels)
    check_same_rows(table, Table(series, rows=series.index if has_index else None), "X", what)
    try:
        codes, names = pd.factorize(series, sort=True)
    except TypeError:  # Labels with no order stay as they first appear.
        codes, names = pd.factorize(series)
    return codes, names.tolist()


def _same_rows(
    table: Table, y: Any, sample_weight: Any, fitted: Labels | None
) -> tuple[Form, list[Part]]:
    has_own_rows = fitted is not None and fitted.form in ("stacked", "separate")
    if fitted is not None and has_own_rows and len(fitted.experiments) > 1 and _count_axes(y) < 2:
        raise ValueError(
            f"The model has the experiments {listing(fitted.experiments)}. Say which each row "
            "belongs to, with experiment= or by passing X as a dict of tables."
        )
    if y is None:
        assert fitted is not None
        form: Form = "responses" if fitted.form == "responses" else "single"
        return form, [Part(name, table) for name in fitted.experiments]
    responses = read_columns(y, "y")
    check_same_rows(table, responses, "X", "y")
    columns = responses.values.reshape(table.shape[0], -1).T
    names = _response_names(responses.columns, len(columns), fitted)
    weights = _weights_on_same_rows(sample_weight, table, names)
    parts = [Part(name, table, columns[k], weights[k]) for k, name in enumerate(names)]
    return "single" if responses.values.ndim == 1 else "responses", parts


def _response_names(given: pd.Index | None, count: int, fitted: Labels | None) -> list[Hashable]:
    if fitted is None:
        return list(range(count)) if given is None else given.tolist()
    known = list(fitted.experiments)
    if given is not None and (set(given) <= set(known) or known[1:] != list(range(1, len(known)))):
        return given.tolist()
    if count != len(known):
        raise ValueError(
            f"y has {counted(count, 'response')}, but the model has {len(known)}: {listing(known)}."
        )
    return known


def _weights_on_same_rows(sample_weight: Any, table: Table, names: list[Hashable]) -> list[Any]:
    if sample_weight is None:
        return [None] * len(names)
    if isinstance(sample_weight, Mapping):
        given = in_experiment_order(sample_weight, names, "sample_weight")
        return [_beside(table, each, "X", "sample_weight") for each in given]
    weights = read_columns(sample_weight, "sample_weight")
    check_same_rows(table, weights, "X", "sample_weight")
    if weights.values.shape[1:] in ((), (1,)):
        return [weights.values.reshape(-1)] * len(names)
    columns: Any = list(weights.values.T)
    if weights.columns is not None:
        columns = dict(zip(weights.columns, columns, strict=True))
    return in_experiment_order(columns, names, "Each row of sample_weight")
