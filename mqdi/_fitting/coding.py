"""The columns that a penalty sees, which do not depend on how the user coded the factors.

A lasso on contrasts shrinks every level towards the reference. With an indicator for each level,
no level is special. Slopes are mapped back, so the user sees only their own columns.

References
----------
Tutz, G. and Gertheiss, J. (2016). Regularized regression for categorical data. *Statistical
Modelling* 16, 161-200.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from mqdi._arrays import Floats, Indices, Matrix
from mqdi._inputs.options import Options
from mqdi._inputs.structure import FullCoding
from mqdi._inputs.study import Study
from mqdi._solver.problem import Experiment, Problem
from mqdi._solver.scaling import penalty_units, within_design
from mqdi._solver.terms import Terms
from mqdi._tables.arrays import as_table
from mqdi._tables.design import Design, scale_design
from mqdi._tables.table import PredictorTable

# Removing margins makes an interaction's columns dense, which wider terms could not afford.
_WIDEST_TO_RESIDUALISE = 200
# A column that varies by this share of the numbers that it was made from is rounding.
_CANCELLED = 1e-10
# Fingerprints that agree to this many decimals of a column's size count as equal.
_FINGERPRINT_DECIMALS = 9


def penalised_problem(study: Study, options: Options, problem: Problem) -> Problem:
    """Recode `problem`, which has the user's columns, so that a penalty treats terms fairly."""
    if problem.grouping is None:
        return problem
    if any(table.is_lazy for table in study.tables):
        raise TypeError(
            "A penalty on terms of several columns (terms=) cannot be used with a LazyTable. Use "
            "MultiQuantileSubset, or pass table.to_frame(columns) for some columns."
        )
    terms = problem.grouping
    coding, of_column = _all_levels(study, problem)
    coding, of_column = _in_order_of_data(study, terms, coding, of_column)
    widths = np.bincount(of_column)[of_column]
    # The largest of m scores is about sqrt(1 + log m) times one, and so is this price.
    price_of_width = np.sqrt(1 + np.log(widths))
    recoded: dict[int, tuple[Design, sparse.csr_array]] = {}
    experiments = []
    for table, each in zip(study.tables, problem.experiments, strict=True):
        if id(each.design) not in recoded:
            recoded[id(each.design)] = _recode(table.in_memory(), each, problem, coding, of_column)
        design, decoding = recoded[id(each.design)]
        units = penalty_units(design, each.scale, options.standardize) * price_of_width
        experiments.append(replace(each, design=design, penalty_units=units, decoding=decoding))
    return replace(
        problem,
        experiments=tuple(experiments),
        penalty_factor=problem.term_factors[of_column],
        grouping=Terms(of_column, terms.df, terms.margins),
    )


def _all_levels(study: Study, problem: Problem) -> tuple[sparse.csc_array, Indices]:
    """Return the (1 + p, m) map from a constant and the user's columns, and each column's term."""
    terms, structure = problem.terms, study.labels.structure
    codings = {} if structure is None else dict(structure.full_codings)
    for term in np.flatnonzero(terms.df > 1).tolist() if problem.fit_intercept else ():
        if term not in codings and (own := with_reference(study.tables, terms.columns([term]))):
            codings[term] = own
    codings = {term: each for term, each in codings.items() if problem.term_factors[term] > 0}
    (plain,) = np.isin(terms.of_column, list(codings), invert=True).nonzero()
    blocks = [_selector(plain, problem.n_predictors)]
    blocks += [_selector(c.columns, problem.n_predictors) @ c.matrix for c in codings.values()]
    owners = [np.full(each.matrix.shape[1], term) for term, each in codings.items()]
    return sparse.csc_array(sparse.hstack(blocks)), np.concatenate(
        [terms.of_column[plain], *owners]
    )


def _selector(columns: Indices, n_predictors: int) -> sparse.csc_array:
    """Pick some columns, where -1 is the constant."""
    entries = (np.ones(len(columns)), 1 + columns, np.arange(len(columns) + 1))
    return sparse.csc_array(entries, shape=(1 + n_predictors, len(columns)))


def with_reference(tables: Sequence[PredictorTable], columns: Indices) -> FullCoding | None:
    """Add the reference level, if some columns are a factor's other indicators, made by hand."""
    has_reference_rows = False
    for table in {id(each): each for each in tables}.values():
        block = table.select(columns).in_memory()
        values, counts = block.data if sparse.issparse(block) else block, block.sum(axis=1)
        if np.any((values != 0) & (values != 1)) or counts.max() > 1:
            return None
        has_reference_rows |= bool(counts.min() == 0)
    if not has_reference_rows:
        return None
    reference = sparse.csr_array(np.concatenate([[1.0], -np.ones(len(columns))])[:, None])
    others = sparse.eye_array(1 + len(columns), len(columns), k=-1)
    matrix = sparse.csr_array(sparse.hstack([reference, others]))
    return FullCoding(np.concatenate([[-1], columns]), matrix)


