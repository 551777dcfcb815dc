"""Read signals, their credible sets, and discoveries off the posterior's samples.

A signal is named after one term. In each sample its source is the term in the model that is most
like that one, if any is like it at all.
"""

from typing import NamedTuple

import numpy as np

from mqdi._arrays import Floats, Indices, Mask
from mqdi._selection.candidates import Subset, in_order
from mqdi._selection.posterior.fit import FOR_DISCOVERIES, FOR_SETS, Posterior, fit_posterior
from mqdi._selection.posterior.pool import read_pool
from mqdi._selection.posterior.regression import STAND_IN_MIN_R
from mqdi._selection.tester import Tester

# A set in which two terms are less correlated than this is diffuse. It is susieR's default.
LEAST_PURITY = 0.5
# The purity of a larger set is taken from this many of its terms, evenly spaced.
_MOST_FOR_PURITY = 200
# Probabilities that agree to this many decimals are ranked as ties, whatever their rounding.
_DECIMALS = 9
# A chain of some hundred draws says nothing of further digits, nor of how small a tiny value is.
_INCLUSION_DECIMALS = 3


class CredibleSet(NamedTuple):
    """A selected term, and the fewest terms that hold its source, the most probable first."""

    signal: int
    terms: Indices
    probabilities: Floats
    purity: float = np.nan  # Release 0.2.0 stored none.


class Signals(NamedTuple):
    """Some credible sets, and every term's probability of having an effect."""

    sets: list[CredibleSet]
    inclusion: Floats


def sets_of_members(tester: Tester, subset: Subset, weights: Floats, credibility: float) -> Signals:
    """Give each selected term a set, unless it is forced in, or is in only as a main effect."""
    posterior = fit_posterior(tester, subset, weights, FOR_SETS)
    members = np.intersect1d(in_order(subset), posterior.pooled)
    if len(members) == 0:
        return Signals([], posterior.inclusion.round(_INCLUSION_DECIMALS))
    anchors = posterior.pooled.searchsorted(members)
    likeness = posterior.similarities[anchors]
    likeness[:, anchors] = np.eye(len(anchors))
    is_related = likeness >= STAND_IN_MIN_R**2
    sources = _Sources(posterior, len(anchors))
    # A term goes to the signal that it is most like, unless that has a nearer one in the sample.
    for is_open in (is_related & (likeness == likeness.max(axis=0)), is_related):
        for i in np.argsort(-posterior.inclusion[members], kind="stable"):
            sources.claim(i, likeness[i] * is_open[i])
    found = np.array([sources.probabilities(*each) for each in enumerate(is_related)])
    inclusion = sources.inclusion(found)
    # Where a signal is noise, no term without an effect of its own explains it better than another.
    vague = np.minimum(inclusion, posterior.prior) * (1 - inclusion)
    vague[members] = 0.0
    sets, free = [], tester.terms.removable(subset)
    for signal, own in zip(members.tolist(), found, strict=True):
        if signal in free or own.sum() > 0.5:
            probabilities = vague * (max(1 - own.sum(), 0) / (vague.sum() or 1))
            probabilities[posterior.pooled] += own
            if not probabilities.any():
                probabilities[signal] = 1.0
            probabilities /= probabilities.sum()
            sets.append(_credible_set(tester, posterior, signal, probabilities, credibility))
    return Signals(sets, inclusion.round(_INCLUSION_DECIMALS))


