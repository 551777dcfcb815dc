"""Flat values and sparse matrices, given their R shape and labels."""

import itertools
import math
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial.distance import squareform

from mqdi.rbridge._values.labels import axis_labels
from mqdi.rbridge._values.rvalue import RValue
from mqdi.rbridge._values.vectors import as_numpy, flat_values

# pandas is slow on a frame of many separate arrays, and warns of it; a copy joins them.
MOST_SEPARATE_COLUMNS = 50


def shaped(values: Any, value: RValue) -> Any:
    """Give flat values the shape of `value`: NumPy if that is all, pandas if there are labels."""
    shape = value.shape
    if math.prod(shape) != len(values):
        raise ValueError("an array whose size and values disagree")
    axes = axis_labels(value)
    needs_pandas = (
        isinstance(values, pd.Categorical | pd.arrays.PeriodArray) or values.dtype.kind in "mM"
    )
    if not needs_pandas and all(labels is None for labels in axes):
        return as_numpy(values).reshape(shape, order="F")

    index = _or_numbered(axes, shape)
    if len(shape) == 1:
        return pd.Series(values, index[0], copy=False)
    if len(shape) > 2:
        last_axis_fastest = np.arange(len(values)).reshape(shape, order="F").ravel()
        return pd.Series(values[last_axis_fastest], pd.MultiIndex.from_product(index))
    if isinstance(values, np.ndarray):
        return pd.DataFrame(values.reshape(shape, order="F"), *index, copy=False)
    return frame_of(split_columns(values, *shape), *index)


def split_columns(values: Any, rows: int, columns: int) -> list[Any]:
    """Return the columns of a matrix."""
    if rows * columns != len(values):
        raise ValueError("a matrix whose size and values disagree")
    return [values[j * rows : (j + 1) * rows] for j in range(columns)]


def frame_of(columns: list[Any], index: pd.Index, names: pd.Index) -> pd.DataFrame:
    """Return a frame whose names may repeat."""
    frame = pd.DataFrame(dict(enumerate(columns)), index=index, copy=False)
    if len(columns) > MOST_SEPARATE_COLUMNS:
        frame = frame.copy()
    frame.columns = names
    return frame


def distances(value: RValue) -> Any:
    """Return the square matrix of a dist."""
    square = squareform(as_numpy(flat_values(value)), checks=False)
    if "Labels" not in value.attributes:
        return square
    labels = flat_values(value.attributes["Labels"])
    return pd.DataFrame(square, labels, labels, copy=False)


def label_sparse(matrix: Any, value: RValue) -> Any:
    """SciPy has no place for labels, so a sparse matrix with any becomes a sparse frame."""
    axes = sparse_labels(value)
    if all(labels is None for labels in axes):
        return matrix
    return sparse_frame(matrix, *_or_numbered(axes, matrix.shape))


def sparse_labels(value: RValue) -> list[pd.Index | None]:
    """Return the labels of a sparse matrix's rows and columns."""
    if "Dimnames" not in value.attributes:
        return [None, None]
    slots = {"dim": value.attributes["Dim"], "dimnames": value.attributes["Dimnames"]}
    return axis_labels(RValue("S4", None, slots))


def sparse_frame(matrix: Any, index: pd.Index, names: pd.Index) -> pd.DataFrame:
    """Return a frame of sparse columns."""
    matrix = sparse.csc_array(matrix)
    matrix.sum_duplicates()
    # Column by column, because DataFrame.sparse.from_spmatrix reads the zeros as NaN in pandas 3.
    arrays = [
        pd.arrays.SparseArray.from_spmatrix(
            sparse.csc_array((matrix.data[a:b], matrix.indices[a:b], [0, b - a]), (len(index), 1))
        )
        for a, b in itertools.pairwise(matrix.indptr.tolist())
    ]
    frame = pd.DataFrame(dict(enumerate(arrays)), index=index, copy=False)
    frame.columns = names
    return frame


def _or_numbered(axes: list[pd.Index | None], shape: tuple[int, ...]) -> list[pd.Index]:
    return [pd.RangeIndex(n) if own is None else own for own, n in zip(axes, shape, strict=True)]
