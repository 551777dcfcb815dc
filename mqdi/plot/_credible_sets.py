"""Credible sets along the columns, as in genetic fine mapping."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mqdi._evaluation.wrappers import fitted_parts
from mqdi._messages import counted
from mqdi._selection.posterior.signals import LEAST_PURITY
from mqdi.plot._canvas import add_legend, choose, get_axes, say_empty, series_style
from mqdi.plot._positions import label_positions, read_positions

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RING: dict[str, Any] = {"marker": "o", "markersize": 12, "fillstyle": "none", "color": "black"}


def credible_sets(
    model: Any, signals: Any = None, *, positions: Any = None, ax: "Axes | None" = None
) -> "Axes":
    """Plot the credible sets: each term's probability of being the true cause of a selection.

    Each selected term, or signal, has a set in its own colour, and is ringed. A diffuse set, whose
    purity is below 0.5, has hollow markers: its members are too unlike to locate the effect. Terms
    that are in no set lie in grey along zero.

    Parameters
    ----------
    model : fitted MultiQuantileSubset
        The source of `credible_sets_`.
    signals : label or list, optional
        The selected terms whose sets to show; by default all.
    positions : DataFrame, Series, dict or sequence, optional
        Where each term lies, such as its base pair or wavelength, as for `manhattan`. Positions
        may be given for the columns instead, and a term then lies at the mean of its own. By
        default the terms are evenly spaced in order.
    ax : Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import numpy as np
    >>> from mqdi import MultiQuantileSubset, plot
    >>> rng = np.random.default_rng(0)
    >>> spectra = rng.normal(size=(100, 40)).cumsum(axis=1)
    >>> model = MultiQuantileSubset().fit(spectra, spectra[:, 25] + rng.normal(size=100))
    >>> plot.credible_sets(model, positions=np.linspace(1100, 2500, 40)).get_xlabel()
    'Position'
    """
    _, model = fitted_parts(model)
    if not hasattr(type(model), "credible_sets_"):
        raise TypeError(
            f"credible_sets needs a fitted MultiQuantileSubset; got {type(model).__name__}."
        )
    frame, record = model.credible_sets_, model._record()
    labels = record.labels
    names = labels.term_names()
    of_column = pd.Series(labels.terms.of_column, pd.Index(labels.names(), tupleize_cols=False))
    is_forced = np.isin(np.arange(len(names)), labels.terms.of_column[record.forced])
    layout = read_positions(positions, names, of_column, is_optional=is_forced)
    places = layout.places
    shown = choose(signals, frame["signal"], "signals")
    if not shown:
        return say_empty(get_axes(ax), "No signal is selected")
    ax = get_axes(ax, 8.5)
    number = {name: j for j, name in enumerate(names)}
    frame = frame[[name in shown for name in frame["signal"]]]
    owners = np.array([number[name] for name in frame["signal"]])
    members = np.array([number[name] for name in frame["predictor"]])
    probabilities, purities = frame[["probability", "purity"]].to_numpy().T

    others = np.delete(places, members)
    ax.plot(others, np.zeros(len(others)), ".", color="0.75", markersize=3)
    handles, notes = [], []
    for i, name in enumerate(shown):
        signal, style = number[name], series_style(i)
        own, heights = members[owners == signal], probabilities[owners == signal]
        purity = purities[owners == signal][0]
        if is_diffuse := purity < LEAST_PURITY:
            style["fillstyle"] = "none"
        ax.vlines(places[own], 0, heights, color=style["color"], linewidth=0.8, alpha=0.5)
        # Large sets go underneath, where they cannot hide the sharp ones.
        order = 2 + 1 / len(own)
        handles += ax.plot(places[own], heights, ls="none", markersize=5, zorder=order, **style)
        kind = "diffuse" if is_diffuse else f"purity {purity:.2f}"
        detail = f", {kind}" if len(own) > 1 and np.isfinite(purity) else ""
        notes.append(f" ({counted(len(own), 'term')}{detail})")
        ring = ax.plot(places[signal], heights[own == signal].sum(), ls="none", zorder=4, **_RING)
    add_legend(ax, [*ring, *handles], ["Selected", *shown], ["", *notes])
    ax.set(ylim=(-0.04, 1.05), ylabel="Posterior probability")
    label_positions(ax, layout)
    return ax
