"""The paper's baseline: every cell tuned alone, and the selections merged."""

import threading
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import joblib
import numpy as np

from mqdi._docstrings import documented
from mqdi._estimators.base import CellFits, QuantileModel
from mqdi._estimators.keywords import PenaltyKeywords
from mqdi._fitting.checks import (
    check_convergence,
    unpenalised_columns,
    warn_if_not_unique,
    warn_if_saturated,
)
from mqdi._fitting.coding import penalised_problem
from mqdi._fitting.tuning import Tuned, read_bic_factor, tune_by_bic
from mqdi._inputs.labels import Labels
from mqdi._inputs.options import Options
from mqdi._inputs.study import Study
from mqdi._inputs.weights import require_sample_size
from mqdi._messages import counted, quote, warn
from mqdi._results.frames import padded_effects
from mqdi._results.path import QuantilePath
from mqdi._results.progress import with_progress
from mqdi._solver.problem import Problem

# A smaller table is fitted mostly in Python, where threads only wait for each other.
_WORTH_THREADS = 100_000


@documented
@dataclass(eq=False, repr=False)
class CombinedAnalysis(QuantileModel, PenaltyKeywords):
    """Separate penalised fits for each experiment and level, with their selections merged.

    This is the method that the paper compares itself with. Each cell gets the fit that
    `MultiQuantileBIC` would give on that experiment and level alone, so no cell borrows from
    another. The attributes not listed here are those of `MultiQuantileRegressor`, without its
    objective and certificate.

    Parameters
    ----------
    alphas : sequence of float, or int, optional
        The penalties that every cell tries. By default each cell has a grid of its own.
    max_predictors : int, optional
        The cap on each cell's model, by default n / log n for its experiment. The merged
        selection can be larger.

    Attributes
    ----------
    alpha_ : ndarray of shape (K, M)
        Each cell's penalty.
    paths_ : dict of QuantilePath
        Each cell's fits, by ``(experiment, level)``.
    bic_factor_ : float
        The T that was used.

    Examples
    --------
    >>> import mqdi
    >>> data = mqdi.datasets.make_simulation(n_features=20, random_state=0)
    >>> model = mqdi.CombinedAnalysis(quantiles=[0.25, 0.75]).fit(data.X, data.y)
    >>> model.alpha_.shape
    (2, 2)
    """

    alphas: Any = None
    _: KW_ONLY
    bic_factor: float | None = None
    max_predictors: int | None = None

    def _fit_cells(self, study: Study, options: Options, problem: Problem) -> CellFits:
        require_sample_size(study)
        labels = study.labels
        self.bic_factor_ = read_bic_factor(problem, self.bic_factor)
        solved = penalised_problem(study, options, problem)
        tuned = self._tune_cells(solved, options)
        self.paths_ = {
            cell: QuantilePath(own_labels, options, each.solution, each.size_cap)
            for cell, own_labels, each in zip(
                labels.cells, _cell_labels(labels), tuned, strict=True
            )
        }
        self.alpha_ = labels.by_experiment(np.array([t.solution.alphas[t.best] for t in tuned]))
        self.n_iter_ = max(int(each.solution.n_iter[each.best]) for each in tuned) + 1
        self._l1_weights = np.vstack([each.solution.l1_weights(each.best) for each in tuned])
        slopes = np.vstack([each.solution.coefficients(each.best) for each in tuned])
        coded: list[Any] = [each.solution.coded_coefficients(each.best) for each in tuned]
        self._coded_slopes = None if solved is problem else np.vstack(coded)
        intercepts = np.concatenate([each.solution.intercepts[each.best] for each in tuned])

        pairs = zip(_cell_problems(problem), tuned, strict=True)
        if not any(warn_if_saturated(cell, each.size) for cell, each in pairs):
            _warn_at_edges(labels, tuned)
        converged = check_convergence([each.solution for each in tuned], options.max_iter)
        free = unpenalised_columns(problem, solved, self._l1_weights)
        # Dependence matters within one cell, so each experiment is judged by its freest.
        freest = [max(free[cells], key=np.count_nonzero) for cells in labels.cell_slices]
        used = [slopes[cells].any(axis=0) for cells in labels.cell_slices]
        warn_if_not_unique(problem, labels, np.array(used), np.array(freest))
        chosen = [
            padded_effects(labels, [own[t.best] for own in t.solution.effects]) for t in tuned
        ]
        effects = [np.vstack(by_cell) for by_cell in zip(*chosen, strict=True)]
        return CellFits(slopes, intercepts, converged, effects)

    def _tune_cells(self, problem: Problem, options: Options) -> list[Tuned]:
        is_large = any(each.design.size > _WORTH_THREADS for each in problem.experiments)
        n_threads = options.n_threads if is_large else 1
        ended = threading.Event()

        def stop_if_ended() -> None:
            # Ctrl-C reaches only the main thread, and joblib would leave the others running.
            if ended.is_set():
                raise InterruptedError

        quiet = replace(options, verbose=False, n_jobs=1)
        settings = (quiet, self.alphas, self.bic_factor, self.max_predictors, stop_if_ended)
        tasks = (joblib.delayed(tune_by_bic)(cell, *settings) for cell in _cell_problems(problem))
        try:
            results = joblib.Parallel(n_threads, backend="threading", return_as="generator")(tasks)
            return list(with_progress(results, problem.n_cells, "Cells", options.verbose))
        finally:
            ended.set()

    def _describe_fit(self) -> list[str]:
        name = self._options.penalty
        return [
            f"Penalty: {name if name == 'lasso' else name.upper()}, with the least MQBIC in each "
            f"of {counted(len(self.paths_), 'cell')} alone (T={self.bic_factor_:.3g})"
        ]


def _cell_problems(problem: Problem) -> Iterator[Problem]:
    """Yield each cell as a problem of its own, whose loss is a mean over its own rows."""
    for each, n_rows in zip(problem.experiments, problem.row_counts, strict=True):
        loss_weight = each.loss_weight * float(problem.row_counts.mean() / n_rows)
        for level in each.levels:
            alone = replace(each, levels=np.array([level]), loss_weight=loss_weight)
            yield replace(problem, experiments=(alone,))


def _cell_labels(labels: Labels) -> Iterator[Labels]:
    for k, levels in enumerate(labels.levels):
        own = replace(labels.with_experiments([k]), form="single", level_form="number")
        yield from (replace(own, levels=(np.array([level]),)) for level in levels)


def _warn_at_edges(labels: Labels, tuned: list[Tuned]) -> None:
    at_edge = [(cell, t.edge) for cell, t in zip(labels.cells, tuned, strict=True) if t.edge]
    if at_edge:
        (name, level), reason = at_edge[0]
        warn(
            f"The choice of penalty is at the edge of the path in {len(at_edge)} of "
            f"{counted(len(tuned), 'cell')}. In experiment {quote(name)} at level {level:.4g}, "
            f"{reason}"
        )
