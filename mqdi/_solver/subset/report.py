"""The class under which release 0.1.0 pickled a subset's evidence."""

from typing import NamedTuple


class Evidence(NamedTuple):
    """One selected predictor's p-values given the others."""

    p_value: float
    p_location: float
    p_spread: float
