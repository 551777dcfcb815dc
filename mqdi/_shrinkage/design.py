"""Put responses and predictors on one scale, in a coding that no reference level affects."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mqdi._arrays import Floats, Indices, Mask
from mqdi._fitting.coding import with_reference
from mqdi._inputs.labels import Labels
from mqdi._inputs.memory import require_memory
from mqdi._inputs.study import Study
from mqdi._statistics.quantiles import median
from mqdi._statistics.scales import winsorised_scale
from mqdi._tables.moments import CONSTANT_SPREAD
from mqdi._tables.table import PredictorTable

# A direction with this share of its term's variance is a dependence among the columns.
_DEPENDENT = 1e-10
# An experiment needs this many rows to show that its units are not those of the rest.
_LEAST_ROWS_FOR_UNITS = 8
# It shows that by a spread this many times the typical one, or a mean this many spreads away.
_OTHER_SPREAD, _OTHER_ORIGIN = 4.0, 10.0
# Before any fit, a response is damped if it lies this many units from its experiment's median.
_WILD = 5.0


class ResponseUnits(NamedTuple):
    """``(y - centres[k]) / scales[k]`` for all rows (N,), and how far to trust each at first."""

    centres: Floats
    scales: Floats
    values: Floats
    trust: Floats


def scale_responses(
    responses: Sequence[Floats], weights: Sequence[Floats], has_common: bool
) -> ResponseUnits:
    """Scale each response alone; or, to share slopes, all alike but those in other units."""
    pairs = list(zip(responses, weights, strict=True))
    medians, scales = np.array([(median(*pair), winsorised_scale(*pair)) for pair in pairs]).T
    centres = medians
    if has_common:
        counts = np.array([own.sum() for own in weights])
        can_tell = (counts >= _LEAST_ROWS_FOR_UNITS) & (scales > 0)
        pooled = np.concatenate(responses), np.concatenate(weights)
        centre, scale = median(*pooled), winsorised_scale(*pooled)
        if can_tell.any():
            scale = np.exp(np.median(np.log(scales[can_tell])))
        is_odd = can_tell & ((scales > _OTHER_SPREAD * scale) | (scales * _OTHER_SPREAD < scale))
        scales = np.where(is_odd, scales, scale)
        # In one or two rows, a wild value is the median.
        medians = np.where(counts > 2, medians, centre)
        centres = np.where(np.abs(medians - centre) > _OTHER_ORIGIN * scales, medians, centre)
    scales = np.where(scales > 0, scales, np.maximum(np.abs(centres) * 1e-8, 1e-100))
    values = [(y - centre) / s for y, centre, s in zip(responses, centres, scales, strict=True)]
    distances = [(y - middle) / s for y, middle, s in zip(responses, medians, scales, strict=True)]
    trust = 1 / np.clip(np.abs(np.concatenate(distances)) / _WILD, 1, 1e50) ** 2
    return ResponseUnits(centres, scales, np.concatenate(values).clip(-1e50, 1e50), trust)


@dataclass(frozen=True, eq=False)
class PooledDesign:
    """Tables ``[1, ((X - centres[k]) * factors[k]) @ coding]``, and the way back.

    Attributes
    ----------
    centres, factors : (K, p)
        The same for all experiments, but where one has other units. An absent predictor stands at
        its pooled mean.
    coding : sparse (p, q)
    terms, term_sizes : (T,)
        The terms that vary, in the order of the tables' columns, and how many they have there.
    """

    tables: list[Floats]
    centres: Floats
    factors: Floats
    measured: Mask
    coding: sparse.csr_array
    terms: Indices
    term_sizes: Indices

    def unscale(self, k: int, coef: Floats, *, fill_absent: bool = False) -> Floats:
        """Turn (M, 1 + q) coefficients of experiment k into (M, 1 + p) of the user's columns."""
        slopes = (self.coding @ coef[:, 1:].T).T * self.factors[k]
        if not fill_absent:
            slopes = np.where(self.measured[k], slopes, 0.0)
        return np.column_stack([coef[:, 0] - slopes @ self.centres[k], slopes])


