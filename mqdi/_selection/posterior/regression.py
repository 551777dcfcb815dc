"""The spike-and-slab regression of the working responses: its priors, and the chain."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from mqdi._arrays import Floats, Indices, Mask
from mqdi._selection.blocks import COLLINEAR, Span
from mqdi._selection.posterior.collapsed import MOST_DIRECTIONS, collapsed_sweep
from mqdi._selection.posterior.pool import Pool
from mqdi._selection.posterior.responses import WorkingResponses
from mqdi._selection.posterior.sampler import sweep
from mqdi._selection.posterior.state import OUT, Regression, State
from mqdi._selection.tester import Tester
from mqdi._statistics.contrasts import LOCATION, SPREAD

# A term that is less correlated with a selected one has an effect of its own, if it has any.
STAND_IN_MIN_R = 0.3
# Prior probabilities that an effect is a shift, a change of spread, or both.
CONTRAST_SHARES = {(LOCATION,): 0.7, (SPREAD,): 0.2, (LOCATION, SPREAD): 0.1}
# The prior probability of one slope for all experiments. The rest is split evenly between slopes
# of their own and an effect in only one.
COMMON_SHARE = 0.5
# The mean squared z statistic of the smallest effects. Smaller ones cannot be told from none, and
# would let the sampler call noise an effect.
LEAST_SQUARED_EFFECT = 14.0
_SCALE_RATIO = 4.0
# The priors on kinds and on scales count for as much as this many terms with an effect.
_PRIOR_TERMS = 2.0
# A term's own sandwich is noisy, so for independent rows it counts only beyond this many errors.
_SANDWICH_ERRORS = 4.0
# Effects that the search missed may explain all but this share of the variance that it left.
_LEAST_NOISE = 0.1
# Beyond this chi-square, a difference of 1% between design effects counts as much as an effect.
_OVERWHELMING = 100 * LEAST_SQUARED_EFFECT
_EXCHANGES_PER_SWEEP, _SWEEPS_PER_COLLAPSED = 3, 2
_TURNS, _ALWAYS_VISITED = 5, 50
_PROBED_COLUMNS = 32
_SEED = 0


class Kind(NamedTuple):
    """Orthonormal `directions` among all R responses. If `is_common`, one slope serves all."""

    directions: Floats
    is_common: bool
    share: float


class Chain(NamedTuple):
    """The terms that were in at each sweep, (T, P); `State`'s sums; and the mean prior odds."""

    samples: Mask
    inclusion: Floats
    exchanges: Floats
    log_odds: float


def list_kinds(responses: Sequence[WorkingResponses], weights: Floats) -> list[Kind]:
    """List effects in all experiments, of one size in all, and in one. The widest comes last."""
    directions = linalg.block_diag(*(each.directions for each in responses))
    experiments = np.concatenate([each.experiments for each in responses])
    contrasts = np.concatenate([each.contrasts for each in responses])
    kinds = []
    for wanted, share in CONTRAST_SHARES.items():
        if max(wanted) > contrasts.max():
            continue
        own = np.flatnonzero(np.isin(contrasts, wanted))
        if len(wanted) == 1 and len(own) > 1:
            share *= (1 - COMMON_SHARE) / 2
            for r, weight in zip(own, weights[experiments[own]], strict=True):
                alone = directions[[r]] / np.linalg.norm(directions[r])
                kinds.append(Kind(alone, False, share * weight / weights[experiments[own]].sum()))
            parts = np.split(
                directions[own].sum(axis=0), np.cumsum([len(each.values) for each in responses])
            )
            together = np.concatenate([each / (np.linalg.norm(each) or 1) for each in parts])
            kinds.append(Kind(together[None], True, CONTRAST_SHARES[wanted] * COMMON_SHARE))
        kinds.append(Kind(np.eye(len(contrasts))[own], False, share))
    return kinds


def slab(scale: Floats, df: Floats) -> tuple[Floats, Floats]:
    """Return the shrinkage and log base of `Regression`, for effects of some scales and df.

    An effect's squared length grows as the root of its df, so that all are as easy to detect.
    """
    variance = LEAST_SQUARED_EFFECT * scale * np.sqrt(df) / (df + 2)
    log_bases = -(df / 2 + 1) * np.log1p(variance) - np.log(np.where(df > COLLINEAR, df, np.inf))
    return variance / (1 + variance), log_bases


