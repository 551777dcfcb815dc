"""One experiment, refitted without a penalty on the selected predictors."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from mqdi._arrays import Floats, Indices, Mask
from mqdi._censoring.portnoy import fit_portnoy
from mqdi._inference.coding import Coding, FactorLevels
from mqdi._inference.estimation.windows import hall_sheather, mark_small_levels
from mqdi._inputs.labels import Labels
from mqdi._inputs.options import Options
from mqdi._inputs.study import Study
from mqdi._messages import quote
from mqdi._results.frames import INTERCEPT
from mqdi._solver.narrow import NarrowSolver
from mqdi._solver.problem import Experiment, Problem
from mqdi._solver.scaling import scale_problem
from mqdi._solver.solve_path import fit_unpenalised
from mqdi._statistics.absorption import Absorption
from mqdi._statistics.independence import effective_size
from mqdi._statistics.rank_scores import rank_scores, snapped_residuals
from mqdi._statistics.sandwich import FULL_LEVERAGE, cross_product, factor_hessian

# Columns this close to dependent count as dependent, as in R's qr().
_SINGULAR = 1e-7


class RefitLevels(NamedTuple):
    """The fits of one experiment at M levels.

    Attributes
    ----------
    coefficients : (M, r)
        NaN at a level that censoring hides, where the residuals are NaN too.
    residuals : (M, n)
        Exactly zero where a row is interpolated.
    scores : (M, n), or None where the residuals tell them
    """

    coefficients: Floats
    residuals: Floats
    scores: Floats | None


@dataclass(frozen=True, eq=False)
class Refit:
    """The n rows of one experiment, in units where its columns and response have size one.

    Attributes
    ----------
    is_fitted : (d,)
        Marks r independent columns that span the rest. The others get coefficients of zero.
    columns : (n, r)
        With absorbed fixed effects, these are the residuals after regression on them.
    is_effect : (r,)
        Marks the intercept and the columns of a factor of many small levels; none without one.
    weights : (n,)
        Sampling weights are scaled so that they sum to Kish's effective number of rows.
    observed : (n,)
        False where the response is censored.
    censoring : "right", "left", or None where no row is censored
    unit_experiment
        The same rows for the solver, without the fixed effects taken out of the columns.
    factor
        The term that the last of the absorbed factors stands in for, if any.
    """

    name: Hashable
    coding: Coding
    is_fitted: Mask
    levels: Floats
    columns: Floats
    is_effect: Mask
    response: Floats
    weights: Floats
    observed: Mask
    censoring: str | None
    absorption: Absorption | None
    unit_experiment: Experiment
    response_centre: float
    response_scale: float
    options: Options
    factor: FactorLevels | None = None

    @property
    def n_rows(self) -> float:
        """The number of rows, with weights counted as repeats."""
        return float(self.weights.sum())

    @property
    def n_observed(self) -> float:
        """The same for the rows that are not censored."""
        return float(self.weights @ self.observed)

    @property
    def rank(self) -> int:
        """The number of coefficients that are fitted, apart from absorbed ones."""
        return int(self.columns.shape[1])

    @property
    def n_absorbed(self) -> int:
        """The number of absorbed fixed effects that the rows identify."""
        return 0 if self.absorption is None else self.absorption.rank

    @property
    def n_effects(self) -> int:
        """The number of coefficients of many small levels, and of absorbed ones."""
        return int(self.is_effect.sum()) + self.n_absorbed

    @property
    def n_parameters(self) -> int:
        """The number of all coefficients."""
        return self.rank + self.n_absorbed

    @property
    def n_slopes(self) -> int:
        """The number of coefficients that are not among `n_effects`."""
        return self.n_parameters - self.n_effects

    @property
    def has_enough_rows(self) -> bool:
        """Whether any rows are left, after the fit, to judge its error by."""
        return len(self.response) > self.n_parameters and self.n_rows >= self.n_parameters + 0.5

    @cached_property
    def window_masses(self) -> Floats:
        """The share of the observed rows that each level's densities rest on."""
        return 2 * hall_sheather(self.levels, max(self.n_observed, 1))

    @cached_property
    def to_user(self) -> Floats:
        """Turns coefficients of `columns` into the user's, (d, r), up to `response_centre`."""
        return self.coding.to_user[:, self.is_fitted]

    @cached_property
    def fits(self) -> RefitLevels:
        """The fit at each of `levels`."""
        return self.solve(self.levels, self.weights)

    @property
    def residuals(self) -> Floats:
        """The residuals of `fits`, (M, n)."""
        return self.fits.residuals

    @property
    def is_hidden(self) -> Mask:
        """Mark the levels that censoring hides."""
        return np.isnan(self.fits.coefficients.sum(axis=1))

    @cached_property
    def rank_scores(self) -> Floats:
        """The rows' scores at each level, (M, n), whose weighted sum over any column is zero."""
        coefficients, residuals, scores = self.fits
        if scores is not None:
            return scores
        return rank_scores(self.columns, coefficients, residuals, self.levels, self.weights)

    @cached_property
    def triangle(self) -> Floats:
        """The triangular factor of the weighted columns, (r, r)."""
        return _triangle(self.columns, self.weights)

    @cached_property
    def orthonormal(self) -> Floats:
        """Columns with the same span, whose weighted cross-product is the identity."""
        return linalg.solve_triangular(self.triangle, self.columns.T, trans="T").T

    @cached_property
    def orthonormal_to_user(self) -> Floats:
        """Turns coefficients of `orthonormal` into the user's, (d, r)."""
        return self.to_user @ np.linalg.inv(self.triangle)

    @cached_property
    def lone_rows(self) -> Floats:
        """The rows of `orthonormal`, (any, r), that decide a coefficient alone."""
        counts = self.weights if self.options.weight_kind == "sampling" else self.weights.clip(0, 1)
        return self.orthonormal[np.sum(self.orthonormal**2, axis=1) * counts > FULL_LEVERAGE]

    def solve(self, levels: Floats, weights: Floats, n_threads: int | None = None) -> RefitLevels:
        """Fit these rows at any levels, with any positive weights."""
        columns, response, has_intercept = self.columns, self.response, self.coding.has_intercept
        if self.censoring:
            fit = fit_portnoy(columns, response, self.observed, weights, levels, self.censoring)
            residuals = snapped_residuals(response, columns, fit.coefficients)
            return RefitLevels(fit.coefficients, residuals, fit.scores)
        design = replace(self.unit_experiment.design, row_weights=weights)
        experiment = replace(self.unit_experiment, design=design, levels=levels)
        problem = Problem(
            (experiment,), np.ones(len(design.scale)), has_intercept or bool(self.absorption)
        )
        n_threads = n_threads or self.options.n_threads
        if self.absorption is None:
            solution = fit_unpenalised(problem, n_threads)
            intercepts, is_optimal = solution.intercepts[0], bool(solution.converged.all())
            found = np.column_stack([*[intercepts] * has_intercept, solution.coefficients(0)])
            fits = RefitLevels(found, snapped_residuals(response, columns, found), None)
        else:
            narrow = NarrowSolver(problem, n_threads).fit()
            fits = RefitLevels(narrow.coefficients[0][:, 1:], narrow.residuals[0], narrow.scores[0])
            is_optimal = narrow.converged
        if not is_optimal:
            raise RuntimeError(f"The refit of experiment {quote(self.name)} found no optimum.")
        return fits

    def demean(self, values: Floats, factors: Floats) -> Floats:
        """Take any absorbed effects out of `values`, with the rows' weights times `factors`."""
        if self.absorption is None:
            return values
        return Absorption(self.absorption.codes, self.weights * factors).demean(values)

    def project(self, values: Floats, factors: Floats) -> Floats:
        """Return the least squares fit of `values`, with the rows' weights times `factors`."""
        within = self.demean(np.column_stack([values, self.orthonormal]), factors)
        products = cross_product(within, self.weights * factors)
        slopes = factor_hessian(products[1:, 1:]).inverse @ products[1:, 0]
        return values - within @ np.append(1.0, -slopes)

    def directions(self, changes: Floats) -> Floats:
        """Turn changes, (r, any), in the coefficients of `orthonormal` into directions."""
        directions = np.zeros((len(self.is_fitted), changes.shape[1]))
        if changes.size:
            directions[self.is_fitted] = np.linalg.solve(self.triangle, changes)
        return directions / np.linalg.norm(directions, axis=0)


