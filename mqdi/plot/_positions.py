"""Where terms lie along a horizontal axis: in order, at given positions, or on chromosomes."""

import re
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from mqdi._arrays import Floats, Indices, Mask
from mqdi._inputs.labels import is_labelled
from mqdi._messages import counted, listing
from mqdi.plot._canvas import plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

GENOME_COLUMNS = ["chromosome", "position"]
_MOST_NAMES = 30
# The gap between chromosomes, and the least room for a chromosome's name, as shares of the axis.
_GAP, _ROOM_FOR_NAME = 0.005, 0.025


class Positions(NamedTuple):
    """Each term's place on the axis, with chromosomes end to end, and its chromosome's number."""

    places: Floats
    chromosomes: Indices
    ticks: dict[float, Any]
    title: str


def read_positions(
    positions: Any,
    terms: Sequence[Hashable],
    of_column: pd.Series | None = None,
    is_optional: Any = False,
) -> Positions:
    """Place some terms. `of_column` gives the number of each named column's term.

    With it, positions may be those of the columns, and a term lies at the mean of its own. Terms
    that `is_optional` marks, such as covariates, may lack a labelled position, and then get NaN.
    """
    chromosomes = np.zeros(len(terms), np.int64)
    if positions is None:
        is_named = len(terms) <= _MOST_NAMES
        ticks: dict[float, Any] = dict(enumerate(terms)) if is_named else {}
        title = "" if is_named else "Term, in the order of the columns"
        return Positions(np.arange(len(terms), dtype=float), chromosomes, ticks, title)
    index, is_optional = (
        pd.Index(terms, tupleize_cols=False),
        np.broadcast_to(is_optional, len(terms)),
    )
    table, owners = _align(_as_table(positions), index, of_column, is_optional)
    numbers = np.asarray(pd.to_numeric(table["position"], errors="coerce"), float)
    is_wrong = ~np.isfinite(numbers) | table.isna().any(axis=1).to_numpy()
    if (is_wrong := is_wrong | (table["position"].dtype.kind in "mM")).any():
        wrong = listing(table.index[is_wrong])
        raise ValueError(f"positions must be finite numbers, and those of {wrong} are not.")
    placed, first_rows, counts = np.unique(owners, return_index=True, return_counts=True)
    places = np.full(len(terms), np.nan)
    places[placed] = np.bincount(owners, numbers)[placed] / counts
    if "chromosome" not in table:
        return Positions(places, chromosomes, {}, getattr(positions, "name", None) or "Position")
    codes, names = pd.factorize(table["chromosome"].iloc[first_rows])
    if len(names) == 1:
        return Positions(places, chromosomes, {}, f"Position on chromosome {names[0]}")
    order = sorted(range(len(names)), key=lambda c: _natural_order(str(names[c])))
    chromosomes[placed] = np.argsort(order)[codes]
    return _end_to_end(places, chromosomes, list(names[order]))


def label_positions(ax: "Axes", positions: Positions) -> None:
    """Label the horizontal axis."""
    ax.set_xlabel(plain(positions.title))
    if not positions.ticks:
        ax.xaxis.set_major_formatter("{x:,.12g}")
        ax.locator_params(axis="x", nbins=6)
        return
    slant = {"rotation": 60, "ha": "right", "rotation_mode": "anchor"}
    style: Any = {"fontsize": "small"} if positions.chromosomes.any() else slant
    ax.set_xticks(list(positions.ticks), [*map(plain, positions.ticks.values())], **style)


def _as_table(positions: Any) -> pd.DataFrame:
    if isinstance(positions, pd.DataFrame):
        if not set(GENOME_COLUMNS) <= set(positions.columns):
            raise ValueError(
                f"A table of positions needs the columns {listing(GENOME_COLUMNS)}; it has "
                f"{listing(positions.columns)}."
            )
        return positions[GENOME_COLUMNS]
    if not is_labelled(positions) and np.ndim(positions) != 1:
        raise ValueError(
            f"positions must hold one number for each term; got shape {np.shape(positions)}."
        )
    return pd.Series(positions).to_frame("position")


def _align(
    table: pd.DataFrame, terms: pd.Index, of_column: pd.Series | None, is_optional: Mask
) -> tuple[pd.DataFrame, Indices]:
    """Return the rows of the terms, or of their columns, and the term of each of those rows."""
    is_by_name = is_labelled(table["position"])
    names, owners = terms, np.arange(len(terms))
    if of_column is not None:
        has_columns = (of_column.index.isin(table.index) | is_optional[of_column]).all()
        if has_columns if is_by_name else len(table) == len(of_column):
            names, owners = of_column.index, of_column.to_numpy()
    if not is_by_name or table.index.equals(names):
        if len(table) != len(names):
            raise ValueError(
                f"positions must hold one number for each of {counted(len(terms), 'term')}; "
                f"got {len(table):,}."
            )
        return table.set_axis(names), owners
    if not table.index.is_unique:
        raise ValueError(f"positions repeats {listing(table.index[table.index.duplicated()])}.")
    rows = table.index.get_indexer(names)
    if len(lacking := names[(rows < 0) & ~is_optional[owners]]):
        raise ValueError(f"positions lacks {listing(lacking)}. Give one for every term.")
    return table.iloc[rows[rows >= 0]], owners[rows >= 0]


def _natural_order(name: str) -> tuple[float, bool, str]:
    """Sort chromosomes as 1, 2, ..., 10, ..., X, Y, MT, with or without "chr"."""
    name = name.upper().removeprefix("CHR")
    number = re.match(r"\d+", name)
    return int(number[0]) if number else np.inf, not name.startswith(("X", "Y")), name


def _end_to_end(places: Floats, chromosomes: Indices, names: list[Any]) -> Positions:
    first, last = pd.Series(places).groupby(chromosomes).agg(["min", "max"]).to_numpy().T
    widths = last - first + (_GAP * (last - first).sum() or 1.0)
    starts = np.cumsum(widths) - widths
    ticks: dict[float, Any] = {}
    for middle, name in zip(starts + (last - first) / 2, names, strict=True):
        if not ticks or middle - max(ticks) >= _ROOM_FOR_NAME * widths.sum():
            ticks[middle] = re.sub("^chr", "", str(name))
    return Positions(places + (starts - first)[chromosomes], chromosomes, ticks, "Chromosome")
