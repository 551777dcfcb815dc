"""Tidy frames of coefficients."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mqdi._arrays import Floats, Indices, Mask
from mqdi._inputs.labels import Labels

INTERCEPT = "(Intercept)"
# A term of this many columns would crowd the others out of a summary or a plot.
_CROWDING_WIDTH = 50


def coefficient_frame(
    labels: Labels, slopes: Floats, intercepts: Floats | None, predictors: Indices
) -> pd.DataFrame:
    """Lay out (C, q) slopes of some predictors by experiment, level and term."""
    terms: list[Any] = labels.names(predictors)
    if intercepts is not None:
        terms, slopes = [INTERCEPT, *terms], np.column_stack([intercepts, slopes])
    experiments, levels = zip(*labels.cells, strict=True)
    return pd.DataFrame(
        {
            "experiment": label_index(experiments).repeat(len(terms)),
            "quantile": np.repeat(levels, len(terms)),
            "predictor": label_index(terms)[np.tile(np.arange(len(terms)), len(levels))],
            "coefficient": slopes.ravel(),
        }
    )


def padded_effects(labels: Labels, effects: Sequence[Floats]) -> tuple[Floats, ...]:
    """Give each fixed effect's last axis all its levels, with NaN for those that had no rows."""
    return tuple(
        np.concatenate([own, np.full((*own.shape[:-1], len(levels) - own.shape[-1]), np.nan)], -1)
        for own, levels in zip(effects, labels.absorbed.values(), strict=True)
    )


def effect_frames(labels: Labels, effects: Sequence[Floats]) -> dict[Hashable, pd.DataFrame]:
    """Label each fixed effect's (C, levels) array, with a row for each level."""
    cells = pd.MultiIndex.from_tuples(labels.cells, names=["experiment", "quantile"])
    pairs = zip(labels.absorbed.items(), effects, strict=True)
    return {name: pd.DataFrame(own.T, levels, cells, copy=True) for (name, levels), own in pairs}


def are_crowding(labels: Labels, columns: Indices) -> Mask:
    """Mark the columns of factors of many levels, which overviews omit if there are others."""
    terms = labels.terms
    is_wide = terms.df[terms.of_column[columns]] >= _CROWDING_WIDTH
    return is_wide & ~is_wide.all()


def label_index(labels: Any, name: str | None = None) -> pd.Index:
    """Index by labels, keeping those that are tuples whole."""
    return pd.Index(list(labels), name=name, tupleize_cols=False)
