"""How every estimator is fitted: it reads the data, fits its cells, and labels the results."""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from mqdi._arrays import Floats
from mqdi._docstrings import documented
from mqdi._estimators.fitted import FittedModel
from mqdi._fitting.build import build_problem, find_absorbed_terms, settle_options
from mqdi._inputs.arguments import Arguments
from mqdi._inputs.cautions import (
    warn_of_doubtful_data,
    warn_of_hidden_levels,
    warn_of_undeclared_limits,
)
from mqdi._inputs.filling import with_lean_rules
from mqdi._inputs.misplaced import PlacementChecks
from mqdi._inputs.options import Options, check_flag
from mqdi._inputs.reading import read_quietly
from mqdi._inputs.study import Study
from mqdi._inputs.usable_rows import report_dropped
from mqdi._results.frames import padded_effects
from mqdi._solver.problem import Problem
from mqdi._statistics.independence import effective_size


class CellFits(NamedTuple):
    """Slopes (C, p) and intercepts (C,) in the user's units, by experiment and then level.

    The intercept of a level that censoring hides is NaN. `effects` has an array (C, levels) for
    each fixed effect.
    """

    slopes: Floats
    intercepts: Floats
    converged: bool = True
    effects: Sequence[Floats] = ()


class QuantileModel(PlacementChecks, FittedModel):
    """A linear model for each experiment and level.

    A subclass inherits its keywords from `keywords.py`, and implements `_fit_cells`.
    """

    _needs_memory: ClassVar[bool] = False

    def _fit_cells(self, study: Study, options: Options, problem: Problem) -> CellFits:
        """Fit every cell of `problem`. `options.experiment_weights` are numbers by now."""
        raise NotImplementedError

    @documented
    def fit(
        self,
        X: Any,
        y: Any = None,
        sample_weight: Any = None,
        *,
        experiment: Any = None,
        event: Any = None,
        censoring: str | None = None,
        **misplaced: Any,
    ) -> Self:
        """Fit the model.

        Returns
        -------
        self
        """
        given = Arguments(X, y, sample_weight, experiment, None, event, censoring)
        return self._read_and_fit(given, misplaced)

    def _read_and_fit(self, given: Arguments, misplaced: dict[str, Any]) -> Self:
        self._check_placement(misplaced)
        options = Options.of(self)
        study = read_quietly(given, options, type(self).__name__ if self._needs_memory else None)
        report_dropped(study)
        warn_of_doubtful_data(study, options)
        self._fit_study(study, options)
        warn_of_undeclared_limits(study, lambda k: self._record().predictor.predict_study(study, k))
        return self

    def _fit_study(self, study: Study, options: Options | None = None) -> Self:
        """Fit data that were read already, at the levels in their labels."""
        check_flag("noncrossing", getattr(self, "noncrossing", False))
        options = settle_options(study, options or Options.of(self))
        problem = build_problem(study, options)
        self._absorbed_terms = find_absorbed_terms(study, options, problem)
        fits = self._fit_cells(study, options, problem)
        self._effects = padded_effects(study.labels, fits.effects)
        self._standard_scales = np.array([e.design.spread / e.scale for e in problem.experiments])
        labels = study.labels
        self._options = options
        self._n_rows = [len(response) for response in study.responses]
        is_hidden = np.isnan(fits.intercepts)
        fits.slopes[is_hidden] = np.nan
        warn_of_hidden_levels(labels, ~is_hidden)
        self.coef_ = labels.by_experiment(fits.slopes)
        self.intercept_ = labels.by_experiment(fits.intercepts)
        self._n_censored = study.events and [int((~own).sum()) for own in study.events]
        self._weight_totals = _weight_totals(study, options)
        terms = labels.terms.holding(np.flatnonzero((np.abs(fits.slopes) > 0).any(axis=0)))
        columns = labels.terms.columns(terms)
        self.support_ = np.isin(np.arange(labels.n_predictors), columns)
        self.selected_ = labels.names(columns)
        self.selected_terms_ = labels.term_names(terms)
        self.experiments_ = list(labels.experiments)
        self.quantiles_ = labels.quantiles
        self.experiment_weights_ = options.experiment_weights
        self.converged_ = bool(fits.converged)
        self.n_dropped_, self.n_filled_ = study.n_dropped, study.n_filled
        self._labels = with_lean_rules(labels, columns)
        variables = labels.variables
        self.n_features_in_ = labels.n_predictors if variables is None else len(variables)
        self.__dict__.pop("feature_names_in_", None)
        if variables is not None and pd.api.types.infer_dtype(variables) == "string":
            self.feature_names_in_ = variables
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = any(
            getattr(self, name, False) for name in ("drop_incomplete", "fill_missing")
        )
        tags.target_tags.multi_output = True
        return tags


class GroupedModel(QuantileModel):
    """A model that tests or cross-validates, and so must know which rows are dependent."""

    @documented
    def fit(
        self,
        X: Any,
        y: Any = None,
        sample_weight: Any = None,
        *,
        experiment: Any = None,
        groups: Any = None,
        event: Any = None,
        censoring: str | None = None,
        **misplaced: Any,
    ) -> Self:
        """Choose the model and fit it.

        Returns
        -------
        self
        """
        given = Arguments(X, y, sample_weight, experiment, groups, event, censoring)
        return self._read_and_fit(given, misplaced)


def _weight_totals(study: Study, options: Options) -> list[float] | None:
    if "sample_weight" not in study.labels.declared:
        return None
    is_kish = options.weight_kind == "sampling"
    return [float(effective_size(w) if is_kish else w.sum()) for w in study.row_weights]
