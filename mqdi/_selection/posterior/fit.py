"""Choose the pool in one pass over the table, sample, and give every term its probability."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from mqdi._arrays import Floats, Indices, Mask
from mqdi._selection.blocks import Span, TableBlock
from mqdi._selection.candidates import Subset, in_order
from mqdi._selection.posterior.pool import read_pool
from mqdi._selection.posterior.regression import (
    STAND_IN_MIN_R,
    list_kinds,
    make_regression,
    run_chain,
    slab,
)
from mqdi._selection.posterior.responses import working_responses
from mqdi._selection.tester import Tester

# The share of terms with an effect has the prior Beta(1, 10 + p / 20): few of few terms, and
# about twenty of very many.
_PRIOR_NULLS, _MOST_EXPECTED = 10.0, 20.0
# No array about the pool should hold many more numbers than this, unless the pool is this small.
_MOST_NUMBERS, _SMALLEST_POOL = 12_000_000, 200


class Effort(NamedTuple):
    """The most columns in the pool, and the number of sweeps that are kept."""

    n_columns: int
    n_sweeps: int


FOR_SETS, FOR_DISCOVERIES = Effort(400, 400), Effort(1500, 1000)


class Posterior(NamedTuple):
    """Draws of which among P `pooled` terms have an effect, and what is known of all terms.

    Attributes
    ----------
    samples : (T, P)
    exchanges : (P, P)
        Row j holds each term's probability of taking the place of j.
    similarities : (P, P)
        Squared correlations, given the forced terms.
    prior, inclusion : for every term
        Its probability of having an effect, before and after its own evidence.
    """

    pooled: Indices
    samples: Mask
    exchanges: Floats
    similarities: Floats
    prior: Floats
    inclusion: Floats


def fit_posterior(tester: Tester, subset: Subset, weights: Floats, effort: Effort) -> Posterior:
    """Sample the posterior near the fit of a subset. `weights` are those of the experiments."""
    terms, forced = tester.terms, tester.terms.forced
    candidates = terms.outside(forced)
    members = np.intersect1d(in_order(subset), candidates)
    prior, inclusion = np.zeros((2, len(terms.widths)))
    inclusion[in_order(forced)] = 1.0
    blocks = [block.for_least_squares() for block in tester.blocks]
    spans = [block.span(terms.columns_of(forced)) for block in blocks]
    log_factors = np.zeros(len(prior))
    pooled = candidates
    if terms.widths[candidates].sum() > (room := _room(blocks, effort)):
        log_factors[terms.outside(subset)] = _log_bayes_factors(tester, subset)
        pooled = _choose_pool(tester, blocks, spans, members, log_factors, room)
    if len(pooled) == 0:
        none = np.zeros((0, 0))
        inclusion[candidates] = special.expit(log_factors[candidates] - np.log(_PRIOR_NULLS))
        return Posterior(pooled, np.zeros((1, 0), bool), none, none, prior, inclusion)
    pool = read_pool(terms, blocks, spans, forced, pooled)
    responses = [
        working_responses(tester, subset, *each) for each in zip(blocks, spans, strict=True)
    ]
    kinds = list_kinds(responses, weights)
    model, products = make_regression(tester, pool, spans, responses, kinds)
    log_priors = -np.log(terms.factors[candidates])
    log_priors -= np.log(np.exp(log_priors).mean())
    # A term outside the pool counts as one without effect as far as its own evidence says so.
    undecided = np.exp(np.minimum(log_factors[np.setdiff1d(candidates, pooled)], 0)).sum()
    chain = run_chain(
        model,
        products,
        totals=np.concatenate([(each.values**2).sum(axis=1) for each in responses]),
        freedom=np.array([max(each.freedom, 1.0) for each in spans])[model.block_of],
        shares=np.array([each.share for each in kinds]),
        log_priors=log_priors[candidates.searchsorted(pooled)],
        n_out=_PRIOR_NULLS + terms.n_tested / _MOST_EXPECTED + terms.n_tested - undecided,
        members=np.flatnonzero(np.isin(pooled, members)),
        n_sweeps=effort.n_sweeps,
    )
    prior[candidates] = special.expit(log_priors + chain.log_odds)
    inclusion[candidates] = special.expit(log_priors + chain.log_odds + log_factors[candidates])
    inclusion[pooled] = chain.inclusion
    exchanges = chain.exchanges + np.diag(~chain.exchanges.any(axis=1))
    exchanges /= exchanges.sum(axis=1, keepdims=True)
    return Posterior(pooled, chain.samples, exchanges, model.similarities, prior, inclusion)


def _room(blocks: Sequence[TableBlock], effort: Effort) -> int:
    """Count the columns for which the pool has room."""
    per_column = sum(len(block.root) + 4 * len(block.experiments) ** 2 for block in blocks)
    affordable = min(_MOST_NUMBERS / per_column, np.sqrt(_MOST_NUMBERS / len(blocks)))
    return int(np.clip(affordable, _SMALLEST_POOL, effort.n_columns))


def _log_bayes_factors(tester: Tester, subset: Subset) -> Floats:
    """Weigh a small effect of each term outside a subset, by the search's last statistics."""
    chi_squares, df = tester.tests(subset).statistics(tester.terms.outside(subset))
    shrinkage, log_bases = slab(np.ones(1), df)
    shrunk = shrinkage * chi_squares
    logs = log_bases + shrunk / 2 + np.log(np.maximum(df + shrunk, 1))
    return np.logaddexp.reduce(logs + tester.hypothesis_shares[:, None])


def _choose_pool(
    tester: Tester,
    blocks: Sequence[TableBlock],
    spans: Sequence[Span],
    members: Indices,
    log_factors: Floats,
    room: int,
) -> Indices:
    """Take in turn the terms with most evidence beside the members, and those most like one."""
    terms, forced = tester.terms, tester.terms.forced
    others = np.setdiff1d(terms.outside(forced), members)
    ranks = _ranks(log_factors[others] + terms.log_shares[others])
    if len(members):
        own = read_pool(terms, blocks, spans, forced, members)
        batches = list(terms.batches(forced, others))
        squares = sum(
            block.n_rows * block.explained(span, batches, columns.T)
            for block, span, columns in zip(blocks, spans, own.columns, strict=True)
        )
        likeness = own.by_term(np.transpose(squares)).max(axis=0)
        is_related = likeness >= STAND_IN_MIN_R**2 * sum(block.n_rows for block in blocks)
        np.minimum(ranks, _ranks(likeness) + 0.5, out=ranks, where=is_related)
    others = others[ranks.argsort()]
    others = others[terms.widths[others] <= room]
    return np.union1d(members, others[terms.widths[others].cumsum() <= room])


def _ranks(merits: Floats) -> Floats:
    """Rank from the largest. Single precision makes ties of what differs only by rounding."""
    return np.argsort(-merits.astype(np.float32), kind="stable").argsort().astype(float)
