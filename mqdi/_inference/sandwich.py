"""The covariance of Theorem 2, as a factor for each experiment around their scores' correlation."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from mqdi._inference.dependence import bridge_root, score_correlation
from mqdi._inference.refit import Refit
from mqdi._messages import listing
from mqdi._solver.problem import Floats

# Below this ratio of eigenvalues, the rows with a positive density do not span the terms.
_SINGULAR = 1e-12


def sandwich_covariance(
    refits: Sequence[Refit], densities: Sequence[Floats], is_paired: bool
) -> Floats:
    """Return the covariance of all estimates, by experiment, level and term, in users' units."""
    factors = [_factor(*pair) for pair in zip(refits, densities, strict=True)]
    if not is_paired:
        return linalg.block_diag(*(factor @ factor.T for factor in factors))
    outer = linalg.block_diag(*factors)
    covariance = outer @ score_correlation(refits) @ outer.T
    return (covariance + covariance.T) / 2


def _factor(refit: Refit, densities: Floats) -> Floats:
    """Return a matrix whose product with its own transpose is one experiment's covariance.

    In orthonormal columns Q, the block of levels s and t is (min(s, t) - st) / (Q'F_s Q Q'F_t Q).
    """
    columns = refit.orthonormal
    to_user = refit.to_user @ np.linalg.inv(refit.triangle)
    blocks = []
    for level, density, root in zip(
        refit.levels, densities, bridge_root(refit.levels), strict=True
    ):
        curvature, axes = np.linalg.eigh((columns.T * (refit.weights * density)) @ columns)
        if (is_flat := curvature <= _SINGULAR * curvature[-1]).any():
            terms = refit.terms_along(np.linalg.solve(refit.triangle, axes[:, is_flat]))
            raise ValueError(
                f"The response's density cannot be estimated at {refit.describe_cell(level)}: "
                f"too few rows with distinct values near that quantile bear on {listing(terms)}. "
                "Try another method ('ker' needs fewer rows than 'nid', and 'boot' no density), "
                "a level nearer the middle, or a model without rare predictors."
            )
        blocks.append(np.kron(root, to_user @ (axes / curvature) @ axes.T))
    return np.vstack(blocks)
