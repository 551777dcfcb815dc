"""Turn a formula into its responses and its list of terms."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from mqdi._inputs.formulas.expressions import Call, Column, Node, Reader, Token, columns_in
from mqdi._messages import quote, warn

# A run of columns that are each a term, by name; or one term, as the product of its variables.
Entry: TypeAlias = np.ndarray | tuple[Node, ...]

_OPERATORS = {"+", "-", "*", "/", ":", "^", "(", ")", "%in%"}
_HINTS = {
    "|": "There are no random effects: pass sites as experiment=, and clusters as groups=.",
    "~": "A formula has one ~.",
    "$": "Name the column alone: the table is X.",
}
# Two names stand for all the columns that `.` covers and the formula does not mention. If they
# come back as they went in, thousands of columns never pass through the algebra of terms.
_REST = ("rest0", "rest1")


@dataclass(frozen=True, eq=False)
class Formula:
    """A formula that was read against a table's columns.

    Attributes
    ----------
    responses
        The left side's expressions, by name.
    entries
        The terms, in R's order: main effects first.
    names
        Each variable as it was typed, in the order that the formula first names them.
    """

    responses: dict[Hashable, Node]
    entries: list[Entry]
    names: dict[Node, Hashable]
    has_intercept: bool


def parse_formula(text: Any, columns: pd.Index, not_predictors: Collection[Hashable]) -> Formula:
    """Read a formula. `.` stands for all `columns` but its responses and `not_predictors`."""
    if not isinstance(text, str):
        raise ValueError(f"formula must be text, such as 'y ~ age + sex'; got {quote(text)}.")
    labels = columns.tolist()
    reader = Reader(text, dict(zip(map(str, labels), labels, strict=True)))
    try:
        responses = _read_responses(reader) if reader.has("~") else {}
        symbols, names = _read_right_side(reader)
    except ValueError as error:
        if bare := reader.names_needing_backticks():
            typed = max(bare, key=len)
            raise ValueError(f"{error} For the column {quote(typed)}, write `{typed}`.") from None
        raise
    taken = [name for node in responses.values() for name in columns_in(node)]
    dot = columns[~columns.isin([*taken, *not_predictors])]
    entries, has_intercept = _expand(reader, symbols, names, dot)
    for name, node in responses.items():
        if any(isinstance(entry, tuple) and node in entry for entry in entries):
            raise reader.error(f"The response {quote(name)} is among the predictors too.")
    return Formula(responses, entries, names, has_intercept)


def _read_responses(reader: Reader) -> dict[Hashable, Node]:
    """Read up to the ~. Both ``y1 + y2`` and ``cbind(y1, y2)`` are tables of responses."""
    if reader.skip("~"):
        return {}
    reader.accepts_unknown = True  # The response may be passed apart from the table.
    is_bound = reader.peek().text == "cbind" and reader.peek(1).text == "("
    if is_bound:
        reader.take(), reader.take()
    responses: dict[Hashable, Node] = {}
    while not responses or reader.skip("," if is_bound else "+"):
        given = None
        if is_bound and reader.peek(1).text == "=":
            given, _ = reader.take().text.strip("`\"'"), reader.take()
        first = reader.peek()
        node = reader.expression() if is_bound else reader.summand()
        name = given or _name(reader, first, node)
        if name in responses or not any(True for _ in columns_in(node)):
            raise reader.error(
                f"{quote(name)} is no further response. On the left, + lists responses; to add, "
                "write I(y + 1)."
            )
        responses[name] = node
    if (is_bound and not reader.skip(")")) or not reader.skip("~"):
        raise reader.unexpected(reader.peek(), "For arithmetic on the left, write I(y1 - y2).")
    reader.accepts_unknown = False
    return responses


def _name(reader: Reader, first: Token, node: Node) -> Hashable:
    return node.name if isinstance(node, Column) else reader.text_since(first)


def _read_right_side(reader: Reader) -> tuple[list[Any], dict[Node, Hashable]]:
    """Return the operators and numbers as text and the variables as trees, with their names."""
    symbols: list[Any] = []
    names: dict[Node, Hashable] = {}
    while (first := reader.peek()).kind != "end":
        if first.text == "." or first.kind == "number" or first.text in _OPERATORS:
            if first.text == "^":
                _warn_of_power(symbols, names, reader.peek(1).text)
            symbols.append(reader.take().text)
        elif first.kind in ("name", "column") or first.text == "{":
            if symbols and (not isinstance(symbols[-1], str) or symbols[-1][-1].isdigit()):
                raise reader.unexpected(first)
            node = reader.operand()
            if not any(True for _ in columns_in(node)):
                raise reader.error(f"{quote(reader.text_since(first))} uses no column of X.")
            names.setdefault(node, _name(reader, first, node))
            symbols.append(node)
        elif first.text in _HINTS:
            raise reader.unexpected(first, _HINTS[first.text])
        else:
            raise reader.unexpected(first)
    if not symbols:
        raise reader.unexpected(first)
    return symbols, names


def _warn_of_power(before: list[Any], names: dict[Node, Hashable], power: str) -> None:
    is_bracketed = before[-1:] == [")"] and before[-3:-2] == ["("]
    base = before[-1 - is_bracketed] if before else ""
    if isinstance(base, Column | Call):
        name = names[base]
        warn(
            f"In a formula, as in R, {name}^{power} crosses {name} with itself and so is just "
            f"{name}. For the power, write I({name}^{power}) or poly({name}, {power})."
        )


def _expand(
    reader: Reader, symbols: list[Any], names: dict[Node, Hashable], dot: pd.Index
) -> tuple[list[Entry], bool]:
    """Multiply the right side out, and tell whether it has an intercept."""
    variables = list(names)
    if "." not in symbols:
        return _multiply_out(reader, symbols, variables)
    mentioned = [node for node in variables if isinstance(node, Column) and node.name in dot]
    rest = dot[~dot.isin([node.name for node in mentioned])]
    terms, has_intercept = _multiply_out(
        reader, _with_dot(symbols, [*_REST, *mentioned]), [*variables, *_REST]
    )
    if any(len(term) > 1 and set(term) & set(_REST) for term in terms):
        covered = [Column(name) for name in dot]
        symbols = _with_dot(symbols, covered)
        in_order: Any = {e: names.get(e, e[0]) for e in symbols if isinstance(e, Column | Call)}
        names.clear()
        names.update(in_order)
        return _multiply_out(reader, symbols, list(names))
    if (_REST[0],) not in terms:
        return terms, has_intercept
    start = end = terms.index((_REST[0],))
    while end < len(terms) and len(terms[end]) == 1 and terms[end][0] in (*_REST, *mentioned):
        end += 1
    kept = [term[0].name for term in terms[start + len(_REST) : end]]
    run = dot[dot.isin(rest) | dot.isin(kept)] if mentioned else dot
    return [*terms[:start], run.to_numpy(dtype=object), *terms[end:]], has_intercept


def _with_dot(symbols: list[Any], covered: list[Any]) -> list[Any]:
    summed = ["(", *(part for each in covered for part in ("+", each)), ")"]
    return [part for symbol in symbols for part in (summed if symbol == "." else [symbol])]


def _multiply_out(
    reader: Reader, symbols: list[Any], variables: list[Any]
) -> tuple[list[Any], bool]:
    """Let formulaic cross, nest and remove terms, on placeholders in place of users' names."""
    variables = list(dict.fromkeys(variables))
    numbers = {variable: number for number, variable in enumerate(variables)}
    is_sum = all(each in numbers for each in symbols[::2]) and set(symbols[1::2]) <= {"+"}
    if is_sum and len(symbols) % 2:  # formulaic's time grows with the square of a sum's length.
        return [(each,) for each in dict.fromkeys(symbols[::2])], True

    import formulaic  # It takes a tenth of a second, which fits without formulas need not pay.

    text = " ".join(f"v{numbers[each]}" if each in numbers else each for each in symbols)
    try:
        parsed: Any = formulaic.Formula(text)
    except formulaic.errors.FormulaicError as error:
        reason = "Look for an operator without its terms, or an unmatched bracket"
        if any(isinstance(each, str) and each[0].isdigit() and each > "1" for each in symbols):
            reason += "; for arithmetic, write I(2 * x)"
        raise reader.error(f"{reason}.") from error
    terms = [[factor.expr for factor in term.factors] for term in parsed]
    has_intercept = ["1"] in terms
    terms = [term for term in terms if term != ["1"]]
    if any(not each.startswith("v") for term in terms for each in term):
        raise reader.error("A number is no term. For arithmetic, write I(2 * x).")
    return [tuple(variables[int(each[1:])] for each in term) for term in terms], has_intercept
