"""Fitted quantiles along one predictor, with the others held at typical values."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mqdi._evaluation.wrappers import fitted_parts, read_record
from mqdi._inference.result import Inference
from mqdi._inputs.arguments import Arguments
from mqdi._inputs.formulas.expressions import columns_in
from mqdi._inputs.frames import column_names_of
from mqdi._inputs.labels import Labels
from mqdi._inputs.options import check_flag
from mqdi._results.display import level_text, short_names
from mqdi.plot._canvas import (
    MOST_SERIES,
    add_legend,
    choose,
    draw_intervals,
    get_axes,
    plain,
    pyplot,
)
from mqdi.plot._rows import ObservedRows, is_numeric, own_table, read_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS, _MOST_LEVELS = 100, 5
# A number with no more distinct values than this is drawn at those alone, if it may be a factor.
_FEW_VALUES = 25
_GROUP_LEVELS = [0.1, 0.5, 0.9]


def fitted_quantiles(
    result: Any,
    X: Any,
    along: Hashable,
    *,
    y: Any = None,
    sample_weight: Any = None,
    event: Any = None,
    points: bool = True,
    by: Hashable | None = None,
    at: Mapping[Hashable, Any] | None = None,
    experiment: Any = None,
    quantiles: Any = None,
    confidence: float = 0.95,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot the fitted quantiles as one predictor varies, over the data points.

    This is the way to read a spline or an interaction. The curves hold the other predictors at
    typical values, while the points are the responses as they were observed. For a positive
    predictor the curves stay smooth after ``ax.set_xscale("log")``.

    Parameters
    ----------
    result : Inference or fitted estimator
        The result of `mqdi.infer` shows the unpenalised refit, with confidence bands. With fixed
        effects there are no bands, so pass the model.
    X : table, or a dict or list of tables
        The data. They give the range of `along`, and the value at which each other column is held:
        its median, or its commonest level. Fixed effects are held at their mean.
    along : label
        The column of `X` on the horizontal axis: a number or a factor.
    y, sample_weight, event : optional
        As for `fit`. The points need the responses, from `y` or from the formula's left side in
        `X`. Weights then set the points' areas, and weight the medians. A censored response is a
        hollow triangle, which points towards its true value.
    points : bool, default=True
        Whether to draw the data, if the responses are known.
    by : label, optional
        A column whose values each get a colour. A number with many is drawn at its 10th, 50th and
        90th percentiles. The level nearest the median is then solid, and the others are dashed.
    at : dict, optional
        Other values at which to hold some columns.
    experiment : label, optional
        The experiment to show; by default the first.
    quantiles : float or list, optional
        The levels to show; by default up to five, spread over them all.
    confidence : float, default=0.95
        The confidence level of the pointwise bands.
    ax : Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import mqdi, numpy as np, pandas as pd
    >>> rng = np.random.default_rng(0)
    >>> data = pd.DataFrame({"dose": rng.uniform(0, 6, 300)})
    >>> data["y"] = np.sin(data["dose"]) + 0.3 * rng.normal(size=300)
    >>> formula = "y ~ ns(dose, 4)"
    >>> model = mqdi.MultiQuantileRegressor(0, quantiles=[0.1, 0.9], formula=formula).fit(data)
    >>> mqdi.plot.fitted_quantiles(mqdi.infer(model, data), data, "dose").get_xlabel()
    'dose'
    """
    check_flag("points", points)
    steps, labels = _steps_and_labels(result)
    name = labels.experiments[0] if experiment is None else experiment
    (name,) = choose([name], labels.experiments, "experiment")
    own_levels = labels.levels[labels.experiments.index(name)].tolist()
    levels = sorted(choose(quantiles, own_levels, "quantiles"))
    if quantiles is None and len(levels) > _MOST_LEVELS:
        levels = [levels[round(m)] for m in np.linspace(0, len(levels) - 1, _MOST_LEVELS)]
    data = read_rows(steps, labels, Arguments(X, y, sample_weight, event=event), name)
    held: dict[Hashable, Any] = dict(at or {})
    for option, wanted in [("along", [along]), ("by", [by] * (by is not None)), ("at", [*held])]:
        choose(wanted or None, data.frame, option)
    # A pipeline's steps may make a factor of any column.
    grid = _grid(data.frame[along], bool(steps) or _is_factor(labels, along))
    groups: Any = [None] if by is None else _groups(data, by)
    held[along] = np.tile(grid, len(groups))
    if by is not None:
        held[by] = np.repeat(groups, len(grid))
    rows = data.typical(held, len(grid) * len(groups))
    new = rows if len(column_names_of(own_table(X, name, labels))) else rows.to_numpy()
    own_name = name if len(labels.experiments) > 1 else None
    found = _predict(result, new, own_name, confidence, set(held))
    shown = [own_levels.index(level) for level in levels]
    curves = found[..., shown].reshape(len(found), len(groups), len(grid), len(levels))

    ax = get_axes(ax)
    is_factor = not is_numeric(data.frame[along])
    places = np.arange(len(grid)) if is_factor else grid
    if is_factor:
        ax.set_xticks(places, [*map(plain, short_names(grid))])
    if by is None:
        shades = pyplot().get_cmap("viridis")(0.9 * np.array(levels))
        lines = [
            _draw(ax, places, curves[:, 0, :, m], is_factor, color=c) for m, c in enumerate(shades)
        ]
        notes = np.where(np.isnan(curves[0, 0]).all(axis=0), " (not estimated)", "")
        texts = [f"Level {level_text(a)}{b}" for a, b in zip(levels, notes, strict=True)]
        lines, texts = lines[::-1], texts[::-1]
    else:
        lines = [
            _draw_group(ax, places, curves[:, g], is_factor, levels, g) for g in range(len(groups))
        ]
        texts = [f"{by} = {_text(value)}" for value in groups]
    if points and data.response is not None:
        across = _jittered(data.frame[along], grid) if is_factor else data.frame[along]
        _draw_points(
            ax, data, np.asarray(across, float), _colours(data, by, groups), labels.censoring
        )
        if data.observed is not None and not data.observed.all():
            lines, texts = [*lines, ax.collections[-1]], [*texts, "Censored"]
    add_legend(ax, lines, texts)
    band = f", with {100 * confidence:g}% band" if np.isfinite(curves[1:]).any() else ""
    ax.set(xlabel=plain(along), ylabel=plain(f"Fitted quantile{_of_response(labels)}{band}"))
    if len(labels.experiments) > 1:
        ax.set_title(plain(f"Experiment {name}"))
    return ax


