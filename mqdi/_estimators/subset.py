"""Choose a subset of the predictors, and fit it without a penalty."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from mqdi._estimators.base import CellFits, GroupedModel
from mqdi._fitting.checks import (
    check_convergence,
    is_saturated,
    warn_if_not_unique,
    warn_of_saturation,
)
from mqdi._fitting.tuning import read_bic_factor, read_max_predictors
from mqdi._inputs.options import (
    PENALTY_OPTIONS,
    SOLVER_OPTIONS,
    Options,
    check_choice,
    check_number,
)
from mqdi._inputs.study import Study
from mqdi._inputs.weights import require_sample_size
from mqdi._messages import listing, warn
from mqdi._results.frames import label_index
from mqdi._results.progress import progress
from mqdi._selection.by_mqbic import Criterion, search_by_mqbic
from mqdi._selection.by_scores import search_by_scores
from mqdi._selection.examiner import Examiner
from mqdi._selection.refits import in_order
from mqdi._selection.report import Evidence, weigh_members
from mqdi._solver.problem import Indices, Problem
from mqdi._solver.solve_path import fit_unpenalised

_FALSE_SELECTIONS = 0.1
# A chosen predictor is said to act on location, or on spread, below this p-value.
_CLEAR = 0.01
_EFFECTS = {
    "unclear": "Effect of unclear kind",
    "location": "Effect on location",
    "spread": "Effect on spread",
    "both": "Effect on location and spread",
}


class MultiQuantileSubset(GroupedModel):
    """Quantile regression on a subset of predictors, found by a search and fitted unpenalised.

    The default search pools each predictor's evidence over levels and experiments, so it also
    finds those that move only the spread. Other keywords and attributes are those of
    `MultiQuantileRegressor`, without its penalty, objective and certificate.

    Parameters
    ----------
    criterion : {"score", "mqbic"}, default="score"
        Keep the predictors that pass a rank-score test given the others, or find a subset whose
        MQBIC no addition, removal or swap that was tried can lower.
    false_selections : float, default=0.1
        For ``"score"``: how many predictors without any effect may be selected, on average.
    bic_factor : float, optional
        For ``"mqbic"``: the paper's T, by default (log p) / 3.
    max_predictors : int, optional
        The largest subset, by default n / log n for the smallest experiment.
    paired : bool, optional
        Whether row i is the same subject in every experiment. By default that is so for a table
        of responses on the same rows, and not otherwise.
    penalty_factor : sequence or dict, optional
        Zero keeps a predictor in. Otherwise its share of `false_selections` is inversely
        proportional to its factor, or its charge in the MQBIC is multiplied by it.
    experiment_weights : sequence, dict or "inverse_noise", optional
        They divide `false_selections` among the experiments, or weigh the MQBIC's losses.

    Attributes
    ----------
    evidence_ : DataFrame
        A row for each of `selected_`, tested given the others: `p_value`, the test that the
        search uses; `p_location` and `p_spread`; and `effect`, which is ``"location"``,
        ``"spread"``, ``"both"`` or ``"unclear"`` as those two are below 0.01. The p-values do not
        allow for the selection. With one level, `p_spread` is NaN. It is computed when first
        read or pickled; until then the model holds the responses and the selected columns.
    mqbic_, bic_factor_ : float
        For ``"mqbic"``: the criterion of the subset, and the T that was used.
    paired_ : bool
        Whether the experiments were taken as paired.
    """

    _without_options = PENALTY_OPTIONS | SOLVER_OPTIONS

    def __init__(
        self,
        criterion: str = "score",
        *,
        quantiles: Any = 0.5,
        formula: str | None = None,
        terms: Any = None,
        false_selections: float = _FALSE_SELECTIONS,
        bic_factor: float | None = None,
        max_predictors: int | None = None,
        paired: bool | None = None,
        fit_intercept: bool = True,
        standardize: bool = True,
        experiment_weights: Any = None,
        penalty_factor: Any = None,
        drop_incomplete: bool = False,
        allow_absent: bool = False,
        weight_kind: str = "frequency",
        serial: bool = False,
        noncrossing: bool = False,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.criterion = criterion
        self.quantiles = quantiles
        self.formula = formula
        self.terms = terms
        self.false_selections = false_selections
        self.bic_factor = bic_factor
        self.max_predictors = max_predictors
        self.paired = paired
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.experiment_weights = experiment_weights
        self.penalty_factor = penalty_factor
        self.drop_incomplete = drop_incomplete
        self.allow_absent = allow_absent
        self.weight_kind = weight_kind
        self.serial = serial
        self.noncrossing = noncrossing
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _fit_cells(self, study: Study, options: Options, problem: Problem) -> CellFits:
        allowance = self._read_criterion()
        self.paired_ = study.is_paired(self.paired)
        require_sample_size(study)
        cap = read_max_predictors(problem, self.max_predictors)
        subjects = study.subjects if self.paired_ else None
        examiner = Examiner(problem, subjects, options.experiment_weights, options.n_threads)
        self._allowance = allowance if self.criterion == "score" else None
        for stale in ("mqbic_", "bic_factor_"):
            self.__dict__.pop(stale, None)
        with progress("Subsets", None, options.verbose) as on_step:
            if self.criterion == "score":
                choice = search_by_scores(examiner, allowance, cap, on_step)
            else:
                self.bic_factor_ = read_bic_factor(problem, self.bic_factor)
                criterion = Criterion(examiner, self.bic_factor_)
                choice = search_by_mqbic(examiner, criterion, cap, on_step)
                self.mqbic_ = criterion(choice.subset)
        if self.criterion == "mqbic" and is_saturated(problem, len(choice.subset)):
            warn_of_saturation(len(choice.subset))
        elif choice.is_capped:
            warn(
                f"The subset is at the edge: the search stopped at max_predictors={cap}, though "
                "another predictor qualified. A larger max_predictors may find a better one."
            )
        members = in_order(choice.subset)
        is_member = np.zeros((len(problem.experiments), problem.n_predictors), bool)
        is_member[:, members] = True
        warn_if_not_unique(problem, study.labels, is_member, is_member)
        narrow = problem.with_predictors(members)
        # The evidence takes two more fits a predictor, which resampling would never look at.
        self._members = members
        self._evidence: Callable[[], list[Evidence]] | list[Evidence] = functools.partial(
            weigh_members, narrow, subjects, options.experiment_weights, options.n_threads
        )
        fits = _fit_members(narrow, members, problem.n_predictors, options)
        self._has_slope = fits.slopes[:, members].any(axis=0)
        return fits

    def _read_criterion(self) -> float:
        """Return `false_selections`, and warn of a keyword that the criterion would ignore."""
        check_choice("criterion", self.criterion, ("score", "mqbic"))
        allowance = check_number("false_selections", self.false_selections, above=0)
        if self.criterion == "score" and self.bic_factor is not None:
            check_number("bic_factor", self.bic_factor, at_least=0)
            warn("bic_factor has no effect unless criterion='mqbic'. Use false_selections.")
        if self.criterion == "mqbic" and allowance != _FALSE_SELECTIONS:
            warn("false_selections has no effect unless criterion='score'. Use bic_factor.")
        return allowance

    @property
    def evidence_(self) -> pd.DataFrame:
        """Each selected predictor's p-values given the others, and the kind of its effect."""
        check_is_fitted(self, "coef_")
        frame = _evidence_frame(self._settle_evidence(), self._labels.names(self._members))
        return frame[self._has_slope]

    def _settle_evidence(self) -> list[Evidence]:
        """Work out the evidence if that is still to do, and let go of the data that it needed."""
        if callable(self._evidence):
            self._evidence = self._evidence()
        return self._evidence

    def __getstate__(self) -> Any:
        if hasattr(self, "_evidence"):
            self._settle_evidence()
        return super().__getstate__()

    def _describe_fit(self) -> list[str]:
        if self._allowance is None:
            notes = [f"The least MQBIC found, {self.mqbic_:.5g} (T={self.bic_factor_:.3g})"]
        else:
            pairing = (
                " of paired experiments" if self.paired_ and len(self.experiments_) > 1 else ""
            )
            notes = [f"Chosen by rank scores{pairing}, with false_selections={self._allowance:g}"]
        for effect, group in self.evidence_.groupby("effect"):
            notes.append(f"{_EFFECTS[str(effect)]}: {listing(group.index)}")
        if len(flat := self._members[~self._has_slope]):
            notes.append(f"Chosen, but with every slope zero: {listing(self._labels.names(flat))}")
        return notes


def _fit_members(narrow: Problem, members: Indices, width: int, options: Options) -> CellFits:
    solution = fit_unpenalised(narrow, options.n_threads)
    slopes = np.zeros((narrow.n_cells, width))
    slopes[:, members] = solution.coefficients(0)
    return CellFits(slopes, solution.intercepts[0], check_convergence([solution], options.max_iter))


def _evidence_frame(evidence: list[Evidence], names: list[Any]) -> pd.DataFrame:
    values = np.array(evidence, dtype=float).reshape(-1, len(Evidence._fields))
    columns = dict(zip(Evidence._fields, values.T, strict=True))
    kinds = (columns["p_location"] < _CLEAR) + 2 * (columns["p_spread"] < _CLEAR)
    columns["effect"] = np.array(list(_EFFECTS), dtype=object)[kinds]
    return pd.DataFrame(columns, label_index(names, "predictor"))
