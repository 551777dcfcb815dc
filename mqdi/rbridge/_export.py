"""Handing tables and fitted models to R."""

import gzip
import os
import shutil
import uuid
from pathlib import Path
from typing import Any

from mqdi.rbridge import _session
from mqdi.rbridge._from_python import from_python
from mqdi.rbridge._unparser import unparse

GZIP_LEVEL = 6  # As R's own; 9 is several times slower, and saves little.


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
    """
    with _session.embedded_r() as r:
        import rpy2.robjects as robjects

        value = r.baseenv["unserialize"](_session.as_raw(r, obj))
        with robjects.conversion.localconverter(robjects.default_converter) as converter:
            return converter.rpy2py(value)


def write_rds(obj: Any, path: str | os.PathLike[str]) -> None:
    """Write a table or a fitted model to a file for R's ``readRDS``. R is not needed.

    Parameters
    ----------
    obj : object
        Anything that `to_r` takes.
    path : str or path
        The file to write. An existing one is replaced only once the new one is complete.

    Raises
    ------
    TypeError
        If `obj` holds something that R has no type for.
    """
    target = Path(path).expanduser().resolve()
    if target.exists() and not target.is_file():
        raise OSError(f"Cannot write {path}: it exists, and is not an ordinary file.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: there is no folder {target.parent}.")
    content = gzip.compress(unparse(from_python(obj)), GZIP_LEVEL, mtime=0)

    draft = target.with_name(f".{uuid.uuid4().hex}.rds")
    try:
        with draft.open("xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
