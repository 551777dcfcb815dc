"""Our objective, restated as rqPen's: a mean check loss with one intercept, plus a penalty."""

import contextlib
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from mqdi._arrays import Floats, Indices
from mqdi._solver.penalties import LASSO, Penalty
from mqdi._solver.problem import Experiment, Problem
from mqdi.rbridge._errors import RError
from mqdi.rbridge._fits.adapter import naming
from mqdi.rbridge._live import session

# A filler column this small beside the penalty can never be worth its price.
_FILLER_SIZE = 1e-6
# rqPen's own cut-off for zeros, which is applied here to standardised slopes.
_ZERO = 1e-8


@dataclass(frozen=True)
class RqPenCall:
    """What rqPen is to do. Without `tuning`, `alphas` holds the one penalty to fit at."""

    penalty: Penalty
    alphas: Floats | None
    joint: bool = True
    algorithm: str = "br"
    tuning: str | None = None
    folds: Sequence[Indices] | None = None


class RqPenFits(NamedTuple):
    """Each cell's (1 + p) coefficients in the solver's units, penalty, and its (p) last slopes."""

    coefficients: Floats
    alphas: Floats
    penalty_slopes: Floats


def find_obstacle(problem: Problem, request: RqPenCall) -> str | None:
    """Say why rqPen cannot express a fit, if it cannot."""
    if problem.absorbs:
        return "rqPen has no fixed effects."
    if not problem.fit_intercept:
        return "rqPen always fits an intercept, so it cannot take fit_intercept=False."
    is_stacked = _is_stacked(problem, request)
    if not is_stacked and any(len(each.response) < 2 for each in problem.experiments):
        return "rqPen needs at least two rows in an experiment."
    if is_stacked and len({frozenset(each.levels) for each in problem.experiments}) > 1:
        return "rqPen can join experiments only where they have the same levels."
    has_groups = is_stacked or problem.grouping is not None
    is_concave = request.penalty.name != "lasso" and _is_penalised(problem, request)
    if has_groups and is_concave and _row_weights(problem.experiments) is not None:
        return "rqPen's group penalties ignore sample_weight in the lasso that they start from."
    return None


def fit_cells(problem: Problem, names: Sequence[Hashable], request: RqPenCall) -> RqPenFits:
    """Fit every cell, with the experiments stacked where they share a penalty or its tuning."""
    everyone = list(range(len(names)))
    batches = [everyone] if _is_stacked(problem, request) else [[k] for k in everyone]
    if not _is_penalised(problem, request):
        problem = replace(problem, penalty_factor=np.zeros(problem.n_predictors))
        request = RqPenCall(LASSO, np.ones(1), algorithm=request.algorithm)
    fits = []
    for batch in batches:
        folds = None if request.folds is None else np.concatenate([request.folds[k] for k in batch])
        with naming("rqPen", [names[k] for k in batch]), _explaining_factors(problem, request):
            experiments = [problem.experiments[k] for k in batch]
            fits += _fit_stack(experiments, problem, request, folds)
    coefficients, alphas, slopes = map(np.concatenate, zip(*fits, strict=True))
    coefficients[:, 1:][np.abs(coefficients[:, 1:]) < _ZERO] = 0.0
    return RqPenFits(coefficients, alphas * problem.penalty_factor.any(), slopes)


@contextlib.contextmanager
def _explaining_factors(problem: Problem, request: RqPenCall) -> Iterator[None]:
    try:
        yield
    except RError as error:
        has_all_levels = problem.n_predictors > problem.terms.df.sum()
        is_singular = "Singular design" in str(error) or "determine so many slopes" in str(error)
        if not (has_all_levels and is_singular) or request.penalty.name == "lasso":
            raise
        raise RError(
            f"{str(error).rstrip('.')}. A penalised factor has an indicator for every level, which "
            "rqPen cannot fit once SCAD or MCP stops penalising them. Give such a factor a "
            'penalty_factor of 0, or pass penalty="lasso".'
        ) from None


def _is_penalised(problem: Problem, request: RqPenCall) -> bool:
    return bool(problem.penalty_factor.any() and (request.alphas is None or request.alphas.any()))


def _is_stacked(problem: Problem, request: RqPenCall) -> bool:
    is_coupled = request.penalty.name != "lasso" or request.tuning is not None
    is_joint = request.joint and len(problem.experiments) > 1
    return is_joint and is_coupled and _is_penalised(problem, request)


def _row_weights(experiments: Sequence[Experiment]) -> Floats | None:
    weights = np.concatenate([each.design.row_weights for each in experiments])
    return None if (weights == 1).all() else weights