def prepare_refit(
    study: Study, k: int, predictors: Indices, options: Options, factor: Indices | None = None
) -> Refit:
    """Scale the given columns of experiment k, and find which coefficients they identify.

    `factor` holds the codes of a term that is to be absorbed with the study's fixed effects.
    """
    labels, weights = study.labels, study.row_weights[k]
    if labels.measured is not None:
        predictors = predictors[labels.measured[k, predictors]]
    table = study.tables[k].columns(predictors)
    if options.weight_kind == "sampling":
        weights = weights * (effective_size(weights) / weights.sum())
    codes = None if study.fixed_effects is None else study.fixed_effects[k]
    if factor is not None:
        codes = factor[None] if codes is None else np.vstack([codes, factor])
    observed = np.ones(len(weights), bool) if study.events is None else study.events[k]
    has_intercept = bool(options.fit_intercept) and codes is None
    (scaled,) = scale_problem(
        [table],
        [study.responses[k]],
        [weights],
        [labels.levels[k]],
        fit_intercept=has_intercept,
        standardize=True,
        experiment_weights=np.ones(1),
        penalty_factor=np.ones(len(predictors)),
        absorbed=[codes],
    ).experiments
    is_listed = scaled.design.spread > 0
    if codes is None:
        # A factor that never takes its reference level cannot be told from the intercept.
        is_listed |= are_coded(labels, predictors) & (table[0] != 0)
    elif factor is not None:  # A column that the term spans keeps its row, as NaN.
        is_listed = np.ptp(table, axis=0) > 0
    kept = np.append(has_intercept, is_listed)
    columns = scaled.design.columns(np.flatnonzero(kept))
    if scaled.absorption is not None:
        columns = scaled.absorption.demean(columns)
    unidentified, is_fitted = _find_dependence(columns, weights)
    terms = labels.terms.of_column[predictors]
    is_effect = mark_small_levels(table, weights, terms, labels.levels[k])
    coding = Coding(
        names=[INTERCEPT] * has_intercept + labels.names(predictors[is_listed]),
        positions=predictors[is_listed],
        constant_positions=predictors[~is_listed],
        constant_values=table[0, ~is_listed],
        to_user=_unscaling(scaled)[np.ix_(kept, kept)],
        unidentified=unidentified,
    )
    return Refit(
        name=labels.experiments[k],
        coding=coding,
        is_fitted=is_fitted,
        levels=labels.levels[k],
        columns=columns[:, is_fitted],
        is_effect=np.append(is_effect.any(), is_effect)[kept][is_fitted],
        response=scaled.response,
        weights=weights,
        observed=observed,
        censoring=None if observed.all() else labels.censoring,
        absorption=scaled.absorption,
        unit_experiment=_in_own_units(scaled, np.flatnonzero(is_listed)[is_fitted[has_intercept:]]),
        response_centre=scaled.centre,
        response_scale=scaled.scale,
        options=options,
    )


