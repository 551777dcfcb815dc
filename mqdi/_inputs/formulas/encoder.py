"""What turns a table as the user keeps it into the model's columns, learnt once and reused."""

import itertools
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from mqdi._inputs.formulas.expressions import Column, Node, columns_in
from mqdi._inputs.formulas.parsing import Entry, Formula
from mqdi._inputs.formulas.products import (
    Product,
    all_levels_matrix,
    code_terms,
    column_names,
    depends_on_reference,
    product_columns,
    product_name,
)
from mqdi._inputs.formulas.variables import Variable, learn_variable
from mqdi._inputs.frames import Rows, find_columns
from mqdi._inputs.memory import require_memory
from mqdi._inputs.structure import FullCoding, TermStructure
from mqdi._inputs.tables import Table, as_column_labels
from mqdi._solver.terms import Terms

# A table is kept sparse if it has this many columns and entries, and at most this share is not 0.
_WIDE, _LARGE, _THIN = 100, 1_000_000, 0.1


@dataclass(frozen=True, eq=False)
class Encoder:
    """The recipe of a model's columns. It holds knots, centres and levels, and no rows.

    Attributes
    ----------
    blocks
        In the order of the columns: terms, and runs of numeric columns that are taken as they are.
    parts
        The variables of those terms.
    variables : objects
        The names of the table's columns that the predictors need, in its order.
    responses
        The left side of the formula, if any.
    constant_holder
        The block whose columns add up to one, where a factor stands in for the intercept.
    has_formula
        False where the table is all predictors, and some are categorical.
    """

    blocks: tuple[np.ndarray | Product, ...]
    parts: tuple[Variable, ...]
    variables: np.ndarray
    responses: tuple[Variable, ...]
    has_intercept: bool
    constant_holder: int | None
    has_formula: bool

    @property
    def has_factors(self) -> bool:
        """Whether it has learnt any levels."""
        return any(part.levels is not None for part in self.parts)

    @property
    def learns_numbers(self) -> bool:
        """Whether it has learnt any knots or centres."""
        return any(part.learns_numbers for part in self.parts)

    @cached_property
    def _block_names(self) -> list[Any]:
        return [column_names(b, self.parts) if isinstance(b, Product) else b for b in self.blocks]

    def relearnt(self, rows: Rows) -> "Encoder":
        """Learn knots and centres from other rows."""
        return replace(self, parts=tuple(part.relearnt(rows) for part in self.parts))

    def inputs_by_column(self) -> Iterator[Iterable[Hashable]]:
        """Name, for each of the model's columns, the table's columns that it is made of."""
        for block, names in zip(self.blocks, self._block_names, strict=True):
            if isinstance(block, Product):
                yield from [self._inputs(block)] * len(names)
            else:
                yield from ((name,) for name in block)

    def _inputs(self, product: Product) -> list[Hashable]:
        nodes = [self.parts[v].node for v in product.variables]
        return list(dict.fromkeys(name for node in nodes for name in columns_in(node)))

    def encode(self, frame: pd.DataFrame, what: str, *, is_training: bool) -> Table:
        """Return the model's columns for one table.

        In training data, what the table lacks is NaN. In new data it is left out, and named in
        the result's `lacks`, and a level that was not learnt is an error.
        """
        rows, values = Rows([frame]), dict[int, Any]()
        lacks = self.variables[find_columns(frame.columns, self.variables) < 0]
        lacking, pieces, names = set(lacks), [], []
        for block, own_names in zip(self.blocks, self._block_names, strict=True):
            if not isinstance(block, Product):
                if lacking and not is_training:
                    own_names = block[[name not in lacking for name in block]]
                pieces.append(rows.numbers(own_names, what))
            elif lacking.isdisjoint(self._inputs(block)):
                for v in set(block.variables) - set(values):
                    part = self.parts[v]
                    is_factor = part.levels is not None
                    values[v] = part.codes(rows, is_training) if is_factor else part.numbers(rows)
                own = [values[v] for v in block.variables]
                pieces.append(product_columns(block, self.parts, own))
            elif is_training:
                pieces.append(np.full((len(frame), len(own_names)), np.nan))
            else:
                continue
            names.append(np.fromiter(own_names, object) if type(own_names) is list else own_names)
        columns = as_column_labels(np.concatenate([np.empty(0, object), *names]), "The model")
        return Table(_side_by_side(pieces, len(frame)), columns, frame.index, tuple(lacks))

    def structure(self) -> TermStructure | None:
        """Return the terms of the model's columns; None if each is a term, under its own name."""
        products = {b: each for b, each in enumerate(self.blocks) if isinstance(each, Product)}
        names: list[Any] = list(self.blocks)
        for b, product in products.items():
            names[b] = np.fromiter([product_name(product, self.parts)], object)
        first_terms = np.cumsum([0, *map(len, names)])
        df = np.ones(first_terms[-1], np.int64)
        df[first_terms[list(products)]] = [len(self._block_names[b]) for b in products]
        margins = self._margins(products)
        if not margins and all(self._block_names[b] == names[b].tolist() for b in products):
            return None
        terms = Terms(
            np.repeat(np.arange(len(df)), df),
            df,
            {int(first_terms[b]): tuple(first_terms[own].tolist()) for b, own in margins.items()},
        )
        codings = {
            int(first_terms[b]): self._full_coding(b, margins.get(b, []))
            for b, product in products.items()
            if depends_on_reference(product, self.parts)
        }
        return TermStructure(terms, np.concatenate(names), codings)

    def _margins(self, products: dict[int, Product]) -> dict[int, list[int]]:
        """Find, by block, the terms that an interaction's variables make among themselves."""
        places = {product.variables: b for b, product in products.items()}
        margins = {}
        for b, product in products.items():
            own = product.variables
            lower = (each for k in range(1, len(own)) for each in itertools.combinations(own, k))
            found = {places[each] for each in lower if each in places}
            if self.constant_holder is not None and any(
                self._needs_constant(products[each]) for each in (b, *found)
            ):
                found = (found | {self.constant_holder}) - {b}
            if found:
                margins[b] = sorted(found)
        return margins

    def _needs_constant(self, product: Product) -> bool:
        is_all_factors = all(self.parts[v].levels is not None for v in product.variables)
        return is_all_factors and depends_on_reference(product, self.parts)

    def _full_coding(self, block: int, margins: list[int]) -> FullCoding:
        blocks: Any = self.blocks
        starts = np.cumsum([0, *map(len, self._block_names)])
        inside = [b for b in margins if set(blocks[b].variables) < set(blocks[block].variables)]
        matrix = all_levels_matrix(blocks[block], [blocks[b] for b in inside], self.parts)
        columns = np.concatenate([np.arange(starts[b], starts[b + 1]) for b in [*inside, block]])
        constant = np.array([-1])
        if self.constant_holder in margins:
            constant = np.arange(starts[self.constant_holder], starts[self.constant_holder + 1])
        rows = np.concatenate([np.zeros(len(constant), int), 1 + np.arange(len(columns))])
        return FullCoding(np.concatenate([constant, columns]), matrix[rows])


