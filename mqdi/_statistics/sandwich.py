"""Sandwich covariances of quantile regression estimates, with one function for each kind.

To first order, the error of a fit is its *bread*, the inverse Hessian of the expected loss, times
the sum of the rows' scores. The kinds differ in how they find the covariance of that sum: from
theory for independent rows, or from the *changes* that whole clusters make to the estimates.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft

from mqdi._arrays import Floats, Indices
from mqdi._statistics.contrasts import score_covariance_root
from mqdi._statistics.independence import sum_by_unit

# Up to rounding, a row or cluster of this leverage is fitted exactly in some direction.
FULL_LEVERAGE = 1 - 1e-9
# Below this ratio of eigenvalues, the rows with a positive density do not span the columns.
_SINGULAR = 1e-12


class Hessian(NamedTuple):
    """The second derivative, (r, r), of one fit's expected loss.

    Attributes
    ----------
    inverse_root : (r, r - any)
        Its product with its own transpose is the pseudo-inverse.
    flat : (r, any)
        The changes in the coefficients that no row with a density bears on.
    """

    inverse_root: Floats
    flat: Floats

    @property
    def inverse(self) -> Floats:
        """The pseudo-inverse, which is the bread of the sandwich."""
        return self.inverse_root @ self.inverse_root.T


def factor_hessian(matrix: Floats) -> Hessian:
    """Factor a Hessian, which may be singular. Its columns should be on one scale."""
    curvatures, axes = np.linalg.eigh(matrix)
    is_flat = curvatures <= _SINGULAR * curvatures.max(initial=0)
    return Hessian(axes[:, ~is_flat] / np.sqrt(curvatures[~is_flat]), axes[:, is_flat])


def cross_product(columns: Floats, weights: Floats) -> Floats:
    """Return X'WX, for weights that are not negative."""
    weighted = columns * np.sqrt(weights)[:, None]
    return weighted.T @ weighted


def independent_covariance(
    breads: Sequence[Sequence[Floats]], levels: Sequence[Floats], correlation: Floats | None
) -> Floats:
    """Return the covariance of the fits to independent subjects, by response and level.

    Each of the `breads`, (d, r), acts on the scores of orthonormal columns. Within a response, the
    block of the levels s and t is min(s, t) - st times the product of their breads. Several
    responses need the `correlation` of their whitened scores.
    """
    roots = [_covariance_root(*pair) for pair in zip(breads, levels, strict=True)]
    if correlation is None:
        return roots[0] @ roots[0].T
    ends = np.cumsum([each.shape[1] for each in roots])[:-1]
    for _ in range(2):
        pairs = zip(roots, np.split(correlation, ends), strict=True)
        correlation = np.vstack([root @ piece for root, piece in pairs]).T
    return (correlation + correlation.T) / 2


def cluster_covariance(changes: Floats) -> Floats:
    """Return the covariance of d estimates, from the `changes` (G, d) by independent clusters."""
    return changes.T @ changes


def cosine_covariance(changes: Floats) -> Floats:
    """Return the equal-weighted cosine estimate, from the `changes` (G, d) in time order."""
    count = n_cosines(len(changes))
    cosines = fft.dct(changes, axis=0, norm="ortho")[1 : 1 + count]
    return cosines.T @ cosines * (len(changes) / count)


def n_cosines(n_periods: int) -> int:
    """Return the number that Lazarus, Lewis, Stock and Watson (2018) recommend."""
    return max(int(0.4 * n_periods ** (2 / 3)), 1)


def jackknife_sums(rows: Floats, sums: Floats, clusters: Indices) -> Floats:
    """Multiply each cluster's summed score, (G, r), by the inverse Hessian of the other clusters.

    The cross-product of `rows`, (n, r), is the whole Hessian, and must be the identity. The result
    is the one-step jackknife, known as CR3.
    """
    return sums + _along_leverages(rows, sums, clusters, lambda left: 1 / left - 1)


def bias_reduced_scores(rows: Floats, scores: Floats, clusters: Indices) -> Floats:
    """Restore what fitting the orthonormal `rows`, (n, r), took from the `scores`, (M, n).

    Their sums by cluster then have unbiased squares, were the rows independent. This is CR2, of
    Bell and McCaffrey (2002).
    """
    n_clusters = 1 + int(clusters.max())
    sums = np.array([sum_by_unit(rows * each[:, None], clusters, n_clusters) for each in scores])
    shifts = _along_leverages(rows, sums, clusters, lambda left: 1 / (left + np.sqrt(left)))
    return scores + np.array([np.einsum("nr,nr->n", rows, each[clusters]) for each in shifts])


def leverage_axes(rows: Floats, clusters: Indices) -> Iterator[tuple[Indices, Floats, Floats]]:
    """Yield clusters of one size at a time, with the eigenpairs of their rows' cross-products.

    For g clusters and r columns, the eigenvalues are (g, any) and their vectors (g, any, r).
    """
    order, sizes = np.argsort(clusters, kind="stable"), np.bincount(clusters)
    starts = sizes.cumsum() - sizes
    for size in np.unique(sizes[sizes > 0]):
        own = np.flatnonzero(sizes == size)
        stacks = rows[order[starts[own, None] + np.arange(size)]]
        if size == 1:
            roots = np.linalg.norm(stacks, axis=2)
            axes = stacks / np.where(roots > 0, roots, 1.0)[:, :, None]
        else:
            _, roots, axes = np.linalg.svd(stacks, full_matrices=False)
        yield own, roots**2, axes


def _along_leverages(
    rows: Floats, sums: Floats, clusters: Indices, gain: Callable[[Floats], Floats]
) -> Floats:
    """Scale `sums`, (..., G, r), along each axis by a `gain` of one minus its leverage.

    An axis that one cluster decides alone gets zero.
    """
    scaled = np.zeros_like(sums)
    for own, leverages, axes in leverage_axes(rows, clusters) if rows.size else ():
        is_shared = leverages <= FULL_LEVERAGE
        gains = is_shared * gain(np.where(is_shared, 1 - leverages, 1.0))
        along = gains * np.einsum("gar,...gr->...ga", axes, sums[..., own, :])
        scaled[..., own, :] = np.einsum("...ga,gar->...gr", along, axes)
    return scaled


def _covariance_root(breads: Sequence[Floats], levels: Floats) -> Floats:
    blocks = np.einsum("ms,mdr->mdsr", score_covariance_root(levels), breads)
    return blocks.reshape(len(levels) * len(breads[0]), -1)
