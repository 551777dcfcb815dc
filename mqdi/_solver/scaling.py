"""Bring a study into the solver's units.

The solver always sees columns of unit size, whatever `standardize` says, so that one set of
tolerances suits all data. `standardize` only decides which coefficients the penalty sees.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from mqdi._solver.compiling import kernel
from mqdi._solver.problem import Design, Experiment, Floats, Matrix, Problem
from mqdi._solver.quantiles import weighted_quantiles
from mqdi._solver.wild import response_reach

# A spread this small beside the mean is rounding, as between 0.1 + 0.2 and 0.3.
_CONSTANT = 4 * float(np.finfo(float).eps)


def scale_problem(
    tables: Sequence[Matrix],
    responses: Sequence[Floats],
    row_weights: Sequence[Floats],
    levels: Sequence[Floats],
    *,
    fit_intercept: bool,
    standardize: bool,
    experiment_weights: Floats,
    penalty_factor: Floats,
) -> Problem:
    """Build a problem from one finite table, response, weight vector and level list an experiment.

    Experiments that pass the same table and weight objects share one scaled copy. Row and
    experiment weights must be positive. No argument is changed.
    """
    mean_rows = sum(float(weights.sum()) for weights in row_weights) / len(tables)
    designs: dict[tuple[int, int], Design] = {}
    experiments = []
    for table, response, weights, taus, importance in zip(
        tables, responses, row_weights, levels, experiment_weights, strict=True
    ):
        key = (id(table), id(weights))
        if key not in designs:
            designs[key] = scale_design(table, np.array(weights, dtype=float), fit_intercept)
        design = designs[key]
        centre, scale, reach = _response_units(response, design.row_weights, fit_intercept)
        experiments.append(
            Experiment(
                design,
                (response - centre) / scale,
                centre,
                scale,
                np.array(taus, dtype=float),
                loss_weight=float(importance) * (1.0 if standardize else scale) / mean_rows,
                penalty_units=penalty_units(design, scale, standardize),
                reach=reach / scale,
            )
        )
    return Problem(tuple(experiments), np.array(penalty_factor, dtype=float), fit_intercept)


def scale_design(table: Matrix, weights: Floats, fit_intercept: bool) -> Design:
    """Scale one table, which stays sparse if it is."""
    build = _sparse_design if sparse.issparse(table) else _dense_design
    return build(table, weights, fit_intercept)


def penalty_units(design: Design, response_scale: float, standardize: bool) -> Floats:
    """Return the factors from the solver's coefficients to those that the penalty sees."""
    return (design.spread if standardize else response_scale) / design.scale


def _response_units(
    response: Floats, weights: Floats, fit_intercept: bool
) -> tuple[float, float, float]:
    """Return the median (zero with no intercept), the mean distance from it, and the reach."""
    centre = weighted_quantiles(response, weights, np.array([0.5]))[0] if fit_intercept else 0.0
    distances = np.abs(response - centre)
    reach = response_reach(distances)
    deviation = (weights * np.minimum(distances, reach)).sum() / weights.sum()
    return float(centre), float(deviation) or 1.0, reach


def _dense_design(table: Floats, weights: Floats, fit_intercept: bool) -> Design:
    matrix = np.empty((table.shape[0], 1 + table.shape[1]))
    matrix[:, 1:] = table
    matrix[:, 0] = fit_intercept
    centre, spread = np.zeros((2, table.shape[1]))
    _standardize_in_place(matrix, weights / weights.sum(), bool(fit_intercept), centre, spread)
    return Design(matrix, weights, centre, np.where(spread > 0, spread, 1.0), spread)


@kernel
def _standardize_in_place(
    matrix: Floats, shares: Floats, centred: bool, centre: Floats, spread: Floats
) -> None:
    n, p = len(shares), len(centre)
    # Squares are taken relative to each column's reach, so that they cannot overflow or vanish.
    reach, factor = np.zeros(p), np.zeros(p)
    origin = matrix[0, 1:]
    for i in range(n):
        row = matrix[i, 1:]
        for j in range(p):
            offset = row[j] - origin[j] if centred else row[j]
            centre[j] += shares[i] * offset
            reach[j] = max(reach[j], abs(offset))
    for j in range(p):
        centre[j] = centre[j] + origin[j] if centred else 0.0
        factor[j] = 1 / reach[j] if reach[j] > _CONSTANT * abs(centre[j]) else 0.0
    for i in range(n):
        row = matrix[i, 1:]
        for j in range(p):
            relative = (row[j] - centre[j]) * factor[j]
            spread[j] += shares[i] * relative * relative
    for j in range(p):
        spread[j] = np.sqrt(spread[j]) * reach[j]
        factor[j] = 1 / spread[j] if spread[j] > 0 else 0.0
    for i in range(n):
        row = matrix[i, 1:]
        for j in range(p):
            row[j] = (row[j] - centre[j]) * factor[j]


def _sparse_design(table: sparse.csr_array, weights: Floats, fit_intercept: bool) -> Design:
    n, p = table.shape
    table = sparse.csr_array(table, copy=True)
    table.sum_duplicates()
    shares = np.repeat(weights / weights.sum(), np.diff(table.indptr))
    is_full = np.bincount(table.indices, minlength=p) == n
    # Only a column without zeros can lie far from zero, and shifting it costs no sparsity.
    centre = table[[0]].toarray()[0] * is_full * fit_intercept
    offsets = table.data - centre[table.indices]
    reach = np.zeros(p)
    np.maximum.at(reach, table.indices, np.abs(offsets))
    reach[reach <= _CONSTANT * np.abs(centre)] = np.inf
    relative = offsets / reach[table.indices]
    reach[np.isinf(reach)] = 1.0

    def column_means(values: Floats | float) -> Floats:
        return np.bincount(table.indices, shares * values, p).astype(float)

    size = spread = np.sqrt(column_means(relative**2))
    if fit_intercept:
        mean = column_means(relative)
        share_of_zeros = np.where(is_full, 0.0, np.maximum(1 - column_means(1.0), 0))
        variance = column_means((relative - mean[table.indices]) ** 2) + share_of_zeros * mean**2
        spread = np.sqrt(variance)
    size = np.where(spread > 0, size, 1.0)
    table.data = relative * ((spread > 0) / size)[table.indices]
    intercept = sparse.csr_array(np.full((n, 1), float(fit_intercept)))
    matrix = sparse.csr_array(sparse.hstack([intercept, table], format="csr"))
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
    return Design(matrix, weights, centre, size * reach, spread * reach)
