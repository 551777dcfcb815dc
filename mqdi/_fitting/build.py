"""Turn a study and its options into the solver's problem."""

from dataclasses import replace

import numpy as np

from mqdi._arrays import Floats
from mqdi._fitting.coding import penalised_problem
from mqdi._fitting.tuning import tune_by_bic
from mqdi._inputs.options import Options
from mqdi._inputs.study import Study
from mqdi._inputs.weights import (
    INVERSE_NOISE,
    read_experiment_weights,
    read_penalty_factor,
    require_sample_size,
)
from mqdi._messages import listing, quote, shortened, warn
from mqdi._solver.problem import Problem
from mqdi._solver.scaling import scale_problem
from mqdi._statistics.independence import effective_size

# An experiment that its pilot fits exactly must not take all of the weight.
_LARGEST_NOISE_REDUCTION = 100


def build_problem(study: Study, options: Options) -> Problem:
    """Scale a study for the solver, with its columns as the user coded them."""
    factors = read_penalty_factor(options.penalty_factor, study.labels)
    is_left_out = np.isinf(factors)
    problem = scale_problem(
        study.without_values(is_left_out).tables,
        study.responses,
        study.row_weights,
        study.labels.levels,
        fit_intercept=_has_intercept(study, options),
        standardize=options.standardize,
        experiment_weights=experiment_weights(study, options),
        penalty_factor=np.where(is_left_out, 1.0, factors),
        observed=study.events,
        censoring=None if study.events is None else study.labels.censoring,
        absorbed=study.fixed_effects,
    )
    if options.weight_kind == "sampling":  # Kish's design effect
        effects = [len(w) / effective_size(w) for w in study.row_weights]
        problem = replace(problem, design_effect=float(np.mean(effects)))
    terms = study.labels.terms
    return problem if terms.is_plain else replace(problem, grouping=terms)


def find_absorbed_terms(study: Study, options: Options, problem: Problem) -> list[int]:
    """Warn of the terms that the fixed effects absorb; list those that no experiment estimates."""
    if not problem.absorbs:
        return []
    labels, terms = study.labels, study.labels.terms
    is_offered = np.isfinite(read_penalty_factor(options.penalty_factor, labels))
    found, anywhere, somewhere = [], np.zeros(len(terms), bool), np.zeros(len(terms), bool)
    for name, table, each in zip(
        labels.experiments, study.tables, problem.experiments, strict=True
    ):
        varies = (table.moments(each.row_weights, True)[1] > 0) & is_offered
        is_left = np.bincount(terms.of_column, each.design.spread, len(terms)) > 0
        is_absorbed = (np.bincount(terms.of_column, varies, len(terms)) > 0) & ~is_left
        anywhere, somewhere = anywhere | is_absorbed, somewhere | is_left
        if is_absorbed.any():
            where = f" in experiment {quote(name)}" * (len(labels.experiments) > 1)
            found.append(listing(labels.term_names(np.flatnonzero(is_absorbed))) + where)
    if found:
        warn(
            f"The fixed effects absorb {shortened(found, separator='; ')}. A term that is constant "
            "within their levels, or a sum of such terms, has no effect that can be told from "
            "theirs, so its coefficients are set to zero. Leave it out of the formula."
        )
    return np.flatnonzero(anywhere & ~somewhere).tolist()


def settle_options(study: Study, options: Options) -> Options:
    """Replace a rule for the experiments' weights by numbers, and heed a formula's ``- 1``."""
    weights, has_intercept = experiment_weights(study, options), _has_intercept(study, options)
    return replace(options, experiment_weights=weights, fit_intercept=has_intercept)


def _has_intercept(study: Study, options: Options) -> bool:
    return (options.fit_intercept and study.labels.allows_intercept) or bool(study.labels.absorbed)


def experiment_weights(study: Study, options: Options) -> Floats:
    """Return the weights as given, or as learnt from the data with a mean of one."""
    given = options.experiment_weights
    if not (isinstance(given, str) and given == INVERSE_NOISE):
        return read_experiment_weights(given, study.labels)
    require_sample_size(study)
    noise = np.array([_pilot_noise(study, k, options) for k in range(len(study.tables))])
    varies = noise > 0
    weights = np.ones(len(noise))
    if varies.any():
        weights[varies] = 1 / noise[varies] / np.mean(1 / noise[varies])
    return weights


def _pilot_noise(study: Study, k: int, options: Options) -> float:
    """Measure one experiment's residual scale, in the objective's units, by its own median fit."""
    alone = study.only(k).with_quantiles(0.5)
    problem = build_problem(alone, replace(options, experiment_weights=None))
    problem = penalised_problem(alone, options, problem)
    pilot = tune_by_bic(problem, Options(n_jobs=1))
    loss, n_rows = pilot.solution.bounded_loss[:, 0], problem.row_counts[0]
    rows_fitted_exactly = pilot.size + problem.fit_intercept
    noise = loss[pilot.best] * n_rows / max(n_rows - rows_fitted_exactly, 1)
    return max(noise, loss[0] / _LARGEST_NOISE_REDUCTION)