def are_coded(labels: Labels, columns: Indices) -> Mask:
    """Mark the columns that code part of a term, as a factor's level does, and are not terms."""
    if labels.structure is None:
        return np.zeros(len(columns), bool)
    terms = labels.term_names(labels.terms.of_column[columns].tolist())
    pairs = zip(terms, labels.names(columns), strict=True)
    return np.array([term != name for term, name in pairs], bool)


def _find_dependence(columns: Floats, weights: Floats) -> tuple[Floats, Mask]:
    """Return the directions that change no fitted value, and mark columns that span the rest."""
    is_fitted = np.ones(columns.shape[1], bool)
    if not columns.size:
        return np.empty((0, 0)), is_fitted
    directions = linalg.null_space(_triangle(columns, weights), rcond=_SINGULAR)
    if directions.size:
        _, most_involved = linalg.qr(directions.T, mode="r", pivoting=True)
        is_fitted[most_involved[: directions.shape[1]]] = False
    return directions, is_fitted


def _triangle(columns: Floats, weights: Floats) -> Floats:
    return np.asarray(np.linalg.qr(columns * np.sqrt(weights)[:, None], mode="r"))


def _in_own_units(scaled: Experiment, predictors: Indices) -> Experiment:
    """Keep some predictors, and forget the user's units, so that fits stay in the solver's."""
    ones = np.ones(len(predictors))
    design = replace(scaled.design.with_predictors(predictors), centre=0 * ones, scale=ones)
    return replace(scaled, design=design, centre=0.0, scale=1.0, penalty_units=ones)


def _unscaling(scaled: Experiment) -> Floats:
    design = scaled.design
    matrix = np.diag(np.concatenate([[1.0], 1 / design.scale]))
    matrix[0, 1:] = -design.centre / design.scale
    return scaled.scale * matrix
