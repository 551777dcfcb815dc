"""Draw a study's figures beside the paper's."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mqdi.plot._canvas import label_rows, pyplot, series_style

_SOURCES = {"ours": "repeats", "paper": "paper_repeats"}
_STANDARD_ERRORS = 2
_LARGEST_LINEAR_SIZE = 100


def draw(settings: Mapping[str, pd.DataFrame], measures: Sequence[str]) -> Any:
    """Return a figure with a row of panels for each titled setting, and one for each measure."""
    heights = [1.0 + 0.22 * rows["model"].nunique() for rows in settings.values()]
    figure = pyplot().figure(
        figsize=(1.4 + 2.1 * len(measures), 0.4 + sum(heights)), layout="constrained"
    )
    grid = figure.subplots(
        len(settings), len(measures), squeeze=False, sharex="col", height_ratios=heights
    )
    handles = {}
    for panels, (title, rows) in zip(grid, settings.items(), strict=True):
        models = pd.Index(rows["model"].unique())
        # The title runs on over the other panels, so the layout must not make room for it.
        panels[0].set_title(" ", fontsize="medium")
        panels[0].text(0, 1.04, title, transform=panels[0].transAxes, in_layout=False)
        for ax, measure in zip(panels, measures, strict=True):
            handles.update(_draw_panel(ax, rows[rows["measure"] == measure], models))
            label_rows(ax, list(models))
            if measure not in set(rows["measure"]):
                middle = {"transform": ax.transAxes, "ha": "center", "va": "center"}
                ax.text(0.5, 0.5, "Does not apply", color="0.35", backgroundcolor="w", **middle)
            ax.tick_params(labelleft=ax is panels[0], left=False, labelbottom=True)
            ax.set_xlabel(measure)
    for ax, measure in zip(grid[0], measures, strict=True):
        if measure.startswith("size") and ax.get_xlim()[1] > _LARGEST_LINEAR_SIZE:
            ax.set_xscale("symlog", linthresh=1, linscale=0.4)
            ax.set_xlim(-0.5, 2 * ax.get_xlim()[1])
            ax.xaxis.set_major_formatter("{x:g}")
    figure.legend(
        handles.values(),
        handles,
        loc="outside lower center",
        ncols=len(handles),
        frameon=False,
        title=f"Bars reach {_STANDARD_ERRORS} standard errors of a mean",
    )
    return figure


def _draw_panel(ax: Any, rows: pd.DataFrame, models: pd.Index) -> dict[str, Any]:
    handles = {}
    for number, (source, repeats) in enumerate(_SOURCES.items()):
        if rows[source].notna().any():
            handles[source] = ax.errorbar(
                rows[source],
                models.get_indexer(rows["model"]) + 0.3 * number - 0.15,
                xerr=_STANDARD_ERRORS * rows[f"{source}_sd"].fillna(0) / np.sqrt(rows[repeats]),
                linestyle="none",
                markersize=4,
                **series_style(number),
            )
    return handles
