"""The few loops that take nearly all the time, and selection without sorting."""

import numpy as np

from mqdi._arrays import Floats, Indices
from mqdi._compiling import step
from mqdi._compiling.views import span
from mqdi._solver.simplex.memory import floats, indices
from mqdi._solver.simplex.state import Status

# A threshold is estimated from a sample in which about this many keys fall below it.
_SAMPLE_HITS = 24
_LARGEST = float(np.finfo(float).max)


@step
def add_rows(out: Floats, matrix: Floats, rows: Indices, factors: Floats, count: int) -> None:
    """Add ``factors[k] * matrix[rows[k]]`` to `out` for k < count, four rows to a pass."""
    for block in span(count // 4):
        k = 4 * block
        a, b, c, d = matrix[rows[k]], matrix[rows[k + 1]], matrix[rows[k + 2]], matrix[rows[k + 3]]
        fa, fb, fc, fd = factors[k], factors[k + 1], factors[k + 2], factors[k + 3]
        for j in span(len(out)):
            out[j] += fa * a[j] + fb * b[j] + fc * c[j] + fd * d[j]
    for k in span(count - count % 4, count):
        add_scaled(out, factors[k], matrix[rows[k]])


@step
def add_scaled(out: Floats, factor: float, values: Floats) -> None:
    """Add `factor` times the leading `values` to `out`."""
    for j in span(len(out)):
        out[j] += factor * values[j]


@step
def dot(left: Floats, right: Floats) -> float:
    """Return the product of `left` with the leading entries of `right`."""
    total = 0.0
    for j in span(len(left)):
        total += left[j] * right[j]
    return total


@step
def fill(out: Floats, value: float) -> None:
    """Set every entry."""
    for j in span(len(out)):
        out[j] = value


@step
def row_dual(side: float, quantile: float, weight: float) -> float:
    """Return the dual of a row above (+1) or below (-1) the fit."""
    return weight * (quantile if side > 0 else quantile - 1)


@step
def dual_excess(dual: float, quantile: float, weight: float) -> float:
    """Return how far a row's dual lies outside its bounds."""
    return max(abs(dual - weight * (quantile - 0.5)) - weight / 2, 0.0)


@step
def weighted_select(keys: Floats, jumps: Floats, owners: Indices, target: float) -> int:
    """Find the smallest key at which the jumps, summed in order of key, reach `target`.

    The arrays are rearranged so that smaller keys precede the returned position. The position is
    ``len(keys)`` if the target is never reached.
    """
    low, high = 0, len(keys)
    while low < high:
        first, middle, last = keys[low], keys[(low + high) // 2], keys[high - 1]
        pivot = max(min(first, middle), min(max(first, middle), last))
        split, jump = _partition(keys, jumps, owners, low, high, pivot, False)
        if split == low:  # The pivot is the least key, so take it and its equals one by one.
            split, jump = _partition(keys, jumps, owners, low, high, pivot, True)
            for k in span(low, split):
                target -= jumps[k]
                if target <= 0:
                    return k
            low = max(split, low + 1)
        elif jump >= target:
            high = split
        else:
            low, target = split, target - jump
    # A range whose sum reached the target may fall a rounding short when summed in parts.
    return low if low == len(keys) else low - 1


@step
def _partition(
    keys: Floats, jumps: Floats, owners: Indices, low: int, high: int, pivot: float, equal: bool
) -> tuple[int, float]:
    """Move keys below the pivot to the front, without branches; return their end and jumps."""
    split, total = low, 0.0
    for k in span(low, high):
        key, jump, owner = keys[k], jumps[k], owners[k]
        keys[k], jumps[k], owners[k] = keys[split], jumps[split], owners[split]
        keys[split], jumps[split], owners[split] = key, jump, owner
        is_below = key <= pivot if equal else key < pivot
        total += jump * is_below
        split += is_below
    return split, total


@step
def smallest_after(status: Status, first: Indices, keys: Floats, wanted: int) -> Indices:
    """List `first`, then about `wanted` other indices with the smallest keys. Spoils `keys`."""
    size = len(first)
    chosen = indices(status, len(keys) + 1)
    for k in span(size):
        chosen[k] = first[k]
        keys[first[k]] = np.inf
    threshold = _LARGEST
    if wanted < len(keys) - size:
        threshold = min(threshold, _sampled_threshold(status, keys, wanted))
    count = size
    for i in span(len(keys)):
        chosen[count] = i
        count += keys[i] <= threshold
    if count - size > 2 * wanted:  # Many keys tie, or the sample was unlucky.
        found, ones = floats(status, count - size), floats(status, count - size)
        for k in span(count - size):
            found[k], ones[k] = keys[chosen[size + k]], 1.0
        weighted_select(found, ones, chosen[size:count], float(wanted))
        count = size + wanted
    return chosen[:count]


@step
def _sampled_threshold(status: Status, keys: Floats, wanted: int) -> float:
    stride = max(wanted // _SAMPLE_HITS, 1)
    count = len(keys) // stride
    sample, ones = floats(status, count), floats(status, count)
    for k in span(count):
        sample[k], ones[k] = keys[k * stride], 1.0
    rank = float(min(wanted // stride, count))
    return sample[weighted_select(sample, ones, indices(status, count), rank)]