def _fit_stack(
    experiments: Sequence[Experiment], problem: Problem, request: RqPenCall, folds: Indices | None
) -> list[RqPenFits]:
    """Fit some experiments as one block-diagonal regression."""
    sizes = [len(each.response) for each in experiments]
    # Scaling an experiment's rows turns rqPen's mean over all rows into our weighted sum.
    # The weights go at a mean of one, since the Huber algorithm's thresholds are absolute.
    row_weights = _row_weights(experiments)
    mean_weight = 1.0 if row_weights is None else row_weights.mean()
    row_weights = None if row_weights is None else row_weights / mean_weight
    row_scales = [sum(sizes) * mean_weight * each.loss_weight for each in experiments]
    # rqPen's factor multiplies lambda, and ours the penalty: f P(t; a) = P(t sqrt f; a sqrt f).
    # A term's penalty is f df P(t / df), so its factor is f df and its norm is divided by df.
    terms, factors = problem.terms, problem.penalty_factor
    df = terms.df[terms.of_column]
    roots = np.sqrt(factors * df)
    stretch = np.where(roots > 0, roots, 1.0)
    varying = [np.flatnonzero(each.design.spread > 0) for each in experiments]
    units = [
        (e.penalty_units * stretch / df)[js] for e, js in zip(experiments, varying, strict=True)
    ]
    blocks = [
        each.design.columns(1 + varying[k]) * (row_scales[k] / units[k])
        for k, each in enumerate(experiments)
    ]
    # The first experiment has rqPen's intercept, and each of the others an unpenalised offset.
    owners, predictors = np.repeat(np.arange(len(sizes)), sizes), np.concatenate(varying)
    x = np.hstack([owners[:, None] == np.arange(1, len(sizes)), linalg.block_diag(*blocks)])
    y = np.concatenate([c * e.response for c, e in zip(row_scales, experiments, strict=True)])
    groups = np.concatenate([np.full(len(sizes) - 1, -1), terms.of_column[predictors]])
    column_factors = np.concatenate([np.zeros(len(sizes) - 1), roots[predictors]])

    levels = np.sort(experiments[0].levels)
    alphas, fitted, lasso = _ask(x, y, row_weights, levels, groups, column_factors, request, folds)
    slopes = np.outer(alphas, np.ones(len(factors)))
    if request.penalty.name != "lasso":
        norms = np.zeros((len(terms), len(levels)))
        lasso_sizes = np.abs(lasso[:, len(sizes) :] / stretch[predictors])
        np.add.at(norms, terms.of_column[predictors], lasso_sizes.T)
        slopes = np.array([*map(request.penalty.derivative, norms[terms.of_column].T, alphas)])

    fits, start = [], len(sizes)
    for k, each in enumerate(experiments):
        coefficients = np.zeros((len(levels), 1 + len(factors)))
        coefficients[:, 0] = (fitted[:, 0] + (fitted[:, k] if k else 0)) / row_scales[k]
        coefficients[:, 1 + varying[k]] = fitted[:, start : start + len(units[k])] / units[k]
        start += len(units[k])
        order = np.searchsorted(levels, each.levels)
        fits.append(RqPenFits(coefficients[order], alphas[order], slopes[order]))
    return fits


def _ask(
    x: Floats,
    y: Floats,
    row_weights: Floats | None,
    levels: Floats,
    groups: Indices,
    factors: Floats,
    request: RqPenCall,
    folds: Indices | None,
) -> tuple[Floats, Floats, Floats]:
    """Return each level's penalty, its coefficients, and those of the lasso at that penalty."""
    n_rows, n_columns = x.shape
    # rqPen insists on two columns, and on one that is penalised. Fillers stay at zero.
    n_fillers = max(2 - n_columns, 0 if factors.any() else 1)
    size = np.abs(x).max(initial=0) if request.alphas is None else request.alphas.min()
    fillers = np.cos(np.outer(np.arange(n_rows), 1 + np.arange(n_fillers)))
    groups = np.concatenate([groups, -2 - np.arange(n_fillers)])
    distinct, numbers = np.unique(groups, return_inverse=True)
    reply = session.call(
        "rqpen.R",
        "fit_levels",
        needs=["rqPen"],
        x=np.hstack([x, _FILLER_SIZE * (size or 1.0) * fillers]),
        y=y,
        row_weights=row_weights,
        levels=levels,
        groups=1 + numbers if len(distinct) < len(groups) else None,
        factors=np.concatenate([factors, np.ones(n_fillers)]),
        penalty=request.penalty.name.upper(),
        gamma=request.penalty.gamma,
        algorithm=request.algorithm,
        lambdas=request.alphas,
        tuning=request.tuning,
        folds=folds,
    )
    fitted, lasso = (
        reply[name].reshape(len(levels), -1)[:, : 1 + n_columns] for name in ("fitted", "lasso")
    )
    return reply["lambdas"], fitted, lasso
