"""An R value as R stores it: the form between the bytes and pandas, in both directions."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

NA_INTEGER = np.iinfo(np.int32).min
NA_PAYLOAD = 1954  # The low word of the NaN that R calls NA.
NA_DOUBLE = np.uint64(0x7FF << 52 | NA_PAYLOAD).view(np.float64)
PRINTED_DIGITS = 15
# How NumPy and pandas fail on bytes or attributes that are not what they claim to be.
MALFORMED = (ArithmeticError, AssertionError, AttributeError, LookupError, TypeError, ValueError)
ATOMIC_TYPES = {"logical", "integer", "double", "complex", "character", "raw"}


class UndecodedTextError(ValueError):
    """Text whose bytes are not valid in the encoding that it was read in."""


@dataclass(slots=True)
class RValue:
    """R's type, values and attributes.

    `data` is a flat array for numbers, with logicals and gaps coded as R codes them. It is a
    list of RValue for a list, and for text a list of str, None for a gap, or bytes where decoding
    failed: that is an error only if the text is used. An environment has a dict of its variables,
    and the slots of an S4 object are its attributes.
    """

    type: str
    data: Any = None
    attributes: dict[str, "RValue"] = field(default_factory=dict)

    @property
    def classes(self) -> list[str]:
        """The class attribute, and then any S3 classes that an S4 class extends."""
        return (self.labels("class") or []) + (self.labels(".S3Class") or [])

    @property
    def shape(self) -> tuple[int, ...]:
        """The dim attribute, or else the length."""
        if "dim" in self.attributes:
            return tuple(int(size) for size in self.attributes["dim"].data)
        return (len(self.data),)

    @property
    def floats(self) -> np.ndarray:
        """The numbers as doubles, with NaN where one is missing."""
        missing = np.isnan(self.data) if self.type == "double" else self.data == NA_INTEGER
        return np.where(missing, np.nan, self.data)

    def text(self) -> list[Any]:
        """Return the strings of a character vector."""
        if bytes in set(map(type, self.data)):
            sample = next(item for item in self.data if isinstance(item, bytes))
            raise UndecodedTextError(
                f"The text {sample[:40]!r} could not be decoded. Name its encoding with the "
                '`encoding` option, such as encoding="cp1252" or encoding="latin-1".'
            )
        return self.data

    def messages(self) -> list[str]:
        """Return the strings for display, where a wrong letter is better than an error."""
        return [s.decode(errors="replace") if isinstance(s, bytes) else str(s) for s in self.data]

    def labels(self, attribute: str) -> list[Any] | None:
        """Return the strings of an attribute, if there are any."""
        value = self.attributes.get(attribute)
        return value.text() if value is not None and value.type == "character" else None

    def slot(self, name: str) -> "RValue":
        """Return an attribute, or NULL."""
        return self.attributes.get(name, NULL)

    def has_slots(self, *names: str) -> bool:
        """Tell whether this is an S4 object with these slots.

        A file names an object's class but not the classes that it extends, so slots tell the kind.
        """
        return self.type == "S4" and all(name in self.attributes for name in names)

    def take(self, positions: np.ndarray) -> "RValue":
        """Return some items of an atomic vector, with its class and without its names."""
        is_text = self.type == "character"
        data = [self.data[i] for i in positions.tolist()] if is_text else self.data[positions]
        kept = {name: value for name, value in self.attributes.items() if name != "names"}
        return RValue(self.type, data, kept)

    def with_attribute(self, name: str, value: "RValue") -> "RValue":
        """Return the same data with one more attribute, unless that is NULL."""
        more = {} if value is NULL else {name: value}
        return RValue(self.type, self.data, self.attributes | more)

    def fields(self) -> dict[str, "RValue"]:
        """Return the items of a list by name."""
        return dict(zip(self.labels("names") or [], self.data, strict=False))


NULL = RValue("NULL")


def character(*strings: str | None) -> RValue:
    """Return a character vector."""
    return RValue("character", list(strings))


def data_frame(columns: dict[str, RValue]) -> RValue:
    """Return a data frame."""
    attributes = {"names": character(*columns), "class": character("data.frame")}
    return RValue("list", list(columns.values()), attributes)


def integer(*numbers: int) -> RValue:
    """Return an integer vector."""
    return RValue("integer", np.array(numbers, dtype=np.int32))


def as_character(number: np.float64, scipen: int = 0) -> str | None:
    """Print as R does: 15 digits, in fixed notation unless scientific is shorter."""
    if math.isnan(number):
        return None if int(number.view(np.uint64)) % 2**32 == NA_PAYLOAD else "NaN"
    if math.isinf(number):
        return "Inf" if number > 0 else "-Inf"
    mantissa, exponent = f"{number + 0.0:.{PRINTED_DIGITS - 1}e}".split("e")
    mantissa = mantissa.rstrip("0").rstrip(".")
    scientific = f"{mantissa}e{exponent}"
    fixed = f"{number + 0.0:.{max(0, len(mantissa.partition('.')[2]) - int(exponent))}f}"
    return fixed if len(fixed) <= len(scientific) + scipen else scientific
