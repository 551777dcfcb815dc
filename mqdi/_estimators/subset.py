"""Choose a subset of the terms, and fit it without a penalty."""

import functools
from collections.abc import Callable, Hashable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from mqdi._arrays import Floats, Indices
from mqdi._censoring.redistribution import solve_unpenalised
from mqdi._docstrings import documented
from mqdi._estimators import subset_report as report
from mqdi._estimators.base import CellFits, GroupedModel
from mqdi._estimators.keywords import SelectionKeywords
from mqdi._fitting.checks import check_convergence, warn_if_not_unique, warn_if_saturated
from mqdi._fitting.tuning import read_bic_factor, read_max_predictors
from mqdi._fitting.wide_factors import fit_absorbing, for_score_tests
from mqdi._inputs.options import Options, check_choice, check_count, check_number
from mqdi._inputs.study import Study
from mqdi._inputs.weights import require_sample_size
from mqdi._messages import counted, warn
from mqdi._results.frames import label_index
from mqdi._results.progress import progress
from mqdi._results.summary import Findings
from mqdi._selection.candidates import Subset, in_order
from mqdi._selection.diagnostics import inflation_left_out, untestable_terms, warn_of_dependence
from mqdi._selection.evidence import Evidence, member_evidence
from mqdi._selection.mqbic_search import Criterion, search_by_mqbic
from mqdi._selection.posterior.signals import Signals, discover, sets_of_members
from mqdi._selection.stepwise import search_by_scores
from mqdi._selection.tester import Choice, Tester
from mqdi._solver.problem import Problem

_FALSE_SELECTIONS = 0.1
# What resampling would never look at is worked out when first read.
_DEFERRED = ("_evidence", "_untestable", "_inflation", "_signals")
# What stands in for results that the pickle of an earlier release lacks, other than None.
_NOT_STORED = {"_untestable": ((), ()), "_sampling_notes": ()}