def make_regression(
    tester: Tester,
    pool: Pool,
    spans: Sequence[Span],
    responses: Sequence[WorkingResponses],
    kinds: Sequence[Kind],
) -> tuple[Regression, Floats]:
    """Return the sampler's model, and the products of responses and columns, (R, Q)."""
    products = np.vstack([r.values @ x.T for r, x in zip(responses, pool.columns, strict=True)])
    block_of = np.repeat(np.arange(len(responses)), [len(each.values) for each in responses])
    size = products.shape[1]
    common = sparse.block_diag([pool.common[b] for b in block_of], "csr")
    directions = np.vstack([each.directions for each in kinds])
    first = np.cumsum([0, *(len(each.directions) for each in kinds)])
    is_common = np.repeat([each.is_common for each in kinds], np.diff(first))[:, None]
    own, shared = (
        sparse.kron(sparse.csr_array(directions * each), sparse.eye_array(size), "csr")
        for each in (~is_common, is_common)
    )
    maps = sparse.csr_array(own + shared @ common)

    def by_kind(values: Floats) -> Floats:
        totals = (maps.power(2) @ values.ravel()).reshape(-1, size)
        return pool.by_term(np.add.reduceat(totals, first[:-1]).T)

    is_live = np.diagonal(pool.grams, axis1=1, axis2=2)[block_of].round()
    df = by_kind(is_live)
    design_effects = by_kind(is_live * _design_effects(tester, pool, spans, responses))
    design_effects = np.where(df > COLLINEAR, design_effects / np.maximum(df, COLLINEAR), 1.0)
    if tester.calibration.units.links_blocks:
        spans_blocks = [len(set(block_of[each.directions.any(axis=0)])) > 1 for each in kinds]
        design_effects[:, spans_blocks] *= _overlap(tester, pool, responses)
    strengths = pool.by_term((products * products).sum(axis=0))
    # Else the kind with the least design effect would win, and a close copy take up what it leaves.
    is_overwhelming = strengths > _OVERWHELMING
    design_effects[is_overwhelming] = design_effects[is_overwhelming].max(axis=1, keepdims=True)
    n_scales = 2 + int(
        np.log(max(strengths.max() / LEAST_SQUARED_EFFECT, 1)) / np.log(_SCALE_RATIO)
    )
    shrinkage, log_bases = slab(_SCALE_RATIO ** np.arange(n_scales, dtype=float), df[:, :, None])
    similarities = np.ascontiguousarray(pool.similarities())
    # Without this prior (George, 2010), close copies could enter in pairs that cancel, at no cost.
    dilutions = np.log(np.maximum(1 - similarities, COLLINEAR**2)) / 2
    np.fill_diagonal(dilutions, 0.0)
    model = Regression(
        np.argsort(-strengths.astype(np.float32), kind="stable"),
        pool.starts,
        block_of,
        pool.grams,
        similarities,
        dilutions,
        first,
        maps.indptr.astype(np.int64),
        maps.indices.astype(np.int64),
        maps.data,
        *map(np.ascontiguousarray, (shrinkage, log_bases, df, design_effects)),
    )
    return model, products


def _design_effects(
    tester: Tester, pool: Pool, spans: Sequence[Span], responses: Sequence[WorkingResponses]
) -> Floats:
    """Return the factors, (R, Q), by which noisy or dependent rows raise each score's variance."""
    found = []
    for b, (columns, span, own) in enumerate(zip(pool.columns, spans, responses, strict=True)):
        lengths = np.maximum(np.linalg.norm(own.noise, axis=1), COLLINEAR)
        scores = (own.noise / lengths[:, None])[:, None]
        effects = tester.calibration.units.variances[b].design_effects(
            columns[:, None], list(scores), span
        )
        if tester.independence.is_simple:
            allowance = 1 + _SANDWICH_ERRORS / np.sqrt(tester.blocks[b].n_rows)
            effects = np.maximum(effects / allowance, np.median(effects, axis=1, keepdims=True))
        found.append(np.maximum(effects, 1))
    return np.vstack(found)


