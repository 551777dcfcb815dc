"""Add, drop and swap predictors until exactly those with enough evidence are in."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mqdi._selection.doubts import doubts
from mqdi._selection.examiner import Choice, Examiner, leading, slack
from mqdi._selection.refits import Subset, in_order
from mqdi._solver.problem import Floats, Indices

# Of each scan's best outsiders, this many are tested first and may later swap in.
_N_LEADERS = 6
# This many get a place in the solver's pool.
_N_LIKELY = 24
# Outsiders with a larger correlation may owe their evidence to each other, so they enter in turn.
_UNRELATED = 0.3
# Noise puts at most two outsiders below this risk on average, so this many hint at hidden effects.
_NEAR_MISS, _CROWD = np.log(2), 4


class Scan(NamedTuple):
    """Outsiders that pass, strongest first; and the most promising, with bounds on their risks."""

    entrants: list[int]
    leaders: Indices
    bounds: Floats


def search_by_scores(
    examiner: Examiner, false_selections: float, max_predictors: int, on_step: Callable[[], object]
) -> Choice:
    """Settle on a subset, and leap from it for as long as that ends in a larger one.

    Many effects of one size are each other's noise, so that none may pass until most are in.
    """
    limit = examiner.limit(false_selections)
    subset, scan = _settle(examiner, examiner.forced, limit, max_predictors, on_step)
    while (room := max_predictors - len(subset)) > 0:
        is_near = scan.bounds < _NEAR_MISS
        if is_near.sum() < _CROWD:
            break
        crowd = _unrelated(examiner, subset, scan.leaders[is_near], scan.bounds[is_near])
        if len(crowd) < _CROWD:
            break
        reached, last = _settle(
            examiner, subset.union(crowd[:room]), limit, max_predictors, on_step
        )
        if len(reached) <= len(subset):
            break
        subset, scan = reached, last
    return Choice(subset, room == 0 and bool(scan.entrants))


def _settle(
    examiner: Examiner, subset: Subset, limit: float, most: int, on_step: Callable[[], object]
) -> tuple[Subset, Scan]:
    """Grow the subset while outsiders pass, then drop or swap a member, and start again.

    No addition or swap may lead to a subset that was met before, so the search ends.
    """
    met, rivals = {subset}, set()
    while True:
        on_step()
        scan = _scan(examiner, subset, limit)
        rivals.update(scan.leaders.tolist())
        if (grown := subset.union(scan.entrants[: most - len(subset)])) not in met:
            subset = grown
        elif (better := _drop_or_swap(examiner, subset, rivals, met, limit)) is not None:
            subset = better
        else:
            return subset, scan
        met.add(subset)


def _scan(examiner: Examiner, subset: Subset, limit: float) -> Scan:
    """Look at every outsider, and find at least one entrant if any passes."""
    outsiders = examiner.outsiders(subset)
    bounds = examiner.bounds(subset)[:, outsiders]
    best = bounds.min(axis=0)
    examiner.refitter.expect(outsiders[leading(best, _N_LIKELY)])
    places = leading(best, _N_LEADERS)
    scan = Scan([], outsiders[places], best[places])
    places = places[scan.bounds < limit]
    if len(places) == 0:
        return scan
    # Most often a leader passes under its most promising hypothesis, and the rest can wait.
    columns, hypotheses = (bounds[:, places] <= best[places] + slack(limit)).T.nonzero()
    risks = np.full(len(places), np.inf)
    np.minimum.at(risks, columns, examiner.risks(subset, hypotheses, outsiders[places[columns]]))
    if (passes := risks < limit).any():
        scan.entrants.extend(_unrelated(examiner, subset, outsiders[places[passes]], risks[passes]))
    elif (found := examiner.strongest(subset, outsiders, bounds, limit)) is not None:
        scan.entrants.append(found[0])
    return scan


def _unrelated(examiner: Examiner, subset: Subset, predictors: Indices, risks: Floats) -> list[int]:
    """Take predictors in order of risk, skipping those related to one that was taken."""
    if len(predictors) == 1:
        return predictors.tolist()
    is_related = np.eye(len(predictors), dtype=bool)
    for block, basis in zip(examiner.blocks, examiner.tests(subset).bases, strict=True):
        columns = block.remainders(basis, predictors)
        is_related |= np.abs(columns.T @ columns) > _UNRELATED
    taken, risks = [], risks.copy()
    while np.isfinite(risks).any():
        best = examiner.least(predictors, risks)
        taken.append(int(predictors[best]))
        risks[is_related[best]] = np.inf
    return taken


def _drop_or_swap(
    examiner: Examiner, subset: Subset, rivals: set[int], met: set[Subset], limit: float
) -> Subset | None:
    """Drop the weakest member if it fails; else make the swap that lowers a risk the most."""
    risks, swaps, gains = {}, [], []
    for member, stand_ins in doubts(examiner, subset, in_order(rivals - subset), limit).items():
        others = subset - {member}
        risks[member] = own = examiner.member_risk(subset, member)
        if own < limit and len(stand_ins):
            bounds = examiner.bounds(others, stand_ins)
            found = examiner.strongest(others, stand_ins, bounds, own - slack(own))
            if found is not None and others | {found[0]} not in met:
                swaps.append((found[0], member))
                gains.append(own - found[1])
    if (worst := max(risks.values(), default=-np.inf)) >= limit:
        weakest = in_order(j for j, risk in risks.items() if risk >= worst - slack(worst))
        while len(weakest) > 1:
            weakest = np.delete(weakest, examiner.break_tie(weakest))
        return subset - {int(weakest[0])}
    if not swaps:
        return None
    entrant, member = swaps[examiner.least(np.array(swaps)[:, 0], -np.array(gains))]
    return subset - {member} | {entrant}