@documented
@dataclass(eq=False, repr=False)
class MultiQuantileSubset(GroupedModel, SelectionKeywords):
    """Quantile regression on a subset of terms, found by a search and fitted unpenalised.

    Use it to learn which terms have an effect, with a stated limit on the false ones. The default
    search pools each term's evidence over levels and experiments, so it also finds terms that move
    only the spread. Declare dependent rows by `groups` or `serial`, and survey weights by
    `weight_kind`. The attributes not listed here are those of `MultiQuantileRegressor`, without
    its objective and certificate.

    Parameters
    ----------
    criterion : {"score", "mqbic"}, default="score"
        Keep the terms that pass a rank-score test given the others, or find a subset whose MQBIC
        no addition, removal or swap that was tried can lower.
    false_selections : float, default=0.1
        For ``"score"``: how many terms without any effect may be selected, on average.
    false_discovery_rate : float, optional
        In place of `false_selections`: the share of the selections that may be false. It finds
        more where many terms have weak effects. Among correlated terms, a selection stands for its
        credible set, and is true if that holds a term with an effect.
    n_candidates : int, optional
        How many terms there were before X was screened by the same responses.
    credibility : float, default=0.95
        The probability with which each of `credible_sets_` holds its signal's true source.
    max_predictors : int, optional
        The most columns in the subset, by default n / log n for the smallest experiment.
    penalty_factor : sequence, or dict by term, optional
        Zero keeps a term in. Otherwise its share of `false_selections` and its prior odds of an
        effect are inversely proportional to its factor, which multiplies its penalty in the MQBIC.
    experiment_weights : sequence, dict by experiment, or "inverse_noise", optional
        They divide `false_selections` among the experiments, and the prior probability of an
        effect in only one; or they weigh the MQBIC's losses.

    Attributes
    ----------
    evidence_ : DataFrame
        A row for each of `selected_terms_`, tested given the others on its `df` columns:
        `p_value`, the test that the search uses; `p_location` and `p_spread`, for effects of any
        sign in each experiment; `p_common_location` and `p_common_spread`, for one direction in
        all; and `effect`, which is ``"location"``, ``"spread"``, ``"both"`` or ``"unclear"`` as
        those, or one experiment's own with Bonferroni's correction, are below 0.01. The p-values
        do not allow for the selection, and are NaN where one level or one experiment leaves no
        such test, and for a forced factor of over 100 levels, which is fitted as a fixed effect.
    credible_sets_ : DataFrame
        For each `signal`, a selected term, the terms that hold its true source with probability
        `credibility`: each as a `predictor`, with its `probability`. `purity` is the least
        absolute correlation within the set; below 0.5 the set is diffuse, and locates nothing.
        With `false_discovery_rate`, the credibility holds given that the signal is real, and a
        set's probabilities add up to the chance that this discovery is true.
    inclusion_ : Series
        Every term's posterior probability of having an effect, rounded to three decimals. It is a
        Monte Carlo estimate, and a value far from 0 and 1 can be off by a tenth or more.
    untestable_terms_ : list
        The terms on which the data are silent, such as one that is constant in each experiment.
    mqbic_, bic_factor_ : float
        For ``"mqbic"``: the criterion of the subset, and the T that was used.
    paired_ : bool
        Whether the experiments were taken as paired.

    Notes
    -----
    `evidence_`, `credible_sets_`, `inclusion_` and `untestable_terms_` are computed when first
    read, or when the model is summarised or pickled. Until then it holds a scaled copy of the data;
    a pickle holds none.

    References
    ----------
    Gutenbrunner, Jurečková, Koenker and Portnoy (1993). Tests of linear hypotheses based on
    regression rank scores. Journal of Nonparametric Statistics 2, 307-331.

    Hemerik, Goeman and Finos (2020). Robust testing in generalized linear models by sign flipping
    score contributions. Journal of the Royal Statistical Society B 82, 841-864.

    Examples
    --------
    >>> import numpy as np
    >>> from mqdi import MultiQuantileSubset
    >>> rng = np.random.default_rng(0)
    >>> X = rng.uniform(0, 2, (300, 20))
    >>> y = 2 * X[:, 0] + X[:, 1] * rng.standard_normal(300)
    >>> model = MultiQuantileSubset(quantiles=[0.25, 0.5, 0.75]).fit(X, y)
    >>> model.evidence_["effect"].to_dict()
    {'x0': 'location', 'x1': 'spread'}
    """

    criterion: str = "score"
    _: KW_ONLY
    false_selections: float = _FALSE_SELECTIONS
    false_discovery_rate: float | None = None
    n_candidates: int | None = None
    credibility: float = 0.95
    bic_factor: float | None = None
    max_predictors: int | None = None
    paired: bool | None = None
    serial: bool = False
    experiment_weights: Any = None

    def _fit_cells(self, study: Study, options: Options, problem: Problem) -> CellFits:
        allowance, n_candidates = self._read_criterion(), self._read_n_candidates(problem)
        credibility = _check_share("credibility", self.credibility, example=0.95)
        self.paired_ = study.is_paired(self.paired)
        require_sample_size(study)
        independence = study.independence(self.paired, options)
        weights, n_threads = options.experiment_weights, options.n_threads
        tested = for_score_tests(problem)
        tester = Tester(tested, independence, weights, n_threads, allowance, n_candidates)
        self._allowance = allowance if self.criterion == "score" else None
        self._rate: Any = self.false_discovery_rate
        self._n_undiscovered = 0
        self._signals: Any = None
        subset = self._search(problem, tester, weights, n_candidates, options.verbose)
        columns = problem.terms.columns(subset)
        is_member = np.zeros((len(problem.experiments), problem.n_predictors), bool)
        is_member[:, columns] = True
        warn_if_not_unique(problem, study.labels, None, is_member)
        fits = _fit_columns(problem, columns, options, may_be_sparse=tested is not problem)
        self._members = in_order(subset)
        has_slope = (np.abs(fits.slopes) > 0).any(axis=0)
        self._has_slope = np.isin(self._members, problem.terms.holding(np.flatnonzero(has_slope)))
        self._sampling_notes = report.describe_sampling(tester, n_candidates)
        deferred = functools.partial(functools.partial, _with_threads, tester, subset)
        self._evidence, self._untestable = deferred(member_evidence), deferred(untestable_terms)
        self._inflation = deferred(inflation_left_out)
        self._signals = self._signals or deferred(sets_of_members, weights, credibility)
        return fits

    def _search(
        self,
        problem: Problem,
        tester: Tester,
        weights: Floats,
        n_candidates: int | None,
        verbose: bool,
    ) -> Subset:
        """Run the criterion's search, and warn of what limits it."""
        most = read_max_predictors(problem, self.max_predictors)
        n_absorbed = problem.n_predictors - tester.problem.n_predictors
        cap = most - n_absorbed
        for stale in ("mqbic_", "bic_factor_"):
            self.__dict__.pop(stale, None)
        with progress("Subsets", None, verbose) as on_step, tester.blas_threads():
            if self.criterion == "score":
                choice = search_by_scores(tester, cap, on_step)
            else:
                criterion = Criterion(problem, tester, self._read_bic_factor(problem, n_candidates))
                choice = search_by_mqbic(tester, criterion, cap, on_step)
                self.mqbic_, self.bic_factor_ = criterion(choice.subset), criterion.bic_factor
            if self._rate is not None:
                choice = self._discover(tester, choice.subset, weights, cap)
        size = n_absorbed + tester.terms.size(choice.subset)
        if self.criterion == "score":
            warn_of_dependence(tester, choice.subset)
        elif tester.independence.is_clustered:
            warn(
                "The MQBIC counts rows as independent, whatever groups and serial say, and may "
                "select too much. criterion='score' allows for them."
            )
        is_saturated = self.criterion == "mqbic" and warn_if_saturated(problem, size)
        if choice.is_capped and not is_saturated:
            warn(
                f"The subset is at the edge: the search stopped at max_predictors={most}, though "
                "another predictor qualified. A larger max_predictors may find a better one."
            )
        return choice.subset

    def _discover(self, tester: Tester, core: Subset, weights: Floats, cap: int) -> Choice:
        """Select at the false discovery rate, starting from the default search's subset."""
        self._signals = discover(tester, core, weights, self.credibility, self._rate)
        subset = tester.terms.forced
        held = {term for each in self._signals.sets for term in each.terms.tolist()}
        self._n_undiscovered = len(set(tester.terms.removable(core)) - held)
        for each in self._signals.sets:
            if tester.terms.size(larger := tester.terms.including(subset, [each.signal])) > cap:
                return Choice(subset, is_capped=True)
            subset = larger
        return Choice(subset, is_capped=False)

    def _read_bic_factor(self, problem: Problem, n_candidates: int | None) -> float:
        factor = read_bic_factor(problem, self.bic_factor)
        if self.bic_factor is None and n_candidates is not None:
            return max(factor, float(np.log(n_candidates)) / 3)
        return factor

    def _read_n_candidates(self, problem: Problem) -> int | None:
        if self.n_candidates is None:
            return None
        count = check_count("n_candidates", self.n_candidates, at_least=1)
        if count < len(problem.terms):
            raise ValueError(
                f"n_candidates={count} is fewer than the {counted(len(problem.terms), 'term')} of "
                "X. Give the number that there were before screening, or leave it out."
            )
        return count

    def _read_criterion(self) -> float:
        """Return `false_selections`, and warn of a keyword that the criterion would ignore."""
        check_choice("criterion", self.criterion, ("score", "mqbic"))
        allowance = check_number("false_selections", self.false_selections, above=0)
        if self.false_discovery_rate is not None:
            _check_share("false_discovery_rate", self.false_discovery_rate, example=0.1)
            if self.criterion != "score":
                raise ValueError("false_discovery_rate needs criterion='score', the default.")
            if allowance != _FALSE_SELECTIONS:
                raise ValueError(
                    "false_selections and false_discovery_rate are two ways to limit the false "
                    "selections, by their number or by their share. Give only one."
                )
        if self.criterion == "score" and self.bic_factor is not None:
            check_number("bic_factor", self.bic_factor, at_least=0)
            warn("bic_factor has no effect unless criterion='mqbic'. Use false_selections.")
        if self.criterion == "mqbic" and allowance != _FALSE_SELECTIONS:
            warn("false_selections has no effect unless criterion='score'. Use bic_factor.")
        return allowance

    @property
    def evidence_(self) -> pd.DataFrame:
        """Each selected term's p-values given the others, and the kind of its effect."""
        check_is_fitted(self, "coef_")
        frame = report.members_frame(self._labels, self._members, self._weighed())
        return frame[self._has_slope]

    @property
    def credible_sets_(self) -> pd.DataFrame:
        """For each selected term, the fewest terms that hold its source with `credibility`."""
        check_is_fitted(self, "coef_")
        if (sets := self._credible_sets()) is None:
            raise AttributeError(
                "This model was stored by release 0.1.0, which had no credible_sets_. Fit it again."
            )
        return report.sets_frame(self._labels, sets, self.support_)

    @property
    def inclusion_(self) -> pd.Series:
        """Every term's posterior probability of having an effect."""
        check_is_fitted(self, "coef_")
        if (signals := self._settled("_signals")) is None:
            raise AttributeError(
                "This model was stored by a release that had no inclusion_. Fit it again."
            )
        names = label_index(self._labels.term_names(), "predictor")
        return pd.Series(signals.inclusion, names, name="inclusion", copy=True)

    def _credible_sets(self) -> Any:
        signals: Signals | None = self._settled("_signals")
        return self._settled("_sets") if signals is None else signals.sets

    @property
    def untestable_terms_(self) -> list[Hashable]:
        """The terms that no experiment varies, or of which the selected ones leave nothing."""
        check_is_fitted(self, "coef_")
        constant, determined = self._settled("_untestable")
        return self._labels.term_names(sorted([*constant, *determined]))

    def _settled(self, name: str) -> Any:
        """Work out a deferred result if that is still to do, and let go of the data for it."""
        if callable(value := getattr(self, name, _NOT_STORED.get(name))):
            setattr(self, name, value := value())
        return value

    def _weighed(self) -> list[Evidence]:
        # Release 0.1.0 stored only the first fields.
        return [Evidence(*each) for each in self._settled("_evidence")]

    def __getstate__(self) -> Any:
        for name in self.__dict__.keys() & _DEFERRED:
            self._settled(name)
        return super().__getstate__()

    def _findings(self) -> Findings:
        weighed = self._weighed()
        order = report.strongest_first(weighed)
        is_tested = ~np.isnan([each.p_value for each in weighed])
        order = order[(self._has_slope & is_tested)[order]]
        members = self._members[order]
        sets = (self._credible_sets() or []) if len(members) else []
        table = report.evidence_table(self._labels, members, [weighed[i] for i in order], sets)
        return Findings(table, members)

    def _describe_fit(self) -> list[str]:
        if self._allowance is None:
            notes = [f"The least MQBIC found, {self.mqbic_:.5g} (T={self.bic_factor_:.3g})"]
        else:
            pairing = (
                " of paired experiments" if self.paired_ and len(self.experiments_) > 1 else ""
            )
            limit = f"false_selections={self._allowance:g}"
            if rate := self._settled("_rate"):
                limit = f"false_discovery_rate={rate:g}"
            notes = [f"Chosen by rank scores{pairing}, with {limit}"]
            if count := self._settled("_n_undiscovered"):
                notes.append(report.describe_undiscovered(count))
        if inflation := self._settled("_inflation"):
            notes.append(report.describe_inflation(inflation))
        flat = self._members[~self._has_slope]
        omissions = report.describe_omissions(self._labels, flat, *self._settled("_untestable"))
        return [*notes, *self._settled("_sampling_notes"), *omissions]


def _check_share(name: str, value: Any, example: float) -> float:
    if (share := check_number(name, value, above=0)) >= 1:
        raise ValueError(f"{name} must be below 1, such as {example}; got {value}.")
    return share


def _with_threads(tester: Tester, subset: Subset, work: Callable[..., Any], *arguments: Any) -> Any:
    with tester.blas_threads():
        return work(tester, subset, *arguments)


def _fit_columns(
    problem: Problem, columns: Indices, options: Options, may_be_sparse: bool
) -> CellFits:
    narrow = problem.with_predictors(columns, may_be_sparse)
    if problem.censoring:
        solution = solve_unpenalised(narrow)
    else:
        solution = fit_absorbing(narrow, options.n_threads)
    slopes = np.zeros((problem.n_cells, problem.n_predictors))
    slopes[:, columns] = solution.coefficients(0)
    converged = check_convergence([solution], options.max_iter)
    return CellFits(slopes, solution.intercepts[0], converged, [own[0] for own in solution.effects])
