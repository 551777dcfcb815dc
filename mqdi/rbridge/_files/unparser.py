"""RValue to R's serial format, through rdata."""

from typing import Any

from rdata.parser import CharFlags, RData, RExtraInfo, RObject, RObjectInfo, RVersions
from rdata.parser import RObjectType as Type
from rdata.unparser import unparse_data

from mqdi.rbridge._values.rvalue import RValue

# Format 2, as R 2.3.0 and every later R reads it.
VERSIONS = RVersions(format=2, serialized=0x040000, minimum=0x020300)
TYPES = {
    "NULL": Type.NILVALUE,
    "logical": Type.LGL,
    "integer": Type.INT,
    "double": Type.REAL,
    "complex": Type.CPLX,
    "character": Type.STR,
    "list": Type.VEC,
}


def unparse(value: RValue) -> bytes:
    """Return the bytes of an uncompressed .rds file."""
    return unparse_data(RData(VERSIONS, RExtraInfo(), _object(value)), file_type="rds")


def _object(value: RValue) -> RObject:
    data = value.data
    if value.type == "character":
        data = [_string(text) for text in data]
    elif value.type == "list":
        data = [_object(item) for item in data]
    result = _node(TYPES[value.type], data)
    if value.attributes:
        result.info.attributes = True
        result.info.object = "class" in value.attributes
        result.attributes = _pairlist(value.attributes)
    return result


def _pairlist(items: dict[str, RValue]) -> RObject:
    chain = _node(Type.NILVALUE, None)
    for name, item in reversed(items.items()):
        chain = _node(Type.LIST, (_object(item), chain))
        chain.info.tag = True
        chain.tag = _node(Type.SYM, _string(name))
    return chain


def _string(text: str | None) -> RObject:
    if text is None:
        return _node(Type.CHAR, None)
    if "\0" in text:
        raise ValueError(f"R cannot hold the NUL character in {text!r}. Remove it first.")
    return _node(Type.CHAR, text.encode(), CharFlags.ASCII if text.isascii() else CharFlags.UTF8)


def _node(kind: Type, value: Any, flags: int = 0) -> RObject:
    info = RObjectInfo(kind, object=False, attributes=False, tag=False, gp=int(flags), reference=0)
    return RObject(info, value, attributes=None)
