"""The multiple-quantile BIC, and the defaults of its two constants."""

import math
from typing import Any

import numpy as np

from mqdi._solver.problem import Floats, Problem

# Below this share of the response's own size a loss is rounding, and its logarithm is noise.
_NEGLIGIBLE_LOSS = 1e-10


def mqbic_value(
    problem: Problem, loss: Floats | float, size: Any, bic_factor: float
) -> Floats | Any:
    """Return the criterion of models with a total `loss`, on the objective's scale, and a `size`.

    All exact fits count as equally good, so that the smallest of them wins.
    """
    n = float(problem.row_counts.mean())
    weights = np.array([each.loss_weight * len(each.levels) for each in problem.experiments])
    floor = _NEGLIGIBLE_LOSS * float(weights @ problem.row_counts)
    return np.log(n * np.maximum(loss, floor)) + size * bic_factor * math.log(n) / (2 * n)


def default_bic_factor(problem: Problem) -> float:
    """Return the paper's T = (log p) / 3; one predictor counts as two, so that it has a price."""
    return math.log(max(problem.n_predictors, 2)) / 3


def default_max_predictors(problem: Problem) -> int:
    """Return n / log n for the smallest experiment, and always fewer than would fit it exactly."""
    n = float(problem.row_counts.min())
    return max(int(min(n / math.log(max(n, 2)), n - 1 - problem.fit_intercept)), 0)
