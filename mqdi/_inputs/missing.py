"""Going away."""

from typing import Any

from mqdi._arrays import Mask
from mqdi._inputs.usable_rows import _missing_value_error as missing_value_error
from mqdi._tables.arrays import as_table

__all__ = ["incomplete_rows", "missing_value_error"]


def incomplete_rows(values: Any) -> Mask:
    """Mark the rows of a table that hold NaN or infinity."""
    return as_table(values).incomplete_rows()
