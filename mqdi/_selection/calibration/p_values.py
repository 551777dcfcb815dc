"""Turn score statistics into p-values that hold however the rows differ or depend on each other.

A permutation test allows for skewed predictors, but assumes exchangeable rows. A sign-flip test
allows each unit its own variance, but assumes symmetric summands. A term must pass both.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mqdi._arrays import Floats, Indices, Mask
from mqdi._selection.blocks import LARGEST_BATCH, Span, TableBlock
from mqdi._selection.calibration.normal import chi_square, log_tail
from mqdi._selection.calibration.permutations import permutation_information
from mqdi._selection.calibration.sign_flips import flipped_chi_square
from mqdi._selection.calibration.units import BlockUnits
from mqdi._selection.candidates import Candidates
from mqdi._statistics.independence import Independence

# Rows count as exchangeable where their unequal noise inflates variances by no more than this.
# Sign flips then only guard against a few odd columns, so their p-value is divided by the second.
MAX_VARIANCE_INFLATION, SIGN_FLIP_P_DIVISOR = 1.05, 4.0


class RowwiseTests(NamedTuple):
    """Some tests on the rows of one block, or of several, stacked.

    `columns` (B, d, n) and `scores` (B, m, n) are orthonormal, up to the columns' `ranks`. Each
    test adds to the statistic of one of the `pairs` of a hypothesis and a term.
    """

    pairs: Indices
    blocks: tuple[int, ...]
    columns: Floats
    scores: Floats
    ranks: Floats
    freedom: Floats

    def of_pairs(self, is_kept: Mask) -> "RowwiseTests":
        """Keep the tests of some pairs."""
        own = is_kept[self.pairs]
        return RowwiseTests(self.pairs[own], self.blocks, *(each[own] for each in self[2:]))


class NullDistribution:
    """The distribution of one study's statistics for terms without an effect.

    Attributes
    ----------
    is_plain
        Whether each experiment is a simple random sample, without censoring or fixed effects.
        Both of those give the rows' scores unequal variances.
    """

    def __init__(
        self,
        terms: Candidates,
        blocks: Sequence[TableBlock],
        independence: Independence,
        is_censored: bool,
    ) -> None:
        self._terms, self._blocks = terms, blocks
        has_fixed_effects = any(block.absorption is not None for block in blocks)
        self.is_plain = independence.is_simple and not (is_censored or has_fixed_effects)
        self.units = BlockUnits(blocks, independence)
        self._is_discrete: dict[tuple[int, int], bool] = {}
        self._row_noise: dict[int, tuple[Floats, float]] = {}

    def log_p(
        self, tests: list[RowwiseTests], terms: Indices, spans: Sequence[Span], limits: Floats
    ) -> Floats:
        """Return each pair's log p-value by permutation, and then its final one, (2, c).

        Where the first reaches its limit, the second is not worked out, and repeats it.
        """
        statistics, df = self._by_permutation(tests, len(terms))
        permuted = log_tail(statistics, df)
        blocks: dict[int, list[int]] = defaultdict(list)
        for each in tests:
            for pair in each.pairs[permuted[each.pairs] < limits[each.pairs]].tolist():
                blocks[pair] += each.blocks
        is_simple, is_checked = np.zeros((2, len(terms)), bool)
        for pair, own in blocks.items():
            is_linked = self.units.links_blocks and len(own) > 1
            is_simple[pair] = self.is_plain and not is_linked
            is_checked[pair] = not (is_simple[pair] and self._is_discrete_in_all(terms[pair], own))
        if not is_checked.any():
            return np.array([permuted, permuted])
        if not is_checked.all():
            tests = [each.of_pairs(is_checked) for each in tests if is_checked[each.pairs].any()]
        checked = self._by_sign_flips(tests, spans, len(terms))
        if is_simple.any():
            overall, by_others = self._inflation(tests, len(terms))
            are_exchangeable = overall <= MAX_VARIANCE_INFLATION
            checked[is_simple & are_exchangeable] -= np.log(SIGN_FLIP_P_DIVISOR)
            if (differ := is_simple & ~are_exchangeable).any():
                deflated = log_tail(statistics / np.maximum(by_others, 1), df)
                checked[differ] = np.maximum(checked, deflated)[differ]
        return np.array([permuted, np.where(is_checked, np.maximum(permuted, checked), permuted)])

    def are_exchangeable(self, block: int, scores: Floats) -> bool:
        """Tell whether unequal noise in a block's rows leaves the `scores`, (n, m), uninflated."""
        return self.is_plain and (self._noise(block)[0] @ scores**2).max() <= MAX_VARIANCE_INFLATION

    def _noise(self, block: int) -> tuple[Floats, float]:
        if block not in self._row_noise:
            self._row_noise[block] = _row_noise(self._blocks[block], self._terms)
        return self._row_noise[block]

    def _by_permutation(self, tests: list[RowwiseTests], n_pairs: int) -> tuple[Floats, Floats]:
        """Return chi-squares and their degrees of freedom, over all orders of each block's rows."""
        if not tests:
            return np.zeros(n_pairs), np.zeros(n_pairs)
        found = []
        for each in tests:
            information = permutation_information(each.columns, each.scores, self._counts(each))
            dimensions = np.full(len(information), each.scores.shape[1])
            found.append((each.pairs, information, each.ranks, dimensions, each.freedom))
        pairs, information, ranks, dimensions, freedom = map(np.hstack, zip(*found, strict=True))
        statistics = chi_square(information, ranks, dimensions, freedom)
        return _totals(pairs, statistics, n_pairs), _totals(pairs, ranks * dimensions, n_pairs)

    def _by_sign_flips(
        self, tests: list[RowwiseTests], spans: Sequence[Span], n_pairs: int
    ) -> Floats:
        """Return log p-values over all signs of the units' summands."""
        statistics, df, n_units = np.zeros((3, n_pairs))
        linked: dict[int, list[tuple[Floats, Indices, float]]] = defaultdict(list)
        for each in tests:
            products = each.columns[:, :, None] * each.scores[:, None]
            products = products.reshape(len(products), -1, products.shape[3])
            sums, labels = self.units.add_up(products, each.blocks)
            counts, seen = self.units.counts[labels], self._variance_seen(each, spans)
            if self.units.links_blocks:
                for pair, own, share in zip(each.pairs, sums / counts, seen, strict=True):
                    if own.any():
                        linked[pair].append((own, labels, share))
            else:
                chi_squares, ranks = flipped_chi_square(sums / counts, counts)
                statistics[each.pairs] += chi_squares * seen
                df[each.pairs] += ranks
                n_units[each.pairs] += counts.sum()
        for pair, parts in linked.items():
            statistics[pair], df[pair], n_units[pair] = self._flipped_together(parts)
        # The observed signs and their opposites are two of all the choices.
        return np.maximum(log_tail(statistics, df), np.log(2) * np.minimum(1 - n_units, 0))

    def _flipped_together(self, parts: list[tuple[Floats, Indices, float]]) -> tuple[float, ...]:
        """Test the summands of blocks that share units, and so are not independent."""
        summands, labels, seen = zip(*parts, strict=True)
        units = np.unique(np.concatenate(labels))
        joint = [np.zeros((len(each), len(units))) for each in summands]
        for target, own, places in zip(joint, summands, labels, strict=True):
            target[:, units.searchsorted(places)] = own
        counts = self.units.counts[units]
        (statistic,), (df,) = flipped_chi_square(np.vstack(joint)[None], counts)
        return statistic * float(np.mean(seen)), df, counts.sum()

    def _variance_seen(self, tests: RowwiseTests, spans: Sequence[Span]) -> Floats:
        seen, end = np.zeros(len(tests.pairs)), 0
        for b in tests.blocks:
            rows = slice(end, end := end + len(spans[b].basis))
            columns, scores = tests.columns[:, :, rows], tests.scores[:, :, rows]
            seen += self.units.variances[b].variance_seen(columns, scores, spans[b])
        return seen / np.maximum(tests.ranks, 1)

    def _inflation(self, tests: list[RowwiseTests], n_pairs: int) -> Floats:
        """Return how far permutations understate the variance: for all columns, and for the others.

        Unlike a term's own variance, that of the others does not shrink by chance when the term
        is skewed. It is the genomic control of Devlin and Roeder (1999), taken from the rows.
        """
        sums = np.zeros((3, n_pairs))
        for each in tests:
            noise, widths = zip(*map(self._noise, each.blocks), strict=True)
            squares, counts = (each.scores**2).sum(axis=1), self._counts(each)
            overall, df = squares @ np.concatenate(noise), each.ranks * each.scores.shape[1]
            own = ((each.columns**2).sum(axis=1) * squares) @ (counts.sum() / counts)
            others = overall * each.ranks - (own - df) * each.ranks / max(*widths, 1)
            sums[:, each.pairs] += overall * each.ranks, others, df
        return sums[:2] / np.maximum(sums[2], 1)

    def _counts(self, tests: RowwiseTests) -> Floats:
        return np.concatenate([self._blocks[b].counts for b in tests.blocks])

    def _is_discrete_in_all(self, term: int, blocks: list[int]) -> bool:
        for b in blocks:
            if (b, term) not in self._is_discrete:
                columns = self._terms.columns_of(self._terms.including(frozenset(), [term]))
                self._is_discrete[b, term] = _is_discrete(self._blocks[b], columns)
            if not self._is_discrete[b, term]:
                return False
        return True


