"""One sweep of a Gibbs sampler, which draws each term's effect given all other coefficients."""

import numpy as np

from mqdi._arrays import Floats, Indices
from mqdi._compiling import kernel, step
from mqdi._selection.posterior.state import (
    OUT,
    Regression,
    State,
    add_along,
    along,
    chi_square,
    draw,
    reset,
    share,
    shift_scores,
)


@kernel
def sweep(
    model: Regression,
    state: State,
    visited: Indices,
    log_odds: Floats,
    uniforms: Floats,
    normals: Floats,
    work: Floats,
) -> None:
    """Draw some terms' effects given the others; then let some members yield their place to any.

    `uniforms` holds a number for each visit, and two for each exchange. `normals` are used in turn.
    """
    n_terms, n_kinds, n_scales = model.shrinkage.shape
    n_components, used, logs, weights = n_kinds * n_scales, 0, work[0], work[1]
    for visit, term in enumerate(visited):
        if state.components[term] != OUT:
            _remove(model, state, term)
        for h in range(n_kinds):
            statistic = chi_square(model, state.scores, term, h) / model.design_effects[term, h]
            for s in range(n_scales):
                shrunk, place = model.shrinkage[term, h, s] * statistic, h * n_scales + s
                log_prior = log_odds[term] + state.dilution[term]
                logs[place] = log_prior + model.log_bases[term, h, s] + shrunk / 2
                weights[place] = (model.df[term, h] + shrunk) * share(state, h, s, n_kinds)
        logs[n_components], weights[n_components] = 0.0, 1.0
        drawn = draw(logs, weights, n_components + 1, uniforms[visit])
        state.inclusion[term] += 1 - weights[n_components]
        if drawn < n_components:
            used = _insert(model, state, term, drawn, normals, used)
    n_members = 0
    for component in state.components:
        n_members += component != OUT
    for i in range(len(visited), len(uniforms) if n_members else 0, 2):
        skipped, leaving = int(uniforms[i] * n_members), 0
        for leaving in model.order:
            skipped -= state.components[leaving] != OUT
            if skipped < 0:
                break
        component = state.components[leaving]
        _remove(model, state, leaving)
        _weigh_replacements(model, state, leaving, component, log_odds, work)
        entering = model.order[draw(logs, weights, n_terms, uniforms[i + 1])]
        for place, term in enumerate(model.order):
            state.exchanges[leaving, term] += weights[place]
        used = _insert(model, state, entering, component, normals, used)


@step
def _weigh_replacements(
    model: Regression, state: State, leaving: int, component: int, log_odds: Floats, work: Floats
) -> None:
    h, s = divmod(component, model.shrinkage.shape[2])
    own = model.shrinkage[leaving, h, s] * chi_square(model, state.scores, leaving, h)
    for place, term in enumerate(model.order):
        work[0, place], work[1, place] = -np.inf, 0.0
        if state.components[term] == OUT:
            # What both terms explain is judged by one design effect, so that it cancels.
            shared = own * model.similarities[leaving, term]
            new = model.shrinkage[term, h, s] * chi_square(model, state.scores, term, h) - shared
            shrunk = shared / model.design_effects[leaving, h] + new / model.design_effects[term, h]
            log_prior = log_odds[term] + state.dilution[term]
            work[0, place] = log_prior + model.log_bases[term, h, s] + shrunk / 2
            work[1, place] = model.df[term, h] + max(shrunk, 0.0)


@step
def _insert(
    model: Regression, state: State, term: int, component: int, normals: Floats, used: int
) -> int:
    """Draw the coefficients of a term that enters, and return how many normals are now used."""
    h, s = divmod(component, model.shrinkage.shape[2])
    shrinkage, size = model.shrinkage[term, h, s], model.starts[-1]
    # The posterior is nearly normal, and this is its exact mean.
    variance = shrinkage * model.design_effects[term, h]
    shrunk = shrinkage * chi_square(model, state.scores, term, h) / model.design_effects[term, h]
    slope, deviation = shrinkage * (1 + 2 / (model.df[term, h] + shrunk)), np.sqrt(variance)
    reset(model, state, term, component)
    for direction in range(model.first_directions[h], model.first_directions[h + 1]):
        for column in range(model.starts[term], model.starts[term + 1]):
            row = direction * size + column
            score = along(model, state.scores, row)
            # Noise takes the score's sign, so that the chain ignores the signs of columns.
            value = slope * score + np.sign(score) * deviation * normals[used % len(normals)]
            used += 1
            add_along(model, state.coefficients, row, value)
    shift_scores(model, state, term, -1.0)
    return used


@step
def _remove(model: Regression, state: State, term: int) -> None:
    shift_scores(model, state, term, 1.0)
    reset(model, state, term, OUT)
