"""One coefficient in every experiment, above its pooled value."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mqdi._inference.result import Inference
from mqdi._messages import counted
from mqdi._results.display import level_text, number
from mqdi.plot._canvas import GUIDE, choose, get_axes, label_rows, plain, say_empty

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMED = 30


def forest(
    result: Inference,
    predictor: Hashable,
    quantile: float | None = None,
    *,
    confidence: float = 0.95,
    effects: str = "random",
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a forest plot: each experiment's interval, and a diamond for `Inference.pooled`.

    More than 30 experiments are sorted by their estimates, and are not named.

    Parameters
    ----------
    result : Inference
        The result of `mqdi.infer`, for two or more experiments whose responses have the same units.
    predictor : label
        A column's name, or ``"(Intercept)"``.
    quantile : float, optional
        The level; by default the one nearest the median.
    confidence : float, default=0.95
        The confidence level of the intervals.
    effects : {"random", "common"}, default="random"
        As for `Inference.pooled`: whether the diamond is the mean of effects that differ between
        experiments, or one effect that they all share.
    ax : Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import mqdi, numpy as np
    >>> rng = np.random.default_rng(0)
    >>> X, site = rng.normal(size=(600, 1)), np.arange(600) // 100
    >>> y = X[:, 0] * rng.normal(1, 0.3, 6)[site] + rng.normal(size=600)
    >>> model = mqdi.MultiQuantileRegressor(0).fit(X, y, experiment=site)
    >>> mqdi.plot.forest(mqdi.infer(model, X, y, experiment=site), "x0").get_title()
    'x0 at level 0.5'
    """
    if not isinstance(result, Inference):
        raise TypeError("forest needs standard errors: pass the result of mqdi.infer.")
    moderate = result._reader is not None
    pooled = pd.DataFrame(result.pooled(confidence, moderate=moderate, effects=effects))
    table = pd.DataFrame(result.summary(confidence))
    (predictor,) = choose([predictor], table["predictor"], "predictor")
    nearest = min(table["quantile"], key=lambda level: abs(level - 0.5))
    (level,) = choose([nearest if quantile is None else quantile], table["quantile"], "quantile")
    rows, overall = (_at(each, predictor, level) for each in (table, pooled))
    is_named = len(rows) <= _MOST_NAMED
    ax = get_axes(ax, height=max(1.6 + 0.24 * len(rows), 3.0) if is_named else 6.0)
    ax.set_title(f"{plain(predictor)} at level {level_text(level)}")
    if rows["coefficient"].isna().all():
        return say_empty(ax, "Not estimated")
    rows = rows if is_named else rows.dropna(subset="coefficient").sort_values("coefficient")
    places = np.arange(len(rows))
    ax.hlines(places, rows["lower"], rows["upper"], color="C0", linewidth=1.5 if is_named else 0.6)
    ax.plot(rows["coefficient"], places, "s", color="C0", markersize=5 if is_named else 2)
    ax.axvline(0, **GUIDE)
    gap = 1.0 if is_named else len(rows) / 15
    kind = "Common effect" if effects == "common" else "Pooled"
    if is_named:
        label_rows(ax, [*rows["experiment"], kind])
        for place in places[rows["coefficient"].isna()]:
            where = ax.get_yaxis_transform()
            ax.text(0.02, place, "Not estimated", transform=where, va="center", color="0.35")
    else:
        ax.set_yticks([len(rows) - 1 + gap], [kind])
        ax.set(ylim=(len(rows) + 2 * gap, -gap), ylabel=counted(len(rows), "experiment"))
        _leave_out_extremes(ax, rows)
    label = f"Coefficient, with {100 * confidence:g}% interval"
    for each in overall.dropna(subset="lower").itertuples():
        _diamond(ax, each, len(rows) - 1 + gap, 0.3 * gap)
        ends = f"{number(each.lower)} to {number(each.upper)}"
        label += f"\n{kind} {number(each.coefficient)} ({ends})"
        if effects == "random":
            label += f"; s.d. between experiments {number(each.between_sd)}"
    ax.set_xlabel(label)
    return ax


def _at(table: pd.DataFrame, predictor: Hashable, level: float) -> pd.DataFrame:
    is_own = np.array([name == predictor for name in table["predictor"]], bool)
    return table[is_own & (table["quantile"] == level)]


def _diamond(ax: "Axes", overall: Any, place: float, height: float) -> None:
    across = [overall.lower, overall.coefficient, overall.upper, overall.coefficient]
    ax.fill(across, [place, place - height, place, place + height], color="C3", zorder=3)
    ax.axvline(overall.coefficient, color="C3", linewidth=0.8, linestyle="--")


def _leave_out_extremes(ax: "Axes", rows: pd.DataFrame) -> None:
    """Let the few widest intervals run off the axes, which they would otherwise stretch."""
    low = np.nanmin([rows["lower"].quantile(0.05), rows["coefficient"].min(), 0])
    high = np.nanmax([rows["upper"].quantile(0.95), rows["coefficient"].max(), 0])
    if high > low:
        ax.set_xlim(low - 0.03 * (high - low), high + 0.03 * (high - low))
