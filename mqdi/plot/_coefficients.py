"""Coefficients against the quantile level, with pointwise bands."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mqdi._inference.result import Inference
from mqdi._messages import counted
from mqdi.plot._canvas import GUIDE, add_legend, get_axes, plain, pyplot, say_empty, series_style
from mqdi.plot._curves import read_curves

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A taller figure than this takes long to draw, and nobody can read it.
_MOST_ROWS = 40


def coefficients(
    result: Any,
    predictor: Hashable,
    *,
    experiments: Any = None,
    confidence: float = 0.95,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot one predictor's coefficient across levels, with a line for each experiment.

    Parameters
    ----------
    result : Inference or fitted estimator
        The result of `mqdi.infer` has bands around its refit. A model shows its own coefficients.
    predictor : label
        A predictor's name, or ``"(Intercept)"``.
    experiments : label or list, optional
        The experiments to show; by default all.
    confidence : float, default=0.95
        The coverage of a band at each level on its own.
    ax : Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    Axes
    """
    if isinstance(predictor, list):
        raise TypeError("coefficients draws one predictor. For several, use coefficient_grid.")
    curves = read_curves(result, [predictor], experiments, confidence)
    ax = get_axes(ax)
    shown = [name for name in curves.experiments if (predictor, name) in curves.tables]
    ax.set_title(plain(predictor))
    if not shown:
        return say_empty(ax, "Not estimated")
    order = list(curves.levels)
    lines = [_draw(ax, curves.tables[predictor, name], order.index(name)) for name in shown]
    ax.axhline(0, **GUIDE)
    ax.set(xlabel="Quantile level", ylabel=_describe(result, confidence))
    if len(order) > 1:
        add_legend(ax, lines, shown)
    return ax


def coefficient_grid(
    result: Any,
    predictors: Any = None,
    *,
    experiments: Any = None,
    confidence: float = 0.95,
    axes: Any = None,
) -> np.ndarray:
    """Plot coefficients across levels, with a panel for each predictor and experiment.

    Each panel has its own vertical scale, so experiments in different units stay readable.

    Parameters
    ----------
    result, experiments, confidence
        As for `coefficients`.
    predictors : label or list, optional
        One for each row of panels; by default the selected ones.
    axes : array of Axes, optional
        One for each panel; by default those of a new figure.

    Returns
    -------
    ndarray of Axes, of shape (predictors, experiments)
        A model without predictors gets one panel, which says so.
    """
    curves = read_curves(result, predictors, experiments, confidence)
    if not curves.predictors:
        return np.array([[say_empty(get_axes(None if axes is None else np.ravel(axes)[0]))]])
    shape = (len(curves.predictors), len(curves.experiments))
    grid = _new_grid(shape, _describe(result, confidence)) if axes is None else _given(axes, shape)
    order = list(curves.levels)
    for (row, column), ax in np.ndenumerate(grid):
        predictor, experiment = curves.predictors[row], curves.experiments[column]
        if (predictor, experiment) in curves.tables:
            _draw(ax, curves.tables[predictor, experiment], order.index(experiment))
            ax.axhline(0, **GUIDE)
        else:
            ax.text(0.5, 0.5, "Not estimated", transform=ax.transAxes, ha="center", color="0.35")
            ax.set_yticks([])
        ax.set_xlim(0, 1)
        if row == 0 and len(order) > 1:
            ax.set_title(plain(experiment))
        if row == shape[0] - 1:
            ax.set_xlabel("Quantile level")
        if column == 0:
            ax.set_ylabel(plain(predictor))
    return grid


def _new_grid(shape: tuple[int, int], title: str) -> np.ndarray:
    if shape[0] > _MOST_ROWS:
        raise ValueError(
            f"{shape[0]:,} predictors are too many for one figure. Name up to {_MOST_ROWS} in "
            "predictors, or use heatmap."
        )
    size = (max(3.0 * shape[1], 5.0), 1.0 + 1.5 * shape[0])
    figure, grid = pyplot().subplots(
        *shape, figsize=size, sharex=True, squeeze=False, layout="constrained"
    )
    figure.suptitle(title)
    figure.align_ylabels(grid[:, 0])
    return grid


def _given(axes: Any, shape: tuple[int, int]) -> np.ndarray:
    grid = np.array([get_axes(ax) for ax in np.ravel(axes)], dtype=object)
    if grid.size != shape[0] * shape[1]:
        raise ValueError(
            f"axes must hold one Axes for each of {counted(shape[0], 'predictor')} in "
            f"{counted(shape[1], 'experiment')}; got {grid.size}."
        )
    return grid.reshape(shape)


def _draw(ax: "Axes", table: pd.DataFrame, number: int) -> Any:
    style, levels = series_style(number), table["quantile"].to_numpy()
    if "lower" in table:
        bounds = table["lower"].to_numpy(), table["upper"].to_numpy()
        if len(levels) > 1:
            ax.fill_between(levels, *bounds, color=style["color"], alpha=0.2, linewidth=0)
        else:
            ax.vlines(levels, *bounds, color=style["color"], alpha=0.4, linewidth=4)
    ax.set_xlim(0, 1)
    return ax.plot(levels, table["coefficient"].to_numpy(), markersize=3.5, **style)[0]


def _describe(result: Any, confidence: float) -> str:
    if isinstance(result, Inference):
        return f"Refitted coefficient, with pointwise {100 * confidence:g}% band"
    return "Coefficient"
