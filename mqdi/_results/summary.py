"""The printed summary: which predictors were chosen, and where they act."""

import textwrap
from collections.abc import Sequence

import numpy as np

from mqdi._inputs.labels import Labels
from mqdi._messages import counted
from mqdi._solver.problem import Floats, Indices

_LINE_WIDTH = 100
_GAP = "   "


class Summary(str):
    """Text that shows as itself at a prompt, without `print`."""

    def __repr__(self) -> str:
        return str(self)


def summarise(
    title: str, notes: Sequence[str], labels: Labels, coef: Floats, n_rows: Sequence[int]
) -> Summary:
    """Describe a fit, with the slope of each chosen predictor in each cell."""
    selected = np.flatnonzero(np.any(np.nan_to_num(coef) != 0, axis=(0, 1)))
    lines = [f"{title}: {len(selected)} of {counted(labels.n_predictors, 'predictor')} selected"]
    for note in [*notes, *_describe_study(labels, n_rows)]:
        lines += textwrap.wrap(note, _LINE_WIDTH, subsequent_indent=_GAP)
    if len(selected):
        lines += _slope_table(labels, coef[:, :, selected], selected)
    return Summary("\n".join(lines))


def _describe_study(labels: Labels, n_rows: Sequence[int]) -> list[str]:
    pairs = zip(labels.experiments, n_rows, strict=True)
    lines = ["Experiments: " + ", ".join(f"{name} ({counted(n, 'row')})" for name, n in pairs)]
    levels = [_describe_levels(each) for each in labels.levels]
    if len(set(levels)) == 1:
        return [*lines, f"Levels: {levels[0]}"]
    return lines + [f"Levels of {name}: {levels[k]}" for k, name in enumerate(labels.experiments)]


def _describe_levels(levels: Floats) -> str:
    ordered = np.sort(levels)
    shown = [f"{level:.4g}" for level in ordered]
    if len(shown) > 5 and np.allclose(np.diff(ordered), ordered[1] - ordered[0]):
        return f"{shown[0]}, {shown[1]}, ..., {shown[-1]} ({len(shown)} levels)"
    return ", ".join(shown)


def _slope_table(labels: Labels, coef: Floats, selected: Indices) -> list[str]:
    """Show the slopes themselves where they fit across the page, and otherwise their signs."""
    names = ["", "", *map(str, labels.names(selected))]
    experiments = []
    for k, (name, levels) in enumerate(zip(labels.experiments, labels.levels, strict=True)):
        order = np.argsort(levels)
        absent = np.zeros(len(selected), bool)
        if labels.measured is not None:
            absent = ~labels.measured[k, selected]
        experiments.append((str(name), levels[order], np.where(absent, np.nan, coef[k, order]).T))
    blocks = _side_by_side(names, [_numbers(*each) for each in experiments])
    key = "Slopes by experiment and level:  . zero"
    if len(blocks) > 1 or len(blocks[0][0]) > _LINE_WIDTH:
        blocks = _side_by_side(names, [_signs(*each) for each in experiments])
        key = "The slope's sign at each level, lowest first, and its mean:  + or -   . zero"
    key += "" if labels.measured is None else "   ? not measured"
    return ["", key, *(line.rstrip() for block in blocks for line in ["", *block])]


def _numbers(name: str, levels: Floats, slopes: Floats) -> list[str]:
    rows = [[f"{level:.4g}" for level in levels], *([*map(_number, row)] for row in slopes)]
    width = max(len(entry) for row in rows for entry in row)
    lines = [" ".join(entry.rjust(width) for entry in row).rjust(len(name)) for row in rows]
    return [name.rjust(width), *lines]


def _signs(name: str, levels: Floats, slopes: Floats) -> list[str]:
    marks = np.select([slopes > 0, slopes < 0, slopes == 0], ["+", "-", "."], "?")
    means = ["mean", *map(_number, slopes.mean(axis=1))]
    width = max(map(len, means))
    pairs = zip([_ruler(levels), *map("".join, marks)], means, strict=True)
    return [name, *(f"{signs} {mean.rjust(width)}" for signs, mean in pairs)]


def _ruler(levels: Floats) -> str:
    """Label the ends and the middle of a row of marks, as far as there is room."""
    width = len(levels)
    first, middle, last = (f"{level:.2g}" for level in levels[[0, width // 2, -1]])
    if len(first) + len(last) >= width:
        return " " * width
    left = first.ljust(width // 2 - len(middle) // 2)
    if left.endswith(" ") and len(left + middle + last) < width:
        first = left + middle
    return first + last.rjust(width - len(first))


def _number(slope: float) -> str:
    if np.isnan(slope):
        return "?"
    return "." if slope == 0 else f"{slope:.0f}" if 1e3 <= abs(slope) < 1e6 else f"{slope:.3g}"


def _side_by_side(names: list[str], columns: list[list[str]]) -> list[list[str]]:
    """Set columns beside the names, in as many blocks as the line width needs."""
    name_width = max(map(len, names))
    blocks: list[list[str]] = []
    for column in columns:
        width = max(map(len, column))
        if not blocks or len(blocks[-1][0]) + len(_GAP) + width > _LINE_WIDTH:
            blocks.append([name.ljust(name_width) for name in names])
        pairs = zip(blocks[-1], column, strict=True)
        blocks[-1] = [line + _GAP + entry.ljust(width) for line, entry in pairs]
    return blocks
