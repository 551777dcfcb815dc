"""What every estimator offers once it is fitted: predictions, a score, frames and a summary."""

import inspect
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import UndefinedMetricWarning
from sklearn.utils.validation import check_is_fitted

from mqdi._arrays import Floats, Mask
from mqdi._docstrings import documented
from mqdi._inputs.labels import Labels
from mqdi._inputs.options import Options
from mqdi._messages import listing, shortened, warn
from mqdi._results.frames import coefficient_frame, effect_frames
from mqdi._results.predictions import constant_quantiles, summed_loss
from mqdi._results.record import FitRecord
from mqdi._results.summary import Findings, summarise


class FittedModel(RegressorMixin, BaseEstimator):
    """Reads the attributes that `QuantileModel` sets. Old pickles lack those with defaults."""

    _labels: Labels
    _options: Options
    # Set by the estimators that minimise a weighted lasso; see `FitRecord`.
    _l1_weights: Floats | None = None
    _coded_slopes: Floats | None = None
    _weight_totals: list[float] | None = None
    _n_censored: Any = None
    _effects: tuple[Floats, ...] = ()
    _absorbed_terms: Sequence[int] = ()

    def _describe_fit(self) -> list[str]:
        """Return the summary's lines on how this model was fitted and chosen."""
        return []

    def _findings(self) -> Findings:
        """Return the summary's tables that are this estimator's own."""
        return Findings()

    def _require_fit(self) -> None:
        if not self.__sklearn_is_fitted__():  # The check itself takes as long as a prediction.
            check_is_fitted(self)

    def _record(self) -> FitRecord:
        """Gather all that other parts of the package may know of this fit."""
        self._require_fit()
        return FitRecord(
            estimator=type(self).__name__,
            labels=self._labels,
            options=self._options,
            n_rows=self._n_rows,
            coef=self.coef_,
            intercept=self.intercept_,
            support=self.support_,
            noncrossing=getattr(self, "noncrossing", False),
            alpha=getattr(self, "alpha_", None),
            paired=getattr(self, "paired", None),
            standard_scales=self._standard_scales,
            l1_weights=self._l1_weights,
            coded_slopes=self._coded_slopes,
            weight_totals=self._weight_totals,
            effects=self._effects,
            absorbed_terms=self._absorbed_terms,
        )

    def predict(self, X: Any, *, experiment: Any = None) -> Any:
        """Predict the quantiles of new rows.

        Parameters
        ----------
        X : table, or a dict or list of tables
            Named columns may come in any order, and those that were not selected may be absent or
            have missing values. With `drop_incomplete`, an incomplete row is predicted as NaN.
        experiment : vector, or a column's name, optional
            The experiment of each row of a stacked table. A column that the fit named serves again.

        Returns
        -------
        ndarray, or a dict or list of them
            Of shape (n, M) for one experiment or stacked ones, (n, K, M) for responses on the
            same rows, and (n_k, M) each for separate experiments. Where `quantiles` is a number
            there is no M axis.
        """
        predictor = self._record().predictor
        return predictor.predict(X, experiment, self._options.drop_incomplete, type(self).__name__)

    @documented
    def score(
        self,
        X: Any,
        y: Any = None,
        sample_weight: Any = None,
        *,
        experiment: Any = None,
        event: Any = None,
        censoring: str | None = None,
    ) -> float:
        """Return the fraction of check loss explained, averaged over experiments.

        For each experiment this is one minus the ratio of the model's check loss to that of the
        best constants, both summed over levels. For one cell it is scikit-learn's
        ``d2_pinball_score``. With censoring, both losses allow for it, and hidden levels are left
        out. So is an experiment with a single row, and the score is NaN if nothing is left.
        """
        record = self._record()
        study = record.read_study(X, y, sample_weight, experiment, event=event, censoring=censoring)
        scores, undefined = [], []
        for k, losses in enumerate(record.predictor.losses(study)):
            if len(study.responses[k]) < 2:
                undefined.append(study.labels.experiments[k])
                continue
            null, is_seen = summed_loss(study, k, constant_quantiles(study, k)), ~np.isnan(losses)
            if is_seen.any():
                loss, null_loss = losses[is_seen].sum(), null[is_seen].sum()
                scores.append(1 - loss / null_loss if null_loss else not loss)
        if undefined:
            warn(
                f"The score is not defined on one row, which is all that experiment "
                f"{listing(undefined)} has. Score more rows at once, or use mqdi.prediction_error "
                "or MultiQuantileCV, which take single rows.",
                UndefinedMetricWarning,
            )
        return float(np.mean(scores)) if scores else np.nan

    @property
    def identified_(self) -> Mask:
        """False, in an array of shape (K, M), where censoring hides a level."""
        self._require_fit()
        return ~np.isnan(self.intercept_)

    @property
    def fixed_effects_(self) -> dict[Hashable, pd.DataFrame]:
        """A frame for each factor after the formula's ``|``, with a row for each of its levels.

        There is a column for each experiment and quantile level, which has a weighted mean of zero
        over the rows. A level that an experiment lacks is NaN.
        """
        self._require_fit()
        return effect_frames(self._labels, self._effects)

    @property
    def feature_importances_(self) -> Floats:
        """The mean absolute standardised slope of each of the table's columns, over all cells.

        A column that makes several of the model's, as a factor does, has the sum of theirs.
        """
        by_column, labels = self._record().sizes, self._labels
        if labels.encoder is None:
            return by_column
        sums = dict.fromkeys(labels.encoder.variables, 0.0)
        for size, inputs in zip(by_column, labels.encoder.inputs_by_column(), strict=True):
            for name in inputs:
                sums[name] += size
        return np.array(list(sums.values()))

    def coef_frame(self, *, selected_only: bool = True) -> pd.DataFrame:
        """Return the coefficients as a tidy frame.

        Parameters
        ----------
        selected_only : bool, default=True
            Leave out the predictors that are zero in every cell.

        Returns
        -------
        DataFrame
            With columns `experiment`, `quantile`, `predictor` and `coefficient`, in that order
            of rows. A fitted intercept comes first in its cell, as ``"(Intercept)"``.
        """
        self._require_fit()
        labels = self._labels
        shown = np.flatnonzero(self.support_) if selected_only else np.arange(labels.n_predictors)
        intercepts = labels.by_cell(self.intercept_) if self._options.fit_intercept else None
        return coefficient_frame(labels, labels.by_cell(self.coef_[:, :, shown]), intercepts, shown)

    def summary(self) -> str:
        """Describe the fit on one screen: the chosen terms, and where and how they act.

        It is text at a prompt, and tables in a notebook.
        """
        record, notes = self._record(), self._describe_fit()
        if not self.converged_:
            notes.append("The fit did not converge.")
        if dropped := [f"{n} from {name}" for name, n in self.n_dropped_.items() if n]:
            notes.append(f"Incomplete rows dropped: {shortened(dropped)}")
        if filled := [f"{n:,} in {name}" for name, n in self.n_filled_.items() if n]:
            notes.append(f"Missing values filled: {shortened(filled)}")
        if self._n_censored:
            count, side = sum(self._n_censored), self._labels.censoring
            notes.append(f"Censored on the {side}: {count:,} of {sum(self._n_rows):,} responses")
        if (self.experiment_weights_ != 1).any():
            weights = zip(self.experiments_, self.experiment_weights_, strict=True)
            notes.append(
                f"Experiment weights: {shortened([f'{name} {w:.3g}' for name, w in weights])}"
            )
        return summarise(record, notes, self._findings())

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Open a pickle of any release: what was added since takes the value that it implied."""
        for name, parameter in inspect.signature(type(self)).parameters.items():
            if parameter.default is not parameter.empty:
                state.setdefault(name, parameter.default)
        if "selected_" in state:
            state.setdefault("n_filled_", dict.fromkeys(state["experiments_"], 0))
            state.setdefault("selected_terms_", list(state["selected_"]))
        if "_penalty_scales" in state:  # the same, unless the fit was not standardised
            state["_standard_scales"] = state.pop("_penalty_scales")
        if "_has_groups" in state:
            declared = ["groups"] * state.pop("_has_groups")
            declared += {"sample_weight"} & {*(state["_labels"].roles or ())}
            state["_labels"] = replace(state["_labels"], declared=tuple(declared))
        super().__setstate__(state)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")
