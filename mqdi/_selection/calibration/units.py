"""The independent units whose signs are flipped: rows, subjects, groups, or runs in time."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mqdi._arrays import Floats, Indices
from mqdi._selection.blocks import TableBlock
from mqdi._selection.calibration.score_variances import ScoreVariance
from mqdi._statistics.independence import Independence, effective_size

# A run holds this multiple of the cube root of the rows, the usual rate for block lengths.
RUN_FACTOR = 1.5


class BlockUnits:
    """The units of each block's rows, with a series cut into runs that are nearly independent.

    Attributes
    ----------
    labels : the unit of each row, by block
    counts : how many independent copies each unit stands for
    links_blocks : whether some unit has rows in several blocks
    """

    def __init__(self, blocks: Sequence[TableBlock], independence: Independence) -> None:
        self._blocks, self._declared = blocks, independence
        runs = independence.in_runs(lambda n: round(n ** (2 / 3) / RUN_FACTOR))
        self.labels = [runs.units[block.experiments[0]] for block in blocks]
        self.counts, self.n_units = runs.counts, float(runs.counts.sum())
        self.is_clustered = independence.is_clustered
        self.links_blocks = sum(len(np.unique(each)) for each in self.labels) > runs.n_units
        self._orders: dict[tuple[int, ...], tuple[Indices, ...]] = {}

    def add_up(self, values: Floats, blocks: tuple[int, ...]) -> tuple[Floats, Indices]:
        """Sum the last axis of `values`, the rows of some blocks, by unit; and name those units."""
        if blocks not in self._orders:
            labels = np.concatenate([self.labels[b] for b in blocks])
            order = labels.argsort(kind="stable")
            self._orders[blocks] = labels, order, *np.unique(labels[order], return_index=True)
        labels, order, units, starts = self._orders[blocks]
        if len(units) == len(labels):
            return values, labels
        return np.add.reduceat(values[..., order], starts, axis=-1), units

    @cached_property
    def variances(self) -> list[ScoreVariance]:
        """Each block's sandwich variance."""
        times = self._declared.units if self._declared.is_serial else None
        return [
            ScoreVariance(
                block, own, self.counts[own], times[block.experiments[0]] if times else None
            )
            for block, own in zip(self._blocks, self.labels, strict=True)
        ]

    @cached_property
    def effective_sizes(self) -> list[float]:
        """How many equal units would make a sum as nearly normal as each block's units do."""
        if self._declared.is_simple:
            return [block.n_rows for block in self._blocks]
        variances = map(np.bincount, self.labels, [block.root**4 for block in self._blocks])
        return [effective_size(each.astype(float)) for each in variances]
