"""Warnings about a solution: one that did not converge, is not unique, or could fit anything."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from mqdi._arrays import Floats, Indices, Mask, Matrix
from mqdi._fitting.wide_factors import find_wide_factor
from mqdi._inputs.labels import Labels
from mqdi._messages import counted, listing, quote, shortened, warn
from mqdi._solver.blocks import as_array
from mqdi._solver.problem import Experiment, Problem
from mqdi._solver.solve_path import PathSolution
from mqdi._statistics.absorption import Absorption
from mqdi._tables.design import Design

# Columns have a mean square of one, so rounding leaves a zero eigenvalue or difference below this.
_ROUNDING = 1e-13
# Past this many columns, eigenvalues cost as much as the fit. A column is plainly independent of
# those before it if they leave this share of its square.
_WIDE, _APART = 100, 1e-4
# A column with less than this share of the largest part in a dependence is there by rounding.
_INVOLVED = 1e-10
# Fingerprints only nominate columns for an exact comparison, so they may be loose.
_FINGERPRINT_SLACK = 1e-9


def check_convergence(solutions: Sequence[PathSolution], max_iter: int) -> bool:
    """Tell whether every fit converged; if not, warn of the penalties and of what stopped them."""
    if all(each.converged.all() for each in solutions):
        return True
    stuck = [
        (float(f"{each.alphas[i]:.4g}"), each.n_iter[i] == max_iter)
        for each in solutions
        for i in np.flatnonzero(~each.converged)
    ]
    causes = {
        True: f"with max_iter={max_iter} reweighting steps allowed. Raise max_iter.",
        False: "where the solver could not confirm the optimum. Look for predictors that are "
        "almost linearly dependent, and for wild values or weights.",
    }
    for is_at_limit, cause in causes.items():
        if alphas := dict.fromkeys(alpha for alpha, at_limit in stuck if at_limit == is_at_limit):
            message = f"The fit did not converge at alpha={listing(alphas)}, {cause}"
            warn(message, ConvergenceWarning)
    return False


def warn_if_saturated(problem: Problem, size: int) -> bool:
    """Tell, and warn, if so many predictors could fit every row exactly, whatever the responses."""
    is_saturated = bool(size and size + problem.fit_intercept >= problem.row_counts.max())
    if is_saturated:
        warn(
            f"The MQBIC cannot judge a model of {counted(size, 'predictor')}, which has a "
            "coefficient for every row: its loss can vanish whatever the response. Keep models far "
            "smaller than the number of rows, as the default max_predictors does."
        )
    return is_saturated


def warn_if_not_unique(
    problem: Problem, labels: Labels, used: Mask | None, unpenalised: Mask
) -> None:
    """Name the experiments where other coefficients would fit as well.

    `used` marks the non-zero coefficients and `unpenalised` those that cost nothing to change,
    both with a row for each experiment. Without `used`, as after a search, a copy that was left
    out of the model does not count.
    """
    findings, wide = [], find_wide_factor(problem, np.asarray(unpenalised.all(axis=0)))
    for k, (name, each) in enumerate(zip(labels.experiments, problem.experiments, strict=True)):
        varies = each.design.spread > 0  # The others are held at zero, so they have no say.
        free = np.flatnonzero(unpenalised[k] & varies)
        absorption, dependent = each.absorption, free[:0]
        if wide is not None:  # Its columns are too many for a table of their products.
            within = wide.reduced.experiments[k]
            absorption, free = within.absorption, np.setdiff1d(free, wide.columns)
            dependent = np.setdiff1d(free, wide.kept[within.design.spread > 0])
        if len(free) and not (len(dependent) or _is_identified(problem, each, absorption, free)):
            dependent = _dependent_predictors(each.design, free, absorption)
        if len(dependent):
            dependent = dependent if wide is None else np.append(dependent, wide.columns[0])
            shown = labels.term_names(np.unique(problem.terms.of_column[dependent]))
            findings.append(
                f"In experiment {quote(name)}, the unpenalised predictors {listing(shown)} are "
                f"linearly dependent on its {len(each.response)} rows"
                + (", given the fixed effects." if problem.absorbs else ".")
            )
        elif used is not None and (copy := _find_copy(each, used[k] & varies, problem)):
            first, second = labels.names(copy)
            findings.append(
                f"In experiment {quote(name)}, {quote(second)} is a copy of {quote(first)}."
            )
    if findings:
        warn(
            f"The optimum is not unique, and this is one of many. {shortened(findings, str, ' ')} "
            "Drop the redundant predictors before reading the coefficients."
        )


def unpenalised_columns(problem: Problem, solved: Problem, l1_weights: Floats) -> Mask:
    """Mark the columns of `problem` whose terms have no weight in its recoding, `solved`."""
    if solved is problem:
        return l1_weights == 0
    is_free = np.ones((len(l1_weights), len(problem.terms)), bool)
    rows, columns = l1_weights.nonzero()
    is_free[rows, solved.terms.of_column[columns]] = False
    return is_free[:, problem.terms.of_column]


def _is_identified(
    problem: Problem, each: Experiment, absorption: Absorption | None, columns: Indices
) -> bool:
    """Tell whether columns are independent, but for the levels that an experiment lacks.

    Without its reference level a factor's columns add up to the intercept, which is no fault.
    """
    rank_of = partial(
        _rank, each.design, fit_intercept=problem.fit_intercept, absorption=absorption
    )
    rank = rank_of(columns)
    if rank == len(columns) or problem.grouping is None:
        return rank == len(columns)
    terms, expected = problem.terms, 0
    for term in np.unique(terms.of_column[columns]).tolist():
        margins = np.intersect1d(terms.columns(terms.margins.get(term, ())), columns)
        own = np.union1d(margins, np.intersect1d(terms.columns([term]), columns))
        expected += rank_of(own) - rank_of(margins)
    return rank >= expected


def _rank(
    design: Design, predictors: Indices, fit_intercept: bool, absorption: Absorption | None = None
) -> int:
    """Count the dimensions that some predictors add to the intercept, if any."""
    if len(predictors) == 0:
        return 0
    block = _block(design, predictors, absorption)[:, 0 if fit_intercept else 1 :]
    if block.shape[1] > _WIDE and _are_well_apart(block):
        return len(predictors)
    gram = block.T @ block if block.shape[1] <= block.shape[0] else block @ block.T
    eigenvalues = np.linalg.eigvalsh(as_array(gram))
    return int(np.count_nonzero(eigenvalues > _ROUNDING * eigenvalues[-1])) - fit_intercept


def _block(design: Design, predictors: Indices, absorption: Absorption | None) -> Matrix:
    """Return the intercept's column, and the residuals of some others on any absorbed factors."""
    if absorption is None:
        return design.table.select(np.concatenate([[0], predictors + 1])).in_memory()
    return np.hstack([design.columns(slice(1)), absorption.demean(design.columns(predictors + 1))])


