"""Prediction errors, model sizes and calibration over random partitions."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mqdi._inputs.options import check_choice
from mqdi._messages import listing
from mqdi._results.partitions import Partitions
from mqdi.plot._canvas import (
    GUIDE,
    MOST_SERIES,
    add_legend,
    choose,
    get_axes,
    label_rows,
    plain,
    plain_log_ticks,
    say_empty,
    series_style,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_VALUES = {
    "error": "Prediction error",
    "total": "Prediction error over all experiments",
    "relative": "Error over that of no predictors",
    "size": "Predictors selected",
}
_COLUMNS = ("repeat", "model", "experiment")
# Boxes whose medians differ by more than this factor share a logarithmic axis.
_LINEAR_RANGE = 10
# The models' marks at one level lie this far apart, so that their bars do not hide each other.
_DODGE = 0.012


def partitions(
    frame: pd.DataFrame,
    value: str = "error",
    *,
    experiments: Any = None,
    relative_to: Hashable | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw box plots of each model's held-out errors, or sizes, over repeated splits.

    Parameters
    ----------
    frame : DataFrame
        The result of `mqdi.random_partitions`. Failed fits are left out, and counted beside
        the model's name.
    value : {"error", "total", "relative", "size"}, default="error"
        Each experiment's error; their sum; the mean of their ratios to the error with no
        predictors; or the number of selected predictors. For more than eight experiments,
        "error" gives way to "relative", unless you list them.
    experiments : label or list, optional
        The experiments to show or to sum; by default all.
    relative_to : a model's name, optional
        Divide by this model's value on the same split, which removes the variation between splits
        and puts experiments in different units on one scale.
    ax : Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import mqdi
    >>> data = mqdi.datasets.make_simulation(n_features=20, random_state=0)
    >>> models = [mqdi.MultiQuantileSubset(), mqdi.MultiQuantileShrinkage()]
    >>> splits = mqdi.random_partitions(models, data.X, data.y, n_repeats=5, random_state=0)
    >>> mqdi.plot.partitions(splits, "relative").get_xlabel()
    'Error over that of no predictors'
    """
    check_choice("value", value, tuple(_VALUES))
    tables = _tables(frame, value, experiments)
    if len(tables) > MOST_SERIES and experiments is None:
        value = "relative" if "null_error" in frame else "total"
        tables = _tables(frame, value, experiments)
    models = list(dict.fromkeys(frame["model"]))
    label, names = _VALUES[value], [_with_failures(frame, model) for model in models]
    if relative_to is not None:
        (baseline,) = choose([relative_to], models, "relative_to")
        at = models.index(baseline)
        tables = {
            key: each.div(each[at].where(each[at] > 0), axis=0) for key, each in tables.items()
        }
        label += f", relative to {plain(names[at])}"
        if len(names) > 1:
            tables = {key: each.drop(columns=at) for key, each in tables.items()}
            del names[at]
    ax = get_axes(ax, height=max(1.2 + 0.32 * len(names) * len(tables), 2.6))
    if all(each.isna().all(axis=None) for each in tables.values()):
        return say_empty(ax, "No fit has a value to show")

    handles = []
    for number, table in enumerate(tables.values()):
        places = np.arange(len(names)) + 0.8 * ((number + 0.5) / len(tables) - 0.5)
        samples = [table[column].dropna().to_numpy() for column in table]
        handles.append(_boxes(ax, samples, places, 0.65 / len(tables), number))
    label_rows(ax, names)
    ax.set_xlabel(label)
    if relative_to is not None or value == "relative":
        ax.axvline(1, **GUIDE)
    pooled = pd.concat(tables.values(), axis=1, ignore_index=True).dropna(axis=1, how="all")
    medians, extremes = pooled.median(), [pooled.min().min(), pooled.max().max()]
    if value == "size" and relative_to is None:
        ax.locator_params(axis="x", integer=True)
    elif extremes[0] > 0 and medians.max() > _LINEAR_RANGE * medians.min():
        ax.set_xscale("log")
        plain_log_ticks(ax.xaxis, extremes)
    if len(tables) > 1:
        add_legend(ax, handles, tables)
    return ax


