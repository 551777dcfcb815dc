"""Coefficients against the quantile level, with pointwise bands: in one panel, or in a grid."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mqdi._inputs.options import check_flag
from mqdi._messages import counted, listing, quote
from mqdi._results.display import short_names
from mqdi._results.frames import INTERCEPT
from mqdi.plot._canvas import (
    FAINT,
    GUIDE,
    MOST_SERIES,
    add_legend,
    draw_intervals,
    get_axes,
    plain,
    pyplot,
    say_empty,
    series_style,
)
from mqdi.plot._curves import CurveKey, Curves, read_curves

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEAST_SQUARES_KEY = "(dashed: least squares)"
_HIGHLIGHTED = 5
# A screen holds this many panels down and across. More rows go in blocks side by side.
_DOWN, _ACROSS = 6, 8
_MOST_ROWS = 40
_LONGEST_NAME = 24


def coefficients(
    result: Any,
    predictor: Hashable,
    *,
    experiments: Any = None,
    confidence: float = 0.95,
    least_squares: bool = True,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot one predictor's coefficient across levels, with a line for each experiment.

    More than eight experiments are drawn in grey, behind their median. If they are different
    responses, their slopes are standardised, and the five strongest are named instead.

    Parameters
    ----------
    result : Inference or fitted estimator
        A model shows its own coefficients. The result of `mqdi.infer` shows those of the
        unpenalised refit, with confidence bands.
    predictor : label
        A column's name, or ``"(Intercept)"``.
    experiments : label or list, optional
        The experiments to show; by default all.
    confidence : float, default=0.95
        The confidence level of the pointwise bands.
    least_squares : bool, default=True
        Whether to draw, as a dashed line, the coefficient that least squares gives on the same
        columns. It needs the result of `mqdi.infer`, and a response that is not censored.
    ax : Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import mqdi
    >>> data = mqdi.datasets.make_simulation(n_features=20, random_state=0)
    >>> model = mqdi.MultiQuantileSubset(quantiles=data.quantiles).fit(data.X, data.y)
    >>> mqdi.plot.coefficients(mqdi.infer(model, data.X, data.y), "x6").get_title()
    'x6'
    """
    check_flag("least_squares", least_squares)
    if isinstance(predictor, list):
        raise TypeError("coefficients draws one predictor. For several, use coefficient_grid.")
    curves = read_curves(result, [predictor], experiments, confidence)
    if len(curves.predictors) > 1:
        raise ValueError(
            f"The term {quote(predictor)} has the columns {listing(curves.predictors)}. Name one, "
            "or show the term with coefficient_grid or fitted_quantiles."
        )
    (predictor,), ax = curves.predictors, get_axes(ax)
    shown = [name for name in curves.experiments if (predictor, name) in curves.rows]
    ax.set_title(plain(predictor))
    if not shown:
        return say_empty(ax, "Not estimated")
    order = list(curves.levels)
    if is_many := len(curves.experiments) > MOST_SERIES:
        lines, shown = _draw_many(ax, curves, predictor)
    else:
        numbers = map(order.index, shown) if len(order) <= MOST_SERIES else range(len(shown))
        lines = [
            _draw_curve(ax, curves, (predictor, name), i)
            for name, i in zip(shown, numbers, strict=True)
        ]
    ax.axhline(0, **GUIDE)
    title = _describe(curves, confidence, is_many)
    if least_squares and curves.least_squares and not is_many:
        for name, line in zip(shown, lines, strict=True):
            _draw_least_squares(ax, curves, (predictor, name), line)
        title += f"\n{_LEAST_SQUARES_KEY}"
    ax.set(xlabel="Quantile level", ylabel=title)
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
    sharey: bool | None = None,
    overlay: bool = False,
    least_squares: bool = True,
) -> np.ndarray:
    """Plot coefficients across levels, with a panel for each predictor and experiment.

    Parameters
    ----------
    result, experiments, confidence, least_squares
        As for `coefficients`.
    predictors : label or list, optional
        Columns or terms. By default the selected ones; if there are more than 40, the strongest
        that fit on a screen.
    axes : array of Axes, optional
        One for each panel; by default those of a new figure.
    sharey : bool, optional
        Whether a predictor's panels share their vertical scale. By default they do, unless the
        experiments are a table of responses, whose units may differ.
    overlay : bool, default=False
        Draw all experiments in one panel for each predictor: in grey, with their median or the
        strongest in colour. Use it when there are too many experiments to show side by side.

    Returns
    -------
    ndarray of Axes, of shape (predictors, experiments)
        With `overlay` there is one column. A model without predictors gets one empty panel.

    Examples
    --------
    >>> import mqdi
    >>> data = mqdi.datasets.make_simulation(n_features=20, random_state=0)
    >>> model = mqdi.MultiQuantileSubset(quantiles=data.quantiles).fit(data.X, data.y)
    >>> mqdi.plot.coefficient_grid(model, ["x3", "x6"]).shape
    (2, 2)
    """
    if sharey is not None:
        check_flag("sharey", sharey)
    check_flag("overlay", overlay)
    check_flag("least_squares", least_squares)
    most = _MOST_ROWS if axes is None else np.inf
    curves = read_curves(result, predictors, experiments, confidence, most)
    n_columns = 1 if overlay else len(curves.experiments)
    curves = curves.strongest(_DOWN * max(_ACROSS // n_columns, 1))
    if overlay or not least_squares:
        curves.least_squares.clear()
    if not curves.predictors:
        return np.array([[say_empty(get_axes(None if axes is None else np.ravel(axes)[0]))]])
    shape = (len(curves.predictors), n_columns)
    if axes is None:
        title = ". ".join(filter(None, [_describe(curves, confidence, overlay), curves.note]))
        title += f" {_LEAST_SQUARES_KEY}" * bool(curves.least_squares)
        grid, height = _new_grid(shape, title + _describe_overlay(curves) * overlay)
    else:
        grid, height = _given(axes, shape), shape[0]
    for row, name in enumerate(short_names(curves.predictors, _LONGEST_NAME)):
        if overlay:
            _draw_many(grid[row, 0], curves, curves.predictors[row])
            grid[row, 0].axhline(0, **GUIDE)
        else:
            is_shared = curves.shares_units if sharey is None else sharey
            _draw_row(grid[row], curves, row, is_shared, has_titles=row % height == 0)
        grid[row, 0].set_ylabel(plain(name), fontsize="small" if len(name) > 12 else None)
        is_lowest = row % height == height - 1 or row == shape[0] - 1
        for ax in grid[row]:
            ax.set(xlim=(0, 1), xlabel="Quantile level" if is_lowest else None)
            ax.tick_params(labelbottom=is_lowest or axes is not None)
    return grid


def _draw_curve(ax: "Axes", curves: Curves, key: CurveKey, number: int) -> Any:
    """Draw one experiment's coefficients, with their band if they have one."""
    style, levels = series_style(number), curves.values(key, "quantile")
    if curves.is_refit:
        bounds = curves.values(key, "lower"), curves.values(key, "upper")
        draw_intervals(ax, levels, bounds, style["color"], as_bars=pd.notna(bounds[0]).sum() < 2)
    ax.set_xlim(0, 1)
    return ax.plot(levels, curves.values(key, "coefficient"), markersize=3.5, **style)[0]


def _draw_least_squares(ax: "Axes", curves: Curves, key: CurveKey, line: Any) -> None:
    """Draw one predictor's coefficient for the mean in one experiment, in the colour of `line`."""
    value = curves.least_squares.get(key, np.nan)
    ax.plot([0, 1], [value, value], color=line.get_color(), linestyle="--", linewidth=1)


def _draw_many(ax: "Axes", curves: Curves, predictor: Hashable) -> tuple[list[Any], list[Any]]:
    """Draw many experiments faintly and their gist clearly; return a legend's lines and labels."""
    column = (
        "coefficient" if curves.shares_units else "statistic" if curves.is_refit else "standard"
    )
    lines = {
        name: pd.Series(curves.values(key, column), curves.levels[name])
        for name in curves.experiments
        # A slope of zero says nothing where the column never varies.
        if (key := (predictor, name)) in curves.rows
        and (curves.is_refit or curves.values(key, "scale").any())
    }
    ax.set_xlim(0, 1)
    if not lines:
        return [], []
    for line in lines.values():
        faint = ax.plot(line.index, line, marker="." if len(line) == 1 else "", **FAINT)
    table, label = pd.concat(lines.values(), axis=1).sort_index(), f"{len(lines)} experiments"
    if curves.shares_units:
        median = ax.plot(table.index, table.median(axis=1), lw=2, markersize=4, **series_style(0))
        return [*faint, *median], [label, "Median"]
    strongest = sorted(lines, key=lambda name: -np.nan_to_num(lines[name].abs().mean()))
    named = strongest[:_HIGHLIGHTED]
    clear = [
        ax.plot(lines[name], markersize=3, **series_style(i))[0] for i, name in enumerate(named)
    ]
    return [*clear, *faint], [*named, label]


def _describe(curves: Curves, confidence: float, is_many: bool) -> str:
    """Say what the vertical axis shows."""
    has_own_units = is_many and not curves.shares_units
    if not curves.is_refit:
        is_scaled = has_own_units and curves.predictors != [INTERCEPT]
        return "Standardised slope" if is_scaled else "Coefficient"
    if is_many:
        return "t statistic" if has_own_units else "Refitted coefficient"
    return f"Refitted coefficient, with pointwise {100 * confidence:g}% band"


def _draw_row(axes: Any, curves: Curves, row: int, is_shared: bool, has_titles: bool) -> None:
    order, titles = list(curves.levels), short_names(curves.experiments, _LONGEST_NAME)
    for ax, experiment, title in zip(axes, curves.experiments, titles, strict=True):
        if is_shared and ax is not axes[0] and not ax.get_shared_y_axes().get_siblings(ax)[1:]:
            ax.sharey(axes[0])
            ax.tick_params(labelleft=False)
        if (key := (curves.predictors[row], experiment)) in curves.rows:
            line = _draw_curve(ax, curves, key, order.index(experiment))
            ax.axhline(0, **GUIDE)
            if curves.least_squares:
                _draw_least_squares(ax, curves, key, line)
        else:
            ax.text(0.5, 0.5, "Not estimated", transform=ax.transAxes, ha="center", color="0.35")
            ax.tick_params(left=is_shared, labelleft=is_shared and ax is axes[0])
        if has_titles and len(order) > 1:
            ax.set_title(plain(title), fontsize="medium")


def _describe_overlay(curves: Curves) -> str:
    gist = "their median" if curves.shares_units else "each panel's five strongest"
    return f"\n{len(curves.experiments)} experiments in grey, and {gist} in colour"


def _new_grid(shape: tuple[int, int], title: str) -> tuple[np.ndarray, int]:
    """Return the axes, and the number of rows in each block of them."""
    n_rows, n_columns = shape
    if n_rows > _MOST_ROWS:
        raise ValueError(
            f"{n_rows:,} predictors are too many for one figure. Name up to {_MOST_ROWS} in "
            "predictors, or use heatmap."
        )
    n_blocks = min(-(-n_rows // _DOWN), max(_ACROSS // n_columns, 1))
    height, across = -(-n_rows // n_blocks), n_blocks * n_columns
    size = (max(min(3.0 * across, 14.0), 6.5, 1.5 * across), 1.2 + 1.3 * height)
    figure = pyplot().figure(figsize=size, layout="constrained")
    cells, grid = figure.add_gridspec(height, across), np.empty(shape, object)
    for row, column in np.ndindex(shape):
        grid[row, column] = figure.add_subplot(
            cells[row % height, row // height * n_columns + column]
        )
    figure.suptitle(title, size="medium")
    figure.align_ylabels(grid[:, 0])
    return grid, height


def _given(axes: Any, shape: tuple[int, int]) -> np.ndarray:
    grid = np.array([get_axes(ax) for ax in np.ravel(axes)], dtype=object)
    if grid.size != shape[0] * shape[1]:
        raise ValueError(
            f"axes must hold one Axes for each of {counted(shape[0], 'predictor')} in "
            f"{counted(shape[1], 'experiment')}; got {grid.size}."
        )
    return grid.reshape(shape)
