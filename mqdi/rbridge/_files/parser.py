"""R's serial format to RValue. Nothing that is read is ever run.

rdata reads numbers, symbols and references. This adds what it lacks (raw vectors, some kinds of
environment, a limit on nesting), and passes over lists, calls and byte code without recursing.
The format is set out in "R Internals", section 1.8, and in R's src/main/serialize.c.
"""

import codecs
import io
import math
import re
import sys
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from rdata.parser import CharFlags, RObject
from rdata.parser import RObjectType as Type

from mqdi.rbridge._files.altrep import expand_altrep
from mqdi.rbridge._files.streams import BinaryParser, BudgetedParser, RefusalError, TextParser
from mqdi.rbridge._values.containers import assay_environment
from mqdi.rbridge._values.rvalue import NULL, RValue, character

MAX_DEPTH = 200
# What an object or a string costs in Python, so that millions of tiny ones count as large.
OBJECT_BYTES = 512
STRING_BYTES = 64
# Attributes that give sizes, with the cost of each unit: those of Matrix, SparseM, an ordinary
# array, an Rle, and a bitwhich.
IMPLIED_SIZES = {"Dim": 16, "dimension": 16, "dim": OBJECT_BYTES, "lengths": 8, "maxindex": 4}

TYPE_BITS, HAS_ATTRIBUTES, HAS_TAG, ENCODING_SHIFT = 0xFF, 1 << 9, 1 << 10, 12
MARKED_LATIN1 = int(CharFlags.LATIN1) << ENCODING_SHIFT
MARKED_UTF8 = int(CharFlags.UTF8) << ENCODING_SHIFT
# rdata has no names for these.
NAMED_ENVIRONMENTS = {247, 248}  # One that a hook saved, and a package's; stored as namespaces are.
CONSTANTS = {250: "environment", 252: "name"}  # The base namespace, and the unbound value.
CODE = {
    Type.LANG.value: "call",
    Type.CLO.value: "function",
    Type.PROM.value: "promise",
    Type.DOT.value: "...",
}
LINKED = {Type.LIST.value, *CODE}
# Byte code has its own codes for the pairs of a call: plain, with attributes, and shared.
PAIRS_WITH_ATTRIBUTES = {239, 240}
PAIRS = {Type.LANG.value, Type.LIST.value, *PAIRS_WITH_ATTRIBUTES}
SHARED_PAIR, REPEATED_PAIR = 244, 243
EMPTY_SLOT = "\x01NULL\x01"  # The symbol that stands for NULL in the slot of an S4 object.
WORKSPACE_HEADER = re.compile(rb"RD[ABX](?P<format>\d)\r?\n")
VECTORS = {Type.LGL: "logical", Type.INT: "integer", Type.REAL: "double", Type.CPLX: "complex"}
OPAQUE = {
    Type.S4: "S4",
    Type.SPECIAL: "function",
    Type.BUILTIN: "function",
    Type.EXPR: "expression",
    Type.EXTPTR: "externalptr",
    Type.MISSINGARG: "name",
    **dict.fromkeys([Type.BASEENV, Type.EMPTYENV, Type.GLOBALENV, Type.NAMESPACE], "environment"),
}
# R reads text marked as Latin-1 as Windows-1252, which adds the euro sign and curly quotes.
LATIN1_AS_IN_R = "".join(bytes([i]).decode("cp1252", "ignore") or chr(i) for i in range(256))


class NotRDataError(ValueError):
    """The bytes do not start as R's serial format does."""


def parse(stream: IO[bytes], *, encoding: str | None, max_bytes: float) -> RValue:
    """Read one serialised value. `encoding` is that of text which R left unmarked."""
    return _start(stream, stream.readline(3), max_bytes).parse_value(encoding)


def parse_file(
    stream: io.BufferedReader, *, encoding: str | None, max_bytes: float
) -> Iterator[tuple[bool, RValue]]:
    """Yield each value that was written to a file, and whether it is a workspace.

    Reading to the end also verifies the checksum of a compressed file.
    """
    budget, is_first = max_bytes, True
    while (line := stream.readline(6 if stream.peek(1)[:1] == b"R" else 3)) or is_first:
        if workspace := WORKSPACE_HEADER.fullmatch(line):
            _check_format(int(workspace["format"]))
            line = stream.readline(3)
        try:
            parser = _start(stream, line, max_bytes)
        except NotRDataError:
            if is_first:
                raise
            raise ValueError("more data after the last object") from None
        parser.budget = budget
        yield workspace is not None, parser.parse_value(encoding)
        budget, is_first = parser.budget, False


def _start(stream: IO[bytes], first_line: bytes, max_bytes: float) -> "_ObjectParser":
    match first_line:
        case b"X\n":
            return _Binary(stream, max_bytes, "big")
        case b"B\n":
            return _Binary(stream, max_bytes, sys.byteorder)
        case b"A\n" | b"A\r\n":
            return _Text(stream, max_bytes)
    raise NotRDataError


def _check_format(number: int) -> None:
    if number not in (2, 3):
        which = "which R replaced in version 1.4" if number < 2 else "which is newer than mqdi"
        raise RefusalError(
            f"it is in R's format {number}, {which}. In R, load() it, and save() it again with "
            "version = 3."
        )


