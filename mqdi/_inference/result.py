"""The labelled estimates and covariance that `infer` returns."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mqdi._inference.contrasts import given_contrast, ready_contrast
from mqdi._inference.refit import Refit
from mqdi._inference.tables import interval_table
from mqdi._inference.wald import WaldTest, independent_restrictions, read_values, wald_statistic
from mqdi._messages import counted, warn
from mqdi._results.frames import label_index
from mqdi._solver.problem import Floats, Indices

# A covariance from B resamples inflates a statistic of r restrictions by about B / (B - r).
_RESAMPLES_PER_RESTRICTION = 20


class Inference:
    """The unpenalised refit of a selected model, with its covariance. `infer` returns one.

    Attributes
    ----------
    estimates : Series
        The refitted coefficients, indexed by `experiment`, `quantile` and `predictor`. They are
        ordered by experiment, then level, then intercept and selected predictors. A predictor has
        no entry in an experiment where it is absent or constant.
    covariance : DataFrame
        Their covariance, with that index on both axes.
    method : str
        How the covariance was estimated.
    paired : bool
        Whether it allows for dependence between experiments.
    """

    def __init__(
        self,
        refits: Sequence[Refit],
        covariance: Floats,
        *,
        method: str,
        paired: bool,
        n_resamples: int | None,
        notes: Sequence[str],
    ) -> None:
        index = _coefficient_index(refits)
        estimates = np.concatenate([np.empty(0), *(each.estimates.ravel() for each in refits)])
        self.estimates = pd.Series(estimates, index=index, name="coefficient")
        self.covariance = pd.DataFrame(covariance, index=index, columns=index)
        self.method = method
        self.paired = paired
        self._n_resamples = n_resamples
        self._notes = list(notes)
        cells = [each for each in refits for _ in each.levels]
        n_terms = np.array([len(each.terms) for each in cells], dtype=int)
        self._cell_of = np.repeat(np.arange(len(cells)), n_terms)
        self._cell_rows = np.array([each.n_rows for each in cells])
        self._cell_df = self._cell_rows - n_terms

    def __repr__(self) -> str:
        size = counted(len(self.estimates), "coefficient")
        return f"<Inference: {size}, method={self.method!r}, paired={self.paired}>"

    def summary(self, confidence: float = 0.95) -> pd.DataFrame:
        """Return each coefficient with its standard error, t test and interval.

        Parameters
        ----------
        confidence : float, default=0.95
            The coverage of each interval on its own.

        Returns
        -------
        DataFrame
            With columns `experiment`, `quantile`, `predictor`, `coefficient`, `std_error`,
            `statistic`, `p_value`, `lower` and `upper`. It prints with notes, kept in
            ``attrs["notes"]``, which say that the selected model is treated as given.
        """
        index, estimates = self.estimates.index, self.estimates.to_numpy()
        leading = {name: index.get_level_values(name) for name in index.names}
        return interval_table(
            {**leading, "coefficient": estimates},
            estimates,
            np.sqrt(np.diag(self.covariance)),
            self._cell_df[self._cell_of],
            confidence,
            self._notes,
        )

    def wald_test(
        self,
        contrast: Any,
        value: Any = 0.0,
        *,
        predictors: Any = None,
        experiments: Any = None,
        quantiles: Any = None,
    ) -> WaldTest:
        """Test the hypothesis ``contrast @ coefficients == value``.

        Parameters
        ----------
        contrast : str, dict, list of dicts, DataFrame or matrix
            A ready form: ``"equal across levels"`` (within each experiment), ``"equal across
            experiments"`` (at each level that they share) or ``"zero"``. Or weights for each
            restriction: a dict or Series by ``(experiment, quantile, predictor)``, a list of
            them, a frame with such columns, or a matrix in the order of `covariance`.
            Restrictions that follow from others count once.
        value : float, or one for each restriction, default=0
            What the restrictions equal under the hypothesis: in their order, or as a dict or
            Series by their names. A ready form runs through experiments, levels and predictors,
            each in the order that you list them, or else in that of `estimates`.
        predictors, experiments, quantiles : a label or a list of them, optional
            Narrow a ready form. By default it covers all slopes, and no intercept; name that as
            ``"(Intercept)"``.

        Returns
        -------
        WaldTest
            With the F `statistic`, its `df` and `df_denominator`, the `p_value`, and `chi2`,
            which is `statistic` times `df`. Its ``summary(confidence=0.95)`` is a frame with each
            restriction's own estimate and interval.
        """
        index = self.estimates.index
        names: Sequence[Hashable]
        if isinstance(contrast, str):
            matrix, names = ready_contrast(index, contrast, experiments, quantiles, predictors)
            hypothesis = repr(contrast)
        elif predictors is None and experiments is None and quantiles is None:
            matrix, names = given_contrast(index, contrast)
            hypothesis = counted(len(matrix), "restriction")
        else:
            raise ValueError(
                "predictors, experiments and quantiles narrow a ready form, and cannot be "
                "combined with a contrast given as weights."
            )
        values = read_values(value, names)
        used = matrix.any(axis=0)
        matrix, estimates = matrix[:, used], self.estimates.to_numpy()[used]
        covariance = self.covariance.to_numpy()[np.ix_(used, used)]
        rows, targets = independent_restrictions(matrix, values, np.sqrt(np.diag(covariance)))
        self._check_resamples(len(rows))
        cells = self._cell_of[used]
        return WaldTest(
            hypothesis,
            wald_statistic(rows @ estimates - targets, rows @ covariance @ rows.T),
            len(rows),
            self._denominator_df(cells, len(rows)),
            names,
            matrix @ estimates,
            np.sqrt(np.maximum(np.sum((matrix @ covariance) * matrix, axis=1), 0)),
            values,
            np.array([self._denominator_df(cells[row != 0], 1) for row in matrix]),
        )

    def _denominator_df(self, cells: Indices, n_restrictions: int) -> float:
        """Follow quantreg: its rule for nested models in one cell, and that for several levels."""
        cells = np.unique(cells)
        if len(cells) == 1:
            return float(self._cell_df[cells[0]])
        return float(self._cell_rows[cells].sum() - n_restrictions)

    def _check_resamples(self, n_restrictions: int) -> None:
        enough = _RESAMPLES_PER_RESTRICTION * n_restrictions
        if self._n_resamples is None or self._n_resamples >= enough:
            return
        message = (
            f"n_resamples={self._n_resamples} is too few to test "
            f"{counted(n_restrictions, 'restriction')} at once. Use at least {enough}"
        )
        if self._n_resamples <= n_restrictions:
            raise ValueError(f"{message}.")
        warn(f"{message}, or the p-value will be too small.")


def _coefficient_index(refits: Sequence[Refit]) -> pd.MultiIndex:
    labels = [
        (each.name, level, term)
        for each in refits
        for level in each.levels.tolist()
        for term in each.terms
    ]
    # Codes in order of appearance let pandas look up a cell without sorting the labels.
    parts = [label_index([label[part] for label in labels]).factorize() for part in range(3)]
    return pd.MultiIndex(
        levels=[found for _, found in parts],
        codes=[codes for codes, _ in parts],
        names=["experiment", "quantile", "predictor"],
    )
