"""Rank scores of tied rows that do not depend on the order of the rows."""

import numpy as np

from mqdi._solver.problem import Experiment, Floats
from mqdi._solver.quantiles import typical_size

# A residual this small beside the terms that make it up is a tie.
_TIED = 1e-10
# The balance equations sum terms of about one.
_BALANCED = 1e-12
# Keeps Newton's step finite when too few rows are inside their bounds to fix it.
_RIDGE = 1e-10
_ROUNDING = 1e-15
_MOST_STEPS = 100


def snapped_residuals(response: Floats, table: Floats, coefficients: Floats) -> Floats:
    """Return the residuals (M, n) of `coefficients` (M, q), exactly zero for rows on the fit."""
    sizes = typical_size(response) + np.abs(response)
    residuals = response - coefficients @ table.T
    residuals[np.abs(residuals) <= _TIED * (sizes + np.abs(coefficients) @ np.abs(table.T))] = 0.0
    return residuals


def rank_scores(
    experiment: Experiment, table: Floats, coefficients: Floats, residuals: Floats, duals: Floats
) -> Floats:
    """Turn one experiment's optimal `duals` into rank scores, (M, n).

    Where more rows lie on a fit than it takes to fix it, many duals are optimal and the simplex
    picks one by chance. The shortest is unique, and gives equal rows equal scores.
    """
    weights = experiment.design.row_weights
    scores, is_tied = duals / weights, residuals == 0
    n_fixing = np.count_nonzero(coefficients, axis=1)
    for m in np.flatnonzero(is_tied.sum(axis=1) > n_fixing):
        tied = is_tied[m]
        level = experiment.levels[m]
        scores[m, tied] = _shortest(table[tied], weights[tied], scores[m, tied], level)
    return scores


def _shortest(rows: Floats, weights: Floats, scores: Floats, level: float) -> Floats:
    """Minimise the weighted squares of scores in [level - 1, level], keeping their products.

    The answer is a linear function of the rows cut off at the bounds; Newton's method finds it.
    """
    shares = weights / weights.sum()
    root = np.sqrt(shares)[:, None]
    left, singular, _ = np.linalg.svd(root * rows, full_matrices=False)
    basis = left[:, singular > _TIED * singular.max(initial=0)] / root
    if basis.shape[1] == len(rows):
        return scores
    linear = basis @ ((shares * scores) @ basis)
    for _ in range(_MOST_STEPS):
        shortest = np.clip(linear, level - 1, level)
        imbalance = (shares * (scores - shortest)) @ basis
        if np.abs(imbalance).max(initial=0) <= _BALANCED:
            break
        curvature = (basis.T * (shares * (shortest == linear))) @ basis
        change = basis @ np.linalg.solve(curvature + _RIDGE * np.eye(len(imbalance)), imbalance)
        linear = linear + change * _step_length(linear, change, shares, scores, level)
    return shortest


def _step_length(
    linear: Floats, change: Floats, shares: Floats, scores: Floats, level: float
) -> float:
    """Find where the imbalance along `change`, which falls piecewise linearly, reaches zero."""

    def imbalance(step: float) -> float:
        cut = np.clip(linear + step * change, level - 1, level)
        return float((shares * change) @ (scores - cut))

    moves = change != 0
    kinks = ((np.array([[level - 1], [level]]) - linear[moves]) / change[moves]).ravel()
    steps = np.unique(np.concatenate([[0.0, 1.0], kinks[(kinks > 0) & (kinks < 1)]]))
    noise = _ROUNDING * float(shares @ np.abs(change))
    low, high = 0, len(steps) - 1
    if imbalance(1.0) > noise:
        return 1.0
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if imbalance(steps[middle]) > noise else (low, middle)
    before, after = imbalance(steps[low]), imbalance(steps[high])
    share = min(before / (before - after), 1.0) if before > after else 1.0
    return float(steps[low] + share * (steps[high] - steps[low]))
