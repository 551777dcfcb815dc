"""Where each predictor acts: a map of predictors by experiments and levels."""

from typing import TYPE_CHECKING, Any

import numpy as np

from mqdi._inference.result import Inference
from mqdi._inputs.options import check_choice
from mqdi._solver.problem import Floats
from mqdi.plot._canvas import get_axes, plain, pyplot, say_empty
from mqdi.plot._curves import Curves, read_curves

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SCALES = {
    "experiment": "Effect, relative to the experiment's largest",
    "predictor": "Slope / predictor's largest in the experiment",
    "none": "Slope",
    "statistic": "t statistic",
}
# Colours end here, so that one overwhelming effect does not bleach the doubtful ones.
_CLEAR_STATISTIC = 6.0
_MOST_NAMES, _MOST_LEVEL_TICKS = 80, 15


def heatmap(
    result: Any,
    predictors: Any = None,
    *,
    experiments: Any = None,
    scale: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Colour each predictor's slope in each cell. Zeros are white, and absent slopes hatched.

    Parameters
    ----------
    result : fitted estimator or Inference
        The source of the slopes.
    predictors, experiments : label or list, optional
        What to show, in that order; by default the selected predictors in all experiments.
    scale : {"experiment", "predictor", "none", "statistic"}, optional
        For a model, the default "experiment" takes the slopes that the penalty sees (standardised,
        unless the fit was not) and divides by the largest shown for the experiment. For an
        `Inference`, the default "statistic" divides by the standard error. Either may be divided
        by each "predictor"'s own largest slope in the experiment instead, or by "none".
    ax : Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    Axes
    """
    has_errors = isinstance(result, Inference)
    if scale is None:
        scale = "statistic" if has_errors else "experiment"
    check_choice("scale", scale, tuple(_SCALES))
    if scale == "statistic" and not has_errors:
        raise ValueError("scale='statistic' needs standard errors: pass the result of mqdi.infer.")
    if scale == "experiment" and has_errors:
        raise ValueError("scale='experiment' needs the data's own scales: pass the fitted model.")
    curves = read_curves(result, predictors, experiments)
    n_rows = len(curves.predictors)
    if not n_rows:
        return say_empty(get_axes(ax))
    blocks = [_block(curves, name, scale) for name in curves.experiments]
    values = np.hstack(blocks)
    width = float(np.clip(3.5 + 0.3 * values.shape[1], 5, 10))
    ax = get_axes(ax, width, max(1.6 + 0.2 * min(n_rows, _MOST_NAMES), 3.2))

    largest = np.nanmax(np.abs(values), initial=0) or 1.0
    limit = _CLEAR_STATISTIC if scale == "statistic" else largest
    # The middle of this map is grey, so that a small slope differs from a zero.
    colours = pyplot().get_cmap("coolwarm").with_extremes(bad="white")
    image = ax.imshow(
        np.ma.masked_where((values == 0) | np.isnan(values), values),
        cmap=colours,
        vmin=-limit,
        vmax=limit,
        aspect="auto",
        interpolation="nearest",
    )
    extend = "both" if largest > limit else "neither"
    ax.figure.colorbar(image, ax=ax, label=_SCALES[scale], extend=extend, fraction=0.05, pad=0.02)
    ax.grid(False)
    _label_cells(ax, curves)
    step = -(-n_rows // _MOST_NAMES)
    ax.set_yticks(range(0, n_rows, step), [plain(name) for name in curves.predictors[::step]])
    return ax


def _block(curves: Curves, experiment: Any, scale: str) -> Floats:
    values = np.full((len(curves.predictors), len(curves.levels[experiment])), np.nan)
    for row, predictor in zip(values, curves.predictors, strict=True):
        if (table := curves.tables.get((predictor, experiment))) is not None:
            row[:] = table["statistic" if scale == "statistic" else "coefficient"]
            if scale == "experiment":
                row *= curves.scales.get((predictor, experiment), 1.0)
    if scale in ("none", "statistic"):
        return values
    axis = 1 if scale == "predictor" else None
    largest = np.abs(np.nan_to_num(values)).max(axis=axis, keepdims=True)
    return values / np.where(largest > 0, largest, 1.0)


def _label_cells(ax: "Axes", curves: Curves) -> None:
    """Name the levels below and the experiments above, and hatch what was not estimated."""
    ticks, texts, middles, start = [], [], [], 0
    most = max(_MOST_LEVEL_TICKS // len(curves.experiments), 1)
    for experiment in curves.experiments:
        levels = curves.levels[experiment]
        step = -(-len(levels) // most)
        for m in range((len(levels) - 1) // 2 % step, len(levels), step):
            ticks.append(start + m)
            texts.append(f"{levels[m]:.3g}")
        middles.append(start + (len(levels) - 1) / 2)
        if start:
            ax.axvline(start - 0.5, color="black", linewidth=1)
        for row, predictor in enumerate(curves.predictors):
            if (predictor, experiment) not in curves.tables:
                box = (start - 0.5, row - 0.5), len(levels), 1
                ax.add_patch(pyplot().Rectangle(*box, fill=False, hatch="///", color="0.6", lw=0))
        start += len(levels)
    ax.set_xticks(ticks, texts, fontsize="small")
    ax.set_xlabel("Quantile level")
    if len(curves.levels) > 1:
        top = ax.secondary_xaxis("top")
        top.set_xticks(middles, [plain(name) for name in curves.experiments])
        top.tick_params(length=0)