def discover(
    tester: Tester, core: Subset, weights: Floats, credibility: float, rate: float
) -> Signals:
    """Take the most probable sets, while their mean chance of holding no effect is within `rate`.

    A set that more likely holds none is never taken, whatever room the others leave.
    """
    posterior = fit_posterior(tester, core, weights, FOR_DISCOVERIES)
    most = 2 * int(posterior.samples.sum(axis=1).max()) + 1
    sources, found, sets = _Sources(posterior, most), [], []
    is_near = posterior.similarities >= STAND_IN_MIN_R**2
    is_taken = np.zeros(len(is_near), bool)
    for i in range(most):
        unclaimed = sources.unclaimed.mean(axis=0)
        is_open = (is_near @ unclaimed > 0.5) & ~is_taken & (unclaimed > 0)
        if not is_open.any():
            break
        anchor = np.argmax(is_open * (unclaimed + 1e-3 * posterior.inclusion[posterior.pooled]))
        sources.claim(i, posterior.similarities[anchor] * is_near[anchor])
        found.append(own := sources.probabilities(i, is_near[anchor]))
        best = np.argmax(np.where(is_taken, -1, own.round(_DECIMALS)))
        is_taken[best] = True
        probabilities = np.zeros(len(posterior.prior))
        probabilities[posterior.pooled] = own
        signal, total = int(posterior.pooled[best]), credibility * own.sum()
        sets.append(_credible_set(tester, posterior, signal, probabilities, total))
    risks = np.array([1 - each.probabilities.sum() for each in sets])
    order = risks.argsort(kind="stable")
    is_kept = (risks[order].cumsum() <= rate * np.arange(1, len(sets) + 1)) & (risks[order] < 0.5)
    inclusion = sources.inclusion(np.reshape(found, (len(found), len(is_near))))
    return Signals([sets[i] for i in order[is_kept]], inclusion.round(_INCLUSION_DECIMALS))


class _Sources:
    """Gives each signal at most one term in each sample, and each term to at most one signal."""

    def __init__(self, posterior: Posterior, n_signals: int) -> None:
        self._posterior, self.unclaimed = posterior, posterior.samples.copy()
        self._claimed = np.full((n_signals, len(self.unclaimed)), -1)

    def claim(self, signal: int, likeness: Floats) -> None:
        """Wherever a signal still lacks a source, take the free term with the most likeness."""
        terms = np.argsort(-likeness, kind="stable")[: np.count_nonzero(likeness)]
        is_free = self.unclaimed[:, terms] & (self._claimed[signal] < 0)[:, None]
        rows = np.flatnonzero(is_free.any(axis=1))
        self._claimed[signal, rows] = taken = terms[is_free[rows].argmax(axis=1)]
        self.unclaimed[rows, taken] = False

    def probabilities(self, signal: int, is_related: Mask) -> Floats:
        """Return each term's share of the samples, averaged over one more exchange for accuracy."""
        claimed = self._claimed[signal]
        shares = np.bincount(claimed + 1, minlength=len(is_related) + 1)[1:] / len(claimed)
        smoothed = (shares @ self._posterior.exchanges) * is_related
        return smoothed * (shares.sum() / smoothed.sum()) if smoothed.any() else shares

    def inclusion(self, probabilities: Floats) -> Floats:
        """Return every term's probability of an effect, in agreement with those of the signals."""
        inclusion, in_sets = self._posterior.inclusion.copy(), probabilities.sum(axis=0)
        whole = np.minimum(in_sets + self.unclaimed.mean(axis=0), 1)
        inclusion[self._posterior.pooled[in_sets > 0]] = whole[in_sets > 0]
        return inclusion


def _credible_set(
    tester: Tester, posterior: Posterior, signal: int, probabilities: Floats, total: float
) -> CredibleSet:
    """Keep the most probable terms, up to a `total`. Among ties the signal leads, then the first.

    Those that would make the set diffuse are passed over, if the others reach the total.
    """
    terms = np.flatnonzero(probabilities)
    terms = terms[np.lexsort((terms != signal, -probabilities[terms].round(_DECIMALS)))]
    places = posterior.pooled.searchsorted(terms[np.isin(terms, posterior.pooled)])
    pure, lacking = [], total
    while len(places) and lacking > 0:
        pure.append(posterior.pooled[places[0]])
        lacking -= probabilities[pure[-1]]
        places = places[1:][posterior.similarities[places[0], places[1:]] >= LEAST_PURITY**2]
    terms = terms[: probabilities[terms].cumsum().searchsorted(total) + 1]
    terms = terms if lacking > 0 else np.array(pure)
    return CredibleSet(signal, terms, probabilities[terms], _purity(tester, terms))


def _purity(tester: Tester, terms: Indices) -> float:
    if len(terms) == 1:
        return 1.0
    blocks = [block.for_least_squares() for block in tester.blocks]
    spans = [block.empty_span for block in blocks]
    some = terms[:: (len(terms) - 1) // _MOST_FOR_PURITY + 1]
    pool = read_pool(tester.terms, blocks, spans, frozenset(), some)
    return float(np.sqrt(pool.similarities().min()))
