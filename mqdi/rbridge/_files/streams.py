"""rdata's parsers, reading from a stream within a budget of bytes.

rdata itself unpacks a whole file at once, and trusts each length that the file declares.
"""

from typing import IO, Any, Literal

import numpy as np
from numpy.typing import DTypeLike, NDArray
from rdata.missing import R_FLOAT_NA
from rdata.parser._ascii import ParserASCII
from rdata.parser._parser import Parser

# Memory grows only as bytes arrive, so a cut-off file cannot claim what it does not hold.
CHUNK_BYTES = 1 << 20
LONG_VECTOR = -1


class RefusalError(ValueError):
    """A file that may be sound, but is past what we read. The message gives the remedy."""


class BudgetedParser(Parser):
    """Charges for each value before reading it, and can put an integer back."""

    def __init__(self, max_bytes: float) -> None:
        Parser.__init__(self, expand_altrep=False)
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
        return self.put_back.pop() if self.put_back else self.read_int()

    def read_int(self) -> int:
        """Read an integer from the stream."""
        return super().parse_int()

    def parse_length(self, bytes_each: int) -> int:
        """Read the length of a vector, and charge for its items."""
        length = self.parse_int()
        if length == LONG_VECTOR:
            length = (self.parse_int() << 32) + self.parse_int() % 2**32
        self.charge(length * bytes_each)
        return length

    def _parse_array(self, dtype: DTypeLike) -> NDArray[Any]:
        return self._parse_array_values(dtype, self.parse_length(np.dtype(dtype).itemsize))

    def parse_raw(self) -> NDArray[np.uint8]:
        """Read a raw vector."""
        return self._parse_array(np.uint8)

    def parse_nullable_int_array(self, **_: Any) -> NDArray[Any]:
        """Read integers or logicals, leaving gaps as R codes them."""
        return self._parse_array(np.int32)

    parse_nullable_bool_array = parse_nullable_int_array


class BinaryParser(BudgetedParser):
    """R's binary formats."""

    def __init__(
        self, stream: IO[bytes], max_bytes: float, byteorder: Literal["big", "little"]
    ) -> None:
        super().__init__(max_bytes)
        self.stream = stream
        self.byteorder = byteorder

    def read_int(self) -> int:
        """Read an integer, without the cost of an array."""
        return int.from_bytes(self._read(4), self.byteorder, signed=True)

    def parse_string(self, length: int) -> bytes:
        """Read the bytes of a string."""
        self.charge(length)
        return self._read(length) if length <= CHUNK_BYTES else bytes(self._read_long(length))

    def _parse_array_values(self, dtype: DTypeLike, length: int) -> NDArray[Any]:
        values = np.frombuffer(self._read_long(length * np.dtype(dtype).itemsize), dtype)
        if np.little_endian != (self.byteorder == "little"):
            values.byteswap(inplace=True)
        return values

    def _read(self, size: int) -> bytes:
        data = self.stream.read(size)
        if len(data) < size:
            raise EOFError
        return data

    def _read_long(self, size: int) -> bytearray:
        data = bytearray()
        while len(data) < size:
            data += self._read(min(CHUNK_BYTES, size - len(data)))
        return data


class TextParser(BudgetedParser, ParserASCII):
    """The format of ``save(ascii = TRUE)``, and of ``ascii = NA``."""

    def __init__(self, stream: IO[bytes], max_bytes: float) -> None:
        super().__init__(max_bytes)
        self.stream = stream

    def parse_raw(self) -> NDArray[np.uint8]:
        """Read a raw vector, which is written in hexadecimal."""
        return np.array([int(self._readline(), 16) for _ in range(self.parse_length(8))], np.uint8)

    def _parse_array_values(self, dtype: DTypeLike, length: int) -> NDArray[Any]:
        if np.dtype(dtype).kind == "i":
            return super()._parse_array_values(dtype, length)
        n_parts = length * np.dtype(dtype).itemsize // 8
        return np.fromiter((_read_double(self._readline()) for _ in range(n_parts)), float).view(
            dtype
        )

    def _readline(self) -> str:
        pieces = [b""]
        while not pieces[-1].endswith(b"\n"):
            pieces.append(self.stream.readline(CHUNK_BYTES))
            if not pieces[-1]:
                raise EOFError
            self.charge(len(pieces[-1]))
        return b"".join(pieces).rstrip(b"\r\n").decode("ascii")


def _read_double(text: str) -> float:
    """Read a decimal, or the exact hexadecimal that ``ascii = NA`` writes."""
    if text == "NA":
        return R_FLOAT_NA
    return float.fromhex(text) if "x" in text.lower() else float(text)
