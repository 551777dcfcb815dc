"""Moves that add, drop or replace a term while its correlated members' coefficients adapt.

While those are held fixed, a term that they nearly determine can neither enter nor leave. So they
are integrated out, which has a closed form under a normal prior. That gives a proposal, and a
Metropolis-Hastings step allows for the moment prior's further factors.
"""

from typing import NamedTuple

import numpy as np

from mqdi._arrays import Floats, Indices
from mqdi._compiling import allocating_step, kernel, step
from mqdi._selection.posterior.state import (
    OUT,
    Regression,
    State,
    add_along,
    along,
    chi_square,
    count,
    draw,
    reset,
    share,
    shift_scores,
)

# The most directions that are integrated out, and the most that the moving term may have.
MOST_DIRECTIONS = 64
# So many of the nearest neighbours compete for a place.
_MOST_RIVALS = 32


class Joint(NamedTuple):
    """Some `terms`, and the joint posterior of their coefficients under normal priors.

    Term i has the directions ``rows[starts[i]:starts[i + 1]]``. `factor` is Cholesky's, of their
    posterior precision, and `whitened` holds their scores after division by it.
    """

    terms: Indices
    components: Indices
    starts: Indices
    rows: Indices
    factor: Floats
    whitened: Floats


class Move(NamedTuple):
    """A member, or `OUT`, yields to one of some `terms`, or with the weight `of_none` to none.

    The newcomer has a given `component`, or any if that is `OUT`.
    """

    leaving: int
    terms: Indices
    component: int
    of_none: float


