"""What all plots share: new axes, and users' labels shown as they were typed."""

from collections.abc import Iterable, Sequence
from itertools import zip_longest
from typing import TYPE_CHECKING, Any

import numpy as np

from mqdi._inference.analyses.restrictions import one_or_several
from mqdi._messages import listing
from mqdi._results.display import short_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes

GUIDE: dict[str, Any] = {"color": "0.35", "linewidth": 0.8, "zorder": 1.5}
FAINT: dict[str, Any] = {"color": "0.6", "linewidth": 0.6, "alpha": 0.5, "zorder": 1}
# More series than this cannot be told apart by their colours.
MOST_SERIES = 8
_MARKERS = "os^Dv<>p"
_MOST_IN_LEGEND = 21


def pyplot() -> Any:
    """Import matplotlib, or say how to get it."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("mqdi.plot needs matplotlib. Run: pip install matplotlib") from error
    return pyplot


def get_axes(ax: Any, width: float = 7.0, height: float = 4.2) -> "Axes":
    """Return the axes given, or those of a new figure of that many inches."""
    if ax is None:
        return pyplot().subplots(figsize=(width, height), layout="constrained")[1]
    if not isinstance(ax, pyplot().Axes):
        raise TypeError(f"ax must be one matplotlib Axes; got {type(ax).__name__}.")
    return ax


def plain(label: Any) -> str:
    """Keep matplotlib from reading a label's dollar signs as mathematics."""
    text = str(label)
    return text.replace("$", r"\$") if pyplot().rcParams["text.parse_math"] else text


def series_style(number: int) -> dict[str, Any]:
    """Tell series apart by marker as well as by colour."""
    return {"color": f"C{number}", "marker": _MARKERS[number % len(_MARKERS)]}


def add_legend(
    ax: "Axes", handles: Sequence[Any], labels: Iterable[Any], notes: Sequence[str] = ()
) -> None:
    """Put a legend beside the axes. Long labels are shortened, but not the notes after them."""
    handles = list(handles)
    labels = [a + b for a, b in zip_longest(short_names(labels), notes, fillvalue="")]
    if (hidden := len(handles) - _MOST_IN_LEGEND + 1) > 1:
        handles[-hidden:] = [pyplot().Line2D([], [], linestyle="none")]
        labels[-hidden:] = [f"and {hidden} more"]
    # Labels are set afterwards, since matplotlib drops any that starts with an underscore.
    legend = ax.legend(
        handles,
        ["label"] * len(handles),
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        borderaxespad=0,
        frameon=False,
        fontsize="small",
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(plain(label))


def say_empty(ax: "Axes", text: str = "No predictor is selected") -> "Axes":
    """Fill axes that have nothing to show with the reason."""
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color="0.35")
    ax.set(xticks=[], yticks=[])
    return ax


def label_rows(ax: "Axes", labels: Sequence[Any]) -> None:
    """Name rows 0, 1, ... from the top, with a faint line between them."""
    ax.set_yticks(range(len(labels)), [plain(label) for label in short_names(labels)])
    between = np.arange(1, len(labels)) - 0.5
    ax.hlines(between, 0, 1, transform=ax.get_yaxis_transform(), color="0.9", linewidth=0.8)
    ax.set_ylim(len(labels) - 0.5, -0.5)


def draw_intervals(ax: "Axes", places: Any, bounds: Any, color: Any, as_bars: bool) -> None:
    """Shade from the lower to the upper of two `bounds`, as a band or as a bar at each place."""
    if as_bars:
        ax.vlines(places, *bounds, color=color, alpha=0.4, linewidth=4)
    else:
        ax.fill_between(places, *bounds, color=color, alpha=0.2, linewidth=0)


def plain_log_ticks(axis: Any, values: Any) -> None:
    """Label a logarithmic axis with ordinary numbers, closely enough for the positive `values`."""
    from matplotlib import ticker

    if axis.get_scale() != "log":
        return
    decades = np.log10(np.max(values) / np.min(values))
    steps = (1, 2, 5) if decades < 3 else (1,)
    axis.set_major_locator(ticker.LogLocator(subs=steps) if decades > 0.7 else ticker.AutoLocator())
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(ticker.NullFormatter())


def choose(wanted: Any, known: Iterable[Any], option: str) -> list[Any]:
    """Return the labels wanted, in the order asked for, or with None all that are known."""
    known = list(dict.fromkeys(known))
    if wanted is None:
        return known
    labels = one_or_several(wanted, known)
    if not labels or any(each not in known for each in labels):
        unknown = listing(each for each in labels if each not in known) or "none"
        raise ValueError(f"{option} must be among {listing(known) or 'nothing'}; got {unknown}.")
    return list(dict.fromkeys(labels))
