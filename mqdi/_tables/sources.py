"""Arrays that lie outside memory: NumPy's memory maps, Zarr, HDF5 and Dask."""

import mmap
import os
import threading
from typing import Any

import numpy as np

from mqdi._arrays import Indices

# A block is read in about this many bytes, and may grow fourfold to hold whole chunks.
BLOCK_BYTES = 32_000_000
_LIBRARIES = ("dask", "zarr", "h5py")


def library_of(array: Any) -> str | None:
    """Name the library of an array that can be read lazily; None for any other object."""
    if isinstance(array, np.memmap):
        return "numpy" if array.filename is not None else None
    library = type(array).__module__.partition(".")[0]
    needed = ("dtype", "shape", "chunks")
    return library if library in _LIBRARIES and all(hasattr(array, n) for n in needed) else None


class ArraySource:
    """A two-dimensional array of one of those libraries."""

    def __init__(self, array: Any) -> None:
        self._array, self._library, self.shape = array, library_of(array), tuple(array.shape)
        self._address = _address_of(array, self._library)
        self.can_travel = self._address is not None or self._library in ("dask", "zarr")
        self._room = width = max(BLOCK_BYTES // (self.shape[0] * array.dtype.itemsize), 1)
        chunks = array.chunksize if self._library == "dask" else getattr(array, "chunks", None)
        chunk = chunks[1] if chunks else 1
        self.block_width = 4 * width if chunk > 4 * width else max(width // chunk, 1) * chunk
        self._recent: dict[int, np.ndarray] = {}
        self._lock = threading.Lock()

    def read(self, columns: Indices, spare: Any = None) -> np.ndarray:
        """Return all rows of some columns, in their stored type."""
        # A search asks for the same few columns many times, and each costs a whole chunk.
        if len(columns) == 0 or len(columns) > self._room // 2:
            return np.asarray(self._slice(columns))
        with self._lock:
            found: dict[int, Any] = {j: self._recent.pop(j, None) for j in columns.tolist()}
        if absent := [j for j, column in found.items() if column is None]:
            found.update(zip(absent, map(np.array, np.asarray(self._slice(absent)).T), strict=True))
        with self._lock:
            self._recent.update(found)
            while len(self._recent) > self._room:
                del self._recent[next(iter(self._recent))]
        return np.array([found[j] for j in columns.tolist()]).T

    def graph(self, columns: Indices) -> Any:
        """Return some columns of a Dask array, without computing them."""
        return self._slice(columns) if self._library == "dask" else None

    def _slice(self, columns: Any) -> Any:
        # A fresh map is released with the block, so its pages do not stay with the process.
        is_map = self._library == "numpy" and self._address
        array = _reopen(self._address) if is_map else self._array
        if len(columns) == 0:
            return np.empty((self.shape[0], 0), array.dtype)
        if (np.diff(columns) == 1).all():
            return array[:, int(columns[0]) : int(columns[-1]) + 1]
        distinct, order = np.unique(columns, return_inverse=True)  # HDF5 insists on this.
        return array[:, distinct][:, order]

    def __copy__(self) -> "ArraySource":
        return ArraySource(self._array)

    def __reduce__(self) -> tuple[Any, ...]:
        if self._address is None:
            return ArraySource, (self._array,)
        return _source_at, (self._address,)


def _address_of(array: Any, library: str | None) -> tuple[Any, ...] | None:
    """Say how to open an array again, where pickling would copy it or fail."""
    if library == "numpy":
        # A slice keeps the offset of its parent, and a copy-on-write map may differ from its file.
        is_whole_map = isinstance(array.base, mmap.mmap) and array.mode != "c"
        if is_whole_map and os.path.isfile(array.filename):
            order = "C" if array.flags.c_contiguous else "F"
            return library, os.fspath(array.filename), array.dtype, array.offset, array.shape, order
    if library == "h5py" and array.file.mode == "r" and os.path.isfile(array.file.filename):
        return library, os.path.abspath(array.file.filename), array.name
    return None


def _reopen(address: Any) -> Any:
    library, path, *details = address
    if library == "numpy":
        return np.memmap(path, details[0], "r", *details[1:])
    import h5py

    return h5py.File(path, "r")[details[0]]


def _source_at(address: tuple[Any, ...]) -> ArraySource:
    return ArraySource(_reopen(address))
