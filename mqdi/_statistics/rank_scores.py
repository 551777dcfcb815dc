"""Regression rank scores: the dual solution of a quantile regression, for each unit of weight.

Where more rows lie on a fit than it takes to fix it, many duals are optimal, and the simplex picks
one by chance. The shortest is unique, and gives equal rows equal scores.
"""

import numpy as np

from mqdi._arrays import Floats
from mqdi._compiling import allocating_step, kernel, step
from mqdi._statistics.absorption import Absorption
from mqdi._statistics.quantiles import typical_size

# A residual this small beside the terms that make it up is a tie, and such a direction is none.
_TIED = 1e-10
# The balance equations sum terms of about one.
_BALANCED = 1e-12
# Keeps Newton's step finite when too few rows are inside their bounds to fix it.
_RIDGE = 1e-10
_ROUNDING = 1e-15
_MOST_STEPS = 100
# Beside factors, scores are shortened until this close to their bounds, or for so many steps.
_BOUND_TOLERANCE, _MAX_PROJECTIONS = 1e-10, 300


def snapped_residuals(
    response: Floats, table: Floats, coefficients: Floats, effects: Floats | float = 0.0
) -> Floats:
    """Return the residuals (M, n) of `coefficients` (M, q), exactly zero for rows on the fit.

    `effects` are what any absorbed factors add to the fit.
    """
    sizes = typical_size(response) + np.abs(response) + np.abs(effects)
    residuals = response - effects - coefficients @ table.T
    residuals[np.abs(residuals) <= _TIED * (sizes + np.abs(coefficients) @ np.abs(table.T))] = 0.0
    return residuals


def sign_scores(residuals: Floats, levels: Floats) -> Floats:
    """Return the level above the fit, one less below it, and midway on it, (M, n)."""
    return levels[:, None] - (1 - np.sign(residuals)) / 2


def rank_scores(
    table: Floats,
    coefficients: Floats,
    residuals: Floats,
    levels: Floats,
    weights: Floats,
    duals: Floats | None = None,
    absorption: Absorption | None = None,
) -> Floats:
    """Return the shortest optimal rank scores, (M, n), of an unpenalised fit of `table`, (n, q).

    `residuals` are snapped, and `weights` are (n,) or (M, n). The solver's `duals`, which include
    the weights, save solving for the scores of the rows on the fit. A fit with an `absorption`
    of factors needs them.
    """
    weights = weights + np.zeros_like(residuals)
    scores, is_tied = sign_scores(residuals, levels), (residuals == 0) & (weights > 0)
    if duals is not None:
        np.divide(duals, weights, out=scores, where=weights > 0)
    else:
        for own, tied, counts in zip(scores, is_tied, weights, strict=True):
            roots, imbalance = np.sqrt(counts[tied]), (counts * own) @ table
            own[tied] -= np.linalg.lstsq(table[tied].T * roots, imbalance, rcond=None)[0] / roots
    n_needed = (coefficients != 0).sum(axis=1) if absorption is None else 0
    for m in np.flatnonzero(is_tied.sum(axis=1) > n_needed):
        (tied,) = is_tied[m].nonzero()
        among_tied = None
        if absorption is not None:
            units = absorption.codes[absorption.major, tied]
            tied = tied[np.bincount(units)[units] > 1]  # A unit's sum fixes a lone row.
            among_tied = Absorption(absorption.codes[:, tied], weights[m, tied])
        if len(tied):
            own = table[tied], weights[m, tied], scores[m, tied], levels[m]
            scores[m, tied] = _shortest(*own, among_tied)
    return scores


def _shortest(
    table: Floats, weights: Floats, scores: Floats, level: float, absorption: Absorption | None
) -> Floats:
    """Minimise the weighted squares of rank scores within their bounds, keeping their products.

    The products are those with the `table` and any factors. The minimiser is a vector in their
    span, cut off at the bounds.
    """
    shares = weights / weights.sum()
    columns = np.array((table if absorption is None else absorption.demean(table)).T, order="C")
    negligible = _TIED**2 * (shares @ table**2).max(initial=0)
    basis = columns[: _orthonormalise(columns, shares, negligible)]
    if len(basis) + (0 if absorption is None else absorption.rank) >= len(scores):
        return scores
    if absorption is None:
        return _by_newton(basis, shares, scores, level)
    # Factors are too wide for Newton's method, so this is an accelerated gradient method.
    age, (last, ahead) = 0, np.zeros((2, len(scores)))
    for _ in range(_MAX_PROJECTIONS):
        cut = ahead.clip(level - 1, level)
        within = absorption.demean(scores - cut)
        step = scores - cut - within + basis @ (shares * within) @ basis
        if np.abs(step).max() <= _BOUND_TOLERANCE:
            break
        point = ahead + step
        age = age + 1 if (shares * step) @ (point - last) > 0 else 1
        last, ahead = point, point + (age - 1) / (age + 2) * (point - last)
    return cut + step


