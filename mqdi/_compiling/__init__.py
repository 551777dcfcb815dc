"""How kernels are compiled, cached and announced."""

import gc
import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from types import NoneType
from typing import Any, TypeVar, cast, get_args

import numba
from numba.core import event

from mqdi._compiling.linking import linked_only

Function = TypeVar("Function", bound=Callable[..., Any])


def _if_supported(**options: bool) -> dict[str, bool]:
    """Keep those of Numba's undocumented options that it still has. They only save time."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


_njit: Any = numba.njit  # Its stubs lack the options below.
# Sums may be reordered so that they vectorise. Infinities and NaN keep their meaning.
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    **_if_supported(no_cfunc_wrapper=True),
}
# Settings from the environment that change the machine code, and that Numba's cache overlooks.
_NUMBA_SWITCHES = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")
_NOT_CALLED_FROM_PYTHON = _if_supported(no_cpython_wrapper=True) | linked_only()


def step(function: Function) -> Function:
    """Compile a step that only kernels call, and that neither creates nor returns a NumPy array."""
    # Counting references to every array of a named tuple would cost more than a small pivot.
    options = _OPTIONS | _NOT_CALLED_FROM_PYTHON | _if_supported(_nrt=False)
    # Rewrites drop the branches for an argument that is None, and else only take time.
    if not any(NoneType in get_args(each) for each in function.__annotations__.values()):
        options |= _if_supported(no_rewrites=True)
    return cast(Function, _njit(**options)(function))


def allocating_step(function: Function) -> Function:
    """Compile a step that only kernels call, and that creates or returns a NumPy array."""
    options = _OPTIONS | _NOT_CALLED_FROM_PYTHON | _if_supported(_nrt=True)
    return cast(Function, _njit(**options)(function))


def kernel(function: Function, **options: bool) -> Function:
    """Compile a function that Python calls, and cache it on disk where that is possible."""
    # Numba's cache notices edits to the kernel's own file only, so its name covers the rest.
    function.__qualname__ += "_" + _digest(Path(function.__code__.co_filename).parent)
    try:
        compiled = _njit(cache=True, **_OPTIONS, **options)(function)
    except RuntimeError:  # Neither the install folder nor the user's cache is writable.
        compiled = _njit(**_OPTIONS, **options)(function)
    return cast(Function, compiled)


def bare_kernel(function: Function) -> Function:
    """Compile a kernel that neither creates nor returns a NumPy array, which is quicker."""
    return kernel(function, **_if_supported(_nrt=False, no_rewrites=True))


def _digest(folder: Path) -> str:
    """Fingerprint the files of a folder that hold compiled code, and how it is compiled.

    This package counts too, for its views and its options, and so do Numba's own switches.
    """
    parts = [path.read_bytes() for path in _kernel_files(folder)]
    switches = [getattr(numba.config, name, None) for name in _NUMBA_SWITCHES]
    parts += [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
    parts.append(repr(switches).encode())
    return hashlib.sha256(b"".join(parts)).hexdigest()[:8]


def _kernel_files(folder: Path) -> list[Path]:
    """List the files with a kernel or a step, and the one that defines their state."""
    files = sorted(folder.glob("*.py"))
    return [f for f in files if f.name == "state.py" or __name__.encode() in f.read_bytes()]


class _CompilationWatcher(event.Listener):
    """Explains the pause of the first fit, and shortens it. A cached kernel sends no event."""

    def __init__(self) -> None:
        self._announced = False
        self._collection_paused_for: Any = None

    def on_start(self, started: event.Event) -> None:
        dispatcher = started.data["dispatcher"]
        if not (dispatcher.py_func.__module__ or "").startswith("mqdi."):
            return
        if not self._announced:
            self._announced = True
            print("mqdi: compiling the solver; later runs will start at once.", file=sys.stderr)
        if gc.isenabled():  # Scanning the compiler's objects would take a sixth of the time.
            gc.disable()
            self._collection_paused_for = dispatcher

    def on_end(self, ended: event.Event) -> None:
        if ended.data["dispatcher"] is self._collection_paused_for:
            self._collection_paused_for = None
            gc.enable()


event.register("numba:compile", _CompilationWatcher())
