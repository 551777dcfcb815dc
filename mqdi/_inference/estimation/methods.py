"""The ways to estimate the covariance, and which of them suits a model."""

from collections.abc import Iterator, Sequence

import numpy as np

from mqdi._inference.estimation.refit import Refit
from mqdi._inference.estimation.sandwich import kernel_covariance, quotient_covariance
from mqdi._inference.estimation.smoothing import smoothed_covariance
from mqdi._inference.estimation.windows import are_small

# The methods that need no resamples: the function of each, and what the notes call its densities.
SANDWICHES = {
    "nid": (quotient_covariance, "difference-quotient densities"),
    "ker": (kernel_covariance, "kernel densities"),
    "smooth": (smoothed_covariance, "the densities of a smoothed refit"),
}
METHODS = ("auto", *SANDWICHES, "boot")


def settle_method(method: str, refits: Sequence[Refit]) -> str:
    """Replace "auto" by a method that holds for these refits, and refuse one that cannot."""
    is_censored = any(each.censoring for each in refits)
    if method == "auto":
        return "smooth" if is_censored or any(map(_has_small_levels, refits)) else "nid"
    if is_censored and method in ("nid", "ker"):
        raise ValueError(
            f"method={method!r} does not allow for censoring. Leave method out, or pass 'boot'."
        )
    return method


def describe_method(method: str, refits: Sequence[Refit]) -> Iterator[str]:
    """Warn of densities that fail beside a factor of many small levels."""
    if method in ("nid", "ker") and any(map(_has_small_levels, refits)):
        harm = "far too small" if method == "nid" else "too large or too small"
        yield (
            f"The densities of method={method!r} fail beside a factor of many levels with few rows "
            f"each, so these standard errors can be {harm}. Leave method out."
        )


def _has_small_levels(refit: Refit) -> bool:
    if refit.absorption is None or refit.is_effect.any():
        return bool(refit.is_effect.any())
    sizes = np.concatenate(refit.absorption.level_weights, dtype=float)
    return bool(are_small(sizes, refit.levels, refit.n_rows).any())
