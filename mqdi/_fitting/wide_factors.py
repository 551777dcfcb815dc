"""Solve for an unpenalised factor of many levels as for a fixed effect, which needs no columns.

The objective is unchanged, so the fit and its certificate hold for the problem as it was posed. The
absorbed effects become the coefficients of the factor's indicators again.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mqdi._arrays import Floats, Indices, Mask, Matrix
from mqdi._solver.criterion import SizeCap
from mqdi._solver.problem import Experiment, Problem
from mqdi._solver.scaling import within_design
from mqdi._solver.solution import PathSolution, decode
from mqdi._solver.solve_path import fit_unpenalised
from mqdi._solver.terms import Terms
from mqdi._tables.arrays import as_table
from mqdi._tables.design import Design

# With fewer columns than this, the simplex is as quick on the factor's own.
_FEWEST_COLUMNS = 50
# An absorbed factor gets no test of its own, so the score tests keep its columns for longer.
_FEWEST_FOR_TESTS = 100


class Indicators(NamedTuple):
    """Columns of which at most one is set in each row.

    Attributes
    ----------
    codes : (n,)
        0 in a row where none is set, and otherwise 1 + the column.
    low, step : (df,)
        Each column's value where it is not set, and what it gains where it is.
    """

    codes: Indices
    low: Floats
    step: Floats

    @property
    def are_zero_or_one(self) -> bool:
        """Whether the columns are plain indicators, of which some may never be set."""
        return not self.low.any() and bool(np.isin(self.step, (0, 1)).all())


@dataclass(frozen=True)
class WideFactor:
    """The problem `whole` as `reduced`, which has the columns `kept` and absorbs `columns`."""

    whole: Problem
    reduced: Problem
    kept: Indices
    columns: Indices
    indicators: list[Indicators]

    def reduced_cap(self, size_cap: SizeCap | None) -> SizeCap | None:
        """Take the factor's columns off a limit on the size of the model."""
        return size_cap and size_cap._replace(most=max(size_cap.most - len(self.columns), 0))

    def restore(self, solution: PathSolution) -> PathSolution:
        """Put a solution of the reduced problem in terms of the whole one."""
        whole, (*others, effects) = self.whole, solution.effects
        intercepts = solution.intercepts.copy()
        slopes = np.zeros((*intercepts.shape, len(self.columns)))
        for k, (codes, low, step) in enumerate(self.indicators):
            cells, present = whole.cells_of(k), np.unique(codes)
            levels = intercepts[:, cells, None] + effects[:, cells][..., present]
            # An experiment that lacks the reference takes its first level for one.
            base = levels[..., :1] * whole.fit_intercept
            own = present[present > 0] - 1
            slopes[:, cells, own] = (levels - base)[..., present > 0] / step[own]
            intercepts[:, cells] = base[..., 0] - slopes[:, cells] @ low
        blocks = [solution.slopes, sparse.csr_array(slopes.reshape(-1, len(self.columns)))]
        order = np.argsort(np.concatenate([self.kept, self.columns]))
        coded = sparse.csr_array(sparse.hstack(blocks, format="csr")[:, order]).sorted_indices()
        decoded, intercepts = decode(whole, coded, intercepts)
        return replace(
            solution,
            slopes=decoded,
            coded_slopes=coded,
            grouping=whole.grouping,
            intercepts=intercepts,
            sizes=solution.sizes + len(self.columns) * slopes.any(axis=(1, 2)),
            penalty_scales=whole.penalty_scales,
            unit_weights=whole.unit_weights,
            relieved=tuple(self.kept[each] for each in solution.relieved),
            effects=tuple(others),
        )


def find_wide_factor(
    problem: Problem, is_free: Mask, keeps_term: bool = False
) -> WideFactor | None:
    """Absorb the widest term of indicators whose columns are all `is_free` of a penalty, if any.

    If it `keeps_term`, one column of zeros stands for the factor, which then cannot be restored.
    """
    terms, experiments = problem.grouping, problem.experiments
    if (
        terms is None
        or problem.censoring
        or any(each.level_weights is not None for each in experiments)
    ):
        return None
    for term in wide_terms(terms, is_free):
        columns = terms.columns([term])
        designs = {id(each.design): each.design for each in experiments}
        found = {key: _indicators(d, columns, problem.fit_intercept) for key, d in designs.items()}
        indicators = [own for each in experiments if (own := found[id(each.design)])]
        if len(indicators) == len(experiments):
            kept = np.delete(
                np.arange(problem.n_predictors), columns[1:] if keeps_term else columns
            )
            reduced = _absorbing(problem.with_predictors(kept, may_be_sparse=True), indicators)
            return WideFactor(problem, reduced, kept, columns, indicators)
    return None


