"""Say how strong each member's evidence is, and where it lies."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mqdi._solver.problem import Floats, Problem
from mqdi._solver.subset.by_scores import Examiner
from mqdi._solver.subset.evidence import Plan, Tests
from mqdi._solver.subset.hypotheses import LOCATION, SPREAD, Hypothesis, terms_of
from mqdi._solver.subset.refits import Refitter, Subset, in_order


class Evidence(NamedTuple):
    """One member's p-values given the others; NaN where there is no such test."""

    p_value: float
    p_location: float
    p_spread: float


def weigh_members(examiner: Examiner, subset: Subset, n_threads: int) -> list[Evidence]:
    """Test each member given the others, in order of position."""
    problem, members = examiner.problem, in_order(subset)
    location, spread = (_plan_for(examiner, kind) for kind in (LOCATION, SPREAD))
    slopes = examiner.refitter.fit(subset).slopes
    narrow = problem.with_predictors(members)
    report = []
    for place, j in enumerate(members.tolist()):
        others = subset - {j}
        overall = examiner.member(subset, j) + examiner.log_shares[j]
        p_location = _p_value(location, others, examiner.refitter.fit(others).scores, j)
        p_spread = np.nan
        if spread is not None:
            # A shift that is left out would pass for a change of spread, or hide one.
            aligned = _without_shift(narrow, place, [np.median(each[:, place]) for each in slopes])
            rest = frozenset(range(len(members))) - {place}
            p_spread = _p_value(spread, others, Refitter(aligned, n_threads).fit(rest).scores, j)
        report.append(Evidence(float(np.exp(min(overall, 0))), p_location, p_spread))
    return report


def _plan_for(examiner: Examiner, kind: int) -> Plan | None:
    problem = examiner.problem
    terms = terms_of(problem, list(range(len(problem.experiments))), (kind,))
    return Plan(problem, examiner.plan.blocks, [Hypothesis(terms, 1.0)]) if terms else None


def _p_value(plan: Plan | None, subset: Subset, scores: list[Floats], predictor: int) -> float:
    if plan is None:
        return np.nan
    return float(np.exp(Tests(plan, subset, scores).log_p(np.array([0]), np.array([predictor]))[0]))


def _without_shift(problem: Problem, predictor: int, slopes: list[float]) -> Problem:
    experiments = tuple(
        replace(each, response=each.response - slope * each.design.matrix[:, 1 + predictor])
        for each, slope in zip(problem.experiments, slopes, strict=True)
    )
    return replace(problem, experiments=experiments)
