"""Choose a subset of the predictors, and fit it without a penalty."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from mqdi._estimators.base import CellFits, QuantileModel
from mqdi._fitting.checks import warn_if_not_unique
from mqdi._fitting.problem import build_problem
from mqdi._fitting.tuning import read_bic_factor, read_max_predictors
from mqdi._inputs.options import Options, check_choice, check_number
from mqdi._inputs.study import Study
from mqdi._messages import warn
from mqdi._solver.path import solve_path
from mqdi._solver.problem import Indices, Problem
from mqdi._solver.subset.blocks import make_blocks
from mqdi._solver.subset.by_mqbic import Criterion, search_by_mqbic
from mqdi._solver.subset.by_scores import Examiner, search_by_scores
from mqdi._solver.subset.evidence import Plan
from mqdi._solver.subset.hypotheses import make_hypotheses
from mqdi._solver.subset.refits import in_order
from mqdi._solver.subset.report import Evidence, weigh_members

# A chosen predictor is said to act on location, or on spread, below this p-value.
_CLEAR = 0.01


class MultiQuantileSubset(QuantileModel):
    """Quantile regression on a subset of predictors, found by a search and fitted unpenalised.

    The default search pools each predictor's evidence over levels and experiments, so it also
    finds those that move only the spread. Other keywords and attributes are those of
    `MultiQuantileRegressor`.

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
        allow for the selection. With one level, `p_spread` is NaN.
    mqbic_, bic_factor_ : float
        For ``"mqbic"``: the criterion of the subset, and the T that was used.
    paired_ : bool
        Whether the experiments were taken as paired.
    """

    def __init__(
        self,
        criterion: str = "score",
        *,
        quantiles: Any = 0.5,
        false_selections: float = 0.1,
        bic_factor: float | None = None,
        max_predictors: int | None = None,
        paired: bool | None = None,
        fit_intercept: bool = True,
        standardize: bool = True,
        experiment_weights: Any = None,
        penalty_factor: Any = None,
        drop_incomplete: bool = False,
        allow_absent: bool = False,
        noncrossing: bool = False,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.criterion = criterion
        self.quantiles = quantiles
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
        self.noncrossing = noncrossing
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _fit_cells(self, study: Study, options: Options) -> CellFits:
        check_choice("criterion", self.criterion, ("score", "mqbic"))
        allowance = check_number("false_selections", self.false_selections, above=0)
        self.paired_ = study.is_paired(self.paired)
        problem = build_problem(study, options)
        cap = read_max_predictors(problem, self.max_predictors)
        blocks = make_blocks(problem, study.subjects if self.paired_ else None)
        plan = Plan(problem, blocks, make_hypotheses(problem, options.experiment_weights))
        examiner = Examiner(problem, plan, options.n_threads)
        with _step_counter(options.verbose) as on_step:
            if self.criterion == "score":
                choice = search_by_scores(examiner, allowance, cap, on_step)
            else:
                self.bic_factor_ = read_bic_factor(problem, self.bic_factor)
                criterion = Criterion(examiner, self.bic_factor_)
                choice = search_by_mqbic(examiner, criterion, cap, on_step)
                self.mqbic_ = criterion(choice.subset)
        if choice.is_capped:
            warn(
                f"The subset is at the edge: the search stopped at max_predictors={cap}, though "
                "another predictor qualified. A larger max_predictors may find a better one."
            )
        members = in_order(choice.subset)
        fits = _fit_members(problem, members, options)
        is_member = np.zeros((len(problem.experiments), problem.n_predictors), bool)
        is_member[:, members] = True
        warn_if_not_unique(problem, study.labels, is_member, is_member)
        self._l1_weights = np.where(is_member, 0.0, np.inf)
        evidence = weigh_members(examiner, choice.subset, options.n_threads)
        self.evidence_ = _evidence_frame(evidence, study.labels.names(members))
        return fits


@contextmanager
def _step_counter(verbose: bool) -> Iterator[Callable[[], object]]:
    if not verbose:
        yield lambda: None
        return
    from tqdm.auto import tqdm

    with tqdm(desc="Subsets") as bar:
        yield bar.update


def _fit_members(problem: Problem, members: Indices, options: Options) -> CellFits:
    narrow = problem.with_predictors(members)
    solution = solve_path(
        narrow, options.penalty_function, np.zeros(1), max_iter=0, n_threads=options.n_threads
    )
    slopes = np.zeros((problem.n_cells, problem.n_predictors))
    slopes[:, members] = solution.coefficients(0)
    return CellFits(slopes, solution.intercepts[0], bool(solution.converged[0]))


def _evidence_frame(evidence: list[Evidence], names: list[Any]) -> pd.DataFrame:
    values = np.array(evidence, dtype=float).reshape(-1, len(Evidence._fields))
    columns = dict(zip(Evidence._fields, values.T, strict=True))
    kinds = (columns["p_location"] < _CLEAR) + 2 * (columns["p_spread"] < _CLEAR)
    columns["effect"] = np.array(["unclear", "location", "spread", "both"], dtype=object)[kinds]
    return pd.DataFrame(columns, pd.Index(names, name="predictor", tupleize_cols=False))
