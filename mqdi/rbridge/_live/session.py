"""The embedded R: started on first use, and entered by one thread at a time.

Only rpy2's low-level interface is called, so no converter of the caller's is read or changed.
"""

import contextlib
import functools
import math
import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from mqdi._messages import warn
from mqdi.rbridge._errors import RError, RUnavailableError, RWarning
from mqdi.rbridge._files.parser import parse
from mqdi.rbridge._files.writing import serialise
from mqdi.rbridge._live import installation
from mqdi.rbridge._values.rvalue import RValue
from mqdi.rbridge._values.to_python import to_python

SCRIPTS = Path(__file__).parent / "r"
LOADER_PATHS = ("LD_LIBRARY_PATH", "DYLD_FALLBACK_LIBRARY_PATH")
_LOCK = threading.RLock()
_host_libraries: list[str] = []  # As last reported by the R that hosts this Python.


def to_r(obj: Any) -> Any:
    """Convert a table or a fitted model to an object in the embedded R.

    Parameters
    ----------
    obj : object
        A data frame, series, array, number, text or fitted model, or a list or dict of these.

    Returns
    -------
    rpy2.robjects.RObject
        The R object, to pass to R functions through rpy2. It is given no name in R's workspace.

    Raises
    ------
    TypeError
        If `obj` holds something that R has no type for.
    RUnavailableError
        If R or rpy2 is missing. `write_rds` needs neither.

    Examples
    --------
    >>> import pandas as pd
    >>> from mqdi.rbridge import to_r
    >>> list(to_r(pd.DataFrame({"age": [61, 47]})).rclass)
    ['data.frame']
    """
    with embedded_r() as r:
        import rpy2.robjects as robjects

        value = r.baseenv["unserialize"](_as_raw(r, obj))
        with robjects.conversion.localconverter(robjects.default_converter) as converter:
            return converter.rpy2py(value)


def call(script: str, function: str, /, *, needs: Sequence[str] = (), **arguments: Any) -> Any:
    """Call `function` of the file ``r/<script>``, with Python values in and out.

    Values convert as in docs/reference/r-values.md: an R scalar comes back as an array of one.
    `needs` names R packages that must be installed; the script calls them as ``package::name``.
    R's warnings arrive as RWarning, and its errors as RError.
    """
    return to_python(call_unconverted(script, function, needs, arguments), function)


def call_unconverted(
    script: str,
    function: str,
    needs: Sequence[str],
    arguments: dict[str, Any],
    encoding: str | None = None,
) -> RValue:
    """Do as `call`, but leave the result as R's value."""
    with tempfile.TemporaryDirectory(prefix="mqdi-") as folder:
        path = Path(folder) / "reply"
        request = {
            "script": str(SCRIPTS / script),
            "name": function,
            "needs": list(needs),
            "arguments": arguments,
            "reply": str(path),
        }
        if installation.is_inside_r():
            _ask_another_r(request, Path(folder) / "request")
        else:
            _ask_embedded_r(request)
        with path.open("rb") as stream:
            ((_, value),) = parse(stream, encoding=encoding, max_bytes=math.inf)

    reply = value.fields()
    for message in reply["warnings"].messages():
        warn(message, RWarning)
    if "absent" in reply:
        raise RUnavailableError(
            " ".join(
                f"The R package {package!r} is not installed; "
                f"{installation.package_remedy(package)}."
                for package in reply["absent"].text()
            )
        )
    if "error" in reply:
        raise RError(" ".join(reply["error"].messages()))
    return reply["value"]


def _ask_embedded_r(request: dict[str, Any]) -> None:
    with embedded_r() as r:
        try:
            _entry_point(r)(_as_raw(r, request))
        except r.embedded.RRuntimeError as error:
            raise RError(str(error).strip()) from None


def _ask_another_r(request: dict[str, Any], path: Path) -> None:
    """Leave alone the R that hosts this Python.

    rpy2 lets go of Python's lock while R runs. If R then collects one of reticulate's objects, it
    calls Python without that lock, and the whole session crashes.
    """
    path.write_bytes(serialise(request))
    try:
        run_script("session.R", str(path), timeout=None)
    except ChildProcessError as error:
        raise RError(str(error)) from None


def run_script(
    script: str, *arguments: str, timeout: float | None = installation.TIMEOUT_SECONDS
) -> str:
    """Return the output of ``r/<script>`` in another R, which sees the packages that ours sees."""
    program = shutil.which("Rscript", path=installation.find_r_home() / "bin") or "Rscript"
    libraries = _libraries_of_host() if installation.is_inside_r() else _libraries_of_embedded_r()
    # R_LIBS would not do: a .Renviron can replace it, and it cannot take a library away.
    environment = {**os.environ, "MQDI_R_LIBRARIES": os.pathsep.join(libraries)}
    return installation.run([program, str(SCRIPTS / script), *arguments], environment, timeout)


def _libraries_of_host() -> list[str]:
    """Ask through the object ``r`` that reticulate gives Python. Only R's own thread may."""
    global _host_libraries
    host: Any = getattr(sys.modules["__main__"], "r", None)
    if type(host).__name__ == "R" and threading.current_thread() is threading.main_thread():
        found = host["base::.libPaths()"]
        _host_libraries = [found] if isinstance(found, str) else list(found)
    return _host_libraries


def _libraries_of_embedded_r() -> list[str]:
    embedded = sys.modules.get("rpy2.rinterface_lib.embedded")
    if embedded is None or not embedded.isinitialized():
        return []
    with embedded_r() as r:
        return list(r.baseenv[".libPaths"]())


@contextlib.contextmanager
def embedded_r() -> Iterator[Any]:
    """Hold the lock, and yield `rpy2.rinterface` with R running."""
    with _LOCK:
        r = _start()
        with r.openrlib.rlock:
            yield r


def _as_raw(r: Any, obj: Any) -> Any:
    """Return the raw vector from which R's `unserialize` rebuilds `obj`."""
    return r.ByteSexpVector.from_memoryview(memoryview(serialise(obj)))


@functools.cache
def _start() -> Any:
    if installation.is_inside_r():
        raise RUnavailableError(
            "rpy2 is not safe in a Python that R has started. To hand an object to R, call "
            "write_rds, and then readRDS."
        )
    try:
        # First, because R ends the whole process when it starts from a wrong R_HOME.
        version = installation.r_version(installation.find_r_home())
    except LookupError as error:
        raise RUnavailableError(str(error)) from None
    if not installation.has_rpy2():
        remedy = installation.rpy2_remedy(version, rebuild=False)
        raise RUnavailableError(f"rpy2 is not installed. Run: {remedy}")
    try:
        with _loader_paths_kept():
            from rpy2 import rinterface

            rinterface.initr()
    except Exception as error:  # A mismatched rpy2 raises cffi's errors, not ImportError.
        raise RUnavailableError(
            f"rpy2 does not work with R {'.'.join(map(str, version))} ({error}). "
            f"Run: {installation.rpy2_remedy(version, rebuild=True)}"
        ) from error
    return rinterface


@contextlib.contextmanager
def _loader_paths_kept() -> Iterator[None]:
    """Undo rpy2's export of R's library paths.

    This process never rereads them, but a child Python would load the system's libpython.
    """
    before = {name: os.environ.get(name) for name in LOADER_PATHS}
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


@functools.cache
def _entry_point(r: Any) -> Any:
    functions = r.baseenv["new.env"](parent=r.baseenv)
    r.baseenv["sys.source"](r.StrSexpVector([str(SCRIPTS / "session.R")]), functions)
    return functions["respond"]