@kernel
def collapsed_sweep(
    model: Regression,
    state: State,
    neighbours: Indices,
    starts: Indices,
    log_odds: Floats,
    uniforms: Floats,
    normals: Floats,
    work: Floats,
) -> None:
    """Make two moves in each of A lists of `neighbours`, which begin with the term they are near.

    The first draws that term's component. The second draws who gets one place in the model.
    `uniforms` is (2 A, 4), and `normals` are used in turn.
    """
    size, used = 2 * MOST_DIRECTIONS, 0
    lists = np.empty((4, size), np.int64)
    lists[2, 0] = 0
    joint = Joint(lists[0], lists[1], lists[2], lists[3], np.empty((size, size)), np.empty(size))
    for i in range(len(uniforms)):
        near = neighbours[starts[i // 2] : starts[i // 2 + 1]]
        if i % 2:
            move = _for_any_place(model, state, near[:_MOST_RIVALS], uniforms[i], work)
        else:
            move = Move(OUT if state.components[near[0]] == OUT else near[0], near[:1], OUT, 1.0)
        old = OUT if move.leaving == OUT else state.components[move.leaving]
        n_partners = _list_partners(model, state, near, move.leaving, joint)
        if n_partners == 0 or (old != OUT and _size(model, move.leaving, old) > MOST_DIRECTIONS):
            continue
        joint.terms[n_partners], joint.components[n_partners] = move.leaving, old
        log_ratio = 0.0
        for place in range(n_partners + (old != OUT)):
            term, component = joint.terms[place], joint.components[place]
            square = chi_square(model, state.coefficients, term, _kind(model, component))
            log_ratio -= _log_moment(model, term, component, square)
            shift_scores(model, state, term, 1.0)
        for place in range(n_partners):
            _append(model, state, joint, place, np.False_)
        count(model, state, old, -1.0)
        n_terms = n_partners + _draw_newcomer(
            model, state, joint, n_partners, move, log_odds, uniforms[i, 2], work
        )
        count(model, state, old, 1.0)
        log_ratio += _draw_coefficients(model, joint, n_terms, normals, used)
        used += joint.starts[n_terms]
        if np.log(uniforms[i, 3]) < log_ratio:
            _accept(model, state, joint, n_terms, move.leaving)
        else:
            joint.terms[n_partners], n_terms = move.leaving, n_partners + (old != OUT)
        for place in range(n_terms):
            shift_scores(model, state, joint.terms[place], -1.0)


@allocating_step
def _for_any_place(
    model: Regression, state: State, rivals: Indices, uniforms: Floats, work: Floats
) -> Move:
    """Choose with equal chances among the places that some `rivals` hold, and an empty one."""
    n_in, leaving = 0, OUT
    for term in rivals:
        n_in += state.components[term] != OUT
    skipped = int(uniforms[0] * (n_in + 1))
    for term in rivals:
        if state.components[term] != OUT:
            leaving, skipped = term if skipped == 0 else leaving, skipped - 1
    if leaving == OUT:
        _, n_kinds, n_scales = model.shrinkage.shape
        for c in range(n_kinds * n_scales):
            work[0, c], work[1, c] = 0.0, share(state, c // n_scales, c % n_scales, n_kinds)
        component = draw(work[0], work[1], n_kinds * n_scales, uniforms[1])
    else:
        n_in, component = n_in - 1, state.components[leaving]
    # The last is the chance of choosing this place were it empty, over that were it held.
    return Move(leaving, rivals, component, (n_in + 2) / (n_in + 1))


@step
def _list_partners(
    model: Regression, state: State, near: Indices, leaving: int, joint: Joint
) -> int:
    """List the neighbours that stay in the model, as far as there is room, and count them."""
    n_partners, room = 0, MOST_DIRECTIONS
    for term in near:
        component = state.components[term]
        if component != OUT and term != leaving and _size(model, term, component) <= room:
            joint.terms[n_partners], joint.components[n_partners] = term, component
            n_partners, room = n_partners + 1, room - _size(model, term, component)
    return n_partners


@step
def _draw_newcomer(
    model: Regression,
    state: State,
    joint: Joint,
    place: int,
    move: Move,
    log_odds: Floats,
    uniform: float,
    work: Floats,
) -> bool:
    """Draw one of a move's options under the normal prior, and tell whether it appended a term."""
    _, n_kinds, n_scales = model.shrinkage.shape
    n_options = n_kinds * n_scales if move.component == OUT else len(move.terms)
    logs, weights, statistics, own, own_effect = work[0], work[1], work[2], 0.0, 1.0
    for i in range(n_options):
        term, component = _option(move, i)
        h, s = divmod(component, n_scales)
        logs[i], statistics[i] = -np.inf, 0.0
        weights[i] = share(state, h, s, n_kinds) if move.component == OUT else 1.0
        is_free = state.components[term] == OUT or term == move.leaving
        has_room = _size(model, term, component) <= MOST_DIRECTIONS
        if is_free and has_room and np.isfinite(model.log_bases[term, h, s]):
            joint.terms[place], joint.components[place] = term, component
            is_rescaled = s > 0 and move.component == OUT
            statistics[i], log_determinant = _append(model, state, joint, place, is_rescaled)
            logs[i] = log_odds[term] + state.dilution[term] - log_determinant / 2
            if move.leaving != OUT:
                logs[i] -= model.dilutions[move.leaving, term]
            if term == move.leaving and move.component != OUT:
                own, own_effect = statistics[i], model.design_effects[term, h]
    for i in range(n_options):
        # What two rivals both explain is judged by one design effect, so that it cancels.
        term, component = _option(move, i)
        shared, effect = min(own, statistics[i]), model.design_effects[term, component // n_scales]
        logs[i] += (shared / own_effect + (statistics[i] - shared) / effect) / 2
    logs[n_options], weights[n_options] = 0.0, move.of_none
    drawn = draw(logs, weights, n_options + 1, uniform)
    if drawn < n_options:
        joint.terms[place], joint.components[place] = _option(move, drawn)
        _append(model, state, joint, place, np.False_)
    return drawn < n_options


@step
def _append(
    model: Regression, state: State, joint: Joint, place: int, is_rescaled: bool | np.bool_
) -> tuple[float, float]:
    """Extend the factor by the term at a `place`, which may differ from the last only in scale.

    Return the term's shrunk chi-square and the log of its precision's determinant over the prior's.
    """
    term, factor, size = joint.terms[place], joint.factor, model.starts[-1]
    h, s = divmod(joint.components[place], model.shrinkage.shape[2])
    ridge, a = 1 / model.shrinkage[term, h, s] - 1, joint.starts[place]
    first, statistic, log_determinant = a * is_rescaled, 0.0, 0.0
    for direction in range(model.first_directions[h], model.first_directions[h + 1]):
        for column in range(model.starts[term], model.starts[term + 1]):
            joint.rows[a] = row = direction * size + column
            _multiply(model, joint, a, first)
            for b in range(first, a + 1):
                entry = factor[a, b]
                for c in range(b):
                    entry -= factor[a, c] * factor[b, c]
                factor[a, b] = entry / factor[b, b] if b < a else np.sqrt(max(entry, 0.0) + ridge)
            score = along(model, state.scores, row)
            for b in range(a):
                score -= factor[a, b] * joint.whitened[b]
            joint.whitened[a] = score / factor[a, a]
            statistic += joint.whitened[a] ** 2
            log_determinant += np.log(factor[a, a] ** 2 / ridge)
            a += 1
    joint.starts[place + 1] = a
    return statistic, log_determinant


@step
def _multiply(model: Regression, joint: Joint, a: int, first: int) -> None:
    """Fill row `a` of the factor with the products of the directions' fitted values."""
    size, products, row = model.starts[-1], joint.factor[a], joint.rows[a]
    for b in range(first, a + 1):
        products[b] = 0.0
    for i in range(model.map_starts[row], model.map_starts[row + 1]):
        response = model.map_columns[i] // size
        gram = model.grams[model.block_of[response], model.map_columns[i] - response * size]
        for b in range(first, a + 1):
            for j in range(model.map_starts[joint.rows[b]], model.map_starts[joint.rows[b] + 1]):
                column = model.map_columns[j] - response * size
                if 0 <= column < size:
                    products[b] += model.map_values[i] * model.map_values[j] * gram[column]


@step
def _draw_coefficients(
    model: Regression, joint: Joint, n_terms: int, normals: Floats, used: int
) -> float:
    """Turn `whitened` into a draw of the coefficients; return the log of their moment factors."""
    values, log_moments = joint.whitened, 0.0
    for place in range(n_terms - 1, -1, -1):
        term, component, square = joint.terms[place], joint.components[place], 0.0
        deviation = np.sqrt(model.design_effects[term, _kind(model, component)])
        for a in range(joint.starts[place + 1] - 1, joint.starts[place] - 1, -1):
            # Noise takes the score's sign, so that the chain ignores the signs of columns.
            values[a] += np.sign(values[a]) * deviation * normals[(used + a) % len(normals)]
            for b in range(a + 1, joint.starts[n_terms]):
                values[a] -= joint.factor[b, a] * values[b]
            values[a] /= joint.factor[a, a]
            square += values[a] ** 2
        log_moments += _log_moment(model, term, component, square)
    return log_moments


@step
def _log_moment(model: Regression, term: int, component: int, square: float) -> float:
    """Compare the moment prior with the normal one, at coefficients of some squared length."""
    h, s = divmod(component, model.shrinkage.shape[2])
    ridge = 1 / model.shrinkage[term, h, s] - 1
    return np.log(square * ridge / (model.df[term, h] * model.design_effects[term, h]))


@step
def _accept(model: Regression, state: State, joint: Joint, n_terms: int, leaving: int) -> None:
    if leaving != OUT:
        reset(model, state, leaving, OUT)
    for place in range(n_terms):
        reset(model, state, joint.terms[place], joint.components[place])
    for a in range(joint.starts[n_terms]):
        add_along(model, state.coefficients, joint.rows[a], joint.whitened[a])


@step
def _option(move: Move, i: int) -> tuple[int, int]:
    return (move.terms[0], i) if move.component == OUT else (move.terms[i], move.component)


@step
def _size(model: Regression, term: int, component: int) -> int:
    """Count a term's directions."""
    h, width = _kind(model, component), model.starts[term + 1] - model.starts[term]
    return (model.first_directions[h + 1] - model.first_directions[h]) * width


@step
def _kind(model: Regression, component: int) -> int:
    return component // model.shrinkage.shape[2]
