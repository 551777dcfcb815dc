"""R's serial format to RValue. Nothing that is read is ever run.

rdata reads numbers, symbols, environments and byte code. This adds what it lacks (raw vectors,
some kinds of environment, a limit on nesting) and reads long chains without recursing.
The format is set out in "R Internals", section 1.8, and in R's src/main/serialize.c.
"""

import codecs
import sys
from typing import IO, Any

from rdata.parser import CharFlags, RObject
from rdata.parser import RObjectType as Type
from rdata.parser._parser import BYTECODE_SPECIAL_SET

from mqdi.rbridge._files.altrep import expand_altrep
from mqdi.rbridge._files.streams import BinaryParser, BudgetedParser, RefusalError, TextParser
from mqdi.rbridge._values.rvalue import NULL, RValue, character

MAX_DEPTH = 200
# What an object or a string costs in Python, so that millions of tiny ones count as large.
OBJECT_BYTES = 512
STRING_BYTES = 64

TYPE_BITS, HAS_ATTRIBUTES, HAS_TAG, ENCODING_SHIFT = 0xFF, 1 << 9, 1 << 10, 12
MARKED_LATIN1 = int(CharFlags.LATIN1) << ENCODING_SHIFT
MARKED_UTF8 = int(CharFlags.UTF8) << ENCODING_SHIFT
# rdata has no names for these.
PACKAGE_ENVIRONMENT = 248
CONSTANTS = {250: "environment", 252: "name"}  # The base namespace, and the unbound value.
CODE = {
    Type.LANG.value: "call",
    Type.CLO.value: "function",
    Type.PROM.value: "promise",
    Type.DOT.value: "...",
}
LINKED = {Type.LIST.value, *CODE}
INSIDE_BYTECODE = {kind.value for kind in BYTECODE_SPECIAL_SET}
VECTORS = {Type.LGL: "logical", Type.INT: "integer", Type.REAL: "double", Type.CPLX: "complex"}
OPAQUE = {
    Type.S4: "S4",
    Type.SPECIAL: "function",
    Type.BUILTIN: "function",
    Type.EXPR: "expression",
    Type.EXTPTR: "externalptr",
    Type.BCODE: "bytecode",
    Type.MISSINGARG: "name",
    **dict.fromkeys(
        [Type.ENV, Type.BASEENV, Type.EMPTYENV, Type.GLOBALENV, Type.NAMESPACE], "environment"
    ),
}
# R reads text marked as Latin-1 as Windows-1252, which adds the euro sign and curly quotes.
LATIN1_AS_IN_R = "".join(bytes([i]).decode("cp1252", "ignore") or chr(i) for i in range(256))


class NotRDataError(ValueError):
    """The bytes do not start as R's serial format does."""


def parse(stream: IO[bytes], *, encoding: str | None, max_bytes: float) -> RValue:
    """Read one serialised value. `encoding` is that of text which R left unmarked."""
    parser: _ObjectParser
    match stream.readline(3):
        case b"X\n":
            parser = _Binary(stream, max_bytes, "big")
        case b"B\n":
            parser = _Binary(stream, max_bytes, sys.byteorder)
        case b"A\n" | b"A\r\n":
            parser = _Text(stream, max_bytes)
        case _:
            raise NotRDataError
    declared = parser.parse_extra_info(parser.parse_versions()).encoding
    parser.encoding = encoding or _python_encoding(declared)
    parser.references = []
    try:
        value = parser.parse_R_object()
    except RecursionError:
        raise _too_deep() from None
    parser.check_complete()
    return value


