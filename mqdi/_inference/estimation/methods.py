"""The ways to estimate the covariance, and which of them suits a model."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mqdi._inference.estimation.blocks import DependentRefits
from mqdi._inference.estimation.refit import Refit
from mqdi._inference.estimation.sandwich import (
    CovarianceEstimate,
    kernel_covariance,
    quotient_covariance,
)
from mqdi._inference.estimation.smoothing import smoothed_covariance
from mqdi._inference.estimation.windows import are_small


class Sandwich(NamedTuple):
    """A method that needs no resamples: its words in the notes, and its function."""

    description: str
    estimate: Callable[[DependentRefits], CovarianceEstimate]


SANDWICHES = {
    "nid": Sandwich("the sandwich, with difference-quotient densities", quotient_covariance),
    "ker": Sandwich("the sandwich, with kernel densities", kernel_covariance),
    "smooth": Sandwich("the sandwich, with the densities of a smoothed refit", smoothed_covariance),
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