def _steps_and_labels(result: Any) -> tuple[Any, Labels]:
    if isinstance(result, Inference):
        reader = result._require_reader("fitted_quantiles")
        return reader.steps, reader.labels
    steps, model = fitted_parts(result)
    return steps, model._record().labels


def _of_response(labels: Labels) -> str:
    responses = labels.encoder.responses if labels.encoder else ()
    return f" of {responses[0].name}" if len(responses) == 1 else ""


def _is_factor(labels: Labels, column: Hashable) -> bool:
    """Tell whether the model knows only those values of a numeric column that occur."""
    if (encoder := labels.encoder) is None:
        return False
    factors = [part for part in encoder.parts if part.levels is not None]
    factors += [part for effect in encoder.fixed_effects for part in effect.parts]
    return column in _inputs(factors)


def _distinct(values: pd.Series) -> np.ndarray:
    return np.asarray(values.dropna().drop_duplicates().sort_values())


def _grid(values: pd.Series, may_be_factor: bool) -> np.ndarray:
    """Return values of a column that are close enough for a linear axis and a logarithmic one."""
    distinct = _distinct(values)
    if not is_numeric(values) or len(distinct) <= (_FEW_VALUES if may_be_factor else 2):
        return distinct
    positive = distinct[distinct > 0]
    logarithmic: Any = np.geomspace(positive[0], positive[-1], _POINTS) if distinct[0] >= 0 else []
    return np.union1d(np.linspace(distinct[0], distinct[-1], _POINTS), logarithmic)


