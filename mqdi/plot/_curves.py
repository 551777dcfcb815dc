"""Coefficients by predictor and experiment, from a fitted model or from an inference."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mqdi._evaluation.wrappers import record_of
from mqdi._inference.result import Inference
from mqdi._results.frames import INTERCEPT, coefficient_frame
from mqdi._solver.problem import Floats
from mqdi.plot._canvas import choose


class Curves(NamedTuple):
    """The part of a result that is to be drawn.

    Attributes
    ----------
    levels : each experiment's, in increasing order
    tables : by (predictor, experiment), with a row for each of those levels
        A predictor that was not estimated in an experiment has no table there.
    scales : by (predictor, experiment), for a model
        The factors that turn slopes into those of standardised data.
    """

    predictors: list[Hashable]
    experiments: list[Hashable]
    levels: dict[Hashable, Floats]
    tables: dict[tuple[Hashable, Hashable], pd.DataFrame]
    scales: dict[tuple[Hashable, Hashable], float]


def read_curves(result: Any, predictors: Any, experiments: Any, confidence: float = 0.95) -> Curves:
    """Pick some predictors, by default the selected ones, in some or all experiments."""
    absent, scales = set(), {}
    if isinstance(result, Inference):
        frame = pd.DataFrame(result.summary(confidence))
        names = choose(predictors, list(dict.fromkeys(frame["predictor"])), "predictors")
        names = [name for name in names if predictors is not None or name != INTERCEPT]
        cells = list(dict.fromkeys(zip(frame["experiment"], frame["quantile"], strict=True)))
    else:
        record = record_of(result)
        labels, cells = record.labels, record.labels.cells
        intercepts = labels.by_cell(record.intercept) if record.options.fit_intercept else None
        known = [INTERCEPT] * (intercepts is not None) + labels.names()
        names = (
            labels.names(np.flatnonzero(record.support))
            if predictors is None
            else choose(predictors, known, "predictors")
        )
        slopes = [name for name in names if intercepts is None or name != INTERCEPT]
        shown = labels.positions(slopes, "predictors")
        frame = coefficient_frame(
            labels, labels.by_cell(record.coef[..., shown]), intercepts, shown
        )
        for (k, j), factor in np.ndenumerate(record.standard_scales[:, shown]):
            scales[slopes[j], labels.experiments[k]] = float(factor)
        if labels.measured is not None:
            unmeasured = np.argwhere(~labels.measured[:, shown])
            absent = {(slopes[j], labels.experiments[k]) for k, j in unmeasured}

    levels: dict[Hashable, list[float]] = {}
    for experiment, level in cells:
        levels.setdefault(experiment, []).append(level)
    frame = frame.sort_values("quantile", kind="stable")
    rows: dict[tuple[Hashable, Hashable], list[int]] = {}
    for row, key in enumerate(zip(frame["predictor"], frame["experiment"], strict=True)):
        rows.setdefault(key, []).append(row)
    return Curves(
        list(names),
        choose(experiments, list(levels), "experiments"),
        {name: np.sort(own) for name, own in levels.items()},
        {key: frame.iloc[own] for key, own in rows.items() if key not in absent},
        scales,
    )