def pool_design(study: Study, weights: Sequence[Floats]) -> PooledDesign:
    """Standardise by the moments of all experiments together, so that slopes can be shared."""
    labels = study.labels
    first: dict[int, int] = {}
    owners = [first.setdefault(id(table), k) for k, table in enumerate(study.tables)]
    distinct, place = np.unique(owners, return_inverse=True)
    n_rows = sum(study.tables[k].shape[0] for k in distinct)
    require_memory(4 * n_rows * labels.n_predictors, "MultiQuantileShrinkage, on dense tables,")
    tables = [study.tables[k] for k in distinct]
    own_weights = [
        np.mean([weights[k] for k in np.flatnonzero(place == d).tolist()], axis=0)
        for d in range(len(tables))
    ]
    measured = labels.measured
    if measured is None:
        measured = np.ones((len(owners), labels.n_predictors), bool)
    terms = labels.terms
    is_alone = np.bincount(terms.of_column) == 1
    is_alone[list(terms.margins)] = False
    is_free = is_alone.copy()
    is_free[[margin for each in terms.margins.values() for margin in each]] = False
    centres, factors, deviations = _standardise(
        tables, own_weights, measured[distinct], is_free[terms.of_column]
    )
    scaled = [
        (table.toarray() - centre) * (factor * has)
        for table, centre, factor, has in zip(
            tables, centres, factors, measured[distinct], strict=True
        )
    ]
    plain = np.flatnonzero(is_alone[terms.of_column] & (deviations > 0))
    blocks = [sparse.eye_array(labels.n_predictors, format="csc")[:, plain]]
    kept, sizes = terms.of_column[plain].tolist(), [1] * len(plain)
    for term in np.flatnonzero(~is_alone).tolist():
        block = _code_term(term, labels, tables, scaled, own_weights, deviations)
        if block.shape[1]:
            blocks.append(block)
            kept.append(term)
            sizes.append(block.shape[1])
    coding = sparse.csr_array(sparse.hstack(blocks))
    for d, table in enumerate(scaled):
        coded = table[:, plain] if len(blocks) == 1 else table @ coding
        scaled[d] = np.empty((len(table), 1 + coded.shape[1]))
        scaled[d][:, 0], scaled[d][:, 1:] = 1.0, coded
    return PooledDesign(
        [scaled[d] for d in place],
        centres[place],
        factors[place],
        measured,
        coding,
        np.array(kept, np.int64),
        np.array(sizes, np.int64),
    )


def _standardise(
    tables: list[PredictorTable], weights: list[Floats], measured: Mask, is_free: Mask
) -> tuple[Floats, Floats, Floats]:
    """Return each table's centres and factors, and the pooled standard deviations (p,).

    A free column that one table plainly holds in other units, or from another origin, is first
    brought to the typical mean and spread there.
    """
    lows, highs = (np.array([t.summary[end] for t in tables], float) for end in range(2))
    origin = np.where(measured.any(axis=0), np.where(measured, lows, np.inf).min(axis=0), 0.0)
    reach = np.where(measured, highs - origin, 0.0).max(axis=0)
    varies = reach > CONSTANT_SPREAD * np.abs(origin)
    # Moments are put within a range of one, so that squares cannot overflow or vanish.
    reach = np.where(varies, reach, np.inf)
    moments = [t.moments(w, True) for t, w in zip(tables, weights, strict=True)]
    means, spreads = np.array(moments, float).swapaxes(0, 1)
    means, spreads = (means - origin) * (measured / reach), spreads / reach
    counts = np.array([own.sum() for own in weights])[:, None] * measured
    ranges = (highs - lows) / reach
    can_tell = is_free & (counts >= _LEAST_ROWS_FOR_UNITS) & (ranges > 0)
    stretch, new_means = np.ones_like(means), means
    if len(tables) > 1:
        stretch, new_means = _harmonise(means, spreads, ranges, can_tell)
    shares = counts / np.maximum(counts.sum(axis=0), 1e-300)
    mean = (shares * new_means).sum(axis=0)
    deviation = np.sqrt((shares * ((stretch * spreads) ** 2 + (new_means - mean) ** 2)).sum(axis=0))
    reach = np.where(varies & (deviation > 0), reach, 0.0)
    deviation *= reach
    centres = origin + reach * (means + (mean - new_means) / stretch)
    factors = np.divide(stretch, deviation, out=np.zeros_like(stretch), where=deviation > 0)
    return centres, factors, deviation


