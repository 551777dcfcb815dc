"""Fitted quantiles along one predictor, with the others held at typical values."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mqdi._evaluation.wrappers import read_record, record_of
from mqdi._inference.result import Inference
from mqdi._inputs.forms import holds_tables
from mqdi._inputs.frames import as_frame, column_names_of
from mqdi._inputs.labels import Labels
from mqdi._results.display import level_text, short_names
from mqdi.plot._canvas import MOST_SERIES, add_legend, choose, get_axes, plain, pyplot

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS, _MOST_LEVELS = 100, 5
# A number with no more distinct values than this is drawn at those alone, as it may be a factor.
_FEW_VALUES = 25
_GROUP_PERCENTILES = (10, 50, 90)


def fitted_quantiles(
    result: Any,
    X: Any,
    along: Hashable,
    *,
    by: Hashable | None = None,
    at: Mapping[Hashable, Any] | None = None,
    experiment: Any = None,
    quantiles: Any = None,
    confidence: float = 0.95,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot the fitted quantiles as one predictor varies, to read a spline or an interaction.

    Parameters
    ----------
    result : Inference or fitted estimator
        The result of `mqdi.infer` has pointwise bands around its refit.
    X : table, or a dict or list of tables
        Data as for `predict`. They give the range of `along`, and hold every other column at its
        median, or at its commonest level.
    along : label
        The column of `X` on the horizontal axis: a number or a factor.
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
        The coverage of a band at each point on its own.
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
    labels = _labels_of(result)
    (name,) = choose(
        [labels.experiments[0] if experiment is None else experiment],
        labels.experiments,
        "experiment",
    )
    own_levels = labels.levels[labels.experiments.index(name)].tolist()
    levels = sorted(choose(quantiles, own_levels, "quantiles"))
    if quantiles is None and len(levels) > _MOST_LEVELS:
        levels = [levels[round(m)] for m in np.linspace(0, len(levels) - 1, _MOST_LEVELS)]
    table = _own_table(X, name, labels)
    frame = _own_rows(as_frame(table, "X"), name, labels)
    held = dict(at or {})
    for option, wanted in [("along", [along]), ("by", [by] * (by is not None)), ("at", [*held])]:
        choose(wanted or None, list(frame.columns), option)
    points = _points(frame[along])
    groups: Any = [None] if by is None else _groups(frame[by])
    rows = _new_rows(
        frame, {**held, along: np.tile(points, len(groups))}, len(points) * len(groups)
    )
    if by is not None:
        rows[by] = np.repeat(groups, len(points))
    rows = rows.astype(dict.fromkeys(frame.select_dtypes("category"), "category"))
    new = rows if len(column_names_of(table)) else rows.to_numpy()
    found = _predict(result, new, name if len(labels.experiments) > 1 else None, confidence)
    shown = [own_levels.index(level) for level in levels]
    curves = found[..., shown].reshape(len(found), len(groups), len(points), len(levels))

    ax = get_axes(ax)
    is_factor = not _is_number(frame[along])
    places = np.arange(len(points)) if is_factor else points
    if is_factor:
        ax.set_xticks(places, [*map(plain, short_names(points))])
    if by is None:
        shades = pyplot().get_cmap("viridis")(0.9 * np.array(levels))
        lines = [
            _draw(ax, places, curves[:, 0, :, m], is_factor, color=c) for m, c in enumerate(shades)
        ]
        add_legend(ax, lines[::-1], [f"Level {level_text(level)}" for level in levels[::-1]])
    else:
        lines = [
            _draw_group(ax, places, curves[:, g], is_factor, levels, g) for g in range(len(groups))
        ]
        add_legend(ax, lines, [f"{by} = {_text(value)}" for value in groups])
    band = f", with {100 * confidence:g}% band" if isinstance(result, Inference) else ""
    ax.set(xlabel=plain(along), ylabel=plain(f"Fitted quantile{_of_response(labels)}{band}"))
    if len(labels.experiments) > 1:
        ax.set_title(plain(f"Experiment {name}"))
    return ax


def _labels_of(result: Any) -> Labels:
    if isinstance(result, Inference):
        return result._require_reader("fitted_quantiles").labels
    return record_of(result).labels


def _of_response(labels: Labels) -> str:
    responses = labels.encoder.responses if labels.encoder else ()
    return f" of {responses[0].name}" if len(responses) == 1 else ""


def _own_table(X: Any, name: Hashable, labels: Labels) -> Any:
    if not holds_tables(X):
        return X
    if isinstance(X, Mapping):
        return X[choose([name], list(X), "experiment")[0]]
    return X[labels.experiments.index(name)]


def _own_rows(frame: pd.DataFrame, name: Hashable, labels: Labels) -> pd.DataFrame:
    """Keep an experiment's own rows, where a column tells which they are."""
    column = (labels.roles or {}).get("experiment")
    is_own = frame[column] == name if column in frame.columns else np.zeros(len(frame), bool)
    return frame[is_own] if is_own.any() else frame


