"""Keep the terms that correlate most with the response in some experiment."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse, stats

from mqdi._arrays import Floats, Indices, Mask
from mqdi._censoring.portnoy import fit_portnoy
from mqdi._docstrings import documented
from mqdi._fitting.build import build_problem
from mqdi._inputs.cautions import warn_of_wild_values
from mqdi._inputs.options import Options, check_choice, check_count
from mqdi._inputs.reading import read_study
from mqdi._inputs.study import Study
from mqdi._solver.problem import Experiment
from mqdi._solver.terms import Terms
from mqdi._tables.arrays import DenseTable, SparseTable
from mqdi._tables.table import MappedTable, PredictorTable

# Correlations that agree to this many decimals are tied, and the earlier column wins.
_DECIMALS = 12
_LEVELS = np.arange(1, 20) / 20


@documented
def screen(
    X: Any,
    y: Any = None,
    top: int = 50,
    *,
    sample_weight: Any = None,
    experiment: Any = None,
    drop_incomplete: bool = False,
    allow_absent: bool = False,
    method: str = "pearson",
    formula: str | None = None,
    terms: Any = None,
    event: Any = None,
    censoring: str | None = None,
    fill_missing: bool = False,
) -> list[Hashable]:
    """List the terms that are among the `top` by absolute correlation in any experiment.

    Screening uses the response, so rows that will judge a model's predictions must take no part
    in it, or the error comes out too small; `random_partitions` screens within each partition.
    When you search among the screened terms, pass the original number as `n_candidates`.

    A censored response is replaced by its Kaplan-Meier rank scores. With fixed effects, the
    correlations are those within the units. A `LazyTable`'s covariates are always kept.

    Parameters
    ----------
    top : int, default=50
        How many terms to keep for each experiment. Constant columns are never kept. A term of
        several columns is ranked by the significance of its multiple correlation, and an
        interaction brings its main effects with it.
    method : {"pearson", "spearman"}, default="pearson"
        Whether to correlate the values or their ranks. Ranks are robust to outliers.

    Returns
    -------
    list
        Names, or positions where the columns have no names, in the order of the columns.

    Examples
    --------
    >>> import mqdi, numpy as np
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(100, 1000))
    >>> mqdi.screen(X, np.exp(X[:, 7] + X[:, 300]), top=2, method="spearman")
    [7, 300]
    """
    top = check_count("top", top, at_least=1)
    check_choice("method", method, ("pearson", "spearman"))
    study = read_study(
        X, y, sample_weight, experiment, Options.among(locals()), None, event, censoring
    )
    labels = study.labels
    if method == "spearman":
        study = _ranked(study)
    else:
        consequence = "One such value can decide a correlation; method='spearman' uses ranks."
        warn_of_wild_values(study, consequence)
    kept = most_correlated(study, top)
    is_nameless = labels.columns is None and labels.structure is None
    return kept.tolist() if is_nameless else labels.term_names(kept)


def most_correlated(study: Study, top: int) -> Indices:
    """Return the positions of the terms that `screen` keeps."""
    study = _with_censoring_scores(study)
    terms, problem = study.labels.terms, build_problem(study, Options())
    covariates = np.flatnonzero(problem.term_factors == 0)  # those of a LazyTable
    nominated = [covariates]
    for each in problem.experiments:
        strengths = _correlations(each)
        if not terms.is_plain and each.response.any():
            strengths = _significance(each, terms, strengths[terms.first_columns])
        strengths[covariates] = np.nan
        (varying,) = np.nonzero(~np.isnan(strengths))
        order = np.argsort(-strengths[varying].round(_DECIMALS), kind="stable")
        nominated.append(varying[order[:top]])
    return terms.with_margins(np.concatenate(nominated))


def _with_censoring_scores(study: Study) -> Study:
    """Replace each censored response by its rank scores, summed over levels (Wilcoxon's scores)."""
    if study.events is None:
        return study
    responses = tuple(
        fit_portnoy(
            np.ones((len(y), 1)), y, events, weights, _LEVELS, str(study.labels.censoring)
        ).scores.sum(axis=0)
        for y, events, weights in zip(study.responses, study.events, study.row_weights, strict=True)
    )
    sources = tuple(replace(each, events=None) for each in study.sources)
    return replace(study, responses=responses, sources=sources)


def _centred(experiment: Experiment, values: Floats) -> Floats:
    """Subtract the weighted mean, or the fit of the fixed effects."""
    if experiment.absorption is not None:
        return experiment.absorption.demean(values)
    return values - np.average(values, 0, experiment.row_weights)


def _correlations(experiment: Experiment) -> Floats:
    """Return each column's absolute correlation with the response; NaN where it has none."""
    design, centred = experiment.design, _centred(experiment, experiment.response)
    shares = design.row_weights / design.row_weights.sum()
    products = design.products(shares * centred)[1:] * design.scale
    spreads = design.spread * np.sqrt(shares @ centred**2)
    return np.abs(products / np.where(spreads > 0, spreads, np.nan))


def _significance(experiment: Experiment, terms: Terms, correlations: Floats) -> Floats:
    """Put terms of any width on one scale: Wilson and Hilferty's normal score of a deviance."""
    weights = experiment.row_weights
    unexplained, df = 1 - correlations**2, np.ones(len(terms))
    for term in np.flatnonzero(_is_compound(terms)).tolist():
        margins = terms.margins.get(term, ())
        before, rank_before = _least_squares(experiment, terms.columns(margins))
        after, rank = _least_squares(experiment, terms.columns([term, *margins]))
        is_testable = rank > rank_before and before > 0
        unexplained[term] = after / before if is_testable else np.nan
        df[term] = max(rank - rank_before, 1)
    n_free = np.maximum(weights.sum() ** 2 / (weights @ weights) - df / 2 - 1, 1)
    deviance = -n_free * np.log(np.clip(unexplained, np.finfo(float).eps, 1))
    return (np.cbrt(deviance / df) - 1 + 2 / (9 * df)) / np.sqrt(2 / (9 * df))


def _is_compound(terms: Terms) -> Any:
    return (terms.df > 1) | np.isin(np.arange(len(terms)), list(terms.margins))


def _least_squares(experiment: Experiment, columns: Indices) -> tuple[float, int]:
    """Return the residual sum of squares beside an intercept and some columns, and their rank."""
    roots = np.sqrt(experiment.row_weights / experiment.row_weights.sum())[:, None]
    values = np.column_stack([experiment.design.columns(columns + 1), experiment.response])
    values = _centred(experiment, values) * roots
    # The columns had a mean square of one, so what is left of a constant is rounding.
    lengths = np.linalg.norm(values, axis=0)
    values /= np.where(lengths > 1e-9, lengths, np.inf)
    slopes, _, rank, _ = np.linalg.lstsq(values[:, :-1], values[:, -1], rcond=1e-9)
    return float(np.sum((values[:, -1] - values[:, :-1] @ slopes) ** 2)), int(rank)


def _ranked(study: Study) -> Study:
    """Replace the responses, and the columns that are terms on their own, by their ranks."""
    terms, tables = study.labels.terms, {}
    is_alone = ~_is_compound(terms)
    is_alone[[margin for margins in terms.margins.values() for margin in margins]] = False
    pairs = list(zip(study.tables, study.row_weights, strict=True))
    for table, weights in pairs:
        if (key := (id(table), id(weights))) not in tables:
            tables[key] = _rank_columns(table, weights, is_alone[terms.of_column])
    responses = map(_midranks, (y[:, None] for y in study.responses), study.row_weights)
    return replace(
        study,
        tables=tuple(tables[id(table), id(weights)] for table, weights in pairs),
        responses=tuple(ranks[:, 0] for ranks in responses),
    )


def _rank_columns(table: PredictorTable, weights: Floats, is_ranked: Mask) -> PredictorTable:
    ranked = MappedTable(table, partial(_ranked_block, weights), is_ranked)
    if isinstance(table, SparseTable):
        blocks = ranked.map_blocks(lambda block, _: sparse.csr_array(block))
        return SparseTable(sparse.hstack(blocks, format="csr"))
    return ranked if table.is_lazy else DenseTable(np.hstack(ranked.map_blocks(lambda b, _: b)))


def _ranked_block(weights: Floats, block: Floats, is_ranked: Mask) -> Floats:
    ranks = _midranks(block, weights)
    ranks -= np.where(block == 0, ranks, 0).max(axis=0)  # so that zeros stay zeros
    return np.where(is_ranked, ranks, block)


def _midranks(values: Floats, weights: Floats) -> Floats:
    """Rank each column as if rows were repeated by their weights."""
    totals = np.cumsum(weights[np.argsort(values, axis=0)], axis=0)
    totals = np.vstack([np.zeros(values.shape[1]), totals])
    first, last = (stats.rankdata(values, end, axis=0).astype(int) for end in ("min", "max"))
    return (np.take_along_axis(totals, first - 1, 0) + np.take_along_axis(totals, last, 0)) / 2
