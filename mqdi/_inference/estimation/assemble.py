"""From the experiments' refits to all estimates with their covariance."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mqdi._arrays import Floats, Indices
from mqdi._inference.estimates import ClusteredRows, CovarianceBlock, Estimates, ExperimentEstimates
from mqdi._inference.estimation import densities
from mqdi._inference.estimation.blocks import DependentRefits
from mqdi._inference.estimation.refit import Refit
from mqdi._inference.estimation.sandwich import CovarianceEstimate
from mqdi._inference.estimation.wide_factor import fitted_levels
from mqdi._statistics.sandwich import FULL_LEVERAGE, leverage_axes, n_cosines
from mqdi._statistics.scales import winsorised_scale


def assemble(
    refits: Sequence[Refit],
    blocks: Sequence[DependentRefits],
    covariances: Sequence[CovarianceEstimate],
    method: str,
    n_resamples: int,
) -> Estimates:
    """Gather the estimates of all `refits`. Those that are in no block get none."""
    sizes = [len(each.levels) * len(each.coding.names) for each in refits]
    pairs = zip(refits, np.cumsum(sizes), sizes, strict=True)
    places = {each: np.arange(end - size, end) for each, end, size in pairs}
    found, placed = {}, []
    for block, covariance in zip(blocks, covariances, strict=True):
        for k, each in enumerate(block.refits):
            found[each] = _estimated(block, k, covariance)
        own = np.concatenate([places[each] for each in block.refits])
        placed.append(CovarianceBlock(own, covariance.reported, covariance.stabilised))
    experiments = [found.get(each) or _not_estimated(each) for each in refits]
    return Estimates(
        experiments, placed, n_resamples if method == "boot" else None, method == "smooth"
    )


def _estimated(
    block: DependentRefits, k: int, covariance: CovarianceEstimate
) -> ExperimentEstimates:
    refit, independence, rows = block.refits[k], block.independence, None
    unknown = refit.coding.unidentified
    if block.has_clusters:
        clusters = independence.units[k]
        unknown = np.hstack([unknown, _lone_directions(refit, clusters)])
        loadings = refit.orthonormal * np.sqrt(refit.weights)[:, None] @ refit.orthonormal_to_user.T
        share = len(np.unique(clusters)) / independence.n_units
        series_df = max(share * n_cosines(independence.n_units), 1.0)
        rows = ClusteredRows(loadings, clusters, series_df if independence.is_serial else np.inf)
    unmeasured = [np.hstack([unknown, refit.directions(each)]) for each in covariance.flat[k]]
    spreads = np.array([_residual_scale(each, refit.weights) for each in refit.residuals])
    centre = np.zeros(len(refit.coding.names))
    centre[0] = refit.response_centre * refit.coding.has_intercept
    values = np.nan_to_num(refit.fits.coefficients @ refit.to_user.T + centre)
    least_squares = (refit.weights * refit.response) @ refit.orthonormal
    return ExperimentEstimates(
        name=refit.name,
        levels=refit.levels,
        coding=refit.coding,
        values=values,
        n_rows=refit.n_rows,
        residual_df=refit.n_rows - refit.n_parameters,
        unmeasured=unmeasured,
        density_df=densities.density_df(refit) / covariance.density_noise,
        working_variances=np.outer(spreads**2, np.sum(refit.orthonormal_to_user**2, axis=1)),
        rows=rows,
        hidden_levels=tuple(np.flatnonzero(refit.is_hidden).tolist()),
        least_squares=None
        if refit.censoring
        else refit.orthonormal_to_user @ least_squares + centre,
        factor=fitted_levels(refit, values),
    )


def _lone_directions(refit: Refit, clusters: Indices) -> Floats:
    """Find the directions that one cluster decides alone, whose error nothing can measure."""
    rows = refit.orthonormal * np.sqrt(refit.weights)[:, None]
    found = [axes[values > FULL_LEVERAGE] for _, values, axes in leverage_axes(rows, clusters)]
    return refit.directions(np.vstack(found).T)


def _not_estimated(refit: Refit) -> ExperimentEstimates:
    n_levels, everything = len(refit.levels), np.eye(len(refit.coding.names))
    blank = np.zeros((n_levels, len(everything)))
    return ExperimentEstimates(
        name=refit.name,
        levels=refit.levels,
        coding=replace(refit.coding, unidentified=everything),
        values=blank,
        n_rows=refit.n_rows,
        residual_df=np.nan,
        unmeasured=[everything] * n_levels,
        density_df=np.full(n_levels, np.inf),
        working_variances=blank,
        rows=None,
    )


def _residual_scale(residuals: Floats, weights: Floats) -> float:
    is_off = np.abs(residuals) > 0
    return winsorised_scale(residuals[is_off], weights[is_off]) if is_off.any() else 0.0
