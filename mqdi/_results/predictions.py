"""Predictions in the form that the data came in, and their check loss."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mqdi._arrays import Floats, Indices, Mask, Matrix
from mqdi._inputs.labels import Labels
from mqdi._inputs.reading import read_design
from mqdi._inputs.study import Study
from mqdi._inputs.usable_rows import incomplete_new_rows
from mqdi._messages import quote
from mqdi._statistics.censored_loss import CensoredRows
from mqdi._statistics.censoring import censored_quantiles
from mqdi._statistics.quantiles import check_loss, weighted_quantiles
from mqdi._tables.arrays import as_table, zero_columns
from mqdi._tables.table import PredictorTable


@dataclass(frozen=True, eq=False)
class Predictor:
    """Coefficients of shape (K, M, p) and (K, M), applied to data in any form.

    `effects` has an array (C, levels) for each fixed effect, NaN where an experiment lacks a level.
    """

    labels: Labels
    coef: Floats
    intercept: Floats
    noncrossing: bool
    effects: Sequence[Floats] = ()

    def predict(self, X: Any, experiment: Any, allow_missing: bool, model_name: str) -> Any:
        """Predict for the user's `X`. An incomplete row is an error, or if allowed NaN."""
        used = self._used_columns()
        form, parts = read_design(X, experiment, self.labels, model_name, used)
        blocks = []
        for part in parts:
            table = part.table.values
            incomplete = incomplete_new_rows(self.labels, part, allow_missing)
            if incomplete.any():
                table = zero_columns(table, ~used[self.labels.experiments.index(part.name)])
                incomplete = incomplete_new_rows(self.labels, part, allow_missing, table)
            with np.errstate(invalid="ignore"):
                blocks.append(self.predict_experiment(part.name, table, part.fixed_effects))
            if part.offset is not None:
                blocks[-1] += part.offset[:, None]
            blocks[-1][incomplete] = np.nan
        level = 0 if self.labels.level_form == "number" else slice(None)
        if form == "single":
            return blocks[0][:, level]
        if form == "responses":
            return self.labels.by_experiment(np.hstack(blocks), axis=1)[:, :, level]
        if form == "stacked":
            stacked = np.full((sum(map(len, blocks)), self.intercept.shape[1]), np.nan)
            for part, block in zip(parts, blocks, strict=True):
                stacked[part.stacked_rows, : block.shape[1]] = block
            return stacked[:, level]
        by_name = {part.name: block[:, level] for part, block in zip(parts, blocks, strict=True)}
        if isinstance(X, Mapping):
            return by_name
        return tuple(by_name.values()) if isinstance(X, tuple) else list(by_name.values())

    def _used_columns(self) -> Mask:
        """Mark, for each experiment, the columns of the terms with a slope that is not zero."""
        used: Any = (np.abs(self.coef) > 0).any(axis=1)
        if self.labels.structure is not None:
            for own in used:
                own[self.labels.terms.whole(np.flatnonzero(own))] = True
        return used

    def predict_experiment(
        self, name: Any, table: Matrix | PredictorTable, codes: Indices | None = None
    ) -> Floats:
        """Predict (n, M) for one experiment's aligned table, and any fixed effects' `codes`."""
        k = self.labels.experiments.index(name)
        levels = self.labels.levels[k]
        slopes, intercepts = self.coef[k, : len(levels)], self.intercept[k, : len(levels)]
        # A level that censoring hides is NaN through its intercept, and needs no column.
        is_seen = ~np.isnan(intercepts)
        predictions = as_table(table) @ np.where(is_seen, slopes.T, 0.0) + intercepts
        if codes is not None:
            predictions += self._summed_effects(k, codes)
        if self.noncrossing:
            sort_by_level(predictions, levels, is_seen)
        return predictions

    def predict_study(self, study: Study, k: int) -> Floats:
        """Predict the `responses` of a study's experiment k, (n, M), which hold no offsets."""
        codes = None if study.fixed_effects is None else study.fixed_effects[k].T
        return self.predict_experiment(study.labels.experiments[k], study.tables[k], codes)

    def _summed_effects(self, k: int, codes: Indices) -> Floats:
        total = np.zeros((len(codes), 1))
        absorbed = self.labels.absorbed.items()
        for (factor, levels), effects, own in zip(absorbed, self.effects, codes.T, strict=True):
            values = effects[self.labels.cell_slices[k], own].T
            if (is_new := np.isnan(values[:, 0]) & (own >= 0)).any():
                level, name = levels[own[is_new][0]], self.labels.experiments[k]
                raise ValueError(
                    f"The fixed effect {quote(factor)} has the level {quote(level)}, of which "
                    f"experiment {quote(name)} was fitted to no row. "
                    "Leave such rows out, or fit the model with some of them."
                )
            total = total + values
        return total

    def losses(self, study: Study) -> Iterator[Floats]:
        """Yield each experiment's summed loss at each level; NaN at one that censoring hides."""
        for k in range(len(study.responses)):
            yield summed_loss(study, k, self.predict_study(study, k))


def sort_by_level(predictions: Floats, levels: Floats, is_seen: Mask) -> None:
    """Sort each row of `predictions`, (n, M), in place, over the levels that are not hidden."""
    order = np.argsort(levels)
    order = order[is_seen[order]]
    predictions[:, order] = np.sort(predictions[:, order], axis=1)


def summed_loss(study: Study, k: int, predictions: Floats) -> Floats:
    """Sum the check loss over experiment k's weighted rows, allowing for any censoring."""
    response, weights, levels = study.responses[k], study.row_weights[k], study.labels.levels[k]
    if study.events is None:
        return weights @ check_loss(response[:, None] - predictions, levels)
    censoring: Any = study.labels.censoring
    rows = CensoredRows(response, study.events[k], weights, censoring, study.tables[k])
    return weights @ rows.loss(predictions, levels)


def constant_quantiles(study: Study, k: int) -> Floats:
    """Return the best constant at each level; an infinite one where censoring hides it."""
    response, weights, levels = study.responses[k], study.row_weights[k], study.labels.levels[k]
    if study.events is None:
        return weighted_quantiles(response, weights, levels)
    censoring: Any = study.labels.censoring
    return censored_quantiles(response, study.events[k], weights, levels, censoring)