@kernel
def _orthonormalise(columns: Floats, shares: Floats, negligible: float) -> int:
    """Put an orthonormal basis of `columns` first, by pivoted Gram-Schmidt; return its length.

    On so few rows this is several times quicker than NumPy's SVD.
    """
    for rank in range(len(columns)):
        best, largest = rank, 0.0
        for a in range(rank, len(columns)):
            square = _product(columns[a], columns[a], shares)
            if square > largest:
                best, largest = a, square
        if largest <= negligible:
            return rank
        pivot, scale = columns[rank], 1 / np.sqrt(largest)
        for i in range(len(pivot)):
            columns[best, i], pivot[i] = pivot[i], columns[best, i] * scale
        for a in range(rank):  # A second pass restores what cancellation has lost.
            _add(pivot, -_product(pivot, columns[a], shares), columns[a])
        for a in range(rank + 1, len(columns)):
            _add(columns[a], -_product(pivot, columns[a], shares), pivot)
    return len(columns)


@kernel
def _by_newton(basis: Floats, shares: Floats, scores: Floats, quantile: float) -> Floats:
    """Find that minimiser for a `basis`, (r, rows), which is orthonormal with weights `shares`."""
    n = len(scores)
    linear, change, shortest = np.empty(n), np.empty(n), np.empty(n)
    for i in range(n):
        linear[i] = 0.0
    for column in basis:
        _add(linear, _product(column, scores, shares), column)
    imbalance = np.empty(len(basis))
    for _ in range(_MOST_STEPS):
        for i in range(n):
            shortest[i] = min(max(linear[i], quantile - 1), quantile)
            change[i] = scores[i] - shortest[i]
        largest = 0.0
        for a in range(len(basis)):
            imbalance[a] = _product(basis[a], change, shares)
            largest = max(largest, abs(imbalance[a]))
        if largest <= _BALANCED:
            break
        for i in range(n):
            change[i] = shares[i] * (shortest[i] == linear[i])
        _solve_newton(basis, change, imbalance)
        for i in range(n):
            change[i] = 0.0
        for a in range(len(basis)):
            _add(change, imbalance[a], basis[a])
        _add(linear, _step_length(linear, change, shares, scores, quantile), change)
    return shortest


@allocating_step
def _solve_newton(basis: Floats, inner_shares: Floats, imbalance: Floats) -> None:
    """Turn `imbalance` into Newton's step, by Cholesky's method on the rows inside their bounds."""
    rank = len(basis)
    factor = np.empty((rank, rank))
    for a in range(rank):
        for b in range(a + 1):
            entry = _product(basis[a], basis[b], inner_shares)
            for c in range(b):
                entry -= factor[a, c] * factor[b, c]
            factor[a, b] = entry / factor[b, b] if b < a else np.sqrt(max(entry, 0.0) + _RIDGE)
        for b in range(a):
            imbalance[a] -= factor[a, b] * imbalance[b]
        imbalance[a] /= factor[a, a]
    for a in range(rank - 1, -1, -1):
        imbalance[a] /= factor[a, a]
        for b in range(a):
            imbalance[b] -= factor[a, b] * imbalance[a]


@step
def _step_length(
    linear: Floats, change: Floats, shares: Floats, scores: Floats, quantile: float
) -> float:
    """Find where the imbalance along `change`, which decreases piecewise linearly, reaches zero."""
    noise = 0.0
    for i in range(len(change)):
        noise += _ROUNDING * shares[i] * abs(change[i])
    low, high = 0.0, 1.0
    before = _imbalance(linear, change, shares, scores, quantile, low)
    after = _imbalance(linear, change, shares, scores, quantile, high)
    if after > noise:
        return high
    for k in range(2 * len(change)):  # Each kink inside the bracket narrows it.
        kink = (quantile - k % 2 - linear[k // 2]) / change[k // 2]
        if low < kink < high:
            value = _imbalance(linear, change, shares, scores, quantile, kink)
            if value > noise:
                low, before = kink, value
            else:
                high, after = kink, value
    return low + (high - low) * (min(before / (before - after), 1.0) if before > after else 1.0)


@step
def _imbalance(
    linear: Floats, change: Floats, shares: Floats, scores: Floats, quantile: float, length: float
) -> float:
    total = 0.0
    for i in range(len(change)):
        cut = min(max(linear[i] + length * change[i], quantile - 1), quantile)
        total += shares[i] * change[i] * (scores[i] - cut)
    return total


@step
def _product(left: Floats, right: Floats, shares: Floats) -> float:
    total = 0.0
    for i in range(len(shares)):
        total += shares[i] * left[i] * right[i]
    return total


@step
def _add(out: Floats, factor: float, values: Floats) -> None:
    for i in range(len(out)):
        out[i] += factor * values[i]
