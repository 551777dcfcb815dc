"""Read the arithmetic inside a formula, such as ``log(dose + 1)``, into a tree."""

import contextlib
import difflib
import functools
import re
from collections.abc import Hashable, Iterable, Iterator
from typing import Any, NamedTuple

from mqdi._inputs.formulas.contrasts import CONTRAST_NAMES, R_KINDS
from mqdi._inputs.formulas.functions import CONSTANTS, POINTERS, find_function
from mqdi._messages import listing, quote

_TOKEN = re.compile(
    r"""
      (?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?L?)
    | (?P<name>(?:\w+::)?(?:[^\W\d]|\.)[\w.]*)
    | (?P<column>`[^`]*`)
    | (?P<text>"[^"]*"|'[^']*')
    | (?P<symbol>%(?:in|/)?%|\*\*|[<>=!]=|&&|\|\||\S)
    """,
    re.VERBOSE,
)
# R's operators, from the loosest to the tightest. +x stands for a sign.
_ORDER = ["|", "&", "!", "== != < <= > >=", "+ -", "* /", "%% %/% %in%", ":", "+x", "^"]
_BINDING = {symbol: rank for rank, symbols in enumerate(_ORDER) for symbol in symbols.split()}
_SYNONYMS = {"**": "^", "%": "%%", "&&": "&", "||": "|"}
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_PLAIN_NAME = re.compile(r"(?:[^\W\d]|\.)[\w.]*")
BACKTICKS = "Write a name that holds spaces or symbols in backticks, as in `blood pressure`."


class Token(NamedTuple):
    """One word or symbol, and where it stands."""

    kind: str
    text: str
    start: int
    end: int


class Column(NamedTuple):
    """A column of the table."""

    name: Hashable


class Constant(NamedTuple):
    """A number, a text or a flag. Its `spelling` tells 1 from True."""

    value: Any
    spelling: str


class Call(NamedTuple):
    """A function or an operator, with its arguments."""

    function: str
    arguments: tuple[Any, ...]
    keywords: tuple[tuple[str, Any], ...] = ()


Node = Column | Constant | Call


def columns_in(*nodes: Node) -> list[Hashable]:
    """Name the columns that some expressions read, each once."""
    names: list[Hashable] = []
    for node in nodes:
        if isinstance(node, Column):
            names.append(node.name)
        elif isinstance(node, Call):
            names += columns_in(*node.arguments, *(value for _, value in node.keywords))
    return list(dict.fromkeys(names))


