"""Which rows of a study are independent of which."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mqdi._arrays import Floats, Indices

# A draw for a row of small weight can underflow, and a refit needs positive weights.
_LEAST_DRAW = 1e-12


@dataclass(frozen=True, eq=False)
class Independence:
    """The units of a study: sets of rows that may depend on each other, but on no other row.

    A unit is a group if there are groups, else a subject if the experiments are paired, else a row.
    In a series, neighbouring units are dependent too; runs of them (`in_runs`) hardly are.

    Attributes
    ----------
    subjects : (n_k,) for each experiment
        Each row's position as given. If `is_paired`, equal numbers mean the same subject.
    weights : (n_k,) for each experiment
        They count repeats of a row, unless `is_sampled` says that they are sampling weights.
    groups : (n_k,) for each experiment, or None
        Codes that mean the same in all experiments. If `is_serial`, they are in time order.
    """

    subjects: Sequence[Indices]
    weights: Sequence[Floats]
    is_paired: bool = False
    groups: Sequence[Indices] | None = None
    is_serial: bool = False
    is_sampled: bool = False

    @property
    def is_clustered(self) -> bool:
        """Whether rows of one experiment may depend on each other."""
        return self.groups is not None or self.is_serial

    @cached_property
    def has_sampling_weights(self) -> bool:
        """Whether some experiment's rows were sampled with unequal probabilities."""
        return self.is_sampled and any(np.ptp(each) > 0 for each in self.weights)

    @property
    def is_simple(self) -> bool:
        """Whether each experiment is a simple random sample."""
        return not (self.is_clustered or self.has_sampling_weights)

    @cached_property
    def units(self) -> list[Indices]:
        """Each row's unit, by experiment: 0 to U - 1 over the whole study, in time order."""
        labels = subjects = np.concatenate(self.subjects)
        sizes = [len(each) for each in self.subjects]
        if self.groups is not None:
            labels = np.concatenate(self.groups)
            if self.is_paired:  # A subject joins the groups that it has in different experiments.
                labels = _components(labels, subjects)[labels]
        elif not self.is_paired:
            labels = subjects + np.repeat(np.arange(len(sizes)), sizes) * (subjects.max() + 1)
        return np.split(np.unique(labels, return_inverse=True)[1], np.cumsum(sizes[:-1]))

    @cached_property
    def n_units(self) -> int:
        """The number of distinct units, U."""
        return 1 + max(int(each.max(initial=-1)) for each in self.units)

    @cached_property
    def counts(self) -> Floats:
        """How many independent copies each unit stands for, (U,): a row's frequency, else one."""
        if self.is_clustered or self.is_sampled:
            return np.ones(self.n_units)
        counts = np.full(self.n_units, np.inf)
        np.minimum.at(counts, np.concatenate(self.units), np.concatenate(self.weights))
        return counts

    @cached_property
    def blocks(self) -> list[list[int]]:
        """The sets of experiments that are paired or share units, and depend on no others."""
        experiments = np.arange(len(self.subjects))
        if self.is_paired or len(experiments) == 1:
            return [experiments.tolist()]
        owners = np.repeat(experiments, [len(each) for each in self.units])
        block_of = _components(owners, np.concatenate(self.units))
        return [np.flatnonzero(block_of == each).tolist() for each in np.unique(block_of)]

    @property
    def shares_units(self) -> bool:
        """Whether some experiments are paired, or have a group in common."""
        return len(self.blocks) < len(self.subjects)

    def only(self, experiments: Sequence[int]) -> "Independence":
        """Keep some experiments, such as a block. Their units are numbered afresh."""
        return replace(
            self,
            subjects=[self.subjects[k] for k in experiments],
            weights=[self.weights[k] for k in experiments],
            groups=None if self.groups is None else [self.units[k] for k in experiments],
        )

    def in_runs(self, n_runs: Callable[[int], int]) -> "Independence":
        """Make groups of consecutive units, `n_runs(n)` in a block of n. Only a series changes."""
        if not self.is_serial:
            return self
        run_of, start = np.empty(self.n_units, np.int64), 0
        for block in self.blocks:
            own = np.unique(np.concatenate([self.units[k] for k in block]))
            count = max(n_runs(len(own)), 1)
            run_of[own] = start + np.arange(len(own)) * count // len(own)
            start += count
        return replace(self, groups=[run_of[each] for each in self.units])

    def resample(self, n_resamples: int, rng: np.random.Generator) -> list[Floats]:
        """Draw each experiment's row weights, (n_resamples, n_k), for a weighted bootstrap.

        A unit gets one exponential draw for each copy that it stands for, the same in all
        experiments. Unlike drawing rows, this never loses a rare predictor.
        """
        draws = rng.gamma(self.counts, size=(n_resamples, self.n_units))
        draws = np.maximum(draws, _LEAST_DRAW) / self.counts
        return [draws[:, own] * each for own, each in zip(self.units, self.weights, strict=True)]


def sum_by_unit(values: Floats, units: Indices, n_units: int) -> Floats:
    """Add up the rows of `values` in each of `n_units` units, of which some may have none."""
    n = len(units)
    return sparse.csc_array((np.ones(n), units, np.arange(n + 1)), (n_units, n)) @ values


def effective_size(weights: Floats) -> float:
    """Return Kish's effective number of rows: so many equal weights are as precise as these."""
    shares = weights / weights.sum()
    return float(1 / (shares @ shares))


def _components(nodes: Indices, links: Indices) -> Indices:
    """Label the nodes 0, 1, ... alike where they share a link; labels rise with the least node."""
    n_nodes = int(nodes.max()) + 1
    size = n_nodes + int(links.max()) + 1
    graph = sparse.coo_array((np.ones(len(nodes)), (nodes, n_nodes + links)), (size, size))
    return connected_components(graph, directed=False)[1][:n_nodes]