class _ObjectParser(BudgetedParser):
    """Returns RValue wherever rdata asks for an object; rdata only stores what it is given."""

    encoding: str
    references: list[Any]
    depth = 0

    def parse_R_object(
        self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: int | None = None
    ) -> Any:
        self.charge(OBJECT_BYTES)
        if info_int in INSIDE_BYTECODE:
            return super().parse_R_object(self.references, bytecode_rep_list, info_int)
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise _too_deep()
        value = self._parse_value(self.parse_int())
        self.depth -= 1
        if value.attributes:
            self.charge(_implied_bytes(value))
        return value

    def _parse_value(self, flags: int) -> RValue:
        kind = flags & TYPE_BITS
        if kind == Type.NILVALUE.value:
            return NULL
        if kind == Type.LIST.value:
            return self._parse_pairlist(flags)
        if kind in CODE:
            return self._skip_code(flags)
        if kind == Type.CHAR.value:
            return character(self._parse_text(flags))
        if kind == Type.ALTREP.value:
            description, state = self.parse_R_object(), self.parse_R_object()
            value = expand_altrep(description, state, self.charge)
            return RValue(value.type, value.data, self._parse_attributes(HAS_ATTRIBUTES))
        if kind in CONSTANTS:
            return RValue(CONSTANTS[kind])

        if kind == Type.STR.value:
            length = self.parse_length(STRING_BYTES)
            value = RValue("character", [self._parse_text(self.parse_int()) for _ in range(length)])
        elif kind == Type.VEC.value:
            value = RValue("list", [])
            for _ in range(self.parse_length(OBJECT_BYTES)):
                self.budget += OBJECT_BYTES  # Paid in advance, to refuse a vast list at once.
                value.data.append(self.parse_R_object())
        elif kind == Type.RAW.value:
            value = RValue("raw", self.parse_raw())
        elif kind == Type.WEAKREF.value:
            value = RValue("weakref")
            self.references.append(value)
        else:
            return self._leave_to_rdata(flags)
        value.attributes = self._parse_attributes(flags)
        return value

    def _leave_to_rdata(self, flags: int) -> RValue:
        if flags & TYPE_BITS == PACKAGE_ENVIRONMENT:
            flags = Type.NAMESPACE.value  # Stored alike.
        elif flags & TYPE_BITS == Type.BCODE.value:
            self.put_back.append(self.parse_length(8))  # The size of a table that rdata allocates.
        self.put_back.append(flags)
        parsed: Any = super().parse_R_object(self.references)
        parsed = parsed.referenced_object or parsed
        return _from_rdata(parsed) if isinstance(parsed, RObject) else parsed

    def _parse_attributes(self, flags: int) -> dict[str, RValue]:
        return _as_attributes(self.parse_R_object()) if flags & HAS_ATTRIBUTES else {}

    def _parse_pairlist(self, flags: int) -> RValue:
        names, items = [], []
        attributes: dict[str, RValue] = {}
        while flags & TYPE_BITS == Type.LIST.value:
            attributes |= self._parse_attributes(flags)
            names.append(self.parse_R_object().data[0] if flags & HAS_TAG else "")
            items.append(self.parse_R_object())
            flags = self.parse_int()
        if flags & TYPE_BITS != Type.NILVALUE.value:  # A dotted pair, as in some ALTREP states.
            self.put_back.append(flags)
            names.append("")
            items.append(self.parse_R_object())
        if any(names):
            attributes["names"] = character(*names)
        return RValue("list", items, attributes)

    def _skip_code(self, flags: int) -> RValue:
        """Pass over a call or a function. A formula nests once per term, so count, not recurse."""
        value = RValue(CODE[flags & TYPE_BITS], None, self._parse_attributes(flags))
        pending = 2 + bool(flags & HAS_TAG)
        while pending:
            pending -= 1
            flags = self.parse_int()
            if flags & TYPE_BITS in LINKED:
                self.charge(OBJECT_BYTES)
                pending += 2 + bool(flags & HAS_TAG) + bool(flags & HAS_ATTRIBUTES)
            else:
                self.put_back.append(flags)
                self.parse_R_object()
        return value

    def _parse_text(self, flags: int) -> Any:
        if flags & TYPE_BITS != Type.CHAR.value:
            raise ValueError("a character vector with no string in it")
        length = self.parse_int()
        if length == -1:
            return None
        data = self.parse_string(length)
        if flags & MARKED_LATIN1:
            return codecs.charmap_decode(data, "strict", LATIN1_AS_IN_R)[0]
        for encoding in ("utf-8", self.encoding) if flags & MARKED_UTF8 else (self.encoding,):
            try:
                return data.decode(encoding)
            except UnicodeDecodeError:
                continue
        return data


class _Binary(_ObjectParser, BinaryParser):
    pass


class _Text(_ObjectParser, TextParser):
    pass


def _from_rdata(parsed: Any) -> RValue:
    kind = parsed.info.type
    attributes = _as_attributes(parsed.attributes or NULL)
    if kind is Type.SYM:
        return RValue("name", parsed.value.data)
    if kind in VECTORS:
        return RValue(VECTORS[kind], parsed.value, attributes)
    # An environment can be referred to many times: through it, a small file could unfold for ever.
    if kind is not Type.S4:
        attributes = {key: value for key, value in attributes.items() if key == "class"}
    return RValue(OPAQUE[kind], None, attributes)


def _implied_bytes(value: RValue) -> int:
    """Return the cost of axes that no stored values pay for: those of sparse and empty arrays."""
    for name, bytes_each in (("Dim", 16), ("dimension", 16), ("dim", OBJECT_BYTES)):
        sizes = value.attributes.get(name, NULL)
        if sizes.type == "integer" and (value.type == "S4" or 0 in sizes.data):
            return bytes_each * sum(map(abs, sizes.data.tolist()))
    return 0


def _as_attributes(pairlist: RValue) -> dict[str, RValue]:
    if pairlist is NULL:
        return {}
    return dict(zip(pairlist.attributes["names"].messages(), pairlist.data, strict=True))


def _python_encoding(declared: str | None) -> str:
    """Format 2 declares no encoding, and R in the C locale passes UTF-8 through as it is."""
    try:
        name = codecs.lookup(declared or "ascii").name
    except LookupError:
        return "utf-8"
    return "utf-8" if name == "ascii" else name


def _too_deep() -> RefusalError:
    return RefusalError(
        f"it nests more than {MAX_DEPTH} levels deep. In R, save the tables that you need alone."
    )
