"""Writing .rds files, with no R."""

import contextlib
import gzip
import os
import shutil
import struct
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from mqdi.rbridge._files import codes
from mqdi.rbridge._files.codes import HAS_ATTRIBUTES, HAS_CLASS, HAS_TAG
from mqdi.rbridge._values.from_python import from_python
from mqdi.rbridge._values.rvalue import RValue

GZIP_LEVEL = 6  # As R's own; 9 is several times slower, and saves little.
# Format 2, as R 2.3.0 and every later R reads it.
VERSIONS = (2, 0x040000, 0x020300)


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

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from mqdi import MultiQuantileRegressor
    >>> from mqdi.rbridge import read_file, write_rds
    >>> model = MultiQuantileRegressor(alpha=0).fit([[0], [1], [2]], [1, 3, 5])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_rds(model, pathlib.Path(folder, "fit.rds"))
    ...     list(read_file(pathlib.Path(folder, "fit.rds"))["fit"])[:4]
    ['estimator', 'coefficients', 'intercept', 'table']
    """
    check_replaceable(path)
    content = gzip.compress(serialise(obj), GZIP_LEVEL, mtime=0)
    with replacing(path) as file:
        file.write(content)


def serialise(obj: Any) -> bytes:
    """Return the bytes of an uncompressed .rds file."""
    return b"".join([b"X\n", _integers(*VERSIONS), *_pieces(from_python(obj))])


def _pieces(value: RValue) -> Iterator[bytes]:
    if value.type == "NULL":
        yield _integers(codes.NIL)
        return
    flags = HAS_ATTRIBUTES * bool(value.attributes) | HAS_CLASS * ("class" in value.attributes)
    yield _integers(codes.VECTORS[value.type] | flags, len(value.data))
    if value.type == "character":
        encoded = {text: _string(text) for text in set(value.data)}
        yield b"".join(map(encoded.__getitem__, value.data))
    elif value.type == "list":
        for item in value.data:
            yield from _pieces(item)
    else:
        yield np.asarray(value.data, ">" + codes.STORAGE[value.type]).tobytes()

    for name, item in value.attributes.items():
        yield _integers(codes.PAIRLIST | HAS_TAG, codes.SYMBOL) + _string(name)
        yield from _pieces(item)
    if value.attributes:
        yield _integers(codes.NIL)


def _string(text: str | None) -> bytes:
    if text is None:
        return _integers(codes.STRING, -1)
    if "\0" in text:
        raise ValueError(f"R cannot hold the NUL character in {text!r}. Remove it first.")
    data, mark = text.encode(), codes.MARKED_ASCII if text.isascii() else codes.MARKED_UTF8
    return _integers(codes.STRING | mark, len(data)) + data


def _integers(*numbers: int) -> bytes:
    return struct.pack(f">{len(numbers)}i", *numbers)


def check_replaceable(path: str | os.PathLike[str]) -> Path:
    """Return the file that writing to `path` would make or replace."""
    target = Path(path).expanduser().resolve()
    if target.exists() and not target.is_file():
        raise OSError(f"Cannot write {path}: it exists, and is not an ordinary file.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: there is no folder {target.parent}.")
    return target


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """Yield a new file, which takes the place of `path` only once it is complete."""
    target = check_replaceable(path)
    draft = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        with draft.open("xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