def without_wide_factors(problem: Problem) -> Problem:
    """Return a quicker problem, with the same optima for the penalised columns."""
    wide = find_wide_factor(problem, problem.penalty_factor == 0)
    return problem if wide is None else without_wide_factors(wide.reduced)


def for_score_tests(problem: Problem) -> Problem:
    """Absorb the wide factors that are forced in. All terms keep their numbers."""
    if problem.grouping is None:
        return problem
    owners = problem.grouping.of_column
    is_free = (problem.penalty_factor == 0) & (np.bincount(owners)[owners] >= _FEWEST_FOR_TESTS)
    wide = find_wide_factor(problem, is_free, keeps_term=True)
    return problem if wide is None else for_score_tests(wide.reduced)


def fit_absorbing(problem: Problem, n_threads: int) -> PathSolution:
    """Minimise the check loss alone, with any wide factors absorbed."""
    wide = find_wide_factor(problem, np.ones(problem.n_predictors, bool))
    if wide is None:
        return fit_unpenalised(problem, n_threads)
    return wide.restore(fit_absorbing(wide.reduced, n_threads))


def wide_terms(terms: Terms, is_free: Mask) -> list[int]:
    """List the terms of many columns, all `is_free`, that are in no interaction; widest first."""
    is_wide = (terms.df >= _FEWEST_COLUMNS) & (np.bincount(terms.of_column, ~is_free) == 0)
    is_wide[[margin for margins in terms.margins.values() for margin in margins]] = False
    return sorted(np.flatnonzero(is_wide).tolist(), key=lambda term: -terms.df[term])


def read_indicators(block: Matrix, has_intercept: bool) -> Indicators | None:
    """Return the factor that some columns code, if a fixed effect can stand in for them."""
    low = np.zeros(block.shape[1]) if sparse.issparse(block) else block.min(axis=0)
    steps = sparse.csr_array(block if sparse.issparse(block) else block - low, copy=True)
    steps.eliminate_zeros()
    counts, step = np.diff(steps.indptr), np.zeros(len(low))
    step[steps.indices] = steps.data
    if counts.max() > 1 or (steps.data != step[steps.indices]).any():
        return None
    if not has_intercept and (counts.min() == 0 or low.any()):
        return None  # The absorbed effects would bring a constant that the columns do not span.
    codes = np.zeros(len(counts), np.int64)
    codes[counts > 0] = 1 + steps.indices
    return Indicators(codes, low, step)


def _indicators(design: Design, columns: Indices, has_intercept: bool) -> Indicators | None:
    if design.is_lazy:
        return None
    found = read_indicators(design.table.select(1 + columns).in_memory(), has_intercept)
    centre, scale = design.centre[columns], design.scale[columns]
    return found and Indicators(found.codes, centre + scale * found.low, scale * found.step)


def _absorbing(problem: Problem, indicators: list[Indicators]) -> Problem:
    """Add a factor to those that a problem absorbs. The penalty keeps its units."""
    shared: dict[int, Experiment] = {}
    experiments = []
    for each, own in zip(problem.experiments, indicators, strict=True):
        if id(each.design) not in shared:
            codes = np.vstack([*([] if each.absorbed is None else each.absorbed), own.codes])
            design = each.design if problem.fit_intercept else _with_intercept(each.design)
            first = replace(each, design=design, absorbed=codes)
            shared[id(each.design)] = replace(first, design=within_design(design, first.absorption))
        like = shared[id(each.design)]
        experiments.append(
            replace(each, design=like.design, absorbed=like.absorbed, absorption=like.absorption)
        )
    return replace(problem, experiments=tuple(experiments), fit_intercept=True)


def _with_intercept(design: Design) -> Design:
    values, ones = design.table.in_memory()[:, 1:], np.ones((design.shape[0], 1))
    if sparse.issparse(values):
        joined = sparse.csr_array(sparse.hstack([sparse.csr_array(ones), values], format="csr"))
        return replace(design, table=as_table(joined))
    return replace(design, table=as_table(np.hstack([ones, values])))
