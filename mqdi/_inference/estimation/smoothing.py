"""Standard errors from a smoothed refit: the method "smooth".

Each coefficient puts one row exactly on the fit. Beside a factor of many small levels, those rows
are so many that densities from the fit itself mean nothing, and the scores vary less than the
theory of large samples says. The Hessian of a slightly smoothed check loss, at its own minimum,
holds however few rows a level has. The scores' covariance is taken from the scores themselves,
which also serves for a censored response.
"""

import numpy as np
from scipy import linalg, special

from mqdi._arrays import Floats, Indices
from mqdi._inference.estimation.blocks import DependentRefits
from mqdi._inference.estimation.densities import Linearisation, linearise
from mqdi._inference.estimation.redistribution import redistribution_terms
from mqdi._inference.estimation.refit import Refit
from mqdi._inference.estimation.sandwich import CovarianceEstimate, covariance_of_changes
from mqdi._statistics import sandwich
from mqdi._statistics.absorption import Absorption
from mqdi._statistics.independence import sum_by_unit
from mqdi._statistics.quantiles import weighted_quantiles

# The smoothed fit starts from the exact one, and its Hessian hardly changes after so many steps.
_NEWTON_STEPS = 3
# A slope weighs the rows' densities by the squares of its predictor. That multiplies their noise by
# its kurtosis, which is 1 for a balanced indicator and 3 for a normal variable.
_DENSITY_NOISE = 2.0
# It bounds Newton's step in a level whose rows are all far from the fit.
_LEAST_CURVATURE = 1e-5
# A level's own spread and the common one count equally at this many residual degrees of freedom.
_PRIOR_DF = 4
# In those spreads, a residual counts for at most this many times the median size, or its inverse.
_LARGEST_RATIO = 5


def smoothed_covariance(block: DependentRefits) -> CovarianceEstimate:
    """Estimate the covariance from each unit's scores, and the Hessians of smoothed refits."""
    independence, changes = block.independence, []
    flat: list[list[Floats]] = []
    for refit, units in zip(block.refits, independence.units, strict=True):
        # A row of frequency weight w stands for w units, whose squares add up.
        copies = independence.counts[units]
        scores, extras = _restored_scores(refit, units, copies), redistribution_terms(refit)
        flat.append([])
        for m, mass in enumerate(refit.window_masses):
            columns, _, hessian = _linearise(refit, m, mass)
            terms = columns * scores[m, :, None] + extras[m]
            terms *= (refit.weights / np.sqrt(copies))[:, None]
            sums = sum_by_unit(terms, units, independence.n_units)
            changes.append(sums @ (refit.orthonormal_to_user @ hessian.inverse).T)
            flat[-1].append(np.hstack([hessian.flat, refit.lone_rows.T]))
    covariance = covariance_of_changes(block, changes)
    return CovarianceEstimate(covariance, covariance, flat, density_noise=_DENSITY_NOISE)


def _restored_scores(refit: Refit, units: Indices, copies: Floats) -> Floats:
    """Return the rank scores, (M, n), enlarged by as much as the fit has shrunk them (CR2)."""
    weights, scores = refit.weights / copies, refit.rank_scores
    for codes in () if refit.absorption is None else refit.absorption.codes:
        # A unit that holds some share of a level's rows has lost that share of its mean's variance.
        _, parts = np.unique(units * (codes.max() + 1) + codes, return_inverse=True)
        totals = np.bincount(parts, weights)[parts]
        shares = totals / np.bincount(codes, refit.weights)[codes]
        gains = np.where(shares > sandwich.FULL_LEVERAGE, 1.0, 1 - shares) ** -0.5 - 1
        sums = np.array([np.bincount(parts, weights * each)[parts] for each in scores])
        scores = scores + sums * (gains / totals)
    roots = np.sqrt(weights)
    rows = refit.orthonormal * roots[:, None]
    return sandwich.bias_reduced_scores(rows, scores * roots, units) / roots


