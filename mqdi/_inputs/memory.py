"""Refuse up front what can never fit in this machine's memory."""

import contextlib
import functools
import math
import os
from pathlib import Path

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_BYTES_PER_NUMBER = 8


@functools.cache
def memory_limit() -> float:
    """Return the bytes of memory of the machine or its container; infinity if unknown."""
    limits = [math.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    return min(limit for limit in limits if limit > 0)


def require_memory(n_numbers: float, purpose: str) -> None:
    """Raise a MemoryError if that many float64 numbers exceed all the memory there is."""
    needed, limit = n_numbers * _BYTES_PER_NUMBER, memory_limit()
    if needed > limit:
        raise MemoryError(
            f"{purpose} needs at least {needed / 1e9:,.1f} GB, and this machine has "
            f"{limit / 1e9:,.1f} GB. Keep fewer predictors (see mqdi.screen) or levels, or pass "
            "a table that is mostly zeros as a SciPy sparse matrix."
        )