def _is_number(values: pd.Series) -> bool:
    return values.dtype.kind in "iuf"


def _distinct(values: pd.Series) -> np.ndarray:
    return np.asarray(values.dropna().drop_duplicates().sort_values())


def _points(values: pd.Series) -> np.ndarray:
    distinct = _distinct(values)
    if _is_number(values) and len(distinct) > _FEW_VALUES:
        return np.linspace(distinct[0], distinct[-1], _POINTS)
    return distinct


def _groups(values: pd.Series) -> Any:
    distinct = _distinct(values)
    if _is_number(values) and len(distinct) > MOST_SERIES:
        return np.unique(np.percentile(values.dropna(), _GROUP_PERCENTILES, method="nearest"))
    return distinct


def _new_rows(frame: pd.DataFrame, given: Mapping[Hashable, Any], n_rows: int) -> pd.DataFrame:
    """Repeat a typical row, with some columns as given. A median is a value that occurs."""
    numbers = frame.select_dtypes("number")
    typical = numbers.quantile(0.5, interpolation="lower").to_dict()
    for name in frame.columns.difference(numbers.columns, sort=False):
        typical[name] = next(iter(frame[name].mode()), np.nan)
    return pd.DataFrame(typical | dict(given), range(n_rows))[frame.columns]


def _predict(result: Any, rows: Any, name: Any, confidence: float) -> np.ndarray:
    """Return the fitted values, and then any lower and upper bounds, by row and level."""
    experiment = None if name is None else pd.Series([name] * len(rows))
    if isinstance(result, Inference):
        table = result.predict(rows, experiment=experiment, confidence=confidence)
        return table[["fitted", "lower", "upper"]].to_numpy().T.reshape(3, len(rows), -1)
    record, rows = read_record(result, rows)
    return record.predictor.predict(rows, experiment, True, record.estimator).reshape(
        1, len(rows), -1
    )


def _draw_group(
    ax: "Axes", places: Any, curves: Any, is_factor: bool, levels: list[float], number: int
) -> Any:
    middle = int(np.argmin(np.abs(np.array(levels) - 0.5)))
    places = places + 0.06 * number * is_factor
    for m in set(range(len(levels))) - {middle}:
        ax.plot(places, curves[0, :, m], "_" if is_factor else "--", color=f"C{number}", lw=0.9)
    return _draw(ax, places, curves[:, :, middle], is_factor, color=f"C{number}")


def _draw(ax: "Axes", places: Any, curve: Any, is_factor: bool, color: Any) -> Any:
    fitted, *bounds = curve
    if bounds and is_factor:
        ax.vlines(places, *bounds, color=color, alpha=0.4, linewidth=4)
    elif bounds:
        ax.fill_between(places, *bounds, color=color, alpha=0.2, linewidth=0)
    return ax.plot(places, fitted, "o" if is_factor else "-", color=color)[0]


def _text(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)
