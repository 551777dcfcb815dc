"""Genotypes that stay packed, two bits each, in a PLINK .bed file."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from mqdi._arrays import Floats, Indices
from mqdi._tables import genotype_kernels as kernels
from mqdi._tables.genotype_kernels import LANES, Bytes, Words
from mqdi._tables.sources import BLOCK_BYTES
from mqdi._tables.stored import StoredTable
from mqdi._tables.table import ColumnSummary

BED_HEADER = bytes([0x6C, 0x1B, 0x01])
# The copies of the first allele that each code stands for. The other code is for a missing call.
_DOSAGES, _MISSING = np.array([2.0, 0.0, 1.0, 0.0]), 1
# Fewer variants would not repay the look-up tables, and more would push them out of the cache.
_FEWEST_VARIANTS, _MOST_VARIANTS = 1024, 2048


class Packed(NamedTuple):
    """Some variants, as the kernels take them."""

    data: Bytes
    stride: int


class BedSource:
    """A .bed file. It is read rather than mapped, so that it adds nothing to a process's memory."""

    can_travel = True

    def __init__(self, path: str, n_samples: int, n_variants: int) -> None:
        self.path, self.shape, self.stride = path, (n_samples, n_variants), -(-n_samples // 4)
        self.block_width = min(max(BLOCK_BYTES // self.stride, _FEWEST_VARIANTS), _MOST_VARIANTS)

    def read(self, columns: Indices, spare: Packed | None = None) -> Packed:
        """Return some variants, with one read for each run of neighbours."""
        size = len(columns) * self.stride + 8
        # On a Dask worker, the page faults of fresh memory would cost twice as much as the read.
        data = spare.data if spare and len(spare.data) == size else np.empty(size, np.uint8)
        starts = np.flatnonzero(np.diff(columns, prepend=-2) != 1).tolist()
        with open(self.path, "rb") as file:
            for start, stop in zip(starts, [*starts[1:], len(columns)], strict=False):
                file.seek(len(BED_HEADER) + int(columns[start]) * self.stride)
                part = data[start * self.stride : stop * self.stride]
                if file.readinto(part.data) != len(part):
                    raise OSError(f"{self.path} has become shorter since it was opened.")
        return Packed(data, self.stride)

    def graph(self, columns: Indices) -> None:
        """Return None, since a file is no Dask collection."""


class GenotypeTable(StoredTable):
    """A stored table whose passes work on the packed bytes, without decoding them."""

    def products(self, vectors: Floats, squared: Floats, centre: Floats) -> tuple[Floats, Floats]:
        powers = np.repeat([1, 1, 2], [len(vectors), len(squared), len(squared)])
        stacked = np.vstack([vectors, squared, squared])
        sums = self._sums(stacked, _DOSAGES ** powers[:, None], self.fill, powers)
        first, plain, second = np.split(sums, [len(vectors), len(vectors) + len(squared)])
        for row, total in zip(first, vectors.sum(axis=1), strict=True):
            row -= total * centre
        return first, second - 2 * centre * plain + np.outer(squared.sum(axis=1), centre**2)

    def row_squares(self, factors: Floats, centre: Floats) -> Floats:
        values = (_code_values(self.fill) - centre[:, None]) ** 2 * factors[:, None]
        values[factors == 0] = 0.0
        return sum(self._run(partial(_sum_over_variants, values)), np.zeros(1))[self.source_rows]

    def moments(self, weights: Floats, centred: bool) -> tuple[Floats, Floats]:
        totals = self._counts if (weights == weights[0]).all() else self._code_weights(weights)
        shares, values = self._distribution(totals)
        # About the commonest value, a constant column has a spread of exactly zero.
        origin = np.take_along_axis(values, shares.argmax(axis=1)[:, None], axis=1)
        centre = (origin[:, 0] + (shares * (values - origin)).sum(axis=1)) * centred
        return centre, np.sqrt((shares * (values - centre[:, None]) ** 2).sum(axis=1))

    def kurtosis(self) -> Floats:
        shares, values = self._distribution(self._counts)
        centre, spread = self.moments(np.ones(self.shape[0]), centred=True)
        squares = ((values - centre[:, None]) / np.where(spread > 0, spread, np.inf)[:, None]) ** 2
        return (shares * squares**2).sum(axis=1)

    def filled(self, values: Floats) -> Any:
        table = super().filled(values)
        if "_counts" in vars(self):
            vars(table)["_counts"] = self._counts
        return table

    @cached_property
    def summary(self) -> ColumnSummary:
        has = [self._counts[:, code] > 0 for code in (3, 2, 0)]  # 0, 1 and 2 copies
        lowest = np.select(has, [0.0, 1.0, 2.0], np.nan)
        highest = np.select(has[::-1], [2.0, 1.0, 0.0], np.nan)
        n_missing, is_integer = self._counts[:, _MISSING], np.ones(self.shape[1], bool)
        return ColumnSummary(lowest, highest, n_missing, is_integer).filled(self.fill)

    @staticmethod
    def _decode(stored: Packed, part: slice, rows: Indices, fill: Floats) -> Floats:
        rows = _writable(rows)
        out, start = np.empty((len(fill), len(rows))), (part.start or 0) * stored.stride
        kernels.unpack(stored.data[start:], stored.stride, rows, _code_values(fill), out)
        return out.T

    @property
    def _rows(self) -> Indices:
        return self.source_rows

    @cached_property
    def _wanted(self) -> Words:
        """The lower bit of each of the table's samples."""
        bits = np.zeros(64 * -(-self.source.shape[0] // 32), np.uint8)
        bits[2 * self.source_rows] = 1
        return np.packbits(bits, bitorder="little").view(np.uint64)

    @cached_property
    def _counts(self) -> Indices:
        """How many rows have each code, (p, 4)."""
        if len(np.unique(self.source_rows)) < self.shape[0]:
            return self._code_weights(np.ones(self.shape[0])).astype(np.int64)
        counts = np.vstack(list(self._run(partial(_count_codes, self._wanted))))
        return np.column_stack([self.shape[0] - counts.sum(axis=1), counts])

    def _code_weights(self, weights: Floats) -> Floats:
        """Sum the rows' weights by code, (p, 4)."""
        return self._sums(np.tile(weights, (4, 1)), np.eye(4), None, np.ones(4)).T

    def _distribution(self, totals: Any) -> tuple[Floats, Floats]:
        """Return each code's share and value, (p, 4), leaving out the gaps that are not filled."""
        values = _code_values(self.fill)
        totals = np.where(np.isnan(values), 0.0, totals)
        overall = totals.sum(axis=1, keepdims=True)
        return totals / np.where(overall > 0, overall, np.inf), np.nan_to_num(values)

    def _sums(self, vectors: Floats, by_code: Floats, fill: Floats | None, powers: Any) -> Floats:
        """Sum ``vectors[k, i] * by_code[k, code]`` over rows; gaps add ``fill ** powers[k]``."""
        n_slots, count = 32 * len(self._wanted), len(vectors)
        by_sample = np.zeros((n_slots, max(-(-count // LANES), 1) * LANES))
        for k, vector in enumerate(vectors):
            by_sample[:, k] = np.bincount(self.source_rows, vector, n_slots)
        if "_counts" in vars(self) and not self._counts[:, _MISSING].any():
            fill = None
        sums = np.empty((count, self.shape[1]))
        for place, found in self._run(_Product(self._wanted, by_sample, by_code, fill, powers)):
            sums[:, place] = found
        return sums


@dataclass(frozen=True, eq=False)
class _Product:
    """The work of `GenotypeTable._sums` on one block."""

    wanted: Words
    by_sample: Floats
    by_code: Floats
    fill: Floats | None
    powers: Any

    @cached_property
    def _sweeps(self) -> list[Floats]:
        """Each sweep's values by sample and code, which are made where the blocks are read."""
        by_code = np.zeros((4, self.by_sample.shape[1]))
        by_code[:, : len(self.by_code)] = self.by_code.T
        lanes = [slice(start, start + LANES) for start in range(0, by_code.shape[1], LANES)]
        return [
            (self.by_sample[:, None, own] * by_code[:, own]).reshape(-1, LANES) for own in lanes
        ]

    def __call__(self, packed: Packed, place: slice) -> tuple[slice, Floats]:
        count, scratch = place.stop - place.start, _aligned_zeros(kernels.SCRATCH_ROWS)
        sums, wanted = [_aligned_zeros(count) for _ in self._sweeps], _writable(self.wanted)
        for values, own in zip(self._sweeps, sums, strict=True):
            kernels.multiply(*packed, wanted, values, scratch, own)
        found = np.hstack(sums)[:, : len(self.powers)]
        if self.fill is not None:
            gaps = np.zeros((count, self.by_sample.shape[1]))
            kernels.sum_over_gaps(*packed, wanted, _writable(self.by_sample), gaps)
            gaps = gaps[:, : len(self.powers)]
            found += np.where(gaps == 0, 0.0, gaps * self.fill[place, None] ** self.powers)
        return place, np.ascontiguousarray(found.T)


def _code_values(fill: Floats) -> Floats:
    """Return what each code of each variant reads as, (p, 4)."""
    values = np.tile(_DOSAGES, (len(fill), 1))
    values[:, _MISSING] = fill
    return values


def _aligned_zeros(n_rows: int) -> Floats:
    """Make an array of LANES columns, each of whose rows is one cache line."""
    flat = np.zeros((n_rows + 1) * LANES)
    start = -flat.ctypes.data // flat.itemsize % LANES
    return flat[start : start + n_rows * LANES].reshape(n_rows, LANES)


def _writable(array: np.ndarray) -> Any:
    """Arrays reach a worker read-only, and Numba would compile the kernels again for that."""
    return np.require(array, requirements=["C", "W", "A"])


def _count_codes(wanted: Words, packed: Packed, place: slice) -> Indices:
    counts = np.empty((place.stop - place.start, 3), np.int64)
    kernels.count_codes(*packed, _writable(wanted), counts)
    return counts


def _sum_over_variants(values: Floats, packed: Packed, place: slice) -> Floats:
    sums = np.zeros((packed.stride, 4))
    kernels.sum_over_variants(*packed, _writable(values[place]), sums)
    return sums.ravel()