def learn_encoder(
    formula: Formula, rows: Rows, used: Any, *, fit_intercept: bool, has_formula: bool
) -> Encoder:
    """Learn from the training rows of all experiments; `used` picks those that will be fitted."""
    has_intercept = fit_intercept and formula.has_intercept
    # Without an intercept R codes the first factor in full, and takes flags for a factor.
    entries = _runs_and_terms(
        formula.entries, rows, flags_are_plain=has_intercept or not has_formula
    )
    terms = [entry for entry in entries if isinstance(entry, tuple)]
    in_terms = dict.fromkeys(node for term in terms for node in term)
    nodes = [node for node in dict.fromkeys([*formula.names, *in_terms]) if node in in_terms]
    parts = tuple(
        learn_variable(_name(node, formula), node, rows, used, has_formula) for node in nodes
    )
    numbers = {node: number for number, node in enumerate(nodes)}
    numbered = [tuple(sorted(numbers[node] for node in term)) for term in terms]
    products, holder = code_terms(numbered, parts, has_intercept)
    places = [place for place, entry in enumerate(entries) if isinstance(entry, tuple)]
    blocks: list[Any] = list(entries)
    for place, product in zip(places, products, strict=True):
        blocks[place] = product
    needed = [entry for entry in entries if not isinstance(entry, tuple)]
    needed.append(np.fromiter((name for node in nodes for name in columns_in(node)), object))
    inputs = rows.names[np.bincount(find_columns(rows.names, np.concatenate(needed))).nonzero()[0]]
    return Encoder(
        tuple(blocks),
        parts,
        inputs.to_numpy(dtype=object),
        tuple(Variable(name, node, {}, ("",)) for name, node in formula.responses.items()),
        has_intercept,
        None if holder is None else places[holder],
        has_formula,
    )


def _name(node: Node, formula: Formula) -> Hashable:
    return node.name if isinstance(node, Column) else formula.names[node]


def _runs_and_terms(entries: Sequence[Entry], rows: Rows, flags_are_plain: bool) -> list[Entry]:
    """Gather numeric columns that stand alone into runs, which cost nothing a column."""
    crossed = {
        node.name
        for entry in entries
        if isinstance(entry, tuple) and len(entry) > 1
        for node in entry
        if isinstance(node, Column)
    }
    special = crossed | rows.not_numeric("biuf" if flags_are_plain else "iuf")
    result: list[Entry] = []
    for is_bare, group in itertools.groupby(entries, _is_bare):
        if not is_bare:
            result += group
            continue
        names = np.concatenate(
            [np.fromiter(e[0], object) if type(e) is tuple else e for e in group]
        )
        stops = [j for j, name in enumerate(names) if name in special] if special else []
        for start, stop in zip([-1, *stops], [*stops, len(names)], strict=True):
            if stop > start + 1:
                result.append(names[start + 1 : stop])
            if stop < len(names):
                result.append((Column(names[stop]),))
    return result


def _is_bare(entry: Entry) -> bool:
    return not isinstance(entry, tuple) or (len(entry) == 1 and isinstance(entry[0], Column))


def _side_by_side(pieces: list[Any], n_rows: int) -> Any:
    if len(pieces) == 1 and isinstance(pieces[0], np.ndarray):
        return pieces[0]
    width = sum(piece.shape[1] for piece in pieces)
    is_thin = sum(piece.size for piece in pieces) <= _THIN * n_rows * width
    if is_thin and width >= _WIDE and n_rows * width >= _LARGE:
        return sparse.csr_array(sparse.hstack([sparse.csr_array(p) for p in pieces], format="csr"))
    require_memory(n_rows * width, "The model's columns")
    dense = [piece if isinstance(piece, np.ndarray) else piece.toarray() for piece in pieces]
    return np.hstack([np.empty((n_rows, 0)), *dense])