def calibration(
    frame: pd.DataFrame, *, experiments: Any = None, ax: "Axes | None" = None
) -> "Axes":
    """Plot the calibration of predicted quantiles on held-out data.

    A share τ of the responses should lie below the predicted τ quantile. The plot shows the
    observed share minus τ, so a calibrated model lies along zero. A line that falls from left to
    right means that the prediction intervals are too narrow. Bars run from the 10th to the 90th
    percentile over the repeated splits.

    Parameters
    ----------
    frame : DataFrame
        The result of `mqdi.random_partitions`.
    experiments : label or list, optional
        The experiments to pool; by default all.
    ax : Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import mqdi
    >>> data = mqdi.datasets.make_simulation(n_features=20, random_state=0)
    >>> model = mqdi.MultiQuantileShrinkage([0.1, 0.5, 0.9])
    >>> splits = mqdi.random_partitions(model, data.X, data.y, n_repeats=5, random_state=0)
    >>> mqdi.plot.calibration(splits).get_xlabel()
    'Quantile level'
    """
    _check_frame(frame, "failure", "n_test", "quantiles", "share_below")
    wanted = choose(experiments, frame["experiment"], "experiments")
    table = Partitions(frame[[name in wanted for name in frame["experiment"]]]).calibration()
    ax = get_axes(ax)
    if table.empty:
        return say_empty(ax, "No fit has a value to show")
    codes, models = pd.factorize(table["model"])
    lines = []
    for number in range(len(models)):
        own, style = table[codes == number], series_style(number)
        levels = own["quantile"].to_numpy(float)
        share, *ends = 100 * (own[["share_below", "lower", "upper"]].to_numpy(float).T - levels)
        places = levels + _DODGE * (number - (len(models) - 1) / 2)
        ax.vlines(places, *ends, color=style["color"], alpha=0.4)
        lines += ax.plot(places, share, markersize=4, **style)
    ax.axhline(0, **GUIDE)
    reach = np.abs(ax.get_ylim()).max()
    ax.set(xlim=(0, 1), ylim=(-reach, reach), xlabel="Quantile level")
    ax.set_ylabel("Held-out share below, minus the level\n(percentage points)")
    add_legend(ax, lines, models)
    return ax


def _check_frame(frame: Any, *columns: str) -> None:
    needed = [*_COLUMNS, *columns]
    if not (isinstance(frame, pd.DataFrame) and set(needed) <= set(frame.columns) and len(frame)):
        raise ValueError(
            f"frame must be the result of mqdi.random_partitions, with columns {listing(needed)}."
        )


def _tables(frame: Any, value: str, experiments: Any) -> dict[Hashable, pd.DataFrame]:
    """Make a table of repeats by numbered models: one for each experiment, or one for all."""
    column = "size" if value == "size" else "error"
    _check_frame(frame, column, *["null_error"] * (value == "relative"))
    if frame.duplicated(list(_COLUMNS)).any():
        raise ValueError(
            "frame has several rows for one repeat, model and experiment. If it joins several "
            "runs, give their models different names."
        )
    (models, found), (owners, known) = (pd.factorize(frame[name]) for name in _COLUMNS[1:])
    values = frame[column].astype(float)
    if value == "relative":
        values = values / frame["null_error"].replace(0, np.nan)
    values = values.set_axis([owners, frame["repeat"].to_numpy(), models])
    tables = {
        name: values.loc[list(known).index(name)].unstack().reindex(columns=range(len(found)))
        for name in choose(experiments, known, "experiments")
    }
    if value == "error":
        return tables
    if value == "relative":
        return {value: pd.concat(tables.values()).groupby(level=0).mean()}
    return {value: next(iter(tables.values())) if value == "size" else sum(tables.values())}


def _with_failures(frame: pd.DataFrame, model: Hashable) -> str:
    is_own = np.array([name == model for name in frame["model"]])
    has_failed = frame.filter(["error", "size"]).isna().any(axis=1)
    n_failed = frame["repeat"][is_own & has_failed].nunique()
    return f"{model} ({n_failed} failed)" if n_failed else str(model)


def _boxes(ax: "Axes", samples: list[Any], places: Any, width: float, number: int) -> Any:
    import matplotlib.colors

    style = series_style(number)
    fill = matplotlib.colors.to_rgba(style["color"], 0.4)
    # The keyword that lays boxes flat changed its name in matplotlib 3.10.
    is_new = matplotlib.__version_info__ >= (3, 10)
    flat: dict[str, Any] = {"orientation": "horizontal"} if is_new else {"vert": False}
    drawn = ax.boxplot(
        samples,
        positions=places,
        widths=width,
        manage_ticks=False,
        patch_artist=True,
        boxprops={"facecolor": fill, "edgecolor": style["color"]},
        medianprops={"color": "black"},
        whiskerprops={"color": style["color"]},
        capprops={"color": style["color"]},
        flierprops={"markeredgecolor": style["color"], "marker": style["marker"], "markersize": 3},
        **flat,
    )
    return drawn["boxes"][0]
