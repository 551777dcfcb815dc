"""Reading .rda and .rds files, with no R."""

import bz2
import contextlib
import gzip
import io
import lzma
import os
import sys
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from mqdi.rbridge._files.parser import parse
from mqdi.rbridge._files.streams import RefusalError
from mqdi.rbridge._values.rvalue import MALFORMED, RValue, UndecodedTextError, character
from mqdi.rbridge._values.to_python import to_python

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

MAX_BYTES = 2 * 1024**3
DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
    b"]\x00\x00\x80\x00": lzma.open,
    b"\x28\xb5\x2f\xfd": zstd.open,
}
DAMAGE = (*MALFORMED, OSError, lzma.LZMAError, zlib.error, zstd.ZstdError)


def read_file(
    path: str | os.PathLike[str], *, encoding: str | None = None, max_bytes: float = MAX_BYTES
) -> dict[str, Any]:
    """Read an .rda, .RData or .rds file as pandas, NumPy and SciPy objects.

    R is not needed, and nothing in the file is run. The format and the compression are recognised
    from the content. Objects that are not data, such as functions, become `Unconverted`, and a
    warning names them.

    Parameters
    ----------
    path : str or path
        The file.
    encoding : str, optional
        The encoding of text that R left unmarked. By default, the one that the file declares,
        or else UTF-8.
    max_bytes : int
        Refuse a file that unpacks to more than this; by default 2 GiB.

    Returns
    -------
    dict
        The objects by name. The object of an .rds file is named by the file's stem, and any that
        were written after it by the stem and ``.1``, ``.2``, ....

    Raises
    ------
    ValueError
        If the file is not R data, is damaged, unpacks past `max_bytes`, or nests more than 200
        levels deep.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import pandas as pd
    >>> from mqdi.rbridge import read_file, write_rds
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "visits.rds")
    ...     write_rds(pd.DataFrame({"age": [61, 47]}), path)
    ...     read_file(path)["visits"]
       age
    0   61
    1   47
    """
    path = Path(path).expanduser()
    check_encoding(encoding)
    if not max_bytes > 0:
        raise ValueError(f"max_bytes must be positive; got {max_bytes!r}.")
    with path.open("rb") as file, _explained(path), _decompressed(file) as stream:
        names: list[str] = []
        values: list[RValue] = []
        for is_workspace, value in parse(stream, encoding=encoding, max_bytes=max_bytes):
            names += (value.labels("names") or []) if is_workspace else [path.stem]
            values += (value.data or []) if is_workspace else [value]
        return dict(to_python(RValue("list", values, {"names": character(*names)})))


def check_encoding(encoding: str | None) -> None:
    """Refuse an encoding that Python does not know."""
    try:
        "".encode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"encoding={encoding!r} is unknown; try 'cp1252' or 'latin-1'.") from None


def _decompressed(file: io.BufferedReader) -> io.BufferedReader:
    start = file.peek(6)
    for magic, decompressor in DECOMPRESSORS.items():
        if start.startswith(magic):
            return io.BufferedReader(decompressor(file), buffer_size=1 << 16)
    return file


@contextlib.contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (RefusalError, UndecodedTextError) as error:
        raise ValueError(f"Cannot read {path}: {error}") from None
    except EOFError:
        raise ValueError(f"Cannot read {path}: it is cut off. Copy or save it again.") from None
    except MemoryError:
        raise MemoryError(f"Cannot read {path}: it unpacks to more than fits in memory.") from None
    except DAMAGE as error:
        raise ValueError(f"Cannot read {path}: it is damaged, or not R data ({error}).") from error