def _groups(data: ObservedRows, by: Hashable) -> Any:
    distinct = _distinct(data.frame[by])
    if is_numeric(data.frame[by]) and len(distinct) > MOST_SERIES:
        return np.unique(data.quantiles(by, _GROUP_LEVELS))
    return distinct


def _predict(result: Any, rows: Any, name: Any, confidence: float, chosen: set) -> np.ndarray:
    """Return the fitted values, and then any lower and upper bounds, by row and level."""
    experiment = None if name is None else pd.Series([name] * len(rows))
    if isinstance(result, Inference):
        table = result.predict(rows, experiment=experiment, confidence=confidence)
        return table[["fitted", "lower", "upper"]].to_numpy().T.reshape(3, len(rows), -1)
    record, rows = read_record(result, rows)
    # Fixed effects have a mean of zero, which stands for any whose level was not chosen.
    factors = record.labels.encoder.fixed_effects if record.labels.encoder else ()
    effects = [
        own if chosen & _inputs(factor.parts) else np.zeros_like(own)
        for factor, own in zip(factors, record.effects, strict=True)
    ]
    predictor = replace(record.predictor, effects=effects)
    return predictor.predict(rows, experiment, True, record.estimator).reshape(1, len(rows), -1)


def _inputs(variables: Iterable[Any]) -> set[Hashable]:
    return set(columns_in(*(variable.node for variable in variables)))


def _draw_group(
    ax: "Axes", places: Any, curves: Any, is_factor: bool, levels: list[float], number: int
) -> Any:
    is_hidden = np.isnan(curves[0]).all(axis=0)
    middle = int(np.argmin(np.abs(np.array(levels) - 0.5) + is_hidden))
    places = places + 0.06 * number * is_factor
    for m in set(range(len(levels))) - {middle}:
        ax.plot(places, curves[0, :, m], "_" if is_factor else "--", color=f"C{number}", lw=0.9)
    return _draw(ax, places, curves[:, :, middle], is_factor, color=f"C{number}")


def _draw(ax: "Axes", places: Any, curve: Any, is_factor: bool, color: Any) -> Any:
    fitted, *bounds = curve
    if bounds:
        draw_intervals(ax, places, bounds, color, as_bars=is_factor)
    return ax.plot(places, fitted, "o" if is_factor else "-", color=color)[0]


def _jittered(values: pd.Series, levels: np.ndarray) -> np.ndarray:
    codes = pd.Index(levels).get_indexer(values)
    return np.where(
        codes < 0, np.nan, codes + np.random.default_rng(0).uniform(-0.2, 0.2, len(codes))
    )


def _colours(data: ObservedRows, by: Hashable | None, groups: Any) -> np.ndarray:
    """Give each row the colour of its group's curves, or grey if the groups do not cover all."""
    from matplotlib.colors import to_rgba_array

    codes = np.array([-1]) if by is None else pd.Index(groups).get_indexer(data.frame[by])
    if (codes < 0).any():
        return to_rgba_array("0.4").repeat(len(data.frame), axis=0)
    return to_rgba_array([f"C{g}" for g in range(len(groups))])[codes]


def _draw_points(
    ax: "Axes", data: ObservedRows, across: np.ndarray, colours: np.ndarray, censoring: str | None
) -> None:
    response: Any = data.response
    observed = np.ones(len(response), bool) if data.observed is None else data.observed
    areas = 12 * data.weights / data.weights.mean()
    # The more points there are, the fainter each must be for their density to show.
    opacity = float(np.clip(8 / np.sqrt(len(response)), 0.05, 0.6))
    style: Any = {"alpha": opacity, "zorder": 0.5, "rasterized": opacity < 0.2}
    for own in (observed, ~observed):
        look: Any = {"color": colours[own], "linewidths": 0}
        if own is not observed:
            marker = "v" if censoring == "left" else "^"
            look = {"marker": marker, "facecolors": "none", "edgecolors": colours[own], "lw": 0.7}
        if own.any():
            ax.scatter(across[own], response[own], areas[own], **look, **style)


def _text(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)
