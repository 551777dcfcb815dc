"""The covariance of rank scores across quantile levels, and the contrasts that combine them."""

import functools
from typing import Literal

import numpy as np
from scipy import linalg, special

from mqdi._arrays import Floats

LOCATION, SPREAD = 0, 1
# Location, spread, skewness and tail weight. Finer detail costs more power than it finds.
N_SHAPES = 4


def score_covariance(levels: Floats) -> Floats:
    """Return min(s, t) - st, the covariance of one row's rank scores at some levels."""
    return np.minimum.outer(levels, levels) - np.outer(levels, levels)


def score_covariance_root(levels: Floats) -> Floats:
    """Return a matrix whose product with its own transpose is `score_covariance`."""
    variances, axes = np.linalg.eigh(score_covariance(levels))
    return axes * np.sqrt(np.maximum(variances, 0))


def whitening(covariances: Floats, least: Floats | float) -> tuple[Floats, Floats]:
    """Return the maps to uncorrelated unit variances, (..., d, d), and their ranks.

    A direction whose variance is not above `least` gets a row of zeros.
    """
    if covariances.shape[-1] == 1:  # The usual case, in which LAPACK's wrapper is the main cost.
        variances, axes = covariances[..., 0], np.ones(covariances.shape)
    else:
        variances, axes = np.linalg.eigh(covariances)
    is_real = variances > least
    factors = np.where(is_real, variances, np.inf) ** -0.5
    return factors[..., None] * axes.swapaxes(-1, -2), is_real.sum(axis=-1, dtype=float)


def efficient_contrasts(levels: Floats, changes: Floats) -> Floats:
    """Return uncorrelated contrasts of the rank scores, (M, min(M, C)), each of variance one.

    Column c best detects that the mean scores move by ``changes[:, c]``, among the contrasts that
    the changes before it do not move.
    """
    root = np.linalg.cholesky(score_covariance(levels))
    axes, triangle = np.linalg.qr(linalg.solve_triangular(root, changes, lower=True))
    return linalg.solve_triangular(root.T, axes * np.where(triangle.diagonal() < 0, -1, 1))


def shape_contrasts(levels: Floats, errors: Literal["normal", "logistic"] = "normal") -> Floats:
    """Return the efficient contrasts for location, spread, skewness and tail weight.

    A change of h(z) in the quantile z moves the mean rank score by the density times h(z), and
    here h is 1, z, z^2 and z^3. Other errors than those named cost some power, but no validity.
    The logistic law gives Wilcoxon's scores, which lose least under heavy tails.
    """
    return _shape_contrasts(tuple(levels.tolist()), errors).copy()


@functools.lru_cache
def _shape_contrasts(given: tuple[float, ...], errors: str) -> Floats:
    levels = np.array(given)
    if errors == "normal":
        z = special.ndtri(levels)
        density = np.exp(-z * z / 2)
    else:
        z, density = special.logit(levels), levels * (1 - levels)
    return efficient_contrasts(levels, density[:, None] * z[:, None] ** np.arange(N_SHAPES))
