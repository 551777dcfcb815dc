"""Tell, without refitting, which members of a subset might fail their test or be replaced."""

import numpy as np

from mqdi._selection.blocks import COLLINEAR, residuals
from mqdi._selection.examiner import Examiner
from mqdi._selection.hypotheses import score_covariance
from mqdi._selection.refits import Subset, in_order
from mqdi._solver.problem import Floats, Indices

# A p-value of exp(-L) needs a chi-square below 2 L; an estimate of this many L is beyond doubt.
_BEYOND_DOUBT = 3
# A rival can stand in for a member if, beside the other members, their squared correlation is this.
_ALIKE = 0.4


def doubts(examiner: Examiner, subset: Subset, rivals: Indices, limit: float) -> dict[int, Indices]:
    """Map each member that needs a refit without it to the `rivals` that could take its place."""
    if subset == examiner.forced:
        return {}
    members, refit = in_order(subset), examiner.refitter.fit(subset)
    strengths = np.zeros(len(members))
    is_alike = np.zeros((len(members), len(rivals)), bool)
    for block, basis in zip(examiner.blocks, examiner.tests(subset).bases, strict=True):
        own = block.own_parts(subset)
        units = own / np.maximum(np.linalg.norm(own, axis=0), COLLINEAR)
        columns = block.columns(rivals)
        shared, apart = (units.T @ columns) ** 2, (residuals(columns, basis) ** 2).sum(axis=0)
        is_alike |= shared > _ALIKE * (shared + apart) + COLLINEAR
        for k in block.experiments:
            variance = score_covariance(examiner.problem.experiments[k].levels).sum()
            for i, slopes in enumerate(refit.slopes[k].T):
                shifts = slopes[:, None] * (own[:, i] / block.root)
                strength = _strength(refit.residuals[k], shifts, units[:, i], block.root, variance)
                strengths[i] = max(strengths[i], strength)
    needed = _BEYOND_DOUBT * (1 - np.minimum(limit + examiner.log_shares[members], 0))
    return {
        j: rivals[is_alike[i]]
        for i, j in enumerate(members.tolist())
        if j not in examiner.forced and (strengths[i] < needed[i] or is_alike[i].any())
    }


def _strength(before: Floats, shifts: Floats, unit: Floats, root: Floats, variance: float) -> float:
    """Estimate a member's chi-square from the rows that cross the fits when it is taken out.

    It counts for no more than the effective number of those rows, so a few cannot vouch for it.
    """
    crossings = (before * (before + shifts) < -COLLINEAR * before * before).sum(axis=0)
    terms = crossings * np.abs(unit)
    return float((terms @ root) ** 2 / max(variance, terms @ terms))
