"""The ways in which a predictor may act, and each one's share of the false selections."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import special

from mqdi._solver.problem import Floats, Problem

Terms: TypeAlias = frozenset[tuple[int, int]]

LOCATION, SPREAD = 0, 1
# Location, spread, skewness and tail weight. Finer detail costs more power than it finds.
_MOST_CONTRASTS = 4
_POOLED_SHARES = {(LOCATION,): 0.25, (SPREAD,): 0.2, tuple(range(_MOST_CONTRASTS)): 0.05}
_SINGLE_SHARES: dict[tuple[int, ...], float] = {(LOCATION,): 0.35, (SPREAD,): 0.15}
# Midpoints of equal slices of a tail.
_SLICES = (np.arange(16) + 0.5) / 16


class Hypothesis(NamedTuple):
    """An effect along some (experiment, contrast) pairs."""

    terms: Terms
    share: float


def score_covariance(levels: Floats) -> Floats:
    """Return the covariance of one row's rank scores at some levels."""
    return np.minimum.outer(levels, levels) - np.outer(levels, levels)


def contrasts(levels: Floats) -> Floats:
    """Return the combinations of levels, (M, C), that best detect each kind of change.

    A change of h(z) in the quantile z moves the mean rank score by the density times h(z). Here h
    is 1, z, z^2, ... and the density is normal. Other errors cost some power, but no validity.
    """
    z = special.ndtri(levels)[:, None]
    powers = z ** np.arange(min(len(levels), _MOST_CONTRASTS))
    covariance = score_covariance(levels)
    best = np.linalg.solve(covariance, np.exp(-z * z / 2) * powers)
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
    shares: dict[Terms, float] = defaultdict(float)
    for experiments, weight, kinds in groups:
        for kind, share in kinds.items():
            if terms := terms_of(problem, experiments, kind):
                shares[terms] += weight * share
    total = sum(shares.values())
    return [Hypothesis(terms, share / total) for terms, share in shares.items()]


def share_spent(hypotheses: Sequence[Hypothesis], level: float) -> float:
    """Bound the chance of any false rejection, over the `level` that the hypotheses share.

    A chi-square and a sum that includes it often pass their limits together. By Hunter's
    inequality, one such overlap for each hypothesis may be taken off Bonferroni's bound.
    """
    level, spent = min(max(level, 1e-100), 1.0), 1.0
    for narrow in hypotheses:
        wider = [each for each in hypotheses if narrow.terms < each.terms]
        if wider:
            wide = min(wider, key=lambda each: (len(each.terms), -each.share))
            few, many = len(narrow.terms), len(wide.terms)
            own = special.chdtri(few, level * narrow.share * _SLICES)
            lacking = np.maximum(special.chdtri(many, level * wide.share) - own, 0)
            spent -= narrow.share * float(special.chdtrc(many - few, lacking).mean())
    return spent


def terms_of(problem: Problem, experiments: list[int], kind: tuple[int, ...]) -> Terms:
    """Pair experiments with contrasts, as far as each has the levels for them."""
    return frozenset(
        (k, c) for k in experiments for c in kind if c < len(problem.experiments[k].levels)
    )
