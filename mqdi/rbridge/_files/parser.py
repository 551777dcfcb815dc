"""R's serial format to RValue. Nothing that is read is ever run.

Calls and byte code are passed over without recursing, since a long formula nests deeply.
The format is set out in "R Internals", section 1.8, and in R's src/main/serialize.c.
"""

import codecs
import io
import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from mqdi.rbridge._files import codes
from mqdi.rbridge._files.altrep import expand_altrep
from mqdi.rbridge._files.codes import HAS_ATTRIBUTES, HAS_TAG, TYPE_BITS
from mqdi.rbridge._files.streams import STREAMS, BudgetedStream, RefusalError
from mqdi.rbridge._values.containers import assay_environment
from mqdi.rbridge._values.rvalue import NULL, RValue, character

MAX_DEPTH = 200
TOO_DEEP = f"it nests more than {MAX_DEPTH} levels deep. In R, save the tables that you need alone."
NOT_R_DATA = "it is not R data, as written by save() or saveRDS()."
# What an object or a string costs in Python, so that millions of tiny ones count as large.
OBJECT_BYTES = 512
STRING_BYTES = 64
# Attributes that give sizes, with the cost of each unit: those of Matrix, SparseM, an ordinary
# array, an Rle, and a bitwhich.
IMPLIED_SIZES = {"Dim": 16, "dimension": 16, "dim": OBJECT_BYTES, "lengths": 8, "maxindex": 4}

CODE = {codes.CALL: "call", codes.CLOSURE: "function", codes.PROMISE: "promise", codes.DOTS: "..."}
LINKED = {codes.PAIRLIST, *CODE}
PAIRS = {codes.CALL, codes.PAIRLIST, *codes.PAIRS_WITH_ATTRIBUTES}
VECTOR_TYPES = {code: name for name, code in codes.VECTORS.items()}
EMPTY_SLOT = "\x01NULL\x01"  # The symbol that stands for NULL in the slot of an S4 object.
WORKSPACE_HEADER = re.compile(rb"RD[ABX](?P<format>\d)\r?\n")
# R reads text marked as Latin-1 as Windows-1252, which adds the euro sign and curly quotes.
LATIN1_AS_IN_R = "".join(bytes([i]).decode("cp1252", "ignore") or chr(i) for i in range(256))


def parse(
    file: io.BufferedReader, *, encoding: str | None, max_bytes: float
) -> Iterator[tuple[bool, RValue]]:
    """Yield each value that was written to a file, and whether it is a workspace.

    `encoding` is that of text which R left unmarked. Reading to the end also verifies the checksum
    of a compressed file.
    """
    if not file.peek(1):
        raise RefusalError(f"it is empty, so {NOT_R_DATA}")
    budget, is_first = max_bytes, True
    while line := file.readline(6 if file.peek(1)[:1] == b"R" else 3):
        if workspace := WORKSPACE_HEADER.fullmatch(line):
            _check_format(int(workspace["format"]))
            line = file.readline(3)
        if line not in STREAMS:
            if is_first:
                raise RefusalError(NOT_R_DATA)
            raise ValueError("more data after the last object")
        stream = STREAMS[line](file, max_bytes)
        stream.budget = budget
        try:
            value = _ObjectParser(stream, encoding).parse_object()
        except RecursionError:
            raise RefusalError(TOO_DEEP) from None
        yield workspace is not None, value
        budget, is_first = stream.budget, False


def _check_format(number: int) -> None:
    if number not in (2, 3):
        which = "which R replaced in version 1.4" if number < 2 else "which is newer than mqdi"
        raise RefusalError(
            f"it is in R's format {number}, {which}. In R, load() it, and save() it again with "
            "version = 3."
        )


