"""Say how strong each member's evidence is, and where it lies."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mqdi._selection.evidence import Plan, Tests
from mqdi._selection.examiner import Examiner
from mqdi._selection.hypotheses import LOCATION, SPREAD, Hypothesis, share_spent, terms_of
from mqdi._selection.refits import Refitter, Subset
from mqdi._solver.problem import Floats, Indices, Problem


class Evidence(NamedTuple):
    """One member's p-values given the others; NaN where there is no such test."""

    p_value: float
    p_location: float
    p_spread: float


def weigh_members(
    problem: Problem, subjects: Sequence[Indices] | None, experiment_weights: Floats, n_threads: int
) -> list[Evidence]:
    """Test each of a problem's predictors, given all the others."""
    examiner = Examiner(problem, subjects, experiment_weights, n_threads)
    subset = frozenset(range(problem.n_predictors))
    slopes = examiner.refitter.fit(subset).slopes
    report = []
    for j in range(problem.n_predictors):
        level = float(np.exp(examiner.member_risk(subset, j) + examiner.log_shares[j]))
        p_value = min(level * share_spent(examiner.plan.hypotheses, level), 1.0)
        p_location = _pooled_p(examiner, LOCATION, examiner.refitter, subset, j)
        # A shift that is left out would pass for a change of spread, or hide one.
        aligned = _without_shift(problem, j, [np.median(each[:, j]) for each in slopes])
        p_spread = _pooled_p(examiner, SPREAD, Refitter(aligned, n_threads), subset, j)
        report.append(Evidence(p_value, p_location, p_spread))
    return report


def _pooled_p(
    examiner: Examiner, contrast: int, refitter: Refitter, subset: Subset, member: int
) -> float:
    """Test a member along one contrast in all experiments."""
    problem, others = examiner.problem, subset - {member}
    terms = terms_of(problem, list(range(len(problem.experiments))), (contrast,))
    if not terms:
        return np.nan
    plan = Plan(problem, examiner.blocks, [Hypothesis(terms, 1.0)])
    tests = Tests(plan, others, refitter.fit(others).scores)
    return float(np.exp(tests.log_p(np.array([0]), np.array([member]))[0]))


def _without_shift(problem: Problem, predictor: int, slopes: list[float]) -> Problem:
    experiments = tuple(
        replace(each, response=each.response - slope * each.design.matrix[:, 1 + predictor])
        for each, slope in zip(problem.experiments, slopes, strict=True)
    )
    return replace(problem, experiments=experiments)
