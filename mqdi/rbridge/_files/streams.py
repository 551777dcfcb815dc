"""Numbers and strings from R's binary and text formats, read within a budget of bytes."""

import abc
import re
import sys
from collections.abc import Callable
from functools import partial
from typing import IO, Any, Literal

import numpy as np
from numpy.typing import DTypeLike, NDArray

from mqdi.rbridge._values.rvalue import NA_DOUBLE, NA_INTEGER

# Memory grows only as bytes arrive, so a cut-off file cannot claim what it does not hold.
CHUNK_BYTES = 1 << 20
LONG_VECTOR = -1
ESCAPE = re.compile(rb"\\([0-7]{1,3}|.)")
CONTROL_CHARACTERS = bytes.maketrans(b"ntvbrfa", b"\n\t\v\b\r\f\a")


class RefusalError(ValueError):
    """A file that may be sound, but is not one that we read. The message says why."""


class BudgetedStream(abc.ABC):
    """Charges for each value before reading it, and can put an integer back."""

    def __init__(self, file: IO[bytes], max_bytes: float) -> None:
        self.file = file
        self.max_bytes = self.budget = max_bytes
        self.put_back: list[int] = []

    def charge(self, size: int) -> None:
        """Take `size` bytes from the budget."""
        if size < 0:
            raise ValueError("a negative length")
        self.budget -= size
        if self.budget < 0:
            raise RefusalError(
                f"it unpacks to more than {self.max_bytes:,.0f} bytes. If you trust the file and "
                "have the memory, raise `max_bytes`."
            )

    def parse_int(self) -> int:
        """Return the next integer."""
        return self.put_back.pop() if self.put_back else self._read_int()

    def parse_length(self, bytes_each: int) -> int:
        """Read the length of a vector, and charge for its items."""
        length = self.parse_int()
        if length == LONG_VECTOR:
            length = (self.parse_int() << 32) + self.parse_int() % 2**32
        self.charge(length * bytes_each)
        return length

    def parse_array(self, dtype: DTypeLike) -> NDArray[Any]:
        """Read a vector of numbers or bytes, with missing values as R codes them."""
        dtype = np.dtype(dtype)
        return self._read_array(dtype, self.parse_length(dtype.itemsize))

    @abc.abstractmethod
    def parse_string(self, length: int) -> bytes:
        """Read the bytes of a string."""

    @abc.abstractmethod
    def _read_int(self) -> int: ...

    @abc.abstractmethod
    def _read_array(self, dtype: np.dtype, length: int) -> NDArray[Any]: ...


class BinaryStream(BudgetedStream):
    """R's binary formats."""

    def __init__(
        self, file: IO[bytes], max_bytes: float, byteorder: Literal["big", "little"]
    ) -> None:
        super().__init__(file, max_bytes)
        self.byteorder = byteorder

    def parse_string(self, length: int) -> bytes:
        """Read the bytes of a string."""
        self.charge(length)
        return self._read(length) if length <= CHUNK_BYTES else bytes(self._read_long(length))

    def _read_int(self) -> int:
        return int.from_bytes(self._read(4), self.byteorder, signed=True)

    def _read_array(self, dtype: np.dtype, length: int) -> NDArray[Any]:
        values = np.frombuffer(self._read_long(length * dtype.itemsize), dtype)
        if np.little_endian != (self.byteorder == "little"):
            values.byteswap(inplace=True)
        return values

    def _read(self, size: int) -> bytes:
        data = self.file.read(size)
        if len(data) < size:
            raise EOFError
        return data

    def _read_long(self, size: int) -> bytearray:
        data = bytearray()
        while len(data) < size:
            data += self._read(min(CHUNK_BYTES, size - len(data)))
        return data


class TextStream(BudgetedStream):
    """The format of ``save(ascii = TRUE)``, and of ``ascii = NA``: one value on each line."""

    def parse_string(self, length: int) -> bytes:
        """Read the bytes of a string, which is written with C's escapes."""
        data = ESCAPE.sub(_unescape, self._read_line())
        if len(data) != length:
            raise ValueError("a string whose length and text disagree")
        return data

    def _read_int(self) -> int:
        line = self._read_line()
        return NA_INTEGER if line == b"NA" else int(line)

    def _read_double(self) -> float:
        """Read a decimal, or the exact hexadecimal that ``ascii = NA`` writes."""
        text = self._read_line().decode("ascii")
        if text == "NA":
            return NA_DOUBLE
        return float.fromhex(text) if "x" in text.lower() else float(text)

    def _read_array(self, dtype: np.dtype, length: int) -> NDArray[Any]:
        if dtype.kind == "u":
            return np.fromiter((int(self._read_line(), 16) for _ in range(length)), dtype)
        if dtype.kind == "i":
            return np.fromiter((self._read_int() for _ in range(length)), dtype)
        n_parts = length * dtype.itemsize // 8
        return np.fromiter((self._read_double() for _ in range(n_parts)), float).view(dtype)

    def _read_line(self) -> bytes:
        pieces = [b""]
        while not pieces[-1].endswith(b"\n"):
            pieces.append(self.file.readline(CHUNK_BYTES))
            if not pieces[-1]:
                raise EOFError
            self.charge(len(pieces[-1]))
        return b"".join(pieces).rstrip(b"\r\n")


# By the line with which a serialised value starts.
STREAMS: dict[bytes, Callable[[IO[bytes], float], BudgetedStream]] = {
    b"X\n": partial(BinaryStream, byteorder="big"),
    b"B\n": partial(BinaryStream, byteorder=sys.byteorder),
    b"A\n": TextStream,
    b"A\r\n": TextStream,
}


def _unescape(match: re.Match[bytes]) -> bytes:
    return (
        bytes([int(match[1], 8)]) if match[1].isdigit() else match[1].translate(CONTROL_CHARACTERS)
    )
