"""The experiments whose estimates may depend on each other."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mqdi._inference.estimation.refit import Refit
from mqdi._messages import quote
from mqdi._statistics.independence import Independence


class DependentRefits(NamedTuple):
    """The experiments of one block of the covariance, which are independent of all the rest."""

    refits: list[Refit]
    independence: Independence

    @property
    def has_clusters(self) -> bool:
        """Whether errors come from sums by unit, and not from the theory of independent rows."""
        return self.independence.is_clustered or self.independence.is_sampled


def find_blocks(refits: Sequence[Refit], independence: Independence) -> list[DependentRefits]:
    """Split the experiments that can be fitted by their pairing, and the groups that they share."""
    kept = [k for k, each in enumerate(refits) if each.rank and each.has_enough_rows]
    if not kept:
        return []
    independence = independence.only(kept)
    blocks = [
        DependentRefits([refits[kept[k]] for k in members], independence.only(members))
        for members in independence.blocks
    ]
    for block in blocks:
        if len(block.refits) > 1 and not block.has_clusters:
            _require_one_weight(block)
    return blocks


def _require_one_weight(block: DependentRefits) -> None:
    independence, weights = block.independence, np.zeros(block.independence.n_units)
    for each, own, rows in zip(
        block.refits, independence.units, independence.subjects, strict=True
    ):
        differs = (weights[own] > 0) & (weights[own] != each.weights)
        if differs.any():
            raise ValueError(
                "In paired experiments a subject has one sample_weight, or zero where it is left "
                f"out, but row {rows[differs.argmax()]} (counting from 0) has another "
                f"in experiment {quote(each.name)} than in those before it."
            )
        weights[own] = each.weights
