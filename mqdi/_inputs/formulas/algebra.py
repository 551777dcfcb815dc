"""Multiply out the right side of a formula, as R's ``terms`` does."""

from collections.abc import Hashable, Iterable
from typing import TypeAlias

from mqdi._inputs.formulas.expressions import (
    BACKTICKS,
    Call,
    Column,
    Node,
    Reader,
    Token,
    columns_in,
)
from mqdi._messages import quote, warn

# A term lists its variables in increasing order. A column of the table is numbered by its position.
Term: TypeAlias = tuple[int, ...]
# The operators that cross terms, from the loosest to the tightest.
_OPERATORS = (("*", "/"), ("%in%",), (":",))
_MOST_TERMS = 5_000_000
_HINTS = {
    "|": "There are no random effects. Write fixed effects as y ~ x | unit, pass sites as "
    "experiment=, or pass clusters as groups=.",
    "~": "A formula has one ~.",
    "$": "Name the column alone: the table is X.",
}


class RightSide:
    """Reads terms up to the end of a formula, or to the ``|`` before its fixed effects.

    Attributes
    ----------
    dot
        The positions of the columns that ``.`` stands for.
    names
        Each variable as it was typed, in the order that the formula first names them.
    dot_place
        How many of them come before the first ``.``; None if there is none.
    """

    def __init__(self, reader: Reader, columns: list[Hashable], dot: list[int]) -> None:
        self._reader, self._columns, self.dot = reader, columns, dot
        self._numbers: dict[Node, int] = {}
        self._calls: list[Node] = []
        self._is_adding = True
        self.names: dict[Node, Hashable] = {}
        self.offsets: dict[Node, Hashable] = {}
        self.dot_place: int | None = None
        self.has_intercept = True

    def read(self) -> list[Term]:
        """Return the terms in R's order: main effects first."""
        terms = self._sum()
        if (token := self._reader.peek()).kind != "end" and token.text != "|":
            raise self._unexpected(token)
        return sorted(terms, key=len)

    def node(self, number: int) -> Node:
        """Return the variable that has some number."""
        width = len(self._columns)
        return Column(self._columns[number]) if number < width else self._calls[number - width]

    def _sum(self) -> list[Term]:
        terms = dict.fromkeys(self._operations(*_OPERATORS))
        while (sign := self._reader.peek().text) in ("+", "-"):
            self._reader.take()
            self._is_adding ^= sign == "-"
            others = self._operations(*_OPERATORS)
            self._is_adding ^= sign == "-"
            if sign == "+":
                terms.update(dict.fromkeys(others))
            else:
                for term in others:
                    terms.pop(term, None)
        return list(terms)

    def _operations(self, *ranks: tuple[str, ...]) -> list[Term]:
        """Read operands joined by the first rank of operators; later ranks bind more tightly."""
        if not ranks:
            return self._signed()
        n_offsets = len(self.offsets)
        left = self._operations(*ranks[1:])
        while (token := self._reader.peek()).text in ranks[0]:
            self._reader.take()
            right = self._operations(*ranks[1:])
            if len(self.offsets) > n_offsets:
                raise self._reader.error("An offset is added as it is, and joins no interaction.")
            if not left or (token.text == ":" and not right):
                raise self._reader.unexpected(
                    token, "One side of it holds no variable, and R would drop the other side too."
                )
            if token.text == "*":
                left = [*left, *right, *self._crossed(left, right)]
            elif token.text == "/":
                left = [*left, *self._crossed([_union(left)], right)]
            else:
                left = self._crossed(left, right if token.text == ":" else [_union(right)])
            left = list(dict.fromkeys(left))
        return left

    def _crossed(self, left: list[Term], right: list[Term]) -> list[Term]:
        if len(left) * len(right) > _MOST_TERMS:
            raise self._reader.error(f"It crosses {len(left):,} terms with {len(right):,}.")
        return list(dict.fromkeys(_union([one, other]) for one in left for other in right))

    def _signed(self) -> list[Term]:
        if self._reader.skip("+"):
            return self._signed()
        if not self._reader.skip("-"):
            return self._power()
        self._is_adding = not self._is_adding
        self._signed()
        self._is_adding = not self._is_adding
        return []

    def _power(self) -> list[Term]:
        n_offsets = len(self.offsets)
        terms = base = self._operand()
        if not self._reader.skip("^"):
            return terms
        power = self._reader.take()
        if not (digits := power.text.rstrip("L")).isdecimal() or int(digits) < 1:
            raise self._reader.unexpected(
                power, "Terms are crossed to a whole power. For arithmetic, write I(x^0.5)."
            )
        if len(self.offsets) > n_offsets:
            raise self._reader.error("An offset is added as it is, and joins no interaction.")
        if len(base) == len(_union(base)) == 1:
            node = self.node(base[0][0])
            name = self.names.get(node, node[0])
            warn(
                f"In a formula, as in R, {name}^{power.text} crosses {name} with itself and so is "
                f"just {name}. For the power, write I({name}^{power.text}) or "
                f"poly({name}, {power.text})."
            )
        for _ in range(min(int(digits), len(base)) - 1):
            terms = self._crossed(base, terms)
        return terms

    def _operand(self) -> list[Term]:
        reader, first = self._reader, self._reader.peek()
        if reader.skip("("):
            terms = self._sum()
            if not reader.skip(")"):
                raise self._unexpected(reader.peek())
            return terms
        if reader.skip("."):
            self.dot_place = len(self.names) if self.dot_place is None else self.dot_place
            return list(zip(self.dot))
        if first.kind == "number":
            if (number := float(reader.take().text.rstrip("L"))) not in (0, 1):
                raise reader.error("A number is no term. For arithmetic, write I(2 * x).")
            self.has_intercept = self._is_adding == (number == 1)
            return []
        if first.kind not in ("name", "column") and first.text != "{":
            raise self._unexpected(first)
        node, name = read_variable(reader)
        if isinstance(node, Call) and node.function == "offset":
            if not self._is_adding:
                raise reader.error("An offset cannot be taken out. To subtract, write offset(-z).")
            self.offsets[node] = name
            return []
        self.names.setdefault(node, name)
        return [(self.number(node),)]

    def number(self, node: Node) -> int:
        """Return a variable's number."""
        if isinstance(node, Column):
            return self._reader.positions[node.name]
        if node not in self._numbers:
            self._numbers[node] = len(self._columns) + len(self._calls)
            self._calls.append(node)
        return self._numbers[node]

    def _unexpected(self, token: Token) -> ValueError:
        return self._reader.unexpected(token, _HINTS.get(token.text, BACKTICKS))


def read_variable(reader: Reader) -> tuple[Node, Hashable]:
    """Read a column or a call, and return it with its name."""
    first = reader.peek()
    node = reader.operand()
    if not columns_in(node):
        raise reader.error(f"{quote(reader.text_since(first))} uses no column of X.")
    return node, reader.name_since(first, node)


def _union(terms: Iterable[Term]) -> Term:
    return tuple(sorted({number for term in terms for number in term}))
