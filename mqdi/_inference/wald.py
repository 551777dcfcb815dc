"""The Wald test of linear restrictions on the coefficients."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, stats

from mqdi._inference.cautions import MODEL_AS_GIVEN
from mqdi._inference.tables import interval_table
from mqdi._inputs.labels import is_labelled
from mqdi._inputs.options import read_sequence
from mqdi._messages import counted, listing
from mqdi._results.frames import label_index
from mqdi._solver.problem import Floats

# Restrictions are scaled to length one, so one that is this close to the others repeats them.
_REDUNDANT = 1e-11
# In units of the coefficients' own variances; below this, a restriction's variance is rounding.
_NO_VARIANCE = 1e-12
# Repeated restrictions must ask for the same value, up to this share of it.
_SAME_VALUE = 1e-8


@dataclass(frozen=True, eq=False, repr=False)
class WaldTest:
    """The result of `Inference.wald_test`, which describes its attributes."""

    hypothesis: str
    chi2: float
    df: int
    df_denominator: float
    _names: Sequence[Hashable]
    _estimates: Floats
    _errors: Floats
    _values: Floats
    _own_df: Floats

    @property
    def statistic(self) -> float:
        """The F statistic: `chi2` divided by `df`."""
        return self.chi2 / self.df

    @property
    def p_value(self) -> float:
        """The chance of a larger `statistic` under the hypothesis."""
        return float(stats.f.sf(self.statistic, self.df, self.df_denominator))

    def summary(self, confidence: float = 0.95) -> pd.DataFrame:
        """Return each restriction's own estimate, t test and interval."""
        return interval_table(
            {"contrast": label_index(self._names), "estimate": self._estimates},
            self._estimates,
            self._errors,
            self._own_df,
            confidence,
            [MODEL_AS_GIVEN],
            null_values=self._values,
        )

    def __repr__(self) -> str:
        return (
            f"Wald test of {self.hypothesis}, with the selected model as given:\n"
            f"F = {self.statistic:.4g} on {self.df} and {self.df_denominator:.0f} degrees of "
            f"freedom, p = {self.p_value:.3g}"
        )


def read_values(value: Any, names: Sequence[Hashable]) -> Floats:
    """Return what each restriction equals under the hypothesis, given in order or by name."""
    n_restrictions = len(names)
    if is_labelled(value):
        by_name = dict(value.items())
        if by_name.keys() != set(names) or len(value) != len(by_name):
            raise ValueError(
                f"value has the labels {listing(by_name)}, but the restrictions are "
                f"{listing(names)}. Use their names, or pass a list in their order."
            )
        value = [by_name[name] for name in names]
    rule = f"value must be a finite number, or one for each of {counted(n_restrictions, 'row')}"
    values = read_sequence(value, rule)
    if len(values) not in (1, n_restrictions) or not np.isfinite(values).all():
        raise ValueError(f"{rule}; got {values.tolist()}.")
    return np.resize(values, n_restrictions)


def independent_restrictions(
    matrix: Floats, values: Floats, errors: Floats
) -> tuple[Floats, Floats]:
    """Restate a hypothesis without repeats, in rows that do not depend on anyone's units.

    The rows returned are orthonormal once each coefficient is measured in standard errors.
    """
    # The rank is judged on the weights alone, which the data cannot bring close to each other.
    sizes = np.abs(matrix).max(axis=0)
    balanced, lengths = _unit_rows(matrix / np.where(sizes > 0, sizes, 1.0))
    axes, strengths, _ = np.linalg.svd(balanced, full_matrices=False)
    span, wanted = axes[:, strengths > _REDUNDANT], values / lengths
    if np.abs(wanted - span @ (span.T @ wanted)).max() > _SAME_VALUE * np.abs(wanted).max():
        raise ValueError("The rows of contrast and their values contradict each other.")
    if span.shape[1] < len(matrix):
        kept = linalg.qr(span.T, mode="r", pivoting=True)[1][: span.shape[1]]
        matrix, values = matrix[kept], values[kept]
    units = np.where(errors > 0, errors, 1.0)
    rows, triangle = np.linalg.qr((matrix * units).T)
    return rows.T / units, linalg.solve_triangular(triangle, values, trans="T")


def wald_statistic(departures: Floats, covariance: Floats) -> float:
    """Return the chi-squared statistic of `independent_restrictions`."""
    variances, axes = np.linalg.eigh(covariance)
    if variances[0] <= _NO_VARIANCE:
        raise ValueError(
            "The contrast cannot be tested, because some combination of its rows has no "
            "estimated variance, as when responses are copies or fitted exactly. Test fewer "
            "predictors, levels or experiments at once."
        )
    return float(np.sum((departures @ axes) ** 2 / variances))


def _unit_rows(matrix: Floats) -> tuple[Floats, Floats]:
    lengths = np.linalg.norm(matrix, axis=1)
    lengths[lengths == 0] = 1.0
    return matrix / lengths[:, None], lengths
