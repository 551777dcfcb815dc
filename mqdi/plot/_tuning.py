"""The path of a penalty, and the evidence behind a model's choice of penalty or of terms."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from mqdi._arrays import Floats
from mqdi._evaluation.wrappers import fitted_parts, record_of
from mqdi._inputs.options import check_count
from mqdi._messages import counted, listing, quote
from mqdi._results.path import QuantilePath
from mqdi.plot._canvas import (
    FAINT,
    GUIDE,
    MOST_SERIES,
    add_legend,
    draw_intervals,
    get_axes,
    label_rows,
    plain,
    plain_log_ticks,
    say_empty,
    series_style,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DASHES = ("-", "--", ":", "-.")
_COLOURS = 10
_LINEAR_RANGE = 50
_MOST_SIZE_TICKS, _MOST_TERMS = 12, 25
# Smaller p-values say nothing more, and would crowd the doubtful ones into a corner.
_LEAST_P_VALUE = 1e-16
_TESTS = {
    "p_value": "Overall",
    "p_location": "Location",
    "p_spread": "Spread",
    "p_common_location": "Location, same direction",
    "p_common_spread": "Spread, same direction",
}


def path(result: Any, *, n_labels: int = 10, cell: Any = None, ax: "Axes | None" = None) -> "Axes":
    """Plot the regularisation path: the size of each predictor's slopes against the penalty.

    The size is the sum of the absolute slopes over all experiments and quantile levels. The slopes
    are standardised, unless the fit had ``standardize=False``.

    Parameters
    ----------
    result : QuantilePath or tuned estimator
        A dashed line marks a tuned model's own penalty.
    n_labels : int, default=10
        How many predictors get a colour and a name: the selected ones first, and then in order
        of entry. The rest are grey.
    cell : (experiment, level), optional
        Which of the separate paths of a `CombinedAnalysis` to draw; by default the first.
    ax : Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import mqdi
    >>> data = mqdi.datasets.make_simulation(n_features=20, random_state=0)
    >>> mqdi.plot.path(mqdi.fit_path(data.X, data.y, quantiles=data.quantiles)).get_xlabel()
    'Penalty, alpha'
    """
    n_labels = check_count("n_labels", n_labels, at_least=0)
    fits, chosen, title = _find_path(result, cell)
    ax = get_axes(ax)
    if title:
        ax.set_title(plain(title))
    frame = fits.norm_frame()
    if frame.empty:
        return say_empty(ax, "No predictor enters on this path")
    norms = frame.to_numpy()
    entry = (norms > 0).argmax(axis=0)
    is_selected = (norms[fits.alphas == chosen] > 0).any(axis=0)
    order = np.lexsort((-norms[entry, np.arange(len(entry))], entry, ~is_selected))
    named, rest = order[:n_labels], order[n_labels:]

    marker = "o" if len(fits) == 1 else ""
    handles, labels = [], list(frame.columns[named])
    for number, column in enumerate(named):
        style = _DASHES[number // _COLOURS % len(_DASHES)]
        handles += ax.plot(
            fits.alphas, norms[:, column], color=f"C{number}", ls=style, marker=marker
        )
    if len(rest):
        grey = ax.plot(fits.alphas, norms[:, rest], color="0.8", lw=0.7, marker=marker, zorder=1)
        handles.append(grey[0])
        labels.append(counted(len(rest), "other"))
    if n_labels:
        add_legend(ax, handles, labels)
    _penalty_axis(ax, fits.alphas, chosen)
    _slope_axis(ax, norms, "standardised slopes" if fits._options.standardize else "slopes")
    return ax


def tuning(model: Any, *, ax: "Axes | None" = None) -> "Axes":
    """Plot the evidence behind a model's choice of penalty or of terms.

    - `MultiQuantileBIC` and `MultiQuantileCV`: the criterion against the penalty, with the number
      of selected predictors along the top, and a dashed line at the chosen penalty.
    - `CombinedAnalysis`: the chosen penalty at each experiment and quantile level.
    - `MultiQuantileSubset`: the p-values of each selected term, given the others.
    - `MultiQuantileShrinkage`: the weight that each prior has in the fit.

    Parameters
    ----------
    model : fitted estimator
        One of these five.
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
    >>> mqdi.plot.tuning(model).get_ylabel()
    'MQBIC'
    """
    _, model = fitted_parts(model)
    if hasattr(model, "criterion_"):
        return _criterion(model, get_axes(ax))
    if hasattr(model, "paths_"):
        return _cell_penalties(model, get_axes(ax))
    if hasattr(model, "evidence_"):
        n_rows = min(len(model.evidence_), _MOST_TERMS)
        return _evidence(model, get_axes(ax, height=max(1.2 + 0.28 * n_rows, 2.4)))
    if hasattr(model, "prior_weights_"):
        return _prior_weights(model.prior_weights_, get_axes(ax, height=2.8))
    raise TypeError(
        f"{type(model).__name__} is not tuned, so it has no tuning curve. Fit MultiQuantileBIC or "
        "MultiQuantileCV to choose a penalty."
    )


def _slope_axis(ax: "Axes", norms: Floats, what: str) -> None:
    """Turn logarithmic above the typical size, if a few huge slopes would flatten the rest."""
    typical = np.median(norms[norms > 0])
    if norms.max() > _LINEAR_RANGE * typical:
        threshold = 10 ** np.floor(np.log10(typical))
        ax.set_yscale("symlog", linthresh=threshold, linscale=0.5)
        ax.yaxis.set_major_formatter("{x:g}")
        ax.set_ylim(-0.1 * threshold, 1.5 * norms.max())
        ax.set_ylabel(f"Sum of absolute {what}\n(logarithmic above {threshold:g})")
    else:
        ax.set_ylabel(f"Sum of absolute {what}")


def _find_path(result: Any, cell: Any) -> tuple[QuantilePath, float | None, str]:
    model: Any = result if isinstance(result, QuantilePath) else fitted_parts(result)[1]
    if hasattr(model, "paths_"):
        cells = list(model.paths_)
        number = 0 if cell is None else _find_cell(cells, cell)
        name, level = cells[number]
        chosen = float(record_of(model).labels.by_cell(model.alpha_)[number])
        return model.paths_[name, level], chosen, f"Experiment {name}, level {level:.4g}"
    if cell is not None:
        raise ValueError("cell chooses among the paths of a CombinedAnalysis; this has no others.")
    if isinstance(model, QuantilePath):
        return model, None, ""
    if not hasattr(model, "path_"):
        raise TypeError(
            f"{type(model).__name__} fits no path of penalties. Plot the result of mqdi.fit_path, "
            "or a MultiQuantileBIC or MultiQuantileCV; or show this model with plot.heatmap."
        )
    return model.path_, model.alpha_, ""


def _find_cell(cells: list[tuple[Any, float]], cell: Any) -> int:
    if isinstance(cell, tuple | list) and len(cell) == 2 and isinstance(cell[1], float):
        for number, (name, level) in enumerate(cells):
            if name == cell[0] and math.isclose(level, cell[1]):
                return number
    raise ValueError(f"cell must be one of {listing(cells)}; got {quote(cell)}.")


def _penalty_axis(ax: "Axes", alphas: Any, chosen: float | None) -> None:
    """Run the penalty from large to small, as a path does, and mark the one that was chosen."""
    positive = alphas[alphas > 0]
    if len(positive) == len(alphas):
        ax.set_xscale("log")
    elif len(positive):
        ax.set_xscale("symlog", linthresh=positive.min(), linscale=0.2)
        ax.set_xticks([0, *np.unique(np.geomspace(positive.min(), positive.max(), 5))])
        ax.xaxis.set_major_formatter("{x:.2g}")
    plain_log_ticks(ax.xaxis, positive)
    ax.xaxis.set_inverted(True)
    ax.set_xlabel("Penalty, alpha")
    if chosen is not None:
        ax.axvline(chosen, linestyle="--", **GUIDE)


def _criterion(model: Any, ax: "Axes") -> "Axes":
    alphas, sizes, values = model.path_.alphas, model.path_.sizes, model.criterion_
    errors = getattr(model, "criterion_se_", None)
    if errors is not None:
        draw_intervals(ax, alphas, (values - errors, values + errors), "C0", as_bars=False)
    ax.plot(alphas, values, markersize=3.5, **series_style(0))
    ax.set_ylabel("MQBIC" if errors is None else "Held-out loss, with one standard error")
    _penalty_axis(ax, alphas, model.alpha_)
    # Sizes are spaced along the axis, not along the grid, which a user's may not fill evenly.
    places = ax.xaxis.get_transform().transform(alphas)
    wanted = np.linspace(places[0], places[-1], _MOST_SIZE_TICKS)
    shown = np.unique(np.abs(places - wanted[:, None]).argmin(axis=1))
    top = ax.get_xaxis_transform()
    for alpha, size in zip(alphas[shown], sizes[shown], strict=True):
        ax.annotate(
            str(size), (alpha, 1), (0, 4), xycoords=top, textcoords="offset points", ha="center"
        )
    title = f"Predictors ({len(model.selected_)} at the chosen penalty)"
    ax.set_title(title, fontsize="medium", pad=18)
    return ax


def _cell_penalties(model: Any, ax: "Axes") -> "Axes":
    lines, is_many = [], len(model.experiments_) > MOST_SERIES
    for k, levels in enumerate(record_of(model).labels.levels):
        order, style = np.argsort(levels), FAINT | {"marker": "."} if is_many else series_style(k)
        lines += ax.plot(levels[order], model.alpha_[k, order], markersize=4, **style)
    alphas = record_of(model).labels.by_cell(model.alpha_)
    if (alphas > 0).all():
        ax.set_yscale("log")
        plain_log_ticks(ax.yaxis, alphas)
    ax.set(xlim=(0, 1), xlabel="Quantile level", ylabel="Chosen penalty, alpha")
    if is_many:
        add_legend(ax, lines[:1], [f"{len(lines)} experiments"])
    elif len(lines) > 1:
        add_legend(ax, lines, model.experiments_)
    return ax


def _evidence(model: Any, ax: "Axes") -> "Axes":
    if model.evidence_.empty:
        return say_empty(ax)
    evidence = model.evidence_.sort_values("p_value", kind="stable").iloc[:_MOST_TERMS]
    if len(evidence) < len(model.evidence_):
        ax.set_title(f"The {_MOST_TERMS} strongest of {len(model.evidence_)} terms", size="medium")
    tests = [name for name in _TESTS if evidence[name].notna().any()]
    rows, points = np.arange(len(evidence)), []
    for number, name in enumerate(tests):
        strengths = -np.log10(np.maximum(evidence[name].to_numpy(), _LEAST_P_VALUE))
        offset = 0.15 * (number - (len(tests) - 1) / 2)
        points += ax.plot(strengths, rows + offset, ls="", markersize=5, **series_style(number))
    label_rows(ax, list(evidence.index))
    ax.set_xlim(left=-0.2)
    ax.set_xlabel(f"-log10 p, given the other predictors (up to {-np.log10(_LEAST_P_VALUE):.0f})")
    add_legend(ax, points, [_TESTS[name] for name in tests])
    return ax


def _prior_weights(weights: Any, ax: "Axes") -> "Axes":
    ax.barh(range(len(weights)), weights.to_numpy(), height=0.6)
    label_rows(ax, list(weights.index))
    ax.set(xlim=(0, 1), xlabel="Weight in the fit", ylabel="Prior on the slopes")
    return ax
