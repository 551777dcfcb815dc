"""The S4 matrices of R's Matrix and SparseM packages."""

import re
from typing import Any

import numpy as np
from scipy import sparse

from mqdi.rbridge._values.rvalue import RValue
from mqdi.rbridge._values.vectors import as_numpy, flat_values

# Matrix spells out a class as the kind of value, the structure and the storage: d-g-C-Matrix.
SPARSE_MATRIX = re.compile(r"[dlni](?P<structure>[gst])(?P<storage>[CRT])Matrix")
DENSE_MATRIX = re.compile(r"[dln](?P<form>ge|sy|po|tr|sp|pp|tp)Matrix|corMatrix")
SPARSE_M = {"matrix.csr": "R", "matrix.csc": "C", "matrix.coo": "T"}


def sparse_matrix(value: RValue) -> Any:
    """Return a SciPy CSC array, or None if `value` is no sparse matrix."""
    name = value.classes[0]
    if name in SPARSE_M:
        data, inner, outer = (_slot(value, slot) for slot in ("ra", "ja", "ia"))
        return _assemble(SPARSE_M[name], data, inner - 1, outer - 1, _slot(value, "dimension"))
    if name in ("ddiMatrix", "ldiMatrix"):
        diagonal = np.ones(_slot(value, "Dim")[0]) if _has_unit_diagonal(value) else None
        return sparse.diags_array(_slot(value, "x") if diagonal is None else diagonal).tocsc()
    form = SPARSE_MATRIX.fullmatch(name)
    if form is None:
        return None

    inner = _slot(value, "i" if form["storage"] == "C" else "j")
    outer = _slot(value, "i" if form["storage"] == "T" else "p")
    data = _slot(value, "x") if "x" in value.attributes else np.ones(len(inner), bool)
    matrix = _assemble(form["storage"], data, inner, outer, _slot(value, "Dim"))
    if form["structure"] == "s":
        matrix = matrix + (sparse.triu(matrix, 1) + sparse.tril(matrix, -1)).T
    elif _has_unit_diagonal(value):
        matrix = matrix + sparse.eye_array(matrix.shape[0], dtype=matrix.dtype)
    return sparse.csc_array(matrix)


def dense_matrix(value: RValue) -> RValue | None:
    """Return the ordinary R matrix with the same values, or None if `value` is no dense one."""
    found = DENSE_MATRIX.fullmatch(value.classes[0])
    if found is None:
        return None
    form, slots = found["form"] or "sy", value.attributes
    data = slots["x"].data
    if form != "ge":
        size = int(slots["Dim"].data[0])
        packed = form.endswith("p")
        if len(data) != (size * (size + 1) // 2 if packed else size * size):
            raise ValueError("a matrix whose size and values disagree")
        # R stores by column, so its upper triangle is the lower one here.
        half = (np.tril_indices if value.labels("uplo") == ["U"] else np.triu_indices)(size)
        square = np.zeros((size, size), data.dtype)
        square[half] = data if packed else data.reshape(size, size)[half]
        if not form.startswith("t"):
            square.T[half] = square[half]
        elif _has_unit_diagonal(value):
            np.fill_diagonal(square, 1)
        data = square.ravel()
    return RValue(slots["x"].type, data, {"dim": slots["Dim"], "dimnames": slots["Dimnames"]})


def _assemble(storage: str, data: Any, inner: Any, outer: Any, shape: Any) -> Any:
    if storage == "T":
        return sparse.coo_array((data, (outer, inner)), shape=tuple(shape)).tocsc()
    layout = sparse.csc_array if storage == "C" else sparse.csr_array
    matrix = layout((data, inner, outer), shape=tuple(shape))
    matrix.check_format()  # SciPy's kernels trust the indices, and these come from a file.
    return matrix.tocsc()


def _slot(value: RValue, name: str) -> np.ndarray:
    values = as_numpy(flat_values(value.attributes[name]))
    return values.astype(float) if values.dtype == object else values


def _has_unit_diagonal(value: RValue) -> bool:
    return value.labels("diag") == ["U"]
