"""Wording shared by errors and warnings."""

import difflib
import os
import sys
import warnings
from collections.abc import Callable, Iterable
from types import FrameType
from typing import Any

import numpy as np

_PACKAGE_FOLDER = os.path.dirname(__file__) + os.sep
_LONGEST_LIST = 8


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the caller's own line, however deep in the package the cause was found."""
    frame: FrameType | None = sys._getframe()
    depth = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, category, stacklevel=depth)


def quote(value: Any) -> str:
    """Show a label or value as the user would type it, without NumPy's type names."""
    return repr(value.item() if isinstance(value, np.generic) else value)


def listing(values: Iterable[Any]) -> str:
    """Show the first few of some labels, and count the rest."""
    return shortened([*values], quote)


def shortened(items: list[Any], show: Callable[[Any], str] = str, separator: str = ", ") -> str:
    """Join the first few of some phrases, and count the rest."""
    shown = separator.join(map(show, items[:_LONGEST_LIST]))
    hidden = len(items) - _LONGEST_LIST
    return f"{shown} and {hidden:,} more" if hidden > 0 else shown


def counted(count: int, noun: str) -> str:
    """Write "1 row" or "2 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def close_names(wrong: Any, names: Iterable[Any], otherwise: str) -> str:
    """Suggest the names that are like a wrong one, or else list them after `otherwise`."""
    names = list(names)
    close = difflib.get_close_matches(str(wrong), map(str, names))
    return f"Close names: {listing(close)}." if close else f"{otherwise} {listing(names)}."
