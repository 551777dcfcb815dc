"""The covariance of refits under random row weights."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from mqdi._inference.dependence import match_subjects
from mqdi._inference.refit import Refit
from mqdi._solver.problem import Floats

# A draw for a row of small weight can underflow, and the solver needs positive weights.
_LEAST_WEIGHT = 1e-12


def bootstrap_covariance(
    refits: Sequence[Refit], is_paired: bool, n_resamples: int, rng: np.random.Generator
) -> Floats:
    """Return the covariance of all estimates, by experiment, level and term, in users' units."""
    groups = [refits] if is_paired else [[each] for each in refits]
    return linalg.block_diag(*(_joint_covariance(group, n_resamples, rng) for group in groups))


def _joint_covariance(
    refits: Sequence[Refit], n_resamples: int, rng: np.random.Generator
) -> Floats:
    """Give each subject an exponential weight, the same in all these experiments.

    Unlike drawing rows, this never loses a rare predictor. A subject of weight w gets the sum of
    w such draws, which is a gamma variable.
    """
    weights, places = match_subjects(refits)
    shifts = np.empty((n_resamples, sum(each.coefficients.size for each in refits)))
    for shift in shifts:
        drawn = np.maximum(rng.gamma(weights), _LEAST_WEIGHT)
        shift[:] = np.concatenate(
            [
                ((each.solve(each.levels, drawn[own]) - each.coefficients) @ each.to_user.T).ravel()
                for each, own in zip(refits, places, strict=True)
            ]
        )
    return np.atleast_2d(np.cov(shifts, rowvar=False))
