"""The terms that the sampler visits, held in memory as cross-products."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mqdi._arrays import Floats, Indices
from mqdi._selection.blocks import COLLINEAR, Span, TableBlock
from mqdi._selection.candidates import Candidates, Subset


class Pool(NamedTuple):
    """P terms with Q columns in all, after regression on some others, in each of B blocks.

    Attributes
    ----------
    starts : (P + 1,)
        The place of each term's first column.
    columns : (Q, n) for each block
        Orthonormal within a term; those beyond its rank in that block are zero.
    grams : (B, Q, Q)
    common : sparse (Q, Q) for each block
        Combinations of the columns that make one slope for all blocks, orthonormal when stacked.
    """

    starts: Indices
    columns: list[Floats]
    grams: Floats
    common: list[sparse.csr_array]

    def by_term(self, values: Floats) -> Floats:
        """Add up the first axis over each term's columns."""
        return np.add.reduceat(values, self.starts[:-1])

    def similarities(self) -> Floats:
        """Return squared correlations within experiments; for wide terms, the RV coefficient."""
        stacked = sum(
            mix @ (mix @ gram).T for mix, gram in zip(self.common, self.grams, strict=True)
        )
        ranks = np.maximum(self.by_term(np.diagonal(stacked)), 1)
        squares = np.square(stacked)
        if len(squares) > len(ranks):
            squares = self.by_term(self.by_term(squares).T) / np.sqrt(np.outer(ranks, ranks))
        return np.minimum(squares, 1)


def read_pool(
    candidates: Candidates,
    blocks: Sequence[TableBlock],
    spans: Sequence[Span],
    given: Subset,
    terms: Indices,
) -> Pool:
    """Read some terms. An interaction counts only for what it adds to its main effects."""
    starts = np.append(0, candidates.widths[terms].cumsum())
    size = int(starts[-1])
    columns = [np.empty((size, len(block.root))) for block in blocks]
    entries, places = [], []
    for batch in candidates.batches(given, terms):
        count, width = batch.columns.shape
        own = starts[batch.places, None] + np.arange(width)
        loadings = np.empty((count, len(blocks), width, width))
        for b, (block, span) in enumerate(zip(blocks, spans, strict=True)):
            columns[b][own], _, loadings[:, b] = block.residualise(span, batch)
        stacked = loadings.reshape(count, -1, width)
        stacked /= np.maximum(np.linalg.norm(stacked, axis=1, keepdims=True), np.finfo(float).tiny)
        axes, singular, _ = np.linalg.svd(stacked, full_matrices=False)
        axes = (axes * (singular > COLLINEAR)[:, None]).reshape(loadings.shape)
        entries.append(axes.swapaxes(0, 1).reshape(len(blocks), -1))
        places.append([np.tile(own, width).ravel(), own.repeat(width)])
    coordinates = tuple(np.hstack(places))
    common = [sparse.csr_array((each, coordinates), (size, size)) for each in np.hstack(entries)]
    return Pool(starts, columns, np.array([each @ each.T for each in columns]), common)
