"""The columns' scores in the model with no slopes, where tied rows share their rank scores."""

import numpy as np

from mqdi._arrays import Floats
from mqdi._solver.problem import Experiment
from mqdi._statistics.quantiles import weighted_quantiles


def empty_model_scores(experiment: Experiment) -> Floats:
    """Return every column's score, (M, 1 + p), in the model with no slopes.

    That model needs no solver: it is a sample quantile, and rows tied there share what the
    others leave.
    """
    table, response, quantiles = experiment.design, experiment.response, experiment.levels[:, None]
    weights, has_intercept = table.row_weights, table.column_sums[0] > 0
    fitted = np.zeros_like(quantiles)
    if has_intercept:
        fitted[:, 0] = weighted_quantiles(response, weights, experiment.levels)
    below, tied = weights * (response < fitted), weights * (response == fitted)
    share = 0.5  # Without an intercept nothing fixes the tied rows, so they take their middle.
    if has_intercept:
        left = quantiles * weights.sum() - below.sum(axis=1, keepdims=True)
        share = left / np.maximum(tied.sum(axis=1, keepdims=True), np.finfo(float).tiny)
    below += tied * np.clip(share, 0, 1)
    return quantiles * table.column_sums - table.products(below)
