"""Where each predictor acts: a map of predictors by experiments and levels."""

from typing import TYPE_CHECKING, Any

import numpy as np

from mqdi._arrays import Floats, Mask
from mqdi._inference.result import Inference
from mqdi._inputs.options import check_choice
from mqdi._results.display import level_text, short_names
from mqdi.plot._canvas import get_axes, plain, pyplot, say_empty
from mqdi.plot._curves import Curves, read_curves

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The column of the curves that each scale starts from, and its title.
_SCALES = {
    "standard": ("standard", "Standardised slope"),
    "experiment": ("standard", "Effect, relative to the\nexperiment's largest"),
    "predictor": ("coefficient", "Slope, relative to the predictor's\nlargest in the experiment"),
    "none": ("coefficient", "Slope"),
    "statistic": ("statistic", "t statistic"),
}
# Colours end here, so that one overwhelming effect does not bleach the doubtful ones: at this
# statistic, or at this multiple of the median of the leading predictors' largest slopes.
_CLEAR_STATISTIC, _TYPICAL_MULTIPLE, _N_LEADING = 6.0, 4.0, 10
_N_STRONGEST, _MOST_NAMES, _MOST_LEVEL_TICKS = 30, 80, 15
# Beyond the first number, each experiment gets one column; beyond the second, no name.
_MOST_BY_LEVEL, _MOST_NAMED = 12, 50
_LONGEST_NAME, _CHARACTERS_ACROSS = 24, 60


