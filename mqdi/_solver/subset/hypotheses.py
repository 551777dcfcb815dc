"""The ways in which a predictor may act, and each one's share of the false selections."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy import special

from mqdi._solver.problem import Floats, Problem

LOCATION, SPREAD = 0, 1
# Location, spread, skewness and tail weight. Finer detail costs more power than it finds.
_MOST_CONTRASTS = 4
_POOLED_SHARES = {(LOCATION,): 0.25, (SPREAD,): 0.25, tuple(range(_MOST_CONTRASTS)): 0.1}
_SINGLE_SHARES = {(LOCATION,): 0.2, (SPREAD,): 0.2}


class Hypothesis(NamedTuple):
    """An effect along some (experiment, contrast) pairs."""

    terms: tuple[tuple[int, int], ...]
    share: float


def contrasts(levels: Floats) -> Floats:
    """Return the combinations of levels, (M, C), that best detect each kind of change.

    A change of h(z) in the quantile z moves the mean rank score by the density times h(z). Here h
    is 1, z, z^2, ... and the density is logistic, a compromise between light and heavy tails.
    """
    powers = special.logit(levels)[:, None] ** np.arange(min(len(levels), _MOST_CONTRASTS))
    covariance = np.minimum.outer(levels, levels) - np.outer(levels, levels)
    best = np.linalg.solve(covariance, (levels * (1 - levels))[:, None] * powers)
    return best / np.sqrt(np.einsum("mc,ml,lc->c", best, covariance, best))


def make_hypotheses(problem: Problem, experiment_weights: Floats) -> list[Hypothesis]:
    """List effects in all experiments and in each alone, with shares that sum to one.

    Shares follow the weights: what the heavier experiments weigh beyond the next goes to a test
    that pools only them.
    """
    weights = experiment_weights / experiment_weights.sum()
    distinct = np.unique(weights)
    groups = [([k], weight, _SINGLE_SHARES) for k, weight in enumerate(weights)]
    for least, layer in zip(distinct, np.diff(distinct, prepend=0), strict=True):
        heavier = np.flatnonzero(weights >= least).tolist()
        groups.append((heavier, layer * len(heavier), _POOLED_SHARES))
    shares: dict[tuple[tuple[int, int], ...], float] = defaultdict(float)
    for experiments, weight, kinds in groups:
        for kind, share in kinds.items():
            if terms := terms_of(problem, experiments, kind):
                shares[terms] += weight * share
    total = sum(shares.values())
    return [Hypothesis(terms, share / total) for terms, share in shares.items()]


def terms_of(
    problem: Problem, experiments: list[int], kind: tuple[int, ...]
) -> tuple[tuple[int, int], ...]:
    """Pair experiments with contrasts, as far as each has the levels for them."""
    return tuple(
        (k, c) for k in experiments for c in kind if c < len(problem.experiments[k].levels)
    )
