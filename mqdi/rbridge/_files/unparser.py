"""RValue to R's serial format.

rdata's writer builds an object for each string, which takes minutes on the table of a long path.
"""

import struct
from collections.abc import Iterator

import numpy as np
from rdata.parser import CharFlags
from rdata.parser import RObjectType as Type

from mqdi.rbridge._files.parser import ENCODING_SHIFT, HAS_ATTRIBUTES, HAS_TAG
from mqdi.rbridge._values.rvalue import RValue

# Format 2, as R 2.3.0 and every later R reads it.
VERSIONS = (2, 0x040000, 0x020300)
HAS_CLASS = 1 << 8
TYPES = {
    "logical": Type.LGL,
    "integer": Type.INT,
    "double": Type.REAL,
    "complex": Type.CPLX,
    "character": Type.STR,
    "list": Type.VEC,
}
STORAGE = {"logical": ">i4", "integer": ">i4", "double": ">f8", "complex": ">c16"}


def unparse(value: RValue) -> bytes:
    """Return the bytes of an uncompressed .rds file."""
    return b"".join([b"X\n", _integers(*VERSIONS), *_pieces(value)])


def _pieces(value: RValue) -> Iterator[bytes]:
    if value.type == "NULL":
        yield _integers(Type.NILVALUE.value)
        return
    flags = HAS_ATTRIBUTES * bool(value.attributes) | HAS_CLASS * ("class" in value.attributes)
    yield _integers(TYPES[value.type].value | flags, len(value.data))
    if value.type == "character":
        encoded = {text: _string(text) for text in set(value.data)}
        yield b"".join(map(encoded.__getitem__, value.data))
    elif value.type == "list":
        for item in value.data:
            yield from _pieces(item)
    else:
        yield np.asarray(value.data, STORAGE[value.type]).tobytes()

    for name, item in value.attributes.items():
        yield _integers(Type.LIST.value | HAS_TAG, Type.SYM.value) + _string(name)
        yield from _pieces(item)
    if value.attributes:
        yield _integers(Type.NILVALUE.value)


def _string(text: str | None) -> bytes:
    if text is None:
        return _integers(Type.CHAR.value, -1)
    if "\0" in text:
        raise ValueError(f"R cannot hold the NUL character in {text!r}. Remove it first.")
    data, mark = text.encode(), CharFlags.ASCII if text.isascii() else CharFlags.UTF8
    return _integers(Type.CHAR.value | int(mark) << ENCODING_SHIFT, len(data)) + data


def _integers(*numbers: int) -> bytes:
    return struct.pack(f">{len(numbers)}i", *numbers)