class Reader:
    """A cursor on a formula. Its `columns` map names, as they are typed, to the table's own.

    Where `accepts_unknown` is set, a name that the table lacks is still taken for a column.
    """

    def __init__(self, formula: str, labels: list[Hashable]) -> None:
        self.formula, self._labels, self.accepts_unknown = formula, labels, False
        self.columns = dict(zip(map(str, labels), labels, strict=True))
        self._tokens = [
            Token(str(found.lastgroup), _SYNONYMS.get(found[0], found[0]), *found.span())
            for found in _TOKEN.finditer(formula)
        ]
        self._tokens.append(Token("end", "", len(formula), len(formula)))
        self._place = 0

    @functools.cached_property
    def positions(self) -> dict[Hashable, int]:
        """The position of each of the table's columns."""
        return {name: place for place, name in enumerate(self._labels)}

    def peek(self, ahead: int = 0) -> Token:
        """Return a coming token."""
        return self._tokens[min(self._place + ahead, len(self._tokens) - 1)]

    def take(self) -> Token:
        """Return the next token, and pass it."""
        token = self.peek()
        self._place += 1
        return token

    def skip(self, symbol: str) -> bool:
        """Pass a symbol if it comes next."""
        is_next = self.peek().text == symbol
        self._place += is_next
        return is_next

    def skip_call(self, function: str) -> bool:
        """Pass a function's name and its opening bracket, if they come next."""
        is_next = self.peek().text.rpartition("::")[2] == function and self.peek(1).text == "("
        self._place += 2 * is_next
        return is_next

    @contextlib.contextmanager
    def after(self, symbol: str) -> Iterator[bool]:
        """Visit what follows a symbol that stands outside all brackets; tell if there is one."""
        start, depth = self._place, 0
        while (token := self.take()).kind != "end" and (depth or token.text != symbol):
            depth += (token.text in _CLOSERS) - (token.text in _CLOSERS.values())
        yield token.kind != "end"
        self._place = start

    def has(self, symbol: str) -> bool:
        """Tell whether a symbol is still to come."""
        return any(token.text == symbol for token in self._tokens[self._place :])

    def text_since(self, first: Token) -> str:
        """Return what was read from a token on, as it was typed but on one line."""
        return " ".join(self.formula[first.start : self._tokens[self._place - 1].end].split())

    def name_since(self, first: Token, node: Node) -> Hashable:
        """Name the expression that was read from a token on."""
        return node.name if isinstance(node, Column) else self.text_since(first)

    def error(self, reason: str) -> ValueError:
        """Refuse the formula."""
        shown = self.formula if len(self.formula) <= 200 else f"{self.formula[:200]} ..."
        return ValueError(f"The formula {quote(shown)} cannot be read. {reason}")

    def names_needing_backticks(self) -> list[str]:
        """List the columns, such as probes' names, that were typed bare but are no single word."""
        bare = re.sub(r"`[^`]*`", " ", self.formula)
        odd = (name for name in self.columns if name in bare and not _PLAIN_NAME.fullmatch(name))
        return [name for name in odd if re.search(r"[^\W\d]", name)]

    def unexpected(self, token: Token, hint: str = BACKTICKS) -> ValueError:
        """Refuse a token that makes no sense where it stands."""
        if token.kind == "end":
            return self.error("It ends too soon: look for a missing term or closing bracket.")
        return self.error(f"{quote(token.text)} at position {token.start} is out of place. {hint}")

    def expression(self, tighter_than: int = -1) -> Node:
        """Read operands for as long as their operators bind more tightly than a given rank."""
        node = self._signed()
        while (symbol := self.peek().text) != "!" and _BINDING.get(symbol, -1) > tighter_than:
            self.take()
            rank = _BINDING[symbol] - (symbol == "^")  # Only powers group to the right.
            node = Call(symbol, (node, self.expression(rank)))
        return node

    def summand(self) -> Node:
        """Read up to the next + or -."""
        return self.expression(_BINDING["+"])

    def _signed(self) -> Node:
        if self.skip("!"):
            return Call("!", (self.expression(_BINDING["!"]),))
        for sign in "+-":
            if self.skip(sign):
                return Call(sign, (Constant(0, "0"), self.expression(_BINDING["+x"])))
        return self.operand()

    def operand(self) -> Node:
        """Read a column, a constant, a call, or something in brackets."""
        token = self.take()
        if token.kind == "number":
            digits = token.text.rstrip("L")
            return Constant(int(digits) if digits.isdigit() else float(digits), digits)
        if token.kind == "text":
            return Constant(token.text[1:-1], token.text[1:-1])
        if token.kind == "column":
            return self._column(token.text[1:-1])
        if token.kind == "name":
            return self._call(token) if self.skip("(") else self._named(token.text)
        if token.text not in _CLOSERS:
            raise self.unexpected(token)
        items = self._arguments("c", _CLOSERS[token.text])
        is_one = token.text != "[" and len(items.arguments) == 1 and not items.keywords
        return items.arguments[0] if is_one else items

    def _named(self, name: str) -> Node:
        if name not in self.columns:
            if name in CONSTANTS:
                return Constant(CONSTANTS[name], name)
            if name.startswith("contr.") or name in CONTRAST_NAMES:
                return Call(self._function(name), ())
        return self._column(name)

    def _column(self, name: str) -> Column:
        if name in self.columns or self.accepts_unknown:
            return Column(self.columns.get(name, name))
        raise unknown_column(name, self.columns)

    def _function(self, name: str) -> str:
        name = name.rpartition("::")[2]
        if find_function(name) is None:
            hint = "Compute the column in the table, and name it in the formula."
            raise self.error(f"Formulas have no function {quote(name)}. {POINTERS.get(name, hint)}")
        return name

    def _call(self, token: Token) -> Node:
        if token.text == "Q" and self.peek().kind == "text" and self.peek(1).text == ")":
            name, _ = self.take().text[1:-1], self.take()
            return self._column(name)
        return self._arguments(self._function(token.text), ")")

    def keywords(self, closer: str) -> Iterator[str | None]:
        """Yield each argument's keyword, or None, and leave it to the caller to read its value."""
        while not self.skip(closer):
            keyword = None
            if self.peek().kind == "name" and self.peek(1).text == "=":
                keyword, _ = self.take().text.replace(".", "_").lower(), self.take()
            yield keyword
            if not self.skip(",") and self.peek().text != closer:
                raise self.unexpected(self.peek())

    def _arguments(self, function: str, closer: str) -> Call:
        arguments: list[Node] = []
        keywords = []
        for keyword in self.keywords(closer):
            is_short = self.peek().text in R_KINDS and self.peek(1).text in (",", ")")
            if function == "C" and arguments and is_short:  # as in C(f, sum)
                node: Node = Call(f"contr.{self.take().text}", ())
            else:
                node = self.expression()
            if keyword is None:
                arguments.append(node)
            else:
                keywords.append((keyword, node))
        return Call(function, tuple(arguments), tuple(keywords))


def unknown_column(name: Any, names: Iterable[str]) -> ValueError:
    """Refuse a name that is no column of the table."""
    columns = list(names)
    close = difflib.get_close_matches(str(name), columns)
    close += [each for each in columns if each.startswith(f"{name} ") and each not in close]
    advice = f"Close names: {listing(close)}." if close else f"X has {listing(columns)}."
    if not all(_PLAIN_NAME.fullmatch(each) for each in close):
        advice += f" {BACKTICKS}"
    return ValueError(f"The formula names {quote(name)}, which is not a column of X. {advice}")
