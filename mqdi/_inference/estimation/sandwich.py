"""Sandwich covariances of a block's estimates, by experiment, level and column, in users' units."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mqdi._arrays import Floats, Indices
from mqdi._inference.estimation import densities
from mqdi._inference.estimation.blocks import DependentRefits
from mqdi._inference.estimation.densities import Linearisation, linearise
from mqdi._inference.estimation.pairing import score_correlation
from mqdi._inference.estimation.refit import Refit
from mqdi._inputs.memory import require_memory
from mqdi._statistics import sandwich
from mqdi._statistics.independence import sum_by_unit


class CovarianceEstimate(NamedTuple):
    """What a method finds for one block.

    Attributes
    ----------
    reported, stabilised
        As in `CovarianceBlock`.
    flat : (r, any), by experiment and level
        The changes in the coefficients of the orthonormal columns whose error is unknown.
    n_crossings
        The number of difference quotients that give no density.
    density_noise
        How many times as noisy a slope's Hessian is as the mean of the densities.
    """

    reported: Floats
    stabilised: Floats
    flat: Sequence[Sequence[Floats]]
    n_crossings: int = 0
    density_noise: float = 1.0


def quotient_covariance(block: DependentRefits) -> CovarianceEstimate:
    """Estimate the densities by difference quotients: the method "nid"."""
    pairs = [(each, densities.quantile_spacings(each)) for each in block.refits]
    choices = [[densities.stabilised_quotient(*pair) for pair in pairs]]
    if not block.has_clusters:
        choices.insert(0, [densities.difference_quotient(*pair) for pair in pairs])
    n_crossings = sum(int(np.count_nonzero(each == 0)) for each in choices[0])
    return _given_densities(block, choices)._replace(n_crossings=n_crossings)


def kernel_covariance(block: DependentRefits) -> CovarianceEstimate:
    """Estimate the densities by a kernel at the residuals: the method "ker"."""
    return _given_densities(block, [[densities.powell_kernel(each) for each in block.refits]])


def covariance_of_changes(block: DependentRefits, changes: Iterable[Floats]) -> Floats:
    """Return the covariance from what each unit does to each cell's estimates, (U, d)."""
    width = sum(len(each.levels) * len(each.coding.names) for each in block.refits)
    require_memory(2 * block.independence.n_units * width, "The clusters' scores")
    is_serial = block.independence.is_serial
    covariance = sandwich.cosine_covariance if is_serial else sandwich.cluster_covariance
    return covariance(np.hstack(list(changes)))


def _given_densities(
    block: DependentRefits, choices: Sequence[Sequence[Floats]]
) -> CovarianceEstimate:
    """Form the covariance for each choice of densities. The first is the one to report."""
    refits, independence = block
    is_paired = len(refits) > 1 and not block.has_clusters
    correlation = score_correlation(block) if is_paired else None
    covariances, flats = [], []
    for choice in choices:
        cells = [
            [linearise(r, each) for each in own] for r, own in zip(refits, choice, strict=True)
        ]
        flats.append([[cell.hessian.flat for cell in own] for own in cells])
        if block.has_clusters:
            parts = zip(refits, cells, independence.units, strict=True)
            changes = (c for part in parts for c in _jackknife(*part, independence.n_units))
            covariances.append(covariance_of_changes(block, changes))
            continue
        breads = [[_bread(r, cell) for cell in own] for r, own in zip(refits, cells, strict=True)]
        levels = [each.levels for each in refits]
        covariances.append(sandwich.independent_covariance(breads, levels, correlation))
    return CovarianceEstimate(covariances[0], covariances[-1], flats[0])


def _bread(refit: Refit, cell: Linearisation) -> Floats:
    bread = refit.orthonormal_to_user @ cell.hessian.inverse
    if refit.absorption is None:
        return bread
    # Centred by the densities, the columns are no longer orthonormal.
    return bread @ np.linalg.cholesky(sandwich.cross_product(cell.columns, refit.weights))


def _jackknife(
    refit: Refit, cells: Sequence[Linearisation], units: Indices, n_units: int
) -> Iterator[Floats]:
    """Yield how far leaving out each unit would move each cell's estimates, by one Newton step."""
    n_present = len(np.unique(units))
    for cell, scores in zip(cells, refit.rank_scores, strict=True):
        root = cell.hessian.inverse_root
        columns = cell.columns @ root
        sums = sum_by_unit(columns * (refit.weights * scores)[:, None], units, n_units)
        rows = columns * np.sqrt(refit.weights * cell.densities)[:, None]
        changes = sandwich.jackknife_sums(rows, sums, units) @ (refit.orthonormal_to_user @ root).T
        yield changes * np.sqrt((n_present - 1) / n_present)