def heatmap(
    result: Any,
    predictors: Any = None,
    *,
    experiments: Any = None,
    scale: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a heat map of the slopes, by predictor, experiment and quantile level.

    Zeros are white. A slope that was not estimated, as at a level that censoring hides, is hatched.
    More than 12 experiments get one column each, which shows the mean over levels, and are sorted
    by the first predictor's value.

    Parameters
    ----------
    result : fitted estimator or Inference
        The source of the slopes.
    predictors, experiments : label or list, optional
        What to show, in that order; by default the selected predictors in all experiments. If more
        than 80 are selected, the 30 strongest are shown. The name of a term stands for its columns.
    scale : {"standard", "experiment", "predictor", "none", "statistic"}, optional
        What the colours show:

        - "standard", the default for a model: standardised slopes. The colours follow a
          square-root scale, which is cut off so that a few large slopes do not hide the rest.
        - "experiment", for a model: standardised slopes, over the largest in that experiment.
        - "statistic", the default for an `Inference`: t statistics.
        - "predictor": slopes, over that predictor's largest in the experiment.
        - "none": slopes in your own units.
    ax : Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import mqdi
    >>> data = mqdi.datasets.make_simulation(n_features=20, random_state=0)
    >>> model = mqdi.MultiQuantileBIC(quantiles=data.quantiles).fit(data.X, data.y)
    >>> mqdi.plot.heatmap(model).get_xlabel()
    'Quantile level'
    """
    has_errors = isinstance(result, Inference)
    if scale is None:
        scale = "statistic" if has_errors else "standard"
    check_choice("scale", scale, tuple(_SCALES))
    column, title = _SCALES[scale]
    if column == "statistic" and not has_errors:
        raise ValueError("scale='statistic' needs standard errors: pass the result of mqdi.infer.")
    if column == "standard" and has_errors:
        raise ValueError(f"scale={scale!r} needs the data's own scales: pass the fitted model.")
    curves = read_curves(result, predictors, experiments, most=_MOST_NAMES).strongest(_N_STRONGEST)
    n_rows = len(curves.predictors)
    if not n_rows:
        return say_empty(get_axes(ax))
    blocks = [_block(curves, name, scale) for name in curves.experiments]
    values, is_by_level = np.hstack(blocks), len(blocks) <= _MOST_BY_LEVEL
    if not is_by_level:
        values = np.column_stack(
            [np.ma.masked_invalid(b).mean(axis=1).filled(np.nan) for b in blocks]
        )
        order = np.argsort(values[0], kind="stable") if experiments is None else slice(None)
        values, names = values[:, order], np.fromiter(curves.experiments, object)[order]
    width = float(np.clip(3.5 + 0.3 * values.shape[1], 6.5, 10))
    ax = get_axes(ax, width, max(1.6 + 0.2 * min(n_rows, _MOST_NAMES), 3.4))

    largest = np.nanmax(np.abs(values), initial=0) or 1.0
    limit = _CLEAR_STATISTIC if scale == "statistic" else largest
    if scale == "standard" and (peaks := np.abs(np.nan_to_num(values)).max(axis=1)).any():
        limit = min(largest, _TYPICAL_MULTIPLE * np.median(np.sort(peaks[peaks > 0])[-_N_LEADING:]))
    # The middle of this map is grey, so that a small slope differs from a zero.
    colours = pyplot().get_cmap("coolwarm").with_extremes(bad="white")
    image = ax.imshow(
        np.ma.masked_where((values == 0) | np.isnan(values), values),
        cmap=colours,
        norm=_colour_norm(limit, by_root=scale == "standard"),
        aspect="auto",
        interpolation="nearest",
    )
    extend = "both" if largest > limit else "neither"
    ax.figure.colorbar(image, ax=ax, label=title, extend=extend, fraction=0.05, pad=0.02)
    ax.grid(False)
    _hatch(ax, np.isnan(values))
    if is_by_level:
        _label_cells(ax, curves)
    else:
        _label_experiments(ax, list(names), curves.predictors[0] if experiments is None else None)
    if curves.note:
        ax.set_title(curves.note, fontsize="medium")
    step = -(-n_rows // _MOST_NAMES)
    ax.set_yticks(range(0, n_rows, step), [*map(plain, short_names(curves.predictors[::step]))])
    return ax


def _colour_norm(limit: float, by_root: bool) -> Any:
    from matplotlib import colors

    if not by_root:
        return colors.Normalize(-limit, limit)
    there_and_back = (lambda x: np.sign(x) * np.sqrt(np.abs(x)), lambda x: x * np.abs(x))
    return colors.FuncNorm(there_and_back, -limit, limit)


def _block(curves: Curves, experiment: Any, scale: str) -> Floats:
    column, _ = _SCALES[scale]
    values = np.array([curves.values((name, experiment), column) for name in curves.predictors])
    if scale not in ("predictor", "experiment"):
        return values
    axis = 1 if scale == "predictor" else None
    largest = np.abs(np.nan_to_num(values)).max(axis=axis, keepdims=True)
    return values / np.where(largest > 0, largest, 1.0)


def _hatch(ax: "Axes", is_unknown: Mask) -> None:
    """Cover each row's runs of unknown slopes, which would otherwise look like zeros."""
    edges = np.argwhere(np.diff(is_unknown, prepend=False, append=False))
    for (row, start), (_, stop) in zip(edges[::2], edges[1::2], strict=True):
        box = (start - 0.5, row - 0.5), stop - start, 1
        ax.add_patch(pyplot().Rectangle(*box, fill=False, hatch="///", color="0.6", lw=0))


def _label_cells(ax: "Axes", curves: Curves) -> None:
    """Name the levels below and the experiments above."""
    ticks, texts, middles, start = [], [], [], 0
    most = max(_MOST_LEVEL_TICKS // len(curves.experiments), 1)
    for experiment in curves.experiments:
        levels = curves.levels[experiment]
        step = -(-len(levels) // most)
        for m in range((len(levels) - 1) // 2 % step, len(levels), step):
            ticks.append(start + m)
            texts.append(level_text(levels[m], 3))
        middles.append(start + (len(levels) - 1) / 2)
        if start:
            ax.axvline(start - 0.5, color="black", linewidth=1)
        start += len(levels)
    ax.set_xticks(ticks, texts, fontsize="small")
    ax.set_xlabel("Quantile level")
    if len(curves.levels) > 1:
        top = ax.secondary_xaxis("top")
        names = short_names(curves.experiments, _LONGEST_NAME)
        is_crowded = len(names) * max(map(len, names)) > _CHARACTERS_ACROSS
        slant: Any = {"rotation": 30, "ha": "left", "rotation_mode": "anchor"} if is_crowded else {}
        top.set_xticks(middles, [*map(plain, names)], **slant)
        top.tick_params(length=0)


def _label_experiments(ax: "Axes", names: list[Any], ordered_by: Any) -> None:
    shown = short_names(names, _LONGEST_NAME) if len(names) <= _MOST_NAMED else []
    ax.set_xticks(range(len(shown)), [*map(plain, shown)], rotation=90, fontsize="small")
    order = "" if ordered_by is None else f", in order of {plain(short_names([ordered_by])[0])}"
    ax.set_xlabel(f"{len(names)} experiments{order}; means over levels")
