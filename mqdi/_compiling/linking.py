"""Compile a step only as part of the kernel that calls it.

Numba optimises each function and makes its machine code, and does both again in every caller.
Only the kernel's own copy ever runs, so the rest is skipped here. That takes private parts of
Numba, and with a release on which this has not been tried, steps are compiled as usual.
"""

from types import SimpleNamespace
from typing import Any

import numba

_LAST_TRIED = (0, 68)


def linked_only() -> dict[str, Any]:
    """Return the options of `numba.njit` for a function that Python never calls."""
    if numba.version_info.short > _LAST_TRIED:
        return {}
    from numba.core.codegen import JITCodeLibrary
    from numba.core.compiler import Compiler

    class Unfinished(JITCodeLibrary):
        codegen: Any = SimpleNamespace(set_env=lambda name, environment: None)

        def _optimize_final_module(self) -> None:
            pass

        def _finalize_final_module(self) -> None:
            self._finalized = True

    class StepCompiler(Compiler):
        def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
            super().__init__(typing, target, Unfinished(target.codegen(), "step"), *rest)

    return {"pipeline_class": StepCompiler}
