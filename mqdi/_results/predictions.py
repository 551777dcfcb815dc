"""Predictions in the form that the data came in, and their check loss."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from mqdi._inputs.columns import align_to_model
from mqdi._inputs.forms import split_experiments
from mqdi._inputs.labels import Labels
from mqdi._inputs.missing import incomplete_rows, missing_value_error
from mqdi._inputs.study import Study
from mqdi._solver.problem import Floats, Matrix
from mqdi._solver.quantiles import weighted_quantiles


class Predictor:
    """Coefficients of shape (K, M, p) and (K, M), applied to data in any form."""

    def __init__(self, labels: Labels, coef: Floats, intercept: Floats, noncrossing: bool) -> None:
        self.labels, self.coef, self.intercept = labels, coef, intercept
        self.noncrossing = noncrossing

    def predict(self, X: Any, experiment: Any, allow_missing: bool, model_name: str) -> Any:
        """Predict for the user's `X`. An incomplete row is an error, or if allowed NaN."""
        form, parts = split_experiments(X, None, None, experiment, self.labels)
        blocks = []
        for part in align_to_model(parts, self.labels, model_name):
            incomplete = incomplete_rows(part.table.values)
            if incomplete.any() and not allow_missing:
                raise missing_value_error(part, incomplete, has_model=True)
            with np.errstate(invalid="ignore"):
                blocks.append(self.predict_experiment(part.name, part.table.values))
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

    def predict_experiment(self, name: Any, table: Matrix) -> Floats:
        """Predict (n, M) for one experiment's aligned table."""
        k = self.labels.experiments.index(name)
        levels = self.labels.levels[k]
        predictions = table @ self.coef[k, : len(levels)].T + self.intercept[k, : len(levels)]
        if self.noncrossing:
            predictions[:, np.argsort(levels)] = np.sort(predictions, axis=1)
        return predictions

    def losses(self, study: Study) -> Iterator[Floats]:
        """Yield each experiment's check loss at each level, summed over its weighted rows."""
        for k, name in enumerate(study.labels.experiments):
            residuals = study.responses[k][:, None] - self.predict_experiment(name, study.tables[k])
            yield study.row_weights[k] @ check_loss(residuals, study.labels.levels[k])


def check_loss(residuals: Floats, levels: Floats) -> Floats:
    """Apply the check function, with levels along the last axis."""
    return residuals * (levels - (residuals < 0))


def constant_loss(response: Floats, weights: Floats, levels: Floats) -> Floats:
    """Return the summed check loss of the best constant at each level."""
    quantiles = weighted_quantiles(response, weights, levels)
    return weights @ check_loss(response[:, None] - quantiles, levels)
