"""A small unpenalised model, which tells a penalised fit where each censored row was censored."""

import numpy as np
from scipy import special

from mqdi._arrays import Floats, Indices, Mask
from mqdi._censoring.portnoy import COARSE_STEP, CensoredFit, fit_portnoy
from mqdi._solver.problem import Experiment, Problem
from mqdi._statistics.censoring import visible_limit
from mqdi._statistics.contrasts import shape_contrasts

# The usual rule of survival analysis for how many predictors the data can support.
_EVENTS_PER_PREDICTOR = 10
# Each step is a pass over the table, and later ones hardly move a row's level.
_MOST_STEPS = 30
# A needless predictor does a pilot less harm than a missing one, so this many may enter by chance.
_FALSE_ENTRIES = 0.5
# The levels that are tested, as shares of those that can be seen.
_TESTED = np.array([0.2, 0.4, 0.6, 0.8])


def sample_of(each: Experiment) -> tuple[Floats, Mask, Floats]:
    """Return an experiment's responses, which of them are observed, and their weights."""
    observed = np.ones(len(each.response), bool) if each.observed is None else each.observed
    return each.response, observed, each.row_weights


def fit_columns(
    problem: Problem,
    each: Experiment,
    predictors: Indices,
    levels: Floats,
    step: float | None = None,
) -> CensoredFit:
    """Fit one experiment's intercept and some predictors, in the solver's units."""
    columns = each.design.columns(np.append(0, predictors + 1))
    return fit_portnoy(columns, *sample_of(each), levels, problem.censoring or "right", step)


def fit_pilot(problem: Problem) -> tuple[Indices, list[CensoredFit]]:
    """Return the pilot's predictors, and its fit of each experiment.

    It has all predictors if they are few and hide no further level, else those that stand out.
    """

    def fits(predictors: Indices) -> list[CensoredFit]:
        return [fit_columns(problem, e, predictors, e.levels) for e in problem.experiments]

    events = [weights @ observed for _, observed, weights in map(sample_of, problem.experiments)]
    room = int(np.mean(events)) // _EVENTS_PER_PREDICTOR
    chosen, everything = _select_forward(problem, room), np.arange(problem.n_predictors)
    small = fits(chosen)
    if len(chosen) < len(everything) <= min(room, _MOST_STEPS):
        full = fits(everything)
        if all((a.identified >= b.identified).all() for a, b in zip(full, small, strict=True)):
            return everything, full
    return chosen, small


def _select_forward(problem: Problem, room: int) -> Indices:
    """Add to the unpenalised predictors those with a significant effect on location or spread."""
    chosen = np.flatnonzero(problem.penalty_factor == 0)
    for _ in range(min(max(room, 1), _MOST_STEPS, problem.n_predictors - len(chosen))):
        deviates = np.array([_deviates(problem, each, chosen) for each in problem.experiments])
        dof = np.maximum(np.count_nonzero(deviates, axis=0), 1)
        apart = special.chdtrc(dof, (deviates**2).sum(axis=0))
        alike = special.chdtrc(1, deviates.sum(axis=0) ** 2 / dof)
        p_values = 2 * np.minimum(apart, alike).min(axis=0)
        p_values[chosen] = 1.0
        if p_values.min() > _FALSE_ENTRIES / max(problem.n_predictors, 10):
            break
        chosen = np.union1d(chosen, [p_values.argmin()])
    return chosen


def _deviates(problem: Problem, each: Experiment, chosen: Indices) -> Floats:
    """Return the score statistics, (2, p), of every predictor for location and for spread."""
    levels, side = _TESTED, problem.censoring or "right"
    if each.observed is not None:
        limit = visible_limit(*sample_of(each), side)
        levels = levels * limit if side == "right" else 1 - levels * (1 - limit)
    if not 0 < levels[0] < 1:
        return np.zeros((2, problem.n_predictors))
    fit = fit_columns(problem, each, chosen, levels, COARSE_STEP)
    scores = shape_contrasts(levels).T[:2] @ fit.scores
    weighted = scores * each.row_weights
    sums, variances = each.design.products_and_squares(weighted, weighted * scores)
    deviations = np.sqrt(problem.design_effect * np.where(variances > 0, variances, np.inf))
    return (sums / deviations)[:, 1:]
