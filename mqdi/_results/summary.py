"""The printed summary: which predictors were chosen, and where they act."""

import textwrap
from collections.abc import Sequence

import numpy as np

from mqdi._inputs.labels import Labels
from mqdi._messages import counted
from mqdi._solver.problem import Floats

_LINE_WIDTH = 100
_GAP = "  "


class Summary(str):
    """Text that shows as itself at a prompt, without `print`."""

    def __repr__(self) -> str:
        return str(self)


def summarise(
    title: str, notes: Sequence[str], labels: Labels, coef: Floats, n_rows: Sequence[int]
) -> Summary:
    """Describe a fit, with a sign for each chosen predictor in each cell."""
    selected = np.flatnonzero(np.any(np.nan_to_num(coef) != 0, axis=(0, 1)))
    lines = [f"{title}: {len(selected)} of {counted(labels.n_predictors, 'predictor')} selected"]
    for note in [*notes, *_describe_study(labels, n_rows)]:
        lines += textwrap.wrap(note, _LINE_WIDTH, subsequent_indent=_GAP)
    if len(selected):
        names = ["", *map(str, labels.names(selected))]
        columns = [_signs(labels, k, coef, selected) for k in range(len(labels.experiments))]
        lines += _side_by_side(names, columns)
        key = "One mark for each level, lowest first:  + positive   - negative   . zero"
        lines += ["", key + ("" if labels.measured is None else "   ? not measured")]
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


def _signs(labels: Labels, k: int, coef: Floats, selected: np.ndarray) -> list[str]:
    signs = np.sign(coef[k][:, selected][np.argsort(labels.levels[k])]).astype(int)
    marks = np.array([".", "+", "-"])[signs]
    if labels.measured is not None:
        marks[:, ~labels.measured[k, selected]] = "?"
    return [str(labels.experiments[k]), *("".join(column) for column in marks.T)]


def _side_by_side(names: list[str], columns: list[list[str]]) -> list[str]:
    """Set columns beside the names, in as many blocks as the line width needs."""
    name_width = max(map(len, names))
    blocks: list[list[str]] = []
    for column in columns:
        width = max(map(len, column))
        if not blocks or len(blocks[-1][0]) + len(_GAP) + width > _LINE_WIDTH:
            blocks.append([name.ljust(name_width) for name in names])
        pairs = zip(blocks[-1], column, strict=True)
        blocks[-1] = [line + _GAP + entry.ljust(width) for line, entry in pairs]
    return [line.rstrip() for block in blocks for line in ["", *block]]
