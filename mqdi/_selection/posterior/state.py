"""The sampler's model and its state, with the steps that all of its moves share.

A term is out of the model, or has one of H kinds of effect at one of S scales. A kind is a set of
orthonormal directions among the term's coefficients, along which they have a moment prior: a
normal density times their squared length, which keeps an effect away from zero.
"""

from typing import Any, NamedTuple

import numpy as np

from mqdi._arrays import Floats, Indices
from mqdi._compiling import step

# Numba would compile each step a second time for a plain constant.
OUT: Any = np.int64(-1)


class Regression(NamedTuple):
    """R responses on P terms with Q columns. Rows of the sparse `maps` are the directions.

    Attributes
    ----------
    order : (P,)
        The order of visits, which depends on the data and not on the order of their columns.
    block_of : (R,)
        Which of the `grams` a response has.
    dilutions : (P, P)
        What each member adds to each other term's log prior odds.
    first_directions : (H + 1,)
        Direction i of column q is row i Q + q of the maps, whose columns are r Q + q.
    shrinkage, log_bases : (P, H, S)
        With y the chi-square times its shrinkage, the Bayes factor is (df + y) exp(base + y / 2).
    df, design_effects : (P, H)
        The chi-squares' degrees of freedom, and the factors by which they are too large.
    """

    order: Indices
    starts: Indices
    block_of: Indices
    grams: Floats
    similarities: Floats
    dilutions: Floats
    first_directions: Indices
    map_starts: Indices
    map_columns: Indices
    map_values: Floats
    shrinkage: Floats
    log_bases: Floats
    df: Floats
    design_effects: Floats


class State(NamedTuple):
    """Where the chain is, in units of the noise.

    Attributes
    ----------
    components : (P,)
        Each term's kind times S plus its scale, or `OUT`.
    coefficients, scores : (R Q,)
        The scores are the products of the columns with the residuals.
    counts : (H + S + 1,)
        The members of each kind, of each scale and in all, with the prior's imaginary ones.
    inclusion : (P,)
        The sum over visits of each term's conditional probability of being in.
    exchanges : (P, P)
        Row j sums the probabilities of each term's taking the place of j.
    """

    components: Indices
    coefficients: Floats
    scores: Floats
    counts: Floats
    dilution: Floats
    inclusion: Floats
    exchanges: Floats


@step
def draw(logs: Floats, weights: Floats, count: int, uniform: float) -> int:
    """Draw one of the first places by ``weights * exp(logs)``, and leave the probabilities."""
    drawn, total = 0, 0.0
    for i in range(count):
        if logs[i] > logs[drawn]:
            drawn = i
    for i in range(count):
        weights[i] *= np.exp(logs[i] - logs[drawn])
        total += weights[i]
    for i in range(count):
        weights[i] /= total
        if 0 <= uniform < weights[i]:
            drawn = i
        uniform -= weights[i]
    return drawn


@step
def along(model: Regression, scores: Floats, row: int) -> float:
    """Return the part of the scores, or of the coefficients, along one direction."""
    total = 0.0
    for entry in range(model.map_starts[row], model.map_starts[row + 1]):
        total += model.map_values[entry] * scores[model.map_columns[entry]]
    return total


@step
def chi_square(model: Regression, scores: Floats, term: int, kind: int) -> float:
    """Add up their squares along a term's directions of one kind."""
    total, size = 0.0, model.starts[-1]
    for direction in range(model.first_directions[kind], model.first_directions[kind + 1]):
        for column in range(model.starts[term], model.starts[term + 1]):
            total += along(model, scores, direction * size + column) ** 2
    return total


@step
def add_along(model: Regression, coefficients: Floats, row: int, value: float) -> None:
    """Move the coefficients along one direction."""
    for entry in range(model.map_starts[row], model.map_starts[row + 1]):
        coefficients[model.map_columns[entry]] += value * model.map_values[entry]


@step
def shift_scores(model: Regression, state: State, term: int, sign: float) -> None:
    """Add a term's effect to the residuals, or with a negative `sign` take it out of them."""
    size = model.starts[-1]
    for response, block in enumerate(model.block_of):
        scores = state.scores[response * size : (response + 1) * size]
        for column in range(model.starts[term], model.starts[term + 1]):
            change = sign * state.coefficients[response * size + column]
            if change != 0:
                gram = model.grams[block, column]
                for other in range(size):
                    scores[other] += change * gram[other]


@step
def count(model: Regression, state: State, component: int, change: float) -> None:
    """Change the `counts` for a member that comes or goes."""
    if component != OUT:
        _, n_kinds, n_scales = model.shrinkage.shape
        state.counts[component // n_scales] += change
        state.counts[n_kinds + component % n_scales] += change
        state.counts[-1] += change


@step
def share(state: State, kind: int, scale: int, n_kinds: int) -> float:
    """Return a new member's prior probability of a kind and a scale, by Polya's urn.

    Drawn from their Dirichlet laws instead, the shares of unused kinds would be nearly always zero.
    """
    return state.counts[kind] * state.counts[n_kinds + scale] / state.counts[-1] ** 2


@step
def reset(model: Regression, state: State, term: int, component: int) -> None:
    """Give a term a component, or `OUT`, and coefficients of zero. The scores are left alone."""
    if (component == OUT) != (state.components[term] == OUT):
        sign = -1.0 if component == OUT else 1.0
        for other in range(len(state.dilution)):
            state.dilution[other] += sign * model.dilutions[term, other]
    count(model, state, state.components[term], -1.0)
    count(model, state, component, 1.0)
    state.components[term] = component
    for response in range(len(model.block_of)):
        for column in range(model.starts[term], model.starts[term + 1]):
            state.coefficients[response * model.starts[-1] + column] = 0.0
