"""Keep the predictors that correlate most with the response in some experiment."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from mqdi._fitting.build import build_problem
from mqdi._inputs.options import Options, check_count
from mqdi._inputs.reading import read_study
from mqdi._inputs.study import Study
from mqdi._solver.problem import Indices

# Correlations that agree to this many decimals are tied, and the earlier column wins.
_DECIMALS = 12


def screen(
    X: Any,
    y: Any,
    top: int = 50,
    *,
    sample_weight: Any = None,
    experiment: Any = None,
    drop_incomplete: bool = False,
    allow_absent: bool = False,
) -> list[Hashable]:
    """List the predictors among the `top` by absolute correlation in any experiment.

    Screening uses the response. Rows that are to judge a model's predictions must take no part
    in it, or the error comes out too small: see `top` in `random_partitions`. The keywords not
    described here are those of `MultiQuantileRegressor` and its `fit`.

    Parameters
    ----------
    X, y : tables and responses
        In any of the four forms of `MultiQuantileRegressor.fit`.
    top : int, default=50
        How many predictors each experiment nominates, by Pearson's correlation. A constant
        column or response has none, and so nominates nothing.

    Returns
    -------
    list
        Column names, or positions where the columns have no names, in the order of the columns.
    """
    top = check_count("top", top, at_least=1)
    options = Options.among(locals())
    study = read_study(X, y, sample_weight, experiment, options)
    kept = most_correlated(study, top)
    return kept.tolist() if study.labels.columns is None else study.labels.names(kept)


def most_correlated(study: Study, top: int) -> Indices:
    """Return the positions that `screen` keeps."""
    nominated = []
    for each in build_problem(study, Options()).experiments:
        design, shares = each.design, each.design.row_weights / each.design.row_weights.sum()
        (varying,) = ((design.spread > 0) & each.response.any()).nonzero()
        centred = each.response - shares @ each.response
        # The response has unit size, so these are the correlations times one factor of about one.
        products = ((shares * centred) @ design.matrix)[1:] * design.scale
        strengths = np.abs(products[varying] / design.spread[varying]).round(_DECIMALS)
        nominated.append(varying[np.argsort(-strengths, kind="stable")[:top]])
    return np.unique(np.concatenate(nominated))
