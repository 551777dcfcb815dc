"""Each row's density at its fitted quantile: quantreg's two estimates, and a steadier one."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from mqdi._arrays import Floats
from mqdi._inference.estimation.refit import Refit
from mqdi._inference.estimation.windows import normal_density
from mqdi._statistics.sandwich import Hessian, cross_product, factor_hessian
from mqdi._statistics.scales import silverman_scale

# quantreg takes this from each difference of quantiles, in the response's own units, so that a
# row fitted exactly at both levels gets no weight.
_QUANTREG_MARGIN = float(np.sqrt(np.finfo(float).eps))
# Beside a response of size one, the margin must stay above rounding and below real differences.
_MARGIN_RANGE = (1e-11, 1e-5)


class Linearisation(NamedTuple):
    """A cell's error is about its inverse `hessian` times the sum of scores times `columns`."""

    columns: Floats
    densities: Floats
    hessian: Hessian


def linearise(refit: Refit, densities: Floats) -> Linearisation:
    """Linearise one cell in the orthonormal columns, given its rows' densities."""
    columns = refit.demean(refit.orthonormal, densities)
    hessian = factor_hessian(cross_product(columns, refit.weights * densities))
    return Linearisation(columns, densities, hessian)


def density_df(refit: Refit) -> Floats:
    """Return the degrees of freedom of a chi-squared as noisy as each level's squared sparsity."""
    masses, n_free = refit.window_masses, refit.n_observed - refit.n_effects
    return max(n_free, 1) * masses / (2 - 2 * masses)


def quantile_spacings(refit: Refit) -> Floats:
    """Return each row's distance, (M, n), between the fits just above and below each level."""
    widths = refit.window_masses / 2
    around = np.concatenate([refit.levels + widths, refit.levels - widths])
    coefficients, residuals, _ = refit.solve(around, refit.weights)
    # Residuals hold any absorbed effects too, but lose digits where a response is wild.
    above, below = np.split(-residuals if refit.absorption else coefficients @ refit.columns.T, 2)
    margin = np.clip(_QUANTREG_MARGIN / refit.response_scale, *_MARGIN_RANGE)
    return np.maximum(above - below - margin, 0)


def difference_quotient(refit: Refit, spacings: Floats) -> Floats:
    """Return Hendricks and Koenker's densities, (M, n): zero where the two fits meet or cross."""
    return _divide(refit.window_masses[:, None], spacings)


def stabilised_quotient(refit: Refit, spacings: Floats) -> Floats:
    """Return the same densities, with each spacing's sampling variance added to its square.

    A spacing that is near zero by chance gives its row a huge density, and so some combination of
    the coefficients a tiny variance. One coefficient seldom meets it; a joint test seeks it out.
    """
    densities = np.empty_like(spacings)
    masses, leverages = refit.window_masses, np.sum(refit.orthonormal**2, axis=1)
    for m, (spacing, mass) in enumerate(zip(spacings, masses, strict=True)):
        # The variance needs densities itself, and so starts from those of a constant spacing.
        sparsity = np.average(spacing, weights=refit.weights) / mass
        variances = mass * (1 - mass) * sparsity**2 * leverages
        pilot = linearise(refit, _divide(mass, np.sqrt(spacing**2 + variances)))
        variances = mass * (1 - mass) * np.sum((pilot.columns @ pilot.hessian.inverse) ** 2, axis=1)
        densities[m] = _divide(mass, np.sqrt(spacing**2 + variances))
    return densities


def powell_kernel(refit: Refit) -> Floats:
    """Estimate the densities, (M, n), by a normal kernel at the residuals.

    They are zero in a cell whose residuals have no spread.
    """
    widths = refit.window_masses / 2
    spreads = np.array([silverman_scale(each, refit.weights) for each in refit.residuals])
    bandwidths = spreads * (ndtri(refit.levels + widths) - ndtri(refit.levels - widths))
    bandwidths = np.where(bandwidths > 0, bandwidths, np.inf)[:, None]
    return normal_density(refit.residuals / bandwidths) / bandwidths


def _divide(masses: Floats, spacings: Floats) -> Floats:
    return masses / np.where(spacings > 0, spacings, np.inf)
