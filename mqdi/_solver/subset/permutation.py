"""How surprising a correlation is among all orders of the rows, without drawing any.

The chance that a shuffle of n rows reaches a correlation falls as exp(-n I), where I is the least
mutual information of a joint law with that correlation and the two observed margins. Normal
margins have I = -log(1 - r^2) / 2, so each I has a normal correlation that is as surprising.
"""

from typing import NamedTuple

import numpy as np

from mqdi._solver.problem import Floats

_N_NODES = 16
_GRID = np.linspace(0, 1, _N_NODES)
# A standard deviation below this share of the root mean square is a constant's rounding.
_CONSTANT = 1e-6
_CONVERGED = 1e-9
_MOST_STEPS = 60
# Empty nodes, and adding a constant to all potentials, leave the objective flat.
_RIDGE = 1e-11
# Where the saddlepoint's factor 1 / (u sqrt(2 pi)) reaches one, Chernoff's bound takes over.
_LEAST_U = 1 / np.sqrt(2 * np.pi)


class Margins(NamedTuple):
    """Some variables' means and deviations, (B,), and their standardised laws on nodes, (B, N)."""

    mean: Floats
    deviation: Floats
    nodes: Floats
    masses: Floats


def margins(values: Floats, shares: Floats) -> Margins:
    """Summarise each row of `values`, whose columns have probabilities `shares`.

    A value is split between its two nearest nodes. That keeps the mean and can only widen the
    law, so any correlation of the values is within reach of the nodes.
    """
    mean = values @ shares
    values = values - mean[:, None]
    deviation = np.sqrt((values * values) @ shares)
    values /= np.maximum(deviation, _CONSTANT)[:, None]
    # Nodes are closest near the mean, so that an outlier does not merge all other values.
    bent = np.arcsinh(values / 2)
    low = bent.min(axis=1, keepdims=True)
    width = np.maximum(bent.max(axis=1, keepdims=True) - low, _CONSTANT)
    nodes = 2 * np.sinh(low + width * _GRID)
    below = np.minimum(((bent - low) * ((_N_NODES - 1) / width)).astype(np.int64), _N_NODES - 2)
    below = (below + _N_NODES * np.arange(len(values))[:, None]).ravel()
    lower, upper = nodes.ravel()[below], nodes.ravel()[below + 1]
    up = shares * ((values.ravel() - lower) / (upper - lower)).reshape(values.shape)
    masses = np.bincount(below, (shares - up).ravel(), nodes.size)
    masses += np.bincount(below + 1, up.ravel(), nodes.size)
    return Margins(mean, deviation, nodes, np.maximum(masses, 0).reshape(nodes.shape))


def normal_equivalent(products: Floats, x: Margins, y: Margins, n_rows: Floats) -> Floats:
    """Shrink mean products of variables with mean square one to what they are worth if normal.

    The part that comes from the two means, which only a fit without intercept has, is kept.
    """
    scale = x.deviation * y.deviation
    is_open = (np.minimum(x.deviation, y.deviation) > _CONSTANT) & (products > x.mean * y.mean)
    r = np.where(is_open, (products - x.mean * y.mean) / np.maximum(scale, _CONSTANT**2), 0.0)
    widening = np.sqrt((x.masses * x.nodes**2).sum(axis=1) * (y.masses * y.nodes**2).sum(axis=1))
    widening = np.maximum(widening, 1)
    information, tilt, variance = _least_information(r, x, y, widening)
    # Lugannani and Rice's factor, which matters where few rows carry the correlation.
    u = np.maximum(tilt * np.sqrt(n_rows * variance), _LEAST_U)
    w = np.sqrt(2 * n_rows * information)
    information = np.maximum(information - np.log(np.maximum(w / u, 1)) / n_rows, 0)
    equivalent = widening * np.sqrt(-np.expm1(-2 * information))
    return products - scale * np.maximum(r - equivalent, 0)


def _least_information(
    r: Floats, x: Margins, y: Margins, widening: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return I, and the tilt and its inverse's sensitivity, by Newton's method on the dual.

    Given x, the best law of y is its margin times exp(tilt * x * y + potential(y)). The unknowns
    are the potentials and then the tilt. Any values of them bound I from below.
    """
    outer = x.nodes[:, :, None] * y.nodes[:, None, :]
    log_masses = np.log(np.maximum(y.masses, 1e-300))
    targets = np.column_stack([y.masses, r])

    def evaluate(point: Floats) -> tuple[Floats, Floats]:
        logs = point[:, -1, None, None] * outer + (point[:, :-1] + log_masses)[:, None, :]
        peak = logs.max(axis=2, keepdims=True)
        given = np.exp(logs - peak)
        total = given.sum(axis=2, keepdims=True)
        normaliser = (x.masses * (peak + np.log(total))[:, :, 0]).sum(axis=1)
        return (point * targets).sum(axis=1) - normaliser, given / total

    # Start where normal margins would end, unless no tilt at all is better.
    tilt = r / widening**2 / np.maximum(1 - (r / widening) ** 2, 0.01)
    point = np.column_stack([-(tilt * r / 2)[:, None] * y.nodes**2, tilt])
    value, given = evaluate(point)
    if (value < 0).any():
        point[value < 0] = 0.0
        value, given = evaluate(point)
    hessian = np.empty((len(r), _N_NODES + 1, _N_NODES + 1))
    diagonal = np.arange(_N_NODES)
    for _ in range(_MOST_STEPS):
        joint = x.masses[:, :, None] * given
        means = (given * outer).sum(axis=2)
        centred = outer - means[:, :, None]
        weighted, reached = joint * centred, joint.sum(axis=1)
        hessian[:, :-1, :-1] = -joint.swapaxes(1, 2) @ given
        hessian[:, diagonal, diagonal] += reached + _RIDGE
        hessian[:, -1, :-1] = hessian[:, :-1, -1] = weighted.sum(axis=1)
        hessian[:, -1, -1] = (weighted * centred).sum(axis=(1, 2)) + _RIDGE
        sides = np.zeros((len(r), _N_NODES + 1, 2))
        sides[:, :-1, 0], sides[:, -1, 0] = y.masses - reached, r - (x.masses * means).sum(axis=1)
        sides[:, -1, 1] = 1.0
        solved = np.linalg.solve(hessian, sides)
        gain = (solved[:, :, 0] * sides[:, :, 0]).sum(axis=1)
        moving = gain > _CONVERGED * value + _RIDGE**1.5
        if not moving.any():
            break
        step = solved[:, :, 0] * moving[:, None]
        # Far from the optimum the curvature can vanish, and the full step is absurd.
        reach = np.abs(step[:, -1, None, None] * outer + step[:, None, :-1]).max(axis=(1, 2))
        allowed = 8 + np.abs(point[:, -1]) * np.abs(outer).max(axis=(1, 2))
        step *= (allowed / np.maximum(reach, allowed))[:, None]
        for _ in range(_MOST_STEPS):
            trial, given = evaluate(point + step)
            is_worse = trial < value - 1e-13
            if not is_worse.any():
                break
            step[is_worse] /= 3
        point, value = point + step, trial
    return np.maximum(value, 0), point[:, -1], 1 / np.maximum(solved[:, -1, 1], _RIDGE)
