"""Values that lie far beyond all the others, as a code for a missing value does.

A quantile does not move with such a value, but a mean loss or a standard deviation is swamped.
"""

import numpy as np

from mqdi._arrays import Floats

# A response is wild beyond a jump of this factor in the sorted distances from the median. With
# errors as heavy as t on 3 degrees of freedom, one sample in a thousand has such a jump.
RESPONSE_JUMP = 10
# Among fewer ordinary values than this, a jump says little.
_FEWEST_ORDINARY = 8
# Wild values are a minority: there are at least this many ordinary ones for each.
_ORDINARY_PER_WILD = 4
# Scales and criteria count a wild value as if it lay this many times as far out as any other.
_REACH = 3


def ordinary_distance(distances: Floats, jump: float) -> Floats:
    """Return, for each column of distances, the largest before a jump; infinity if it has none."""
    ordered = np.sort(distances, axis=0)
    top = ordered[-1 - len(ordered) // (_ORDINARY_PER_WILD + 1) :]
    if not (top[1:] / jump > top[:-1]).any():  # The usual case, and a quicker way to tell it.
        return np.full(distances.shape[1:], np.inf)
    below, above = ordered[:-1], ordered[1:]
    n_ordinary = np.cumsum(below > 0, axis=0)
    n_wild = np.arange(len(above), 0, -1).reshape(-1, *[1] * (distances.ndim - 1))
    is_minority = n_ordinary >= np.maximum(_ORDINARY_PER_WILD * n_wild, _FEWEST_ORDINARY)
    return np.where(is_minority & (above / jump > below), below, np.inf).min(axis=0, initial=np.inf)


def response_reach(distances: Floats) -> float:
    """Return how far from its centre a response may count: infinity unless some are wild."""
    return _REACH * float(ordinary_distance(distances, RESPONSE_JUMP))