def _harmonise(
    means: Floats, spreads: Floats, ranges: Floats, can_tell: Mask
) -> tuple[Floats, Floats]:
    """Return a factor and a new mean for each table's columns, which change only odd ones."""

    def typical(values: Floats) -> Floats:
        return np.ma.median(np.ma.masked_array(values, ~can_tell), axis=0).filled(0.0)

    log_spreads, log_ranges = (np.log(np.maximum(each, 1e-300)) for each in (spreads, ranges))
    excess, range_excess = log_spreads - typical(log_spreads), log_ranges - typical(log_ranges)
    # A rare indicator changes the spread, and an outlier the range; other units change both.
    limit = np.log(_OTHER_SPREAD)
    is_stretched = can_tell & (np.abs(excess) > limit) & (np.abs(range_excess) > limit)
    widest = np.maximum(spreads, np.exp(typical(log_spreads)))
    is_moved = can_tell & (np.abs(means - typical(means)) > _OTHER_ORIGIN * widest)
    stretch = np.exp(-excess * is_stretched)
    return stretch, np.where(is_stretched | is_moved, typical(means), means)


def _code_term(
    term: int,
    labels: Labels,
    tables: list[PredictorTable],
    scaled: list[Floats],
    weights: list[Floats],
    deviations: Floats,
) -> sparse.csc_array:
    """Return uncorrelated combinations (p, m) of standardised columns that stand for one term.

    Independent coefficients on them equal one for each level of a factor, all alike. An
    interaction is what its margins leave unexplained.
    """
    columns, matrix, is_indicator = _all_levels(term, labels, tables)
    margins = labels.terms.columns(labels.terms.margins.get(term, ()))
    used = np.union1d(columns, margins)
    coding = np.zeros((len(used), matrix.shape[1]))
    np.add.at(coding, used.searchsorted(columns), matrix * deviations[columns, None])
    covariance = sum(
        (table[:, used].T * own) @ table[:, used]
        for table, own in zip(scaled, weights, strict=True)
    ) / sum(own.sum() for own in weights)
    assert isinstance(covariance, np.ndarray)
    before = np.einsum("ij,ij->j", covariance @ coding, coding)
    if len(margins):
        lower = used.searchsorted(margins)
        inverse = np.linalg.pinv(covariance[np.ix_(lower, lower)], _DEPENDENT, hermitian=True)
        coding[lower] -= inverse @ covariance[lower] @ coding
    variances = np.einsum("ij,ij->j", covariance @ coding, coding)
    varies = (variances > _DEPENDENT * before) & (before > _DEPENDENT * is_indicator)
    # Indicators share a scale, so that a rare level is shrunk more than a frequent one.
    if (shared := is_indicator & varies).any():
        variances[shared] = variances[shared].mean()
    coding = coding[:, varies] / np.sqrt(variances[varies])
    values, vectors = np.linalg.eigh(coding.T @ covariance @ coding)
    is_kept = values > _DEPENDENT * values.sum()
    block = np.zeros((labels.n_predictors, is_kept.sum()))
    if is_kept.any():
        block[used] = coding @ vectors[:, is_kept] / np.sqrt(values[is_kept].mean())
    return sparse.csc_array(block)


def _all_levels(
    term: int, labels: Labels, tables: list[PredictorTable]
) -> tuple[Indices, Floats, Mask]:
    """Write a term with a column for every level: its sources, their factors, and which are 0/1."""
    assert labels.structure is not None
    columns = labels.terms.columns([term])
    matrix, constants = np.eye(len(columns)), np.zeros(len(columns))
    if full := labels.structure.full_codings.get(term) or with_reference(tables, columns):
        whole, is_column = full.matrix.toarray(), full.columns >= 0
        columns, matrix = full.columns[is_column], whole[is_column]
        constants = whole[~is_column].sum(axis=0)
    is_indicator = np.ones(matrix.shape[1], bool)
    for table in tables:
        values = table.columns(columns) @ sparse.csr_array(matrix) + constants
        is_indicator &= (np.minimum(np.abs(values), np.abs(values - 1)) < 1e-9).all(axis=0)
    return columns, matrix, is_indicator