def _in_order_of_data(
    study: Study, terms: Terms, coding: sparse.csc_array, of_column: Indices
) -> tuple[sparse.csc_array, Indices]:
    """Order each term's columns by their values, so that even ties fall alike for any coding."""
    sums, start = np.zeros(coding.shape[0]), 1.0
    for table in {id(each): each for each in study.tables}.values():
        probe = np.sin(np.arange(start, start + table.shape[0]) ** 2)
        sums += np.concatenate([[probe.sum()], probe @ table])
        start += table.shape[0]
    order = np.lexsort(((sums @ coding).round(_FINGERPRINT_DECIMALS), of_column))
    of_column = of_column[order]
    # Two levels are mirror images, so one column does for both.
    is_kept = (terms.df[of_column] > 1) | (np.diff(of_column, prepend=-1) > 0)
    return coding[:, order[is_kept]], of_column[is_kept]


def _recode(
    table: Matrix, each: Experiment, problem: Problem, coding: sparse.csc_array, of_column: Indices
) -> tuple[Design, sparse.csr_array]:
    """Return one table's recoded design, and the map that decodes its slopes."""
    terms, design = problem.terms, each.design
    coding = coding - _parts_in_margins(table, design, problem, coding, of_column)
    values = _combine(table, coding)
    sizes = np.concatenate([[1.0], _column_maxima(abs(table))]) @ abs(coding)
    highest, lowest = _column_maxima(values), -_column_maxima(-values)
    variation = highest - lowest if problem.fit_intercept else np.maximum(highest, -lowest)
    is_combined = np.diff(sparse.csc_array(coding).indptr) > 1
    is_measured = np.bincount(terms.of_column, design.spread > 0)[of_column] > 0
    is_informative = is_measured & ~(is_combined & (variation <= _CANCELLED * sizes))
    if not is_informative.all():
        coding = coding @ sparse.diags_array(is_informative.astype(float))
        values = _combine(table, coding)
    recoded = scale_design(values, design.row_weights, problem.fit_intercept)
    return within_design(recoded, each.absorption), sparse.csr_array(coding)


def _parts_in_margins(
    table: Matrix, design: Design, problem: Problem, coding: sparse.csc_array, of_column: Indices
) -> sparse.coo_array:
    """Regress each interaction on its margins, so that it cannot enter on a main effect's merit."""
    terms, roots = problem.terms, np.sqrt(design.row_weights)[:, None]
    rows, columns, values = [np.empty(0, int)], [np.empty(0, int)], [np.empty(0)]
    for term, margins in terms.margins.items():
        own, others = np.flatnonzero(of_column == term), terms.columns(margins)
        if problem.term_factors[term] == 0 or len(own) + len(others) > _WIDEST_TO_RESIDUALISE:
            continue
        scaled = design.with_predictors(others)
        targets = roots * as_table(_combine(table, coding[:, own])).toarray()
        fitted = np.linalg.lstsq(roots * scaled.table.toarray(), targets, rcond=_CANCELLED)[0]
        slopes = fitted[1:] * ((scaled.spread > 0) / scaled.scale)[:, None]
        constants = fitted[0] * problem.fit_intercept - scaled.centre @ slopes
        rows.append(np.repeat([0, *(1 + others)], len(own)))
        columns.append(np.tile(own, 1 + len(others)))
        values.append(np.vstack([constants, slopes]).ravel())
    places = (np.concatenate(rows), np.concatenate(columns))
    return sparse.coo_array((np.concatenate(values), places), shape=coding.shape)


def _combine(table: Matrix, coding: Any) -> Any:
    """Return ``[1, table] @ coding``, which is sparse if the table is."""
    if not sparse.issparse(table):
        return table @ coding[1:] + coding[[0]].toarray()
    constant = sparse.csr_array(np.ones((table.shape[0], 1)))
    values = sparse.csr_array(sparse.hstack([constant, table], format="csr") @ coding)
    values.eliminate_zeros()
    return values


def _column_maxima(values: Any) -> Floats:
    maxima = values.max(axis=0)
    return np.ravel(maxima.toarray() if sparse.issparse(maxima) else maxima)