def _overlap(tester: Tester, pool: Pool, responses: Sequence[WorkingResponses]) -> float:
    """Bound how much blocks with units in common repeat each other's evidence.

    The bound is the largest eigenvalue of the correlations between their scores.
    """
    units, parts = tester.calibration.units, []
    for b, (columns, own) in enumerate(zip(pool.columns, responses, strict=True)):
        probed = columns[:: len(columns) // _PROBED_COLUMNS + 1, None]
        sums, labels = units.add_up(probed * own.noise[own.contrasts == LOCATION], (b,))
        parts.append(np.zeros((*sums.shape[:2], len(units.counts))))
        parts[-1][:, :, labels] = sums / np.sqrt(units.counts[labels])
    sums = np.concatenate(parts, axis=1)
    sums /= np.maximum(np.linalg.norm(sums, axis=2, keepdims=True), COLLINEAR)
    largest = np.linalg.eigvalsh(sums @ sums.swapaxes(1, 2))[:, -1]
    return float(np.clip(np.median(largest), 1, len(responses)))


def run_chain(
    model: Regression,
    products: Floats,
    totals: Floats,
    freedom: Floats,
    shares: Floats,
    log_priors: Floats,
    n_out: float,
    members: Indices,
    n_sweeps: int,
) -> Chain:
    """Sample from the least squares fit of some `members`, after a fifth as many sweeps again.

    `totals` and `freedom` are each response's sum of squares and its degrees of freedom, `shares`
    the kinds' prior probabilities, and `log_priors` each term's prior odds over the average.
    With m members, the share of terms with an effect is drawn from Beta(1 + m, `n_out` - m).
    """
    rng = np.random.default_rng(_SEED)
    n_terms, n_kinds, n_scales = model.shrinkage.shape
    state = _start(model, products, members, shares)
    coefficients, scores = (each.reshape(products.shape) for each in state[1:3])
    work, noise = np.empty((3, n_terms + n_kinds * n_scales)), np.ones((len(products), 1))
    samples, log_odds = np.empty((n_sweeps, n_terms), bool), np.empty(n_sweeps)
    widths, n_visits = np.diff(model.starts), np.zeros(n_terms)
    # Terms that are weak on their own are seldom in, and take turns to be visited.
    strong, weak = np.split(model.order, [max(n_terms // _TURNS, _ALWAYS_VISITED)])
    rounds = [np.append(strong, weak[turn::_TURNS]) for turn in range(_TURNS)]
    neighbours, starts = _neighbourhoods(model, members)
    for i in range(-(n_sweeps // 5), n_sweeps):
        if i == 0:
            state.inclusion[:], state.exchanges[:], n_visits[:] = 0.0, 0.0, 0.0
        explained = np.einsum("rq,rq->r", coefficients * noise, products + scores * noise)
        change = np.sqrt(np.maximum((totals - explained) / freedom, _LEAST_NOISE))[:, None] / noise
        coefficients /= change
        scores /= change
        noise *= change
        n_in = np.count_nonzero(is_in := state.components != OUT)
        log_odds[i] = np.log(rng.standard_gamma(1 + n_in) / rng.standard_gamma(n_out - n_in))
        n_visits[visited := rounds[i % _TURNS]] += 1
        uniforms = rng.random(len(visited) + 2 * _EXCHANGES_PER_SWEEP)
        normals = rng.standard_normal(len(products) * (2 * widths[is_in].sum() + 16))
        by_term = log_priors + log_odds[i]
        sweep(model, state, visited, by_term, uniforms, normals, work)
        if len(neighbours) and i % _SWEEPS_PER_COLLAPSED == 0:
            uniforms = rng.random((2 * len(starts) - 2, 4))
            normals = rng.standard_normal(len(uniforms) * MOST_DIRECTIONS)
            collapsed_sweep(model, state, neighbours, starts, by_term, uniforms, normals, work)
        samples[i] = state.components != OUT
    return Chain(samples, state.inclusion / n_visits, state.exchanges, float(log_odds.mean()))


def _neighbourhoods(model: Regression, members: Indices) -> tuple[Indices, Indices]:
    """List each member with the terms that are correlated with it, and where each list starts.

    Only strong effects hold the plain sampler back, and the search's members have those.
    """
    terms, lists = model.order, []
    for member in terms[np.isin(terms, members)]:
        likeness = model.similarities[member, terms].astype(np.float32) + (terms == member)
        near = np.argsort(-likeness, kind="stable")[: (likeness >= STAND_IN_MIN_R**2).sum()]
        lists += [terms[near]] * (len(near) > 1)
    return np.concatenate([terms[:0], *lists]), np.cumsum([0, *map(len, lists)])


def _start(model: Regression, products: Floats, members: Indices, shares: Floats) -> State:
    n_terms, n_kinds, n_scales = model.shrinkage.shape
    components = np.full(n_terms, OUT)
    components[members] = n_kinds * n_scales - 1
    columns = np.flatnonzero((components != OUT).repeat(np.diff(model.starts)))
    coefficients, scores = np.zeros(products.shape), products.copy()
    for b, gram in enumerate(model.grams):
        own = np.ix_(model.block_of == b, columns)
        inverse = np.linalg.pinv(gram[np.ix_(columns, columns)], COLLINEAR, hermitian=True)
        coefficients[own] = products[own] @ inverse
        scores[model.block_of == b] -= coefficients[own] @ gram[columns]
    scale_shares = _SCALE_RATIO ** (-np.arange(n_scales) / 2)
    counts = _PRIOR_TERMS * np.r_[shares / shares.sum(), scale_shares / scale_shares.sum(), 1]
    counts[[n_kinds - 1, -2, -1]] += len(members)
    sums = model.dilutions[members].sum(axis=0), np.zeros(n_terms), np.zeros((n_terms, n_terms))
    return State(components, coefficients.ravel(), scores.ravel(), counts, *sums)