class _ObjectParser(BudgetedParser):
    """Returns RValue wherever rdata asks for an object; rdata only stores what it is given."""

    encoding: str
    references: list[Any]
    # What each environment cost to read, and the ones that some container holds, by their id.
    environment_bytes: dict[int, float]
    claimed: set[int]
    depth = 0

    def parse_value(self, encoding: str | None) -> RValue:
        """Read the versions, and the one value that follows them."""
        declared = self.parse_extra_info(self.parse_versions()).encoding
        self.encoding = encoding or _python_encoding(declared)
        self.references, self.environment_bytes, self.claimed = [], {}, set()
        try:
            return self.parse_R_object()
        except RecursionError:
            raise _too_deep() from None

    def parse_R_object(
        self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: int | None = None
    ) -> Any:
        self.charge(OBJECT_BYTES)
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise _too_deep()
        value = self._parse_item(self.parse_int())
        self.depth -= 1
        if value.attributes:
            self.charge(_implied_bytes(value) + self._shared_assay_bytes(value))
        return value

    def _parse_item(self, flags: int) -> RValue:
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
        if kind == Type.ENV.value:
            return self._parse_environment()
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
        elif kind == Type.BCODE.value:
            value = self._skip_bytecode()
        elif kind == Type.WEAKREF.value:
            value = RValue("weakref")
            self.references.append(value)
        else:
            return self._leave_to_rdata(flags)
        value.attributes = self._parse_attributes(flags)
        return value

    def _leave_to_rdata(self, flags: int) -> RValue:
        if flags & TYPE_BITS in NAMED_ENVIRONMENTS:
            flags = Type.NAMESPACE.value
        self.put_back.append(flags)
        parsed: Any = super().parse_R_object(self.references)
        parsed = parsed.referenced_object or parsed
        return _from_rdata(parsed) if isinstance(parsed, RObject) else parsed

    def _parse_attributes(self, flags: int) -> dict[str, RValue]:
        return _by_name(self.parse_R_object()) if flags & HAS_ATTRIBUTES else {}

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

    def _parse_environment(self) -> RValue:
        """Keep the variables, since Bioconductor's containers hold their assays there."""
        value, before = RValue("environment", {}), self.budget
        self.references.append(value)
        self.parse_int()  # Whether it is locked.
        _enclosure, frame, hash_table, attributes = (self.parse_R_object() for _ in range(4))
        for variables in (frame, *(hash_table.data or [])):
            value.data |= _by_name(variables)
        value.attributes = _only_class(_by_name(attributes))
        self.environment_bytes[id(value)] = before - self.budget
        return value

    def _shared_assay_bytes(self, value: RValue) -> int:
        """Return the cost of a further copy of assays that the file holds once for several."""
        environment = assay_environment(value)
        if environment is None or math.isinf(self.max_bytes):
            return 0
        is_shared = id(environment) in self.claimed
        self.claimed.add(id(environment))
        return int(self.environment_bytes.get(id(environment), 0)) if is_shared else 0

    def _skip_bytecode(self) -> RValue:
        """Pass over a compiled function. Its calls nest once per argument, so count them."""
        self.parse_length(8)  # How many pairs are shared.
        self.put_back.append(Type.BCODE.value)
        pending = 1
        while pending:
            pending -= 1
            self.charge(OBJECT_BYTES)
            kind = self.parse_int()
            if kind == SHARED_PAIR:
                _position, kind = self.parse_int(), self.parse_int()
            if kind == REPEATED_PAIR:
                self.parse_int()
                continue
            if kind in PAIRS_WITH_ATTRIBUTES:
                self.parse_R_object()
            self.parse_R_object()  # A pair's tag, the instructions, or an ordinary constant.
            if kind in PAIRS:
                pending += 2
            elif kind == Type.BCODE.value:
                pending += self.parse_length(8)
        return RValue("bytecode")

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
    attributes = _by_name(parsed.attributes or NULL)
    if kind is Type.SYM:
        return NULL if parsed.value.data == [EMPTY_SLOT] else RValue("name", parsed.value.data)
    if kind in VECTORS:
        return RValue(VECTORS[kind], parsed.value, attributes)
    return RValue(OPAQUE[kind], None, attributes if kind is Type.S4 else _only_class(attributes))


def _only_class(attributes: dict[str, RValue]) -> dict[str, RValue]:
    # A reference can be used many times: through one, a small file could unfold for ever.
    return {key: value for key, value in attributes.items() if key == "class"}


def _implied_bytes(value: RValue) -> int:
    """Return the cost of what no stored values pay for: runs, and sparse or empty axes."""
    for name, bytes_each in IMPLIED_SIZES.items():
        sizes = value.attributes.get(name, NULL)
        if sizes.type not in ("integer", "double"):
            continue
        if value.type == "S4" or name == "maxindex" or (name == "dim" and 0 in sizes.data):
            return bytes_each * int(
                np.abs(sizes.data.astype(float)).sum(where=np.isfinite(sizes.data))
            )
    return 0


def _by_name(pairlist: RValue) -> dict[str, RValue]:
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
