"""The labelled path of fits along a grid of penalties."""

import operator
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from mqdi._arrays import Floats, Indices, Mask
from mqdi._docstrings import documented
from mqdi._inputs.labels import Labels
from mqdi._inputs.memory import require_memory
from mqdi._inputs.options import Options, check_flag
from mqdi._messages import counted
from mqdi._results.frames import coefficient_frame, effect_frames, label_index, padded_effects
from mqdi._results.predictions import Predictor
from mqdi._solver.criterion import SizeCap
from mqdi._solver.solve_path import PathSolution
from mqdi._solver.terms import Terms


class QuantilePath:
    """The fits at a decreasing sequence of A penalties, in the user's units.

    `fit_path` returns one, and tuned models keep one as `path_`. It holds the non-zero
    coefficients and none of the data.

    Attributes
    ----------
    alphas : ndarray of shape (A,)
        The penalties that were fitted, largest first.
    sizes : ndarray of shape (A,)
        The number of selected predictors.
    objective : ndarray of shape (A,)
        The loss plus the penalty.
    converged, n_iter : ndarray of shape (A,)
        Whether the reweighting came to rest, and the weighted-lasso fits made, with the start.
    stopped_at : float or None
        The first penalty whose model passed `max_predictors`, if the path stopped there.

    Examples
    --------
    >>> import mqdi
    >>> data = mqdi.datasets.make_simulation(random_state=0)
    >>> path = mqdi.fit_path(data.X, data.y, [0.6, 0.3], quantiles=[0.25, 0.5, 0.75])
    >>> path.sizes.tolist(), path.coef_at(-1).shape
    ([0, 0], (2, 3, 100))
    """

    # Pickles of earlier releases lack these.
    _cap_is_by_cell = False
    _term_norms: pd.DataFrame | None = None
    _effects: tuple[Floats, ...] = ()

    def __init__(
        self, labels: Labels, options: Options, solution: PathSolution, size_cap: SizeCap | None
    ) -> None:
        self.alphas = solution.alphas
        self.sizes = solution.sizes
        self.objective = solution.objective
        self.converged = solution.converged
        self.n_iter = solution.n_iter + 1
        self.stopped_at = solution.stopped_at
        self._slopes = solution.slopes
        self._intercepts = solution.intercepts
        self._effects = padded_effects(labels, solution.effects)
        self._loss = solution.loss
        self._gap = solution.gap
        if solution.grouping is None:
            self._used = _used_columns(solution.slopes)
            self._penalty_scales = solution.penalty_scales[:, self._used]
        else:
            self._term_norms = _term_norms(labels, solution, solution.grouping)
        self._labels = labels
        self._options = options
        self._max_predictors = None if size_cap is None else size_cap.most
        self._cap_is_by_cell = size_cap is not None and size_cap.is_by_cell

    def __len__(self) -> int:
        return len(self.alphas)

    def __repr__(self) -> str:
        text = f"{self._options.penalty} path of {counted(len(self), 'fit')}"
        if len(self):
            text += (
                f", alpha {self.alphas[0]:.4g} to {self.alphas[-1]:.4g}, with {self.sizes[0]} to "
                f"{self.sizes[-1]} of {counted(self._labels.n_predictors, 'predictor')}"
            )
        return f"<QuantilePath: {text}. {self.stop_reason or 'It reached the end of its grid.'}>"

    @property
    def stop_reason(self) -> str | None:
        """Why the path ended before its grid did, or None."""
        if self.stopped_at is None:
            return None
        cap = SizeCap(self._max_predictors or 0, self._cap_is_by_cell)
        return f"The path stopped at alpha={self.stopped_at:.4g}, where {cap}."

    @property
    def experiments(self) -> list[Hashable]:
        """The K experiments' names."""
        return list(self._labels.experiments)

    @property
    def quantiles(self) -> Floats:
        """The levels, of shape (M,), or (K, M) where they were given by experiment."""
        return self._labels.quantiles

    @property
    def predictors(self) -> list[Hashable]:
        """The p predictors' names."""
        return self._labels.names()

    @property
    def coef(self) -> Floats:
        """All slopes, of shape (A, K, M, p), built on each use; see `coef_at` for one fit."""
        require_memory(np.prod(self._slopes.shape, dtype=float), "The whole path as a dense array")
        shape = (*self._intercepts.shape, self._labels.n_predictors)
        slopes = _hidden_as_nan(self._slopes.toarray().reshape(shape), self._intercepts)
        return self._labels.by_experiment(slopes, axis=1)

    @property
    def intercept(self) -> Floats:
        """All intercepts, of shape (A, K, M)."""
        return self._labels.by_experiment(self._intercepts, axis=1)

    @property
    def identified(self) -> Mask:
        """False where censoring hides a level, whose coefficients are NaN: shape (A, K, M)."""
        return ~np.isnan(self.intercept)

    @property
    def loss(self) -> Floats:
        """Each cell's term of the objective, of shape (A, K, M)."""
        return self._labels.by_experiment(self._loss, axis=1)

    @property
    def duality_gap(self) -> Floats:
        """How far each cell's last linear programme can be from its optimum: shape (A, K, M)."""
        return self._labels.by_experiment(self._gap, axis=1)

    @documented
    def coef_at(self, index: int) -> Floats:
        """Return the slopes at ``alphas[index]``, of shape (K, M, p)."""
        slopes = self._slopes_at(index).toarray()
        return self._labels.by_experiment(_hidden_as_nan(slopes, self._intercepts[index]))

    @documented
    def fixed_effects_at(self, index: int) -> dict[Hashable, pd.DataFrame]:
        """Return the fixed effects at ``alphas[index]``, as an estimator's `fixed_effects_`."""
        return effect_frames(self._labels, [each[index] for each in self._effects])

    @documented
    def selected_at(self, index: int) -> list[Hashable]:
        """Return the names of the predictors selected at ``alphas[index]``."""
        return self._labels.names(self._labels.terms.whole(_used_columns(self._slopes_at(index))))

    @documented
    def selected_terms_at(self, index: int) -> list[Hashable]:
        """Return the names of the terms selected at ``alphas[index]``."""
        used = _used_columns(self._slopes_at(index))
        return self._labels.term_names(self._labels.terms.holding(used))

    @documented
    def predict(
        self, X: Any, index: int, *, experiment: Any = None, noncrossing: bool = False
    ) -> Any:
        """Predict from the fit at ``alphas[index]``, as an estimator's `predict` does."""
        check_flag("noncrossing", noncrossing)
        coef, effects = self.coef_at(index), [each[index] for each in self._effects]
        fit = Predictor(self._labels, coef, self.intercept[index], noncrossing, effects)
        return fit.predict(X, experiment, self._options.drop_incomplete, "QuantilePath")

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each penalty, with its size, loss, objective and certificate."""
        return pd.DataFrame(
            {
                "alpha": self.alphas,
                "size": self.sizes,
                "loss": self._loss.sum(axis=1),
                "objective": self.objective,
                "duality_gap": self._gap.sum(axis=1),
                "n_iter": self.n_iter,
                "converged": self.converged,
            }
        )

    def norm_frame(self) -> pd.DataFrame:
        """Return each term's summed absolute slopes, with a row for each penalty.

        These are the norms that the penalty acts on, so with `standardize` they have no units.
        There is a column for every term that is selected anywhere on the path.
        """
        if self._term_norms is not None:
            return self._term_norms.copy()
        used = self._used
        scales = self._penalty_scales.repeat(list(map(len, self._labels.levels)), axis=0)
        slopes = (self._slopes_at(i)[:, used].toarray() for i in range(len(self)))
        norms = [np.abs(each * scales).sum(axis=0) for each in slopes]
        return pd.DataFrame(
            np.reshape(norms, (len(self), len(used))),
            index=pd.Index(self.alphas, name="alpha"),
            columns=label_index(self._labels.names(used), "predictor"),
        )

    def coef_frame(self) -> pd.DataFrame:
        """Return a tidy frame: an estimator's `coef_frame` at each penalty, under `alpha`."""
        frames = []
        for i, alpha in enumerate(self.alphas):
            slopes = self._slopes_at(i)
            used = self._labels.terms.whole(_used_columns(slopes))
            intercepts = self._intercepts[i] if self._options.fit_intercept else None
            values = _hidden_as_nan(slopes[:, used].toarray(), self._intercepts[i])
            frames.append(coefficient_frame(self._labels, values, intercepts, used))
            frames[-1].insert(0, "alpha", alpha)
        filled = [frame for frame in frames if len(frame)]
        if not filled:
            return pd.DataFrame(
                columns=["alpha", "experiment", "quantile", "predictor", "coefficient"]
            )
        return pd.concat(filled, ignore_index=True)

    def _slopes_at(self, index: int) -> Any:
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"The path has {counted(len(self), 'fit')}; got index {index}.")
        n_cells = self._intercepts.shape[1]
        start = index % len(self) * n_cells
        return self._slopes[start : start + n_cells]


def _term_norms(labels: Labels, solution: PathSolution, terms: Terms) -> pd.DataFrame:
    slopes, n_cells = solution.coded_slopes.tocoo(), len(labels.cells)
    owners = np.repeat(np.arange(len(labels.levels)), list(map(len, labels.levels)))
    sizes = np.abs(slopes.data) * solution.penalty_scales[owners[slopes.row % n_cells], slopes.col]
    shown = terms.holding(slopes.col)
    norms = np.zeros((len(solution.alphas), len(shown)))
    np.add.at(
        norms, (slopes.row // n_cells, shown.searchsorted(terms.of_column[slopes.col])), sizes
    )
    columns = label_index(labels.term_names(shown), "predictor")
    return pd.DataFrame(norms, pd.Index(solution.alphas, name="alpha"), columns)


def _hidden_as_nan(slopes: Floats, intercepts: Floats) -> Floats:
    slopes[np.isnan(intercepts)] = np.nan
    return slopes


def _used_columns(slopes: Any) -> Indices:
    return np.bincount(slopes.indices).nonzero()[0]
