"""One experiment, refitted without a penalty on the selected predictors."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from mqdi._inputs.options import Options
from mqdi._inputs.study import Study
from mqdi._messages import counted, listing, quote
from mqdi._results.frames import INTERCEPT
from mqdi._solver.problem import Experiment, Floats, Indices, Problem
from mqdi._solver.quantiles import typical_size
from mqdi._solver.scaling import scale_problem
from mqdi._solver.solve_path import fit_unpenalised

# Columns this close to dependent count as dependent, as in R's qr().
_SINGULAR = 1e-7
# A term takes part in a direction if its share of it is above rounding.
_INVOLVED = 1e-5
# The response has unit size, so a residual below this belongs to a row that is fitted exactly.
_EXACT = 1e-10


@dataclass(frozen=True, eq=False)
class Refit:
    """The n rows and d terms of one experiment, in units where all of them have size one.

    Attributes
    ----------
    terms
        The names of the intercept, if any, and of the predictors that can be estimated here.
    constant
        The names of the selected predictors that were measured here, but never vary.
    columns : (n, d)
    to_user : (d, d)
        Turns coefficients of `columns` into the user's units, up to `response_centre`.
    """

    name: Hashable
    terms: list[Hashable]
    constant: list[Hashable]
    levels: Floats
    columns: Floats
    response: Floats
    weights: Floats
    subjects: Indices
    to_user: Floats
    response_centre: float
    response_scale: float
    options: Options

    @property
    def n_rows(self) -> float:
        """The number of rows, with sample weights counted as repeats."""
        return float(self.weights.sum())

    @cached_property
    def coefficients(self) -> Floats:
        """The fit at each level, (M, d)."""
        return self.solve(self.levels, self.weights)

    @property
    def estimates(self) -> Floats:
        """The same in the user's units."""
        estimates = self.coefficients @ self.to_user.T
        estimates[:, 0] += self.response_centre
        return estimates

    @cached_property
    def residuals(self) -> Floats:
        """The residuals at each level, (M, n), with exact zeros where a row is interpolated."""
        residuals = self.response - self.coefficients @ self.columns.T
        return np.where(np.abs(residuals) > _EXACT, residuals, 0.0)

    @cached_property
    def triangle(self) -> Floats:
        """The triangular factor of the weighted columns, (d, d)."""
        return np.asarray(np.linalg.qr(self.columns * np.sqrt(self.weights)[:, None], mode="r"))

    @cached_property
    def orthonormal(self) -> Floats:
        """Columns with the same span, whose weighted cross-product is the identity."""
        return linalg.solve_triangular(self.triangle, self.columns.T, trans="T").T

    def solve(self, levels: Floats, weights: Floats) -> Floats:
        """Fit these rows at any levels, with any positive weights."""
        has_intercept = bool(self.options.fit_intercept)
        table = self.columns[:, int(has_intercept) :]
        problem = _problem(table, self.response, weights, levels, has_intercept)
        solution = fit_unpenalised(problem, self.options.n_threads)
        if not solution.converged.all():
            raise RuntimeError(f"The refit of experiment {quote(self.name)} found no optimum.")
        slopes = solution.coefficients(0)
        return np.column_stack([solution.intercepts[0], slopes]) if has_intercept else slopes

    def terms_along(self, directions: Floats) -> list[Hashable]:
        """Name the terms that take part in some directions, (d, any), of the coefficients."""
        shares = np.linalg.norm(directions, axis=1)
        return [self.terms[j] for j in np.flatnonzero(shares > _INVOLVED * shares.max())]

    def describe_cell(self, level: float) -> str:
        """Name one cell in a message."""
        return f"level {level:.4g} of experiment {quote(self.name)}"


def prepare_refit(study: Study, k: int, predictors: Indices, options: Options) -> Refit:
    """Scale the given predictors of experiment k, and refuse them if they identify no fit."""
    labels, has_intercept = study.labels, bool(options.fit_intercept)
    if labels.measured is not None:
        predictors = predictors[labels.measured[k, predictors]]
    table = study.tables[k][:, predictors]
    table = table if isinstance(table, np.ndarray) else table.toarray()
    (scaled,) = _problem(
        table, study.responses[k], study.row_weights[k], labels.levels[k], has_intercept
    ).experiments
    scaled = _in_typical_units(scaled)
    varies = scaled.design.spread > 0
    kept = np.concatenate([[has_intercept], varies])
    refit = Refit(
        name=labels.experiments[k],
        terms=[INTERCEPT] * has_intercept + labels.names(predictors[varies]),
        constant=labels.names(predictors[~varies]),
        levels=labels.levels[k],
        columns=scaled.design.matrix[:, kept],
        response=scaled.response,
        weights=study.row_weights[k],
        subjects=study.subjects[k],
        to_user=_unscaling(scaled)[np.ix_(kept, kept)],
        response_centre=scaled.centre,
        response_scale=scaled.scale,
        options=options,
    )
    if refit.terms:
        _require_identified(refit)
    return refit


def _problem(
    table: Floats, response: Floats, weights: Floats, levels: Floats, fit_intercept: bool
) -> Problem:
    return scale_problem(
        [table],
        [response],
        [weights],
        [levels],
        fit_intercept=fit_intercept,
        standardize=True,
        experiment_weights=np.ones(1),
        penalty_factor=np.ones(table.shape[1]),
    )


def _in_typical_units(scaled: Experiment) -> Experiment:
    """Give the response a median size of one, so that an outlier cannot distort the tolerances."""
    typical = typical_size(scaled.response)
    return replace(scaled, response=scaled.response / typical, scale=scaled.scale * typical)


def _unscaling(scaled: Experiment) -> Floats:
    design = scaled.design
    matrix = np.diag(np.concatenate([[1.0], 1 / design.scale]))
    matrix[0, 1:] = -design.centre / design.scale
    return scaled.scale * matrix


def _require_identified(refit: Refit) -> None:
    where, n_terms = f"experiment {quote(refit.name)}", len(refit.terms)
    wanted = f"{counted(n_terms, 'coefficient')} ({listing(refit.terms)})"
    if len(refit.response) <= n_terms:
        raise ValueError(
            f"Standard errors need more rows than coefficients, but {where} has "
            f"{counted(len(refit.response), 'row')} for {wanted}. Fit a smaller model."
        )
    if refit.n_rows < n_terms + 0.5:
        raise ValueError(
            f"sample_weight counts as repeated rows, and sums to {refit.n_rows:.3g} in {where}, "
            f"which is too few for {wanted}. Scale it to a mean of 1."
        )
    if involved := refit.terms_along(linalg.null_space(refit.triangle, rcond=_SINGULAR)):
        raise ValueError(
            f"The design of {where} is singular: {listing(involved)} are linearly dependent, so "
            "their coefficients have no standard errors. Drop the redundant ones and fit again."
        )