def _totals(pairs: Indices, values: Floats, n_pairs: int) -> Floats:
    return np.bincount(pairs, values, n_pairs).astype(float)


def _is_discrete(block: TableBlock, columns: Indices) -> bool:
    """Tell whether some columns are a factor, or one that mostly has its least or greatest value.

    Such a term cannot be noisier in some rows without being larger there. If it has no effect, the
    scores have one law at each of its values, and the permutation test is exact.
    """
    values = block.design.columns(columns + 1)
    if len(columns) == 1:
        ends = [block.counts @ (values[:, 0] == end) for end in (values.min(), values.max())]
        return bool(2 * max(ends) >= block.n_rows)
    codes = (values * np.sin(np.arange(1.0, len(columns) + 1) ** 2)).sum(axis=1)
    return len(np.unique(codes)) <= len(columns) + 1


def _row_noise(block: TableBlock, terms: Candidates) -> tuple[Floats, float]:
    """Return each row's mean square over all standardised terms, and their degrees of freedom."""
    squares = np.zeros(len(block.root))
    for batch in terms.batches(frozenset(), np.arange(len(terms.widths))):
        if batch.columns.shape[1] == 1 and not batch.main_effects.size:
            squares += block.design.row_squares(batch.columns[:, 0]) / block.n_rows
            continue
        for piece in batch.pieces(LARGEST_BATCH // len(squares)):
            rows = block.residualise(block.empty_span, piece).values
            squares += (rows**2).sum(axis=(0, 1)) / block.counts
    width = float(block.counts @ squares)
    return squares * block.n_rows / max(width, 1), width
