"""What all fits in R share: R is given the solver's well-scaled columns, not the user's own."""

import contextlib
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from mqdi._arrays import Floats
from mqdi._estimators.base import CellFits, QuantileModel
from mqdi._estimators.keywords import DataKeywords
from mqdi._fitting.coding import penalised_problem
from mqdi._inputs.options import Options
from mqdi._inputs.study import Study
from mqdi._messages import listing
from mqdi._solver.problem import Problem
from mqdi._solver.solution import decode
from mqdi.rbridge._errors import RError


@dataclass(eq=False, repr=False, kw_only=True)
class RAdapter(QuantileModel, DataKeywords):
    """An estimator that is fitted in R. A subclass has an `alpha`, and implements `_fit_in_r`."""

    _needs_memory = True

    fit_intercept: bool = True
    standardize: bool = True
    experiment_weights: Any = None
    penalty_factor: Any = None

    def _fit_in_r(self, study: Study, options: Options, problem: Problem) -> Floats:
        """Return the (C, 1 + p) coefficients of the designs' columns."""
        raise NotImplementedError

    def _fit_cells(self, study: Study, options: Options, problem: Problem) -> CellFits:
        if problem.censoring is not None or problem.absorbs:  # R would silently ignore them.
            what = "fixed effects (|)" if problem.absorbs else "a censored response"
            raise ValueError(
                f"{type(self).__name__} cannot fit {what}. Use MultiQuantileRegressor, and check "
                "it against quantreg with mqdi.rbridge.compare."
            )
        if not np.array_equal(self.alpha, 0):
            problem = penalised_problem(study, options, problem)
        fits, self._coded_slopes = in_user_units(problem, self._fit_in_r(study, options, problem))
        return fits


def in_user_units(problem: Problem, coefficients: Floats) -> tuple[CellFits, Floats | None]:
    """Unscale (C, 1 + p) coefficients of the designs' columns, and decode them.

    If the problem was recoded, the slopes of its own columns come too.
    """
    slopes, intercepts = [], []
    for k, row in zip(problem.cell_experiments, coefficients, strict=True):
        each = problem.experiments[k]
        slopes.append(row[1:] * each.scale / each.design.scale)
        intercepts.append(each.centre + each.scale * row[0] - slopes[-1] @ each.design.centre)
    if problem.experiments[0].decoding is None:
        return CellFits(np.array(slopes), np.array(intercepts)), None
    decoded, (constants,) = decode(problem, sparse.csr_array(slopes), np.array([intercepts]))
    return CellFits(decoded.toarray(), constants), np.array(slopes)


@contextlib.contextmanager
def naming(package: str, experiments: Sequence[Hashable]) -> Iterator[None]:
    """Say which experiments an error of R's came from."""
    try:
        yield
    except RError as error:
        which = f"experiment{'s' * (len(experiments) > 1)} {listing(experiments)}"
        raise RError(f"{package} failed on {which}: {error}") from None
