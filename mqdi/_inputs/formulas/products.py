"""A term as a product of variables: how its factors are coded, and its columns."""

import functools
import itertools
import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mqdi._inputs.formulas.variables import Variable


class Product(NamedTuple):
    """One term.

    Attributes
    ----------
    variables
        By their numbers, in increasing order.
    all_levels
        For each, whether it is a factor with a column for every level, and not its contrasts.
    skips_first
        Whether the first combination of levels is left out, since the intercept stands for it.
    """

    variables: tuple[int, ...]
    all_levels: tuple[bool, ...]
    skips_first: bool = False


def code_terms(
    terms: Sequence[tuple[int, ...]], variables: Sequence[Variable], has_intercept: bool
) -> tuple[list[Product], int | None]:
    """Code each term by R's rule, and find the one that holds the constant if no intercept does.

    A factor gets contrasts where the term without it lies within an earlier term, and otherwise
    all levels. Without an intercept, the first factor gets all levels if it needs them.
    """
    earlier: dict[int, list[set[int]]] = {}  # The terms so far that hold each variable.
    products: list[Product] = []
    holder, has_constant, awaits_factor = None, has_intercept, not has_intercept
    for term in terms:
        all_levels = [False] * len(term)
        for place, v in enumerate(term):
            if variables[v].levels is None:
                continue
            margin = set(term) - {v}
            around = earlier.get(min(margin), []) if margin else [set()] * has_constant
            # R gives that first factor all levels even beside its margin, which repeats a column.
            is_held = margin in around if awaits_factor else any(margin <= t for t in around)
            all_levels[place], awaits_factor = not is_held, False
        spans_constant = all(all_levels)
        n_cells = math.prod(len(variables[v].levels or ()) for v in term)
        skips_first = spans_constant and has_constant and n_cells > 1
        products.append(Product(term, tuple(all_levels), skips_first))
        if spans_constant and not has_constant:
            holder, has_constant = len(products) - 1, True
        for v in term:
            earlier.setdefault(v, []).append(set(term))
    return products, holder


def product_name(product: Product, variables: Sequence[Variable]) -> Hashable:
    """Name a term."""
    return _joined([variables[v].name for v in product.variables])


def column_names(product: Product, variables: Sequence[Variable]) -> list[Hashable]:
    """Name a term's columns. As in R, the first variable changes fastest."""
    pairs = zip(product.variables, product.all_levels, strict=True)
    parts = [variables[v].column_names(all_levels) for v, all_levels in pairs]
    names = [_joined(each[::-1]) for each in itertools.product(*parts[::-1])]
    return names[product.skips_first :]


def _joined(names: Sequence[Hashable]) -> Hashable:
    return names[0] if len(names) == 1 else ":".join(map(str, names))


def product_columns(product: Product, variables: Sequence[Variable], values: Sequence[Any]) -> Any:
    """Multiply a term's variables. Each of `values` is numbers, or a factor's codes or chances.

    A row in which any is missing is NaN throughout. The result is sparse if a factor takes part.
    """
    first = product.variables[0]
    if len(product.variables) == 1 and variables[first].levels is None:
        return values[first]
    blocks, is_missing = [], np.zeros(len(values[first]), bool)
    for v, all_levels in zip(product.variables, product.all_levels, strict=True):
        variable, own = variables[v], values[v]
        if own.ndim == 2:
            is_missing |= ~np.isfinite(own).all(axis=1)
            block = sparse.csr_array(np.where(np.isfinite(own), own, 0.0))
            if variable.levels is not None:
                block = sparse.csr_array(block @ level_columns(variable, all_levels))
        else:
            is_missing |= own < 0
            by_level = level_columns(variable, all_levels)
            if (own == by_level.shape[0]).any():
                average = sparse.csr_array((variable.shares @ by_level)[None])
                by_level = sparse.csr_array(sparse.vstack([by_level, average], format="csr"))
            block = by_level[np.maximum(own, 0)]
        blocks.append(block)
    columns = functools.reduce(_row_products, blocks)[:, int(product.skips_first) :]
    if is_missing.any():
        marks = sparse.csr_array(np.where(is_missing, np.nan, 0.0)[:, None])
        columns = columns + marks @ sparse.csr_array(np.ones((1, columns.shape[1])))
    return columns


def level_columns(variable: Variable, all_levels: bool) -> sparse.csr_array:
    """Return a factor's columns for each of its levels."""
    n_levels = variable.contrasts.shape[0]
    return sparse.eye_array(n_levels, format="csr") if all_levels else variable.contrasts


def _row_products(fast: sparse.csr_array, slow: sparse.csr_array) -> sparse.csr_array:
    """Return the Kronecker product of each row of one table with the same row of another."""
    n_rows, width = fast.shape
    partners = slow[np.repeat(np.arange(n_rows), np.diff(fast.indptr))]
    repeats = np.diff(partners.indptr)
    values = partners.data * np.repeat(fast.data, repeats)
    columns = partners.indices.astype(np.int64) * width + np.repeat(fast.indices, repeats)
    shape = (n_rows, width * slow.shape[1])
    result = sparse.csr_array((values, columns, partners.indptr[fast.indptr]), shape=shape)
    result.sort_indices()
    return result
