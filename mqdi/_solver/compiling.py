"""How kernels are compiled, cached and announced."""

import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise. Infinities and NaN keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}
_NOT_CALLED_FROM_PYTHON = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def step(function: Function) -> Function:
    """Compile a step that only kernels call and that allocates nothing."""
    # Counting references to every array of a named tuple would cost more than a small pivot.
    return cast(Function, numba.njit(_nrt=False, **_OPTIONS, **_NOT_CALLED_FROM_PYTHON)(function))


def allocating_step(function: Function) -> Function:
    """Compile a step that only kernels call and that creates arrays."""
    return cast(Function, numba.njit(_nrt=True, **_OPTIONS, **_NOT_CALLED_FROM_PYTHON)(function))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk where that is possible."""
    # Numba's cache notices edits to the kernel's own file only, so its name covers the others.
    function.__qualname__ += "_" + _source_digest(Path(function.__code__.co_filename).parent)
    try:
        compiled = numba.njit(cache=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    except RuntimeError:  # Neither the install folder nor the user's cache is writable.
        compiled = numba.njit(no_cfunc_wrapper=True, **_OPTIONS)(function)
    return cast(Function, compiled)


def _source_digest(folder: Path) -> str:
    sources = b"".join(path.read_bytes() for path in sorted(folder.glob("*.py")))
    return hashlib.sha256(sources).hexdigest()[:8]


class _CompilationNotice(event.Listener):
    """Explains the pause of the first fit. Numba sends no event for a kernel from its cache."""

    shown = False

    def on_start(self, started: event.Event) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if module.startswith(f"{__package__}.simplex") and not self.shown:
            self.shown = True
            print("mqdi: compiling the solver; later runs will start at once.", file=sys.stderr)

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _CompilationNotice())
