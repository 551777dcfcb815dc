"""Signs that the tests could not keep their promise, or could not tell anything."""

import numpy as np

from mqdi._arrays import Indices
from mqdi._messages import counted, warn
from mqdi._selection.blocks import LARGEST_BATCH, TableBlock, residuals
from mqdi._selection.calibration.normal import log_tail
from mqdi._selection.calibration.score_variances import autocorrelation
from mqdi._selection.candidates import Subset
from mqdi._selection.evidence import in_single_experiments
from mqdi._selection.scan import inflation_factor
from mqdi._selection.tester import Tester
from mqdi._statistics.contrasts import LOCATION

# So many standard errors put an autocorrelation beyond chance, and an inflation factor. The second
# is smaller, since it gives only a note, and false selections take up part of any inflation.
_AUTOCORRELATION_ERRORS, _INFLATION_ERRORS = 4.0, 2.5
# At this product of the scores' and the predictors' autocorrelations, false selections double.
_HARMFUL_AUTOCORRELATION = 0.05
# At this inflation, a threshold of 1e-4 is passed five times too often.
_HARMFUL_INFLATION = 1.25
# The standard error of the inflation factor of one independent term, by the median's variance.
_ERROR_OF_ONE_TERM = 2.33
# Among a few chosen predictors, small real effects are the rule, and inflation says nothing.
_FEWEST_TERMS = 50
_COLUMNS_SAMPLED, _TERMS_SAMPLED = 200, 5000
# With fewer units to spare, a term passes only if nearly every unit agrees in sign.
_SPARE_UNITS = 2


def warn_of_dependence(tester: Tester, subset: Subset) -> None:
    """Warn of too few independent units, or of dependent rows that nobody declared."""
    if tester.independence.is_clustered:
        if tester.calibration.units.n_units < (needed := units_needed(tester)):
            warn(
                f"The data have {describe_units(tester)}, which is too few to tell anything: with "
                f"fewer than {needed}, hardly any term can be significant among so many, whatever "
                "its effect. Test fewer terms, or accept more false selections."
            )
    elif found := dependence_on_neighbours(tester, subset):
        warn(
            "Rows depend on their neighbours: the autocorrelation is {:.2f} in the residuals and "
            "{:.2f} in the predictors, so p-values are too small, and too many terms pass. Set "
            "serial=True for rows in time order, or pass groups= for clusters; for relatives, scan "
            "takes kinship=.".format(*found)
        )


def describe_units(tester: Tester) -> str:
    """Count the groups, or the runs of a series."""
    count = int(tester.calibration.units.n_units)
    is_serial = tester.independence.is_serial
    return f"{counted(count, 'run')} of rows" if is_serial else counted(count, "group")


def dependence_on_neighbours(tester: Tester, subset: Subset) -> tuple[float, float] | None:
    """Return the autocorrelations of the rank scores and of the predictors, if they do harm."""
    scores = tester.tests(subset).rank_scores
    n_rows = np.array([len(block.root) for block in tester.blocks])
    of_scores = []
    for block in tester.blocks:
        location = np.array([scores[k].sum(axis=0) for k in block.experiments])
        location -= location.mean(axis=1, keepdims=True)
        of_scores.append(autocorrelation(location[None])[0])
    overall = float(np.average(of_scores, weights=n_rows))
    if overall * np.sqrt(n_rows.sum()) < _AUTOCORRELATION_ERRORS:
        return None
    of_predictors = []
    for block in tester.blocks:
        columns = block.demeaned(block.design.columns(_some_predictors(block) + 1))
        of_predictors.append(autocorrelation((columns - columns.mean(axis=0)).T[None])[0])
    of_table = float(np.average(of_predictors, weights=n_rows))
    return (overall, of_table) if overall * of_table > _HARMFUL_AUTOCORRELATION else None


def inflation_left_out(tester: Tester, subset: Subset) -> float | None:
    """Return the genomic inflation factor of the terms outside a subset, if it is clearly high.

    Correlated terms share their luck, so the factor's error grows with their squared correlations.
    """
    terms = _evenly(tester.terms.outside(subset), _TERMS_SAMPLED)
    if len(terms) < _FEWEST_TERMS:
        return None
    tests = tester.tests(subset)
    found = tests.statistics(terms, is_robust=not tests.rows_are_exchangeable())
    statistics, df = (each[in_single_experiments(tester, LOCATION)] for each in found)
    inflation = inflation_factor(np.exp(log_tail(statistics, df))[df > 0])
    if not inflation > _HARMFUL_INFLATION:
        return None
    squares = []
    for block, span in zip(tester.blocks, tests.spans, strict=True):
        some = np.setdiff1d(_some_predictors(block), span.predictors)
        columns = residuals(block.columns(some), span.basis)
        columns /= np.maximum(np.linalg.norm(columns, axis=0), np.finfo(float).tiny)
        n_pairs = max(len(some) * (len(some) - 1), 1)
        between = (((columns.T @ columns) ** 2).sum() - len(some)) / n_pairs
        squares.append(max(between - 1 / max(span.freedom, 1), 0) + 1 / len(terms))
    n_independent = len(tester.independence.blocks)
    error = _ERROR_OF_ONE_TERM * np.sqrt(np.mean(squares) / n_independent)
    return inflation if inflation > 1 + _INFLATION_ERRORS * error else None


def _some_predictors(block: TableBlock) -> Indices:
    count = min(_COLUMNS_SAMPLED, max(10 * LARGEST_BATCH // len(block.root), 1))
    return _evenly(np.flatnonzero(block.design.spread > 0), count)


def _evenly(values: Indices, most: int) -> Indices:
    return values[:: max(-(-len(values) // most), 1)]


def units_needed(tester: Tester) -> int:
    """Count the independent units without which hardly any term could pass.

    All G of them agree in sign with probability 2^(1 - G), and no p-value is smaller.
    """
    shares = tester.term_shares[tester.terms.outside(tester.terms.forced)]
    if len(shares) == 0:
        return 0
    level = tester.threshold + tester.hypothesis_shares.max() + shares.max()
    return int(np.ceil(1 - min(level, 0) / np.log(2))) + _SPARE_UNITS


def untestable_terms(tester: Tester, subset: Subset) -> tuple[list[int], list[int]]:
    """List the terms that no experiment varies, and those that the subset's columns determine."""
    terms = tester.terms
    constant = np.flatnonzero(~(terms.varies | terms.is_absorbed) & np.isfinite(terms.factors))
    others = tester.terms.outside(subset)
    _, df = tester.tests(subset).statistics(others)
    is_untested = ~df.any(axis=0)
    return constant.tolist(), others[is_untested].tolist()
