"""The variance of a score statistic that the squares of its units' summands show."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from mqdi._arrays import Floats, Indices
from mqdi._selection.blocks import Span, TableBlock
from mqdi._statistics.independence import sum_by_unit

_LARGEST_AUTOCORRELATION = 0.99


class ScoreVariance:
    """The units of one block's rows. It holds no predictors, so it can be sent to a worker.

    Parameters
    ----------
    units, counts : (n,)
        Each row's unit, and the number of copies that the unit stands for.
    times : (n,), or None unless the rows form a series
        Each row's place in time, which the rows of a group share.
    """

    def __init__(
        self, block: TableBlock, units: Indices, counts: Floats, times: Indices | None
    ) -> None:
        self._units, self._counts = np.unique(units, return_inverse=True)[1], counts
        self._times = None if times is None else np.unique(times, return_inverse=True)[1]
        # For each absorbed factor that crosses the units: its indicators, and each row's cell.
        self._crossing: list[tuple[Floats, Indices]] = []
        for codes in [] if block.absorption is None else block.absorption.codes:
            cells = np.unique(self._units * (codes.max() + 1) + codes, return_inverse=True)[1]
            if cells.max() >= len(np.unique(codes)):
                lengths = np.sqrt(np.bincount(codes, block.root**2))
                self._crossing.append((block.root / lengths[codes], cells))

    def variance_seen(self, columns: Floats, scores: Floats, span: Span) -> Floats:
        """Return the share of each test's variance that the units' squares show.

        It is relative to `columns` (B, d, n) of length one. The fit of the span absorbs some of
        the variance (Bell and McCaffrey, 2002), and some lies between neighbouring runs.
        """
        return self._left_by_fit(columns, span) * self._within_runs(columns, scores)

    def design_effects(self, columns: Floats, scores: Sequence[Floats], span: Span) -> Floats:
        """Divide the sandwich variance of `columns` with each set of `scores` by the normal one."""
        left, effects = self._left_by_fit(columns, span), np.ones((len(scores), len(columns)))
        for effect, own in zip(effects, scores, strict=True):
            seen = left * self._within_runs(columns, own[None])
            variance = self._squares(columns, own, self._units) / len(own)
            np.divide(span.freedom * variance, seen, out=effect, where=seen > 0)
        return effects

    def _left_by_fit(self, columns: Floats, span: Span) -> Floats:
        left = np.einsum("bdn,bdn->b", columns, columns)
        left -= self._squares(columns, span.basis.T, self._units)
        for indicators, cells in self._crossing:
            left -= self._squares(columns, indicators[None], cells)
        return np.maximum(left, 0)

    def _squares(self, columns: Floats, vectors: Floats, units: Indices) -> Floats:
        """Add up the squares of the products of `columns` and `vectors` (m, n) within each unit."""
        (count, n), n_units = vectors.shape, units.max() + 1
        if n_units == n:
            return (columns**2).sum(axis=1) @ ((vectors**2).sum(axis=0) / self._counts)
        places = (count * units[:, None] + np.arange(count)).ravel()
        entries = vectors.T.ravel(), places, count * np.arange(n + 1)
        sums = sparse.csc_array(entries, (count * n_units, n)) @ columns.reshape(-1, n).T
        return np.einsum("gc,gc->c", sums, sums).reshape(columns.shape[:2]).sum(axis=1)

    def _within_runs(self, columns: Floats, scores: Floats) -> Floats:
        """Return the share of an autoregression's long-run variance that lies within runs."""
        if self._times is None:
            return np.ones(len(columns))
        n_times = self._times.max() + 1
        rho: Any = 1.0
        for values in (columns, scores):
            sums = sum_by_unit(values.reshape(-1, len(self._times)).T, self._times, n_times)
            rho = rho * autocorrelation(sums.T.reshape(*values.shape[:2], n_times))
        rho, length = np.clip(rho, 0, _LARGEST_AUTOCORRELATION), n_times / (self._units.max() + 1)
        return 1 - 2 * rho * (1 - rho**length) / (length * (1 - rho**2))


def autocorrelation(values: Floats) -> Floats:
    """Return the mean correlation of neighbours in each set of centred series, (B, d, n)."""
    products = np.einsum("bdn,bdn->b", values[:, :, 1:], values[:, :, :-1])
    return products / np.maximum(np.einsum("bdn,bdn->b", values, values), 1e-300)