class _ObjectParser:
    """Reads one serialised value, starting from the versions that precede it."""

    def __init__(self, stream: BudgetedStream, encoding: str | None) -> None:
        self.stream = stream
        version, _writer, _oldest_reader = (stream.parse_int() for _ in range(3))
        if version not in (2, 3):
            raise ValueError(f"an unknown format, {version}")
        declared = stream.parse_string(stream.parse_int()).decode("ascii") if version > 2 else None
        self.encoding = encoding or _python_encoding(declared)
        self.references: list[RValue] = []
        # What each environment cost to read, and the ones that some container holds, by their id.
        self.environment_bytes: dict[int, float] = {}
        self.claimed: set[int] = set()
        self.depth = 0

    def parse_object(self) -> RValue:
        """Read the next value, with all that it holds."""
        self.stream.charge(OBJECT_BYTES)
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise RefusalError(TOO_DEEP)
        value = self._parse_item(self.stream.parse_int())
        self.depth -= 1
        if value.attributes:
            self.stream.charge(_implied_bytes(value) + self._shared_assay_bytes(value))
        return value

    def _parse_item(self, flags: int) -> RValue:
        kind, stream = flags & TYPE_BITS, self.stream
        match kind:
            case codes.NIL:
                return NULL
            case codes.REFERENCE:
                number = flags >> codes.REFERENCE_SHIFT or stream.parse_int()
                if number < 1:
                    raise ValueError("a reference to nothing")
                return self.references[number - 1]
            case codes.SYMBOL:
                name = self.parse_object().data
                return self._remember(NULL if name == [EMPTY_SLOT] else RValue("name", name))
            case codes.PAIRLIST:
                return self._parse_pairlist(flags)
            case codes.STRING:
                return character(self._parse_text(flags))
            case codes.ALTREP:
                value = expand_altrep(self.parse_object(), self.parse_object(), stream.charge)
                return RValue(value.type, value.data, self._parse_attributes(HAS_ATTRIBUTES))
            case codes.ENVIRONMENT:
                return self._parse_environment()
            case codes.S4:
                return RValue("S4", None, self._parse_attributes(flags))
            case codes.RAW:
                return RValue("raw", stream.parse_array(np.uint8), self._parse_attributes(flags))
        if kind in CODE:
            return self._skip_code(flags)
        if name := VECTOR_TYPES.get(kind):
            return RValue(name, self._parse_vector(name), self._parse_attributes(flags))
        value = self._skip_opaque(kind)
        value.attributes = _only_class(self._parse_attributes(flags))
        return value

    def _parse_vector(self, r_type: str) -> Any:
        stream = self.stream
        if r_type in codes.STORAGE:
            return stream.parse_array(codes.STORAGE[r_type])
        if r_type == "character":
            length = stream.parse_length(STRING_BYTES)
            return [self._parse_text(stream.parse_int()) for _ in range(length)]
        items = []
        for _ in range(stream.parse_length(OBJECT_BYTES)):
            stream.budget += OBJECT_BYTES  # Paid in advance, to refuse a vast list at once.
            items.append(self.parse_object())
        return items

    def _skip_opaque(self, kind: int) -> RValue:
        """Pass over an item that holds no data."""
        match kind:
            case codes.BYTECODE:
                return self._skip_bytecode()
            case codes.EXPRESSION:
                self._parse_vector("list")
                return RValue("expression")
            case codes.SPECIAL | codes.BUILTIN:
                self.stream.parse_string(self.stream.parse_int())
                return RValue("function")
            case codes.WEAK_REFERENCE:
                return self._remember(RValue("weakref"))
            case codes.POINTER:
                value = self._remember(RValue("externalptr"))
                _protected, _tag = self.parse_object(), self.parse_object()
                return value
        if kind in codes.NAMED_ENVIRONMENTS:
            _zero, _name = self.stream.parse_int(), self._parse_vector("character")
            return self._remember(RValue("environment"))
        if kind not in codes.CONSTANTS:
            raise ValueError(f"an item of the unknown type {kind}")
        return RValue(codes.CONSTANTS[kind])

    def _remember(self, value: RValue) -> RValue:
        """Keep a value to which later items may refer by number."""
        self.references.append(value)
        return value

    def _parse_attributes(self, flags: int) -> dict[str, RValue]:
        return _by_name(self.parse_object()) if flags & HAS_ATTRIBUTES else {}

    def _parse_pairlist(self, flags: int) -> RValue:
        names, items = [], []
        attributes: dict[str, RValue] = {}
        while flags & TYPE_BITS == codes.PAIRLIST:
            attributes |= self._parse_attributes(flags)
            names.append(self.parse_object().data[0] if flags & HAS_TAG else "")
            items.append(self.parse_object())
            flags = self.stream.parse_int()
        if flags & TYPE_BITS != codes.NIL:  # A dotted pair, as in some ALTREP states.
            self.stream.put_back.append(flags)
            names.append("")
            items.append(self.parse_object())
        if any(names):
            attributes["names"] = character(*names)
        return RValue("list", items, attributes)

    def _parse_environment(self) -> RValue:
        """Keep the variables, since Bioconductor's containers hold their assays there."""
        value, before = self._remember(RValue("environment", {})), self.stream.budget
        self.stream.parse_int()  # Whether it is locked.
        _enclosure, frame, hash_table, attributes = (self.parse_object() for _ in range(4))
        for variables in (frame, *(hash_table.data or [])):
            value.data |= _by_name(variables)
        value.attributes = _only_class(_by_name(attributes))
        self.environment_bytes[id(value)] = before - self.stream.budget
        return value

    def _shared_assay_bytes(self, value: RValue) -> int:
        """Return the cost of a further copy of assays that the file holds once for several."""
        environment = assay_environment(value)
        if environment is None or math.isinf(self.stream.max_bytes):
            return 0
        is_shared = id(environment) in self.claimed
        self.claimed.add(id(environment))
        return int(self.environment_bytes.get(id(environment), 0)) if is_shared else 0

    def _skip_bytecode(self) -> RValue:
        """Pass over a compiled function. Its calls nest once per argument, so count them."""
        self.stream.parse_length(8)  # How many pairs are shared.
        self.stream.put_back.append(codes.BYTECODE)
        pending = 1
        while pending:
            pending -= 1
            self.stream.charge(OBJECT_BYTES)
            kind = self.stream.parse_int()
            if kind == codes.SHARED_PAIR:
                _position, kind = self.stream.parse_int(), self.stream.parse_int()
            if kind == codes.REPEATED_PAIR:
                self.stream.parse_int()
                continue
            if kind in codes.PAIRS_WITH_ATTRIBUTES:
                self.parse_object()
            self.parse_object()  # A pair's tag, the instructions, or an ordinary constant.
            if kind in PAIRS:
                pending += 2
            elif kind == codes.BYTECODE:
                pending += self.stream.parse_length(8)
        return RValue("bytecode")

    def _skip_code(self, flags: int) -> RValue:
        """Pass over a call or a function. A formula nests once per term, so count, not recurse."""
        value = RValue(CODE[flags & TYPE_BITS], None, self._parse_attributes(flags))
        pending = 2 + bool(flags & HAS_TAG)
        while pending:
            pending -= 1
            flags = self.stream.parse_int()
            if flags & TYPE_BITS in LINKED:
                self.stream.charge(OBJECT_BYTES)
                pending += 2 + bool(flags & HAS_TAG) + bool(flags & HAS_ATTRIBUTES)
            else:
                self.stream.put_back.append(flags)
                self.parse_object()
        return value

    def _parse_text(self, flags: int) -> Any:
        if flags & TYPE_BITS != codes.STRING:
            raise ValueError("a character vector with no string in it")
        length = self.stream.parse_int()
        if length == -1:
            return None
        data = self.stream.parse_string(length)
        if flags & codes.MARKED_LATIN1:
            return codecs.charmap_decode(data, "strict", LATIN1_AS_IN_R)[0]
        for encoding in ("utf-8", self.encoding) if flags & codes.MARKED_UTF8 else (self.encoding,):
            try:
                return data.decode(encoding)
            except UnicodeDecodeError:
                continue
        return data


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
