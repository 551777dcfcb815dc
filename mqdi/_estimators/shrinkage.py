"""The estimator for prediction: every cell borrows from the others."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mqdi._docstrings import documented
from mqdi._estimators.base import CellFits, GroupedModel
from mqdi._estimators.keywords import DataKeywords
from mqdi._inputs.options import Options
from mqdi._inputs.reading import read_design
from mqdi._inputs.study import Study
from mqdi._inputs.usable_rows import incomplete_new_rows
from mqdi._inputs.weights import require_sample_size
from mqdi._results.display import TextColumn, TextTable, short_names
from mqdi._results.frames import label_index
from mqdi._results.predictions import sort_by_level
from mqdi._results.summary import Findings
from mqdi._shrinkage.fit import fit_shrinkage
from mqdi._shrinkage.within import estimate_effects, with_whole_units, within_study
from mqdi._solver.problem import Problem
from mqdi._threads import blas_threads_for

_SHOWN_TERMS = 10
# The summary calls a difference slight below the first of these shares, and large above the second.
_SLIGHT, _LARGE = 0.2, 0.6


@documented
@dataclass(eq=False, repr=False)
class MultiQuantileShrinkage(GroupedModel, DataKeywords):
    """Quantile regression for prediction, with slopes shared between experiments and levels.

    Empirical Bayes estimates how similar the slopes are between experiments and between levels, and
    how sparse they are, so there is nothing to tune. Every predictor is shrunk and none is
    dropped: to select, use `MultiQuantileSubset`. The levels are calibrated by cross-validation.
    The attributes not listed here are those of `MultiQuantileRegressor`, without its penalty,
    objective and certificate.

    Parameters
    ----------
    noncrossing : bool, default=True
        Whether to sort each row's predictions by level. Unsorted predictions are linear in `coef_`
        and `intercept_`.

    Attributes
    ----------
    effects_ : DataFrame
        A row for each term, largest first. `effect` is the standard deviation of its part of the
        predictions, in units of the response's spread. `between_experiments` and
        `between_levels`, on that scale, say how much that part differs between cells.
    prior_weights_ : Series
        The weight of each kind of prior in the fit, from dense to sparse. They sum to one.

    References
    ----------
    He, X. (1997). Quantile curves without crossing. The American Statistician 51, 186-192.

    MacKay, D. J. C. (1992). Bayesian interpolation. Neural Computation 4, 415-447.

    Examples
    --------
    >>> import numpy as np
    >>> from mqdi import MultiQuantileShrinkage
    >>> rng = np.random.default_rng(0)
    >>> X, site = rng.normal(size=(600, 5)), np.arange(600) // 20
    >>> y = X[:, 3] + rng.normal(size=30)[site] + rng.normal(size=600)
    >>> model = MultiQuantileShrinkage(quantiles=[0.1, 0.5, 0.9]).fit(X, y, experiment=site)
    >>> model.effects_.index[0]
    'x3'
    >>> known = model.predict(X[:1], experiment=site[:1])
    >>> bool(np.ptp(model.predict_new_experiment(X[:1])) > np.ptp(known))
    True
    """

    _needs_memory = True

    quantiles: Any = 0.5
    _: KW_ONLY
    paired: bool | None = None
    serial: bool = False
    noncrossing: bool = True

    def _fit_cells(self, study: Study, options: Options, problem: Problem) -> CellFits:
        if not options.fit_intercept:
            raise ValueError(
                "MultiQuantileShrinkage calibrates its levels by their intercepts, so it needs "
                "them. Take the - 1 or + 0 out of the formula."
            )
        require_sample_size(study)
        fitted = within_study(study, problem) if problem.absorbs else study
        independence = fitted.independence(self.paired, options)
        if problem.absorbs:
            independence = with_whole_units(fitted, independence)
        with blas_threads_for(max(table.size for table in study.tables), options.n_threads):
            fit = fit_shrinkage(fitted, independence)
        effects = estimate_effects(study, problem, fit.coef) if problem.absorbs else []
        names = label_index(study.labels.term_names(), "predictor")
        columns = ["effect", "between_experiments", "between_levels"]
        table = pd.DataFrame(fit.effects, names, columns)
        self.effects_ = table.sort_values("effect", ascending=False, kind="stable")
        self.prior_weights_ = pd.Series(fit.prior_weights, name="weight").rename_axis("prior")
        self._n_folds = fit.n_folds
        self._new_experiment = None if problem.absorbs else fit.new_experiment
        return CellFits(fit.coef[:, 1:].copy(), fit.coef[:, 0].copy(), effects=effects)

    def predict_new_experiment(self, X: Any) -> Any:
        """Predict the quantiles of rows from an experiment that the model has not seen.

        It is taken to be drawn from the same population as the fitted ones, so the levels lie
        further apart than in any of those, by as much as those differ.

        Parameters
        ----------
        X : table
            It needs every predictor. Any column that labelled the experiments is ignored.

        Returns
        -------
        ndarray of shape (n, M), or (n,) where `quantiles` is a number
        """
        self._require_fit()
        if self._new_experiment is None:
            raise ValueError(
                "A new experiment needs a model of two or more that share one response and the "
                "same quantiles, with no fixed effects and no median that censoring hides. Fit "
                "stacked data with experiment=, or a dict of tables."
            )
        labels = self._labels.with_experiments([0])
        roles = {f"ignored {role}": name for role, name in (labels.roles or {}).items()}
        labels = replace(labels, form="single", measured=None, roles=roles)
        form, (part, *_) = read_design(X, None, labels, type(self).__name__)
        if form != "single":
            raise ValueError("predict_new_experiment takes one table, and no dict or list of them.")
        part = part._replace(name="new")
        incomplete = incomplete_new_rows(labels, part, self._options.drop_incomplete)
        with np.errstate(invalid="ignore"):
            predictions = self._new_experiment.predict(part.table.values)
        if part.offset is not None:
            predictions += part.offset[:, None]
        predictions[incomplete] = np.nan
        if self.noncrossing:
            sort_by_level(predictions, labels.levels[0], ~np.isnan(self.intercept_.sum(axis=0)))
        return predictions[:, 0] if labels.level_form == "number" else predictions

    def _describe_fit(self) -> list[str]:
        effects, weights = self.effects_, self.prior_weights_
        sparse_share = weights.filter(["uneven", "sparse", "very sparse"]).sum()
        notes = [f"Shrinkage and levels were calibrated by {self._n_folds}-fold cross-validation."]
        if weights["none"] > 0.5 or not effects["effect"].any():
            return [*notes, "The predictors explain little: all slopes are shrunk nearly to zero."]
        shape = "A few terms carry most" if sparse_share > 0.5 else "Many terms each carry a little"
        notes += [f"{shape} of the signal."] * (len(effects) > _SHOWN_TERMS)
        total = np.linalg.norm(effects["effect"])
        for column, between in self._compared().items():
            share = np.linalg.norm(effects[column]) / total
            extent = "little" if share < _SLIGHT else "much" if share > _LARGE else "moderately"
            notes.append(
                f"Effects differ {extent} between {between}: by {share:.0%} of their size."
            )
        return notes

    def _compared(self) -> dict[str, str]:
        """Name the columns of `effects_` that have several cells to compare."""
        labels = self._labels
        counts = {"experiments": len(labels.experiments), "levels": max(map(len, labels.levels))}
        return {f"between_{name}": name for name, count in counts.items() if count > 1}

    def _findings(self) -> Findings:
        shown = self.effects_.iloc[:_SHOWN_TERMS]
        columns = [TextColumn("", short_names(shown.index), is_text=True)]
        headings = {"effect": "effect"} | {c: f"between {n}" for c, n in self._compared().items()}
        columns += [
            TextColumn(text, [f"{v:.3f}" for v in shown[c]]) for c, text in headings.items()
        ]
        key = "The terms that move predictions most, in units of the response's spread:"
        order = self._labels.term_positions(list(shown.index), "terms")
        return Findings([key, "", TextTable(columns)], order, is_selection=False)
