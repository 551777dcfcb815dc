"""Coefficients by predictor and experiment, from a fitted model or from an inference."""

from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mqdi._arrays import Floats
from mqdi._evaluation.wrappers import record_of
from mqdi._inference.analyses.restrictions import one_or_several
from mqdi._inference.result import Inference
from mqdi._inputs.labels import Labels
from mqdi._results.frames import INTERCEPT, are_crowding, coefficient_frame
from mqdi._results.record import FitRecord
from mqdi.plot._canvas import choose

# A predictor and an experiment.
CurveKey = tuple[Hashable, Hashable]


class Curves(NamedTuple):
    """The part of a result that is to be drawn.

    Attributes
    ----------
    levels : each experiment's, in increasing order
    frame
        An inference's summary; or a model's coefficients, with the `scale` that turns each into
        the `standard` slope of standardised data. A level that censoring hides has NaN.
    rows
        Each curve's rows of `frame`. A predictor that was not estimated in an experiment has none.
    least_squares
        For an inference, the coefficients of the same columns in a regression for the mean.
    shares_units
        Whether the experiments measure one response.
    n_ranked
        How many columns were selected, if `predictors` are only the strongest of them; else zero.
    """

    predictors: list[Hashable]
    experiments: list[Hashable]
    levels: dict[Hashable, list[float]]
    frame: pd.DataFrame
    rows: dict[CurveKey, list[int]]
    least_squares: dict[CurveKey, float]
    shares_units: bool
    n_ranked: int

    @property
    def is_refit(self) -> bool:
        """Whether these are the coefficients of an inference."""
        return "statistic" in self.frame

    @property
    def note(self) -> str:
        """Says so if only the strongest predictors are shown."""
        note = f"The {len(self.predictors)} strongest of {self.n_ranked:,} columns"
        return note if self.n_ranked else ""

    def values(self, key: CurveKey, column: str) -> Floats:
        """Return one curve's part of a column, or NaN."""
        if key not in self.rows:
            return np.full(len(self.levels[key[1]]), np.nan)
        return self.frame[column].to_numpy()[self.rows[key]]

    def strongest(self, count: int) -> "Curves":
        """Keep this many predictors, if there were too many to show them all."""
        return self._replace(predictors=self.predictors[:count]) if self.n_ranked else self


def read_curves(
    result: Any, predictors: Any, experiments: Any, confidence: float = 0.95, most: Any = np.inf
) -> Curves:
    """Pick some predictors in some or all experiments. The name of a term stands for its columns.

    The default is all that were selected, but for factors of many levels; or, if they are more than
    `most`, that many strongest.
    """
    least_squares = {}
    if isinstance(result, Inference):
        frame, labels = pd.DataFrame(result.summary(confidence)), result._labels
        known = list(dict.fromkeys(frame["predictor"]))
        left_out = {INTERCEPT, *result._crowding}
        selected = [name for name in known if name not in left_out]
        strengths = frame["statistic"].abs().groupby(frame["predictor"], sort=False).mean()
        ranked = sorted(selected, key=lambda name: -np.nan_to_num(strengths[name]))
        cells = list(dict.fromkeys(zip(frame["experiment"], frame["quantile"], strict=True)))
        if (means := result._least_squares) is not None:
            least_squares = {key[::-1]: value for key, value in means.items()}
    else:
        record = record_of(result)
        labels, cells = record.labels, record.labels.cells
        known = [INTERCEPT] * int(record.options.fit_intercept) + labels.names()
        selected, ranked = (
            labels.names(columns[~are_crowding(labels, columns)])
            for columns in (np.flatnonzero(record.support), record.ranked_columns())
        )
    n_ranked = len(selected) if predictors is None and len(selected) > most else 0
    names = ranked[:most] if n_ranked else selected
    if predictors is not None:
        names = choose(_as_columns(predictors, labels, known), known, "predictors")
    if not isinstance(result, Inference):
        frame = _model_frame(record, names)

    frame = frame.sort_values("quantile", kind="stable")
    keys = zip(frame["predictor"], frame["experiment"], strict=True)
    rows = _gather((key, row) for row, key in enumerate(keys))
    is_known = frame["coefficient"].notna().to_numpy()
    rows = {key: own for key, own in rows.items() if is_known[own].any()}
    levels = {name: sorted(own) for name, own in _gather(cells).items()}
    shares_units = not result.paired if labels is None else labels.form != "responses"
    experiments = choose(experiments, levels, "experiments")
    return Curves(names, experiments, levels, frame, rows, least_squares, shares_units, n_ranked)


def _model_frame(record: FitRecord, names: list[Hashable]) -> pd.DataFrame:
    labels, has_intercept = record.labels, record.options.fit_intercept
    columns = [name for name in names if not (has_intercept and name == INTERCEPT)]
    shown = labels.positions(columns, "predictors")
    slopes = record.coef[..., shown]
    if labels.measured is not None:
        slopes = np.where(labels.measured[:, None, shown], slopes, np.nan)
    intercepts = labels.by_cell(record.intercept) if has_intercept else None
    frame = coefficient_frame(labels, labels.by_cell(slopes), intercepts, shown)
    ones = np.ones((len(labels.experiments), int(has_intercept)))
    scales = np.hstack([ones, record.standard_scales[:, shown]])
    frame["scale"] = scales.repeat([len(own) for own in labels.levels], axis=0).ravel()
    return frame.assign(standard=frame["coefficient"] * frame["scale"])


def _gather(pairs: Iterable[tuple[Any, Any]]) -> dict[Any, list[Any]]:
    gathered: dict[Any, list[Any]] = {}
    for key, value in pairs:
        gathered.setdefault(key, []).append(value)
    return gathered


def _as_columns(wanted: Any, labels: Labels | None, known: list[Hashable]) -> Any:
    if wanted is None or labels is None or labels.structure is None:
        return wanted
    numbers = {name: term for term, name in enumerate(labels.term_names())}
    columns: list[Hashable] = []
    for name in one_or_several(wanted, known):
        is_term = name not in known and name in numbers
        columns += labels.names(labels.terms.columns([numbers[name]])) if is_term else [name]
    return columns