def _dependent_predictors(
    design: Design, predictors: Indices, absorption: Absorption | None
) -> Indices:
    """Keep those of some predictors that are combinations of the others and the intercept."""
    if len(predictors) > 2 * design.shape[0]:  # Far too many for the rows, whichever they are.
        return predictors
    block = _block(design, predictors, absorption)
    eigenvalues, directions = np.linalg.eigh(as_array(block.T @ block))
    null_space = directions[1:, eigenvalues <= _ROUNDING * eigenvalues[-1]]
    shares = (null_space**2).sum(axis=1)
    return predictors[shares >= _INVOLVED * shares.max()]


def _are_well_apart(block: Matrix) -> bool:
    """Prove wide columns independent, if a few more rows than columns are enough for that."""
    if isinstance(block, np.ndarray):
        block = block[:: max(len(block) // (block.shape[1] * 5 // 4), 1)]
    gram = as_array(block.T @ block)
    try:
        return bool((np.linalg.cholesky(gram).diagonal() ** 2 > _APART * gram.diagonal()).all())
    except np.linalg.LinAlgError:
        return False


def _find_copy(each: Experiment, is_used: Mask, problem: Problem) -> list[int]:
    """Find a used predictor and another with its column, up to sign, and its penalty."""
    used = np.flatnonzero(is_used)
    if len(used) == 0:
        return []
    # Copies have one fingerprint, so a sort finds them without comparing all pairs.
    probe = np.sin(np.arange(1.0, len(each.response) + 1) ** 2)
    prints = np.abs(each.design.products(probe)[1:])
    slack = _FINGERPRINT_SLACK * np.sqrt(len(probe))
    ordered, own = np.sort(prints), prints[used]
    for j in used[ordered.searchsorted(own + slack) - ordered.searchsorted(own - slack) > 1]:
        cost, terms = problem.penalty_factor * each.penalty_units, problem.terms
        alike = (np.abs(prints - prints[j]) <= slack) & np.isclose(cost, cost[j], atol=0)
        # Within a term and its margins, columns coincide wherever an experiment lacks a level.
        alike[terms.whole(np.array([j]))] = False
        for other in np.flatnonzero(alike):
            is_margin = terms.of_column[j] in terms.margins.get(terms.of_column[other], ())
            if not is_margin and _rank(each.design, np.array([j, other]), False) < 2:
                return [int(j), int(other)]
    return []