def _linearise(refit: Refit, m: int, mass: float) -> Linearisation:
    is_off = refit.observed & (np.abs(refit.residuals[m]) > 0)
    if not is_off.any():  # The level is hidden, or the fit is exact.
        return linearise(refit, np.zeros(len(is_off)))
    # This kernel is as noisy as a window that holds the given mass of the rows off the fit.
    distances = np.abs(refit.residuals[m, is_off])
    window, median = weighted_quantiles(distances, refit.weights[is_off], np.array([mass, 0.5]))
    cell = linearise(refit, _smoothed_densities(refit, m, window / 3))
    if not refit.n_effects:
        return cell
    return _with_steady_levels(refit, cell, np.abs(refit.residuals[m]) / median)


def _smoothed_densities(refit: Refit, m: int, bandwidth: float) -> Floats:
    """Return the second derivative, row by row, of one cell's loss under a logistic kernel.

    Smoothing makes the fit a logistic regression of the rank scores, shifted to lie between zero
    and one, with the residuals as an offset. A censored row's score does not jump when the fit
    passes it, so it has no density.
    """
    weights, logits = refit.weights * refit.observed, refit.residuals[m] / bandwidth
    targets = refit.rank_scores[m] + 1 - refit.levels[m]

    def loss(logits: Floats) -> Floats:
        return np.logaddexp(0, logits) - targets * logits

    for remaining in range(_NEWTON_STEPS, -1, -1):
        shares = special.expit(logits)
        curvatures = shares * (1 - shares) + _LEAST_CURVATURE
        if remaining:
            step = refit.project((targets - shares) / curvatures, curvatures * refit.observed)
            while np.abs(step).max() > 1 and weights @ (loss(logits + step) - loss(logits)) > 0:
                step /= 2
            logits = logits + step
    return curvatures * refit.observed / bandwidth


def _with_steady_levels(refit: Refit, cell: Linearisation, sizes: Floats) -> Linearisation:
    """Keep the slopes' Hessian, but take the densities of the factor's levels from their spreads.

    A few rows cannot tell their level's density. Nor should such densities centre its predictors,
    since a noisy centre would add to the variance of the scores. `sizes` are the absolute
    residuals over their median.
    """
    weights = refit.weights
    spreads = refit.project(np.minimum(sizes, _LARGEST_RATIO), np.ones(len(sizes)))
    spreads = np.maximum(spreads / np.average(spreads, weights=weights), 1 / _LARGEST_RATIO)
    own_df = refit.n_rows / refit.n_effects - 1
    steady = (own_df + _PRIOR_DF) / (own_df * spreads + _PRIOR_DF)
    columns = refit.demean(refit.orthonormal, steady)
    if not refit.is_effect.any():
        return Linearisation(columns, steady, cell.hessian)
    # Their mean is that of the rows which the smoothed fit leaves free.
    masses = weights * cell.densities
    leverages = masses * np.sum((cell.columns @ cell.hessian.inverse_root) ** 2, axis=1)
    if refit.absorption is not None:
        leverages += Absorption(refit.absorption.codes, masses).leverages()
    steady *= (
        masses @ (1 - leverages) / (weights @ steady * (1 - refit.n_parameters / refit.n_rows))
    )
    matrix = sandwich.cross_product(columns, weights * steady)
    slopes = linalg.qr(refit.triangle[:, refit.is_effect])[0][:, refit.is_effect.sum() :]
    for inverse, sign in (np.linalg.inv(matrix), -1), (cell.hessian.inverse, 1):
        matrix += sign * slopes @ np.linalg.pinv(slopes.T @ inverse @ slopes) @ slopes.T
    hessian = sandwich.factor_hessian(matrix)
    return Linearisation(
        columns, steady, hessian._replace(flat=np.hstack([hessian.flat, cell.hessian.flat]))
    )
