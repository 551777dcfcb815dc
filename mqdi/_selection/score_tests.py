"""Rank-score tests of the terms outside one fitted subset.

A hypothesis asks each block for some directions among its rank scores. The blocks' chi-squares add
up, but a common effect is one test on all of their rows, stacked.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from mqdi._arrays import Floats, Indices
from mqdi._selection.blocks import LARGEST_BATCH, Span, TableBlock, TermResiduals
from mqdi._selection.calibration.normal import canonical_information, rough_chi_square
from mqdi._selection.calibration.p_values import NullDistribution, RowwiseTests
from mqdi._selection.candidates import Batch, Subset
from mqdi._selection.layout import Component, Layout
from mqdi._statistics.contrasts import whitening

# Responses whose scores differ by less than this, in squares, count as one.
_SAME_SCORES = 1e-10


class ScoreTests:
    """Statistics and p-values, by hypothesis and term, given one subset's rank scores."""

    def __init__(
        self,
        layout: Layout,
        calibration: NullDistribution,
        subset: Subset,
        scores: Sequence[Floats],
        contrasts: Sequence[Floats],
    ) -> None:
        self._layout, self._calibration, self._subset = layout, calibration, subset
        self.rank_scores, predictors = scores, layout.terms.columns_of(subset)
        self.spans = [block.span(predictors) for block in layout.blocks]
        pairs = list(zip(layout.blocks, self.spans, strict=True))
        self._vectors = [_contrasted(block, span, scores, contrasts) for block, span in pairs]
        self._freedom = np.array([span.freedom for span in self.spans])
        is_live: list[Any] = [each.any(axis=0) for each in self._vectors]
        self._whiteners = [
            _whitener(self._vectors[each.block], is_live[each.block], each)
            for each in layout.components
        ]
        self._dimensions = np.array([float(each.shape[1]) for each in self._whiteners])

    def statistics(self, terms: Indices, is_robust: bool = False) -> tuple[Floats, Floats]:
        """Return chi-squares and their degrees of freedom, (H, c), were the terms normal.

        No calibrated p-value is smaller than theirs, unless `is_robust` divides them by their
        design effects.
        """
        statistics, df = np.zeros((2, len(self._layout.incidence), len(terms)))
        for batch in self._layout.terms.batches(self._subset, terms):
            found = self._normal_statistics(batch, is_robust)
            statistics[:, batch.places], df[:, batch.places] = found
        return statistics, df

    def log_p(self, hypotheses: Indices, terms: Indices) -> Floats:
        """Test some pairs of a hypothesis and a term, allowing for the law of the rows."""
        return self.calibrate(hypotheses, terms, np.full(len(terms), np.inf))[1]

    def calibrate(self, hypotheses: Indices, terms: Indices, limits: Floats) -> Floats:
        """Return log p-values, (2, c): by permutation, and then allowing for how rows differ.

        The second repeats the first where that already reaches its limit.
        """
        layout, log_p = self._layout, np.zeros((2, len(terms)))
        numbers = sum(len(each.root) * len(each.experiments) + 256 for each in layout.blocks)
        for batch in layout.terms.batches(self._subset, terms):
            for piece in batch.pieces(LARGEST_BATCH // numbers):
                own = piece.places
                tests = self._rows(hypotheses[own], piece)
                log_p[:, own] = self._calibration.log_p(tests, terms[own], self.spans, limits[own])
        return log_p

    def rows_are_exchangeable(self) -> bool:
        """Tell whether the normal approximation holds for most terms, without a sandwich."""
        return all(map(self._calibration.are_exchangeable, range(len(self.spans)), self._vectors))

    def kurtosis_per_unit(self) -> float:
        """Return the scores' kurtosis over the number of independent units, at its largest."""
        sizes, largest = self._calibration.units.effective_sizes, 0.0
        for block, span, vectors, size in zip(
            self._layout.blocks, self.spans, self._vectors, sizes, strict=True
        ):
            kurtosis = (block.n_rows / block.counts @ vectors**4).max(initial=1.0)
            largest = max(largest, kurtosis / max(min(size, span.freedom), 1))
        return largest

    def _correlations(self, batch: Batch) -> tuple[list[TermResiduals], list[Floats]]:
        """Return the terms' ranks and loadings by block, and their correlations by component."""
        layout = self._layout
        found = [
            block.correlations(span, batch, vectors)
            for block, span, vectors in zip(layout.blocks, self.spans, self._vectors, strict=True)
        ]
        products = [
            times(found[b].values, whitener)
            for b, whitener in zip(layout.block_of, self._whiteners, strict=True)
        ]
        return found, products

    def _design_effects(self, batch: Batch) -> Floats:
        """Return each component's sandwich variance over its normal one, but at least one."""
        layout, units = self._layout, self._calibration.units
        effects = np.full((len(layout.components), len(batch.places)), np.nan)
        for b, (block, span) in enumerate(zip(layout.blocks, self.spans, strict=True)):
            if len(own := np.flatnonzero((layout.block_of == b) & (self._dimensions > 0))) == 0:
                continue
            scores = [self._scores(i) for i in own.tolist()]
            if not units.is_clustered:
                squares = np.array([(each**2).mean(axis=0) for each in scores])
                effects[own] = block.means_by_squares(batch, squares * block.n_rows / block.counts)
            if len(places := np.flatnonzero(np.isnan(effects[own[0]]))):
                work = partial(units.variances[b].design_effects, scores=scores, span=span)
                rest = Batch._make(each[places] for each in batch)
                effects[np.ix_(own, places)] = block.map_residuals(span, rest, work)
        return np.fmax(effects, 1)

    def _normal_statistics(self, batch: Batch, is_robust: bool) -> tuple[Floats, Floats]:
        layout, (found, products) = self._layout, self._correlations(batch)
        if is_robust:
            deviations = np.sqrt(self._design_effects(batch))[:, :, None, None]
            products = [each / own for each, own in zip(products, deviations, strict=True)]
        information = np.array([canonical_information(each) for each in products])
        ranks = np.array([each.ranks for each in found])[layout.block_of]
        dimensions, freedom = self._dimensions[:, None], self._freedom[layout.block_of, None]
        statistics = layout.incidence @ rough_chi_square(information, ranks, dimensions, freedom)
        df = layout.incidence @ (ranks * dimensions)
        for h in layout.stacked:
            if own := self._live_components(h):
                blocks = layout.block_of[own]
                mixers, shares, df[h], total = self._stack(blocks, [found[b] for b in blocks])
                each = np.array([products[i] for i in own]) * shares[:, :, None, None]
                common = np.einsum("kbde,kbem->bdm", mixers, each)
                statistics[h] = rough_chi_square(canonical_information(common), df[h], 1, total)
        return statistics, df

    def _live_components(self, hypothesis: int) -> list[int]:
        return [i for i in self._layout.components_of[hypothesis] if self._dimensions[i]]

    def _stack(
        self, blocks: Indices, residuals: list[TermResiduals]
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Say how to stack some blocks' residuals and scores, so that both stay orthonormal.

        Return matrices (K, B, d, d) for the residuals, factors (K, B) for the scores, and the
        stack's ranks and freedom.
        """
        loadings = np.array([each.loadings for each in residuals])
        freedom = self._freedom[blocks, None] * np.array([each.ranks > 0 for each in residuals])
        total = freedom.sum(axis=0)
        shares = np.sqrt(freedom / np.where(total > 0, total, 1.0))
        lengths = np.sqrt(np.einsum("kbde,kbde->be", loadings, loadings))
        loadings /= np.where(lengths > 0, lengths, 1.0)[:, None]
        if loadings.shape[2] == 1:
            return loadings, shares, 1.0 * (lengths[:, 0] > 0), total
        whitener, ranks = whitening(np.einsum("kbde,kbdf->bef", loadings, loadings), _SAME_SCORES)
        return whitener @ loadings.swapaxes(2, 3), shares, ranks, total

    def _rows(self, hypotheses: Indices, batch: Batch) -> list[RowwiseTests]:
        """Lay out the tests of some pairs row by row, gathering those of one shape."""
        layout = self._layout
        asked: dict[tuple[int, float], list[tuple[int, int]]] = defaultdict(list)
        stacked: dict[int, list[int]] = defaultdict(list)
        blocks: set[int] = set()
        for pair, h in enumerate(hypotheses.tolist()):
            own = self._live_components(h)
            blocks.update(layout.block_of[own].tolist())
            if own and h in layout.stacked:
                stacked[h].append(pair)
            else:
                for i in own:
                    asked[layout.components[i].block, self._dimensions[i]].append((pair, i))
        found = {b: layout.blocks[b].residualise(self.spans[b], batch) for b in blocks}
        tests = []
        for (b, _), listed in asked.items():
            pairs, components = np.array(listed).T
            scores = np.array([self._scores(i) for i in components])
            columns, ranks = found[b].values[pairs], found[b].ranks[pairs]
            tests.append(
                RowwiseTests(pairs, (b,), columns, scores, ranks, self._freedom[[b] * len(pairs)])
            )
        for h, places in stacked.items():
            own = self._live_components(h)
            tests.append(self._stacked_rows(own, np.array(places), found))
        return tests

    def _stacked_rows(
        self, own: list[int], pairs: Indices, found: dict[int, TermResiduals]
    ) -> RowwiseTests:
        blocks = self._layout.block_of[own]
        residuals = [TermResiduals._make(each[pairs] for each in found[b]) for b in blocks]
        mixers, shares, ranks, freedom = self._stack(blocks, residuals)
        columns = [mixer @ each.values for mixer, each in zip(mixers, residuals, strict=True)]
        scores = [s[:, None, None] * self._scores(i) for s, i in zip(shares, own, strict=True)]
        stacks = np.concatenate(columns, axis=2), np.concatenate(scores, axis=2)
        return RowwiseTests(pairs, tuple(blocks.tolist()), *stacks, ranks, freedom)

    def _scores(self, component: int) -> Floats:
        return self._whiteners[component].T @ self._vectors[self._layout.block_of[component]].T


def times(values: Floats, matrix: Floats) -> Floats:
    """Multiply along the last axis in one product, which is quicker than one for each term."""
    return (values.reshape(-1, len(matrix)) @ matrix).reshape(*values.shape[:2], matrix.shape[1])


def _contrasted(
    block: TableBlock, span: Span, scores: Sequence[Floats], contrasts: Sequence[Floats]
) -> Floats:
    """Contrast each experiment's scores, and make each orthogonal to those before it, or zero."""
    raw = np.vstack([contrasts[k].T @ scores[k] for k in block.experiments])
    vectors, start = block.weighted(span, raw.T).T.copy(), 0
    for k in block.experiments:
        own = vectors[start : (start := start + contrasts[k].shape[1])]
        for c, vector in enumerate(own):
            if c:
                vector -= (own[:c] @ vector) @ own[:c]
            square = vector @ vector
            vector *= square**-0.5 if square > _SAME_SCORES * block.n_rows else 0.0
    return vectors.T


def _whitener(vectors: Floats, is_live: Floats, component: Component) -> Floats:
    """Return the map from a block's `vectors` to an orthonormal basis of one component."""
    selector = component.selector
    chosen = selector if is_live.all() else selector[:, is_live @ selector > 0]
    if not (component.mixes_experiments and chosen.size):
        return chosen
    own = vectors @ chosen
    whitener, _ = whitening(own.T @ own, _SAME_SCORES)
    return chosen @ whitener[whitener.any(axis=1)].T
